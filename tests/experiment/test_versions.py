"""A stage whose numbers change must raise its version, or old cache files would pass for new.

After raising it, record the new numbers with `python tests/experiment/test_versions.py`.
"""

import json
import re
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import h5py
import numpy as np
import pytest
import torch
from plans import ByHand, attempt
from scipy import stats

import kaspe
from kaspe.experiment import upstream
from kaspe.networks.training import reproducible
from kaspe.notebook import chain
from kaspe.stages.baseline import abc_baseline

RECORD = Path(__file__).parents[1] / "fixtures" / "stage_sizes.json"
pytestmark = pytest.mark.filterwarnings("ignore:kaspe")
CPU = Path("/proc/cpuinfo")
PRIOR = kaspe.Prior(["a"], lambda n, rng: rng.normal(0, 1, n), lambda x: -(x[:, 0] ** 2) / 2)
COMMON = {"simulations": 1000, "effort": 0.03}
Y = [0.5, 1.5, 0, 2]


def values(count, sd=1):
    return lambda theta, rng: rng.normal(theta, sd, (len(theta), count))


# Each road: its simulator, its data and its settings.
ROADS = {
    "baselines": (values(4), Y, {"rounds": 1}),
    "learned summary": (values(4), Y, {"summary": {"learned": "set"}, "rounds": 2}),
    "automatic rounds and summary": (values(40), Y * 10, {}),
    "many data sets": (values(4), {"a": Y, "b": [0, 1, 0, 1]}, {"rounds": 2}),
    "trials": (kaspe.per_trial(values(1)), Y, {"rounds": 2}),
    "population": (values(4), {"a": Y, "b": [0, 1, 0, 1]}, {"rounds": 2}),
    "comparison": (values(4, sd=2), Y, {"rounds": 1}),
}


def sizes(root, road):
    """For each cached job, the typical size of the numbers in each of its arrays."""
    simulate, data, settings = ROADS[road]
    settings = COMMON | settings | {"cache": root, "progress": False}
    if road == "baselines":
        hand = ByHand(attempt(root, methods=["abc"], rounds=1, **COMMON))
        hand.follow([*chain.simulate(last := hand.place.last()), *chain.pilot(last)])
        inputs = {"model": upstream.model(last), "pilot": [hand.last("pilot_acceptance_curve")]}
        hand.follow([chain.Step(abc_baseline, last, inputs)])
    if road == "comparison":
        kaspe.compare({"own": (PRIOR, simulate), "rival": (PRIOR, values(4))}, data, **settings)
    elif road == "population":
        prior = {"a": kaspe.varying(stats.norm, loc=PRIOR)}
        kaspe.infer_population(prior, simulate, data, **settings)
    else:
        (kaspe.infer_each if isinstance(data, dict) else kaspe.infer)(
            PRIOR, simulate, data, **settings
        )
    files = sorted(root.glob("results/cache/*/*.h5"), key=lambda path: path.stat().st_mtime_ns)
    counts = Counter()
    return {name(path, counts): size(path) for path in files}


def name(path, counts):
    """The stage, its version, and how many files it had made by then."""
    counts[stage := path.parent.name] += 1
    with h5py.File(path) as file:
        return f"{stage} version {file.attrs['version']} file {counts[stage]}"


def size(path):
    """Arrays of one name count together, wherever they lie in the file."""
    found = {}

    def note(name, item):
        if isinstance(item, h5py.Dataset) and item.dtype.kind == "f" and item.size:
            numbers = np.nan_to_num(item[()], posinf=0, neginf=0).ravel()
            found.setdefault(name.rpartition("/")[2], []).extend(np.abs(numbers))

    with h5py.File(path) as file:
        file.visititems(note)
    return {name: float(f"{np.mean(numbers):.5g}") for name, numbers in found.items()}


def rounding():
    """It differs between processors, and training makes such a difference grow."""
    x = np.random.default_rng(0).normal(size=(300, 70)).astype(np.float32)
    with reproducible(0):
        lstm = torch.nn.LSTM(70, 16)(torch.from_numpy(x))[0].exp().sum()
        sums = [float(np.linalg.eigvalsh(x.T @ np.tanh(x)).sum()), lstm.item()]
    # Those sums can agree by chance. The libraries choose their routines by the processor's kind.
    kind = re.findall(r"^(?:vendor_id|cpu family|model)\s*: (.*)", CPU.read_text(), re.MULTILINE)
    return [*sums, *kind[:3], torch.backends.cpu.get_cpu_capability()]


def changed(now, recorded, road):
    """On another processor than the record's, only the stages before any training are compared."""
    untrained = ("probe_model", "read_observation", "keep_")
    alike = rounding() == recorded["rounding"]
    return [
        f"{job}: {name} was {then}, and is {now[job].get(name)}"
        for job in now.keys() & recorded.get(road, {}).keys()
        if alike or job.startswith(untrained) or (road == "baselines" and _is_brief(job))
        for name, then in recorded[road][job].items()
        if not np.isclose(now[job].get(name, np.nan), then, rtol=0.01, atol=1e-4)
    ]


def _is_brief(job):
    return job.startswith(("simulate", "summarize", "pilot", "kernel"))


@pytest.mark.parametrize("road", ROADS)
def test_the_same_version_means_the_same_numbers(tmp_path, road):
    now, recorded = sizes(tmp_path, road), json.loads(RECORD.read_text())
    assert not changed(now, recorded, road), "raise the version of the first stage that changed"
    assert now.keys() == recorded[road].keys(), f"the stages have changed: run python {__file__}"


def test_a_change_to_a_stage_would_be_noticed(tmp_path, monkeypatch):
    monkeypatch.setattr("kaspe.scaling.MAD_TO_SD", 1.0)
    faults = changed(sizes(tmp_path, "baselines"), json.loads(RECORD.read_text()), "baselines")
    assert any(fault.startswith("pilot_acceptance_curve") for fault in faults)


if __name__ == "__main__":
    before, lines = json.loads(RECORD.read_text()), [f'"rounding": {json.dumps(rounding())}']
    for road in ROADS:
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
            measured = sizes(Path(folder), road)
        if faults := changed(measured, before, road):
            raise SystemExit("\n".join(["Raise the stage's version first.", *sorted(faults)]))
        jobs = (f"{json.dumps(job)}: {json.dumps(found)}" for job, found in measured.items())
        lines.append(f'"{road}": {{\n' + ",\n".join(jobs) + "\n}")
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
