"""Stages that learn a summary, and that apply one."""

from dataclasses import replace

from kaspe.data.parts import parts_of
from kaspe.method.summarize.named import observed_summary, summarise
from kaspe.seeds import draw_seed
from kaspe.settings import EncoderSettings
from kaspe.stages import user_code
from kaspe.stages.files import EncoderFile, ObservationFile
from kaspe.stages.shards import Shards
from kaspe.stages.simulation import write_rows
from kaspe.stages.stage import stage
from kaspe.stages.task import Task
from kaspe.store.shards import shard_rows


@stage(version=5, depends_on=["effort", "device"])
def learn_summary(task: Task, shards: Shards, *, encoder: EncoderSettings) -> None:
    """An encoder from data sets to a few summaries, as plain arrays."""
    with task.off_the_clock():
        from kaspe.method.summarize import learning

    seed = draw_seed(task.stream("encoder"))
    task.write(encoder=learning.learn_summary(shards.in_region, encoder, seed, task))


@stage(version=13, depends_on=["effort", "device"])
def choose_summary(task: Task, observation: ObservationFile, shards: Shards) -> None:
    """A summary of long data, made from their likelihood and their encoder, as plain arrays."""
    from kaspe.method.likelihood.long_data import thorough_rows
    from kaspe.method.summarize.automatic import learn_automatic

    summary = learn_automatic(
        shards.nearest_first(thorough_rows(observation.y.size, task)),
        observation.y[0],
        parts_of(shards.model.view),
        user_code.prior(task),
        shards.region,
        shards.search.near_posterior,
        draw_seed(task.stream("summary")),
        task,
        shared=bool(observation.data_sets),
    )
    task.log(summary.note)
    task.write(automatic=summary, structure=summary.structure, note=summary.note)


@stage(version=1, depends_on=["summary_code", "device"])
def summarize(task: Task, shard: Shards, encoder: EncoderFile | None, *, stop: int | None) -> None:
    """The summaries of one shard of simulations, or of its rows before `stop`."""
    [path], view = shard.paths, shard.model.view
    rows = shard_rows(path)
    rows = range(rows.start, stop or rows.stop, rows.step)
    summary = user_code.summary(task, view, encoder)
    blocks = (
        replace(block, summaries=summarise(summary, block.summaries, None, view))
        for block in shard.records(path, rows)
    )
    with task.writing() as file:
        write_rows(task, file, "summaries", blocks, rows, shard.model.support)


@stage(version=1, depends_on=["device"])
def summarize_observation(task: Task, observation: ObservationFile, encoder: EncoderFile) -> None:
    """The observed data's learned summary."""
    task.write(y=observation.y, observed=observed_summary(encoder.function, observation.y))
