"""How often the verdict is not "ok" on a sound run: the data come from the model's own prior."""

import json
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import harness
from benchmarks.workflow import run_study
from kaspe.config.model_file import find_model, import_file
from kaspe.simulate.priors import as_prior
from kaspe.simulate.simulator import Simulator

SIMULATIONS, RUNS_EACH = 20_000, 5
MODELS = {  # with the number of observed values
    "normal_gamma": 30,
    "gaussian_mixture": 4,
    str(harness.ROOT / "kaspe" / "template" / "model.py"): 50,
    str(harness.ROOT / "benchmarks" / "tasks" / "two_moons.py"): 2,
}


def verdict(name: str, seed: int) -> harness.Result:
    model, rng = import_file(find_model(name, Path())), np.random.default_rng(seed)
    observed = Simulator(model.simulate, MODELS[name])(as_prior(model.prior).sample(1, rng), rng)[0]
    experiment = {"model": name, "observed": observed.tolist(), "simulations": SIMULATIONS}
    with tempfile.TemporaryDirectory() as folder:
        output = "results/run/diagnostics.json"
        run_study(Path(folder), {"run": experiment}, output, "--config", f"seed={seed}", cores=1)
        diagnostics = json.loads(Path(folder, output).read_text())
    alarms = [
        check["message"]
        for check in diagnostics["checks"]
        if check["status"] in ("warning", "failed")
    ]
    return {"status": diagnostics["status"], "alarms": alarms}


def main() -> None:
    cases = {
        f"run-{seed}": partial(verdict, name, seed)
        for seed, name in enumerate(RUNS_EACH * list(MODELS))
    }
    statuses = harness.column(
        harness.run("false_alarms", cases, harness.parser(__doc__).parse_args()), "run", "status"
    )
    print(
        f"{sum(status != 'ok' for status in statuses)} false alarms in {len(statuses)} sound runs."
    )


if __name__ == "__main__":
    main()
