"""A simulator that is an external program: `COMMAND... parameters.csv output.csv SEED`."""

import csv
import os
import signal
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from kaspe.arrays import Array
from kaspe.errors import KaspeError
from kaspe.seeds import draw_seed
from kaspe.workers import WorkerError


@dataclass(frozen=True)
class Program:
    command: list[str]
    names: list[str]
    shape: tuple[int, ...]  # of the observed data, which a line of output takes if it can
    timeout: float

    def __call__(self, theta: Array, rng: np.random.Generator) -> Array:
        with tempfile.TemporaryDirectory() as folder:
            parameters, output = Path(folder, "parameters.csv"), Path(folder, "output.csv")
            with parameters.open("w", newline="", encoding="utf-8") as file:
                csv.writer(file, lineterminator="\n").writerows([self.names, *theta.tolist()])
            self._run([str(parameters), str(output), str(draw_seed(rng))], Path(folder, "messages"))
            y = self._read(output, len(theta))
        return y.reshape(len(y), *self.shape) if y[0].size == np.prod(self.shape) else y

    def _run(self, arguments: list[str], messages: Path) -> None:
        with messages.open("wb") as log:
            try:
                process = subprocess.Popen(
                    [*self.command, *arguments],
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    process_group=0,
                )
            except OSError as error:
                raise KaspeError(
                    f"{self.command[0]} cannot be run: {error.strerror}. Check simulator.command, "
                    "and that the file is executable."
                ) from None
            try:
                status = process.wait(self.timeout)
                problem = f"ended with status {status}" if status else None
            except subprocess.TimeoutExpired:
                problem = f"gave no result within the time limit of {self.timeout:g} s"
            finally:
                if process.poll() is None:
                    os.killpg(process.pid, signal.SIGKILL)  # with whatever it started
                    process.wait()
        text = messages.read_text(errors="replace")
        sys.stderr.write(text)
        if problem:
            raise WorkerError(f"{text[-2000:]}{self.command[0]} {problem}.")

    def _read(self, output: Path, n: int) -> Array:
        try:
            lines = output.read_text("utf-8-sig").replace(",", " ").splitlines()
            y = np.array(
                [
                    [np.nan if v == "NA" else float(v) for v in line.split()]
                    for line in lines
                    if line.strip()
                ]
            )
            if len(y) != n:
                raise ValueError(f"it has {len(y)} lines for {n} draws")
        except (OSError, ValueError) as error:
            raise KaspeError(
                f"The output of {self.command[0]} cannot be read: {error}. It must write, to the "
                "file named by its second argument, one line of numbers for each draw, all of "
                "one length, with no header."
            ) from None
        return y
