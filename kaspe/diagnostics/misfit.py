"""Is it the model, the prior or the posterior that is at odds with the data?"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from kaspe.arrays import Array
from kaspe.diagnostics.misfit_table import SUMMARY, Misfit, NamedPattern
from kaspe.diagnostics.model import RARE
from kaspe.diagnostics.verdict import Check, listing

THROUGHOUT = 0.2  # of the data
FEWEST_PAIRS, LEAST_EXCESS = 5, 1.1
ONLY_SUMMARIES = (
    "With a summary function, single values are neither judged nor set aside: for that, set "
    "summary to auto."
)
PLURALS = {"value": "values", "trial": "trials", "summary": "summaries"}
# These may all warn of data that the model cannot make, and their own advice would not help then.
SYMPTOMS = (
    *("prior_data_conflict", "posterior_predictive", "draws", "subjects", "outlier"),
    *("accuracy", "subject_accuracy", "budget", "calibration", "likelihood", "rounds", "sampler"),
)


def check_flags(misfit: Misfit, is_robust: bool) -> list[Check]:
    units, kept, checks = PLURALS[misfit.unit], misfit.flagged & ~misfit.set_aside, []
    if misfit.set_aside.any():
        text = f"The posterior is given only the other {units}. "
        text = f"Set aside {_named(misfit, misfit.set_aside)}. {text}"
        checks.append(Check("set_aside", "ok", f"{text}misfit() lists them all."))
    elif is_robust and misfit.unit == SUMMARY:
        checks.append(Check("set_aside", "ok", f"No summary was set aside. {ONLY_SUMMARIES}"))
    if misfit.flagged.any() and misfit.at_edge:
        text = f"Under this prior, the model could not have made {_named(misfit, misfit.flagged)}."
        return [Check("misfit", "warning", f"{_widen(misfit)} {text}"), *checks]
    # One value of very few is still an outlier, unless the fit rests on setting it aside.
    if misfit.flagged.mean() > THROUGHOUT and (is_robust or misfit.flagged.sum() > 1):
        text = (
            f"The model is wrong throughout: it could not have made "
            f"{_named(misfit, misfit.flagged)}. That is more than a fifth of the data, and too "
            "much for robust to set aside safely. Check their units, and then mend the model."
        )
    elif kept.any():
        mend = "" if is_robust else ", or set robust to true to fit only the others"
        text = (
            f"The model could not have made {_named(misfit, kept)}. Such {units} can pull the "
            f"posterior far off. Correct them if they are errors, or mend the model{mend}."
        )
    else:
        text = (
            f"The model could have made all the {'other ' * bool(misfit.set_aside.any())}{units}."
        )
        text += f" {ONLY_SUMMARIES}" * (misfit.unit == SUMMARY and not checks)
        return [Check("misfit", "ok", text), *checks]
    return [Check("misfit", "warning", text), *checks]


def check_patterns(misfit: Misfit) -> Check:
    if not misfit.patterns:
        return Check("pattern", "ok", "The model leaves no trend or other pattern unexplained.")
    described = {}
    for pattern in misfit.patterns:
        finding, mend = _described(pattern)
        described[f"{finding} in {pattern.column}" if pattern.column else finding] = mend
    first, *others = described
    if misfit.at_edge:
        text = f"{_widen(misfit)} Under this prior, the model leaves {first} unexplained."
        return Check("pattern", "warning", text)
    text = f"The data have {first}, which the model cannot make."
    if others:
        text += f" They also show {listing(others, 3)}, perhaps for the same reason."
    mend = f"Mend the model: {described[first]}."
    return Check("pattern", "warning", f"{text} The posterior may be shifted or too narrow. {mend}")


def check_draws(observed: Array, first: Array, second: Array) -> Check | None:
    """`first` and `second` are two simulations at each of some draws of θ.

    At a draw from the exact posterior, the observation is one more simulation. So it lies no
    further from the first than the second does.
    """
    is_valid = np.isfinite(first + second).all(1)
    first, second = first[is_valid], second[is_valid]
    noise = np.abs(first - second).mean(0) if len(first) >= FEWEST_PAIRS else np.zeros(1)
    if not noise.any():
        return None
    # The observation has its say in the unit too, or the simulations would look the nearer.
    unit = np.where(noise > 0, noise + np.abs(first - observed).mean(0), np.inf)
    own, usual = (
        np.log(np.mean(np.abs(first - y) / unit, axis=1) + 1e-3) for y in (observed, second)
    )
    excess, spread = own.mean() - usual.mean(), usual.std(ddof=1) * np.sqrt(1 + 1 / len(usual))
    if excess < max(np.log(LEAST_EXCESS), -special.stdtrit(len(usual) - 1, RARE) * spread):
        return Check("draws", "ok", "The posterior's draws fit the data as well as noise allows.")
    return Check(
        "draws",
        "warning",
        f"The posterior's draws do not fit the data, which lie {np.exp(excess):.1f} times as far "
        "from their simulations as noise explains. No fault of the model was found, so other "
        "parameters would probably fit, and the posterior may be further off than its error "
        "says. Raise simulations, and leave rounds and the summary unset.",
    )


def with_one_advice(checks: Sequence[Check], misfit: Misfit | None) -> list[Check]:
    """Once the cause is known, its symptoms keep their findings and lose their own advice."""
    causes = [x.name for x in checks if x.name in ("misfit", "pattern") and x.troubled]
    has_conflict = any(x.name == "prior_data_conflict" and x.troubled for x in checks)
    if causes:
        advice = f"For the likely cause, see {causes[0]}."
    elif misfit and misfit.at_edge and has_conflict:
        advice = _widen(misfit)
    else:
        return list(checks)
    return [
        replace(x, message=f"{x.message.partition('. ')[0].removesuffix('.')}. {advice}")
        if x.name in SYMPTOMS and x.troubled and "\n" not in x.message  # or it shows an error
        else x
        for x in checks
    ]


def _widen(misfit: Misfit) -> str:
    return (
        f"The prior seems to exclude the data, which push {listing(misfit.at_edge)} to its far "
        "end. Check the data's units, and then widen the prior there."
    )


def _named(misfit: Misfit, is_named: Array, most: int = 5) -> str:
    """The oddest first."""
    entries = np.flatnonzero(is_named)[np.argsort(misfit.p[is_named], kind="stable")]
    shown = "; ".join(
        f"{misfit.name(i)} is {misfit.observed[i]:.6g}, where {misfit.low[i]:.3g} to "
        f"{misfit.high[i]:.3g} is expected"
        for i in entries[:most]
    )
    rest = f"; and {len(entries) - most:,} more" * (len(entries) > most)
    return f"{len(entries):,} of {len(is_named):,} {PLURALS[misfit.unit]}: {shown}{rest}"


def _described(pattern: NamedPattern) -> tuple[str, str]:
    """What the data have, and what the model may need."""
    is_up = pattern.score > 0
    return {
        "zeros": ("too many zeros", "add a chance of a zero, or a limit of detection"),
        "spread": ("too much spread (overdispersion)", "allow more noise, or heavier tails")
        if is_up
        else ("too little spread (underdispersion)", "give it less noise, or a parameter for that"),
        "trend": (f"a {'rising' if is_up else 'falling'} trend", "let it change over the rows"),
        "correlation": (
            f"a {'positive' if is_up else 'negative'} correlation from each row to the next",
            "add noise with a memory, or mend the shape of its curve",
        ),
        "cycle": ("a weekly cycle (every 7 rows)", "add an effect of the day of the week"),
    }[pattern.kind]
