"""The sketches of Ahn, Guha and McGregor, against networkx and against the layered sketch."""

import itertools
from functools import partial

import networkx as nx
import numpy as np
import pytest

from benchmarks import shapes
from sketchops import GraphSketch
from sketchops.errors import UnavailableError
from sketchops.textbook import (
    CertificateSketch,
    DoubleCoverSketch,
    MinCutSketch,
    SpanningForestSketch,
    agm,
    forest_rows,
)
from tests.support.textbook import churned, inserts, named, sharded


def from_arrays(edges):
    return named(nx.Graph(np.column_stack(edges).tolist()))


def check_forest(graph, forest):
    trees = nx.Graph(forest.edges)
    assert all(graph.has_edge(*edge) for edge in forest.edges) and nx.is_forest(trees)
    if forest.certified:
        assert (forest.vertices, forest.components) == (len(graph), nx.number_connected_components(graph))
        assert len(forest.edges) == forest.vertices - forest.components


@pytest.mark.parametrize("fold", ["auto", "always"])
def test_forests_span_under_deletes_and_sharding(fold):
    failures = 0
    for seed in range(100 if fold == "always" else 10):
        graph = named(nx.path_graph(60) if seed % 4 == 0 else nx.gnm_random_graph(60, 20 + 2 * seed, seed))
        make = partial(SpanningForestSketch, 61, seed=seed, fold=fold)
        forest = sharded(make, churned(graph, seed, unmatched=seed % 3 * 20)).forest()
        check_forest(graph, forest)
        failures += not forest.certified
    assert failures <= 1


@pytest.mark.kernels
def test_too_few_rounds_are_never_certified_and_wrong(monkeypatch):
    monkeypatch.setattr(forest_rows, "rounds_for", lambda vertices, failure: 6)
    graph, outcomes = named(nx.path_graph(100)), set()
    for seed in range(40):
        forest = sharded(partial(SpanningForestSketch, 100, seed=seed, fold="always"), inserts(graph), 1).forest()
        check_forest(graph, forest)
        outcomes.add(forest.certified)
    assert outcomes == {True, False}


def test_a_dense_core_folds_by_itself_and_its_fringe_stays_exact(monkeypatch):
    monkeypatch.setattr(agm, "FAILURE", 0.5)
    monkeypatch.setattr(forest_rows, "ENTRY_BYTES", 300)
    graph = named(nx.lollipop_graph(100, 300))
    sketch = SpanningForestSketch(100)
    for shard in range(4):
        sketch.merge(sharded(partial(SpanningForestSketch, 100), churned(graph, 1)[shard::4], 1))
    assert sketch.folded and sketch._store.codes().size == 100
    assert sketch.forest().certified
    check_forest(graph, sketch.forest())


def test_vertices_that_lose_their_edges_are_forgotten():
    sketch, sizes = SpanningForestSketch(20, fold="always"), []
    for start in range(0, 400, 20):
        sketch.update(range(start, start + 19), range(start + 1, start + 20))
        assert sketch.forest().vertices == 20
        sizes.append(len(sketch.to_bytes()))
        sketch.update(range(start, start + 19), range(start + 1, start + 20), -1)
    assert max(sizes) < 1.3 * sizes[0]
    assert sketch.forest() == agm.RecoveredForest(0, 0, [], True) and not sketch.folded


@pytest.mark.parametrize("weight_ratio", [None, 2])
def test_a_delete_removes_only_the_edge_of_its_own_weight(weight_ratio):
    sketch = SpanningForestSketch(10, fold="always", weight_ratio=weight_ratio)
    sketch.update(["a", "b", "c"], ["b", "c", "d"], weights=[3, 3, 1])
    sketch.update(["a", "b"], ["b", "c"], -1, weights=[9, 3.5])
    sketch.delete("c", "d")
    kept = {"ab"} if weight_ratio else {"ab", "bc"}
    assert {"".join(sorted(edge)) for edge in sketch.forest().edges} == kept


@pytest.mark.kernels
def test_certificates_keep_every_cut_up_to_k():
    sides = np.array(list(itertools.product([False, True], repeat=11)))
    for seed in range(30):
        graph, k = named(nx.gnm_random_graph(11, 18 + seed, seed)), 1 + seed % 5
        make = partial(CertificateSketch, k, 12, seed=seed, fold="always")
        found = sharded(make, churned(graph, seed, unmatched=4)).certificate()
        assert found.certified and all(graph.has_edge(*edge) for edge in found.edges)
        assert len(set(map(frozenset, found.edges))) == len(found.edges) <= k * (len(graph) - 1)
        column = dict(zip(graph, sides.T, strict=False))
        kept, true = (sum(1 * (column[u] != column[v]) for u, v in edges) for edges in (found.edges, graph.edges))
        assert (kept >= np.minimum(true, k)).all()
        assert found.edge_connectivity == min(k, nx.edge_connectivity(graph))
        assert found.side is None or nx.cut_size(graph, found.side) == found.edge_connectivity < k


@pytest.mark.parametrize("seed", range(6))
def test_the_layered_sketch_agrees_with_the_textbook_ones(seed):
    family = [
        shapes.dumbbell(20, 1 + seed, seed),
        shapes.ring_of_cliques(4, 10, 2, seed),
        shapes.power_law(40, 50, seed),
    ]
    events = churned(from_arrays(family[seed % 3]), seed)
    layered = GraphSketch(seed=seed, k=8, fold="always")
    layered.apply(events)
    options = {"planned_vertices": 41, "seed": seed, "fold": "always"}
    forest = sharded(partial(SpanningForestSketch, **options), events).forest()
    certificate = sharded(partial(CertificateSketch, 8, **options), events).certificate()
    cut = sharded(partial(MinCutSketch, k=8, **options), events, 1).min_cut()
    assert layered.folded and layered.min_cut().exact and forest.certified and certificate.certified and cut.exact
    assert (layered.connectivity().vertices, layered.connectivity().components) == (forest.vertices, forest.components)
    assert layered.min_cut().value == certificate.edge_connectivity == cut.value


def test_the_min_cut_with_the_proven_k_is_exact_on_a_small_graph():
    graph = from_arrays(shapes.dumbbell(10, 7))
    for fold in ("auto", "always"):
        sketch = sharded(partial(MinCutSketch, 21, fold=fold), churned(graph, 1))
        cut = sketch.min_cut()
        assert sketch.k == 293 and (cut.value, cut.exact, nx.cut_size(graph, cut.side)) == (7, True, 7)
    with pytest.raises(UnavailableError, match="no edges"):
        MinCutSketch(21).min_cut()


def test_a_min_cut_above_k_is_estimated_from_a_subsample():
    graph, ratios = from_arrays(shapes.dumbbell(40, 22)), []
    for seed in range(6):
        sketch = MinCutSketch(80, k=16, seed=seed, fold="always")
        sketch.apply(churned(graph, seed))
        cut = sketch.min_cut()
        assert not cut.exact and cut.lower == 16 and cut.rate < 1 and cut.epsilon is None
        ratios += [cut.value / 22, nx.cut_size(graph, cut.side) / 22]
    assert min(ratios) > 0.7 and max(ratios) < 2 and 0.8 < np.median(ratios) < 1.2


@pytest.mark.parametrize("fold", ["auto", "always"])
def test_the_double_cover_finds_the_one_odd_edge_or_the_two_sides(fold):
    for seed in range(30 if fold == "always" else 4):
        graph = nx.bipartite.random_graph(15, 15, 0.3, seed)
        graph.add_edges_from([(0, 1)] * (seed % 2))
        graph = named(graph)
        found = sharded(partial(DoubleCoverSketch, 31, seed=seed, fold=fold), churned(graph, seed, 5)).bipartite()
        assert found.certified and found.value == nx.is_bipartite(graph)
        if found.value:
            assert nx.cut_size(graph, *found.sides) == graph.number_of_edges()
        else:
            cycle = found.odd_cycle
            assert len(set(cycle)) == len(cycle) and len(cycle) % 2 and nx.is_path(graph, [*cycle, cycle[0]])
