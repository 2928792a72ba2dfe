"""The seconds in metrics.csv."""

import csv

from plans import plan
from toys import TINY

from kaspe.stages.stage import perform
from kaspe.stages.task import Runner, Task


def test_they_are_those_of_all_the_jobs_behind_a_replicate(tmp_path, monkeypatch):
    ticks = []
    # A clock that moves by one second whenever a job reports its progress.
    monkeypatch.setattr("os.times", lambda: (len(ticks), 0, 0, 0, 0))
    graph, behind = plan(tmp_path, **TINY | {"kernel": {}}), []
    for job in graph.jobs.values():
        if job.step == "evaluate_posterior":
            behind = list(ticks)
        runner = Runner(tmp_path, print, lambda *_, step=job.step: ticks.append(step))
        perform(Task(job, graph.problem.code, runner))
        if job.step == "tabulate":
            break
    [row] = csv.DictReader((tmp_path / "results/toy/metrics.csv").read_text().splitlines())
    assert "learn_likelihood" in behind
    assert float(row["seconds"]) == len(behind)
