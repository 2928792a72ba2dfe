"""The distribution of an unobserved output h, given the data y:

    p(hⱼ | y) = ∫ p(hⱼ | θ, y) p(θ | y) dθ

Each simulation is a draw of (h, y) given θ. So p(hⱼ | θ, y) can be learned by regression, from
whichever θ were simulated, and then averaged over draws from the posterior. That is a smoother for
a hidden path and a forecast for later values, with no filter to write.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kaspe.analyses.unobserved import error
from kaspe.analyses.unobserved.alignment import Alignment, align
from kaspe.analyses.unobserved.average import Average
from kaspe.analyses.unobserved.features import Features, Inputs, as_table, from_table
from kaspe.analyses.unobserved.least_squares import LeastSquares
from kaspe.analyses.unobserved.marginals import QUANTILES, Marginals
from kaspe.analyses.unobserved.scale import Scale
from kaspe.analyses.unobserved.smoother import Smoother
from kaspe.arrays import Array
from kaspe.diagnostics.unobserved import MOST, TOLERATED_SPREAD
from kaspe.errors import KaspeError
from kaspe.runtime import Runtime
from kaspe.seeds import draw_seed

FEWEST_SIMULATIONS, SCREENING_SIMULATIONS = 50, 2000
PASSED_ROWS = 400_000  # through a network, for the posterior's draws or for held-out simulations
FEWEST_PASSES, MOST_PASSES = 400, 4000
# The steps and the learning rate of each stage of training. Each quadruples the steps so far.
STAGES = (150, 0.015), (450, 0.012), (1800, 0.01)
LEAST_EFFORT_TO_SETTLE = 0.5  # below it, an answer may stand still before learning has begun
SETTLED = 0.04  # a Kolmogorov distance: a tenth of a standard deviation


@dataclass(frozen=True)
class Given:
    """What h is conditioned on, in n simulations; or n draws of θ, with the one observed y."""

    u: Array  # (n, d): θ in unbounded coordinates
    pieces: list[Array]  # of the data, each (n, ...). The observed ones have NaN in their gaps


def infer_output(
    name: str,
    h: Array,
    simulated: Given,
    posterior: Given,
    posterior_error: Array,
    rng: np.random.Generator,
    runtime: Runtime,
) -> Marginals:
    """`h` is (n, ...), and `posterior_error` has an entry for each coordinate of u."""
    if len(h) < FEWEST_SIMULATIONS:
        raise KaspeError(f"Only {len(h)} simulations are valid. Raise simulations.")
    shape, h = h.shape[1:] or (1,), as_table(np.where(np.isfinite(h), h, np.nan))
    is_never_defined = np.isnan(h).all(0)
    h = np.where(is_never_defined, 0, h)

    tables, observed = ([as_table(x) for x in own.pieces] for own in (simulated, posterior))
    features = Features.fit(simulated.u, tables, observed)
    inputs = features(simulated.u, tables)
    scale, alignments = _scale_and_alignments(h, inputs, features.gaps)
    pair = [
        Smoother(inputs[half], h[half], scale, alignments, draw_seed(rng))
        for half in (np.s_[0::2], np.s_[1::2])
    ]
    passes = min(MOST_PASSES, PASSED_ROWS // max(pair[0].rows, h[0].size))
    u = posterior.u[: max(FEWEST_PASSES, runtime.scaled(passes))]
    earlier, found = _trained(pair, features(u, observed), scale, rng, runtime)

    first, second = found.cdfs(found.points)
    moved = _movement(earlier, found)
    noise = error.distance(first.mean(1), second.mean(1)) / 2
    # Where θ alone nearly decides a value, the shape of what is left hardly matters.
    ranks = _miscalibration(pair, len(u), found, rng) * found.share_of_spread
    is_beyond = scale.is_beyond(found.quantiles(np.array(0.5)))
    learning = np.where(is_beyond, 1, np.sqrt(noise**2 + moved**2 + ranks**2))
    with_sampling = np.hypot(posterior_error, 0.5 / np.sqrt(len(u)))
    inherited = error.inherited((first + second) / 2, u, with_sampling)

    def shaped(x: Array, if_never_defined: float = np.nan) -> Array:
        return from_table(np.where(is_never_defined, if_never_defined, x).astype(float), shape)

    return Marginals(
        name,
        mean=shaped(found.draws.mean(0)),
        sd=shaped(found.draws.std(0)),
        quantiles=shaped(found.quantiles(np.array(QUANTILES) / 100)),
        learning_error=shaped(learning),
        inherited_error=shaped(inherited),
        spread_error=shaped(error.of_spread(found.by_network, earlier.draws, scale.step)),
        undefined=shaped(found.undefined * np.isnan(h).any(0), 1),
        simulations=len(h),
        is_on_data_rows=any(
            np.median(np.abs(own.positions - np.arange(len(own.is_gap)))) <= 1
            for own in alignments
            if len(own.is_gap) == h.shape[1]
        ),
    )


def _scale_and_alignments(
    h: Array, inputs: Inputs, gaps: Sequence[Array]
) -> tuple[Scale, list[Alignment]]:
    """A column takes logs if least squares then fit it better, as in Box and Cox's method."""
    columns, some = h.shape[2], np.s_[:SCREENING_SIMULATIONS]
    plain, logged = (Scale.fit(h, np.full(columns, takes_log)) for takes_log in (False, True))
    z = logged.transform.forward(h)
    z = np.where(np.isnan(z), np.nanmean(z, 0), z)
    alignments = [
        align(z, series, is_gap, inputs.static)
        for series, is_gap in zip(inputs.series, gaps, strict=True)
    ]
    both = np.concatenate([own.transform.forward(h[some]) for own in (plain, logged)], 2)
    start = LeastSquares.fit(alignments, inputs[some], both)
    squares = np.nan_to_num(both - start(inputs[some])) ** 2
    log_noise = np.log(squares.mean(0) + 1e-12) / 2
    jacobians = [np.nan_to_num(own.transform.log_jacobian(h[some])) for own in (plain, logged)]
    fits = (np.concatenate(jacobians, 2).mean(0) - log_noise) * np.tile(np.ptp(z, axis=0) > 0, 2)
    as_plain, as_logged = np.split(fits.sum(0), 2)
    return Scale.fit(h, as_logged > as_plain), alignments


def _trained(
    pair: Sequence[Smoother],
    at_data: Inputs,
    scale: Scale,
    rng: np.random.Generator,
    runtime: Runtime,
) -> tuple[Average, Average]:
    """The answers before and after the stage of training that hardly moves them, or the last."""

    def after(steps: int, rate: float) -> Average:
        for smoother in pair:
            smoother.train(steps, rate, runtime)
        return Average.of([smoother(at_data) for smoother in pair], scale, rng)

    found = after(*STAGES[0])
    for stage in STAGES[1:]:
        earlier, found = found, after(*stage)
        moved = np.quantile(_movement(earlier, found), MOST)
        spread = np.quantile(error.of_spread(found.by_network, earlier.draws, scale.step), MOST)
        runtime.log(f"More training moved it by {moved:.3f}, and its spread by {spread:.0%}.")
        is_settled = moved < SETTLED and spread < TOLERATED_SPREAD
        if is_settled and runtime.effort >= LEAST_EFFORT_TO_SETTLE:
            break
    return earlier, found


def _movement(earlier: Average, found: Average) -> Array:
    return error.distance(*(x.cdfs(found.points).mean((0, 2)) for x in (earlier, found)))


def _miscalibration(
    pair: Sequence[Smoother], most: int, found: Average, rng: np.random.Generator
) -> Array:
    """Each is tested on the other's simulations. A discrete value's rank is random in its mass."""
    ranks, centres = [], []
    for smoother, other in zip(pair, reversed(pair), strict=True):
        q, h = smoother(other.inputs[:most]), other.h[:most]
        below, through = (q.cdf(edge) for edge in found.scale.cells(h))
        ranks.append(below + rng.random(h.shape) * (through - below))
        centres.append(q.mean)
    observed = np.mean([q.mean for q in found.mixtures], (0, 1))
    return error.miscalibration(np.concatenate(ranks), np.concatenate(centres), observed)
