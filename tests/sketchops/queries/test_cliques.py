"""Triangles and cliques against igraph, on streams with deletes and two shards."""

import math

import igraph
import numpy as np
import pytest

from benchmarks import shapes
from benchmarks.algorithms import churned
from sketchops import GraphSketch, InputError, SettingsError
from sketchops.queries import cliques
from tests.support.shared import shared_file

pytestmark = pytest.mark.kernels


def truth(pairs, size):
    return len(igraph.Graph(edges=np.stack(pairs, 1).tolist()).cliques(size, size))


@pytest.mark.parametrize("size", [3, 4, 5, 8])
def test_exact_counts(size):
    for seed, pairs in enumerate([shapes.power_law(200, 1500), shapes.random_graph(25, 400), shapes.grid(5)]):
        sketch = churned(pairs, seed)
        found = sketch.cliques(size)
        assert (found.count, found.exact, found.interval) == (truth(pairs, size), True, None)
        assert sketch.triangles().count == truth(pairs, 3)


@pytest.mark.parametrize("n", [64, 65, 66, 129, 140])
def test_neighbourhoods_that_fill_words_exactly_or_spill_over(n):
    sketch = churned(shapes.clique(n), 1, fold="never")
    assert [sketch.cliques(size).count for size in (3, 4, 5)] == [math.comb(n, size) for size in (3, 4, 5)]


def test_a_pair_counts_once_whatever_its_edges_weigh():
    sketch = GraphSketch()
    assert sketch.triangles().count == sketch.cliques().count == 0
    sketch.update(["a", "a", "b", "c"], ["b", "b", "c", "a"], weights=[1, 2, 3, 4])
    assert sketch.triangles().count == 1


def test_a_count_is_updated_by_the_change_without_counting_afresh(monkeypatch):
    rng, (us, vs) = np.random.default_rng(1), shapes.random_graph(90, 4000)
    names = np.array([f"v{i}" if i % 3 else str(i) for i in range(200)], object)
    sketch, live = GraphSketch(), set(zip(us.tolist(), vs.tolist(), strict=True))
    sketch.update(names[us], names[vs])
    found = sketch.triangles()
    monkeypatch.setattr(cliques, "count_cliques", None)
    for step in range(20):
        # Several edges of one triangle change at once, and one vertex comes as another goes.
        a, b, c, d = sorted(rng.choice(90, 4, replace=False).tolist())
        changed = {(a, b), (a, c), (b, c), (c, d), (a, 100 + step), (b, 100 + step)}
        for u, v in sorted(changed | {pair for pair in live if pair[1] >= 100}):
            sketch.update([names[u]], [names[v]], -1 if (u, v) in live else 1)
            live ^= {(u, v)}
        found = sketch.triangles(found)
        assert found.exact and found.count == truth(np.array(sorted(live)).T, 3)


def test_the_previous_answer_may_be_about_any_graph():
    other, pairs = churned(shapes.clique(30), 5).triangles(), shapes.random_graph(40, 500)
    assert churned(pairs, 1).triangles(other).count == churned(pairs, 5).triangles(other).count == truth(pairs, 3)
    assert GraphSketch().triangles(other).count == 0
    with pytest.raises(InputError, match="an answer of triangles"):
        GraphSketch().triangles(3)


def test_folded_estimates_are_close_and_inside_their_interval():
    pairs = shapes.join(shapes.clique(200), shapes.clique(6, 200), shapes.clique(5, 204))
    for seed in range(5):
        sketch = churned(pairs, seed, k=8, fold="always")
        for found in (sketch.triangles(), sketch.cliques()):
            count = sum(math.comb(n, found.size) for n in (200, 6, 5))
            assert not found.exact and 0 < found.lower <= found.interval[0] <= count <= found.interval[1] < 2 * count
            assert found.count == pytest.approx(count, rel=0.2)


def test_the_interval_allows_for_triangles_that_all_hang_on_one_unseen_edge():
    us, vs = np.divmod(np.arange(150 * 150), 150)
    pairs = np.append(us, 0), np.append(vs + 150, 1)
    counts = [churned(pairs, seed, k=8, fold="always").triangles() for seed in range(5)]
    assert any(found.count == 0 for found in counts)
    assert all(not found.exact and found.interval[0] <= 150 <= found.interval[1] for found in counts)


def test_pairs_with_several_weights_are_flagged():
    us, vs = shapes.clique(150)
    sketch = GraphSketch(k=4, fold="always", weight_ratio=2)
    sketch.update(np.tile(us, 2), np.tile(vs, 2), weights=np.repeat([1, 4], us.size))
    found = sketch.triangles()
    assert "several weights" in found.cause and found.interval[0] <= math.comb(150, 3) <= found.interval[1]


def test_a_count_past_the_budget_is_estimated(monkeypatch):
    monkeypatch.setattr(cliques, "BUDGET", 5_000_000)
    found = churned(shapes.clique(120), 1, fold="never").cliques(5)
    assert not found.exact and "work budget" in found.cause
    assert 0 < found.interval[0] <= math.comb(120, 5) <= found.interval[1]


@pytest.mark.parametrize("size", [2, 9, 4.0, True])
def test_a_size_out_of_range_is_refused(size):
    with pytest.raises(SettingsError, match="clique_size"):
        GraphSketch().cliques(size)


def test_the_drug_interactions_have_their_triangles_within_five_percent():
    found = GraphSketch.from_file(shared_file("data/ogbl-ddi.edge.csv.gz"), fold="always").triangles()
    by_igraph = 142_099_673
    assert not found.exact and found.interval[0] <= by_igraph <= found.interval[1]
    assert found.count == pytest.approx(by_igraph, rel=0.05)
