"""A column of times is read, though it is left out of the data."""

import numpy as np
import pandas as pd
import pytest
import scipy.io
from reading import observe, read, simulator

from kaspe import KaspeError
from kaspe.readers.data.choice import choose
from kaspe.readers.data.observed import readings_in_memory

Y = [3.5, 1.25, 4.75, 2.5]
RISING = [
    ("date", "2024-02-28|2024-02-29|2024-03-01|2024-03-02"),
    ("when", "28.02.2024|29.02.2024|01.03.2024|02.03.2024"),
    ("date", "12/30/23|12/31/23|1/1/24|1/2/24"),
    ("date", "01/03/2024|02/03/2024|03/03/2024|04/03/2024"),
    ("date", "30 Dec|31 Dec|1 Jan|2 Jan"),
    ("Date", '"Fri, March 1st, 2024"|"Sat, March 2nd, 2024"|March 3 2024|March 4 2024'),
    ("date", "30-Dec-23|31-Dec-23|01-Jan-24|02-Jan-24"),
    ("date", "20231230|20231231|20240101|20240102"),
    ("taken", "2024-03-31T01:00+01|2024-03-31T03:00+02|2024-03-31T02:00Z|2024-03-31T03:00Z"),
    ("taken", "3/1/2024 11:00 AM|3/1/2024 12:00 PM|3/1/2024 1:00 PM|3/1/2024 2:00 PM"),
    ("period", "2023-11|2023-12|2024-01|2024-02"),
    ("period", "Nov 2023|Dec 2023|Jan 2024|Feb 2024"),
    ("period", "2023Q3|2023Q4|2024Q1|2024Q2"),
    ("quarter", "Q3 2023|Q4 2023|Q1 2024|Q2 2024"),
    ("period", "Nov-23|Dec-23|Jan-24|Feb-24"),
    ("time", "30 min|1 h|2 h|24 h"),
    ("time", "0 days 18:00:00|1 days 00:00:00|1 days 06:00:00|1 days 12:00:00"),
    ("week", "2020-W52|2020-W53|2021-W01|2021-W02"),
    ("month", "Nov|Dec|Jan|Feb"),
    ("month", "11|12|1|2"),
    ("day", "Sat|Sun|Mon|Tue"),
    ("time", "23:00|23:30|00:00|00:30"),
    ("Time (s)", "0|0.5|1|1.5"),
    ("year", "1990|2000|2010|2020"),
    ("visit", "week 8|week 9|week 10|week 11"),
    ("study_day", "7|14|21|28"),
    ("year,month", "2023,11|2023,12|2024,1|2024,2"),
    ("year,month,day", "2023,2,27|2023,2,28|2023,3,1|2023,3,2"),
    ("date,time", "2024-03-01,06:00|2024-03-01,18:00|2024-03-02,06:00|2024-03-02,18:00"),
]


def table(name, times, values=None):
    times = times.split("|") if isinstance(times, str) else times
    values = values or [*Y, *Y, *Y][: len(times)]
    return "\n".join([f"{name},y", *(f"{t},{y}" for t, y in zip(times, values, strict=True))])


@pytest.mark.parametrize(("name", "times"), RISING)
def test_rows_that_run_backwards_stop_until_they_are_sorted_or_confirmed(tmp_path, name, times):
    backwards = table(name, times.split("|")[::-1], Y[::-1])
    with pytest.raises(KaspeError, match=r"run backwards.*order: sort.*order: keep"):
        read(tmp_path, backwards, columns="y")
    assert read(tmp_path, backwards, columns="y", order="sort") == Y
    kept = observe(tmp_path, backwards, columns="y", order="keep")
    assert kept.values.ravel().tolist() == Y[::-1] and "run backwards" in kept.note
    assert observe(tmp_path, table(name, times), columns="y").remarks == ()


def test_times_run_backwards_in_any_container(tmp_path):
    dates = pd.date_range("2024-03-01", periods=4)[::-1]
    series = pd.Series(Y[::-1], dates)
    by_date = {str(date.date()): y for date, y in series.items()}
    periods, durations = series.to_period("D"), series.set_axis((dates - dates[-1]).rename("time"))
    for data in (series, periods, durations, series.to_xarray(), by_date, {"date": dates, "y": Y}):
        with pytest.raises(KaspeError, match="run backwards"):
            choose(readings_in_memory(data), simulator())
    series.rename_axis("date").rename("y").reset_index().to_excel(tmp_path / "a.xlsx", index=False)
    series.rename_axis("time").rename("y").to_xarray().to_netcdf(tmp_path / "a.nc", engine="scipy")
    scipy.io.savemat(tmp_path / "a.mat", {"data": {"t": [3, 2, 1, 0], "y": Y[::-1]}})
    np.savez(tmp_path / "a.npz", t=[3, 2, 1, 0], y=Y[::-1])
    (tmp_path / "wide.csv").write_text("2024,2023,2022,2021\n2.5,4.75,1.25,3.5")
    (tmp_path / "bare.txt").write_text("2024 2.5\n2023 4.75\n2022 1.25\n2021 3.5")
    for name in ("a.xlsx", "a.nc", "a.mat", "a.npz", "wide.csv", "bare.txt"):
        options = {"a.mat": {"dataset": "data/y"}, "a.npz": {"dataset": "y"}}.get(name, {})
        options |= {"columns": 2} if name == "bare.txt" else {}
        with pytest.raises(KaspeError, match="run backwards"):
            read(tmp_path, None, name=name, **options)
        assert read(tmp_path, None, name=name, order="sort", **options) == Y


@pytest.mark.parametrize(
    ("name", "times", "words"),
    [
        ("date", "2024-03-07|2024-03-08|2024-03-11|2024-03-12", "a gap, from 2024-03-08 to"),
        ("date", "2024-03-07|2024-03-08|2024-03-08|2024-03-09", "2024-03-08 comes 2 times"),
        ("year", "2001|2002|2003|2001|2002|2003", "repeats"),
        ("time", "0.25|1|3|8", "unevenly spaced"),
        ("day", "1|2|3||5|6", "cannot be read in 1 row"),
    ],
)
def test_irregular_times_are_said_and_stop_nothing(tmp_path, name, times, words):
    observed = observe(tmp_path, table(name, times), columns="y")
    assert words in " ".join(observed.remarks)
    assert observed.values.ravel().tolist()[:4] == Y


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("id", "4|3|2|1"),
        ("years_ago", "40|30|20|10"),
        ("reaction_time", "0.4|0.9|0.3|0.5"),
        ("plot", "T4|T3|T2|T1"),
        ("ages", "10-12|7-9|4-6|1-3"),
        ("name", "May|Marion|June|Augustus"),
        ("year", "2020|2020|2020|2020"),
    ],
)
def test_other_columns_are_not_taken_for_times(tmp_path, name, cells):
    assert observe(tmp_path, table(name, cells), columns="y").remarks == ()


def test_dates_that_could_be_either_way_round_are_not_plotted(tmp_path):
    def times(text):
        return observe(tmp_path, table("date", text)).times[""]

    assert not times("01/03/2024|02/03/2024|03/03/2024").can_be_plotted
    sure = times("12/03/2024|13/03/2024|14/03/2024")
    assert sure.can_be_plotted and sure.values[0] == np.datetime64("2024-03-12", "s").astype(int)
