"""Values reach the simulator as they were written, and nothing is dropped for a word."""

import numpy as np
import pandas as pd
import pytest
from agreement import assert_recovers
from reading import in_file, in_memory
from scipy import stats
from toys import TINY, brief

import kaspe

pytestmark = pytest.mark.filterwarnings("ignore:kaspe,")
PRIOR = {"m": stats.norm(0, 2)}
SETTINGS = {"simulations": 4000, "rounds": 1, "progress": False, **brief(300, effort=0.2)}
Y = np.array([0.9, 1.1, 2.4, 1.6])


def assert_is_regression_on(x, posterior):
    precision = 1 / 4 + x @ x
    exact = stats.norm(x @ Y / precision, precision**-0.5)
    assert_recovers(posterior.sample(10_000, 0)[:, 0], exact, effective=150)


def spy():
    """A simulator that keeps the conditions of the first data set in its last call."""

    def simulate(theta, rng, conditions):
        simulate.given = {name: x[0] for name, x in conditions.items()}
        return rng.normal(size=next(iter(conditions.values())).shape)

    return simulate


def saved(folder, text):
    (folder / "data.csv").write_text(text)
    return folder / "data.csv"


@kaspe.per_trial
def trial(theta, rng):
    return rng.normal(theta[:, 0])


def test_floats_and_booleans_keep_their_types():
    def simulate(theta, rng, conditions):
        mean = np.zeros_like(conditions["time"])
        mean[:] = theta * conditions["time"] / 4 * ~conditions["drug"]
        return rng.normal(mean)

    given = {"time": [1.0, 2.0, 3.0, 4.0], "drug": [False, True, False, False]}
    posterior = kaspe.infer(PRIOR, simulate, Y, conditions=given, **SETTINGS)
    assert_is_regression_on(np.array([1, 0, 3, 4]) / 4, posterior)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ("1.0 2.0 3.0 4.0", [1.0, 2.0, 3.0, 4.0]),
        ("1 2 3 4", [1, 2, 3, 4]),
        ("TRUE FALSE TRUE TRUE", [True, False, True, True]),
        ("yes no yes no", None),
        ("10mg 20mg 10mg 20mg", None),
        ("EU NA EU none", None),
        ("1 2 3+ 3+", None),
    ],
)
def test_a_files_condition_has_the_type_that_was_written(tmp_path, cells, values):
    rows = (f"{x},{y}" for x, y in zip(cells.split(), Y, strict=True))
    in_file(saved(tmp_path, "\n".join(["x,y", *rows])), simulate := spy(), conditions="x")
    np.testing.assert_array_equal(simulate.given["x"], values or cells.split(), strict=True)


def generated(rng):
    n, words = rng.integers(3, 9), ["yes", "no", "10mg", "NA", "#1", "Zoë B", "mean", "a,b", "5%"]
    kinds = {
        "whole": lambda: rng.integers(-5, 3000, n),
        "round": lambda: rng.integers(0, 9, n).astype(float),
        "fine": lambda: rng.normal(size=n) * 10.0 ** rng.integers(-7, 7),
        "flag": lambda: rng.random(n) < 0.5,
        "word": lambda: rng.choice(words, n),
    }
    names = rng.permutation(list(kinds))[: rng.integers(1, 6)].tolist()
    return pd.DataFrame({**{name: kinds[name]() for name in names}, "y": rng.normal(size=n)})


SAVERS = {
    "a.csv": lambda table, path: table.to_csv(path, index=False),
    "indexed.csv": lambda table, path: table.to_csv(path),
    "european.csv": lambda x, path: x.to_csv(path, sep=";", decimal=",", encoding="cp1252"),
    "a.txt": lambda table, path: table.to_csv(path, sep="\t", index=False, encoding="utf-16"),
    "a.parquet": lambda table, path: table.to_parquet(path),
}


@pytest.mark.parametrize("seed", range(25))
def test_a_dataframe_and_its_file_give_the_simulator_the_same(tmp_path, seed):
    table = generated(np.random.default_rng(seed))
    names = list(table.columns[:-1])
    roads = [lambda simulate: in_memory(table, simulate, names)]
    for name, save in SAVERS.items():
        save(table, path := tmp_path / name)
        roads.append(lambda simulate, path=path: in_file(path, simulate, conditions=names))
    for road in roads:
        problem = road(simulate := spy())
        np.testing.assert_array_equal(problem.observed.values[:, 0], table.y)
        for name in names:
            np.testing.assert_array_equal(simulate.given[name], table[name].tolist(), strict=True)


@pytest.mark.parametrize("names", [["ctl", "#1", "#2"], ["EU", "NA", "ND"], ["#a", "#b", "#c"]])
def test_every_subject_is_one_whatever_its_name(tmp_path, names):
    rows = [f"{name},{y + i}" for i, name in enumerate(names) for y in Y]
    path = saved(tmp_path, "\n".join(["# measured twice", "subject,y", *rows]))
    assert in_file(path, trial, by="subject").names == names


def test_a_row_that_may_be_commented_out_is_asked_about(tmp_path):
    path = saved(tmp_path, "subject,y\ns1,0.5\n#s1,9.5\ns1,1.5\ns2,0.7\n")
    with pytest.raises(kaspe.KaspeError, match="comments"):
        in_file(path, trial, by="subject")
    assert in_file(path, trial, by="subject", comments=True).names == ["s1", "s2"]


@pytest.mark.parametrize("level", ["average", "soma", "Total", "max"])
def test_a_last_row_is_data_unless_its_numbers_are_a_total(tmp_path, level):
    path = saved(tmp_path, f"level,y\nlow,0.91\nhigh,1.12\nbest,2.43\n{level},1.64\n")
    in_file(path, simulate := spy(), conditions="level")
    assert simulate.given["level"].tolist() == ["low", "high", "best", level]
    assert in_file(path, trial).observed.values.size == 4
    saved(tmp_path, "level,y\nlow,0.91\nhigh,1.12\nbest,2.43\nTotal,4.46\n")
    assert in_file(path, trial).observed.values.size == 3


@pytest.mark.parametrize("cell", ["BLQ", "bdl", "ND", "<5", "< LOQ", ">100"])
def test_a_censored_value_is_not_missing_at_random(tmp_path, cell):
    path = saved(tmp_path, f"y\n6.5\n{cell}\n7.1\n9.2\n")
    with pytest.raises(kaspe.KaspeError, match=r"row 3.*censored.*censor alike in the simulator"):
        in_file(path, trial, missing="skip")
    problem = in_file(path, trial, missing="skip", na_values=[cell])
    assert problem.data_sets.by_name[""].record.ravel().tolist() == [6.5, 7.1, 9.2]


@kaspe.per_trial
def go_or_not(theta, rng):
    return np.where(rng.normal(theta[:, 0]) > 0, rng.exponential(size=len(theta)), np.nan)


@pytest.mark.parametrize("missing", ["refuse", "skip"])
@pytest.mark.parametrize(
    "simulate", [go_or_not, lambda x, rng: go_or_not(x.repeat(40, 0), rng).reshape(-1, 40)]
)
def test_gaps_that_the_simulator_makes_too_are_outcomes(simulate, missing, rng):
    times = go_or_not(np.full((40, 1), 0.4), rng)
    with pytest.raises(kaspe.KaspeError, match=r"outcomes.*as a number") as refusal:
        kaspe.infer(PRIOR, simulate, times, missing=missing, **TINY)
    assert "skip" not in str(refusal.value)


@kaspe.per_trial
def delay(theta, rng):
    return {"delay": 1 + rng.poisson(np.exp(theta[:, 0]))}


@pytest.mark.parametrize("name", ["n", "households"])
def test_a_column_of_frequencies_stops_the_run_until_it_is_explained(tmp_path, name):
    table = pd.DataFrame({"delay": range(1, 7), name: [14, 11, 6, 3, 1, 1]})
    table.to_csv(path := tmp_path / "a.csv", index=False)
    with pytest.raises(kaspe.KaspeError, match=f"{name}.*how often"):
        kaspe.infer(PRIOR, delay, table, **TINY)
    with pytest.raises(kaspe.KaspeError, match=r"columns: \[delay\]"):
        in_file(path, trial)
    with pytest.raises(kaspe.KaspeError, match=f"frequencies: {name}"):
        in_file(path, trial, columns="delay")
    trials = in_file(path, delay, frequencies=name).data_sets.by_name[""].record
    assert (len(trials), trials.mean().round(2)) == (36, 2.14)
    assert len(in_file(path, delay, frequencies=False).data_sets.by_name[""].record) == 6


def test_frequencies_are_never_the_trials_and_covariates_are_no_frequencies(tmp_path, rng):
    counts = pd.DataFrame({"delay": range(1, 11), "n": [14, 11, 6, 3, 1, 1, 2, 1, 1, 1]})
    with pytest.raises(kaspe.KaspeError, match="'delay' could be the data"):
        in_memory(counts, trial)
    trials = pd.DataFrame({"set_size": [2, 4, 8] * 10, "rt": rng.permutation(900)[:30] + 200})
    trials.to_csv(path := tmp_path / "a.csv", index=False)
    assert in_file(path, trial, columns="rt").observed.values.size == 30


def test_what_was_left_out_stands_beside_every_result(capsys):
    table = pd.DataFrame({"x": [0.5, 1, 2, 4], "y": Y, "weather": list("abcd")})
    fits = kaspe.infer_each(PRIOR, spy(), {"a": table, "b": table[:3]}, conditions=["x"], **TINY)
    lone = kaspe.infer(PRIOR, spy(), table, conditions=["x"], **TINY)
    assert capsys.readouterr().err.count("Left out: 'weather'") == 2
    for posterior in (lone, *fits.values()):
        assert "Left out: 'weather'" in " ".join(repr(posterior).split())


def test_a_conditions_code_for_a_gap_is_treated_as_the_datas(tmp_path):
    path = saved(tmp_path, "dose,y\n1,0.9\n-999,1.1\n2,2.4\n4,1.6\n")
    [remark] = in_file(path, spy(), conditions="dose").observed.remarks
    assert "'dose' holds -999" in remark
    with pytest.raises(kaspe.KaspeError, match=r"row 3.*na_values"):
        in_file(path, spy(), conditions="dose", na_values=[-999])


@pytest.mark.parametrize("twin", ["rat\u00a01", "rat  1", "rat 1\u200b"])
def test_names_that_look_the_same_are_one(tmp_path, twin):
    path = saved(tmp_path, f"who,y\nrat 1,0.9\n{twin},1.1\nrat 2,2.4\n")
    assert in_file(path, trial, by="who").names == ["rat 1", "rat 2"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("who,x,y\n1,1,0.5\nNA,2,0.7\n2,1,0.1\n", "row 3, column 'who'.*missing"),
        ("who,x,y\na,1,0.5\n#REF!,2,0.7\nb,1,0.1\n", "row 3, column 'who'.*missing"),
        ("who,x,y\na,1,0.5\na,NA,0.7\nb,1,0.1\n", "row 3, column 'x'.*missing"),
        ("who,x,y\na,1,0.5\na,1O,0.7\nb,1,0.1\n", "row 3, column 'x'.*not a number"),
    ],
)
def test_a_slip_is_no_subject_and_no_level(tmp_path, text, words):
    with pytest.raises(kaspe.KaspeError, match=words):
        in_file(saved(tmp_path, text), spy(), by="who", conditions="x")
