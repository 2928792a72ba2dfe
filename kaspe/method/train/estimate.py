"""The records of a fitted posterior. Plain arrays, so that reading them needs no torch."""

from dataclasses import dataclass, replace

import numpy as np

from kaspe.arrays import Array
from kaspe.density.blend import Density
from kaspe.density.mixture import Mixture
from kaspe.networks.history import History


@dataclass(frozen=True)
class Candidate:
    """One of the estimators that were stacked, as a report describes it."""

    kind: str
    bandwidth: float
    accepted: int
    weight: float
    held_out_loss: float
    history: History | None


@dataclass(frozen=True)
class ContrastiveSets:
    """For held-out simulations: the true u, then negatives from q(u | s)."""

    position: Array  # (n,), in the table
    validation: Array  # (n,): false in the test set
    u: Array  # (n, draws, d)
    log_fit: Array  # log q(u | s): (n, draws)

    def __getitem__(self, rows: Array) -> "ContrastiveSets":
        return ContrastiveSets(*(values[rows] for values in vars(self).values()))

    def nearest(self, density: Mixture, share: float) -> "ContrastiveSets":
        """Those whose mean is likeliest under the density, the likeliest first.

        The mean treats the true point like the negatives, so the choice favours neither.
        """
        return self[np.argsort(-density.log_prob(self.u.mean(1)))[: int(share * len(self.u))]]

    def of_size(self, points: int) -> "ContrastiveSets":
        """With at most so many points in each set."""
        return replace(self, u=self.u[:, :points], log_fit=self.log_fit[:, :points])


@dataclass(frozen=True)
class Estimate:
    """The posterior at the observation, with what is needed to check it."""

    density: Density
    candidates: list[Candidate]
    ranks: Array  # of the test rows' true parameters: see `calibration.py`
    useful: int  # accepted simulations whose θ lies in the posterior's 99% region

    @property
    def accepted(self) -> int:
        """The effective sample size of the widest kernel that has weight in the posterior."""
        return max(candidate.accepted for candidate in self.candidates if candidate.weight > 0)
