"""Tell a file's format, and open one that holds a table: text, a workbook, Parquet or JSON."""

import csv
import io
import json
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from kaspe.errors import KaspeError
from kaspe.readers.data.arrays import Check, is_hdf5
from kaspe.readers.data.cells import UNIT, is_number, unit_of
from kaspe.readers.data.layout import tables_among
from kaspe.readers.data.sources import DataFile
from kaspe.readers.data.table import Table, as_text
from kaspe.readers.data.text import read_text, require_file

MOST_BYTES = 200_000_000
OLD_EXCEL = b"\xd0\xcf\x11\xe0"
UNREAD = {
    "R's own format": (".rds", ".rda", ".rdata"),
    "a pickle, which could run code": (".pkl", ".pickle", ".pt", ".pth"),
    "compressed": (".gz", ".bz2", ".xz", ".zip", ".7z"),
    "a format that kaspe does not read": (".ods", ".numbers", ".xlsb", ".sav", ".dta", ".feather"),
}
UNCALCULATED = re.compile(rb'fullCalcOnLoad="(1|true)"|f></(\w+:)?c>')
TOTAL = re.compile(
    r"=(SUM|AVERAGE|MEDIAN|STDEV\S*|COUNTA?|MIN|MAX)\(\$?([A-Z]+)\$?\d+:\$?\2\$?\d+\)"
)


def kind_of(path: Path) -> str:
    """npy, arrays, workbook, parquet, json or text. The content counts: names are often wrong."""
    with require_file(path).open("rb") as file:
        start, suffix = file.read(1000), path.suffix.lower()
    is_matlab = start.startswith(b"MATLAB ") or (suffix == ".mat" and b"\0\0" in start[:20])
    if suffix == ".npy":
        return "npy"
    if suffix == ".npz" or is_matlab or is_hdf5(start) or re.match(b"CDF[\x01\x02\x05]", start):
        return "arrays"
    for what in (what for what, suffixes in UNREAD.items() if suffix in suffixes):
        raise KaspeError(f"{path} is {what}. Save the data as a plain CSV file.")
    require_file(path, MOST_BYTES)
    if start.startswith((OLD_EXCEL, b"PK\x03\x04")):
        return "workbook"
    if start.startswith(b"PAR1"):
        return "parquet"
    return "json" if re.match(r'\s*(\{|\[\s*[-\d[{"\]])', read_text(path, 1000)) else "text"


@contextmanager
def reading(path: Path, what: str) -> Iterator[None]:
    """Each library has errors of its own for a damaged file."""
    try:
        yield
    except KaspeError:
        raise
    except Exception as error:
        mend = "" if getattr(error, "errno", None) else " Correct it, or save it again as CSV."
        raise KaspeError(f"{path} cannot be read as {what} ({error}).{mend}") from None


def text_tables(text: str, name: str, source: DataFile) -> list[Table]:
    delimiter = source.delimiter
    if declared := re.match(r'"?sep=(.)"?\n', text):
        text, delimiter = text[declared.end() - 1 :], delimiter or declared[1]
    if '""' in text:  # in a single column, pandas writes a gap so, and it is no blank row
        text = re.sub(r'(?m)^""$(?!\n"?[^\W\d])', "NA", text)
    lines = [re.sub(" +", " ", line.strip(" ")) for line in text[-20_000:].split("\n")[-40:]]
    lines = [line for line in lines if re.search(r"\d", line) and not line.startswith("# ")]
    lines = lines[len(lines) // 3 :]  # below any title
    if delimiter or not all(re.fullmatch(f"{UNIT}?", str(unit_of(line))) for line in lines):
        return _split(text, name, source, delimiter or _delimiter(lines))
    # Each line could be one number. If 3,5 could be two as well, the header or the shape must tell.
    whole, mark = _split(text, name, source, "\t"), "," if "," in "".join(lines) else " "
    if mark == source.decimal or not all(re.search(rf"{mark}\d", line) for line in lines):
        return whole
    apart = _split(text, name, source, mark)
    if whole[0].header:
        return (
            apart
            if mark in whole[0].header[0]
            else [*whole, *(x.if_told(True) for x in apart if not x.header)]
        )
    as_one: dict[str, Any] = {"decimal": ","} if mark == "," else {"delimiter": "tab"}
    return [*(x.if_told(delimiter=mark) for x in apart), *(x.if_told(**as_one) for x in whole)]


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


def sheet_tables(path: Path, source: DataFile, most_bytes: float = MOST_BYTES) -> list[Table]:
    import pandas as pd

    with reading(path, "a workbook"):
        options = (
            {"engine_kwargs": {"data_only": _is_calculated(path, most_bytes)}}
            if zipfile.is_zipfile(path)
            else {}
        )
        content = io.BytesIO(path.read_bytes())
        sheets = pd.read_excel(content, None, header=None, dtype=object, na_filter=False, **options)
    cells = {
        name: x.map(_cell).to_numpy() for name, x in sheets.items() if source.sheet in (None, name)
    }
    filled = [x for x in cells.values() if any(map(is_number, x.ravel()))]
    if len(filled := filled or [x for x in cells.values() if x.size]) != 1:
        raise KaspeError(
            f"{path} has the sheets {list(sheets)}. Name the one with the data, as in "
            "observed: {file: ..., sheet: ...}."
        )
    return tables_among(filled[0], str(path), source, ",")


def _is_calculated(path: Path, most_bytes: float) -> bool:
    """For a formula, openpyxl stores no value and XlsxWriter 0. Then the formula itself is read."""
    with zipfile.ZipFile(path) as book:
        if (size := sum(member.file_size for member in book.infolist())) > most_bytes:
            raise KaspeError(
                f"{path} unpacks to {size:,} bytes, and the limit is {most_bytes:,}. Save the "
                "observed data in a file of their own."
            )
        xml = b"".join(map(book.read, book.namelist()))
    return bool(re.search(rb"f><v>(?!0?<)", xml) or not UNCALCULATED.search(xml))


def _cell(value: Any) -> str:
    if value != value:  # pandas gives NaN for an error, such as #DIV/0!
        return "#VALUE!"
    if isinstance(value, float):  # a fourth decimal, where three could pass for thousands
        return re.sub(r"(\.\d{3})$", r"\g<1>0", as_text(value))
    return TOTAL.sub("", as_text(value))


def read_parquet(path: Path, check: Check = lambda _: None, columns: int = 0) -> Any:
    """A DataFrame. `columns` is how many of them are wanted, if not all."""
    import fastparquet

    with reading(path, "Parquet"), path.open("rb") as stream:
        file = fastparquet.ParquetFile(stream)
        numeric = sum(getattr(kind, "kind", "O") == "f" for kind in file.dtypes.values())
        check(file.count() * (columns or max(1, numeric - 1)))
        return file.to_pandas()


def read_json(path: Path) -> Any:
    """One value, or a list of those that stand on a line each."""
    text = read_text(path).strip()
    with reading(path, "JSON"):
        first, end = json.JSONDecoder().raw_decode(text)
        return first if end == len(text) else [json.loads(x) for x in text.split("\n") if x.strip()]
