"""Reading the snapshot topic, for everything but the long-running consumers. Nothing here writes or fences."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from confluent_kafka import Message

from sketchops.engine.stamp import stamp
from sketchops.errors import CorruptDataError, SketchopsError
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.inputs import Inputs
from sketchops.kafka.log import Log
from sketchops.kafka.reading import OffsetGoneError
from sketchops.kafka.topics import Topics, require_topic
from sketchops.settings.root import Settings
from sketchops.wire.chain import Chain, Provenance, read_snapshot
from sketchops.wire.snapshots import Snapshot, SnapshotHeader, SnapshotReader, header_of

if TYPE_CHECKING:
    from sketchops.engine.sketchset import SketchSet

_ATTEMPTS = 4


class NoSnapshotError(SketchopsError):
    """A partition has no usable snapshot, so a sum would leave its edges out."""


def present_provenance(settings: Settings, cluster: Cluster) -> Provenance:
    """What a snapshot must be stamped with to belong to this graph, with these settings."""
    inputs = Inputs(settings, cluster)
    inputs.check_topics()
    return Provenance.of(inputs.id, stamp(settings))


def read_snapshots(settings: Settings, partition: int, cluster: Cluster | None = None) -> Iterator[Snapshot]:
    """Every committed snapshot of one partition, oldest first."""
    log, reader = Log(cluster or Cluster(settings), Topics.of(settings).snapshots, partition), SnapshotReader()
    for record in log.records(end=log.end(committed=True)):
        if snapshot := read_snapshot(reader, partition, record.offset() or 0, record.value()):
            yield snapshot


def read_chain(settings: Settings, partition: int, until: int | None = None, cluster: Cluster | None = None) -> Chain:
    """The latest base of a partition and the deltas after it, among the snapshots that end at or before `until`."""
    for attempts_left in reversed(range(_ATTEMPTS)):
        chain = Chain()
        try:
            for snapshot in read_snapshots(settings, partition, cluster):
                if until is None or snapshot.header.end <= until:
                    chain.add(snapshot)
            break
        except OffsetGoneError:  # The worker trimmed what was being read, so there is a newer base.
            if not attempts_left:
                raise
    return chain


def latest_header(settings: Settings, partition: int, cluster: Cluster | None = None) -> SnapshotHeader | None:
    """The header of a partition's last committed snapshot, found from the end of the log."""

    def find(records: Iterator[Message], _: bool) -> SnapshotHeader | None:
        headers = [header for record in records if (header := header_of(record.offset() or 0, record.value()))]
        return headers[-1] if headers else None

    log = Log(cluster or Cluster(settings), Topics.of(settings).snapshots, partition)
    return log.search_back(find, 8, committed=True)[0]


def any_header(settings: Settings, cluster: Cluster) -> SnapshotHeader | None:
    """The latest of the first partition that has a snapshot."""
    partitions = range(cluster.partitions(Topics.of(settings).snapshots) or 0)
    return next(filter(None, (latest_header(settings, number, cluster) for number in partitions)), None)


def stored_stamp(settings: Settings) -> dict[str, Any] | None:
    """The settings that the graph's snapshots were built with, if it has any."""
    with Cluster(settings) as cluster:
        header = any_header(settings, cluster)
    return None if header is None else header.stamp


def claimed_inputs(settings: Settings, cluster: Cluster) -> Inputs:
    """The inputs as a worker needs them. Settings that do not fit the snapshots leave no claim behind."""
    # Asked first, since another worker may claim and publish in between.
    header = any_header(settings, cluster) if len(settings.inputs) > 1 else None
    inputs = Inputs(settings, cluster)
    if header is not None and not inputs.is_claimed:
        Provenance.of(inputs.id, stamp(settings)).check(header)
        if header.partitions > inputs.count(inputs.first):
            raise NoSnapshotError(
                f"{Topics.of(settings).inputs} is empty, so the snapshots cannot be matched with their partitions. "
                "Stop the workers and run `sketchops reset` to rebuild from the inputs."
            )
    inputs.start_claiming()
    return inputs


def sum_snapshots(settings: Settings, snapshots: Iterable[Snapshot]) -> SketchSet:
    """Add up snapshots, which give up their bytes on the way. The caller has checked their provenance."""
    from sketchops.engine.sketchset import SketchSet

    total = None
    for snapshot in snapshots:
        if not snapshot.header.nbytes:
            continue
        try:
            sketches = SketchSet.from_sections(settings, snapshot.take_sections())
        except CorruptDataError as error:
            raise CorruptDataError(
                f"the snapshot at offset {snapshot.position} of snapshot partition {snapshot.header.partition} "
                f"cannot be opened: {error}. Stop the workers and run `sketchops reset` to rebuild from the input."
            ) from None
        if total is None:
            total = sketches
        else:
            total.merge(sketches)
    return SketchSet(settings) if total is None else total


def read_live_sketches(settings: Settings) -> SketchSet:
    """The sum of every partition's latest snapshot."""
    total, _ = sum_chains(settings, Cluster(settings))
    total.advance(time.time())
    return total


def sum_chains(
    settings: Settings, cluster: Cluster, until: Mapping[int, int] | None = None
) -> tuple[SketchSet, list[SnapshotHeader]]:
    """The sum of the snapshots that end at or before `until`, or of all, and the last header of each partition."""
    inputs, headers = Inputs(settings, cluster), []
    inputs.check_topics()
    served = require_topic(settings, cluster, Topics.of(settings).snapshots)
    provenance = Provenance.of(inputs.id, stamp(settings))

    def snapshots() -> Iterator[Snapshot]:
        for partition in range(len(inputs.places)):
            end = (until or {}).get(partition)
            chain = read_chain(settings, partition, end, cluster) if partition < served else Chain()
            if not chain.snapshots or chain.broken:
                state = "has a gap in its snapshots" if chain.broken else "has no snapshot yet"
                raise NoSnapshotError(
                    f"{inputs.describe(partition)} {state}, so the graph would be incomplete. "
                    f"{'Restart its worker' if chain.broken else 'Start `sketchops worker`'}, and try again."
                )
            for snapshot in chain.snapshots:
                provenance.check(snapshot.header)
                yield snapshot
            headers.append(chain.snapshots[-1].header)
        provenance.check_together(headers)

    return sum_snapshots(settings, snapshots()), headers
