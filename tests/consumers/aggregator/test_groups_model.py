"""Hubs, tags, counts, watches and lasting ids against networkx, through lapses, removals and restarts."""

import random
from collections import Counter

import networkx as nx
import pytest

from consumers.changes import former_groups, watches
from consumers.changes.checkpoints import last_chain
from consumers.changes.lasting_ids import lasting_ids
from consumers.changes.memory import Memory
from consumers.web.questions import Question
from sketchops.core.batch import REMOVE, TAG
from sketchops.engine.answers import answer
from sketchops.live import census
from sketchops.live import graph as live_graph
from sketchops.settings.answers import Hub
from sketchops.settings.watches import Watch
from tests.support.lanes import Lanes
from tests.support.links import Event, batch_of, replaced
from tests.support.moments import settings_with
from tests.support.paths import GOLDEN

TTL = 14
HUBS = (Hub(2, "ip:", "user:"), Hub(3, "device:"))
WATCHES = (Watch("big", max_size=2, counting="user:"), Watch("ring", max_size=3, tag="flagged"))
USERS = [f"user:{number}" for number in range(14)]
OTHERS = [*(f"{kind}:{number}" for kind in ("ip", "device") for number in range(6)), "plain", "7", "ip:::1"]


def tagging(vertex, tag="flagged", delta=1, time=0):
    return Event(vertex, vertex, delta, time=time, edge_id=tag, kind=TAG)


def random_events(rng, links, time, keeps_links):
    for _ in range(rng.choice([1, 2, 5])):
        luck, vertex = rng.random(), rng.choice(USERS + OTHERS)
        if luck < 0.03 and keeps_links:
            yield Event(vertex, vertex, -1, time=time, kind=REMOVE)
        elif luck < 0.25:
            yield tagging(vertex, rng.choice(["flagged", "vip"]), rng.choice([1, -1, -1]), time)
        elif links and (luck < 0.4 or len(links) > 24):
            yield links.pop(rng.randrange(len(links)))._replace(delta=-1, time=time)
        else:
            ends = rng.sample(OTHERS, 2) if luck > 0.95 else (rng.choice(USERS), rng.choice(OTHERS))
            links.append(Event(*ends, time=time, edge_id=rng.choice(["", "second"]) * keeps_links))
            yield links[-1]


def without_hubs(pairs):
    whole = nx.Graph(list(pairs))
    hubs = [
        vertex
        for vertex in whole
        for rule in HUBS
        if vertex.startswith(rule.prefix) and sum(other.startswith(rule.counting) for other in whole[vertex]) > rule.max
    ]
    return nx.Graph([pair for pair in whole.edges if not set(pair) & set(hubs)]), hubs


def described(part, tags):
    kinds = Counter(vertex.partition(":")[0] for vertex in part if ":" in vertex)
    return {"size": len(part), "kinds": kinds, "tags": Counter(tag for vertex, tag in tags if vertex in part)}


def ask(lanes, question):
    """The live graph's answer, once a view has given the same."""
    live, sketches = lanes.live.look_up(question)[0], lanes.live.copy()
    viewed = question.answer(sketches.whole_view(), sketches.answers, sketches.links, sketches.tags.held)
    for ours, theirs in zip(live.get("groups", [live]), viewed.get("groups", [viewed]), strict=True):
        assert all(ours[key] == theirs[key] for key in ("component", "size", "kinds", "tags", "members"))
    return live


@pytest.mark.parametrize("mode", [{"sketch.ttl": TTL}, {"sketch.repeats": "parallel"}], ids=["links", "counts"])
def test_hubs_tags_counts_and_watches_equal_networkx_through_restarts(mode, monkeypatch):
    monkeypatch.setattr(census, "MAX_SMALL", 3)  # So that most counts are followed, and not made anew.
    monkeypatch.setattr(live_graph, "MIN_BULK_EVENTS", 4)
    lanes = Lanes(settings_with({"queries": ("connectivity",), "answers.hubs": HUBS, "watches": WATCHES, **mode}))
    rng, keeps_links = random.Random(3), "sketch.ttl" in mode
    events, links, tags, seen, over = [], [], set(), Counter(), {"big": set(), "ring": set()}
    for now in range(1, 141):
        if rng.random() < 0.07:
            lanes.restart()
        new = list(random_events(rng, links, 1000 * now, keeps_links))
        for event in new:
            if event.kind == REMOVE:
                tags = {pair for pair in tags if pair[0] != event.u}
            elif event.kind == TAG:
                (tags.add if event.delta > 0 else tags.discard)((event.u, event.edge_id))
        events += [event for event in new if event.kind != TAG]
        batch = batch_of(new)
        result, changes = lanes.moment(batch, now + 0.5)
        live = replaced(events, 1000 * now + 500, 1000 * TTL) if keeps_links else links
        graph, hubs = without_hubs(link[:2] for link in live)
        parts = list(nx.connected_components(graph))

        for vertex in rng.sample(USERS + OTHERS, 4):
            truth = described(nx.node_connected_component(graph, vertex) if vertex in graph else (), tags)
            assert truth.items() <= ask(lanes, Question("component", (vertex,))).items()
        listed = {}
        for tag in (None, "flagged"):
            found = ask(lanes, Question("groups", (), tag=tag))
            listed[tag] = {frozenset(group["members"]): group for group in found["groups"]}
            wanted = [part for part in parts if tag is None or described(part, tags)["tags"][tag]]
            assert listed[tag].keys() == set(map(frozenset, wanted)) and found["count"] == len(wanted)
            assert [group["size"] for group in found["groups"]] == sorted(map(len, wanted), reverse=True)
            assert all(described(part, tags).items() <= group.items() for part, group in listed[tag].items())
        ids = {group["component"]: group["group"] for group in listed[None].values()}
        assert len(set(ids.values())) == len(parts)
        assert lasting_ids(last_chain(lanes._checkpoints), lanes.live.copy().view()) == ids

        earlier, over = (
            over,
            {
                "big": {group["group"] for group in listed[None].values() if group["kinds"].get("user", 0) > 2},
                "ring": {group["group"] for group in listed["flagged"].values() if group["size"] > 3},
            },
        )
        for name, groups in over.items():
            reports = [change for change in changes if change.kind == "watch" and change.name == name]
            assert sorted(change.group for change in reports if not change.holds) == sorted(groups - earlier[name])
            assert sum(change.holds for change in reports) == bool(earlier[name] and not groups)
            seen[f"another {name}"] += bool(groups - earlier[name] and groups & earlier[name])
        assert result.watches == {name: not groups for name, groups in over.items()}
        if now % 20 == 0:
            assert answer("watches", lanes.live.copy()).broken == sum(map(bool, over.values()))
        seen.update({"hubs": bool(hubs), "followed" if lanes.followed else "loaded": 1})
        seen["tallied"] += bool(lanes.live._following.graph.census._tallies)
    assert min(seen.values()) >= 3 and len(seen) == 6, seen


def chain(name, size):
    return [Event(f"{name}:{number}", f"{name}:{number + 1}") for number in range(size - 1)]


def group_of(lanes, vertex):
    return lanes.live.look_up(Question("component", (vertex,)))[0]["group"]


@pytest.mark.parametrize("days, is_back", [(0, True), (2, True), (29, True), (31, False)])
def test_undoing_a_merge_gives_the_smaller_part_its_id_back(days, is_back):
    lanes, wrong, later = Lanes(settings_with()), Event("ann:0", "bob:0"), 10 + days * 86400
    lanes.moment(batch_of(chain("ann", 9) + chain("bob", 4) + chain("old", 2)), 1)
    lanes.moment(batch_of([Event("bob:1", "old:0")]), 2)
    ann, bob = group_of(lanes, "ann:0"), group_of(lanes, "bob:0")
    lanes.moment(batch_of([wrong]), 3)
    lanes.moment(batch_of([Event("bob:3", f"new:{number}") for number in range(2)]), later)  # After a day, a base.
    assert group_of(lanes, "bob:0") == ann != bob
    lanes.restart()
    _, (split,) = lanes.moment(batch_of([wrong._replace(delta=-1)]), later + 1)
    assert group_of(lanes, "ann:0") == ann and (group_of(lanes, "old:1") == bob) == is_back
    assert [part.group for part in split.parts] == [ann, group_of(lanes, "bob:0")]


def test_a_splinter_does_not_take_a_former_id_and_the_memory_of_them_is_bounded(monkeypatch):
    lanes, star = Lanes(settings_with()), [Event("bob:hub", f"bob:{number}") for number in range(9)]
    lanes.moment(batch_of(chain("ann", 30) + star), 1)
    bob = group_of(lanes, "bob:0")
    lanes.moment(batch_of([Event("ann:0", "bob:hub")]), 2)
    pairs = [Event(end, f"with {end}") for end in ("bob:hub", *(link.v for link in star))]
    lanes.moment(batch_of([*pairs, *(link._replace(delta=-1) for link in [*star, Event("ann:0", "bob:hub")])]), 3)
    assert bob not in {group_of(lanes, pair.u) for pair in pairs}
    monkeypatch.setattr(former_groups, "MAX_KEPT", 4)
    for now in (4, 5):
        lanes.moment(batch_of([Event("ann:0", pair.u) for pair in pairs]), now)
    assert len(lanes.feed._former._by_member) == 4


def test_many_groups_past_a_limit_are_reported_over_several_moments(monkeypatch):
    monkeypatch.setattr(watches, "MAX_REPORTED", 2)
    lanes, reported = Lanes(settings_with({"watches": (Watch("small", max_size=2),)})), []
    lanes.moment(batch_of([link for size in range(3, 8) for link in chain(size, size)][:1]), 1)
    batch = batch_of([link for size in range(3, 8) for link in chain(size, size)])
    for now in range(2, 6):
        changes = [change for change in lanes.moment(batch[: 99 * (now == 2)], now)[1] if change.kind == "watch"]
        reported.append([(change.value, change.link_count) for change in changes])
        lanes.restart()
    assert reported == [[(7, 6), (6, 5)], [(5, 0), (4, 0)], [(3, 0)], []]


def test_the_golden_checkpoint_has_a_former_group_a_reported_one_and_a_new_bridge():
    (stored,) = last_chain([(GOLDEN / "groups-v1-memory.bin").read_bytes()])
    memory = Memory([stored.memory])
    [[former]] = former_groups.FormerGroups(memory)._by_member.values()
    assert (former.size, former.time) == (2, 1_800_000_002)
    assert list(memory.ledger("reported_groups", tuple[str, int], bool).values()) == [True]
    assert list(memory.ledger("new_bridges", int, float).values()) == [1_800_000_004]
