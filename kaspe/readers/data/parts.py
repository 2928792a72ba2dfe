"""Observed data for a simulator whose outputs have names. Each output finds its own by name."""

from dataclasses import replace

import numpy as np

from kaspe.data.form import VARIES, Form, sides
from kaspe.data.labels import order, some
from kaspe.errors import KaspeError
from kaspe.readers.data.cells import is_gap
from kaspe.readers.data.choice import OutputFor, choose
from kaspe.readers.data.columns import readings_among
from kaspe.readers.data.keys import Key
from kaspe.readers.data.names import names_a_time
from kaspe.readers.data.readings import MOST_LEFT_OUT, Observed, Output, Reading, Readings
from kaspe.readers.data.sources import DataFile
from kaspe.readers.data.table import Table


def choose_data(readings: Readings, output_for: OutputFor) -> Observed:
    """As `choose`, for any simulator."""
    whole, listed = readings.candidates, listed_form(readings)
    try:
        several = (max(1, listed.shape[0]) if listed else 1,)
        output = output_for(several if isinstance(whole, KaspeError) else readings.shape)
    except KaspeError as error:
        raise whole if isinstance(whole, KaspeError) and not listed else error from None
    if output.form and output.form.named:
        return _by_name(readings, output.form, output)
    if not isinstance(whole, KaspeError):
        return choose(readings, output_for)
    if not (listed and output.labels):
        mend = " The simulator gives one array: return a dict with those names."
        raise KaspeError(f"{whole}{mend * readings.exact}")
    # The parts are the columns of the simulator's table.
    example = output.example.reshape(len(output.example), -1, len(output.labels))
    columns = dict(zip(output.labels, np.moveaxis(example, 2, 0), strict=True))
    form = Form(dict.fromkeys(columns, (VARIES,) if output.form else example.shape[1:2]))
    found = _by_name(readings, form, replace(output, example=form.pack(columns), axes={}))
    if len({len(part) for part in found.parts.values()}) > 1:
        raise KaspeError(f"The simulator gives a table, so {some(output.labels)} need one length.")
    values, times = np.column_stack([*found.parts.values()]), next(iter(found.times.values()), None)
    timed = {"": times} if times else {}
    return replace(found, values=values, columns=[*columns], parts={}, times=timed)


def listed_form(readings: Readings) -> Form | None:
    """That of the parts that the user listed, for simulations that are only lines of numbers."""
    if not (readings.exact and isinstance(readings.candidates, KaspeError)):
        return None
    return Form({name: sides(part().shape) for name, part in readings.parts.items()})


def _by_name(readings: Readings, form: Form, whole: Output) -> Observed:
    simulated, each = form.unpack(whole.example), dict[str, Observed]()
    # An array of times that is stored beside the others may be one of the outputs.
    ordered = whole.ordered and not (readings.parts and any(map(names_a_time, form.shapes)))
    for name, part in zip(form.shapes, _sources(readings, form), strict=True):
        output = Output.of(Form({"": form.shapes[name]}), simulated[name])
        output = replace(output, axes={"": whole.axes.get(name, [])}, ordered=ordered)
        output = replace(output, more_examples=lambda _, name=name: whole.more_examples(name))  # type: ignore[misc]
        output = replace(output, makes_gaps=whole.makes_gaps) if not whole.ordered else output
        try:
            each[name] = choose(part, lambda _, output=output: output)  # type: ignore[misc]
        except KaspeError as error:
            raise KaspeError(f"{name!r}: {error}") from None
    parts = {name: own.values.reshape(form.shapes[name]) for name, own in each.items()}
    note = " ".join(f"{name}: {own.note}" for name, own in each.items())
    if unused := [name for name in readings.parts if not order([name], list(each))]:
        note += f" Left out: {some(unused)}."
    remarks = dict.fromkeys(remark for own in each.values() for remark in own.remarks)
    said = (f"{some([k for k, own in each.items() if x in own.remarks])}: {x}" for x in remarks)
    values, first = np.concatenate([x.ravel() for x in parts.values()]), next(iter(each.values()))
    times = {name: own.times[""] for name, own in each.items() if own.times}
    return replace(
        first, values=values, columns=[], note=note, parts=parts, times=times, remarks=(*said,)
    )


def _sources(readings: Readings, form: Form) -> list[Readings]:
    """For each output, in the simulator's order."""
    wanted, given, whole = list(form.shapes), list(readings.parts), readings.candidates
    places = order(wanted, given)
    if places and not (readings.exact and len(given) > len(wanted)):
        return [readings.parts[given[k]]() for k in places]
    if isinstance(whole, list) and not given:
        tables = {id(reading.table): reading for reading in whole}.values()
        if found := [x for reading in tables if (x := _in_table(reading, form, readings.source))]:
            return [
                Readings([x for own in each for x in own], readings.source)
                for each in zip(*found, strict=True)
            ]
        given = whole[0].table.names
    if isinstance(whole, Observed):
        for k, axis in enumerate(whole.axes):
            if places := order(wanted, axis.names):
                return [replace(readings, candidates=_slice(whole, k, place)) for place in places]
    if len(wanted) == 1 and not readings.parts and not isinstance(whole, KaspeError):
        return [readings]  # there is nothing to mix up
    lacking = [name for name in wanted if not order([name], given)]
    is_partly_observed = 0 < len(lacking) < len(wanted) or (not given and len(wanted) > 1)
    raise KaspeError(
        f"The simulator gives {some(wanted)}, but the observed data have "
        f"{some(given) if given else 'no names'}. They are matched by name: give a dict, a table "
        "with those columns, or observed: {parts: {NAME: FILE, ...}}."
        + " To infer an output that was not observed, list it under unobserved."
        * is_partly_observed
    )


def _slice(whole: Observed, k: int, place: int) -> Observed:
    """Of a labelled array, at one label of its k-th axis."""
    axes = [axis for i, axis in enumerate(whole.axes) if i != k]
    along = [replace(x, axis=x.axis - (x.axis > k)) for x in whole.along if x.axis != k]
    return replace(whole, values=np.atleast_1d(whole.values.take(place, k)), axes=axes, along=along)


def _in_table(reading: Reading, form: Form, source: DataFile) -> list[list[Reading]] | None:
    """Each output's readings: of the column of its name, or of the rows that a key names so."""
    table, wanted = reading.table, list(form.shapes)
    among = list(reading.columns) if reading.picked else range(table.width)
    if places := order(wanted, [table.names[j] for j in among]):
        columns = [among[k] for k in places]
        return [
            [_column(table, j, columns, form.shapes[x][:1])]
            for j, x in zip(columns, wanted, strict=True)
        ]
    for key in (Key.of(table, j) for j in range(table.width)[:MOST_LEFT_OUT]):
        if places := order(wanted, list(key.levels)):
            if unused := [level for k, level in enumerate(key.levels) if k not in places]:
                table = table.noting(f"Left out the rows of {some(unused)}.")
            own = source.model_copy(update={"columns": reading.names if reading.picked else None})
            tables = (table.only(key.codes == k).without([key.column]) for k in places)
            return [readings_among([each], own) for each in tables]
    return None


def _column(table: Table, j: int, outputs: list[int], length: tuple[int, ...]) -> Reading:
    """One that is shorter than the others ends in blanks."""
    filled = np.flatnonzero([not is_gap(text) for text in table.cells[:, j]]) + 1
    own = table.only(np.s_[: max([*filled[-1:], *length, 0])]).without(set(outputs) - {j})
    return Reading(own, [j - sum(other < j for other in outputs)], picked=True)
