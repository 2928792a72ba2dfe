"""What is matched by name, and what is said of the data, once a simulator has been tried."""

import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr
from plans import PRIOR, cache_in
from toys import TINY

import kaspe
from kaspe.experiment.comparing import Comparison
from kaspe.experiment.problem import pose
from kaspe.notebook.run import running
from kaspe.readers.config.study import Experiment
from kaspe.readers.config.validation import validate
from kaspe.readers.data.groups import groups_in_file
from kaspe.readers.data.observed import readings_in_memory
from kaspe.readers.data.sources import DataFile, Handling
from kaspe.stages import figures
from kaspe.stages.diagnosis import diagnose
from kaspe.stages.outcome import Outcome
from kaspe.store.user.live import live_code
from kaspe.workflow.terminal import Terminal

EXPERIMENT = {"model": "", "observed": [], "simulations": 1000, "rounds": 1}


def posed(root, simulate, data):
    data = groups_in_file(data, root) if isinstance(data, DataFile) else readings_in_memory(data)
    return pose(live_code(prior=PRIOR, simulate=simulate), data, 1, cache_in(root, resumable=False))


def three(theta, rng):
    return rng.normal(theta, 1, (len(theta), 3))


def labelled(theta, rng):
    y = rng.normal(theta[:, :, None], 1, (len(theta), 2, 2))
    return xr.DataArray(y, {"site": ["n", "s"], "kind": ["a", "b"]}, ("draw", "site", "kind"))


RIGHT = xr.DataArray([[1.5, 2], [3, 4.5]], {"site": ["n", "s"], "kind": ["a", "b"]})
TURNED = RIGHT[::-1, ::-1].T


@pytest.mark.parametrize(
    "observed",
    [
        RIGHT[:, ::-1],
        RIGHT[::-1],
        TURNED,
        TURNED.rename(site="place", kind="species"),
        TURNED.expand_dims("depth"),
        RIGHT.T.drop_vars(["site", "kind"]),
        RIGHT[::-1, ::-1].to_pandas(),
        RIGHT[::-1, ::-1].to_dataset("kind"),
        RIGHT.assign_coords(kind=["hare", "lynx"]),
        RIGHT.assign_coords(kind=["hare", "lynx"]).to_pandas(),
        RIGHT.values,
    ],
)
def test_labels_on_an_array_are_matched_by_name(tmp_path, observed):
    assert posed(tmp_path, labelled, observed).observed.values.tolist() == RIGHT.values.tolist()


@pytest.mark.parametrize(
    "simulate",
    [
        kaspe.one_at_a_time(lambda theta, rng: labelled(theta[None], rng)[0]),
        kaspe.one_at_a_time(lambda theta, rng: labelled(theta[None], rng)[0].to_pandas()),
        lambda theta, rng: {"y": labelled(theta, rng)},
        lambda theta, rng: labelled(theta, rng).to_dataset(name="y"),
    ],
)
def test_whichever_way_the_simulator_returns_them(tmp_path, simulate):
    assert posed(tmp_path, simulate, TURNED).observed.values.ravel().tolist() == [1.5, 2, 3, 4.5]


def test_numbered_positions_and_named_outputs_are_matched_too(tmp_path):
    def by_dose(theta, rng):
        return xr.DataArray(three(theta, rng), {"dose": [1, 5, 10]}, ("draw", "dose"))

    def by_name(theta, rng):
        return dict(zip("abc", three(theta, rng).T, strict=True))

    shuffled = xr.DataArray([0.3, 0.1, 0.2], {"dose": [10.0, 1, 5]}, name="y")
    named = shuffled.assign_coords(dose=list("cab"))
    cases = [(by_dose, shuffled), (by_dose, shuffled.to_dataframe()), (by_name, named)]
    for i, case in enumerate(cases):
        assert posed(tmp_path / str(i), *case).observed.values.ravel().tolist() == [0.1, 0.2, 0.3]


def test_named_outputs_from_the_variables_of_a_file(tmp_path):
    def simulate(theta, rng):
        return {"total": rng.normal(theta[:, 0]), "time": three(theta, rng), "y": three(theta, rng)}

    parts = {"total": 7.0, "time": [9.0, 4, 1], "y": [0.5, 1.5, 1]}
    xr.Dataset(parts | {"y": ("time", parts["y"])}).to_netcdf(tmp_path / "a.nc")
    scipy.io.savemat(tmp_path / "a.mat", {"data": parts})
    for name in ("a.nc", "a.mat"):
        found = posed(tmp_path, simulate, tmp_path / name).observed.parts
        assert {name: part.tolist() for name, part in found.items()} == parts


def test_labels_that_cross_are_refused(tmp_path):
    with pytest.raises(kaspe.KaspeError, match=r"'b', 'c'.*'a', 'b'.*matched by name"):
        posed(tmp_path, labelled, RIGHT.assign_coords(kind=["b", "c"]))


def test_an_output_is_no_time_for_another_and_trials_have_no_order(tmp_path):
    table = pd.DataFrame({"time": [9.0, 4, 1], "y": [0.5, 1.5, 1]})
    for name, simulate in {
        "outputs": lambda theta, rng: {"time": three(theta, rng), "y": three(theta, rng)},
        "trials": kaspe.per_trial(lambda theta, rng: {"y": rng.normal(theta[:, 0])}),
    }.items():
        assert posed(tmp_path / name, simulate, table).observed.remarks == ()


def by_subject(folder, names, days):
    table = pd.DataFrame({"subject": names, "day": days, "y": np.sin(range(len(days)))})
    table.to_csv(folder / "a.csv", index=False)
    return DataFile(file="a.csv", by="subject", columns="y")


def test_two_encodings_are_one_subject_and_near_twins_are_said(tmp_path):
    names = [*["ann", "ann.", "s1", "s01", "1.5", "15"] * 3, "\u00e9", "e\u0301", "\u00e9"]
    problem = posed(
        tmp_path, three, by_subject(tmp_path, names, [*np.repeat([1, 2, 3], 6), 1, 2, 3])
    )
    assert problem.names == ["ann", "ann.", "s1", "s01", "1.5", "15", "\u00e9"]
    twins = [remark.partition(" are spelled")[0] for remark in problem.observed.remarks]
    assert twins == ["'ann', 'ann.'", "'s1', 's01'"]


def test_times_that_differ_between_data_sets_are_said(tmp_path):
    problem = posed(tmp_path, three, by_subject(tmp_path, list("aaabbb"), [0, 1, 2, 0, 2, 4]))
    assert "row 2 has 'day' 1 in 'a', but 2 in 'b'" in " ".join(problem.observed.remarks)


def test_each_data_set_is_sorted_on_request(tmp_path):
    source = by_subject(tmp_path, list("aaabbb"), [0, 1, 2, 2, 1, 0])
    problem = posed(tmp_path, three, source.model_copy(update={"order": "sort"}))
    np.testing.assert_allclose(problem.data_sets.by_name["b"].record[0], np.sin([5, 4, 3]))


def test_remarks_reach_the_terminal_and_the_report(tmp_path, capsys):
    days = pd.date_range("2024-03-07", periods=5)
    problems = {
        name: posed(tmp_path, three, pd.DataFrame({"date": times, "y": [0.5, 1.5, 1]}))
        for name, times in {"a": days[[0, 1, 4]], "b": days[:3]}.items()
    }
    Terminal().introduce("a", problems["a"].observed)
    assert "a: 'date' has a gap, from 2024-03-08 to 2024-03-11" in capsys.readouterr().err
    comparison = Comparison("which", {"a": 1, "b": 1}, problems, [1], 1, "cpu", cache_in(tmp_path))
    assert "The times differ: row 3 has 'date' 2024-03-11 in 'a'" in comparison.remarks[0]
    assert comparison.data_remarks[-1] == comparison.remarks[0]


def test_the_checks_keep_the_remarks_and_the_figure_has_the_dates(tmp_path):
    dates = pd.to_datetime(["2024-03-07", "2024-03-08", "2024-03-11"])
    code, series = live_code(prior=PRIOR, simulate=three), pd.Series([0.5, np.nan, 1], dates)
    experiment = validate(Experiment, EXPERIMENT | TINY, "")
    with running(tmp_path, 1, 1, progress=False) as session:
        problem = session.pose(code, readings_in_memory(series, Handling(missing="skip")))
        outcome = Outcome.of(session.fit(figures.plot, session.settle("a", experiment, problem)))
    [(_, figure)] = figures.predictive(outcome)
    np.testing.assert_array_equal(figure.axes[0].lines[0].get_xdata(), dates)
    [check] = [check for check in diagnose(outcome) if check.name == "observed_data"]
    assert check.worth_saying and not check.troubled and "has a gap" in check.message
