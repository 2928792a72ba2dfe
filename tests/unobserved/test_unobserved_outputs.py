"""`unobserved`, from the user's simulator to the results."""

import numpy as np
import pandas as pd
import pytest
from plans import shards
from toys import PRIOR, TINY

import kaspe
from kaspe.analyses.unobserved.marginals import Marginals
from kaspe.report.plot.panel import Panel
from kaspe.report.plot.unobserved import bands
from studies import Study

pytestmark = pytest.mark.filterwarnings("ignore:kaspe,")
BRIEF = TINY | {"effort": 0.03, "progress": False}
Y = [1.0, 2.0, 0.0]
MODEL = """
import numpy as np
import kaspe

prior = kaspe.Prior(["theta"], lambda n, rng: rng.normal(0, 1, n), lambda x: -x[:, 0] ** 2 / 2)

def simulate(theta, rng):
    level = rng.normal(theta, 1, (len(theta), 4))
    return {"level": level, "y": rng.normal(level)}

def summarize(outputs):
    [y] = outputs.values()
    return y.mean(1)
"""


def simulate(theta, rng):
    level = rng.normal(theta, 1, (len(theta), 3))
    return {"level": level, "y": rng.normal(level)}


def test_a_hidden_level_is_inferred_given_the_data_and_survives_saving(tmp_path):
    settings = {"simulations": 4000, "rounds": 1, "effort": 0.08, "progress": False}
    posterior = kaspe.infer(PRIOR, simulate, {"y": Y}, unobserved=["level"], **settings)
    found = posterior.unobserved["level"]
    # θ | y is N(0.6, 0.4), and a level given θ is N((θ + y) / 2, ½). The figures rest on 400 draws.
    sd = np.sqrt(0.5 + 0.4 / 4)
    np.testing.assert_allclose(found["mean"], (0.6 + np.array(Y)) / 2, atol=3 * sd / np.sqrt(400))
    np.testing.assert_allclose(found["sd"], sd, rtol=3 / np.sqrt(2 * 400))
    assert list(found) == list(posterior.summary())
    assert [c["status"] for c in posterior.checks if c["name"] == "unobserved"] == ["ok"]
    posterior.save(tmp_path / "saved.h5")
    pd.testing.assert_frame_equal(kaspe.load(tmp_path / "saved.h5").unobserved["level"], found)


@pytest.mark.parametrize(
    ("is_on_data_rows", "factor", "axis", "lines"),
    [(True, 1, "day", 2), (True, 100, "day", 1), (False, 1, "index", 1)],
)
def test_a_hidden_path_is_drawn_with_the_data_that_measure_it(is_on_data_rows, factor, axis, lines):
    path = np.arange(1.0, 9)
    quantiles = path + np.linspace(-1, 1, 5)[:, None]
    output = Marginals("level", path, path, quantiles, *[0 * path] * 4, 100, is_on_data_rows)
    data = Panel("y", np.empty((0, 8)), factor * path + 0.5, "day", 7 * path)
    [ax] = bands([output], [data]).axes
    assert (ax.get_xlabel(), len(ax.lines)) == (axis, lines)


def test_the_fit_never_sees_an_unobserved_output_or_its_nan():
    def with_secret(theta, rng):
        y = simulate(theta, rng)["y"]
        return {"secret": np.where(theta > 0, np.nan, theta), "y": y}

    def without(theta, rng):
        return {"y": simulate(theta, rng)["y"]}

    hidden = kaspe.infer(PRIOR, with_secret, {"y": Y}, unobserved="secret", **BRIEF)
    plain = kaspe.infer(PRIOR, without, {"y": Y}, **BRIEF)
    pd.testing.assert_frame_equal(hidden.summary(), plain.summary())
    assert plain.unobserved == {} and hidden.unobserved["secret"]["undefined"][0] > 0.01
    assert any("secret is NaN" in c["message"] for c in hidden.checks if c["status"] == "warning")


def planned(study, **settings):
    study.configure(**settings)
    return study.attempt()


def test_the_workflow_publishes_them_and_observing_one_simulates_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = Study(tmp_path, simulations=600, effort=0.03)
    study.write("model.py", MODEL.partition("def summarize")[0])
    study.write("both.csv", "y,level\n0.5,0\n1.5,1\n0,0\n2,1\n")
    observing = planned(study, observed="both.csv", rounds=1)
    study.write("model.py", MODEL)
    hiding = planned(study, unobserved=["level"])
    assert (hiding.store.simulator, shards(hiding)) == (
        observing.store.simulator,
        shards(observing),
    )
    assert study.run()["infer_unobserved"] == 1
    table = pd.read_csv(study.results / "unobserved.csv").set_index(["output", "index"])
    np.testing.assert_allclose(table.loc["level"], kaspe.load("toy").unobserved["level"])
    report = (study.results / "report.html").read_text()
    assert 'alt="unobserved"' in report and "0.5, 1.5, 0, 2<" in report
    assert "is not used, because unobserved names it" in report


def test_recovery_does_not_take_them_for_data():
    def telling(theta, rng):
        return {"y": rng.normal(size=len(theta)), "secret": rng.normal(theta, 0.01)}

    table = kaspe.recover(PRIOR, telling, datasets=10, unobserved="secret", **BRIEF)
    assert table.contraction["theta"] < 0.5


def test_many_data_sets_are_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = Study(tmp_path)
    study.write("model.py", MODEL)
    study.write("two.csv", "site,y\n" + "".join(f"{s},{y}\n" for s in "ab" for y in (3, 1, 4, 2)))
    with pytest.raises(kaspe.KaspeError, match="one whole data set"):
        planned(study, observed={"file": "two.csv", "by": "site"}, unobserved="level")


def events(theta, rng):
    return {"y": rng.normal(theta), "times": [rng.random(rng.integers(1, 9)) for _ in theta]}


@pytest.mark.parametrize(
    ("simulator", "observed", "names", "message"),
    [
        (simulate, {"y": Y}, ["levl"], "gives no 'levl', only 'level', 'y'"),
        (simulate, {"y": Y, "level": Y}, ["level"], "both observed and unobserved"),
        (simulate, Y, ["y", "level"], "leaves none"),
        (simulate, {"y": Y}, [], "list it under unobserved"),
        (simulate, Y, [], "list it under unobserved"),
        (simulate, {"y": Y}, [3], "unobserved"),
        (lambda theta, rng: rng.normal(theta), [1], ["level"], "return a dict"),
        (events, {"y": 1}, ["times"], "length of 'times' varies"),
        (kaspe.per_trial(lambda theta, rng: rng.normal(theta)), Y, ["level"], "not for trials"),
    ],
)
def test_bad_input_is_refused_with_its_mend(simulator, observed, names, message):
    with pytest.raises(kaspe.KaspeError, match=message):
        kaspe.infer(PRIOR, simulator, observed, unobserved=names, **BRIEF)
