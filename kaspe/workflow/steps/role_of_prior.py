"""The part of a result that says what its posterior owes to the prior."""

from typing import Any

import numpy as np

from kaspe.analyses.priors.batches import earlier_posteriors
from kaspe.analyses.priors.likelihood import ImpliedLikelihood
from kaspe.analyses.priors.reweighting import Simulated
from kaspe.analyses.priors.sensitivity import Sensitivity
from kaspe.analyses.priors.tabulated import TabulatedPrior
from kaspe.arrays import Array
from kaspe.cache.results import dataset_names
from kaspe.cache.storage import read
from kaspe.density.distribution import Distribution
from kaspe.diagnostics.priors import check_inherited, describe_sensitivity
from kaspe.method.simulate.region import Region
from kaspe.model.priors import Prior
from kaspe.workflow.steps.files import ModelFile, RegionFile, ResultFile
from kaspe.workflow.steps.task import Task


class RoleOfPrior:
    """For every data set of a fit. `given` is the prior as the user wrote it."""

    def __init__(
        self, given: Any, prior: Prior, prior_draws: Array, simulated: list[Simulated]
    ) -> None:
        """Without what was `simulated` in each replicate, the result can take no other prior."""
        self.prior, self.prior_draws, self.simulated = prior, prior_draws, simulated
        self.earlier = earlier_posteriors(given)

    @classmethod
    def of(cls, task: Task, prior: Prior, model: ModelFile) -> "RoleOfPrior":
        paths = task.paths(f"{task.settings['method']} regions")
        regions = [RegionFile(path).region for path in paths]
        regions = regions or [Region([])] * task.settings["replicates"]
        simulated = [Simulated(model.support, region) for region in regions]
        return cls(task.definition("prior"), prior, model.prior_draws, simulated)

    def added_to(self, values: dict[str, Any], rng: np.random.Generator) -> dict[str, Any]:
        """`values` are one data set's part of the file. Its error gains what it inherits."""
        names, samples, error = values["parameters"], values["samples"], values["error"]
        sensitivity = Sensitivity.of(self.prior, np.vstack(samples), self.prior_draws)
        checks = describe_sensitivity(
            sensitivity.power_scaling, sensitivity.contraction, names, bool(self.simulated)
        )
        likelihoods = [
            ImpliedLikelihood(
                TabulatedPrior.of(self.prior, Distribution(names, values["support"], density), rng),
                simulated,
            )
            for density, simulated in zip(values["density"], self.simulated, strict=False)
        ]
        inherited = None
        if self.earlier:
            each = [earlier.inherited_error(samples[0], rng) for earlier in self.earlier]
            inherited = np.linalg.norm(each, axis=0)
            error = None if error is None else np.hypot(error, inherited).clip(max=1)
        source = "The posterior that served as the prior"
        checks += [check_inherited("earlier_fit", source, own.checks) for own in self.earlier]
        return values | {
            "error": error,
            "inherited_error": inherited,
            "sensitivity": sensitivity,
            "prior_checks": checks or None,
            "implied_likelihood": likelihoods or None,
        }


def sensitivities(file: ResultFile) -> dict[str, dict[str, Any]]:
    """By data set and parameter. Under "" are a lone one's, a population's, or else the medians."""
    names = read(file.path, "parameters", list)
    if file.sensitivity:
        return {"": file.sensitivity.by_name(names)}
    each = {
        name: read(file.path, f"each/{i}/sensitivity", Sensitivity)
        for i, name in enumerate(dataset_names(file.path))
    }
    medians = np.nanmedian([[own.power_scaling, own.contraction] for own in each.values()], axis=0)
    return {name: own.by_name(names) for name, own in (each | {"": Sensitivity(*medians)}).items()}
