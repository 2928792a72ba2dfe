"""Is every simulation independent of the others, given its θ? A fit is wrong if not.

Two checks ask. Before any job starts, `check_randomness` replays the first call, and compares a few
batches at one θ. `independent_blocks` then tests each round's first rows, which costs no call and
sees weaker faults.
"""

from contextlib import closing, suppress
from dataclasses import dataclass, field

import numpy as np

from kaspe.arrays import Array
from kaspe.errors import KaspeError, WorkerError
from kaspe.model.contract import Returned
from kaspe.model.dependence import NEGLIGIBLE, Dependence, features, replicate_dependence
from kaspe.model.probe import Probe
from kaspe.model.seeded import Replay
from kaspe.model.simulator import Simulator
from kaspe.seeds import draw_seed

MOST_SIMULATIONS, BATCH = 28, 5
LEVEL = 2e-4

SIZE = (
    "Give each draw a size= that starts with len(theta), as in rng.normal(size=(len(theta), 1)) "
    "for an effect that one row's values share."
)
FRESH = "Start each call afresh: write x = X0.copy(), and not x = X0, before changing x."
SEEDING = (
    "Draw from the rng that simulate is given. Seed any other generator from it in each call, and "
    "give each parallel task a generator of its own, from rng.spawn(len(theta))."
)
WAIVER = (
    "If that is meant, as with a design that really is fixed, say so with simulator: "
    "{check_randomness: false}, or with check_randomness=False in a notebook."
)


@dataclass(frozen=True)
class Randomness:
    fault: str | None = None
    calls: int = 0
    fixed_generators: list[str] = field(default_factory=list)  # see `Seeded`


def refusal(fault: str) -> KaspeError:
    return KaspeError(f"{fault} The posterior would be wrong. {WAIVER}")


def explained(kind: Dependence, row_by_row: bool) -> str:
    if kind == "place":
        return (
            "The simulator's noise repeats: a row resembles those at the same place in other "
            f"batches. Look for a fixed seed, or for a sum along the axis of the rows. {SEEDING}"
        )
    if kind == "call" and not row_by_row:
        return (
            "The rows of a batch share some of their noise. The likely cause is a random draw "
            f"without size=. {SIZE} {SEEDING} Or else a call leaves state behind for the next."
        )
    return (
        "Each simulation depends on those before it, so state leaks from one to the next. Look "
        f"for a variable that is changed in place, or a sum along the axis of the rows. {FRESH}"
    )


def check_randomness(
    simulator: Simulator, probe: Probe, rng: np.random.Generator, testing: bool = True
) -> Randomness:
    """Of a simulator that has just been probed. Without `testing`, it makes no call."""
    fixed, tests, fault = list[str](), _Tests(simulator, rng), None
    # The simulator may fail at these θ. The jobs report any real failure.
    with suppress(ValueError, WorkerError), np.errstate(all="ignore"):
        fixed = simulator.ask("fixed_generators")
        fault = tests.run(features(probe.records), fixed) if testing and not probe.frozen else None
    return Randomness(fault, tests.calls, fixed)


class _Tests:
    def __init__(self, simulator: Simulator, rng: np.random.Generator) -> None:
        self.simulator, self.rng, self.calls = simulator, rng, 0

    def run(self, example: Array, fixed: list[str]) -> str | None:
        if not (replay := self._replay(restoring=False)):
            return None
        self.first = self._features(replay.first.returned)
        if not (valid := np.isfinite(self.first).all(1)).any():
            return None
        example = np.vstack([example[np.isfinite(example).all(1)], self.first[valid]])
        typical = np.median(example, axis=0)
        self.tolerance = NEGLIGIBLE * np.median(np.abs(example - typical), axis=0)
        self.tolerance += 1e-7 * np.abs(typical)

        reproduces = self._same(replay.again, replay.first.returned)
        if not reproduces and not replay.forks and (fault := self._leak(replay)):
            return fault
        if reproduces and self.simulator.row_by_row and not replay.forks:
            return None  # each row is a call with a seed of its own, which decides it
        self.simulator.ask("settle", fixed)
        variety = np.array([len(np.unique(row)) for row in self.first])
        return self._at_one_theta(replay.first.theta[np.argmax(valid * variety)], replay)

    def _leak(self, replay: Replay) -> str | None:
        """The same θ and seed gave other data. That is no fault if a generator is just unseeded.

        Replays alone cannot tell noise that is drawn once and kept from a first call that only
        warms up. It is a leak if the first data come back with the variables' first values.
        """
        first = replay.first
        restored = self._replay(restoring=True) if replay.changed else None
        if restored and self._same(restored.again, first.returned):
            return (
                "State leaks between the simulator's calls: the same θ and seed gave other data "
                f"after some more calls, which had changed {', '.join(replay.changed[:3])}. {FRESH}"
            )
        if self.simulator.timeout is None:  # all calls will be made in this one process
            return None
        with closing(self.simulator.in_new_process()) as fresh:
            self.calls += len(first.theta)
            if not self._same(fresh.unchecked(first.theta, first.entropy), first.returned):
                return None
            self.calls += len(first.theta)
            second = fresh.unchecked(first.theta, first.entropy)
        if self._same(second, first.returned) or self._same(second, replay.again):
            return None  # threads that race for one generator do that
        return (
            "The simulator's noise repeats in every job, or state leaks between its calls: each "
            "call changes what the next one gives, and each new process starts over. The likely "
            "cause is a generator with a fixed seed that kaspe cannot reach, as in compiled code, "
            f"or a seed that counts the calls. {SEEDING} {FRESH}"
        )

    def _at_one_theta(self, theta: Array, replay: Replay) -> str | None:
        """Rows at one θ are exchangeable, unless they share noise or state."""
        count = (MOST_SIMULATIONS - self.calls) // BATCH
        y = np.vstack([self._batch(theta) for _ in range(count)])
        if (replay.has_workers or replay.forks) and _has_twins(y):
            return (
                "The simulator's noise repeats: different rows got exactly the same data. Its "
                f"worker processes draw from copies of one generator. {SEEDING}"
            )
        kind = replicate_dependence(y, np.arange(count).repeat(BATCH), self.tolerance, LEVEL)
        return explained(kind, self.simulator.row_by_row) if kind else None

    def _replay(self, restoring: bool) -> Replay | None:
        replay: Replay | None = self.simulator.ask("replay", restoring)
        self.calls += len(replay.first.theta) if replay else 0
        return replay

    def _batch(self, theta: Array) -> Array:
        sizes = [1] * BATCH if self.simulator.row_by_row else [BATCH]
        self.calls += BATCH
        calls = (
            self.simulator.unchecked(np.tile(theta, (n, 1)), draw_seed(self.rng)) for n in sizes
        )
        return np.vstack([self._features(returned) for returned in calls])

    def _features(self, returned: Returned | None) -> Array:
        return features(self.simulator.records(returned))

    def _same(self, one: Returned | None, other: Returned | None) -> bool:
        a, b = self._features(one), self._features(other)
        close = np.isclose(a, b, rtol=0, atol=self.tolerance, equal_nan=True)
        return bool(close.all())


def _has_twins(y: Array) -> bool:
    """Whether several rows are repeated, though the data are too fine for that to be chance."""
    rows, counts = np.unique(y[np.isfinite(y).all(1), :-2], axis=0, return_counts=True)
    noisy = rows[:, np.ptp(rows, axis=0) > 0] if len(rows) else rows
    is_fine = noisy.size and len(np.unique(noisy)) == noisy.size and np.all(noisy != noisy.round(3))
    return bool(is_fine and noisy.size >= 20 and np.sum(counts > 1) >= 3)
