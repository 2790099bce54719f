"""How the merger rebuilds the sum while workers trim the snapshot topic."""

from consumers.aggregator import merging
from consumers.runtime.steps import Now, ReadSnapshots, RetriableError, SnapshotRecords, drive
from sketchops.wire.chain import Provenance
from sketchops.wire.snapshots import SnapshotHeader, encode_snapshot
from tests.system.simulation.toy import Sum


def test_a_partition_that_is_trimmed_during_a_rebuild_is_the_only_one_read_again():
    total, starts, reads = merging.Inbox(), [0, 0, 0], []

    def perform(step):
        match step:
            case Now():
                return 0.0
            case merging.SurveySnapshots():
                return {partition: (start, 2) for partition, start in enumerate(starts)}
            case ReadSnapshots(partition, position):
                reads.append((partition, position))
                if position < starts[partition]:
                    raise RetriableError("trimmed")
                starts[2] = 1
                header = SnapshotHeader(partition=partition, partitions=3, start=0, end=5, input_topic_id="", stamp={})
                return SnapshotRecords([(1, *encode_snapshot(header, {}, 1))], 2)

    drive(merging.Merger(total, Provenance("", {}), Sum, 10).run(), perform, lambda: total.position is not None)
    assert reads == [(0, 0), (1, 0), (2, 0), (2, 1)] and total.position.offsets == {0: 5, 1: 5, 2: 5}
