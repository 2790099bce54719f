"""Outages, through a worker's shard and the aggregator's fast lane."""

import random
import time

import networkx as nx
import numpy as np
import pytest

from consumers.changes import outages
from consumers.changes.checkpoints import Checkpoint, decode_checkpoints, encode_checkpoint, last_chain
from consumers.changes.command import describe
from consumers.changes.feed import ChangeFeed, StoredFeed
from consumers.changes.memory import Memory
from consumers.changes.outage_state import OutageState
from consumers.changes.records import OutageChange, decode_change
from sketchops.core.batch import REMOVE, TAG, EventBatch
from sketchops.core.ids import id_column
from sketchops.core.pseudonyms import pseudonyms
from sketchops.core.vertices import hash_ids
from tests.support.lanes import Lanes
from tests.support.moments import ring, with_outages
from tests.support.paths import GOLDEN
from tests.support.shared import shared_file

START = 1_800_000_000.0
CORE = ring("c", 6)
SITES = [("c0", "site"), ("c1", "r"), ("c2", "r"), ("r", "s1"), ("r", "s2")]
ROUTER = SITES[1:]
GATEWAYS = ("n1", "n6", "n11", "n27", "n306")
LAPSING = {"sketch.ttl": 30.0}


class Network:
    def __init__(self, links=CORE + SITES, values=None):
        self.lanes, self.now, self.heard = Lanes(with_outages(values)), START, START
        self.changes = []
        self.step(up=links)

    def step(self, up=(), down=(), after=1.0, remove=()):
        """The changes about outages, as pairs of kind and id."""
        self.now += after
        pairs = [*up, *down, *((vertex, vertex) for vertex in remove)]
        deltas = np.array([1] * len(up) + [-1] * (len(down) + len(remove)), np.int8)
        us, vs = (id_column([pair[side] for pair in pairs]) for side in (0, 1))
        kinds = np.array([0] * (len(up) + len(down)) + [REMOVE] * len(remove), np.int8) if remove else None
        self.heard = self.now - 0.5 if pairs else self.heard
        stamps = np.full(len(pairs), round(1000 * self.heard))
        batch = EventBatch(us, vs, deltas, kinds=kinds)
        self.result, changes = self.lanes.moment(batch, self.now, stamps, newest_records=self.stamps())
        found = [change for change in changes if isinstance(change, OutageChange)]
        self.changes += found
        return [(change.kind, change.id) for change in found]

    def stamps(self):
        return {f"{self.lanes.settings.graph}.edges": self.heard}

    def tag(self, vertex, tag, delta=1):
        ends = [id_column([vertex])] * 2
        batch = EventBatch(*ends, np.int8([delta]), edge_ids=id_column([tag]), kinds=np.int8([TAG]))
        self.changes += [one for one in self.lanes.moment(batch, self.now)[1] if isinstance(one, OutageChange)]

    @property
    def open(self):
        return {one.cause_in_words: one.fields["members"] for one in self.result.outages.open}

    def measure(self):
        self.lanes.round(is_reported=True)
        self.step()
        self.lanes.metrics.show_live(self.result)
        return self.lanes.metrics.registry.get_sample_value("sketchops_new_bridges")


def without(links, gone):
    return [link for link in links if link not in gone]


def test_each_cause_is_one_outage_that_shrinks_and_closes():
    network = Network()
    assert network.step(down=SITES[:1]) == [("outage", "1")]
    assert network.step(down=ROUTER) == [("outage", "2")]
    assert network.open == {"site": ["site"], "r": ["r", "s1", "s2"]}
    cause = network.changes[-1].cause
    assert (cause.vertices, [(link.u, link.v) for link in cause.links]) == (["r"], ROUTER)
    assert "#2 cut off: 3 (r, s1, s2); r lost every link: c1 -- r deleted" in describe(network.changes[-1])
    network.lanes.restart()
    assert network.step(up=ROUTER[:3]) == []
    assert network.open == {"site": ["site"], "r": ["s2"]}
    assert network.step(up=[SITES[0], SITES[-1]]) == [("recovery", "1"), ("recovery", "2")]
    assert (network.open, network.changes[-1].members) == ({}, ["r", "s1", "s2"])


def test_an_island_is_caused_by_its_links():
    network = Network()
    network.step(down=ROUTER[:2])
    assert network.open == {"c1 -- r, c2 -- r": ["r", "s1", "s2"]}


def test_a_flapping_link_stays_one_open_outage():
    network = Network()
    for flap in range(20):
        network.step(down=SITES[:1], after=2)
        network.step(up=SITES[:1], after=2)
        assert network.open == ({"site": []} if flap else {})
        if flap == 7:
            network.lanes.restart()
    network.step(after=20)
    got = [(change.kind, change.id, change.flaps) for change in network.changes]
    assert got == [("outage", "1", 0), ("recovery", "1", 0), ("outage", "1", 1), ("recovery", "1", 19)]
    [(kind, later)] = network.step(down=SITES[:1], after=outages.FLAP_SECONDS)
    assert (kind, network.changes[-1].flaps) == ("outage", 0) and later != "1"


@pytest.mark.parametrize("seed", range(6))
def test_links_that_lapse_one_by_one_are_one_outage(seed):
    network, order = Network(values=LAPSING), random.Random(seed).sample(ROUTER, 4)
    for second in range(45):
        network.step(up=without(CORE + SITES, order[: second // 2 + 1]))
        if second == 32 + seed and seed % 2 and network.open:
            network.lanes.restart()
    assert [change.kind for change in network.changes] == ["outage"]
    assert network.open == {"r": ["r", "s1", "s2"]}


def test_deletes_in_two_moments_end_as_one_outage():
    network = Network()
    network.step(down=ROUTER[2:])
    assert network.step(down=ROUTER[:2]) == [("recovery", "2")]
    assert (network.open, network.changes[-1].ending) == ({"r": ["r", "s1", "s2"]}, "merged")


def test_a_gateway_with_more_leaves_than_there_may_be_outages_is_one():
    leaves = [("gw", f"leaf{number}") for number in range(400)]
    network = Network([*CORE, ("c0", "gw"), *leaves], {"answers.anchors": ("c3", "gw")})
    assert network.step(down=leaves[:300]) == []
    assert network.step(down=[*leaves[300:], ("c0", "gw")]) == [("outage", "1")]
    assert (list(network.open), network.changes[0].size, network.changes[0].cause.link_count) == (["gw"], 401, 401)


def test_open_outages_are_bounded_and_lose_no_vertex():
    leaves = [(f"c{number}", f"leaf{number}") for number in range(300)]
    network = Network(ring("c", 400) + leaves)
    network.step(down=leaves[:200])
    network.step(down=leaves[200:], after=3)
    sizes = {one.cause_in_words: one.fields["size"] for one in network.result.outages.open}
    assert (len(sizes), sum(sizes.values()), sizes["many causes"]) == (outages.MAX_OPEN, 300, 201)


def test_with_anchors_the_larger_piece_can_be_the_outage():
    network = Network(values={"answers.anchors": ("s1", "s2")})
    network.step(down=ROUTER[:2])
    assert network.open == {"c1 -- r, c2 -- r": sorted(nx.Graph(CORE + SITES[:1]))}


@pytest.mark.parametrize("restarts", [False, True])
def test_a_silent_input_is_no_outage_but_what_does_not_return_is(restarts):
    network = Network(values=LAPSING)
    network.step(down=SITES[:1])
    for second in range(50):
        assert network.step() == [] and bool(network.result.silent) == (second >= 14)
        if restarts and second % 9 == 0:
            network.lanes.restart()
    assert (network.result.connectivity.vertices, network.open) == (0, {"site": ["site"]})
    back = CORE + ROUTER[:3]
    for second in range(40):
        network.step(up=back[-second - 1 :])
    assert [(change.kind, change.size) for change in network.changes] == [("outage", 1), ("outage", 1)]
    assert list(network.open) == ["unknown", "site"] and (restarts or network.open["unknown"] == ["s2"])
    assert len(network.step(up=CORE + SITES)) == 2 and network.open == {}


def test_a_removed_vertex_is_in_no_outage():
    network = Network(values={"sketch.repeats": "replace"})
    network.step(remove=["r"])
    assert network.open == {"r": ["s1", "s2"]}
    assert network.step(remove=["site"]) == []
    network.lanes.restart()
    assert network.step(remove=["s1", "s2"]) == [("recovery", "1")]
    assert network.changes[-1].ending == "removed"


@pytest.mark.parametrize("vertex", ["site", "unlinked"])
def test_an_erased_vertex_loses_its_tags_in_the_aggregator_too(vertex):
    network = Network(values={"sketch.repeats": "replace"})
    for anchor in ("c0", vertex):
        network.tag(anchor, "anchor")
    assert network.step(remove=pseudonyms([vertex])) == []
    assert network.lanes.live.copy().answers.anchors == ("c0",)
    network.lanes.restart()
    assert network.step() == [] and network.lanes.live.copy().answers.anchors == ("c0",)


def test_an_outage_expires_and_none_opens_when_they_are_off():
    network = Network(values={"aggregator.outage_expiry": 60.0})
    network.step(down=SITES[:1])
    assert network.step(after=61) == [("recovery", "1")] and network.changes[-1].ending == "expired"
    assert network.step(up=SITES[:1]) == []
    assert Network(values={"aggregator.outage_expiry": 0.0}).step(down=ROUTER) == []


def test_a_graph_of_many_small_groups_has_no_outage_even_as_it_dwindles():
    groups = [[(f"user{n}", f"phone{n}"), (f"user{n}", f"mail{n}"), (f"user{n}", f"card{n}")] for n in range(30)]
    network = Network(groups[0][:2])
    network.step(up=groups[1])
    network.step(up=[groups[0][2], *(link for group in groups[2:] for link in group)])
    for number, group in enumerate(groups):
        for link in group:
            network.step(down=[link])
        if number % 7 == 0:
            network.lanes.restart()
    assert network.changes == [] and not network.result.outages.are_kept


def test_only_a_link_that_lost_its_protection_is_a_new_bridge():
    network = Network()
    network.now = time.time()
    assert network.measure() == 0
    network.step(down=SITES[:1])
    assert network.measure() == 0
    network.step(up=[*SITES[:1], ("c4", "new site")])
    assert network.measure() == 0
    network.step(down=[("c1", "r")], up=[("s1", "s2")])  # One bridge more and two fewer.
    assert network.measure() == 1
    network.lanes.restart()
    network.step()
    assert network.measure() == 1
    network.step(up=[("c1", "r")])
    assert network.measure() == 0


def reached_in(graph, anchors):
    parts = sorted(nx.connected_components(nx.Graph(graph.edges)), key=len)
    return set().union(*(part for part in parts if part & set(anchors))) if anchors else parts[-1]


@pytest.mark.parametrize("seed", range(12))
def test_outages_equal_a_networkx_model_across_restarts(seed):
    """Moments lie far apart, so that each stands alone. The ring keeps one component the largest."""
    rng, anchors = random.Random(seed), ("v0", "v1", "v2") if seed % 2 else ()
    names = [f"v{number}" for number in range(24)]
    fixed = [] if anchors else [*ring("c", 30), *((f"c{number}", names[number]) for number in range(3))]
    pool = sorted({tuple(sorted(rng.sample(names, 2))) for _ in range(36)})
    graph = nx.Graph(fixed + pool)
    values = {"answers.anchors": anchors, "answers.expected_vertices": tuple(names[: 6 * (seed % 3)])}
    network, model, closed = Network(fixed + pool, values), {}, set()
    reached = reached_in(graph, anchors)
    for _ in range(60):
        hit = rng.choice(names)
        down = [link for link in pool if graph.has_edge(*link) and (rng.random() < 0.08 or hit in link)]
        up = [link for link in pool if not graph.has_edge(*link) and rng.random() < 0.25]
        graph.remove_edges_from(down)
        graph.add_edges_from(up)
        if restarted := rng.random() < 0.2:
            network.lanes.restart()
        elif rng.random() < 0.2:
            network.lanes.live._must_load = True
        seen = len(network.changes)
        network.step(up, down, after=outages.FLAP_SECONDS + 100)
        network.step(after=5)
        before, reached = reached, reached_in(graph, anchors)
        lost = before - reached
        causes = list(nx.connected_components(nx.Graph([*graph.edges, *down]).subgraph(lost)))
        state, seed_of_ids = network.lanes.feed._outages.state.cut_off, network.lanes.settings.sketch.seed
        number_of = dict(zip(names, state.numbers_of(hash_ids(id_column(names), seed_of_ids)).tolist(), strict=True))
        model = {number: members - reached for number, members in model.items() if members - reached}
        for members in [lost] * bool(lost) if restarted else causes:
            model.setdefault(number_of[min(members)], set()).update(members)
        assert {name: number for name, number in number_of.items() if number} == {
            name: number for number, members in model.items() for name in members
        }
        shown = {int(one.fields["id"]): one.fields for one in network.result.outages.open if one.fields["size"]}
        assert {number: one["size"] for number, one in shown.items()} == {n: len(some) for n, some in model.items()}
        assert all(set(one["members"]) <= model[number] for number, one in shown.items())
        assert len({number_of[min(members)] for members in causes}) == (min(1, len(lost)) if restarted else len(causes))
        for members in [] if restarted else causes:
            one = shown[number_of[min(members)]]
            links = [link for link in down if set(link) & members and not nx.has_path(graph, *link)]
            ends = set(names).intersection(*links)
            assert [(link.u, link.v) for link in one["cause"].links] == links
            assert one["cause"].vertices == sorted(end for end in ends if not graph.degree(end))
            assert members <= set(one["members"])
        for change in network.changes[seen:]:
            assert change.id not in closed
            closed |= {change.id} if change.kind == "recovery" else set()
        began = [change.id for change in network.changes if change.kind == "outage"]
        assert sorted(set(began) - closed) == sorted(one.fields["id"] for one in network.result.outages.open)
        assert len(began) == len(set(began))
    assert closed


def test_stored_outages_open_as_they_were_written():
    [checkpoint] = decode_checkpoints([(GOLDEN / "groups-v1-memory.bin").read_bytes()])
    shown = ChangeFeed(with_outages(), StoredFeed([checkpoint])).outages
    assert [(one.fields["id"], one.cause_in_words, one.fields["members"]) for one in shown.open] == [
        ("2", "r", ["r", "s1", "s2"]),
        ("1", "site", ["site"]),
    ]
    assert len(OutageState(Memory([checkpoint.memory])).cut_off) == 4


def test_outages_larger_than_a_message_are_stored_in_several():
    [small] = decode_checkpoints([(GOLDEN / "groups-v1-memory.bin").read_bytes()])
    values = list(encode_checkpoint(Checkpoint(small.mark, small.moves, small.memory * 20), 2000))
    assert max(map(len, values)) <= 2000 and last_chain(values)[0].memory == small.memory * 20


def test_a_feed_that_was_stored_without_outages_takes_its_first_moment_as_given():
    network = Network()
    chain = [Checkpoint(one.mark, one.moves) for one in last_chain(network.lanes._checkpoints)]
    network.lanes._checkpoints = [value for one in chain for value in encode_checkpoint(one, 10**6)]
    network.lanes.restart()
    assert network.step() == []
    network.step(down=ROUTER)
    network.lanes.restart()
    assert network.step() == [] and network.open == {"r": ["r", "s1", "s2"]}


def test_stored_changes_about_outages_open():
    began, ended = map(decode_change, (GOLDEN / "changes-v1-outages.jsonl").read_bytes().splitlines())
    assert (began.kind, began.id, began.members, began.cause.vertices) == ("outage", "2", ["r", "s1", "s2"], ["r"])
    assert (ended.kind, ended.id, ended.ending) == ("recovery", "2", "reconnected")


def test_a_tag_makes_an_anchor():
    network = Network()
    network.tag("s1", "anchor")
    network.step(down=ROUTER[:2])
    assert network.open == {"c1 -- r, c2 -- r": sorted(nx.Graph(CORE + SITES[:1]))}


@pytest.mark.parametrize("dead", GATEWAYS)
def test_a_dead_gateway_of_a_real_mesh_is_one_series(dead):
    path = shared_file("data/freifunk-bremen.csv")
    graph = nx.Graph(line.split(",") for line in path.read_text().split()[1:])
    network, before = Network(list(graph.edges), {"answers.anchors": GATEWAYS}), reached_in(graph, GATEWAYS)
    assert network.step(down=list(graph.edges(dead))) == [("outage", "1")]
    graph.remove_node(dead)
    network.lanes.metrics.show_live(network.result)
    [family] = (one for one in network.lanes.metrics.registry.collect() if one.name == "sketchops_outage_vertices")
    cut_off = len(before - reached_in(graph, GATEWAYS))
    assert [(one.labels, one.value) for one in family.samples] == [({"outage": "1", "cause": dead}, cut_off)]
