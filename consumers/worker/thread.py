"""The thread that performs a task loop's steps on Kafka."""

from __future__ import annotations

import logging
import secrets
import threading
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

from confluent_kafka import TopicPartition

from consumers.runtime.metrics import PartitionMetrics
from consumers.runtime.progress import StallDetector
from consumers.runtime.service import Service
from consumers.runtime.shard import Shard
from consumers.runtime.snapshot_source import SnapshotSource
from consumers.runtime.steps import Commit, Fence, ReadSnapshots, Step
from consumers.runtime.transactions import TransactionalWriter
from consumers.worker import fencing, steps
from consumers.worker.input import InputReader
from consumers.worker.loop import TaskLoop
from consumers.worker.restore import WorkerContext
from consumers.worker.shared_clients import SharedClients
from sketchops.kafka.clients import ClusterError
from sketchops.kafka.erasures import ErasureLog
from sketchops.kafka.skips import read_skips
from sketchops.kafka.snapshots import sum_snapshots
from sketchops.kafka.topics import Topics, delete_retention, spare_retention
from sketchops.settings.root import Settings
from sketchops.wire.snapshots import FRAME_BYTES, Snapshot, encode_snapshot

log = logging.getLogger(__name__)


class TaskThread:
    """Its partitions share its clients. The group's thread changes `assignment`, and never waits for a restore.

    A partition's token in the assignment is its metrics.
    """

    def __init__(self, settings: Settings, shared: SharedClients, service: Service, context: WorkerContext) -> None:
        self._settings, self._shared, self._cluster, self._service = settings, shared, shared.cluster, service
        self._topics, self._inputs = Topics.of(settings), shared.inputs
        self._id = fencing.transactional_id(settings, f"{context.owner}-{secrets.token_hex(4)}")
        self._loop = TaskLoop(context, self._restore)
        self._source, self._erasures = SnapshotSource(settings), ErasureLog(settings, shared.cluster)
        self._writer: TransactionalWriter | None = None
        self._input: InputReader | None = None
        self._identity: steps.Identity | None = None
        self._ends: Mapping[int, int] = {}
        self._metrics: Mapping[int, Any] = {}  # Of the assignment that the loop last read.
        self._served = 0  # The snapshot topic has at least this many partitions.
        self._warned: set[str] = set()
        self._halt, self._wake = threading.Event(), threading.Event()
        self.assignment, self.progress = steps.Assignment(), StallDetector(settings.worker)
        self.working: frozenset[int] = frozenset()
        self._thread = service.spawn("tasks", self._run)

    def renew(self, generation: Any) -> None:
        self.assignment = replace(self.assignment, generation=generation)

    def add(self, partitions: Mapping[int, PartitionMetrics]) -> None:
        self.assignment = replace(self.assignment, partitions={**self.assignment.partitions, **partitions})

    def hand_over(self, partitions: Iterable[int]) -> None:
        """They leave `working` once their last snapshots are published."""
        self.assignment = replace(self.assignment, leaving=frozenset(partitions))

    def drop(self, partitions: Iterable[int]) -> None:
        """A commit that is under way may yet land. That is safe, because the next owner waits for its outcome."""
        gone = set(partitions)
        kept = {number: token for number, token in self.assignment.partitions.items() if number not in gone}
        self.assignment = replace(self.assignment, partitions=kept, leaving=self.assignment.leaving - gone)

    def finish(self) -> None:
        """Publish the last snapshots and end. A restore that is under way has nothing to publish, and ends at once."""
        self.assignment = replace(self.assignment, final=True)
        self._wake.set()
        if not self.working:
            self.abandon()

    def abandon(self) -> None:
        self._halt.set()
        self._wake.set()

    def wait(self, deadline: float) -> bool:
        self._thread.join(max(0.0, deadline - time.monotonic()))
        return not self._thread.is_alive()

    def _run(self) -> None:
        try:
            self._service.drive(self._loop.run(), self._perform, self._halt, self._wake)
        finally:
            self.working = frozenset()
            self._drop_clients()

    def _restore(self, partition: int, snapshots: Sequence[Snapshot]) -> Shard:
        base = sum_snapshots(self._settings, snapshots) if any(one.header.nbytes for one in snapshots) else None
        shard = Shard(self._settings, base, partition, self._metrics[partition], self._inputs, self._erasures.entries)
        self._metrics[partition].sketch_bytes.set(shard.nbytes)
        return shard

    def _perform(self, step: Step[Any]) -> Any:
        match step:
            case steps.ReadAssignment(working):
                assignment = self.assignment
                if assignment.partitions is not self._metrics:
                    self.progress.keep_only(assignment.partitions)
                self.working, self._metrics = working, assignment.partitions
                return assignment
            case steps.Fetch():
                return self._fetch(step)
            case steps.FindEnds(partitions):
                return self._find_ends(partitions)
            case steps.Applied():
                self._count_untimely(step)
            case Fence():
                self._fence()
            case steps.Identify(thorough):
                return self._identify(thorough)
            case steps.Measure(partitions):
                return self._measure(partitions)
            case steps.Settle(ends):
                fencing.settle(self._settings, self._cluster, ends, self._id)
            case ReadSnapshots():
                return self._source.read(step)
            case steps.Restored(partition, offset, seconds):
                self._source.close()
                self._close_input()
                self.progress.restored(partition, offset)
                self._metrics[partition].restore_seconds.observe(seconds)
                log.info("partition %d: going on from offset %d, restored in %.1f s", partition, offset, seconds)
            case steps.Send():
                return self._send(step)
            case steps.SendRejects(messages):
                for message in messages:
                    self._open_writer().send(self._topics.rejected, 0, None, message)
            case Commit(offsets, generation):
                places = [TopicPartition(*self._inputs.place(number), at) for number, at in (offsets or {}).items()]
                self._open_writer().commit(places, generation)
            case steps.SendWatermarks(partition, watermarks):
                self._shared.send_watermarks(partition, watermarks)
            case steps.Published(headers, seconds):
                for partition, own in groupby(headers, lambda header: header.partition):
                    self._metrics[partition].published(list(own), seconds)
                for header in headers:
                    self.progress.published(header.partition, header.end)
                log.debug("published up to offsets %s in %.2f s", {h.partition: h.end for h in headers}, seconds)
            case steps.Trim(positions):
                self._trim(positions)
            case _:
                raise TypeError(f"a worker cannot perform {step!r}")
        return None

    def _fence(self) -> None:
        for metrics in self._metrics.values() if self._writer is not None else ():
            metrics.restarts.inc()
        self._drop_clients()
        timeout, topics = self._settings.worker.transaction_timeout, (self._topics.snapshots, self._topics.rejected)
        self._writer = TransactionalWriter(self._settings, self._cluster, self._id, timeout, topics)

    def _identify(self, thorough: bool = True) -> steps.Identity:
        """Describing a topic of 256 partitions costs the client 10 ms, and counting them 1 ms."""
        cluster, inputs = self._cluster, self._inputs

        def has_grown(name: str) -> bool:
            listed = cluster.ask(f"describe {name}", lambda admin, wait: admin.list_topics(name, wait))
            return len(listed.topics[name].partitions) != inputs.count(name)

        is_current = self._identity is not None and self._identity.partitions == len(inputs.places)
        if thorough or self._identity is None or not is_current or any(map(has_grown, inputs.topic_ids)):
            inputs.refresh()
            inputs.check_topics()
            self._identity = steps.Identity(inputs.id, cluster.topic_id(self._topics.snapshots), len(inputs.places))
        return self._identity

    def _measure(self, partitions: Sequence[int]) -> dict[int, steps.Extent]:
        cluster, topics = self._cluster, self._topics
        if max(partitions) >= self._served:
            if (cluster.partitions(topics.snapshots) or 0) <= max(partitions):
                cluster.grow(topics.snapshots, self._identify().partitions)
            self._served = max(partitions) + 1
            self._open_writer().refresh(topics.snapshots)
            self._shared.learn_of_new_partitions()
        input_starts, input_ends = self._inputs.start_offsets(partitions), self._inputs.end_offsets(partitions)
        starts, ends = (
            offsets(topics.snapshots, partitions) for offsets in (cluster.start_offsets, cluster.end_offsets)
        )
        names, limits = {number: self._inputs.place(number).topic for number in partitions}, {}
        for name in set(names.values()):
            config = cluster.config(name) if self._settings.sketch.mode.keeps_links else {}
            limits[name] = spare_retention(self._settings, config) is not None, delete_retention(config)
        return {n: steps.Extent(input_starts[n], input_ends[n], starts[n], ends[n], *limits[names[n]]) for n in names}

    def _find_ends(self, partitions: Sequence[int]) -> dict[int, int]:
        self._ends = ends = self._shared.input_ends(partitions)
        self.progress.saw_ends(ends)
        if self._input is not None:
            self._show_lag(ends.keys() & self._input.offsets.keys(), self._input.offsets)
        return ends

    def _fetch(self, step: steps.Fetch) -> dict[int, steps.Fetched]:
        if self._input is None or self._input.offsets != step.offsets:
            self._close_input()
            skips = read_skips(self._settings, self._cluster, self._inputs)
            self._input = InputReader(self._settings, self._inputs, step.offsets, self._wake, skips)
        if len(self._settings.inputs) > 1:  # Otherwise each partition has the erasures in its own log.
            self._erasures.poll()
        self._input.ends = self._ends
        news = self._input.read(step.wait)
        for partition, fetched in news.items():
            self.progress.read(partition, fetched.next_offset, fetched.exhausted)
        self._show_lag(news, self._input.offsets)
        return news

    def _show_lag(self, partitions: Iterable[int], offsets: Mapping[int, int]) -> None:
        for partition in partitions:
            self._metrics[partition].lag.set(max(0, self._ends.get(partition, 0) - offsets[partition]))

    def _count_untimely(self, step: steps.Applied) -> None:
        metrics, timed = self._metrics[step.partition], step.timed
        metrics.late.inc(timed.late)
        metrics.future.inc(timed.future)
        metrics.reordered.inc(timed.reordered)
        for kind, count in (("behind", timed.late), ("ahead of", timed.future)):
            if count and kind not in self._warned:
                self._warned.add(kind)
                log.warning(
                    "partition %d: a record's stamp is more than worker.lateness %s the clock. It and any more like it "
                    "are applied and counted, in the moment in which they arrive.",
                    *(step.partition, kind),
                )

    def _send(self, step: steps.Send) -> list[int]:
        writer, topic, key = self._open_writer(), self._topics.snapshots, self._id.encode()
        chunk_bytes = writer.value_limit(topic) - FRAME_BYTES - len(key)
        for number, (header, sections) in enumerate(step.snapshots):
            for index, value in enumerate(encode_snapshot(header, sections, chunk_bytes)):
                writer.send(topic, header.partition, key, value, label=None if index else number)
        positions = writer.flush()
        return [positions.get(number, 0) for number in range(len(step.snapshots))]

    def _trim(self, positions: Mapping[int, int]) -> None:
        try:
            self._cluster.trim_each(self._topics.snapshots, positions)
        except ClusterError as error:
            log.warning("%s; the snapshot topic grows until a trim succeeds", error)

    def _open_writer(self) -> TransactionalWriter:
        assert self._writer is not None, "a loop takes its transactional id before it writes"
        return self._writer

    def _close_input(self) -> None:
        if self._input is not None:
            self._input.close()
            self._input = None

    def _drop_clients(self) -> None:
        self._writer = None
        self._source.close()
        self._close_input()
