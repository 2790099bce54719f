"""Performs the merger's steps on Kafka."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Self

from confluent_kafka import Consumer, KafkaError, TopicPartition

from consumers.aggregator.merging import FollowSnapshots, Rebuilding, SurveySnapshots
from consumers.runtime.metrics import AggregatorMetrics
from consumers.runtime.snapshot_source import BULK_TUNING, SnapshotSource
from consumers.runtime.steps import ReadSnapshots, RetriableError, SnapshotRecords, Step
from sketchops.kafka.clients import ClusterError, describe_error, new_consumer
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.reading import TRANSIENT
from sketchops.kafka.topics import Topics
from sketchops.settings.root import Settings

_POLL_SECONDS = 0.1
_RECORDS_PER_POLL = 1024


class SnapshotFeed:
    def __init__(self, settings: Settings, cluster: Cluster, metrics: AggregatorMetrics) -> None:
        self._settings, self._cluster, self._metrics = settings, cluster, metrics
        self._topic = Topics.of(settings).snapshots
        self._topic_id = cluster.topic_id(self._topic)
        self._source = SnapshotSource(settings)
        self._consumer: Consumer | None = None
        self._followed = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._drop_clients()

    def perform(self, step: Step[Any]) -> Any:
        match step:
            case FollowSnapshots(positions):
                return self._follow(positions)
            case ReadSnapshots():
                return self._source.read(step)
            case SurveySnapshots():
                return self._survey()
            case Rebuilding():
                self._metrics.rebuilds.inc()
                return self._drop_clients()
        raise TypeError(f"the merger cannot perform {step!r}")

    def _survey(self) -> dict[int, tuple[int, int]]:
        if self._cluster.topic_id(self._topic) != self._topic_id:
            raise ClusterError(
                f"{self._topic} was deleted and made again while this aggregator ran. Start the aggregator again."
            )
        starts = self._cluster.start_offsets(self._topic)
        ends = self._cluster.end_offsets(self._topic, starts, committed=True)
        return {partition: (start, ends[partition]) for partition, start in starts.items()}

    def _follow(self, positions: Mapping[int, int]) -> dict[int, SnapshotRecords]:
        if self._consumer is None or self._followed != len(positions):
            self._drop_clients()  # A new consumer has the added partitions in its metadata.
            self._consumer, self._followed = new_consumer(self._settings, tuning=BULK_TUNING), len(positions)
            self._consumer.assign([TopicPartition(self._topic, *place) for place in positions.items()])
        first = self._consumer.poll(_POLL_SECONDS)
        arrived: dict[int, SnapshotRecords] = {}
        for message in [] if first is None else [first, *self._consumer.consume(_RECORDS_PER_POLL, 0)]:
            error, partition, offset = message.error(), message.partition() or 0, message.offset() or 0
            if error is None:
                read = arrived.setdefault(partition, SnapshotRecords([], 0))
                read.records.append((offset, message.value()))
                read.next_position = offset + 1
            elif error.code() != KafkaError._PARTITION_EOF and error.code() not in TRANSIENT:
                raise RetriableError(f"cannot follow partition {partition} of {self._topic}: {describe_error(error)}")
        return arrived

    def _drop_clients(self) -> None:
        self._source.close()
        if self._consumer is not None:
            self._consumer.close()
            self._consumer = None
