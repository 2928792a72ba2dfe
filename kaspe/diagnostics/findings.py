"""What the search for misfit found in one data set."""

from dataclasses import dataclass, field

import numpy as np

from kaspe.arrays import Array


@dataclass(frozen=True)
class Pattern:
    kind: str  # a key of the statistics in `analyses/misfit/patterns.py`
    place: int  # of one of its column's values in the data
    score: float  # in standard deviations; negative for too little spread, or a falling trend


@dataclass(frozen=True)
class Findings:
    """The first six arrays have an entry for each value, with NaN for one that is not judged."""

    observed: Array
    low: Array
    median: Array
    high: Array
    p: Array
    flagged: Array
    draws: Array  # of u, as far as the values that are not flagged go
    # (d,): the slope in u of the flagged values' log likelihood, once their medians replace them.
    pull: Array
    patterns: list[Pattern] = field(default_factory=list)

    def placed(self, places: Array, observed: Array) -> "Findings":
        """In the order of the `observed` values, given the place of each of its own; or −1."""
        is_kept = (places >= 0) & ~np.isnan(self.p)

        def moved(x: Array, fill: float = np.nan) -> Array:
            found = np.full(len(observed), fill)
            found[places[is_kept]] = x[is_kept]
            return found

        # The events of a list were judged by the steps between them.
        shift = observed - moved(self.observed)
        low, median, high = (moved(x) + shift for x in (self.low, self.median, self.high))
        rest = moved(self.flagged, False), self.draws, self.pull
        return Findings(observed, low, median, high, moved(self.p), *rest)
