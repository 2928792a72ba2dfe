"""What to tell the user when no reading fits the simulator, or several do."""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from kaspe.data.form import Shape, sides
from kaspe.data.labels import some
from kaspe.errors import KaspeError
from kaspe.readers.data.readings import Output, Reading
from kaspe.readers.data.sources import DataFile

MOST_LISTED = 30  # columns


def line_for(reading: Reading, source: DataFile) -> str:
    """What selects this reading, in a config or for `kaspe.infer`."""
    table, options = reading.table, reading.table.options
    if not source.file and (keys := options.get("keys")):
        return f"observed.set_index({keys})[{reading.names[0]!r}].to_xarray().values"
    if not source.file:
        picks = f"[{reading.names}]" * (any(table.header) and table.width > table.index + 1)
        return f"observed{picks}{'.iloc[:-1]' * bool(options.get('totals'))}.to_numpy()"
    header, columns = list(table.header), list[str | int]()
    for j in reading.columns[:MOST_LISTED]:
        columns.append(
            header[j] if header and header[j] and header.count(header[j]) == 1 else j + 1
        )
    columns += ["..."] if len(reading.columns) > MOST_LISTED else []
    given = source.model_dump(exclude_defaults=True)
    return f"observed: {flow_style({'file': source.file, **given, 'columns': columns, **options})}"


def flow_style(options: Mapping[str, Any]) -> str:
    """As YAML on one line: JSON, without the quotes that plain words do not need."""
    text = json.dumps(options, ensure_ascii=False)
    return re.sub(r'"(?!(?i:true|false|null)")([^\W\d][\w./-]*)"', r"\1", text)


def misfit(reading: Reading, output: Output, source: DataFile) -> str:
    """The shapes, then whatever in the file could explain them."""
    table, lines = reading.table, [mismatch(reading.shape, output)]
    try:
        observed = reading.read(source)
        lines.append(f"Read {observed.note}")
        lines += [f"There is no value at {observed.first_gap}."] if observed.first_gap else []
    except KaspeError as error:
        lines.append(str(error))
    count, rest = divmod(math.prod(output.shape), len(table) or 1)
    if output.form:
        count, rest = math.prod(output.shape[1:]), 0
    if not rest and count != len(reading.columns) and count <= table.width - table.index:
        among = reading.columns if count < len(reading.columns) else range(table.width)
        example = f", as in\n  {line_for(replace(reading, columns=among), source)}"
        mend = example if count == len(among) else ", and list them under columns."
        lines.append(f"Pick {count} of {some(table.names, 20)}{mend}")
    if output.is_square and 1 < table.width < output.shape[0]:
        lines.append("If each row is a tie of a network, name its two nodes from and to.")
    return "\n".join(lines)


def mismatch(shape: Shape, output: Output) -> str:
    own, wanted = sides(shape), output.shape
    mend = "Mend the data or the simulator."
    if output.labels:
        mend = f"The simulations have {some(output.labels)}. {mend}"
    if own[::-1] == wanted:
        mend = "One is the transpose of the other: swap the last two axes in the simulator."
    if wanted == (1,):
        mend = (
            "If that one number is a distance, a likelihood or a summary, return the simulated "
            "data in its place: kaspe measures the distance itself, and a summary belongs in "
            "summarize. If it is one trial, put @kaspe.per_trial above simulate. "
            f"Otherwise {mend[0].lower()}{mend[1:]}"
        )
    elif own[1:] == wanted[1:] and own[0] > wanted[0] and own[0] % wanted[0] == 0:
        mend += " If these are several data sets, name the column that tells them apart with by."
    has = f"rows of {math.prod(wanted[1:])}, in any number" if output.form else f"shape {wanted}"
    return f"The observed data have shape {own}, but a simulated data set has {has}. {mend}"
