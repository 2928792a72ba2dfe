"""Many data sets of an ordinary simulator."""

import numpy as np
import pytest
from agreement import assert_recovers
from scipy import stats
from toys import EFFECTIVE, PRIOR, TINY, simulate

import kaspe


def test_each_gets_its_own_posterior_and_an_odd_one_spoils_no_other():
    observed = {"low": [-1.5], 2: [1.0], "odd": [40.0]}
    settings = {"simulations": 6000, "rounds": 1, "network": {"components": 3, "max_steps": 300}}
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
        ({"a": [1.0]}, {"conditions": {"a": {"dose": [1]}}}, "per_trial"),
    ],
)
def test_refusals(observed, keywords, message):
    with pytest.raises(kaspe.KaspeError, match=message):
        kaspe.infer_each(PRIOR, simulate, observed, **TINY, **keywords)
