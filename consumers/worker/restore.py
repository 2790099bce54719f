"""The decisions of a takeover: shutting out earlier owners, and finding the state and the offset to go on from."""

from __future__ import annotations

import logging
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass

from msgspec.structs import replace

from consumers.runtime.steps import ChainReader, Now, Procedure
from consumers.worker.schedule import SnapshotLog
from consumers.worker.steps import Contents, Extent, FindEnds, Identify, Identity, Measure, Restored, Settle
from consumers.worker.task import PartitionTask, Rebuild
from sketchops.errors import SketchopsError
from sketchops.settings.consumers import WorkerSettings
from sketchops.wire.chain import Chain, InputReplacedError, PartitionsAddedError, Provenance
from sketchops.wire.snapshots import Snapshot, SnapshotHeader

log = logging.getLogger(__name__)

MakeContents = Callable[[int, Sequence[Snapshot]], Contents]


class HistoryLostError(SketchopsError):
    """A log no longer holds what the state depends on, so going on would give a wrong graph."""


@dataclass(frozen=True)
class WorkerContext:
    """Who a worker is, and the topics and settings that it works with."""

    owner: str
    provenance: Provenance
    snapshot_topic_id: str
    settings: WorkerSettings
    order_matters: bool = False

    def identify(self, thorough: bool = True) -> Procedure[Identity]:
        identity = yield from Identify(thorough)
        if identity.input_topic_id != self.provenance.input_topic_id:
            raise InputReplacedError(self.provenance.input_topic_id, identity.input_topic_id)
        if identity.snapshot_topic_id != self.snapshot_topic_id:
            raise HistoryLostError(
                "the snapshot topic was deleted and made again while this worker ran. "
                "Start the worker again; it will rebuild from the input."
            )
        return identity

    def check_partitions(self, before: int, identity: Identity) -> None:
        if self.order_matters and identity.partitions != before:
            raise PartitionsAddedError(before, identity.partitions)


def settled_extents(partitions: Sequence[int]) -> Procedure[dict[int, Extent]]:
    """An earlier owner can only commit records that it wrote before the group moved on, so these ends are final."""
    extents = yield from Measure(partitions)
    yield from Settle({partition: extent.snapshots_end for partition, extent in extents.items()})
    return extents


def take_over(
    context: WorkerContext, partitions: Sequence[int], make: MakeContents, stale: Container[int]
) -> Procedure[list[PartitionTask]]:
    """The `stale` partitions are rebuilt from their input alone."""
    began = yield from Now()
    extents = yield from settled_extents(partitions)
    identity = yield from context.identify()
    tasks, chains = [], {}
    for partition in partitions:
        reader = ChainReader(partition, extents[partition].snapshots_start, context.provenance)
        yield from reader.read_to(extents[partition].snapshots_end)
        chains[partition] = reader.chain
    for partition in partitions:
        chain, extent, rebuild = chains.pop(partition), extents[partition], None
        last = _last_header(context, partition, chain, identity)
        offset = yield from _resume_offset(context, last, chain, extent)
        if partition in stale:
            offset, rebuild = _rebuild_offset(context, partition, extent), Rebuild(last.end, extent.input_end)
            last = replace(last, end=0)
        snapshot_log, contents = SnapshotLog(chain), make(partition, [] if rebuild else chain.snapshots)
        now = yield from Now()
        yield from Restored(partition, offset, now - began)
        tasks.append(PartitionTask(context.settings, contents, last, offset, snapshot_log, now, rebuild))
        tasks[-1].keeps_deletes = extent.keeps_deletes
    return tasks


def _rebuild_offset(context: WorkerContext, partition: int, extent: Extent) -> int:
    problem = (
        f"input partition {partition} was not read for longer than its delete.retention.ms, so the broker may have "
        "compacted a delete away"
    )
    if extent.input_start and not extent.expires_after_ttl and not context.settings.accept_trimmed_input:
        raise HistoryLostError(
            f"{problem}. It was also trimmed to offset {extent.input_start}, so reading it again would lose links. "
            "Load the edges again into a new graph. If the records that remain are enough, start the workers with "
            "worker.accept_trimmed_input: true."
        )
    log.warning("%s; rebuilding it from the input", problem)
    return extent.input_start


def _last_header(context: WorkerContext, partition: int, chain: Chain, identity: Identity) -> SnapshotHeader:
    if chain.broken:
        log.warning(
            "partition %d: its snapshots have a gap after offset %d; reading the input again from there",
            *(partition, chain.end),
        )
    last = chain.header or SnapshotHeader(
        partition=partition,
        partitions=identity.partitions,
        start=0,
        end=0,
        input_topic_id=context.provenance.input_topic_id,
        stamp=context.provenance.stamp,
    )
    context.check_partitions(last.partitions, identity)
    return replace(last, partitions=identity.partitions, owner=context.owner, interval=context.settings.interval)


def _resume_offset(context: WorkerContext, last: SnapshotHeader, chain: Chain, extent: Extent) -> Procedure[int]:
    partition, input_end = last.partition, extent.input_end
    if last.end > input_end:  # Another owner may have published since the end was measured.
        input_end = (yield from FindEnds([partition]))[partition]
    if last.end > input_end:
        raise HistoryLostError(
            f"input partition {partition} ends at offset {input_end}, but its snapshot holds records up "
            f"to {last.end}: the broker lost the end of the log. Stop the workers and run `sketchops reset` to "
            "rebuild from what the input holds now."
        )
    if last.end >= extent.input_start:
        return last.end
    if extent.expires_after_ttl:
        log.warning(
            "partition %d: the input has expired up to offset %d. It keeps records for the ttl, so their links have "
            "lapsed; going on from there",
            *(partition, extent.input_start),
        )
        return extent.input_start
    first_start = chain.header is None and not chain.broken and extent.snapshots_start == 0
    if first_start and context.settings.accept_trimmed_input:
        log.warning("partition %d: starting at offset %d, where its log begins", partition, extent.input_start)
        return extent.input_start
    raise HistoryLostError(
        f"input partition {partition} was trimmed to offset {extent.input_start}, but no snapshot holds the "
        f"records from {last.end} on, so their events are lost. Load the edges again into a new graph, with "
        "retention.ms=-1 on its input. If the records that remain are enough, run `sketchops reset` and start the "
        "workers with worker.accept_trimmed_input: true."
    )
