"""Tell a file's format, and open one that holds a table: a workbook, Parquet or JSON."""

import io
import json
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from kaspe.errors import KaspeError
from kaspe.readers.data.arrays import Check
from kaspe.readers.data.cells import is_number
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
    if suffix == ".npz" or is_matlab or h5py.is_hdf5(path) or re.match(b"CDF[\x01\x02\x05]", start):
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
