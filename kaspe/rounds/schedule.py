"""How `rounds: auto` splits a budget, and how a budget grows towards a target error."""

import math

# From each budget on, the size of a round that only places the next. Within a tier, a larger
# budget leaves the early rounds as they are, so it reuses all their simulations.
TIERS = {0: 125, 6000: 500, 40_000: 3000}
EARLY_ROUNDS = 8
SEARCH_SHARE = 0.75
LADDER_TIERS = {0: 125, 20_000: 500}  # by its cap. A ladder keeps to one, and should start low
LOWEST_RUNG = 2000


def early_size(simulations: int) -> int:
    return TIERS[max(start for start in TIERS if start <= simulations)]


def automatic_sizes(simulations: int, size: int | None = None) -> list[int]:
    """`size` is that of an early round, if not the one of the budget's own tier."""
    size = size or early_size(simulations)
    count = min(EARLY_ROUNDS, int(SEARCH_SHARE * simulations / size) - 1)
    early = [2 * size] + [size] * (count - 1) if count > 0 else []
    return [*early, simulations - sum(early)]


def ladder(cap: int, size: int) -> list[int]:
    """Doubling budgets up to the cap, which all have the same early rounds of this size, if any."""
    rungs = [_lowest_rung(size)]
    while rungs[-1] < cap:
        rungs.append(2 * rungs[-1])
    return [*rungs[:-1], cap]


def ladder_tiers(cap: int) -> list[int]:
    """The sizes of early rounds that a ladder can have, the best first."""
    best = LADDER_TIERS[max(start for start in LADDER_TIERS if start <= cap)]
    others = {size for size in TIERS.values() if _lowest_rung(size) <= cap} - {best}
    return [best, *sorted(others, reverse=True)]


def _lowest_rung(size: int) -> int:
    """In whole thousands, so that no rung ends within a call of the simulator."""
    return max(LOWEST_RUNG, 1000 * math.ceil((EARLY_ROUNDS + 1) * size / SEARCH_SHARE / 1000))
