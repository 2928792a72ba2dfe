"""Is the posterior near enough to the exact one, and if not, what would help most?"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kaspe.arrays import Array
from kaspe.diagnostics.verdict import Check, listing
from kaspe.method.evaluate.error import Information

TOLERATED, AIM = 0.1, 0.05
FEW_USEFUL = 0.05  # of the simulations
SLOWEST_FALL = 2.5  # the error falls about as this root of the simulations
LOST_GAP = 0.15
NOT_POOLED = (
    "The learned likelihoods broke, so this is the networks' posterior alone. It may be far less "
    "accurate than usual, and its error is unknown."
)


@dataclass(frozen=True)
class Circumstances:
    """What the user could change."""

    simulations: int
    useful: int  # simulations whose θ is plausible under the posterior
    could_search: bool  # there is a simulator, and `rounds` is not auto
    summary_is_weak: bool  # it is learned, or is long raw data
    kernel_is_set: bool
    training_was_cut: bool
    is_inherited: bool = False  # most of the error is that of a posterior that served as the prior
    effort: float = 1.0
    is_short_of_training: bool = False  # rather than of simulations
    noiseless: Sequence[str] = ()  # the values of the data that have no noise

    @property
    def rounds_would_pay(self) -> bool:
        return self.could_search and self.useful < FEW_USEFUL * self.simulations


def check_accuracy(error: Array, names: Sequence[str], circumstances: Circumstances) -> Check:
    worst = error.max()
    if worst <= TOLERATED:
        return Check(
            "accuracy",
            "ok",
            f"The posterior's probabilities may be off by about {worst:.2f}. That is an estimate, "
            "not a bound: it is usually right within a factor of two.",
        )
    doubtful = [names[j] for j in np.argsort(-error).tolist() if error[j] > TOLERATED]
    return Check(
        "accuracy",
        "warning",
        f"The probabilities of {listing(doubtful)} may be off by about {worst:.2f}. "
        f"{_advice(worst, circumstances)}",
    )


def _advice(error: float, case: Circumstances) -> str:
    if case.is_inherited:
        return (
            "Most of that comes from the posterior that served as the prior. Fit that one with "
            "more simulations, or fit all the data together."
        )
    if case.noiseless:
        return f"Measurement noise would help most: add it to {listing(case.noiseless)}."
    if case.summary_is_weak:
        return "Another summary would help most: set summary: auto, and leave rounds unset."
    if case.rounds_would_pay:
        return "Rounds would help most: set rounds: auto."
    if case.kernel_is_set:
        return "The automatic fit would help most: set kernel: {acceptance: auto}."
    if case.effort < 1:
        return f"Longer training would help most: raise effort from {case.effort:g} to 1."
    if case.training_was_cut:
        return "Longer training would help most: raise network.max_steps, or leave it unset."
    if case.is_short_of_training:
        return f"Longer training would help most: raise effort to {4 * case.effort:g}."
    wanted = case.simulations * min((error / AIM) ** SLOWEST_FALL, 100)
    rounded = round(wanted, -math.floor(math.log10(wanted)))
    return f"More simulations would help most: about {rounded:,.0f}."


def check_information(found: Information, names: Sequence[str], named: bool = True) -> Check:
    """Only a gain that held-out simulations confirm counts: the raw data's likelihood errs too."""
    moved = [names[j] for j in np.argsort(-found.gaps).tolist() if found.gaps[j] > LOST_GAP]
    mend = "Unless that is meant, set summary: auto." if named else "Raise simulations."
    if moved and found.gain > 3 * found.gain_error:
        return Check(
            "information",
            "warning",
            f"The summary discards information: the whole data would move the probabilities of "
            f"{listing(moved)} by up to {found.gaps.max():.2f}. {mend}",
        )
    return Check("information", "ok", "The whole data were not found to say more than the summary.")
