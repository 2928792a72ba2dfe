"""Named outputs, lists of events and gaps, from the user's data to the posterior."""

import numpy as np
import pandas as pd
import pytest
from agreement import assert_recovers
from scipy import stats
from toys import EFFECTIVE, PRIOR, QUICK, TINY, brief

import kaspe

pytestmark = pytest.mark.filterwarnings("ignore:kaspe,")
PLAIN = QUICK | {"rounds": 1, "kernel": {"acceptance": 1}, **brief(300, components=5)}


def two_outputs(theta, rng):
    return {"near": rng.normal(theta[:, 0]), "far": rng.normal(-theta, 1, (len(theta), 2))}


def test_named_outputs_are_matched_by_name():
    posterior = kaspe.infer(PRIOR, two_outputs, {"far": [-1, -2], "near": 1}, **PLAIN)
    assert_recovers(posterior.sample(10_000, 1)[:, 0], stats.norm(1, 0.5), EFFECTIVE)


@pytest.mark.parametrize(
    ("observed", "words"),
    [
        ([1, -1, -2], "no names"),
        ({"near": 1, "distant": [-1, -2]}, "matched by name"),
        ({"near": 1, "far": [-1, -2], "other": 3}, "matched by name"),
        ({"near": 1, "far": [-1, -2, -3]}, "'far'.*shape"),
        ({"near": 1, "far": [-1, np.nan]}, "missing: skip"),
    ],
)
def test_other_names_or_shapes_are_refused(observed, words):
    with pytest.raises(kaspe.KaspeError, match=words):
        kaspe.infer(PRIOR, two_outputs, observed, **TINY)


@pytest.mark.parametrize("events", [[], [0.1, 0.25, 0.3, 0.6, 0.7, 0.95]])
def test_the_number_of_events_counts(events):
    @kaspe.one_at_a_time
    def simulate(theta, rng):
        return np.sort(rng.random(rng.poisson(theta[0])))

    posterior = kaspe.infer({"rate": stats.gamma(3)}, simulate, events, **PLAIN)
    exact = stats.gamma(3 + len(events), scale=0.5)
    assert_recovers(posterior.sample(10_000, 1)[:, 0], exact, EFFECTIVE / 2)


def test_a_gap_is_left_out_of_the_simulations_too():
    def simulate(theta, rng):
        return rng.normal(theta, [1, 0.01, 1])

    posterior = kaspe.infer(PRIOR, simulate, pd.Series([1, None, 2]), missing="skip", **PLAIN)
    assert_recovers(posterior.sample(10_000, 1)[:, 0], stats.norm(1, 3**-0.5), EFFECTIVE)


def test_a_summary_gets_the_data_without_their_missing_rows():
    shapes = set()

    def summary(y):
        shapes.add((y["x"].shape[1:], np.isnan(y["x"]).any()))
        return y["x"].mean(1)

    def simulate(theta, rng):
        return {"x": rng.normal(theta, 1, (len(theta), 4))}

    kaspe.infer(PRIOR, simulate, {"x": [1, np.nan, 2, 0]}, summary=summary, missing="skip", **TINY)
    assert shapes == {((3,), False)}


def test_a_count_has_its_exact_masses_and_a_constant_reaches_the_simulator(tmp_path):
    def simulate(theta, rng):
        assert np.all(theta[:, 0] == 0.5) and np.all(theta[:, 1] % 1 == 0)
        return rng.binomial(theta[:, 1].astype(int), theta[:, 0])

    prior = {"chance": 0.5, "size": stats.poisson(4)}
    kaspe.infer(prior, simulate, [3], **QUICK, rounds=2).save(tmp_path / "fit.h5")
    posterior, sizes = kaspe.load(tmp_path / "fit.h5"), np.arange(12)
    assert posterior.names == ["size"]
    gap = np.abs(np.exp(posterior.log_prob(sizes)).cumsum() - stats.poisson(2, 3).cdf(sizes)).max()
    assert gap < stats.kstwobign.isf(0.001) / np.sqrt(EFFECTIVE)
    assert posterior.log_prob(4.5) == -np.inf
    assert posterior.summary().loc["size", "q50"] == 5
