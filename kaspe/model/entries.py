"""One entry of a prior that is written as a dict: its columns, its draws and its density."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.special import gammaln, xlogy

from kaspe.arrays import Array, ArrayFunction
from kaspe.density.columns import Circle, Interval, LastShare, Lattice, Share
from kaspe.errors import KaspeError
from kaspe.seeds import global_generators

MOST_LISTED = 10_000  # values of a discrete distribution that are searched for gaps
RAREST_ORDER = 1e-3
FROM_DRAWS = "To make a prior of draws, write stats.rv_histogram(np.histogram(draws, 'auto'))."
NEAREST = {
    "wishart": "Give the standard deviations and each correlation an entry, and build the matrix",
    "lkj": "Give each correlation an entry, such as stats.uniform(-1, 2), and build the matrix",
    "multinomial": "Give the shares as stats.dirichlet, and draw the counts",
    "onehot": "Give the category's number as stats.randint or Categorical, and expand it",
    "direction": "Give its angles as kaspe.circular and stats.uniform, and build the vector",
    "fisher": "Give its angles as kaspe.circular and stats.uniform, and build the vector",
}


@dataclass(frozen=True)
class Entry:
    columns: list[Interval]
    sample: Callable[[int, np.random.Generator], Array]  # (n, columns)
    log_prob: ArrayFunction  # of (n, columns) inside the support


@dataclass(frozen=True)
class Ordered:
    distributions: Any
    count: int | None


@dataclass(frozen=True)
class Circular:
    distribution: Any


def ordered(distribution: Any, count: int | None = None) -> Ordered:
    """An entry of a prior whose values ascend, as the means of a mixture's components may.

    Args:
        distribution: of each value before sorting. Given a list of distributions, the entry is one
            draw from each, on condition that they ascend.
        count: the number of values, unless `distribution` is a list.

    Example:
        >>> means = {"mean": kaspe.ordered(stats.norm(0, 5), 2)}
    """
    return Ordered(distribution, count)


def circular(distribution: Any) -> Circular:
    """An entry of a prior whose two bounds are the same point, as with an angle or an hour.

    Args:
        distribution: a continuous one with two finite bounds.

    Example:
        >>> peak = {"hour": kaspe.circular(stats.uniform(0, 24))}
    """
    return Circular(distribution)


def entry_of(given: Any) -> Entry:
    """Its errors go on from "The prior of 'name'"."""
    if isinstance(given, Ordered):
        return _ordered(given)
    if isinstance(given, Circular):
        return _circular(entry_of(given.distribution))
    if isinstance(given, list | tuple) and given and not all(map(np.isscalar, given)):
        return joined([entry_of(part) for part in given])
    if any(kind.__module__.startswith("torch.distributions") for kind in type(given).__mro__):
        return _from_torch(given)
    kind = type(given).__name__.lower()
    if kind == "dirichlet_frozen":
        return _dirichlet(np.asarray(given.alpha, float))
    if kind in ("multivariate_normal_frozen", "multivariate_t_frozen"):
        return Entry(
            [Interval(-np.inf, np.inf)] * given.dim,
            lambda n, rng: given.rvs(size=n, random_state=rng).reshape(n, -1),
            lambda x: np.reshape(given.logpdf(x), len(x)),
        )
    return _univariate(given)


def joined(entries: Sequence[Entry]) -> Entry:
    """Side by side, and independent."""
    starts = np.cumsum([0, *(len(entry.columns) for entry in entries)]).tolist()
    columns = [
        replace(column, after=tuple(start + j for j in column.after))
        for entry, start in zip(entries, starts, strict=False)
        for column in entry.columns
    ]

    def log_prob(x: Array) -> Array:
        parts = zip(entries, np.split(x, starts[1:-1], axis=1), strict=True)
        return np.sum([entry.log_prob(part) for entry, part in parts], axis=0)

    return Entry(
        columns, lambda n, rng: np.hstack([entry.sample(n, rng) for entry in entries]), log_prob
    )


def _refusal(given: Any) -> KaspeError:
    kind = type(given).__name__.removesuffix("_frozen")
    for word, mend in NEAREST.items():
        if word in kind.lower():
            return KaspeError(f"is a {kind}, which kaspe cannot fit. {mend} in the simulator.")
    return KaspeError(
        f"is {given!r:.50}, and not a distribution with valid arguments. Write, for example, "
        "stats.norm(0, 1), stats.uniform(low, width), stats.randint(0, 3) to number some "
        "categories, or one number for a constant. For a joint distribution, use kaspe.Prior. "
        f"{FROM_DRAWS}"
    )


def _univariate(given: Any) -> Entry:
    try:
        low, high = np.array(np.broadcast_arrays(*given.support()), float)
    except (AttributeError, TypeError, ValueError):
        raise _refusal(given) from None
    shape = np.broadcast_shapes(low.shape, _argument_shape(given))
    if shape and all(shape) and np.all(low <= high):
        return joined([_univariate(one) for one in _elements(given, shape)])
    if low.ndim or not low <= high:
        raise _refusal(given)
    if getattr(getattr(given, "dist", None), "name", "") == "vonmises":
        return _von_mises(given)
    discrete = _is_discrete(given)
    log_prob = given.logpmf if discrete else given.logpdf

    def sample(n: int, rng: np.random.Generator) -> Array:
        x = (
            given.rvs(size=n, random_state=rng)
            if hasattr(given, "rvs")
            else given.sample(n, rng=rng)
        )
        return x[:, None]

    if discrete and hasattr(listed := getattr(given, "dist", given), "xk"):
        return _listed(listed.xk + (low - listed.xk[0]), listed.pk)
    column = _lattice(low, high, log_prob) if discrete else Interval(float(low), float(high))
    if discrete and not column.contains(np.array(given.median()), np.empty(0)):
        raise KaspeError("is not on whole numbers. Drop its loc, and add that in the simulator.")
    return Entry([column], sample, lambda x: log_prob(x[:, 0]))


def _is_discrete(given: Any) -> bool:
    """scipy's newer distributions have both a pmf and a pdf. At an atom the pdf is infinite."""
    if not (hasattr(given, "pmf") and hasattr(given, "pdf")):
        return hasattr(given, "pmf")
    x = given.sample(5, rng=np.random.default_rng(0))
    return bool(np.all((x == np.round(x)) & np.isinf(given.pdf(x))))


def _argument_shape(given: Any) -> tuple[int, ...]:
    """The shape of one draw of a frozen distribution, which its support need not have."""
    if not hasattr(given, "dist"):
        return ()
    shapes, *placing = given.dist._parse_args(*given.args, **given.kwds)
    return np.broadcast_shapes(*map(np.shape, (*shapes, *placing)))


def _elements(given: Any, shape: tuple[int, ...]) -> list[Any]:
    """Of a distribution with array arguments, each as one of its own."""
    if not hasattr(given, "dist"):
        return [_element(given, index) for index in np.ndindex(shape)]

    def at(argument: Any, index: tuple[int, ...], is_vector: bool) -> Any:
        own = np.shape(argument)[-1:] if is_vector else ()
        return np.broadcast_to(argument, shape + own)[index]

    vector = given.dist.name == "poisson_binom"  # whose one distribution takes a vector p
    return [
        given.dist(
            *(at(x, index, vector and i == 0) for i, x in enumerate(given.args)),
            **{name: at(x, index, vector and name == "p") for name, x in given.kwds.items()},
        )
        for index in np.ndindex(shape)
    ]


def _element(given: Any, index: tuple[int, ...]) -> Any:
    """scipy's newer distributions cannot be taken apart, so this asks the whole."""
    axes = (None,) * len(index)

    def of_points(method: Callable[[Array], Any]) -> ArrayFunction:
        return lambda x: method(np.asarray(x)[..., *axes])[..., *index]

    return SimpleNamespace(
        support=lambda: [bound[index] for bound in given.support()],
        median=lambda: given.median()[index],
        sample=lambda n, rng: given.sample(n, rng=rng)[:, *index],
        **{
            name: of_points(getattr(given, name))
            for name in ("pdf", "pmf", "logpdf", "logpmf")
            if hasattr(given, name)
        },
    )


def _lattice(low: float, high: float, log_prob: ArrayFunction) -> Lattice:
    """Without the values that have no mass."""
    if high - low >= MOST_LISTED:
        return Lattice(float(low), float(high))
    values = np.arange(low, high + 1)
    return _lattice_of(values[log_prob(values) > -np.inf])


def _lattice_of(values: Array) -> Lattice:
    if len(values) < 2:
        raise KaspeError("has only one value. Give that number itself, as a constant.")
    whole = np.array_equal(values, round(values[0]) + np.arange(len(values)))
    listed = () if whole else tuple(map(float, values))
    return Lattice(float(values[0]), float(values[-1]), values=listed)


def _listed(values: Array, chances: Array) -> Entry:
    """scipy would round the draws of rv_discrete(values=...) to whole numbers."""
    values, chances = values[chances > 0], chances[chances > 0] / chances.sum()
    return Entry(
        [_lattice_of(values)],
        lambda n, rng: rng.choice(values, (n, 1), p=chances),
        lambda x: np.log(chances)[np.searchsorted(values, x[:, 0])],
    )


def _von_mises(given: Any) -> Entry:
    """scipy wraps its draws at ±π, which is right only at a scale of 1."""
    [kappa], centre, scale = given.dist._parse_args(*given.args, **given.kwds)
    low, period = (-math.pi if scale == 1 else centre - math.pi * scale), 2 * math.pi * scale

    def sample(n: int, rng: np.random.Generator) -> Array:
        if scale == 1:
            return given.rvs(size=n, random_state=rng)[:, None]
        return centre + scale * rng.vonmises(0, kappa, (n, 1))

    return Entry([Circle(low, low + period)], sample, lambda x: given.logpdf(x[:, 0]))


def _circular(entry: Entry) -> Entry:
    if any(c.discrete or c.after or math.isinf(c.high - c.low) for c in entry.columns):
        raise KaspeError(
            "cannot be circular. kaspe.circular takes a continuous distribution whose two bounds "
            "meet, such as stats.uniform(0, 24). For a bell round the circle use stats.vonmises, "
            "and for a few places on it stats.randint."
        )
    return replace(entry, columns=[Circle(c.low, c.high) for c in entry.columns])


def _simplex(size: int) -> list[Interval]:
    if size < 2:
        raise KaspeError("has one share, which is always 1. Give that number, as a constant.")
    return [(LastShare if j == size - 1 else Share)(0, 1, tuple(range(j))) for j in range(size)]


def _dirichlet(alpha: Array) -> Entry:
    constant = gammaln(alpha.sum()) - gammaln(alpha).sum()
    return Entry(
        _simplex(len(alpha)),
        lambda n, rng: np.maximum(rng.dirichlet(alpha, n), 1e-300),
        lambda x: constant + xlogy(alpha - 1, x).sum(1),
    )


def _ordered(given: Ordered) -> Entry:
    entry, count = entry_of(given.distributions), given.count
    alike = len(entry.columns) == 1
    size = count if alike else len(entry.columns)
    if not isinstance(size, int | np.integer) or size < 1 or count not in (None, size):
        raise KaspeError(
            "needs a number of draws, as in kaspe.ordered(stats.norm(0, 2), 3), or a list with "
            "one distribution for each."
        )
    whole = joined([entry] * size) if alike else entry
    kinds = {(type(c), getattr(c, "values", ())) for c in whole.columns}
    if len(kinds) > 1 or any(type(c) not in (Interval, Lattice) or c.after for c in whole.columns):
        raise KaspeError(
            "cannot be ordered. Give distributions on a line that are all continuous, or all on "
            "whole numbers; or sort the draws in the simulator."
        )
    lows = np.maximum.accumulate([c.low for c in whole.columns]).tolist()
    highs = np.minimum.accumulate([c.high for c in whole.columns][::-1])[::-1].tolist()
    columns = [
        replace(column, low=lows[j], high=highs[j], after=tuple(range(j)))
        for j, column in enumerate(whole.columns)
    ]
    return replace(_sorted(whole) if alike else _ascending(whole), columns=columns)


def _sorted(entry: Entry) -> Entry:
    def log_prob(x: Array) -> Array:
        """There are k! ways to draw k values, but ties can swap without making a new one."""
        ties = (
            np.tril(x[:, :, None] == x[:, None]).sum(2) if entry.columns[0].discrete else 1 + 0 * x
        )
        return entry.log_prob(x) + gammaln(x.shape[1] + 1) - np.log(ties).sum(1)

    return Entry(entry.columns, lambda n, rng: np.sort(entry.sample(n, rng), axis=1), log_prob)


def _ascending(entry: Entry) -> Entry:
    def kept(n: int, rng: np.random.Generator) -> Array:
        x = entry.sample(n, rng)
        return x[(np.diff(x) >= 0).all(1)]

    if (chance := len(kept(50_000, np.random.default_rng(0))) / 50_000) < RAREST_ORDER:
        raise KaspeError(
            "almost never ascends. List its distributions from the lowest, or give one for all, "
            "as in kaspe.ordered(stats.norm(0, 2), 3)."
        )

    def sample(n: int, rng: np.random.Generator) -> Array:
        found = np.empty((0, len(entry.columns)))
        while len(found) < n:
            found = np.vstack([found, kept(min(int(1.2 * n / chance) + 10, 200_000), rng)])
        return found[:n]

    return Entry(entry.columns, sample, lambda x: entry.log_prob(x) - np.log(chance))


def _from_torch(given: Any) -> Entry:
    import torch

    from kaspe.model.torch_density import constraint_of, declared_bounds, log_density

    def sample(n: int, rng: np.random.Generator) -> Any:
        with global_generators(int(rng.integers(2**63))):
            return given.sample((n,))

    example = sample(1, np.random.default_rng(0))[0]

    def log_prob(x: Array) -> Array:
        values = torch.as_tensor(x).to(example).reshape(-1, *example.shape)
        return log_density(given, values).reshape(len(x), -1).sum(1).double().numpy(force=True)

    def draws(n: int, rng: np.random.Generator) -> Array:
        return sample(n, rng).double().numpy(force=True).reshape(n, -1)

    base, rule, size = given, constraint_of(given), example.numel()
    while isinstance(base, torch.distributions.Independent):
        base = base.base_dist
    if isinstance(base, torch.distributions.Dirichlet):
        alphas = base.concentration.double().numpy(force=True).reshape(-1, example.shape[-1])
        return joined([_dirichlet(alpha) for alpha in alphas])
    if isinstance(base, torch.distributions.Categorical):
        rows = base.probs.double().numpy(force=True).reshape(size, -1)
        return joined([_listed(np.arange(len(chances)), chances) for chances in rows])
    if torch.distributions.constraints.is_dependent(rule) or rule.event_dim:
        raise _refusal(given)
    lows, highs = (side.ravel().tolist() for side in declared_bounds(given, example.shape))
    if isinstance(base, torch.distributions.VonMises):
        columns: list[Interval] = [Circle(-math.pi, math.pi)] * size
    else:
        columns = list(map(Lattice if rule.is_discrete else Interval, lows, highs))
    bounds = np.array([(column.low, column.high) for column in columns]).T
    return Entry(columns, lambda n, rng: draws(n, rng).clip(*bounds), log_prob)
