"""The sign of life of the aggregator that publishes, which a standby needs when there is nothing to publish.

It is a note on an offset of the group `NAME.aggregators`, so no reader of the topics meets it.
"""

import uuid
from typing import Any

from confluent_kafka import Consumer, KafkaException, TopicPartition

from consumers.aggregator.leadership import Beat
from consumers.runtime.transactions import TransactionalWriter
from sketchops.kafka.clients import describe_error, error_code, failure_kind, new_consumer
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.topics import Topics
from sketchops.settings.root import Settings


class Heartbeat:
    def __init__(self, settings: Settings, cluster: Cluster) -> None:
        self._cluster, self._group, self._topic = cluster, f"{settings.graph}.aggregators", Topics.of(settings).results
        consumer = new_consumer(settings, {"group.id": self._group})
        self._no_member: Any = consumer.consumer_group_metadata()
        consumer.close()
        self._settings = settings
        self._reader: Consumer | None = None

    def send(self, writer: TransactionalWriter, reach: int) -> None:
        end = self._cluster.end_offsets(self._topic, [0])[0]  # Lag tools then see no lag.
        writer.commit([TopicPartition(self._topic, 0, end, f"{uuid.uuid4().hex} {reach}")], self._no_member)

    def read(self) -> Beat | None:
        if self._reader is None:
            # The admin client's request for offsets crashes the process if the group's coordinator has just moved.
            # A reader of committed records would wait for the transaction that a dead leader left open.
            self._reader = new_consumer(
                self._settings, {"group.id": self._group, "isolation.level": "read_uncommitted"}
            )
        try:
            (place,) = self._reader.committed([TopicPartition(self._topic, 0)], self._settings.kafka.timeout)
            if place.error is not None:
                raise KafkaException(place.error)
        except KafkaException as error:
            failure = failure_kind(error_code(error))
            raise failure(f"cannot read the offsets of the group {self._group}: {describe_error(error)}") from None
        finally:
            self._reader.poll(0)  # Or its log lines would pile up.
        mark, _, reach = (place.metadata or "").partition(" ")
        return Beat(mark, int(reach) if reach.isdecimal() else 0) if mark else None
