"""The store of simulations: a folder for each simulator, and in it one for each proposal.

A job asks it for the rows of a proposal, and simulates only those that it lacks. It also keeps the
regions that rounds were drawn from, and the data sets of the predictive checks.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path

from kaspe.data.form import Shape
from kaspe.density.mixture import Mixture
from kaspe.density.support import Support
from kaspe.method.simulate.budget import calls
from kaspe.method.simulate.proposal import Proposal
from kaspe.method.simulate.region import Region
from kaspe.store.digests import bytes_digest, digest, stamp
from kaspe.store.folders import SIMULATIONS
from kaspe.store.history import Round, Shard
from kaspe.store.keys import key_of
from kaspe.store.pieces import StoredShard, overlap
from kaspe.store.storage import find, read

Address = Sequence[int]  # the replicate and the round, from 0


@dataclass(frozen=True)
class Store:
    """One simulator's."""

    root: Path  # the folder that holds results/
    simulator: str  # the key of its trial
    shape: Shape  # of a data set
    support: Support
    design: str | None = None  # the key of the conditions that it is given

    @property
    def folder(self) -> Path:
        return self.root / SIMULATIONS / self.simulator

    def region(self, name: str | None) -> Path | None:
        return self.folder / "regions" / f"{name}.h5" if name else None

    def has_region(self, name: str | None) -> bool:
        return (path := self.region(name)) is not None and path.exists()

    def replicas(self, experiment: str) -> Path:
        """The folder of an experiment's predictive checks."""
        return self.folder / f"replicas-{digest(experiment)}"

    def shard(
        self, address: Address, shard: Shard, region: Path | None, spare: Sequence[Path] = ()
    ) -> StoredShard:
        """Its folder is named after all that decides a call's numbers."""
        proposal, drawing = read_proposal(region), shard.drawing
        rows = range(shard.start, shard.stop, shard.block_rows)
        how: list[object] = [address, drawing.salt, drawing.lot, drawing.smallest_call, rows.step]
        if proposal.region.truncations and not drawing.lot:  # so the shard is its own lot
            how.append([rows.start, rows.stop, rows.step])
        given = [[self.design] if self.design else [], [key_of(x, self.root) for x in spare]]
        return StoredShard(
            self.folder / digest([bytes_digest(proposal.content), how, given]),
            rows,
            partial(calls, smallest=drawing.smallest_call),
            self.shape,
            self.support,
            f"Parameters drawn from {proposal.description}, each with a simulated data set.",
        )

    def find(self, address: Address, own: Round, shard: Shard) -> StoredShard | None:
        """None if the round has not been placed yet, or what it rests on is gone."""
        spare = [self.folder / name for name in own.spare]
        if (address[1] and not self.has_region(own.region)) or not all(map(Path.exists, spare)):
            return None
        return self.shard(address, shard, self.region(own.region), spare)

    def stored(
        self, address: Address, own: Round, shard: Shard, verified: bool = False
    ) -> list[range]:
        """The shard's rows that need no call of the simulator."""
        found = self.find(address, own, shard)
        pieces = found.pieces(verified) if found else []
        return [used for rows, _ in pieces if (used := overlap(rows, shard.rows))]

    def lacking(self, address: Address, own: Round, shard: Shard, verified: bool = False) -> int:
        return shard.size - sum(map(len, self.stored(address, own, shard, verified)))

    def files(self, address: Address, own: Round) -> list[Path]:
        """Those that hold a round's rows, in order."""
        shards = filter(None, (self.find(address, own, shard) for shard in own.shards))
        return list(dict.fromkeys(path for shard in shards for _, path in shard.pieces()))


def read_proposal(region: Path | None) -> Proposal:
    return _proposal(region, stamp(region)) if region else Proposal(Region([]))


@lru_cache(64)
def _proposal(path: Path, version: str) -> Proposal:
    near_posterior, thirds = find(path, "aim", Mixture), find(path, "near_thirds", int)
    return Proposal(read(path, "region", Region), near_posterior, thirds or 1)
