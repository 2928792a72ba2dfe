"""The paper's settings and the public tasks, each with a way to score a posterior."""

import importlib
import json
import sys
import zipfile
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from benchmarks.harness import ROOT
from kaspe.arrays import Array, ArrayFunction
from kaspe.evaluate.metrics import TRUE_DRAWS, divergences
from kaspe.simulate.budget import shards
from kaspe.simulate.priors import as_prior
from kaspe.simulate.region import Region
from kaspe.simulate.simulator import Simulator, simulate_blocks
from kaspe.summaries.named import summarise

sys.path.append(str(Path(__file__).parent / "tasks"))  # model files import their neighbours


@dataclass(frozen=True)
class Problem:
    model: ModuleType
    observed: Array
    summary: ArrayFunction | None = None
    reference: Array | None = None  # posterior draws, where there is no exact density
    simulations: int = 125_000

    def infer(self, **settings: Any) -> Any:
        import kaspe

        settings = {"summary": self.summary, "simulations": self.simulations} | settings
        return kaspe.infer(self.model.prior, self.model.simulate, self.observed, **settings)

    def table(self, seed: int) -> tuple[Array, Array]:
        """The θ and summaries that `infer` uses for this seed."""
        size = self.observed.size
        [rows] = shards(self.simulations, self.simulations, size)
        simulator, prior = Simulator(self.model.simulate, size), as_prior(self.model.prior)
        blocks = simulate_blocks(prior, Region([]), simulator, seed, (0, 0), rows)
        theta, s = zip(
            *((b.theta, summarise(self.summary, b.summaries)) for b in blocks), strict=True
        )
        return np.vstack(theta), np.vstack(s)

    def kl(self, log_prob: ArrayFunction) -> float:
        draws = self.model.true_sample(TRUE_DRAWS, np.random.default_rng(0), self.observed)
        return divergences(self.model.true_log_prob(draws, self.observed), log_prob(draws))["kl"]


def paper_setting(name: str) -> Problem:
    """Such as normal_gamma_4, or normal_gamma_1000_dr with the paper's summaries."""
    data = name.removesuffix("_dr")
    model = importlib.import_module(f"kaspe.models.{data.rpartition('_')[0]}")
    observed = np.loadtxt(ROOT / "studies" / "paper" / "observed" / f"{data}.csv", skiprows=1)
    return Problem(model, observed, model.summarize if name != data else None)


def sbibm_task(tasks: Path, name: str, observation: int) -> Problem:
    folder = tasks / name / "files" / f"num_observation_{observation}"
    observed, reference = (
        np.loadtxt(folder / file, skiprows=1, delimiter=",")
        for file in ("observation.csv", "reference_posterior_samples.csv.bz2")
    )
    return Problem(importlib.import_module(name), observed, None, reference, 100_000)


def lynx_hare(posteriordb: Path) -> Problem:
    def read(name: str) -> Any:
        # Among files of one name, posteriordb's draws are by far the largest.
        path = max(posteriordb.rglob(f"{name}.json.zip"), key=lambda path: path.stat().st_size)
        with zipfile.ZipFile(path) as archive:
            return json.loads(archive.read(archive.namelist()[0]))

    data, chains = read("hudson_lynx_hare"), read("hudson_lynx_hare-lotka_volterra")
    reference = np.vstack([np.column_stack(list(chain.values())) for chain in chains])
    observed = np.log([data["y_init"], *data["y"]])
    return Problem(importlib.import_module("lynx_hare"), observed, None, reference, 200_000)


def c2st(reference: Array, draws: Array) -> float:
    """sbibm's classifier two-sample test: 0.5 if the two sets cannot be told apart."""
    from sklearn.model_selection import KFold, cross_val_score
    from sklearn.neural_network import MLPClassifier

    points = (np.vstack([reference, draws]) - reference.mean(0)) / reference.std(0)
    labels = np.arange(len(points)) >= len(reference)
    classifier = MLPClassifier((10 * points.shape[1],) * 2, max_iter=10_000, random_state=1)
    folds = list(KFold(5, shuffle=True, random_state=1).split(points))
    if points.shape[1] >= 5:  # a fold then takes longer than the posterior did
        folds = folds[:2]
    return float(cross_val_score(classifier, points.astype(np.float32), labels, cv=folds).mean())
