"""What a round's parameters are drawn from, and the simulations that follow from them.

The numbers of a call of the simulator depend on the round and on the call's rows alone. So any job
can make any call, in any order, and a call that is stored need never be made again.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from kaspe.arrays import Array
from kaspe.density.mixture import Mixture
from kaspe.method.simulate.near_posterior import is_near_posterior, with_rows_near_posterior
from kaspe.method.simulate.region import Region
from kaspe.method.simulate.table import Table, joined
from kaspe.model.priors import Prior, support_of
from kaspe.model.simulator import Simulator
from kaspe.seeds import stream


@dataclass(frozen=True)
class Proposal:
    """The prior truncated to a region. Some thirds of the rows may come from `near_posterior`."""

    region: Region
    near_posterior: Mixture | None = None
    thirds: int = 1

    @property
    def description(self) -> str:
        truncated = " truncated to a region round the posterior" * bool(self.region.truncations)
        near = f", but {self.thirds} in 3 from a mixture near the posterior"
        return f"the prior{truncated}{near if self.near_posterior else ''}"

    @property
    def content(self) -> bytes:
        """Equal for proposals that give equal draws, however they were found."""
        mixtures = [truncation.mixture for truncation in self.region.truncations]
        mixtures += [self.near_posterior] if self.near_posterior else []
        arrays = [array for mixture in mixtures for array in vars(mixture).values()]
        arrays += [np.array(self.thirds)] * (self.thirds > 1)
        levels = np.array([truncation.level for truncation in self.region.truncations])
        return b"".join(np.ascontiguousarray(x, float).tobytes() for x in (levels, *arrays))

    def is_near_posterior(self, row: Array) -> Array:
        return is_near_posterior(row, self.thirds) & bool(self.near_posterior)


@dataclass(frozen=True)
class Spare:
    """Simulations that were made under another proposal, and that the table does not use."""

    proposal: Proposal
    read: Callable[[range], Table | None]  # those of these rows that there are

    def standing_in(self, u: Array, call: range, proposal: Proposal) -> Table | None:
        """Spare simulations, with the row numbers of the draws `u` that they can replace.

        A draw of the truncated prior that falls where the two regions overlap follows the prior
        truncated to the overlap, and so does a spare one that falls there. Swapping them leaves
        the round's distribution exactly as it was. Rows drawn near the posterior, which may follow
        any distribution, are swapped only with each other.
        """
        if (spare := self.read(call)) is None:
            return None
        spare, row = spare[proposal.region.contains(spare.u)], np.array(call)
        overlap, swapped = self.proposal.region.contains(u), []
        for kind in (False, True):
            rows = row[overlap & (proposal.is_near_posterior(row) == kind)]
            taken = spare[self.proposal.is_near_posterior(spare.row) == kind][: len(rows)]
            swapped.append(replace(taken, row=rows[: len(taken)]))
        return joined(swapped)


class RoundSimulations:
    """The simulations of one round. `address` names its random streams.

    Setting up a region's sampler is costly, so it draws a whole `lot` of rows at a time: these
    rows, and then as many again.
    """

    def __init__(
        self,
        prior: Prior,
        proposal: Proposal,
        seed: int,
        address: tuple[int | str, ...],
        lot: range,
        spare: Spare | None = None,
    ) -> None:
        self.prior, self.proposal, self.lot, self.spare = prior, proposal, lot, spare
        self.stream = lambda name, first: stream(seed, name, *address, first)
        self._lot = functools.lru_cache(2)(self._draw_lot)

    def simulate(self, simulator: Simulator, call: range, wanted: range) -> Iterator[Table]:
        """The `wanted` rows of a call, in order, as soon as they are made."""
        rng, row = self.stream("simulate", call.start), np.array(call)
        theta, u = self._parameters(call, rng)
        spare = self.spare.standing_in(u, call, self.proposal) if self.spare else None
        lacking = (row >= wanted.start) & (row < wanted.stop)
        if spare:
            spare = spare[lacking[spare.row - call.start]]
            lacking[spare.row - call.start] = False
        for made, records in simulator.in_pieces(theta, rng, np.flatnonzero(lacking)):
            piece = Table(theta[made], u[made], records, row[made])
            if spare:
                before = spare.row < piece.row[-1]
                piece, spare = joined([piece, spare[before]]), spare[~before]
            yield piece
        if spare:
            yield spare

    def _parameters(self, call: range, rng: np.random.Generator) -> tuple[Array, Array]:
        region, near_posterior = self.proposal.region, self.proposal.near_posterior
        support = support_of(self.prior)
        if not (region.truncations or near_posterior):
            theta = self.prior.sample(len(call), rng)
            return theta, support.to_unbounded(theta, rng)
        number, skip = divmod(call.start - self.lot.start, len(self.lot))
        lots = range(number, number + 1 + (skip + len(call) - 1) // len(self.lot))
        u = np.vstack([self._lot(i) for i in lots])[skip : skip + len(call)]
        if near_posterior:
            log_prior = functools.partial(region.log_prior, self.prior)
            is_near = self.proposal.is_near_posterior(np.array(call))
            u = with_rows_near_posterior(u, is_near, near_posterior, log_prior, rng)
        return support.to_bounded(u), u

    def _draw_lot(self, number: int) -> Array:
        rng = self.stream("cut", self.lot.start + number * len(self.lot))
        return self.proposal.region.sample(self.prior, len(self.lot), rng)
