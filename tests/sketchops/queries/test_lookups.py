"""Lookups, component ids, samples, and the shape of answers."""

import json
from collections import Counter

import networkx as nx
import numpy as np
import pytest
from scipy.stats import chisquare

from benchmarks import shapes
from sketchops import GraphSketch, InputError, SettingsError, UnavailableError
from sketchops.core.batch import EventBatch
from sketchops.engine.answers import Answers, answer
from sketchops.engine.sketchset import SketchSet
from sketchops.queries import groups, lookups
from sketchops.settings.answers import AnswerSettings
from sketchops.settings.root import Settings
from tests.support.answers import sharded_sketch, untidy_events


def sketch_of(edges, **settings):
    sketch = GraphSketch(**settings)
    for edge in edges.split(","):
        u, v, *weight = edge.split()
        sketch.insert(u, v, *map(float, weight))
    return sketch


def test_pages_list_each_member_once():
    sketch = GraphSketch()
    sketch.update([f"v{i}" for i in range(24)] + ["x"], [f"v{i + 1}" for i in range(24)] + ["y"])
    members, offset = [], 0
    while offset is not None:
        page = sketch.component_of("v7", offset=offset, limit=10)
        assert page.size == 25 and page.members_truncated
        members, offset = members + page.members, page.next_offset
    assert sorted(members) == sorted(f"v{i}" for i in range(25))
    assert sketch.component_of("v7", offset=99).members == []
    assert sketch.component_of("v7", limit=0).next_offset is None
    assert not sketch.component_of("x", limit=None).members_truncated


def test_a_vertex_without_a_live_edge_is_named_as_unknown():
    sketch = sketch_of("7 b, b c, c gone")
    sketch.delete("gone", "c")
    assert sketch.component_of(7).found and not sketch.component_of("007").found
    assert sketch.connected(7, "c") and not sketch.connected(7, "gone")
    assert sketch.connected("gone", "gone").unknown == ["gone"]
    for cut in (sketch.min_cut_between("b", "gone"), sketch.min_cut_between("gone", "b")):
        assert (cut.value, cut.exact, cut.unknown) == (0, True, ["gone"])
    capacity = sketch.cut_capacity(["b", "gone", "b"])
    assert (capacity.value, capacity.side, capacity.unknown) == (2, ["b"], ["gone"])
    assert sketch.cut_capacity([]).value == 0 and sketch.edge_across([7, "b", "c"]) is None


def test_component_ids_do_not_depend_on_history_and_outlive_changes_elsewhere():
    graph = shapes.join(shapes.clique(150), shapes.clique(5, 200), shapes.clique(3, 300))
    ids = set()
    for shards, fold in enumerate(["never", "auto", "always"], 1):
        sketch = sharded_sketch(untidy_events(*graph, seed=shards), shards, k=4, fold=fold)
        assert len(set(groups.component_ids(sketch.view()))) == 3
        sketch.insert(-shards, "elsewhere")
        ids.add(tuple(sketch.component_of(vertex).component for vertex in (0, 149, 200, 300)))
        assert sketch.min_cut().of_largest_component.component == sketch.component_of(0).component
    ((first, same, second, third),) = ids
    assert first == same and len({first, second, third}) == 3


def test_witnesses_do_not_depend_on_order_or_sharding():
    graph, answers = shapes.join(shapes.ring(40, 2), shapes.clique(4, 50), shapes.clique(4, 60)), []
    for shards in (1, 2, 5):
        sketch = sharded_sketch(untidy_events(*graph, seed=shards, repeats=False), shards)
        answers.append([query() for query in (sketch.min_cut, sketch.bipartite, sketch.mst, sketch.k_connectivity)])
    assert answers[0] == answers[1] == answers[2]


def test_a_lookup_stops_at_its_budget():
    sketch = GraphSketch()
    sketch.update(*shapes.grid(30))
    with pytest.raises(UnavailableError, match="1,000 steps"):
        lookups.min_cut_between(sketch.view(), 31, 800, budget=1000)
    assert lookups.min_cut_between(sketch.view(), 31, 800).value == 4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda g: g.min_cut_between("a", "a"), "two different vertices"),
        (lambda g: g.component_of(1.5), "text or an integer"),
        (lambda g: g.component_of("a", offset=-1), "offset"),
        (lambda g: g.component_of("a", limit=10**30), "limit"),
        (lambda g: g.connected("", "a"), "empty"),
        (lambda g: g.cut_capacity("ab"), "put it in a list"),
        (lambda g: g.min_cut(limit=-1), "limit"),
        (lambda g: g.min_cut(components=0), "component"),
        (lambda g: g.k_connectivity(0), "at least 1"),
        (lambda g: g.sample_edges(-1), "count"),
    ],
)
def test_a_bad_argument_is_named(call, message):
    with pytest.raises((InputError, SettingsError), match=message):
        call(sketch_of("a b, b c"))


def test_numpy_numbers_serve_as_arguments():
    sketch, two = sketch_of("1 2, 2 3, 3 1"), np.int64(2)
    assert sketch.k_connectivity(two, limit=two).value and sketch.sample_edges(two).count == 2
    assert json.dumps(sketch.component_of(two, offset=np.int32(0), limit=two).to_json())


def test_a_cuts_weights_add_up_to_its_value():
    cut = sketch_of("a b 0.9, b c 0.1, c d 0.9, d a 0.2").min_cut()
    assert (cut.value, sorted(cut.cut_weights)) == (0.3, [0.1, 0.2])


def test_two_weights_on_one_pair_are_two_edges_but_repeats_are_one():
    sketch = sketch_of("a b 1, a b 2, b c 5, b c 5")
    assert sketch.bridges().bridges == [["c", "b"]] and sketch.min_cut().value == 3
    assert sketch.bipartite().value and sketch.k_connectivity(2).edge_connectivity == 1


def test_bridges_come_worst_first():
    found = sketch_of("a b, b c, c a, c d, d e, a f").bridges(limit=1)
    assert (found.count, found.bridges, found.cuts_off, found.bridges_truncated) == (3, [["d", "c"]], [2], True)
    assert found.to_networkx().number_of_edges() == 3


def test_samples_of_a_folded_graph_are_uniform_over_the_live_edges():
    graph, picks = shapes.clique(130), Counter()
    repeated = np.where(graph[0] % 2, 5, 1)
    for seed in range(12):
        sketch = GraphSketch(seed, 4, "always", cells=20)
        sketch.update(*graph, repeated)
        sample = sketch.sample_edges(500)
        us, vs, _ = sample.arrays()
        assert sample.rate < 1 and len(set(zip(us, vs, strict=True))) == 500
        assert sample.edges != sketch.sample_edges(500, draw=1).edges
        picks.update(np.minimum(np.minimum(us, vs), 99).tolist())
    expected = np.bincount(np.minimum(graph[0], 99)) * 6000 / graph[0].size
    assert chisquare([picks[u] for u in range(100)], expected).pvalue > 0.001


def answers_of(us, vs, **settings):
    queries = ("min_cut", "bridges", "k_connectivity", "bipartite", "mst", "densest", "cut_vertices", "degrees")
    sketches = SketchSet(Settings(queries=("connectivity", "sparsifier", *queries), answers=AnswerSettings(**settings)))
    sketches.apply(EventBatch.of(us, vs))
    return json.loads(json.dumps(Answers.of(sketches).to_json(), allow_nan=False))


def test_an_empty_graph_has_answers():
    answers = answers_of([], [])
    assert answers["min_cut"]["value"] == answers["min_cut"]["of_largest_component"]["value"] == 0
    assert answers["bridges"]["count"] == answers["mst"]["weight"] == answers["densest"]["density"] == 0
    assert answers["bipartite"]["value"] and not answers["k_connectivity"]["value"]


def test_lists_are_capped_and_say_so():
    graph = shapes.join(shapes.dumbbell(9, 4), shapes.clique(5, 20), shapes.clique(5, 30))
    short, full = answers_of(*graph, list_limit=2, component_cuts=2), answers_of(*graph)
    cut = short["min_cut"]["of_largest_component"]
    assert (cut["value"], cut["side_size"], len(cut["side"]), len(cut["cut_edges"])) == (4, 9, 2, 2)
    assert cut["side_truncated"] and cut["cut_edges_truncated"] and short["min_cut"]["components_truncated"]
    for query, name in [("min_cut", "side"), ("bipartite", "odd_cycle"), ("mst", "forest"), ("densest", "vertices")]:
        assert len(short[query][name]) == 2 and short[query][f"{name}_truncated"]
        assert len(full[query][name]) > 2 and not full[query][f"{name}_truncated"]


def test_an_unknown_query_gets_a_suggestion():
    with pytest.raises(SettingsError, match="did you mean min_cut"):
        answer("mincut", SketchSet(Settings()))


def test_the_queries_that_need_every_edge_answer_or_say_why_not():
    sketch = GraphSketch.from_networkx(nx.petersen_graph())
    assert (sketch.matching().size, sketch.vertex_cover().size, sketch.spanner().edges) == (5, 6, 15)
    assert sketch.vertex_connectivity().value == 3
    dense = GraphSketch(k=4, fold="always")
    dense.update(*shapes.clique(300))
    assert (dense.matching().size, dense.matching().exact) == (150, True)
    with pytest.raises(UnavailableError, match="not every edge is known"):
        dense.edges()
