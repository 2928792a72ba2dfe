"""The stage that infers one unobserved output from the stored simulations."""

from dataclasses import replace

import numpy as np

from kaspe.analyses.unobserved.selection import near_posterior
from kaspe.arrays import Array
from kaspe.density.support import Support
from kaspe.method.simulate.table import chosen
from kaspe.stages.files import ChainsFile, ModelFile, ObservationFile, PosteriorsFile
from kaspe.stages.shards import Shards
from kaspe.stages.stage import stage
from kaspe.stages.task import Task

MOST_SIMULATIONS, MOST_VALUES = 40_000, 16_000_000


@stage(version=3, optional=True, depends_on=["effort", "device"])
def infer_unobserved(
    task: Task,
    model: ModelFile,
    observation: ObservationFile,
    fit: PosteriorsFile,
    shards: Shards,
    *,
    method: str,
    output: str,
) -> None:
    """The distribution of each value of an unobserved output, given the data."""
    with task.off_the_clock():
        from kaspe.analyses.unobserved.inference import MOST_PASSES, Given, infer_output
        from kaspe.networks.training import reproducible

    view, support, record = model.view, model.support, observation.record
    assert record is not None
    density = ChainsFile(fit.path).density if method == "abc" else fit.estimate.density
    error = np.zeros(len(model.names)) if fit.error is None else fit.error
    rng, most = task.stream(f"unobserved {output}"), MOST_VALUES // record.size
    blocks = shards.every_row(as_stored=True)

    def given(u: Array, records: Array) -> Given:
        """The gaps are not filled, so that the observed NaN show where they are."""
        pieces = replace(view, gaps={}).pieces(records)
        return Given(_regressors(u, support), [piece.values for piece in pieces])

    with reproducible(0):
        u = np.vstack([block.u for block in blocks()])
        rows = near_posterior(u, density, min(most, MOST_SIMULATIONS), rng)
        records = np.concatenate([block.summaries for block in chosen(blocks, rows)])
        # Only the observed outputs can make a simulation invalid, as in the fit.
        is_valid = np.isfinite(view(records)).reshape(len(rows), -1).all(1)
        order = rng.permutation(np.flatnonzero(is_valid))
        records = records[order]
        found = infer_output(
            output,
            view.form.unpack(records)[output],
            given(u[rows[order]], records),
            given(density.sample(MOST_PASSES, rng), record),
            error[support.free],
            rng,
            task,
        )
    task.write(unobserved=found)


def _regressors(u: Array, support: Support) -> Array:
    """A discrete parameter enters by its value: its coordinate is random within a cell."""
    is_discrete = np.array([column.discrete for column in support.columns])
    return np.where(is_discrete[support.free], support.to_bounded(u)[:, support.free], u)
