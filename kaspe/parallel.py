"""Work side by side on the cores that a job was given.

The caller divides the work, in a way that does not depend on the number of cores. So that number
never changes a result. Threads suit short pieces of numpy's work. Longer pieces, and those made of
many small steps, go to forked processes: threads would queue for Python's lock.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from itertools import islice
from multiprocessing.connection import wait
from typing import Any, Self, TypeVar, cast

from kaspe.errors import WorkerError
from kaspe.workers import Worker

Item = TypeVar("Item")
Result = TypeVar("Result")
_cores = ContextVar("cores", default=1)


@contextmanager
def using_cores(count: int) -> Iterator[None]:
    token = _cores.set(count)
    try:
        yield
    finally:
        _cores.reset(token)


def in_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    if (count := min(_cores.get(), len(items))) <= 1:
        return list(map(function, items))
    threads = ThreadPoolExecutor(count)
    try:
        with using_cores(1):  # the context also holds numpy's settings
            futures = [threads.submit(copy_context().run, function, item) for item in items]
        return [future.result() for future in futures]
    finally:
        threads.shutdown(cancel_futures=True)


def in_processes(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    with Processes(lambda i: function(items[i]), len(items)) as processes:
        return list(processes.map(range(len(items)), len(items)))


@contextmanager
def in_background(function: Callable[[], Result]) -> Iterator[Callable[[], Result]]:
    """Gives a function that waits for the result. On one core, the work only starts then."""
    if _cores.get() == 1:
        yield function
        return

    def result() -> Result:
        try:
            return cast(Result, worker.receive())
        except WorkerError:
            return function()

    with closing(Worker(using_cores(1)(function))) as worker:
        worker.send()
        yield result


@dataclass
class _Call:
    item: Any
    worker: Worker | None = None
    is_done: bool = False
    result: Any = None


class Processes:
    """At `most` so many forks, which share the cores. They see the memory as at their first call.

    Some libraries refuse to work in a fork. So if one fails, this process does the rest itself.
    """

    def __init__(self, function: Callable[[Any], Any], most: int) -> None:
        self.function, count = function, min(_cores.get(), most)
        share = using_cores(_cores.get() // max(count, 1))
        self.workers = [Worker(share(function)) for _ in range(count if count > 1 else 0)]

    def map(self, items: Iterable[Any], ahead: int) -> Iterator[Any]:
        """The results in order. An item is drawn once the result `ahead` places back is used."""
        items, calls = iter(items), deque[_Call]()
        while True:
            calls.extend(map(_Call, islice(items, ahead - len(calls))))
            if not calls:
                return
            try:
                self._await_first(calls)
            except WorkerError:
                self.close()
            first = calls.popleft()
            yield first.result if first.is_done else self.function(first.item)

    def _await_first(self, calls: deque[_Call]) -> None:
        while self.workers:
            busy = {call.worker: call for call in calls if call.worker and not call.is_done}
            idle = (worker for worker in self.workers if worker not in busy)
            for worker, call in zip(idle, (x for x in calls if not x.worker), strict=False):
                worker.send(call.item)
                call.worker, busy[worker] = worker, call
            if calls[0].is_done:
                return
            ready = wait([worker.pipe for worker in busy])
            for worker, call in busy.items():
                if worker.pipe in ready:
                    call.result, call.is_done = worker.receive(), True

    def close(self) -> None:
        for worker in self.workers:
            worker.close()
        self.workers = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            for worker in self.workers if kind else ():
                worker.interrupt()
        finally:
            self.close()
