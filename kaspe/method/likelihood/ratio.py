"""A rough likelihood from a posterior network: q(y | θ) ∝ q(θ | s(y)) / p(θ).

p(θ) is the density of the simulations' parameters. Over a wide prior a posterior is easier to learn
than a likelihood, and it stays calibrated. The summary s is the encoder's, without its network.
"""

from dataclasses import dataclass, replace

import numpy as np

from kaspe.arrays import Array
from kaspe.density.blend import Density
from kaspe.density.clustering import fit_proposal
from kaspe.density.mixture import Mixture
from kaspe.method.encoder.encoder import Described, Encoder
from kaspe.method.train.candidates import NETWORKS, SPARSE
from kaspe.method.train.network_fit import NetworkFit, fit_network
from kaspe.runtime import Runtime
from kaspe.seeds import stream
from kaspe.settings import NetworkSettings


@dataclass(frozen=True)
class RatioLikelihood:
    encoder: Encoder
    posterior: NetworkFit
    simulated: Mixture
    name: str = "fixed statistics"

    def log_prob(self, u: Array, y: Array) -> Array:
        given = self.posterior.given(self.encoder(y))
        if len(u) == len(y):
            return given.log_prob(u) - self.simulated.log_prob(u)
        runs = enumerate(np.split(u, len(y)))
        logs = np.concatenate([Density(np.ones(1), [given[i]]).log_prob(run) for i, run in runs])
        return logs - self.simulated.log_prob(u)

    __call__ = log_prob


def fit_ratio(described: Described, steps: int, seed: int, runtime: Runtime) -> RatioLikelihood:
    """Half of the simulations make the summary, and the network learns from the others.

    On the first half the summary would seem better than it is.
    """
    sample = described.sample
    is_odd = np.arange(len(sample.u)) % 2 == 1
    encoder = replace(described, sample=sample[is_odd]).fixed_encoder()
    settings = NetworkSettings(components=4, layers=1, max_steps=steps, batch_size=256)
    rest = replace(sample, s=encoder.reduction(sample.s))[~(is_odd & sample.training)]
    posterior = fit_network(rest, NETWORKS[SPARSE], settings, seed, runtime, f"ratio, seed {seed}")
    simulated = fit_proposal(sample.u[:5000], stream(seed, "simulated"), 4).with_tails()
    return RatioLikelihood(encoder, posterior, simulated)
