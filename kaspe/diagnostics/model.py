"""Checks of the user's model against the data."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from kaspe.arrays import Array
from kaspe.data.view import SHORT
from kaspe.diagnostics.verdict import Check, Status, listing
from kaspe.method.evaluate.discrepancy import discrepancy
from kaspe.method.pilot.curve import Pilot
from kaspe.model.entries import FROM_DRAWS

RARE = 0.002  # a p-value, after allowing for the number of entries
MANY_INVALID = 0.01
DENSITY_GAP = 0.07  # chance gives up to 0.06, at the fewest effective draws that are judged
LONG_ARRAY = 20  # constants under one name, which may have been meant as draws


@dataclass(frozen=True)
class Constants:
    """The entries of a prior that are numbers. An array has a column for each of its values."""

    columns: str  # their names, one on each line: an attribute cannot hold a long list
    values: Array

    @classmethod
    def of(cls, constants: Mapping[str, float]) -> "Constants | None":
        return cls("\n".join(constants), np.array([*constants.values()])) if constants else None

    @property
    def entries(self) -> dict[str, list[float]]:
        found = dict[str, list[float]]()
        for column, value in zip(self.columns.split("\n"), self.values.tolist(), strict=True):
            found.setdefault(re.sub(r"\[\d+\]$", "", column), []).append(value)
        return found


def check_reading(note: str, remarks: Sequence[str]) -> Check:
    """Never a warning: a simulator may well allow for uneven times, and 999 may be a value."""
    return Check("observed_data", "ok", " ".join([f"Read {note}", *remarks]))


def check_conflict(pilot: Pilot, labels: Sequence[str]) -> Check:
    name, observed = "prior_data_conflict", pilot.metric.observed
    # Some entry of a long summary is always extreme, and a short table cannot show how extreme.
    level = RARE / 2 / len(labels)
    resolved = pilot.valid * level >= 0.1 or pilot.isolation <= RARE
    strange = np.flatnonzero(
        (pilot.rarity <= level) & (resolved | pilot.constant | (pilot.copy_of >= 0))
    )
    mend = "Check the data's units and columns, then widen the prior or mend the simulator."
    if len(strange):
        entries = [
            f"{labels[j]} = {observed[j]:.6g}"
            + " (constant at another value in every simulation)" * bool(pilot.constant[j])
            for j in strange.tolist()
        ]
        status: Status = "failed" if pilot.rarity.min() == 0 else "warning"
        return Check(
            name,
            status,
            f"Prior–data conflict: the model almost never produces {listing(entries)}. {mend}",
        )
    if pilot.isolation <= RARE:
        entries = [labels[j] for j in np.argsort(pilot.rarity)[:3]]
        return Check(
            name,
            "warning",
            "Prior–data conflict: each observed value is plausible alone, but no simulation "
            f"resembles them together. The most unusual are {listing(entries)}. {mend}",
        )
    return Check(name, "ok", "The model produces data like the observation.")


def check_predictive(comparisons: Sequence[tuple[Array, Array, Sequence[str]]]) -> Check:
    """Each comparison is (replicas, observed, labels): of the data, and of their summaries."""
    name, n = "posterior_predictive", 0
    for replicas, observed, labels in comparisons:
        valid = replicas[np.isfinite(replicas).all(1)]
        if (n := len(valid)) < max(5, len(replicas) / 2):
            return Check(
                name,
                "warning",
                f"Only {n} of {len(replicas)} simulations from the posterior are valid. Narrow the "
                "prior to where the simulator works, or raise simulations.",
            )
        found = discrepancy(valid, observed)
        # With few replicas, lying beyond them all is no surprise unless it is by a wide margin.
        if found.excess > (1 if n >= 200 else 1.5):
            entries = [labels[j] for j in found.worst[:3]]
            return Check(
                name,
                "warning",
                f"The observation fits worse than all {n} data sets simulated from the posterior, "
                f"most of all at {listing(entries)}. Correct any errors there. Otherwise the "
                "simulator may lack a feature of the data, such as outliers or extra noise: "
                "compare them in the report, and extend it.",
            )
    return Check(
        name, "ok", f"The observation looks like the {n} data sets simulated from the posterior."
    )


def check_invalid(valid: int, invalid: int, where: str = "") -> Check:
    total = valid + invalid
    message = (
        f"{invalid:,} of {total:,} simulations were invalid (NaN, infinite, failed, or of an "
        f"unexpected length) and were left out. {where}"
    ).strip()
    if invalid > MANY_INVALID * total:
        advice = (
            " The posterior is right if real data could never come out so. If the failures are "
            "numerical, mend the simulator; otherwise narrow the prior to save the calls."
        )
        return Check("invalid_simulations", "warning", message + advice)
    return Check("invalid_simulations", "ok", message)


def check_table(gaps: Array, rows: int, names: Sequence[str]) -> Check:
    """`gaps` are the Kolmogorov distances of a user's table from 100,000 draws of the prior."""
    limit = max(0.01, 2.3 * np.sqrt(1 / rows + 1e-5))
    if strays := [names[j] for j in np.flatnonzero(gaps > limit).tolist()]:
        return Check(
            "table_prior",
            "warning",
            f"The table's values of {listing(strays)} do not follow the prior. The posterior "
            "belongs to the distribution that the table was drawn from: give that as the prior, "
            "or draw the table again.",
        )
    return Check("table_prior", "ok", "The table's parameters follow the prior.")


def check_prior_density(gaps: Array, names: Sequence[str]) -> Check:
    if strays := [names[j] for j in np.flatnonzero(gaps > DENSITY_GAP).tolist()]:
        return Check(
            "prior_density",
            "warning",
            f"The prior's log_prob does not describe what its sample draws, for {listing(strays)}. "
            "The posterior rests on both: make them agree.",
        )
    return Check("prior_density", "ok", "The prior's log_prob agrees with its draws.")


def check_constants(constants: Constants) -> Check:
    def shown(values: list[float]) -> str:
        text = listing([f"{value:.10g}" for value in values], most=4)
        return text if len(values) == 1 else f"[{text}]"

    entries = constants.entries
    message = f"Held fixed: {', '.join(f'{name} = {shown(x)}' for name, x in entries.items())}."
    for name, x in entries.items():
        is_grid = np.allclose(np.diff(x, 2), 0, atol=1e-6 * np.ptp(x))
        if len(x) >= LONG_ARRAY and not is_grid:
            return Check(
                "constants",
                "warning",
                f"{message} The array {name!r} counts as {len(x)} constants, and not as draws of "
                f"one parameter. {FROM_DRAWS} If they are constants, move them from the prior "
                "into the simulator.",
            )
    return Check("constants", "ok", message)


def check_noise(frozen: bool, waived: str | None = None) -> Check:
    """`waived` is a fault of its randomness that the user has declared to be meant."""
    if frozen:
        return Check(
            "simulator_noise",
            "failed",
            "The simulator has no noise, or its noise is frozen: it gave the same data under "
            "different seeds, so it cannot explain noisy data. Add the measurement noise to its "
            "output, drawn from the rng that it is given. If it seeds itself, remove the seeding.",
        )
    note = f" check_randomness is off, so this is taken as meant: {waived}" if waived else ""
    return Check("simulator_noise", "ok", f"The simulator's output changes with its seed.{note}")


def describe_noiseless(labels: Sequence[str]) -> Check:
    """Never a warning: the marginals can be right, and `accuracy` says whether they are."""
    return Check(
        "noiseless",
        "ok",
        f"The simulator gives {listing(labels)} next to no noise. The exact posterior then has no "
        "width in some direction, where this one is a little too wide. If your data were "
        "measured with noise, add it.",
    )


def check_summaries(
    pilot: Pilot, labels: Sequence[str], raw: bool, chosen: str | None = None
) -> Check:
    """`chosen` says what `summary: auto` made of the data."""
    notes = [
        *filter(None, [chosen]),
        f"The fit uses {len(pilot.metric.columns)} of {len(labels)} summaries.",
    ]
    if pilot.constant.any():
        notes.append(
            f"Constant, so left out: {listing(list(itertools.compress(labels, pilot.constant)))}."
        )
    if copies := [
        f"{labels[j]} repeats {labels[i]}" for j, i in enumerate(pilot.copy_of) if i >= 0
    ]:
        notes.append(f"Duplicated, so left out: {listing(copies)}.")
    if raw and len(pilot.metric.columns) > SHORT:
        notes.append("For raw data this long, summary: auto is more accurate.")
    return Check("summaries", "ok", " ".join(notes))
