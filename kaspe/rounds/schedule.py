"""How `rounds: auto` splits the budget."""

# From each budget on, the size of a round that only places the next. Within a tier, a larger
# budget leaves the early rounds as they are, so it reuses all their simulations.
TIERS = {0: 125, 6000: 500, 40_000: 3000}
EARLY_ROUNDS = 8
SEARCH_SHARE = 0.75


def early_size(simulations: int) -> int:
    return TIERS[max(start for start in TIERS if start <= simulations)]


def automatic_sizes(simulations: int) -> list[int]:
    size = early_size(simulations)
    count = min(EARLY_ROUNDS, int(SEARCH_SHARE * simulations / size) - 1)
    early = [2 * size] + [size] * (count - 1) if count > 0 else []
    return [*early, simulations - sum(early)]
