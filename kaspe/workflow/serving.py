"""Snakemake's side of the job server: listen for jobs, and start `server.py` on first need."""

import os
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import wait
from pathlib import Path

from kaspe.workflow.client import ADDRESS

ONE_THREAD = {
    f"{library}_THREADS": "1"
    for library in ("OMP_NUM", "GOTO_NUM", "OPENBLAS_NUM", "MKL_NUM", "NUMEXPR_NUM")
}


@contextmanager
def on_demand() -> Iterator[None]:
    """Listen for jobs, and start the server when the first one calls."""
    with ExitStack() as stack:
        # Elsewhere, the system's own libraries do not survive a fork.
        if sys.platform == "linux" and os.environ.get(ADDRESS) != "off":
            with suppress(OSError):  # TMPDIR may be too long for a socket's path
                stack.enter_context(_listening())
        yield


@contextmanager
def _listening() -> Iterator[None]:
    with (
        tempfile.TemporaryDirectory(prefix="kaspe-") as private,  # only this user may enter it
        socket.socket(socket.AF_UNIX) as listener,
    ):
        listener.bind(address := str(Path(private, "jobs")))
        listener.listen(socket.SOMAXCONN)
        # However this process ends, its end of the pair closes, and the server sees that.
        ours, theirs = socket.socketpair()
        starter = threading.Thread(target=_start, args=(listener, theirs, Path.cwd()), daemon=True)
        starter.start()
        os.environ[ADDRESS] = address
        try:
            yield
        finally:
            os.environ.pop(ADDRESS, None)
            ours.close()
            starter.join()


def _start(listener: socket.socket, run: socket.socket, workdir: Path) -> None:
    """If the server fails, its socket closes, and each job starts an interpreter of its own."""
    with listener, run:
        if run in wait([listener, run]):
            return
        descriptors = listener.fileno(), run.fileno()
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", "kaspe.workflow.server", *map(str, descriptors)],
            pass_fds=descriptors,
            cwd=workdir,
            env=os.environ | ONE_THREAD,  # threads would not survive a fork
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
    server.wait()  # so that the jobs' CPU time counts as the run's
