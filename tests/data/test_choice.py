"""Files with more than one reading: the simulator chooses, or the user is asked."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml
from reading import observe, read, simulator

from kaspe import KaspeError
from kaspe.readers.data.choice import choose
from kaspe.readers.data.observed import readings_in_memory
from kaspe.readers.data.simulations import Wanted, open_table


def column(*cells, header="site,cover"):
    return "\n".join([header, *(f"{i + 1},{cell}" for i, cell in enumerate(cells))])


@pytest.mark.parametrize("shape", [(3,), None])
@pytest.mark.parametrize(
    ("content", "values"),
    [
        (column("$12.50", "-$3", '"$1,200.25"'), [12.5, -3, 1200.25]),
        (column("12 g", "9g", "15 g", header="quadrat,mass"), [12, 9, 15]),
        ("mass\n12 g\n9 g\n15 g", [12, 9, 15]),
        ("n;prix\n1;12,5 €\n2;9 €\n3;15 €", [12.5, 9, 15]),
        (column("TRUE", "FALSE", "TRUE"), [1, 0, 1]),
        ("hour,N\n0,10\n2,19\n4,41", [10, 19, 41]),
        ("day,cases\n1,1\n2,2\n3,3", [1, 2, 3]),
        ("time,conc\n0.25,3.1\n1,4.7\n8,0.2", [3.1, 4.7, 0.2]),
        ("time,y\n10:00,3\n10:30,1\n11:00,2", [3, 1, 2]),
        ("name,time\na,3.1\nb,4.7\nc,9.2", [3.1, 4.7, 9.2]),
        ("date,y\n22 Jan,3\n23 Jan,1\n24 Jan,2", [3, 1, 2]),
        ("mass,female\n3.5,TRUE\n1,FALSE\n2,TRUE", [3.5, 1, 2]),
        ("date,time,y\n2020-01-01,10:30,3\n2020-01-02,9:15,1\n2020-01-03,9:40,2", [3, 1, 2]),
        ("day,obs\n1,3\n2,4\n3,9", [3, 4, 9]),
        ("y\n1\n2\n3", [1, 2, 3]),
        ("0\n3\n5", [0, 3, 5]),
        ("mass\nmg\n3\n1\n2", [3, 1, 2]),
        ("Na\n3\n1\n2", [3, 1, 2]),
        ("statistic,value\nmean,3\nsd,1\nmax,5", [3, 1, 5]),
        ("site,y\nA,3\nB,1\nC,2\nTotal,6.0", [3, 1, 2]),
        ("age,y\n0-9,3\n10-19,1\nunknown,2", [3, 1, 2]),
        ("time,y\nsec,volts\n1,3\n2,1\n3,2", [3, 1, 2]),
        ("y,grade\n3,average\n1,good\n2,average", [3, 1, 2]),
    ],
)
def test_the_one_reading_is_used(tmp_path, content, values, shape):
    assert read(tmp_path, content, shape) == values


@pytest.mark.parametrize("shape", [(3,), None])
@pytest.mark.parametrize(
    ("content", "words"),
    [
        (column("19%", "23%", "21%"), "column 'cover': the scale of '19%' is in doubt"),
        ("cover\n19 %\n23 %\n21 %", "column 'cover': the scale"),
        (column("1.2k", "3k", "2k"), "column 'cover': the scale"),
        (column("12 g", "3 kg", "15 g"), "row 3, column 'cover'.*not in the same unit"),
        ("body mass\n12 g\n3 kg\n15 g", "not in the same unit"),
        (column("1:02", "0:58", "1:10"), "column 'cover': '1:02' is a time"),
        (column("1:02", "1:05", "1:10"), "'cover'"),
        (column("", "", ""), "'cover' is empty"),
        (column("", "", "", header="x,cover"), "'cover' is empty"),
        (column("low", "high", "low"), "'cover' holds text such as 'low'"),
        ("time,status\n3.1,1\n4.7,0\n9.2,1", r"(?s)columns: \[status\].*columns: \[time\]"),
        ("count,mass\n1,3.1\n2,2.9\n3,3.3", "'count', 'mass'"),
        ("dose,share\n5,1/2\n40,3/4\n20,1/4", "'share' holds text such as '3/4'"),
        ("12 g\n3.1\n2.9", "not in the same unit"),
        ("ND\n3.1\n2.9", "row 1.*'ND' is a censored value"),
        ("rt\ntimeout\n3.1\n2.9", "row 2.*'timeout' is not a number"),
        ("who,rt\ns1,timeout\ns2,3.1\ns3,2.9", "row 2.*'timeout' is not a number"),
        ("y\nn/a\n3.1\n2.9", "row 2.*missing"),
        ("<5\n7\n9", "row 1.*'<5' is a censored value"),
    ],
)
def test_doubt_is_refused_whatever_fits(tmp_path, content, words, shape):
    with pytest.raises(KaspeError, match=words):
        read(tmp_path, content, shape)


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("day,S,I,R\n0,99,1,0\n1,97,2,1\n2,94,5,1", [[99, 1, 0], [97, 2, 1], [94, 5, 1]]),
        ("time,status\n3.1,1\n4.7,0\n9.2,1", [[3.1, 1], [4.7, 0], [9.2, 1]]),
        ("hare,lynx\n1,5\n2,3\n3,9", [[1, 5], [2, 3], [3, 9]]),
        ("2019,2020\n3.1,2.9\n3.4,3", [[3.1, 2.9], [3.4, 3]]),
        ("site,2019,2020\na,3,4\nb,5,1", [[3, 4], [5, 1]]),
        ("subject,0,4\n1,3,4\n2,5,1\n3,2,2", [[3, 4], [5, 1], [2, 2]]),
        ("0,1\n3.1,2.9\n3.4,3.0", [[3.1, 2.9], [3.4, 3]]),
        ("Field survey\n\nday y\n0 3.5\n2 1\n4 2", [3.5, 1, 2]),
        ("Field survey\n\n18,16\n-4,15\n11,21", [[18, 16], [-4, 15], [11, 21]]),
        ("6 g,12 g\n28 g,15 g", [[6, 12], [28, 15]]),
        ("24h,48h\n3,2\n5,1", [[3, 2], [5, 1]]),
        ("0\n3.1\n2.9", [3.1, 2.9]),
        ("0\n3.1\n2.9", [0, 3.1, 2.9]),
        ("3,5\n7,25", [[3, 5], [7, 25]]),
        ("y\n3\n4\n5\n12", [3, 4, 5]),
        ("y\n3\n4\n5\n12", [3, 4, 5, 12]),
        ("state,y\nND,3\nNE,4\nSD,9", [3, 4, 9]),
    ],
)
def test_the_simulators_shape_chooses(tmp_path, content, values):
    assert read(tmp_path, content, np.shape(values)) == values


@pytest.mark.parametrize(
    ("content", "readings"),
    [
        ("0\n3.1\n2.9", [[0, 3.1, 2.9], [3.1, 2.9]]),
        ("grade,y\nlow,3\nhigh,7\nbad,2\naverage,4", [[3, 7, 2, 4], [3, 7, 2]]),
        ("y\n3\n4\n5\n12", [[3, 4, 5, 12], [3, 4, 5]]),
        ("time,status\n3.1,1\n4.7,0\n9.2,1", [[1, 0, 1], [3.1, 4.7, 9.2]]),
        ("1900,30\n1901,47\n1902,25", [[30, 47, 25], [1900.3, 1901.47, 1902.25]]),
    ],
)
def test_each_line_of_a_refusal_settles_it(tmp_path, content, readings):
    with pytest.raises(KaspeError) as refusal:
        read(tmp_path, content)
    lines = [yaml.safe_load(line) for line in re.findall("observed: (.*)", str(refusal.value))]
    assert [read(tmp_path, None, name=line.pop("file"), **line) for line in lines] == readings


def test_uneven_times_may_be_the_data_of_a_simulator_of_events(tmp_path):
    with pytest.raises(KaspeError, match=r"columns: \[time\]"):
        read(tmp_path, "time,size\n0.3,4.1\n1.1,3.2\n4.0,5.5", (3,), rising=True)


def test_an_even_index_does_not_stand_in_for_a_missing_column(tmp_path):
    with pytest.raises(KaspeError, match=r"columns: \[day, y\]"):
        read(tmp_path, "day,y\n1,3\n2,5\n3,4", (3, 2))


@pytest.mark.parametrize("labels", ["abc", "123"])
@pytest.mark.parametrize(
    "totals",
    [
        "Totals,12",
        "Summe,12",
        "TOTAL:,12",
        "Mean,4.00",
        "SD,2.65",
        ",12",
        ",4.00",
        "Mean,4.0\nSD,2.6\nn,3",
    ],
)
def test_totals_are_left_out_and_said_so(tmp_path, labels, totals):
    content = "site,y\n{},3\n{},7\n{},2\n".format(*labels) + totals
    observed = observe(tmp_path, content)
    assert observed.values.ravel().tolist() == [3, 7, 2]
    assert "Left out the totals in row" in observed.note
    with pytest.raises(KaspeError, match="totals"):
        observe(tmp_path, content, (4 + totals.count("\n"),))


def test_a_total_may_be_rounded_or_stand_beside_a_rate(tmp_path):
    content = "site,cases,rate\nA,12,3.1\nB,7,4.7\nC,30,2.2\nD,18,5.9\nTotal,67,3.5"
    assert read(tmp_path, content, columns="cases") == [12, 7, 30, 18]
    assert len(read(tmp_path, "site,share\nA,33.3\nB,33.3\nC,16.7\nD,16.8\nTotal,100.0")) == 4


def test_subtotals_and_a_total_on_top(tmp_path):
    groups = "site,y\na,3\nb,7\nSubtotal,10\nc,2\nd,4\nSubtotal,6\nTotal,16"
    assert read(tmp_path, groups) == [3, 7, 2, 4]
    assert read(tmp_path, "site,y\nTotal,12\na,3\nb,7\nc,2") == [3, 7, 2]


def test_names_survive_a_row_of_units(tmp_path):
    observed = observe(tmp_path, "day,mass,length\nd,g,mm\n1,3,40\n2,5,30\n3,4,50", (3, 2))
    assert observed.columns == ["mass", "length"]


SWAPPED = "Predator,year,Prey (thousands),rain\n4,1900,30,7\n6,1901,47,2\n"


@pytest.mark.parametrize("options", [{}, {"columns": ["predator", "prey"]}])
def test_labels_are_matched_by_name(tmp_path, options):
    assert read(tmp_path, SWAPPED, (2, 2), ["prey", "predator"], **options) == [[30, 4], [47, 6]]


@pytest.mark.parametrize(
    "header", ["time,b b,a\nyears,thousands,hundreds", '"b b","a"', "# time, b b, a\n# units: g"]
)
def test_the_names_are_found_wherever_they_stand(tmp_path, header):
    content = f"{header}\n1,4,30\n2,6,47"
    assert read(tmp_path, content, (2, 2), ["a", "b b"]) == [[30, 4], [47, 6]]


def test_labels_that_start_with_a_digit_are_names(tmp_path):
    content = "group,cases\n20-39,12\n0-19,7\n40+,30"
    assert read(tmp_path, content, (3,), ["0-19", "20-39", "40+"]) == [7, 12, 30]


def test_labels_down_the_side_are_matched_too(tmp_path):
    content = "species,count\npredator,4\nprey,30"
    assert read(tmp_path, content, (2,), ["prey", "predator"]) == [30, 4]


def test_other_names_need_their_order_given(tmp_path):
    content, labels = "lynx,hare\n4,30\n6,47", ["prey", "predator"]
    with pytest.raises(KaspeError, match=r"(?s)matched by name.*columns: \[lynx, hare\]"):
        read(tmp_path, content, (2, 2), labels)
    assert read(tmp_path, None, (2, 2), labels, columns=["hare", "lynx"]) == [[30, 4], [47, 6]]
    assert read(tmp_path, None, (2, 2), ["y1", "y2"]) == [[4, 30], [6, 47]]


def test_a_flat_table_must_run_row_by_row(tmp_path):
    with pytest.raises(KaspeError, match="row by row"):
        read(tmp_path, "a,b\n4,30\n6,47", (2, 2), ["a_1", "a_2", "b_1", "b_2"])


def given(data, shape=None, labels=()):
    return choose(readings_in_memory(data), simulator(shape, labels)).values.squeeze().tolist()


def test_dataframes_and_series():
    table = pd.DataFrame({"day": [1, 2, 3], "b": [4.125, 6, 5], "a": [30, 47, 2]})
    assert given(table, (3, 2), ["a", "b"]) == [[30, 4.125], [47, 6], [2, 5]]
    assert given(table, (3, 3)) == table.to_numpy().tolist()
    assert given(table.day) == [1, 2, 3]
    assert given(pd.Series({"b": 1.5, "a": 2.5}), (2,), ["a", "b"]) == [2.5, 1.5]
    assert given(pd.Series([3, 7, 2, 12], ["x", "y", "z", "Total"])) == [3, 7, 2]
    assert given(table.b.astype("float32") / 3) == (table.b.astype("float32") / 3).tolist()


@pytest.mark.parametrize(
    "data",
    [
        np.ma.masked_equal([2.1, 1.9, 0, 2.0], 0),
        np.ma.masked_equal([2, 1, 0, 2], 0),
        [2.1, 1.9, np.ma.masked, 2.0],
        list(np.ma.masked_equal([[2.1], [1.9], [0], [2.0]], 0)),
        pd.Series([2, 1, None, 2], dtype="Int64"),
    ],
)
def test_a_masked_value_is_missing(data):
    with pytest.raises(KaspeError, match=r"row 3, .*missing"):
        given(data)


def test_a_table_of_simulations_keeps_its_names_and_drops_its_totals(tmp_path, rng):
    table = pd.DataFrame(rng.random((100, 3)), columns=["b", "rate", "a"])
    table.assign(seed=rng.permutation(100)).to_csv(tmp_path / "t.csv")
    with (tmp_path / "t.csv").open("a") as file:
        file.write("Mean,0.5,0.5,0.5,\n")
    np.savetxt(tmp_path / "t.txt", table, header="b rate a")
    table.to_parquet(tmp_path / "t.parquet")
    for name in ("t.csv", "t.txt", "t.parquet"):
        with open_table(tmp_path / name, Wanted(["rate"])) as found:
            assert found.labels == ["b", "a"]
            np.testing.assert_array_equal(found.theta, table[["rate"]])
        with open_table(tmp_path / name, Wanted(["rate"], labels=["a", "b"])) as found:
            np.testing.assert_array_equal(found.y, table[["a", "b"]])
