"""Memory follows the live graph, and stops following its edges once they fold."""

import numpy as np
import pytest

from benchmarks import shapes
from benchmarks.generators import dense_stream, power_law_stream
from sketchops import GraphSketch
from sketchops.core.batch import EventBatch
from sketchops.engine.sketchset import SketchSet
from sketchops.settings.root import Settings
from sketchops.settings.sketch import SketchSettings


def size_of(us, vs, deltas=None, **settings):
    sketch = GraphSketch(**settings)
    sketch.update(us, vs, deltas)
    return sketch.nbytes


@pytest.mark.parametrize("scale", [1, 1_000_003])
def test_a_sparse_graph_costs_an_edge_list(scale):
    events = power_law_stream(50_000, 500_000)
    sketch = GraphSketch()
    sketch.update(events.us * scale, events.vs * scale, events.deltas)
    assert not sketch.folded and sketch.nbytes <= 24 * sketch.connectivity().edges


def test_four_times_the_edges_add_two_rows_a_vertex():
    small, large = (dense_stream(2500, updates) for updates in (800_000, 3_200_000))
    growth = size_of(large.us, large.vs, large.deltas, k=8) - size_of(small.us, small.vs, small.deltas, k=8)
    assert 0 < growth <= 2500 * 2.2 * 24 * 16


def test_a_sparse_fringe_gets_no_rows():
    core, fringe = shapes.clique(700), shapes.random_graph(100_000, 300_000)
    assert size_of(*shapes.join(core, fringe)) <= 1.2 * (size_of(*core) + size_of(*fringe))


def test_a_hub_among_leaves_gets_no_row():
    sketch = GraphSketch()
    sketch.update(*shapes.star(50_000))
    assert not sketch.folded


@pytest.mark.parametrize("fold", ["auto", "always"])
@pytest.mark.parametrize("spell", [lambda ids: ids, lambda ids: [f"id{i}" for i in ids]], ids=["integers", "text"])
def test_endless_churn_of_ids_does_not_grow_memory(fold, spell):
    sketches = SketchSet(Settings(sketch=SketchSettings(k=8, fold=fold)))
    us, vs = shapes.ring(2000)
    held = []
    for step in range(60):
        for first, delta in ((step, 1), (step - 1, -1))[: 1 + (step > 0)]:
            sketches.apply(EventBatch.of(spell(us + 2000 * first), spell(vs + 2000 * first), delta))
        held.append(sketches.nbytes)
    assert max(held[30:]) <= 1.25 * max(held[:30])
    assert sketches.graph.connectivity().vertices == 2000


def test_deleting_everything_frees_everything():
    us, vs = shapes.clique(500)
    assert size_of(np.tile(us, 2), np.tile(vs, 2), np.repeat([1, -1], us.size), fold="always") < 1000


def test_being_added_to_another_does_not_stop_a_sketch_from_folding():
    sketch = GraphSketch(fold="always")
    sketch.update(*shapes.clique(700))
    assert (GraphSketch(fold="always") + sketch).folded and sketch.folded


def test_no_edge_is_lost_when_there_is_no_room_for_rows(monkeypatch):
    sketch, exact = GraphSketch(fold="always"), GraphSketch(fold="never")
    for each in (sketch, exact):
        each.update(*shapes.clique(50))
    with monkeypatch.context() as patch, pytest.raises(MemoryError, match="vertices can have folded rows"):
        patch.setattr("sketchops.sketch.storage.row_kernels.MAX_SLOTS", 10)
        sketch.connectivity()
    assert sketch.fingerprint() == exact.fingerprint() and sketch.folded
