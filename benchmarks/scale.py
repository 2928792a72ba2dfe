"""Time and memory of the workflow: the root config, the streaming stages, a learned summary."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks import harness
from benchmarks.workflow import run_study

OBSERVED = harness.ROOT / "studies" / "paper" / "observed"


def root_config() -> harness.Result:
    with tempfile.TemporaryDirectory() as folder:
        return {
            "first": run_study(Path(folder), None),
            "nothing to do": run_study(Path(folder), None),
        }


def stream(simulations: int, until: str, cores: int) -> harness.Result:
    experiment = {
        "model": "normal_gamma",
        "observed": str(OBSERVED / "normal_gamma_1000.csv"),
        "simulations": simulations,
    }
    with tempfile.TemporaryDirectory() as folder:
        run_study(Path(folder), {"scale": experiment}, "--dry-run")  # the trial of the model
        return run_study(Path(folder), {"scale": experiment}, "--until", until, cores=cores)


def learned() -> harness.Result:
    """The costliest of the paper's settings: 1,000 values, an ODE, and two rounds."""
    experiment = {
        "model": "fitzhugh_nagumo",
        "observed": str(OBSERVED / "fitzhugh_nagumo_1000.csv"),
        "summary": {"learned": "sequence"},
        "rounds": 2,
    }
    with tempfile.TemporaryDirectory() as folder:
        return run_study(Path(folder), {"learned": experiment})


def main() -> None:
    parser = harness.parser(__doc__)
    parser.set_defaults(cores=1)  # each case takes the whole machine
    cases: dict[str, Callable[[], harness.Result]] = {
        "root_config": root_config,
        "learned": learned,
        "to_weights-1x": partial(stream, 125_000, "kernel_weight", 2),
        "to_weights-10x": partial(stream, 1_250_000, "kernel_weight", 2),
        "simulate-one_core": partial(stream, 500_000, "simulate_training_set", 1),
        "simulate-two_cores": partial(stream, 500_000, "simulate_training_set", 2),
    }
    harness.print_table(
        ["case", "seconds and GB"], harness.run("scale", cases, parser.parse_args()).items()
    )


if __name__ == "__main__":
    main()
