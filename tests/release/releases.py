"""The studies that the releases left, and a kaspe that has moved on from them.

Each archive was made by its release from the config or the script inside it. Logs, figures and
reports are left out. In all but study_0.1, the simulators add each batch's size to calls.txt.
"""

import re
import shutil
import tarfile

from studies import ROOT

TRIAL_CALLS = 50  # at most, for the trial that tells whether a model is still the same


def unpack(folder, *archives):
    for name in archives:
        with tarfile.open(ROOT / "tests" / "fixtures" / f"{name}.tar.xz") as archive:
            archive.extractall(folder, filter="data")
    return folder


def calls(folder):
    return sum(map(int, (folder / "calls.txt").read_text().split()))


def with_version_raised(stage, folder):
    """The environment for a copy of kaspe whose every definition of a stage has a new version."""
    for name in ("kaspe", "workflow", "profiles"):
        shutil.copytree(ROOT / name, folder / name)
    for name in ("Snakefile", "environment.yml"):
        shutil.copy(ROOT / name, folder)
    version, raised = rf"(?<=@stage\(version=)\d+(?=[^@]*?\)\ndef {stage}\()", 0
    for path in folder.glob("kaspe/**/*.py"):
        source = path.read_text("utf-8")
        source, count = re.subn(version, lambda found: str(int(found[0]) + 100), source)
        assert count == source.count(f"\ndef {stage}("), f"{path} gives its version in another way"
        if count:
            path.write_text(source, "utf-8")
            raised += count
    assert raised
    return {"PYTHONPATH": str(folder)}
