"""Data in batches: what a posterior inherits from the earlier one that served as its prior."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from kaspe.analyses.priors.fingerprints import Fingerprints
from kaspe.analyses.priors.propagation import Fitted
from kaspe.arrays import Array
from kaspe.density.distribution import Distribution
from kaspe.diagnostics.priors import check_inherited
from kaspe.diagnostics.verdict import Check
from kaspe.model.priors import as_prior, with_arguments


@dataclass(frozen=True)
class Earlier:
    """A posterior that is the prior, or one of its entries."""

    fitted: Fitted
    names: list[str]  # of its parameters, as that prior calls them
    check: Check  # its verdict, as it carries over
    fingerprints: Fingerprints | None  # of all the data that it rests on


def earlier_posteriors(given: Any) -> list[Earlier]:
    """Those in a prior, as the user wrote it."""
    if isinstance(given, Distribution):
        return [_earlier(given, given.names)]
    entries = with_arguments(given).items() if isinstance(given, Mapping) else ()
    return [
        _earlier(entry, as_prior({key: entry}).names)
        for key, entry in entries
        if isinstance(entry, Distribution)
    ]


def _earlier(posterior: Distribution, names: list[str]) -> Earlier:
    error, checks = getattr(posterior, "error", None), getattr(posterior, "checks", None)
    known = None if error is None or checks is None else [Check(**check) for check in checks]
    return Earlier(
        Fitted(posterior, np.zeros(len(names)) if error is None else error),
        names,
        check_inherited("earlier_fit", "The posterior that served as the prior", known),
        getattr(posterior, "_fingerprints", None),
    )


def inherited_error(
    earlier: list[Earlier], theta: Array, names: list[str], rng: np.random.Generator
) -> Array:
    """(d,): what their errors do to the posterior with these draws."""
    squares = np.zeros(len(names))
    for each in earlier:
        own = theta[:, [names.index(name) for name in each.names]]
        squares += each.fitted.propagated_error(own, theta, rng) ** 2
        squares += each.fitted.is_far(own).mean() ** 2
    return np.sqrt(squares)


def earlier_data(earlier: list[Earlier]) -> Fingerprints:
    """All that they rest on. Two entries may share data, as two marginals of one fit do."""
    return Fingerprints.joined(each.fingerprints for each in earlier)
