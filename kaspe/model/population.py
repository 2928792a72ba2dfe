"""A hierarchical prior. Each subject's varying parameters b follow a family p(b | φ).

The population's parameters φ are the families' arguments, and the parameters that all subjects
share. A subject's simulator is given θ, which holds its own b and the shared ones.
"""

import copy
import itertools
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from scipy import stats

from kaspe.arrays import Array
from kaspe.density.blend import Density
from kaspe.density.distribution import Distribution
from kaspe.density.projection import project
from kaspe.errors import KaspeError
from kaspe.model import families
from kaspe.model.entries import Entry, entry_of
from kaspe.model.priors import (
    Prior,
    Varying,
    as_prior,
    support_of,
    unbounded_sample,
    with_arguments,
)
from kaspe.scaling import centre_and_scale

DRAWS = 20_000
UNBOUNDED = 1e12  # stands for the end of a prior that has none
FURTHEST = 10  # robust deviations, beyond which a vague prior's subjects are not simulated
EXAMPLE = "kaspe.varying(stats.norm, loc=stats.norm(0, 1), scale=stats.halfnorm())"


def varying(family: Any, **arguments: Any) -> Varying:
    """An entry of a prior that differs between the subjects of a population.

    Args:
        family: of the subjects' values: a scipy distribution without its arguments.
        arguments: of that family, by name. Each is a prior, or a number. As in scipy, a scale that
            is left out is 1. The result lists it among the constants.

    Example:
        >>> mean = kaspe.varying(stats.norm, loc=stats.norm(0, 2), scale=stats.halfnorm())
    """
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise KaspeError(
            f"kaspe.varying takes a family, but got a {type(family).__name__}. Give stats.norm or "
            f"stats.lognorm without brackets, and then its arguments by name: {EXAMPLE}."
        )
    shapes = (family.shapes or "").replace(",", " ").split()
    known = [*shapes, "loc", *["scale"] * isinstance(family, stats.rv_continuous)]
    for name in (name for name in arguments if name not in known):
        raise KaspeError(
            f"kaspe.varying: stats.{family.name} has no argument {name!r}. It has "
            f"{', '.join(known)}."
        )
    for name in (name for name in shapes if name not in arguments):
        raise KaspeError(
            f"kaspe.varying: stats.{family.name} needs its argument {name!r}. Give it a prior or a "
            "number."
        )
    _require_valid(family, arguments)
    if "scale" in known:  # so that a forgotten one is seen
        arguments.setdefault("scale", 1)
    if families.is_circular(family) and not isinstance(arguments["scale"], Real):
        raise KaspeError(
            f"kaspe.varying: the scale of stats.{family.name} sets the length of its circle, so it "
            "must be a number. For the spread between subjects, give kappa a prior."
        )
    return Varying(family, arguments)


def _require_valid(family: Any, arguments: Mapping[str, Any]) -> None:
    """Each argument is tried at both ends of its prior, with the others at typical values."""
    values = {name: _range(name, given) for name, given in arguments.items()}
    typical = {name: middle for name, (_, middle, _) in values.items()}
    faults = [
        (name, value)
        for name, own in values.items()
        for value in own
        if name != "loc" and np.isnan(family.support(**typical | {name: value})[0])
    ]
    if faults:
        name, value = min(faults, key=lambda fault: fault[1])
        raise KaspeError(
            f"kaspe.varying: stats.{family.name} is not defined where {name} is "
            f"{'negative' if value < 0 else f'{value:.3g}'}, but what you gave allows that. Give "
            "it a prior within its range: for a scale, stats.halfnorm() or stats.lognorm(s=1)."
        )


def _range(name: str, given: Any) -> Array:
    """An argument's lowest value, a typical one and its highest."""
    if isinstance(given, Real):
        return np.full(3, float(given))
    try:
        prior = as_prior({name: given})
    except KaspeError as error:
        raise KaspeError(f"kaspe.varying: {error}") from None
    if len(prior.names) > 1:
        raise KaspeError(
            f"kaspe.varying: the prior of {name} has {len(prior.names)} columns. Give it one, and "
            "write an entry for each varying parameter."
        )
    [column] = support_of(prior).columns
    typical = np.sort(prior.sample(99, np.random.default_rng(0))[:, 0])[49]
    values = np.clip([column.low, typical, column.high], -UNBOUNDED, UNBOUNDED)
    return values if column.discrete else values + 1e-12 * (typical - values)


def _entry(given: Varying) -> Entry:
    """Its column holds every value that the family can give, under any of its arguments."""
    values = {name: _range(name, x) for name, x in given.arguments.items()}
    entry = entry_of(given.family(**{name: middle for name, (_, middle, _) in values.items()}))
    if families.is_circular(given.family):  # whose circle is the same wherever its centre is
        return entry
    corners = np.array(list(itertools.product(*values.values()))).T
    low, high = given.family.support(**dict(zip(values, corners, strict=True)))
    ends = np.round([np.nanmin(low), np.nanmax(high)], 9)
    low, high = np.where(np.abs(ends) > UNBOUNDED / 2, [-np.inf, np.inf], ends).tolist()
    return replace(entry, columns=[replace(entry.columns[0], low=low, high=high)])


def has_varying(prior: Any) -> bool:
    return isinstance(prior, Mapping) and any(isinstance(x, Varying) for x in prior.values())


class Population:
    """Arrays hold n draws, S subjects and v varying parameters. φ and b are unbounded."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        self.families = {str(name): x for name, x in given.items() if isinstance(x, Varying)}
        entries = with_arguments(given)
        if all(isinstance(entry, Real) for entry in entries.values()):
            raise KaspeError(
                "The population has nothing unknown. Give a prior to an argument of kaspe.varying, "
                "or fit the subjects with kaspe.infer_each."
            )
        self.entries, self.prior = entries, as_prior(entries)
        # Only its columns count: the subjects' prior has no closed form until one is fitted.
        self._subject = as_prior({**given, **{k: _entry(x) for k, x in self.families.items()}})

        support, names = support_of(self._subject), self._subject.names
        coordinates = [names[j] for j in support.free]
        own_coordinates = [self.prior.names[j] for j in support_of(self.prior).free]
        self.varying = [coordinates.index(name) for name in self.families]
        # The shared parameters' places among a subject's coordinates, and among the population's.
        self.shared = [i for i in range(len(coordinates)) if i not in self.varying]
        self.shared_in_population = [own_coordinates.index(coordinates[i]) for i in self.shared]
        self.support = support.select([names.index(name) for name in self.families])

    def _arguments(self, name: str, theta: Array) -> dict[str, Any]:
        """Of a family, as (n, 1) arrays or numbers."""
        return {
            key: x if isinstance(x, Real) else theta[:, [self.prior.names.index(f"{name}.{key}")]]
            for key, x in self.families[name].arguments.items()
        }

    def _each(self, phi: Array) -> list[tuple[Any, dict[str, Any]]]:
        theta = support_of(self.prior).to_bounded(phi)
        return [(x.family, self._arguments(name, theta)) for name, x in self.families.items()]

    @property
    def fixed_arguments(self) -> dict[str, float]:
        return {
            f"{name}.{key}": float(x)
            for name, family in self.families.items()
            for key, x in family.arguments.items()
            if isinstance(x, Real)
        }

    @cached_property
    def structure(self) -> str:
        """What a subject's simulations depend on: the columns, their ranges and the constants."""
        return repr([self._subject._layout, support_of(self._subject).columns])

    def log_density(self, phi: Array, b: Array) -> Array:
        """(n, S): log p(b | φ)."""
        values = self.support.to_bounded(b)
        total = self.support.log_slopes(b, values).sum(-1)
        for j, (family, arguments) in enumerate(self._each(phi)):
            log_prob = family.logpmf if self.support.columns[j].discrete else family.logpdf
            total = total + log_prob(values[..., j], **arguments)
        return np.where(total < np.inf, total, -np.inf)

    def quantiles(self, phi: Array, levels: Array) -> Array:
        """(n, levels, v): of b given φ. They may be rough."""
        levels = np.broadcast_to(levels, (len(phi), len(levels)))
        values = [families.quantiles(f, given, levels) for f, given in self._each(phi)]
        return self.support.to_unbounded(np.stack(values, -1))

    def tail_probabilities(self, phi: Array, b: Array) -> Array:
        """(2, n, S, v): of a new subject's values being at most b, and at least b."""
        values, tails = self.support.to_bounded(b), []
        for j, (family, arguments) in enumerate(self._each(phi)):
            tails.append(families.tail_probabilities(family, arguments, values[..., j]))
        return np.moveaxis(np.array(tails), 0, -1)

    def new_subjects(self, phi: Array, rng: np.random.Generator) -> Array:
        """(n, d): the u of one for each draw."""
        levels = rng.random((len(phi), len(self.families)))
        values = [
            families.draws(family, arguments, levels[:, [j]], rng)
            for j, (family, arguments) in enumerate(self._each(phi))
        ]
        return self.subjects(phi, self.support.to_unbounded(np.stack(values, -1), rng))[:, 0]

    def subjects(self, phi: Array, b: Array) -> Array:
        """(n, S, d): each one's u."""
        u = np.empty((*b.shape[:2], len(self.varying) + len(self.shared)))
        u[..., self.varying], u[..., self.shared] = b, phi[:, None, self.shared_in_population]
        return u

    def marginal(self, rng: np.random.Generator) -> Density:
        """The prior of one subject's u, in closed form. The first simulations are drawn from it."""
        with np.errstate(all="ignore"):
            u = self.new_subjects(unbounded_sample(self.prior, DRAWS, rng), rng)
        centre, scale = centre_and_scale(u := u[np.isfinite(u).all(1)])
        return project(u[(np.abs(u - centre) < FURTHEST * scale).all(1)], rng)

    def subject_prior(self, marginal: Density) -> Prior:
        prior = copy.copy(self._subject)
        fitted = Distribution(prior.names, support_of(prior), marginal)
        prior._sample, prior._log_prob = fitted.sample, fitted.log_prob
        return prior
