"""Where the search for a region stands after some rounds."""

from dataclasses import dataclass, replace

import numpy as np

from kaspe.arrays import Array
from kaspe.density.mixture import Mixture
from kaspe.simulate.region import Cut, Region


@dataclass(frozen=True)
class Search:
    region: Region
    fair: Array  # for each round, the next too: whether its region holds the whole of this one
    depth: Array  # for each round, the number of cuts that it was drawn under
    aimed: Array  # for each round, whether it had an aim: see `aim.py`
    settled: bool
    note: str
    roaming: bool = False  # the next round tests a guess, so the whole prior is searched after it
    aim: Mixture | None = None  # of the next round

    @classmethod
    def start(cls) -> "Search":
        return cls(Region([]), np.ones(1, bool), np.zeros(1, int), np.zeros(1, bool), False, "")

    def stayed(self, settled: bool, note: str) -> "Search":
        return self._next(self.region, self.fair, settled, note)

    def moved(self, kept: int, cut: Cut, note: str) -> "Search":
        """The new cut follows the first `kept` of the old ones."""
        region = Region([*self.region.cuts[:kept], cut])
        return self._next(region, self.fair & (self.depth <= kept), False, note)

    def aiming(self, aim: Mixture | None) -> "Search":
        """A prior that needs no cut is near enough to the posterior."""
        if not (aim and self.region.cuts):
            return self
        return replace(self, aimed=np.append(self.aimed[:-1], True), aim=aim)

    def _next(self, region: Region, fair: Array, settled: bool, note: str) -> "Search":
        depth, aimed = np.append(self.depth, len(region.cuts)), np.append(self.aimed, False)
        return Search(region, np.append(fair, True), depth, aimed, settled, note)
