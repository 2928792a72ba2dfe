"""Where in an experiment a stage runs. Its label is the wildcard `place` of the rules."""

import re
from dataclasses import dataclass, replace

from kaspe.experiment.attempt import Attempt
from kaspe.store.history import Round
from kaspe.store.results import METHODS

NUMBERS = "replicate", "round", "shard", "part", "encoded", "batch", "output"


@dataclass(frozen=True)
class Place:
    """Such as `kaspe.replicate0.round2`. What all the methods share has no method."""

    attempt: Attempt
    method: str = ""
    replicate: int | None = None
    round: int | None = None  # from 0, but from 1 in the label
    shard: int | None = None  # of the round
    part: int | None = None  # of the shard
    encoded: int | None = None  # a shard of all the rounds so far, under this round's encoder
    batch: int | None = None  # of data sets
    output: int | None = None  # of the simulator, which was not observed

    @property
    def label(self) -> str:
        numbers = ((name, getattr(self, name)) for name in NUMBERS)
        words = (f"{name}{x + (name == 'round')}" for name, x in numbers if x is not None)
        return ".".join(filter(None, [self.attempt.label, self.method, *words]))

    @staticmethod
    def parse(label: str) -> tuple[str, str, dict[str, int]]:
        """The attempt's label, the method, and the numbers."""
        others, method, numbers = [], "", {}
        for word in label.split("."):
            if found := re.fullmatch(rf"({'|'.join(NUMBERS)})(\d+)", word):
                numbers[found[1]] = int(found[2]) - (found[1] == "round")
            elif word in METHODS:
                method = word
            else:
                others.append(word)
        return ".".join(others), method, numbers

    @property
    def address(self) -> list[int]:
        """That names its random streams."""
        return [] if self.replicate is None else [self.replicate, self.round or 0]

    @property
    def rounds(self) -> list[Round]:
        """Of its replicate. An imported table is one round, of no shards."""
        own = {m: x for (r, m), x in self.attempt.schedules.items() if r == (self.replicate or 0)}
        schedule = own.get(self.method) or next(iter(own.values()), None)
        return schedule.rounds if schedule else [Round([])]

    @property
    def scheduled(self) -> Round:
        return self.rounds[self.round or 0]

    @property
    def is_last(self) -> bool:
        return self.round == len(self.rounds) - 1

    def at(self, round: int) -> "Place":
        """A whole round of the same replicate, which is the first unless one is named."""
        return Place(self.attempt, self.method, self.replicate or 0, round)

    def last(self) -> "Place":
        """The round that its method is fitted in. ABC needs later ones only for their summary."""
        needs_search = self.attempt.searches and self.attempt.summary.chosen
        return self.at(len(self.rounds) - 1 if self.method != "abc" or needs_search else 0)

    def in_each_replicate(self) -> list["Place"]:
        return [replace(self, replicate=r).last() for r in self.attempt.replicates]

    def first_to_simulate(self) -> "Place":
        """The same round or shard, as the earliest attempt and the first method name it.

        So one job makes what several of them have in common.
        """
        for attempt in (*self.attempt.earlier, self.attempt):
            for replicate, method in attempt.schedules:
                other = replace(self, attempt=attempt, method=method)
                if replicate == self.replicate and other._content() == self._content():
                    return other
        return self

    def _content(self) -> object:
        """A round stands for the region that follows it."""
        rounds = self.rounds[(self.round or 0) + (self.shard is None) :]
        shards = rounds[0].shards[self.shard :][:1] if rounds and self.shard is not None else None
        return rounds and (rounds[0].region, rounds[0].spare, shards)
