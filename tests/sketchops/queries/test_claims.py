"""What may be claimed about a folded graph: one test for each rule, on the input that breaks the rule's absence."""

import numpy as np
import pytest

from benchmarks import shapes
from sketchops.core.batch import EventBatch
from sketchops.engine.answers import answer
from sketchops.engine.sketchset import SketchSet
from sketchops.errors import UnavailableError
from sketchops.graph import GraphSketch
from sketchops.settings.algorithms import AlgorithmSettings
from sketchops.settings.root import Settings
from sketchops.settings.sketch import SketchSettings
from tests.support.answers import Truth

K = 8  # With 3k cells, a degree of 150 is well past what the rows can give back.
SEEDS = range(1, 5)


def folded(graph, seed=1, deltas=None, weights=None, k=K, **settings):
    sketch = GraphSketch(seed, k, "always", cells=3 * k, **settings)
    sketch.update(*graph, deltas, weights)
    assert sketch.view().all_edges() is None
    return sketch


def absent_links(graph, size, count):
    """Pairs across a dumbbell that are not edges."""
    us, vs = shapes.links(size, 2 * count + 50, 0, size, np.random.default_rng(99))
    absent = ~np.isin(us << 32 | vs, graph[0] << 32 | graph[1])
    return us[absent][:count], vs[absent][:count]


def complete_two_sided(size):
    return np.repeat(np.arange(size), size), np.tile(np.arange(size, 2 * size), size)


def test_a_cut_of_any_size_is_exact_when_nothing_is_folded():
    sketch = GraphSketch(k=K, fold="never")
    sketch.update(*shapes.dumbbell(200, 150))
    cut = sketch.min_cut()
    assert (cut.value, cut.exact, cut.lower, cut.upper, cut.interval) == (150, True, 150, 150, None)


@pytest.mark.parametrize("width", [1, K - 1])
def test_a_folded_cut_below_k_is_exact(width):
    graph = shapes.dumbbell(150, width)
    for seed in SEEDS:
        cut = Truth(*graph).check_min_cut(folded(graph, seed))
        assert (cut.value, cut.exact) == (width, True)


def test_light_weights_do_not_make_a_wide_cut_exact():
    graph = shapes.clique(200)
    weights = np.full(graph[0].size, 2.0**-10)
    cut = Truth(*graph, weights).check_min_cut(folded(graph, weights=weights, weight_ratio=2))
    assert cut.value < K and not cut.exact and cut.lower < cut.upper


def test_a_narrow_heavy_cut_is_not_taken_for_the_minimum():
    light, heavy = shapes.clique(200), (np.array([0]), np.array([200]))
    graph = shapes.join(light, heavy)
    weights = np.where(graph[1] == 200, 1024.0, 1.0)
    cut = Truth(*graph, weights).check_min_cut(folded(graph, weights=weights, weight_ratio=2))
    assert cut.value == pytest.approx(199, rel=0.1)


def test_a_weighted_cut_with_under_k_edges_of_each_class_is_exact():
    graph = shapes.dumbbell(150, 10)
    crossing = (graph[0] < 150) != (graph[1] < 150)
    weights = np.full(crossing.size, 4.0)
    weights[crossing] = np.tile([0.25, 0.5], 5)
    cut = Truth(*graph, weights).check_min_cut(folded(graph, weights=weights, weight_ratio=2))
    assert (cut.value, cut.exact, cut.weight_ratio) == (3.75, True, 2)


def test_a_side_that_decodes_sharpens_the_estimate_but_is_only_an_upper_bound():
    graph = shapes.dumbbell(400, 55)
    for seed in SEEDS:
        cut = folded(graph, seed, k=16).min_cut()
        assert (cut.value, cut.upper, cut.exact, cut.side_size) == (55, 55, False, 400)
        assert K <= cut.lower <= cut.interval[0] < cut.interval[1] == 55
        assert len(cut.cut_edges) == 55 and not cut.cut_edges_truncated


def test_a_cut_too_wide_to_decode_is_an_estimate_with_an_interval():
    graph = shapes.dumbbell(600, 250)
    for seed in SEEDS:
        cut = folded(graph, seed, k=16).min_cut(limit=None)
        assert not cut.exact and cut.cut_edges_truncated
        assert cut.lower <= cut.interval[0] <= 250 <= cut.interval[1] <= cut.upper
        assert cut.value == pytest.approx(250, rel=0.35)


def test_repeats_do_not_raise_the_estimate():
    graph = shapes.near_regular(500, 300)
    truth = np.bincount(np.concatenate(graph)).min()
    for seed in SEEDS:
        assert folded(graph, seed, deltas=6, k=16).min_cut().value == pytest.approx(truth, rel=0.4)


def test_a_degree_counter_that_a_hidden_delete_lowered_is_no_upper_bound():
    graph, hidden = shapes.clique(300), 0
    kept = (graph[0] != 0) | (graph[1] != 1)
    for seed in SEEDS:
        sketch = folded(graph, seed, deltas=np.where(kept, 1, -200))
        hidden += sketch.view().negative_edges() == 0
        cut = sketch.min_cut()
        assert cut.lower <= 298 <= cut.upper and not cut.exact
    assert hidden


def test_unmatched_deletes_that_defeat_the_decode_are_named_and_nothing_is_claimed():
    graph = shapes.dumbbell(150, 3)
    sketch = folded(graph)
    sketch.update(*absent_links(graph, 150, 3000), -1)
    cut = Truth(*graph).check_min_cut(sketch)
    assert (cut.value, cut.exact, cut.interval) == (None, False, None) and "unmatched deletes" in cut.cause
    assert not cut.of_largest_component.exact and not sketch.min_cut_between(0, 299).exact
    assert not sketch.connected(0, 299).certified and sketch.connected(0, 1).certified
    for query in (sketch.bridges, sketch.mst, sketch.k_connectivity):
        with pytest.raises(UnavailableError, match="unmatched deletes"):
            query()


def test_bounds_hold_and_estimates_stop_as_unmatched_deletes_pile_up():
    graph, outcomes = shapes.dumbbell(150, 20), set()
    truth = Truth(*graph)
    for deletes in (5, 100, 2500):
        for seed in (1, 2, 3):
            sketch = folded(graph, seed)
            sketch.update(*absent_links(graph, 150, deletes), -1)
            cut = truth.check_min_cut(sketch)
            try:
                sketch.sparsifier()
            except UnavailableError:
                assert cut.value is None and cut.cause
            assert cut.value is None or cut.interval[0] <= 20 <= cut.interval[1]
            outcomes.add((cut.value is None, cut.lower > 0))
    assert {(False, True), (True, True)} <= outcomes


def test_a_k_past_the_width_of_the_rows_is_refused_with_the_bound_that_holds():
    sketch = folded(shapes.clique(400))
    assert sketch.k_connectivity(K).value
    with pytest.raises(UnavailableError, match=r"at least \d+ edges, but k = 300"):
        sketch.k_connectivity(300)


@pytest.mark.parametrize("count", [1, 2, 2**31])
def test_fingerprints_that_balance_prove_two_sides(count):
    graph = complete_two_sided(150)
    result = Truth(*graph).check_bipartite(folded(graph, deltas=count).bipartite(limit=None))
    assert result.value and result.certified and result.side_sizes == [150, 150]


@pytest.mark.parametrize("count", [1, 2, 2**31])
def test_one_hidden_odd_edge_is_never_a_yes_and_a_certified_no_has_its_cycle(count):
    graph, outcomes = shapes.join(complete_two_sided(200), ([3], [4])), set()
    truth = Truth(*graph)
    for seed in SEEDS:
        result = truth.check_bipartite(folded(graph, seed, deltas=count).bipartite(limit=None))
        assert not result.value and result.certified == (result.odd_cycle is not None)
        outcomes.add(result.certified)
    assert False in outcomes


def test_an_unmatched_delete_inside_a_side_is_never_a_certified_no():
    for seed in SEEDS:
        sketch = folded(complete_two_sided(200), seed)
        sketch.delete(3, 4)
        result = sketch.bipartite()
        assert result.value or (not result.certified and "unmatched delete" in result.cause)


def test_the_double_cover_finds_the_cycle_that_the_sample_misses():
    graph = shapes.join(complete_two_sided(200), ([3], [4]))
    seed = next(seed for seed in SEEDS if not folded(graph, seed).bipartite().certified)
    sketch, algorithms = SketchSettings(seed, K, cells=3 * K, fold="always"), AlgorithmSettings(double_cover=True)
    sketches = SketchSet(Settings(queries=("bipartite",), sketch=sketch, algorithms=algorithms))
    sketches.apply(EventBatch.of(*graph))
    assert Truth(*graph).check_bipartite(answer("bipartite", sketches)).certified


def test_densest_finds_a_few_heavy_edges_that_the_sample_misses():
    graph = shapes.clique(300)
    weights = np.where(graph[1] == 1, 2.0**20, 1.0)
    for seed in (1, 2, 3):
        result = folded(graph, seed, weights=weights, weight_ratio=2).densest()
        assert result.vertices == ["0", "1"] and result.lower == 2**19 and not result.exact


def test_a_thinly_sampled_vertex_does_not_hide_a_lighter_cut():
    graph = shapes.dumbbell(220, 120)
    repeats = np.random.default_rng(0).choice([1, 50], graph[0].size)
    sizes = [folded(graph, seed, repeats, k=16).min_cut().side_size for seed in range(16)]
    assert sizes.count(220) >= 14


def test_a_lone_vertex_is_weighed_by_its_degree_counter():
    graph = shapes.near_regular(400, 300)
    for seed in SEEDS:
        cut = folded(graph, seed, k=16).min_cut()
        assert not cut.exact and cut.value == pytest.approx(np.bincount(np.concatenate(graph)).min(), rel=0.03)


@pytest.mark.parametrize("k", [2, 3])
def test_an_id_with_only_unmatched_deletes_is_no_violating_cut(k):
    """The heavy path is one part before any row is read, so the components stick where the certificate does not."""
    core, path = shapes.clique(200), np.arange(199, 600)
    us, vs = np.concatenate([core[0], path, [0]]), np.concatenate([core[1], path + 1, [600]])
    weights = np.where(np.isin(us, path), 4.0, 1.0)
    sketch = folded((us, vs), weights=weights, weight_ratio=2.0)
    sketch.update([9999] * 400, range(200, 600), -1)
    assert not sketch.connectivity().certified
    assert Truth(us, vs, weights).check_k_connectivity(sketch, k).certified


def test_an_id_with_only_unmatched_deletes_is_on_neither_side():
    graph = complete_two_sided(200)
    sketch = folded(graph)
    sketch.update([9999] * 200, range(200, 400), -1)
    sides = Truth(*graph).check_bipartite(sketch.bipartite(limit=None))
    assert sides.side_sizes == [200, 200] and sides.left_truncated and "unmatched deletes" in sides.cause


def test_weights_that_all_round_to_one_make_no_exact_sparsifier():
    sketch = GraphSketch(weight_ratio=2)
    sketch.update([1, 2], [2, 3], weights=[0.6, 0.7])
    for found in (sketch.sparsifier(), sketch.spectral_sparsifier()):
        assert (found.exact, found.weight_ratio) == (False, 2)
