"""Real link tables under the schedules of faults, fed by producers some of whose stamps are far off."""

import logging
from collections import defaultdict

import numpy as np
import pytest

from consumers.runtime.shard import Shard
from sketchops.core.batch import NO_TIME
from sketchops.engine.sketchset import SketchSet
from sketchops.settings.root import Settings
from sketchops.settings.sketch import SketchSettings
from sketchops.sketch.links import LinkTable
from sketchops.wire.chain import Chain, read_snapshot
from sketchops.wire.snapshots import SnapshotReader
from tests.support.links import Event, batch_of, links_of
from tests.system.simulation import toy
from tests.system.simulation.world import World

SETTINGS = Settings(sketch=SketchSettings(repeats="replace"))
SEEDS = range(25)


def event_of(record):
    return Event("hub", f"v{record.value % 31}", 1 if record.value >> 20 & 1 else -1, time=NO_TIME)


def apply(shard, records):
    if records:
        shard.apply(batch_of(map(event_of, records)), None, np.array([record.stamp for record in records]))
    return shard


def summed(tables):
    total = SketchSet(SETTINGS)
    for table in filter(None, tables):
        total.merge(SketchSet.from_sections(SETTINGS, {"graph": table}))
    return total


class LinkContents(toy.Contents):
    def __init__(self, partition, snapshots):
        self.shard = Shard(SETTINGS, summed(snapshot.sections.get("graph") for snapshot in snapshots), partition)
        super().__init__(partition, snapshots)

    def absorb(self, records, partitions, times, stamps):
        apply(self.shard, [record for record in records if record.value != toy.BAD_RECORD])
        return super().absorb(records, partitions, times, stamps)

    def take_delta(self):
        return super().take_delta() | self.shard.take_delta()

    def base_sections(self):
        return super().base_sections() | self.shard.base_sections()


class LinkWorld(World):
    contents, chunk_bytes = LinkContents, 500


@pytest.fixture(autouse=True)
def quiet():
    logging.disable(logging.ERROR)
    yield
    logging.disable(logging.NOTSET)


def published_tables(partition):
    chain, reader = Chain(), SnapshotReader()
    for at, value in partition.snapshots.read(partition.snapshots.start, partition.snapshots.end)[0]:
        if snapshot := read_snapshot(reader, partition.number, at, value):
            chain.add(snapshot)
    return [snapshot.sections.get("graph") for snapshot in chain.snapshots]


def verdicts(seed):
    """For each link whose state is beyond doubt, whether the workers have it right."""
    world = LinkWorld(seed)
    world.damaging, world.skews = False, (0,) * 12 + (50, -50, 0.4)
    world.run()
    logs = {one.number: [r for r in one.records() if r.value != toy.BAD_RECORD] for one in world.partitions}
    found = links_of(summed(table for one in world.partitions for table in published_tables(one)).graph)
    replayed = (apply(Shard(SETTINGS, None, number), log).take_delta()["graph"] for number, log in logs.items())
    assert links_of(summed(replayed).graph) == found, seed

    histories = defaultdict(list)
    for number, log in logs.items():
        for record in log:
            histories[event_of(record).v].append((number, record))
    for end, history in histories.items():
        if len({number for number, _ in history}) > 1:
            if any(record.ahead for _, record in history):
                continue
            history.sort(key=lambda item: item[1].stamp)
        yield (("hub", end, 1) in found) == (event_of(history[-1][1]).delta > 0)


def test_a_wrong_stamp_moves_no_other_link_and_the_order_of_a_partition_holds():
    right = [verdict for seed in SEEDS for verdict in verdicts(seed)]
    assert all(right) and len(right) > 300


def test_with_one_clock_for_a_whole_partition_it_fails(monkeypatch):
    def by_highest_stamp(table, entries, stamps, place=LinkTable._place_in_log):
        return place(table, entries, np.maximum(np.maximum.accumulate(stamps), table.newest_stamp))

    monkeypatch.setattr(LinkTable, "_place_in_log", by_highest_stamp)
    assert not all(verdict for seed in SEEDS for verdict in verdicts(seed))
