"""Many data sets, and comparisons, through the workflow."""

import pandas as pd
import pytest
from agreement import assert_recovers
from scipy import stats
from toys import brief

import kaspe
from studies import MODEL, Study, kaspe_command

TRIALS = """
import kaspe

prior = kaspe.Prior(["theta"], lambda n, rng: rng.normal(0, 1, n), lambda x: -x[:, 0] ** 2 / 2)

@kaspe.per_trial
def simulate(theta, rng, conditions):
    return rng.normal(theta[:, 0] * conditions["dose"])
"""


@pytest.mark.long
def test_a_later_subject_trains_nothing(tmp_path):
    observed = {"file": "trials.csv", "by": "subject", "conditions": ["dose"]}
    study = Study(tmp_path, observed=observed, simulations=2000, kernel={"acceptance": "auto"})
    study.configure(**brief(100, effort=0.2))
    study.write("model.py", TRIALS)
    rows = "subject,dose,y\ns1,1,1.2\ns2,2,-2\ns1,2,2.5\ns1,1,0.4\n"
    study.write("trials.csv", rows)
    assert "'dose' is from 1 to 2" in kaspe_command("run", "--dry-run", cwd=tmp_path)
    assert "data set" in kaspe_command("run", cwd=tmp_path)
    assert list(pd.read_csv(study.results / "summary.csv").dataset) == ["s1", "s2"]
    assert 'alt="forest"' in (study.results / "report.html").read_text()
    before = kaspe.load(study.results, dataset="s1")
    # The doses are 1, 2 and 1, so the precision is 1 + Σ dose² = 7, and Σ dose · y = 6.6.
    assert_recovers(before.sample(10_000, 1)[:, 0], stats.norm(6.6 / 7, 7**-0.5), 200)
    assert before.verdict in ("ok", "warning") and before.error[0] < 0.2
    with pytest.raises(kaspe.KaspeError, match=r"2 data sets\. Name one"):
        kaspe.load(study.results)

    study.write("trials.csv", rows + "s3,1,0.1\n")
    ran = study.run()
    assert ran["judge_reach"] == 1 and not {"learn_likelihood", "simulate_training_set"} & set(ran)
    assert kaspe.load(study.results, dataset="s1").log_prob([1]) == before.log_prob([1])
    assert kaspe.load(study.results, dataset="s3").error[0] < 0.2


def compared(study, **rival):
    study.write("rival.py", MODEL.replace("theta + SD", "theta + 3 + SD"))
    settings = {
        "model": "rival.py",
        "observed": "observed.csv",
        "simulations": 1000,
        "effort": 0.05,
    }
    study.configure("rival", **settings | rival)
    study.edit("config.yaml", "experiments:", "comparisons: {which: [toy, rival]}\nexperiments:")


def test_a_comparison_uses_the_simulations_that_are_there(study):
    compared(study)
    ran = study.run("results/which/report.html")
    assert ran["simulate_training_set"] == 1 and "train_network" not in ran
    table = pd.read_csv(study.folder / "results/which/comparison.csv", index_col="experiment")
    assert list(table) == ["probability", "log_bayes_factor", "error"]
    # The mean of 1 is N(0, 2) or N(3, 2). Some 300 simulations lie near it.
    assert table.log_bayes_factor["rival"] == pytest.approx(-0.75, abs=0.4)
    assert "put down to rival" in (study.folder / "results/which/report.html").read_text()
    assert "which: ok" in study.output


def test_experiments_on_different_data_are_refused(study):
    compared(study, observed=[0.5, 1.5, 0, 2.1])
    message = r"comparisons\.which: .* different observed data"
    with pytest.raises(kaspe.KaspeError, match=message):
        study.prepared()
