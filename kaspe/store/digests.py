"""Hashes of settings and files. Equal hashes must mean equal results: in doubt, they differ."""

import hashlib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

LENGTH = 20


def digest(value: Any) -> str:
    return bytes_digest(json.dumps(value, sort_keys=True, separators=(",", ":")).encode())


def rounded_digest(numbers: Iterable[float]) -> str:
    """To five digits, so that another processor's rounding seldom shows."""
    return digest([f"{x:.5g}" for x in numbers])


def bytes_digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:LENGTH]


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:LENGTH]


def stamp(path: str | Path) -> str:
    """Cheaper than a digest, and changed by every write: no program can set a file's ctime."""
    try:
        status = Path(path).stat()
    except OSError:
        return ""
    return f"{status.st_ino} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
