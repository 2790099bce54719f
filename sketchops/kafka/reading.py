"""Reading one partition's committed records, outside any consumer group."""

import logging
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Self

from confluent_kafka import OFFSET_BEGINNING, KafkaError, KafkaException, Message, TopicPartition

from sketchops.kafka.clients import (
    ClusterError,
    Config,
    RequestFailedError,
    UnreachableError,
    describe_error,
    failure_kind,
    new_consumer,
)
from sketchops.kafka.cluster import Cluster, MissingTopicError
from sketchops.settings.root import Settings

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.25
_CHECK_SECONDS = 3.0
# A broker aborts any transaction after transaction.max.timeout.ms, 15 minutes by default.
_LONGEST_TRANSACTION_SECONDS = 16 * 60
_GONE = (KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError._UNKNOWN_TOPIC, KafkaError._UNKNOWN_PARTITION)
TRANSIENT = (KafkaError._TRANSPORT, KafkaError._ALL_BROKERS_DOWN, KafkaError._TIMED_OUT)


class OffsetGoneError(ClusterError):
    """The next offset is outside the log: the records were trimmed, or the topic was made again."""


class UninflatableError(RequestFailedError):
    """The client cannot decompress the batch that holds `offset`, and would try for ever."""

    def __init__(self, topic: str, partition: int, offset: int) -> None:
        super().__init__(f"cannot decompress the record at offset {offset} of partition {partition} of {topic}")
        self.offset = offset


class PartitionReader:
    """`position` is the next offset to read. It also moves over transaction markers and aborted records.

    `at_end` says that the last `read` met the end of the committed records.
    """

    def __init__(
        self, settings: Settings, topic: str, partition: int, start: int | None = None, tuning: Config | None = None
    ) -> None:
        self._topic, self._partition = topic, partition
        self._consumer = new_consumer(settings, tuning=tuning)
        self.seek(start)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._consumer.close()

    def seek(self, start: int | None, partition: int | None = None) -> None:
        """Go on from an offset or from the oldest record, of the same partition unless another is given."""
        self._partition = self._partition if partition is None else partition
        self.position, self.at_end = start or 0, False
        if start is None:  # Unless it knows the leader, the client waits half a second to ask for the oldest offset.
            with suppress(KafkaException):
                self._consumer.list_topics(self._topic, timeout=1)
        offset = OFFSET_BEGINNING if start is None else start
        self._consumer.assign([TopicPartition(self._topic, self._partition, offset)])

    def read(self, timeout: float = _POLL_SECONDS, limit: int = 10_000) -> list[Message]:
        """What has arrived, after waiting at most `timeout` seconds for the first record."""
        first = self._consumer.poll(timeout)  # `consume` would wait out the timeout unless `limit` records came.
        arrived = [] if first is None else [first, *(self._consumer.consume(limit - 1, 0) if limit > 1 else ())]
        if any(map(Message.error, arrived)):
            records = self._without_errors(arrived)
        else:
            records, self.at_end = arrived, self.at_end and not arrived
        (place,) = self._consumer.position([TopicPartition(self._topic, self._partition)])
        self.position = max(self.position, place.offset, (records[-1].offset() or 0) + 1 if records else 0)
        return records

    def _without_errors(self, arrived: list[Message]) -> list[Message]:
        records = []
        for message in arrived:
            error = message.error()
            if error is None:
                records.append(message)
                self.at_end = False
            elif error.code() == KafkaError._PARTITION_EOF:
                self.position, self.at_end = max(self.position, message.offset() or 0), True
            elif error.code() == KafkaError._BAD_COMPRESSION:
                if records:  # The error comes again at the next read.
                    break
                raise UninflatableError(self._topic, self._partition, max(self.position, message.offset() or 0))
            else:
                raise_unless_transient(error, self._topic, self._partition, self.position)
        return records


def raise_unless_transient(error: KafkaError, topic: str, partition: int, position: int) -> None:
    """The client gets over a lost connection by itself."""
    place = f"partition {partition} of {topic}"
    if error.code() in (KafkaError._AUTO_OFFSET_RESET, KafkaError.OFFSET_OUT_OF_RANGE):
        raise OffsetGoneError(f"{place} no longer has offset {position}: it was trimmed, or made again")
    if error.code() not in TRANSIENT:
        failure = MissingTopicError if error.code() in _GONE else failure_kind(error.code())
        raise failure(f"cannot read {place}: {describe_error(KafkaException(error))}")


def read_partition(
    settings: Settings,
    topic: str,
    partition: int,
    start: int | None = None,
    end: int | None = None,
    *,
    cluster: Cluster | None = None,
    limit: int = 10_000,
) -> Iterator[list[Message]]:
    """The committed records in [start, end), in lists of at most `limit`. An empty list comes when a wait was idle.

    The range defaults to the whole log. Transactions that are open within it are waited for.
    """
    cluster = cluster or Cluster(settings)
    if end is None:
        end = cluster.end_offsets(topic, [partition])[partition]
    if (cluster.start_offsets(topic, [partition])[partition] if start is None else start) >= end:
        return
    with PartitionReader(settings, topic, partition, start) as reader:
        watch = _StallDetector(settings, cluster, topic, partition)
        while reader.position < end:
            records = reader.read(limit=limit)
            while records and (records[-1].offset() or 0) >= end:
                records.pop()
            yield records
            if reader.position < end:
                watch.check(reader.position)


class _StallDetector:
    """Tells an open transaction, which is worth waiting for, from a broker or log that will not deliver."""

    def __init__(self, settings: Settings, cluster: Cluster, topic: str, partition: int) -> None:
        self._cluster, self._topic, self._partition = cluster, topic, partition
        self._max_wait = 4 * settings.kafka.timeout
        self._position = -1

    def check(self, position: int) -> None:
        now = time.monotonic()
        if position != self._position:
            self._position, self._told = position, False
            self._stalled = self._checked = self._unblocked = now
        if now - self._checked < _CHECK_SECONDS:
            return
        self._checked = now
        place, only = f"partition {self._partition} of {self._topic}", [self._partition]
        if self._cluster.end_offsets(self._topic, only)[self._partition] <= position:
            raise OffsetGoneError(f"{place} ends at offset {position} or before, short of the offset asked for")
        if self._cluster.end_offsets(self._topic, only, committed=True)[self._partition] > position:
            if now - self._unblocked > self._max_wait:
                raise UnreachableError(f"{place} has sent nothing past offset {position} for {self._max_wait:g} s")
            return
        self._unblocked = now
        if now - self._stalled > _LONGEST_TRANSACTION_SECONDS:
            raise ClusterError(f"a transaction hangs at offset {position} of {place}; kafka-transactions.sh aborts it")
        if not self._told:
            self._told = True
            log.info("waiting for an open transaction at offset %d of %s", position, place)
