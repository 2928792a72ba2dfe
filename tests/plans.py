"""An experiment's jobs, planned in this process and not run."""

import numpy as np

import kaspe
from kaspe.store.storage import creating, store
from kaspe.store.user.live import live_code
from kaspe.method.simulate.region import Region
from kaspe.model.speed import Speed
from kaspe.readers.config.study import Experiment
from kaspe.readers.config.validation import validate
from kaspe.readers.data.observed import readings_in_memory
from kaspe.experiment.cache import Cache
from kaspe.experiment.planning import plan_experiment
from kaspe.experiment.problem import pose
from kaspe.stages.stage import perform
from kaspe.stages.task import Runner, Task

PRIOR = kaspe.Prior(["a"], lambda n, rng: rng.normal(0, 1, n), lambda x: -(x[:, 0] ** 2) / 2)


def simulate(theta, rng, observed_size):
    return rng.normal(theta, 1, (len(theta), observed_size))


def run(job, code, root):
    perform(Task(job, code, Runner(root, lambda _: None, lambda *_: None, resumable=False)))


def plan(root, values=4, summarize=None, **settings):
    code = live_code(prior=PRIOR, simulate=simulate, summarize=summarize)
    cache = Cache(root, lambda job, code: run(job, code, root))
    problem = pose(code, readings_in_memory(np.linspace(0, 1, values)), 1, cache)
    experiment = validate(Experiment, {"model": "", "observed": [], **settings}, "")
    return plan_experiment("toy", experiment, problem, 1, cache)


def jobs(graph, step):
    return [job for job in graph.jobs.values() if job.step == step]


def shards(graph):
    return {job.key for job in jobs(graph, "simulate_training_set")}


def rows_made(*graphs):
    """By these in turn. A shard that is copied from a longer one costs none."""
    made = {job.key: job for graph in graphs for job in jobs(graph, "simulate_training_set")}
    return sum(len(range(*j.context["rows"][:2])) for j in made.values() if "whole" not in j.inputs)


def pretend_simulated(graph):
    """Files in place of its shards and regions, which is all that planning looks at."""
    for step in ("simulate_training_set", "place_round", "narrow_prior"):
        for job in jobs(graph, step):
            with creating(graph.cache.root / job.output, inputs="{}") as file:
                store(file, {"region": Region([]), "speed": Speed(1e-6)})
