"""Graphs and tables of ties become the simulator's adjacency matrix, with no node's row guessed."""

import subprocess
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from plans import PRIOR
from reading import in_file, in_memory
from toys import TINY

import kaspe
from kaspe.arrays import floats
from kaspe.data.axes import Axis
from kaspe.errors import KaspeError
from kaspe.readers.data.choice import choose
from kaspe.readers.data.observed import readings_in
from kaspe.readers.data.readings import Output
from kaspe.readers.data.sources import DataFile

N = 5
NAMES = ["Ann", "Bob", "Eve", "Max", "Zoe"]
TIES = [(0, 2), (2, 3), (0, 4)]  # node 1 is isolated
ONE_WAY = np.zeros((N, N))
ONE_WAY[*np.transpose(TIES)] = 1
BOTH_WAYS = ONE_WAY + ONE_WAY.T


def matrices(theta, rng, directed=False, weighted=False, loops=False):
    y = rng.poisson(0.7, (len(theta), N, N)) * (loops or ~np.eye(N, dtype=bool))
    y = y if directed else np.triu(y) + np.triu(y, 1).transpose(0, 2, 1)
    return y if weighted else np.minimum(y, 1)


def graph(nodes, ties=TIES, kind=nx.Graph):
    """With the nodes in the order in which its ties were added, the last tie first."""
    made = kind([(nodes[i], nodes[j]) for i, j in ties][::-1])
    made.add_nodes_from(nodes)
    return made


def graphs(nodes):
    return lambda theta, rng: [graph(nodes, np.argwhere(y)) for y in matrices(theta, rng)]


def read(folder, text, labels=(), simulated=None, **options):
    (folder / "ties.csv").write_text(text.replace(" ", "\n").replace("_", " ") + "\n")
    example = matrices(range(40), np.random.default_rng(0), **simulated or {})
    output = Output(example, axes={"": [Axis("", list(labels))] * 2})
    return choose(readings_in(DataFile(file="ties.csv", **options), folder), lambda _: output)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("from,to 0,2 2,3 0,4", {}),
        ("Source,Target 3,1 3,4 5,1", {}),
        ("from,to 1,3 3,1 3,4 4,3 1,5 5,1", {}),
        ("1,3 3,4 1,5", {}),
        ("1.00e+00_3.00e+00 3.00e+00_4.00e+00 1.00e+00_5.00e+00", {}),
        ("from,to 1.0,3 3.00,4 1E+00,5", {}),
        ("#_FromNodeId_ToNodeId 0_2 2_3 0_4", {}),
        ("V1,V2 1,3 3,4 1,5", {}),
        (",V1,V2 1,1,3 2,3,4 3,1,5", {}),
        ("V1,V2 V1,V3 V3,V4 V1,V5", {"header": True}),
        ("V1,V3 V3,V4 V1,V5", {"header": False}),
        ("a,b,year 1,3,2001 3,4,2005 1,5,2002", {"columns": ["a", "b"]}),
        ("id,from,to,kind 1,1,3,x 2,3,4,y 3,1,5,x", {}),
        ("from,to,tied 1,3,1 3,4,1 1,5,1 1,2,0", {}),
        ("from,to Ann,Eve Max,Eve Ann,Zoe", {"labels": NAMES}),
        ("Our_ties  from;to ann;Eve Max;Eve ann;Zoe", {"labels": NAMES}),
        ("from,to a,c c,d a,5", {"labels": list("abcd5")}),
        ("from,to 1,3 3,4 1,5", {"labels": list("01234")}),
        ("from,to e, d, c, b, a, e,c c,b e,a", {"order": "keep"}),
    ],
)
def test_ties_as_people_write_them(tmp_path, text, options):
    observed = read(tmp_path, text, **options)
    assert np.array_equal(observed.values, BOTH_WAYS)
    assert "undirected ties among 5 nodes, 1 of them isolated" in observed.note


def test_directions_weights_and_self_ties_follow_the_simulator(tmp_path):
    directed = read(tmp_path, "to,from 2,0 3,2 4,0", simulated={"directed": True})
    assert np.array_equal(directed.values, ONE_WAY)
    text, simulated = "from,to,calls 1,1,2 5,1,0.5", {"weighted": True, "loops": True}
    y = read(tmp_path, text, simulated=simulated).values
    assert (y[0, 0], y[0, 4], y[4, 0], y.sum()) == (2, 0.5, 0.5, 3)


def test_a_node_named_like_a_total_keeps_its_tie(tmp_path):
    text = "from,to,weight Ann,Bob,1 Ann,Eve,2 Bob,Eve,1 Bob,Zoe,1 Eve,Zoe,30 Max,Zoe,30"
    assert read(tmp_path, text, NAMES, {"weighted": True}).values[3, 4] == 30


@pytest.mark.parametrize(("alone", "tie"), [("0,", (1, 2)), ("5,", (0, 1))])
def test_an_isolated_node_settles_the_numbering(tmp_path, alone, tie):
    y = read(tmp_path, f"from,to {alone} 1,2").values
    assert (y[tie], y.sum()) == (1, 2)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("from,to 1,2 3,4", {}, "from 0 or from 1.*`0,` or `5,`"),
        ("from,to 1,2 3,4", {"labels": list("01234")}, "from 0 or from 1"),
        ("from,to 0,1 2,5", {}, "nothing says which"),
        ("from,to Ann,Bob", {}, "nothing says which.*order: keep"),
        ("from,to Ann,Rob", {"labels": NAMES, "order": "keep"}, "nodes 'Rob', but"),
        ("from,to 1,2 3,4 5,6", {}, "6 nodes, but the simulator has 5"),
        ("from,to 1,5 2,2", {}, "row 3.*from 2 to 2 lies on the diagonal"),
        ("from,to 1,5 1,5", {}, "row 3.*is repeated"),
        ("from,to 1,5 5,1 2,3", {}, "row 4.*differs from its reverse"),
        ("from,to,w 1,5,1 5,1,2", {"simulated": {"weighted": True}}, "differs from its reverse"),
        ("from,to 1,5", {"simulated": {"weighted": True}}, "has no weights"),
        ("from,to,w 1,5,3", {}, "it is 3, but simulated ties are 0 or 1"),
        ("from,to,w,cost 1,5,1,1", {}, "'w', 'cost' beside its nodes"),
        ("from,to,w 1,5,NA 1,2,2", {"simulated": {"weighted": True}}, "row 2, column .w.: the"),
        ("from,to ,3 1,5", {}, "row 2, column 'from'.*means missing"),
        ("from,to 1,5 5,", {}, "row 3, column 'to'.*means missing"),
        ("from,to 1,5 2,NA", {"order": "keep"}, "'NA' means missing"),
        ("0,1 0,2 2,3", {}, "row 1 .*may be a tie or not"),
        ("V1,V2 V1,V3 V3,V5", {}, "may be a tie or a header"),
        ("x,y 1,3 3,4 1,5", {}, "name its two nodes from and to"),
    ],
)
def test_doubt_is_refused_with_its_mend(tmp_path, text, options, words):
    with pytest.raises(KaspeError, match=words):
        read(tmp_path, text, **options)


def test_a_graph_is_sorted_by_its_nodes_and_keeps_its_weights():
    assert np.array_equal(floats(graph(["n1", "n2", "n9", "n10", "n11"])), BOTH_WAYS)
    assert np.array_equal(floats(graph([0, 3, 7, 10, 20], kind=nx.DiGraph)), ONE_WAY)
    parallel = nx.MultiGraph([(1, 0, {"weight": 2.5}), (0, 1)])
    assert floats([parallel]).tolist() == [[[0, 3.5], [3.5, 0]]]


def test_networkx_is_not_imported():
    code = "import sys, kaspe.readers.data.observed as o; o.readings_in_memory([1]); "
    subprocess.run(
        [sys.executable, "-c", code + "assert 'networkx' not in sys.modules"], check=True
    )


@pytest.mark.parametrize("nodes", [NAMES, list(range(N))])
def test_any_form_of_the_data_meets_simulated_graphs(tmp_path, nodes):
    shuffled = nx.to_pandas_adjacency(graph(nodes))
    shuffled.iloc[::-1].to_csv(tmp_path / "matrix.csv")
    forms = graph(nodes), nx.to_pandas_edgelist(graph(nodes)), shuffled, tmp_path / "matrix.csv"
    for data in forms:
        assert np.array_equal(in_memory(data, graphs(nodes)).observed.values, BOTH_WAYS)


def test_a_matrix_with_names_is_read_as_it_is(tmp_path):
    pd.DataFrame(BOTH_WAYS, NAMES[::-1], NAMES[::-1]).to_csv(tmp_path / "matrix.csv")
    assert np.array_equal(in_file(tmp_path / "matrix.csv", matrices).observed.values, BOTH_WAYS)


def test_a_graph_may_have_no_ties():
    assert not in_memory(nx.empty_graph(N), matrices).observed.values.any()


def test_a_large_graph_keeps_its_weights():
    large = nx.path_graph(120)
    large[3][4]["weight"] = 2.5
    problem = in_memory(large, lambda theta, rng: rng.poisson(1, (len(theta), 120, 120)))
    assert np.array_equal(problem.observed.values, nx.to_numpy_array(large))


def test_a_bare_matrix_is_not_taken_to_be_sorted_by_name():
    with pytest.raises(KaspeError, match="sorted by name"):
        in_memory(BOTH_WAYS, graphs(NAMES))
    assert in_memory(BOTH_WAYS, graphs(NAMES), order="keep").observed.values.sum() == 6


def test_a_graph_may_be_one_of_several_outputs():
    @kaspe.one_at_a_time
    def simulate(theta, rng):
        return {"net": graphs(NAMES)([theta], rng)[0], "ages": rng.normal(size=N)}

    for net in graph(NAMES), nx.to_pandas_edgelist(graph(NAMES)):
        parts = in_memory({"net": net, "ages": np.ones(N)}, simulate).observed.parts
        assert np.array_equal(parts["net"], BOTH_WAYS)


def test_each_data_set_of_a_file_has_its_own_ties(tmp_path):
    (tmp_path / "ties.csv").write_text("school,from,to\na,1,5\na,2,3\nb,0,1\n")
    each = in_file(tmp_path / "ties.csv", matrices, by="school").data_sets.by_name
    assert [x.record.sum() for x in each.values()] == [4, 2]


def test_a_direction_is_seen_although_the_first_simulations_have_none():
    def simulate(theta, rng):
        return matrices(theta, rng, directed=len(theta) > 3)

    assert np.array_equal(
        in_memory(graph(range(N), kind=nx.DiGraph), simulate).observed.values, ONE_WAY
    )


def test_named_dimensions_say_which_way_a_tie_runs():
    def simulate(theta, rng):
        return xr.DataArray(matrices(theta, rng, directed=True), dims=("draw", "to", "from"))

    ties = pd.DataFrame(TIES, columns=["from", "to"])
    assert np.array_equal(in_memory(ties, simulate).observed.values, ONE_WAY.T)


@pytest.mark.parametrize("one_at_a_time", [False, True])
def test_simulated_graphs_must_have_the_same_nodes(one_at_a_time):
    def one(theta, rng):
        return nx.path_graph(rng.choice(100, N, replace=False))

    simulate = (
        kaspe.one_at_a_time(one) if one_at_a_time else lambda t, rng: [one(x, rng) for x in t]
    )
    with pytest.raises(KaspeError, match="same nodes, also those without ties"):
        in_memory(BOTH_WAYS, simulate)


@pytest.mark.filterwarnings("ignore:kaspe")
def test_graphs_through_a_fit():
    @kaspe.one_at_a_time
    def simulate(theta, rng):
        return nx.gnp_random_graph(N, 1 / (1 + np.exp(-theta[0])), seed=rng)

    def count(y):
        return y.sum((1, 2))[:, None]

    observed = {"sparse": graph(range(N), TIES[:1]), "dense": nx.complete_graph(N)}
    each = kaspe.infer_each(PRIOR, simulate, observed, summary=count, progress=False, **TINY)
    assert each["sparse"].mode()[0] < each["dense"].mode()[0]
