"""The part of a result that says what its posterior owes to the prior."""

from typing import Any

import numpy as np

from kaspe.analyses.priors.batches import earlier_data, earlier_posteriors, inherited_error
from kaspe.analyses.priors.fingerprints import Fingerprints
from kaspe.analyses.priors.likelihood import ImpliedLikelihood
from kaspe.analyses.priors.reweighting import Simulated
from kaspe.analyses.priors.sensitivity import Sensitivity
from kaspe.analyses.priors.tabulated import TabulatedPrior
from kaspe.arrays import Array
from kaspe.density.distribution import Distribution
from kaspe.diagnostics.priors import describe_sensitivity
from kaspe.method.simulate.region import Region
from kaspe.model.priors import Prior
from kaspe.stages.files import ModelFile, ObservationFile, RegionFile, ResultFile
from kaspe.stages.task import Task
from kaspe.store.results import dataset_names
from kaspe.store.storage import read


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
        paths = task.paths("regions")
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
            inherited = inherited_error(self.earlier, samples[0], names, rng)
            error = None if error is None else np.hypot(error, inherited).clip(max=1)
        checks += [own.check for own in self.earlier]
        return values | {
            "error": error,
            "inherited_error": inherited,
            "sensitivity": sensitivity,
            "prior_checks": checks or None,
            "implied_likelihood": likelihoods or None,
            "earlier_fingerprints": earlier_data(self.earlier) if self.earlier else None,
        }


def fingerprints_of_new_data(
    task: Task, model: ModelFile, observations: list[ObservationFile], names: list[str]
) -> dict[str, Fingerprints]:
    """Of each data set, by name. Any that the prior already rests on are refused."""
    form, is_by_row, records = model.form, model.probe.is_by_row, list[Array]()
    for file in observations:
        if packed := file.data_sets:
            records += packed.tables(form) if is_by_row else packed.unpack(form)
        else:
            records.append(file.y if file.record is None else file.record)
    simulated, conditions = model.probe.records, list[Array | None]([None] * len(records))
    if count := task.settings["conditions"]:  # which follow the values of each row
        simulated = np.vstack(form.unpack(simulated)[""])[:, :-count]
        records, conditions = [x[:, :-count] for x in records], [x[:, -count:] for x in records]
    by_name = dict(zip(names or [""], records, strict=True))
    earlier_data(earlier_posteriors(task.definition("prior"))).require_new(by_name)
    pairs = zip(by_name.items(), conditions, strict=True)
    return {name: Fingerprints.of(y, own, simulated) for (name, y), own in pairs}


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
