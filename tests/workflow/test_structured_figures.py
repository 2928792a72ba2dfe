"""The predictive figures draw the data as what their structure says they are."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from kaspe.data.form import VARIES, Form
from kaspe.data.parts import parts_of
from kaspe.data.view import View
from kaspe.method.structure.structure import Structure
from kaspe.report.plot.canvas import style
from kaspe.stages.figures import predictive

N = 20  # data sets, of which the first is the observed one


def figures_of(outputs, *unordered, symmetric=False, columns=(), has_structure=True):
    """`unordered` says of each block whether its rows have no order, and whether its columns."""
    form = Form(
        {
            name: (VARIES, *y[0].shape[1:]) if isinstance(y, list) else y.shape[1:]
            for name, y in outputs.items()
        }
    )
    records = form.pack(outputs)
    view = View.of(form, records[:1], records[1:], columns)
    blocks = [
        replace(block, is_unordered=np.array(free), is_symmetric=symmetric)
        for block, free in zip(Structure.ordered(parts_of(view)).blocks, unordered, strict=True)
    ]
    outcome = SimpleNamespace(
        structure=Structure(blocks) if has_structure else None,
        model=SimpleNamespace(view=view),
        facts=SimpleNamespace(time_axes={}),
        observation=SimpleNamespace(y=view(records[:1]), records=lambda _: [("", records[:1])]),
        misfit=None,
        replicas=SimpleNamespace(y=view(records[1:])),
    )
    with style():
        return dict(predictive(outcome))


def observed_in(ax):
    return ax.lines[0].get_ydata()


def test_a_network_has_its_ties_and_its_degrees(rng):
    ties = np.triu(rng.random((N, 16, 16)) < 0.2, 1)
    y = (ties | ties.mT).astype(float)
    found = figures_of({"": y}, (True, True), symmetric=True)
    drawn = [len(ax.collections[0].get_segments()) for ax in found["replicas"].axes]
    assert drawn == ties[:4].sum((1, 2)).tolist()
    [degrees] = found["predictive"].axes
    assert np.array_equal(observed_in(degrees), np.sort(y[0].sum(1)))


def test_a_matrix_is_sorted_only_along_an_axis_with_no_order(rng):
    y = rng.normal(size=(N, 15, 20))
    image = figures_of({"": y}, (False, True))["replicas"].axes[0].images[0]
    assert np.array_equal(image.get_array(), y[0][:, y[0].mean(0).argsort()])


def test_a_list_of_points_is_a_pattern_with_plain_labels(rng):
    y = [rng.random((n, 2)) for n in (30, 0, 45, *rng.poisson(30, N))]
    found = figures_of({"": y}, (True, False), columns=["$x^$", "north"])
    observed, empty, cut, _ = found["replicas"].axes
    assert np.array_equal(observed.lines[0].get_xydata(), y[0])
    assert np.isnan(observed_in(empty)).all() and "30 of 45 rows" in cut.get_title()
    assert observed.get_xlabel() == "$x^$" and not observed.xaxis.label.get_parse_math()
    assert len(found["predictive"].axes) == 3  # both columns, and the number of rows


@pytest.mark.parametrize("has_structure", [True, False])
def test_a_set_is_sorted_and_a_series_beside_it_is_not(has_structure, rng):
    y = {"a": rng.normal(size=(N, 40)), "b": rng.normal(size=(N, 50))}
    found = figures_of(y, (True, False), (False, False), has_structure=has_structure)
    assert list(found) == ["predictive"]
    a, b = map(observed_in, found["predictive"].axes)
    assert np.array_equal(a, np.sort(y["a"][0]) if has_structure else y["a"][0])
    assert np.array_equal(b, y["b"][0])
