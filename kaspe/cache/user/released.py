"""Take over a probe that kaspe 0.1 cached, so that the simulations behind it are still found."""

import json
from pathlib import Path

import numpy as np

from kaspe.cache.storage import reading
from kaspe.cache.user.code import UserCode
from kaspe.cache.user.ledger import Entry
from kaspe.cache.user.syntax import code_digest


def released_salt(
    old: Path, new: Path, entry: Entry, code: UserCode, part: str
) -> list[str] | None:
    """The salt of a probe by kaspe 0.1, if its results still hold.

    That release did not note what a model reads. So the probe must have come out the same, and no
    file that is read now may be younger than it.
    """
    if not old.exists():
        return None
    with reading(old) as file:
        if "modules" not in file.attrs:
            return None
        name = "trial/example" if part == "model" else "observed"
        modules, then = json.loads(file.attrs["modules"]), file[name][()]
    with reading(new) as file:
        now = file[name][()]
    vouched = {module["digest"] for module in modules}
    files = [Path(source.name) for source in entry.reads if source.stamps]
    if entry.state:
        files += [Path(file) for source in code.sources[part] for file in source.stamps]
    doubtful = [
        path
        for path in files
        if path.stat().st_mtime_ns > old.stat().st_mtime_ns
        and not (path.suffix == ".py" and code_digest(path) in vouched)
    ]
    if doubtful or not np.array_equal(then, now, equal_nan=True):
        return None
    return [module["digest"] for module in modules]
