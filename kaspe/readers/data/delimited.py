"""Split a text into its cells."""

import csv
import io
import re
from typing import Any

from kaspe.errors import KaspeError
from kaspe.readers.data.cells import UNIT, is_number, unit_of
from kaspe.readers.data.layout import tables_among
from kaspe.readers.data.sources import DataFile
from kaspe.readers.data.table import Table


def text_tables(text: str, name: str, source: DataFile) -> list[Table]:
    delimiter = source.delimiter
    if declared := re.match(r'"?sep=(.)"?\n', text):
        text, delimiter = text[declared.end() - 1 :], delimiter or declared[1]
    if '""' in text:  # in a single column, pandas writes a gap so, and it is no blank row
        text = re.sub(r'(?m)^""$(?!\n"?[^\W\d])', "NA", text)
    lines = [re.sub(" +", " ", line.strip(" ")) for line in text[-20_000:].split("\n")[-40:]]
    lines = [line for line in lines if line and not line.startswith("# ")]
    lines = [line for line in lines if re.search(r"\d", line)] or lines
    lines = lines[len(lines) // 3 :]  # below any title
    if delimiter or not all(re.fullmatch(f"{UNIT}?", str(unit_of(line))) for line in lines):
        return _split(text, name, source, delimiter or _delimiter(lines))
    return _one_column_or_two(text, name, source, lines)


def _one_column_or_two(text: str, name: str, source: DataFile, lines: list[str]) -> list[Table]:
    """3,5 may be one number or two. The header tells, or else the simulator's shape."""
    one, mark = _split(text, name, source, "\t"), "," if "," in "".join(lines) else " "
    if mark == source.decimal or not all(re.search(rf"{mark}\d", line) for line in lines):
        return one
    two = _split(text, name, source, mark)
    if one[0].header and mark in one[0].header[0]:
        return two
    if one[0].header:  # which may be a title
        return one + [table.if_told(unlikely=True) for table in two if not table.header]
    as_one: dict[str, Any] = {"decimal": ","} if mark == "," else {"delimiter": "tab"}
    return [*(x.if_told(delimiter=mark) for x in two), *(x.if_told(**as_one) for x in one)]


def _delimiter(lines: list[str]) -> str:
    """Commas and spaces come last, since they also stand within numbers, dates and names."""
    bare = [re.sub('"[^"]*"', "x", line) for line in lines]
    numbers = all(is_number(word) for line in bare for word in line.split()[1:])
    if numbers and re.search(r"\d (?!\d{3}\b)[+-]?\d", "\n".join(bare)):
        return " "  # they may be aligned with tabs too, or have decimal commas
    return next((x for x in ";\t|," if 2 * sum(x in line for line in bare) > len(bare)), " ")


def _split(text: str, name: str, source: DataFile, delimiter: str) -> list[Table]:
    if delimiter == " ":
        text = "\n".join(line.strip() for line in text.replace("\t", " ").split("\n"))
    rows = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        return tables_among(rows, name, source, delimiter)
    except csv.Error as error:
        mend = "Look at or above it for a quote that is never closed"
        raise KaspeError(f"{name}, line {rows.line_num}: {error}. {mend}.") from None
