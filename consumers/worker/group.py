"""A worker's membership of its consumer group, which decides the partitions that it keeps."""

from __future__ import annotations

import gc
import logging
import os
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from confluent_kafka import OFFSET_END, Consumer, KafkaError, TopicPartition
from msgspec.structs import replace

from consumers.runtime.metrics import PartitionMetrics, WorkerMetrics
from consumers.runtime.progress import Stall
from consumers.runtime.service import Service
from consumers.worker.restore import WorkerContext
from consumers.worker.shared_clients import SharedClients
from consumers.worker.thread import TaskThread
from sketchops.core.threads import available_cores
from sketchops.engine.stamp import stamp
from sketchops.kafka.clients import ClusterError, RequestFailedError, UnreachableError, describe_error, new_consumer
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.snapshots import claimed_inputs
from sketchops.kafka.topics import Topics, ensure_topics, require_topic
from sketchops.settings.root import Settings
from sketchops.wire.chain import Provenance

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.1
_TIDY_SECONDS, _TIDY_OBJECTS = 2.0, 10_000
_USUAL_THREADS = 4  # Each has two clients, and each client has a thread and three descriptors for every broker.
_REFUSALS = {
    KafkaError.GROUP_AUTHORIZATION_FAILED: "Allow this login to read the group.",
    KafkaError.TOPIC_AUTHORIZATION_FAILED: "Allow this login to read the input topic.",
    KafkaError.INVALID_SESSION_TIMEOUT: "Set worker.session_timeout within the broker's group.min.session.timeout.ms "
    "and group.max.session.timeout.ms.",
    KafkaError.INCONSISTENT_GROUP_PROTOCOL: "Another program uses the group's name; choose another --graph.",
}


class Member:
    """The group's consumer reads nothing: its partitions stay paused, and the task threads do the reading."""

    def __init__(self, settings: Settings, service: Service, metrics: WorkerMetrics) -> None:
        self._settings, self._service, self._metrics = settings, service, metrics
        self._topics = Topics.of(settings)
        self._group = f"{settings.graph}.workers"
        self._owner = f"{socket.gethostname()}-{os.getpid()}"
        self._cluster = Cluster(settings)
        ensure_topics(settings, self._cluster)
        self._inputs = claimed_inputs(settings, self._cluster)
        self._context = WorkerContext(
            self._owner,
            Provenance.of(self._inputs.id, stamp(settings)),
            self._cluster.topic_id(self._topics.snapshots),
            settings.worker,
            order_matters=settings.needs_fixed_partitions,
        )
        self._shared = SharedClients(settings, self._cluster, self._inputs)
        self._most_threads = settings.worker.threads or min(available_cores(), _USUAL_THREADS)
        self._threads: list[TaskThread] = []
        self._joined = False

    def healthy(self) -> bool:
        return self._service.healthy() and not any(stall.stuck for stall in self.stalls())

    def stalls(self) -> list[Stall]:
        return [stall for thread in self._threads for stall in thread.progress.stalls()]

    def ready(self) -> bool:
        """In the group, with every partition restored."""
        restored = all(thread.working >= thread.assignment.partitions.keys() for thread in self._threads)
        return self._joined and not self._service.stopping.is_set() and restored

    def run(self) -> None:
        # Collections set off by the number of messages would cost more than reading them, so the loop collects.
        gc.freeze()
        gc.disable()
        consumer = self._new_consumer()
        consumer.subscribe(
            list(self._settings.inputs), on_assign=self._assign, on_revoke=self._revoke, on_lost=self._lose
        )
        try:
            tidied_at = 0.0
            while not self._service.stopping.is_set():
                message = consumer.poll(_POLL_SECONDS)
                if message is not None and (error := message.error()) is not None:
                    self._judge(error)
                self._renew_generation(consumer)
                if time.monotonic() - tidied_at > _TIDY_SECONDS and gc.get_count()[0] > _TIDY_OBJECTS:
                    gc.collect()
                    tidied_at = time.monotonic()
        finally:
            self._service.stopping.set()
            for thread in self._threads:
                thread.finish()
            self._wait(consumer, lambda thread: thread.wait(0))
            consumer.close()

    def _new_consumer(self) -> Consumer:
        session_ms = round(1000 * self._settings.worker.session_timeout)
        required = {
            "group.id": self._group,
            "client.id": self._owner,
            "group.protocol": "classic",
            # Partitions that stay where they are need no restore.
            "partition.assignment.strategy": "cooperative-sticky",
        }
        tuning = {
            "session.timeout.ms": session_ms,
            "heartbeat.interval.ms": min(500, session_ms // 6),
            "max.poll.interval.ms": max(300_000, session_ms),
            "topic.metadata.refresh.interval.ms": 3000,  # How soon added partitions are noticed.
        }
        return new_consumer(self._settings, required, tuning)

    def _assign(self, consumer: Consumer, places: list[TopicPartition]) -> None:
        consumer.incremental_assign([TopicPartition(place.topic, place.partition, OFFSET_END) for place in places])
        consumer.pause(places)
        if self._service.stopping.is_set():
            return
        count = min(self._most_threads, len(self._threads) + len(places))
        self._threads += [self._new_thread(count) for _ in range(count - len(self._threads))]
        self._renew_generation(consumer)
        shares: list[dict[int, PartitionMetrics]] = [{} for _ in self._threads]
        for partition in sorted(self._numbers(places)):
            _, share = min(
                zip(self._threads, shares, strict=True),
                key=lambda pair: len(pair[0].assignment.partitions) + len(pair[1]),
            )
            share[partition] = self._metrics.add_partition(partition)
        for thread, share in zip(self._threads, shares, strict=True):
            thread.add(share)
        self._joined = True

    def _numbers(self, places: list[TopicPartition]) -> list[int]:
        """Only a partition that was just added needs Kafka's answer."""
        while not self._service.stopping.is_set():
            try:
                return [self._inputs.number(place.topic, place.partition) for place in places]
            except (UnreachableError, RequestFailedError) as error:
                log.warning("%s; trying again", error)
                time.sleep(1)
        return [number for number, place in enumerate(self._inputs.places) if TopicPartition(*place) in places]

    def _new_thread(self, count: int) -> TaskThread:
        settings = self._settings
        if settings.sketch.threads is None:
            share = max(1, available_cores() // count)
            settings = replace(settings, sketch=replace(settings.sketch, threads=share))
        return TaskThread(settings, self._shared, self._service, self._context)

    def _revoke(self, consumer: Consumer, places: list[TopicPartition]) -> None:
        partitions = self._numbers(places)
        if not self._service.stopping.is_set():
            self._renew_generation(consumer)
            for thread in self._threads:
                thread.hand_over(partitions)
            self._wait(consumer, lambda thread: thread.working.isdisjoint(partitions))
            log.info("handed over partitions %s", partitions)
        self._drop(partitions)

    def _lose(self, _: Consumer, places: list[TopicPartition]) -> None:
        partitions = self._numbers(places)
        log.warning("lost partitions %s: the group heard nothing from this worker for too long", partitions)
        self._joined = False
        self._drop(partitions)

    def _wait(self, consumer: Consumer, done: Callable[[TaskThread], bool]) -> None:
        deadline = time.monotonic() + self._service.shutdown_timeout
        while not all(map(done, self._threads)) and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS / 5)
            self._renew_generation(consumer)

    def _drop(self, partitions: list[int]) -> None:
        for thread in self._threads:
            thread.drop(partitions)
        for partition in partitions:
            self._metrics.remove_partition(partition)

    def _renew_generation(self, consumer: Consumer) -> None:
        """The client joins again only once its callbacks have dropped what it lost, so this is of what it owns."""
        generation: Any = consumer.consumer_group_metadata()
        member = consumer.memberid()
        # An expelled consumer has no member id, and the broker would take a commit without one unchecked.
        if member and member.encode() in generation:
            for thread in self._threads:
                thread.renew(generation)

    def _judge(self, error: KafkaError) -> None:
        if cure := _REFUSALS.get(error.code()):
            raise ClusterError(f"cannot stay in the group {self._group}: {describe_error(error)}. {cure}")
        if error.code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
            with suppress(UnreachableError, RequestFailedError):
                for name in self._settings.inputs:
                    require_topic(self._settings, self._cluster, name)
        elif error.code() != KafkaError._PARTITION_EOF:
            log.warning("the group %s: %s", self._group, describe_error(error))
