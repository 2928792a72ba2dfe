"""The ABC baseline's stage."""

import numpy as np

from kaspe.method.abc.kde import kernel_density
from kaspe.method.abc.sampler import Sampler
from kaspe.method.summarize.named import summarise
from kaspe.seeds import draw_seed
from kaspe.settings import AbcSettings
from kaspe.stages import user_code
from kaspe.stages.files import EncoderFile, ModelFile, PilotFile
from kaspe.stages.stage import stage
from kaspe.stages.task import Task


@stage(version=1, depends_on=["device"])
def abc_baseline(
    task: Task,
    model: ModelFile,
    pilot: PilotFile,
    encoder: EncoderFile | None,
    *,
    abc: AbcSettings,
    shape: str,
    abc_budget: int,
) -> None:
    """Parallel-tempered ABC-MCMC: its chains, their convergence, and a kernel density estimate."""
    from arviz_stats.base import array_stats

    view, k = model.view, len(pilot.pilot.metric.observed)
    summary = user_code.summary(task, view, encoder)
    with user_code.simulator(task) as simulator:
        sampler = Sampler(
            user_code.prior(task),
            lambda theta, rng: summarise(summary, simulator(theta, rng), k, view),
            pilot.pilot,
            shape,
            abc,
        )
        result = sampler.run(abc_budget, draw_seed(task.stream("abc")), task)
    with np.errstate(all="ignore"):  # a chain that never moved has no variance
        r_hat = np.nan_to_num(
            array_stats.rhat(result.draws, chain_axis=0, draw_axis=1), nan=99, posinf=99
        )
        effective = np.nan_to_num(array_stats.ess(result.draws, chain_axis=0, draw_axis=1))
    task.log(
        f"{result.calls} calls; move rates {result.move_rates}; swap rates {result.swap_rates}; "
        f"R-hat {r_hat}."
    )
    task.write(
        chains=result, r_hat=r_hat, effective=effective, density=kernel_density(result.draws)
    )
