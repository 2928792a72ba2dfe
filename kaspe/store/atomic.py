"""Write under a temporary name and rename, so that a file is either whole or absent."""

import glob
import os
import shutil
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from kaspe.store.digests import digest


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields the name to write to: a file or a folder. It becomes `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    # A job may have a twin, here or on another node. Only here can its process be looked up.
    start = f".{path.name}.{_machine()}"
    for leftover in path.parent.glob(f"{glob.escape(start)}.*.part"):
        if not _is_running(int(leftover.suffixes[-2][1:])):
            remove(leftover)
    part = path.with_name(f"{start}.{os.getpid()}.part")
    try:
        yield part
        if part.is_dir():
            remove(path)
        part.replace(path)
    finally:
        remove(part)


def _machine() -> str:
    """A name for the place in which a process id means one process: a host, or a container."""
    namespace = Path("/proc/self/ns/pid")
    return digest([socket.gethostname(), namespace.exists() and namespace.stat().st_ino])[:8]


def _is_running(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except OSError as error:
        return isinstance(error, PermissionError)  # it is another user's
    return True


def write_text(path: Path, text: str) -> None:
    with replacing(path) as part:
        part.write_text(text, encoding="utf-8")


def hard_link(source: Path, path: Path) -> None:
    """A second name costs no disk. Some file systems can only copy."""
    with replacing(path) as part:
        try:
            os.link(source, part, follow_symlinks=False)
        except OSError:
            shutil.copyfile(source, part)


def soft_link(target: Path, path: Path) -> None:
    """Relative, so that a study can be moved."""
    relative = Path(os.path.relpath(target, path.parent))
    if not (path.is_symlink() and path.readlink() == relative):
        with replacing(path) as part:
            part.symlink_to(relative)


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)
