"""sbi's sequential NPE with an embedding network beside our defaults, on data that are sets.

sbi keeps its defaults, but for the flow: `nsf` is stronger than the default one. Its embedding is
invariant to the order of the loci or points, and is told what matters about each. kaspe gets the
raw data. The times leave out the simulator. `--only sbi` and `--only kaspe` each run one side.
"""

import contextlib
import json
import sys
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy.spatial import KDTree
from scipy.special import ndtr

from benchmarks import harness
from benchmarks.intractable.fit import DRAWS, fit
from benchmarks.intractable.problem import Array, Problem, Rng
from benchmarks.intractable.reference import kolmogorov_distances
from benchmarks.structured import PROBLEMS, genotypes, pines

SIMULATIONS, ROUNDS, SEED = 10_000, 2, 1
NEIGHBOURS, MOST_POINTS = 4, 700  # the prior's densest pattern has 576 ± 24 points
PADDING = -1.0  # after the first round, sbi's loss refuses NaN


def genotype_counts(y: Array) -> Array:
    """A row for each locus: each subpopulation's numbers of 0, 1 and 2, which are sufficient."""
    counts = (y.T.reshape(-1, 2, genotypes.GROUP, 1) == np.arange(3)).sum(2)
    return counts.reshape(len(counts), -1)


def nearest_distances(points: Array) -> Array:
    """A row for each point. Pooled coordinates would hardly show that near points repel."""
    distances = KDTree(points).query(points, NEIGHBOURS + 1)[0][:, 1:].clip(max=pines.HEIGHT)
    return np.pad(distances, [(0, MOST_POINTS - len(points)), (0, 0)], constant_values=PADDING)


ROWS = {"genotypes": genotype_counts, "pines": nearest_distances}


class SetEmbedding(torch.nn.Module):
    """sbi's permutation-invariant network, on rows standardised by the observed ones.

    It computes the same as sbi's own forward pass, but spends no time on the padding, nor on the
    ten copies of each data set that sbi's atomic loss makes.
    """

    def __init__(self, observed: torch.Tensor) -> None:
        from sbi.neural_nets.embedding_nets import FCEmbedding, PermutationInvariantEmbedding

        super().__init__()
        self.scale, self.centre = torch.std_mean(observed[observed[..., 0] != PADDING], 0)
        of_row = FCEmbedding(observed.shape[-1], 20, num_layers=3)
        self.net = PermutationInvariantEmbedding(of_row, 20, aggregation_fn="mean")

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        is_new = torch.tensor([True, *map(lambda a, b: not a.equal(b), x[1:], x[:-1])])
        x = x[is_new]
        is_real = x[..., 0] != PADDING
        rows = self.net.trial_net((x[is_real] - self.centre) / self.scale)
        sums = rows.new_zeros(len(x), rows.shape[1]).index_add(0, is_real.nonzero()[:, 0], rows)
        counts = is_real.sum(1, keepdim=True)
        pooled = torch.cat([sums / counts.clamp(min=1), counts.log1p()], 1)
        return self.net.fc_subnet(pooled)[is_new.cumsum(0) - 1]


def sbi_draws(problem: Problem, rows: Callable[[Array], Array]) -> Array:
    """Each parameter is given as its prior's normal score, so no draw is rejected at a bound."""
    from sbi.inference import NPE
    from sbi.neural_nets import posterior_nn

    def parameters(z: torch.Tensor) -> Array:
        levels = ndtr(z.double().numpy()).clip(1e-9, 1 - 1e-9).T
        return np.column_stack(
            [p.ppf(x) for p, x in zip(problem.prior.values(), levels, strict=True)]
        )

    def data(y: Any) -> torch.Tensor:
        return torch.from_numpy(np.array([rows(one) for one in y], np.float32))

    torch.set_num_threads(1)
    torch.manual_seed(SEED)
    rng, d, observed = np.random.default_rng(SEED), len(problem.prior), data([problem.observed])
    proposal: Any = torch.distributions.MultivariateNormal(torch.zeros(d), torch.eye(d))
    flow = posterior_nn("nsf", z_score_x="none", embedding_net=SetEmbedding(observed))
    inference = NPE(proposal, flow)
    for _ in range(ROUNDS):
        z = proposal.sample((SIMULATIONS // ROUNDS,))
        x = data(problem.simulate(parameters(z), rng))
        inference.append_simulations(z, x, proposal).train()
        proposal = inference.build_posterior().set_default_x(observed)
    return parameters(proposal.sample((DRAWS,)))


def by_sbi(name: str, problem: Problem, folder: Path) -> tuple[Array, float]:
    simulating = list[float]()

    def simulate(theta: Array, rng: Rng) -> Array:
        y, spent = harness.timed(lambda: problem.simulate(theta, rng))
        simulating.append(spent)
        return y

    with (
        contextlib.chdir(folder),  # for its logs
        contextlib.redirect_stdout(sys.stderr),
        warnings.catch_warnings(action="ignore"),
    ):
        timed_problem = replace(problem, simulate=simulate)
        draws, seconds = harness.timed(lambda: sbi_draws(timed_problem, ROWS[name]))
    return draws, seconds - sum(simulating)


def by_kaspe(problem: Problem, folder: Path) -> tuple[Array, float]:
    fit(problem, folder, SEED, SIMULATIONS)
    return np.load(folder / "draws.npy"), json.loads((folder / "fit.json").read_text())["seconds"]


def score(name: str, method: str, data: Path, references: Path) -> harness.Result:
    problem, reference = PROBLEMS[name](data), np.load(references / f"{name}.npy")
    fit_by = by_kaspe if method == "kaspe" else partial(by_sbi, name)
    with tempfile.TemporaryDirectory() as folder:
        draws, seconds = fit_by(problem, Path(folder))
    gaps = kolmogorov_distances(draws, reference)
    return {"gap": float(gaps.max()), "gaps": gaps.round(3).tolist(), "seconds": seconds}


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("data", type=Path, help="as for `any_data`")
    parser.add_argument("references", type=Path, help="the folder that `any_data` filled")
    options = parser.parse_args()
    cases = {
        f"{name}-{method}": partial(score, name, method, options.data, options.references)
        for name in ROWS
        for method in ("kaspe", "sbi")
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
