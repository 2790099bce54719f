"""Tags through events, shards, snapshots and sketch files."""

import json
import pickle
import random

import numpy as np
import pytest

from consumers.runtime.shard import Shard
from producers.records import tag_record
from sketchops import GraphSketch
from sketchops.core.batch import EventBatch
from sketchops.core.container import unpack
from sketchops.engine.sketchset import SketchSet
from sketchops.errors import CorruptDataError, InputError
from sketchops.sketch.tags import Tags
from sketchops.wire.events import EventDecoder
from tests.support.moments import settings_with
from tests.support.paths import GOLDEN

MODES = [{"repeats": "count"}, {"repeats": "ignore"}, {"repeats": "replace"}, {"repeats": "replace", "ttl": 5}]


def settings_of(mode):
    return settings_with({f"sketch.{key}": value for key, value in mode.items()})


def decoded(settings, *events):
    values = [json.dumps(event).encode() for event in events]
    return EventDecoder(settings, 0, 1).decode(values, [b"key"] * len(values))


def absorb(shard, settings, event, stamp):
    (batch,) = decoded(settings, event).batches
    if settings.sketch.mode.keeps_links:
        shard.apply(batch, stamp, np.array([stamp]))
    else:
        shard.apply(batch.timed(stamp), stamp)


def summed(settings, snapshots):
    total = SketchSet(settings)
    for sections in snapshots:
        total.merge(SketchSet.from_sections(settings, sections))
    return total


@pytest.mark.parametrize("mode", MODES, ids=str)
def test_tags_in_several_logs_equal_a_set_through_restarts_and_lapses(mode):
    settings, rng, truth, stamp = settings_of(mode), random.Random(5), set(), 1_000_000
    shards, chains = [Shard(settings, partition=number) for number in range(3)], [[], [], []]
    running, ops = SketchSet(settings), ["tag", "tag", "untag", "insert", *["remove"] * (mode["repeats"] == "replace")]
    for _ in range(120):
        number = rng.randrange(3)
        stamp += rng.choice([1, 1000, 4_000_000])  # The last lets removals lapse from the link table.
        for _ in range(rng.randint(1, 4)):  # These share a stamp, so their order in the log decides.
            op, vertex, tag = rng.choice(ops), rng.choice(["a", "b", 7, "ü"]), rng.choice(["flagged", "anchor"])
            absorb(
                shards[number],
                settings,
                {"op": op, "u": vertex, "tag": tag, "v": "x" if op == "insert" else None},
                stamp,
            )
            truth |= {(str(vertex), tag)} if op == "tag" else set()
            truth -= {
                pair for pair in truth if pair[0] == str(vertex) and (op == "remove" or (op, tag) == ("untag", pair[1]))
            }
        if rng.random() < 0.3:  # The worker is catching up, and the delta spans a long time.
            absorb(shards[number], settings, {"op": "insert", "u": "y", "v": "x"}, stamp := stamp + 4_000_000)
        chains[number].append(shards[number].take_delta())
        running.merge(summed(settings, chains[number][-1:]))
        running.move_clock(stamp / 1000)
        if rng.random() < 0.3:
            chains[number] = [shards[number].base_sections()]
        if rng.random() < 0.3:
            shards[number] = Shard(settings, summed(settings, chains[number]), number)
        anew = summed(settings, [sections for chain in rng.sample(chains, 3) for sections in chain])
        for total in (running, anew):
            assert {(vertex, tag) for vertex, tags in total.tags.held.of.items() for tag in tags} == truth
            assert total.graph.self_loops == 0
        assert set(anew.answers.anchors) == {vertex for vertex, tag in truth if tag == "anchor"}


@pytest.mark.parametrize("mode", MODES, ids=str)
def test_a_tag_is_no_link_and_is_stored_with_its_sketch(mode):
    plain = GraphSketch(**mode)
    plain.update(["a", "b"], ["b", "c"])
    tagged = plain.copy()
    for vertex in ("a", "lonely", "b", "b"):
        tagged.tag(vertex, "flagged")
    tagged.untag("b", "flagged")
    assert tagged.fingerprint() == plain.fingerprint() and len(tagged) == 3 and tagged.self_loops == 0
    assert plain.tags("a") == [] and plain.to_bytes() == plain.state.to_bytes()
    for twin in (tagged, GraphSketch.from_bytes(tagged.to_bytes()), pickle.loads(pickle.dumps(tagged)), plain + tagged):
        assert [twin.tags(vertex) for vertex in ("a", "b", "lonely")] == [["flagged"], [], ["flagged"]]
    with pytest.raises(InputError, match="a tag follows the rules"):
        tagged.tag("a", "")


def test_a_removal_takes_the_tags_and_leaves_no_id_among_them():
    g, later = GraphSketch(repeats="replace"), GraphSketch(repeats="replace")
    for vertex in ("ann@example.org", "bob", "eve"):
        g.tag(vertex, "flagged")
    g.remove("ann@example.org")
    g.remove("eve")
    g.tag("eve", "anchor")
    later.remove("bob")
    assert [g.tags(vertex) for vertex in ("ann@example.org", "bob", "eve")] == [[], ["flagged"], ["anchor"]]
    assert (g + GraphSketch.from_bytes(later.to_bytes())).tags("bob") == []
    assert b"ann@" not in g.tag_table.to_bytes(None)


@pytest.mark.parametrize("mode", MODES, ids=str)
def test_a_snapshot_without_tags_has_no_section_for_them(mode):
    shard = Shard(settings := settings_of(mode))
    absorb(shard, settings, {"op": "insert", "u": "a", "v": "b"}, 1000)
    if mode["repeats"] == "replace":
        absorb(shard, settings, {"op": "remove", "u": "a"}, 2000)
    assert shard.take_delta().keys() == shard.base_sections().keys() == {"graph"}


def test_the_tag_anchor_makes_an_anchor():
    g = GraphSketch()
    g.update(["gw", "a", "b", "c"], ["a", "b", "c", "a"])
    assert g.what_if(edges=[("gw", "a")]).cut_off == 1
    g.tag("gw", "anchor")
    assert g.what_if(edges=[("gw", "a")]).cut_off == 3


def test_a_bad_tag_is_rejected_alone():
    events = [{"op": "tag", "u": "a"}, {"op": "tag", "u": "a", "tag": [1]}, {"op": "tag", "tag": "t"}]
    events += [{"op": "tag", "u": "a", "tag": ""}, json.loads(tag_record("a", "t", True, 1).value)]
    found = decoded(settings_with(), *events, {"op": "insert", "u": "a", "v": "b", "tag": [1]})
    assert [reject.reason for reject in found.rejects] == ["missing_field", "bad_id", "missing_field", "bad_id"]
    batch = EventBatch.concat(found.batches)
    assert len(batch) == 2 and len(batch.without_tags()) == 1 and batch.without_tags().edge_ids is None
    assert decoded(settings_with({"hypergraph": True}), events[-1]).rejects[0].reason == "bad_op"


def test_a_tag_needs_no_key_even_where_edges_do():
    values = [b'{"op":"tag","u":"a","tag":"t"}', b'{"op":"insert","u":"a","v":"b"}']
    for partition in range(3):
        found = EventDecoder(settings_of({"repeats": "ignore"}), partition, 3).decode(values, [None, None])
        assert (found.events, [(reject.index, reject.reason) for reject in found.rejects]) == (1, [(1, "unkeyed")])


def test_the_golden_files_open():
    g = GraphSketch.from_bytes((GOLDEN / "sketch-tagged-v1.bin").read_bytes())
    assert [g.tags(vertex) for vertex in ("user:1", "user:2", 7, "gone")] == [["anchor", "flagged"], [], ["größe"], []]
    assert g.connected("user:1", "user:2") and len(g) == 2
    stored = (GOLDEN / "tags-v1.bin").read_bytes()
    assert Tags.from_bytes(stored, 1).to_bytes(None) == stored and unpack(stored, "tags", 1).array("removed", "u8").size
    with pytest.raises(CorruptDataError, match="seed"):
        Tags.from_bytes(stored, 2)
