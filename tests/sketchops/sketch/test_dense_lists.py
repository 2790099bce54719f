"""A dense graph stays a list until rows would be smaller, and answers alike in both forms."""

import networkx as nx
import numpy as np
import pytest

from benchmarks import shapes
from benchmarks.generators import dense_stream
from sketchops import GraphSketch


def sketch_of(us, vs, deltas=None, **settings):
    sketch = GraphSketch(k=8, **settings)
    sketch.update(us, vs, deltas)
    return sketch


def has_rows(sketch):
    sketch.fingerprint()
    return sketch.state.row_count > 0


@pytest.mark.parametrize("count", [1, 2**30], ids=["single edges", "counts of four bytes"])
@pytest.mark.parametrize("size", [60, 300, 900, 1500])
def test_a_sketch_is_never_larger_than_its_list(size, count):
    us, vs = shapes.clique(size)
    assert sketch_of(us, vs, count).nbytes <= 1.05 * sketch_of(us, vs, count, fold="never").nbytes


@pytest.mark.kernels
def test_a_list_moves_to_rows_once_they_are_smaller_and_loses_nothing():
    us, vs = shapes.clique(1500)
    moved, exact = sketch_of(us, vs, 2**30), sketch_of(us, vs, 2**30, fold="never")
    assert has_rows(moved) and moved.nbytes < exact.nbytes and moved.fingerprint() == exact.fingerprint()
    assert (moved - exact).connectivity().vertices == 0


@pytest.mark.kernels
def test_a_list_and_rows_add_up_in_either_order():
    events = dense_stream(700, 250_000, 3)
    whole = sketch_of(events.us, events.vs, events.deltas, fold="never")
    parts = [(events[:200_000], "auto"), (events[200_000:], "always")]
    listed, rows = (sketch_of(part.us, part.vs, part.deltas, fold=fold) for part, fold in parts)
    assert not listed.folded and not has_rows(listed) and rows.folded and has_rows(rows)
    for total in (listed + rows, rows + listed):
        assert total.fingerprint() == whole.fingerprint() and (total - whole).connectivity().vertices == 0


@pytest.mark.kernels
@pytest.mark.parametrize("seed", range(4))
def test_a_dense_list_gives_the_true_components_and_light_cuts(seed, monkeypatch):
    monkeypatch.setattr("sketchops.sketch.counts.FEW_EDGES", 0)
    rng, size, joining = np.random.default_rng(seed), 400, seed + 1
    us, vs = shapes.clique(size)
    across = np.arange(joining)
    us, vs = np.r_[us, us + size, us + 2 * size, across], np.r_[vs, vs + size, vs + 2 * size, across + size]
    names = rng.permutation(3 * size) * 1_000_003
    sketch = sketch_of(names[us], names[vs], seed=seed)
    gone = rng.choice(us.size - joining, 5000, replace=False)
    sketch.update(names[us[gone]], names[vs[gone]], -1)
    sketch.delete(names[0], names[-1])
    answer = sketch.connectivity()
    assert not sketch.view().is_unpacked and not has_rows(sketch)
    assert (answer.components, answer.certified, answer.negative_edges) == (2, True, 1)
    assert answer.edges == us.size - gone.size
    live = set(map(frozenset, np.delete(np.c_[names[us], names[vs]], gone, axis=0).tolist()))
    forest = answer.forest.to_networkx()
    assert nx.is_forest(forest) and set(map(frozenset, forest.edges)) <= live
    cut = sketch.min_cut_between(names[50], names[size + 50])
    assert (cut.value, cut.exact) == (joining, True)
    assert sketch.sparsifier().cut(names[:200]) == pytest.approx(200 * 200, rel=0.3)
