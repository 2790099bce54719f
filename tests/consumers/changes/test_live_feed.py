"""The feed of a live graph against networkx: its changes, their causes, the groups and the members topic."""

import json
import random
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from consumers.changes import feed
from consumers.changes.checkpoints import last_chain
from consumers.changes.feed import ChangeFeed, StoredFeed
from consumers.changes.members import MemberRows
from consumers.changes.membership import Membership, hex_id
from consumers.changes.records import decode_change
from sketchops.core.batch import EventBatch
from sketchops.live import graph as live_graph
from sketchops.live.differences import pair_hashes
from sketchops.live.graph import LiveGraph
from tests.consumers.changes.test_feed import true_regroupings, without_causes
from tests.support.moments import moment_of, ring, settings_with

SETTINGS = settings_with()
POSITION = replace(moment_of(SETTINGS, []), consistent=True)


class Topics:
    """A feed with its three topics in memory."""

    def __init__(self, expected=()):
        self.changes, self.groups, self.members, self.offset, self.expected = [], [], {}, 0, expected
        self.graph = LiveGraph(SETTINGS.sketch, expected)
        self.restart()

    def restart(self):
        members = MemberRows.from_messages(SETTINGS.sketch.seed, self.members.items())
        self.feed = ChangeFeed(SETTINGS, StoredFeed(last_chain(self.groups) or [], len(self.changes), members=members))

    def reload(self, edges):
        self.graph = LiveGraph(SETTINGS.sketch, self.expected)
        self.apply(edges, 1)

    def apply(self, edges, delta, reasons=None):
        if edges := list(edges):
            self.graph.apply(EventBatch.of(*zip(*edges, strict=True), delta))
            self.feed.note_reasons(reasons or {})

    def report(self):
        """The changes, and the members that were written."""
        self.offset += 1
        records = self.feed.moment_records(replace(POSITION, offsets={0: self.offset}), self.graph)
        changes = [decode_change(value) for topic, _, value in records if topic.endswith(".changes")]
        self.changes += changes
        self.groups += [value for topic, _, value in records if topic.endswith(".groups")]
        written = {key: value for _, key, value in self.feed.take_members() or ()}
        self.members |= written
        return changes, {key.decode() for key in written}

    def group_of(self):
        return {key.decode(): json.loads(value)["group"] for key, value in self.members.items() if value}


def true_causes(whole, parts, earlier, later):
    """The links of `earlier` that lead from one part to another, perhaps through vertices that `later` lacks."""
    part_of = {vertex: i for i, part in enumerate(parts) for vertex in part}
    links = {tuple(sorted(edge)) for edge in earlier.subgraph(whole).edges if not later.has_edge(*edge)}
    causes = {(u, v) for u, v in links if u in part_of and v in part_of and part_of[u] != part_of[v]}
    for cluster in nx.connected_components(earlier.subgraph(whole - set(later))):
        touching = {link for link in links if cluster & set(link)}
        if len({part_of[end] for link in touching for end in link if end in part_of}) > 1:
            causes |= touching
    return sorted(causes)


@pytest.mark.parametrize("expected", [(), ("3", "7", "never")])
def test_every_moment_matches_networkx_whether_followed_reloaded_or_restarted(expected, monkeypatch):
    monkeypatch.setattr(feed, "_MIN_BASE_COST", 300)
    monkeypatch.setattr(live_graph, "_LOWEST_KEPT", 16)
    rng, edges, followed, shaken = random.Random(len(expected)), set(), Topics(expected), Topics(expected)
    before, groups, seen, caused = None, {}, set(), 0
    last_members = {}
    for _ in range(90):
        for _ in range(rng.choice([1, 1, 2])):  # A moment may be passed over.
            gone = set(rng.sample(sorted(edges), min(len(edges), rng.randint(0, 2) + len(edges) // 14)))
            new = {tuple(sorted(map(str, rng.sample(range(36), 2)))) for _ in range(rng.randint(0, 6))} - edges
            edges = edges - gone | new
            for topics in (followed, shaken):
                topics.apply(sorted(new), 1)
                topics.apply(sorted(gone), -1)
        if rng.random() < 0.3:
            shaken.reload(sorted(edges))
        if rng.random() < 0.3:
            shaken.restart()
        (changes, written), (shaken_changes, shaken_written) = followed.report(), shaken.report()
        assert list(map(without_causes, shaken_changes)) == list(map(without_causes, changes))
        assert (shaken_written, shaken.group_of()) == (written, followed.group_of())
        assert all(
            not one.links_complete or one.links == other.links
            for one, other in zip(shaken_changes, changes, strict=True)
        )

        after = nx.Graph(sorted(edges))
        after.add_nodes_from(expected)
        truth = []
        for kind, whole, parts in true_regroupings(before, after) if before is not None else ():
            causes = true_causes(whole, parts, *((before, after) if kind == "split" else (after, before)))
            truth.append((kind, len(whole), sorted((len(part), len(part & whole)) for part in parts), causes))
            caused += len(causes)
        found = [
            (c.kind, c.size, sorted((p.size, p.shared) for p in c.parts), [(link.u, link.v) for link in c.links])
            for c in changes
        ]
        assert sorted(found) == sorted(truth)

        now, components = followed.group_of(), list(nx.connected_components(after))
        assert sorted(map(sorted, components)) == sorted(
            sorted(v for v in now if now[v] == g) for g in set(now.values())
        )
        assert written == {vertex for vertex in {*now, *groups} if now.get(vertex) != groups.get(vertex)}
        earlier = list(nx.connected_components(before)) if before is not None else []
        for old in earlier:
            for part in components:
                rivals = [len(old & c) for c in components if c != part] + [len(c & part) for c in earlier if c != old]
                if len(old & part) > max(rivals, default=0):
                    assert now[min(part)] == groups[min(old)]
        for group in (set(now.values()) - set(groups.values())) & seen:  # It returns only to some of its own.
            assert any(now.get(vertex) == group for vertex in last_members[group])
        last_members |= {group: [vertex for vertex in now if now[vertex] == group] for group in now.values()}
        for change in changes:
            assert all(
                (now if change.kind == "split" else groups)[part.members[0]] == part.group for part in change.parts
            )
            assert (groups if change.kind == "split" else now)[change.parts[0].members[0]] == change.group

        stored = Membership.from_moves([checkpoint.moves for checkpoint in last_chain(followed.groups)])
        hashes = {vertex: int(followed.graph.table.hashes(followed.graph.find([vertex]))[0]) for vertex in after}
        rows = stored.components[stored.labels]
        assert dict(
            zip(
                stored.vertices.tolist(),
                zip(rows["id"].tolist(), map(hex_id, rows["group"]), strict=True),
                strict=True,
            )
        ) == {hashes[vertex]: (min(map(hashes.get, part)), now[vertex]) for part in components for vertex in part}
        before, groups, seen = after, now, seen | set(now.values())
    assert caused > 50


def test_a_group_keeps_its_id_while_it_grows():
    topics, ids = Topics(), set()
    for size in range(2, 50):
        topics.apply([(f"acct:{size - 1}", f"acct:{size}")], 1)
        assert topics.report()[1] <= {"acct:1", "acct:2"} | {f"acct:{size}"}
        ids.add(topics.graph.component_id(0))
    assert len(set(topics.group_of().values())) == 1 < len(ids)


def test_a_link_that_lapsed_is_told_from_one_that_was_deleted():
    topics = Topics()
    topics.apply([*ring("a", 4), *ring("b", 3), ("a0", "b0"), ("a1", "b1")], 1)
    topics.report()
    ends = topics.graph.table.hashes(topics.graph.find(["b1", "a1"]))
    topics.apply([("a0", "b0"), ("a1", "b1")], -1, {"lapsed": pair_hashes(ends[:1], ends[1:])})
    (split,), _ = topics.report()
    assert [(link.u, link.v, link.how) for link in split.links] == [("a0", "b0", "deleted"), ("a1", "b1", "lapsed")]
    assert (split.link_count, split.links_complete) == (2, True)


def test_a_small_split_of_a_large_graph_stores_only_the_vertices_that_moved():
    topics = Topics()
    topics.apply([(0, leaf) for leaf in range(1, 5000)] + [(1, "x"), ("x", "y")], 1)
    topics.report()
    topics.apply([(1, "x")], -1)
    (split,), written = topics.report()
    lowest = np.argsort(topics.graph.table.hashes(topics.graph.find(np.arange(5000))))[:5]
    assert split.parts[0].members == list(map(str, lowest))
    assert (written, len(last_chain(topics.groups)[-1].moves)) == ({"x", "y"}, 2)


def test_a_members_topic_that_others_wrote_to_is_mended():
    topics = Topics()
    topics.members = {b"a0": b"not json", b"stranger": b'{"group":"1"}', b"\xff": b"{}"}
    topics.restart()
    topics.apply(ring("a", 3), 1)
    assert topics.report()[1] == {"a0", "a1", "a2", "stranger"}
    assert topics.members[b"stranger"] is None
