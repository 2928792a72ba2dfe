"""`kaspe.infer` and its relatives: inference from a notebook."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from kaspe.analyses.recovery import COLUMNS
from kaspe.arrays import Array
from kaspe.diagnostics.verdict import Check, overall
from kaspe.errors import KaspeError
from kaspe.experiment.comparing import Comparison
from kaspe.experiment.recovering import pose_recovery, recovery_design
from kaspe.global_settings import default_settings
from kaspe.model.population import EXAMPLE, has_varying
from kaspe.model.priors import Prior
from kaspe.model.simulator import Simulate
from kaspe.notebook.run import running
from kaspe.posterior import Posterior, from_result
from kaspe.readers.config.study import Experiment, prior_odds
from kaspe.readers.config.validation import validate
from kaspe.readers.data.groups import Groups, group_in_memory, groups_in_memory
from kaspe.readers.data.observed import readings_in_memory
from kaspe.readers.data.readings import Readings
from kaspe.readers.data.sources import Handling
from kaspe.stages.comparing import outcome
from kaspe.stages.diagnosis import diagnose
from kaspe.stages.outcome import Outcome
from kaspe.stages.recovery import recovered, tabulate_recovery
from kaspe.stages.stage import arguments
from kaspe.stages.tabulation import tabulate
from kaspe.store.results import read_each, read_result
from kaspe.store.user.live import LiveCode, live_code

if TYPE_CHECKING:
    from pandas import DataFrame

Data = ArrayLike | Mapping[str, Any]
Conditions = Sequence[str] | Mapping[Any, Any]
Summary = Callable[[Any], Any] | Mapping[str, Any] | str
Derived = Callable[[Array], Mapping[str, ArrayLike]]


@default_settings()
def infer(
    prior: Prior | Posterior | Mapping[str, Any],
    simulate: Simulate,
    observed: Data,
    *,
    summary: Summary | None = None,
    simulations: int | Mapping[str, float | str] = 125_000,
    rounds: int | str | None = None,
    kernel: Mapping[str, Any] | None = None,
    network: Mapping[str, Any] | None = None,
    effort: float = 1.0,
    robust: bool = False,
    seed: int = 1,
    missing: str = "refuse",
    na_values: float | str | Sequence[float | str] = (),
    order: str = "check",
    conditions: Conditions | None = None,
    derived: Derived | None = None,
    unobserved: str | Sequence[str] = (),
    check_randomness: bool = True,
    cores: int = 1,
    cache: str | Path | None = None,
    progress: bool = True,
) -> Posterior:
    """The posterior of a simulator's parameters, given the observed data.

    Args:
        prior: a dict from each parameter's name to its distribution, or a `kaspe.Prior`.
            The `Posterior` of earlier data will do too, alone or as an entry.
        simulate: `simulate(theta, rng)` takes (n, d) parameters, and returns n data sets.
        observed: one data set, in the form that `simulate` gives.
        summary: a function from n data sets to (n, k) summaries or a dict of them; "identity"; or
            {"learned": KIND}. By default short data are used as they are, and long data through a
            learned likelihood.
        simulations: the budget of simulator calls; or {"error": 0.05}, or {"time": "2h"}.
        rounds: the number of rounds, each simulating nearer the posterior; or "auto". That is the
            default unless a summary is named.
        kernel: the config's keys of that name, such as {"acceptance": 0.5} for the paper's method.
        network: the config's keys of that name, such as {"components": 10}.
        effort: multiplies the steps of training and the draws of sampling. Below 1, a fit is quick
            and rough, and its error says how rough.
        robust: True gives the posterior given only the values that the model could have made.
            `Posterior.misfit` flags the others.
        seed: the same seed gives the same numbers.
        missing: "skip" leaves out the observation's gaps, which "refuse" makes an error.
        na_values: numbers or words that stand for a missing value in `observed`, such as [-999].
        order: of the observed rows, if they have times. "check" stops if they are out of order,
            "sort" puts the earliest first, and "keep" confirms them as they are. It also takes
            the nodes of a network as they come, where nothing else gives their order.
        conditions: of each observed row, for a simulator that takes them: names of observed
            columns, or a dict of arrays.
        derived: a function from (n, d) parameters to a dict of further quantities to report.
        unobserved: the names of outputs of `simulate` that were not observed, such as a hidden path
            or later values. They are inferred given the data, as `Posterior.unobserved`.
        check_randomness: False accepts a simulator whose rows are not independent given θ.
        cores: how many the simulator and the fit may use. They change no number.
        cache: a folder that keeps the simulations, and each stage's result, for later calls.
        progress: whether to show the cost, and a line of progress, on stderr.

    Returns:
        A `Posterior`, with its error and its verdict. A check that finds trouble also warns.

    Example:
        >>> prior = {"mean": stats.norm(0, 1)}
        >>> def simulate(theta, rng):
        ...     return rng.normal(theta, 1, size=(len(theta), 4))
        >>> quick = {"simulations": 3000, "effort": 0.05}
        >>> posterior = kaspe.infer(prior, simulate, [0.5, 1.5, 0, 2], **quick)
        >>> posterior.names
        ['mean']
    """
    experiment = _experiment(
        summary, simulations, rounds, kernel, network, effort, unobserved, robust
    )
    handling = _handling(missing, na_values, order)
    data = (
        readings_in_memory(observed, handling)
        if conditions is None
        else {"": group_in_memory(observed, conditions, handling)}
    )
    code = _code(prior, simulate, summary, derived, check_randomness)
    posteriors, checks = _fit(code, data, experiment, seed, cores, cache, progress)
    _warn(checks)
    return posteriors[""]


@default_settings()
def infer_each(
    prior: Prior | Posterior | Mapping[str, Any],
    simulate: Simulate,
    observed: Mapping[Any, Data],
    *,
    summary: Summary | None = None,
    simulations: int | Mapping[str, float | str] = 125_000,
    rounds: int | str | None = None,
    kernel: Mapping[str, Any] | None = None,
    network: Mapping[str, Any] | None = None,
    effort: float = 1.0,
    robust: bool = False,
    seed: int = 1,
    missing: str = "refuse",
    na_values: float | str | Sequence[float | str] = (),
    order: str = "check",
    conditions: Conditions | None = None,
    derived: Derived | None = None,
    check_randomness: bool = True,
    cores: int = 1,
    cache: str | Path | None = None,
    progress: bool = True,
) -> dict[Any, Posterior]:
    """A posterior for each of several data sets, from one budget and one training.

    Args:
        prior: a dict from each parameter's name to its distribution, or a `kaspe.Prior`.
        simulate: `simulate(theta, rng)` takes (n, d) parameters, and returns n data sets.
        observed: a dict from each data set's name to its values.
        summary, simulations, rounds, kernel, network, effort, robust, seed: as for `infer`.
        missing, na_values, order: as for `infer`, for each data set.
        conditions: names of columns, or under each data set's name a dict of arrays.
        derived, check_randomness, cores, cache, progress: as for `infer`.

    Returns:
        A dict of `Posterior`s, under the same names.

    Example:
        >>> observed = {"low": [-1, -2, 0, -1], "high": [0.5, 1.5, 0, 2]}
        >>> each = kaspe.infer_each(prior, simulate, observed, **quick)
        >>> bool(each["low"].mode()[0] < 0 < each["high"].mode()[0])
        True
    """
    _require_names(observed, "infer_each")
    experiment = _experiment(summary, simulations, rounds, kernel, network, effort, robust=robust)
    data = groups_in_memory(observed, conditions, _handling(missing, na_values, order))
    code = _code(prior, simulate, summary, derived, check_randomness)
    posteriors, checks = _fit(code, data, experiment, seed, cores, cache, progress)
    _warn(checks)
    return {name: posteriors[str(name)] for name in observed}


@default_settings()
def infer_population(
    prior: Mapping[str, Any],
    simulate: Simulate,
    observed: Mapping[Any, Data],
    *,
    summary: Summary | None = None,
    simulations: int | Mapping[str, float | str] = 125_000,
    rounds: int | str | None = None,
    kernel: Mapping[str, Any] | None = None,
    network: Mapping[str, Any] | None = None,
    effort: float = 1.0,
    robust: bool = False,
    seed: int = 1,
    missing: str = "refuse",
    na_values: float | str | Sequence[float | str] = (),
    order: str = "check",
    conditions: Conditions | None = None,
    derived: Derived | None = None,
    check_randomness: bool = True,
    cores: int = 1,
    cache: str | Path | None = None,
    progress: bool = True,
) -> Posterior:
    """The posterior of a hierarchical model, from the simulator of one subject.

    Args:
        prior: a dict whose `kaspe.varying` entries differ between subjects. The others are shared.
        simulate: of one subject, or of one trial. Its θ has a column for each entry of the prior.
        observed: a dict from each subject's name to its data.
        summary, simulations, rounds, kernel, network, effort, robust, seed: as for `infer`.
        missing, na_values, order, conditions: as for `infer_each`.
        derived: a function of a subject's θ, which each subject's posterior then reports.
        check_randomness, cores, cache, progress: as for `infer`.

    Returns:
        The population's `Posterior`. Its `subjects` has each subject's, under the same names.

    Example:
        >>> means = {"mean": kaspe.varying(stats.norm, loc=stats.norm(0, 2), scale=1)}
        >>> observed = {"low": [-1, -2, 0, -1], "high": [0.5, 1.5, 0, 2]}
        >>> fit = kaspe.infer_population(means, simulate, observed, rounds=1, **quick)
        >>> fit.names, fit.subjects["low"].names
        (['mean.loc'], ['mean'])
    """
    _require_names(observed, "infer_population")
    if not has_varying(prior):
        raise KaspeError(
            f"The prior has no entry that varies between subjects. Write one as {EXAMPLE}, or fit "
            "each data set on its own with kaspe.infer_each."
        )
    experiment = _experiment(summary, simulations, rounds, kernel, network, effort, robust=robust)
    data = groups_in_memory(observed, conditions, _handling(missing, na_values, order))
    code = _code(prior, simulate, summary, derived, check_randomness)
    code.may_be_population = True
    posteriors, checks = _fit(code, data, experiment, seed, cores, cache, progress)
    _warn(checks)
    posteriors[""].subjects = {name: posteriors[str(name)] for name in observed}
    return posteriors[""]


def _require_names(observed: Any, function: str) -> None:
    if not isinstance(observed, Mapping) or "" in observed:
        raise KaspeError(
            f"Give {function} a dict with a name for each data set, as in "
            '{"s01": y1, "s02": y2}. From a DataFrame: '
            'dict(list(frame.set_index("subject").groupby("subject"))).'
        )


@default_settings()
def compare(
    models: Mapping[str, tuple[Prior | Mapping[str, Any], Simulate]],
    observed: Data,
    *,
    weights: Mapping[str, float] | None = None,
    simulations: int | Mapping[str, float | str] = 125_000,
    rounds: int | str | None = None,
    effort: float = 1.0,
    seed: int = 1,
    missing: str = "refuse",
    na_values: float | str | Sequence[float | str] = (),
    order: str = "check",
    check_randomness: bool = True,
    cores: int = 1,
    cache: str | Path | None = None,
    progress: bool = True,
) -> "DataFrame":
    """Each model's probability, given the observed data.

    Args:
        models: a dict from each model's name to its (prior, simulate), as `infer` takes them.
        observed: one data set, in the form that every simulator gives.
        weights: each model's probability before the data. By default they are equal.
        simulations, rounds, effort, seed, cores, cache, progress: as for `infer`, for each model.
        missing, na_values, order, check_randomness: as for `infer`.

    Returns:
        A table of probabilities, and of log Bayes factors against the best model with their errors.
        Its `attrs` hold the verdict, the checks, and how often each model is recognised.

    Example:
        >>> models = {"near": (prior, simulate), "far": ({"mean": stats.norm(4, 1)}, simulate)}
        >>> kaspe.compare(models, [0.5, 1.5, 0, 2], **quick).probability.idxmax()
        'near'
    """
    import pandas as pd

    codes, experiment = (
        _codes(models, cache, check_randomness),
        _experiment(None, simulations, rounds, None, None, effort),
    )
    odds = prior_odds(dict(weights) if weights else list(codes), codes, "kaspe.compare")
    if odds.keys() != codes.keys():
        raise KaspeError(f"weights: give one for each of {', '.join(codes)}.")
    with running(cache, seed, cores, progress) as run:
        problems = {}
        for i, (name, code) in enumerate(codes.items()):
            data = readings_in_memory(observed, _handling(missing, na_values, order))
            try:
                problems[name] = run.pose(code, data, quietly=i > 0)
            except KaspeError as error:
                raise KaspeError(f"{name}: {error}") from None
        name, odds = next(iter(codes)), {name: odds[name] for name in codes}
        comparison = Comparison(name, odds, problems, [run.seed], effort, "cpu", run.cache)
        with run.line:
            places = {name: run.settle(name, experiment, own) for name, own in problems.items()}
            task = run.compare(comparison, places)
        found = outcome(task, **arguments(outcome, task))
    _warn([Check(**check) for check in found["checks"]])
    table = pd.DataFrame(found.pop("comparison")).set_index("experiment")
    table.attrs = {"verdict": found.pop("status"), **found}
    return table


@default_settings()
def recover(
    prior: Prior | Posterior | Mapping[str, Any],
    simulate: Simulate,
    *,
    datasets: int = 100,
    trials: int | None = None,
    conditions: Mapping[str, ArrayLike] | None = None,
    summary: Summary | None = None,
    simulations: int | Mapping[str, float | str] = 125_000,
    rounds: int | str | None = None,
    kernel: Mapping[str, Any] | None = None,
    network: Mapping[str, Any] | None = None,
    effort: float = 1.0,
    seed: int = 1,
    derived: Derived | None = None,
    unobserved: str | Sequence[str] = (),
    check_randomness: bool = True,
    cores: int = 1,
    cache: str | Path | None = None,
    progress: bool = True,
) -> "DataFrame":
    """Before any data are collected: can this design find these parameters?

    Args:
        prior, simulate: as for `infer`.
        datasets: how many to simulate from the prior, and to find the parameters of.
        trials: in each of them, for a `per_trial` simulator; or its `observed_size`.
        conditions: for a simulator that takes them, a dict with a value for each trial or row.
        rounds: by default 1, since the data sets cover the whole prior.
        summary, simulations, kernel, network, effort, seed: as for `infer`.
        unobserved: the names of outputs that the design would not observe. They are left out.
        derived, check_randomness, cores, cache, progress: as for `infer`.

    Returns:
        A table of each parameter's `contraction` (1 − the mean posterior variance over the
        prior's), the `coverage` of its central 90% interval, the `bias` and `rmse` of its posterior
        mean, its strongest posterior `correlation` and its `partner` in that, and the fit's typical
        `error`. Its `attrs` hold the verdict, the checks, and the `true` and `estimated` values.

    Example:
        >>> table = kaspe.recover(prior, simulate, datasets=10, **quick)
        >>> bool(table.contraction["mean"] > 0.5)
        True
    """
    import pandas as pd

    experiment = _experiment(summary, simulations, rounds or 1, kernel, network, effort, unobserved)
    code = _code(prior, simulate, summary, derived, check_randomness)
    with running(cache, seed, cores, progress) as run:
        design = recovery_design(datasets, trials, conditions)
        problem = pose_recovery(code, design, run.seed, run.cache, experiment.unobserved)
        assert problem.held_out
        with run.line:
            place = run.settle("recovery", experiment, problem)
            task = run.fit(tabulate_recovery, place, held_out=[problem.held_out])
        found = recovered(task, **arguments(recovered, task))
    _warn(found.checks)
    table = pd.DataFrame.from_dict(found.table, orient="index", columns=COLUMNS)
    table.attrs = {
        "verdict": overall(found.checks),
        "checks": list(map(vars, found.checks)),
        "true": found.by_name("true"),
        "estimated": found.by_name("mean"),
    }
    return table.rename_axis("parameter")


def _code(
    prior: Any, simulate: Simulate, summary: Any, derived: Derived | None, check_randomness: bool
) -> LiveCode:
    function = summary if callable(summary) else None
    code = live_code(prior=prior, simulate=simulate, summarize=function, derived=derived)
    code.simulator["check_randomness"] = bool(check_randomness)
    return code


def _codes(models: Any, cache: str | Path | None, check_randomness: bool) -> dict[str, LiveCode]:
    pairs = list(models.values()) if isinstance(models, Mapping) else [None]
    if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        raise KaspeError('Give compare its models as {"name": (prior, simulate), ...}.')
    codes = {
        str(name): _code(prior, simulate, None, None, check_randomness)
        for name, (prior, simulate) in models.items()
    }
    if not cache:  # which would tell them apart by what they hold
        for name, code in codes.items():
            code.identities["model"].append(name)
    return codes


def _handling(missing: str, na_values: float | str | Sequence[float | str], order: str) -> Handling:
    if missing not in ("refuse", "skip"):
        raise KaspeError(f"missing: {missing!r} is not understood. Give 'skip' or 'refuse'.")
    given = {"missing": missing, "na_values": np.ravel(na_values).tolist(), "order": order}
    return validate(Handling, given, "kaspe.infer")


def _experiment(
    summary: Any,
    simulations: Any,
    rounds: Any,
    kernel: Any,
    network: Any,
    effort: float,
    unobserved: Any = (),
    robust: bool = False,
) -> Experiment:
    if isinstance(summary, Mapping):
        summary = dict(summary)
    elif not callable(summary) and summary not in (None, "auto", "identity"):
        raise KaspeError(
            f"summary: {summary!r} is not understood. Give a function, 'auto', 'identity' or "
            "{'learned': KIND}."
        )
    given = {
        "summary": None if callable(summary) else summary,
        "simulations": dict(simulations) if isinstance(simulations, Mapping) else simulations,
        "rounds": rounds,
        "effort": effort,
        "robust": robust,
        "unobserved": unobserved or [],
        "kernel": kernel or {},
        "network": network or {},
    }
    return validate(Experiment, {"model": "", "observed": [], **given}, "kaspe.infer")


def _fit(
    code: LiveCode,
    data: Readings | Groups,
    experiment: Experiment,
    seed: int,
    cores: int,
    cache: str | Path | None,
    progress: bool,
) -> tuple[dict[str, Posterior], list[Check]]:
    """The posteriors by name, and all their checks. A lone one or a population is named ""."""
    with running(cache, seed, cores, progress) as run:
        problem = run.pose(code, data, unobserved=experiment.unobserved)
        with run.line:
            task = run.fit(tabulate, run.settle("", experiment, problem))
        checks, [path] = diagnose(Outcome.of(task)), task.paths("kaspe_result")
        each = {
            name: from_result(results[0], own) for name, results, own in read_each(path) if name
        }
        if problem.population or not each:
            each[""] = from_result(read_result(path, 0), list(map(vars, checks)))
        return each, checks


def _warn(checks: list[Check]) -> None:
    for check in checks:
        if check.troubled:
            warnings.warn(f"kaspe, {check.name}: {check.message}", stacklevel=4)
