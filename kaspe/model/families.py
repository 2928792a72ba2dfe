"""A scipy family whose arguments are (n, 1) arrays or numbers, with a row for each draw of them.

Where a family has no quantile function of its own, scipy finds one root for each value, which takes
milliseconds. Such a family is used through its density and its sampler instead.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats

from kaspe.arrays import Array

GRID = np.sinh(np.arange(-240, 241) / 20)  # in units of the family's scale, about its loc


def is_circular(family: Any) -> bool:
    return family.name == "vonmises"


def quantiles(family: Any, arguments: Mapping[str, Any], levels: Array) -> Array:
    """At (n, k) levels. Those that come from the density are good to about a step of `GRID`."""
    if not _finds_roots(family):
        return family.ppf(levels, **arguments)
    shapes, loc, scale = _split(arguments)
    is_discrete = isinstance(family, stats.rv_discrete)
    edges = np.unique(GRID.round()) - 0.5 if is_discrete else GRID
    edges = edges[np.abs(edges) < np.pi] if is_circular(family) else edges
    z = (edges[1:] + edges[:-1]) / 2
    heights = family.pmf(z.round(), **shapes) if is_discrete else family.pdf(z, **shapes)
    masses = np.broadcast_to(heights * np.diff(edges), (len(levels), len(z)))
    below = np.pad(masses.cumsum(1), ((0, 0), (1, 0)))
    found = [np.interp(p * own[-1], own, edges) for p, own in zip(levels, below, strict=True)]
    return loc + scale * np.array(found)


def draws(
    family: Any, arguments: Mapping[str, Any], levels: Array, rng: np.random.Generator
) -> Array:
    """One for each of the (n, 1) uniform `levels`."""
    if not _finds_roots(family):
        return family.ppf(levels, **arguments)
    shapes, loc, scale = _split(arguments)  # scipy wraps angles at ±π, whatever their scale
    return loc + scale * family.rvs(**shapes, size=levels.shape, random_state=rng)


def tail_probabilities(family: Any, arguments: Mapping[str, Any], x: Array) -> tuple[Array, Array]:
    """Of a value at most x, and at least x. An angle's tails meet opposite its centre."""
    if is_circular(family):
        _, loc, scale = _split(arguments)
        x = loc + scale * (((x - loc) / scale + np.pi) % (2 * np.pi) - np.pi)
    step = isinstance(family, stats.rv_discrete)
    return family.cdf(x, **arguments), family.sf(x - step, **arguments)


def _finds_roots(family: Any) -> bool:
    return type(family)._ppf in (stats.rv_continuous._ppf, stats.rv_discrete._ppf)


def _split(arguments: Mapping[str, Any]) -> tuple[dict[str, Any], Any, Any]:
    """The shapes, loc and scale."""
    shapes = {name: x for name, x in arguments.items() if name not in ("loc", "scale")}
    return shapes, arguments.get("loc", 0), arguments.get("scale", 1)
