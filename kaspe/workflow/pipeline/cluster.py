"""Notice a job that the scheduler has killed, and cancel the jobs of a run that is stopped.

The cluster-generic executor waits for a file that a job writes as it ends, and a killed job writes
none. So each job has a heartbeat, and when that stops, the scheduler's queue is asked.
"""

import re
import shlex
import shutil
import subprocess
import time
from dataclasses import dataclass, field
from pathlib import Path

from kaspe.cache.digests import stamp

BEAT_SECONDS = 2
QUEUES = {  # the ways to ask after a job, and the words for one that has ended
    # PBS takes the number alone, and Grid Engine after -j. Each refuses the other's way.
    "qstat": (["", "-j"], r"Unknown Job|has finished|do not exist|\s[CF]\s+\S+\s*$"),
    "squeue": (["--noheader --job"], r"Invalid job id|\A\s*\Z"),
    "bjobs": ([""], r"not found|\s(EXIT|DONE)\s"),
}
SUBMITTERS = {"qsub": "qstat", "sbatch": "squeue", "bsub": "bjobs"}
CANCELLERS = {"qstat": "qdel", "squeue": "scancel", "bjobs": "bkill"}


@dataclass
class Pulse:
    """One job's signs of life. The queue has the last word, where it can be asked."""

    beat: Path
    name: str  # the scheduler's
    queue: str | None
    last_beat: str = ""
    last_alive: float = field(default_factory=time.monotonic)

    def has_stopped(self, patience: float) -> bool:
        now, beat = time.monotonic(), stamp(self.beat)
        if beat != self.last_beat:
            self.last_beat, self.last_alive = beat, now
        if now - self.last_alive < patience:
            return False
        self.last_alive, queued = now, self._is_queued()
        return bool(beat) if queued is None else not queued

    def _is_queued(self) -> bool | None:
        if not (self.queue and self.name):
            return None
        ways, gone = QUEUES[self.queue]
        for way in ways:
            command = [self.queue, *way.split(), job_number(self.name)]
            try:
                answer = subprocess.run(command, capture_output=True, text=True, timeout=60)
            except (OSError, subprocess.TimeoutExpired):
                return None
            if re.search(gone, answer.stdout + answer.stderr):
                return False
            if not answer.returncode:
                return True
        return None


def job_number(said: str) -> str:
    """From what the submit command printed, such as "Submitted batch job 17"."""
    found = re.search(r"(?<![\w.-])\d[\w.-]*", said)
    return found[0] if found else said


def cancel_command(given: str | None, queue: str | None) -> str | None:
    """The profile's is qdel, which the scheduler behind another submit command may lack."""
    return given if given and shutil.which(given) else CANCELLERS.get(queue or "")


def queue_of(submit: str) -> str | None:
    """From the submit command, or from the text of a script that it names."""
    scripts = [Path(shutil.which(word) or word) for word in submit.split() if len(word) < 255]
    small = [path for path in scripts if path.is_file() and path.stat().st_size < 50_000]
    for text in (submit, *(path.read_text(errors="replace") for path in small)):
        if found := re.search(rf"\b({'|'.join(SUBMITTERS)})\b", text):
            return SUBMITTERS[found[1]]
    return None


def heartbeat_command(beat: Path) -> str:
    """Shell code that touches `beat` in the background for as long as the job's shell lives."""
    loop = f"while kill -0 $$ && touch {shlex.quote(str(beat))}; do sleep {BEAT_SECONDS}; done"
    return f"( ({loop}) >/dev/null 2>&1 & )"
