"""The posterior under another prior. The likelihood is the same, so nothing need be simulated:

    p′(θ | y) ∝ q(θ | y) · prior′(θ) / prior(θ).

That holds as far as q is known. Three things can lie beyond: a part of the new posterior in q's
far tails, a part past the old prior's bounds, and a second mode that the old prior had hidden.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, softmax

from kaspe.analyses.priors.propagation import FAR_TAILS, Fitted
from kaspe.analyses.priors.tabulated import TabulatedPrior
from kaspe.arrays import Array, ArrayFunction
from kaspe.density.clustering import fit_proposal
from kaspe.density.columns import Circle, Interval
from kaspe.density.distribution import Distribution, finished
from kaspe.density.projection import project
from kaspe.density.sampler import NoMassError, reweighting_distances
from kaspe.density.support import Support
from kaspe.diagnostics.priors import Reach, out_of_reach
from kaspe.errors import KaspeError
from kaspe.method.evaluate.metrics import largest_gaps
from kaspe.method.simulate.region import Region, sample_within_prior
from kaspe.model.priors import Prior, support_of, unbounded_log_prob

DRAWS, BATCH, TRIED = 30_000, 20_000, 4000
FEWEST_SHARED = 200  # draws of q that the new prior allows, for a proposal to be fitted to them
PLAUSIBLE = 0.95  # of the new prior: the places where a second mode is allowed for
MOST_UNKNOWN = 0.5  # of the new posterior. With more in the far tails, it is refused


@dataclass(frozen=True)
class Simulated:
    """Where the last round was drawn."""

    support: Support  # whose coordinates the region has
    region: Region

    def contains(self, theta: Array, rng: np.random.Generator) -> Array:
        return self.region.contains(self.support.to_unbounded(theta, rng))


def reweight(
    fitted: Fitted,
    tabulated: TabulatedPrior,
    simulated: Simulated,
    prior: Prior,
    rng: np.random.Generator,
) -> tuple[Distribution, Array, Reach]:
    """The new posterior, its error, and how far it reaches beyond the fit.

    `fitted` was found under the `tabulated` prior. The new one has its columns in that order.
    """
    q, support = fitted.distribution, support_of(prior)
    log_old, shared = tabulated.log_prob(q._support), _intersection(q, support)

    def log_target(u: Array) -> Array:
        with np.errstate(all="ignore"):
            theta = support.to_bounded(u)
            log_q = q.log_prob(theta)
            logs = log_q - log_old(theta) + unbounded_log_prob(prior, u)
        # Further out, the ratio of two tails that both vanish could be anything.
        is_known = fitted.height(theta, log_q) >= fitted.heights[0]
        return np.where(is_known & np.isfinite(logs), logs, -np.inf)

    start = fitted.draws[:BATCH][support.contains(fitted.draws[:BATCH])]
    start = start if len(start) >= FEWEST_SHARED else prior.sample(TRIED, rng)
    cover = fit_proposal(support.to_unbounded(start, rng), rng).with_tails()
    try:
        weighted = sample_within_prior(log_target, prior, DRAWS // 3, rng, cover, BATCH)
    except NoMassError:
        raise out_of_reach(1.0) from None
    theta = support.to_bounded(weighted.resample(DRAWS, rng))
    tails = _in_tails(fitted, simulated, theta[:TRIED], rng)
    if tails > MOST_UNKNOWN:
        raise out_of_reach(tails)

    new = Distribution(q.names, shared, project(shared.to_unbounded(theta, rng), rng))
    some, prior_draws = theta[:TRIED], prior.sample(TRIED, rng)
    prior_draws = prior_draws[shared.contains(prior_draws)]
    [new] = finished([new], prior_draws if len(prior_draws) else some)
    reach = Reach(
        tails,
        _past_bounds(some, log_old, prior, support, rng),
        _hidden_mode(fitted, some, log_old, prior, weighted.log_evidence, rng),
    )
    squared_error = (
        np.maximum(fitted.propagated_error(theta, theta, rng), fitted.error) ** 2
        + (reach.tails + reach.past_bounds.sum()) ** 2
        + _interpolation_error(tabulated, q._support, log_old, some) ** 2
        + largest_gaps(new.sample(DRAWS, rng), theta) ** 2  # of the closed form
        + 1 / weighted.effective_size
    )
    return new, np.sqrt(squared_error).clip(max=1), reach


def _intersection(old: Distribution, new: Support) -> Support:
    """The new support, within the old bounds, where the result ends abruptly."""

    def column(name: str, a: Interval, b: Interval) -> Interval:
        if (a.discrete, a.free) != (b.discrete, b.free):
            raise KaspeError(
                f"The new prior makes {name!r} another kind of parameter: continuous, discrete or "
                "one of several shares. Keep its kind, or run kaspe.infer with the new prior."
            )
        low, high = max(a.low, b.low), min(a.high, b.high)
        if low > high:
            raise out_of_reach(1.0)
        keeps_bounds = b.discrete or (isinstance(b, Circle) and (low, high) == (b.low, b.high))
        return b if keeps_bounds else replace(b, low=low, high=high)

    return Support(list(map(column, old.names, old._support.columns, new.columns)))


def _in_tails(
    fitted: Fitted, simulated: Simulated, theta: Array, rng: np.random.Generator
) -> float:
    """The mass in q's far tails or outside the simulated region, less that of q itself."""
    new, old = (
        np.mean(fitted.is_far(x) | ~simulated.contains(x, rng))
        for x in (theta, fitted.draws[:TRIED])
    )
    return max(float(new - old), 0.0)


def _past_bounds(
    theta: Array, log_old: ArrayFunction, prior: Prior, support: Support, rng: np.random.Generator
) -> Array:
    """(d,): how hard the posterior presses on a bound that the new prior has lifted.

    It is the chance that a Metropolis step in that parameter, of one standard deviation, would
    cross the bound if the likelihood went on unchanged.
    """
    chances, here = [], prior.log_prob(theta)
    for j, column in enumerate(support.columns):
        there, steps = theta.copy(), rng.normal(0, theta[:, j].std(), len(theta))
        there[:, j] += np.copysign(np.ceil(np.abs(steps)), steps) if column.discrete else steps
        accepted = np.exp(np.minimum(prior.log_prob(there) - here, 0))
        chances.append(np.mean(accepted * np.isinf(log_old(there))))
    return np.array(chances)


def _hidden_mode(
    fitted: Fitted,
    theta: Array,
    log_old: ArrayFunction,
    prior: Prior,
    log_mean_ratio: float,
    rng: np.random.Generator,
) -> float:
    """The share that a second mode of the likelihood could take, at a plausible place.

    If it is as high and as wide as the first, its odds are those of the new prior. But the fit did
    not see it, so its odds were below `FAR_TAILS`, and the ratio of the priors multiplies those.
    """
    support, places = support_of(prior), prior.sample(TRIED, rng)
    on_log_scale = [np.isinf(c.high - c.low) and not c.discrete for c in support.columns if c.free]

    def log_density(x: Array) -> Array:
        slopes = support.log_slopes(support.to_unbounded(x), x)
        return prior.log_prob(x) + slopes[:, on_log_scale].sum(1)

    with np.errstate(invalid="ignore"):
        as_the_first = log_density(places) - np.median(log_density(theta))
        unseen = np.log(FAR_TAILS) + prior.log_prob(places) - log_old(places) - log_mean_ratio
    shares = fitted.is_far(places) * expit(np.fmin(as_the_first, unseen))
    return float(np.quantile(shares, PLAUSIBLE))


def _interpolation_error(
    tabulated: TabulatedPrior, support: Support, log_old: ArrayFunction, theta: Array
) -> Array:
    """(d,): how far the marginals would move if a dependent prior had half of its points."""
    half = tabulated.log_prob(support, slice(len(tabulated.points) // 2))(theta)
    change = np.nan_to_num(log_old(theta) - half, posinf=0)
    return reweighting_distances(theta, softmax(change) - 1 / len(theta))
