"""Queries on multigraphs, against networkx, and the copies of a repeated edge."""

from collections import Counter

import networkx as nx
import numpy as np
import pytest

from sketchops import GraphSketch, InputError, UnavailableError
from sketchops.live import follower


@pytest.mark.parametrize("repeats", ["parallel", "replace"])
@pytest.mark.parametrize("seed", range(6))
def test_each_parallel_link_counts(seed, repeats):
    rng, n = np.random.default_rng(seed), 14
    pairs = [(i, int(rng.integers(0, i))) for i in range(1, n)] + [rng.choice(n, 2, False) for _ in range(2 * seed)]
    us, vs = np.repeat(np.array(pairs), rng.integers(1, 4, len(pairs)), axis=0).T
    weights = rng.choice([1, 3] if seed % 2 else [1], us.size)
    multi, summed = nx.MultiGraph(), nx.Graph()
    multi.add_weighted_edges_from(zip(us.tolist(), vs.tolist(), weights.tolist(), strict=True))
    for u, v in multi.edges():
        summed.add_edge(u, v, weight=sum(one["weight"] for one in multi[u][v].values()), links=len(multi[u][v]))
    sketch = GraphSketch(repeats=repeats)
    sketch.update(us, vs, weights=weights, edge_ids=range(us.size) if repeats == "replace" else None)

    assert sketch.connectivity().edges == us.size
    cut = sketch.min_cut()
    assert cut.exact and cut.value == nx.stoer_wagner(summed)[0] == sum(cut.cut_weights or [len(cut.cut_edges)])
    assert sketch.min_cut_between(0, n - 1).value == nx.minimum_cut_value(summed, 0, n - 1, "weight")
    assert sketch.k_connectivity(9).edge_connectivity == nx.stoer_wagner(summed, "links")[0]
    assert {frozenset(map(int, edge)) for edge in sketch.bridges().bridges} == set(map(frozenset, nx.bridges(multi)))
    assert sketch.mst().weight == nx.minimum_spanning_tree(multi).size("weight")
    assert sketch.sparsifier().to_networkx().size("weight") == weights.sum()
    densest = sketch.densest(limit=None)
    assert densest.density == pytest.approx(multi.subgraph(map(int, densest.vertices)).size("weight") / densest.size)
    assert sketch.matching().size == len(nx.max_weight_matching(summed, True, None))
    assert sketch.bipartite().value == nx.is_bipartite(summed)


def test_a_parallel_link_goes_one_delete_at_a_time():
    sketch, seen = GraphSketch(repeats="parallel"), []
    sketch.update(["a"], ["b"], [3])
    for _ in range(4):
        seen.append((sketch.connectivity().edges, sketch.bridges().count))
        sketch.delete("b", "a")
    assert seen == [(3, 0), (2, 0), (1, 1), (0, 0)] and sketch.connectivity().negative_edges == 1


def test_the_copies_of_an_edge_are_sampled_one_by_one():
    sketch, (us, vs) = GraphSketch(k=64, repeats="parallel"), np.triu_indices(12, 1)
    sketch.update(us, vs, 400)
    us, vs, weights = sketch.sparsifier().arrays()
    degrees = Counter()
    for u, v, weight in zip(us, vs, weights, strict=True):
        degrees.update({u: weight, v: weight})
    assert us.size < 66 * 400 / 4 and list(degrees.values()) == pytest.approx([11 * 400] * 12, rel=0.4)


def test_too_many_copies_are_refused_before_they_take_memory():
    sketch = GraphSketch(repeats="parallel")
    sketch.update(["a"], ["b"], [2**31])
    with pytest.raises(UnavailableError, match="parallel copies"):
        sketch.connectivity()


def test_a_cut_shows_the_copies_of_its_edges(monkeypatch):
    monkeypatch.setattr(follower, "MIN_EDGES", 0)
    sketch, (us, vs) = GraphSketch(), np.triu_indices(8, 1)
    sketch.update([*us, 0, 1], [*vs, 100, 100])
    assert sketch.min_cut().cut_copies is None
    for copies in range(2, 8):
        sketch.insert(1, 100)
        cut = sketch.min_cut()
        assert (cut.value, cut.cut_edges, cut.cut_copies) == (2, [["100", "0"], ["100", "1"]], [1, copies])
    assert sketch._follower.is_following


@pytest.mark.parametrize("gone", [{"vertices": ["d"]}, {"edges": [("c", "d")]}, {"links": ["cd"]}, {"max_degree": 2}])
def test_a_link_that_is_left_out_already_cannot_be_assumed_down(gone):
    sketch = GraphSketch(repeats="replace")
    for pair in ("ab", "bc", "ca", "cd"):
        sketch.insert(*pair, edge_id=pair)
    with pytest.raises(InputError, match="a link with the id 'cd' is not in the graph"):
        sketch.without(**gone).what_if(links=["cd"])
