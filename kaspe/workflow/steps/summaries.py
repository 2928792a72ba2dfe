"""Steps that learn a summary, and that apply one."""

from dataclasses import replace

from kaspe.cache.shards import shard_rows
from kaspe.method.summarize.named import observed_summary, summarise
from kaspe.seeds import draw_seed
from kaspe.settings import EncoderSettings
from kaspe.workflow.steps import user_code
from kaspe.workflow.steps.files import EncoderFile, ObservationFile
from kaspe.workflow.steps.shards import Shards
from kaspe.workflow.steps.simulation import write_rows
from kaspe.workflow.steps.step import step
from kaspe.workflow.steps.task import Task


@step(version=4, trains=True)
def learn_summary(task: Task, shards: Shards, *, encoder: EncoderSettings) -> None:
    """An encoder from data sets to a few summaries, as plain arrays."""
    with task.off_the_clock():
        from kaspe.method.summarize import learning

    seed = draw_seed(task.stream("encoder"))
    task.write(encoder=learning.learn_summary(shards.in_region, encoder, seed, task))


@step(version=11, trains=True)
def choose_summary(
    task: Task, observation: ObservationFile, shards: Shards, *, brief: bool
) -> None:
    """A summary of long data that is made from their learned likelihood, as plain arrays."""
    from kaspe.method.summarize.scores import learn_scores

    summary = learn_scores(
        shards.every_row(),
        observation.y[0],
        shards.model.view.shapes,
        user_code.prior(task),
        shards.region,
        draw_seed(task.stream("summary")),
        task,
        shared=bool(observation.data_sets),
        brief=brief,
        likelihood=shards.search.likelihood,
    )
    task.log(summary.note)
    task.write(scores=summary, note=summary.note)


@step(version=1)
def summarize(
    task: Task, shard: Shards, encoder: EncoderFile | None, *, stop: int | None = None
) -> None:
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


@step(version=1)
def summarize_observation(task: Task, observation: ObservationFile, encoder: EncoderFile) -> None:
    """The observed data's learned summary."""
    task.write(y=observation.y, observed=observed_summary(encoder.function, observation.y))
