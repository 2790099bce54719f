"""Reading the changes and groups topics from Kafka. Each has one partition."""

import logging
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import chain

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
from sketchops.kafka.log import Log
from sketchops.kafka.reading import PartitionReader
from sketchops.kafka.topics import Topics
from sketchops.settings.root import Settings

log = logging.getLogger(__name__)

KEPT = 1000
RETRY_SECONDS = 2.0
_BATCH_BYTES = 1024  # What Kafka adds around a value.


def changes_in(messages: Iterable[Message]) -> Iterator[Change]:
    for message in messages:
        try:
            yield decode_change(message.value())
        except CorruptDataError as error:
            log.warning("skipped offset %s of %s: %s", message.offset(), message.topic(), error)


def latest_changes(settings: Settings, cluster: Cluster, count: int) -> tuple[list[Change], int]:
    """The last changes, oldest first, and the offset to go on from."""

    def find(records: Iterator[Message], are_all: bool) -> list[Change] | None:
        found = deque(changes_in(records), maxlen=count)
        return list(found) if are_all or len(found) == count else None

    found, end = Log(cluster, Topics.of(settings).changes).search_back(find, 2 * count + 8)
    return found or [], end


def read_checkpoints(settings: Settings, cluster: Cluster) -> list[Checkpoint]:
    """The last base on the groups topic, and the checkpoints after it."""
    groups = Log(cluster, Topics.of(settings).groups)
    return groups.search_back(lambda records, _: last_chain(map(Message.value, records)), 64)[0] or []


def read_stored_feed(settings: Settings, cluster: Cluster) -> StoredFeed:
    """What is committed of the feed. Call it once every earlier publisher is fenced."""
    topics = Topics.of(settings)
    limit = min(client_message_limit(settings), *map(cluster.max_message_bytes, (topics.changes, topics.groups)))
    last, _ = latest_changes(settings, cluster, 1)
    checkpoints = read_checkpoints(settings, cluster)
    members = None
    if settings.aggregator.publish_members:
        messages = Log(cluster, topics.members).records()
        members = MemberRows.from_messages(settings.sketch.seed, ((found.key(), found.value()) for found in messages))
    max_bytes = min(MAX_VALUE_BYTES, limit - _BATCH_BYTES)
    return StoredFeed(checkpoints, last[-1].number if last else 0, max_bytes, members)


def vertex_changes(
    settings: Settings, cluster: Cluster, vertex: VertexFilter, follow: bool, caught_up: Callable[[], None]
) -> Iterator[Change]:
    """The changes of one vertex's group, from the oldest checkpoint on. `caught_up` is called at the present end."""
    topics = Topics.of(settings)
    groups = Log(cluster, topics.groups)

    def values() -> Iterator[bytes | None]:
        yield from groups.values(end=(end := groups.end()))
        caught_up()
        if follow:
            yield from map(Message.value, chain.from_iterable(groups.follow(end)))

    with PartitionReader(settings, topics.changes, 0) as reader:
        cursor = _ChangeCursor(reader, Log(cluster, topics.changes).end)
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
                for change in changes_in(chain.from_iterable(Log(cluster, topic).follow(end, between_reads))):
                    self.add(change)
            except (SketchopsError, KafkaException) as error:
                log.debug("cannot follow %s: %s", topic, error)
                self.problem = f"{topic} cannot be read just now"
                self._stopping.wait(RETRY_SECONDS)
