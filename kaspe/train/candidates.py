"""The fits that `acceptance: auto` tries under each kernel of its ladder."""

import itertools
from dataclasses import dataclass, replace

from kaspe.arrays import Array
from kaspe.checkpoints import Checkpoints
from kaspe.seeds import draw_seed, stream
from kaspe.settings import NetworkSettings
from kaspe.simulate.table import Sample
from kaspe.train.network_fit import NetworkFit, Style, fit_network
from kaspe.train.regression import MOST_DIMENSIONS, RegressionFit, fit_regression

Fit = NetworkFit | RegressionFit

MANY_SUMMARIES = 15
FEW_DIMENSIONS = 10  # of (u, s); here the local regressions are cut finest, and may be noisy
NETWORKS = {
    "plain network": Style(),
    "deep network": Style(warped=True, extra_layers=2),
    "very deep network": Style(warped=True, extra_layers=8),
    "very deep adjusted network": Style(adjusted=True, warped=True, extra_layers=8),
    "deep sparse network": Style(adjusted=True, warped=True, sparse=True, extra_layers=4),
    "deep adjusted network": Style(adjusted=True, warped=True, squares=True, extra_layers=2),
    "adjusted network": Style(adjusted=True),
    "one-mode network": Style(adjusted=True, warped=True, squares=True, components=1),
    "three-mode network": Style(
        adjusted=True, warped=True, squares=True, extra_layers=1, components=3
    ),
    "independent network": Style(warped=True, components=1, diagonal=True),
}
# Deep networks err in different places, so their blend beats each of them.
SECOND_OPINIONS = ["very deep adjusted network", "deep sparse network", "deep adjusted network"]
REGRESSIONS = {
    "linear regression": "linear",
    "coarse regressions": "coarse",
    "local regressions": "local",
    "shared-noise regressions": "shared-noise",
}


def menu(rungs: int, d: int, k: int, thorough: bool) -> list[tuple[int, str]]:
    """(rung, kind) of each candidate, the slowest first. Rung 0 has the widest kernel."""
    chosen = [(0, _leader(rungs, d, k))]
    if d <= 2 or rungs == 1:
        chosen += [(0, "adjusted network")]
    elif thorough and k <= MANY_SUMMARIES:
        chosen += [(0, kind) for kind in SECOND_OPINIONS]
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
        if d + k <= FEW_DIMENSIONS:
            chosen += itertools.product(inner, ["coarse regressions"])
        chosen += [(0, "linear regression")]
    return chosen


def _leader(rungs: int, d: int, k: int) -> str:
    """The most flexible network that the simulations can support."""
    if d <= 2 or rungs == 1:
        return "deep network"
    return "deep adjusted network" if k > MANY_SUMMARIES else "very deep network"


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
        style, name = NETWORKS[kind], f"{kind}, kernel {rung + 1}"
        if kind != "plain network" and sample.s.shape[1] > MANY_SUMMARIES:
            style = replace(style, sparse=True)
        return fit_network(sample, style, self.settings, draw_seed(rng), self.checkpoints, name)
