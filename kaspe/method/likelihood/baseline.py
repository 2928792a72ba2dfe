"""A linear model of the data given θ, so that a likelihood's network need only learn the rest.

    zₜ ≈ f(θ)ᵀ Bₜ + Σⱼ f(θ)ᵀ Cⱼ zₜ₋ⱼ + noise of scale σₜ exp(f(θ)ᵀ γ)

Regressions and autoregressions have just this form, so under however vague a prior they are
learned from a few simulations. It is fitted by iteratively reweighted least squares. Data are
(n, rows, channels), z is the data standardised, and f(θ) is `preprocessing.Features`.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kaspe.arrays import Array, map_rows
from kaspe.scaling import centre_and_scale, soften
from kaspe.transforms import Standardiser

REWEIGHTINGS = 3
SAMPLED_COLUMNS, SAMPLED_ROWS, SAMPLED_VALUES = 40, 12, 500_000
FEWEST_TO_POOL = 10
SEPARATE_OUTPUTS = 40  # beyond it, all outputs agree on which features matter


@dataclass(frozen=True)
class Baseline:
    centre: Array  # z = (values − centre) / unit: (rows, channels)
    unit: Array  # (channels,)
    slopes: Array  # B: (features, rows, channels)
    memory: Array  # C: (features, lags · channels, channels)
    noise: Array  # σ: (rows, channels), and 0 where the value never varies
    spread: Array  # γ: (features,)

    def standardise(self, values: Array) -> Array:
        z = Standardiser(self.centre, self.unit).forward(values)
        return z.clip(-1e15, 1e15).astype(np.float32)

    def residuals(self, f: Array, z: Array) -> tuple[Array, Array]:
        """In units of their noise, and the log of each data set's factor in that noise."""
        mean = (f @ self.slopes.reshape(f.shape[1], -1)).reshape(len(f), *self.noise.shape)
        if self.memory.size:
            mean = mean + lagged(z, self.lags) @ np.tensordot(f, self.memory, axes=1)
        log_scale = soften(f) @ self.spread
        scale = np.where(self.noise > 0, self.noise, np.inf) * np.exp(log_scale)[:, None, None]
        return ((z - mean) / scale).clip(-1e6, 1e6), log_scale

    @property
    def lags(self) -> int:
        return self.memory.shape[1] // len(self.unit)

    @property
    def log_jacobian(self) -> float:
        """Of the map from the values to the residuals, apart from each data set's factor."""
        return -float(np.log((self.noise * self.unit)[self.noise > 0]).sum())


def lagged(z: Array, lags: int) -> Array:
    """Each row's earlier rows, with zeros before the first: (n, rows, lags · channels)."""
    padded = np.concatenate([np.zeros_like(z[:, :lags]), z[:, :-1]], axis=1)
    return sliding_window_view(padded, lags, axis=1)[:, : z.shape[1]].reshape(*z.shape[:2], -1)


def fit_baseline(f: Array, values: Array, own_rows: bool, lags: int = 0) -> Baseline:
    """Without `own_rows`, all the rows past the first `lags` share one B and one σ."""
    rows, channels = values.shape[1:]
    some = values[: max(50, SAMPLED_VALUES // values[0].size)].astype(float)
    centre, unit = centre_and_scale(some.reshape(-1, channels)[:: 1 + some.size // 500_000])
    centre = np.tile(centre, (rows, 1))
    if own_rows and not lags:
        centre = np.median(some, axis=0)
        unit = centre_and_scale((some - centre).reshape(-1, channels))[1]
    slopes, memory = np.zeros((f.shape[1], rows, channels)), np.zeros((f.shape[1], 0, channels))
    z = Baseline(centre, unit, slopes, memory, centre, unit).standardise(values)
    own = rows if own_rows else lags
    if own < rows or lags:
        slopes[:], memory = _shared(f, z, lags)
    if own:
        left = _without_memory(f, z[:, :own], memory) if lags else z[:, :own]
        slopes[:, :own] = _by_position(f, left.reshape(len(z), -1)).reshape(-1, own, channels)
    varies = np.ptp(some, axis=0) > 0
    first = Baseline(centre, unit, slopes, memory, 1.0 * varies, np.zeros(f.shape[1]))
    f, z = f[: max(200, 1_000_000 // z[0].size)], z[: max(200, 1_000_000 // z[0].size)]
    return Baseline(centre, unit, slopes, memory, *_noise(f, first.residuals(f, z)[0], own))


def with_wider_slopes(
    baseline: Baseline, f_outside: Array, outside: Array, f_validation: Array, validation: Array
) -> Baseline:
    """With the slopes of simulations outside the region, if the validation set agrees.

    A narrow region says little about a slope. Where the line is truly straight, the prior does.
    """

    def misfit(candidate: Baseline) -> float:
        return (
            soften(candidate.residuals(f_validation, candidate.standardise(validation))[0]) ** 2
        ).mean()

    with suppress(np.linalg.LinAlgError):
        slopes = _by_position(f_outside, baseline.standardise(outside).reshape(len(outside), -1))
        slopes = slopes.reshape(baseline.slopes.shape)
        slopes[0] = baseline.slopes[0] + np.tensordot(
            f_validation.mean(0)[1:], (baseline.slopes - slopes)[1:], 1
        )
        return min([baseline, replace(baseline, slopes=slopes)], key=misfit)
    return baseline


def _shared(f: Array, z: Array, lags: int) -> tuple[Array, Array]:
    """B and C, from a few rows of each of many data sets."""
    varies = np.ptp(z[:200, lags:], axis=0).any(1)  # not so in a gap
    usable = lags + np.flatnonzero(varies | ~varies.any())
    rng, each = np.random.default_rng(0), min(len(usable), SAMPLED_ROWS)
    rows = usable[(rng.integers(z.shape[1], size=(len(z), 1)) + np.arange(each)) % len(usable)]
    picked = z[np.arange(len(z))[:, None, None], rows[..., None] + np.arange(-lags, 1)].astype(
        float
    )
    past = picked[:, :, :-1].swapaxes(2, 3).reshape(len(z), each, -1)
    past = np.concatenate([np.ones((len(z), each, 1)), past], axis=2)
    x = (f[:, None, :, None] * past[:, :, None, :]).reshape(len(z), each, -1)
    found = _robust_regression(x, picked[:, :, -1]).reshape(f.shape[1], past.shape[2], -1)
    return found[:, :1], found[:, 1:]


def _without_memory(f: Array, z: Array, memory: Array) -> Array:
    """A few data sets at a time, since their lags take many times their own room."""

    def rest(rows: Array) -> Array:
        past = lagged(z[rows], memory.shape[1] // z.shape[2])
        return z[rows] - past @ np.tensordot(f[rows], memory, axes=1)

    return map_rows(rest, np.arange(len(z)), 200)


def _by_position(f: Array, z: Array) -> Array:
    weights = _weights(f[:, None], z[:, None, :: 1 + z.shape[1] // SAMPLED_COLUMNS].astype(float))
    return regression(f, z, weights)


def _robust_regression(x: Array, z: Array) -> Array:
    weights = np.repeat(_weights(x, z), x.shape[1])
    return regression(x.reshape(-1, x.shape[2]), z.reshape(-1, z.shape[2]), weights)


def _weights(x: Array, z: Array) -> Array:
    """One for each data set, inverse to its noise: under a vague prior that spans decades."""
    weights = 1 / (1 + (z**2).mean((1, 2)) + (x**2).mean((1, 2)))
    for _ in range(REWEIGHTINGS):
        root = np.sqrt(weights)[:, None, None]
        a, b = (root * x).reshape(-1, x.shape[2]), (root * z).reshape(-1, z.shape[2])
        gram = a.T @ a
        squares = (z - np.tensordot(x, np.linalg.solve(gram + _ridge(gram), a.T @ b), axes=1)) ** 2
        sizes = (squares / (weights @ squares.mean(1) + 1e-30)).mean((1, 2))
        weights = 1 / (sizes + 4 * np.median(sizes) / z[0].size + 1e-30)
        weights /= weights.sum()
    return weights


def _ridge(gram: Array) -> Array:
    return np.diag(1e-11 * np.diag(gram) + 1e-30)


def regression(x: Array, z: Array, weights: Array) -> Array:
    """Weighted least squares that shrinks to 0 the slopes which chance explains.

    This is automatic relevance determination: each slope has a normal prior of estimated variance.
    """
    weighted, chunks = x * weights[:, None], range(0, len(x), 2000)
    gram = weighted.T @ x
    gram += _ridge(gram)
    cross = sum(weighted[i : i + 2000].T @ z[i : i + 2000] for i in chunks)
    plain = np.linalg.solve(gram, cross)
    squares = sum(
        weights[i : i + 2000] @ (z[i : i + 2000] - x[i : i + 2000] @ plain) ** 2 for i in chunks
    )
    noise = np.sqrt(squares / max(len(x) - x.shape[1], 1)) + 1e-30
    separate = z.shape[1] <= SEPARATE_OUTPUTS
    targets = (cross / noise).T[:, :, None] if separate else (cross / noise)[None]
    precisions = np.zeros(targets.shape[:2])
    for _ in range(12):
        covariances = np.linalg.inv(gram + precisions[:, :, None] * np.eye(len(gram)))
        slopes = covariances @ targets
        freedom = 1 - precisions * np.diagonal(covariances, axis1=1, axis2=2)
        strictness = 1 + 1 / np.sqrt(targets.shape[2])
        precisions = strictness * freedom.clip(1e-9) / ((slopes**2).mean(2) + 1e-300)
        precisions = np.minimum(precisions, 1e6 * np.diag(gram))
    return noise * (slopes[:, :, 0].T if separate else slopes[0])


def _noise(f: Array, residuals: Array, own: int) -> tuple[Array, Array]:
    def typical(residuals: Array) -> Array:
        scale = np.median(np.abs(residuals[:1000]), axis=0) + 1e-30
        squares = soften(residuals / scale / 2) ** 2
        noise = scale * np.sqrt(squares.mean(0)) * 2
        if own < len(noise):  # a value that never varies has no noise to share
            levels = np.ma.array(noise, mask=~varies)[own:]
            average = np.ma.median if len(residuals) < 1000 else np.ma.mean
            noise[own:] = average(levels, axis=0).filled(0)
        elif own > FEWEST_TO_POOL:
            for channel in np.flatnonzero(varies.sum(0) > FEWEST_TO_POOL):
                at = varies[:, channel], channel
                noise[at] = _pooled(noise[at], squares[:, *at])
        return noise

    varies, spread = np.asarray(residuals.any(0)), np.zeros(f.shape[1])
    if varies.sum() >= 4:
        sizes = np.abs(residuals[:, varies] / typical(residuals)[varies]).mean(1, keepdims=True)
        spread = regression(soften(f), np.log(sizes + 1e-30), np.ones(len(f)))[:, 0]
    noise = typical(residuals * np.exp(-soften(f) @ spread)[:, None, None])
    return np.where(varies, np.maximum(noise, 1e-6), 0), spread


def _pooled(noise: Array, squares: Array) -> Array:
    """The rows' noise levels, drawn together as far as chance explains their differences."""
    logs, shares = np.log(noise), squares / squares.mean(0)
    chance = shares.var(1).mean() / (4 * len(squares))
    kept = max(0, 1 - (1 + 3 * np.sqrt(2 / len(logs))) * chance / (logs.var() + 1e-30))
    return np.exp(logs.mean() + kept * (logs - logs.mean()))
