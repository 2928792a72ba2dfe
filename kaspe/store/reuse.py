"""Lay out a replicate's rounds so that they use what the cache has.

Whole rounds are reused, each under the region that it was drawn from, so the fit sees nothing but
what a fresh search could have given it. A larger budget adds rows or rounds, a smaller one takes
the first rows of each round, and new data keep the rounds whose regions still hold the posterior.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import takewhile

from kaspe.errors import KaspeError
from kaspe.method.simulate.budget import SMALLEST_CALL, round_sizes
from kaspe.method.truncate.schedule import (
    EARLY_ROUNDS,
    SEARCH_FRACTION,
    automatic_sizes,
    call_and_lot,
    early_size,
    further_sizes,
    smaller_sizes,
)
from kaspe.store.digests import digest
from kaspe.store.history import Drawing, History, Request, Round, Schedule, Shard
from kaspe.store.simulations import Store, read_proposal

MOST_SHARDS = 50_000
PLAIN = Drawing(SMALLEST_CALL)  # outside a search, and in its first round
Rounds = list[Round]
# How many of the truncations of a schedule's last region hold the posterior of new data. While that
# is not known, it gives None, and they all count.
Judge = Callable[[Schedule], int | None]


@dataclass(frozen=True)
class Cached:
    """An earlier schedule, as far as it was carried out."""

    schedule: Schedule
    sizes: list[int]
    is_own: bool

    @property
    def is_finished(self) -> bool:
        return sum(self.sizes) == self.schedule.request.simulations


class Reuse:
    """For one request. `own` are the experiment's earlier schedules, `others` the simulator's."""

    def __init__(
        self,
        request: Request,
        searches: bool,
        store: Store,
        block_rows: int,
        own: History,
        others: History,
    ) -> None:
        """`searches` says whether a fresh folder would place its rounds automatically."""
        self.request, self.searches, self.store = request, searches, store
        self.budget, self.block_rows = request.simulations, min(block_rows, request.shard_size)
        self.known = [
            (schedule, history is own)
            for history in (others, own)
            for schedule in history.schedules
            if (schedule.request.replicate, schedule.request.design)
            == (request.replicate, request.design)
        ]

    def schedule(self, judge: Judge | None) -> Schedule:
        """With no `judge`, the rounds were found wanting, and new data keep none that was cut."""
        for schedule, is_own in self.known:
            if is_own and schedule.request == self.request and self._stands(schedule):
                return copy.deepcopy(schedule)
        cached = [Cached(known, self._sizes(known), is_own) for known, is_own in self.known]
        cached = [each for each in reversed(cached) if each.sizes]
        suited = list(filter(self._suits, cached))
        base = max(suited, key=self._merit, default=None)
        fresh = self._afresh(None)
        if base is None:
            rounds = self._afresh(max(cached, key=self._first_round_merit, default=None))
        elif self._is_for_these_data(base) or self._serves_any_data(base, bool(judge)):
            rounds = self._resized(base)
        else:
            old = base.schedule.rounds
            held = judge(base.schedule) if judge else 0
            # A smaller budget may have found the way to these data already.
            placed = (x for x in suited if len(x.sizes) > 1 and self._is_for_these_data(x))
            if held is None or (judge and held == self._cuts(old[-1])):
                rounds = self._resized(base)
            elif moved := max(placed, key=self._merit, default=None):
                rounds = self._resized(moved)
            else:
                rounds = self._moved(old, held)
        inherited = [x.shards for x in rounds] != [x.shards for x in fresh]
        return Schedule(self.request, copy.deepcopy(rounds), inherited)

    def _stands(self, schedule: Schedule) -> bool:
        """What was planned is kept to, so that an interrupted run ends as an undisturbed one."""
        if schedule.inherited:
            spare = [self.store.folder / name for each in schedule.rounds for name in each.spare]
            return bool(self._sizes(schedule)) and all(path.exists() for path in spare)
        # A summary that is named or dropped changes the default of `rounds`.
        same_default = len(schedule.rounds) == len(self._fresh_sizes())
        return same_default or not self._fits_first_round(self._sizes(schedule))

    def _fits_first_round(self, sizes: list[int]) -> bool:
        return len(sizes) < 2 and sum(sizes) <= self._fresh_sizes()[0]

    def _sizes(self, schedule: Schedule) -> list[int]:
        """How far each round has come. A run that was cut short may have left gaps before that."""
        reached = (self._reached(number, own) for number, own in enumerate(schedule.rounds))
        return list(takewhile(bool, reached))

    def _reached(self, number: int, own: Round) -> int:
        stored = (self.store.stored(self._address(number), own, x) for x in reversed(own.shards))
        return next((rows[-1].stop for rows in stored if rows), 0)

    def _suits(self, cached: Cached) -> bool:
        wanted, then = self.request.rounds, cached.schedule.request
        if not (self._is_for_these_data(cached) or cached.is_finished):
            return False
        if isinstance(wanted, int):
            return wanted > 1 and self._is_fixed(then.rounds) and then.method == self.request.method
        if self._is_fixed(then.rounds):
            return False
        if cached.schedule.searches == self.searches:
            return True
        if self.searches and (then.rounds == "auto" or 2 * sum(cached.sizes) <= self.budget):
            return True  # the search can begin with that one round
        # Naming a summary changes the default of `rounds`, but must not cost the simulations.
        return wanted is None and then.rounds is None and cached.is_own

    @staticmethod
    def _is_fixed(rounds: int | str | None) -> bool:
        return isinstance(rounds, int) and rounds > 1

    def _is_for_these_data(self, cached: Cached) -> bool:
        return len(cached.sizes) == 1 or cached.schedule.request.data == self.request.data

    def _serves_any_data(self, cached: Cached, is_judged: bool) -> bool:
        """Draws near an earlier posterior do no harm, unless they have proved to be wasted."""
        last = read_proposal(self.store.region(cached.schedule.rounds[-1].region))
        return not last.region.truncations and (is_judged or not last.near_posterior)

    def _merit(self, cached: Cached) -> tuple[int, ...]:
        total, usual = sum(cached.sizes), cached.schedule.searches == self.searches
        same_rounds = len(cached.sizes) == self.request.rounds
        for_these = self._is_for_these_data(cached)
        return cached.is_own, min(total, self.budget), for_these, usual, same_rounds, -total

    def _first_round_merit(self, cached: Cached) -> tuple[int, ...]:
        size = self._fresh_sizes()[0]
        return min(cached.sizes[0], size), cached.is_own, -cached.sizes[0]

    def _fresh_sizes(self) -> list[int]:
        if self.searches:
            return automatic_sizes(self.budget)
        rounds = self.request.rounds
        return round_sizes(self.budget, rounds if isinstance(rounds, int) else 1)

    def _afresh(self, first: Cached | None) -> Rounds:
        """Draws from the whole prior serve any data and any rounds."""
        return self._laid_out(first.schedule.rounds[:1] if first else [], self._fresh_sizes())

    def _resized(self, base: Cached) -> Rounds:
        old, sizes, wanted = (
            base.schedule.rounds[: len(base.sizes)],
            base.sizes,
            self.request.rounds,
        )
        if isinstance(wanted, int) and not (base.is_finished and len(old) == wanted):
            return self._laid_out(old[:wanted], self._fresh_sizes())
        if (lacking := self.budget - sum(sizes)) <= 0:
            return self._laid_out(old, smaller_sizes(sizes, self.budget))
        if self._fits_first_round(sizes):
            return self._afresh(base)
        # Rounds that were smaller than this budget's saw too little to end the search.
        early = early_size(self.budget)
        _, lot = call_and_lot(early)
        searched = sum((own.shards[0].drawing.lot or 0) >= lot for own in old[1:])
        may_search = self.searches or base.schedule.searches
        if more := further_sizes(lacking, early, EARLY_ROUNDS - searched if may_search else 0):
            return self._laid_out(old, sizes + more, resumes=True)
        return self._laid_out(old, [*sizes[:-1], sizes[-1] + lacking])

    def _moved(self, old: Rounds, held: int) -> Rounds:
        """The posterior has left the region. Of its truncations, the first `held` can stay."""
        truncations, kept = self._content(old[-1])[:held], 1
        for i, own in enumerate(old[1:-1], start=2):
            affordable = sum(each.size for each in old[:i]) <= SEARCH_FRACTION * self.budget / 2
            if self._content(own) == truncations[: self._cuts(own)] and (affordable or self._fixed):
                kept = i
        if self._fixed:
            sizes = self._fresh_sizes()
            kept = min(kept, len(sizes) - 1)
        else:
            early, sizes = early_size(self.budget), [own.size for own in old[:kept]]
            sizes[0] = min(sizes[0], self.budget // 2)
            lacking = self.budget - sum(sizes)
            sizes += further_sizes(lacking, early, EARLY_ROUNDS) or [lacking]
        files = self.store.files(self._address(len(old) - 1), old[-1])
        spare = [str(path.relative_to(self.store.folder)) for path in files]
        # The spare rows have used up the random streams of their round.
        rounds = self._laid_out(old[:kept], sizes, resumes=True, salt=digest(spare))
        rounds[-1] = replace(rounds[-1], spare_region=old[-1].region, spare=spare)
        return rounds

    @property
    def _fixed(self) -> bool:
        return self._is_fixed(self.request.rounds)

    def _laid_out(
        self, old: Rounds, sizes: list[int], resumes: bool = False, salt: str | None = None
    ) -> Rounds:
        """The `old` rounds at new sizes, and then new rounds."""
        new = PLAIN if self._fixed else Drawing(*call_and_lot(early_size(self.budget)))
        new = replace(new, salt=salt or (old[-1].shards[0].drawing.salt if old else None))
        rounds = []
        for i, size in enumerate(sizes):
            own = old[i] if i < len(old) else Round([], resumes=resumes and i == len(old))
            drawing = PLAIN if i == 0 else own.shards[-1].drawing if own.shards else new
            rounds.append(replace(own, shards=self._shards(i, own, size, drawing)))
        return rounds

    def _shards(self, number: int, own: Round, size: int, drawing: Drawing) -> list[Shard]:
        """Those of the round that are made, and then new ones, up to this size."""
        shard_size = self.request.shard_size
        if size > MOST_SHARDS * shard_size:
            raise KaspeError(
                f"{size:,} simulations need over {MOST_SHARDS:,} shards. Raise shard_size."
            )
        kept = [replace(x, end=x.stop) for x in own.shards if x.start < size]
        while kept and self.store.lacking(self._address(number), own, kept[-1]):
            kept.pop()
        if kept and kept[-1].stop > size:
            kept[-1] = replace(kept[-1], end=size, parts=[])
        while (start := kept[-1].end if kept else 0) < size:
            stop = min(size, (start // shard_size + 1) * shard_size)
            kept.append(Shard(drawing, start, stop, self.block_rows, stop))
        return kept

    def _address(self, number: int) -> tuple[int, int]:
        return self.request.replicate, number

    def _content(self, own: Round) -> list[float]:
        """A truncation's level tells it from any other."""
        region = read_proposal(self.store.region(own.region)).region
        return [truncation.level for truncation in region.truncations]

    def _cuts(self, own: Round) -> int:
        return len(self._content(own))
