"""The likelihood of short data: one mixture density network for all the values, given θ.

The network models the whitened residuals of the linear model in `linear.py`.
"""

from dataclasses import dataclass

import numpy as np
import torch

from kaspe.arrays import Array
from kaspe.method.likelihood.interface import map_pairs
from kaspe.method.likelihood.linear import Linear, fit_marginal
from kaspe.method.likelihood.preprocessing import DataTransform, Features
from kaspe.method.simulate.table import Sample
from kaspe.networks.backpropagation import objective_for
from kaspe.networks.layers import array, on_device
from kaspe.networks.mixture_density import MixtureNetwork
from kaspe.networks.training import reproducible, train
from kaspe.runtime import Runtime
from kaspe.scaling import soften
from kaspe.settings import NetworkSettings
from kaspe.transforms import Chain, Standardiser, Whitening

MOST_OUTPUTS = 200  # a full covariance that needs more gives way to a diagonal one
MOST_DRAWS, STANDARDISED = 400_000, 20_000
NOISE = 2e-3  # of the residuals, so that values which determine each other still have a density


@dataclass(frozen=True)
class JointKind:
    name: str
    components: int = 1
    correlated: bool = True
    draws: int = 1  # independent and identically distributed, into which a data set divides


@dataclass(frozen=True)
class JointLikelihood:
    name: str
    features: Features
    transform: DataTransform
    standardiser: Standardiser
    linear: Linear
    whitening: Array
    network: MixtureNetwork

    def log_prob(self, u: Array, y: Array) -> Array:
        return map_pairs(self._log_prob, u, y, 1000)

    __call__ = log_prob

    @torch.no_grad()
    def _log_prob(self, u: Array, y: Array) -> Array:
        x, z, log_jacobian = self.rows(u, y)
        losses = array(self.network(on_device(x), on_device(z)))
        return (log_jacobian - losses).reshape(len(u), -1).sum(1)

    def rows(self, u: Array, y: Array) -> tuple[Array, Array, Array]:
        """For each draw: the network's input, its target, and log |d target / dy|."""
        y = y.reshape(-1, len(self.whitening))
        f = np.repeat(self.features(u), len(y) // len(u), axis=0)
        scale, whitening = Chain(self.transform, self.standardiser), Whitening(self.whitening)
        residuals, noise = self.linear.marginal(f, scale.forward(y).clip(-1e15, 1e15))
        log_jacobian = (scale.log_jacobian(y) + whitening.log_jacobian(y) - np.log(noise)).sum(1)
        z = whitening.forward((residuals / noise).clip(-1e6, 1e6)).astype(np.float32)
        return soften(f[:, 1:]).astype(np.float32), z, log_jacobian


def fit_joint(
    kind: JointKind,
    sample: Sample,
    features: Features,
    transform: DataTransform,
    steps: int,
    seed: int,
    runtime: Runtime,
) -> JointLikelihood:
    """`sample.s` is (n, values), already jittered."""
    sample = sample.first(MOST_DRAWS // kind.draws)
    size = sample.s.shape[1] // kind.draws
    training, validation = (np.repeat(m, kind.draws) for m in (sample.training, sample.validation))
    f = np.repeat(features(sample.u), kind.draws, axis=0)[training]
    y = sample.s.reshape(-1, size)[training]
    transform = DataTransform(*(x[:size] for x in vars(transform).values()))
    standardiser = Standardiser.fit(transform.forward(y[:STANDARDISED]))
    z = standardiser.forward(transform.forward(y)).clip(-1e15, 1e15)
    linear = fit_marginal(f, z)
    whitening = np.eye(size)
    if kind.correlated and kind.components == 1:
        residuals = np.divide(*linear.marginal(f, z))
        whitening = Whitening.fit_to_residuals(soften(residuals), NOISE).matrix
    full = kind.correlated and kind.components * size * (size + 1) // 2 <= MOST_OUTPUTS
    settings = NetworkSettings(
        components=kind.components,
        covariance="full" if full else "diagonal",
        layers=3,
        width=48,
        max_steps=steps,
        batch_size=256 if len(y) < 20_000 else 512,
    )
    with reproducible(seed):
        network = MixtureNetwork(f.shape[1] - 1, size, settings, warped=True)
        result = JointLikelihood(
            kind.name, features, transform, standardiser, linear, whitening, network
        )
        x, z, _ = result.rows(sample.u, sample.s)
        z += NOISE * np.random.default_rng(seed).standard_normal(z.shape) @ whitening
        objective = objective_for(network, (x, z))
        rows = np.flatnonzero(training), np.flatnonzero(validation)
        name = f"likelihood of {kind.name}, {steps} steps, seed {seed}"
        train(objective, *rows, settings, seed, runtime, name)
    return result
