"""Locks between processes. Unlike Snakemake's own, they do not outlive a `kill -9`."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from kaspe.store.folders import LOCKS


@contextmanager
def locked(root: Path, name: str, on_waiting: Callable[[], None]) -> Iterator[bool]:
    """Yields whether it is held: some shared file systems have no locks."""
    lock = FileLock(root / LOCKS / name, thread_local=False, fallback_to_soft=False)
    with ExitStack() as stack:
        try:
            stack.enter_context(lock.acquire(blocking=False))
        except Timeout:
            on_waiting()
            stack.enter_context(lock.acquire())
        except (OSError, NotImplementedError):
            pass
        yield lock.is_locked
