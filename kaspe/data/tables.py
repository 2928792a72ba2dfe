"""A table of simulations that the user already has."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from kaspe.arrays import Array
from kaspe.data.observed import DataFile, is_binary, read_frame
from kaspe.density.transforms import Support
from kaspe.errors import KaspeError

FEWEST_ROWS = 100


@contextmanager
def open_table(path: Path, names: list[str]) -> Iterator[tuple[Array, Any]]:
    """θ as (n, d), and the data as (n, ...). From HDF5, the data stay on disk until sliced."""
    if not is_binary(path):
        frame = read_frame(path, DataFile(file=path.name))
        parameters = [frame.find(name) for name in names]
        data = frame.data_columns([j for j in range(len(frame.names)) if j not in parameters])
        if not data:
            raise KaspeError(
                f"{path} has columns for the parameters only. Add the simulated data beside them."
            )
        yield _checked(frame.numbers(parameters), frame.numbers(data, gaps=True), names, path)
        return
    try:
        opened = (
            h5py.File(path)
            if h5py.is_hdf5(path)
            else np.lib.npyio.NpzFile(path.open("rb"), own_fid=True)
        )
    except (OSError, ValueError, zipfile.BadZipFile) as error:
        raise KaspeError(
            f"{path} cannot be read ({error}). Save the table as CSV, npz or HDF5."
        ) from None
    with opened as file:
        if "theta" not in file or "y" not in file:
            raise KaspeError(
                f"{path} holds {list(file)}. Name the parameters theta and the data y."
            )
        try:
            theta, y = np.asarray(file["theta"], dtype=float), file["y"]
            np.asarray(y[:1], dtype=float)
        except (TypeError, ValueError) as error:
            raise KaspeError(f"{path}: theta and y must be arrays of numbers ({error}).") from None
        yield _checked(theta[:, None] if theta.ndim == 1 else theta, y, names, path)


def _checked(theta: Array, y: Any, names: list[str], path: Path) -> tuple[Array, Any]:
    if theta.shape != (len(y), len(names)):
        raise KaspeError(
            f"{path}: theta has shape {theta.shape} and y has shape {y.shape}. Give each a row for "
            f"every simulation, and theta the columns {names}."
        )
    if len(y) < FEWEST_ROWS:
        raise KaspeError(
            f"{path} holds {len(y)} simulations. Give at least {FEWEST_ROWS}; thousands are usual."
        )
    return theta, y


def check_support(theta: Array, support: Support, path: Path) -> None:
    if len(rows := np.flatnonzero(~support.contains(theta)) + 1):
        raise KaspeError(
            f"{path}: {len(rows)} rows have parameters outside the prior's support: row "
            f"{', '.join(map(str, rows[:10]))}, counting simulations from 1. Remove them, or give "
            "the prior that the table was drawn from."
        )
