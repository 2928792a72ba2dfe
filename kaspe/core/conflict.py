"""How unusual is the observation among simulations?"""

from dataclasses import dataclass

import numpy as np

from kaspe.core.arrays import Array, map_rows
from kaspe.core.scaling import centre_and_scale, soften

PEERS, NEIGHBOURS = 1000, 3
CROWD, CROWD_VALUES = 8000, 2_000_000


def isolation(simulated: Array, observed: Array) -> float:
    """A p-value: the share of simulations that lie at least as far from their neighbours.

    It notices an observation whose entries are each ordinary, but not together.
    """
    peers = min(PEERS, len(simulated) // 2)
    crowd = soften(simulated[peers:][: min(CROWD, CROWD_VALUES // len(observed))])
    if len(crowd) <= NEIGHBOURS:
        return 1.0
    lengths = (crowd**2).sum(1)

    def reach(points: Array) -> Array:
        squares = (points**2).sum(1, keepdims=True) - 2 * points @ crowd.T + lengths
        return np.partition(squares, NEIGHBOURS, axis=1)[:, NEIGHBOURS]

    reaches = map_rows(reach, soften(np.vstack([observed, simulated[:peers]])), 100)
    return float(np.mean(reaches >= reaches[0] - 1e-9))


@dataclass(frozen=True)
class Misfit:
    p_value: float
    excess: float  # the observation's discrepancy over the largest of the replicas'
    worst: Array  # entries, the furthest out first


def misfit(replicas: Array, observed: Array) -> Misfit:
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
    return Misfit(
        min(float(np.mean(values >= values[0])) for values in discrepancies),
        max(float(values[0] / (values[1:].max() + 1e-12)) for values in discrepancies),
        np.argsort(-np.abs(z[0]), kind="stable"),
    )
