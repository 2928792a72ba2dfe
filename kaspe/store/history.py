"""What each experiment has planned to simulate, so that a later run can build on it.

A region stays sound however it was found. So an experiment remembers its regions, and a new
version of the stages that placed them costs no simulation.
"""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

from kaspe.errors import KaspeError
from kaspe.method.simulate.budget import calls
from kaspe.store.atomic import write_text
from kaspe.store.digests import digest
from kaspe.store.storage import build


@dataclass(frozen=True)
class Drawing:
    """How a round's rows are drawn. With the seed and the proposal, it decides their numbers."""

    smallest_call: int
    lot: int | None = None  # the rows that the region's sampler draws at a time
    salt: str | None = None  # for random streams apart from those of a round that was given up


@dataclass(frozen=True)
class Shard:
    """Some consecutive rows of a round."""

    drawing: Drawing
    start: int
    stop: int
    block_rows: int  # the most in one call of the simulator
    end: int  # of the rows that are used. A lowered budget leaves the others in the store
    # The first rows of the parts that are simulated side by side. They change no number.
    parts: list[int] = field(default_factory=list, compare=False)

    @property
    def rows(self) -> range:
        return range(self.start, self.end, self.block_rows)

    @property
    def size(self) -> int:
        return self.end - self.start

    @property
    def calls(self) -> list[range]:
        return calls(range(self.start, self.stop, self.block_rows), self.drawing.smallest_call)

    @property
    def identity(self) -> dict[str, object]:
        return {name: value for name, value in asdict(self).items() if name != "parts"}


@dataclass
class Round:
    shards: list[Shard]
    region: str | None = None  # its name in the store. The first round has none
    resumes: bool = False  # the search goes on here, although it may have settled
    # A round that was given up, whose rows may stand in for new ones: its region, and its files.
    spare_region: str | None = None
    spare: list[str] = field(default_factory=list)

    @property
    def size(self) -> int:
        return self.shards[-1].end if self.shards else 0


@dataclass(frozen=True)
class Request:
    """What an experiment asked of one replicate."""

    simulations: int
    rounds: int | str | None  # as the user gave it
    replicate: int
    method: str  # whose fits place the rounds, if any do
    data: str | None  # the digest of the observed data, if it is known
    design: str | None  # the key of the trials' conditions
    shard_size: int


@dataclass
class Schedule:
    """One replicate's rounds."""

    request: Request
    rounds: list[Round]
    inherited: bool = False  # it is not what a fresh folder would have planned

    @property
    def searches(self) -> bool:
        return len(self.rounds) > 1 and not isinstance(self.request.rounds, int)


@dataclass
class History:
    """Of one experiment with one simulator. The latest entries come last."""

    schedules: list[Schedule] = field(default_factory=list)
    # For each budget of time: the simulations that it seemed to allow, and the cores of that run.
    times: dict[str, list[int]] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path) -> "History":
        try:
            return build(cls, json.loads(path.read_text())) if path.exists() else cls()
        except (ValueError, TypeError, AttributeError) as error:
            raise KaspeError(
                f"{path} is damaged ({error}). Delete it and run the same command again. The "
                "simulations stay in the cache, and are found again if the settings are the same."
            ) from None

    def write(self, path: Path) -> None:
        text = json.dumps(asdict(self))
        if not path.exists() or path.read_text() != text:
            write_text(path, text)

    def find(self, request: Request) -> Schedule | None:
        return next((each for each in self.schedules if each.request == request), None)

    def remember(self, schedule: Schedule) -> None:
        others = [known for known in self.schedules if known.request != schedule.request]
        self.schedules = [*others, schedule]


def history_path(simulator: Path, experiment: str) -> Path:
    return simulator / "histories" / f"{digest(experiment)}.json"
