"""The result that a user holds."""

import pickle
import shutil
import warnings

import arviz
import h5py
import numpy as np
import pytest
from scipy import stats
from toys import TINY, simulate

import kaspe
from kaspe.report.plot.band import envelope
from kaspe.store.export import export
from kaspe.store.results import read_draws
from studies import ROOT

NAMES = ["a/b", "<増加率>"]


@pytest.fixture(scope="module")
def posterior():
    prior = dict(zip(NAMES, [stats.norm(0, 1), stats.uniform(1, 2)], strict=True))

    def unreliable(theta, rng):
        return np.where(rng.random((len(theta), 1)) < 0.1, np.nan, simulate(theta, rng))

    with pytest.warns(UserWarning, match="invalid_simulations"):
        return kaspe.infer(
            prior, unreliable, [1, 2], derived=lambda t: {"sum": t.sum(1), "twice": 2 * t}, **TINY
        )


def test_it_prints_its_table_and_its_verdict(posterior):
    summary = posterior.summary()
    assert list(summary.index) == [*NAMES, "sum", "twice[0]", "twice[1]"]
    assert summary["mean"]["sum"] == pytest.approx(summary["mean"][NAMES].sum())
    np.testing.assert_allclose(
        summary.loc[NAMES, ["q2.5", "q97.5"]], posterior.interval(), atol=0.1
    )
    for text in (repr(posterior), posterior._repr_html_()):
        assert all(word in text for word in ("twice[1]", "Verdict: warning", "invalid_simulations"))
    assert NAMES[1] not in posterior._repr_html_()  # it is escaped
    assert posterior.marginal("a/b").verdict == "warning"


def test_the_error_is_a_column_that_derived_quantities_leave_empty(posterior):
    np.testing.assert_array_equal(posterior.summary()["error"], [*posterior.error, *[np.nan] * 3])
    header, first, _, derived = (line.split() for line in repr(posterior).splitlines()[1:5])
    assert (header[-1], len(derived)) == ("error", len(header) - 1)
    assert float(first[-1]) == pytest.approx(posterior.error[0], abs=0.01)
    assert f"<td>{first[-1]}</td></tr>" in posterior._repr_html_()
    assert posterior.marginal(NAMES[1]).summary()["error"].tolist() == [posterior.error[1]]


def test_a_band_goes_round_each_parameter(posterior):
    bands = [
        [c for c in ax.collections if c.get_label() == "error"] for ax in posterior.plot().axes
    ]
    assert list(map(len, bands)) == [1, 1, 0, 0, 0]


@pytest.mark.parametrize("error", [0.02, 0.1, 0.3])
def test_the_band_holds_the_densities_within_the_error_and_no_others(error):
    x = np.linspace(-3, 3, 601)
    low, high = envelope(stats.norm.pdf(x), stats.norm.cdf(x), error)

    def holds(gap):
        shifted = stats.norm.pdf(x, 2 * stats.norm.ppf((1 + gap) / 2))
        return ((low <= shifted) & (shifted <= high)).all()

    assert holds(0.95 * error)
    assert not holds(1.3 * error)


def test_saving_and_pickling_keep_everything(posterior, tmp_path):
    posterior.save(tmp_path / "fit.h5")
    for again in (kaspe.load(tmp_path / "fit.h5"), pickle.loads(pickle.dumps(posterior))):
        assert again.checks == posterior.checks
        assert again.summary().equals(posterior.summary())
        assert again.log_prob([0, 2]) == posterior.log_prob([0, 2])


def test_the_plot_has_the_prior_behind_and_no_boxes(posterior):
    figure = posterior.plot()
    assert len(figure.axes) == 5
    x, height = figure.axes[0].collections[0].get_paths()[0].vertices.T
    np.testing.assert_allclose(height[height > 0], stats.norm.pdf(x[height > 0]), atol=0.04)
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # matplotlib warns of each glyph that it lacks
        assert figure._repr_png_()
    assert figure.axes[1].get_xlabel() in (NAMES[1], "parameter 2")


def test_arviz_and_netcdf_take_any_name(posterior, tmp_path):
    assert float(kaspe.to_arviz(posterior).posterior["sum"].mean()) == pytest.approx(
        posterior.summary()["mean"]["sum"]
    )
    posterior.save(tmp_path / "fit.h5")
    export(draws := read_draws(tmp_path / "fit.h5"), tmp_path / "draws.nc", overwrite=False)
    stored = arviz.from_netcdf(tmp_path / "draws.nc").posterior["a∕b"]
    np.testing.assert_array_equal(stored.transpose("chain", "draw"), draws["a/b"])


def test_export_replaces_a_file_only_when_told_to(tmp_path):
    draws, path = {"x": np.zeros((1, 2))}, tmp_path / "observed.csv"
    path.write_text("precious")
    with pytest.raises(kaspe.KaspeError, match=r"already exists.*--force"):
        export(draws, path, overwrite=False)
    assert path.read_text() == "precious"
    export(draws, path, overwrite=True)
    assert path.read_text().startswith("replicate")


def test_what_an_old_file_lacks_is_none():
    old = kaspe.load(ROOT / "tests" / "fixtures" / "format_1.h5")
    assert (old.verdict, old.checks, old.error) == (None, None, None)
    assert "No verdict" in repr(old)
    assert old.summary()["error"].isna().all()
    assert not old.plot().axes[0].collections


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_file_that_h5py_has_open_loads(tmp_path, mode):
    path = shutil.copy(ROOT / "tests" / "fixtures" / "format_1.h5", tmp_path)
    with h5py.File(path, mode) as file:
        assert kaspe.load(path).names == ["rate", "shape"]
        assert file["samples"].shape[0] == 1
