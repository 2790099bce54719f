"""Outages when the input falls silent, and losses that are no outage."""

import random

import networkx as nx
import pytest

from consumers.changes import outages
from consumers.runtime.round_result import Moment
from sketchops.settings.load import with_values
from sketchops.settings.root import Settings
from sketchops.settings.topic import TopicSettings
from tests.consumers.changes.test_outages import CORE, LAPSING, ROUTER, SITES, Network, without
from tests.support.moments import ring


@pytest.mark.parametrize("is_seen", [True, False], ids=["seen", "between two moments"])
@pytest.mark.parametrize("seed", range(3))
def test_a_network_that_is_announced_again_piece_by_piece_opens_no_outage(seed, is_seen):
    links = ring("c", 40)
    network, order = Network([*links, SITES[0]], LAPSING), random.Random(seed).sample(links, 40)
    network.step(down=SITES[:1])
    network.step(up=() if is_seen else order[-1:], after=50)
    for second in range(45):
        network.step(up=order[4 * (second % 10) :][:4])
        assert network.result.outages.is_returning or second >= 9
        if second % 7 == seed:
            network.lanes.restart()
    assert len(network.changes) == 1 and list(network.open) == ["site"] and not network.result.outages.is_returning


def test_turning_outages_off_during_a_silence_holds_back_no_alert_for_ever():
    network = Network(values=LAPSING)
    for _ in range(40):
        network.step()
    assert network.result.outages.is_returning
    network.lanes.settings = with_values(network.lanes.settings, {"aggregator.outage_expiry": 0.0})
    network.lanes.restart()
    for _ in range(40):
        network.step(up=CORE)
    assert not network.result.outages.is_returning


def test_a_collector_that_reports_under_twice_a_ttl_hides_no_outage():
    network = Network(values=LAPSING)
    for second in range(1, 70):
        network.step(up=without(CORE + SITES, ROUTER) if second % 17 == 0 else ())
    assert network.open == {"r": ["r", "s1", "s2"]}
    assert network.step(up=CORE + SITES) == [("recovery", "1")]


def test_the_outages_of_such_a_collector_are_bounded_too(monkeypatch):
    monkeypatch.setattr(outages, "MAX_OPEN", 3)
    leaves = [("c0", f"leaf{number}") for number in range(6)]
    network = Network(ring("c", 20) + leaves, LAPSING)
    for second in range(1, 190):
        network.step(up=ring("c", 20) + leaves[second // 17 :] if second % 17 == 0 else ())
    assert sorted(map(len, network.open.values())) == [1, 1, 4]


class TwoCollectors(Network):
    """The topic `west` has the router's links, and `east` the others."""

    west = None

    def stamps(self):
        return {"east": self.heard, "west": self.west or self.heard}


def test_one_silent_topic_is_no_outage_and_hides_none_of_another():
    network, east = TwoCollectors(values=LAPSING), without(CORE + SITES, ROUTER)
    network.west = network.heard
    for second in range(100):
        network.step(up=east if second < 40 else CORE)
    assert (list(network.result.silent), list(network.open)) == (["west"], ["site"])
    network.west = None
    for _ in range(35):
        network.step(up=CORE + SITES)
    assert [change.kind for change in network.changes] == ["outage", "recovery"] and not network.result.silent


@pytest.mark.parametrize(
    ("values", "ages", "silent"),
    [
        ({"sketch.ttl": 30.0}, {"east": 1, "west": 1, "g.edges": 500}, []),
        ({"sketch.ttl": 30.0}, {"east": 16, "west": 16, "g.edges": 1}, ["east", "west"]),
        ({"sketch.ttl": 30.0}, {"east": 1, "west": 8 * 86_400}, []),
        ({"aggregator.max_silence": 60.0}, {"east": 1, "west": 500}, []),
        ({"aggregator.max_silence": 60.0}, {"east": 61, "west": 500}, ["east", "west"]),
    ],
    ids=["no tags lately", "only a tag", "retired", "a quiet table", "every table"],
)
def test_which_topics_are_silent(values, ages, silent):
    topics = tuple(TopicSettings(name=name, source="a", target="b") for name in ("east", "west"))
    settings, now = with_values(Settings(graph="g", topic=topics), values), 1e9
    moment = Moment({}, True, True, now, 0, [], as_of=now, newest_records={n: now - age for n, age in ages.items()})
    assert list(moment.silent_topics(settings)) == silent


def test_a_mistyped_anchor_opens_no_outage_and_hides_none():
    network = Network()
    network.tag("gatewya", "anchor")
    assert network.step(after=5) == [] and network.step(down=SITES[:1]) == [("outage", "1")]


def test_choosing_other_anchors_opens_no_outage():
    network = Network([*CORE, *SITES, *ring("island", 3)])
    network.tag("island0", "anchor")
    network.tag("c0", "anchor")
    network.tag("island0", "anchor", -1)
    assert network.step(after=5) == [] and network.changes == []
    assert network.step(down=SITES[:1]) == [("outage", "1")]


def test_a_vertex_that_was_removed_while_no_aggregator_published_is_in_no_outage():
    network = Network(values={"sketch.repeats": "replace"})
    network.lanes.feed = None
    network.step(remove=["site"])
    network.lanes.take_over()
    assert network.step(after=5) == []


@pytest.mark.parametrize("seed", [0, 1, 2, 9])
def test_after_any_bad_day_just_what_is_still_missing_is_out(seed):
    """Collectors stop and routers die, across restarts. The ring keeps one component the largest."""
    rng, names = random.Random(seed), [f"v{number}" for number in range(14)]
    core = [*ring("c", 20), ("c0", "v0"), ("c5", "v1")]
    tree = [(names[rng.randrange(number)], names[number]) for number in range(2, 14)]
    values = {"sketch.ttl": 12.0, "answers.anchors": ("c3",) if seed % 2 else ()}
    network, dead, quiet_for, period = Network(core + tree, values), set(), 0, rng.choice([2, 4, 7])
    for second in range(200):
        if second < 140 and rng.random() < 0.15:
            dead ^= {rng.choice(names[2:])}
        quiet_for = rng.choice([5, 8, 11, 30]) if second < 120 and rng.random() < 0.02 else max(0, quiet_for - 1)
        up = [link for link in core + tree if dead.isdisjoint(link)]
        due = up[second % period :: period] if period < 7 else up * (second % period == 0)
        network.step(up=() if quiet_for else due)
        assert not any(one.startswith("c") for change in network.changes[-3:] for one in change.members)
        if rng.random() < 0.05:
            network.lanes.restart()
    missing = set(names) - nx.node_connected_component(nx.Graph(up), "c0")
    assert sum(one.fields["size"] for one in network.result.outages.open) == len(missing)
    assert {member for one in network.result.outages.open for member in one.fields["members"]} <= missing
