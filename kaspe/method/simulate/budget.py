"""How the simulations and the training divide into rounds, shards and steps."""

from itertools import pairwise

from kaspe.errors import KaspeError
from kaspe.settings import AbcSettings, NetworkSettings

BLOCK_ROWS, BLOCK_VALUES = 1000, 4_000_000  # the most that one call of a simulator is asked for
SMALLEST_CALL, CALL_SIZES = 25, (50, 125, 250, 500, BLOCK_ROWS)
START_FRACTION = 0.04  # of ABC's budget, drawn from the prior to find starting points
FEWEST_STEPS = 20
TRAINED_VALUES = 4_000_000  # a third of those that a likelihood's steps see
EARLY_STEPS = 0.35  # as a fraction of the last round's: an early round need only find the region


def round_sizes(simulations: int, rounds: int) -> list[int]:
    size = simulations // rounds
    return [size] * (rounds - 1) + [simulations - size * (rounds - 1)]


def block_rows(data_size: int) -> int:
    return max(1, min(BLOCK_ROWS, BLOCK_VALUES // data_size))


def calls(rows: range, smallest: int) -> list[range]:
    """A shard's calls of the simulator, each of at most `rows.step` rows.

    The draws of a call share a random stream, so its size must not depend on the simulator's speed.
    Instead a round starts with small calls, which lose little in an interruption and which several
    cores can share, and goes on to large ones, which waste no time on a call's fixed cost.
    """
    starts = [rows.start]
    while (row := starts[-1]) < rows.stop:
        size = max([smallest, *(n for n in CALL_SIZES if 4 * n <= row)])
        size = min(size, rows.step)
        starts.append(min(rows.stop, row + size - row % size))
    return [range(*pair) for pair in pairwise(starts)]


def summarised_rows(data_size: int, effort: float) -> int:
    """Of the last round, where the networks only support the likelihoods of long data."""
    return BLOCK_ROWS * round(max(effort, 1) * max(6, min(15, 3000 // data_size)))


def is_short_of_training(simulations: int, data_size: int, effort: float) -> bool:
    """Whether a likelihood sees each value only a few times, so that more would hardly help it."""
    return simulations * data_size > TRAINED_VALUES * effort


def network_for_round(
    network: NetworkSettings, d: int, last: bool, simulations: int | None = None
) -> NetworkSettings:
    """A fit that a likelihood will be pooled with gives its `simulations`, and trains for less."""
    steps = 3600 if d <= 2 else 8000
    if simulations:
        steps = min(700 + simulations // 30, 2400 if d <= 2 else 3000)
    steps = network.max_steps or steps
    return network.model_copy(
        update={"max_steps": steps if last else max(1, int(EARLY_STEPS * steps))}
    )


def abc_schedule(settings: AbcSettings, budget: int) -> tuple[int, int]:
    """How ABC's budget divides into starting draws and steps."""
    width = settings.chains * settings.temperatures
    steps = (budget - max(width, int(START_FRACTION * budget))) // width
    if steps * (1 - settings.burn_in) < FEWEST_STEPS / 2 or steps < FEWEST_STEPS:
        raise KaspeError(
            f"ABC's {width} chains would take only {max(steps, 0)} steps each on {budget} "
            "simulations. Raise abc.simulations, or lower abc.chains or abc.temperatures."
        )
    return budget - steps * width, steps


def predictive_draws(simulations: int, data_size: int) -> int:
    """Few, if the budget is small: the simulator is then probably slow."""
    return max(20, min(400, simulations // 25, BLOCK_VALUES // data_size))
