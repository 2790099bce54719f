"""The steps that a worker's task loop asks for, and what it needs of a partition's contents."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from consumers.runtime.shard import Absorbed
from consumers.runtime.steps import Step
from consumers.worker.clock import Timed
from sketchops.core.arrays import Int64s
from sketchops.wire.snapshots import SnapshotHeader, Watermarks

Sections = Mapping[str, bytes]


@dataclass(frozen=True)
class Assignment:
    """The partitions that the consumer group gave to one loop, as of one generation of the group."""

    generation: Any = None
    partitions: Mapping[int, object] = field(default_factory=dict)  # Each has a new token whenever it is given anew.
    leaving: frozenset[int] = frozenset()  # These are to publish a last snapshot, and go.
    final: bool = False  # The loop ends once it has no task.


@dataclass
class ReadAssignment(Step[Assignment]):
    """The present assignment. For the probes and the group, the loop tells which partitions it works on."""

    working: frozenset[int]


@dataclass(frozen=True)
class Identity:
    input_topic_id: str
    snapshot_topic_id: str
    partitions: int


@dataclass
class Identify(Step[Identity]):
    """Ask the broker which topics bear the graph's names now. Unless `thorough`, only the partitions are counted."""

    thorough: bool = True


@dataclass(frozen=True)
class Extent:
    """The ends count records of open transactions too. With `expires_after_ttl`, the input drops only lapsed links.

    A compacted input may drop a delete, with all that came before it under its key, after `keeps_deletes` seconds.
    """

    input_start: int
    input_end: int
    snapshots_start: int
    snapshots_end: int
    expires_after_ttl: bool = False
    keeps_deletes: float = math.inf


@dataclass
class Measure(Step[dict[int, Extent]]):
    """Ask the broker where these partitions' input and snapshot logs start and end."""

    partitions: Sequence[int]


@dataclass
class FindEnds(Step[dict[int, int]]):
    """Ask the broker where these input partitions end, counting records of open transactions."""

    partitions: Sequence[int]


@dataclass
class Settle(Step[None]):
    """Wait until no transaction is open below these snapshot positions. A worker that leaves one open is fenced."""

    ends: Mapping[int, int]


@dataclass
class Fetched:
    records: Sequence[Any]  # Each has `offset()`.
    stamps: Int64s
    next_offset: int  # Past any transaction markers that were seen to follow the records.
    exhausted: bool  # Nothing more is committed.


@dataclass
class Fetch(Step[dict[int, Fetched]]):
    """The next committed input records of the partitions that have news. An offset outside its log is retriable."""

    offsets: Mapping[int, int]
    wait: float


@dataclass
class Send(Step[list[int]]):
    """Add snapshots to the transaction, which is opened if need be. The outcome is the position of each header."""

    snapshots: Sequence[tuple[SnapshotHeader, Sections]]


@dataclass
class SendRejects(Step[None]):
    """Add messages for the topic of rejected records to the transaction."""

    messages: list[bytes]


@dataclass
class SendWatermarks(Step[None]):
    """Write to this snapshot partition, outside any transaction. A failure is harmless, and is not raised."""

    partition: int
    watermarks: Watermarks


@dataclass
class Trim(Step[None]):
    """Delete the snapshot records before these positions. A failure is harmless, and is not raised."""

    positions: Mapping[int, int]


@dataclass
class Applied(Step[None]):
    """For the metrics: some of these records did not count at their own stamps."""

    partition: int
    timed: Timed


@dataclass
class Published(Step[None]):
    """For the metrics: these snapshots were committed."""

    headers: list[SnapshotHeader]
    seconds: float


@dataclass
class Restored(Step[None]):
    """For the metrics and the log: the partition goes on from this offset."""

    partition: int
    offset: int
    seconds: float


class Contents(Protocol):
    """What a partition's records add up to."""

    @property
    def nbytes(self) -> int: ...

    def absorb(self, records: Sequence[Any], partitions: int, times: Int64s, stamps: Int64s) -> Absorbed:
        """`times` says when each record counts, and `stamps` are their Kafka timestamps, both in milliseconds."""

    def take_delta(self) -> Sections:
        """What was absorbed since the last take."""

    def base_sections(self) -> Sections:
        """Everything, straight after a take."""

    def wants_base(self, watermark: int) -> bool:
        """Whether the earlier snapshots hold something that is due to be forgotten. It is asked after a take."""
