"""The command of every job: have the run's server do the job, or else start an interpreter for it.

It lives as long as the job, and ends with the job's status. To start in milliseconds, it is run by
its path without site-packages, and uses the C modules behind `signal` and `socket` directly.
"""

import _signal
import _socket
import marshal
import os
import sys

ADDRESS = "KASPE_SERVER"  # the variable that holds the path of the server's socket
STARTED = b"+"
COMMAND = [sys.executable, "-I", "-S", __file__]


def delegate(address: str, arguments: list[str], ignores_ctrl_c: bool) -> int | None:
    """Returns the job's exit status, or None if no server has taken the job."""
    connection = _socket.socket(_socket.AF_UNIX)
    streams = b"".join(number.to_bytes(4, sys.byteorder) for number in (0, 1, 2))
    request = arguments, os.getcwd(), dict(os.environ), ignores_ctrl_c  # noqa: PTH109
    try:
        connection.connect(address)
        connection.sendmsg([b"\0"], [(_socket.SOL_SOCKET, _socket.SCM_RIGHTS, streams)])
        connection.sendall(marshal.dumps(request))
        if connection.recv(1) != STARTED:
            return None
    except OSError:
        return None
    # Ctrl-C reaches the job by itself. Snakemake must wait while the job saves its work.
    _signal.signal(_signal.SIGINT, _signal.SIG_IGN)
    if not (status := connection.recv(16)):
        sys.exit("kaspe: the process that starts this run's jobs has been killed.")
    return int(status)


def main(arguments: list[str]) -> None:
    ignores_ctrl_c = _signal.getsignal(_signal.SIGINT) == _signal.SIG_IGN
    if not ignores_ctrl_c:
        _signal.signal(_signal.SIGINT, _signal.SIG_DFL)  # no traceback
    address = os.environ.pop(ADDRESS, "")
    status = delegate(address, arguments, ignores_ctrl_c) if os.sep in address else None
    if status is None:
        job = [sys.executable, "-P", "-m", "kaspe.workflow.job", *arguments]
        os.execv(sys.executable, job)
    os._exit(status if status >= 0 else 128 - status)  # a signal's number, as a shell gives it


if __name__ == "__main__":
    main(sys.argv[1:])
