"""What every kind of fit takes and gives: `fit.condition(data, prior, rng)`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from kaspe.arrays import Array, ArrayFunction
from kaspe.density.blend import Density
from kaspe.density.projection import project
from kaspe.density.tempering import IMPOSSIBLE
from kaspe.diagnostics.verdict import Check
from kaspe.method.evaluate.error import ErrorTerms, Information
from kaspe.method.simulate.region import Region
from kaspe.method.train.estimate import Estimate
from kaspe.model.priors import Prior, support_of, unbounded_sample

BAND_LEVELS = [0.025, 0.25, 0.75, 0.975]
NOT_REACHED = Check(
    "sampler",
    "warning",
    "The sampler did not reach the posterior, so it may be far off. The learned likelihood is "
    "probably too sharp or too rough there: raise simulations, or narrow the prior.",
)


@dataclass(frozen=True)
class Observed:
    """One data set."""

    y: Array  # as the method sees it; or its rows, with their conditions
    summary: Array
    labels: Sequence[str]  # of its values, or of a row's columns
    # Where values that were set aside have stand-ins: the slope in u of the stand-ins' own log
    # likelihood. It is taken out again, so that they say nothing of θ.
    pull: Array | None = None


@dataclass(frozen=True)
class Predictive:
    """A data set beside its posterior predictive distribution."""

    observed: Array  # as the method sees it; or (rows, columns), if it has `x`
    bands: Array  # (4, ...): the quantiles `BAND_LEVELS` of each value
    labels: list[str] = field(default_factory=list)  # of the columns
    x: Array | None = None  # of each row
    axis: str = "row"  # what x is


@dataclass(frozen=True)
class Conditioned:
    """One data set's posterior, and what is known of its accuracy."""

    estimate: Estimate
    error: Array | None = None  # of each parameter
    error_terms: ErrorTerms | None = None
    information: Information | None = None  # that the summary lost
    checks: list[Check] = field(default_factory=list)  # of the data against the model
    failure: str | None = None  # why there is no error
    predictive: Predictive | None = None  # if the fit has replicas of its own


@dataclass(frozen=True)
class Ensemble:
    """The learned likelihoods of some data sets. Each maps u, (n, data sets, d), to its logs."""

    experts: list[ArrayFunction]
    weights: Array  # in their logarithmic pool
    error_weights: Array  # of their squared distances from the pool, in its squared error

    def __call__(self, u: Array) -> Array:
        """(n, data sets): the pool's."""
        pairs = zip(self.experts, self.weights, strict=True)
        return np.sum([weight * _finite(q(u)) for q, weight in pairs if weight], axis=0)

    def each(self, u: Array) -> Array:
        """(n, data sets, experts)."""
        return np.stack([_finite(q(u)) for q in self.experts], axis=-1)

    def log_ratios(self, u: Array) -> Array:
        """Of each expert to the pool."""
        logs = self.each(u)
        return logs - (logs @ self.weights)[..., None]


def within(region: Region, likelihood: ArrayFunction) -> ArrayFunction:
    """Beyond where it was learned, a likelihood falls steeply, so that a chain comes back."""

    def log_likelihood(u: Array) -> Array:
        flat = u.reshape(-1, u.shape[2])
        beyond = sum(np.maximum(t.level - t.mixture.log_prob(flat), 0) for t in region.truncations)
        return _finite(likelihood(u) - 100 * (beyond + np.zeros(len(flat))).reshape(u.shape[:2]))

    return log_likelihood


def _finite(logs: Array) -> Array:
    return np.nan_to_num(logs, nan=IMPOSSIBLE).clip(IMPOSSIBLE, -IMPOSSIBLE)


class Fit(Protocol):
    """All that has been learned from the simulations. It serves any data set in their region."""

    def condition(self, data: Observed, prior: Prior, rng: np.random.Generator) -> Conditioned: ...

    # A population needs the rest.

    @property
    def u(self) -> Array:
        """Of the simulations."""

    def ensemble(self, data_sets: Sequence[Observed]) -> Ensemble: ...

    def assess(
        self, data: Observed, posterior: Density, rng: np.random.Generator, tests: int
    ) -> Conditioned:
        """Check a data set against the model, as one of so many `tests`. It gives no error."""


def prior_instead(prior: Prior, cause: str, rng: np.random.Generator) -> Conditioned:
    """For one of many data sets, on which the fit broke. Its check fails."""
    u = unbounded_sample(prior, 2000, rng)
    estimate = Estimate(project(u, rng), [], np.empty((0, u.shape[1] + 1)), 0)
    text = f"No posterior was found for this data set, and the prior stands in its place.\n{cause}"
    error = support_of(prior).by_column(np.ones(u.shape[1]))
    return Conditioned(estimate, error, checks=[Check("fit", "failed", text)])
