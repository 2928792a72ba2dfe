"""What the simulations say of the model: where it fails, and what its summaries are good for."""

import numpy as np

from kaspe.analyses.failures import Failures
from kaspe.analyses.relevance import Relevance
from kaspe.method.simulate.table import Table, first_valid
from kaspe.stages.files import NetworksFile, ObservationFile
from kaspe.stages.shards import Shards, Summaries
from kaspe.stages.stage import stage
from kaspe.stages.task import Task

MOST_ROWS = 20_000
NEAR_SHARE, FEWEST_NEAR = 0.2, 500


@stage(version=1, optional=True)
def explain_simulations(
    task: Task,
    first: Shards,
    summaries: Summaries | None,
    networks: NetworksFile | None,
    observation: ObservationFile | None,
) -> None:
    """Where in the prior the simulator fails, and which summaries inform which parameter."""
    theta, has_failed = [], []
    for block in (block for path in first.paths for block in first.records(path)):
        theta.append(block.theta)
        has_failed.append(~block.valid)
        if sum(map(len, theta)) >= MOST_ROWS:
            break
    failed = np.concatenate(has_failed)
    failures, relevance = Failures.of(np.vstack(theta), failed) if failed.any() else None, None
    if summaries:
        table = first_valid(summaries.in_region, MOST_ROWS)
        table = _near(table, networks) if networks and observation else table
        relevance = Relevance.of_each(table.theta, table.summaries)
    task.write(failures=failures, relevance=relevance)


def _near(table: Table, networks: NetworksFile) -> Table:
    """A summary that tells little near the posterior is of no use, whatever it tells elsewhere."""
    order = np.argsort(-networks.estimate.density.log_prob(table.u), kind="stable")
    return table[order[: max(FEWEST_NEAR, int(NEAR_SHARE * len(table)))]]
