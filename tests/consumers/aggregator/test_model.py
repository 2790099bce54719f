"""Everything that the aggregator says equals a dictionary of links, through lapses, removals, hubs and restarts."""

import json
import random
from collections import Counter

import networkx as nx
import pytest

from consumers.aggregator.sparsifier import Sending
from consumers.web.questions import Question
from sketchops.core.batch import LINK, REMOVE
from sketchops.engine.answers import Answers
from sketchops.live import graph as live_graph
from sketchops.live import min_cut
from sketchops.settings.watches import Watch
from tests.consumers.aggregator.test_sparsifier_changes import read
from tests.consumers.changes.test_feed import true_regroupings
from tests.support.lanes import Lanes
from tests.support.links import Event, batch_of, replaced
from tests.support.moments import settings_with

TTL, MAX_DEGREE = 9, 4
QUERIES = ("connectivity", "min_cut", "sparsifier", "bridges")
WATCHES = (Watch("two", ("v1", "v2"), 2), Watch("small", max_size=8))


def random_events(rng, earlier, now, weights):
    """New links, links announced again, deletes and removals. Ids come and go, and some links run side by side."""
    names = [f"v{number}" for number in (*range(8), *range(now // 6 + 8, now // 6 + 18))]
    for _ in range(rng.choice([0, 2, 5, 9])):
        luck, time = rng.random(), 1000 * now
        if luck < 0.03:
            yield Event(vertex := rng.choice(names), vertex, -1, time=time, kind=REMOVE)
        elif luck < 0.45 and (links := [event for event in earlier[-40:] if event.kind == LINK]):
            yield rng.choice(links)._replace(delta=rng.choice([1, 1, -1]), time=time)
        else:
            yield Event(*rng.sample(names, 2), 1, rng.choice(weights), time, rng.choice(["", "", "east", "west"]))


def graph_of(links, has_hubs):
    """Each pair has its total weight, and how many links make that up."""
    degrees = Counter(end for (*ends, _), count in links.items() for end in ends * count)
    hubs = {"v0", *(vertex for vertex, degree in degrees.items() if degree > MAX_DEGREE)} if has_hubs else set()
    graph = nx.Graph()
    for (u, v, weight), count in links.items():
        if hubs.isdisjoint((u, v)):
            known = graph.get_edge_data(u, v, {"weight": 0, "links": 0})
            graph.add_edge(u, v, weight=known["weight"] + count * weight, links=known["links"] + count)
    return graph, set(degrees)


def check_results(answers, graph):
    results, parts = answers.to_json(), sorted(nx.connected_components(graph), key=len, reverse=True)
    assert results["connectivity"]["component_sizes"] == list(map(len, parts))
    assert results["connectivity"]["edges"] == results["sparsifier"]["edges"] == graph.size("links")
    bridges = {frozenset(pair) for pair in nx.bridges(graph) if graph.edges[pair]["links"] == 1}
    assert set(map(frozenset, results["bridges"]["bridges"])) == bridges
    for cut in results["min_cut"]["components"]:
        part = graph.subgraph(nx.node_connected_component(graph, cut["side"][0]))
        assert cut["exact"] and cut["size"] == len(part)
        assert cut["value"] == nx.stoer_wagner(part)[0] == nx.cut_size(graph, cut["side"], weight="weight")


def check_lookups_and_members(lanes, graph, linked):
    groups = {key.decode(): json.loads(value)["group"] for key, value in lanes.members.items() if value}
    assert groups.keys() == set(graph) and len(set(groups.values())) == nx.number_connected_components(graph)
    for vertex in (f"v{number}" for number in range(10)):
        found, _ = lanes.live.look_up(Question("component", (vertex,)))
        members = nx.node_connected_component(graph, vertex) if vertex in graph else set()
        assert set(found["members"]) == members and found["group"] == groups.get(vertex)
        assert all(groups[member] == found["group"] for member in members)
        assert found.get("left_out", []) == [vertex] * (vertex in linked and not members)


def true_watches(graph):
    ways = nx.maximum_flow_value(graph, "v1", "v2", capacity="weight") if {"v1", "v2"} <= set(graph) else 0
    return {"two": ways >= 2, "small": all(len(part) <= 8 for part in nx.connected_components(graph))}


@pytest.mark.parametrize("weights", [(1.0,), (1.0, 1.0, 0.5, 3.0)], ids=["unweighted", "weighted"])
@pytest.mark.parametrize("has_hubs", [False, True], ids=["whole", "without hubs"])
def test_results_lookups_feed_members_and_watches_equal_a_dictionary(has_hubs, weights, monkeypatch):
    monkeypatch.setattr(min_cut, "MIN_VERTICES_TO_KEEP", 4)
    monkeypatch.setattr(live_graph, "MIN_BULK_EVENTS", 9)  # So that it is loaded anew now and then.
    hubs = {"answers.max_degree": MAX_DEGREE, "answers.exclude_vertices": ("v0",)} if has_hubs else {}
    lanes = Lanes(settings_with({"queries": QUERIES, "sketch.ttl": TTL, "watches": WATCHES, **hubs}))
    rng, events, before, seen = random.Random(len(weights) + has_hubs), [Event("v1", "v2", time=0)], None, Counter()
    states = {"two": True, "small": True}
    for now in range(1, 151):
        if rng.random() < 0.06:
            lanes.restart()
        sent = len(events) * (now > 1)
        events += random_events(rng, events, now, weights)
        batch = batch_of(events[sent:]) if events[sent:] else batch_of(events)[:0]
        result, changes = lanes.moment(batch, now + 0.5)
        graph, linked = graph_of(replaced(events, 1000 * now + 500, 1000 * TTL), has_hubs)

        regroupings = [change for change in changes if change.kind != "watch"]
        truth = true_regroupings(before, graph) if before is not None else []
        assert sorted((one.kind, one.size, sorted(part.size for part in one.parts)) for one in regroupings) == sorted(
            (kind, len(whole), sorted(map(len, parts))) for kind, whole, parts in truth
        )
        for change in regroupings:
            had, has = (before, graph) if change.kind == "split" else (graph, before)
            assert all(had.has_edge(link.u, link.v) and not has.has_edge(link.u, link.v) for link in change.links)
            assert change.links or not change.links_complete
            seen.update(link.how for link in change.links)
        states |= {change.name: change.holds for change in changes if change.kind == "watch"}
        assert result.watches == true_watches(graph) and (states == result.watches or not graph)
        check_lookups_and_members(lanes, graph, linked)

        if rng.random() < 0.8:  # A round may pass moments over.
            answers = lanes.round(Sending.COPY if now % 25 == 0 else Sending.CHANGES)
            check_results(answers, graph)
            assert read(lanes.results) == {frozenset(pair): weight for *pair, weight in graph.edges.data("weight")}
            decoded = Answers.of(lanes.live.copy()).to_json()
            assert decoded | {"min_cut": None} == answers.to_json() | {"min_cut": None}
            seen["full copies" if lanes.copied else "changes of the sparsifier"] += 1
        seen["followed" if lanes.followed else "loaded"] += 1
        assert not lanes.live.check(wants_hint=False) and not lanes.live._must_load
        before = graph
    hows = ["inserted", "deleted", "lapsed", *["excluded", "readmitted"] * has_hubs]
    assert all(seen[what] for what in hows), seen
    assert min(seen[what] for what in ("followed", "loaded", "full copies", "changes of the sparsifier")) > 10, seen


def test_links_that_are_announced_again_start_no_work():
    lanes, links = Lanes(settings_with({"sketch.ttl": TTL})), [Event(f"v{n}", f"v{n + 1}") for n in range(50)]
    first, _ = lanes.moment(batch_of(links), 1)
    again, _ = lanes.moment(batch_of([link._replace(time=5000) for link in links]), 12)
    assert again.version == first.version and again.connectivity is first.connectivity
    assert lanes.moment(batch_of(links)[:0], 15)[0].connectivity.edges == 0


def test_a_live_graph_that_differs_from_the_sum_is_found_out_and_loaded_anew(caplog):
    lanes = Lanes(settings_with())
    lanes.moment(batch_of([Event("a", "b"), Event("b", "c")]), 1)
    following = lanes.live._following
    following.graph.change(following.graph.numbered(batch_of([Event("a", "b", -1)])))
    lanes.round()
    assert "its fingerprint is not the sum's" in caplog.text
    assert lanes.moment(batch_of([Event("c", "d")]), 2)[0].connectivity.component_sizes == [4]
