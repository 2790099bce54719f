"""The sketch against a plain dict of net counts, in every fold mode."""

import copy
import pickle
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest

from benchmarks import shapes
from benchmarks.generators import dense_stream, power_law_stream
from sketchops import GraphSketch

FOLDS = ["auto", "always", "never"]
COUNTS = [1, 1, 1, -1, -1, 2, 4, -2, 3, 2**16, 2**31, -(2**31), 2**31 - 1]


def random_events(seed):
    rng = np.random.default_rng(seed)
    n, size = rng.integers(2, 60), rng.integers(1, 400)
    spell = [int, lambda i: int(i) * 2**50 - 2**55, lambda i: f"v{i}", lambda i: f"é{i}" if i % 2 else int(i)][seed % 4]
    us, vs = ([spell(i) for i in rng.integers(0, n, size)] for _ in range(2))
    weights = rng.choice([1, 1, 0.5, 2, 8], size) if seed % 3 == 0 else np.ones(size)
    return list(zip(us, vs, rng.choice(COUNTS, size).tolist(), weights.tolist(), strict=True))


def net_counts(events):
    counts = Counter()
    for u, v, delta, weight in events:
        if u != v:
            counts[*sorted((str(u), str(v))), weight] += delta
    return counts


def sketch_of(events, **settings):
    sketch = GraphSketch(**settings)
    if events:
        sketch.update(*zip(*events, strict=True))
    return sketch


def listed(view, edges):
    rows = zip(view.names.text(edges.us), view.names.text(edges.vs), edges.weights.tolist(), strict=True)
    return sorted((*sorted((u, v)), weight) for u, v, weight in rows)


@pytest.mark.kernels
@pytest.mark.parametrize("fold", FOLDS)
def test_any_order_and_sharding_hold_the_same_graph(fold):
    for seed in range(40):
        events, rng = random_events(seed), np.random.default_rng(seed)
        settings = {"seed": seed, "fold": fold, "weight_ratio": 2.0 if seed % 2 else None}
        shards = [[] for _ in range(rng.integers(1, 5))]
        for i in rng.permutation(len(events)):
            shards[rng.integers(len(shards))].append(events[i])
        total = sum(GraphSketch.from_bytes(sketch_of(shard, **settings).to_bytes()) for shard in shards)

        counts = net_counts(events)
        live = sorted(edge for edge, count in counts.items() if count > 0)
        truth, answer, view = nx.Graph(edge[:2] for edge in live), total.connectivity(), total.view()
        assert total.fingerprint() == sketch_of(events, **settings | {"fold": "never"}).fingerprint()
        assert listed(view, view.all_edges()) == live
        assert (answer.vertices, answer.edges, answer.edges_exact) == (len(truth), len(live), True)
        assert answer.certified and answer.components == nx.number_connected_components(truth)
        assert answer.negative_edges == sum(count < 0 for count in counts.values())
        assert answer.self_loops == sum(u == v for u, v, _, _ in events)


DENSE = {
    "dumbbell": lambda: shapes.dumbbell(260, 3),
    "two cliques": lambda: shapes.dumbbell(260, 0),
    "ring of cliques": lambda: shapes.ring_of_cliques(4, 220, 2),
    "band": lambda: shapes.band(700, 130),
    "core and fringe": lambda: shapes.join(shapes.clique(300), shapes.power_law(3000, 4000)),
}


@pytest.mark.kernels
@pytest.mark.parametrize("fold", ["auto", "always"])
@pytest.mark.parametrize("family", DENSE)
def test_components_of_graphs_that_stay_dense(family, fold, monkeypatch):
    monkeypatch.setattr("sketchops.sketch.counts.FEW_EDGES", 0)
    us, vs = DENSE[family]()
    truth = nx.Graph(zip(us.tolist(), vs.tolist(), strict=True))
    parts = sorted(map(sorted, nx.connected_components(truth)))
    for seed in range(3):
        sketch = GraphSketch(seed, 8, fold)
        sketch.update(us, vs, np.random.default_rng(seed).choice([1, 1, 2, 2**31], us.size))
        answer = sketch.connectivity()
        assert answer.certified and not sketch.view().is_unpacked
        assert answer.folded == (fold == "always") and answer.edges_exact == (fold == "auto")
        assert answer.edges == pytest.approx(us.size, rel=0.1)
        ids, labels = answer.labels()
        assert sorted(ids[labels == label].tolist() for label in range(answer.components)) == parts
        forest = answer.forest.to_networkx()
        assert nx.is_forest(forest) and all(truth.has_edge(*edge) for edge in forest.edges)
        assert forest.number_of_edges() == len(truth) - len(parts)


@pytest.mark.kernels
@pytest.mark.parametrize("stream", [dense_stream, power_law_stream])
def test_large_batches_on_several_threads_match_one_exact_pass(stream):
    events = stream(1500, 900_000, 1)
    exact = GraphSketch(k=8, fold="never", threads=1)
    exact.apply(events)
    for threads in (1, 3):
        folded = GraphSketch(k=8, fold="always", threads=threads)
        folded.apply(events)
        assert folded.folded and folded.fingerprint() == exact.fingerprint()
        # Only cells that hold exactly these edges cancel.
        rest = folded - exact
        assert not rest.folded and rest.connectivity().vertices == 0


@pytest.mark.parametrize("fold", FOLDS)
def test_a_dense_graph_deleted_down_to_a_few_edges_is_exact_again(fold):
    us, vs = shapes.clique(400)
    sketch = GraphSketch(k=8, fold=fold)
    sketch.update(us, vs)
    sketch.update(vs[5:], us[5:], -1)
    answer = sketch.connectivity()
    assert (answer.vertices, answer.edges, answer.edges_exact, answer.components) == (6, 5, True, 1)


def test_the_fingerprint_tells_near_misses_apart():
    cases = [
        [],
        [("a", "b", 1, 1)],
        [("a", "b", 2, 1)],
        [("a", "b", -1, 1)],
        [("a", "b", 2**31, 1)],
        [("a", "b", 1, 2)],
        [("a", "b", 1, 1), ("c", "d", 1, 1)],
        [("a", "c", 1, 1), ("b", "d", 1, 1)],
        [(7, 8, 1, 1)],
        [("007", 8, 1, 1)],
    ]
    prints = [sketch_of(events, seed=seed).fingerprint() for events in cases for seed in (1, 2)]
    assert len(set(prints)) == len(prints)


def test_unfolded_answers_do_not_depend_on_history():
    us, vs = shapes.random_graph(300, 9000)
    names = np.array([f"n{i}" for i in range(300)], object)
    outputs = []
    for order in (np.arange(us.size), np.random.default_rng(1).permutation(us.size)):
        sketch = GraphSketch(k=8)
        sketch.update(names[us[order]], names[vs[order]])
        arrays = (*sketch.sparsifier().arrays(), *sketch.connectivity().forest.arrays())
        outputs.append([array.tolist() for array in arrays])
    assert outputs[0] == outputs[1]


@pytest.mark.parametrize("fold", FOLDS)
def test_operands_copies_and_views_are_left_alone(fold):
    us, vs = shapes.dumbbell(250, 1)
    sketch = GraphSketch(k=8, fold=fold)
    sketch.update(us, vs)
    before, view = sketch.fingerprint(), sketch.view()
    copies = [sketch.copy(), copy.copy(sketch), copy.deepcopy(sketch), pickle.loads(pickle.dumps(sketch))]
    assert (sketch + sketch - sketch).fingerprint() == before == sketch.fingerprint()
    sketch -= sketch
    assert sketch.fingerprint() == GraphSketch().fingerprint()
    assert [twin.fingerprint() for twin in copies] == [before] * 4
    assert view.components().sizes.tolist() == [500] and view.components().certified


def test_threads_may_share_a_sketch():
    us, vs = shapes.clique(300)
    shared, alone = GraphSketch(k=8), GraphSketch(k=8)
    alone.update(us, vs)

    def feed(part):
        shared.update(us[part::16], vs[part::16])
        return shared.connectivity().certified

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(feed, range(16)))
    assert shared.fingerprint() == alone.fingerprint()


@pytest.mark.parametrize("ratio", [None, 2.0])
def test_the_last_event_wins_when_repeats_are_ignored(ratio):
    for seed in range(20):
        events = [(u, v, int(np.sign(delta)), weight) for u, v, delta, weight in random_events(seed)]
        state = {(*sorted((str(u), str(v))), weight): delta for u, v, delta, weight in events if u != v}
        sketch = GraphSketch(repeats="ignore", weight_ratio=ratio)
        for start in range(0, len(events), 37):
            sketch.update(*zip(*events[start : start + 37], strict=True))
        view = sketch.view()
        assert listed(view, view.all_edges()) == sorted(edge for edge, delta in state.items() if delta > 0)
        assert view.negative_edges() == 0
