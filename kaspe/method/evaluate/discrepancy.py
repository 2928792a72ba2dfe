"""A posterior predictive check: is the observation unusual among data from the posterior?"""

from dataclasses import dataclass

import numpy as np

from kaspe.arrays import Array
from kaspe.scaling import centre_and_scale, soften


@dataclass(frozen=True)
class Discrepancy:
    p_value: float
    excess: float  # the observation's discrepancy over the largest of the replicas'
    worst: Array  # entries, the furthest out first


def discrepancy(replicas: Array, observed: Array) -> Discrepancy:
    """Compare the observation with replicas from the posterior predictive distribution.

    The discrepancies are the largest deviation, the typical one and, where there are enough
    replicas, the Mahalanobis distance. The observation is scaled among the replicas, so that under
    a sound model they are exchangeable.
    """
    pooled = np.vstack([observed, replicas])
    centre, scale = centre_and_scale(pooled)
    z = soften((pooled - centre) / scale)
    discrepancies = [np.abs(z).max(1), np.sqrt((z**2).mean(1))]
    if 10 * len(observed) <= len(replicas):
        centred = z - z.mean(0)
        precision = np.linalg.pinv(centred.T @ centred / len(z), 1e-10, hermitian=True)
        discrepancies.append(np.sqrt(np.abs((centred @ precision * centred).sum(1))))
    return Discrepancy(
        min(float(np.mean(values >= values[0])) for values in discrepancies),
        max(float(values[0] / (values[1:].max() + 1e-12)) for values in discrepancies),
        np.argsort(-np.abs(z[0]), kind="stable"),
    )
