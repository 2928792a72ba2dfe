"""An experiment's whole graph, at the budget that it asks for or has grown to.

A target error is met by doubling the budget, each time extending the simulations of the last.
The graph is that of the first budget that the cache does not show to fall short. Until that
budget has been judged the results wait for it, and the runner then plans again. So it does when the
data have changed, until it is known whether the cached simulations reach them.
"""

from collections.abc import Callable

from kaspe.cache.jobs import Job
from kaspe.cache.storage import find, read
from kaspe.method.truncate.schedule import automatic_sizes, ladder
from kaspe.readers.config.study import Experiment
from kaspe.workflow.recipe.cache import Cache
from kaspe.workflow.recipe.cost import affordable, divide_work, require_room
from kaspe.workflow.recipe.fitting import posteriors
from kaspe.workflow.recipe.graph import Graph
from kaspe.workflow.recipe.memory import Memory
from kaspe.workflow.recipe.presenting import add_results
from kaspe.workflow.recipe.problem import Problem
from kaspe.workflow.recipe.simulating import schedule_rounds
from kaspe.workflow.recipe.truncation_data import (
    TruncationData,
    earlier_truncation_data,
    present_truncation_data,
)
from kaspe.workflow.steps.judging import judge_budget, judge_reach
from kaspe.workflow.steps.step import Inputs

FEWEST_ACCEPTED = 200  # a budget at which a set acceptance would leave fewer is passed over
Scheduled = Callable[[int], Graph]  # the experiment's graph at a budget, with no fit yet


def plan_experiment(
    name: str, experiment: Experiment, problem: Problem, seed: int, cache: Cache
) -> Graph:
    def plan(truncation_data: TruncationData | None) -> Graph:
        memory = Memory(name, problem.probe, cache)

        def blank(simulations: int) -> Graph:
            return Graph(
                name, experiment, problem, seed, cache, memory, simulations, truncation_data
            )

        def scheduled(simulations: int) -> Graph:
            graph = blank(simulations)
            if not experiment.table:
                schedule_rounds(graph)
            return graph

        cap = _cap(blank(experiment.most_simulations))
        if experiment.wanted_error:
            graph = _grow(scheduled, _budgets(blank(cap)), experiment.wanted_error)
            graph.cap = cap
        else:
            add_results(graph := scheduled(cap))
        if graph.is_judging:
            graph.wait_for([job for job in graph.judgements if not cache.has(job)])
        return graph

    graph = None
    if problem.data_sets:
        memory = Memory(name, problem.probe, cache)
        earlier = (
            x
            for x in earlier_truncation_data(problem, problem.data_sets, cache)
            if _placed(x, memory)
        )
        graph = next(map(plan, earlier), None)
    if not (graph and _may_serve(graph)):
        graph = plan(
            present_truncation_data(problem, problem.data_sets, cache)
            if problem.data_sets
            else None
        )
    require_room([graph])
    divide_work(graph)
    if not graph.is_judging:
        graph.remember()
    graph.memory.save()
    graph.sharding.keep_released(graph.shards)
    return graph


def _cap(blank: Graph) -> int:
    """The most simulations that a replicate may have."""
    if blank.experiment.table:
        return read(blank.cache.file(blank.problem.probe), "table_rows", int)
    seconds = blank.experiment.wanted_seconds
    return min(blank.simulations, affordable(blank, seconds)) if seconds else blank.simulations


def _placed(truncation_data: TruncationData, memory: Memory) -> bool:
    """Whether the rounds of a fit were placed for these data sets. A table has none to place."""
    schedules = [schedule for history in memory.histories for schedule in history.schedules]
    return not schedules or any(
        (region := schedule.rounds[-1].region) is None or memory.cache.has(region)
        for schedule in schedules
        if schedule.request.data in (truncation_data.file.key, None)
    )


def _may_serve(graph: Graph) -> bool:
    """A fit that was placed for other data sets or another prior, unless they are out of reach."""
    problem, placed = graph.problem, graph.truncation_data
    is_new = graph.newcomers or (placed and placed.has_other_population(problem))
    if graph.awaited or not is_new or not (graph.drawn[-1].region or problem.population):
        return True
    inputs: Inputs = {"fits": posteriors(graph, "kaspe", 0), "region": graph.drawn[-1].region}
    judge = graph.add(judge_reach, None, {"newcomers": graph.newcomers}, inputs)
    if not graph.cache.has(judge):
        graph.wait_for([judge])
        return True
    return read(graph.cache.root / judge.output, "within_reach", bool)


def _budgets(top: Graph) -> list[int]:
    if top.experiment.table:
        return [top.simulations]
    rounds = top.experiment.rounds or (1 if top.summary.named else "auto")
    *lower, last = ladder(top.simulations, rounds)
    if (share := top.experiment.kernel.acceptance) == "auto":
        return [*lower, last]
    final = (automatic_sizes(n)[-1] if rounds == "auto" else n // int(rounds) for n in lower)
    return [*(n for n, x in zip(lower, final, strict=True) if share * x >= FEWEST_ACCEPTED), last]


def _grow(scheduled: Scheduled, budgets: list[int], wanted: float) -> Graph:
    tried: list[Job] = []
    below: dict[str, Job] = {}
    for budget in budgets:
        graph = scheduled(budget)
        replicates = range(graph.experiment.replicates)
        fits = [job for replicate in replicates for job in posteriors(graph, "kaspe", replicate)]
        tried.append(graph.add(judge_budget, None, {"simulations": budget}, {"fits": fits}))
        below |= graph.jobs
        judged = graph.cache.has(tried[-1]) and not graph.is_judging
        path = graph.cache.root / tried[-1].output
        error = find(path, "largest_error", float) if judged else None
        if error is None or error <= wanted:
            break
        graph.remember()
    graph.jobs = below
    for job in tried:
        graph.show("budgets", job)
        graph.labels[f"{job.step}.{job.settings['simulations']}"] = job.output
    add_results(graph)
    if not (judged or graph.is_judging):
        graph.wait_for(tried)
    return graph
