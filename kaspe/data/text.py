"""Decode a text file as editors and spreadsheets save it."""

import codecs
from pathlib import Path

from kaspe.errors import KaspeError

MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_text(path: Path) -> str:
    data = path.read_bytes()
    encodings = [encoding for mark, encoding in MARKS if data.startswith(mark)][:1]
    if not encodings and b"\0" in data[:200]:  # UTF-16 without its mark
        encodings = ["utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"]
    # Digits read the same in every code page, so the last guess can only garble a name.
    for encoding in encodings or ["utf-8-sig", "cp1252", "latin-1"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    raise KaspeError(f"{path} is not a text file. Save it as UTF-8 text.")


def require_file(path: Path, most_bytes: float = float("inf")) -> Path:
    if not path.is_file():
        raise KaspeError(
            f"{path} is not a file. Paths are relative to the config file: check the name."
        )
    if path.stat().st_size > most_bytes:
        raise KaspeError(
            f"{path} has {path.stat().st_size:,} bytes, and the limit for such a file is "
            f"{most_bytes:,.0f}. Check that it is the right file; keep large data in HDF5."
        )
    return path
