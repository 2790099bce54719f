"""What a folded `GraphSketch` proves about matchings, covers, separators and distances, with no sketch beside it."""

import igraph
import networkx as nx
import pytest

from sketchops import GraphSketch
from tests.support.textbook import (
    check_cover,
    check_matching,
    check_separator,
    check_spanner,
    churned,
    glued_cliques,
    inserts,
    named,
    sharded,
)


def with_leaves(graph, count):
    graph.add_edges_from((0, f"leaf{i}") for i in range(count))
    return named(graph)


# The graph, its largest matching, its smallest cover and its vertex connectivity.
CASES = {
    "a clique with leaves": (with_leaves(nx.complete_graph(101), 30), 51, 100, 1),
    "glued cliques": (glued_cliques(80, 2), 79, 156, 2),
    "lopsided bipartite": (named(nx.complete_bipartite_graph(70, 110)), 70, 70, 70),
    "two components": (named(nx.disjoint_union(nx.complete_graph(91), nx.path_graph(7))), 48, 93, 0),
}


def folded(events, seed=1, **settings):
    sketch = sharded(lambda: GraphSketch(k=4, cells=12, fold="always", seed=seed, **settings), events)
    assert not sketch.connectivity().edges_exact
    return sketch


@pytest.mark.parametrize("case", CASES)
def test_witnesses_are_live_and_bounds_hold(case):
    graph, matching, cover, connectivity = CASES[case]
    for seed in range(2):
        sketch = folded(churned(graph, seed), seed)
        check_matching(graph, sketch.matching(limit=None), matching)
        check_cover(graph, sketch.vertex_cover(limit=None), cover)
        separator = sketch.vertex_connectivity()
        check_separator(graph, separator, connectivity)
        assert (separator.value is not None) == separator.exact == (connectivity < 2)
        assert separator.at_most_k == separator.exact
        spanner = sketch.spanner()
        check_spanner(graph, spanner)
        assert not spanner.exact and spanner.stretch <= 8 and spanner.edges < 6 * len(graph)


def test_what_is_known_around_a_dense_core_tightens_the_bounds():
    sketch = folded(inserts(CASES["a clique with leaves"][0]))
    assert (sketch.matching().size, sketch.matching().exact) == (51, True)
    assert sketch.vertex_cover().size == 100


def test_a_spanner_allows_for_light_edges_that_were_missed():
    graph = named(nx.complete_graph(90))
    nx.set_edge_attributes(graph, {edge: 8 if i % 3 == 0 else 0.25 for i, edge in enumerate(graph.edges)}, "weight")
    check_spanner(graph, folded(inserts(graph), weight_ratio=2).spanner())


@pytest.mark.parametrize("down", [{"edges": [("0", "v1")]}, {"vertices": ["v3"]}], ids=["a link", "a vertex"])
@pytest.mark.parametrize("case", ["glued cliques", "two components"])
def test_what_is_left_of_a_folded_graph_still_allows_for_the_hidden_edges(case, down):
    graph = CASES[case][0].copy()
    left = folded(inserts(graph)).without(**down)
    graph.remove_edges_from(down.get("edges", ()))
    graph.remove_nodes_from(down.get("vertices", ()))
    oracle = igraph.Graph.from_networkx(graph)
    check_matching(graph, left.matching(limit=None), sum(size // 2 for size in oracle.components().sizes()))
    check_cover(graph, left.vertex_cover(limit=None), len(graph) - oracle.independence_number())
    check_spanner(graph, left.spanner())
    low, high = left.triangles().interval
    assert low <= len(oracle.list_triangles()) <= high
    assert left.clustering().lower <= GraphSketch.from_networkx(graph).clustering().disagreements
