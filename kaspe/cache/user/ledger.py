"""What one version of the user's code has been seen to read, and the key that went with it.

The code's digest cannot know of a data file or an environment variable. So each state of these
gets an entry, with a salt for the keys. While all of an entry holds, its results are current.
"""

import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from kaspe.cache.atomic import remove, write_text
from kaspe.cache.digests import digest
from kaspe.cache.user.sources import Source, naming_damage, read_notes, write_note

BEHAVIOUR = "behaviour"  # in the state of a model that only a replay showed to have changed


@dataclass(frozen=True)
class Entry:
    salt: list[str]
    place: list[str]  # the folder and the module path, which decide what a name leads to
    state: dict[str, str]  # see `UserCode.state`
    sources: list[Source]

    @property
    def reads(self) -> list[Source]:
        """An upgraded package is only reported: it seldom changes what a model means."""
        return [source for source in self.sources if source.kind != "package"]

    def holds(self, state: dict[str, str]) -> bool:
        same = self.state.items() <= state.items() and bool(self.state) == bool(state)
        same &= self.state.get(BEHAVIOUR) == state.get(BEHAVIOUR)
        return same and not any(source.has_changed for source in self.reads)


class Ledger:
    def __init__(self, path: Path, folder: str) -> None:
        self.path, self.folder = path, folder
        self.place = [folder, os.environ.get("PYTHONPATH", "")]

    def notes(self, entry: Entry) -> Path:
        return self.path / digest(entry.salt)

    def entries(self) -> Iterator[Entry]:
        for file in sorted(self.path.glob("*/entry.json")):
            if not any(file.parent.glob("*.note")):
                continue  # without them it would seem to read nothing, and so hold for ever
            sources = list(read_notes(file.parent, self.folder))
            with naming_damage(file):
                entry = Entry(**json.loads(file.read_text()), sources=sources)
            yield entry

    def current(self, state: dict[str, str]) -> Entry | None:
        """The entry that can be trusted without running the code."""
        unmoved = (e for e in self.entries() if e.place == self.place or not e.reads)
        return next((entry for entry in unmoved if entry.holds(state)), None)

    def after_probe(self, state: dict[str, str], seen: Sequence[Source]) -> Entry:
        """The entry for code that was just `seen` to read these sources."""
        fresh = Entry([], self.place, state, list(seen))
        for entry in self.entries():
            if entry.holds(state) and _marks(fresh.reads) <= _marks(entry.reads):
                return Entry(entry.salt, self.place, entry.state, [s.now() for s in entry.reads])
        # What a rare branch read under an earlier entry, it may read again.
        earlier = {(s.kind, s.name): s for entry in self.entries() for s in entry.reads}
        for source in seen:
            earlier.pop((source.kind, source.name), None)
        further = [source.now() for source in earlier.values()]
        marks = sorted(_marks([*fresh.reads, *further]))
        salt = [digest([marks, state])] if marks or state else []
        return Entry(salt, self.place, state, [*seen, *further])

    def keep(self, entry: Entry) -> None:
        notes = self.notes(entry)
        packages = [s for s in read_notes(notes, self.folder) if s.kind == "package"]
        remove(notes)
        write_note(notes, self.folder, [*entry.sources, *packages])
        values = {"salt": entry.salt, "place": entry.place, "state": entry.state}
        write_text(notes / "entry.json", json.dumps(values))


def _marks(sources: Sequence[Source]) -> set[tuple[str, str]]:
    """Without folders, so that a study has the same keys wherever it lies."""
    return {(Path(source.name).name, source.digest) for source in sources}
