"""The user's code as the stages see it, whether it lies in a file or lives in a notebook."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from kaspe.store.folders import CACHE
from kaspe.store.user.ledger import Note
from kaspe.store.user.sources import Source, require_unchanged
from kaspe.store.user.watch import Watch

# Each part has a key of its own, so that a new summary repeats no simulation.
PARTS = {
    "model": ["prior", "simulate"],
    "summary": ["summarize"],
    "truth": ["true_log_prob", "true_sample"],
    "derived": ["derived"],
}
# A population's simulations serve any prior on it.
POPULATION_PARTS = PARTS | {"model": ["simulate"], "population": ["prior"]}


@dataclass(kw_only=True)
class UserCode(ABC):
    folder: str  # in which it runs
    simulator: dict[str, Any]  # the config's section
    table: str | None = None
    reference: str | None = None
    identities: dict[str, list[str]]  # for each part that exists, the digests that enter its key
    sources: dict[str, list[Source]] = field(default_factory=dict)  # as the run found them
    notes: dict[str, str] = field(default_factory=dict)  # folders for further sources, once seen
    may_be_population: bool = True  # if it has many data sets

    @property
    def is_population(self) -> bool:
        return "population" in self.identities

    @property
    def parts(self) -> dict[str, list[str]]:
        return POPULATION_PARTS if self.is_population else PARTS

    @abstractmethod
    def split_prior(self) -> None:
        """Give the prior a key apart from the simulator's."""

    @property
    def checks_randomness(self) -> bool:
        """It enters no key, so that a waiver keeps the simulations that were made."""
        return bool(self.simulator.get("check_randomness", True))

    @abstractmethod
    def definition(self, name: str, required: bool, root: Path) -> Any:
        """One of the names in `PARTS`, or None. `root` holds results/."""

    def state(self, part: str) -> dict[str, str]:
        """Digests, by name, of what else a part is known to depend on before it runs."""
        return {}

    def unchanged(self, part: str, state: dict[str, str]) -> dict[str, str]:
        """Of the `state` before a probe, what the probe left alone: the rest is scratch space."""
        return state

    def model_settings(self, shape: tuple[int, ...]) -> dict[str, Any]:
        """What decides a simulation, besides the seed. `shape` is the observed data's."""
        return {"sources": self.identities["model"]}


class CodeInUse:
    """The user's code in the hands of one job, which has to account for all that the code read."""

    def __init__(self, code: UserCode, root: Path) -> None:
        self.code, self.root = code, root
        self.parts: list[str] = []
        self.watch: Watch | None = None

    def close(self) -> None:
        if self.watch:
            self.watch.close()
            self.watch = None

    @property
    def sources(self) -> list[Source]:
        return [source for part in self.parts for source in self.code.sources.get(part, ())]

    def definition(self, name: str, required: bool) -> Any:
        [part] = [part for part, names in self.code.parts.items() if name in names]
        if part not in self.code.identities:
            return None
        if part not in self.parts:
            self.parts.append(part)
            require_unchanged(self.sources)
        if part in self.code.notes and not self.watch:
            self.watch = Watch()
        return self.code.definition(name, required, self.root)

    def account(self) -> None:
        """Call it before a result is kept. A rare branch may read what the probe did not."""
        require_unchanged(self.sources)
        if self.watch:
            known = {file for source in self.sources for file in (source.name, *source.stamps)}
            if any(files := self.watch.files(known, ignored=self.root / CACHE)):
                Note(self.code.folder, *files).keep(self.root / self.code.notes[self.parts[-1]])
