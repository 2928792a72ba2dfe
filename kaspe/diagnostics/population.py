"""Verdicts on a population: its chains, and the subjects that do not belong in it."""

from collections.abc import Mapping, Sequence

from kaspe.arrays import Array
from kaspe.diagnostics.accuracy import TOLERATED
from kaspe.diagnostics.fit import SEARCH_LEAK
from kaspe.diagnostics.model import RARE
from kaspe.diagnostics.sampling import FEWEST_EFFECTIVE, LARGEST_R_HAT
from kaspe.diagnostics.verdict import Check, listing

MANY_ROUGH = 0.25  # of the subjects


def check_chains(r_hat: float, effective: float) -> Check:
    message = (
        f"The chains' largest R-hat is {r_hat:.3f}, and their smallest effective sample size "
        f"{effective:.0f}."
    )
    if r_hat <= LARGEST_R_HAT and effective >= FEWEST_EFFECTIVE:
        return Check("sampler", "ok", message)
    mend = (
        "They have not mixed, so the posterior may be far off. It may have several modes: choose "
        "priors that rule out all but one, or raise effort."
    )
    return Check("sampler", "warning", f"{message} {mend}")


def check_population_reach(outside: float) -> Check:
    """`outside` is the mean of the subjects' masses beyond the region that was simulated."""
    message = f"{outside:.1%} of the subjects' posteriors lies outside the simulated region."
    if outside > SEARCH_LEAK:
        return Check("rounds", "warning", f"{message} Raise simulations, and leave rounds unset.")
    return Check("rounds", "ok", message)


def check_outlier(chances: Array, names: Sequence[str]) -> Check:
    """For each varying parameter, the chance that any subject like the others lies as far."""
    if far := [name for name, x in zip(names, chances, strict=True) if x * len(names) < RARE]:
        return Check(
            "outlier",
            "warning",
            f"This subject's {listing(far)} lies far from the population that the others suggest. "
            "Check its data, or choose a family with heavier tails, such as stats.t.",
        )
    return Check("outlier", "ok", "The subject could belong to the population of the others.")


def check_subjects(checks: Mapping[str, Sequence[Check]]) -> Check:
    """Each subject's checks against the model. An odd one bears on all the others."""
    odd = [name for name, own in checks.items() if any(check.troubled for check in own)]
    odd.sort(key=lambda name: all(c.name == "rounds" for c in checks[name] if c.troubled))
    if not odd:
        return Check("subjects", "ok", f"The model suits each of the {len(checks)} subjects.")
    return Check(
        "subjects",
        "warning",
        f"The model does not suit {len(odd)} of {len(checks)} subjects: {listing(odd, 10)}. The "
        "report, or each one's `checks`, says why. They pull on the population, and so on every "
        "other subject: mend their data or the model, or fit again without them.",
    )


def check_subject_errors(errors: Mapping[str, Mapping[str, float]]) -> Check:
    """Each subject has a verdict of its own. Only if many are inaccurate does that concern all."""
    rough = [name for name, own in errors.items() if max(own.values()) > TOLERATED]
    message = (
        f"{len(rough)} of {len(errors)} subjects' posteriors may be off by more than {TOLERATED}"
    )
    if len(rough) > MANY_ROUGH * len(errors):
        return Check(
            "subject_accuracy", "warning", f"{message}: {listing(rough)}. Raise simulations."
        )
    return Check("subject_accuracy", "ok", f"{message}{f': {listing(rough)}' * bool(rough)}.")
