"""A small study in a folder, run by the real Snakemake."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from contextlib import chdir
from pathlib import Path

import h5py
import numpy as np
import yaml
from toys import brief

import kaspe
from kaspe.readers.config.study import merge, read_study
from kaspe.workflow.experiments import Experiments, open_cache
from kaspe.workflow.serving import on_demand

ROOT = Path(__file__).parents[1]

# Without scipy.stats, which every job would take a second to import.
MODEL = """
import numpy as np
import kaspe
from noise import SD

prior = kaspe.Prior(["theta"], lambda n, rng: rng.normal(0, 1, n), lambda x: -x[:, 0] ** 2 / 2)

def simulate(theta, rng):
    with open("calls.txt", "a") as file:
        print(len(theta), file=file)
    return theta + SD * np.random.normal(size=(len(theta), 4))

def summarize(y):
    return 1000 + y.mean(1)
"""
EXPERIMENT = {
    "model": "model.py",
    "observed": "observed.csv",
    "files": ["extra.txt"],
    "simulations": 3000,
    "shard_size": 2000,
    "kernel": {"acceptance": 0.5},
    **brief(150, components=2),
}


class Study:
    def __init__(self, folder, **settings):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.results = self.folder / "results" / "toy"
        if not (self.folder / "config.yaml").exists():
            self.write("model.py", MODEL)
            self.write("noise.py", "SD = 2")
            self.write("extra.txt", "1")
            self.write("observed.csv", "y\n0.5\n1.5\n0\n2\n")
            self.write("config.yaml", yaml.safe_dump({"experiments": {"toy": EXPERIMENT}}))
        if settings:
            self.configure(**settings)

    def write(self, name, text):
        (self.folder / name).write_text(text)

    def edit(self, name, old, new):
        text = (self.folder / name).read_text()
        assert old in text
        self.write(name, text.replace(old, new))

    def configure(self, name="toy", **settings):
        config = yaml.safe_load((self.folder / "config.yaml").read_text())
        self.write("config.yaml", yaml.safe_dump(merge(config, {"experiments": {name: settings}})))

    def copy(self, folder):
        return Study(shutil.copytree(self.folder, folder, symlinks=True))

    def command(self, *arguments, cores=2):
        places = [
            "--snakefile",
            ROOT / "Snakefile",
            "--directory",
            self.folder,
            "--configfile",
            self.folder / "config.yaml",
        ]
        return [
            sys.executable,
            "-m",
            "snakemake",
            *map(str, places),
            "--cores",
            str(cores),
            *arguments,
        ]

    def run(self, *arguments, cores=2, fails=False, **options):
        """Returns how many jobs of each rule ran, and leaves the terminal's text in `output`."""
        done = subprocess.run(
            self.command(*arguments, cores=cores), capture_output=True, text=True, **options
        )
        self.output = done.stdout + done.stderr
        assert bool(done.returncode) == fails, self.output[-3000:]
        return Counter(re.findall(r"Finished jobid: \d+ \(Rule: (\w+)\)", self.output))

    def fit(self, *methods, **options):
        """Run as far as these methods' posteriors, without the figures."""
        return self.run(*(f"results/toy/{method}.h5" for method in methods or ["kaspe"]), **options)

    def prepared(self):
        """Its experiments, as a run finds them before its first job."""
        with chdir(self.folder), on_demand():
            study = read_study([self.folder / "config.yaml"])
            experiments = Experiments(study, open_cache())
            for name in (*study.experiments, *study.comparisons):
                experiments.prepare(name)
        return experiments

    def attempt(self, name="toy"):
        return self.prepared().courses[name].attempt

    def simulator(self):
        """The key under which a run would look for its simulations."""
        return self.attempt().store.simulator

    def pending(self, *methods, name="toy"):
        """How many jobs of each rule `fit` would run."""
        self.run(*(f"results/{name}/{method}.h5" for method in methods or ["kaspe"]), "--dry-run")
        return Counter(re.findall(r"(?m)^(?:local)?rule (\w+):", self.output))

    def cached(self, stage):
        return set(self.folder.glob(f"results/cache/{stage}/*.h5"))

    def samples(self, method="kaspe"):
        with h5py.File(self.results / f"{method}.h5") as file:
            return file["samples"][()]

    def checks(self):
        diagnostics = json.loads((self.results / "diagnostics.json").read_text())
        return {check["name"]: check for check in diagnostics["checks"]}

    def simulator_calls(self):
        return sum(map(int, (self.folder / "calls.txt").read_text().split()))


def assert_same_as_in_a_notebook(study, source=MODEL, observed=(0.5, 1.5, 0, 2), **changes):
    model = {}
    exec(source.replace("from noise import SD", "SD = 2"), model)
    settings = {key: EXPERIMENT[key] for key in ("simulations", "effort", "kernel", "network")}
    settings |= {"summary": model.get("summarize"), **changes}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):  # the simulator counts its calls
        live = kaspe.infer(model["prior"], model["simulate"], list(observed), **settings)
    stored, x = kaspe.load(study.results / "kaspe.h5"), np.linspace(-2, 3, 11)
    np.testing.assert_array_equal(stored.log_prob(x), live.log_prob(x))
    apart = ("mdn_", "abc_", "observed_data")
    if any(check["name"] == "reuse" for check in stored.checks):  # its replicas are cached ones
        apart += ("reuse", "posterior_predictive", "draws")
    own, others = ([c for c in x.checks if not c["name"].startswith(apart)] for x in (stored, live))
    assert others == own


def undescribed(file):
    """The arrays in an open file that do not say what they are."""
    items = []
    file.visititems(lambda _, item: items.append(item))
    return [i.name for i in items if isinstance(i, h5py.Dataset) and "description" not in i.attrs]


def kaspe_command(*arguments, cwd, program=None, **variables):
    program = program or Path(sys.executable).with_name("kaspe")
    done = subprocess.run(
        [program, *arguments], cwd=cwd, env=os.environ | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout + done.stderr
