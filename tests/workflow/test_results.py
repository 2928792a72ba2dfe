import csv
import html
import json
import re
import subprocess
import sys

import arviz
import h5py
import numpy as np
import pytest
from agreement import assert_recovers
from toys import EXACT, brief

import kaspe
from kaspe.report.estimates import error_text
from studies import MODEL, Study, assert_same_as_in_a_notebook, kaspe_command, undescribed


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_results_have_their_stable_names(finished):
    names = {path.name for path in finished.results.glob("[a-z]*")}
    assert names == {
        "kaspe.h5",
        "mdn.h5",
        "abc.h5",
        "simulations.h5",
        "misfit.csv",
        "summary.csv",
        "metrics.csv",
        "diagnostics.json",
        "report.html",
        "figures",
        "stages",
    }
    figures = {path.stem for path in finished.results.glob("figures/*.png")}
    assert figures == {"marginals", "acceptance", "loss", "calibration", "predictive", "abc_chains"}
    assert finished.samples("abc").shape == (1, 10_000, 1)
    assert_recovers(finished.samples()[0, :, 0], EXACT, 300)
    assert float(table(finished.results / "summary.csv")[0]["mean"]) == pytest.approx(
        finished.samples().mean()
    )
    assert [row["simulations"] for row in table(finished.results / "metrics.csv")] == ["3000"] * 3


def test_the_error_is_shown_for_kaspe_alone(finished):
    [error] = kaspe.load(finished.results).error
    assert 0 < error < 1
    cells = {row["method"]: row["error"] for row in table(finished.results / "summary.csv")}
    assert cells == {"kaspe": str(error), "mdn": "", "abc": ""}
    diagnostics = json.loads((finished.results / "diagnostics.json").read_text())
    assert diagnostics["error"] == {"theta": error}
    top, _, rest = (finished.results / "report.html").read_text().partition("</section>")
    assert f"about {error_text(error)}." in top
    assert f"<td>{error_text(error)}\n" in rest


def test_every_simulator_call_is_accounted_for(finished):
    extra = json.loads((finished.results / "diagnostics.json").read_text())[
        "diagnostic_simulations"
    ]
    assert finished.simulator_calls() == 3000 + 3000 + extra


def test_every_intermediate_explains_itself_and_has_a_log(finished):
    links = list(finished.results.glob("stages/*.h5"))
    assert {link.resolve() for link in links} == finished.cached("*") - finished.cached("keep_*")
    for link in links:
        with h5py.File(link) as file:
            assert {
                "format_version",
                "kaspe_version",
                "settings",
                "seed",
                "inputs",
                "description",
            } <= set(file.attrs)
            assert not undescribed(file)
            stage = file.attrs["stage"]
        name = link.stem.replace(stage, "toy") if "." in link.stem else "*"  # a trial has no place
        assert any(finished.folder.glob(f"results/logs/{stage}/{name}.log"))


def test_the_notebook_gives_the_workflows_density(finished):
    """With a summary near 1000, which must not matter to what is saved."""
    assert_same_as_in_a_notebook(finished)


@pytest.mark.long
def test_and_so_it_does_when_kaspe_chooses_the_rounds_and_the_summary(tmp_path, rng):
    source = MODEL.replace("(theta), 4)", "(theta), 40)").partition("def summarize")[0]
    observed = rng.normal(0.5, 2, 40).round(2).tolist()
    settings = {"simulations": 600, "kernel": {"acceptance": "auto"}}
    settings |= brief(30, components=2)
    study = Study(tmp_path, observed=observed, methods=["kaspe", "mdn", "abc"], **settings)
    study.configure(abc={"chains": 4, "temperatures": 2})
    study.write("model.py", source)
    ran = study.run()
    assert ran["choose_summary"] == 1
    assert ran["place_round"] > 1
    assert_same_as_in_a_notebook(study, source, observed, **settings)
    assert "could not be" not in (page := (study.results / "report.html").read_text())
    assert "The early rounds" in page
    with h5py.File(next(study.results.glob("stages/choose_summary.kaspe.*"))) as file:
        assert file.attrs["note"] in html.unescape(page)
    for link in study.results.glob("stages/*.h5"):
        with h5py.File(link) as file:
            assert not undescribed(file), link.name


def test_loading_needs_neither_the_model_nor_torch(finished):
    code = "import kaspe, sys; kaspe.load(sys.argv[1]).sample(5); "
    code += "assert not {'torch', 'snakemake'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code, finished.results / "abc.h5"], check=True)


def test_the_figures_reach_snakemakes_report(study):
    study.run("--report", "workflow.html")
    assert all(
        name in (study.folder / "workflow.html").read_text()
        for name in ("marginals.png", "abc_chains.png")
    )


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"kernel": {"acceptence": 0.1}}, "Did you mean 'acceptance'"),
        ({"observed": [1, 2, 3]}, r"shape \(3,\).*shape \(4,\)"),
    ],
    ids=["in the config", "in the data"],
)
def test_bad_input_stops_before_any_job_and_loses_nothing(study, settings, words):
    study.configure(**settings)
    assert not study.run(fails=True)
    assert re.search(f"experiments.toy.*{words}", study.output)
    assert study.output.splitlines()[-1].startswith("kaspe: experiments.toy")
    assert (study.results / "report.html").exists()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"observed": "absent.csv"}, "absent.csv is not a file"),
        ({"summary": "sumarize"}, "does not define 'sumarize'"),
        ({"model": "normal_gama"}, "Did you mean 'normal_gamma'"),
        ({"abc": {"simulations": 100}}, "Raise abc.simulations"),
    ],
)
def test_other_bad_input_is_found_in_planning_too(study, settings, words):
    study.configure(**settings)
    with pytest.raises(kaspe.KaspeError, match=f"experiments.toy.*{words}"):
        study.prepared()


def test_a_summary_that_mixes_data_sets_is_refused(study):
    study.edit("model.py", "y.mean(1)", "y.mean(1) / y.std()")
    with pytest.raises(kaspe.KaspeError, match="missing axis=1"):
        study.prepared()


def test_a_failed_job_ends_the_output_and_nothing_stale_looks_current(study):
    study.run("--config", "experiments={toy: {kernel: {bandwidth: 1e-9}}}", fails=True)
    assert re.search("accepts 0 of 3000.*A bandwidth of", study.output[-500:])
    assert not (study.results / "kaspe.h5").exists()
    assert (study.results / "outdated" / "kaspe.h5").exists()


@pytest.mark.long
def test_hostile_names_stay_text_and_a_conflict_fails_the_verdict(tmp_path):
    name, header = "=<script>$\\x{$", "<img src=x onerror=alert(1)>"
    study = Study(tmp_path / "it's $(a); study", replicates=2, shard_size=3000, summary="identity")
    study.edit("model.py", '"theta"', repr(name))
    study.write("observed.csv", f"{header}\n0\n0\n50\n0\n")
    study.run()
    page = (study.results / "report.html").read_text()
    assert "&lt;script&gt;" in page
    assert not re.search(r"<script|<img src=x|https?://", page)
    assert table(study.results / "summary.csv")[0]["parameter"] == f"'{name}"
    assert f"{header} (row 3) = 50" in study.checks()["prior_data_conflict"]["message"]
    assert "toy: failed" in study.output
    assert study.output.rstrip().endswith("report.html")

    # Its replicates are independent, and are ArviZ's chains.
    assert not np.array_equal(*study.samples())
    kaspe_command("export", "results/toy/kaspe.h5", "draws.csv", cwd=study.folder)
    assert float(table(study.folder / "draws.csv")[-1][f"'{name}"]) == study.samples()[1, -1, 0]
    kaspe_command("export", "results/toy/kaspe.h5", "draws.nc", cwd=study.folder)
    for data in (
        kaspe.to_arviz(study.results / "kaspe.h5"),
        arviz.from_netcdf(study.folder / "draws.nc"),
    ):
        np.testing.assert_array_equal(
            data.posterior[name].transpose("chain", "draw"), study.samples()[..., 0]
        )


def test_inspect_and_clean(study):
    assert "train_network.kaspe.replicate0.round1.h5" in kaspe_command(
        "inspect", "toy", cwd=study.folder
    )
    text = kaspe_command(
        "inspect", "results/toy/stages/kernel_weight.kaspe.replicate0.round1.h5", cwd=study.folder
    )
    assert all(words in text for words in ('"acceptance": 0.5', "pilot: ", "position ("))
    assert kaspe_command("clean", cwd=study.folder).startswith("0 unused")
    study.configure(methods=["kaspe", "mdn"])
    [chains] = study.folder.glob("results/cache/abc_baseline/*")
    study.run()
    assert chains.name in kaspe_command("clean", cwd=study.folder)
    assert chains.exists()
    assert "2 unused" in kaspe_command("clean", "--delete", cwd=study.folder)
    assert not chains.exists()
    assert not study.run()
