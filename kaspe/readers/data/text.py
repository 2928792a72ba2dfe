"""Find a user's file, and decode it if it is text."""

import difflib
import re
from pathlib import Path

from kaspe.errors import KaspeError

# Digits read the same in every code page, so taking another for cp1252 can only garble a name.
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def read_text(path: Path, most_bytes: int = -1) -> str:
    """With plain line ends, and any Markdown code fence blanked."""
    import chardet

    with path.open("rb") as file:
        data = file.read(most_bytes).removesuffix(b"\x1a")  # with which DOS ended a file
    encoding = chardet.detect(data, max_bytes=len(data) + 1, include_encodings=ENCODINGS)[
        "encoding"
    ]
    if not encoding:
        raise KaspeError(f"{path} is not a text file. Save it as UTF-8 text, such as CSV.")
    text = data.decode(encoding, "replace").lstrip("\ufeff").replace("\0", "")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return re.sub(r"(?m)^```\w* *$", "", text) if "```" in text else text


def require_file(path: Path, most_bytes: float = float("inf")) -> Path:
    if not path.is_file():
        beside = [other.name for other in path.parent.glob("*")] if path.parent.is_dir() else []
        close = difflib.get_close_matches(path.name, set(beside) - {path.name}, 1, 0.8)
        mend = f"did you mean {close[0]!r}?" if close else "check the name."
        if "\\" in path.name:
            mend = "write / between folders."
        raise KaspeError(f"{path} is not a file. Paths are relative to the config file: {mend}")
    if path.stat().st_size > most_bytes:
        raise KaspeError(
            f"{path} has {path.stat().st_size:,} bytes, and the limit for such a file is "
            f"{most_bytes:,.0f}. Check that it is the right file; keep large data in HDF5."
        )
    return path
