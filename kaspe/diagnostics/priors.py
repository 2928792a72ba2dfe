"""Verdicts on what a posterior owes to its prior, to a new one, or to an earlier posterior."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from kaspe.arrays import Array
from kaspe.diagnostics.accuracy import LOST_GAP, TOLERATED
from kaspe.diagnostics.fit import SEARCH_LEAK
from kaspe.diagnostics.verdict import Check, Status, listing
from kaspe.errors import KaspeError

SENSITIVE = 0.05  # the threshold of power-scaling's authors
UNINFORMED = 0.2  # a contraction that leaves nine tenths of the prior's standard deviation
FIT_AGAIN = "Fit it under the new prior, with kaspe.infer or kaspe run."


@dataclass(frozen=True)
class Reach:
    """Shares of a posterior under a new prior that lie, or may lie, where the fit knows little."""

    tails: float
    past_bounds: Array  # (d,)
    hidden_mode: float


def out_of_reach(share: float) -> KaspeError:
    return KaspeError(
        f"The new prior moves {share:.0%} of the posterior into the far tails of the fitted one, "
        f"or past what was simulated. The fit says too little of the likelihood there. {FIT_AGAIN}"
    )


def check_new_prior(reach: Reach, names: Sequence[str]) -> Check:
    faults = []
    if reach.tails > SEARCH_LEAK:
        faults.append(
            f"The new prior moves {reach.tails:.0%} of the posterior into the far tails of the "
            "fitted one, or past what was simulated."
        )
    if reach.past_bounds.sum() > SEARCH_LEAK:
        pressing = list(compress(names, reach.past_bounds > reach.past_bounds.max() / 2))
        faults.append(
            f"The posterior of {listing(pressing)} is cut off at a bound of the old prior, beyond "
            "which nothing was simulated."
        )
    if reach.hidden_mode > LOST_GAP:
        faults.append(
            "The new prior favours values far from the fitted posterior, where few simulations lay "
            "or none. If some of those explain the data too, this posterior lacks them."
        )
    if faults:
        return Check("new_prior", "warning", " ".join([*faults, FIT_AGAIN]))
    text = "The new prior keeps the posterior within reach of the fit, if that found every mode."
    return Check("new_prior", "ok", text)


def check_reweighted_accuracy(error: Array | None, names: Sequence[str]) -> Check:
    if error is None:
        text = "The fit has no estimated error, so that under the new prior is unknown too."
        return Check("accuracy", "warning", f"{text} {FIT_AGAIN}")
    doubtful = [names[j] for j in np.argsort(-error).tolist() if error[j] > TOLERATED]
    text = f"Under the new prior, the probabilities{f' of {listing(doubtful)}' * bool(doubtful)}"
    text += f" may be off by about {error.max():.2f}."
    if doubtful:
        return Check("accuracy", "warning", f"{text} {FIT_AGAIN}")
    return Check("accuracy", "ok", f"{text} That is an estimate, not a bound.")


def check_inherited(name: str, source: str, checks: Sequence[Check] | None) -> Check:
    """The verdict of a posterior that another one rests on. `source` starts a sentence."""
    if checks is None:
        text = "has no verdict or no estimated error, so it is unknown how far to trust this one."
        return Check(name, "warning", f"{source} {text} Fit it again, and pass it on with save.")
    # Its hidden paths and forecasts have no bearing on another posterior.
    if not (troubled := [x for x in checks if x.troubled and x.name != "unobserved"]):
        return Check(name, "ok", f"{source} passed its checks. Its error is part of this one's.")
    status: Status = "failed" if any(c.status == "failed" for c in troubled) else "warning"
    reasons = " ".join(f"{check.name}: {check.message}" for check in troubled)
    return Check(name, status, f"{source} had trouble, which carries over. {reasons}")


def describe_sensitivity(
    power_scaling: Array, contraction: Array, names: Sequence[str], can_reweight: bool = True
) -> list[Check]:
    """Never a warning: an informative prior may be just what is meant."""
    uninformed = contraction < UNINFORMED
    findings = {
        "The data hardly narrow the prior of {}.": uninformed,
        "For {}, the posterior leans on the prior.": (power_scaling > SENSITIVE) & ~uninformed,
    }
    said = [
        text.format(listing(list(compress(names, found))))
        for text, found in findings.items()
        if found.any()
    ]
    means = "posterior.with_prior shows" if can_reweight else "Only a new fit can show"
    advice = f"{means} what another prior would give."
    return [Check("prior_sensitivity", "ok", " ".join([*said, advice]))] if said else []
