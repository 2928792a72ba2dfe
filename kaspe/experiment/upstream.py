"""The files that a stage can read at its place: each is a path, or the output of another stage."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from kaspe.experiment.place import Place
from kaspe.experiment.settings import Settings
from kaspe.stages.baseline import abc_baseline
from kaspe.stages.conditioning import refine_posterior, sample_population
from kaspe.stages.evaluation import evaluate_posterior, true_posterior
from kaspe.stages.explanation import explain_simulations
from kaspe.stages.judging import judge_budget
from kaspe.stages.misfit import find_misfit, learn_value_likelihood
from kaspe.stages.prediction import predictive_check
from kaspe.stages.simulation import import_table, simulate_training_set
from kaspe.stages.stage import Stage
from kaspe.stages.summaries import choose_summary, learn_summary, summarize, summarize_observation
from kaspe.stages.training import learn_likelihood, train_network
from kaspe.stages.truncation import narrow_prior, place_round
from kaspe.stages.unobserved import infer_unobserved
from kaspe.stages.weighting import kernel_weight, pilot_acceptance_curve

Output = tuple[Stage, Place]
Files = Sequence[Path | Output]


# What is there before the first job


def trial(place: Place) -> Files:
    """The model's, which no observed value bears on."""
    return [place.attempt.problem.trial]


def model(place: Place) -> Files:
    """The trial, with how the method sees the data."""
    return [place.attempt.problem.model]


def design(place: Place) -> Files:
    return _present(place.attempt.design)


def population(place: Place) -> Files:
    return _present(place.attempt.problem.population)


def data(place: Place) -> Files:
    """Apart from any summary of them, so that none can move a round."""
    placed = place.attempt.truncation_data
    return [placed.file if placed else place.attempt.problem.data_file]


def observation(place: Place) -> Files:
    """With the user's summary. A shared fit is centred on none."""
    return [] if place.attempt.is_shared else [place.attempt.problem.observation]


def data_sets(place: Place) -> Files:
    return [*place.attempt.batches, *observation(place)]


def _present(path: Path | None) -> Files:
    return [path] if path else []


# The simulations


def region(place: Place) -> Files:
    """That this round is drawn from. One that other settings have placed comes from the store."""
    attempt, name = place.attempt, place.scheduled.region
    if not place.round or name in attempt.recalled:
        return _present(attempt.store.region(name))
    before = place.at(place.round - 1).first_to_simulate()
    return [(narrow_prior if attempt.is_placed_by_fits else place_round, before)]


def regions(place: Place) -> Files:
    """Of each round up to this one."""
    return [file for round in range((place.round or 0) + 1) for file in region(place.at(round))]


def simulations(place: Place) -> Sequence[Output]:
    """The shards of this round, after those of the earlier rounds."""
    if place.attempt.experiment.table:
        return [(import_table, Place(place.attempt, replicate=0, round=0, shard=0))]
    return [
        (simulate_training_set, replace(place.at(round), shard=i).first_to_simulate())
        for round in range((place.round or 0) + 1)
        for i in range(len(place.rounds[round].shards))
    ]


def parts(place: Place) -> Files:
    """A slow simulator's shard is divided among several jobs."""
    if place.part is not None or place.attempt.experiment.table:
        return []
    count = len(place.scheduled.shards[place.shard or 0].parts)
    return [(simulate_training_set, replace(place, part=i)) for i in range(count)]


def spare(place: Place) -> Files:
    return [place.attempt.store.folder / name for name in place.scheduled.spare]


def spare_region(place: Place) -> Files:
    return _present(place.attempt.store.region(place.scheduled.spare_region))


def stored_simulations(place: Place) -> Files:
    """Of rounds that were drawn for other data."""
    rounds, store = enumerate(place.rounds), place.attempt.store
    return [path for round, own in rounds for path in store.files(place.at(round).address, own)]


# The summaries


def encoder(place: Place) -> Sequence[Output]:
    summary = place.attempt.summary
    if not place.method or place.shard is not None:
        return []
    here = _first_to_summarise(place)
    if summary.chosen:
        return [(choose_summary, here)]
    if summary.learned:
        is_kept = place.attempt.is_placed_by_fits and not summary.learned.refit
        return [(learn_summary, here.at(0) if is_kept else here)]
    return []


def _first_to_summarise(place: Place) -> Place:
    """Methods with the same simulations share a summary."""
    here = place.at(place.round or 0)
    return here if place.attempt.is_placed_by_fits else replace(here, method="kaspe")


def summaries(place: Place) -> Sequence[Output]:
    """KASPE may leave the last rows out, which the baselines then summarise for themselves."""
    shards = simulations(place)
    if not encoder(place):
        return [(summarize, own) for _, own in shards]
    found = []
    for own in (replace(_first_to_summarise(place), encoded=i) for i in range(len(shards))):
        settings = Settings(own)
        if place.method != "kaspe" and (settings.stop or not settings.is_summarised):
            found.append((summarize, replace(own, method="mdn")))
        elif settings.is_summarised:
            found.append((summarize, own))
    return found


def shard(place: Place) -> Files:
    """The one that is to be summarised."""
    if place.encoded is not None or place.attempt.experiment.table:
        return [simulations(place)[place.encoded or 0]]
    return [(simulate_training_set, place)]


def observed_summary(place: Place) -> Files:
    if observation(place) and encoder(place):
        return [(summarize_observation, _first_to_summarise(place))]
    return observation(place)


# The fit


def prior_pilot(place: Place) -> Sequence[Output]:
    """Of the draws from the whole prior, for the checks."""
    attempt = place.attempt
    first = replace(place.at(0), method="" if attempt.searches else attempt.methods[0])
    return [] if attempt.is_shared else [(pilot_acceptance_curve, first)]


def unit(place: Place) -> Files:
    """So that a bandwidth keeps its meaning, however far a search has narrowed the simulations."""
    has_unit = place.attempt.experiment.kernel.bandwidth and not encoder(place)
    return prior_pilot(place) if has_unit and place.attempt.searches and place.round else []


def networks(place: Place) -> Files:
    return [] if place.attempt.is_by_row else [(train_network, place)]


def likelihood_summaries(place: Place) -> Files:
    """If the likelihood is that of the user's summary."""
    return summaries(place) if place.attempt.problem.has_summary_function else []


def scores(place: Place) -> Files:
    """The automatic summary, whose likelihoods join the pool."""
    return encoder(place) if place.attempt.summary.chosen else []


def fit(place: Place) -> Files:
    return [(learn_likelihood, place.last())]


def batch(place: Place) -> Files:
    """What the fit is conditioned on."""
    return observed_summary(place) if place.batch is None else [place.attempt.batches[place.batch]]


def batch_encoder(place: Place) -> Files:
    return encoder(place) if place.attempt.is_shared else []


def posterior(place: Place) -> Sequence[Output]:
    """Of one replicate. Many data sets have a file for each batch of them."""
    attempt, last = place.attempt, place.last()
    if place.method != "kaspe":
        return [(abc_baseline if place.method == "abc" else train_network, last)]
    if attempt.problem.population:
        return [(sample_population, last)]
    batches = [replace(last, batch=i) for i in range(len(attempt.batches))]
    return [(refine_posterior, own) for own in batches or [last]]


def first_posterior(place: Place) -> Files:
    return posterior(place)[:1]


def last_simulations(place: Place) -> Files:
    return simulations(place.last())


def last_region(place: Place) -> Files:
    return region(place.last())


# Misfit. It is looked for in all the data, also where a robust fit has set some aside.


def whole_model(place: Place) -> Files:
    return [place.attempt.problem.whole.model]


def typical_data(place: Place) -> Files:
    return data(place) if place.attempt.is_shared else [place.attempt.problem.whole.data_file]


def whole_data_sets(place: Place) -> Files:
    return place.attempt.whole_batches or [place.attempt.problem.whole.data_file]


def value_likelihood(place: Place) -> Files:
    return [(learn_value_likelihood, place)]


def findings(place: Place) -> Sequence[Output]:
    """From the first replicate's simulations. A recovery's data are the model's own."""
    attempt = place.attempt
    if place.method != attempt.main or attempt.problem.is_held_out:
        return []
    return [(find_misfit, Place(attempt, attempt.main).last())]


def labels(place: Place) -> dict[str, Files]:
    """By role, what names the observed values, and their summaries."""
    attempt, is_wanted = place.attempt, bool(findings(place))
    return {
        "index": [attempt.index] * is_wanted,
        "whole_observation": [attempt.problem.whole.observation] * is_wanted,
    }


# The results. Their places have a method, but no replicate.


def posteriors(place: Place) -> Sequence[Output]:
    each = [] if place.method == "abc" else place.in_each_replicate()
    return [file for own in each for file in posterior(own)]


def chains(place: Place) -> Files:
    each = place.in_each_replicate() if place.method == "abc" else []
    return [(abc_baseline, own) for own in each]


def last_regions(place: Place) -> Files:
    each = [] if place.method == "abc" else place.in_each_replicate()
    return [file for own in each for file in region(own)]


def judged_fits(place: Place) -> Files:
    return posteriors(place) if place.attempt.experiment.wanted_error else []


def all_simulations(place: Place) -> Files:
    return [file for own in place.in_each_replicate() for file in simulations(own)]


def truth(place: Place) -> Sequence[Output]:
    attempt = place.attempt
    is_known = "truth" in attempt.problem.versions and not (
        attempt.is_shared or attempt.problem.set_aside
    )
    return [(true_posterior, Place(attempt, attempt.main))] if is_known else []


def unobserved(place: Place) -> Sequence[Output]:
    """A recovery hides such outputs from the fit, but asks only about θ."""
    problem = place.attempt.problem
    if place.method != place.attempt.main or problem.is_held_out:
        return []
    names = enumerate(problem.view.form.shapes)
    hidden = (i for i, name in names if name in problem.view.unobserved)
    return [(infer_unobserved, replace(place, output=i)) for i in hidden]


def predictive(place: Place) -> Sequence[Output]:
    """A shared fit is checked against its own simulations."""
    is_made = place.attempt.model.can_simulate and not place.attempt.is_shared
    return [(predictive_check, Place(place.attempt, place.attempt.main))] if is_made else []


def explanation(place: Place) -> Sequence[Output]:
    return [(explain_simulations, own) for _, own in findings(place)]


def explained(place: Place) -> dict[str, Files]:
    """By role, what `explain_simulations` reads."""
    has_summaries = place.attempt.problem.has_summary_function and place.method != "abc"
    return {
        "first": simulations(place.at(0)),
        "summaries": summaries(place) if has_summaries else [],
        "networks": networks(place) if has_summaries else [],
        "region": region(place) if has_summaries else [],
        "observation": observation(place),
    }


def result(place: Place) -> Files:
    return [(evaluate_posterior, place)]


def fitted(place: Place) -> dict[str, Files]:
    """By role, what the checks read of this method's fits."""
    attempt, method, each = place.attempt, place.method, place.in_each_replicate()
    tables = each[: 0 if attempt.is_by_row else 1 if attempt.experiment.table else None]
    roles = {
        "posteriors": posteriors(place),
        "chains": chains(place),
        "fits": [file for own in each for file in fit(own)] if method == "kaspe" else [],
        "networks": [file for own in each for file in networks(own)] if method != "abc" else [],
        "pilots": [(pilot_acceptance_curve, own) for own in tables],
        "regions": last_regions(place),
        "encoders": [file for own in each for file in encoder(own)],
    }
    return {f"{method}_{role}": files for role, files in roles.items()} | {
        "model": model(place),
        "population": population(place),
        "table": simulations(place) if attempt.experiment.table else [],
    }


def of_each_data_set(place: Place) -> dict[str, Files]:
    """Each of many posteriors is stored with its checks."""
    files = fitted(place) | {"design": design(place) if population(place) else []}
    return files if place.attempt.problem.names else {"model": model(place), "population": []}


def outcome(place: Place) -> dict[str, Files]:
    """By role, all that the checks, the tables, the figures and the report read."""
    attempt, roles = place.attempt, dict[str, Files]()
    for own in (Place(attempt, method) for method in attempt.methods):
        roles |= fitted(own) | {f"{own.method}_result": result(own)}
    each = place.in_each_replicate()[: 1 if attempt.experiment.table else None]
    budgets = (*attempt.earlier, attempt) if attempt.experiment.wanted_error else ()
    return roles | {
        "observation": observation(place),
        "pilots": [file for own in each for file in prior_pilot(own)],
        "truth": truth(place),
        "predictive": predictive(place),
        "explanation": explanation(place),
        "whole_observation": [attempt.problem.whole.observation],
        "unobserved": unobserved(place),
        "budgets": [(judge_budget, Place(own, "kaspe")) for own in budgets],
    }


def table_of_simulations(place: Place) -> dict[str, Files]:
    """By role, what simulations.h5 is made of. ABC and a fit to rows weigh no simulation."""
    last, is_by_row = place.last(), place.attempt.is_by_row
    weighing = pilot_acceptance_curve if place.method == "abc" else kernel_weight
    return {
        "raw": simulations(last),
        "summaries": [] if is_by_row else summaries(last),
        "source": fit(last) if is_by_row else [(weighing, last)],
        "region": region(last),
        "regions": regions(last),
    }


def of_a_candidate(place: Place) -> dict[str, Files]:
    """By role, the simulations that a model brings to a comparison."""
    last = place.last()
    return {"region": region(last), "shards": simulations(last), "first": simulations(last.at(0))}


def held_out(place: Place) -> Files:
    """The data sets of a recovery."""
    return _present(place.attempt.problem.held_out)
