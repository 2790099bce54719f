"""Ending what former owners left open on the snapshot topic, so that nobody waits for it to time out."""

from __future__ import annotations

import logging
import time
from collections.abc import Mapping

from confluent_kafka import KafkaException, TopicPartition

from consumers.runtime.steps import RetriableError
from sketchops.kafka.clients import FORBIDDEN, ClusterError, describe_error, error_code, new_consumer, new_producer
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.topics import Topics
from sketchops.settings.root import Settings

log = logging.getLogger(__name__)

_PATIENCE_SECONDS = 1.5  # A live owner's transaction ends well within this.
_POLL_SECONDS = 0.02


def transactional_id(settings: Settings, name: str) -> str:
    return f"{settings.graph}.worker.{name}"


def settle(settings: Settings, cluster: Cluster, ends: Mapping[int, int], own_id: str) -> None:
    """Return once no transaction is open below these positions."""
    topic, began = Topics.of(settings).snapshots, time.monotonic()
    fence_at = began + _PATIENCE_SECONDS
    while True:
        stable = cluster.end_offsets(topic, ends, committed=True)
        ends = {partition: end for partition, end in ends.items() if stable[partition] < end}
        if not ends:
            return
        partition = min(ends)
        if time.monotonic() > began + 2 * settings.kafka.timeout + _PATIENCE_SECONDS:
            raise RetriableError(
                f"a transaction stays open at offset {stable[partition]} of snapshot partition {partition}"
            )
        if time.monotonic() > fence_at:
            if (writer := _writer_at(settings, topic, partition, stable[partition])) not in (None, own_id):
                log.warning("partition %d: fencing %s, which has left a transaction open", partition, writer)
                _fence(settings, str(writer))
            fence_at = time.monotonic() + _PATIENCE_SECONDS / 4
        time.sleep(_POLL_SECONDS)


def _writer_at(settings: Settings, topic: str, partition: int, position: int) -> str | None:
    """A snapshot record's key is the transactional id that it was written under."""
    consumer = new_consumer(settings, {"isolation.level": "read_uncommitted"})
    try:
        consumer.assign([TopicPartition(topic, partition, position)])
        record = consumer.poll(settings.kafka.timeout)
    finally:
        consumer.close()
    if record is None or record.error() is not None:
        return None
    writer = (record.key() or b"").decode(errors="replace")
    return writer if writer.startswith(transactional_id(settings, "")) else None


def _fence(settings: Settings, writer: str) -> None:
    producer = new_producer(settings, {"transactional.id": writer}, {"retry.backoff.ms": 20})
    try:
        # Without a connection to look up its coordinator on, the client would sleep for half a second.
        producer.list_topics(Topics.of(settings).rejected, settings.kafka.timeout)
        producer.init_transactions(settings.kafka.timeout)
    except KafkaException as error:
        text = f"cannot fence {writer}: {describe_error(error)}"
        if error_code(error) in FORBIDDEN:
            raise ClusterError(f"{text}. Allow this login to use the ids {transactional_id(settings, '*')}.") from None
        raise RetriableError(text) from None
