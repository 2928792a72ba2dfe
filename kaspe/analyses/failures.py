"""Where in the prior the simulator fails: a box in the parameters, found greedily.

Each step adds the one limit, on one parameter, that best parts the failures from the rest.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from kaspe.arrays import Array

MOST_LIMITS, CUTS = 3, 200
EVIDENCE = 10.0  # nats, that a limit must gain
NOTICEABLE = 0.1  # and the share of what was left to explain


@dataclass(frozen=True)
class Limit:
    parameter: int
    value: float
    is_above: bool  # the failures are


@dataclass(frozen=True)
class Failures:
    """The shares of the prior's draws that fail: in all, within the limits, and elsewhere."""

    overall: float
    limits: list[Limit]
    inside: float
    outside: float

    @classmethod
    def of(cls, theta: Array, has_failed: Array) -> "Failures":
        limits, is_inside = dict[tuple[int, bool], Limit](), np.ones(len(theta), bool)
        best = _log_likelihood(has_failed, is_inside[None])[0]
        while len(limits) < MOST_LIMITS:
            found = [_best_limit(x, has_failed, is_inside) for x in theta.T]
            j = int(np.argmax([own[0] for own in found]))
            height, value, is_above = found[j]
            if height < best + max(EVIDENCE, -NOTICEABLE * best):
                break
            best, is_inside = height, is_inside & ((theta[:, j] > value) == is_above)
            limits[j, is_above] = Limit(j, value, is_above)  # it may tighten an earlier one
        inside, outside = (has_failed[x].sum() / max(x.sum(), 1) for x in (is_inside, ~is_inside))
        return cls(float(has_failed.mean()), list(limits.values()), float(inside), float(outside))

    def described(self, names: list[str]) -> str:
        text = f"The simulator fails at {self.overall:.1%} of the prior's draws"
        if not self.limits:
            return f"{text}, and no range of one parameter stands out."
        where = " and ".join(
            f"{names[x.parameter]} is {'above' if x.is_above else 'at most'} {x.value:.3g}"
            for x in self.limits
        )
        return f"{text}: at {self.inside:.0%} where {where}, and at {self.outside:.1%} elsewhere."


def _best_limit(x: Array, has_failed: Array, is_inside: Array) -> tuple[float, float, bool]:
    """Its log likelihood, its value, and whether the box lies above it."""
    cuts = np.quantile(x[is_inside], np.linspace(0, 1, CUTS), method="lower")
    is_above = x > cuts[:, None]
    heights = _log_likelihood(has_failed, np.vstack([is_above, ~is_above]) & is_inside)
    return float(heights.max()), float(cuts[heights.argmax() % CUTS]), bool(heights.argmax() < CUTS)


def _log_likelihood(has_failed: Array, boxes: Array) -> Array:
    """For each box, of one rate of failure inside it and a lower one outside."""
    counts = np.array([boxes.sum(1), (~boxes).sum(1)])
    failed = np.array([inside := (boxes & has_failed).sum(1), has_failed.sum() - inside])
    rates = failed / counts.clip(1)
    heights = (xlogy(failed, rates) + xlogy(counts - failed, 1 - rates)).sum(0)
    return np.where(rates[0] >= rates[1], heights, -np.inf)
