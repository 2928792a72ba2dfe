"""The table that `Posterior.misfit` gives: the findings, under the user's own labels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from kaspe.arrays import Array
from kaspe.data.index import COLUMN, DATE, OUTPUT, POSITION, TEXT, Level
from kaspe.diagnostics.findings import Findings

VALUE, TRIAL, SUMMARY = "value", "trial", "summary"
DATA_SET = "dataset"
FIGURES = "observed", "low", "high", "p", "flagged", "set_aside"


@dataclass(frozen=True)
class NamedPattern:
    kind: str
    column: str  # empty, if the data have only one
    score: float


@dataclass(frozen=True)
class Misfit:
    unit: str  # what each entry of the arrays is
    index: list[Level]
    observed: Array
    low: Array
    high: Array
    p: Array
    flagged: Array
    set_aside: Array
    patterns: list[NamedPattern] = field(default_factory=list)
    at_edge: list[str] = field(default_factory=list)  # parameters that press against their prior

    @classmethod
    def of(
        cls, found: Findings, unit: str, index: list[Level], set_aside: Sequence[int]
    ) -> "Misfit":
        """With an entry for each value, and for each gap."""
        is_aside = np.isin(np.arange(len(found.p)), set_aside)
        figures = found.observed, found.low, found.high, found.p, found.flagged | is_aside, is_aside
        whole = cls(unit, index, *figures)
        patterns = [NamedPattern(x.kind, whole.column(x.place), x.score) for x in found.patterns]
        return replace(whole, patterns=patterns)

    @classmethod
    def joined(cls, each: Mapping[str, "Misfit"]) -> "Misfit":
        """Of many data sets, by name. Their patterns stay behind."""
        tables = list(each.values())
        names = np.repeat(list(each), [len(x.p) for x in tables])
        levels = [Level.joined(x) for x in zip(*(table.index for table in tables), strict=False)]
        figures: list[Any] = [
            np.concatenate([getattr(x, name) for x in tables]) for name in FIGURES
        ]
        return cls(tables[0].unit, [Level.of(DATA_SET, TEXT, names), *levels], *figures)

    def __getitem__(self, entries: Array) -> "Misfit":
        figures = {name: getattr(self, name)[entries] for name in FIGURES}
        return replace(self, index=[level[entries] for level in self.index], **figures)

    def by_trial(self, columns: int) -> "Misfit":
        """A trial is shown by its oddest value if it is flagged, and else by its finest column."""
        p, flagged = self.p.reshape(-1, columns), self.flagged.reshape(-1, columns)
        finest = np.argmax([len(set(x)) for x in self.observed.reshape(-1, columns).T])
        shown = np.where(flagged.any(1), np.where(flagged, p, np.inf).argmin(1), finest)
        trials = self[columns * np.arange(len(p)) + shown]
        return replace(trials, unit=TRIAL, p=np.minimum(columns * np.fmin.reduce(p, axis=1), 1))

    def column(self, entry: int) -> str:
        """The name of its output and of its column."""
        words = []
        for level in (x[np.array([entry])] for x in self.index if x.name in (OUTPUT, COLUMN)):
            words.append(f"{COLUMN} " * (level.kind == POSITION) + level.labels[0])
        return " ".join(words).strip()

    def name(self, entry: int) -> str:
        """As in a sentence."""
        words = []
        for level in (x[np.array([entry])] for x in self.index if x.name not in (OUTPUT, COLUMN)):
            [label] = level.labels
            if level.kind == POSITION:
                words.append(f"{self.unit} {int(label) + 1} (index {label})")
            elif level.kind == DATE:
                words.append(f"the {self.unit} of {label}")
            else:
                words.append(
                    label if level.name in (DATA_SET, "label") else f"{level.name} {label}"
                )
        return ", ".join(filter(None, [*words, self.column(entry)]))
