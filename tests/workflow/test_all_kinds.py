"""Every kind of parameter and of data at once, through the workflow."""

import json
import sys

import numpy as np
import pandas as pd
import pytest
from toys import brief

import kaspe
from studies import Study, kaspe_command

PRIOR = """
import numpy as np
from scipy import stats
import kaspe

prior = {
    "scale": 2,
    "count": stats.randint(1, 6),
    "share": stats.dirichlet([1, 1, 1]),
    "cut": kaspe.ordered(stats.norm(), 2),
    "hour": kaspe.circular(stats.uniform(0, 24)),
}
"""
SIMULATE = """
@kaspe.one_at_a_time
def simulate(theta, rng):
    assert theta[0] == 2 and theta[1] % 1 == 0 and theta[5] <= theta[6] and 0 <= theta[7] <= 24
    return {
        "votes": rng.multinomial(20, theta[2:5] / theta[2:5].sum()),
        "levels": rng.normal([*theta[5:7], np.cos(theta[7] * np.pi / 12)], 0.3),
        "events": np.sort(rng.random(rng.poisson(theta[0] * theta[1]))),
    }

def derived(theta):
    return {"events": theta[:, 0] * theta[:, 1]}
"""
QUICK = {"simulations": 1500, "kernel": {"acceptance": 1}, **brief(150)}


@pytest.mark.long
def test_all_kinds_reach_the_tables_the_figures_and_the_exports(tmp_path):
    parts = {"events": [0.2, 0.3, 0.9], "levels": "levels.csv", "votes": [12, 8, 0]}
    observed = {"parts": parts, "missing": "skip"}
    study = Study(tmp_path, observed=observed, methods=["kaspe", "abc"], rounds=1, **QUICK)
    study.write("model.py", PRIOR + SIMULATE)
    study.write("levels.csv", "level\n-0.5\nNA\n1\n")
    study.run()
    assert not (study.results / "figures" / "broken.json").exists()
    assert not [check for check in study.checks().values() if "not be computed" in check["message"]]
    names = ["count", "share[0]", "share[1]", "share[2]", "cut[0]", "cut[1]", "hour"]
    assert list(json.loads((study.results / "diagnostics.json").read_text())["error"]) == names

    kaspe_command("export", "toy", "draws.csv", cwd=tmp_path)
    draws = pd.read_csv(tmp_path / "draws.csv")
    assert set(draws["count"]) <= {1, 2, 3, 4, 5} and (draws["cut[0]"] <= draws["cut[1]"]).all()
    np.testing.assert_allclose(draws[names[1:4]].sum(axis=1), 1)
    np.testing.assert_array_equal(draws["events"], 2 * draws["count"])
    assert draws["share[2]"].mean() < 0.15 < 1 / 3
    assert "share[1]" in kaspe.to_arviz(study.results).posterior


@pytest.mark.long
def test_a_program_and_a_table_serve_named_outputs(tmp_path, rng):
    script = """
import random, sys
header, *rows = open(sys.argv[1]).read().split()
assert header.startswith("scale,count,share[0]")
random.seed(sys.argv[3])
open(sys.argv[2], "w").write("".join(f"{row[4]} {random.gauss(1e9, 1)} 0\\n" for row in rows))
"""
    observed = {"parts": {"seen": [3], "noise": [1e9, 0]}}
    study = Study(tmp_path, observed=observed, rounds=1, **QUICK)
    study.configure(simulator={"command": [sys.executable, "program.py"]})
    study.write("model.py", PRIOR)
    study.write("program.py", script)
    assert study.attempt().problem.view.form.shapes == {"seen": (1,), "noise": (2,)}

    size = rng.integers(1, 6, 2000)
    table = {"noise_2": 0, "size": size, "seen": size, "noise_1": rng.normal(1e9, 1, 2000)}
    pd.DataFrame(table).to_csv(tmp_path / "table.csv", index=False)
    study.write("model.py", "from scipy import stats\nprior = {'size': stats.randint(1, 6)}")
    study.configure(simulator={"command": None}, table="table.csv")
    study.fit()
    assert np.mean(study.samples() == 3) > 0.9
