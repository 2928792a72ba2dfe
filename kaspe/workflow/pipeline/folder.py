"""Guard the results folder: one run at a time, and nothing stale under a current name."""

import fcntl
import json
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import IO, TYPE_CHECKING

from kaspe.cache.atomic import remove, write_text
from kaspe.cache.jobs import CACHE, RESULTS, Job
from kaspe.readers.data.published import is_virtual

if TYPE_CHECKING:
    from kaspe.workflow.pipeline.plan import Plan

KEYS = ".keys.json"  # the key that each published file has, or will have when it appears
OUTDATED = "outdated"
COMPANIONS = {
    "diagnostics.json": [
        "summary.csv",
        "subjects.csv",
        "metrics.csv",
        "unobserved.csv",
        "stages",
        "comparison.csv",
    ]
}
NAMES = [
    "kaspe.h5", "mdn.h5", "abc.h5", "simulations.h5", "diagnostics.json", "figures", "report.html",
]  # fmt: skip


@cache
def lock(workdir: Path, say: Callable[[str], None]) -> IO[str]:
    """Held until the process ends. Unlike Snakemake's own lock, it does not outlive a `kill -9`."""
    (workdir / CACHE).mkdir(parents=True, exist_ok=True)
    file = (workdir / CACHE / "lock").open("a")
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        say(f"kaspe: another run is using {workdir}. Waiting for it to end; Ctrl-C gives up.")
        fcntl.flock(file, fcntl.LOCK_EX)
    except OSError:
        say("kaspe: this file system has no locks, so start one run at a time here.")
    return file


def withdraw_stale(plan: "Plan") -> None:
    """Move the results of other settings to outdated/, until new ones are complete."""
    for experiment in plan.folders:
        folder = RESULTS / experiment
        wanted = {
            Path(job.output).name: job.key
            for job in plan.published
            if Path(job.output).parent == folder
        }
        if (present := _present_keys(folder)) == wanted:
            continue
        for name in NAMES:
            if name not in wanted or present.get(name) != wanted[name]:
                for stale in (name, *COMPANIONS.get(name, ())):
                    _set_aside(folder / stale)
        write_text(folder / KEYS, json.dumps(wanted))


def is_stale(job: Job) -> bool:
    """Whether what lies under a result's name, if anything, is of other settings."""
    return _present_keys(Path(job.output).parent).get(Path(job.output).name) != job.key


def _present_keys(folder: Path) -> dict[str, str]:
    try:
        return json.loads((folder / KEYS).read_text())
    except (OSError, ValueError):
        return {}


def _set_aside(path: Path) -> None:
    if path.name == "simulations.h5" and is_virtual(path):
        path.unlink()  # in another folder it would read as NaN, and the cache has all its data
    elif path.exists():
        place = path.parent / OUTDATED / path.name
        place.parent.mkdir(exist_ok=True)
        remove(place)
        path.rename(place)


def is_complete(plan: "Plan", experiment: str) -> bool:
    return all(
        Path(job.output).exists()
        for job in plan.published
        if job.context["experiment"] == experiment
    )
