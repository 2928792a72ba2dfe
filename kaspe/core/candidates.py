"""The fits that `acceptance: auto` tries under each kernel of its ladder."""

import itertools
from dataclasses import dataclass

from kaspe.core.arrays import Array
from kaspe.core.checkpoints import Checkpoints
from kaspe.core.network_fit import NetworkFit, Style, fit_network
from kaspe.core.regression import MOST_DIMENSIONS, RegressionFit, fit_regression
from kaspe.core.seeds import draw_seed, stream
from kaspe.core.settings import NetworkSettings
from kaspe.core.table import Sample

Fit = NetworkFit | RegressionFit

MANY_SUMMARIES = 15
NETWORKS = {
    "plain network": Style(),
    "deep network": Style(warped=True, extra_layers=2),
    "very deep network": Style(warped=True, extra_layers=8),
    "adjusted network": Style(adjusted=True),
    "one-mode network": Style(adjusted=True, warped=True, squares=True, components=1),
    "three-mode network": Style(
        adjusted=True, warped=True, squares=True, extra_layers=1, components=3
    ),
    "independent network": Style(warped=True, components=1, diagonal=True),
}
REGRESSIONS = {
    "linear regression": "linear",
    "local regressions": "local",
    "shared-noise regressions": "shared-noise",
}


def menu(rungs: int, d: int, k: int) -> list[tuple[int, str]]:
    """(rung, kind) of each candidate, the slowest first. Rung 0 has the widest kernel."""
    chosen = [(0, "very deep network" if d > 2 and rungs > 1 else "deep network")]
    if d <= 2 or rungs == 1:
        chosen += [(0, "adjusted network")]
    if k > MANY_SUMMARIES:
        chosen += [(0, "three-mode network")]
    if d > 2 or k > MANY_SUMMARIES:  # twenty free components overfit here
        chosen += [(0, "one-mode network")]
    if d > 2:
        chosen += [(0, "independent network")]
    if rungs > 1:
        chosen += [(1, "deep network"), (1, "adjusted network")]
    if rungs > 2:
        chosen += [(2, "adjusted network")]
    if d + k <= MOST_DIMENSIONS:
        inner = range(min(1, rungs - 1), rungs)
        chosen += itertools.product(inner, ["local regressions", "shared-noise regressions"])
        chosen += [(0, "linear regression")]
    return chosen


@dataclass(frozen=True)
class Fitter:
    """Fits a candidate to the simulations that its rung's kernel accepts."""

    sample: Sample
    depth: Array
    settings: NetworkSettings
    seed: int
    checkpoints: Checkpoints

    def __call__(self, candidate: tuple[int, str]) -> Fit:
        rung, kind = candidate
        sample, rng = self.sample[self.depth > rung], stream(self.seed, kind, rung)
        if kind in REGRESSIONS:
            return fit_regression(sample, REGRESSIONS[kind], rng)
        name = f"{kind}, kernel {rung + 1}"
        return fit_network(
            sample, NETWORKS[kind], self.settings, draw_seed(rng), self.checkpoints, name
        )
