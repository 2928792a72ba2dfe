"""sbi's sequential NPE with an embedding network beside our defaults, on models with no likelihood.

sbi keeps its defaults, but for the flow: `nsf` is stronger than the default one. Each problem gets
the embedding that suits it, and counts are given as logs. The times leave out the simulator.
"""

import contextlib
import io
import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy.special import ndtr

import kaspe
from benchmarks import harness
from benchmarks.intractable import PROBLEMS
from benchmarks.intractable.problem import Array, Problem, Rng
from benchmarks.intractable.reference import kolmogorov_distances

SIMULATIONS, ROUNDS, DRAWS, SEED = 10_000, 4, 10_000, 1


def embedding(name: str, shape: tuple[int, ...]) -> Any:
    from sbi.neural_nets import embedding_nets as nets

    if name == "site_counts":  # exchangeable rows
        return nets.PermutationInvariantEmbedding(nets.FCEmbedding(shape[1], 20), 20)
    return nets.CNNEmbedding(shape)


def sbi_draws(name: str, problem: Problem, simulate: Any) -> Array:
    """Each parameter is given as its prior's normal score, so no draw is rejected at a bound."""
    from sbi.inference import NPE
    from sbi.neural_nets import posterior_nn

    def parameters(z: torch.Tensor) -> Array:
        levels = ndtr(z.double().numpy()).clip(1e-9, 1 - 1e-9).T
        return np.column_stack(
            [p.ppf(x) for p, x in zip(problem.prior.values(), levels, strict=True)]
        )

    def data(y: Array) -> torch.Tensor:
        return torch.tensor(np.log1p(y) if problem.observed.min() >= 0 else y, dtype=torch.float32)

    torch.set_num_threads(1)
    torch.manual_seed(SEED)
    rng, d = np.random.default_rng(SEED), len(problem.prior)
    proposal: Any = torch.distributions.MultivariateNormal(torch.zeros(d), torch.eye(d))
    network = embedding(name, problem.observed.shape)
    inference = NPE(proposal, posterior_nn("nsf", z_score_x="structured", embedding_net=network))
    for _ in range(ROUNDS):
        z = proposal.sample((SIMULATIONS // ROUNDS,))
        inference.append_simulations(z, data(simulate(parameters(z), rng)), proposal).train()
        proposal = inference.build_posterior().set_default_x(data(problem.observed[None]))
    return parameters(proposal.sample((DRAWS,)))


def score(name: str, method: str, data: Path, references: Path) -> harness.Result:
    problem, simulating = PROBLEMS[name](data), list[float]()

    def simulate(theta: Array, rng: Rng) -> Array:
        y, spent = harness.timed(lambda: problem.simulate(theta, rng))
        simulating.append(spent)
        return y

    def draws() -> Array:
        if method == "npe":
            return sbi_draws(name, problem, simulate)
        fit = kaspe.infer(problem.prior, simulate, problem.observed, simulations=SIMULATIONS)
        return fit.sample(DRAWS, SEED)

    with (
        tempfile.TemporaryDirectory() as logs,
        contextlib.chdir(logs),
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()),
        warnings.catch_warnings(action="ignore"),
    ):
        found, seconds = harness.timed(draws)
    gap = kolmogorov_distances(found, np.load(references / f"{name}.npy")).max()
    return {"gap": float(gap), "seconds": seconds - sum(simulating)}


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("data", type=Path, help="as for `likelihood_free`")
    parser.add_argument("references", type=Path, help="the folder that `likelihood_free` filled")
    options = parser.parse_args()
    cases = {
        f"{name}-{method}": partial(
            score, name, method, options.data, options.references.absolute()
        )
        for name in ("ricker", "ising", "site_counts")
        for method in ("kaspe", "npe")
    }
    harness.print_table(
        ["problem", "method", "gap", "CPU seconds"],
        [
            [*case.split("-"), harness.number(found["gap"]), harness.number(found["seconds"])]
            for case, found in harness.run("against_sbi_embedded", cases, options).items()
        ],
    )


if __name__ == "__main__":
    main()
