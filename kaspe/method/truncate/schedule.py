"""How `rounds: auto` splits a budget, and how a budget grows towards a target error."""

import math

# From each budget on, the size of a round that only finds the next one's region.
TIERS = {0: 125, 6000: 500, 40_000: 3000}
EARLY_ROUNDS = 8
SEARCH_FRACTION = 0.75  # the most of a budget that the early rounds take
FIRST_BUDGETS = {0: 2000, 20_000: 6000}  # of automatic rounds, by the cap


def early_size(simulations: int) -> int:
    return _tier(TIERS, simulations)


def automatic_sizes(simulations: int) -> list[int]:
    size = early_size(simulations)
    count = min(EARLY_ROUNDS, int(SEARCH_FRACTION * simulations / size) - 1)
    early = [2 * size] + [size] * (count - 1) if count > 0 else []
    return [*early, simulations - sum(early)]


def further_sizes(simulations: int, early: int, most: int) -> list[int]:
    """At most this many rounds that go on with a search. None, if the simulations are too few."""
    count = min(most, int(SEARCH_FRACTION * simulations / early))
    return [*[early] * (count - 1), simulations - early * (count - 1)] if count > 0 else []


def smaller_sizes(sizes: list[int], simulations: int) -> list[int]:
    """The last round gives way while it keeps its part of the budget; after that, all do."""
    early = sizes[:-1]
    if simulations < sum(sizes) and sum(early) > SEARCH_FRACTION * simulations:
        early = [max(1, size * simulations // sum(sizes)) for size in early]
    return [*early, simulations - sum(early)]


def call_and_lot(early: int) -> tuple[int, int]:
    """The smallest call in a search whose early rounds have this size, and the size of a lot.

    Even an early round has four calls or more, so that several cores can share it.
    """
    return min(math.ceil(early / 4), 500), max(1000, 4 * early)


def first_budget(cap: int, rounds: int | str) -> int:
    """From which a budget doubles, up to its cap."""
    fixed = isinstance(rounds, int)
    return min(
        cap, max(FIRST_BUDGETS[0], 100 * int(rounds)) if fixed else _tier(FIRST_BUDGETS, cap)
    )


def _tier(tiers: dict[int, int], simulations: int) -> int:
    return tiers[max(start for start in tiers if start <= simulations)]
