"""Split a text file or a spreadsheet into rows of cells, and read a cell as a number."""

import csv
import io
import re
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaspe.data.text import read_text
from kaspe.errors import KaspeError

Row = tuple[int, list[str]]  # its number in the file, and its cells

GAPS = {"", "na", "n/a", "nan", "null", "none", "#n/a", "-", ".", "?", "inf", "-inf", "+inf"}
NUMBER = re.compile(r"[+-]?(\d[\d.,'’ \u00a0\u202f]*|[.,]\d+)([eEdD][+-]?\d+)?")
LOOKS_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
LOOKALIKES = str.maketrans("−－．０１２３４５６７８９", "--.0123456789")
MOST_CELLS = 20_000_000


@dataclass(frozen=True)
class Grid:
    rows: list[Row]
    decimal: str | None  # where the format settles it
    delimiter: str = ","


def is_number(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell)) and not re.fullmatch(r"\d{1,4}\.\d{1,2}\.\d{1,4}", cell)


def to_number(cell: str, decimal: str) -> float:
    """Raises ValueError unless any separators of thousands stand where they should."""
    if decimal == ".":
        try:
            if "_" not in cell:
                return float(cell)
        except ValueError:
            pass
    group = "[" + ("," if decimal == "." else ".") + "'’ \u00a0\u202f]"
    if re.match(rf"[+-]?[1-9]\d{{0,2}}({group}\d{{3}})+($|[{decimal}])", cell):
        cell = re.sub(group, "", cell)
    if "_" in cell or (decimal == "," and "." in cell):
        raise ValueError(cell)
    return float(cell.replace(decimal, ".").lower().replace("d", "e"))


def decimal_mark(cells: list[str], delimiter: str, path: Path) -> str:
    marked = [cell for cell in cells if ("," in cell or "." in cell) and is_number(cell)]
    clear = (cell for cell in marked if not LOOKS_GROUPED.fullmatch(cell))
    if (cell := next(clear, None)) is not None:
        last = "." if cell.rfind(".") > cell.rfind(",") else ","
        return last if cell.count(last) == 1 else {".": ",", ",": "."}[last]
    usual = "," if delimiter == ";" else "."
    doubtful = [cell for cell in marked if usual not in cell]
    # A column in which every value has three decimals is no column of thousands.
    if doubtful and not ("." in doubtful[0] and len(doubtful) == len(cells)):
        raise KaspeError(
            f"{path}: {doubtful[0]!r} could hold a decimal mark or a separator of thousands. "
            "Say which mark is the decimal one, as in observed: {file: ..., decimal: '.'}."
        )
    return "." if doubtful else usual


def read_grid(path: Path, delimiter: str | None, decimal: str | None, sheet: str | None) -> Grid:
    if zipfile.is_zipfile(path):
        return Grid(_sheet_rows(path, sheet), decimal or None)
    text = read_text(path)
    if declared := re.match(r'"?sep=(.)"?\n', text):
        text, delimiter = text[declared.end() - 1 :], delimiter or declared[1]
    delimiter = delimiter or _guess_delimiter(text, decimal, path)
    return Grid(_text_rows(text, delimiter, path), decimal, delimiter)


def _clean(cell: str) -> str:
    return cell.strip().strip("\u200b\ufeff").translate(LOOKALIKES)


def _text_rows(text: str, delimiter: str, path: Path) -> list[Row]:
    if delimiter == " ":
        text = re.sub(r"(?m)^[^\S\n]+|[^\S\n]+$", "", text).replace("\t", " ")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, list(map(_clean, cells))) for cells in reader]
    except csv.Error as error:
        raise KaspeError(
            f"{path}, line {reader.line_num}: {error}. Look for an unclosed quote."
        ) from None
    # In a single column, pandas writes a missing value as "", which is no blank row.
    gap = [""] if re.search(r'(?m)^""$', text) else None
    return [row for row in rows if (any(row[1]) or row[1] == gap) and not _is_comment(row[1])]


def _is_comment(cells: list[str]) -> bool:
    return (
        cells[0].startswith("#")
        and cells[0].lower() not in GAPS
        and not re.match(r"#[A-Z/0]+[!?]", cells[0])
    )


def _guess_delimiter(text: str, decimal: str | None, path: Path) -> str:
    lines = [
        line for line in text.split("\n") if line.strip() and not line.lstrip().startswith("#")
    ]
    bare = [re.sub(r'"[^"]*"', "x", line) for line in lines]
    body = [line for line in bare[-200:] if re.search(r"\d|^x", line)] or bare
    body = body[len(body) // 3 :]  # below any title
    if all(
        re.fullmatch(r"[\d.eE+\s-]+", line) and re.search(r"\d +(?!\d{3}\b)[+-]?\d", line)
        for line in body
    ):
        return " "  # numbers aligned with a mix of spaces and tabs
    for delimiter in ";\t|":
        if 2 * sum(delimiter in line.strip(" ") for line in body) > len(body):
            return delimiter
    with_commas = [line.strip() for line in body if "," in line]
    if not with_commas or decimal == ",":
        return " "
    words = (word for line in with_commas for word in line.split())
    if not all(re.fullmatch(r"[+-]?[\d.]+(,\d+)?([eE][+-]?\d+)?", word) for word in words):
        return ","
    if any(re.search(r"\.\d{1,2},|\.\d{4,},|\b0\.", line) for line in with_commas):
        return ","
    # Each comma stands between digits: two columns of whole numbers, or decimal commas.
    titles = [line for line in bare if not re.match(r"\s*[+-]?[\d.]+(,|\s|$)", line)]
    if any(" " in line for line in with_commas) or len(with_commas) < len(body):
        return " "
    if titles:
        return "," if "," in titles[-1] else ";"
    firsts = [line.split(",")[0] for line in bare]
    if len(firsts) > 3 and firsts in (
        [str(i + start) for i in range(len(firsts))] for start in (0, 1)
    ):
        return ","
    raise KaspeError(
        f"{path}: {with_commas[0]!r} could be two numbers, or one with a decimal comma. Add a "
        "header, or write observed: {file: ..., delimiter: ','} or {file: ..., decimal: ','}."
    )


def _sheet_rows(path: Path, sheet: str | None) -> list[Row]:
    import openpyxl  # slow to import, and rarely needed

    try:
        with path.open("rb") as file:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheets = {s.title: _cells(s, path) for s in book.worksheets if sheet in (None, s.title)}
    except (KeyError, OSError, SyntaxError, zipfile.BadZipFile) as error:
        raise KaspeError(
            f"{path} cannot be read as a workbook ({error}). Save it as xlsx or CSV."
        ) from None
    filled = [rows for rows in sheets.values() if rows]
    if len(filled) != 1:
        raise KaspeError(
            f"{path} has the sheets {book.sheetnames}. Name the one with the data, as in "
            "observed: {file: ..., sheet: ...}."
        )
    return filled[0]


def _cells(sheet: Any, path: Path) -> list[Row]:
    sheet.reset_dimensions()  # other programs write them wrongly
    rows, count = [], 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        if (count := count + len(values)) > MOST_CELLS:
            raise KaspeError(f"{path} has more than {MOST_CELLS:,} cells. Save the data as HDF5.")
        rows.append((number, ["" if value is None else _clean(str(value)) for value in values]))
    width = max((len(cells) for _, cells in rows), default=0)
    return [(number, cells + [""] * (width - len(cells))) for number, cells in rows if any(cells)]
