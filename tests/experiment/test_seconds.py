"""The seconds in metrics.csv."""

import csv

from plans import ByHand, attempt
from toys import TINY

from kaspe.experiment import upstream
from kaspe.notebook import chain
from kaspe.stages.tabulation import tabulate


def test_they_are_those_of_all_the_jobs_behind_a_replicate(tmp_path, monkeypatch):
    ticks = []
    # A clock that moves by one second whenever a job reports its progress.
    monkeypatch.setattr("os.times", lambda: (len(ticks), 0, 0, 0, 0))
    monkeypatch.setattr("kaspe.stages.task.Task.progress", lambda x, *_: ticks.append(x.stage.name))
    hand = ByHand(attempt(tmp_path, **TINY | {"kernel": {}}))
    hand.follow(chain.posterior(hand.place))
    behind = list(ticks)
    hand.follow(chain.result(hand.place))
    hand.publish(tabulate, upstream.outcome(hand.place), "diagnostics.json")
    [row] = csv.DictReader((tmp_path / "results/toy/metrics.csv").read_text().splitlines())
    assert "learn_likelihood" in behind
    assert float(row["seconds"]) == len(behind)
