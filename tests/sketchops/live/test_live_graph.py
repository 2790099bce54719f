"""The live graph against networkx and against a decode of the sketch, after every batch."""

import random
import tempfile
from collections import Counter

import networkx as nx
import numpy as np
import pytest

from sketchops import GraphSketch
from sketchops.core.batch import EventBatch
from sketchops.live import follower, forest, graph, min_cut
from sketchops.live.flows import Flows, OverBudgetError
from sketchops.live.graph import LiveGraph
from sketchops.queries import lookups
from sketchops.queries.min_cut import min_cut as decoded_min_cut
from sketchops.settings.answers import AnswerSettings
from sketchops.settings.sketch import SketchSettings

REPEATS = ["count", "ignore", "parallel", "replace"]


@pytest.fixture
def eager(monkeypatch):
    """Small graphs are treated as large ones are."""
    monkeypatch.setattr(follower, "MIN_EDGES", 0)
    monkeypatch.setattr(follower, "DECODES_BEFORE_LOADING", 0)
    monkeypatch.setattr(min_cut, "MIN_VERTICES_TO_KEEP", 0)
    monkeypatch.setattr(min_cut, "_FLOW_STEPS_PER_EDGE", 1000)
    monkeypatch.setattr(graph, "_LOWEST_KEPT", 16)


def churn(rng, vertices, target, batches, most, weights=(1,), stray=0.03, reach=None):
    """Batches of (u, v, delta, weight) around `target` live edges, with repeats, loops and unmatched deletes."""
    live = []
    for _ in range(batches):
        batch = []
        for _ in range(rng.randint(1, most)):
            u = rng.randrange(vertices)
            new = (u, (u + rng.randint(0, reach or vertices)) % vertices, rng.choice(weights))
            if rng.random() < stray:
                batch.append((*new[:2], -1, new[2]))
            elif live and rng.random() < len(live) / (2 * target):
                u, v, weight = live.pop(rng.randrange(len(live)))
                batch.append((v, u, -1, weight))
            else:
                live.append(new)
                batch.append((*new[:2], 1, new[2]))
        yield batch


def networkx_of(counts):
    truth = nx.Graph()
    for (u, v, weight), count in counts.items():
        if count > 0 and u != v:
            truth.add_edge(u, v, weight=weight + truth.get_edge_data(u, v, {"weight": 0})["weight"])
    return truth


def follow(live, counts, batch):
    for u, v, delta, weight in batch:
        counts[min(u, v), max(u, v), weight] += delta
    return live.apply(EventBatch.of(*zip(*batch, strict=True)))


@pytest.mark.parametrize("budget", [0, 2000], ids=["often rebuilt", "mended"])
@pytest.mark.parametrize(
    ("vertices", "target", "reach"), [(12, 10, None), (90, 60, None), (70, 150, 2), (20, 150, None)]
)
def test_labels_and_reported_changes_match_networkx(vertices, target, reach, budget, monkeypatch):
    monkeypatch.setattr(forest, "_MIN_BUDGET", budget)
    live, counts, before, old_labels = LiveGraph(SketchSettings()), Counter(), nx.Graph(), np.empty(0)
    weights = (1, 1, 2.5) if vertices == 12 else (1,)
    for batch in churn(random.Random(vertices), vertices, target, 250, 25, weights, reach=reach):
        update = follow(live, counts, batch)
        truth, ids, labels = networkx_of(counts), live.table.codes, live.labels
        found = [set(ids[live.members(label)].tolist()) for label in np.flatnonzero(live.forest.sizes)]
        assert sorted(map(sorted, found)) == sorted(map(sorted, nx.connected_components(truth)))
        assert found == [set(ids[labels == label].tolist()) for label in np.flatnonzero(live.forest.sizes)]
        assert (live.forest.vertex_count, live.forest.component_count) == (len(truth), len(found))
        assert live.adjacency.edge_count == sum(count > 0 and u != v for (u, v, _), count in counts.items())
        assert update.signs.tolist() == [truth.has_edge(u, v) - before.has_edge(u, v) for u, v, _, _ in batch]
        unmoved = np.setdiff1d(np.arange(old_labels.size), update.moved)
        assert (labels[unmoved] == old_labels[unmoved]).all()
        bridges, cuts_off = live.bridges()
        links = Counter((u, v) for (u, v, _), count in counts.items() if count > 0)
        found = list(zip(ids[bridges.us].tolist(), ids[bridges.vs].tolist(), cuts_off.tolist(), strict=True))
        assert sorted(sorted(row[:2]) for row in found) == sorted(
            sorted(pair) for pair in nx.bridges(truth) if links[min(pair), max(pair)] == 1
        )
        for u, v, size in found[:3]:
            rest = nx.restricted_view(truth, [], [(u, v)])
            assert size == len(nx.node_connected_component(rest, u)) <= len(nx.node_connected_component(rest, v))
        before, old_labels = truth, labels.copy()
    assert (live.forest.rebuilds > 0) == (budget == 0) or vertices == 20


def test_slots_past_32_bits_are_reached():
    """The pool is reserved and hardly written to, so it takes next to no memory."""
    live = LiveGraph(SketchSettings())
    live.adjacency.heads = np.memmap(tempfile.TemporaryFile(), np.int32, "w+", shape=2**32 + 1000).view(np.ndarray)  # noqa: SIM115
    live.adjacency._totals[0] = 2**32
    live.apply(EventBatch.of([0, 1, 2, 2, 3], [1, 2, 0, 3, 4]))
    live.apply(EventBatch.of([3], [4], -1))
    assert live.adjacency.blocks[:4, 0].min() >= 2**30 and live.forest.sizes.max() == 4
    assert live.names(live.bridges()[0].us) == ["3"]
    assert Flows(live.adjacency).prove(*live.find([0, 1]), 2)[0]


def test_flows_find_each_pair_s_lightest_cut():
    rng, live, counts = random.Random(3), LiveGraph(SketchSettings()), Counter()
    flows = Flows(live.adjacency)
    for batch in churn(rng, 25, 90, 120, 12, (1, 1, 2, 0.1, 7.5)):
        follow(live, counts, batch)
        truth = networkx_of(counts)
        if len(truth) < 2:
            continue
        u, v = rng.sample(sorted(truth), 2)
        value, ends = nx.maximum_flow_value(truth, u, v, capacity="weight"), live.find([u, v])
        assert flows.first_cut_below(ends[:1], ends[1:], value, 10**6)[0] == 1
        at, side, _ = flows.first_cut_below(ends[:1], ends[1:], value + 0.01, 10**6)
        side = set(live.table.codes[side].tolist())
        assert (at, len(side & {u, v})) == (0, 1)
        assert nx.cut_size(truth, side, weight="weight") == pytest.approx(value)
    with pytest.raises(OverBudgetError):
        flows.first_cut_below(ends[:1], ends[1:], value, 1)


@pytest.mark.parametrize("repeats", REPEATS)
@pytest.mark.parametrize(
    ("vertices", "target", "weights", "ratio"),
    [(60, 50, (1,), None), (16, 60, (1,), None), (14, 45, (1, 2, 0.25), None), (14, 45, (1, 3, 9), 2)],
)
def test_a_sketch_s_kept_answers_equal_a_decode(eager, repeats, vertices, target, weights, ratio):
    rng, sketch = (
        random.Random(target),
        GraphSketch(repeats=repeats, weight_ratio=None if repeats == "replace" else ratio),
    )
    for batch in churn(rng, vertices, target, 120, 4, weights):
        us, *columns = zip(*batch, strict=True)
        sketch.update([f"v{u}" if vertices == 60 and u % 2 else u for u in us], *columns)
        u, v, view = rng.randrange(vertices), rng.randrange(vertices), sketch.view()
        assert sketch.connected(u, v) == lookups.connected(view, u, v)
        assert sketch.component_of(u, offset=1, limit=3) == lookups.component_of(view, u, 1, 3)
        kept, fresh = sketch.min_cut(limit=None), decoded_min_cut(view, AnswerSettings(2**40))
        assert (kept.value, kept.exact, kept.components_truncated) == (fresh.value, True, fresh.components_truncated)
        assert [(c.component, c.size, c.value) for c in kept.components] == [
            (c.component, c.size, c.value) for c in fresh.components
        ]
        assert kept == fresh or kept.components != fresh.components
        for cut in kept.components:
            weighed = lookups.cut_capacity(view, cut.side, 2**40)
            assert (cut.value, cut.cut_edges, cut.cut_weights) == (
                weighed.value,
                weighed.cut_edges,
                weighed.cut_weights,
            )
            assert 0 < cut.side_size == len(cut.side) <= cut.other_side_size
    assert sketch._follower.is_following


def test_a_planted_cut_is_solved_once_and_again_only_when_it_grows(monkeypatch):
    monkeypatch.setattr(min_cut, "MIN_VERTICES_TO_KEEP", 0)
    halves = [(u + shift, v + shift) for shift in (0, 500) for u, v in nx.random_regular_graph(12, 500, seed=1).edges]
    sketch = GraphSketch()
    sketch.update(*zip(*halves, (0, 500), (1, 501), (2, 502), strict=True))
    sketch.min_cut()
    for u, v in halves[:600:50]:
        sketch.delete(u, v)
        assert sketch.min_cut().value == 3
    sketch.delete(2, 502)
    assert sketch.min_cut().cut_edges == [["0", "500"], ["1", "501"]]
    sketch.insert(7, "leaf")
    assert sketch.min_cut().side == ["leaf"]
    assert sketch._follower._min_cut.fresh_starts == 1
    sketch.delete(7, "leaf")
    assert (sketch.min_cut().value, sketch._follower._min_cut.fresh_starts) == (2, 2)


def test_a_loop_of_updates_and_lookups_stops_decoding_and_a_sum_or_a_fold_is_noticed(monkeypatch):
    monkeypatch.setattr("sketchops.sketch.counts.FEW_EDGES", 0)
    sketch, other = GraphSketch(k=4), GraphSketch(k=4)
    sketch.update(np.arange(5000), np.arange(1, 5001))
    decodes, view = [], GraphSketch.view
    monkeypatch.setattr(GraphSketch, "view", lambda self: decodes.append(1) or view(self))
    for at in range(0, 5000, 100):
        sketch.delete(at, at + 1)
        assert not sketch.connected(0, 5000)
        sketch.insert(at, at + 1)
        assert sketch.connected(0, 5000)
    assert len(decodes) == follower.DECODES_BEFORE_LOADING
    other.insert(7, 8)
    sketch -= other
    assert not sketch.connected(0, 5000)
    clique = np.array(np.triu_indices(150, 1)) + 5000
    for delta, dense in ((1, True), (-1, False)):
        sketch.update(*clique, delta)
        assert sketch.view().is_unpacked != dense
        for at in range(4):
            sketch.insert(at, "x" + str(at))
            assert bool(sketch.connected(100, 5100)) == dense
        assert sketch._follower.is_following != dense
