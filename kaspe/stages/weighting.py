"""Stages that decide which simulations count: the pilot, and the kernel."""

from kaspe.method.kernel.weights import draw_weights, flat_weights
from kaspe.method.pilot.curve import run_pilot
from kaspe.method.simulate.table import first_valid
from kaspe.settings import KernelSettings
from kaspe.stages.files import ObservationFile, PilotFile
from kaspe.stages.shards import Summaries
from kaspe.stages.stage import stage
from kaspe.stages.task import Task


@stage(version=1)
def pilot_acceptance_curve(
    task: Task,
    shards: Summaries,
    observation: ObservationFile | None,
    unit: PilotFile | None,
    *,
    scale: str,
) -> None:
    """The simulations' distances from the observation, which give the acceptance rate a(h)."""
    # A fit for many data sets owes nothing to any one of them, so a simulation stands in.
    observed = observation.summary if observation else first_valid(shards.in_region, 1).summaries[0]
    shards.shape = observed.shape
    pilot = run_pilot(shards.in_region, observed, scale, unit.pilot.metric if unit else None)
    task.log(f"{pilot.valid} valid and {pilot.invalid} invalid simulations.")
    task.write(pilot=pilot, curve=pilot.curve("squared_exponential"))


@stage(version=2)
def kernel_weight(
    task: Task, shards: Summaries, pilot: PilotFile, *, kernel: KernelSettings | None
) -> None:
    """The simulations that each kernel accepts."""
    if kernel:
        weights = draw_weights(shards.in_region, pilot.pilot, kernel, task.stream("weights"))
    else:
        weights = flat_weights(shards.in_region, pilot.pilot)
    sizes = weights.effective_sample_sizes
    task.log(f"Bandwidths {weights.bandwidths} accept {sizes} of {pilot.pilot.valid}.")
    task.write(accepted=weights, effective_sample_sizes=sizes)
