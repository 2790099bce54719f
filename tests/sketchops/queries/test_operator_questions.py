"""Paths, what-ifs, cut vertices and degrees against networkx: on random graphs, folded ones and two real networks."""

import random
import re
from collections import Counter

import networkx as nx
import numpy as np
import pytest

from benchmarks import shapes
from sketchops import GraphSketch, InputError, UnavailableError
from sketchops.settings.input import InputSettings
from tests.support.answers import sharded_sketch, untidy_events
from tests.support.shared import shared_file


def random_graph(seed):
    """From forests of several trees to graphs with few cut vertices."""
    rng = random.Random(seed)
    n = rng.randint(4, 40)
    return nx.Graph(nx.gnm_random_graph(n, rng.randint(n // 2, 2 * n), seed=seed).edges)


def sketch_of(graph, seed, **settings):
    return sharded_sketch(untidy_events(*np.array(graph.edges).T, seed=seed), 2, **settings)


def less(graph, vertices=(), edges=()):
    return nx.restricted_view(graph, vertices, edges)


def cut_off(graph, vertices=(), edges=()):
    """How many vertices end up outside the largest piece of their component."""
    count = 0
    for members in nx.connected_components(graph):
        sizes = [len(piece) for piece in nx.connected_components(less(graph.subgraph(members), vertices, edges))]
        count += sum(sizes) - max(sizes, default=0)
    return count


def random_outage(graph, rng):
    return rng.sample(list(graph), rng.randint(0, 2)), rng.sample(list(graph.edges), rng.randint(1, 2))


def check_path(graph, answer):
    if answer.u not in graph or answer.v not in graph or not nx.has_path(graph, answer.u, answer.v):
        assert answer.path is None and answer.hops is None and not answer
        return
    assert nx.is_path(graph, answer.path) and [answer.path[0], answer.path[-1]] == [answer.u, answer.v]
    assert answer.hops == len(answer.path) - 1
    assert not answer.shortest or answer.hops == nx.shortest_path_length(graph, answer.u, answer.v)


def check_what_if(graph, answer, vertices, edges):
    assert answer.exact and answer.cut_off == cut_off(graph, vertices, edges) == len(answer.cut_off_vertices)
    assert answer.components == nx.number_connected_components(less(graph, vertices, edges))
    assert answer.components_before == nx.number_connected_components(graph)
    assert cut_off(graph, [*vertices, *answer.cut_off_vertices], edges) == 0


def check_cut_vertices(graph, answer, measured=None):
    assert answer.exact and set(answer.vertices) == set(nx.articulation_points(graph))
    assert answer.count == len(answer.vertices) and answer.cuts_off == sorted(answer.cuts_off, reverse=True)
    assert answer.cuts_off[:measured] == [cut_off(graph, [vertex]) for vertex in answer.vertices[:measured]]


@pytest.mark.parametrize("seed", range(40))
def test_every_question_agrees_with_networkx(seed):
    graph, rng = random_graph(seed), random.Random(seed)
    sketch = sketch_of(graph, seed, fold=("never", "always")[seed % 2])
    own, before = sketch.own_ids, sketch.fingerprint()
    check_cut_vertices(graph, own(sketch.cut_vertices()))
    degrees = own(sketch.degrees())
    assert degrees.exact and dict(zip(degrees.vertices, degrees.degrees, strict=True)) == dict(graph.degree)
    assert degrees.degrees == sorted(degrees.degrees, reverse=True)
    for _ in range(4):
        (u, v), (vertices, edges) = rng.sample(list(graph), 2), random_outage(graph, rng)
        found = own(sketch.path(u, v))
        check_path(graph, found)
        assert found.certified and found.shortest == bool(found)
        check_what_if(graph, own(sketch.what_if(vertices, edges)), vertices, edges)
        reduced, left = sketch.without(vertices, edges), nx.Graph(list(less(graph, vertices, edges).edges))
        assert nx.utils.edges_equal(reduced.edges(), left.edges)
        check_path(left, own(reduced.path(u, v)))
        check_cut_vertices(left, own(reduced.cut_vertices()))
        if u in left and v in left:
            assert reduced.min_cut_between(u, v).value == nx.edge_connectivity(left, u, v)
            assert set(own(reduced.component_of(u)).members) == nx.node_connected_component(left, u)
    hubs = [vertex for vertex, degree in graph.degree if degree > 3]
    assert nx.utils.edges_equal(sketch.without(max_degree=3).edges(), less(graph, hubs).edges)
    assert sketch.fingerprint() == before


@pytest.mark.parametrize("seed", range(3))
def test_a_folded_graph_gives_what_it_proves_or_says_unavailable(seed):
    graph = nx.Graph(np.transpose(shapes.join(shapes.clique(150), shapes.clique(150, 200))).tolist())
    nx.add_path(graph, [0, 500, 501, 200])
    nx.add_path(graph, [7, 600, 601])
    sketch, rng, outcomes = sketch_of(graph, seed, k=4, fold="always"), random.Random(seed), Counter()
    assert not sketch.view().knows_every_edge and not sketch.degrees().exact
    own = sketch.own_ids
    for u, v in [(601, 349), *(rng.sample(list(graph), 2) for _ in range(5))]:
        check_path(graph, own(sketch.path(u, v)))
    assert not sketch.path(601, 349).shortest
    found = own(sketch.cut_vertices())
    assert set(found.vertices) >= set(nx.articulation_points(graph))
    if found.exact:
        check_cut_vertices(graph, found)
    else:
        assert "folded" in found.cause
    for vertices, edges in [([500], []), ([], [(7, 600)]), ([0], []), (list(range(1, 149)), [(0, 149)])]:
        try:
            check_what_if(graph, own(sketch.what_if(vertices, edges, limit=None)), vertices, edges)
            outcomes["proven"] += 1
        except UnavailableError as error:
            assert "folded" in str(error)
    assert outcomes["proven"] >= 2
    with pytest.raises(UnavailableError, match="fold: never"):
        sketch.without(max_degree=10)


def test_an_outage_of_what_is_not_there_is_named():
    sketch = GraphSketch.from_networkx(nx.path_graph(["a", "b", "c"]))
    sketch.insert("c", "gone")
    sketch.delete("c", "gone")
    for ask in (sketch.what_if, sketch.without):
        with pytest.raises(InputError, match=r"'B' is not in the graph.*Did you mean 'b'"):
            ask(["a", "B"])
        with pytest.raises(InputError, match="'gone' is not in the graph"):
            ask(["gone"])
        with pytest.raises(InputError, match="the link from 'a' to 'c' is not in the graph"):
            ask(edges=[("a", "c")])
    with pytest.raises(InputError, match="a link is a pair"):
        sketch.what_if(edges=("ab", "bc"))


def cogent():
    """Its labels repeat, so the vertices are compared through the edges that the sketch read."""
    path = shared_file("data/Cogentco.gml")
    graph = nx.Graph(nx.parse_gml(re.sub(r"graph \[", "graph [ multigraph 1", path.read_text(), count=1), label="id"))
    return path, graph, 33


def power_grid():
    path = shared_file("data/power.graph")
    rows = path.read_text().splitlines()[1:]
    return path, nx.Graph((u, int(v)) for u, row in enumerate(rows, 1) for v in row.split()), 1229


@pytest.mark.parametrize("network", [cogent, power_grid])
def test_real_networks(network):
    path, reference, count = network()
    sketch, rng = GraphSketch.from_file(path, InputSettings(labels=network is cogent)), random.Random(1)
    graph, own = sketch.to_networkx(), sketch.own_ids
    assert nx.faster_could_be_isomorphic(graph, reference)
    found = own(sketch.cut_vertices(limit=None))
    assert found.count == count == len(list(nx.articulation_points(reference)))
    assert network is power_grid or found.vertices[0] == "Bratislava"
    check_cut_vertices(graph, found, measured=5)
    assert set(map(frozenset, own(sketch.bridges(limit=None)).bridges)) == set(map(frozenset, nx.bridges(graph)))
    for worst in found.vertices[:3]:
        check_path(graph, own(sketch.path(*rng.sample(list(graph), 2))))
        vertices, edges = random_outage(graph, rng)
        check_what_if(graph, own(sketch.what_if([worst, *vertices], edges, limit=None)), [worst, *vertices], edges)
