"""Kafka clients, configured so that no event is lost, doubled or skipped in silence."""

import logging
import re
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import product
from typing import Any, ClassVar, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, Producer
from confluent_kafka.admin import AdminClient

from sketchops.errors import SettingsError, SketchopsError
from sketchops.kafka.msk import iam_login
from sketchops.logs import hide_secrets, redact
from sketchops.settings.root import Settings

Config = Mapping[str, Any]
Client = TypeVar("Client")

_MAX_QUEUED = 50_000  # Half of what the client's queue takes.

FORBIDDEN = (
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
)
_QUIET_SECONDS = 10.0
_COMMON = {
    "client.id": "sketchops",
    "socket.nagle.disable": True,
    "reconnect.backoff.max.ms": 2000,
    # A frozen broker closes no connection. By default a client waits a minute for it, and five for its successor.
    "socket.timeout.ms": 10_000,
    "socket.connection.setup.timeout.ms": 10_000,
    "topic.metadata.refresh.interval.ms": 5000,
    "metadata.max.age.ms": 900_000,
}
# The client refuses to start if one of these outlasts a transaction.
_WITHIN_TRANSACTION = ("socket.timeout.ms", "message.timeout.ms", "delivery.timeout.ms")
_PRODUCER_TUNING = {"linger.ms": 5}
_PRODUCER_RULES = {"enable.idempotence": True, "acks": "all", "partitioner": "murmur2_random"}
# The default backoff, a second, halves the rate at which a full fetch queue is drained.
_CONSUMER_TUNING = {"fetch.queue.backoff.ms": 10, "fetch.wait.max.ms": 100, "fetch.error.backoff.ms": 100}
_CONSUMER_RULES = {
    "isolation.level": "read_committed",
    "auto.offset.reset": "error",
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
    "enable.partition.eof": True,
    # The newer protocol takes no session timeout from the client, and Kafka before 4.0 does not speak it.
    "group.protocol": "classic",
}
# One mapping serves producers and consumers, so each finds properties that are meant for the other.
# A coordinator is loading whenever a broker is new, and busy whenever a partition changes hands.
# A worker's commit that crosses a rebalance is refused, and made again.
_ROUTINE = re.compile(
    "^CONFWARN.*will be ignored|Coordinator (load in progress|not available)|Not coordinator|concurrent operation"
    r"|^TXNERR.*\((ILLEGAL_GENERATION|UNKNOWN_MEMBER_ID|REBALANCE_IN_PROGRESS)\)"
)


class ClusterError(SketchopsError):
    """Kafka cannot be reached, refuses a request, or has a topic that would break the guarantees."""


class UnreachableError(ClusterError):
    """Kafka did not answer in time. Trying again may help."""


class RequestFailedError(ClusterError):
    """A request failed for a reason other than missing rights. A broker that is restarting gives many such reasons."""


def failure_kind(code: int | None) -> type[ClusterError]:
    return ClusterError if code in (*FORBIDDEN, KafkaError._FATAL) else RequestFailedError


class _Consumer(Consumer):
    """The client reports a fatal error once, as a message, and is then silent for good."""

    def poll(self, timeout: float = -1) -> Message | None:
        message = super().poll(timeout)
        if message is not None and (error := message.error()) is not None and error.code() == KafkaError._FATAL:
            text = describe_error(error)
            cure = "Give each worker a group.instance.id of its own" if "group.instance.id" in text else "Start again"
            raise ClusterError(f"Kafka has shut this process's consumer out: {text}. {cure}.")
        return message


class _ClientLog(logging.Logger):
    """Takes librdkafka's lines. It calls everything an error, also what it is about to retry."""

    _told: ClassVar[dict[str, float]] = {}

    def log(self, level: int, msg: object, *args: object, **_: Any) -> None:
        text = redact(str(msg) % args)
        noteworthy = level >= logging.WARNING and not _ROUTINE.search(text) and not self.disabled
        if noteworthy:  # While a broker is down, the clients report it hundreds of times a second.
            kind, now = text.partition(" ")[0], time.monotonic()
            noteworthy = now >= self._told.get(kind, now)
            if noteworthy:
                self._told[kind] = now + _QUIET_SECONDS
        logging.getLogger(__name__).log(logging.WARNING if noteworthy else logging.DEBUG, "librdkafka: %s", text)


def new_producer(settings: Settings, required: Config | None = None, tuning: Config | None = None) -> Producer:
    """An idempotent producer. The user's `kafka.client` beats `tuning`, and `required` beats both."""
    return _build(Producer, settings, {**_PRODUCER_TUNING, **(tuning or {})}, {**_PRODUCER_RULES, **(required or {})})


def new_consumer(settings: Settings, required: Config | None = None, tuning: Config | None = None) -> Consumer:
    """A consumer of committed records that reports partition ends and never moves or commits an offset by itself.

    Without a `group.id` in `required`, it is for `assign` only.
    """
    rules = {"group.id": f"{settings.graph}.readers", **_CONSUMER_RULES, **(required or {})}
    # Outside a group there is no session, but the client refuses a max.poll.interval.ms below its length.
    return _build(_Consumer, settings, {"session.timeout.ms": 1000, **_CONSUMER_TUNING, **(tuning or {})}, rules)


def new_admin(settings: Settings, required: Config | None = None) -> AdminClient:
    """An admin client. Its failures come back from its calls, so its log is kept to the debug level."""
    quiet = _ClientLog("admin")
    quiet.disabled = True
    return _build(AdminClient, settings, {}, {"logger": quiet, **(required or {})})


def client_message_limit(settings: Settings) -> int:
    """The largest message that a producer takes, whatever the topic allows."""
    text = settings.kafka.client.get("message.max.bytes", "1000000")
    try:
        return int(text)
    except ValueError:
        raise SettingsError(f"message.max.bytes in kafka.client must be a number of bytes, got {text!r}") from None


def write_record(settings: Settings, topic: str, key: str, value: bytes) -> None:
    """To partition 0, outside any transaction. It returns once Kafka has the record."""
    write_records(settings, topic, [(key.encode(), value)])


def write_records(
    settings: Settings,
    topic: str,
    records: Sequence[tuple[bytes, bytes]],
    partitions: Iterable[int] = (0,),
    stamp: int = 0,
    headers: Any = None,
) -> list[Message]:
    """Each key and value to each partition, outside any transaction. It returns them as Kafka has confirmed them."""
    reports: list[tuple[KafkaError | KafkaException | None, Message]] = []
    producer, waiting = new_producer(settings), 0
    for partition, (key, value) in product(partitions, records):
        producer.produce(
            topic, value, key, partition, lambda *report: reports.append(report), timestamp=stamp, headers=headers or []
        )
        if len(producer) >= _MAX_QUEUED and (waiting := producer.flush(4 * settings.kafka.timeout)):
            break
    waiting = waiting or producer.flush(4 * settings.kafka.timeout)
    if (error := next((error for error, _ in reports if error is not None), None)) is not None or waiting:
        failure = UnreachableError if error is None else ClusterError
        raise failure(
            f"cannot write to {topic}: {'Kafka did not confirm it' if error is None else describe_error(error)}"
        )
    return [message for _, message in reports]


def describe_error(error: BaseException | KafkaError) -> str:
    """The client's own words, without secrets."""
    cause = error.args[0] if isinstance(error, KafkaException) and error.args else error
    return redact(cause.str() if isinstance(cause, KafkaError) else str(cause))


def error_code(error: KafkaException) -> int | None:
    return error.args[0].code() if error.args and isinstance(error.args[0], KafkaError) else None


def _build(kind: Callable[[dict[str, Any]], Client], settings: Settings, tuning: Config, rules: Config) -> Client:
    hide_secrets(settings.kafka.secrets())
    # A topic made with the broker's defaults would have one partition, and expire its records.
    own = {"bootstrap.servers": settings.kafka.address, "allow.auto.create.topics": False}
    login = iam_login(settings.kafka.msk_region) if settings.kafka.msk_region else {}
    config = {**_COMMON, **tuning, **login, **settings.kafka.client, **own, "logger": _ClientLog("client"), **rules}
    try:
        return kind(_within_transaction(config) if "transactional.id" in config else config)
    except (KafkaException, TypeError, ValueError) as error:
        raise SettingsError(f"the Kafka client refuses its settings (kafka.client): {describe_error(error)}") from None


def _within_transaction(config: Config) -> dict[str, Any]:
    """`kafka.client` serves every client, so its timeouts are cut to fit a transaction. 0 stands for none."""
    longest = int(config.get("transaction.timeout.ms", 60_000))
    return {
        name: min(int(value) or longest, longest) if name.removeprefix("topic.") in _WITHIN_TRANSACTION else value
        for name, value in config.items()
    }
