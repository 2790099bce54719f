"""While the list holds every edge, answers are exact: on a short list, a packed one, and one past the work budget."""

from functools import cache

import igraph
import networkx as nx
import numpy as np
import pandas
import pytest

from benchmarks import shapes
from sketchops import GraphSketch
from sketchops.errors import InputError
from sketchops.queries import path
from sketchops.sketch import counts, view
from tests.support.shared import shared_file

SIZE, JOINING = 300, 9
# Less than the graph's dense edges, and more than a certificate for its lightest cut takes.
SMALL_BUDGET = 45_000


@cache
def graph():
    """Two dense halves with a few links between them, and a small clique that hangs on one vertex."""
    rng = np.random.default_rng(0)
    us, vs = shapes.join(shapes.clique(SIZE), shapes.clique(SIZE, SIZE))
    kept = rng.random(us.size) < 0.95
    across = np.arange(JOINING), np.arange(JOINING) + SIZE
    us, vs = shapes.join((us[kept], vs[kept]), across, shapes.clique(30, 2 * SIZE - 1))
    return igraph.Graph(np.column_stack([us, vs]).tolist())


def sketch_of(oracle, **settings):
    """With scattered ids, edges that came and went, repeats, and a delete that matches nothing."""
    us, vs = name(np.array(oracle.get_edgelist()).T)
    sketch = GraphSketch(k=4, **settings)
    sketch.update(us, vs, np.random.default_rng(1).choice([1, 1, 2], us.size))
    for delta in (1, -1):
        sketch.update(name(np.arange(50)), name(np.arange(50) + SIZE + 100), delta)
    sketch.delete(name(20), name(SIZE + 200))
    return sketch


def name(vertex):
    return 7 + vertex * 1_000_003 % 1_000_000_007


@pytest.fixture(params=["short", "packed", "past the budget"])
def form(request, monkeypatch):
    if request.param != "short":
        monkeypatch.setattr(counts, "FEW_EDGES", 0)
    if request.param == "past the budget":
        monkeypatch.setattr(view, "UNPACK_BUDGET", SMALL_BUDGET)
    return request.param


@pytest.fixture
def sketch(form):
    sketch = sketch_of(graph())
    assert not sketch.folded and sketch.view().is_unpacked == (form == "short")
    assert sketch.view().knows_every_edge == (form != "past the budget")
    return sketch


def pairs(edges):
    return {frozenset(map(int, edge)) for edge in edges}


def test_counts_and_degrees(sketch):
    answer, truth = sketch.connectivity(), {name(v): degree for v, degree in enumerate(graph().degree())}
    assert (answer.edges, answer.edges_exact, answer.folded) == (graph().ecount(), True, False)
    highest = sketch.degrees(limit=None)
    assert highest.exact and highest.cause is None
    assert dict(zip(map(int, highest.vertices), highest.degrees, strict=True)) == sketch.degree() == truth
    assert sketch.degree(name(3)) == truth[name(3)]


def test_every_edge_can_be_had(sketch, tmp_path):
    truth = pairs(name(np.array(graph().get_edgelist())))
    assert pairs(sketch.edges()) == truth
    copies = []
    for extension, read in (("csv", pandas.read_csv), ("parquet", pandas.read_parquet), ("json", pandas.read_json)):
        sketch.export("edges", tmp_path / f"edges.{extension}")
        table = read(tmp_path / f"edges.{extension}")
        assert len(table) == len(truth) and pairs(table[["source", "target"]].to_numpy()) == truth
        copies.append(table["copies"].sum())
    assert copies == [np.random.default_rng(1).choice([1, 1, 2], len(truth)).sum()] * 3
    sketch.export("edges", tmp_path / "near.graphml", around=[name(50)])
    near = nx.read_graphml(tmp_path / "near.graphml")
    shown = set(map(int, near))
    assert len(shown) == 200 and pairs(near.edges) == {edge for edge in truth if edge <= shown}


def test_paths_are_shortest(sketch):
    for u, v in [(50, 51), (50, 120), (100, SIZE + 100), (0, SIZE), (60, 2 * SIZE + 5), (2, SIZE + 3)]:
        found = sketch.path(name(u), name(v))
        assert (found.hops, found.shortest, found.cause) == (graph().distances(u, v)[0][0], True, None)
        numbers = [next(v for v in range(graph().vcount()) if name(v) == int(step)) for step in found.path]
        assert all(map(graph().are_adjacent, numbers, numbers[1:]))


def test_a_cut_above_k_is_exact(sketch):
    cut = sketch.min_cut()
    assert (cut.value, cut.exact, cut.cause, cut.side_size) == (JOINING, True, None, SIZE)
    assert pairs(cut.cut_edges) == pairs((name(i), name(i + SIZE)) for i in range(JOINING))
    between = sketch.min_cut_between(name(50), name(SIZE + 50))
    assert (between.value, between.exact) == (JOINING, True)
    assert sketch.k_connectivity(JOINING) and sketch.k_connectivity(JOINING + 1).edge_connectivity == JOINING
    watches = [{"name": str(k), "between": [name(50), name(SIZE + 50)], "min_cut": k} for k in (JOINING, JOINING + 1)]
    assert {one.name: one.holds for one in sketch.watches(watches).watches} == {"9": True, "10": False}


def test_a_named_cut_is_exact(sketch):
    side = set(range(0, 2 * SIZE, 2))
    cut = sketch.cut_capacity([name(v) for v in side])
    assert (cut.value, cut.exact) == (sum((u in side) != (v in side) for u, v in graph().get_edgelist()), True)


def test_weak_points_hubs_and_outages(sketch):
    weak = sketch.cut_vertices()
    assert (weak.vertices, weak.cuts_off, weak.exact) == ([str(name(2 * SIZE - 1))], [29], True)
    assert (sketch.bridges().count, sketch.bridges().exact) == (0, True)
    assert sketch.what_if(name(np.arange(JOINING))).cut_off == SIZE - JOINING
    most = int(np.median(graph().degree()))
    rest = graph().induced_subgraph(graph().vs.select(_degree_le=most))
    kept = sketch.without(max_degree=most).connectivity()
    assert (kept.edges, kept.edges_exact, kept.components) == (rest.ecount(), True, len(rest.components()))
    fewer = sketch.without([name(0)], [(name(1), name(SIZE + 1))]).without([name(2)]).min_cut()
    assert (fewer.value, fewer.exact) == (JOINING - 3, True)
    with pytest.raises(InputError, match="not in the graph"):
        sketch.without(edges=[(name(30), name(SIZE + 100))])


def test_the_sparsifier_stays_sparse(sketch):
    assert sketch.sparsifier().edges < sketch.sparsifier(16).edges < graph().ecount() / 3


def test_only_the_budget_makes_an_estimate_and_cause_says_so(sketch, form):
    triangles, heavy = sketch.triangles(), sketch.min_cut_between(name(50), name(51))
    count, flow = len(graph().list_triangles()), graph().maxflow_value(50, 51)
    answers = [triangles, heavy, sketch.densest(), sketch.spanner()]
    if form == "past the budget":
        assert all(not answer.exact and "work budget of 45,000" in answer.cause for answer in answers)
        assert triangles.interval[0] <= count <= triangles.interval[1] and heavy.lower <= flow <= heavy.upper
    else:
        assert all(answer.exact and answer.cause is None for answer in answers)
        assert (triangles.count, heavy.value) == (count, flow) and sketch.matching().exact


def test_an_estimate_from_rows_names_them():
    rows = sketch_of(graph(), fold="always")
    answers = [rows.triangles(), rows.min_cut_between(name(50), name(51)), rows.densest(), rows.degrees()]
    assert rows.folded and all(not answer.exact and "folded" in answer.cause for answer in answers)


@pytest.mark.parametrize("odd", [False, True])
def test_one_odd_edge_among_many_is_found(form, odd):
    for seed in range(3):
        oracle = igraph.Graph.Full_Bipartite(260, 260)
        oracle.add_edges([(3, 4)] * odd)
        answer = sketch_of(oracle, seed=seed).bipartite()
        assert (answer.value, answer.certified) == (not odd, True)


def test_a_vertex_with_few_ways_around_it_is_no_cut_vertex(form):
    for seed in range(3):
        # Two cliques share vertex 299, and one more edge joins them.
        us, vs = shapes.join(shapes.clique(300), shapes.clique(300, 299), (np.array([5]), np.array([400])))
        answer = sketch_of(igraph.Graph(np.column_stack([us, vs]).tolist()), seed=seed).cut_vertices()
        assert (answer.count, answer.exact) == (0, True)


def test_a_path_past_the_budget_of_scans_says_so(monkeypatch):
    for module, limit, value in ((counts, "FEW_EDGES", 0), (view, "UNPACK_BUDGET", 1000), (path, "MAX_SCANS", 2)):
        monkeypatch.setattr(module, limit, value)
    sketch = GraphSketch(k=4)
    sketch.update(*shapes.band(1000, 130))
    found = sketch.path(0, 999)
    assert found.hops >= 8 and not found.shortest and "work budget" in found.cause


def test_the_drug_interactions_are_answered_exactly():
    sketch = GraphSketch.from_file(shared_file("data/ogbl-ddi.edge.csv.gz"))
    answer, triangles = sketch.connectivity(), sketch.triangles()
    assert (answer.edges, answer.edges_exact, len(sketch.edges())) == (1_067_911, True, 1_067_911)
    assert triangles.exact and sketch.min_cut_between(4039, 2424).exact and sketch.path(0, 4000).shortest
    assert sketch.sparsifier().edges < answer.edges / 4


@pytest.mark.parametrize("seed", range(4))
def test_packed_weight_classes_with_text_ids_agree_with_igraph(seed, monkeypatch):
    monkeypatch.setattr(counts, "FEW_EDGES", 0)
    rng = np.random.default_rng(seed)
    us, vs = shapes.join(shapes.ring_of_cliques(3, 260, 3 + 2 * seed, seed), shapes.clique(40, 779))
    weights = rng.choice([1.0, 2.0, 4.0], us.size, p=[0.49, 0.49, 0.02])
    oracle, ids = igraph.Graph(np.column_stack([us, vs]).tolist()), np.array([f"v{i}" for i in range(819)])
    sketch, order = GraphSketch(seed, k=4, weight_ratio=2), rng.permutation(us.size)
    sketch.update(ids[us[order]], ids[vs[order]], weights=weights[order])
    assert not sketch.view().is_unpacked
    assert sketch.degree(weighted=True) == dict(zip(ids, oracle.strength(weights=weights), strict=True))
    cuts = [
        sketch.min_cut(),
        sketch.min_cut_between("v5", "v300"),
        sketch.without(["v790"]).min_cut_between("v5", "v6"),
    ]
    truths = [oracle.mincut_value(capacity=weights.tolist())]
    truths += [oracle.maxflow_value(5, other, weights.tolist()) for other in (300, 6)]
    assert [(cut.value, cut.exact) for cut in cuts] == [(truth, True) for truth in truths]
    assert sketch.mst().weight == weights[oracle.spanning_tree(weights, return_tree=False)].sum()
