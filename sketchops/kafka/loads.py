"""Reading the loads topic: how far each file is published, and which one is half applied at given offsets."""

import logging
import time
from collections import defaultdict
from collections.abc import Mapping

import msgspec
from confluent_kafka import KafkaException

from sketchops.errors import CorruptDataError, SettingsError
from sketchops.kafka.clients import ClusterError, UnreachableError, describe_error, new_producer
from sketchops.kafka.cluster import Cluster, MissingTopicError
from sketchops.kafka.inputs import Inputs
from sketchops.kafka.log import Log
from sketchops.kafka.reading import OffsetGoneError, PartitionReader
from sketchops.kafka.topics import Topics, require_topic
from sketchops.settings.root import Settings
from sketchops.wire.loads import Load, LoadSpans, decode_load

log = logging.getLogger(__name__)

_WAIT_SECONDS = 2.0


def read_loads(settings: Settings, cluster: Cluster, topic_id: str, end: int | None = None) -> list[Load]:
    """The latest position of each load into the present input topic, oldest first."""
    topic, latest = Topics.of(settings).loads, dict[bytes | None, Load]()
    for record in Log(cluster, topic).records(end=end):
        latest.pop(record.key(), None)
        if (value := record.value()) is not None:
            latest[record.key()] = decode_load(value, f"offset {record.offset()} of {topic}")
    return [load for load in latest.values() if load.topic_id == topic_id]


def transactional_id(settings: Settings, load_id: str) -> str:
    """Whoever takes this id stops every other run of the load."""
    return f"{settings.graph}.load.{load_id}"


def unfinished_loads(settings: Settings, cluster: Cluster) -> list[Load]:
    """The loads that hold back the consistent answers, as far as is committed."""
    return [load for load in _committed_loads(settings, cluster) if load.open_span]


def warn_of_windowed_loads(settings: Settings) -> None:
    """A loader refuses a window where the last event wins, but cannot know that before the graph's first snapshot."""
    if settings.sketch.mode.last_wins and not settings.inputs[Topics.of(settings).edges].mapped:
        with Cluster(settings) as cluster:
            paths = [load.source.path for load in _committed_loads(settings, cluster) if load.source.windowed]
        if paths:
            log.warning(
                "%s was published with --window, whose deletes end links that are still live under repeats: %s; "
                "use repeats: count, or publish it to a new graph without --window and set sketch.ttl",
                *(paths[0], settings.sketch.repeats),
            )


def _committed_loads(settings: Settings, cluster: Cluster) -> list[Load]:
    topics = Topics.of(settings)
    if None in (cluster.partitions(topics.loads), cluster.partitions(topics.edges)):
        return []
    end = cluster.end_offsets(topics.loads, [0], committed=True)[0]
    return read_loads(settings, cluster, cluster.topic_id(topics.edges), end)


def abandon_load(settings: Settings, cluster: Cluster, load_id: str) -> Load:
    """Stop a load's loader, and let what it has published count. Its position stays, so it can still be finished."""
    topics = Topics.of(settings)
    require_topic(settings, cluster, topics.edges)
    _find_unfinished(unfinished_loads(settings, cluster), load_id)
    producer = new_producer(settings, {"transactional.id": transactional_id(settings, load_id)})
    try:
        producer.init_transactions(4 * settings.kafka.timeout)
        # Read again, because the loader may have gone on until it was fenced.
        load = _find_unfinished(read_loads(settings, cluster, cluster.topic_id(topics.edges)), load_id)
        producer.begin_transaction()
        producer.produce(topics.loads, msgspec.json.encode(load.abandoned()), load.id.encode(), 0)
        producer.commit_transaction(4 * settings.kafka.timeout)
    except KafkaException as error:
        raise ClusterError(f"cannot write to {topics.loads}: {describe_error(error)}") from None
    return load


def _find_unfinished(loads: list[Load], load_id: str) -> Load:
    for load in loads:
        if load.id == load_id and load.open_span:
            return load
    raise SettingsError(f"no unfinished load has the id {load_id[:80]!r}; `sketchops status` lists them")


class LoadWatch:
    """Follows the loads topic for the aggregator."""

    def __init__(self, settings: Settings, cluster: Cluster, inputs: Inputs) -> None:
        self._settings, self._cluster, self._inputs = settings, cluster, inputs
        self._topic = Topics.of(settings).loads
        self._spans: dict[str, LoadSpans] = defaultdict(LoadSpans)  # By the id of the topic that is loaded.
        self._reader: PartitionReader | None = None
        self._cleared: Mapping[int, int] | None = None

    def half_applied(self, offsets: Mapping[int, int]) -> str | None:
        """The path of a file of which the records before `offsets` may hold only a part. Offsets must not go back.

        A position is committed with its events. So once the topic is read to its present end, every load with an event
        before these offsets is known.
        """
        if offsets == self._cleared:
            return None
        try:
            self._read_to_end()
        except (MissingTopicError, OffsetGoneError):  # Deleting the topic forgets the loads.
            self.close()
        inputs = self._inputs
        found = (
            self._spans[one].half_applied(inputs.of_topic(name, offsets)) for name, one in inputs.topic_ids.items()
        )
        load = next(filter(None, found), None)
        self._cleared = None if load else dict(offsets)
        return load.source.path if load else None

    def close(self) -> None:
        if self._reader is not None:
            self._reader.close()
        self._reader, self._spans = None, defaultdict(LoadSpans)

    def _read_to_end(self) -> None:
        end = self._cluster.end_offsets(self._topic, [0])[0]
        if self._reader is not None and end < self._reader.position:
            self.close()
        if not end:
            return
        reader = self._reader = self._reader or PartitionReader(self._settings, self._topic, 0)
        moved_at = time.monotonic()
        while (position := reader.position) < end:
            for record in reader.read():
                self._add(record.value(), record.offset())
            if reader.position > position:
                moved_at = time.monotonic()
            elif time.monotonic() - moved_at > _WAIT_SECONDS:
                raise UnreachableError(f"a loader's transaction at offset {position} of {self._topic} is undecided")

    def _add(self, value: bytes | None, offset: int | None) -> None:
        try:
            load = None if value is None else decode_load(value, f"offset {offset} of {self._topic}")
        except CorruptDataError as error:
            log.warning("%s", error)
            return
        if load is not None:
            self._spans[load.topic_id].add(load)
