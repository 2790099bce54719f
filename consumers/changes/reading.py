"""Reading the changes and groups topics from Kafka. Each has one partition."""

import logging
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator

from confluent_kafka import KafkaException, Message

from consumers.changes.checkpoints import Checkpoint, Mark, VertexFilter, decode_checkpoints, last_chain
from consumers.changes.erased import without_erased
from consumers.changes.feed import MAX_VALUE_BYTES, StoredFeed
from consumers.changes.members import MemberRows
from consumers.changes.records import MAX_REGROUPINGS, Change, decode_change
from sketchops.errors import CorruptDataError, SketchopsError
from sketchops.kafka.clients import client_message_limit
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.erasures import ErasureLog
from sketchops.kafka.reading import PartitionReader, read_partition
from sketchops.kafka.topics import Topics
from sketchops.settings.root import Settings

log = logging.getLogger(__name__)

KEPT = 1000
RETRY_SECONDS = 2.0
_CHECK_READS = 20
_BATCH_BYTES = 1024  # What Kafka adds around a value.


def changes_in(messages: Iterable[Message]) -> Iterator[Change]:
    for message in messages:
        try:
            yield decode_change(message.value())
        except CorruptDataError as error:
            log.warning("skipped offset %s of %s: %s", message.offset(), message.topic(), error)


def messages_between(settings: Settings, cluster: Cluster, topic: str, start: int, end: int) -> Iterator[Message]:
    for messages in read_partition(settings, topic, 0, start, end, cluster=cluster, limit=100):
        yield from messages


def tail_starts(cluster: Cluster, topic: str, end: int, first_span: int) -> Iterator[int]:
    """Offsets to read from, each further back, down to the oldest. Transaction markers make spans uneven."""
    oldest, span = cluster.start_offsets(topic)[0], first_span
    while end - span > oldest:
        yield end - span
        span *= 8
    yield oldest


def latest_changes(settings: Settings, cluster: Cluster, count: int) -> tuple[list[Change], int]:
    """The last changes, oldest first, and the offset to go on from."""
    topic = Topics.of(settings).changes
    end = cluster.end_offsets(topic)[0]
    found: deque[Change] = deque()
    for start in tail_starts(cluster, topic, end, 2 * count + 8):
        found = deque(changes_in(messages_between(settings, cluster, topic, start, end)), maxlen=count)
        if len(found) == count:
            break
    return list(found), end


def follow_messages(
    settings: Settings, cluster: Cluster, topic: str, start: int, stopped: Callable[[], bool] = lambda: False
) -> Iterator[Message]:
    """Messages as they are committed. The client never reports a lost broker, so an idle reader checks for one."""
    with PartitionReader(settings, topic, 0, start) as reader:
        idle = 0
        while not stopped():
            messages = reader.read(limit=100)
            yield from messages
            idle = 0 if messages else idle + 1
            if idle % _CHECK_READS == _CHECK_READS - 1:
                cluster.end_offsets(topic)


def read_checkpoints(settings: Settings, cluster: Cluster) -> list[Checkpoint]:
    """The last base on the groups topic, and the checkpoints after it."""
    topic = Topics.of(settings).groups
    end = cluster.end_offsets(topic)[0]
    for start in tail_starts(cluster, topic, end, 64):
        chain = last_chain(found.value() for found in messages_between(settings, cluster, topic, start, end))
        if chain is not None:
            return chain
    return []


def read_stored_feed(settings: Settings, cluster: Cluster) -> StoredFeed:
    """What is committed of the feed. Call it once every earlier publisher is fenced."""
    topics = Topics.of(settings)
    limit = min(client_message_limit(settings), *map(cluster.max_message_bytes, (topics.changes, topics.groups)))
    last, _ = latest_changes(settings, cluster, 1)
    chain = read_checkpoints(settings, cluster)
    members = None
    if settings.aggregator.publish_members:
        start, end = cluster.start_offsets(topics.members, [0])[0], cluster.end_offsets(topics.members, [0])[0]
        messages = messages_between(settings, cluster, topics.members, start, end)
        members = MemberRows.from_messages(settings.sketch.seed, ((found.key(), found.value()) for found in messages))
    return StoredFeed(chain, last[-1].number if last else 0, min(MAX_VALUE_BYTES, limit - _BATCH_BYTES), members)


def vertex_changes(
    settings: Settings, cluster: Cluster, vertex: VertexFilter, follow: bool, caught_up: Callable[[], None]
) -> Iterator[Change]:
    """The changes of one vertex's group, from the oldest checkpoint on. `caught_up` is called at the present end."""
    topics = Topics.of(settings)
    topic = topics.groups
    start, end = cluster.start_offsets(topic)[0], cluster.end_offsets(topic)[0]

    def values() -> Iterator[bytes | None]:
        yield from (message.value() for message in messages_between(settings, cluster, topic, start, end))
        caught_up()
        if follow:
            yield from (message.value() for message in follow_messages(settings, cluster, topic, end))

    with PartitionReader(settings, topics.changes, 0) as reader:
        cursor = _ChangeCursor(reader, lambda: cluster.end_offsets(topics.changes)[0])
        for checkpoint in decode_checkpoints(values()):
            yield from vertex.step(checkpoint, cursor.changes_of(checkpoint.mark))


class _ChangeCursor:
    """Reads the changes topic in step with the checkpoints."""

    def __init__(self, reader: PartitionReader, end_offset: Callable[[], int]) -> None:
        self._reader, self._end_offset = reader, end_offset
        self._pending: deque[Change] = deque()
        self._reached = 0

    def changes_of(self, mark: Mark) -> list[Change]:
        """Those up to this mark. Before the first checkpoint there may be any number, of which the last are kept."""
        found: deque[Change] = deque(maxlen=2 * MAX_REGROUPINGS)
        while self._reached < mark.last_change and self._fill() and self._pending[0].number <= mark.last_change:
            change = self._pending.popleft()
            self._reached = change.number
            found.append(change)
        return list(found)

    def _fill(self) -> bool:
        while not self._pending:
            self._pending.extend(changes_in(self._reader.read(limit=100)))
            if not self._pending and self._reader.position >= self._end_offset():
                return False
        return True


class RecentChanges:
    """Follows the changes topic on a thread, through any outage. `problem` says why it cannot just now.

    It forgets the ids that are erased. `erased` has the stamps of those erasures, by pseudonym.
    """

    def __init__(self, settings: Settings) -> None:
        self.problem: str | None = None
        self._settings = settings
        self._changes: list[Change] = []
        self.erased: dict[str, int] = {}
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="changes", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join(timeout=2)  # Closing a client can hang while the broker is down.

    def add(self, change: Change) -> None:
        # A new list, since other threads read the old one.
        self._changes = [*self._changes[1 - KEPT :], without_erased(change, self.erased)]

    def after(self, number: int) -> list[Change]:
        return [change for change in self._changes if change.number > number]

    def _run(self) -> None:
        cluster, topic = Cluster(self._settings), Topics.of(self._settings).changes
        erasures = ErasureLog(self._settings, cluster)
        self.erased = erasures.stamps

        def between_reads() -> bool:
            if erasures.poll():
                self._changes = [without_erased(change, self.erased) for change in self._changes]
            return self._stopping.is_set()

        while not self._stopping.is_set():
            try:
                erasures.read()
                latest, end = latest_changes(self._settings, cluster, KEPT)
                self._changes, self.problem = [without_erased(change, self.erased) for change in latest], None
                for change in changes_in(follow_messages(self._settings, cluster, topic, end, between_reads)):
                    self.add(change)
            except (SketchopsError, KafkaException) as error:
                log.debug("cannot follow %s: %s", topic, error)
                self.problem = f"{topic} cannot be read just now"
                self._stopping.wait(RETRY_SECONDS)
