"""One small model, fitted from a notebook or by the workflow, with a record of its calls."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time
import warnings
from contextlib import chdir
from pathlib import Path

import counted_model
import numpy as np
import yaml
from toys import REPLAYED, brief

import kaspe
from studies import Study

BUDGET = 600
OBSERVED = [0.5, 0.6, 0.4, 0.55]
CORRECTED = [0.5, 0.6, 0.4, 0.53]
MOVED = [-1.6, -1.5, -1.7, -1.55]
QUICK = {
    "simulations": BUDGET,
    "kernel": {"acceptance": 1},
    **brief(500, effort=0.15, components=2),  # with fewer steps, two rounds do not narrow
}
DIAGNOSTICS = "results/toy/diagnostics.json"  # all that simulates, and no figures
DURATION = r"(?:under a second|about [\d.,]+ (?:second|minute|hour|day)s?)"


def cost_line(total, cores, cached):
    return (
        rf"{total:,} simulations at [^:]+ each: ({DURATION}) on {cores}, and [\d.,]+ \w+\. "
        rf"{cached} are cached\."
    )


def kept(said):
    """The number in the calm line."""
    line = rf"(?m)^kaspe: interrupted\. ([\d,]+) of {BUDGET} simulations are kept, and the same "
    [number] = re.findall(line, said)
    return int(number)


def assert_same_numbers(first, second):
    x = np.linspace(0.3, 0.7, 11)
    np.testing.assert_array_equal(first.log_prob(x), second.log_prob(x))


class Counted:
    def __init__(self, folder):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)

    def copy(self, folder):
        return type(self)(shutil.copytree(self.folder, folder, symlinks=True))

    def calls(self):
        """The θ of each call that was begun, without the replays of the first ones."""
        record = self.folder / "calls.txt"
        calls = (
            [line.split() for line in record.read_text().splitlines()] if record.exists() else []
        )
        first = [theta for call in calls[:REPLAYED] for theta in call][:REPLAYED]
        return [call for i, call in enumerate(calls) if i < REPLAYED or not set(call) <= set(first)]

    def rows(self):
        return [theta for call in self.calls() for theta in call]

    def repeated(self, count):
        """How many of the first `count` simulations were made again."""
        rows = self.rows()
        return len(set(rows[:count]) & set(rows[count:]))

    def slow(self, on=True):
        (self.folder / "slow").touch()
        if not on:
            (self.folder / "slow").unlink()

    def history(self):
        return [check for check in self.posterior.checks if check["name"] == "reuse"]

    def stop(self, command, how, after):
        """Signal a slow run and its jobs, `after` so many more simulations. Returns its text."""
        self.slow()
        goal, log = len(self.rows()) + after, self.folder / "said.log"
        with log.open("w") as file:
            process = subprocess.Popen(
                command,
                cwd=self.folder,
                stdout=file,
                stderr=file,
                start_new_session=True,
                # A shell's background job ignores Ctrl-C, and so would the run that it starts.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )
        try:
            while len(self.rows()) < goal:
                assert process.poll() is None, log.read_text()
                time.sleep(0.02)
        finally:
            if process.poll() is None:
                os.killpg(process.pid, how)
            process.wait()
        assert process.returncode != 0, f"{how.name} did not stop the run"
        self.slow(False)
        return log.read_text()


class Notebook(Counted):
    def fit(self, observed=OBSERVED, simulator="vectorised", **settings):
        """Returns the number of new simulations."""
        before, simulate = len(self.rows()), getattr(counted_model, simulator)
        with chdir(self.folder), warnings.catch_warnings(action="ignore"):
            self.posterior = kaspe.infer(
                counted_model.prior, simulate, observed, cache="cache", **QUICK | settings
            )
        return len(self.rows()) - before

    def command(self, **settings):
        """`fit`, in a process of its own."""
        here = Path(__file__).parent
        paths = f"import sys; sys.path[:0] = {[str(here), str(here.parent)]}"
        return [
            sys.executable,
            "-c",
            f"{paths}; import counted as c; c.Notebook('.').fit(**{settings})",
        ]


class Workflow(Counted):
    def __init__(self, folder, simulator="vectorised", **settings):
        super().__init__(folder)
        if not (self.folder / "config.yaml").exists():
            source = Path(counted_model.__file__).read_text()
            (self.folder / "model.py").write_text(f"{source}\n\nsimulate = {simulator}\n")
            toy = {"model": "model.py", "observed": "observed.csv", **QUICK, **settings}
            (self.folder / "config.yaml").write_text(yaml.safe_dump({"experiments": {"toy": toy}}))
            self.observe(OBSERVED)
        self.study = Study(self.folder)

    def observe(self, values):
        (self.folder / "observed.csv").write_text("\n".join(map(str, ["y", *values, ""])))

    def command(self, *arguments, cores=2):
        return [Path(sys.executable).with_name("kaspe"), "run", *arguments, "--cores", str(cores)]

    def run(self, *arguments, cores=2, fails=False):
        """Returns the number of new simulations, and leaves the terminal's text in `said`."""
        before = len(self.rows())
        done = subprocess.run(
            self.command(*arguments, cores=cores), cwd=self.folder, capture_output=True, text=True
        )
        self.said = done.stdout + done.stderr
        assert bool(done.returncode) == fails, self.said[-3000:]
        return len(self.rows()) - before

    def fit(self, **settings):
        self.study.configure(**settings)
        return self.run("results/toy/kaspe.h5", DIAGNOSTICS)

    @property
    def posterior(self):
        return kaspe.load(self.study.results / "kaspe.h5")
