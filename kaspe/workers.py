"""A function served by a forked process: it can run beside others, and be stopped if it stalls.

Forking needs no pickled function, so it works for a user's closures. The standard pools cannot end
a single call, and their workers outlive a killed parent.
"""

import faulthandler
import os
import pickle
import re
import signal
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any, NoReturn

from kaspe.errors import KaspeError, WorkerError

# Runtimes with a pool of threads. numba's pool refuses a fork even if it has only one thread.
THREAD_POOLS = re.compile(r"/(?:lib[gi]?omp|libtbb|omppool|tbbpool)\S*")
SAVING_SECONDS = 1.0
_unused_pools: set[str] = set()


class Worker:
    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self.pid, self.may_fork = function, 0, True
        # Makes the function again in a fresh interpreter, where forking is unsafe. Picklable.
        self.rebuild: Callable[[], Callable[..., Any]] | None = None

    def send(self, *arguments: Any) -> None:
        if not self.pid:
            self._start()
        self.pipe.send(arguments)

    def _start(self) -> None:
        self.pipe, far_end = Pipe()
        sys.stdout.flush()
        afresh = self.rebuild and (not self.may_fork or _has_threads())
        if afresh:
            os.set_inheritable(far_end.fileno(), True)
            command = [sys.executable, "-P", "-m", __name__, str(far_end.fileno())]
            self.pid = os.posix_spawn(sys.executable, command, os.environ)
        elif not (pid := os.fork()):
            self.pipe.close()
            _serve(self.function, far_end)
        else:
            self.pid = pid
        far_end.close()
        if afresh:
            self.pipe.send(self.rebuild)
            self.receive()  # so that its imports do not count against a call's time limit

    def receive(self, timeout: float | None = None) -> Any:
        if not self.pipe.poll(timeout):
            os.kill(self.pid, signal.SIGUSR1)  # prints where it is stuck
            time.sleep(0.02)
            self.close()
            raise WorkerError(f"No result within the time limit of {timeout:g} s.")
        try:
            result = pickle.loads(self.pipe.recv_bytes())
        except (EOFError, ConnectionError):
            raise WorkerError(f"Its process ended with status {self.close()}.") from None
        if isinstance(result, Exception):
            raise result
        return result

    def interrupt(self) -> None:
        """As Ctrl-C would, with a moment to save its work."""
        if self.pid:
            os.kill(self.pid, signal.SIGUSR2)
            self.pipe.poll(SAVING_SECONDS)

    def close(self) -> int:
        if not self.pid:
            return 0
        pid, self.pid = self.pid, 0
        os.kill(pid, signal.SIGKILL)
        self.pipe.close()
        return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


def trust_loaded_libraries() -> None:
    """Declare that the libraries loaded so far have only been imported, and have started nothing.

    A job that was forked with torch loaded can then fork its simulator, until a thread appears.
    """
    _unused_pools.update(_thread_pools())


def _thread_pools() -> set[str]:
    return set(THREAD_POOLS.findall(Path("/proc/self/maps").read_text(errors="replace")))


def _has_threads() -> bool:
    """A fork inherits the locks of threads, but not the threads. OpenMP may refuse it outright."""
    try:
        several = len(list(Path("/proc/self/task").iterdir())) > 1
        return several or bool(_thread_pools() - _unused_pools)
    except OSError:
        return True


def _serve(function: Callable[..., Any], pipe: Connection) -> NoReturn:
    try:
        # On Ctrl-C the parent ends it. If it died first, that would pass for a failed call.
        signal.signal(signal.SIGINT, lambda *_: None)
        signal.signal(signal.SIGUSR2, signal.default_int_handler)
        with suppress(OSError, ValueError):
            faulthandler.register(signal.SIGUSR1, file=2)
        while True:  # until the parent's end closes
            arguments = pipe.recv()
            try:
                result = function(*arguments)
            except (KaspeError, WorkerError, OSError) as error:
                result = error
            except (Exception, SystemExit):
                result = WorkerError(traceback.format_exc())
            sys.stdout.flush()
            pipe.send_bytes(pickle.dumps(result))
    finally:
        os._exit(0)


if __name__ == "__main__":
    parent = Connection(int(sys.argv[1]))
    rebuilt = parent.recv()()
    parent.send_bytes(pickle.dumps(None))
    _serve(rebuilt, parent)
