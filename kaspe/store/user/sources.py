"""The things outside kaspe that a result depends on, as they were when a run began."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from kaspe.errors import KaspeError
from kaspe.store.digests import digest, file_digest, stamp
from kaspe.store.user.syntax import code_digest, imported_files, module_digest

ABSENT = "absent"
# These describe where a job runs, and differ from one job to the next.
JOB_VARIABLES = re.compile(
    r"(SLURM|PBS|LSB|SGE|NUMBA|PYTEST)_.*|.*_(NUM|MAXIMUM)_THREADS|TMPDIR|TE?MP|JOB_ID|NSLOTS"
    r"|HOSTNAME|CUDA_VISIBLE_DEVICES|(LD_LIBRARY_)?PATH|(OLD)?PWD|SHLVL|_"
)


class ChangedError(KaspeError):
    """A source is no longer what the run's keys say."""


@dataclass(frozen=True)
class Source:
    """A file. Of Python's, only the syntax counts; and if it has `roots`, only what they reach."""

    name: str
    digest: str
    roots: Sequence[str] | None = None
    stamps: dict[str, str] = field(default_factory=dict)  # while these hold, so does the digest

    @classmethod
    def of(cls, path: str | Path, roots: Sequence[str] | None = None) -> "Source":
        if not (path := Path(path)).is_file():
            return cls(str(path), ABSENT, roots)
        stamps = {str(file): stamp(file) for file in (imported_files(path) if roots else [path])}
        return cls(str(path), code_digest(path, roots) if roots else _digest(path), roots, stamps)

    def now(self) -> "Source":
        if self.stamps and all(stamp(path) == then for path, then in self.stamps.items()):
            return self
        return Source.of(self.name, self.roots)

    @property
    def has_changed(self) -> bool:
        return self.now().digest != self.digest


def _digest(path: Path) -> str:
    return module_digest(path) if path.suffix == ".py" else file_digest(path)


def variables(words: Iterable[str], environment: Mapping[str, str] = os.environ) -> dict[str, str]:
    """Digests of the environment variables with these names: a value may be a secret."""
    names = (word for word in sorted(words) if not JOB_VARIABLES.fullmatch(word))
    return {name: digest(environment[name]) for name in names if name in environment}


def require_unchanged(sources: Iterable[Source]) -> None:
    """Otherwise the new code's results would be cached under the old code's key."""
    for source in sources:
        if source.has_changed:
            raise ChangedError(
                f"{source.name} changed while the workflow was running. Run the command again."
            )
