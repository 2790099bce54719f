import subprocess
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sketchops import GraphSketch
from sketchops.errors import InputError, UnavailableError
from sketchops.queries.conversions import to_networkx, to_scipy
from sketchops.streams.in_memory import from_dataframe, from_networkx, from_scipy
from tests.support.inputs import event_rows

GRAPH = nx.Graph([("fra", "007", {"cost": 2.5}), ("007", "NAN", {"cost": 1.0}), ("NAN", "fra", {"cost": 4.0})])
GRAPH.add_edge("x", "y", cost=0.5)


def weights_of(graph, key):
    return {frozenset((u, v)): weight for u, v, weight in graph.edges(data=key)}


def test_every_way_in_gives_the_same_sketch():
    matrix, frame = nx.to_scipy_sparse_array(GRAPH, weight="cost"), nx.to_pandas_edgelist(GRAPH)
    sketches = [
        GraphSketch.from_networkx(GRAPH, weight="cost"),
        GraphSketch.from_scipy(matrix, ids=list(GRAPH), weighted=True),
        GraphSketch.from_scipy(sparse.tril(matrix), ids=list(GRAPH), weighted=True),
        GraphSketch.from_dataframe(frame, weight="cost"),
        GraphSketch.from_dataframe(frame.astype({"source": "category"}), "target", "source", weight="cost"),
        GraphSketch.from_dataframe(pa.Table.from_pandas(frame), weight="cost"),
        GraphSketch.from_dataframe(frame.to_dict("list"), weight="cost"),
    ]
    by_hand = GraphSketch()
    for u, v, cost in GRAPH.edges(data="cost"):
        by_hand.insert(u, v, cost)
    assert {sketch.fingerprint() for sketch in sketches} == {by_hand.fingerprint()}


def test_the_sparsifier_and_the_forest_come_back_with_the_users_ids():
    sketch = GraphSketch.from_networkx(GRAPH, weight="cost")
    assert weights_of(sketch.sparsifier().to_networkx(), "weight") == weights_of(GRAPH, "cost")
    matrix, ids = sketch.sparsifier().to_scipy()
    assert np.array_equal(matrix.toarray(), nx.to_numpy_array(GRAPH, ids.tolist(), weight="cost"))
    assert connected_components(matrix)[0] == 2
    forest = sketch.connectivity().forest.to_networkx()
    assert nx.is_forest(forest)
    assert sorted(map(sorted, nx.connected_components(forest))) == [["007", "NAN", "fra"], ["x", "y"]]


def test_integer_ids_come_back_as_integers():
    graph = GraphSketch.from_networkx(nx.MultiDiGraph([(2**62, -1), (-1, 2**62)])).sparsifier().to_networkx()
    assert weights_of(graph, "weight") == {frozenset((2**62, -1)): 1}


def test_two_weights_of_one_pair_add_up_and_no_edges_give_empty_objects():
    columns = np.array([1, 2]), np.array([2, 1]), np.array([1.5, 2.0])
    assert to_networkx(*columns)[1][2]["weight"] == to_scipy(*columns)[0][0, 1] == 3.5
    nothing = GraphSketch().sparsifier()
    assert len(nothing.to_networkx()) == nothing.to_scipy()[0].shape[0] == 0


def test_stored_zeros_are_no_edges_and_the_matrix_is_left_as_it_was():
    matrix = sparse.coo_array(([0, 1, 1, 5], ([0, 1, 1, 2], [1, 2, 2, 1])), shape=(3, 3))
    assert event_rows([from_scipy(matrix)]) == [("1", "2", 1)]
    assert matrix.nnz == 4


def test_op_columns():
    frame = pd.DataFrame({"u": [1, 1], "v": [2, 2], "Op": ["Add", "-"], "up": [False, True]})
    assert from_dataframe(frame).deltas.tolist() == [1, -1]
    assert from_dataframe(frame, op="up", ops=(True, False)).deltas.tolist() == [-1, 1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: from_networkx(nx.grid_2d_graph(2, 2)), "text or an integer, got tuple"),
        (lambda: from_networkx(nx.Graph([(7, "7")])), "would become one vertex"),
        (lambda: from_networkx(GRAPH, weight="weight"), "no edge has the attribute"),
        (lambda: from_scipy(np.ones((2, 3))), "square"),
        (lambda: from_scipy(np.array([[0, 1], [2, 0]]), weighted=True), "mirror differ"),
        (lambda: from_scipy(np.ones((2, 2)), ids=["a"]), "one id per row"),
        (lambda: from_dataframe(pd.DataFrame({"u": [1, None], "v": [2, 3]})), "source id is missing"),
        (lambda: from_dataframe(pd.DataFrame({"u": [1.5], "v": [2]})), "floats lose digits"),
        (lambda: from_dataframe(pd.DataFrame({"u": ["a", None], "v": [2, 3]})), "source id is missing"),
        (lambda: from_dataframe(pd.DataFrame({"a": [1], "b": [2], "c": [3]})), "pass source and target"),
        (lambda: from_dataframe(pd.DataFrame({"u": [1], "v": [2]}), weight="w"), "no column 'w'"),
        (lambda: from_dataframe(pd.DataFrame({"u": [1], "v": [2], "op": [0]})), "ops="),
    ],
)
def test_what_would_be_misread_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_missing_package_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "networkx", None)
    with pytest.raises(UnavailableError, match="pip install networkx"):
        to_networkx([], [], [])


def test_nothing_optional_is_imported_up_front():
    program = (
        "import sys; sys.modules.update(dict.fromkeys(['networkx', 'scipy', 'pandas', 'pyarrow']));"
        "from sketchops.streams import in_memory; print(len(in_memory.from_dataframe({'u': [1], 'v': [2]})))"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "1\n"


@pytest.mark.parametrize("kind", [pa.string(), pa.large_string(), pa.string_view()])
def test_arrow_text_gives_the_graph_of_the_same_lists(kind):
    us, vs = ["x", "fra", "7", "zürich", "007"], ["y", "7", "zürich", "007", "a-rather-long-name"]
    expected = GraphSketch.from_dataframe({"source": us[1:], "target": vs[1:]}).fingerprint()
    chunked = pa.chunked_array([pa.array(vs[:3], kind), pa.array(vs[3:], kind)])
    table = pa.table({"source": pa.array(us, kind), "target": chunked})
    frames = [table[1:], pd.DataFrame({"source": us, "target": vs}, dtype="string[pyarrow]")[1:]]
    assert [GraphSketch.from_dataframe(frame).fingerprint() for frame in frames] == [expected] * 2


@pytest.mark.parametrize(("bad", "cause"), [(b"\xff", "not valid UTF-8"), (b"", "is empty"), (None, "NoneType")])
def test_arrow_text_is_checked(bad, cause):
    with pytest.raises(InputError, match=cause):
        GraphSketch().update(pa.array([b"a", bad]).view(pa.string()), ["b", "c"])
