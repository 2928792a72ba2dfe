"""A method's result file."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from kaspe.arrays import Array
from kaspe.density.blend import Density
from kaspe.density.columns import Interval
from kaspe.density.distribution import Distribution
from kaspe.density.support import Support
from kaspe.errors import KaspeError
from kaspe.store.jobs import RESULTS
from kaspe.store.storage import build, creating, fetch, find, reading, store

METHODS = ("kaspe", "mdn", "abc")
Checks = list[dict[str, str]]


@dataclass(frozen=True)
class Result:
    """One replicate. The draws are by name: the parameters, then the derived quantities."""

    distribution: Distribution
    draws: dict[str, Array]
    prior_draws: dict[str, Array] = field(default_factory=dict)
    error: Array | None = None

    @property
    def errors(self) -> dict[str, float]:
        """By name. Derived quantities have none."""
        if self.error is None:
            return {}
        return dict(zip(self.distribution.names, self.error.tolist(), strict=True))

    def column(self, name: str) -> Interval:
        """A derived quantity counts as continuous."""
        columns = zip(self.distribution.names, self.distribution._support.columns, strict=True)
        return dict(columns).get(name, Interval(-np.inf, np.inf))


def locate(target: str | Path) -> Path:
    """The file that a path or an experiment's name stands for. In a folder, KASPE's comes first."""
    path = Path(target)
    for place in (path, RESULTS / path):
        for file in (place, *(place / f"{method}.h5" for method in METHODS)):
            if file.is_file():
                return file
    known = sorted({file.parent.name for m in METHODS for file in RESULTS.glob(f"*/{m}.h5")})
    raise KaspeError(
        f"{path} {'holds no posterior' if path.is_dir() else 'does not exist'}. Check the name, "
        "or run the workflow to make it." + f" Finished here: {', '.join(known)}." * bool(known)
    )


def read_draws(path: Path, prior: bool = False) -> dict[str, Array]:
    """(replicates, draws) for each quantity; or (draws,) from the prior, if the file has those."""
    with reading(path) as file:
        if file.attrs.get("stage") != "evaluate_posterior":
            raise KaspeError(
                f"{path} is an intermediate, not a posterior. Use results/<experiment>/<method>.h5."
            )
        name = "prior_draws" if prior else "samples"
        if prior and name not in list(file):
            return {}
        groups = [file, file["derived"]] if "derived" in list(file) else [file]
        return {
            quantity: values
            for group in groups
            for quantity, values in zip(
                group.attrs["parameters"], np.moveaxis(group[name][()], -1, 0), strict=True
            )
        }


def read_result(path: Path, replicate: int) -> Result:
    draws = read_draws(path)
    if not 0 <= replicate < (count := len(next(iter(draws.values())))):
        raise KaspeError(f"{path} has no replicate {replicate}. Choose from 0 to {count - 1}.")
    with reading(path) as file:
        distribution = Distribution(
            list(file.attrs["parameters"]),
            build(Support, fetch(file["support"])),
            build(Density, fetch(file[f"density/{replicate}"])),
        )
        error = file["error"][replicate] if "error" in list(file) else None
    own = {name: values[replicate] for name, values in draws.items()}
    return Result(distribution, own, read_draws(path, prior=True), error)


def read_errors(paths: Iterable[Path]) -> Array | None:
    """(replicates, d) from a method's file or from its fits, if each has an estimated error."""
    found = [find(path, "error", np.ndarray) for path in paths]
    known = [error for error in found if error is not None]
    return np.vstack(known) if known and len(known) == len(found) else None


def read_pooled(path: Path) -> Result:
    """With all the replicates' draws together, and the largest of their errors."""
    draws, errors = {name: x.ravel() for name, x in read_draws(path).items()}, read_errors([path])
    largest = None if errors is None else errors.max(0)
    return replace(read_result(path, 0), draws=draws, error=largest)


def read_checks(path: Path) -> Checks | None:
    """A saved posterior holds its checks. A published one has them beside it."""
    with reading(path) as file:
        if "checks" in file.attrs:
            return json.loads(file.attrs["checks"])
        key = file.attrs.get("key")
    try:
        diagnostics = json.loads(path.with_name("diagnostics.json").read_text("utf-8"))
    except (OSError, ValueError):
        return None
    keys = diagnostics.get("posteriors")  # kaspe 0.1 did not say which files it had checked
    belongs = path.stem in METHODS if keys is None else key in keys.values()
    return diagnostics["checks"] if belongs else None


def write_result(path: Path, result: Result, checks: Checks | None) -> None:
    distribution = result.distribution

    def table(names: list[str]) -> dict[str, Any]:
        prior = [result.prior_draws[name] for name in names if result.prior_draws]
        return {
            "parameters": names,
            "samples": np.column_stack([result.draws[name] for name in names])[None],
            "prior_draws": np.column_stack(prior) if prior else None,
        }

    derived = [name for name in result.draws if name not in distribution.names]
    values = table(distribution.names) | {
        "derived": table(derived) if derived else None,
        "support": distribution._support,
        "density": [distribution._density],
        "error": None if result.error is None else result.error[None],
        "checks": None if checks is None else json.dumps(checks),
    }
    with creating(path, stage="evaluate_posterior", description="A saved posterior.") as file:
        store(file, values)


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(cell: Any) -> Any:
        is_formula = isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@"))
        return f"'{cell}" if is_formula else cell

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(inert, row) for row in rows)
    return text.getvalue()
