"""The stages in turn, each with the inputs that its rule in `workflow/rules/` names.

    simulate → summarise → weigh with a kernel → train the networks → learn likelihoods → condition

Many data sets share one fit, whose kernel is 1 throughout the simulated region. Trials and other
rows with conditions need only their likelihood, so they skip the summary, the kernel and the
networks. A population conditions the same fit on all its subjects together.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from kaspe.experiment import upstream
from kaspe.experiment.place import Place
from kaspe.experiment.upstream import Files, Output
from kaspe.stages.conditioning import sample_population
from kaspe.stages.evaluation import evaluate_posterior
from kaspe.stages.judging import judge_budget, judge_reach
from kaspe.stages.misfit import find_misfit, judge_misfit, learn_value_likelihood
from kaspe.stages.stage import Stage
from kaspe.stages.summaries import choose_summary, summarize_observation
from kaspe.stages.training import learn_likelihood, train_network
from kaspe.stages.truncation import narrow_prior, place_round
from kaspe.stages.weighting import kernel_weight, pilot_acceptance_curve


class Step(NamedTuple):
    stage: Stage
    place: Place
    inputs: dict[str, Files]


Steps = Iterator[Step]


def _step(stage: Stage, place: Place, *roles: str, **others: Files) -> Step:
    """Each of the `roles` has the name of its function in `upstream.py`."""
    return Step(stage, place, {role: getattr(upstream, role)(place) for role in roles} | others)


def _outputs(files: Files) -> list[Output]:
    return [file for file in files if isinstance(file, tuple)]


def independent(steps: Iterable[Step]) -> Iterator[list[Step]]:
    """The steps in turn, in groups of one stage whose members do not read each other."""
    group: list[Step] = []
    for step in steps:
        read = {file for files in step.inputs.values() for file in files}
        if group and (step.stage is not group[0].stage or any(x[:2] in read for x in group)):
            yield group
            group = []
        group.append(step)
    yield from [group] if group else []


def simulate(place: Place) -> Steps:
    """All the rounds up to this one."""
    for round in range((place.round or 0) + 1):
        for stage, before in _outputs(upstream.region(here := place.at(round))):
            if stage is place_round:
                data = {
                    "observation": upstream.data(before),
                    "shards": upstream.simulations(before),
                }
                yield _step(place_round, before, "model", "region", "design", **data)
            else:
                yield from train(before)
                yield _step(narrow_prior, before, "region", fit=upstream.networks(before))
        shards = upstream.simulations(here)
        parts = [part for _, shard in shards for part in _outputs(upstream.parts(shard))]
        for stage, own in [*parts, *shards]:
            roles = "region", "design", "spare", "spare_region", "parts"
            yield _step(stage, own, *roles, model=upstream.trial(own))


def pilot(place: Place) -> Steps:
    for stage, own in upstream.encoder(place):
        inputs: dict[str, Files] = {"shards": upstream.simulations(own)}
        if stage is choose_summary:
            inputs |= {"observation": upstream.data(own), "design": upstream.design(own)}
        yield _step(stage, own, "model", "region", **inputs)
    for _, own in _outputs(observed := upstream.observed_summary(place)):
        yield _step(summarize_observation, own, "observation", "encoder")
    for stage, own in (shards := upstream.summaries(place)):
        yield _step(stage, own, "model", "shard", "encoder")
    for _, first in _outputs(upstream.unit(place)):
        yield from pilot(first)
    roles = "model", "region", "unit"
    yield _step(pilot_acceptance_curve, place, *roles, shards=shards, observation=observed)


def train(place: Place) -> Steps:
    yield from pilot(place)
    table = {"shards": upstream.summaries(place), "pilot": [(pilot_acceptance_curve, place)]}
    yield _step(kernel_weight, place, "model", "region", **table)
    yield _step(train_network, place, "model", "region", **table, weights=[(kernel_weight, place)])


def posterior(place: Place) -> Steps:
    yield from simulate(last := place.last())
    if not place.attempt.is_by_row:
        yield from train(last)
    yield _step(
        learn_likelihood,
        last,
        *("model", "region", "design", "networks", "scores"),
        raw=upstream.simulations(last),
        summaries=upstream.likelihood_summaries(last),
        observation=upstream.observed_summary(last),
    )
    for stage, own in upstream.posterior(last):
        inputs: dict[str, Files] = {"encoder": upstream.batch_encoder(own)}
        if stage is sample_population:
            inputs["observations"] = upstream.data_sets(own)
            yield _step(stage, own, "model", "fit", "population", "region", **inputs)
        else:
            yield _step(stage, own, "model", "fit", **inputs, observation=upstream.batch(own))


def misfit(place: Place) -> Steps:
    for _, own in upstream.findings(place):
        model = upstream.whole_model(own)
        inputs = {"shards": upstream.simulations(own), "observation": upstream.typical_data(own)}
        yield _step(learn_value_likelihood, own, "design", model=model, **inputs)
        inputs = {
            "learned": upstream.value_likelihood(own),
            "observations": upstream.whole_data_sets(own),
        }
        yield _step(find_misfit, own, "design", model=model, **inputs)


def result(place: Place) -> Steps:
    """With all that its checks read."""
    yield from posterior(place)
    for _, first in upstream.prior_pilot(place):
        yield from pilot(first)
    known = {"fit": upstream.first_posterior(place), "shards": upstream.last_simulations(place)}
    for stage, own in (*upstream.unobserved(place), *upstream.predictive(place)):
        yield _step(stage, own, "model", "observation", **known)
    yield from misfit(place)
    for stage, own in upstream.explanation(place):
        yield _step(stage, own, "model", **upstream.explained(own))
    yield _step(
        evaluate_posterior,
        place,
        *("posteriors", "unobserved", "findings"),
        regions=upstream.last_regions(place),
        observations=upstream.data_sets(place),
        **upstream.of_each_data_set(place),
        **upstream.labels(place),
    )


def judgement(stage: Stage, place: Place) -> Steps:
    if stage is judge_budget:
        fits, shards = upstream.judged_fits(place), upstream.all_simulations(place)
        yield from posterior(place) if fits else simulate(place.last())
        yield _step(stage, place, "model", fits=fits, shards=shards)
    elif stage is judge_misfit:
        yield from simulate(place)
        yield from misfit(place)
        yield _step(stage, place, misfit=upstream.findings(place))
    elif stage is judge_reach:
        yield from posterior(place)
        yield _step(
            stage, place, fits=upstream.posterior(place), region=upstream.last_region(place)
        )
    else:
        data = {"observation": upstream.data(place), "shards": upstream.stored_simulations(place)}
        yield _step(stage, place, "model", "region", **data)
