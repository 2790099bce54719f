"""Questions to the cluster. Each is answered, or fails with its cause, within `kafka.timeout`."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future
from typing import Any, Self, TypeVar

from confluent_kafka import IsolationLevel, KafkaError, KafkaException, TopicCollection, TopicPartition
from confluent_kafka.admin import (  # type: ignore[attr-defined]  # Documented, but not marked as exported.
    AdminClient,
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    NewPartitions,
    NewTopic,
    OffsetSpec,
    ResourceType,
)

from sketchops.kafka.clients import (
    ClusterError,
    RequestFailedError,
    UnreachableError,
    describe_error,
    error_code,
    failure_kind,
    new_admin,
)
from sketchops.settings.root import Settings

Answer = TypeVar("Answer")

_MISSING = (KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError._UNKNOWN_TOPIC)
_NO_ANSWER = (KafkaError._TIMED_OUT, KafkaError._TRANSPORT, KafkaError._ALL_BROKERS_DOWN, KafkaError.REQUEST_TIMED_OUT)
# What a broker says of a partition or a group in the moments after its creation or a change of leader.
_RETRIABLE = (
    KafkaError.NOT_LEADER_FOR_PARTITION,
    KafkaError.LEADER_NOT_AVAILABLE,
    KafkaError.OFFSET_NOT_AVAILABLE,
    KafkaError.FENCED_LEADER_EPOCH,
    KafkaError.UNKNOWN_LEADER_EPOCH,
    KafkaError.REPLICA_NOT_AVAILABLE,
    KafkaError.BROKER_NOT_AVAILABLE,
    KafkaError.KAFKA_STORAGE_ERROR,
    KafkaError.NETWORK_EXCEPTION,
    KafkaError.NOT_CONTROLLER,
    KafkaError.COORDINATOR_NOT_AVAILABLE,
    KafkaError.COORDINATOR_LOAD_IN_PROGRESS,
    KafkaError.NOT_COORDINATOR,
    KafkaError._WAIT_COORD,
    KafkaError._DESTROY_BROKER,
    KafkaError._RESOLVE,
    KafkaError._UNKNOWN_PARTITION,
)
_LOGIN_REFUSED = (KafkaError._AUTHENTICATION, KafkaError.SASL_AUTHENTICATION_FAILED)
_REFUSED = (
    KafkaError.INVALID_CONFIG,
    KafkaError.INVALID_REPLICATION_FACTOR,
    KafkaError.INVALID_REQUEST,
    KafkaError.POLICY_VIOLATION,
)
_RETRY_SECONDS = 0.05
_FIRST_ATTEMPT_SECONDS = 3.0
_SECONDS_PER_NEW_PARTITION = 0.25  # A broker makes their folders one by one, which on a busy disk outlasts the timeout.
_SPREADING = 0.75  # The share of the timeout for which a new topic may still be unknown to some broker.
_EARLIEST, _LATEST = OffsetSpec.earliest(), OffsetSpec.latest()  # type: ignore[no-untyped-call]


class MissingTopicError(ClusterError):
    """A topic does not exist."""


class RefusedError(RequestFailedError):
    """The cluster does not allow what was asked, such as a topic's setting."""


class Cluster:
    """An admin connection, for any number of threads. It also covers for what librdkafka's built-in broker lacks."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._address = settings.kafka.address
        self._timeout = settings.kafka.timeout
        self._errors: deque[KafkaError] = deque(maxlen=8)
        self._builtin: bool | None = None
        self._creator: AdminClient | None = None
        self._first_seen: dict[str, float] = {}
        self._most_partitions: dict[str, tuple[str, int]] = {}
        self._replacing = threading.Lock()
        self.admin = self._new_admin()

    def __enter__(self) -> Self:
        self.connect()
        return self

    def __exit__(self, *_: object) -> None:
        self.admin.poll(0)

    def connect(self) -> None:
        """Wait for a first answer. A refused login fails at once."""
        deadline = time.monotonic() + self._timeout
        while self._builtin is None:
            try:
                self._builtin = str(self.admin.cluster_id(timeout=0.25)).startswith("mockCluster")
            except KafkaException:
                self.admin.poll(0)
                if time.monotonic() > deadline or any(error.code() in _LOGIN_REFUSED for error in list(self._errors)):
                    raise self._unreachable() from None

    @property
    def builtin(self) -> bool:
        """Whether this is librdkafka's built-in broker, which has no admin requests and no real transactions."""
        self.connect()
        return bool(self._builtin)

    def topics(self) -> dict[str, int]:
        """The number of partitions of each topic."""
        metadata = self.ask("list the topics", lambda admin, wait: admin.list_topics(timeout=wait))
        return {name: len(topic.partitions) for name, topic in metadata.topics.items()}

    def brokers(self) -> list[int]:
        """The ids of the brokers that are up."""
        if self.builtin:
            return [1]
        cluster = self.ask(
            "list the brokers", lambda admin, wait: admin.describe_cluster(request_timeout=wait).result()
        )
        return [node.id for node in cluster.nodes]

    def replicas(self, topic: str) -> tuple[int, int]:
        """The fewest replicas that a partition of the topic has, and the fewest that are in sync."""
        partitions = self._describe(topic).partitions
        return min(len(each.replicas) for each in partitions), min(len(each.isr) for each in partitions)

    def partitions(self, topic: str) -> int | None:
        """None if there is no such topic."""
        try:
            topic_id, count = self.identify(topic)
        except MissingTopicError:
            self._most_partitions.pop(topic, None)
            return None
        # A topic never loses partitions, but a broker may not have heard of the latest ones yet.
        known_id, most = self._most_partitions.get(topic, (topic_id, 0))
        count = max(count, most) if known_id == topic_id else count
        self._most_partitions[topic] = topic_id, count
        return count

    def topic_id(self, topic: str) -> str:
        """Changes when a topic is deleted and made again. Before Kafka 2.8, every topic has the same one."""
        return self.identify(topic)[0]

    def identify(self, topic: str) -> tuple[str, int]:
        """The topic's id and its number of partitions."""
        found = self._describe(topic)
        return "builtin" if self.builtin else str(found.topic_id), len(found.partitions)

    def config(self, topic: str) -> dict[str, str]:
        if self.builtin:
            return {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"}
        return self._config(ConfigResource(ResourceType.TOPIC, topic), topic)

    def configure(self, topic: str, config: Mapping[str, str]) -> None:
        """Change these settings of a topic, and no others."""
        entries = [ConfigEntry(*entry, incremental_operation=AlterConfigOpType.SET) for entry in config.items()]
        resource = [ConfigResource(ResourceType.TOPIC, topic, incremental_configs=entries)]
        self.ask(
            f"configure {topic}",
            lambda admin, wait: _only(admin.incremental_alter_configs(resource, request_timeout=wait)),
            topic=topic,
        )

    def broker_config(self, broker: int) -> dict[str, str]:
        return self._config(ConfigResource(ResourceType.BROKER, str(broker)), None)

    def max_message_bytes(self, topic: str) -> int:
        return int(self.config(topic).get("max.message.bytes", 1_000_000))

    def start_offsets(self, topic: str, partitions: Iterable[int] | None = None) -> dict[int, int]:
        return self._offsets(topic, partitions, _EARLIEST, committed=False)

    def end_offsets(
        self, topic: str, partitions: Iterable[int] | None = None, *, committed: bool = False
    ) -> dict[int, int]:
        """The end of each log or, with `committed`, the start of its first open transaction."""
        return self._offsets(topic, partitions, _LATEST, committed)

    def offset_at(self, topic: str, partition: int, seconds: float) -> int:
        """The first record stamped at or after this time since the epoch, or the log's end if there is none."""
        wanted = {TopicPartition(topic, partition): OffsetSpec.for_timestamp(int(1000 * seconds))}
        found = self.ask(
            f"read the offsets of {topic}", lambda admin, wait: _only(admin.list_offsets(wanted, request_timeout=wait))
        )
        return int(found.offset) if found.offset >= 0 else self.end_offsets(topic, [partition])[partition]

    def trim(self, topic: str, partition: int, before: int) -> None:
        """Delete a partition's records below an offset."""
        self.trim_each(topic, {partition: before})

    def trim_each(self, topic: str, offsets: Mapping[int, int]) -> None:
        if not self.builtin:
            places = [TopicPartition(topic, *place) for place in offsets.items()]
            self.ask(
                f"trim {topic}",
                lambda admin, wait: [
                    one.result() for one in admin.delete_records(places, request_timeout=wait).values()
                ],
            )

    def create(self, topic: str, partitions: int, config: Mapping[str, str], replication: int | None = None) -> None:
        """Create a topic, unless another process just did, and wait until it serves."""
        if self.builtin:
            self._describe(topic)
            return
        new = [NewTopic(topic, num_partitions=partitions, replication_factor=replication or -1, config=dict(config))]
        deadline = time.monotonic() + self._timeout
        while True:
            self.ask(
                f"create {topic}",
                lambda admin, wait: _only(admin.create_topics(new, request_timeout=wait)),
                unless=KafkaError.TOPIC_ALREADY_EXISTS,
            )
            self._first_seen[topic] = time.monotonic()
            # With ZooKeeper, a deleted topic "already exists" for a while after it has left the metadata.
            if self.partitions(topic) is not None or time.monotonic() > deadline:
                break
            time.sleep(_RETRY_SECONDS)
        self._await_partitions(topic, 1)

    def grow(self, topic: str, partitions: int) -> None:
        """Add partitions until the topic has at least this many."""
        new = [NewPartitions(topic, partitions)]
        self.ask(
            f"add partitions to {topic}",
            lambda admin, wait: _only(admin.create_partitions(new, request_timeout=wait)),
            unless=KafkaError.INVALID_PARTITIONS,
        )
        self._await_partitions(topic, partitions)

    def delete(self, topic: str) -> None:
        """Delete a topic if it exists, and wait until it is gone."""
        if self.partitions(topic) is None:
            return
        old_id = self.topic_id(topic)
        self.ask(
            f"delete {topic}",
            lambda admin, wait: _only(admin.delete_topics([topic], request_timeout=wait)),
            unless=KafkaError.UNKNOWN_TOPIC_OR_PART,
        )
        self._first_seen[topic] = float("-inf")
        self._most_partitions.pop(topic, None)
        deadline = time.monotonic() + self._timeout
        try:
            while self.topic_id(topic) == old_id:
                if time.monotonic() > deadline:
                    raise UnreachableError(f"{topic} was deleted, but is still listed after {self._timeout:g} s")
                time.sleep(_RETRY_SECONDS)
        except MissingTopicError:
            pass

    def _describe(self, topic: str) -> Any:
        if self.builtin:  # It makes each topic that a client asks about, if the client allows that.
            self._creator = creator = self._creator or new_admin(self.settings, {"allow.auto.create.topics": True})
            return self.ask(f"describe {topic}", lambda _, wait: creator.list_topics(topic, wait).topics[topic])
        names = TopicCollection([topic])
        described = self.ask(
            f"describe {topic}",
            lambda admin, wait: _only(admin.describe_topics(names, request_timeout=wait)),
            topic=topic,
        )
        self._first_seen.setdefault(topic, time.monotonic())
        return described

    def _config(self, resource: ConfigResource, topic: str | None) -> dict[str, str]:
        entries = self.ask(
            f"read the configuration of {topic or 'a broker'}",
            lambda admin, wait: _only(admin.describe_configs([resource], request_timeout=wait)),
            topic=topic,
        )
        return {name: entry.value for name, entry in entries.items() if entry.value is not None}

    def _await_partitions(self, topic: str, partitions: int) -> None:
        deadline = time.monotonic() + self._timeout
        while (present := self.partitions(topic) or 0) < partitions:
            if time.monotonic() > deadline:
                raise UnreachableError(f"the partitions of {topic} did not appear within {self._timeout:g} s")
            time.sleep(_RETRY_SECONDS)
        deadline += present * _SECONDS_PER_NEW_PARTITION
        while True:
            try:
                self.end_offsets(topic)
                return
            except UnreachableError:
                if time.monotonic() > deadline:
                    raise

    def _offsets(self, topic: str, partitions: Iterable[int] | None, spec: Any, committed: bool) -> dict[int, int]:
        numbers = range(len(self._describe(topic).partitions)) if partitions is None else partitions
        wanted = {TopicPartition(topic, number): spec for number in numbers}
        isolation = IsolationLevel.READ_COMMITTED if committed else IsolationLevel.READ_UNCOMMITTED

        def request(admin: AdminClient, wait: float) -> dict[int, int]:
            futures = admin.list_offsets(wanted, isolation_level=isolation, request_timeout=wait)
            try:
                offsets = dict(sorted((place.partition, future.result().offset) for place, future in futures.items()))
                if (
                    min(offsets.values()) < 0
                ):  # The client's answer, with no error, when one of several leaders is dead.
                    raise KafkaException(KafkaError(KafkaError._TIMED_OUT, "a partition's leader did not answer"))
                return offsets
            except KafkaException as error:
                if error_code(error) in _RETRIABLE:  # Or the client would go on asking with the leader it has cached.
                    admin.list_topics(topic, wait)
                raise

        if not wanted:
            return {}
        deadline = time.monotonic() + self._timeout
        while True:
            try:
                return dict(self.ask(f"read the offsets of {topic}", request))
            except (MissingTopicError, RequestFailedError):
                # A leader can learn of its new partition a moment after the metadata names it.
                if (present := self.partitions(topic)) is None:
                    raise MissingTopicError(f"cannot read the offsets of {topic}: there is no such topic") from None
                if present <= max(place.partition for place in wanted) or time.monotonic() > deadline:
                    raise
                time.sleep(_RETRY_SECONDS)

    def ask(
        self,
        action: str,
        request: Callable[[AdminClient, float], Answer],
        unless: int | None = None,
        topic: str | None = None,
    ) -> Any:
        """Make a request about `topic`, retrying while leaders change. The error `unless` gives None.

        `request` is given the client and the seconds that it may take.
        """
        self.connect()
        began = time.monotonic()
        while True:
            admin, waited = self.admin, time.monotonic() - began
            try:
                # Short attempts get past a dead broker, and they grow so that a slow one can still answer.
                return request(admin, max(0.1, min(_FIRST_ATTEMPT_SECONDS + waited / 3, self._timeout - waited)))
            except KafkaException as error:
                code = error_code(error)
                if code == unless:
                    return None
                if code not in _RETRIABLE + _NO_ANSWER and not (code in _MISSING and self._may_be_spreading(topic)):
                    failure = MissingTopicError if code in _MISSING else RefusedError if code in _REFUSED else None
                    raise (failure or failure_kind(code))(f"cannot {action}: {describe_error(error)}") from None
                admin.poll(0)
                if code == KafkaError._TIMED_OUT:
                    self._replace(admin)
                if time.monotonic() - began > self._timeout:
                    raise self._unreachable(f"cannot {action}: ", describe_error(error)) from None
            finally:
                admin.poll(0)
            self._errors.clear()
            time.sleep(_RETRY_SECONDS)

    def _may_be_spreading(self, topic: str | None) -> bool:
        """Whether a topic that one broker does not know may be too new for it, rather than deleted."""
        if topic is None or (seen := self._first_seen.get(topic)) is None:
            return False
        if time.monotonic() - seen < _SPREADING * self._timeout and len(self.brokers()) > 1:
            return True
        self._first_seen.pop(topic, None)
        return False

    def _new_admin(self) -> AdminClient:
        return new_admin(self.settings, {"error_cb": self._errors.append})

    def _replace(self, admin: AdminClient) -> None:
        """A client goes on waiting for a controller or leader that is dead. A new one asks who has taken over."""
        with self._replacing:
            if self.admin is admin:
                self.admin = self._new_admin()

    def _unreachable(self, action: str = "", cause: str = "") -> ClusterError:
        errors = [error for error in list(self._errors) if error.code() != KafkaError._ALL_BROKERS_DOWN]
        if refusal := next((error for error in errors if error.code() in _LOGIN_REFUSED), None):
            return ClusterError(
                f"Kafka at {self._address} refused the login: {describe_error(refusal)}. "
                "Check sasl.mechanism, sasl.username and sasl.password in kafka.client."
            )
        cause = describe_error(errors[-1]) if errors else cause
        return UnreachableError(
            f"{action}Kafka at {self._address} did not answer within {self._timeout:g} s{cause and f' ({cause})'}. "
            "Check --bootstrap and security.protocol in kafka.client, or start a local broker with `sketchops broker`."
        )


def _only(futures: Mapping[Any, Future[Any]]) -> Any:
    (future,) = futures.values()
    return future.result()
