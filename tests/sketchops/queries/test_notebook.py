"""The graph and its answers as networkx and scipy objects, in the user's own ids."""

import pickle
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from benchmarks import shapes
from sketchops import GraphSketch, InputError, UnavailableError, textbook
from tests.support.paths import GOLDEN

NODES = {
    "integers": lambda node: node,
    "digits": str,
    "tuples": lambda node: (node // 5, f"x{node % 5}"),
    "mixed": lambda node: [node, f"n{node}", (node,), frozenset({node})][node % 4],
}


def pairs(edges):
    return {frozenset(edge[:2]) for edge in edges}


@pytest.fixture(params=NODES)
def club(request):
    graph = nx.relabel_nodes(nx.karate_club_graph(), NODES[request.param])
    return graph, GraphSketch.from_networkx(graph, weight="weight")


def test_the_graph_comes_back_as_it_went_in(club):
    graph, sketch = club
    for twin in (sketch, sketch.copy(), GraphSketch() + sketch, pickle.loads(pickle.dumps(sketch))):
        assert pairs(twin.edges()) == pairs(graph.edges)
    assert nx.utils.edges_equal(sketch.to_networkx().edges(data="weight"), graph.edges(data="weight"))
    assert sketch.degree() == dict(graph.degree) == {node: sketch.degree(node) for node in graph}
    weighted = {node: sketch.degree(node, weighted=True) for node in graph}
    assert sketch.degree(weighted=True) == dict(graph.degree(weight="weight")) == weighted
    assert sketch.degree("absent") == 0
    matrix, ids = sketch.to_scipy()
    assert (matrix != nx.to_scipy_sparse_array(graph, ids.tolist())).nnz == 0


def test_answers_in_own_ids_are_right_by_networkx(club):
    graph, sketch = club
    own, nodes = sketch.own_ids, list(graph)
    cut = own(sketch.min_cut())
    assert nx.cut_size(graph, cut.side, weight="weight") == cut.value == nx.stoer_wagner(graph)[0]
    assert own(sketch.min_cut()).of_largest_component.side == cut.side
    assert all(isinstance(name, str) for name in sketch.min_cut().side)
    between = own(sketch.min_cut_between(nodes[0], nodes[33]))
    assert between.u == nodes[0] and nx.cut_size(graph, between.side, weight="weight") == between.value
    assert nx.is_path(graph, own(sketch.path(nodes[16], nodes[26])).path)
    assert set(own(sketch.component_of(nodes[2])).members) == set(graph) == set(own(sketch.connectivity()).labels()[0])
    assert set(own(sketch.clustering()).labels()[0]) == set(graph)
    assert own(sketch.cut_vertices()).vertices == list(nx.articulation_points(graph))
    assert pairs(own(sketch.bridges()).bridges) == pairs(nx.bridges(graph))
    assert nx.is_matching(graph, set(own(sketch.matching()).to_networkx().edges))
    for subgraph in (own(sketch.mst()), own(sketch.spanner()), own(sketch.connectivity()).forest):
        assert set(subgraph.to_networkx()) == set(graph) and pairs(subgraph.to_networkx().edges) <= pairs(graph.edges)
    assert sketch.sparsifier().cut(nodes[:9]) == nx.cut_size(graph, nodes[:9], weight="weight")
    assert sketch.cut_capacity(nodes[:9]).value == nx.cut_size(graph, nodes[:9], weight="weight")


def test_tuple_nodes_can_be_updated():
    sketch = GraphSketch.from_networkx(nx.grid_2d_graph(1, 3))
    sketch.insert((0, 2), (9, 9))
    sketch.update([(0, 0)], [(0, 1)], [-1])
    assert pairs(sketch.edges()) == pairs([((0, 1), (0, 2)), ((0, 2), (9, 9))])
    assert sketch.what_if([(0, 2)]).components == 2
    assert sketch.without(edges=[((0, 2), (9, 9))]).edges() == [((0, 1), (0, 2))]


def test_nodes_with_the_same_text_are_refused():
    with pytest.raises(InputError, match=r"\(0, 1\)"):
        GraphSketch.from_networkx(nx.Graph([((0, 1), "a"), ("(0, 1)", "b")]))


def test_what_from_networkx_loses_is_said():
    doubled = nx.MultiGraph([(1, 2, {"w": 5}), (1, 2, {"w": 5})])
    with pytest.warns(UserWarning, match="1 of the graph's edges join the same two nodes"):
        assert GraphSketch.from_networkx(doubled, "w").min_cut().value == 5
    with warnings.catch_warnings(action="error"):
        parallel = GraphSketch.from_networkx(doubled, "w", repeats="parallel")
    assert (parallel.min_cut().value, parallel.degree(1)) == (10, 2)
    assert parallel.to_networkx(multigraph=True).number_of_edges() == 2
    assert parallel.to_networkx()[1][2]["weight"] == 10
    with pytest.warns(UserWarning, match="2 of the graph's nodes have no edge"):
        GraphSketch.from_networkx(nx.Graph({1: [2], 3: [], 4: [4]}))


def test_a_folded_graph_gives_no_part_of_its_edges_as_the_whole():
    sketch = GraphSketch(k=2, fold="always")
    sketch.update(*shapes.clique(300))
    sketch.insert(0, 999)
    for whole in (sketch.edges, sketch.degree, sketch.to_networkx, sketch.to_scipy, lambda: sketch.degree(5)):
        with pytest.raises(UnavailableError, match="folded"):
            whole()
    assert sketch.degree(999) == 1


def test_textbook_results_have_the_same_exports():
    graph = nx.petersen_graph()
    us, vs = np.array(graph.edges).T
    forest, certificate = textbook.SpanningForestSketch(10), textbook.CertificateSketch(3, 10)
    for sketch in (forest, certificate):
        sketch.update(us, vs)
    assert nx.is_tree(forest.forest().to_networkx()) and set(forest.forest().to_networkx()) == set(graph)
    assert pairs(certificate.certificate().to_networkx().edges) == pairs(graph.edges)
    assert certificate.certificate().with_ids(int).to_scipy()[0].sum() == 30
    sparsifier = textbook.fhhp_sparsifier(us, vs, epsilon=0.5)
    assert sparsifier.cut([0, 1]) == nx.cut_size(sparsifier.to_networkx(), [0, 1], weight="weight") == 4
    with pytest.raises(InputError, match="put it in a list"):
        sparsifier.cut("01")


COLUMNS = {
    "pandas": lambda values: pd.Series(pd.array(values), index=range(9, 9 + len(values))),
    "polars": pl.Series,
    "arrow": lambda values: pa.chunked_array([values]),
}


@pytest.mark.parametrize("kind", [int, str])
@pytest.mark.parametrize("column", COLUMNS.values(), ids=COLUMNS)
def test_labels_line_up_with_any_column(column, kind):
    big = 2**60 + 1  # A float cannot hold it.
    us, vs = (column(list(map(kind, ends))) for ends in ([1, 2, big], [2, 3, 9]))
    sketch = GraphSketch(repeats="replace")
    sketch.update(us, vs, column([1, 1, 1]), column([1.5, 2.5, 3.5]), column([5, 6, 7]), column(["x", None, "z"]))
    first, gap, second, absent, third = sketch.labels(column([kind(3), None, kind(big), kind(4), kind(1)]))
    assert (gap, absent, first, {first, second}) == (-1, -1, third, {0, 1})
    ids, labels = sketch.connectivity().labels()
    assert sketch.labels(ids).tolist() == labels.tolist()
    assert sketch.watches([{"name": "alone", "isolate": us}]).broken == 1
    assert (len(sketch), kind(big) in sketch, 4 in sketch, None in sketch) == (5, True, False, False)
    assert (len(sketch.without(vs[:1])), len(GraphSketch()), bool(GraphSketch())) == (2, 0, True)


@pytest.mark.parametrize(("us", "vs"), [([1, 2], [2, 3]), (["1", "2"], ["2", "3"]), ([1, 2], ["phone", "mail"])])
def test_ids_keep_their_type(us, vs):
    one_by_one, columns = GraphSketch(), {"a": us, "b": vs}
    for u, v in zip(us, vs, strict=True):
        one_by_one.insert(u, v)
    frames = (pd.DataFrame(columns), pl.DataFrame(columns), pl.LazyFrame(columns), pa.table(columns))
    framed = [GraphSketch.from_dataframe(frame, "a", "b") for frame in frames]
    for sketch in (*framed, one_by_one.copy(), GraphSketch() + one_by_one, pickle.loads(pickle.dumps(one_by_one))):
        for answer in (sketch.connectivity(), sketch.clustering()):
            assert set(answer.labels()[0].tolist()) == {*us, *vs}
        assert pairs(sketch.edges()) == pairs(zip(us, vs, strict=True))
        assert sketch.own_ids(sketch.path(us[0], vs[0])).path == [us[0], vs[0]]


def test_a_stored_pickle_keeps_its_nodes_and_types():
    sketch = pickle.loads((GOLDEN / "pickle-typed-ids-v1.bin").read_bytes())
    assert pairs(sketch.edges()) == pairs([((0, 0), (0, 1)), (7, "phone")])


def test_ids_of_a_local_class_can_be_pickled():
    class Name(str):
        pass

    sketch = GraphSketch()
    sketch.insert(Name("1"), Name("2"))
    assert pickle.loads(pickle.dumps(sketch)).edges() == [("1", "2")]
