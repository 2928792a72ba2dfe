"""Rows are matched by their labels and keys, never by their positions."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from reading import in_file, in_memory

import kaspe

CASES = np.array([[5, 20, 31], [8, 24, 37], [13, 29, 33], [11, 22, 39]])
WEEKS, AGES = [1, 2, 3, 4], ["young", "mid", "old"]


def shaped(*shape):
    return lambda theta, rng: rng.normal(size=(len(theta), *shape))


def with_conditions(theta, rng, conditions):
    return rng.normal(size=next(iter(conditions.values())).shape)


def labelled(theta, rng):
    return xr.DataArray(shaped(4, 3)(theta, rng), {"age": AGES}, ("draw", "week", "age"))


def long(ages=AGES, cases=CASES):
    """One age after the other."""
    weeks = WEEKS[: len(cases)]
    keys = {"week": np.tile(weeks, len(ages)), "age": np.repeat(ages, len(weeks))}
    return pd.DataFrame({**keys, "cases": cases.T.ravel()})


def saved(folder, table):
    table.to_csv(folder / "data.csv", index=False)
    return folder / "data.csv"


def values(problem):
    return problem.observed.values.squeeze().tolist()


@pytest.mark.parametrize("labels", [list("abcd"), [0, 1, 2, 3], pd.date_range("2024", periods=4)])
def test_data_and_conditions_are_matched_by_label(labels):
    y, x = pd.Series([0.9, 1.1, 2.4, 1.6], labels), pd.Series([1.0, 2, 3, 4], labels)
    for conditions in ({"x": x.iloc[[2, 0, 3, 1]]}, x.iloc[::-1].to_frame("x")):
        [data_set] = in_memory(y, with_conditions, conditions).data_sets.by_name.values()
        assert data_set.conditions["x"].tolist() == [1, 2, 3, 4]


def test_labels_that_match_only_in_part_are_refused():
    y, x = pd.Series([0.9, 1.1, 2.4], list("abc")), pd.Series([1.0, 2, 3], list("bcd"))
    with pytest.raises(kaspe.KaspeError, match="matched by label"):
        in_memory(y, with_conditions, {"x": x})


def test_named_outputs_are_matched_by_label_too():
    def simulate(theta, rng):
        return {"a": shaped(3)(theta, rng), "b": shaped(3)(theta, rng)}

    a, b = pd.Series([1.5, 2.5, 0.5], list("xyz")), pd.Series([30, 10, 20], list("zxy"))
    assert in_memory({"a": a, "b": b}, simulate).observed.parts["b"].tolist() == [10, 20, 30]


@pytest.mark.parametrize("ages", [AGES, [5, 20, 65]])
@pytest.mark.parametrize("options", [{}, {"columns": "cases"}])
def test_a_long_table_is_pivoted_by_its_keys(tmp_path, ages, options):
    for table in (long(ages), long(ages).sort_values("week", kind="stable")):
        assert values(in_file(saved(tmp_path, table), shaped(4, 3), **options)) == CASES.tolist()
        assert values(in_memory(table, shaped(3, 4))) == CASES.T.tolist()


def test_shuffled_rows_need_keys_that_have_an_order(tmp_path):
    def shuffled(ages):
        return saved(tmp_path, long(ages).sample(frac=1, random_state=0))

    assert values(in_file(shuffled([5, 20, 65]), shaped(4, 3), columns="cases")) == CASES.tolist()
    assert values(in_file(shuffled(AGES), labelled, columns="cases")) == CASES.tolist()
    with pytest.raises(kaspe.KaspeError, match="in which order the simulator has"):
        in_file(shuffled(AGES), shaped(4, 3), columns="cases")


def test_one_key_or_an_index_will_do(tmp_path):
    assert (
        values(in_file(saved(tmp_path, long()[["age", "cases"]]), shaped(4, 3))) == CASES.tolist()
    )
    series = long().set_index(["week", "age"]).cases
    assert values(in_memory(series, shaped(4, 3))) == CASES.tolist()


@pytest.mark.parametrize("row", [0, 5])
def test_a_combination_without_a_row_is_a_gap(tmp_path, row):
    path = saved(tmp_path, long().drop(index=row))
    with pytest.raises(kaspe.KaspeError, match=r"no row for.*missing: skip"):
        in_file(path, shaped(4, 3))
    found = values(in_file(path, shaped(4, 3), missing="skip"))
    np.testing.assert_array_equal(found, np.where(long().cases[row] == CASES, np.nan, CASES))


def test_keys_of_one_length_must_be_named(tmp_path):
    path = saved(tmp_path, long(cases=CASES[:3]))
    with pytest.raises(kaspe.KaspeError, match=r"keys: \[week, age\]"):
        in_file(path, shaped(3, 3), columns="cases")
    assert values(in_file(path, shaped(3, 3), keys=["week", "age"])) == CASES[:3].tolist()


def test_keys_that_do_not_span_the_simulators_shape_are_refused(tmp_path):
    with pytest.raises(kaspe.KaspeError, match="do not span"):
        in_file(saved(tmp_path, long()), shaped(6, 2), columns="cases")


def test_measurements_of_several_outputs_in_one_column(tmp_path):
    def simulate(theta, rng):
        return {"prey": shaped(3)(theta, rng), "predator": shaped(4)(theta, rng)}

    table = pd.DataFrame(
        {
            "observableId": ["predator", "prey"] * 3 + ["predator"],
            "simulationConditionId": "wild",
            "time": [0, 0, 1, 2, 2, 4, 3],
            "measurement": [4.1, 30.5, 6.2, 47.5, 9.3, 25.5, 5.4],
        }
    )
    parts = in_file(saved(tmp_path, table), simulate).observed.parts
    assert parts["prey"].tolist() == [30.5, 47.5, 25.5]
    assert parts["predator"].tolist() == [4.1, 6.2, 9.3, 5.4]


@pytest.mark.parametrize("label", [str, "day {}".format, "{}/1/2024".format])
def test_days_sorted_as_text_stop_the_run(tmp_path, label):
    y = np.arange(12) ** 2 / 7
    table = pd.DataFrame({"day": [label(day) for day in range(1, 13)], "y": y}).sort_values("day")
    with pytest.raises(kaspe.KaspeError, match=r"sorted as text.*order: sort"):
        in_file(path := saved(tmp_path, table), shaped(12), columns="y")
    assert values(in_file(path, shaped(12), order="sort")) == y.tolist()


def test_conditions_are_sorted_with_their_rows(tmp_path):
    table = pd.DataFrame({"day": [3, 1, 2], "push": [30, 10, 20], "y": [0.3, 0.1, 0.7]})
    problem = in_file(saved(tmp_path, table), with_conditions, conditions="push", order="sort")
    [data_set] = problem.data_sets.by_name.values()
    assert data_set.conditions["push"].tolist() == [10, 20, 30]
    assert data_set.record.ravel().tolist() == [0.1, 0.7, 0.3]


@pytest.mark.parametrize("order", [["study", "ID"], ["ID", "study"]])
def test_the_same_number_in_two_studies_is_not_one_subject(tmp_path, order, rng):
    keys = pd.MultiIndex.from_product(
        [[1, 2], range(1, 5), [0.5, 1, 4]], names=["study", "ID", "TIME"]
    )
    table = keys.to_frame(index=False).assign(DV=rng.random(24)).sort_values([*order, "TIME"])
    path, options = saved(tmp_path, table), {"columns": "DV", "conditions": "TIME"}
    with pytest.raises(kaspe.KaspeError, match=r"start again.*by: \[study, "):
        in_file(path, with_conditions, by="ID", **options)
    assert len(in_file(path, with_conditions, by=["study", "ID"], **options).names) == 8
    assert len(in_file(path, with_conditions, by="ID", order="keep", **options).names) == 4
    by_time = saved(tmp_path, table[table.study == 1].sort_values("TIME"))
    assert len(in_file(by_time, with_conditions, by="ID", **options).names) == 4


def test_a_crossover_is_one_subject(tmp_path, rng):
    keys = pd.MultiIndex.from_product([[5, 10], [1, 2], [0.5, 1, 4]], names=["dose", "ID", "time"])
    path = saved(tmp_path, keys.to_frame(index=False).assign(y=rng.random(12)))
    assert in_file(path, with_conditions, by="ID", conditions=["dose", "time"]).names == ["1", "2"]


@pytest.mark.parametrize("name", [None, "dose"])
def test_any_numbers_sorted_as_text_stop_the_run(name):
    y = pd.Series([0.1, 1.3, 1.2, 0.4], pd.Index(["1", "10", "11", "2"], name=name))
    with pytest.raises(kaspe.KaspeError, match="sorted as text"):
        in_memory(y, shaped(4))
    assert values(in_memory(y, shaped(4), order="sort")) == [0.1, 0.4, 1.3, 1.2]
