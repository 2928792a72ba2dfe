"""KASPE's networks, pooled with learned likelihoods: the fit for data without conditions.

With a kernel round one observation, the fit serves that data set. With K ≡ 1 it serves every data
set whose posterior lies in the simulated region. The two are conditioned in the same way.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kaspe.arrays import Array, ArrayFunction
from kaspe.density.blend import Density
from kaspe.density.projection import project
from kaspe.density.sampler import THINNEST
from kaspe.density.tempering import resample
from kaspe.diagnostics.trials import check_likelihood
from kaspe.diagnostics.verdict import Check
from kaspe.errors import KaspeError, explain
from kaspe.method.evaluate.error import TOKEN_WEIGHT, TRAINING_SHIFT, ErrorTerms, Information
from kaspe.method.evaluate.metrics import largest_gaps
from kaspe.method.likelihood.interface import of_data_sets
from kaspe.method.pool.conditioning import NOT_REACHED, Conditioned, Ensemble, Observed
from kaspe.method.pool.learning import BRIEF, Data, Workload, learn_pool
from kaspe.method.pool.pool import Pool
from kaspe.method.pool.replicas import Replicas
from kaspe.method.simulate.region import Region, highest_density_region
from kaspe.method.summarize.automatic import AutomaticSummary
from kaspe.method.train.estimate import Candidate, ContrastiveSets, Estimate
from kaspe.method.train.held_out import count_useful
from kaspe.method.train.stacking import Stack
from kaspe.model.priors import Prior, support_of
from kaspe.networks.training import reproducible
from kaspe.runtime import Runtime
from kaspe.scaling import centre_and_scale
from kaspe.seeds import stream

MOST_PARAMETERS = 200_000  # of the simulations, that are kept to count the useful ones
SHARED_DRAWS = 8000  # the most for each of many data sets
PROJECTION_LOSS = 0.1  # nats by which the pool's closed form may fit worse than the networks' does
# The error sees lost information by what training has gained, so it needs a trained learner.
POOR_SUMMARY = Check(
    "likelihood",
    "warning",
    "No learned likelihood describes these data as well as some fixed statistics do, and nothing "
    "shows how much those have lost. So the posterior may be too wide or shifted by more than its "
    "error. Raise effort and simulations, or give a summary of your own.",
)


@dataclass(frozen=True)
class PooledFit:
    stack: Stack
    estimate: Estimate  # the networks' own, at the kernel's centre
    u: Array  # of every `stride`-th simulation
    stride: int
    of_summary: bool  # the likelihoods are of the summary, and not of the raw data
    replicas: Replicas | None  # if it serves many data sets, which get no simulations of their own
    pool: Pool | None = None
    is_pooled: bool = False  # otherwise the pool only estimates the networks' error
    is_automatic: bool = False  # the summary was made from the pool's likelihoods
    raw_pool: Pool | None = None  # of the raw data, to tell what the summary lost
    failure: str | None = None  # why there is no pool

    @classmethod
    def of(
        cls,
        stack: Stack,
        estimate: Estimate,
        region: Region,
        data: Data,
        *,
        of_summary: bool,
        is_shared: bool,
    ) -> "PooledFit":
        """The networks alone."""
        u = np.concatenate([block.u for block in data.everything()])
        stride = 1 + len(u) // MOST_PARAMETERS
        replicas = Replicas.of(data, region) if is_shared else None
        return cls(stack, estimate, u[::stride], stride, of_summary, replicas)

    def with_likelihoods(
        self,
        contrastive_sets: ContrastiveSets,
        raw: Data,
        summarised: Data | None,
        automatic: AutomaticSummary | None,
        prior: Prior,
        region: Region,
        workload: Workload | None,
        seed: int,
        runtime: Runtime,
    ) -> "PooledFit":
        """Without a `workload`, they are learned briefly, and leave the posterior as it is."""
        known, near = automatic.learned if automatic else None, self._near(contrastive_sets, seed)

        def learn(data: Data, workload: Workload, seed: int) -> Pool:
            with reproducible(seed):
                pool = learn_pool(
                    contrastive_sets, data, known, prior, region, near, workload, seed, runtime
                )
            return replace(pool, draws=min(pool.draws, SHARED_DRAWS)) if self.replicas else pool

        data = summarised.only(self.stack.columns) if summarised else raw
        fit = replace(
            self,
            pool=learn(data, workload or BRIEF, seed),
            is_pooled=bool(workload),
            is_automatic=bool(automatic),
        )
        if summarised and summarised.observed.size < raw.observed.size:
            try:
                return replace(fit, raw_pool=learn(raw, replace(BRIEF, with_half=False), seed + 2))
            except (ValueError, RuntimeError) as error:  # raw data can be far wilder than a summary
                runtime.log(explain(error))
        return fit

    def _near(self, contrastive_sets: ContrastiveSets, seed: int) -> Region:
        """Where the likelihoods matter: round the posteriors of the data near the observation."""
        if self.replicas:
            return Region([])
        rng, density = stream(seed, "near"), self.estimate.density
        nearest = contrastive_sets.u[:, :3].reshape(-1, self.u.shape[1])
        with reproducible(seed):
            draws = np.vstack([nearest, density.sample(1000, rng)])
            return Region([highest_density_region(draws, rng, 4)]).with_margin()

    def condition(self, data: Observed, prior: Prior, rng: np.random.Generator) -> Conditioned:
        estimate, seen = self.estimate, data.summary if self.of_summary else data.y
        if self.replicas:
            [density] = self.stack.given(data.summary[None, self.stack.columns])
            useful = self.stride * count_useful(density, self.u, rng)
            estimate = replace(estimate, density=density, useful=useful)
        try:
            found = self._pooled(estimate, data, prior, rng)
        except (ValueError, RuntimeError) as error:  # the networks' posterior stands, with no error
            found = Conditioned(estimate, failure=explain(error))
        labels = [] if self.of_summary else data.labels
        if not self.replicas:
            return found
        checks = self.replicas.check(found.estimate.density, seen, labels) + found.checks
        return replace(
            found, checks=checks, predictive=self.replicas.bands(found.estimate.density, seen, rng)
        )

    def ensemble(self, data_sets: Sequence[Observed]) -> Ensemble:
        """The networks stay out: their posterior is a poor likelihood in the tails."""
        if not (pool := self.pool):
            raise KaspeError(f"No likelihood could be learned. Raise simulations.\n{self.failure}")
        y = np.array([self._seen(data) for data in data_sets])
        weights = pool.weights[1:] + 0.0
        weights[pool.expert_losses[1:].argmin()] += pool.weights[0]
        kept = [q for q, weight in zip(pool.likelihoods, weights, strict=True) if weight]
        early = [x.likelihood for x in pool.early]
        share = [(weights[x.number] / TRAINING_SHIFT) ** 2 for x in pool.early]
        pulls = np.array([0 * self.u[0] if x.pull is None else x.pull for x in data_sets])
        experts = [_without_pull(of_data_sets(q, y), pulls) for q in [*kept, *early]]
        weights = weights[weights > 0]
        error_weights = np.append(np.maximum(weights - TOKEN_WEIGHT, 0), share)
        return Ensemble(experts, np.append(weights, [0] * len(early)), error_weights)

    def assess(
        self, data: Observed, posterior: Density, rng: np.random.Generator, tests: int
    ) -> Conditioned:
        assert self.replicas and self.pool
        q, near = (
            self.pool.likelihoods[self.pool.expert_losses[1:].argmin()],
            self.replicas.near(posterior),
        )
        seen, y = (
            self._seen(data),
            near.summaries[:, self.stack.columns if self.of_summary else slice(None)],
        )
        logs = np.nan_to_num(q(near.u, y.reshape(-1, *seen.shape)))
        [mean], [spread] = centre_and_scale(logs[:, None])
        own = float(q(posterior.sample(20, rng), seen[None]).mean())
        useful = self.stride * count_useful(posterior, self.u, rng)
        return Conditioned(
            replace(
                self.estimate,
                density=posterior,
                candidates=[],
                ranks=self.pool.ranks,
                useful=useful,
            ),
            checks=[check_likelihood(own, mean, spread, tests)],
            predictive=self.replicas.bands(
                posterior, data.summary if self.of_summary else data.y, rng
            ),
        )

    def _seen(self, data: Observed) -> Array:
        """By the likelihoods."""
        return data.summary[self.stack.columns] if self.of_summary else data.y

    def _pooled(
        self, networks: Estimate, data: Observed, prior: Prior, rng: np.random.Generator
    ) -> Conditioned:
        if not (pool := self.pool):
            return Conditioned(networks, failure=self.failure)
        seen = self._seen(data)
        draws, distances, reached = pool.sample(networks.density, seen, prior, rng)
        if data.pull is not None:
            draws = draws[resample(-draws @ data.pull, len(draws), rng)]
        # No round closes in further on a thin ridge, so the simulations beside it count too.
        blurred = rng.normal(draws[:4000], THINNEST * draws.std(0))
        plausible = highest_density_region(blurred, rng, 4).contains(self.u)
        terms = ErrorTerms(
            pool.weights,
            distances,
            _member_distances(networks.density, rng),
            pool.miscalibration,
            pool.held_out,
            self.stride * int(plausible.sum()),
            pool.training_error(draws, seen),
        )
        estimate = replace(networks, ranks=pool.network_ranks)
        if not self.is_pooled:
            pooled = None
        elif pool.weights[0] == 1 and data.pull is None:
            pooled = replace(estimate, ranks=pool.ranks)
        else:
            pooled = _closed_form(draws, estimate, pool, rng)
        checks = [NOT_REACHED] * (not reached)
        checks += [POOR_SUMMARY] * (self.is_automatic and not pool.early)
        return Conditioned(
            pooled or estimate,
            support_of(prior).by_column(terms.error(pooled is not None)),
            terms,
            self._information(networks.density, data.y, draws, prior, rng),
            checks,
        )

    def _information(
        self, fit: Density, y: Array, draws: Array, prior: Prior, rng: np.random.Generator
    ) -> Information | None:
        """How much more the raw data say than their summary, whose posterior gave `draws`."""
        if not (self.pool and self.raw_pool):
            return None
        try:
            raw_draws, _, _ = self.raw_pool.sample(fit, y, prior, rng)
        except (ValueError, RuntimeError):  # the summary's check then says that it is unknown
            return None
        n = min(len(self.pool.losses), len(self.raw_pool.losses))
        gains = self.pool.losses[:n] - self.raw_pool.losses[:n]
        error = gains.std() / np.sqrt(n)
        return Information(float(gains.mean()), float(error), largest_gaps(raw_draws, draws))


def _without_pull(log_likelihood: ArrayFunction, pulls: Array) -> ArrayFunction:
    return lambda u: log_likelihood(u) - np.einsum("nsd,sd->ns", u, pulls)


def _closed_form(
    draws: Array, networks: Estimate, pool: Pool, rng: np.random.Generator
) -> Estimate | None:
    """The pool's posterior, with the likelihoods among its candidates. None for a thin ridge."""
    if not np.ptp(draws, axis=0).all():  # the data fix a parameter to its last digit
        return None
    density = project(draws, rng)
    if np.mean(networks.density.log_prob(draws) - density.log_prob(draws)) > PROJECTION_LOSS:
        return None
    # Contrastive losses are known up to a constant, so they are put on the networks' scale.
    best = min(candidate.held_out_loss for candidate in networks.candidates)
    losses = best + pool.expert_losses[1:] - pool.expert_losses[0]
    candidates = [replace(c, weight=c.weight * pool.weights[0]) for c in networks.candidates] + [
        Candidate(f"likelihood of {q.name}", np.inf, networks.accepted, float(weight), loss, None)
        for q, weight, loss in zip(pool.likelihoods, pool.weights[1:], losses, strict=True)
    ]
    return replace(networks, density=density, candidates=candidates, ranks=pool.ranks)


def _member_distances(fit: Density, rng: np.random.Generator) -> Array:
    """(d,): the root mean square Kolmogorov distance of the stack's members from the stack."""
    u = fit.sample(300, rng)
    gaps = [np.abs(Density(np.ones(1), [m]).cdf(u) - fit.cdf(u)).max(0) for m in fit.members]
    return np.sqrt(fit.weights @ np.square(gaps))
