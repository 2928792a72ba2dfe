"""How far a training step is from the speed of this machine's matrix products, on one core."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import torch
from torch.utils.flop_counter import FlopCounterMode

from benchmarks import harness
from benchmarks.harness import number
from benchmarks.intractable import PROBLEMS
from benchmarks.intractable.problem import Problem
from benchmarks.structured import genotypes
from kaspe.data.parts import Part
from kaspe.method.encoder.encoder import Described, Training
from kaspe.method.encoder.statistics import Statistics
from kaspe.method.likelihood import steps
from kaspe.method.likelihood.long_data import LongTrainingSet
from kaspe.method.likelihood.network import MIXTURE
from kaspe.method.simulate.table import Sample, split
from kaspe.model.priors import as_prior, support_of
from kaspe.networks.backpropagation import FastObjective
from kaspe.networks.mixture_density import MixtureNetwork
from kaspe.networks.objective import Objective
from kaspe.networks.training import reproducible
from kaspe.runtime import Runtime
from kaspe.settings import NetworkSettings

SIMULATIONS = 2000
Step = tuple[Objective, Objective, int]  # as it runs, as torch counts it, and the batch


def _seconds(function: Callable[[], object]) -> float:
    """The median of a few."""
    return float(np.median([harness.timed(function)[1] for _ in range(30)]))


def _training_set(problem: Problem) -> LongTrainingSet:
    rng, prior = np.random.default_rng(0), as_prior(problem.prior)
    theta, support = prior.sample(SIMULATIONS, rng), support_of(prior)
    y = np.asarray(problem.simulate(theta, rng), float)
    sample = Sample(support.to_unbounded(theta), y, *split(np.arange(SIMULATIONS), 0.2))
    return LongTrainingSet.of(sample, [Part.of(y.shape[1:])], support, 1, Runtime())


def posterior_network() -> Step:
    settings, rng = NetworkSettings(layers=6, components=15), np.random.default_rng(0)
    data = [rng.standard_normal((SIMULATIONS, k), np.float32) for k in (10, 3)]
    network = MixtureNetwork(10, 3, settings, warped=True)
    return FastObjective(network, data), Objective(network, data), settings.batch_size


def likelihood() -> Step:
    found = _training_set(PROBLEMS["ricker"](Path()))
    q = steps.untrained(found._reading(10**6, 100, is_rough=False), MIXTURE, 1)
    objective = steps._Windows(q, found._simulations)
    return objective, objective, steps.BATCH_VALUES // objective.size


def encoder() -> Step:
    found = _training_set(genotypes.problem())
    sample = found.sample
    described = Described.of(Statistics.of(found.structure, sample.u, sample.s), sample, True)
    training = Training(described, described.fixed_encoder(), 6, 3, seed=1)
    objective = Objective(training.encoder.network, [*training.inputs, sample.u.astype("f4")])
    return objective, objective, 50


def case(build: Callable[[], Step]) -> harness.Result:
    with reproducible(1):
        running, counted, batch = build()
        weights, rows, square = running.weights(), np.arange(batch), torch.ones(512, 512)
        # The count sees an LSTM's products only if torch computes them itself.
        with torch.backends.mkldnn.flags(enabled=False), FlopCounterMode(display=False) as counter:
            counted.gradient(weights, rows)
        operations = counter.get_total_flops()
        rate = 2 * len(square) ** 3 / _seconds(lambda: square @ square)
        seconds = _seconds(lambda: running.gradient(weights, rows))
    return {
        "million operations": operations / 1e6,
        "milliseconds": 1000 * seconds,
        "GFLOP/s of large products": rate / 1e9,
        "times their time": seconds * rate / operations,
    }


def main() -> None:
    parser = harness.parser(__doc__)
    parser.set_defaults(cores=1)
    cases = {x.__name__: partial(case, x) for x in (posterior_network, likelihood, encoder)}
    results = harness.run("arithmetic", cases, parser.parse_args())
    rows = [[name, *map(number, found.values())] for name, found in results.items()]
    harness.print_table(["a gradient of", *next(iter(results.values()))], rows)


if __name__ == "__main__":
    main()
