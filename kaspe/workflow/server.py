"""A process that imports the libraries once, and forks a fresh process for each local job.

Importing takes seconds, which is longer than most jobs. The server never runs a stage or the user's
code, so each fork is as clean as a new interpreter. It stays in Snakemake's process group, so
Ctrl-C and a kill of the group reach every job. `client.py` is the other end of its socket.
"""

import gc
import marshal
import os
import pkgutil
import signal
import socket
import sys
import tempfile
import traceback
from contextlib import suppress
from functools import cache
from importlib import import_module
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np
from threadpoolctl import threadpool_limits

from kaspe import method, workers
from kaspe.store.user.files import FileCode
from kaspe.workflow import job
from kaspe.workflow.client import STARTED
from kaspe.workflow.results import all_stages

# A job that differs from the server in these needs another interpreter, or runs in a container.
READ_AT_START = ("PYTHON", "LD_", "APPTAINER_", "SINGULARITY_")
# The server imports the method, and so torch, before the first of these stages. A stage that is
# missing here still works, and imports what it needs by itself.
NEED_TORCH = {
    "choose_summary", "compare_models", "infer_unobserved", "judge_reach", "judge_region",
    "learn_likelihood", "learn_summary", "place_round", "refine_posterior", "train_network",
    "weigh_model",
}  # fmt: skip


class Request(NamedTuple):
    """What a client sends, after its three standard streams."""

    arguments: list[str]  # those of job.py
    cwd: str
    environment: dict[str, str]
    ignores_ctrl_c: bool


class Server:
    def __init__(self, listener: socket.socket, run: socket.socket) -> None:
        self.listener, self.run = listener, run
        self.clients: dict[int, socket.socket] = {}  # by the process id of their job
        self.signals, self.signal_writer = socket.socketpair()
        self.signal_writer.setblocking(False)
        signal.set_wakeup_fd(self.signal_writer.fileno())
        signal.signal(signal.SIGCHLD, lambda *_: None)

    def serve(self) -> None:
        """Until the run has ended, and so have the jobs that were under way."""
        while self.run not in (ready := self._wait(self.listener, self.run)):
            if self.listener in ready:
                self._accept()
        address = Path(self.listener.getsockname())
        self.listener.close()
        with suppress(OSError):  # a killed Snakemake cannot tidy up
            address.unlink()
            address.parent.rmdir()
        while self.clients:
            self._wait()

    def _wait(self, *others: socket.socket) -> list[Any]:
        """Meanwhile, tell a client that its job has ended, and end a job whose client has."""
        ready = wait([self.signals, *self.clients.values(), *others])
        if self.signals in ready:
            self.signals.recv(4096)
        for pid, client in list(self.clients.items()):
            if client in ready:
                os.kill(pid, signal.SIGKILL)
            ended, status = os.waitpid(pid, 0 if client in ready else os.WNOHANG)
            if ended:
                with self.clients.pop(pid), suppress(OSError):
                    client.sendall(b"%d\n" % os.waitstatus_to_exitcode(status))
        return ready

    def _accept(self) -> None:
        client, _ = self.listener.accept()
        streams: list[int] = []
        try:
            streams = socket.recv_fds(client, 1, 3)[1]
            with client.makefile("rb") as file:
                request = Request(*marshal.load(file))
            _import_for(request.arguments[0].rpartition(":")[2])
            if len(list(Path("/proc/self/task").iterdir())) > 1:
                raise OSError("A library has started a thread, so a fork is not safe.")
            gc.freeze()  # or each job's garbage collector would copy all of the server's memory
            if not (pid := os.fork()):
                self._run_in_fork(request, client, streams)
            self.clients[pid] = client
        except (OSError, EOFError):  # the client has gone, or will start an interpreter
            client.close()
        finally:
            for stream in streams:
                os.close(stream)

    def _run_in_fork(self, request: Request, client: socket.socket, streams: list[int]) -> NoReturn:
        """If it ends before it says STARTED, the client starts an interpreter instead."""
        try:
            signal.set_wakeup_fd(-1)
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            for other in (self.listener, self.run, self.signals, self.signal_writer):
                other.close()
            for other in self.clients.values():
                other.close()
            os.chdir(request.cwd)
            code, _ = job.read_code(Path(request.arguments[1]))
            if _is_like_a_new_interpreter(request, code):
                _adopt(request, streams)
                with client:
                    client.sendall(STARTED)
                job.main(*request.arguments)
        except Exception:
            traceback.print_exc()
        finally:
            os._exit(1)


@cache
def _import_for(stage: str) -> None:
    import_module("scipy.stats")  # nearly every model's prior comes from it
    if stage in NEED_TORCH:
        for module in pkgutil.walk_packages(method.__path__, "kaspe.method."):
            import_module(module.name)
    if stage in ("plot", "tabulate_recovery"):
        import_module("kaspe.report.plot.canvas")
    workers.trust_loaded_libraries()


def _is_like_a_new_interpreter(request: Request, code: FileCode) -> bool:
    """Not if it would start otherwise, or if a loaded module would hide one of the user's."""
    names = {name for name in (*os.environ, *request.environment) if name.startswith(READ_AT_START)}
    if any(os.environ.get(name) != request.environment.get(name) for name in names):
        return False
    files = [Path(code.model), *([Path(code.summary["file"])] if code.summary else [])]
    patterns = "*.py", "*/__init__.py"
    beside = {path for file in files for pattern in patterns for path in file.parent.glob(pattern)}
    return not any(
        (path.parent.name if path.stem == "__init__" else path.stem) in sys.modules
        for path in beside - set(files)
        if path.parent.name != "kaspe"
    )


def _adopt(request: Request, streams: list[int]) -> None:
    """Take on all that a new interpreter would have had from the client."""
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    os.environ.clear()
    os.environ.update(request.environment)
    tempfile.tempdir = None
    np.random.seed()
    if torch := sys.modules.get("torch"):
        torch.default_generator.seed()
    # The libraries read their limits when they were imported, and the server's limit is one.
    if (threads := int(os.environ.get("OMP_NUM_THREADS", 1))) > 1:
        threadpool_limits(threads)
        if torch:
            torch.set_num_threads(threads)
    if not request.ignores_ctrl_c:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    gc.enable()


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # it has to report how the jobs ended
    gc.disable()  # imports leave little garbage, and looking for it would slow them
    all_stages()
    Server(*(socket.socket(fileno=int(word)) for word in sys.argv[1:])).serve()
    os._exit(0)  # tearing down torch would take another half second
