"""See which of the user's files their code opens. A replay cannot, if only a rare θ needs one.

Python's audit events report them. Each sighting goes to a file, so that those of a worker process
count too.
"""

import functools
import json
import os
import re
import sys
import tempfile
import threading
import traceback
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py

from kaspe.libraries import is_own
from kaspe.store.digests import stamp
from kaspe.store.user.sources import Source

WRITING = os.O_TRUNC | os.O_APPEND | os.O_EXCL | os.O_WRONLY
# A library reads for its own ends while it is imported, and for a traceback.
INCIDENTAL = re.compile(r"importlib\._bootstrap|\blinecache\b")
COMPILED = (".nbi", ".nbc", ".pyc")

_open_watches: list["Watch"] = []
_busy = threading.local()


class Watch:
    def __init__(self, journal: str | None = None) -> None:
        """`journal` is that of a watch in another process, which is to hear of the sightings."""
        self.seen = set[tuple[str, bool]]()
        self.own_journal = None if journal else tempfile.NamedTemporaryFile()  # noqa: SIM115
        self.journal = self.own_journal.name if self.own_journal else str(journal)
        self.descriptor = os.open(self.journal, os.O_WRONLY | os.O_APPEND)
        _listen()
        _open_watches.append(self)

    def close(self) -> None:
        _open_watches.remove(self)
        os.close(self.descriptor)
        if self.own_journal:
            self.own_journal.close()

    def notice(self, name: str, is_written: bool) -> None:
        if (name, is_written) not in self.seen:
            self.seen.add((name, is_written))
            os.write(self.descriptor, json.dumps([name, is_written, stamp(name)]).encode() + b"\n")

    def files(self, known: Collection[str], ignored: Path) -> tuple[list[Source], list[str]]:
        """Those that were only read, beyond the `known` ones; and those that were written."""
        lines = map(json.loads, Path(self.journal).read_text().splitlines())
        seen = [x for x in lines if x[0] not in known and _may_be_data(Path(x[0]), ignored)]
        written = {name for name, is_written, then in seen if is_written or stamp(name) != then}
        read = sorted({name for name, *_ in seen} - written)
        return list(map(Source.of, read)), sorted(written)


def _may_be_data(path: Path, ignored: Path) -> bool:
    """Not a folder, a device or compiled code. A file that is missing does count: it may appear."""
    is_other = path.exists() and not path.is_file()
    return not (is_other or path.suffix in COMPILED or path.is_relative_to(ignored))


@functools.cache
def _listen() -> None:
    """Once: an audit hook cannot be removed. h5py raises no event, so it is given one."""
    sys.addaudithook(_hear)
    original = h5py.File.__init__

    @functools.wraps(original)
    def announced(self: Any, name: Any, mode: str = "r", *others: Any, **keywords: Any) -> None:
        _hear("open", (name, mode, WRITING * (mode in ("w", "w-", "x"))))
        original(self, name, mode, *others, **keywords)

    h5py.File.__init__ = announced


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if not _open_watches or getattr(_busy, "now", False):
        return
    _busy.now = True  # looking at an event raises further events
    try:
        with suppress(TypeError, ValueError, OSError):  # a descriptor, say, in place of a path
            for path, is_written in _paths(event, arguments):
                if is_own(name := os.path.abspath(os.fsdecode(path))):  # noqa: PTH100
                    for watch in _open_watches:
                        watch.notice(name, is_written)
    finally:
        _busy.now = False


def _paths(event: str, arguments: tuple[Any, ...]) -> Iterator[tuple[Any, bool]]:
    if event == "open" and not _is_incidental():
        yield arguments[0], bool(arguments[2] & WRITING)
    elif event == "exec" and Path(file := getattr(arguments[0], "co_filename", "")).is_file():
        yield file, False  # a module is imported
    elif event in ("sqlite3.connect", "ctypes.dlopen") and Path(arguments[0]).is_file():
        yield arguments[0], False
    elif event == "subprocess.Popen":  # a program's reads are out of sight, but not its words
        _, words, folder, _ = arguments
        for word in " ".join(map(os.fsdecode, words)).split():
            is_system = word.startswith(("/usr/", "/bin/"))
            if len(word) < 255 and not is_system and Path(folder or "", word).is_file():
                yield Path(folder or "", word), False


def _is_incidental() -> bool:
    callers = (frame.f_code.co_filename for frame, _ in traceback.walk_stack(sys._getframe()))
    nearest = next((file for file in callers if INCIDENTAL.search(file) or is_own(file)), "")
    return bool(INCIDENTAL.search(nearest))
