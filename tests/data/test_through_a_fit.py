"""The reader's choice, as `kaspe.infer` and the workflow make it."""

from contextlib import chdir

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import kaspe
from kaspe.readers.config.study import parse_study
from kaspe.workflow.experiments import Experiments, open_cache

PRIOR = {"mu": stats.norm()}
QUICK = {
    "simulations": 1000,
    "rounds": 1,
    "kernel": {"acceptance": 1},
    "network": {"components": 1, "max_steps": 300},
}
MODEL = """
import kaspe

prior = kaspe.Prior(["mu"], lambda n, rng: rng.normal(0, 1, n), lambda x: -x[:, 0] ** 2 / 2)
"""


def plan(folder, model, data, **settings):
    (folder / "model.py").write_text(MODEL + model)
    (folder / "data.csv").write_text(data)
    experiment = {"model": "model.py", "observed": "data.csv", **settings}
    with chdir(folder):
        experiments = Experiments(
            parse_study({"experiments": {"a": experiment}}, folder), open_cache()
        )
        experiments.prepare("a")
    return experiments.courses["a"].attempt


@pytest.mark.filterwarnings("ignore:kaspe")
def test_a_dataframe_is_matched_by_name(capsys):
    def simulate(theta, rng):
        return pd.DataFrame(
            theta * [1, -1] + rng.normal(0, 0.5, (len(theta), 2)), columns=["a", "b"]
        )

    observed = pd.DataFrame({"b": [-1.0], "note": ["dry"], "a": [1.0]})
    posterior = kaspe.infer(PRIOR, simulate, observed, **QUICK)
    assert posterior.summary()["mean"]["mu"] == pytest.approx(8 / 9, abs=0.25)
    assert "read 1 row of 'a', 'b' from observed. Left out: 'note'." in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore:kaspe")
def test_a_simulator_with_no_noise_fails():
    posterior = kaspe.infer(PRIOR, lambda theta, rng: theta * [1, 2, 3], [0.6, 0.9, 1.6], **QUICK)
    [check] = [check for check in posterior.checks if check["name"] == "simulator_noise"]
    assert (check["status"], posterior.verdict) == ("failed", "failed")
    assert "Add the measurement noise" in check["message"]


def test_the_keys_follow_the_chosen_reading_and_not_the_first(tmp_path):
    model = "def simulate(theta, rng): return theta + rng.normal(size=(len(theta), 2))"
    doubtful, plain = (plan(tmp_path, model, data) for data in ("0\n3.1\n2.9", "y\n3.1\n2.9"))
    assert doubtful.problem.observation == plain.problem.observation


def test_a_table_is_matched_to_the_observed_data_by_name(tmp_path, rng):
    pd.DataFrame(rng.normal(size=(100, 3)), columns=["a", "mu", "b"]).to_csv(tmp_path / "t.csv")
    observed = plan(tmp_path, "", "b,a\n2,1", table="t.csv").problem.observed
    np.testing.assert_array_equal(observed.values, [[1, 2]])
    assert "100 simulations of 'a', 'b' from t.csv" in observed.note
