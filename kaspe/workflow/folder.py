"""Guard an experiment's folder, so that nothing stale lies in it under a current name.

Snakemake runs a job again when its params or its inputs have changed. But it cannot tell once its
records are gone, nor does it look past a missing intermediate to what was made from it.
"""

import json
import uuid
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

from kaspe.readers.data.published import is_virtual
from kaspe.store.atomic import remove, write_text
from kaspe.store.digests import digest
from kaspe.store.folders import CACHE, RESULTS
from kaspe.store.keys import input_keys
from kaspe.store.results import METHODS

KEYS = ".keys.json"  # the digest that each published file has, or will have when it appears
OUTDATED = "outdated"
RECORDS = Path(".snakemake", "metadata")
# These are written with diagnostics.json, and are as current as it is.
TABLES = (
    "summary.csv",
    "subjects.csv",
    "metrics.csv",
    "misfit.csv",
    "unobserved.csv",
    "comparison.csv",
)
# No job makes these kinds of file: they are there before the first.
GIVEN = "probe_*", "keep_*", "read_observation", "simulate_held_out"
# The inputs in these roles may come from the store. A rule's params say which they are.
FROM_THE_STORE = {"region", "regions", "spare", "spare_region", "parts"}


@dataclass(frozen=True)
class Folder:
    name: str
    results: Mapping[str, str]  # the digest of each that the present settings ask for

    @property
    def path(self) -> Path:
        return RESULTS / self.name

    @property
    def stages(self) -> Path:
        return self.path / "stages"

    def is_current(self, result: str) -> bool:
        is_wanted = result in self.results and self._keys().get(result) == self.results[result]
        return is_wanted and (self.path / result).exists()

    @property
    def is_complete(self) -> bool:
        return bool(self.results) and all(map(self.is_current, self.results))

    def withdraw_stale(self, keeps_records: bool, may_be_overridden: bool = False) -> None:
        """Move the results of other settings to outdated/, until new ones are complete.

        In a module, only Snakemake's records can tell whether a rule has been overridden.
        """
        is_tracked, present = keeps_records and self._has_records(), self._keys()
        is_unknown = may_be_overridden and keeps_records and not is_tracked
        for name in present.keys() | self.results.keys():
            if is_unknown or present.get(name) != self.results.get(name):
                for stale in (name, *TABLES) if name == "diagnostics.json" else [name]:
                    self._set_aside(self.path / stale)
        if present != self.results:
            write_text(self.path / KEYS, json.dumps(self.results))
        if not (is_tracked or self.is_complete):
            self.keep_links_at(())  # only links go, so the jobs find their results in the cache
        if may_be_overridden or not self.is_complete:
            self._mark_records(keeps_records)
        self._remove_orphans()

    @property
    def _marks(self) -> tuple[Path, Path]:
        return self.stages / ".run", RECORDS / f"kaspe-{digest(self.name)}"

    def _has_records(self) -> bool:
        """Whether the last run that could change the links is the last that Snakemake noted."""
        ours, snakemakes = self._marks
        return ours.exists() and snakemakes.exists() and ours.read_text() == snakemakes.read_text()

    def _mark_records(self, are_kept: bool) -> None:
        (ours, snakemakes), run = self._marks, uuid.uuid4().hex
        write_text(ours, run)
        if are_kept:
            write_text(snakemakes, run)

    def keep_links_at(self, places: Collection[str]) -> None:
        for link in self._links():
            if link.stem.partition(".")[2] not in places:
                link.unlink()

    def _remove_orphans(self) -> None:
        """The links to files that were made from what stages/ no longer has."""
        links = {link: link.resolve() for link in self._links()}
        needs = {link: _needs(target) for link, target in links.items() if target.exists()}
        given = {path.stem for kind in GIVEN for path in CACHE.glob(f"{kind}/*.h5")}
        given |= {link.resolve().stem for link in RESULTS.glob("*/stages/weigh_model.*")}
        while True:
            live = given | {links[link].stem for link in needs}
            if not (orphans := [link for link, keys in needs.items() if keys - live]):
                break
            needs = {link: keys for link, keys in needs.items() if link not in orphans}
        for link in links.keys() - needs.keys():
            link.unlink()

    def _links(self) -> list[Path]:
        """Any other file there is the user's own."""
        return [path for path in self.stages.glob("*.h5") if path.is_symlink()]

    def _keys(self) -> dict[str, str]:
        try:
            return json.loads((self.path / KEYS).read_text())
        except (OSError, ValueError):
            return {f"{method}.h5": "" for method in METHODS}

    def _set_aside(self, path: Path) -> None:
        if path.name == "simulations.h5" and is_virtual(path):
            path.unlink()  # in another folder it would read as NaN, and the cache has all its data
        elif path.exists():
            place = self.path / OUTDATED / path.name
            place.parent.mkdir(exist_ok=True)
            remove(place)
            path.rename(place)


def _needs(file: Path) -> set[str]:
    """The keys of the other stages' files that it was made from."""
    return {key for key in input_keys(file, FROM_THE_STORE) if not key.startswith("content ")}
