"""Open a method's result file."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from kaspe.arrays import Array
from kaspe.density.blend import Density
from kaspe.density.transforms import Support
from kaspe.errors import KaspeError
from kaspe.posterior import Posterior
from kaspe.store.atomic import replacing
from kaspe.store.storage import read, reading


def load(path: str | Path, replicate: int = 0) -> Posterior:
    """The posterior in results/<experiment>/<method>.h5. Needs neither the model nor torch."""
    path = Path(path)
    names, samples = read_samples(path)
    if not 0 <= replicate < len(samples):
        raise KaspeError(
            f"{path} has no replicate {replicate}. Choose from 0 to {len(samples) - 1}."
        )
    return Posterior(
        names, read(path, "support", Support), read(path, f"density/{replicate}", Density)
    )


def to_arviz(path: str | Path) -> Any:
    """The stored draws as ArviZ data, with replicates as chains."""
    try:
        import arviz
    except ImportError:
        raise KaspeError("ArviZ is not installed. Run: pip install arviz") from None
    names, samples = read_samples(Path(path))
    draws = {name: samples[:, :, j] for j, name in enumerate(names)}
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(posterior=draws)
    return arviz.from_dict({"posterior": draws})


def export(path: Path, destination: Path) -> None:
    if destination.suffix not in (".csv", ".nc"):
        raise KaspeError(f"Cannot tell the format of {destination}. End its name in .csv or .nc.")
    with replacing(destination) as part:
        if destination.suffix == ".nc":
            to_arviz(path).to_netcdf(str(part))
            return
        names, samples = read_samples(path)
        rows = (
            [r, i, *draw]
            for r, draws in enumerate(samples.tolist())
            for i, draw in enumerate(draws)
        )
        part.write_text(csv_text([["replicate", "draw", *names], *rows]), encoding="utf-8")


def read_samples(path: Path) -> tuple[list[str], Array]:
    with reading(path) as file:
        if file.attrs.get("stage") != "evaluate_posterior":
            raise KaspeError(
                f"{path} is an intermediate, not a posterior. Use results/<experiment>/<method>.h5."
            )
        return list(file.attrs["parameters"]), file["samples"][()]


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(cell: Any) -> Any:
        return (
            f"'{cell}"
            if isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@"))
            else cell
        )

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(inert, row) for row in rows)
    return text.getvalue()
