"""Many data sets of an ordinary simulator."""

import numpy as np
import pandas as pd
import pytest
from agreement import assert_recovers
from reading import in_file
from scipy import stats
from toys import EFFECTIVE, PRIOR, REPLAYED, TINY, brief, simulate

import kaspe


def test_each_gets_its_own_posterior_and_an_odd_one_spoils_no_other():
    observed = {"low": [-1.5], 2: [1.0], "odd": [40.0]}
    settings = {"simulations": 6000, "rounds": 1, **brief(80, effort=0.1, components=3)}
    with pytest.warns(UserWarning, match="1 of 3 data sets .*: odd"):
        fits = kaspe.infer_each(PRIOR, simulate, observed, **settings)
    assert [fit.verdict for fit in fits.values()] == ["ok", "ok", "failed"]
    for name in ("low", 2):
        exact = stats.norm(observed[name][0] / 2, np.sqrt(0.5))
        assert_recovers(fits[name].sample(20_000, 0)[:, 0], exact, EFFECTIVE)
        assert fits[name].error[0] < 0.1


@pytest.mark.parametrize(
    ("observed", "keywords", "message"),
    [
        ([[1.0], [2.0]], {}, "a dict with a name for each"),
        ({}, {}, "0 data sets"),
        ({1: [1.0], "1": [2.0]}, {}, "read alike"),
        ({"a": [1.0], "b": [1.0, 2.0]}, {}, "data set 'b'"),
        ({"a": [1.0]}, {"conditions": {"a": {"dose": [1]}}}, "simulate takes none"),
    ],
)
def test_refusals(observed, keywords, message):
    with pytest.raises(kaspe.KaspeError, match=message):
        kaspe.infer_each(PRIOR, simulate, observed, **TINY, **keywords)


def test_rows_in_another_order_are_refused(tmp_path):
    table = pd.DataFrame({"lot": list("aaabbb"), "shelf": list("xyzzyx"), "y": np.arange(6) / 7})

    def decay(theta, rng):
        return rng.normal(theta * [0, 3, 6])

    message = "'shelf' runs 'z', 'y', 'x' in data set 'b'"
    with pytest.raises(kaspe.KaspeError, match=message):
        kaspe.infer_each(PRIOR, decay, dict(list(table.groupby("lot"))), **TINY)
    table.to_csv(tmp_path / "lots.csv", index=False)
    with pytest.raises(kaspe.KaspeError, match=message):
        in_file(tmp_path / "lots.csv", decay, by="lot", columns="y")
    table.sort_values("shelf").to_csv(tmp_path / "lots.csv", index=False)
    assert in_file(tmp_path / "lots.csv", decay, by="lot", columns="y").names == ["a", "b"]


@pytest.mark.filterwarnings("ignore:kaspe")
@pytest.mark.long
def test_a_newcomer_is_served_by_a_narrowed_fit_only_within_its_reach(tmp_path):
    calls = tmp_path / "calls"

    def precise(theta, rng):
        with calls.open("a") as file:
            print(len(theta), file=file)
        return rng.normal(theta, 0.03)

    def fit(**observed):
        settings = TINY | {"simulations": 2000, "rounds": "auto", "cache": tmp_path / "cache"}
        fits = kaspe.infer_each(PRIOR, precise, observed, **settings)
        return fits, sum(map(int, calls.read_text().split()))

    first, made = fit(a=[0.5], b=[0.6])
    second, more = fit(a=[0.5], b=[0.6], c=[0.55])
    assert more == made + REPLAYED and second["a"].log_prob([0.5]) == first["a"].log_prob([0.5])
    assert fit(a=[0.5], b=[0.6], c=[-1.5])[1] > made + 1000
