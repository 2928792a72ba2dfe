"""The ODE solver's speed, and how much of the posterior the Fourier summaries lose."""

import numpy as np
from scipy import special, stats

from benchmarks import harness
from benchmarks.problems import paper_setting
from kaspe.models import fitzhugh_nagumo as model


def solver() -> harness.Result:
    rng = np.random.default_rng(0)
    model.voltages(np.ones(1), 10)  # compiles

    def simulate() -> None:
        for _ in range(125):
            model.simulate(rng.uniform(0, model.LARGEST, (1000, 1)), rng, 1000)

    return {"seconds for 125,000 series of 1,000": harness.timed(simulate)[1]}


def summary_loss() -> harness.Result:
    """The summaries are linear in Gaussian noise, so the posterior given them is known too."""
    y = paper_setting("fitzhugh_nagumo_1000").observed
    grid, full = model.quadrature(tuple(y))
    projection = model.projection(len(y))
    noise = stats.multivariate_normal(cov=model.NOISE**2 * projection.T @ projection)
    reduced = noise.logpdf((model.voltages(grid, len(y)) - y) @ projection)
    full, reduced = special.log_softmax(full), special.log_softmax(reduced)
    return {"KL(given the data ‖ given the summaries)": np.exp(full) @ (full - reduced)}


if __name__ == "__main__":
    cases = {"solver": solver, "summary_loss": summary_loss}
    print(harness.run("fitzhugh_nagumo", cases, harness.parser(__doc__).parse_args()))
