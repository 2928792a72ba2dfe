"""Where the search for a region stands after some rounds."""

from dataclasses import dataclass

import numpy as np

from kaspe.arrays import Array
from kaspe.simulate.region import Cut, Region


@dataclass(frozen=True)
class Search:
    region: Region
    fair: Array  # for each round, the next too: whether its region holds the whole of this one
    depth: Array  # for each round, the number of cuts that it was drawn under
    settled: bool
    note: str
    roaming: bool = False  # the next round tests a guess, so the whole prior is searched after it

    @classmethod
    def start(cls) -> "Search":
        return cls(Region([]), np.ones(1, bool), np.zeros(1, int), settled=False, note="")

    def stayed(self, settled: bool, note: str) -> "Search":
        depth = np.append(self.depth, len(self.region.cuts))
        return Search(self.region, np.append(self.fair, True), depth, settled, note)

    def moved(self, kept: int, cut: Cut, note: str) -> "Search":
        """The new cut follows the first `kept` of the old ones."""
        fair = np.append(self.fair & (self.depth <= kept), True)
        region = Region([*self.region.cuts[:kept], cut])
        return Search(region, fair, np.append(self.depth, kept + 1), False, note)
