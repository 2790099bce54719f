"""Anchors, what is at risk, and parallel links, against networkx by trying every failure."""

import random

import networkx as nx
import pytest

from benchmarks import shapes
from sketchops import GraphSketch, InputError, UnavailableError
from tests.support.shared import shared_file

pytestmark = pytest.mark.kernels


def network(seed, **settings):
    """Sparse, with parallel links. Each link's key is its id."""
    draw, graph = random.Random(seed), nx.MultiGraph()
    size = draw.randint(4, 22)
    for number in range(draw.randint(size - 2, size + 6)):
        graph.add_edge(*(f"r{end}" for end in draw.sample(range(size), 2)), key=f"c{number}")
    sketch = GraphSketch(repeats="replace", **settings)
    for u, v, key in graph.edges(keys=True):
        sketch.insert(u, v, edge_id=key, time=1000 + int(key[1:]))
    return draw, graph, sketch


def served(graph, anchors):
    return {vertex for part in nx.connected_components(graph) if not part.isdisjoint(anchors) for vertex in part}


def single_failures(graph):
    return (
        [nx.restricted_view(graph, [], [link]) for link in graph.edges(keys=True)],
        [nx.restricted_view(graph, [vertex], []) for vertex in graph],
    )


def bridges(graph):
    return {frozenset(pair) for pair in nx.bridges(graph)}


def test_at_risk_is_what_some_single_failure_cuts_from_every_anchor():
    for seed in range(60):
        draw, graph, sketch = network(seed)
        anchors = draw.sample(sorted(graph), min(len(graph), draw.randint(1, 3)))
        reached, answer = served(graph, anchors), sketch.at_risk([*anchors, "absent"])
        for kind, failures in zip(("by_link", "by_vertex"), single_failures(graph), strict=True):
            lost = set().union(*(reached.intersection(left) - served(left, anchors) for left in failures))
            assert (getattr(answer, kind), set(getattr(answer, f"{kind}_vertices"))) == (len(lost), lost)
        assert (answer.unreached, answer.absent_anchors, answer.exact) == (len(graph) - len(reached), ["absent"], True)


def test_with_no_anchors_it_is_what_leaves_the_largest_piece():
    compared = 0
    for seed in range(120):
        _, graph, sketch = network(seed)
        answer, parts = sketch.at_risk(), sorted(nx.connected_components(graph), key=len)
        if len(parts) > 1 and len(parts[-1]) == len(parts[-2]):
            continue
        for kind, failures in zip(("by_link", "by_vertex"), single_failures(graph.subgraph(parts[-1])), strict=True):
            pieces = [sorted(nx.connected_components(left), key=len) for left in failures]
            if not any(len(split) > 1 and len(split[-1]) == len(split[-2]) for split in pieces):
                lost = {vertex for split in pieces for piece in split[:-1] for vertex in piece}
                assert set(getattr(answer, f"{kind}_vertices")) == lost
                compared += 1
    assert compared > 150


def test_what_if_names_who_loses_every_anchor_and_the_new_bridges():
    for seed in range(60):
        draw, graph, sketch = network(seed)
        anchors, vertices = draw.sample(sorted(graph), 2), draw.sample(sorted(graph), seed % 2)
        links = draw.sample(sorted(graph.edges(keys=True)), 2)
        left = nx.MultiGraph(nx.restricted_view(graph, vertices, links))
        answer = sketch.what_if(vertices, links=[key for *_, key in links], anchors=anchors)
        assert set(answer.cut_off_vertices) == served(graph, anchors).intersection(left) - served(left, anchors)
        assert set(map(frozenset, answer.unprotected)) == bridges(left) - bridges(graph)
        assert [link.id for link in answer.links] == [next(iter(left[u][v])) for u, v in answer.unprotected]


def test_one_of_several_parallel_links_goes_down_with_its_own_weight():
    sketch = GraphSketch(repeats="replace")
    sketch.update(["a", "b", "a", "b"], ["b", "a", "b", "c"], None, [1, 5, 4, 32], [1500] * 4, ["x", "y", "z", None])
    cut = sketch.without(links=["y"]).min_cut_between("a", "c")
    assert (cut.value, [link.id for link in cut.links]) == (5, ["x", "z"])
    earlier = sketch.without()
    sketch.insert("a", "b", 1, edge_id="x", time=9000)
    assert [(link.u, link.id, link.time) for link in sketch.path("c", "a").links] == [
        ("c", None, 1.5),
        ("b", "x", 9),
        ("b", "y", 1.5),
        ("b", "z", 1.5),
    ]
    assert earlier.path("a", "b").links[0].time == 1.5
    sketch.delete("a", "b", edge_id="y")
    for typed, hint in (("X", "Did you mean 'x'"), ("y", "not in the graph")):
        with pytest.raises(InputError, match=hint):
            sketch.what_if(links=[typed])


def test_an_announced_link_is_named_once_and_by_its_own_id():
    said = {
        "a": ["x", "y", "x", "y", "x"],
        "b": ["y", "x", "y", "x", "y"],
        "near": [1, 2, 3, 4, 5],
        "far": [2, 1, 4, 3, 6],
    }
    mapping = {"source": "a", "target": "b", "edge_id": ["near", "far"], "both_ends": True}
    sketch = GraphSketch.from_dataframe(said, mapping=mapping)
    assert [link.id for link in sketch.path("x", "y").links] == ["1~2", "3~4"]
    assert [link.id for link in sketch.what_if(links=["1~2"]).links] == ["3~4"]


def test_nothing_passes_for_safe_that_is_not_known_to_be():
    sketch = GraphSketch(k=2, fold="always")
    sketch.update(*shapes.clique(300))
    assert (sketch.at_risk([0]).by_link, sketch.at_risk([0]).by_vertex, sketch.at_risk([0]).exact) == (0, 299, False)
    with pytest.raises(UnavailableError, match="no anchor has a live edge"):
        sketch.what_if([1], anchors=["gw"])
    with pytest.raises(InputError, match="only under repeats: replace"):
        sketch.what_if(links=["x"])


def test_a_real_mesh():
    path = shared_file("data/freifunk-bremen.csv")
    answer = GraphSketch.from_file(path).at_risk(["n1", "n6", "n11", "n27", "n306"])
    assert (answer.by_link, answer.by_vertex, answer.exact) == (558, 613, True)
