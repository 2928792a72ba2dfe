"""SOAP: Adam, run in the eigenbasis of each weight matrix's gradient covariances.

A narrow posterior makes the loss badly conditioned, and there the rotation saves most of Adam's
steps. The method is from Vyas and others (2024), "SOAP: Improving and Stabilizing Shampoo using
Adam"; torch does not ship it.
"""

import numpy as np

from kaspe.networks.layers import array, namespace
from kaspe.networks.objective import Vector, as_vector

MOMENTUM, MEMORY = 0.9, 0.99
DAMPING = 0.03  # directions with far less gradient than the average hold mostly noise
OBSERVE_EVERY, REFRESH_EVERY = 4, 60  # steps
LARGEST_ROTATION = 160  # a longer side costs more to rotate than it saves

Moments = dict[str, Vector]


def initial_moments(matrix: Vector) -> Moments:
    moments = {name: np.zeros(matrix.shape) for name in ("momentum", "variance")}
    for side, size in zip(("left", "right"), matrix.shape, strict=True):
        if size <= LARGEST_ROTATION and min(matrix.shape) > 1:
            moments[side] = np.eye(size)
            moments[f"{side}_covariance"] = np.zeros((size, size))
    return {name: as_vector(values) for name, values in moments.items()}


def direction(gradient: Vector, moments: Moments, step: int) -> Vector:
    """The update for a learning rate of 1. Steps count from 1; `moments` changes in place."""
    if step == 1 or step % OBSERVE_EVERY == 0:
        _observe(gradient, moments, refresh=step in (1, 16) or step % REFRESH_EVERY == 0)
    rotated = _rotate(gradient, moments)
    moments["momentum"] += (1 - MOMENTUM) * (rotated - moments["momentum"])
    moments["variance"] += (1 - MEMORY) * (rotated**2 - moments["variance"])
    spread = namespace(gradient).sqrt(moments["variance"])
    spread += DAMPING * spread.mean() + 1e-12
    spread *= (1 - MOMENTUM**step) / (1 - MEMORY**step) ** 0.5
    return _rotate_back(moments["momentum"] / spread, moments)


def _observe(gradient: Vector, moments: Moments, refresh: bool) -> None:
    for side, g in (("left", gradient), ("right", gradient.T)):
        if side not in moments:
            continue
        covariance = moments[f"{side}_covariance"]
        covariance += OBSERVE_EVERY * (1 - MEMORY) * (g @ g.T - covariance)
        if refresh:
            basis = as_vector(np.ascontiguousarray(np.linalg.eigh(array(covariance))[1]))
            change, moments[side] = basis.T @ moments[side], basis
            for name, by in (("momentum", change), ("variance", change**2)):
                moments[name] = by @ moments[name] if side == "left" else moments[name] @ by.T


def _rotate(matrix: Vector, moments: Moments) -> Vector:
    matrix = moments["left"].T @ matrix if "left" in moments else matrix
    return matrix @ moments["right"] if "right" in moments else matrix


def _rotate_back(matrix: Vector, moments: Moments) -> Vector:
    matrix = moments["left"] @ matrix if "left" in moments else matrix
    return matrix @ moments["right"].T if "right" in moments else matrix
