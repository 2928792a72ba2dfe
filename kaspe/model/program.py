"""A simulator that is an external program: `COMMAND... parameters.csv output.csv SEED`."""

import csv
import math
import os
import signal
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kaspe.arrays import Array
from kaspe.data.form import Form
from kaspe.errors import KaspeError, WorkerError
from kaspe.seeds import draw_seed


@dataclass(frozen=True)
class Program:
    command: list[str]
    names: list[str]
    form: Form  # of the observed data, which a line of output takes if it can
    timeout: float

    def __call__(self, theta: Array, rng: np.random.Generator) -> Any:
        with tempfile.TemporaryDirectory() as folder:
            parameters, output = Path(folder, "parameters.csv"), Path(folder, "output.csv")
            with parameters.open("w", newline="", encoding="utf-8") as file:
                csv.writer(file, lineterminator="\n").writerows([self.names, *theta.tolist()])
            self._run([str(parameters), str(output), str(draw_seed(rng))], Path(folder, "messages"))
            lines = self._read(output, len(theta))
        if self.form.named:
            for length in set(map(len, lines)) - set(self.form.shape):
                raise KaspeError(
                    f"{self.command[0]} wrote a line of {length} numbers, but the observed parts "
                    f"have {self.form.shape[0]}. Write the parts one after another, in their order."
                )
            return self.form.unpack(np.array(lines))
        row = self.form.shapes[""][1:]
        return [y if len(y) % math.prod(row) else y.reshape(-1, *row) for y in lines]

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

    def _read(self, output: Path, n: int) -> list[Array]:
        try:
            lines = output.read_text("utf-8-sig").replace(",", " ").splitlines()
            if len(lines) != n:  # else a blank line is a list without events
                lines = list(filter(str.strip, lines))
            y = [np.array([np.nan if v == "NA" else float(v) for v in x.split()]) for x in lines]
            if len(y) != n:
                raise ValueError(f"it has {len(y)} lines for {n} draws")
        except (OSError, ValueError) as error:
            raise KaspeError(
                f"The output of {self.command[0]} cannot be read: {error}. It must write, to the "
                "file named by its second argument, one line of numbers for each draw, with no "
                "header."
            ) from None
        return y
