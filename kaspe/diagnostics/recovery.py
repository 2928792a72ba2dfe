"""Does a table of parameter recovery speak of the design, or of a poor fit?"""

from collections.abc import Mapping

from kaspe.diagnostics.accuracy import TOLERATED
from kaspe.diagnostics.verdict import Check, listing

HEADLINES = {
    "ok": "No check found a reason to doubt this table.",
    "warning": "Use this table with care: read the warnings first.",
    "failed": "Do not trust this table.",
}


def check_recovery(errors: Mapping[str, float], unfitted: int, count: int) -> Check:
    """`errors` are medians over the `count` held-out data sets. Of those, some are `unfitted`."""
    faults = []
    if doubtful := [name for name, error in errors.items() if not error <= TOLERATED]:
        worst = max(errors[name] for name in doubtful)
        faults.append(f"The probabilities of {listing(doubtful)} are off by about {worst:.2f}.")
    if unfitted:
        faults.append(f"No posterior was found for {unfitted} of the {count} data sets.")
    if faults:
        advice = "So the design may be better than the table says. Raise simulations."
        return Check("accuracy", "warning", " ".join([*faults, advice]))
    text = f"The probabilities of the {count} posteriors may be off by about"
    return Check("accuracy", "ok", f"{text} {max(errors.values()):.2f}.")
