"""A method's result file."""

import csv
import io
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from kaspe.analyses.predictive import SimulatorInputs
from kaspe.analyses.priors.fingerprints import Fingerprints
from kaspe.analyses.priors.likelihood import ImpliedLikelihood
from kaspe.analyses.priors.sensitivity import Sensitivity
from kaspe.analyses.unobserved.marginals import Marginals
from kaspe.arrays import Array
from kaspe.data.labels import composed
from kaspe.density.blend import Density
from kaspe.density.columns import Interval
from kaspe.density.distribution import Distribution
from kaspe.density.support import Support
from kaspe.diagnostics.misfit_table import Misfit
from kaspe.errors import KaspeError
from kaspe.readers.config.validation import nearest
from kaspe.store.folders import RESULTS
from kaspe.store.storage import build, creating, fetch, find, reading, store

METHODS = ("kaspe", "mdn", "abc")
Checks = list[dict[str, Any]]


@dataclass(frozen=True)
class Result:
    """One replicate. The draws are by name: the parameters, then the derived quantities."""

    distribution: Distribution
    draws: dict[str, Array]
    prior_draws: dict[str, Array] = field(default_factory=dict)
    error: Array | None = None
    unobserved: list[Marginals] = field(default_factory=list)
    sensitivity: Sensitivity | None = None
    implied_likelihood: ImpliedLikelihood | None = None
    simulator_inputs: SimulatorInputs | None = None
    fingerprints: Fingerprints | None = None  # of its own data
    earlier_fingerprints: Fingerprints | None = None  # of the data that its prior rests on
    misfit: Misfit | None = None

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


def dataset_names(path: Path) -> list[str]:
    """Of a file that holds the posteriors of many data sets. Any other has none."""
    return find(path, "datasets", list) or []


@contextmanager
def _posterior_in(path: Path, dataset: str | None) -> Iterator[h5py.Group]:
    with reading(path) as file:
        if file.attrs.get("stage") != "evaluate_posterior":
            raise KaspeError(
                f"{path} is an intermediate, not a posterior. Use results/<experiment>/<method>.h5."
            )
        names = list(file.attrs.get("datasets", []))
        alike = (name for name in names if composed(name) == composed(dataset or ""))
        dataset = dataset if dataset in names else next(alike, dataset)
        if dataset is not None and not names:
            raise KaspeError(f"{path} holds one posterior, of a data set with no name. Omit it.")
        if dataset is None and "samples" in list(file):  # a lone posterior, or a population's
            yield file
            return
        if names and dataset not in names:
            lacking = "" if dataset is None else f", but none is {dataset!r}"
            raise KaspeError(
                f"{path} holds the posteriors of {len(names)} data sets{lacking}. Name one, as in "
                f"kaspe.load(path, dataset={names[0]!r}), or with --dataset. "
                + nearest(dataset or "", names)
            )
        yield file[f"each/{names.index(dataset)}"]


def _draws(place: h5py.Group, name: str) -> dict[str, Array]:
    if name not in list(place):
        return {}
    groups = [place, place["derived"]] if "derived" in list(place) else [place]
    return {
        quantity: values
        for group in groups
        for quantity, values in zip(
            group.attrs["parameters"], np.moveaxis(group[name][()], -1, 0), strict=True
        )
    }


def read_draws(path: Path, dataset: str | None = None) -> dict[str, Array]:
    """(replicates, draws) for each quantity."""
    with _posterior_in(path, dataset) as place:
        return _draws(place, "samples")


def read_result(path: Path, replicate: int, dataset: str | None = None) -> Result:
    with _posterior_in(path, dataset) as place:
        if not 0 <= replicate < (count := len(place["samples"])):
            raise KaspeError(f"{path} has no replicate {replicate}. Choose from 0 to {count - 1}.")
        prior_draws = _prior_draws(place.file) if dataset else _draws(place, "prior_draws")
        return replace(_result(place, replicate), prior_draws=prior_draws)


def _prior_draws(file: h5py.File) -> dict[str, Array]:
    """Of each data set. In a population those at the root are its own, and a subject has none."""
    is_population = "datasets" in file.attrs and "samples" in list(file)
    return {} if is_population else _draws(file, "prior_draws")


def read_subjects(path: Path, replicate: int) -> dict[str, tuple[Result, Checks]]:
    """Of a population's file. Any other has none."""
    with reading(path) as file:
        names = list(file.attrs.get("datasets", [])) if "samples" in list(file) else []
        places = {name: file[f"each/{i}"] for i, name in enumerate(names)}
        return {
            k: (_result(x, replicate), json.loads(x.attrs["checks"])) for k, x in places.items()
        }


def _result(place: h5py.Group, replicate: int) -> Result:
    distribution = Distribution(
        list(place.attrs["parameters"]),
        build(Support, fetch(place["support"])),
        build(Density, fetch(place[f"density/{replicate}"])),
    )
    error = place["error"][replicate] if "error" in list(place) else None
    own = {name: values[replicate] for name, values in _draws(place, "samples").items()}
    after = {
        "sensitivity": _optional(place, "sensitivity", Sensitivity),
        "implied_likelihood": _optional(place, "implied_likelihood", ImpliedLikelihood, replicate),
        "simulator_inputs": _optional(place, "simulator_inputs", SimulatorInputs),
        "fingerprints": _optional(place, "fingerprints", Fingerprints),
        "earlier_fingerprints": _optional(place, "earlier_fingerprints", Fingerprints),
        "misfit": _optional(place, "misfit", Misfit),
        "unobserved": _optional(place, "unobserved", list[Marginals]) or [],
    }
    return Result(distribution, own, error=error, **after)


def _optional(place: h5py.Group, name: str, kind: type, replicate: int | None = None) -> Any:
    """A record that the files of earlier releases lack."""
    if name not in list(place):
        return None
    return build(kind, fetch(place[name if replicate is None else f"{name}/{replicate}"]))


def read_each(path: Path) -> Iterator[tuple[str, list[Result], Checks]]:
    """Each data set's name, replicates and checks, one at a time. A lone one has the name ""."""
    names = dataset_names(path)
    with reading(path) as file:
        prior_draws = _prior_draws(file)
    for i, name in enumerate(names or [""]):
        with reading(path) as file:
            place = file[f"each/{i}"] if names else file
            results = [_result(place, r) for r in range(len(place["samples"]))]
            checks = json.loads(place.attrs.get("checks", "[]"))
        yield name, [replace(result, prior_draws=prior_draws) for result in results], checks


def read_errors(paths: Iterable[Path]) -> Array | None:
    """(replicates, d) from a method's file or from its fits, if each has an estimated error."""
    found = [find(path, "error", np.ndarray) for path in paths]
    known = [error for error in found if error is not None]
    return np.vstack(known) if known and len(known) == len(found) else None


def pooled(replicates: Sequence[Result]) -> Result:
    """With all the replicates' draws together, and the largest of their errors."""
    first, errors = replicates[0], [own.error for own in replicates if own.error is not None]
    draws = {name: np.concatenate([own.draws[name] for own in replicates]) for name in first.draws}
    return replace(first, draws=draws, error=np.max(errors, axis=0) if errors else None)


def read_pooled(path: Path) -> Result:
    """Of a file with one data set, or with a population."""
    return pooled(read_replicates(path))


def read_replicates(path: Path) -> list[Result]:
    with _posterior_in(path, None) as file:
        prior_draws, count = _draws(file, "prior_draws"), len(file["samples"])
        return [replace(_result(file, r), prior_draws=prior_draws) for r in range(count)]


def read_checks(path: Path, dataset: str | None = None) -> Checks | None:
    """A posterior that was saved, or that shares a fit, holds its checks. Others lie beside it."""
    with _posterior_in(path, dataset) as file:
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


def write_result(
    path: Path,
    result: Result,
    checks: Checks | None,
    subjects: Mapping[str, tuple[Result, Checks | None]],
) -> None:
    with creating(path, stage="evaluate_posterior", description="A saved posterior.") as file:
        store(file, _stored(result, checks) | {"datasets": list(subjects) or None})
        for i, own in enumerate(subjects.values()):
            store(file.create_group(f"each/{i}"), _stored(*own))


def _stored(result: Result, checks: Checks | None) -> dict[str, Any]:
    distribution = result.distribution

    def table(names: list[str]) -> dict[str, Any]:
        prior = [result.prior_draws[name] for name in names if result.prior_draws]
        return {
            "parameters": names,
            "samples": np.column_stack([result.draws[name] for name in names])[None],
            "prior_draws": np.column_stack(prior) if prior else None,
        }

    derived = [name for name in result.draws if name not in distribution.names]
    return table(distribution.names) | {
        "derived": table(derived) if derived else None,
        "support": distribution._support,
        "density": [distribution._density],
        "error": None if result.error is None else result.error[None],
        "sensitivity": result.sensitivity,
        "implied_likelihood": result.implied_likelihood and [result.implied_likelihood],
        "simulator_inputs": result.simulator_inputs,
        "fingerprints": result.fingerprints,
        "earlier_fingerprints": result.earlier_fingerprints,
        "misfit": result.misfit,
        "unobserved": result.unobserved or None,
        "checks": None if checks is None else json.dumps(checks),
    }


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(cell: Any) -> Any:
        is_formula = isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@"))
        return f"'{cell}" if is_formula else cell

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(inert, row) for row in rows)
    return text.getvalue()
