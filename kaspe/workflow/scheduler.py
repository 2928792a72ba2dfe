#!/usr/bin/env python3
"""The status and cancel commands of the cluster-generic executor, for the common schedulers.

Without a status command, that executor waits for a file that a job writes as it ends, and a job
that the scheduler has killed writes none. Its cancel command has to be a program without options,
so this file is one, and learns of the scheduler from the environment.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

QUEUE = "KASPE_QUEUE"  # the variable that holds a key of `QUEUES`
QUEUES = {  # the ways to ask after a job, and the words for one that has ended
    # PBS takes the number alone, and Grid Engine after -j. Each refuses the other's way.
    "qstat": (["", "-j"], r"Unknown Job|has finished|do not exist|\s[CF]\s+\S+\s*$"),
    "squeue": (["--noheader --job"], r"Invalid job id|\A\s*\Z"),
    "bjobs": ([""], r"not found|\s(EXIT|DONE)\s"),
}
SUBMITTERS = {"qsub": "qstat", "sbatch": "squeue", "bsub": "bjobs"}
CANCELLERS = {"qstat": "qdel", "squeue": "scancel", "bjobs": "bkill"}


def flags_for(submit: str, status: str, cancel: str) -> list[str]:
    """Those that are lacking, if the scheduler is known. The profile's own cancel is PBS's."""
    if not (queue := _queue_of(submit)):
        return []
    flags, os.environ[QUEUE] = [], queue
    if not status and shutil.which(queue):
        command = shlex.join([sys.executable, "-I", "-S", __file__, "--status"])
        flags += ["--cluster-generic-status-cmd", command]
    if cancel in ("", "qdel"):
        flags += ["--cluster-generic-cancel-cmd", __file__]
    return flags


def _queue_of(submit: str) -> str:
    """From the submit command, or from the text of a script that it names."""
    scripts = [Path(shutil.which(word) or word) for word in submit.split() if len(word) < 255]
    small = [path for path in scripts if path.is_file() and path.stat().st_size < 50_000]
    for text in (submit, *(path.read_text(errors="replace") for path in small)):
        if found := re.search(rf"\b({'|'.join(SUBMITTERS)})\b", text):
            return SUBMITTERS[found[1]]
    return ""


def _numbers(said: list[str]) -> list[str]:
    """From what the submit command printed, such as "Submitted batch job 17"."""
    return re.findall(r"(?<![\w.-])\d[\w.-]*", " ".join(said))


def status(queue: str, said: list[str]) -> str:
    """Of a job that has ended, Snakemake itself then looks for the output."""
    ways, gone = QUEUES[queue]
    for way in ways:
        command = [queue, *way.split(), *_numbers(said)[:1]]
        answer = subprocess.run(command, capture_output=True, text=True)
        if re.search(gone, answer.stdout + answer.stderr):
            return "success"
        if not answer.returncode:
            break
    return "running"


if __name__ == "__main__":
    if sys.argv[1] == "--status":
        print(status(os.environ[QUEUE], sys.argv[2:]))
    else:
        subprocess.run([CANCELLERS[os.environ[QUEUE]], *_numbers(sys.argv[1:])])
