"""Checks of the fitted networks. Each takes all the replicates of one method."""

from collections.abc import Sequence

import numpy as np

from kaspe.arrays import Array
from kaspe.diagnostics.verdict import Check, Status, listing
from kaspe.method.evaluate.calibration import departures
from kaspe.method.train.estimate import Estimate
from kaspe.networks.history import History

FALSE_ALARMS = 0.01
FEWEST_TEST_ROWS = 10
# An error must be too large to ignore, as well as too large for chance.
SHIFT, SPREAD, GAP = 0.15, 1.15, 0.08
GROSS_SHIFT, GROSS_SPREAD = 0.75, 1.75
ENOUGH_ACCEPTED = 1000
LEAK, SEARCH_LEAK = 0.01, 0.05  # after a search, the likelihood can see past the region's edge


def check_calibration(
    replicates: Sequence[Array],
    names: Sequence[str],
    kernel_is_set: bool = False,
    near: str = "near the observation",
) -> Check:
    """`kernel_is_set` by the user, so that changing it is advice that they can follow."""
    n = min(map(len, replicates))
    if n < FEWEST_TEST_ROWS:
        return Check(
            "calibration",
            "warning",
            f"Only {n} simulations are left to test calibration. Raise {_supply(kernel_is_set)}.",
        )
    level = FALSE_ALARMS / (len(replicates) * (3 * len(names) + 1))
    faults: dict[str, str] = {}
    status: Status = "warning"
    for found in map(departures, replicates):
        for j, name in enumerate(names):
            shift, spread = abs(found.shift[j]), max(found.spread[j], 1e-3)
            factor = max(spread, 1 / spread)
            if found.shift_p[j] < level and shift > SHIFT:
                faults[name] = f"{name} is shifted by {shift:.2f} standard deviations"
            elif found.spread_p[j] < level and factor > SPREAD:
                faults[name] = (
                    f"{name} is {factor:.2f} times too {'narrow' if spread > 1 else 'wide'}"
                )
            elif found.gap_p[j] < level and found.gap[j] > GAP:
                faults[name] = f"{name} has the wrong shape"
            if name in faults and (shift > GROSS_SHIFT or spread > GROSS_SPREAD):
                status = "failed"
        if found.gap_p[-1] < level and found.gap[-1] > GAP:
            faults[""] = (
                f"joint credible regions cover too {'seldom' if found.shift[-1] > 0 else 'often'}"
            )
    if faults:
        return Check(
            "calibration",
            status,
            f"On {n} unseen simulations {near}, {listing(list(faults.values()))}. "
            f"Raise simulations or rounds, {'use kernel: {acceptance: auto}, ' * kernel_is_set}"
            "or use fewer summaries.",
        )
    return Check(
        "calibration",
        "ok",
        f"On {n} unseen simulations {near}, the true parameters rank as they should. "
        f"A shift of {4 / np.sqrt(n) + 0.005:.2f} standard deviations would probably have shown.",
    )


def check_training(estimates: Sequence[Estimate], encoders: Sequence[History] = ()) -> Check:
    unfinished = max(
        sum(c.weight for c in e.candidates if c.history and not c.history.converged)
        for e in estimates
    )
    for trouble, key in (
        (unfinished > 0.3, "network"),
        (not all(h.converged for h in encoders), "summary"),
    ):
        if trouble:
            return Check(
                "training",
                "warning",
                f"The held-out loss was still falling when training ended. Raise {key}.max_steps.",
            )
    return Check("training", "ok", "The held-out loss had levelled off when training ended.")


def _supply(kernel_is_set: bool) -> str:
    return "simulations or kernel.acceptance" if kernel_is_set else "simulations"


def check_accepted(estimates: Sequence[Estimate], kernel_is_set: bool = False) -> Check:
    fewest = min(estimate.accepted for estimate in estimates)
    message = f"The networks rest on {fewest:,} accepted simulations."
    if fewest < ENOUGH_ACCEPTED:
        advice = f" A network needs {ENOUGH_ACCEPTED} or more: raise {_supply(kernel_is_set)}."
        return Check("accepted_draws", "warning", message + advice)
    return Check("accepted_draws", "ok", message)


def advise_rounds(useful: int, simulations: int, would_pay: bool) -> Check:
    message = f"About {useful:,} of {simulations:,} simulations lay in the posterior's 99% region."
    return Check("rounds", "ok", message + " Rounds would pay: try rounds: auto." * would_pay)


def check_region(outside: float, searched: bool = False, own_summary: bool = False) -> Check:
    """`outside` is the posterior's mass beyond the region that the last round was drawn from."""
    message = f"{outside:.2%} of the posterior lies outside the last round's region."
    if outside > (SEARCH_LEAK if searched else LEAK):
        mend = "raise simulations" if searched else "set rounds: auto, or raise simulations"
        if searched and own_summary:  # the whole data placed the region, and may say more
            mend = "set rounds to a number, so that the summary places them, or set summary: auto"
        return Check("rounds", "warning", f"{message} Its tails may be cut: {mend}.")
    return Check("rounds", "ok", message)


def check_support(outside: float) -> Check:
    """`outside` is the posterior's mass where the prior is zero inside its bounds."""
    if outside > LEAK:
        return Check(
            "support",
            "warning",
            f"{outside:.1%} of the posterior lies within the prior's bounds but where its density "
            "is zero. Write an order as kaspe.ordered, and shares as stats.dirichlet; or choose "
            "parameters whose support is a box.",
        )
    return Check("support", "ok", "The posterior stays inside the prior's support.")
