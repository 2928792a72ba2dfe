"""The fits that `acceptance: auto` tries under each kernel of its ladder."""

from dataclasses import dataclass, replace

from kaspe.arrays import Array
from kaspe.checkpoints import Checkpoints
from kaspe.seeds import draw_seed, stream
from kaspe.settings import NetworkSettings
from kaspe.simulate.table import Sample
from kaspe.train.network_fit import NetworkFit, Style, fit_network
from kaspe.train.regression import RegressionFit, fit_regression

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
    "curved network": Style(adjusted=True, curved=True, components=2),
    "curved warped network": Style(
        adjusted=True, curved=True, warped=True, extra_layers=1, components=3
    ),
    "lean deep network": Style(warped=True, extra_layers=3, components=8),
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


def menu(rungs: int, d: int, k: int) -> list[tuple[int, str]]:
    return [(0, "deep network"), (0, "curved warped network")]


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
