"""A linear model of each value given θ and its neighbours. A network need only learn the rest.

    zₜ ≈ g(θ)ᵀ Bₜ + f(θ)ᵀ C xₜ + noise of scale exp(g(θ)ᵀ Γₜ)

xₜ are the value's neighbours and conditions. f(θ) are the parameters, and g(θ) extends them by the
emulator's outputs. A column's positions share B and Γ as far as chance explains their differences.
Regressions and autoregressions have just this form, so under however vague a prior they are learned
from a few simulations, by iteratively reweighted least squares.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kaspe.arrays import Array, map_rows
from kaspe.least_squares import regression, with_ridge
from kaspe.scaling import soften

REWEIGHTINGS, FREEDOM = 4, 6  # the weights are those of a Student's t
SAMPLED_POSITIONS, MOST_REGRESSORS = 24, 300
FEWEST_FOR_SPREAD = 4  # values of short data, that can show how their noise depends on θ
NOISE_VALUES, CHUNK = 5_000_000, 200
LARGEST_SQUARE = 16.0  # of a standardised residual, as far as the noise's scale follows it
Regressors = Callable[[Array, Array], Array]  # from data sets and places to x: (n, k, places)


@dataclass(frozen=True)
class Linear:
    means: Array  # B: (features, positions)
    slopes: Array  # C: (parameters' features, columns, regressors)
    log_noises: Array  # Γ: (features, positions)

    def marginal(self, g: Array, z: Array) -> tuple[Array, Array]:
        """The residuals, and their scales, of a model without regressors."""
        log_noise = (soften(g) @ self.log_noises).clip(-30, 30)
        return z - (g @ self.means).astype(z.dtype), np.exp(log_noise, dtype=z.dtype)


@dataclass(frozen=True)
class LeastSquares:
    """The data z are (n, values), with NaN for what is not to be fitted."""

    z: Array
    number: Array  # the column of each position
    is_alike: Array  # whether each column has one B and one Γ
    least: Array  # each position's least variance, which a count has from its rounding
    numbers: int  # that one column's regression may hold in memory

    def fit(self, g: Array, linear: int = 0, count: int = 0, x: Regressors | None = None) -> Linear:
        """The first `linear` of the features g multiply each of the `count` regressors."""
        means, log_noises = np.zeros((2, g.shape[1], len(self.number)))
        slopes = np.zeros((linear, len(self.is_alike), count))
        is_present = np.asarray(~np.isnan(self.z).all(0))
        for j, is_alike in enumerate(self.is_alike):
            cells = np.flatnonzero(is_present & (np.resize(self.number, len(is_present)) == j))
            if len(cells):
                fit = self._alike if is_alike else self._by_position
                own = self.number == j if is_alike else cells
                found = fit(g, cells, slopes[:, j], x or _no_regressors)
                means[:, own], slopes[:, j], log_noises[:, own] = found
        return Linear(means, slopes, log_noises)

    def _by_position(
        self, g: Array, cells: Array, blank: Array, x: Regressors
    ) -> tuple[Array, ...]:
        z, slopes = self.z[:, cells], blank
        if blank.size:
            some, sets = self._sampled(g, cells, blank)
            slopes = _slopes(g[sets], x(sets, some), self.z[np.ix_(sets, some)], blank)
            chunk = 1 + 200_000 // self.z.shape[1]
            everyone = np.arange(len(z))
            z = z - map_rows(lambda i: _moved(g[i], x(i, cells), slopes), everyone, chunk)
        means, log_noises = _means_and_noises(g, z, self.least[cells])
        return means, slopes, log_noises

    def _alike(self, g: Array, cells: Array, blank: Array, x: Regressors) -> tuple[Array, ...]:
        """Each value is taken for a data set of its own."""
        some, sets = self._sampled(g, cells, blank)
        z = self.z[np.ix_(sets, some)].ravel()
        is_known = ~np.isnan(z)
        if is_known.sum() < 2 * g.shape[1]:
            return np.zeros((g.shape[1], 1)), blank, np.zeros((g.shape[1], 1))
        seen = x(sets, some).mT.reshape(len(z), -1, 1)[is_known] if blank.size else None
        g, z, slopes = g[sets].repeat(len(some), axis=0)[is_known], z[is_known, None], blank
        if seen is not None:
            z = z - _moved(g, seen, slopes := _slopes(g, seen, z, blank))
        means, log_noises = _means_and_noises(g, z, self.least[cells % len(self.least)].mean())
        return means, slopes, log_noises

    def _sampled(self, g: Array, cells: Array, blank: Array) -> tuple[Array, Array]:
        """Places throughout the column, and as many data sets as there is room for."""
        room = self.numbers // (g.shape[1] + min(blank.size, MOST_REGRESSORS))
        count = min(len(cells), max(SAMPLED_POSITIONS, room // len(g)))
        some = np.random.default_rng(0).permutation(cells)[:count]
        return some, np.arange(min(len(g), max(10 * g.shape[1], room // count)))


def fit_marginal(f: Array, z: Array) -> Linear:
    """Of a few values, (n, values), whose noises have a level each and one dependence on θ."""
    means = regression(f, z, _reweighted(f, z[..., None])[0])
    n = max(2000, 1_000_000 // z.shape[1])
    sizes, soft = np.abs(z[:n] - f[:n] @ means) + 1e-30, soften(f[:n])
    spread = np.zeros((f.shape[1], 1))
    if z.shape[1] >= FEWEST_FOR_SPREAD:
        spread = regression(soft, np.log((sizes / _typical(sizes)).mean(1, keepdims=True)))
    levels = np.log(np.maximum(_typical(sizes * np.exp(-soft @ spread)), 1e-6))
    return Linear(means, np.empty((0, 0, 0)), spread + np.outer(np.arange(f.shape[1]) == 0, levels))


def _typical(sizes: Array) -> Array:
    """Each column's root mean square, with its outliers compressed."""
    scale = 2 * np.median(sizes[:1000], axis=0)
    return scale * np.sqrt(np.mean(soften(sizes / scale) ** 2, axis=0))


def _no_regressors(sets: Array, cells: Array) -> Array:
    return np.empty((len(sets), 0, len(cells)))


def _moved(g: Array, x: Array, slopes: Array) -> Array:
    """f(θ)ᵀ C x."""
    return ((g[:, None, : len(slopes)] @ slopes).astype(x.dtype) @ x)[:, 0]


def _slopes(g: Array, x: Array, z: Array, blank: Array) -> Array:
    """C. With too many products of f and x, θ's later features have none."""
    most = min(MOST_REGRESSORS, z.size // 10)
    linear = min(len(blank), max(1, most // x.shape[1]))
    table = np.empty((*z.shape, 1 + linear * x.shape[1]))
    table[..., 0] = z
    for j, part in enumerate(np.split(table[..., 1:], linear, axis=2)):
        np.multiply(g[:, j, None, None], x.mT, out=part)
    _, left = _reweighted(g, table)
    slopes = blank.copy()
    slopes[:linear] = regression(left[:, 1:], left[:, :1]).reshape(linear, -1)
    return slopes


def _reweighted(g: Array, table: Array) -> tuple[Array, Array]:
    """Regress table[..., 0], (n, places), on g at each place, and on the other columns at all.

    Gives each data set's weight, which is inverse to its noise: under a vague prior that spans
    decades. Also gives the weighted table without its regression on g, as rows.
    """
    n, places, width = table.shape
    weights = 1 / (1 + np.einsum("npk,npk->n", table, table) / table[0].size + (g**2).mean(1))
    scale, b = np.ones((places, 1)), np.empty((n, places * width))
    for _ in range(REWEIGHTINGS):
        root = np.sqrt(weights / weights.mean())[:, None]
        a, b = root * g, np.multiply(root, table.reshape(n, -1), out=b)
        coefficients = np.linalg.solve(with_ridge(a.T @ a), a.T @ b)
        for rows in (np.s_[i : i + CHUNK] for i in range(0, n, CHUNK)):  # to save memory
            b[rows] -= a[rows] @ coefficients
        b /= scale.repeat(width)
        left = b.reshape(-1, width)
        gram = left.T @ left
        slopes = np.linalg.solve(with_ridge(gram[1:, 1:]), gram[1:, 0])
        squares = (left @ np.append(1, -slopes)).reshape(n, places) ** 2
        typical = np.maximum(squares.mean(0), np.median(squares.mean(0)) / 100) + 1e-60
        scale = scale * np.sqrt(typical)[:, None]
        sizes = (squares / typical).mean(1) / root[:, 0] ** 2 + 1e-30
        usual = np.exp((soften(g) @ _robust_fit(soften(g), np.log(sizes))).clip(-60, 60))
        weights = 1 / (places * sizes + FREEDOM * usual * np.median(sizes / usual))
    return weights / weights.mean(), left


def _robust_fit(x: Array, logs: Array) -> Array:
    """The log of a square has a long lower tail, which is cut off."""
    logs = np.maximum(logs, np.quantile(logs, 0.02))
    return np.linalg.solve(with_ridge(x.T @ x), x.T @ logs)


def _shared_and_own(g: Array, z: Array, weights: Array | None = None) -> Array:
    """(features, places): the regression of the mean over the places, and of each one's rest."""
    shared = regression(g, z.mean(1, keepdims=True, dtype=float), weights)
    if z.shape[1] == 1:
        return shared
    return shared + regression(g, z - (g @ shared).astype(z.dtype), weights, together=True)


def _means_and_noises(g: Array, z: Array, least: Array) -> tuple[Array, Array]:
    """B, and then Γ by Fisher scoring."""
    some = z[:, :: 1 + z.shape[1] // SAMPLED_POSITIONS, None].astype(float)
    means = _shared_and_own(g, z, _reweighted(g, some)[0])
    n = max(20 * g.shape[1], NOISE_VALUES // z.shape[1])
    squares, g = (z[:n] - g[:n] @ means) ** 2 + least + 1e-12, soften(g[:n])
    typical = np.median(squares[:1000], axis=0)
    shared = _robust_fit(g, np.log((squares / typical).mean(1))) / 2
    log_noises = shared[:, None] + np.outer(np.arange(g.shape[1]) == 0, np.log(typical) / 2)
    log_noises[0] += (
        np.log(np.quantile(squares[:1000] / np.exp(2 * g[:1000] @ log_noises), 0.68)) / 2
    )
    for _ in range(3):
        log_noise = (g @ log_noises).clip(-30, 30)
        excess = np.minimum(squares * np.exp(-2 * log_noise), LARGEST_SQUARE) - 1
        log_noises = _shared_and_own(g, log_noise + excess / 2)
    return means, log_noises
