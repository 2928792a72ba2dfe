"""The package outside its checkout."""

import subprocess
import sys
import sysconfig
import venv

import pytest

from studies import ROOT, kaspe_command

SMALL = "experiments={lifetimes: {simulations: 1000, effort: 0.02}}"
PARENT = """
import kaspe

SMALL = {"model": "normal_gamma", "observed": [1, 2, 3], "kernel": {"acceptance": 1}}
SMALL["simulations"] = {"error": 0.001, "at_most": 1000}
SMALL["effort"] = 0.02

rule mine:
    input: "results/small/kaspe.h5"
    output: "mine.txt"
    default_target: True
    shell: "echo done > {output}"

module inference:
    snakefile: kaspe.snakefile()
    config: {"experiments": {"small": SMALL}}

use rule * from inference as kaspe_*
"""


def install(source, folder):
    """A new environment with kaspe, which borrows only its dependencies from this one."""
    venv.create(folder)
    python = folder / "bin" / "python"
    [packages] = folder.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    pip = [
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-deps",
        "--no-build-isolation",
        "--ignore-installed",
    ]
    subprocess.run([python, *pip, source], check=True, cwd=folder)
    assert str(folder) in kaspe_command(
        "-c", "import kaspe; print(kaspe.snakefile())", cwd=folder, program=python
    )
    return folder / "bin"


@pytest.mark.long
def test_from_a_wheel_init_and_run(tmp_path):
    build = [
        "-m",
        "pip",
        "wheel",
        "--quiet",
        "--no-deps",
        "--no-build-isolation",
        "--wheel-dir",
        tmp_path,
        ROOT,
    ]
    subprocess.run([sys.executable, *build], check=True)
    program = install(next(tmp_path.glob("*.whl")), tmp_path / "environment") / "kaspe"
    kaspe_command("init", "study", cwd=tmp_path, program=program)
    assert "lifetimes: " in kaspe_command(
        "run", "--config", SMALL, cwd=tmp_path / "study", program=program
    )
    assert (tmp_path / "study" / "results" / "lifetimes" / "figures" / "joint.png").exists()
    with pytest.raises(AssertionError, match="already holds"):
        kaspe_command("init", "study", cwd=tmp_path, program=program)


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs a git checkout")
def test_from_a_git_url_as_a_module_of_another_pipeline(tmp_path):
    python = install(f"git+{ROOT.as_uri()}", tmp_path / "environment") / "python"
    (tmp_path / "Snakefile").write_text(PARENT)
    output = kaspe_command("-m", "snakemake", "--cores", "2", cwd=tmp_path, program=python)
    assert "Rule: kaspe_train_network" in output
    assert "Rule: kaspe_judge_budget" in output
    assert (tmp_path / "mine.txt").exists()
