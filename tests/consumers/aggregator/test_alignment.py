"""Which snapshots the aligner lets into the sum, and what it says of the sum. Times are in seconds from START."""

import logging

import pytest
from msgspec.structs import replace

from consumers.aggregator import alignment
from consumers.aggregator.alignment import Aligner
from sketchops.wire.snapshots import Snapshot, SnapshotHeader

START, MAX_WAIT = 1_000_000, 5


def ms(seconds):
    return round(1000 * (START + seconds))


class Stage:
    """Two partitions that stand at time 0. Each snapshot adds one record."""

    def __init__(self):
        self.now, self.ends, self.moments = 0.0, [0, 0], []
        self.aligner = Aligner({number: self.header(number, -1, 0) for number in (0, 1)}, MAX_WAIT, START)

    def header(self, partition, record, watermark, size=0):
        self.ends[partition] += 1
        end, times = self.ends[partition], {"earliest": ms(record), "clock": ms(record), "watermark": ms(watermark)}
        fields = {"partitions": 2, "input_topic_id": "", "stamp": {}, "sections": {"graph": size}, "interval": 1.0}
        return SnapshotHeader(partition=partition, start=end - 1, end=end, **fields, **times)

    def offer(self, partition, record, watermark, size=0):
        self.aligner.offer(Snapshot(self.header(partition, record, watermark, size), 0))
        return self.look()

    def promise(self, partition, watermark, ahead=0):
        self.aligner.promise(partition, self.ends[partition] + ahead, ms(watermark))
        return self.look()

    def look(self, after=0.0):
        """The offsets of the sum, and its instant if it is consistent."""
        self.now += after
        self.aligner.tick(START + self.now)
        self.moments += [self.state() for _ in self.aligner.release()]
        return self.state()

    def state(self):
        position = self.aligner.position()
        offsets = [position.headers[number].end for number in (0, 1)]
        return offsets, round(position.as_of - START, 2) if position.consistent else None


def test_a_snapshot_waits_for_the_other_partitions():
    stage = Stage()
    assert stage.offer(0, 0.6, 1) == stage.offer(0, 1.6, 2) == ([1, 1], 0)
    assert stage.offer(1, 0.5, 1) == ([2, 2], 1)
    assert stage.offer(1, 1.5, 2) == ([3, 3], 2)


def test_a_quiet_partition_holds_nothing_up_and_each_moment_is_released_alone():
    stage = Stage()
    for second in range(3):
        stage.offer(0, second + 0.5, second + 1)
    stage.promise(1, 3)
    assert stage.moments == [([2, 1], 1), ([3, 1], 2), ([4, 1], 3)]


def test_a_watermark_counts_only_once_the_snapshot_before_it_has_come():
    stage = Stage()
    stage.offer(0, 1.5, 2)
    assert stage.promise(1, 2, ahead=1) == ([1, 1], 0)
    assert stage.offer(1, 0.5, 1) == ([2, 2], 2)


def test_a_watermark_from_a_broken_wall_clock_is_not_believed():
    stage = Stage()
    stage.offer(0, 0.5, 1)
    assert stage.promise(1, 2 * 3600) == ([1, 1], 0)
    assert stage.promise(1, 1) == ([2, 1], 1)


def test_a_stalled_partition_is_named_and_after_the_wait_the_sum_goes_on_inconsistent(caplog):
    stage = Stage()
    with caplog.at_level(logging.WARNING):
        for second in range(8):
            stage.look(after=1)
            offsets, as_of = stage.offer(0, second + 0.5, second + 1)
            assert (offsets, as_of) == (([1, 1], 0) if second <= MAX_WAIT else ([second + 2, 1], None))
    assert stage.aligner.position().stalled == {1} and "partitions [1] are stalled" in caplog.text
    stage.offer(1, 0.5, 8)
    assert stage.look() == ([9, 2], 8) and not stage.aligner.position().stalled


def test_what_waits_is_bounded_and_a_sum_that_overflowed_is_not_consistent():
    stage, size = Stage(), alignment.MAX_WAITING_BYTES // 4
    for second in range(20):
        (added, _), as_of = stage.offer(0, second + 0.5, second + 1, size)
        assert stage.ends[0] - added <= 4 and (as_of is None) == (added > 1)
    assert stage.promise(1, 20) == ([21, 1], 20)


@pytest.mark.parametrize("jump", [3600, -3600])
def test_a_jump_of_the_aggregator_s_clock_stalls_nothing(jump):
    stage = Stage()
    stage.offer(0, 0.5, 1)
    assert stage.look(after=jump) == ([1, 1], 0) and not stage.aligner.position().stalled


def test_a_delete_that_its_producer_stamped_waits_for_the_inserts_that_may_have_come_first():
    def offer(partition, record, watermark, doubt_until=0.0):
        header = replace(stage.header(partition, record, watermark), doubt_until=ms(doubt_until))
        stage.aligner.offer(Snapshot(header, 0, {"opening": bytearray(b"%g" % record)}))
        return stage.look()

    stage = Stage()
    offer(0, 0.9, 1, doubt_until=1.4)
    assert offer(1, 1.2, 2) == offer(1, 2.5, 3) == ([1, 1], 0)
    stage.aligner.promise(0, 2, ms(1.5))
    next(stage.aligner.release())
    assert stage.state()[0] == [2, 1] and stage.aligner.position().upcoming == (b"1.2",)


def test_snapshots_of_the_first_release_are_never_consistent():
    fields = {"partitions": 2, "start": 0, "end": 5, "input_topic_id": "", "stamp": {}}
    aligner = Aligner({number: SnapshotHeader(partition=number, **fields) for number in (0, 1)}, MAX_WAIT, START)
    for second in range(MAX_WAIT + 1):
        aligner.tick(START + second)
        list(aligner.release())
    position = aligner.position()
    assert (position.consistent, position.settling, position.as_of) == (False, False, None)
