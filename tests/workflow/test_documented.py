"""What the docs tell users to run."""

import csv
import re
import shutil
import subprocess
import sys

import pandas as pd
import pytest
import yaml
from toys import brief

from studies import ROOT, kaspe_command


@pytest.mark.long
def test_the_tutorial(tmp_path):
    text = (ROOT / "docs" / "tutorial.md").read_text()
    files = dict(re.findall(r"`([\w.]+)`:\n\n```\w*\n(.*?)```", text, re.DOTALL))
    assert set(files) == {"model.py", "counts.csv", "config.yaml", "use.py"}
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    assert "catches: ok" in kaspe_command("run", cwd=tmp_path)
    subprocess.run([sys.executable, "use.py"], cwd=tmp_path, check=True)


@pytest.mark.parametrize(
    ("folder", "rule"),
    [
        (".", "abc_baseline"),
        ("examples/flu", "infer_unobserved"),
        ("examples/genotypes", "choose_summary"),
        ("kaspe/template", "summarize"),
    ],
)
def test_the_first_examples_pass_a_dry_run(tmp_path, folder, rule):
    config = ROOT / folder / "config.yaml"
    said = kaspe_command("run", "--dry-run", "--verbose", "--configfile", config, cwd=tmp_path)
    assert f"rule {rule}:" in said


def run_briefly(name, folder):
    """The example as it stands, but with a small budget and effort."""
    shutil.copytree(ROOT / "examples" / name, folder, ignore=shutil.ignore_patterns("results"))
    config = yaml.safe_load((folder / "config.yaml").read_text())
    effort = 0.12 if name == "blight" else 0.06  # a lattice takes longer to learn
    config["defaults"] = config.get("defaults", {}) | {"simulations": 3000, "effort": effort}
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    kaspe_command("run", cwd=folder)
    assert list(folder.glob("results/*/report.html"))


# What each example's data plainly show: a range for a median, far narrower than the prior's.
@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "experiment", "parameter", "low", "high"),
    [
        ("blight", "blight", "neighbour", 0.09, 0.14),  # ABC on counts of neighbours gives 0.114
        ("nile", "nile", "noise", 100, 145),
        ("coal", "coal", "change", 1880, 1900),
        ("karate", "karate", "across", 0, 0.4),
        ("decisions", "decisions", "delay", 0.15, 0.45),
        ("growth", "logistic", "rate", 0.25, 0.4),
        ("light", "robust", "noise", 4.5, 6),  # 5.1 without the two outliers, and 10.7 with them
        ("trees", "trees", "final", 130, 250),
    ],
)
def test_a_further_example_runs(name, experiment, parameter, low, high, tmp_path):
    run_briefly(name, tmp_path / name)
    table = pd.read_csv(tmp_path / name / "results" / experiment / "summary.csv")
    rows = table[table.parameter == parameter]
    assert len(rows) and rows["q50"].between(low, high).all(), rows.to_string()


@pytest.mark.long
def test_the_papers_study_shrunken(tmp_path):
    shutil.copytree(ROOT / "studies" / "paper" / "observed", tmp_path / "observed")
    config = yaml.safe_load((ROOT / "studies" / "paper" / "config.yaml").read_text())
    assert len(config["experiments"]) == 12 + 3
    config["defaults"] |= {"simulations": 1500, "replicates": 1, **brief(100)}
    chosen = {
        "fitzhugh_nagumo_6": ["abc"],
        "gaussian_mixture_1000": ["mdn"],
        "gaussian_mixture_1000_dr": ["kaspe"],
    }
    config["experiments"] = {
        name: config["experiments"][name] | {"methods": methods} for name, methods in chosen.items()
    }
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    kaspe_command("run", cwd=tmp_path)
    assert (
        len(list(tmp_path.glob("results/cache/simulate_training_set/*"))) == 2
    )  # m = 1,000 is shared
    for name in chosen:
        for row in csv.DictReader(
            (tmp_path / "results" / name / "metrics.csv").read_text().splitlines()
        ):
            assert (
                0 < float(row["total_variation"]) <= min(1, (float(row["kl"]) / 2) ** 0.5)
            )  # Pinsker's inequality
    table = kaspe_command(
        "-m", "benchmarks.paper_table", tmp_path, cwd=ROOT, program=sys.executable
    )
    assert table.count("\n") == 2 + 3


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
