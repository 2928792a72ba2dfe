"""sbi's sequential NPE and NLE beside our defaults, on three of sbibm's tasks.

sbi keeps its defaults, but for NPE's flow: `nsf` is stronger than the default one. NLE samples
with vectorised slice chains. Each method's time includes its 10,000 final draws.
"""

import contextlib
import io
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

from benchmarks import harness
from benchmarks.problems import Problem, c2st, sbibm_task
from kaspe.arrays import Array

TASKS = ["two_moons", "slcp", "lotka_volterra"]
SIMULATIONS, ROUNDS, DRAWS, SEED = 10_000, 5, 10_000, 1


def torch_prior(problem: Problem) -> Any:
    """The tasks' priors are all uniform, or all log-normal."""
    from sbi.utils import BoxUniform, process_prior

    parts, tensor = list(problem.model.prior.values()), partial(torch.tensor, dtype=torch.float32)
    if parts[0].dist.name == "uniform":
        return BoxUniform(*tensor([part.support() for part in parts]).T)
    centre, upper = (tensor(np.log([p.ppf(q) for p in parts])) for q in (0.5, 0.8413447))
    normal = torch.distributions.LogNormal(centre, upper - centre)
    return process_prior(torch.distributions.Independent(normal, 1))[0]


def sbi_draws(problem: Problem, method: str) -> Array:
    from sbi.inference import NLE, NPE

    torch.set_num_threads(1)
    torch.manual_seed(SEED)
    rng, tensor = np.random.default_rng(SEED), partial(torch.tensor, dtype=torch.float32)
    proposal = prior = torch_prior(problem)
    inference = NPE(prior, density_estimator="nsf") if method == "npe" else NLE(prior)
    for _ in range(ROUNDS):
        theta = proposal.sample((SIMULATIONS // ROUNDS,))
        y = tensor(problem.model.simulate(theta.double().numpy(), rng).reshape(len(theta), -1))
        inference.append_simulations(theta, y, **{"proposal": proposal} if method == "npe" else {})
        inference.train()
        proposal = inference.build_posterior().set_default_x(tensor(problem.observed.ravel()))
    return proposal.sample((DRAWS,)).double().numpy()


def score(tasks: Path, name: str, method: str) -> harness.Result:
    problem = sbibm_task(tasks, name, 1)

    def draws() -> Array:
        if method == "kaspe":
            return problem.infer(simulations=SIMULATIONS, seed=SEED).sample(DRAWS, SEED)
        return sbi_draws(problem, method)

    with (
        tempfile.TemporaryDirectory() as logs,
        contextlib.chdir(logs),
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()),
    ):
        found, seconds = harness.timed(draws)
    return {"c2st": c2st(np.asarray(problem.reference), found), "seconds": seconds}


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("sbibm", type=Path, help="the folder sbibm/tasks of a clone of sbibm")
    options = parser.parse_args()
    cases = {
        f"{name}-{method}": partial(score, options.sbibm.absolute(), name, method)
        for name in TASKS
        for method in ("kaspe", "npe", "nle")
    }
    results = harness.run("against_sbi", cases, options)
    harness.print_table(
        ["task", "method", "C2ST", "CPU seconds"],
        [
            [*case.split("-"), f"{found['c2st']:.3f}", harness.number(found["seconds"])]
            for case, found in results.items()
        ],
    )


if __name__ == "__main__":
    main()
