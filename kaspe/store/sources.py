"""The user's code and files that a job depends on, as they were when the run was planned."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from kaspe.data.text import require_file
from kaspe.errors import KaspeError
from kaspe.store.fingerprint import code_digest, file_digest

Source = dict[str, Any]


def code_source(path: Path, roots: Sequence[str] | None = None) -> Source:
    return {"path": str(path), "roots": roots, "digest": code_digest(require_file(path), roots)}


def file_source(path: Path) -> Source:
    return {
        "path": str(path),
        "modified": require_file(path).stat().st_mtime_ns,
        "digest": file_digest(path),
    }


def module_source(path: Path) -> Source:
    return code_source(path) if path.suffix == ".py" else file_source(path)


def digests(sources: Iterable[Source]) -> list[str]:
    return [source["digest"] for source in sources]


def has_changed(source: Source, trust_time: bool = False) -> bool:
    path = Path(source["path"])
    if not path.is_file():
        return True
    if "roots" in source:
        return code_digest(path, source["roots"]) != source["digest"]
    return (
        not (trust_time and path.stat().st_mtime_ns == source["modified"])
        and file_digest(path) != source["digest"]
    )


def require_unchanged(sources: Iterable[Source]) -> None:
    """Otherwise the new code's results would be cached under the old code's key."""
    for source in sources:
        if has_changed(source, trust_time=True):
            raise KaspeError(
                f"{source['path']} changed while the workflow was running. Run the command again."
            )
