"""One Kafka producer on a graph's input topic, with every delivery checked."""

import time
from collections.abc import Iterable, Mapping
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Message

from producers.records import Encoding, Record, check_encoding, encode_records
from sketchops.core.arrays import Int32s
from sketchops.core.batch import EventBatch
from sketchops.errors import SettingsError
from sketchops.kafka.clients import ClusterError, client_message_limit, describe_error, new_producer
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.snapshots import any_header
from sketchops.kafka.topics import Topics, ensure_topics, is_compacted
from sketchops.settings.root import Settings
from sketchops.wire.event_times import time_headers

_RECORD_OVERHEAD = 256
_QUEUE_KILOBYTES = 128 * 1024
_WAIT_SECONDS = 0.1
_POLL_EVERY = 1000
_GONE = (KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError._UNKNOWN_TOPIC, KafkaError._UNKNOWN_PARTITION)
_HINTS = dict.fromkeys(_GONE, "; {} may have been deleted") | {
    KafkaError.MSG_SIZE_TOO_LARGE: "; raise max.message.bytes of {}",
    KafkaError.INVALID_TIMESTAMP: "; check this machine's clock against the message.timestamp settings of {}",
}
_ONE_INPUT = "with repeats: ignore, or with topic.trust_keys and no times, a graph reads only that topic"


class PublishError(ClusterError):
    """Kafka did not confirm some events."""


class QueueFullError(PublishError):
    """Kafka has taken nothing for so long that the client's queue is full."""


class Publisher:
    """Creates the input topic if it is missing. `required` and `tuning` are those of `new_producer`.

    `backdate` stamps JSON records with their events' times where the topic keeps such stamps. It is only for a
    transactional producer: the broker forgets any other whose last stamp is a day old, and then takes a retry twice.
    """

    def __init__(
        self,
        settings: Settings,
        cluster: Cluster,
        encoding: Encoding,
        required: Mapping[str, Any] | None = None,
        tuning: Mapping[str, Any] | None = None,
        backdate: bool = False,
    ) -> None:
        check_encoding(encoding)
        check_publishable(settings, cluster)
        self.topic = Topics.of(settings).edges
        self.partitions = ensure_topics(settings, cluster, roles=())
        self.failure: KafkaError | None = None
        if settings.hypergraph and encoding == "packed":
            raise SettingsError("a packed batch holds edges, and this is a hypergraph; use the json encoding")
        self._hypergraph = settings.hypergraph
        self._encoding: Encoding = "json" if self._hypergraph else encoding
        self._max_wait = 4 * settings.kafka.timeout
        self._unpolled = 0
        config = cluster.config(self.topic)
        if is_compacted(config):
            if encoding == "packed":
                raise SettingsError(f"{self.topic} is compacted, and a packed batch has no key; use the json encoding")
            self._encoding = "json"
        self._brokers_stamp, self._is_removing = config.get("message.timestamp.type") == "LogAppendTime", False
        self._backdate = backdate and _keeps_old_stamps(config)
        client_limit = client_message_limit(settings)
        limit = min(int(config.get("max.message.bytes", client_limit)), client_limit)
        self._max_bytes = limit - _RECORD_OVERHEAD
        own = {"batch.size": self._max_bytes, "queue.buffering.max.kbytes": _QUEUE_KILOBYTES}
        rules = {"on_delivery": self._delivered, "delivery.report.only.error": True, **(required or {})}
        self.client = new_producer(settings, rules, {**own, **(tuning or {})})

    def records(self, batch: EventBatch, hashes: Int32s | None = None) -> Iterable[Record]:
        return encode_records(
            batch, self._encoding, self.partitions, self._max_bytes, hashes, self._backdate, self._hypergraph
        )

    def put(self, record: Record, topic: str | None = None) -> None:
        """Queue a record, waiting for room if need be. If this raises, the record was not queued."""
        value, key, partition, timestamp, own_time, removes = record
        if self._brokers_stamp and topic is None and removes != self._is_removing:
            # Partitions take their records in any order, and the stamps must say which links came before a removal.
            if self.drain(self._max_wait):
                raise QueueFullError(f"Kafka has taken no events for {self._max_wait:g} s")
            time.sleep(0.002)
            self._is_removing = removes
        headers = None if own_time is None else time_headers(own_time)
        deadline = None
        while True:
            try:
                self.client.produce(topic or self.topic, value, key, partition, timestamp=timestamp, headers=headers)
                break
            except BufferError:
                deadline = deadline or time.monotonic() + self._max_wait
                if time.monotonic() > deadline:
                    raise QueueFullError(f"Kafka has taken no events for {self._max_wait:g} s") from None
                self.client.poll(_WAIT_SECONDS)
        self._unpolled += 1
        if self._unpolled >= _POLL_EVERY:
            self._unpolled = 0
            self.client.poll(0)

    def drain(self, timeout: float) -> int:
        """Wait until every queued record is confirmed or has failed. Returns how many are still waiting."""
        deadline = time.monotonic() + timeout
        # Short waits, because Python handles Ctrl-C only between them.
        while (waiting := self.client.flush(_WAIT_SECONDS)) and time.monotonic() < deadline:
            pass
        return waiting

    def disconnect(self) -> None:
        """Drop whatever is still queued; the client would otherwise wait for it without end."""
        self.client.purge(blocking=False)
        del self.client

    def explain(self, error: KafkaError | KafkaException) -> str:
        cause = error.args[0] if isinstance(error, KafkaException) else error
        hint = _HINTS.get(cause.code(), "") if isinstance(cause, KafkaError) else ""
        return describe_error(error) + hint.format(self.topic)

    def _delivered(self, error: KafkaError | None, _: Message) -> None:
        if self.failure is None:
            self.failure = error


def _keeps_old_stamps(config: Mapping[str, str]) -> bool:
    """Whether a topic neither refuses a record with an old stamp nor expires it on arrival."""
    # Before Kafka 3.6, one setting bounded the past and the future.
    bound = config.get("message.timestamp.before.max.ms", config.get("message.timestamp.difference.max.ms"))
    return int(config.get("retention.ms", -1)) < 0 and (bound is None or int(bound) > time.time() * 1000)


def check_publishable(settings: Settings, cluster: Cluster) -> None:
    """Refuses a topic that holds another program's messages, and one that the graph would not read."""
    topic = Topics.of(settings).edges
    if settings.inputs[topic].mapped:
        why = _ONE_INPUT if settings.needs_fixed_partitions else "name that program's topic in topic.name"
        raise SettingsError(
            f"the topic settings describe another program's messages in {topic}, so sketchops must not write its own "
            f"events there; {why}"
        )
    if cluster.builtin or settings.mappings or cluster.partitions(topic) is not None:
        return
    if (header := any_header(settings, cluster)) and header.stamp.get("topic"):
        raise SettingsError(
            f"the workers of {settings.graph} read another program's topic, and not {topic}; {_ONE_INPUT}"
        )
