"""The state of sequential truncation: the region so far, and how each round relates to it."""

from dataclasses import dataclass, field, replace

import numpy as np

from kaspe.arrays import Array
from kaspe.density.mixture import Mixture
from kaspe.method.simulate.near_posterior import is_near_posterior
from kaspe.method.simulate.region import Region, Truncation


@dataclass(frozen=True)
class Search:
    region: Region
    # For each round, the next too: whether its region holds the whole of this one, the number of
    # truncations that it was drawn under, and whether some rows were drawn near the posterior.
    holds_region: Array = field(metadata={"stored_as": "fair"})
    depth: Array
    drew_near: Array = field(metadata={"stored_as": "aimed"})
    settled: bool  # the region is final
    note: str  # for the user, on the last round
    # The next round tests a mode in the prior's tails, so the whole prior is searched after it.
    exploring: bool = field(default=False, metadata={"stored_as": "roaming"})
    # The next round's proposal for so many thirds of its rows: see `near_posterior.py`.
    near_posterior: Mixture | None = field(default=None, metadata={"stored_as": "aim"})
    near_thirds: int = 1
    has_stayed: bool = False  # the last round left the region as it was

    @classmethod
    def start(cls) -> "Search":
        return cls(Region([]), np.ones(1, bool), np.zeros(1, int), np.zeros(1, bool), False, "")

    def is_usable(self, round: int) -> bool:
        """Whether the round's draws cover the whole region."""
        return round >= len(self.holds_region) or bool(self.holds_region[round])

    def follows_prior(self, round: int, u: Array, row: Array) -> Array:
        """Which of a usable round's rows are draws from the prior truncated to the region."""
        drew_near = round < len(self.drew_near) and self.drew_near[round]
        return self.region.contains(u) & ~(drew_near & is_near_posterior(row, self.near_thirds))

    def stayed(self, settled: bool, note: str) -> "Search":
        search = self._next(self.region, self.holds_region, settled, note)
        return replace(search, has_stayed=True)

    def moved(self, kept: int, truncation: Truncation, note: str) -> "Search":
        """The new truncation follows the first `kept` of the old ones."""
        region = Region([*self.region.truncations[:kept], truncation])
        return self._next(region, self.holds_region & (self.depth <= kept), False, note)

    def drawing_near(self, near_posterior: Mixture | None, thirds: int) -> "Search":
        if not near_posterior:
            return self
        drew_near = np.append(self.drew_near[:-1], True)
        return replace(self, drew_near=drew_near, near_posterior=near_posterior, near_thirds=thirds)

    def _next(self, region: Region, holds_region: Array, settled: bool, note: str) -> "Search":
        depth = np.append(self.depth, len(region.truncations))
        rounds = np.append(holds_region, True), depth, np.append(self.drew_near, False)
        return Search(region, *rounds, settled, note, near_thirds=self.near_thirds)
