"""How often the checks of randomness are wrong, over random simulators."""

import numpy as np
import pytest
from generated import FAULTS, SOUND, generated

import kaspe
from kaspe.method.simulate.budget import SMALLEST_CALL, calls
from kaspe.method.simulate.independence import independent_blocks
from kaspe.method.simulate.proposal import Proposal, RoundSimulations
from kaspe.method.simulate.region import Region
from kaspe.model.priors import as_prior
from kaspe.model.probe import probe
from kaspe.model.randomness import check_randomness
from kaspe.model.simulator import Simulator


def alarm(kind, seed):
    """Which check objects, if either does."""
    rng = np.random.default_rng([seed, (SOUND + FAULTS).index(kind)])
    given, simulate, size = generated(kind, rng)
    prior, simulator = as_prior(given), Simulator(simulate, size, fixed_generators=None)
    trial = probe(prior, simulator, rng)
    found = check_randomness(simulator, trial, rng)
    assert found.calls <= 28
    if found.fault or trial.frozen:
        return "probe"
    rows, proposal = range(0, 200 if simulator.row_by_row else 1000, 1000), Proposal(Region([]))
    simulator = Simulator(simulate, size, fixed_generators=found.fixed_generators)
    draws, each = RoundSimulations(prior, proposal, seed, (0, 0), rows), calls(rows, SMALLEST_CALL)
    blocks = (block for call in each for block in draws.simulate(simulator, call, call))
    try:
        list(independent_blocks(blocks, each, proposal, simulator.row_by_row))
    except kaspe.KaspeError:
        return "table"
    return None


@pytest.mark.long
def test_sound_simulators_pass_and_faulty_ones_are_caught():
    false = [alarm(SOUND[seed % len(SOUND)], seed) for seed in range(300)]
    true = [alarm(FAULTS[seed % len(FAULTS)], seed) for seed in range(300)]
    assert np.mean(list(map(bool, false))) <= 0.01
    assert np.mean(list(map(bool, true))) >= 0.95
