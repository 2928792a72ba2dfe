import shutil
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from reading import observe, read

from kaspe import KaspeError

VALUES = [1.5, -20.25, 3.0, 4000.5]


@pytest.mark.parametrize(
    "content",
    [
        "y\n1.5\n-20.25\n3\n4000.5\n",
        "1.5\n-20.25\n3\n4000.5",
        "1.5,-20.25,3,4000.5",
        "a b c d\n  1.5   -20.25 3\t4000.5\n",
        "\ufeffy\r\n1.5\r\n\r\n-20.25\r\n3\r\n4000.5\r\n\r\n",
        "y\n1.5\n-20.25\n3\n4000.5\n".encode("utf-16"),
        "y\n1.5\n-20.25\n3\n4000.5\n".encode("utf-16-le"),
        "größe (µm)\n1.5\n-20.25\n3\n4000.5\n".encode("cp1252"),
        "y\n1,5\n-20,25\n3\n4000,5\n",
        "Tag;y\n1;1,5\n2;-20,25\n3;3\n4;4.000,5\n",
        "sep=;\nday;y\n1;1.5\n2;−20.25\n3;3\n4;4000.5\n",
        "Counts of 1978, corrected\n\ndate,y\n1978-01-22,1.5\n1978-01-23,-20.25\n1978-01-24,3\n"
        "1978-01-25,4000.5\n",
        "Datum;y\n22.01.1978;1,5\n23.01.1978;-20,25\n24.01.1978;3\n25.01.1978;4000,5\n",
        "Exported:,2024\nRows,4\n\nsite,y\na,1.5\nb,-20.25\nc,3\nd,4000.5\nSource: our own\n",
        "```csv\nsite,y\na\0,1.5\nb,-20.25\nc,3\nd,4000.5\n```\n",
        "| t | y |\n|---|---|\n| 1 | 1.5 |\n| 2 | -20.25 |\n| 3 | 3 |\n| 4 | 4000.5 |\n",
        "body mass\n1,5\n-20,25\n3\n4 000,5\n",
        "y,notes\n1.5,\n-20.25,2\n3,rain\n4000.5,\n",
        'A title\n""\ny\n1.5\n-20.25\n3\n4000.5\n',
        "Study 12\ny\n1.5\n-20.25\n3\n4000.5\n",
        ",0\n0,1.5\n1,-20.25\n2,3\n3,4000.5\n",
        '"","x"\n"1",1.5\n"2",-20.25\n"3",3\n"4","4,000.5"\n',
        "# a comment\nyear\ty\t\n1900\t1.5\t\n1901\t-20.25\t\n\t\t\n1902\t3\t\n1903\t4.0005E3\t\n",
    ],
)
def test_the_ways_that_people_save_a_column(tmp_path, content):
    assert read(tmp_path, content) == VALUES


def test_columns_are_picked_by_name_in_the_order_asked(tmp_path):
    content = "note, Hare ,LYNX\nx,30,4\n,47,6\n"
    assert read(tmp_path, content, (2, 2), columns=["lynx", "hare"]) == [[4, 30], [6, 47]]
    assert read(tmp_path, content, columns=[3]) == [4, 6]
    with pytest.raises(KaspeError, match=r"no column 'Harre'\. Did you mean 'Hare'"):
        read(tmp_path, content, columns=["Harre"])


def test_a_wide_table_of_long_numbers(tmp_path, rng):
    table = rng.random((3, 40))
    np.savetxt(tmp_path / "data.csv", table, "%.25f", ",")
    assert read(tmp_path, None, (3, 40)) == table.tolist()


def test_what_was_left_out_is_said(tmp_path):
    note = observe(tmp_path, "Title\nday,y\n1,5\n2,6\n", name="a.csv").note
    assert note == "2 rows of 'y' from a.csv. Left out: 'day'. Left out the text in row 1."


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("a,b\n0.3,NaN\n", "row 2, column 'b': the value is missing"),
        ("a,b\n1,2\n3,\n5,6\n", "row 3, column 'b': the value is missing"),
        ('y\n""\n1\n2\n', "row 2.*missing"),
        ("y\n#REF!\n1\n2\n", "row 2.*not a number"),
        ("date,y\n2020-01-01,\n2020-01-02,4\n2020-01-03,5\n", "row 2.*missing"),
        ('site,y\n"a,1\nb,2\nc,3\n', "line 4: .*a quote that is never closed"),
        ("NA\n1\n2\n", "row 1.*missing"),
        ("y\n1\n#DIV/0!\n2\n", "row 3.*not a number"),
        ("y\n1O\n2\n3\n", "row 2.*'1O' is not a number"),
        ("a,b\n1.5,x\n2.5,3\n4.5,5\n", "row 2.*'x' is not a number"),
        ("a,b\n0.3,NaN\n0.4,NaN\n", "row 2, column 'b'"),
        ("3,5\n7,25\n", "(?s)2 ways.*delimiter: .,.*decimal: .,"),
        ("y\n1,234\n2,345\n", "decimal mark or a separator of thousands"),
        ('y\n"1,234"\n17\n', "decimal mark or a separator of thousands"),
        ("a;b\n1,5;2.5\n3,5;4,5\n", "'2.5' does not have the decimal mark of the others, ','"),
        ("a,b\n1,2\n3,4,5\n6,7\n8,9\n", "row 3: 3 values"),
        ("", "no numbers"),
        (b"\x89PNG\x00\x00\x00\x00\x00", "not a text file"),
    ],
)
def test_doubt_is_refused_with_its_place(tmp_path, content, words):
    with pytest.raises(KaspeError, match=words):
        read(tmp_path, content, (content.count("\n") - 1, 2) if content[:4] == "a,b\n" else None)


def test_options_settle_what_is_ambiguous(tmp_path):
    assert read(tmp_path, "3,5\n7,25\n", decimal=",") == [3.5, 7.25]
    assert read(tmp_path, "3,5\n7,25\n", (2, 2), delimiter=",") == [[3, 5], [7, 25]]


def test_binary_formats(tmp_path):
    np.save(tmp_path / "a.npy", VALUES)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["group/y"] = VALUES
        file["records"] = np.rec.fromarrays([np.arange(4), VALUES], names="t,Y")
    book = openpyxl.Workbook()
    for row in (["A title"], [], ["day", "y"], *enumerate(VALUES)):
        book.active.append(row)
    book.create_sheet("Read me", 0).append(["Counted in 1978"])
    book.save(tmp_path / "a.xlsx")
    assert read(tmp_path, None, name="a.npy") == read(tmp_path, None, name="a.xlsx") == VALUES
    assert read(tmp_path, None, name="a.h5", dataset="group/y") == VALUES
    assert read(tmp_path, None, name="a.h5", dataset="records", columns=["y"]) == VALUES
    with pytest.raises(KaspeError, match=r"'group/y', 'records'\. Name one"):
        read(tmp_path, None, name="a.h5")


def test_pickles_and_oversized_data_are_refused(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}]))
    np.save(tmp_path / "large.npy", np.zeros(1_000_001, np.int8))
    for name, words in (
        ("objects.npy", "cannot be read"),
        ("large.npy", "1,000,000"),
        ("absent.csv", "is not a file"),
    ):
        with pytest.raises(KaspeError, match=words):
            read(tmp_path, None, name=name)


@pytest.mark.parametrize(
    "content",
    [
        "[1.5, -20.25, 3, 4000.5]",
        "[\n  1.5,\n  -20.25,\n  3,\n  4000.5\n]",
        '{"name": "run 7", "day": [1, 2, 3, 4], "y": [1.5, -20.25, 3, 4000.5]}',
        pd.DataFrame({"y": VALUES}).to_json(),
        pd.DataFrame({"y": VALUES}).to_json(orient="split"),
        pd.DataFrame({"y": VALUES}).to_json(orient="records", lines=True),
    ],
)
def test_json(tmp_path, content):
    assert read(tmp_path, content, name="data.json") == VALUES


@pytest.mark.parametrize(
    "content", ["c(3.1, 2.9, 3.4, 3.0)", "[3.1 2.9 3.4 3.0]", "[3.1, 2.9, 3.4,"]
)
@pytest.mark.parametrize("shape", [None, (2,)])
def test_a_list_in_another_notation_loses_no_value(tmp_path, content, shape):
    with pytest.raises(KaspeError, match=r"is not a number|cannot be read as JSON"):
        read(tmp_path, content, shape)


def test_matlab_parquet_and_old_excel_files(tmp_path):
    table = np.reshape(VALUES, (2, 2))
    scipy.io.savemat(tmp_path / "a.mat", {"y": table})
    with h5py.File(tmp_path / "new.mat", "w") as file:
        file.create_dataset("y", data=table.T).attrs["MATLAB_class"] = "double"
    pd.DataFrame({"day": [1, 2, 3, 4], "y": VALUES}).to_parquet(tmp_path / "a.parquet")
    shutil.copy(Path(__file__).parents[1] / "fixtures" / "column.xls", tmp_path)
    for name in ("a.mat", "new.mat"):
        assert read(tmp_path, None, (2, 2), name=name) == table.tolist()
    for name in ("a.parquet", "column.xls"):
        assert read(tmp_path, None, name=name) == VALUES


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.rds", b"\x1f\x8b", "R's own format"),
        ("a.xls", b"\xd0\xcf\x11\xe0 cut short", "cannot be read as a workbook"),
        ("a.json", b'{"y": [1, 2,]}', "cannot be read as JSON.*line 1"),
        ("a.parquet", b"PAR1", "cannot be read as Parquet"),
    ],
)
def test_a_format_that_cannot_be_read_is_named(tmp_path, name, content, words):
    with pytest.raises(KaspeError, match=words):
        read(tmp_path, content, name=name)


@pytest.mark.parametrize("end", ["\n", ","])
def test_a_text_far_past_the_limit_is_refused_unparsed(tmp_path, end):
    with pytest.raises(KaspeError, match="about 3,000,000 values"):
        read(tmp_path, f"7.5{end}" * 3_000_000)


@given(st.text('0123456789,;.\t\n "e-x#', max_size=40) | st.binary(max_size=40))
def test_nothing_crashes_the_reader(tmp_path_factory, content):
    try:
        values = read(tmp_path_factory.mktemp("noise"), content)
    except KaspeError as error:
        assert "data.csv" in str(error)
    else:
        assert np.isfinite(values).all()
