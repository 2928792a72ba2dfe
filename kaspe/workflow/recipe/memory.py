"""Where the histories of a simulator's experiments are kept."""

from pathlib import Path

from kaspe.cache.atomic import write_text
from kaspe.cache.digests import digest
from kaspe.cache.jobs import Job
from kaspe.cache.simulations import SIMULATIONS
from kaspe.workflow.recipe.cache import Cache
from kaspe.workflow.recipe.history import History
from kaspe.workflow.recipe.released import released_histories

RELEASED = "released.json"  # its history counts as every experiment's own
SEARCHED = SIMULATIONS / ".released"  # the cache has been searched for what older releases left


class Memory:
    def __init__(self, name: str, simulator: Job, cache: Cache) -> None:
        self.cache, folder = cache, SIMULATIONS / simulator.key
        self.path = cache.root / folder / f"{digest(name)}.json"
        home = self._with_released()
        self.own, self.released = History.read(self.path), History.read(home / folder / RELEASED)
        paths = set(self.path.parent.glob("*.json")) - {self.path, self.path.with_name(RELEASED)}
        self.others = [History.read(path) for path in sorted(paths)]
        self.timed = 0  # rows that this run has put in the store, to learn the simulator's speed

    @property
    def histories(self) -> tuple[History, History]:
        """The experiment's own schedules, and the others'."""
        others = [schedule for history in self.others for schedule in history.schedules]
        return History(self.released.schedules + self.own.schedules), History(others)

    def save(self) -> None:
        if not self.cache.scratch:
            self.own.write(self.path)

    def _with_released(self) -> Path:
        """The folder whose results/ has the histories of older releases."""
        root = self.cache.root
        home = root if (root / SEARCHED).exists() else self.cache.scratch or root
        if not (home / SEARCHED).exists():
            for simulator, history in released_histories(root).items():
                history.write(home / SIMULATIONS / simulator / RELEASED)
            write_text(home / SEARCHED, "")
        return home
