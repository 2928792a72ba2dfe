"""The versions of one piece of the user's code, which differ in what it reads or how it behaves.

The code's digest cannot know of a data file. So each version has an entry, with the key of its
results and a note from each job on the files that the code opened there.
"""

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from kaspe.errors import KaspeError
from kaspe.store.atomic import write_text
from kaspe.store.digests import digest
from kaspe.store.user.sources import Source


@dataclass(frozen=True)
class Note:
    folder: str  # the study's, when the note was written
    read: list[Source]
    written: list[str]

    def keep(self, entry: Path) -> None:
        """Jobs run side by side, so each note is a file of its own."""
        write_text(entry / f"{digest(asdict(self))}.note", json.dumps(asdict(self)))


def read_notes(entry: Path, folder: str) -> Note:
    """All together, with the paths that they have now that the study lies in this folder."""
    read, written = dict[tuple[str, str], Source](), list[str]()
    for path in sorted(entry.glob("*.note")):
        with _naming_damage(path):
            note = Note(**(values := json.loads(path.read_text())))
            sources = [Source(**each) for each in values["read"]]
        for source in sources:
            if (name := _moved(source.name, note.folder, folder)) != source.name:
                source = Source(name, source.digest)
            read[source.name, source.digest] = source
        written += [_moved(name, note.folder, folder) for name in note.written]
    return Note(folder, list(read.values()), written)


def _moved(name: str, old: str, new: str) -> str:
    moved = os.path.normpath(Path(new, os.path.relpath(name, old)))
    return moved if Path(name).is_relative_to(old) or Path(moved).exists() else name


@dataclass(frozen=True)
class Entry:
    path: Path  # of its folder, whose name is the key
    state: dict[str, str]  # see `UserCode.state`
    behaviour: str  # a digest of its trial's numbers
    note: Note

    @property
    def key(self) -> str:
        return self.path.name

    def holds(self, state: dict[str, str]) -> bool:
        return self.state.items() <= state.items() and not any(
            source.has_changed for source in self.note.read
        )


class Ledger:
    def __init__(self, path: Path, folder: str) -> None:
        self.path, self.folder = path, folder

    def entries(self) -> Iterator[Entry]:
        """The one that was used last comes first."""
        files = sorted(
            self.path.glob("*/version.json"), key=lambda x: x.parent.name != self.latest[0]
        )
        for file in files:
            if any(file.parent.glob("*.note")):  # or it would seem to read nothing
                note = read_notes(file.parent, self.folder)
                with _naming_damage(file):
                    entry = Entry(file.parent, **json.loads(file.read_text()), note=note)
                yield entry

    def new_key(self, state: dict[str, str], read: Iterable[Source], behaviour: str) -> str:
        """Without folders, so that a study has the same keys wherever it lies."""
        marks = sorted((Path(source.name).name, source.digest) for source in read)
        taken = sorted(path.name for path in self.path.glob("*/"))
        return digest([self.path.name, state, marks, behaviour, taken])

    def add(self, key: str, state: dict[str, str], behaviour: str, note: Note) -> Entry:
        note.keep(path := self.path / key)
        write_text(path / "version.json", json.dumps({"state": state, "behaviour": behaviour}))
        return Entry(path, state, behaviour, note)

    @property
    def latest(self) -> list[str]:
        """The key that was used last, and a digest of the model's surroundings at that time."""
        with suppress(OSError, ValueError):
            return json.loads((self.path / "latest.json").read_text())
        return ["", ""]

    def use(self, key: str, surroundings: str = "") -> None:
        if self.latest != [key, surroundings]:
            write_text(self.path / "latest.json", json.dumps([key, surroundings]))


@contextmanager
def _naming_damage(path: Path) -> Iterator[None]:
    """The files of an entry are one record of what was read, so none can be rebuilt alone."""
    try:
        yield
    except (ValueError, TypeError) as error:
        raise KaspeError(
            f"{path} is damaged ({error}). Delete the folder that holds it, and run the same "
            "command again: it will be rebuilt, and no simulation is deleted."
        ) from None
