"""KASPE: the paper's Algorithm 2.

1. Draw θᵢ from the prior, simulate yᵢ, and summarise it as sᵢ          `simulate/`, `summaries/`
2. Turn an acceptance rate into a bandwidth h                           `pilot/`
3. Set wᵢ = 1 with probability K((sᵢ − s₀) / h), and otherwise 0        `kernel/`
4. Minimise −Σ wᵢ log q(θᵢ | N(sᵢ, ω)) over the network's weights ω     `train/`
5. The posterior is q(· | N(s₀, ω))

With K ≡ 1 it is the MDN baseline. With `automatic`, step 4 runs for several kernels and networks,
and step 5 blends them. `kaspe/recipe/fitting.py` puts all five steps in a row.
"""

import numpy as np

from kaspe.checkpoints import Checkpoints
from kaspe.kernel.weights import Weights, accepted
from kaspe.pilot.curve import Metric
from kaspe.seeds import stream
from kaspe.settings import NetworkSettings
from kaspe.simulate.table import Blocks, Sample, split
from kaspe.train.candidates import PLAIN, Fit, Fitter, menu
from kaspe.train.estimate import Candidate, Estimate, LineUps
from kaspe.train.held_out import count_useful, line_up, rank_tests
from kaspe.train.loop import reproducible
from kaspe.train.network_fit import NetworkFit
from kaspe.train.stacking import Blend, stack
from kaspe.workers import parallel_map


def estimate_posterior(
    blocks: Blocks,
    metric: Metric,
    weights: Weights,
    network: NetworkSettings,
    *,
    automatic: bool,
    seed: int,
    checkpoints: Checkpoints,
    processes: int = 1,
) -> tuple[Estimate, LineUps]:
    u, s, row, distance = accepted(blocks, weights, metric)
    sample = Sample(u, s, *split(row, network.held_out))
    shape = len(weights.bandwidths), u.shape[1], s.shape[1]
    candidates = menu(*shape) if automatic else [(0, PLAIN)]
    fitter = Fitter(sample, weights.depth, network, seed, checkpoints)

    with reproducible(seed):
        fits = parallel_map(fitter, candidates, processes if network.device == "cpu" else 1)
        rungs = np.array([rung for rung, _ in candidates])
        blend = stack([fit.given for fit in fits], rungs, sample, weights.depth, distance)
        density = blend.given(metric.observed[None, metric.columns])[0]

        rng = stream(seed, "checks")
        useful = count_useful(density, sample.u, rng)
        line_ups = line_up(blend, sample, weights, rng)
        ranks = rank_tests(line_ups, rng)
    return Estimate(density, _describe(candidates, fits, blend, weights), ranks, useful), line_ups


def _describe(
    candidates: list[tuple[int, str]], fits: list[Fit], blend: Blend, weights: Weights
) -> list[Candidate]:
    return [
        Candidate(
            kind,
            float(weights.bandwidths[rung]),
            int(weights.effective_sample_sizes[rung]),
            float(weight),
            float(loss),
            fit.history if isinstance(fit, NetworkFit) else None,
        )
        for (rung, kind), fit, weight, loss in zip(
            candidates, fits, blend.weights, blend.losses, strict=True
        )
    ]
