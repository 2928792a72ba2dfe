"""What the simulations show of the data's structure, and what the encoder keeps of them."""

import numpy as np
import pytest
from long_data import sample_of, symmetric

from kaspe.data.form import VARIES, Form
from kaspe.data.parts import Part, parts_of
from kaspe.data.view import View
from kaspe.method.encoder.encoder import Described, Training
from kaspe.method.encoder.statistics import Statistics
from kaspe.method.structure.structure import Structure
from kaspe.runtime import Runtime

N = 2000


def viewed(outputs):
    """The data sets as the method sees them, the first being the observation; and their parts."""
    form = Form.of(outputs)
    records = form.pack(outputs)
    view = View.of(form, records[:1], records[1:20], [])
    return view(records).reshape(len(records), -1), parts_of(view)


def data_of(kind, u, rng):
    noise, chance = rng.normal(size=(len(u), 40, 16)), rng.random((len(u), 16, 16))
    mixing, u = np.random.default_rng(0).normal(size=(3, 40)), u[..., None]
    if kind == "points":
        return [rng.random((n, 2)) for n in [20, *rng.poisson(20 * np.exp(u[1:, 0, 0] / 3))]]
    return {
        "draws": u[:, 0] + noise[..., 0],
        "a trend of either sign": u[:, 0] * np.linspace(-1, 1, 40) + noise[..., 0],
        "a series of either sign": noise[:, 1:, 0] + u[:, 0] * noise[:, :-1, 0],
        "a tree": noise[:, :3, 1] @ (mixing / np.linalg.norm(mixing, axis=0)) + noise[..., 0],
        "a network": symmetric(chance < 0.3 + u / 5),
        "nodes with covariates": symmetric(
            chance < 0.3 + u / 3 * np.outer(*[np.arange(16) % 2] * 2)
        ),
        "loci": noise + u * np.linspace(-1, 1, 40)[:, None],
        "linked loci": noise + np.roll(noise, 1, 1) * rng.choice([-1, 1], (len(u), 40, 1)),
        "a lattice": noise + u * (np.roll(noise, 1, 1) + np.roll(noise, 1, 2)),
    }[kind]


@pytest.mark.parametrize(
    ("kind", "description"),
    [
        ("draws", "40 values, whose order means nothing"),
        ("a trend of either sign", "40 values, whose order matters"),
        ("a series of either sign", "39 values, whose order matters"),
        ("a tree", "40 values, whose order matters"),
        ("a network", "a network of 16 nodes, whose order means nothing"),
        ("nodes with covariates", "a network of 16 nodes, which are not all alike"),
        ("loci", "a matrix of 40 by 16, where the order of the columns means nothing"),
        ("linked loci", "a matrix of 40 by 16, where the order of the columns means nothing"),
        ("a lattice", "a matrix of 40 by 16, whose order matters"),
        ("points", "a list of rows of 2 values, whose order means nothing"),
    ],
)
def test_the_simulations_show_which_axes_have_no_order(kind, description, rng):
    u = rng.uniform(-0.8, 0.8, (N, 1))
    y, parts = viewed({"": data_of(kind, u, rng)})
    assert Structure.find(parts, u, y, 1).description == description


@pytest.mark.parametrize("nodes", [8, 16])
def test_a_network_is_shuffled_together_with_an_output_of_its_nodes(nodes, rng):
    u = rng.uniform(-0.8, 0.8, (300, 1))
    ties = data_of("a network", u, rng)[:, :nodes, :nodes]
    y, parts = viewed({"ties": ties, "degrees": ties.sum(2)})
    shuffled = Structure.find(parts, u, y, 1).shuffled(y)
    assert not np.array_equal(shuffled, y)
    ties, degrees = (part.table(shuffled) for part in parts)
    np.testing.assert_array_equal(ties.sum(2), degrees.reshape(-1, nodes))


def test_single_values_stay_apart_though_they_are_as_many_as_the_nodes(rng):
    u = rng.uniform(-0.8, 0.8, (N, 1))
    ties, others = data_of("a network", u, rng)[:, :8, :8], rng.normal(u * np.arange(8))
    y, parts = viewed({"ties": ties, "others": others})
    assert Structure.find(parts, u, y, 1).description.endswith("8 single values")


def test_a_list_is_restored_from_its_view_and_a_wide_table_is_turned(rng):
    events = [np.column_stack([np.sort(rng.random(n)), rng.normal(size=n)]) for n in (6, 4, 9)]
    y, [part] = viewed({"": events})
    for table, rows in zip(part.table(y), events, strict=True):
        np.testing.assert_allclose(table[: len(rows)], rows[:6])
        assert np.isnan(table[len(rows) :]).all()
    assert Form.of({"": events}).shapes[""] == (VARIES, 2)
    assert Part.of((2, 60)).place.shape == (60, 2)


@pytest.mark.parametrize("kind", ["a network", "loci", "points"])
def test_the_encoder_gives_one_summary_in_any_order(kind, rng):
    u = rng.uniform(-0.8, 0.8, (400, 1))
    y, parts = viewed({"": data_of(kind, u, rng)})
    structure = Structure.find(parts, u, y, 1)
    described = Described.of(Statistics.of(structure, u, y), sample_of(u, y), with_items=True)
    training = Training(described, described.fixed_encoder(), 2, 1, seed=1)
    encoder, s = training.run(5, Runtime()), training.summaries(np.arange(len(u)))
    other = structure.shuffled(y[:1])
    assert not np.array_equal(other, y[:1])
    np.testing.assert_allclose(encoder(other), encoder(y[:1]), atol=1e-3 * s.std())


def test_the_reduction_finds_a_sufficient_statistic_among_hundreds(rng):
    """The ties' chances have one covariate. Without it, half of the information is lost."""
    u, covariate = rng.normal(0, 0.15, (12_000, 1)), np.triu(rng.normal(1, 1, (16, 16)), 1)
    ties = symmetric(rng.logistic(size=(12_000, 16, 16)) < u[..., None] * covariate)
    y, parts = viewed({"": ties})
    statistics = Statistics.of(Structure.find(parts, u, y, 1), u, y)
    encoder = Described.of(statistics, sample_of(u, y), with_items=False).fixed_encoder()
    sufficient = (ties[:2000] * covariate).sum((1, 2))
    assert np.corrcoef(encoder(y[:2000])[:, 0], sufficient)[0, 1] ** 2 > 0.9
