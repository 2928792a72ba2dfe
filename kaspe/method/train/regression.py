"""Gaussian mixture regression: a mixture for (u, s) is fitted by EM, and conditioned on s.

    q(u | s) = Σₗ wₗ(s) N(u; aₗ + Bₗ s, Σₗ),    wₗ(s) ∝ αₗ N(s; mₗ, Vₗ)

Each component is a linear regression of u on s that holds in one neighbourhood. Where simulations
near the observation are scarce, this makes better use of them than a network does.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from kaspe.arrays import Array
from kaspe.density.blend import Conditionals
from kaspe.density.clustering import fit_mixture, seed_clusters, spread_clusters
from kaspe.density.mixture import Mixture
from kaspe.density.warp import Warp
from kaspe.method.simulate.table import Sample
from kaspe.method.train.adjustment import Adjustment
from kaspe.runtime import Runtime
from kaspe.scaling import soften

MOST_DIMENSIONS = 64  # of (u, s)
MOST_STATISTICS = 20_000_000  # rows × sufficient statistics: bounds both memory and time
MOST_COMPONENTS, MOST_FREE_COMPONENTS = 55, 30  # with and without shared noise
ROWS_PER_UNKNOWN = 6
OUTLIER_SHARE = 0.005  # far values that are more common than this are a mode
RESTARTS = (1, 0.7, 0.55, 0.45)  # shares of the components; the fits are averaged
WORK = 4e9  # rows × statistics × components × iterations
ITERATIONS = 15, 80  # the least and the most


@dataclass(frozen=True)
class RegressionFit:
    adjustment: Adjustment
    joints: list[Mixture]

    def given(self, s: Array) -> Conditionals:
        x = self.adjustment.inputs(s)
        parts = zip(*(_condition(joint, x) for joint in self.joints), strict=True)
        weights, means, factors = (np.concatenate(part, axis=1) for part in parts)
        origin = self.adjustment.predict(s)
        return Conditionals(
            Warp.affine(origin, np.broadcast_to(self.adjustment.u_scale, origin.shape)),
            weights / len(self.joints),
            means @ np.linalg.inv(self.adjustment.factor).T,
            np.broadcast_to(factors @ self.adjustment.factor, (len(s), *factors.shape[1:])),
        )


def _condition(joint: Mixture, x: Array) -> tuple[Array, Array, Array]:
    """With U = [[A, B], [0, C]], x has the factor C, and z | x has A and mean μ − A⁻¹B(x − μ)."""
    d = joint.means.shape[1] - x.shape[1]
    a, b, c = joint.factors[:, :d, :d], joint.factors[:, :d, d:], joint.factors[:, d:, d:]
    weights = softmax(Mixture(joint.weights, joint.means[:, d:], c).log_terms(x), axis=1)
    shifts = (x - joint.means[:, None, d:]) @ np.linalg.solve(a, b).mT
    return weights, joint.means[:, :d] - shifts.transpose(1, 0, 2), a[None]


def _compressed(z: Array, modes: bool) -> Array:
    """Pull in outliers, which would wreck a covariance's precision.

    With `modes`, a far mode stays where it is, since nothing would move it back afterwards.
    """
    extent = float(np.quantile(np.abs(z).max(1), 1 - OUTLIER_SHARE)) if modes else 0.0
    limit = min(max(extent / 3, 10), 1000)
    return limit * soften(z / limit)


def fit_regression(
    sample: Sample, rng: np.random.Generator, shared_noise: bool, runtime: Runtime
) -> RegressionFit:
    """Shared noise suits a curve with measurement error, and leaves far less to estimate."""
    d, k = sample.u.shape[1], sample.s.shape[1]
    statistics = (d + k + 1) * (d + k + 2) // 2
    rows = np.flatnonzero(sample.training)[: MOST_STATISTICS // statistics]
    s, u = sample.s[rows], sample.u[rows]
    plain, shared = Adjustment.standardising(s, u), shared_noise
    adjustment = plain if shared else Adjustment.fit(s, u)
    unknowns = (d + 1) * (d + 2) // 2 + (d + 1) * k if shared else statistics
    components = min(
        MOST_COMPONENTS if shared else MOST_FREE_COMPONENTS,
        len(rows) // (ROWS_PER_UNKNOWN * unknowns),
    )
    points = np.hstack(
        [_compressed(adjustment.targets(s, u), components > 1), adjustment.inputs(s)]
    ).astype(float)
    if components <= 1:
        return RegressionFit(adjustment, [fit_mixture(points, np.zeros(len(rows)), iterations=1)])
    locations = np.hstack([soften(plain.targets(s, u)), plain.inputs(s)])
    locations = locations[:, :d] if shared else locations
    # A small cluster needs enough rows for a covariance of its own.
    seed = spread_clusters if not shared and components == MOST_FREE_COMPONENTS else seed_clusters
    starts = [seed(locations, max(2, int(share * components)), rng) for share in RESTARTS]
    iterations = int(np.clip(WORK / (len(rows) * statistics * components), *ITERATIONS))
    if not shared:  # free covariances overfit sooner
        iterations = min(iterations, 25)
    iterations = runtime.scaled(iterations, 5)
    joints = [fit_mixture(points, start, iterations, causes=d * shared) for start in starts]
    return RegressionFit(adjustment, joints)
