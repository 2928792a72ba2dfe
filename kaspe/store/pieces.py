"""The rows of one shard in the store of simulations, whose folders only gain rows.

A job saves its rows in pieces as it goes, and takes from the folder whatever any job has saved. A
finished shard is linked there in place of its pieces. A file is named `A-B.C-D.h5` if it holds the
rows from C up to D, made for the shard from A up to B.
"""

import time
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import h5py

from kaspe.data.form import Shape
from kaspe.density.support import Support
from kaspe.errors import KaspeError
from kaspe.method.simulate.table import Table
from kaspe.store.atomic import hard_link
from kaspe.store.digests import stamp
from kaspe.store.shards import read_shard, write_shard
from kaspe.store.storage import DamagedFileError, creating, reading

SAVE_SECONDS = 2.0

Simulate = Callable[[range, range], Iterator[Table]]  # of a call, the rows that are wanted


@dataclass(frozen=True)
class StoredShard:
    folder: Path
    shard: range  # the rows that this job is about
    calls: Callable[[range], list[range]]  # into which a shard's rows are divided
    shape: Shape  # of a data set
    support: Support
    description: str = ""

    def pieces(self, verified: bool = False) -> list[tuple[range, Path]]:
        """The shard's stored rows, in order and each once, with the file that has them.

        If they are to be `verified`, the files are read, and a damaged one is passed over.
        """
        found, row = list[tuple[range, Path]](), self.shard.start
        shared = cache(self._shared)
        held = [(overlap(own, shared(shard)), path) for shard, own, path in self._files()]
        for rows, path in sorted(held, key=lambda x: (x[0].start, -x[0].stop)):
            rest = range(max(row, rows.start), rows.stop)
            if rest and (not verified or _is_sound(path, stamp(path))):
                found.append((rest, path))
                row = rest.stop
        return found

    def rows(
        self, wanted: range, simulate: Simulate, may_save: Callable[[], bool]
    ) -> Generator[Table, None, None]:
        """In order, from the files or else from `simulate`. Close it, to save the last of them."""
        row, pieces = wanted.start, iter(self.pieces())
        while row < wanted.stop:
            stored, path = next(pieces, (range(wanted.stop, wanted.stop), self.folder))
            if gap := range(row, min(stored.start, wanted.stop)):
                yield from self._made(gap, simulate, may_save)
                row = gap.stop
            if rest := overlap(stored, range(row, wanted.stop)):
                try:
                    for block in read_shard(path, "y", self.shape, self.support, rest):
                        yield block
                        row += len(block)
                except KaspeError as error:  # another job may have put a shard in its place
                    if path.exists() and not isinstance(error, DamagedFileError):
                        raise
                    path.unlink(missing_ok=True)
                    pieces = iter(self.pieces())

    @property
    def whole(self) -> Path:
        """The file of the finished shard."""
        return self._path(self.shard)

    def keep(self, shard: Path) -> None:
        """A finished shard takes the place of its pieces."""
        if not self.whole.exists():
            hard_link(shard, self.whole)
        for own, _, path in list(self._files()):
            if own == range(self.shard.start, self.shard.stop) and path != self.whole:
                path.unlink(missing_ok=True)

    def _made(
        self, gap: range, simulate: Simulate, may_save: Callable[[], bool]
    ) -> Iterator[Table]:
        unsaved, saved = list[Table](), time.monotonic()
        try:
            for call in self.calls(self.shard):
                if wanted := overlap(call, gap):
                    for block in simulate(call, wanted):
                        unsaved.append(block)
                        if time.monotonic() - saved > SAVE_SECONDS:
                            self._save(unsaved, may_save)
                            unsaved, saved = [], time.monotonic()
                        yield block
        except BaseException:  # Ctrl-C, or a failure: what came before it is sound
            with suppress(OSError):
                self._save(unsaved, may_save)
            raise
        if gap.stop < self.shard.stop or gap.start > self.shard.start:  # no shard follows at once
            self._save(unsaved, may_save)

    def _save(self, blocks: list[Table], may_save: Callable[[], bool]) -> None:
        if blocks and may_save():
            rows = range(blocks[0].row[0], blocks[-1].row[-1] + 1, self.shard.step)
            about = {"stage": "simulate_training_set", "description": self.description}
            with creating(self._path(rows), **about) as file:
                write_shard(file, "y", blocks, rows, self.support)

    def _path(self, rows: range) -> Path:
        return self.folder / f"{self.shard.start}-{self.shard.stop}.{rows.start}-{rows.stop}.h5"

    def _files(self) -> Iterator[tuple[range, range, Path]]:
        for path in self.folder.glob("[0-9]*-*.*-*.h5"):
            shard, rows = (range(*map(int, text.split("-"))) for text in path.stem.split("."))
            yield shard, rows, path

    def _shared(self, other: range) -> range:
        """The calls that another shard has too. One that a shard's end cut short is its own."""
        if not overlap(other, self.shard):
            return range(0)
        theirs = self.calls(range(other.start, other.stop, self.shard.step))
        same = sorted(set(theirs) & set(self.calls(self.shard)), key=lambda call: call.start)
        return range(same[0].start, same[-1].stop) if same else range(0)


@cache
def _is_sound(path: Path, version: str) -> bool:
    """Reading verifies the checksums. Each `version` of a file is read once."""
    if path.stat().st_nlink > 1:  # it is also a job's result, and whoever reads that will tell
        return True
    try:
        with reading(path) as file:
            items = (file[name] for name in file)
            for array in (item for item in items if isinstance(item, h5py.Dataset) and item.chunks):
                step = array.chunks[0]
                for first in range(0, len(array), step):
                    array[first : first + step]
    except KaspeError:
        return False
    return True


def overlap(a: range, b: range) -> range:
    return range(max(a.start, b.start), min(a.stop, b.stop))
