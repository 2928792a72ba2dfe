"""The ODE solver's speed, and how much of the posterior the Fourier summaries lose."""

from functools import partial

import numpy as np
from scipy import special, stats

from benchmarks import harness
from benchmarks.problems import paper_setting
from kaspe.arrays import Array
from kaspe.models import fitzhugh_nagumo as model


def solver() -> harness.Result:
    rng = np.random.default_rng(0)
    model.voltages(np.ones(1), 10)  # compiles

    def simulate() -> None:
        for _ in range(125):
            model.simulate(rng.uniform(0, model.LARGEST, (1000, 1)), rng, 1000)

    return {"seconds for 125,000 series of 1,000": harness.timed(simulate)[1]}


def given_summaries(y: Array) -> tuple[Array, Array, Array]:
    """A grid of γ, with each point's log probability given the data, and given their summaries.

    The summaries are linear in Gaussian noise, so the second is known exactly too.
    """
    grid, full = model.quadrature(tuple(y))
    projection = model.projection(len(y))
    noise = stats.multivariate_normal(cov=model.NOISE**2 * projection.T @ projection)
    reduced = noise.logpdf((model.voltages(grid, len(y)) - y) @ projection)
    return grid, special.log_softmax(full), special.log_softmax(reduced)


def summary_loss() -> harness.Result:
    _, full, reduced = given_summaries(paper_setting("fitzhugh_nagumo_1000").observed)
    return {"KL(given the data ‖ given the summaries)": np.exp(full) @ (full - reduced)}


def two_rounds(seed: int) -> harness.Result:
    problem = paper_setting("fitzhugh_nagumo_1000_dr")
    posterior = problem.infer(rounds=2, seed=seed)
    grid, _, reduced = given_summaries(problem.observed)
    ours, inside = posterior.log_prob(grid) + np.log(grid[1] - grid[0]), np.s_[1:-1]
    return {
        "from the data's": problem.kl(posterior.log_prob),
        "from the summaries'": np.exp(reduced[inside]) @ (reduced - ours)[inside],
    }


if __name__ == "__main__":
    cases = {"solver": solver, "summary_loss": summary_loss}
    cases |= {f"two_rounds-{seed}": partial(two_rounds, seed) for seed in range(1, 6)}
    print(harness.run("fitzhugh_nagumo", cases, harness.parser(__doc__).parse_args()))
