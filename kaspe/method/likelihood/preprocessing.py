"""The transforms of θ and of the data that come before any learned likelihood.

Both are put on the scales where the data are most nearly linear in the parameters, so that least
squares can do much of the work: see `linear.py`.
"""

from dataclasses import dataclass, replace

import numpy as np

from kaspe.arrays import Array
from kaspe.density.sampler import THINNEST
from kaspe.density.support import Support
from kaspe.scaling import soften
from kaspe.transforms import (
    Standardiser,
    VarianceStabiliser,
    Whitening,
)

JITTER = 0.3  # of the distance between neighbouring values that tie
RUN, HEAVY_TAILS = 10, 0.2  # rows; and the nats for each value that an arcsinh must gain on them
NEW = 0.03  # a second view of a parameter is kept if this much of its deviation is its own
ROUNDING = 1e-10  # of a value's size: rounds that close in further would run out of digits


@dataclass(frozen=True)
class Features:
    """f(θ): a constant, then the parameters, whitened. Most enter on two scales, or views."""

    support: Support
    centre: Array
    whitening: Array

    @classmethod
    def of(cls, u: Array, support: Support) -> "Features":
        views, d = support.views(u), u.shape[1]
        standardiser = Standardiser.fit(views)
        x = 3 * soften(standardiser.forward(views) / 3)
        kept: list[int] = []
        for j in range(min(views.shape)):
            own = np.linalg.qr(x[:, [*kept, j]]).R[-1, -1] / np.sqrt(len(x))
            kept += [j] * int(abs(own) > (NEW if j >= d else 1e-9))
        matrix = np.zeros((x.shape[1], max(1, len(kept))))
        matrix[kept] = np.linalg.inv(np.linalg.qr(x[:, kept]).R) * np.sqrt(len(x)) if kept else 0
        return cls(support, standardiser.centre, matrix / standardiser.scale[:, None])

    def __call__(self, u: Array) -> Array:
        x = Whitening(self.whitening, self.centre).forward(self.support.views(u))
        return np.column_stack([np.ones(len(u)), x.clip(-1e6, 1e6)])


@dataclass(frozen=True)
class DataTransform(VarianceStabiliser):
    """A variance-stabilising transform of each channel, with the noise that dequantises it."""

    jitter: Array  # the noise's standard deviation; it gives counts and other ties a density

    @classmethod
    def of(cls, features: Array, y: Array) -> "DataTransform":
        """`y` is (n, rows, channels). As in a Box-Cox fit, each channel gets the transform under
        which its normal linear regression on the features has the highest likelihood.
        """
        features, channels = soften(features[:2000]), np.moveaxis(y[:2000], 2, 0)
        return cls(*np.array([_best_scale(features, values) for values in channels]).T)

    def with_least_noise(self, features: Features, u: Array, y: Array) -> "DataTransform":
        """With jitter for each of the values y, (n, channels), that has too little noise.

        A value without noise confines θ to a ridge of no width, on which a sampler cannot move.
        The ridge's length is that of the posterior under a linear model. So a value that is merely
        precise, and fixes its parameters, stays as it is.
        """
        f, z = features(u), self.forward(y)
        coefficients = np.linalg.lstsq(f, z - z[0], rcond=None)[0]
        noise = (z - f @ coefficients).std(0)
        middle, steps = np.abs(f).sum(1).argmin(), np.diag(u.std(0) / 10)
        slopes = 5 * (features(u[middle] + steps) - features(u[middle] - steps)) @ coefficients
        signals = slopes / (noise + 1e-6 * np.abs(slopes).max(0) + 1e-300)
        variances = np.diag(np.linalg.inv(np.eye(len(steps)) + signals @ signals.T))
        least = np.maximum(THINNEST * np.sqrt(variances @ slopes**2), ROUNDING * np.abs(z[middle]))
        lacking = np.sqrt(np.maximum(least**2 - noise**2, 0))
        jitter = lacking * np.exp(-self.log_jacobian(y[middle]))
        return replace(self, jitter=np.maximum(self.jitter, jitter))

    def dequantised(self, y: Array, rng: np.random.Generator) -> Array:
        return y + self.jitter * rng.standard_normal(y.shape) if self.jitter.any() else y


def _jitter(values: Array) -> float:
    varying = values[:, np.ptp(values, axis=0) > 0]
    distinct = np.unique(varying)
    if not varying.size:  # a constant becomes noise, which says nothing either
        return 1 + float(np.abs(values).max())
    if len(distinct) > 0.98 * varying.size:
        return 0.0
    return JITTER * max(np.diff(distinct).min(), 1e-3 * np.median(np.abs(np.diff(distinct))))


def _low(values: Array, jitter: float) -> float:
    return max(np.quantile(values[values > 0], 0.001) / 3 if np.any(values > 0) else 0, 4 * jitter)


def _best_scale(features: Array, values: Array) -> tuple[float, float, float]:
    """The floor, the power and the jitter of one channel."""
    first = values[:, :100].astype(float)
    values = values[:, :: 1 + len(values.T) // 100].astype(float)
    jitter, varying = _jitter(values), values[:, np.ptp(values, axis=0) > 0]
    if not varying.size:
        return 0, 0, jitter
    if values.min() < 0:
        return _floor_for_tails(first), 0, jitter
    low, middle = _low(values, jitter), max(np.median(values[values > 0]), 4 * jitter)
    varying = varying + jitter * np.random.default_rng(0).standard_normal(varying.shape)

    def loss(scale: tuple[float, float, float]) -> float:
        transform = VarianceStabiliser(*map(np.atleast_1d, scale[:2]))
        z = transform.forward(varying)
        residual = z - features @ np.linalg.lstsq(features, z, rcond=None)[0]
        return np.log(residual.std(0) + 1e-300).mean() - transform.log_jacobian(varying).mean()

    scales = [(0, 0), (middle, 0), (low, 0), (low, 1 / 4), (low, 1 / 2)]
    return min(((floor, power, jitter) for floor, power in scales), key=loss)


def _floor_for_tails(values: Array) -> float:
    """Where an arcsinh starts to compress values of both signs, or 0 if their tails are not heavy.

    The rows are brought to one size, and each short run of them gets a normal distribution of its
    own. So neither a skewed covariate nor a noise level that depends on θ passes for a heavy tail.
    """
    sizes = np.median(np.abs(values), axis=0)
    values = values[:, sizes > 0] * (np.median(sizes) / sizes[sizes > 0])
    runs = values[:, : len(values.T) // RUN * RUN].reshape(-1, RUN)
    runs = runs[(np.diff(runs) != 0).all(1)]
    if not runs.size:
        return 0

    def loss(floor: float) -> float:
        transform = VarianceStabiliser.log(np.array([floor]))
        log_sd = np.log(transform.forward(runs).std(1) + 1e-300).mean()
        return log_sd - transform.log_jacobian(runs).mean() + HEAVY_TAILS * (floor > 0)

    return min([0, *np.quantile(np.abs(runs), [0.5, 0.1])], key=loss)
