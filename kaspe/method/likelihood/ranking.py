"""Compare likelihoods on held-out simulations, by what they say about θ."""

from collections.abc import Callable

import numpy as np
from scipy.special import log_softmax

from kaspe.arrays import Array
from kaspe.method.simulate.table import Sample
from kaspe.runtime import Runtime
from kaspe.scaling import soften

VALIDATION_VALUES, CONTRASTIVE_VALUES = 200_000, 60_000
NOTICEABLE = 0.03  # nats


def beats(gains: Array, errors: float = 2) -> bool:
    """Whether the mean gain is so many standard errors above 0, once outliers are compressed."""
    middle = np.median(gains)
    unit = 3 * np.median(np.abs(gains - middle)) + 1
    gains = middle + unit * soften((gains - middle) / unit)
    return bool(gains.mean() > errors * gains.std() / np.sqrt(len(gains)))


def held_out(sample: Sample, runtime: Runtime) -> tuple[Array, Array]:
    """The u and y of enough of the validation set to compare likelihoods."""
    most = int(np.clip(VALIDATION_VALUES // sample.s[0].size, 50, 2000))
    rows = np.flatnonzero(sample.validation)[: runtime.scaled(most, 100)]
    return sample.u[rows], sample.s[rows]


def contrastive_scores(
    q: Callable[[Array, Array], Array], sample: Sample, runtime: Runtime
) -> Array:
    """The log probability of each validation data set's own θ, among others' as negatives."""
    u, y = held_out(sample, runtime)
    most = int(np.clip(CONTRASTIVE_VALUES // y[0].size, 50, 250))
    n = min(len(u), runtime.scaled(most, 50))
    others = (np.arange(n)[:, None] + np.arange(min(16, len(u)))) % len(u)
    logs = np.nan_to_num(q(u[others.ravel()], y[:n]), nan=-1e30).reshape(n, -1)
    by_power = [log_softmax(power * logs, axis=1)[:, 0].clip(-10) for power in (1, 0.3, 0.1)]
    return max(by_power, key=np.mean)
