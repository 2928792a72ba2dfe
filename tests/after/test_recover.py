"""Parameter recovery, in a notebook and as a command."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import kaspe
from kaspe.analyses.recovery import Recovered, recovery_table
from kaspe.density.columns import Circle, Interval, Lattice
from studies import kaspe_command

QUICK = {"simulations": 4000, "effort": 0.07, "progress": False}


@pytest.mark.long
def test_it_tells_the_fixed_from_the_ignored_and_the_summed():
    def simulate(theta, rng):
        return {"own": rng.normal(theta[:, 0], 0.2), "sum": rng.normal(theta[:, 2:].sum(1), 0.2)}

    prior = dict.fromkeys(["fixed", "ignored", "first", "second"], stats.norm())
    table = kaspe.recover(
        prior, simulate, datasets=12, derived=lambda x: {"sum": x[:, 2:].sum(1)}, **QUICK
    )
    exact = np.array([1 / 1.04, 0, 1 / 2.04, 1 / 2.04, 2 / 2.04])
    # A variance from the 600 or so simulations that a quick fit is worth, at three standard errors.
    assert np.all(np.abs(table.contraction - exact) < 0.02 + 3 * np.sqrt(2 / 600) * (1 - exact))
    assert list(table.partner[["first", "second"]]) == ["second", "first"]
    assert table.correlation["first"] < -0.9 and abs(table.correlation["ignored"]) < 0.2
    assert table.rmse[["fixed", "sum"]].max() < 0.2 * np.sqrt(stats.chi2.isf(0.001, 12) / 12)
    assert len(table.attrs["true"]["fixed"]) == 12


@pytest.mark.parametrize(("width", "coverage"), [(1, 0.9), (0.5, 0.589)])
def test_the_table_of_known_posteriors(rng, width, coverage):
    """On a line the posterior is off by 0.1. An angle's straddles its bounds. A coin is fair."""
    kinds, n = [Interval(-np.inf, np.inf), Circle(0, 24), Lattice(0, 1)], 300

    def draw(count, sd, shift=0):
        line, angle = rng.normal(0, sd, (2, count))
        return np.column_stack([line + shift, angle % 24, rng.integers(2, size=count)])

    prior_draws = draw(1000, 2)
    each = [Recovered.of(x, draw(200, width, 0.1), prior_draws, kinds, rng) for x in draw(n, 1)]
    names = ["line", "angle", "coin"]
    table = pd.DataFrame(recovery_table(each, names, dict.fromkeys(names, 0))).T
    assert list(table.coverage) == pytest.approx([coverage, coverage, 0.9], abs=1.6 / np.sqrt(n))
    assert list(table.bias) == pytest.approx([0.1, 0, 0], abs=3.3 / np.sqrt(n))
    assert list(table.rmse) == pytest.approx([1, 1, 0.5], abs=2.4 / np.sqrt(n))
    assert table.contraction["line"] == pytest.approx(1 - width**2 / 4, abs=0.04)


@kaspe.per_trial
def trial(theta, rng, conditions):
    return rng.normal(theta[:, 0] * conditions["dose"])


@pytest.mark.parametrize(
    ("simulate", "keywords", "words"),
    [
        (trial, {}, "how many trials"),
        (trial, {"trials": 5}, "takes conditions"),
        (trial, {"trials": 10**8, "conditions": {"dose": 1}}, "the limit is 1,000,000"),
        (trial, {"conditions": {"dose": range(10**9)}}, "the limit is 1,000,000"),
        (trial, {"datasets": 10**4, "trials": 10**6, "conditions": {"dose": 1}}, "in all"),
        (
            lambda theta, rng: rng.normal(theta, 1, (len(theta), 10**5)),
            {"datasets": 10**4},
            "in all",
        ),
        (trial, {"conditions": ["dose"]}, "no observed columns"),
        (trial, {"trials": 3, "conditions": {"dose": [1, 2]}}, "for 3 trials"),
        (lambda theta, rng: rng.normal(theta), {"trials": 5}, "decides the size"),
        (lambda theta, rng: rng.normal(theta), {"datasets": 2}, "from 10 to"),
        (lambda theta, rng: theta * np.nan, {}, "are valid"),
    ],
)
def test_faults_are_named(simulate, keywords, words):
    with pytest.raises(kaspe.KaspeError, match=words):
        kaspe.recover({"slope": stats.norm()}, simulate, **keywords, **QUICK)


MODEL = """
from pathlib import Path
from scipy import stats
import kaspe

prior = {"slope": stats.norm(), "unused": stats.lognorm(1)}
NOISE = float(Path("noise.txt").read_text())


@kaspe.per_trial
def simulate(theta, rng, conditions):
    with Path("calls.txt").open("a") as calls:
        calls.write(".")
    return rng.normal(theta[:, 0] * conditions["dose"], NOISE)
"""


@pytest.mark.long
def test_the_command_needs_no_data_and_is_cached(tmp_path):
    experiment = {"model": "model.py", "simulations": 4000, "effort": 0.1}
    (tmp_path / "config.yaml").write_text(json.dumps({"experiments": {"plan": experiment}}))
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "design.csv").write_text("dose\n0\n0\n1\n2\n")

    def contraction(noise):
        (tmp_path / "noise.txt").write_text(str(noise))
        words = "recover", "plan", "--datasets", "10", "--conditions", "design.csv"
        assert "recovery.png" in kaspe_command(*words, cwd=tmp_path)
        table = pd.read_csv(tmp_path / "results" / "plan" / "recovery.csv", index_col="parameter")
        assert table.contraction["slope"] == pytest.approx(5 / (5 + noise**2), abs=0.08)
        return len((tmp_path / "calls.txt").read_text())

    first, again, other = contraction(1), contraction(1), contraction(3)
    assert again == first + 2 < other - 10  # only the replay, and one held-out data set
    assert (tmp_path / "results" / "plan" / "recovery.png").stat().st_size
