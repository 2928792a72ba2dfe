"""`Posterior.with_prior`: from one result to another. `analyses/priors/` has the mathematics."""

from collections.abc import Callable
from typing import Any

import numpy as np

from kaspe.analyses.priors.batches import earlier_data, earlier_posteriors
from kaspe.analyses.priors.likelihood import matching_prior
from kaspe.analyses.priors.sensitivity import Sensitivity
from kaspe.arrays import Array
from kaspe.diagnostics.priors import describe_sensitivity
from kaspe.diagnostics.verdict import Check
from kaspe.errors import KaspeError
from kaspe.method.evaluate.derived import derive
from kaspe.store.results import Result

DRAWS, PRIOR_DRAWS = 10_000, 4000
UNCHANGED = ("constants", "observed_data", "set_aside")  # remarks that hold under any prior


def under_new_prior(
    old: Result, checks: list[Check] | None, other: Any, derived: Callable[..., Any] | None
) -> tuple[Result, list[Check]]:
    """The result is built afresh, so that nothing which rested on the old prior stays in it."""
    if not (old.implied_likelihood and (inputs := old.simulator_inputs)):
        raise KaspeError(_refusal(old))
    names, rng = old.distribution.names, np.random.default_rng(0)
    prior = matching_prior(other, inputs.layout(names))
    earlier = earlier_posteriors(other)
    if old.fingerprints:
        earlier_data(earlier).require_none_of({"": old.fingerprints.hashes})
    likelihood = old.implied_likelihood.of(old.distribution, old.error, checks)
    distribution, error, new_checks = likelihood.posterior(prior, earlier, rng)

    def by_name(theta: Array) -> dict[str, Array]:
        further = derive(lambda x: derived(inputs.complete(x)), theta, names) if derived else {}
        return dict(zip(names, theta.T, strict=True)) | further

    theta, prior_draws = distribution.sample(DRAWS, rng), prior.sample(PRIOR_DRAWS, rng)
    sensitivity = Sensitivity.of(prior, theta, prior_draws)
    new_checks += describe_sensitivity(sensitivity.power_scaling, sensitivity.contraction, names)
    result = Result(
        distribution,
        by_name(theta),
        by_name(prior_draws),
        error,
        sensitivity=sensitivity,
        implied_likelihood=likelihood,
        simulator_inputs=inputs,
        fingerprints=old.fingerprints,
        misfit=old.misfit,
        earlier_fingerprints=earlier_data(earlier) if earlier else None,
    )
    return result, new_checks + [check for check in checks or () if check.name in UNCHANGED]


def _refusal(old: Result) -> str:
    if not (inputs := old.simulator_inputs):
        return (
            "This posterior is from an earlier kaspe, which did not store its prior's density. Run "
            "its experiment again, which simulates nothing that is cached, and load the result."
        )
    if inputs.theta is not None:
        return (
            "A population's prior shapes all of its subjects, so it cannot be swapped afterwards. "
            "Call kaspe.infer_population with the new prior and the same cache=, or run its "
            "experiment again. That reuses the simulations."
        )
    return "This is a marginal. Call with_prior on the whole posterior, and then take its marginal."
