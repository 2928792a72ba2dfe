"""Parameter recovery: how well a design finds the parameters that its data were simulated with.

Each held-out data set has a θ from the prior, and a posterior. Over them all,

    contraction = 1 − mean posterior variance / prior variance,
    coverage = P(θ in the 90% interval),

and the bias and the root mean square error are those of the posterior mean.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kaspe.analyses.priors.sensitivity import contraction
from kaspe.arrays import Array
from kaspe.density.columns import Circle, Interval

LEVEL = 0.9
COLUMNS = ["contraction", "coverage", "bias", "rmse", "correlation", "partner", "error"]


@dataclass(frozen=True)
class Recovered:
    """One held-out data set. Each array has an entry for each quantity."""

    true: Array
    mean: Array
    low: Array
    high: Array
    miss: Array  # the mean less the truth; on a circle, the short way round
    covered: Array
    contraction: Array
    correlations: Array  # (quantities, quantities), of the draws' ranks

    @classmethod
    def of(
        cls,
        true: Array,
        draws: Array,
        prior_draws: Array,
        columns: Sequence[Interval],
        rng: np.random.Generator,
    ) -> "Recovered":
        from scipy.stats import rankdata  # slow to import, and rarely needed

        ends = np.array([1 - LEVEL, 1 + LEVEL]) / 2
        figures = [column.figures(x, ends) for column, x in zip(columns, draws.T, strict=True)]
        mean, (low, high) = np.array([x[0] for x in figures]), np.array([x[2] for x in figures]).T
        own, others = _about(mean, true, columns), _about(mean, draws, columns)
        # Ties are broken at random, or a discrete parameter would be covered too often.
        rank = np.mean(others < own, 0) + rng.random(len(own)) * np.mean(others == own, 0)
        with np.errstate(invalid="ignore", divide="ignore"):
            correlations = np.corrcoef(rankdata(others, axis=0), rowvar=False)
        return cls(
            true,
            mean,
            low,
            high,
            -own,
            (ends[0] <= rank) & (rank <= ends[1]),
            np.array(list(map(contraction, columns, draws.T, prior_draws.T))),
            np.nan_to_num(np.atleast_2d(correlations)),
        )


def _about(centre: Array, x: Array, columns: Sequence[Interval]) -> Array:
    offsets = x - centre
    for j, column in enumerate(columns):
        if isinstance(column, Circle):
            period = column.high - column.low
            offsets[..., j] = (offsets[..., j] + period / 2) % period - period / 2
    return offsets


def recovery_table(
    each: Sequence[Recovered], names: Sequence[str], errors: Mapping[str, float]
) -> dict[str, dict[str, Any]]:
    """The `COLUMNS` of each quantity. Those with `errors` are the parameters, and come first."""
    misses, correlations = (np.array([vars(x)[k] for x in each]) for k in ("miss", "correlations"))
    d = len(errors)
    # A correlation's sign may depend on where θ lies, so its size and its sign are averaged apart.
    strengths = (np.abs(correlations).mean(0) - 2 * np.eye(len(names)))[:, :d]
    table = {}
    for j, name in enumerate(names):
        # A derived quantity is tied to the parameters by its definition, which says nothing.
        partner = int(strengths[j].argmax()) if j < d else j
        signed = np.copysign(strengths[j].max(), correlations[:, j, partner].mean())
        table[name] = {
            "contraction": float(np.mean([own.contraction[j] for own in each])),
            "coverage": float(np.mean([own.covered[j] for own in each])),
            "bias": float(misses[:, j].mean()),
            "rmse": float(np.sqrt(np.mean(misses[:, j] ** 2))),
            "correlation": np.nan if partner == j else float(signed),
            "partner": None if partner == j else names[partner],
            "error": errors.get(name, np.nan),
        }
    return table
