"""Tell the user's own files from those of Python, of installed packages and of kaspe."""

import csv
import site
import sys
import sysconfig
from functools import cache
from pathlib import Path

from kaspe.installation import PACKAGE

SYSTEM = ("/proc", "/sys", "/dev/fd", "/etc")


@cache
def is_own(file: str) -> bool:
    """A name in angle brackets, such as a notebook's cell, is the user's unless it is Python's."""
    if file.startswith("<"):
        return not file.startswith("<frozen")
    path = Path(file).absolute()
    return not (
        {"site-packages", "dist-packages", "__pycache__"} & set(path.parts)
        or any(map(path.is_relative_to, _homes()))
        or any(child.name in _installed_in(child.parent) for child in (path, *path.parents))
    )


@cache
def _homes() -> list[str | Path]:
    standard = [sysconfig.get_path("stdlib"), sysconfig.get_path("platstdlib")]
    return [*site.getsitepackages(), site.getusersitepackages(), *standard, PACKAGE, *SYSTEM]


@cache
def _installed_in(folder: Path) -> set[str]:
    """What pip put into a folder of another name, as with --target or a cluster's modules."""
    records = folder.glob("*.dist-info/RECORD") if str(folder) in sys.path else ()
    rows = (row for record in records for row in csv.reader(record.read_text().splitlines()))
    return {Path(row[0]).parts[0] for row in rows if row}
