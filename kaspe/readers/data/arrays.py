"""Open the files that hold named arrays: npz, HDF5, netCDF and MATLAB."""

import math
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from kaspe.errors import KaspeError

Loaders = Mapping[str, Callable[[], Any]]  # each array is loaded by calling its entry
Check = Callable[[int], None]  # of an array's size, before it is loaded
PACKING = {"scale_factor", "add_offset", "_FillValue", "missing_value"}
# What netCDF leaves in a value that was never written. xarray does not mask these.
DEFAULT_FILLS = {"i2": -32767, "i4": -2147483647, "f4": 9.96921e36, "f8": 9.969209968386869e36}
NO_TIMES: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}


def open_hdf5(path: Path) -> h5py.File:
    """Without a lock, which some file systems lack, unless this process has it open with one."""
    for locking in (False, None, True):
        with suppress(OSError):
            return h5py.File(path, "r", locking=locking)
    return h5py.File(path, "r", locking=False)


@contextmanager
def open_arrays(path: Path, check: Check = lambda _: None) -> Iterator[Loaders]:
    with path.open("rb") as stream:
        start, _ = stream.read(4), stream.seek(0)
        if start.startswith(b"CDF\x05"):
            raise KaspeError(
                f"{path} is in netCDF's CDF-5 format, which kaspe does not read. Convert it: "
                f"nccopy -k nc4 {path.name} new.nc"
            )
        if start.startswith(b"CDF"):
            yield _netcdf(stream, check, engine="scipy")
        elif h5py.is_hdf5(path):
            with open_hdf5(path) as file:
                scaled = any("_Netcdf4Dimid" in x.attrs for x in file.values() if x is not None)
                is_netcdf = scaled or "_NCProperties" in file.attrs
                options = {"engine": "h5netcdf", "phony_dims": "sort"}
                yield _netcdf(stream, check, **options) if is_netcdf else _hdf5(file, check)
        elif start.startswith(b"PK"):
            with np.lib.npyio.NpzFile(stream) as archive:
                yield {name: partial(_from_npz, archive, name, check) for name in archive.files}
        else:
            yield _matlab(path, check)


def _from_npz(archive: Any, name: str, check: Check) -> Any:
    zipped: zipfile.ZipFile = archive.zip
    with zipped.open(f"{name}.npy") as member:
        major, _ = np.lib.format.read_magic(member)
        check(math.prod(getattr(np.lib.format, f"read_array_header_{min(major, 2)}_0")(member)[0]))
    return archive[name]


def _hdf5(file: h5py.File, check: Check) -> Loaders:
    def load(item: h5py.Dataset) -> Any:
        check(item.size)
        if packing := {key: np.squeeze(item.attrs[key])[()] for key in PACKING & set(item.attrs)}:
            import xarray as xr

            return _unpacked(xr.DataArray(item[()], attrs=packing), check).values
        return item[()].T if "MATLAB_class" in item.attrs else item  # MATLAB reverses the axes

    names: list[str] = []
    file.visit_links(names.append)
    return {k: partial(load, x) for k in names if isinstance(x := file.get(k), h5py.Dataset)}


def _netcdf(stream: Any, check: Check, **options: Any) -> Loaders:
    import xarray as xr

    # Bounds and projections become coordinates, so that they do not pass for data.
    options |= {"mask_and_scale": False, "decode_coords": "all", **NO_TIMES}
    is_classic = options["engine"] == "scipy"
    groups = (
        {"/": xr.open_dataset(stream, **options)}
        if is_classic
        else xr.open_groups(stream, **options)
    )
    return {
        f"{prefix}/{name}".strip("/"): partial(_unpacked, group[name], check)
        for prefix, group in groups.items()
        for name in group.variables
    }


def _unpacked(stored: Any, check: Check) -> Any:
    """A DataArray with its scale and offset applied, and NaN for each fill or invalid value."""
    import xarray as xr

    def decoded(variable: Any, **options: Any) -> Any:
        return xr.decode_cf(xr.Dataset({"x": variable}), decode_coords=False, **options)[
            "x"
        ].variable

    check(stored.size)
    variable, attrs = stored.variable.to_base_variable(), dict(stored.attrs)
    fill = DEFAULT_FILLS.get(variable.dtype.str[1:])
    if fill and not {"_FillValue", "missing_value"} & attrs.keys():
        variable.attrs = attrs | {"_FillValue": variable.dtype.type(fill)}
    values = decoded(variable, **NO_TIMES)
    low, high = attrs.get("valid_range", (attrs.get("valid_min"), attrs.get("valid_max")))
    for limit, within in ((low, np.greater_equal), (high, np.less_equal)):
        if limit is not None:
            # By the convention it is packed, but a float beside packed integers cannot be.
            is_packed = np.asarray(limit).dtype.kind != "f" or variable.dtype.kind == "f"
            compared = variable if is_packed and "_Unsigned" not in attrs else values
            values = values.where(within(compared, limit))
    coordinates = {name: x.variable.to_base_variable() for name, x in stored.coords.items()}
    for name, x in coordinates.items():
        # The times of a calendar that numpy lacks stay numbers, which keep their order.
        with suppress(ValueError, OverflowError):
            times = xr.coders.CFDatetimeCoder(use_cftime=False)
            coordinates[name] = decoded(x, decode_times=times, decode_timedelta=False).load()
    return xr.DataArray(values, coordinates, name=stored.name)


def _matlab(path: Path, check: Check) -> Loaders:
    """Up to version 7. The field y of the struct data has the name data/y."""
    import scipy.io

    def load(name: str, shape: tuple[int, ...]) -> Any:
        check(math.prod(shape))
        return scipy.io.loadmat(path, variable_names=[name])[name]

    def fields(name: str, value: Any) -> Iterator[tuple[str, Any]]:
        if type(value) is not np.ndarray or not value.dtype.names:
            yield name, partial(numbers, name, value)
            return
        for field in value.dtype.names:  # of an array of structs, it has an entry from each
            yield from fields(
                f"{name}/{field}", value[field].item() if value.size == 1 else value[field]
            )

    def numbers(name: str, value: Any) -> Any:
        value = value() if callable(value) else value
        if hasattr(value, "toarray"):  # sparse
            return value.toarray()
        if value.dtype == object and value.size:
            entries = np.array([numbers(name, entry).squeeze() for entry in value.ravel()])
            return entries.reshape(*value.squeeze().shape, *entries.shape[1:])
        if value.dtype.kind not in "biufc":
            raise KaspeError(
                f"{path}: {name!r} is text or an object, such as a table. Save its numbers as a "
                "matrix, or the table as CSV with writetable."
            )
        return value

    found: dict[str, Callable[[], Any]] = {}
    for name, shape, kind in scipy.io.whosmat(path):
        found |= fields(name, load(name, shape) if kind == "struct" else partial(load, name, shape))
    return found
