"""Priors: a dict of independent entries, or any distribution on a box."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from kaspe.arrays import Array, ArrayFunction
from kaspe.density.distribution import Distribution
from kaspe.density.support import Support
from kaspe.errors import KaspeError, user_traceback
from kaspe.global_settings import users_settings
from kaspe.model.entries import Entry, entry_of, joined
from kaspe.seeds import draw_seed, global_generators

MAX_PARAMETERS = 50
VAGUE = (
    "a prior this vague spans more orders of magnitude than a floating-point number holds. Give "
    "one that covers only the plausible values, such as stats.loguniform(1e-3, 1e3) or "
    "stats.lognorm(s=2) for a rate or a scale, or stats.beta(0.5, 0.5) for a probability."
)


@dataclass(frozen=True)
class Varying:
    """See `population.py`."""

    family: Any
    arguments: dict[str, Any]


def with_arguments(prior: Mapping[str, Any]) -> dict[str, Any]:
    """Its entries, with the unknown arguments of a varying one in its place."""
    entries: dict[str, Any] = {}
    for name, entry in prior.items():
        own = entry.arguments.items() if isinstance(entry, Varying) else ()
        entries |= {f"{name}.{key}": x for key, x in own if not isinstance(x, Real)}
        entries |= {} if isinstance(entry, Varying) else {name: entry}
    return entries


class Prior:
    """A prior whose parameters may depend on each other.

    Args:
        names: of the d parameters.
        sample: `sample(n, rng)` returns (n, d) draws.
        log_prob: `log_prob(theta)` returns their (n,) log densities.
        bounds: one (low, high) for each name. None or an infinity leaves a side open.

    Example:
        >>> law = stats.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]])
        >>> pair = kaspe.Prior(["a", "b"], lambda n, rng: law.rvs(n, rng), law.logpdf)
    """

    def __init__(
        self,
        names: Sequence[str],
        sample: Callable[[int, np.random.Generator], Array],
        log_prob: ArrayFunction,
        bounds: Sequence[tuple[float | None, float | None]] | None = None,
    ) -> None:
        self.names = [str(name) if isinstance(name, str) else name for name in names]  # not numpy's
        self._sample, self._log_prob = sample, log_prob
        d = len(self.names)
        if not 1 <= d <= MAX_PARAMETERS:
            raise KaspeError(f"The prior has {d} parameters. Give it 1 to {MAX_PARAMETERS}.")
        if not all(isinstance(name, str) and name for name in names) or len(set(names)) < d:
            raise KaspeError(f"The prior's names are {self.names}. Use a different text for each.")
        sides = np.array([(None, None)] * d if bounds is None else bounds, dtype=float)
        if sides.shape != (d, 2):
            raise KaspeError(
                f"The prior's bounds must be {d} pairs (low, high), one for each name."
            )
        low, high = np.where(np.isnan(sides), [-np.inf, np.inf], sides).T
        if np.any(low >= high):
            raise KaspeError(f"The prior's bounds are {bounds}. Put each low below its high.")
        self._support = Support.box(low, high)
        # The simulator's columns: the value of a constant, and None for a parameter.
        self._layout: dict[str, float | None] = dict.fromkeys(self.names)

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        with global_generators(draw_seed(copy.deepcopy(rng))), _as_users_code():
            try:
                theta, d = np.array(self._sample(n, rng), dtype=float), len(self.names)
            except Exception as error:
                raise KaspeError(f"The prior's sample failed.\n{user_traceback(error)}") from None
        if theta.shape == (n,) and d == 1:
            theta = theta[:, None]
        if theta.shape != (n, d):
            raise KaspeError(
                f"The prior's sample({n}, rng) has shape {theta.shape}. Return {(n, d)}."
            )
        if len(infinite := np.flatnonzero(np.isinf(theta).any(0))):
            raise KaspeError(f"The prior of {self.names[infinite[0]]!r} draws infinity: {VAGUE}")
        outside = ~self._support.contains(theta)
        if outside.any():
            raise KaspeError(
                f"The prior drew {theta[outside][0].tolist()}, which is not a finite point inside "
                "its bounds. Mend the bounds or the sampler."
            )
        return theta

    def log_prob(self, theta: Array) -> Array:
        theta = np.atleast_2d(np.asarray(theta, dtype=float))
        inside = self._support.contains(theta)
        result = np.full(len(theta), -np.inf)
        if inside.any():
            with _as_users_code():
                values = self._where_defined(theta[inside])
            if values.size != inside.sum():
                raise KaspeError(
                    f"The prior's log_prob returned shape {values.shape} for {inside.sum()} draws. "
                    "Return one number for each row."
                )
            result[inside] = np.where(np.isnan(values), -np.inf, values).ravel()
        return result

    def _where_defined(self, theta: Array) -> Array:
        """scipy's Dirichlet and torch's distributions raise outside their support."""
        try:
            return np.asarray(self._log_prob(theta), dtype=float)
        except Exception:
            self._require_sound()
        return np.array([self._or_impossible(row) for row in theta])

    def _or_impossible(self, row: Array) -> float:
        try:
            return float(np.ravel(self._log_prob(np.array([row, row])))[0])
        except Exception:
            return -np.inf

    def _require_sound(self) -> None:
        """An error at the prior's own draws is a fault, and no sign of an impossible point."""
        own = self.sample(5, np.random.default_rng(0))
        try:
            self._log_prob(own)
        except Exception as error:
            raise KaspeError(
                f"The prior's log_prob failed at its own draws.\n{user_traceback(error)}"
            ) from None


@contextmanager
def _as_users_code() -> Iterator[None]:
    """kaspe asks for the density far out in the tails, where it is right for it to underflow."""
    with users_settings(), np.errstate(all="ignore"):
        yield


def with_support(prior: Prior, support: Support) -> Prior:
    """The same prior within tighter bounds, which only rounding can take a draw beyond."""
    if support == prior._support:
        return prior
    result, bounds = copy.copy(prior), np.array([(c.low, c.high) for c in support.columns]).T
    result._support, result._sample = support, lambda n, rng: prior.sample(n, rng).clip(*bounds)
    return result


def support_of(prior: Prior) -> Support:
    return prior._support


def all_names(prior: Prior) -> list[str]:
    """Of the columns that the user's functions are given, which include the constants."""
    return list(prior._layout)


def constants_of(prior: Prior) -> dict[str, float]:
    return {name: value for name, value in prior._layout.items() if value is not None}


def with_constants(prior: Prior, theta: Array) -> Array:
    for j, value in enumerate(prior._layout.values()):
        theta = theta if value is None else np.insert(theta, j, value, axis=-1)
    return theta


def without_constants(prior: Prior, theta: Array) -> Array:
    """From draws that the user made, with or without the constants' columns."""
    if theta.shape[-1] != len(prior._layout):
        return theta
    return theta[..., [value is None for value in prior._layout.values()]]


def unbounded_sample(prior: Prior, n: int, rng: np.random.Generator) -> Array:
    return support_of(prior).to_unbounded(prior.sample(n, rng), rng)


def unbounded_log_prob(prior: Prior, u: Array) -> Array:
    """The prior's density after the change of variables to u."""
    with np.errstate(all="ignore"):
        theta = support_of(prior).to_bounded(u)
        return prior.log_prob(theta) + support_of(prior).log_slopes(u, theta).sum(-1)


def as_prior(prior: Any) -> Prior:
    if isinstance(prior, Prior):
        return prior
    if isinstance(prior, Distribution):  # a posterior, which brings its own prior's constants
        result = Prior(prior.names, prior.sample, prior.log_prob)
        result._support, result._layout = prior._support, prior._layout
        return result
    if hasattr(prior, "event_shape"):  # one torch distribution, as sbi takes
        prior = {"theta": prior}
    if not isinstance(prior, Mapping):
        raise KaspeError(
            f"The prior is a {type(prior).__name__}. Use a dict of scipy distributions, such as "
            '{"rate": stats.lognorm(s=1)}, or a kaspe.Prior.'
        )
    entries, layout = list[Entry](), list[tuple[str, float | None]]()
    for key, given in prior.items():
        name = str(key) if isinstance(key, str) else key
        if (values := _constant(given)) is None:
            entries.append(_entry(name, given))
            values = [None] * len(entries[-1].columns)
        parts = given.names if isinstance(given, Prior | Distribution) else range(len(values))
        names = [f"{name}[{part}]" for part in parts] if len(values) > 1 else [name]
        layout += zip(names, values, strict=True)
    if layout and not entries:
        raise KaspeError("The prior has only constants. Give a distribution to what is unknown.")
    if len(dict(layout)) < len(layout):
        raise KaspeError(f"The prior has the columns {[n for n, _ in layout]}. Rename any twins.")
    whole = joined(entries)
    result = Prior([name for name, value in layout if value is None], whole.sample, whole.log_prob)
    result._support, result._layout = Support(whole.columns), dict(layout)
    return result


def _constant(given: Any) -> Sequence[float | None] | None:
    """A list or a tuple of numbers is none: it may be meant as bounds, or as choices."""
    if isinstance(given, Real | np.bool_ | np.ndarray) or hasattr(given, "detach"):
        values = np.asarray(given).ravel()
        if values.size and values.dtype.kind in "biuf" and np.isfinite(values).all():
            return values.astype(float).tolist()
    return None


def _entry(name: str, given: Any) -> Entry:
    if isinstance(given, Varying):
        raise KaspeError(
            f"The prior of {name!r} varies between subjects, so it needs a population. Call "
            "kaspe.infer_population with a dict of subjects, or name their column in the config, "
            "as in observed: {file: ..., by: subject}. Parameter recovery and comparisons take no "
            "populations: give them the prior of one subject."
        )
    if isinstance(given, Entry):
        return given
    if isinstance(given, Prior | Distribution):
        return Entry(list(given._support.columns), given.sample, given.log_prob)
    try:
        with _as_users_code():
            return entry_of(given)
    except KaspeError as error:
        raise KaspeError(f"The prior of {name!r} {error}") from None
