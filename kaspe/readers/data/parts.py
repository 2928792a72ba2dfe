"""Observed data for a simulator whose outputs have names. Each output finds its own by name."""

import re
from dataclasses import replace

import numpy as np

from kaspe.data.form import VARIES, Form, Shape, sides
from kaspe.data.labels import order, some
from kaspe.errors import KaspeError
from kaspe.readers.data.cells import is_gap
from kaspe.readers.data.choice import Output, OutputFor, Readings, choose
from kaspe.readers.data.readings import Observed, Reading
from kaspe.readers.data.time_columns import names_a_time
from kaspe.readers.data.times import Times

LEFT_OUT = r" Left out: .*?(['\"]| more)\."  # of one output's note, where it names the others


def choose_data(readings: Readings, output_for: OutputFor) -> Observed:
    """As `choose`, for any simulator."""
    if isinstance(whole := readings.candidates, KaspeError):
        try:
            output = output_for((_size(readings),))
        except KaspeError:
            if readings.exact:
                raise
            raise whole from None
    else:
        output = output_for(whole.shape if isinstance(whole, Observed) else whole[0].shape)
    if output.form and output.form.named:
        return _by_name(readings, output)
    if not isinstance(whole, KaspeError):
        return choose(readings, output_for)
    if not (readings.exact and output.labels):
        mend = " The simulator gives one array: return a dict with those names."
        raise KaspeError(f"{whole}{mend * readings.exact}")
    example = output.example.reshape(len(output.example), -1, len(output.labels))
    shape = (VARIES,) if output.form else example.shape[1:2]
    columns = dict(zip(output.labels, np.moveaxis(example, 2, 0), strict=True))
    form = Form(dict.fromkeys(columns, shape))
    found = _by_name(readings, Output(form.pack(columns), form=form, ordered=output.ordered))
    if len({len(part) for part in found.parts.values()}) > 1:
        raise KaspeError(f"The simulator gives a table, so {some(output.labels)} need one length.")
    values, times = np.column_stack(list(found.parts.values())), list(found.times.values())
    timed = {"": times[0]} if times else {}
    return replace(found, values=values, columns=list(output.labels), parts={}, times=timed)


def listed_form(readings: Readings) -> Form | None:
    """That of the parts that the user listed, for simulations that are only lines of numbers."""
    if not (readings.exact and isinstance(readings.candidates, KaspeError)):
        return None
    return Form({name: sides(_first_shape(part())) for name, part in readings.parts.items()})


def _first_shape(readings: Readings) -> Shape:
    if isinstance(found := readings.candidates, KaspeError):
        raise found
    return found.shape if isinstance(found, Observed) else found[0].shape


def _size(readings: Readings) -> int:
    return max(1, form.shape[0]) if (form := listed_form(readings)) else 1


def _by_name(readings: Readings, whole: Output) -> Observed:
    form = whole.form
    assert form
    names, simulated = list(form.shapes), form.unpack(whole.example)
    parts, notes, times, remarks = {}, [], dict[str, Times](), dict[str, list[str]]()
    # An array of times that is stored beside the others may be one of the outputs.
    ordered = whole.ordered and not (readings.parts and any(map(names_a_time, names)))
    for name, part in zip(names, _sources(readings, form), strict=True):
        output = Output.of(Form({"": form.shapes[name]}), simulated[name])
        output = replace(output, axes={"": whole.axes.get(name, [])}, ordered=ordered)
        try:
            found = choose(part, lambda _, output=output: output)  # type: ignore[misc]
        except KaspeError as error:
            raise KaspeError(f"{name!r}: {error}") from None
        parts[name] = found.values.reshape(form.shapes[name])
        notes.append(f"{name}: {re.sub(LEFT_OUT, '', found.note)}")
        times |= {name: found.times[""]} if found.times else {}
        for remark in found.remarks:
            remarks.setdefault(remark, []).append(name)
    values = np.concatenate([part.ravel() for part in parts.values()])
    said = (f"{some(about)}: {remark}" for remark, about in remarks.items())
    return Observed(values, [], " ".join(notes), parts, times).remarking(*said)


def _sources(readings: Readings, form: Form) -> list[Readings]:
    """For each output, in the simulator's order."""
    wanted, given, whole = list(form.shapes), list(readings.parts), readings.candidates
    places = order(wanted, given)
    if places and not (readings.exact and len(given) > len(wanted)):
        return [readings.parts[given[k]]() for k in places]
    if not given and not isinstance(whole, Observed | KaspeError):
        given = whole[0].frame.names
        each = [_columns(whole, wanted, j, form.shapes[name]) for j, name in enumerate(wanted)]
        if all(each):
            return [Readings(found, readings.file, handling=readings.handling) for found in each]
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
    values, axes = (
        np.atleast_1d(whole.values.take(place, k)),
        [*whole.axes[:k], *whole.axes[k + 1 :]],
    )
    times = {
        part: replace(own, axis=own.axis - (own.axis > k))
        for part, own in whole.times.items()
        if own.axis != k
    }
    return replace(whole, values=values, axes=axes, times=times)


def _columns(whole: list[Reading], names: list[str], j: int, shape: Shape) -> list[Reading]:
    """The j-th name's column, or its row, in each reading of a table that has all the names."""
    found = []
    for named in filter(None, (reading.by_name(names) for reading in whole)):
        if len(named.columns) < len(names):
            found.append(replace(named, frame=named.frame.only(np.s_[j : j + 1])))
            continue
        column = named.columns[j]
        # A column that is shorter than the others ends in blanks.
        filled = [i + 1 for i, cell in enumerate(named.frame.cells[:, column]) if not is_gap(cell)]
        rows = max(*filled[-1:], sides(shape)[0], 0)
        own = named.frame.only(np.s_[:rows])
        found.append(Reading(own, [column], picked=True, siblings=named.columns))
    return list({(*r.frame.numbers, *r.columns): r for r in found}.values())
