"""The offline algorithms against brute force, networkx and igraph."""

import itertools
import math

import igraph
import networkx as nx
import numpy as np
import pytest

from sketchops.offline.adjacency_scan import k_connected_groups, scan, sparse_certificate
from sketchops.offline.densest import densest_subgraph
from sketchops.offline.flow import separating_cut
from sketchops.offline.forests import component_labels, minimum_spanning_forest
from sketchops.offline.graph import Graph
from sketchops.offline.min_cut import minimum_cut
from sketchops.offline.padberg_rinaldi import contractible_edges
from sketchops.offline.paths import two_colour
from sketchops.offline.source_growth import grow_source
from sketchops.offline.weak_points import find_bridges

pytestmark = pytest.mark.kernels

WEIGHTS = {
    "unit": lambda rng, m: np.ones(m),
    "whole": lambda rng, m: rng.integers(1, 4, m).astype(float),
    "real": lambda rng, m: rng.uniform(0.1, 1, m),
    "extreme": lambda rng, m: 10.0 ** rng.choice([-100, -20, 0, 20, 100], m) * rng.uniform(1, 2, m),
}


def graph_of(n, us, vs, rng, weights):
    us, vs = us[us != vs], vs[us != vs]
    return Graph.of(n, us, vs, WEIGHTS[weights](rng, us.size))


def random_graphs(weights, count, largest=10):
    """Multigraphs from forests to dense, some of them disconnected."""
    rng = np.random.default_rng(len(weights))
    for _ in range(count):
        n = int(rng.integers(2, largest + 1))
        yield graph_of(n, *rng.integers(0, n, (2, rng.integers(n, 5 * n))), rng, weights)


def near_regular_graphs(weights, count):
    """Closed bands, tori and unions of cycles, in blocks joined by about as many edges as a vertex has."""
    rng = np.random.default_rng(len(weights))
    for _ in range(count):
        size, blocks, half = int(rng.integers(12, 40)), int(rng.integers(1, 5)), int(rng.integers(2, 5))
        ring, steps = np.arange(size), [range(1, half + 1), (1, 5), None][rng.integers(3)]
        us = np.tile(ring, len(steps) if steps else half)
        vs = np.concatenate(
            [np.roll(ring, s) for s in steps] if steps else [rng.permutation(size) for _ in range(half)]
        )
        pairs = [np.stack([us, vs]) + block * size for block in range(blocks)]
        for block in range(1, blocks):
            joins = rng.integers(0, size, (2, rng.integers(2 * half - 2, 2 * half + 2)))
            pairs.append(joins + size * np.array([[block - 1], [block]]))
        yield graph_of(size * blocks, *rng.permutation(size * blocks)[np.hstack(pairs)], rng, weights)


def subsets(n):
    return (np.arange(1, 2**n)[:, None] >> np.arange(n)) % 2 == 1


def cut_values(graph, sides):
    return (sides[..., graph.us] != sides[..., graph.vs]) @ graph.weights


def smallest_cut(graph):
    return cut_values(graph, subsets(graph.n)[:-1]).min(initial=math.inf)


def close(value):
    return pytest.approx(value, rel=1e-11, abs=0)


def pairs_of(graph):
    return list(zip(graph.us.tolist(), graph.vs.tolist(), strict=True))


def as_networkx(graph):
    result = nx.empty_graph(graph.n, nx.MultiGraph)
    result.add_weighted_edges_from((u, v, w) for (u, v), w in zip(pairs_of(graph), graph.weights, strict=True))
    return result


@pytest.mark.parametrize("weights", WEIGHTS)
def test_minimum_cut_is_the_smallest_of_all_cuts(weights):
    for graph in random_graphs(weights, 400):
        side = minimum_cut(graph)
        assert 0 < side.sum() < graph.n
        assert cut_values(graph, side) == close(smallest_cut(graph))


@pytest.mark.parametrize("weights", ["unit", "whole", "real"])
def test_minimum_cut_of_near_regular_graphs_matches_igraph(weights):
    for graph in near_regular_graphs(weights, 120):
        truth = igraph.Graph(graph.n, pairs_of(graph)).mincut_value(capacity=graph.weights.tolist())
        assert cut_values(graph, minimum_cut(graph)) == close(truth)
        assert minimum_cut(graph, below=truth * 0.999) is None
        assert cut_values(graph, minimum_cut(graph, below=truth * 1.001 + 1e-9)) == close(truth)


@pytest.mark.parametrize("weights", ["unit", "real"])
def test_growing_a_source_alone_settles_the_minimum_cut(weights):
    for graph in near_regular_graphs(weights, 80):
        truth = igraph.Graph(graph.n, pairs_of(graph)).mincut_value(capacity=graph.weights.tolist())
        for order in (scan(graph, math.inf).order, np.arange(graph.n, dtype=np.int32)):
            assert not grow_source(graph, order, truth * 0.999999)[1].any()
            assert cut_values(graph, grow_source(graph, order, truth * 1.000001 + 1e-9)[1]) == close(truth)


@pytest.mark.parametrize("weights", ["unit", "whole"])
def test_the_local_tests_together_keep_a_minimum_cut(weights):
    for multigraph in random_graphs(weights, 800):
        graph = multigraph.contracted(np.arange(multigraph.n, dtype=np.int32), multigraph.n)
        best = graph.degrees.min()
        contracted = graph.contracted(*component_labels(graph.with_edges(contractible_edges(graph, best))))
        assert min(best, smallest_cut(contracted)) == smallest_cut(graph)


def test_a_sparse_certificate_keeps_every_cut_up_to_k():
    for graph, k in zip(random_graphs("unit", 300), itertools.cycle([1, 2, 3, 5])):
        kept, sides = sparse_certificate(graph, k), subsets(graph.n)
        assert kept.m <= k * (graph.n - 1)
        assert (cut_values(kept, sides) >= np.minimum(k, cut_values(graph, sides))).all()


@pytest.mark.parametrize("weights", WEIGHTS)
def test_a_separating_cut_is_the_smallest_that_parts_the_two(weights):
    for graph in random_graphs(weights, 300):
        sides = subsets(graph.n)
        side = separating_cut(graph, 0, 1, budget=10**9)
        assert side[0] and not side[1]
        assert cut_values(graph, side) == close(cut_values(graph, sides[sides[:, 0] & ~sides[:, 1]]).min())


def test_a_flow_past_its_budget_gives_no_cut():
    assert separating_cut(next(near_regular_graphs("unit", 1)), 0, 1, budget=10) is None


@pytest.mark.parametrize("weights", WEIGHTS)
def test_densest_subgraph_is_the_densest_of_all_sets(weights):
    for graph in random_graphs(weights, 300):
        if graph.m == 0:
            continue
        sets = subsets(graph.n)
        densities = (sets[:, graph.us] & sets[:, graph.vs]) @ graph.weights / sets.sum(axis=1)
        found, hurried = densest_subgraph(graph), densest_subgraph(graph, budget=0)
        assert found.density == found.upper == close(densities.max())
        assert densities[(2**found.members).sum() - 1] == close(found.density)
        assert hurried.density * (1 - 1e-12) <= densities.max() <= hurried.upper * (1 + 1e-12)
        if weights == "unit":
            assert found.members.size == sets[densities == densities.max()].sum(axis=1).max()


def sparse_graphs(count):
    rng = np.random.default_rng(5)
    for _ in range(count):
        n = int(rng.integers(2, 40))
        yield graph_of(n, *rng.integers(0, n, (2, rng.integers(1, 1.3 * n))), rng, "real")


def test_bridges_and_their_sides_match_networkx():
    for graph in sparse_graphs(150):
        oracle = as_networkx(graph)
        found, sizes = find_bridges(graph)
        assert sorted(map(sorted, pairs_of(found))) == sorted(map(sorted, nx.bridges(oracle)))
        for (u, v), size in zip(pairs_of(found), sizes, strict=True):
            oracle.remove_edge(u, v)
            assert size == len(nx.node_connected_component(oracle, u)) <= len(nx.node_connected_component(oracle, v))
            oracle.add_edge(u, v)


def test_a_graph_gets_two_colours_or_an_odd_cycle():
    for graph in sparse_graphs(300):
        oracle, found = as_networkx(graph), two_colour(graph)
        assert (found.odd_cycle is None) == nx.is_bipartite(oracle)
        if found.odd_cycle is None:
            assert (found.colours[graph.us] != found.colours[graph.vs]).all()
        else:
            assert len(set(found.odd_cycle)) == len(found.odd_cycle) and len(found.odd_cycle) % 2
            assert nx.is_path(oracle, [*found.odd_cycle, found.odd_cycle[0]])


def test_the_spanning_forest_is_minimal_and_knows_what_would_improve_it():
    rng = np.random.default_rng(6)
    for graph in sparse_graphs(60):
        oracle, forest = as_networkx(graph), minimum_spanning_forest(graph)
        assert component_labels(graph)[1] == nx.number_connected_components(oracle) == graph.n - forest.edges.m
        assert forest.edges.weights.sum() == close(nx.minimum_spanning_tree(oracle).size("weight"))
        extra = graph_of(graph.n + 1, *rng.integers(0, graph.n + 1, (2, 5)), rng, "real")
        for (u, v), weight, improves in zip(pairs_of(extra), extra.weights, forest.improved_by(extra), strict=True):
            lighter = nx.empty_graph(extra.n)
            lighter.add_edges_from(pairs_of(graph.with_edges(graph.weights <= weight)))
            assert improves != nx.has_path(lighter, u, v)


@pytest.mark.parametrize(("us", "vs"), [([0], [3]), ([-1], [0]), ([1], [1]), ([0, 1], [2])])
def test_edges_that_a_kernel_could_not_index_are_refused(us, vs):
    with pytest.raises(ValueError, match=r"vertices|targets"):
        Graph.of(3, np.array(us), np.array(vs))


def test_no_cut_below_k_parts_a_k_connected_group():
    joined = 0
    for graph, k in zip(random_graphs("unit", 300), itertools.cycle([1, 2, 3, 5])):
        (labels, count), sides = k_connected_groups(graph, k), subsets(graph.n)
        light = sides[cut_values(graph, sides) < k]
        assert (light == light[:, np.unique(labels, return_index=True)[1][labels]]).all()
        joined += graph.n - count
    assert joined > 500
