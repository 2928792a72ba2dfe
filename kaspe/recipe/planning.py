"""An experiment's whole graph, at the budget that it asks for or has grown to.

A target error is met on a ladder of doubling budgets, each of which extends the simulations of the
last. The graph is that of the first rung that the cache does not show to fall short. Until that
rung has been judged the results wait for it, and the runner then plans again. So it does when
data sets have been added to a shared fit, until it is known whether that fit reaches them.
"""

from collections.abc import Callable
from functools import partial

from kaspe.config.study import Experiment
from kaspe.recipe import sharing
from kaspe.recipe.cache import Cache
from kaspe.recipe.choices import Budget, Summary
from kaspe.recipe.fitting import network_fit
from kaspe.recipe.founders import Founders, earlier_founders, present_founders
from kaspe.recipe.graph import Graph
from kaspe.recipe.presenting import add_results
from kaspe.recipe.problem import Problem
from kaspe.recipe.released import has_released_table
from kaspe.recipe.simulating import first_round, search
from kaspe.rounds.schedule import automatic_sizes, early_size, ladder, ladder_tiers
from kaspe.settings import Target
from kaspe.simulate.budget import round_sizes
from kaspe.steps.judging import judge_budget
from kaspe.store.jobs import Job
from kaspe.store.storage import find, read

FEWEST_ACCEPTED = 200  # a rung on which a set acceptance would leave fewer is passed over
Blank = Callable[[Budget], Graph]  # the experiment's graph at a budget, with no jobs yet


def plan_experiment(
    name: str, experiment: Experiment, problem: Problem, seed: int, cache: Cache
) -> Graph:
    def plan(founders: Founders | None) -> Graph:
        blank = partial(Graph, name, experiment, problem, seed, cache, founders=founders)
        if experiment.table:
            budgets = [Budget([read(cache.file(problem.probe), "table_rows", int)])]
        else:
            budgets = _budgets(blank, experiment, Summary.of(experiment, problem))
        if isinstance(experiment.simulations, Target):
            return _climb(blank, budgets, experiment.simulations)
        _add_results(graph := blank(budgets[0]))
        return graph

    if not problem.crowd:
        return plan(None)
    earlier = map(plan, earlier_founders(problem, problem.crowd, cache))
    if (graph := next(filter(_is_placed, earlier), None)) and _may_serve(graph):
        return graph
    return plan(present_founders(problem, problem.crowd, cache))


def _add_results(graph: Graph) -> None:
    (sharing.add_results if graph.founders else add_results)(graph)


def _is_placed(graph: Graph) -> bool:
    """Whether the search for its last region is cached; or, with no search, its simulations."""
    last = graph.drawn[-1]
    shard = graph.cache.root / last.raw[-1].output
    return (graph.cache.root / last.region.output if last.region else shard).exists()


def _may_serve(graph: Graph) -> bool:
    """A fit that was placed for other data sets, unless the newcomers prove out of its reach."""
    if graph.awaited or not sharing.newcomers(graph) or not graph.drawn[-1].region:
        return True
    judge = sharing.judge_reach(graph)
    if not (path := graph.cache.root / judge.output).exists():
        graph.wait_for([judge])
        return True
    return read(path, "within_reach", bool)


def _budgets(blank: Blank, experiment: Experiment, summary: Summary) -> list[Budget]:
    most, rounds = experiment.most_simulations, experiment.rounds
    if rounds is None:
        rounds = 1 if summary.named or has_released_table(blank(Budget([most]))) else "auto"

    def split(total: int, early: int) -> Budget:
        if isinstance(rounds, int):
            return Budget(round_sizes(total, rounds))
        return Budget(automatic_sizes(total, early), early)

    if not isinstance(experiment.simulations, Target):
        return [split(most, early_size(most))]
    early = 0
    if rounds == "auto":  # a search that is cached is not made again
        tiers = ladder_tiers(most)
        lowest = (blank(split(ladder(most, size)[0], size)) for size in tiers)
        early = next((graph.budget.early for graph in lowest if _is_searched(graph)), tiers[0])
    *lower, top = (split(total, early) for total in ladder(most, early))
    top.check_shards(experiment.shard_size)
    share = experiment.kernel.acceptance
    return [*(b for b in lower if share == "auto" or share * b.rounds[-1] >= FEWEST_ACCEPTED), top]


def _is_searched(graph: Graph) -> bool:
    region = search(graph, first_round(graph, 0)).region
    return region is not None and (graph.cache.root / region.output).exists()


def _climb(blank: Blank, budgets: list[Budget], target: Target) -> Graph:
    rungs: list[Job] = []
    below: dict[str, Job] = {}
    for budget in budgets:
        graph = blank(budget)
        fits = [
            job
            for r in range(graph.experiment.replicates)
            for job in (
                sharing.shared_fits(graph, r)
                if graph.founders
                else [network_fit(graph, "kaspe", r)]
            )
        ]
        rungs.append(graph.add(judge_budget, None, {"simulations": budget.total}, {"fits": fits}))
        below |= graph.jobs
        judged = (path := graph.cache.root / rungs[-1].output).exists()
        error = find(path, "largest_error", float) if judged else None
        if error is None or error <= target.error:
            break
    graph.jobs = below
    for rung in rungs:
        graph.show("rungs", rung)
        graph.labels[f"{rung.step}.{rung.settings['simulations']}"] = rung.output
    _add_results(graph)
    if not judged:
        graph.wait_for(rungs)
    return graph
