from dataclasses import replace

import pytest

from consumers.changes import feed
from consumers.changes.checkpoints import VertexFilter, decode_checkpoints, last_chain
from consumers.changes.command import describe
from consumers.changes.feed import ChangeFeed, StoredFeed
from consumers.changes.records import CauseLink, decode_change, encode_change
from sketchops.core.batch import EventBatch
from sketchops.live.differences import pair_hashes
from sketchops.live.graph import LiveGraph
from sketchops.settings.load import load_settings
from tests.support.moments import moment_of, ring, settings_with
from tests.support.paths import GOLDEN

ATLANTIC = "{name: atlantic, between: [eu0, us0], min_cut: 2}"
RINGS = "{name: big-ring, max_size: 2, counting: 'acct:'}, {name: known-bad, isolate: [acct:666], counting: 'acct:'}"
POSITION = replace(moment_of(settings_with(), []), time=1.0, consistent=True, as_of=1.0)
BACKBONE = [*ring("eu", 4), *ring("us", 4), ("eu1", "us1"), ("eu2", "us2")]


class Feed:
    def __init__(self, watches):
        self.changes, self.groups, self.offset = [], [], 0
        self.restart(watches)
        self.graph = LiveGraph(self.settings.sketch)

    def restart(self, watches):
        self.settings = load_settings(flags={"watches": f"[{watches}]"}, environ={})
        self.feed = ChangeFeed(self.settings, StoredFeed(last_chain(self.groups) or [], len(self.changes)))

    def moment(self, inserts=(), deletes=(), lapsed=False):
        """The changes of kind `watch`."""
        for edges, delta in ((inserts, 1), (deletes, -1)):
            if edges:
                update = self.graph.apply(EventBatch.of(*zip(*edges, strict=True), delta))
                pairs = pair_hashes(*map(self.graph.table.hashes, (update.us, update.vs)))
                self.feed.note_reasons({"lapsed": pairs} if lapsed else {})
        self.offset += 1
        records = self.feed.moment_records(replace(POSITION, offsets={0: self.offset}), self.graph)
        changes = [decode_change(value) for topic, _, value in records if topic.endswith(".changes")]
        self.changes += changes
        self.groups += [value for topic, _, value in records if topic.endswith(".groups")]
        return [change for change in changes if change.kind == "watch"]


def test_a_pair_that_loses_its_redundancy_is_reported_once_with_its_cause():
    live = Feed(ATLANTIC)
    assert live.moment() == live.moment(BACKBONE) == []
    (broke,) = live.moment(deletes=[("eu1", "us1")], lapsed=True)
    assert (broke.name, broke.holds, broke.value, broke.cut_edges) == ("atlantic", False, 1, [("eu2", "us2")])
    assert describe(broke).endswith(
        "atlantic is broken (eu0 and us0 have a cut of at least 2; now 1): eu1 -- us1 lapsed"
    )
    assert live.feed.watch_states == {"atlantic": False}
    assert decode_change((GOLDEN / "change-watch-v1.json").read_bytes()) == broke
    assert live.moment(deletes=[("eu2", "us2")]) == []
    (mended,) = live.moment([("eu3", "us3"), ("eu0", "us1"), ("eu0", "leaf")])
    assert mended.holds and mended.links == [CauseLink("eu0", "us1", "inserted"), CauseLink("eu3", "us3", "inserted")]
    follower, checkpoints = VertexFilter("us0"), decode_checkpoints(live.groups)
    seen = [
        c for at in checkpoints for c in follower.step(at, [c for c in live.changes if c.offsets == at.mark.offsets])
    ]
    assert [change for change in seen if change.kind == "watch"] == [broke, mended]


def test_groups_that_grow_or_take_in_a_named_vertex_are_reported_with_the_link():
    live = Feed(RINGS)
    assert live.moment([("acct:1", "ip:a"), ("acct:2", "ip:a"), ("acct:666", "ip:b"), ("acct:9", "ip:c")]) == []
    big, bad = live.moment([("acct:2", "ip:b"), ("acct:9", "ip:d")])
    assert [(one.name, one.holds, one.value, one.size) for one in (big, bad)] == [
        ("big-ring", False, 3, 5),
        ("known-bad", False, 2, 5),
    ]
    assert big.links == bad.links == [CauseLink("acct:2", "ip:b", "inserted")]
    assert big.group == live.feed.groups.of_id("acct:1")
    mended = live.moment(deletes=[("acct:666", "ip:b"), ("acct:9", "ip:d")])
    assert [(one.holds, one.links) for one in mended] == 2 * [(True, [CauseLink("acct:666", "ip:b", "deleted")])]


@pytest.mark.parametrize("rebases", [False, True])
def test_watches_are_edited_and_restarted_without_losing_or_repeating_a_change(rebases, monkeypatch):
    def states():
        return [(change.name, change.holds) for change in live.moment()]

    monkeypatch.setattr(feed, "REBASE_SECONDS", -1 if rebases else 3600)
    live = Feed(ATLANTIC)
    live.moment(BACKBONE)
    assert len(live.moment(deletes=[("eu1", "us1")])) == 1
    live.restart(f"{ATLANTIC}, {{name: fine, max_size: 8}}, {{name: new, max_size: 7}}")
    assert states() == [("new", False)]
    live.restart(ATLANTIC.replace("min_cut: 2", "min_cut: 1"))
    assert states() == [("atlantic", True)]
    live.graph.apply(EventBatch.of(["eu2"], ["us2"], -1))
    live.restart(f"{ATLANTIC}, {{name: new, max_size: 7}}")
    assert states() == [("atlantic", False)]
    live.restart(ATLANTIC)
    assert states() == []
    assert [change.number for change in live.changes] == list(range(1, len(live.changes) + 1))


def test_long_ids_do_not_take_a_change_past_the_size_of_a_message():
    (change,) = Feed(f"{{name: long, isolate: [{'x' * 4000}]}}").moment([("x" * 4000, "y" * 4000)])
    assert decode_change(encode_change(change, 1000)).name == "long"
    assert len(encode_change(change, 1000)) <= 1000
