"""Data in batches: what a posterior inherits from the earlier one that served as its prior."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from kaspe.analyses.priors.propagation import Fitted
from kaspe.arrays import Array
from kaspe.density.distribution import Distribution
from kaspe.diagnostics.verdict import Check
from kaspe.model.priors import as_prior


@dataclass(frozen=True)
class Earlier:
    """A posterior that is the prior, or one of its entries."""

    fitted: Fitted
    columns: list[int]  # of θ
    checks: list[Check] | None  # None if it has no verdict, or no error

    def inherited_error(self, theta: Array, rng: np.random.Generator) -> Array:
        """(d,): what its error does to the posterior with these draws."""
        own = theta[:, self.columns]
        tails = self.fitted.is_far(own).mean()
        return np.asarray(np.hypot(self.fitted.propagated_error(own, theta, rng), tails))


def earlier_posteriors(given: Any) -> list[Earlier]:
    """Those in a prior, as the user wrote it."""
    if isinstance(given, Distribution):
        return [_earlier(given, list(range(len(given.names))))]
    entries = given.items() if isinstance(given, Mapping) else ()
    found = []
    for key, entry in entries:
        if isinstance(entry, Distribution):
            names = as_prior(given).names
            found.append(_earlier(entry, list(map(names.index, as_prior({key: entry}).names))))
    return found


def _earlier(posterior: Distribution, columns: list[int]) -> Earlier:
    error, checks = getattr(posterior, "error", None), getattr(posterior, "checks", None)
    return Earlier(
        Fitted(posterior, np.zeros(len(columns)) if error is None else error),
        columns,
        None if error is None or checks is None else [Check(**check) for check in checks],
    )
