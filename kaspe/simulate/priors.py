"""Priors: independent scipy distributions, or any distribution on a box."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from kaspe.arrays import Array, ArrayFunction
from kaspe.density.transforms import Support
from kaspe.errors import KaspeError, user_traceback
from kaspe.seeds import draw_seed, global_generators

MAX_PARAMETERS = 50


class Prior:
    """A prior whose parameters may depend on each other.

    `sample(n, rng)` returns (n, d) draws and `log_prob(theta)` their (n,) log densities.
    `bounds` holds one (low, high) for each name; None or an infinity leaves a side open.
    """

    def __init__(
        self,
        names: Sequence[str],
        sample: Callable[[int, np.random.Generator], Array],
        log_prob: ArrayFunction,
        bounds: Sequence[tuple[float | None, float | None]] | None = None,
    ) -> None:
        self.names = list(names)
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
        self._support = Support(*np.where(np.isnan(sides), [-np.inf, np.inf], sides).T)
        if np.any(self._support.low >= self._support.high):
            raise KaspeError(f"The prior's bounds are {bounds}. Put each low below its high.")

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        with global_generators(draw_seed(copy.deepcopy(rng))):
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


def support_of(prior: Prior) -> Support:
    return prior._support


def unbounded_log_prob(prior: Prior, u: Array) -> Array:
    """The prior's density after the change of variables to u."""
    support = support_of(prior)
    with np.errstate(all="ignore"):
        return prior.log_prob(support.to_bounded(u)) + support.log_jacobian(u)


def as_prior(prior: Prior | Mapping[str, Any]) -> Prior:
    if isinstance(prior, Prior):
        return prior
    if not isinstance(prior, Mapping):
        raise KaspeError(
            f"The prior is a {type(prior).__name__}. Use a dict of scipy distributions, such as "
            '{"rate": stats.lognorm(s=1)}, or a kaspe.Prior.'
        )
    bounds = [_bounds(name, part) for name, part in prior.items()]
    parts = list(prior.values())

    def sample(n: int, rng: np.random.Generator) -> Array:
        return np.column_stack(
            [
                p.rvs(size=n, random_state=rng) if hasattr(p, "rvs") else p.sample(n, rng=rng)
                for p in parts
            ]
        )

    def log_prob(theta: Array) -> Array:
        return np.sum([part.logpdf(x) for part, x in zip(parts, theta.T, strict=True)], axis=0)

    return Prior(list(prior), sample, log_prob, bounds)


def _bounds(name: str, part: Any) -> tuple[float, float]:
    # scipy's newer distributions have both a pmf and a pdf; a continuous one has no atoms.
    if hasattr(part, "pmf") and (not hasattr(part, "pdf") or np.any(part.pmf(part.median()) > 0)):
        raise KaspeError(
            f"The prior of {name!r} is discrete, and kaspe fits continuous parameters only. "
            "Give it a continuous prior and round it inside the simulator."
        )
    try:
        low, high = map(float, part.support())
    except (AttributeError, TypeError):
        low = high = np.nan
    if not low < high:
        raise KaspeError(
            f"The prior of {name!r} is not one continuous scipy distribution with valid arguments. "
            "Write, for example, stats.norm(0, 1); for a joint distribution, use kaspe.Prior."
        )
    return low, high
