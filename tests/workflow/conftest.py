import os

import pytest
from filelock import FileLock

from studies import Study


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """A study with all three methods, run once for all the test processes. Do not change it."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "finished study"
    with FileLock(f"{folder}.lock"):
        study = Study(folder)
        if not (study.results / "report.html").exists():
            study.configure(methods=["kaspe", "mdn", "abc"])
            study.run()
    return study


@pytest.fixture
def study(finished, tmp_path):
    return finished.copy(tmp_path / "study")
