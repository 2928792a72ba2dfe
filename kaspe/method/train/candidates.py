"""The conditional density estimators that `acceptance: auto` fits, under its nested kernels.

Each candidate is a kind of estimator and a kernel. `stacking.py` then weighs them.
"""

from dataclasses import dataclass

from kaspe.arrays import Array
from kaspe.method.simulate.table import Sample
from kaspe.method.train.network_fit import NetworkFit, Style, fit_network
from kaspe.method.train.regression import MOST_DIMENSIONS, RegressionFit, fit_regression
from kaspe.runtime import Runtime
from kaspe.seeds import draw_seed, stream
from kaspe.settings import NetworkSettings

Fit = NetworkFit | RegressionFit

PLAIN, REGRESSIONS = "plain network", "local regressions"
DEEP, SPARSE, ADJUSTED = "deep network", "sparse network", "adjusted network"
NETWORKS = {
    PLAIN: Style(),
    DEEP: Style(warped=True, logs=True, extra_layers=4, outputs=120),
    SPARSE: Style(adjusted=True, warped=True, sparse=True, extra_layers=3, outputs=160),
    ADJUSTED: Style(adjusted=True, outputs=160),
}


def list_candidates(kernels: int, d: int, k: int) -> list[tuple[int, str]]:
    """(kernel, kind) of each candidate, the slowest first. Kernel 0 is the widest."""
    inner = range(min(1, kernels - 1), kernels)
    return [
        (0, DEEP),
        (0, SPARSE),
        *((kernel, DEEP) for kernel in range(1, min(2, kernels))),
        (inner[0], ADJUSTED),
        *((kernel, REGRESSIONS) for kernel in inner if d + k <= MOST_DIMENSIONS),
    ]


@dataclass(frozen=True)
class Fitter:
    """Fits a candidate to the simulations that its kernel accepts."""

    sample: Sample
    depth: Array  # the number of kernels that accept each simulation
    settings: NetworkSettings
    seed: int
    runtime: Runtime

    def __call__(self, candidate: tuple[int, str]) -> Fit:
        kernel, kind = candidate
        sample, rng = self.sample[self.depth > kernel], stream(self.seed, kind, kernel)
        if kind == REGRESSIONS:
            return fit_regression(sample, rng, shared_noise=True, runtime=self.runtime)
        name = f"{kind}, kernel {kernel + 1}"
        return fit_network(
            sample, NETWORKS[kind], self.settings, draw_seed(rng), self.runtime, name
        )
