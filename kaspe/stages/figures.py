"""Which figures an experiment gets. To add one, write a function and list it below."""

import json
from collections.abc import Iterator, Mapping, Sequence
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from kaspe.arrays import Array
from kaspe.data.form import sides
from kaspe.data.view import View
from kaspe.diagnostics.misfit_table import VALUE
from kaspe.diagnostics.verdict import Check, overall
from kaspe.errors import explain
from kaspe.method.evaluate.truth import Truth
from kaspe.method.pool.conditioning import Predictive
from kaspe.readers.data.times import TimeAxis
from kaspe.report import plot as draw
from kaspe.report.estimates import statistics
from kaspe.report.plot.panel import Panel
from kaspe.stages.outcome import Outcome
from kaspe.stages.stage import stage
from kaspe.stages.task import Task
from kaspe.store.atomic import replacing
from kaspe.store.results import Result, pooled, read_each, read_result
from kaspe.store.storage import DamagedFileError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from kaspe.report.plot.structured import Shown

Figures = Iterator[tuple[str, "Figure"]]
BROKEN = "broken.json"
OF_MISFIT = "prior_data_conflict", "posterior_predictive", "misfit", "pattern", "outlier", "rounds"
MOST_REPLICATES, MOST_COLUMNS = 10, 3


@stage(version=12, publishes=True, depends_on=["facts", "time_axes"])
def plot(task: Task, outcome: Outcome) -> None:
    """figures/, as PNG and PDF. One that cannot be drawn is reported, and costs no other."""
    _, [first, *_], _ = next(read_each(outcome.results[outcome.facts.main].path))
    is_many, broken = bool(outcome.facts.datasets), {}
    is_one = bool(outcome.population or not is_many)
    names = list(dict.fromkeys([*outcome.parameters.names, *first.draws]))
    with replacing(task.output) as folder, draw.canvas.style():
        folder.mkdir()
        for figures in [marginals, joint] * is_one + [forest] * is_many + OF_THE_FIT:
            try:
                for name, figure in figures(outcome):
                    draw.lettering.make_legible(figure, names, outcome.facts.columns)
                    draw.canvas.save(figure, folder / name)
            except (OSError, DamagedFileError):
                raise
            except Exception as error:
                broken[figures.__name__] = explain(error)
                task.log(explain(error))
        if broken:
            (folder / BROKEN).write_text(json.dumps(broken))


def broken_figures(folder: Path) -> dict[str, str]:
    return json.loads((folder / BROKEN).read_text()) if (folder / BROKEN).exists() else {}


def marginals(outcome: Outcome) -> Figures:
    results, truth = _results_and_truth(outcome)
    yield "marginals", draw.marginals.marginals(results, truth, titled=len(results) > 1)


def joint(outcome: Outcome) -> Figures:
    results, truth = _results_and_truth(outcome)
    axes = draw.marginals.axes_of(results, truth)
    firsts = {method: replicates[0].distribution for method, replicates in results.items()}
    if (dimension := outcome.parameters.support.dimension) == 2:
        yield "joint", draw.joint.joint(firsts, truth, axes)
    elif dimension > 2:
        for method, posterior in firsts.items():
            yield f"joint_{method}", draw.joint.corner(method, posterior, truth, axes)


def forest(outcome: Outcome) -> Figures:
    found, verdicts = {}, []
    for name, results, stored in read_each(outcome.results["kaspe"].path):
        checks = [Check(**check) for check in stored]
        found[name] = statistics(pooled(results)), overall(checks)
        verdicts.append(overall([check for check in checks if check.name in OF_MISFIT]))
    files = outcome.methods["kaspe"].posteriors
    unpooled = files[0].unpooled if outcome.population else None
    yield "forest", draw.forest.forest(found, unpooled)

    medians = [next(iter(figures.values()))["q50"] or 0 for figures, _ in found.values()]
    names = list(found)
    batches = (file.each for file in files[: len(files) // len(outcome.results["kaspe"].metrics)])
    each = [own.predictive for batch in batches for own in batch]
    shown = {
        names[i]: (list(_banded(own, outcome.model.view)), verdicts[i])
        for i in draw.subjects.chosen(verdicts, medians)
        if (own := each[i])
    }
    for j in range(min([MOST_COLUMNS * bool(shown), *(len(x) for x, _ in shown.values())])):
        panels = {name: (columns[j], verdict) for name, (columns, verdict) in shown.items()}
        yield "predictive" + f"_{j + 1}" * (j > 0), draw.subjects.bands(panels)


def _banded(own: Predictive, view: View) -> Iterator[Panel]:
    """With the bands' ends in place of replicas."""
    if own.x is not None:
        for j, label in enumerate(own.labels):
            yield Panel(label, own.bands[..., j], own.observed[:, j], own.axis, own.x)
    elif (
        own.observed.shape != view.shape
        or max(x.shape[1] for _, x in view.by_column(own.bands)) < 2
    ):
        yield Panel("value", own.bands.reshape(4, -1), own.observed.ravel(), "number")
    else:
        for label, table in view.by_column(np.concatenate([own.bands, own.observed[None]])):
            if table.shape[1] > 1:
                yield Panel(label, table[:-1], table[-1])


def acceptance(outcome: Outcome) -> Figures:
    if not outcome.facts.shared:
        own = outcome.methods.get("kaspe")
        pilot = (own or outcome).pilots[0].pilot
        estimate = own.networks[0].estimate if own else None
        yield "acceptance", draw.diagnostics.acceptance(pilot, outcome.facts.shape, estimate)


def loss(outcome: Outcome) -> Figures:
    histories = {
        f"{method.name.upper()}: {fit.kind}, {fit.accepted:,} accepted": fit.history
        for method in outcome.networks
        for file in method.networks[:1]
        for fit in file.estimate.candidates
        if fit.history and fit.weight
    }
    for file in (file for method in outcome.networks for file in method.encoders[:1]):
        if file.history:
            histories.setdefault("encoder", file.history)
    if histories:
        yield "loss", draw.diagnostics.losses(histories)


def calibration(outcome: Outcome) -> Figures:
    each = {method.name: method.first_data_set[0].estimate.ranks for method in outcome.networks}
    if ranks := {name: own for name, own in each.items() if len(own)}:
        yield "calibration", draw.diagnostics.calibration(ranks, outcome.model.coordinate_names)


def abc_chains(outcome: Outcome) -> Figures:
    if abc := outcome.methods.get("abc"):
        draws = outcome.model.support.to_bounded(abc.chains[0].chains.draws)
        yield "abc_chains", draw.diagnostics.chains(draws, outcome.model.names)


def predictive(outcome: Outcome) -> Figures:
    blocks = _structured(outcome)
    misfit, columns = outcome.misfit, []
    odd = misfit.observed[misfit.flagged] if misfit and misfit.unit == VALUE else np.empty(0)
    for shown in blocks:
        for column in shown.columns():  # these are sorted, so only its value tells a flagged one
            is_odd = np.isin(column.observed, odd) & (not shown.block.is_matrix)
            columns.append(column._replace(flagged=np.where(is_odd, column.observed, np.nan)))
    columns += _data_and_replicas(outcome, without=[i for shown in blocks for i in shown.places])
    if columns:
        yield "predictive", draw.diagnostics.predictive(columns)
    if pictured := [shown for shown in blocks if shown.picture]:
        yield "replicas", draw.structured.pictures(pictured)


def misfit(outcome: Outcome) -> Figures:
    if outcome.misfit and outcome.misfit.flagged.any():
        yield "misfit", draw.misfit.flagged_values(outcome.misfit)


def unobserved(outcome: Outcome) -> Figures:
    if outcome.inferred:
        yield "unobserved", draw.unobserved.bands(outcome.inferred, _data_and_replicas(outcome))


def _structured(outcome: Outcome) -> list["Shown"]:
    """The blocks of the data that are not drawn row by row."""
    if not (outcome.structure and outcome.replicas and outcome.observation):
        return []
    y = np.concatenate([outcome.observation.y, outcome.replicas.y])
    y = y.reshape(len(y), -1)
    if len(y := y[np.isfinite(y).all(1)]) < 2:
        return []
    each = (draw.structured.Shown.of(x, outcome.model.view, y) for x in outcome.structure.blocks)
    return [shown for shown in each if not shown.is_series and shown.has_rows]


def _data_and_replicas(outcome: Outcome, without: Sequence[int] = ()) -> list[Panel]:
    """Without some places of the flattened data. Data that came with times are all kept."""
    if not (outcome.replicas and outcome.observation):
        return []
    view, axes, y = outcome.model.view, outcome.facts.time_axes, outcome.replicas.y
    if not (valid := np.isfinite(y).all(tuple(range(1, y.ndim)))).any():
        return []
    [(_, record)] = outcome.observation.records(view.form)
    flagged = _flagged(outcome, view.values(record))
    if axes and not view.form.ragged:
        replicas = y if outcome.replicas.record is None else outcome.replicas.record
        return list(_over_time(view, axes, replicas[valid], record, flagged))
    seen = outcome.observation.y.ravel()
    both = np.stack([seen, seen + 0 * np.append(flagged, np.nan)[view.sources(record)]])
    pairs = zip(view.by_column(y[valid]), view.by_column(both), strict=True)
    columns = [Panel(label, x, own[0], flagged=own[1]) for (label, x), (_, own) in pairs]
    if not without:
        return columns
    is_kept = ~np.isin(np.arange(y[0].size), without)
    kept = (np.any(x == 1) for _, x in view.by_column(is_kept[None]))
    return list(compress(columns, kept))


def _flagged(outcome: Outcome, values: Array) -> Array:
    """The values, with NaN for those that are not flagged. What was set aside is a gap already."""
    flagged, misfit = np.full(len(values), np.nan), outcome.misfit
    if misfit and misfit.unit == VALUE and not misfit.set_aside.any():
        flagged[~np.isnan(values)] = np.where(misfit.flagged, misfit.observed, np.nan)
    return flagged


def _over_time(
    view: View, axes: Mapping[str, TimeAxis], replicas: Array, observed: Array, flagged: Array
) -> Iterator[Panel]:
    """From the records, in which a gap keeps its row."""
    simulated = view.form.unpack(replicas)
    for name, [y] in view.parts(observed).items():
        axis, rows = axes.get(name), sides(y.shape)[0]
        table, each = y.reshape(rows, -1), simulated[name].reshape(len(replicas), rows, -1)
        own, flagged = flagged[: y.size].reshape(rows, -1), flagged[y.size :]
        labels = view.columns if len(view.columns) == table.shape[1] else []
        for j in np.flatnonzero(np.isfinite(table).any(0)):
            label = labels[j] if labels else name or "value"
            column = Panel(label, each[..., j], table[:, j], flagged=own[:, j])
            if axis and len(x := np.array(axis["values"])) == rows:
                x = (x * 1e6).astype("int64").astype("datetime64[us]") if axis["dated"] else x
                column = column._replace(axis=axis["name"], times=x)
            yield column


OF_THE_FIT = [acceptance, loss, calibration, abc_chains, misfit, predictive, unobserved]


def _results_and_truth(outcome: Outcome) -> tuple[dict[str, list[Result]], Truth | None]:
    results = {
        method: [read_result(file.path, r) for r in range(min(MOST_REPLICATES, len(file.metrics)))]
        for method, file in outcome.results.items()
    }
    return results, outcome.truth.truth if outcome.truth else None
