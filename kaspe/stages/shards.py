"""A job's input shards, as one table of simulations."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress, takewhile
from pathlib import Path
from typing import Self

import numpy as np

from kaspe.arrays import Array
from kaspe.data.form import Shape
from kaspe.errors import KaspeError
from kaspe.method.simulate.near_posterior import is_mostly_near
from kaspe.method.simulate.region import Region
from kaspe.method.simulate.table import Blocks, Table, first_valid, joined
from kaspe.method.truncate.search import Search
from kaspe.seeds import stream
from kaspe.stages.files import ModelFile, RegionFile
from kaspe.stages.task import Task
from kaspe.store.shards import read_shard, shard_rows
from kaspe.store.storage import read


@dataclass
class Shards:
    """Simulated data as the method sees them. The job's `model` and `region` belong to them."""

    paths: list[Path]
    model: ModelFile
    placed: RegionFile | None
    task: Task

    @classmethod
    def of(cls, task: Task, role: str) -> Self:
        placed = RegionFile.of(task, "region") if task.paths("region") else None
        return cls(task.paths(role), ModelFile.of(task), placed, task)

    @cached_property
    def shape(self) -> Shape:
        return self.model.view.shape

    @property
    def region(self) -> Region:
        return self.search.region

    @cached_property
    def search(self) -> Search:
        """Rounds that fits have placed all hold the region, since each lies inside the last."""
        if self.placed and self.placed.holds_region is not None:
            return read(self.placed.path, "/", Search)
        return replace(Search.start(), region=self.placed.region if self.placed else Region([]))

    @cached_property
    def rounds(self) -> Array:
        """Of each shard, from 0."""
        return np.cumsum([shard_rows(path).start == 0 for path in self.paths]) - 1

    def records(self, path: Path, rows: range | None = None) -> Iterator[Table]:
        """A shard as it was stored."""
        return read_shard(path, "y", self.model.form.shape, self.model.support, rows)

    def read(self, path: Path) -> Iterator[Table]:
        view, own = self.model.view, self.model.form
        # In a comparison, the view may list the outputs of another model.
        is_own = list(own.shapes.items()) == list(view.form.shapes.items())
        for block in self.records(path):
            y = block.summaries if is_own else view.records(own.unpack(block.summaries))
            yield replace(block, summaries=view(y))

    @cached_property
    def in_region(self) -> Blocks:
        """The rows that are draws from the prior truncated to the region."""
        search, masks = self.search, dict[tuple[int, int], Array]()  # it is read several times

        def blocks() -> Iterator[Table]:
            for i, (path, number) in enumerate(zip(self.paths, self.rounds, strict=True)):
                for j, block in enumerate(self.read(path) if search.is_usable(number) else ()):
                    if block.summaries.shape[1:] != self.shape:
                        raise KaspeError(
                            f"The summary has {self.shape[0]} entries for the observed data, but "
                            f"{block.summaries.shape[1]} for some simulations. Make its length "
                            "fixed."
                        )
                    if (i, j) not in masks:
                        masks[i, j] = search.follows_prior(number, block.u, block.row)
                    yield block if masks[i, j].all() else block[masks[i, j]]
                self.task.progress("shards", i + 1, len(self.paths))

        return blocks

    def every_row(self, last: int | None = None, as_stored: bool = False) -> Blocks:
        """The latest round first, or the `last` one that is wanted.

        A likelihood can learn from θ however they were drawn.
        """
        # Each round stays in order, so that the size of its shards changes nothing.
        order = np.argsort(-self.rounds, kind="stable")
        paths = [self.paths[i] for i in order if last is None or self.rounds[i] <= last]
        read = self.records if as_stored else self.read
        return lambda: (block for path in paths for block in read(path))

    def of_every_round(self, most: int, as_stored: bool = False) -> Blocks:
        """Up to `most` rows: a third from the whole prior, and the others from all later rounds."""
        sizes = np.bincount(self.rounds, [x.stop - x.start for x in map(shard_rows, self.paths)])
        wanted = np.minimum(sizes, most // 3 // max(1, len(sizes) - 2))
        wanted[0] = min(sizes[0], most // 3)
        wanted[-1] = most - wanted[:-1].sum()
        read = self.records if as_stored else self.read
        tables: list[Table] = []
        for number, count in enumerate(wanted):
            own = (x for path in compress(self.paths, self.rounds == number) for x in read(path))
            tables += takewhile(len, (x[x.row < count] for x in own))
        whole = joined(tables)
        # A likelihood takes its scales from the first rows, so the rounds are mixed.
        mixed = whole[stream(0, "rounds").permutation(len(whole))]
        return lambda: [mixed]

    def nearest_first(self, room: int) -> Blocks:
        """Every row; or if there is `room` for far fewer, mostly those drawn near the posterior."""
        search, everything = self.search, self.every_row()
        total = sum(rows.stop - rows.start for rows in map(shard_rows, self.paths))
        if total < 2 * room or not search.drew_near[-1]:
            return everything
        return lambda: (b[is_mostly_near(b.row, search.near_thirds)] for b in everything())


class Summaries(Shards):
    """The same rows, summarised."""

    @cached_property
    def shape(self) -> Shape:
        """Of the first valid one, unless a stage has set it to the observed summary's."""
        blocks = (b for path in self.paths for b in self._read(path, (1,)) if b.valid.any())
        return first_valid(lambda: blocks, 1).summaries.shape[1:]

    def read(self, path: Path) -> Iterator[Table]:
        return self._read(path, self.shape)

    def _read(self, path: Path, shape: Shape) -> Iterator[Table]:
        return read_shard(path, "summaries", shape, self.model.support)
