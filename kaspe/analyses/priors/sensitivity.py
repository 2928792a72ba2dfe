"""How far each parameter leans on its prior, and how much the data tell of it.

Power-scaling raises the prior to a power α (Kallioinen, Paananen, Bürkner and Vehtari 2024). The
sensitivity is the cumulative Jensen–Shannon distance that a marginal moves for each unit of log₂ α.
If F is its distribution function, then dF/dα = cov(log prior, 1[θ ≤ x]) at α = 1, and so

    sensitivity² = log 2 / 8 · ∫ (dF/dα)² / F dx / ∫ F dx,    contraction = 1 − var / prior var.

The density that is scaled is that of the unbounded coordinates. A uniform prior's own would not
change, however hard the posterior pressed against its bounds. A parameter whose prior is skewed
over an order of magnitude counts by its log.
"""

from dataclasses import dataclass

import numpy as np

from kaspe.arrays import Array
from kaspe.density.columns import Circle, Interval
from kaspe.model.priors import Prior, support_of
from kaspe.transforms import suits_log_scale

WINSORISED = 0.001  # of the prior, on each side


@dataclass(frozen=True)
class Sensitivity:
    power_scaling: Array  # (d,)
    contraction: Array  # (d,)

    @classmethod
    def of(cls, prior: Prior, theta: Array, prior_draws: Array) -> "Sensitivity":
        """From the posterior's draws θ."""
        support, log_prior = support_of(prior), prior.log_prob(theta)
        if (possible := np.isfinite(log_prior)).sum() < 2:
            return cls(*np.full((2, theta.shape[1]), np.nan))
        theta, log_prior = theta[possible], log_prior[possible]
        kinds = [support.columns[j] for j in support.free]
        slopes = support.log_slopes(support.to_unbounded(theta), theta)
        log_prior += slopes[:, [not (c.discrete or isinstance(c, Circle)) for c in kinds]].sum(1)
        found = [
            (power_scaling(_on_its_scale(c, x, y)[0], log_prior), contraction(c, x, y))
            for c, x, y in zip(support.columns, theta.T, prior_draws.T, strict=True)
        ]
        return cls(*np.array(found).T)

    def select(self, columns: list[int]) -> "Sensitivity":
        return Sensitivity(self.power_scaling[columns], self.contraction[columns])

    def by_name(self, names: list[str]) -> dict[str, dict[str, float | None]]:
        return {
            name: {key: None if np.isnan(x[j]) else float(x[j]) for key, x in vars(self).items()}
            for j, name in enumerate(names)
        }


def power_scaling(x: Array, log_prior: Array) -> float:
    """From one parameter's draws. The distance depends on the direction, so the larger counts."""
    order, n, squares = np.argsort(x), len(x), [0.0]
    for rows in (order, order[::-1]) if np.ptp(x) else ():
        widths, levels = np.abs(np.diff(x[rows])), np.arange(1, n) / n
        derivatives = np.cumsum(log_prior[rows] - log_prior.mean())[:-1] / n
        squares.append(np.log(2) / 8 * widths @ (derivatives**2 / levels) / (widths @ levels))
    return float(np.sqrt(max(squares)))


def contraction(column: Interval, x: Array, prior_draws: Array) -> float:
    """Both are winsorised at the prior's extremes, since a heavy tail's variance is all noise."""
    x, prior_draws = _on_its_scale(column, x, prior_draws)
    ends = np.quantile(prior_draws, [WINSORISED, 1 - WINSORISED])
    after, before = (column.figures(y.clip(*ends), np.empty(0))[1] for y in (x, prior_draws))
    return 1 - (after / before) ** 2 if before else 0.0


def _on_its_scale(column: Interval, x: Array, prior_draws: Array) -> tuple[Array, Array]:
    """Both as logs, if the prior's draws suit that. A size is measured from its only bound."""
    bounds = [bound for bound in (column.low, column.high) if np.isfinite(bound)]
    sizes = [np.abs(y - bounds[0]) if len(bounds) == 1 else y for y in (x, prior_draws)]
    is_size = not (column.discrete or isinstance(column, Circle)) and sizes[0].min() > 0
    if is_size and suits_log_scale(sizes[1]):
        return np.log(sizes[0]), np.log(sizes[1])
    return x, prior_draws
