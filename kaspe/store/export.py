"""A posterior's draws in the forms that other programs read."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from kaspe.arrays import Array
from kaspe.errors import KaspeError
from kaspe.store.atomic import replacing
from kaspe.store.results import csv_text

Draws = Mapping[str, Array]  # (replicates, draws) for each quantity
AXES = ("chain", "draw")


def as_arviz(draws: Draws) -> Any:
    try:
        import arviz
    except ImportError:
        raise KaspeError("ArviZ is not installed. Run: pip install arviz") from None
    posterior = {_for_netcdf(name): x for name, x in draws.items()}
    is_old = arviz.__version__.startswith("0.")
    data = (
        arviz.from_dict(posterior=posterior)
        if is_old
        else arviz.from_dict({"posterior": posterior})
    )
    for name in draws:
        data.posterior[_for_netcdf(name)].attrs["long_name"] = name
    return data


def export(draws: Draws, destination: Path, overwrite: bool) -> None:
    if destination.suffix not in (".csv", ".nc"):
        raise KaspeError(f"Cannot tell the format of {destination}. End its name in .csv or .nc.")
    if destination.is_dir() or (destination.exists() and not overwrite):
        mend = "" if destination.is_dir() else ", or replace it with --force"
        raise KaspeError(f"{destination} already exists. Choose another name{mend}.")
    with replacing(destination) as part:
        (_write_netcdf if destination.suffix == ".nc" else _write_csv)(draws, part)


def _write_csv(draws: Draws, path: Path) -> None:
    samples = np.stack(list(draws.values()), axis=-1).tolist()
    rows = ([r, i, *draw] for r, chain in enumerate(samples) for i, draw in enumerate(chain))
    path.write_text(csv_text([["replicate", "draw", *draws], *rows]), encoding="utf-8")


def _write_netcdf(draws: Draws, path: Path) -> None:
    """ArviZ's layout, which is the same in all its versions and does not need it installed."""
    import h5netcdf

    with h5netcdf.File(path, "w") as file:
        group = file.create_group("posterior")
        group.dimensions = dict(zip(AXES, next(iter(draws.values())).shape, strict=True))
        for axis in AXES:
            group.create_variable(axis, (axis,), data=np.arange(group.dimensions[axis].size))
        for name, values in draws.items():
            group.create_variable(_for_netcdf(name), AXES, data=values).attrs["long_name"] = name


def _for_netcdf(name: str) -> str:
    """There a slash parts groups, so the division sign stands in."""
    return f"{name}_" if name in AXES else name.replace("/", "∕")
