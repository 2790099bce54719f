"""After every moment, both lanes agree with networkx on a model of the stream."""

import csv
import gzip
import random
from collections import Counter
from itertools import combinations, groupby
from operator import itemgetter

import networkx as nx
import pytest

from consumers.changes.records import CauseLink
from consumers.web.questions import Question
from sketchops.core.batch import EventBatch
from sketchops.live import min_cut
from sketchops.live.min_cut import LiveMinCut
from sketchops.queries.min_cut import MinCut
from tests.consumers.changes.test_feed import true_regroupings
from tests.support.lanes import Lanes
from tests.support.moments import ring, settings_with
from tests.support.shared import shared_file

TTL = 12


class Model:
    def __init__(self, repeats, ttl=None):
        self.repeats, self.ttl, self.counts, self.inserted_at = repeats, ttl, Counter(), {}

    def apply(self, events, now):
        for pair, delta in events:
            is_summed = self.repeats in ("count", "parallel")
            self.counts[pair] = self.counts[pair] + delta if is_summed else max(delta, 0)
            self.inserted_at[pair] = now
        for pair, time in self.inserted_at.items() if self.ttl else ():
            self.counts[pair] *= time + self.ttl > now + 0.5

    def graph(self):
        graph = nx.Graph()
        for pair, count in (+self.counts).items():
            graph.add_edge(*pair, weight=count if self.repeats == "parallel" else 1)
        return graph


def batch_of(events, now):
    pairs, deltas = zip(*events, strict=True)
    return EventBatch.of(*zip(*pairs, strict=True), deltas, times=1000 * now)


def random_events(rng, model, vertices, target):
    """With repeated inserts, and now and then a delete of an edge that is not there."""
    live = sorted(+model.counts)
    new = [tuple(sorted(f"v{number}" for number in rng.sample(range(vertices), 2))) for _ in range(6)]
    gone = rng.sample(live, min(len(live), 6 * len(live) // target)) + new[: rng.random() < 0.2]
    events = [(pair, 1) for pair in new[1:] + live[:1]] + [(pair, -1) for pair in gone]
    return rng.sample(events, len(events))


def check_moment(lanes, result, changes, before, after):
    sizes = sorted(map(len, nx.connected_components(after)), reverse=True)
    counts = result.connectivity
    assert counts.certified and (counts.vertices, counts.component_sizes) == (len(after), sizes)
    assert not counts.edges_exact or counts.edges == after.size("weight")
    truth = [(kind, len(whole), sorted(map(len, parts))) for kind, whole, parts in true_regroupings(before, after)]
    assert sorted((one.kind, one.size, sorted(part.size for part in one.parts)) for one in changes) == sorted(truth)
    for change in changes:
        had, has = (before, after) if change.kind == "split" else (after, before)
        assert all(had.has_edge(link.u, link.v) and not has.has_edge(link.u, link.v) for link in change.links)
        assert change.links or not change.links_complete
    for vertex in sorted(after)[:2]:
        found, _ = lanes.live.look_up(Question("component", (vertex,), limit=1000))
        assert set(found["members"]) == nx.node_connected_component(after, vertex)


def check_round(lanes, result, graph):
    answers = lanes.round()
    assert answers.fingerprint == result.fingerprint
    cut = answers.get(MinCut).of_largest_component
    parts = [graph.subgraph(part) for part in nx.connected_components(graph) if len(part) == cut.size]
    assert cut.exact and cut.value in [nx.stoer_wagner(part)[0] for part in parts]
    assert nx.cut_size(graph, cut.side, weight="weight") == cut.value


@pytest.mark.parametrize("mode", ["count", "ignore", "parallel", "replace", "ttl"])
def test_components_changes_and_the_min_cut_equal_a_recomputation(mode, monkeypatch):
    monkeypatch.setattr(min_cut, "MIN_VERTICES_TO_KEEP", 1)
    kept, prepare = [], LiveMinCut.prepare
    monkeypatch.setattr(LiveMinCut, "prepare", lambda *given: kept.append(1) or prepare(*given))
    ttl = TTL if mode == "ttl" else None
    values = {"sketch.ttl": ttl} if ttl else {"sketch.repeats": mode}
    lanes, rng = Lanes(settings_with({"queries": ("connectivity", "min_cut"), **values})), random.Random(mode)
    model, before, hows, followed = Model(lanes.settings.sketch.repeats, ttl), nx.Graph(), Counter(), 0
    for now in range(1, 81):
        # First so sparse that it keeps falling apart, and then so dense that the min cut is worth keeping.
        events = random_events(rng, model, 26, 22) if now <= 50 else random_events(rng, model, 26, 900)
        if ttl and 20 < now <= 50:
            events = events[:2]  # Most links are left to lapse.
        if now > 50 and now % 8 == 3:
            events += [(pair, 1) for pair in combinations(sorted(f"v{n}" for n in range(26)), 2) if rng.random() < 0.6]
        model.apply(events, now)
        result, changes = lanes.moment(batch_of(events, now), now + 0.5)
        check_moment(lanes, result, changes, before, before := model.graph())
        check_round(lanes, result, before)
        hows.update(link.how for change in changes for link in change.links)
        followed += lanes.followed
    assert hows.keys() == {"inserted", "deleted", *["lapsed"] * bool(ttl)}
    assert followed == 79 and kept


@pytest.mark.parametrize(
    ("fold", "few_edges", "expected"),
    [("auto", 0, "followed decoded followed"), ("auto", 10_000, "followed " * 3), ("always", 0, "decoded " * 3)],
)
def test_they_do_so_through_folding_and_unfolding(fold, few_edges, expected, monkeypatch):
    monkeypatch.setattr("sketchops.sketch.counts.FEW_EDGES", few_edges)
    lanes = Lanes(settings_with({"queries": ("connectivity", "min_cut"), "sketch.k": 8, "sketch.fold": fold}))
    rng, model, dense, before, ways = random.Random(1), Model("count"), nx.Graph(), nx.Graph(), []
    clique = list(combinations([f"core{number:03}" for number in range(110)], 2))
    for now in range(1, 37):
        events = random_events(rng, model, 14, 12)
        model.apply(events, now)
        if now in (10, 22):
            events += [(pair, 1 if now == 10 else -1) for pair in [*clique, ("core000", "v0")]]
            dense = nx.Graph([*clique, ("core000", "v0")] if now == 10 else [])
            nx.set_edge_attributes(dense, 1, "weight")
        result, changes = lanes.moment(batch_of(events, now), now + 0.5)
        check_moment(lanes, result, changes, before, before := nx.compose(model.graph(), dense))
        if now not in range(11, 22):  # The oracle is slow on the clique.
            check_round(lanes, result, before)
        ways.append("followed" if lanes.followed else "decoded" if lanes.live.is_decoding else "loaded")
    assert [ways[8], ways[15], ways[-1]] == expected.split()


def test_a_vertex_that_becomes_a_hub_joins_nothing_until_it_is_none():
    lanes = Lanes(settings_with({"answers.max_degree": 3, "answers.exclude_vertices": ("nat",)}))
    links = [*ring("a", 4), *ring("b", 3), ("a0", "wifi"), ("b0", "wifi"), ("a1", "nat"), ("b1", "nat"), ("c", "wifi")]
    assert lanes.moment(batch_of([(pair, 1) for pair in links], 1), 1)[0].connectivity.component_sizes == [9]
    result, (split,) = lanes.moment(batch_of([(("d", "wifi"), 1)], 2), 2)
    assert result.connectivity.component_sizes == lanes.round().results["connectivity"].component_sizes == [4, 3]
    assert {CauseLink("a0", "wifi", "excluded"), CauseLink("b0", "wifi", "excluded")} <= set(split.links)
    result, (merge,) = lanes.moment(batch_of([(("c", "wifi"), -1)], 3), 3)
    assert result.connectivity.component_sizes == [9] and merge.group == split.group
    assert CauseLink("b0", "wifi", "readmitted") in merge.links and lanes.followed


def test_each_day_of_the_internet_s_autonomous_systems_has_its_counts():
    with gzip.open(shared_file("data/as733-events.csv.gz"), "rt") as events:
        days = {time: list(rows) for time, rows in groupby(csv.DictReader(events), itemgetter("time"))}
    lanes, followed = Lanes(settings_with()), 0
    for day in csv.DictReader(shared_file("data/as733-expected.csv").read_text().splitlines()):
        events = [((row["u"], row["v"]), 1 if row["op"] == "insert" else -1) for row in days.pop(day["time"], ())]
        batch = batch_of(events, 0) if events else EventBatch.concat([])
        counts = lanes.moment(batch, int(day["time"]))[0].connectivity
        assert all(getattr(counts, name) == int(day[name]) for name in ("vertices", "edges", "components")), day
        followed += lanes.followed
    assert not days and followed > 700
