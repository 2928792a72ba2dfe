"""KASPE: the paper's Algorithm 2.

1. Draw θᵢ from the prior, simulate yᵢ, and summarise it as sᵢ          `simulation.py`
2. Turn an acceptance rate into a bandwidth h                           `pilot.py`
3. Set wᵢ = 1 with probability K((sᵢ − s₀) / h), and otherwise 0        `weights.py`
4. Minimise −Σ wᵢ log q(θᵢ | N(sᵢ, ω)) over the network's weights ω     `estimate_posterior`
5. The posterior is q(· | N(s₀, ω))                                     `estimate_posterior`

With K ≡ 1 it is the MDN baseline. With `automatic`, step 4 runs for several kernels and networks,
and step 5 blends them; the last of several rounds is `thorough`, and may try further networks.
`kaspe/recipe/fitting.py` puts all five steps in a row.
"""

import numpy as np

from kaspe.arrays import Array, map_rows
from kaspe.checkpoints import Checkpoints
from kaspe.density.blend import Density
from kaspe.density.transforms import Support
from kaspe.errors import KaspeError
from kaspe.evaluate import calibration
from kaspe.kernel.weights import Weights, accepted
from kaspe.pilot.curve import Metric
from kaspe.seeds import stream
from kaspe.settings import NetworkSettings
from kaspe.simulate.table import Blocks, Sample, split
from kaspe.train.candidates import Fit, Fitter, menu
from kaspe.train.estimate import Candidate, Estimate, LineUps
from kaspe.train.loop import reproducible
from kaspe.train.network_fit import NetworkFit
from kaspe.train.stacking import Blend, stack
from kaspe.workers import parallel_map

JUDGES, DECOYS = 800, 47


def estimate_posterior(
    blocks: Blocks,
    metric: Metric,
    weights: Weights,
    support: Support,
    network: NetworkSettings,
    *,
    automatic: bool,
    seed: int,
    checkpoints: Checkpoints,
    processes: int = 1,
) -> tuple[Estimate, LineUps]:
    theta, s, row, distance = accepted(blocks, weights, metric)
    sample = Sample(support.to_unbounded(theta), s, *split(row, network.held_out))
    shape = len(weights.bandwidths), theta.shape[1], s.shape[1]
    candidates = menu(*shape) if automatic else [(0, "plain network")]
    fitter = Fitter(sample, weights.depth, network, seed, checkpoints)

    with reproducible(seed):
        fits = parallel_map(fitter, candidates, processes if network.device == "cpu" else 1)
        rungs = np.array([rung for rung, _ in candidates])
        blend = stack([fit.given for fit in fits], rungs, sample, weights.depth, distance)
        density = blend.given(metric.observed[None, metric.columns])[0]

        rng = stream(seed, "checks")
        useful = _count_useful(density, sample.u, rng)
        ranks = _test(blend, sample, distance, rng)
        line_ups = _line_up(blend, sample, distance, weights.position, rng)
    return Estimate(density, _describe(candidates, fits, blend, weights), ranks, useful), line_ups


def _count_useful(density: Density, u: Array, rng: np.random.Generator) -> int:
    heights = density.log_prob(density.sample(2000, rng))
    if not np.isfinite(heights).all():
        raise KaspeError(
            "The fitted posterior is not finite at the observation, which probably lies far from "
            "every simulation. Check the data's units against the simulator's."
        )
    stride = 1 + len(u) // 30_000
    return stride * int(np.sum(density.log_prob(u[::stride]) >= np.quantile(heights, 0.01)))


def _test(blend: Blend, sample: Sample, distance: Array, rng: np.random.Generator) -> Array:
    """Ranks of the nearest test rows: at most half of them, unless they are very few."""
    rows = np.flatnonzero(sample.testing)
    count = min(calibration.TEST_ROWS, max(100, len(rows) // 2))
    nearest = rows[np.argsort(distance[rows], kind="stable")[:count]]
    if not len(nearest):
        return np.empty((0, sample.u.shape[1] + 1))
    return map_rows(
        lambda r: calibration.ranks(blend.given(sample.s[r]), sample.u[r], rng), nearest, 100
    )


def _line_up(
    blend: Blend, sample: Sample, distance: Array, position: Array, rng: np.random.Generator
) -> LineUps:
    parts = []
    for mask, most in ((sample.validation, JUDGES), (sample.testing, calibration.TEST_ROWS)):
        rows = np.flatnonzero(mask)
        count = min(most, max(100, len(rows) // 2))
        parts.append(rows[np.argsort(distance[rows], kind="stable")[:count]])
    rows, u, log_fit = np.concatenate(parts), [], []
    for some in np.array_split(rows, 1 + len(rows) // 100):
        for density, true in zip(blend.given(sample.s[some]), sample.u[some], strict=True):
            u.append(np.vstack([true, density.sample(DECOYS, rng)]))
            log_fit.append(density.log_prob(u[-1]))
    return LineUps(position[rows], sample.validation[rows], np.array(u), np.array(log_fit))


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
