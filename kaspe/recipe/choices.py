"""What an experiment's settings come to: its kind of summary, and the division of its budget."""

import math
from dataclasses import dataclass
from typing import Any

from kaspe.config.study import Experiment
from kaspe.data.view import SHORT
from kaspe.errors import KaspeError
from kaspe.recipe.problem import Problem
from kaspe.settings import EncoderSettings
from kaspe.simulate.budget import BLOCK_ROWS, shards

MOST_SHARDS = 50_000


@dataclass(frozen=True)
class Summary:
    named: bool  # by the config or the model
    automatic: bool
    chosen: bool  # by kaspe, since it is automatic and the data are long
    learned: EncoderSettings | None
    raw: bool

    @classmethod
    def of(cls, experiment: Experiment, problem: Problem) -> "Summary":
        if problem.crowd and problem.crowd.per_trial:
            return cls(named=False, automatic=False, chosen=False, learned=None, raw=True)
        given, function = experiment.summary, "summary" in problem.code.identities
        named = function or given not in (None, "auto")
        # A bandwidth is a distance between summaries that the user knows.
        automatic = not named and (given == "auto" or experiment.kernel.bandwidth is None)
        chosen = automatic and math.prod(problem.view.shape) > SHORT
        learned = given if isinstance(given, EncoderSettings) else None
        return cls(named, automatic, chosen, learned, raw=not (function or chosen or learned))


@dataclass(frozen=True)
class Budget:
    """One replicate's simulations."""

    rounds: list[int]  # the size of each
    early: int = 0  # under `rounds: auto`, the size of a round that only places the next

    @property
    def total(self) -> int:
        return sum(self.rounds)

    @property
    def searches(self) -> bool:
        return bool(self.early) and len(self.rounds) > 1

    def check_shards(self, shard_size: int) -> None:
        if (size := max(self.rounds)) > MOST_SHARDS * shard_size:
            raise KaspeError(
                f"{size:,} simulations need over {MOST_SHARDS:,} shards. Raise shard_size."
            )

    def shards(
        self, address: tuple[int, int], shard_size: int, data_size: int
    ) -> list[tuple[range, dict[str, Any]]]:
        """The rows and the settings of each shard of a round."""
        self.check_shards(shard_size)
        block = self.early if self.searches else BLOCK_ROWS
        common = {"address": address} | ({"lot": max(1000, 4 * block)} if self.searches else {})
        return [
            (rows, common | {"first_row": rows.start, "block_rows": rows.step})
            for rows in shards(self.rounds[address[1]], shard_size, data_size, block)
        ]
