"""KASPE: the paper's Algorithm 2.

1. Draw θᵢ from the prior, simulate yᵢ, and summarise it as sᵢ          `simulate/`, `summarize/`
2. Turn an acceptance rate into a bandwidth h                           `pilot/`
3. Set wᵢ = 1 with probability K((sᵢ − s₀) / h), and otherwise 0        `kernel/`
4. Minimise −Σ wᵢ log q(θᵢ | N(sᵢ, ω)) over the network's weights ω     `train/`
5. The posterior is q(· | N(s₀, ω))

With K ≡ 1 it is the MDN baseline. With `automatic`, step 4 runs for several kernels and networks,
and step 5 stacks them. `kaspe/notebook/chain.py` puts all five steps in a row.
"""

import numpy as np

from kaspe.arrays import Array
from kaspe.method.kernel.weights import Weights, accepted
from kaspe.method.pilot.curve import Metric
from kaspe.method.simulate.table import Blocks, Sample, split
from kaspe.method.train.candidates import PLAIN, Fit, Fitter, list_candidates
from kaspe.method.train.estimate import Candidate, ContrastiveSets, Estimate
from kaspe.method.train.held_out import count_useful, draw_contrastive_sets, rank_tests
from kaspe.method.train.network_fit import NetworkFit
from kaspe.method.train.stacking import Stack, stack
from kaspe.networks.training import reproducible
from kaspe.parallel import in_processes
from kaspe.runtime import Runtime
from kaspe.seeds import stream
from kaspe.settings import NetworkSettings


def estimate_posterior(
    blocks: Blocks,
    metric: Metric,
    weights: Weights,
    network: NetworkSettings,
    *,
    automatic: bool,
    seed: int,
    runtime: Runtime,
) -> tuple[Stack, Estimate, ContrastiveSets]:
    u, s, row, distance = accepted(blocks, weights, metric)
    sample = Sample(u, s, *split(row, network.held_out))
    shape = len(weights.bandwidths), u.shape[1], s.shape[1]
    candidates = list_candidates(*shape) if automatic else [(0, PLAIN)]
    fitter = Fitter(sample, weights.depth, network, seed, runtime)

    with reproducible(seed):
        fits = in_processes(fitter, candidates)
        kernels = np.array([kernel for kernel, _ in candidates])
        shares, losses = stack(fits, kernels, sample, weights.depth, distance)
        stacked = Stack.of(fits, shares, metric.columns)
        [density] = stacked.given(metric.observed[None, metric.columns])

        rng = stream(seed, "checks")
        useful = count_useful(density, sample.u, rng)
        contrastive_sets = draw_contrastive_sets(stacked, sample, weights, rng, runtime)
        ranks = rank_tests(contrastive_sets, rng)
    described = _describe(candidates, fits, shares, losses, weights)
    return stacked, Estimate(density, described, ranks, useful), contrastive_sets


def _describe(
    candidates: list[tuple[int, str]],
    fits: list[Fit],
    shares: Array,
    losses: Array,
    weights: Weights,
) -> list[Candidate]:
    return [
        Candidate(
            kind,
            float(weights.bandwidths[kernel]),
            int(weights.effective_sample_sizes[kernel]),
            float(share),
            float(loss),
            fit.history if isinstance(fit, NetworkFit) else None,
        )
        for (kernel, kind), fit, share, loss in zip(candidates, fits, shares, losses, strict=True)
    ]
