"""What a result keeps so that it can take another prior: a posterior over its prior."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kaspe.analyses.priors.batches import Earlier, inherited_error
from kaspe.analyses.priors.propagation import MOST_DRAWS, Fitted
from kaspe.analyses.priors.reweighting import Simulated, reweight
from kaspe.analyses.priors.tabulated import TabulatedPrior
from kaspe.arrays import Array
from kaspe.density.blend import Density
from kaspe.density.distribution import Distribution
from kaspe.density.support import Support
from kaspe.diagnostics.priors import check_inherited, check_new_prior, check_reweighted_accuracy
from kaspe.diagnostics.verdict import Check, listing
from kaspe.errors import KaspeError
from kaspe.model.prior_checks import check_prior, effective_support
from kaspe.model.priors import Prior, as_prior, constants_of, support_of, with_support


@dataclass(frozen=True)
class Original:
    """The posterior as it was fitted."""

    support: Support
    density: Density
    error: Array | None
    verdict: Check


@dataclass(frozen=True)
class ImpliedLikelihood:
    prior: TabulatedPrior
    simulated: Simulated
    original: Original | None = None  # unless that is the very posterior which holds this

    def of(
        self, posterior: Distribution, error: Array | None, checks: list[Check] | None
    ) -> "ImpliedLikelihood":
        """With its original. A second change of prior starts from that, so errors never pile up."""
        verdict = check_inherited("fit", "The fit under the first prior", checks)
        own = Original(posterior._support, posterior._density, error, verdict)
        return replace(self, original=self.original or own)

    def posterior(
        self, prior: Prior, earlier: list[Earlier], rng: np.random.Generator
    ) -> tuple[Distribution, Array | None, list[Check]]:
        """With its error and its checks, which include those of the `earlier` ones in the prior."""
        original = self.original
        assert original
        q = Distribution(prior.names, original.support, original.density)
        fitted = Fitted(q, np.zeros(len(q.names)) if original.error is None else original.error)
        new, new_error, reach = reweight(fitted, self.prior, self.simulated, prior, rng)
        error = None if original.error is None else new_error
        if earlier and error is not None:
            theta = new.sample(MOST_DRAWS, rng)
            error = np.hypot(error, inherited_error(earlier, theta, q.names, rng)).clip(max=1)
        checks = [check_new_prior(reach, q.names), check_reweighted_accuracy(error, q.names)]
        return new, error, [*checks, original.verdict, *(x.check for x in earlier)]


def matching_prior(given: Any, layout: dict[str, float | None]) -> Prior:
    """A user's new prior, in the order of the old one, whose `layout` has its constants too."""
    if isinstance(given, Distribution):  # a posterior's constants belong to its own likelihood
        given = Distribution(given.names, given._support, given._density)
    prior, names = as_prior(given), [name for name, value in layout.items() if value is None]
    if set(prior.names) != set(names):
        raise KaspeError(
            f"The new prior is of {listing(prior.names)}, but the posterior is of "
            f"{listing(names)}. Give a distribution for each of those, changed or not."
        )
    if changed := [name for name, x in constants_of(prior).items() if layout.get(name) != x]:
        raise KaspeError(
            f"The new prior changes the constant {listing(changed)}, and so the likelihood. That "
            "needs new simulations: run kaspe.infer with the new prior."
        )
    prior = with_support(prior, effective_support(prior))
    check_prior(prior, np.random.default_rng(0))
    order = [prior.names.index(name) for name in names]
    result = Prior(
        names,
        lambda n, rng: prior.sample(n, rng)[:, order],
        lambda theta: prior.log_prob(theta[:, np.argsort(order)]),
    )
    result._support = support_of(prior).select(order)
    return result
