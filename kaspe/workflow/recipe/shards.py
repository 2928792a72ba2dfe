"""The jobs that make a round's shards, and how much of their work the cache has."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from kaspe.cache.jobs import Job
from kaspe.cache.simulations import SIMULATIONS, furthest_row
from kaspe.errors import KaspeError
from kaspe.method.simulate.budget import block_rows
from kaspe.workflow.recipe.cache import Cache
from kaspe.workflow.recipe.history import ScheduledRound, Shard
from kaspe.workflow.recipe.problem import Problem
from kaspe.workflow.steps.simulation import simulate_training_set, store_of
from kaspe.workflow.steps.step import Inputs

MOST_SHARDS = 50_000
Address = tuple[int, int]  # the replicate and the round, from 0


@dataclass(frozen=True)
class Sharding:
    problem: Problem
    seed: int
    cache: Cache
    design: Job | None
    shard_size: int

    def job(self, address: Address, own: ScheduledRound, shard: Shard) -> Job:
        inputs: Inputs = {"model": self.problem.probe, "region": own.region, "design": self.design}
        if shard.copied_from:
            inputs = {**inputs, "whole": self.job(address, own, shard.whole)}
        elif own.spare:
            inputs = {**inputs, "spare region": own.spare[0], "spare": own.spare[1:]}
        return simulate_training_set.job(
            {"seed": self.seed, "address": address, **shard.settings},
            inputs,
            {"rows": [shard.rows.start, shard.stop, shard.rows.step]},
            length=shard.stop - shard.rows.start,
            forced=self.cache.forced,
        )

    def is_made(self, address: Address, own: ScheduledRound, shard: Shard) -> bool:
        return self.cache.has(self.job(address, own, shard))

    def stored(self, jobs: Iterable[Job]) -> Iterator[list[range]]:
        """Of each shard, the rows that need no call of the simulator."""
        root = self.cache.root
        furthest = furthest_row(root / SIMULATIONS / self.problem.probe.key)
        for job in jobs:
            rows, regions = range(*job.context["rows"][:2]), job.inputs.get("region", ())
            if self.cache.has(job) or "whole" in job.inputs:
                yield [rows]
            elif rows.start < furthest and all((root / path).exists() for path in regions):
                store = store_of(self.cache.task(job, self.problem.code))
                yield [own for own, _ in store.pieces(verified=True)]
            else:
                yield []

    def keep_released(self, jobs: Iterable[Job]) -> None:
        """Put an older release's shards in the store, where Snakemake cannot remove them."""
        for job in () if self.cache.scratch else jobs:
            if "smallest_call" not in job.settings and self.cache.has(job):
                store = store_of(self.cache.task(job, self.problem.code))
                if not store.pieces():
                    store.keep(self.cache.root / job.output)

    def reached(self, address: Address, own: ScheduledRound) -> int:
        """How far a round has come. A run that was cut short may have left gaps before that."""
        if self.is_made(address, own, own.shards[-1]):
            return own.size
        jobs = (self.job(address, own, shard) for shard in reversed(own.shards))
        return next((rows[-1].stop for rows in self.stored(jobs) if rows), 0)

    def resized(
        self, address: Address, own: ScheduledRound, size: int, settings: dict[str, Any]
    ) -> ScheduledRound:
        """With the shards that are made, and then new ones with these settings."""
        if size > MOST_SHARDS * self.shard_size:
            raise KaspeError(
                f"{size:,} simulations need over {MOST_SHARDS:,} shards. Raise shard_size."
            )
        kept = [shard for shard in own.shards if shard.rows.start < size]
        while kept and not self.is_made(address, own, kept[-1]):
            kept.pop()
        if kept and (last := kept[-1]).stop > size:
            shorter = Shard(last.settings, size)
            is_made = self.is_made(address, own, shorter)
            kept[-1] = shorter if is_made else replace(shorter, copied_from=last.whole.stop)
        step = min(block_rows(self.problem.size), self.shard_size)
        while (start := kept[-1].stop if kept else 0) < size:
            stop = min(size, (start // self.shard_size + 1) * self.shard_size)
            kept.append(Shard(settings | {"first_row": start, "block_rows": step}, stop))
        return replace(own, shards=kept)
