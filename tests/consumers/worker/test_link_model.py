"""Every `repeats` mode equals a dictionary, from records to the aggregator's sum, whatever crashes on the way."""

from collections import Counter

import numpy as np
import pytest
from confluent_kafka import Message

from consumers.aggregator.following import add_to_sum
from consumers.runtime import shard as shard_module
from consumers.runtime.shard import Shard
from producers.records import encode_records
from sketchops.core.batch import BY_ID, LINK, NO_TIME, REMOVE, EventBatch
from sketchops.engine.hints import repeats_hint
from sketchops.engine.sketchset import SketchSet
from sketchops.settings.load import with_values
from sketchops.settings.root import Settings
from sketchops.wire.event_times import time_headers
from sketchops.wire.keys import edge_partitions
from tests.support.links import Event, batch_of, links_of, modelled, random_events, replaced_in_logs, tally

PARTITIONS, START = 4, 1_700_000_000_000
MODES = {
    "count": {},
    "parallel": {"sketch.repeats": "parallel"},
    "ignore": {"sketch.repeats": "ignore"},
    "replace": {"sketch.repeats": "replace"},
    "ttl": {"sketch.ttl": 0.2},
    "trusted keys": {"sketch.repeats": "replace", "topic.trust_keys": True},
}


def message(event, stamp, encoding="json", offset=0):
    (record,) = encode_records(batch_of([event]), encoding, 1, 10**6)
    headers = None if record.time is None else time_headers(record.time)
    return Message(offset=offset, key=record.key, value=record.value, headers=headers, timestamp=(1, stamp))


def summed(settings, snapshots):
    total = SketchSet(settings)
    for sections in snapshots:
        total.merge(SketchSet.from_sections(settings, sections))
    return total


class Partition:
    """A log, its worker, and the latest base with the deltas since."""

    def __init__(self, settings, number):
        self.settings, self.number = settings, number
        self.records, self.events, self.chain = [], [], []
        self.published = 0
        self.crash()

    def append(self, event, stamp, encoding):
        self.records.append(message(event, stamp, encoding, len(self.records)))
        self.events.append((event, stamp))

    def crash(self):
        self.shard, self.offset = Shard(self.settings, summed(self.settings, self.chain), self.number), self.published

    def read(self, count):
        if records := self.records[self.offset : self.offset + count]:
            stamps = np.maximum.accumulate([record.timestamp()[1] for record in records])
            assert not self.shard.absorb(records, PARTITIONS, stamps).rejects
            self.offset += len(records)

    def publish(self, with_base):
        delta, self.published = self.shard.take_delta(), self.offset
        self.chain = [self.shard.base_sections()] if with_base else [*self.chain, delta]
        return delta


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("mode", MODES)
def test_the_sum_equals_a_dictionary_under_shuffles_duplicates_and_crashes(mode, seed):
    settings, rng = with_values(Settings(), MODES[mode]), np.random.default_rng(seed)
    repeats, ttl, keyed = settings.sketch.repeats, settings.sketch.ttl_ms, settings.needs_fixed_partitions
    partitions = [Partition(settings, number) for number in range(PARTITIONS)]
    total, listed, sent = SketchSet(settings), Counter(), []
    for moment in range(12):
        now = START + 60 * moment
        for event in random_events(rng, 50, repeats, start=now, jitter=100):
            stamp = now + int(rng.integers(0, 60))
            event = event._replace(time=NO_TIME) if keyed or rng.random() < 0.5 else event
            sent.append(event)
            for one in (event, *([sent[rng.integers(len(sent))]] if rng.random() < 0.2 else [])):
                if not keyed:
                    place = rng.integers(2 if moment < 6 else PARTITIONS)  # Partitions are added halfway.
                else:
                    place = 0 if one.kind == BY_ID else edge_partitions(batch_of([one]), PARTITIONS)[0]
                partitions[place].append(one, stamp, rng.choice(["json", "packed"]))

        deltas = []
        for partition in rng.permutation(partitions):
            while partition.published < len(partition.records):
                partition.read(int(rng.integers(1, 12)))
                if (draw := rng.random()) < 0.15:
                    partition.crash()
                elif draw < 0.6:
                    deltas.append(partition.publish(with_base=draw < 0.3))
        total.graph.state.table.is_pinned = True
        for part in add_to_sum(total, summed(settings, deltas), (now + 60) / 1000, room=10**6).changes:
            ends = map(total.graph.state.table.names().column, (part.us, part.vs))
            tally(listed, EventBatch(*ends, part.deltas, part.weights))

        if repeats == "replace":
            expected = replaced_in_logs([one.events for one in partitions], now + 60, ttl, keyed)
        else:
            expected = modelled(repeats, [event for one in partitions for event, _ in one.events])
        restarted = summed(settings, [sections for one in rng.permutation(partitions) for sections in one.chain])
        restarted.advance((now + 60) / 1000)
        assert links_of(total.graph) == links_of(restarted.graph) == expected != {}
        assert total.fingerprint() == restarted.fingerprint()
        assert +listed == expected if settings.sketch.mode.counts_copies else set(+listed) == set(expected)


def test_a_time_from_the_far_future_outranks_later_events_for_an_hour_at_most():
    settings = with_values(Settings(), MODES["replace"])
    shard, delete = Shard(settings), Event("a", "b", -1, time=START + 3_599_999)
    for encoding in ("json", "packed"):
        shard.absorb([message(Event("a", "b", time=2**60), START, encoding), message(delete, START)], 1)
    assert links_of(summed(settings, [shard.take_delta()]).graph) == {("a", "b", 1): 1}
    shard.absorb([message(delete._replace(time=START + 3_600_000), START)], 1)
    shard.take_delta()
    assert not links_of(summed(settings, [shard.base_sections()]).graph)


def link(u, v, delta=1, time=NO_TIME):
    return Event(u, v, delta, time=time)


def removal(vertex, time=NO_TIME):
    return Event(vertex, vertex, -1, time=time, kind=REMOVE)


FAST = START + 600_000
# Each has (partition, event, stamp in seconds) in the order of writing, and the links that are live at the end.
STORIES = {
    "a stamp from the future moves no other link": (
        [(0, link("x", "y"), 50), (0, link("a", "b"), 1), (1, link("a", "b", -1), 2)],
        {"xy"},
    ),
    "nor does it move a removal": (
        [(0, link("x", "y"), 50), (0, removal("k"), 5), (1, removal("k"), 5), (1, link("k", "l"), 6)],
        {"xy", "kl"},
    ),
    "the order of a partition beats its stamps": (
        [(0, link("a", "b"), 50), (0, link("a", "b", -1), 1), (0, link("c", "d", -1), 2), (0, link("c", "d"), -50)],
        {"cd"},
    ),
    "a removal elsewhere ends a link from a fast client": (
        [(0, link("k", "l", time=FAST), 0), (1, removal("k"), 1), (0, link("k", "m"), 2)],
        {"km"},
    ),
    "a removal with an old time ends what was written before it": (
        [(0, link("k", "l"), 0), (1, removal("k", START - 10**9), 1), (0, link("k", "m"), 2)],
        {"km"},
    ),
    "a removal ends a link whose stamp is ahead of its own": (
        [(0, link("k", "l"), 50), (0, removal("k"), 1), (1, removal("k"), 1), (1, link("k", "m"), 2)],
        {"km"},
    ),
    "a vertex comes back after a removal from a fast client": (
        [(0, link("k", "l"), 0), (0, removal("k"), 50), (1, removal("k"), 50), (0, link("k", "m"), 1)],
        {"km"},
    ),
}


@pytest.mark.parametrize("ttl", [None, "1h"])
@pytest.mark.parametrize("at_once", [False, True])
@pytest.mark.parametrize("story", STORIES)
def test_wrong_clocks(story, at_once, ttl):
    settings, (steps, live) = with_values(Settings(), MODES["replace"] | {"sketch.ttl": ttl}), STORIES[story]
    partitions, deltas = [Partition(settings, number) for number in range(2)], []
    for number, event, seconds in steps:
        partitions[number].append(event, START + 1000 * seconds, "json")
        if not at_once:
            partitions[number].read(1)
            deltas.append(partitions[number].publish(with_base=False))
            partitions[number].crash()
    for partition in partitions:
        partition.read(len(steps))
        deltas.append(partition.publish(with_base=True))
    for snapshots in (deltas, deltas[::-1], [*partitions[0].chain, *partitions[1].chain]):
        total = summed(settings, snapshots)
        total.advance(START / 1000 + 60)
        assert {u + v for u, v, _ in links_of(total.graph)} == live


def test_a_removal_is_remembered_until_the_links_of_fast_clients_have_lapsed():
    settings = with_values(Settings(), {"sketch.ttl": "10s"})
    holder, remover = Shard(settings, None, 0), Shard(settings, None, 1)
    holder.absorb([message(link("k", "l", time=FAST), START)], 2)
    remover.absorb([message(removal("k"), START + 1)], 2)
    for shard in (holder, remover):
        shard.take_delta()
        shard.wants_base(FAST + shard_module.QUIET_LAG_MS)
    assert not links_of(summed(settings, [holder.base_sections(), remover.base_sections()]).graph)
    remover.wants_base(START + 3_610_001 + shard_module.QUIET_LAG_MS)
    assert summed(settings, [remover.base_sections()]).links.size == 0


def test_a_quiet_partition_asks_for_a_base_once_its_links_have_lapsed():
    shard = Shard(with_values(Settings(), MODES["ttl"]))
    shard.absorb([message(Event("customer", "device", time=NO_TIME), START)], 1)
    assert b"customer" in shard.take_delta()["graph"]
    lapsed = START + 200 + shard_module.QUIET_LAG_MS
    moments = (lapsed - 1, lapsed, lapsed + shard_module.FORGET_WITHIN_MS)
    assert [shard.wants_base(moment) for moment in moments] == [False, False, True]
    assert b"customer" not in shard.base_sections()["graph"] and not shard.wants_base(2 * START)


@pytest.mark.parametrize("mode", ["replace", "trusted keys"])
def test_deletes_are_remembered_unless_the_keys_are_trusted(mode, monkeypatch):
    monkeypatch.setattr("sketchops.engine.hints.MANY_DELETES", 1000)
    settings = with_values(Settings(), MODES[mode])
    shard, total = Shard(settings), SketchSet(settings)
    for step in range(40):
        ids = range(500 * step, 500 * (step + 1))
        shard.apply(batch_of([Event("hub", i, delta, 1, step, "", LINK) for delta in (1, -1) for i in ids]))
        total.merge(summed(settings, [shard.take_delta()]))
        total.advance(step)
    remembered = [total.links.size, summed(settings, [shard.base_sections()]).links.size]
    assert remembered == [20_000] * 2 if mode == "replace" else max(remembered) < 2000
    assert ("remembered for ever" in (repeats_hint(total) or "")) == (mode == "replace")
