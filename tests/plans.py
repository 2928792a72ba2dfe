"""An experiment's rounds, laid out in this process, and its stages run one by one."""

from dataclasses import replace

import numpy as np

import kaspe
from kaspe.experiment.cache import Cache
from kaspe.experiment.course import Course
from kaspe.experiment.place import Place
from kaspe.experiment.problem import pose
from kaspe.experiment.settings import Settings
from kaspe.method.simulate.region import Region
from kaspe.model.speed import Speed
from kaspe.notebook.run import Run
from kaspe.readers.config.study import Experiment
from kaspe.readers.config.validation import validate
from kaspe.readers.data.observed import readings_in_memory
from kaspe.report.progress import Line
from kaspe.stages.stage import perform
from kaspe.stages.task import Runner
from kaspe.store.storage import as_stored, creating, store
from kaspe.store.user.live import live_code

PRIOR = kaspe.Prior(["a"], lambda n, rng: rng.normal(0, 1, n), lambda x: -(x[:, 0] ** 2) / 2)


def simulate(theta, rng, observed_size):
    return rng.normal(theta, 1, (len(theta), observed_size))


def cache_in(root, resumable=True):
    return Cache(Runner(root, lambda _: None, lambda *_: None, resumable=resumable), perform)


def course(root, values=4, summarize=None, **settings):
    code, cache = live_code(prior=PRIOR, simulate=simulate, summarize=summarize), cache_in(root)
    problem = pose(code, readings_in_memory(np.linspace(0, 1, values)), 1, cache)
    experiment = validate(Experiment, {"model": "", "observed": [], **settings}, "")
    return Course("toy", experiment, problem, 1, cache)


def attempt(root, *arguments, **settings):
    return course(root, *arguments, **settings).attempt


def shards(attempt):
    """What decides the numbers of each."""
    return {(address, own.region, replace(x, end=x.stop)) for address, own, x in attempt.shards()}


def rows_made(*attempts):
    """By these in turn."""
    return sum(shard.size for *_, shard in set().union(*map(shards, attempts)))


def pretend_simulated(attempt):
    """Files in place of its shards and regions, which is all that the store looks at."""
    for address, own, shard in attempt.shards():
        if region := attempt.store.region(own.region):
            with creating(region) as file:
                store(file, {"region": Region([])})
        with creating(attempt.store.find(address, own, shard).whole) as file:
            store(file, {"speed": Speed(1e-6)})


class ByHand:
    """Runs some stages of an attempt, as `kaspe.infer` would."""

    def __init__(self, attempt):
        self.attempt, self.place = attempt, Place(attempt, attempt.main)
        self.run = Run(attempt.cache, Line("", shown=False), attempt.seed)
        self.files, self.follow = self.run.files, self.run.follow

    def task(self, stage, place, inputs):
        return self.run.task(stage, Settings(place), self.attempt.problem.code, inputs)

    def pretend_placed(self, steps, searches):
        """Follows the steps, but with these in place of what the search would find."""
        searches = iter(searches)
        for step in steps:
            if step.stage.name == "place_round":
                (task := self.task(*step)).write(**as_stored(next(searches)))
                self.files[step[:2]] = task.output
            else:
                self.follow([step])

    def publish(self, stage, inputs, name):
        output = self.attempt.cache.root / "results" / self.attempt.name / name
        perform(replace(self.task(stage, self.place, inputs), output=output))
        return output

    def last(self, name):
        return [path for (stage, _), path in self.files.items() if stage.name == name][-1]
