"""How the simulations and the training divide into rounds, shards and steps."""

from kaspe.errors import KaspeError
from kaspe.settings import AbcSettings, NetworkSettings

BLOCK_ROWS, BLOCK_VALUES = 1000, 4_000_000  # the most that one call of a simulator is asked for
START_SHARE = 0.04  # of ABC's budget, drawn from the prior to find starting points
FEWEST_STEPS = 20
EARLY_EFFORT = 0.35  # an early round need only find the region


def round_sizes(simulations: int, rounds: int) -> list[int]:
    share = simulations // rounds
    return [share] * (rounds - 1) + [simulations - share * (rounds - 1)]


def block_rows(data_size: int) -> int:
    return max(1, min(BLOCK_ROWS, BLOCK_VALUES // data_size))


def shards(
    simulations: int, shard_size: int, data_size: int, block: int = BLOCK_ROWS
) -> list[range]:
    """The rows of each shard, with the rows of one call of the simulator as the step."""
    step = min(block_rows(data_size), shard_size, block)
    starts = range(0, simulations, shard_size)
    return [range(start, min(start + shard_size, simulations), step) for start in starts]


def network_for_round(
    network: NetworkSettings, d: int, last: bool, simulations: int | None = None
) -> NetworkSettings:
    """A fit that a likelihood will sharpen gives its `simulations`, and trains for less."""
    steps = 3600 if d <= 2 else 8000
    if simulations:
        steps = min(700 + simulations // 30, 2400 if d <= 2 else 3000)
    steps = network.max_steps or steps
    return network.model_copy(
        update={"max_steps": steps if last else max(1, int(EARLY_EFFORT * steps))}
    )


def abc_schedule(settings: AbcSettings, budget: int) -> tuple[int, int]:
    """How ABC's budget divides into starting draws and steps."""
    width = settings.chains * settings.temperatures
    steps = (budget - max(width, int(START_SHARE * budget))) // width
    if steps * (1 - settings.burn_in) < FEWEST_STEPS / 2 or steps < FEWEST_STEPS:
        raise KaspeError(
            f"ABC's {width} chains would take only {max(steps, 0)} steps each on {budget} "
            "simulations. Raise abc.simulations, or lower abc.chains or abc.temperatures."
        )
    return budget - steps * width, steps


def predictive_draws(simulations: int, data_size: int) -> int:
    """Few, if the budget is small: the simulator is then probably slow."""
    return max(20, min(400, simulations // 25, BLOCK_VALUES // data_size))
