"""One partition of one of the graph's own topics, as every reader but the long-running consumers sees it."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from typing import TypeVar

from confluent_kafka import Message

from sketchops.kafka.cluster import Cluster
from sketchops.kafka.reading import OffsetGoneError, PartitionReader, read_partition

T = TypeVar("T")

_AT_ONCE = 64  # Each may be nearly a megabyte.
_IDLE_READS = 20


@dataclass(frozen=True)
class Log:
    cluster: Cluster
    topic: str
    partition: int = 0

    @property
    def exists(self) -> bool:
        return self.partition < (self.cluster.partitions(self.topic) or 0)

    def start(self) -> int:
        return self.cluster.start_offsets(self.topic, [self.partition])[self.partition]

    def end(self, committed: bool = False) -> int:
        """With `committed`, the start of the first open transaction. Reading on from there waits for its outcome."""
        return self.cluster.end_offsets(self.topic, [self.partition], committed=committed)[self.partition]

    def records(self, start: int | None = None, end: int | None = None) -> Iterator[Message]:
        """The committed ones in [start, end), which defaults to the whole log."""
        cluster = self.cluster
        return chain.from_iterable(
            read_partition(cluster.settings, self.topic, self.partition, start, end, cluster=cluster, limit=_AT_ONCE)
        )

    def values(self, start: int | None = None, end: int | None = None) -> Iterator[bytes]:
        """Without the tombstones."""
        return (value for record in self.records(start, end) if (value := record.value()) is not None)

    def search_back(
        self, find: Callable[[Iterator[Message], bool], T | None], span: int, committed: bool = False
    ) -> tuple[T | None, int]:
        """What `find` makes of ever more of the last records, and where they end. It is told when they are all."""
        while True:
            oldest, end = self.start(), self.end(committed)  # In this order, or a trim could pass the end unnoticed.
            with suppress(OffsetGoneError):  # It was trimmed meanwhile, so there is something newer.
                found = find(self.records(max(oldest, end - span), end), end - span <= oldest)
                if found is not None or end - span <= oldest:
                    return found, end
                span *= 4

    def follow(
        self, start: int, stopped: Callable[[], bool] = lambda: False, patient: bool = False
    ) -> Iterator[list[Message]]:
        """Records as they are committed, or none after a short wait. Unless `patient`, a lost broker is an error."""
        with PartitionReader(self.cluster.settings, self.topic, self.partition, start) as reader:
            idle = 0
            while not stopped():
                yield (records := reader.read(limit=_AT_ONCE))
                idle = 0 if records else idle + 1
                if idle and not idle % _IDLE_READS and not patient:
                    self.end()  # The client itself never reports that.
