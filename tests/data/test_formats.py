"""netCDF, MATLAB and spreadsheets mean what their makers meant."""

import fcntl
import re
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import xarray as xr
from reading import observe, read

from kaspe import KaspeError
from kaspe.readers.data.simulations import Wanted, open_table

ENGINES = pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])  # netCDF-4 and netCDF-3
GAPPED = [13.5, np.nan, 12.1, 14.0]


@ENGINES
@pytest.mark.parametrize("options", [{"dataset": "y"}, {}])
def test_netcdf_is_unpacked_with_its_gaps(tmp_path, engine, options):
    packing = {"dtype": "int16", "scale_factor": 0.1, "add_offset": 10, "_FillValue": -1}
    data = xr.Dataset({"y": ("time", GAPPED)}, {"time": xr.date_range("2024-01-01", periods=4)})
    data.to_netcdf(tmp_path / "a.nc", engine=engine, encoding={"y": packing})
    np.testing.assert_allclose(read(tmp_path, None, name="a.nc", missing="skip", **options), GAPPED)
    with pytest.raises(KaspeError, match=r"row 2.*missing"):
        read(tmp_path, None, name="a.nc", **options)
    assert read(tmp_path, None, name="a.nc", dataset="time") == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("stored", "attrs"),
    [(9.969209968386869e36, {}), (-5, {"valid_min": 0.0}), (77, {"missing_value": 77.0})],
)
def test_netcdfs_other_ways_to_mark_a_gap(tmp_path, stored, attrs):
    y = xr.DataArray(np.nan_to_num(GAPPED, nan=stored), attrs=attrs | {"units": "days"})
    time = xr.Variable(
        "dim_0", [0, 30, 60, 90], {"units": "days since 2000-1-1", "calendar": "360_day"}
    )
    data = xr.Dataset({"y": y}, {"time": time})
    data.to_netcdf(tmp_path / "a.nc", group="run", encoding={"y": {"_FillValue": None}})
    found = read(tmp_path, None, name="a.nc", dataset="run/y", missing="skip")
    np.testing.assert_array_equal(found, GAPPED)


def test_plain_hdf5_is_unpacked_too(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["y"] = np.int16([135, -1, 121, 140])
        file["y"].attrs.update(scale_factor=[0.1], _FillValue=-1)
    np.testing.assert_allclose(read(tmp_path, None, name="a.h5", missing="skip"), GAPPED)


@ENGINES
def test_netcdf_is_matched_by_name(tmp_path, engine):
    table = xr.Dataset({"b": ("t", [4.0, 6]), "a": ("t", [30.0, 47])}, {"t": [0, 1]})
    table.to_netcdf(tmp_path / "columns.nc", engine=engine)
    table.to_dataarray("kind", "y").T.to_netcdf(tmp_path / "array.nc", engine=engine)
    for name in ("columns.nc", "array.nc"):
        assert read(tmp_path, None, (2, 2), ["a", "b"], name=name) == [[30, 4], [47, 6]]
        assert read(tmp_path, None, name=name, columns="a") == [30, 47]


def test_a_table_of_simulations_in_netcdf(tmp_path, rng):
    theta, y = rng.random((2, 100, 2))
    arrays = {"theta": (("draw", "parameter"), theta), "y": (("draw", "kind"), y)}
    packing = {"y": {"dtype": "int16", "scale_factor": 1e-4, "_FillValue": -1}}
    data = xr.Dataset(arrays, {"parameter": ["s", "m"], "kind": ["b", "a"]})
    data.to_netcdf(tmp_path / "t.nc", encoding=packing)
    with open_table(tmp_path / "t.nc", Wanted(["m", "s"], labels=["a", "b"])) as found:
        np.testing.assert_array_equal(found.theta, theta[:, ::-1])
        np.testing.assert_allclose(found.y[:100], y[:, ::-1], atol=1e-4)


def test_hdf5_is_read_where_files_cannot_be_locked(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["y"] = [1.5, 2.5]
    with (tmp_path / "a.h5").open() as file:
        fcntl.flock(file, fcntl.LOCK_EX)  # so that every other lock fails
        assert read(tmp_path, None, name="a.h5") == [1.5, 2.5]


def test_cdf_5_is_named(tmp_path):
    xr.Dataset({"y": ("t", [1.5, 2.5])}).to_netcdf(
        tmp_path / "a.nc", engine="netcdf4", format="NETCDF3_64BIT_DATA"
    )
    with pytest.raises(KaspeError, match=r"CDF-5.*nccopy"):
        read(tmp_path, None, name="a.nc")


def test_matlab_structs(tmp_path):
    y, runs = (
        [1.5, 2.5, 0.5],
        np.array([(1.5, "a"), (2.5, "b"), (0.5, "c")], [("y", "O"), ("id", "O")]),
    )
    scipy.io.savemat(tmp_path / "a.mat", {"data": {"y": y, "more": {"y": y}}, "runs": runs})
    for dataset in ("data/y", "data.y", "data/more/y", "runs/y"):
        assert read(tmp_path, None, name="a.mat", dataset=dataset) == y
    with pytest.raises(KaspeError, match="'data/y', 'data/more/y'"):
        read(tmp_path, None, name="a.mat", dataset="data")
    with pytest.raises(KaspeError, match="'runs/id' is text"):
        read(tmp_path, None, name="a.mat", dataset="runs/id")


def test_matlab_version_4_and_text(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"y": [[1.5, 2], [3, 0.5]]}, format="4")
    assert read(tmp_path, None, (2, 2), name="a.mat") == [[1.5, 2], [3, 0.5]]
    assert read(tmp_path, "   1.5000000e+00\n   2.0000000e+00\n", name="a.mat") == [1.5, 2]


def workbook(folder, rows, stored=None):
    """`stored` is the value that each formula is saved with, if any."""
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path := folder / "a.xlsx")
    if stored is not None:
        with zipfile.ZipFile(path) as file:
            parts = {name: file.read(name) for name in file.namelist()}
        with zipfile.ZipFile(path, "w") as file:
            for name, part in parts.items():
                file.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>%d</v>" % stored, part))
    return {"folder": folder, "content": None, "name": "a.xlsx"}


DOUBLED = [["raw", "y"], *([x, f"=2*A{i + 2}"] for i, x in enumerate([1.5, 0.5, 2.5]))]


@pytest.mark.parametrize("stored", [None, 0])
@pytest.mark.parametrize("options", [{}, {"shape": (3,)}, {"columns": "y", "missing": "skip"}])
@pytest.mark.parametrize(
    "rows", [DOUBLED, [["y"], [1.5], ["=A2+1"], [0.5]], [["y"], ["=1"], ["=2"], ["=3"]]]
)
def test_a_formula_with_no_value_is_named(tmp_path, rows, options, stored):
    with pytest.raises(KaspeError, match=r"column 'y': this is a formula.*save it"):
        read(**workbook(tmp_path, rows, stored), **options)


def test_formulas_that_do_no_harm(tmp_path):
    assert read(**workbook(tmp_path, DOUBLED, 7), columns="y") == [7, 7, 7]
    assert read(**workbook(tmp_path, DOUBLED), columns="raw") == [1.5, 0.5, 2.5]
    assert read(**workbook(tmp_path, [["y"], [3], [1], ["=SUM(A2:A3)"]])) == [3, 1]
    assert read(**workbook(tmp_path, [["day", "y"], [1, 3], ["=A2+1", 1]])) == [3, 1]


@pytest.mark.parametrize("shape", [None, (4,)])
@pytest.mark.parametrize("y", [[1.5, None, 0.5, 2], [None, 1.5, 0.5, 2]])
def test_an_empty_cell_of_a_lone_column_stays_a_gap(tmp_path, y, shape):
    text = "\n".join(["y", *(str(x or "") for x in y)])
    sheet = workbook(tmp_path, [["y"], *([x] for x in y)])
    for source in (sheet, {"folder": tmp_path, "content": text}):
        np.testing.assert_array_equal(read(**source, shape=shape, missing="skip"), np.float64(y))
        assert read(**source, shape=(3,), missing="skip") == read(**source) == [1.5, 0.5, 2]


@pytest.mark.parametrize("code", [-999, 9999, -99.9, 99, -9, 1e20])
def test_a_missing_value_code_is_remarked_on_and_can_be_declared(tmp_path, code):
    content = f"y\n1.5\n{code}\n2.1\n1.8"
    assert re.search(r"na_values: \[\S+\] and missing: skip", *observe(tmp_path, content).remarks)
    declared = observe(tmp_path, content, na_values=code, missing="skip")
    np.testing.assert_array_equal(declared.values.ravel(), [1.5, np.nan, 2.1, 1.8])
    assert not declared.remarks
    with pytest.raises(KaspeError, match=r"row 2.*missing: skip"):
        read(tmp_path, content, na_values=[code])


@pytest.mark.parametrize(
    "content", ["y\n870\n999\n1200\n640", "y\n3\n20\n99\n45", "y\n-9\n2\n-4\n7"]
)
def test_a_code_among_its_like_is_a_value(tmp_path, content):
    assert not observe(tmp_path, content).remarks
