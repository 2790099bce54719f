"""One partition's sketches, and the way of its records into them."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field

from confluent_kafka import Message
from msgspec.structs import replace

from consumers.runtime.metrics import PartitionMetrics
from consumers.runtime.opening_inserts import OpeningInserts
from consumers.runtime.steps import RetriableError
from sketchops.core.arrays import Int64s
from sketchops.core.batch import EventBatch
from sketchops.engine.sketchset import GRAPH_SECTION, SketchSet
from sketchops.kafka.topics import Topics
from sketchops.settings.root import Settings
from sketchops.wire.event_times import record_times
from sketchops.wire.events import EventDecoder
from sketchops.wire.mapping.registry import RegistryUnavailableError
from sketchops.wire.rejects import Reject, encode_reject

log = logging.getLogger(__name__)

# A quiet partition lets its links lapse this long after its watermark, which can be ahead of the other partitions'.
QUIET_LAG_MS = 60_000
# What has lapsed or was removed stays in the snapshot topic until the next base, which comes at most this much later.
FORGET_WITHIN_MS = 3_600_000


@dataclass
class Absorbed:
    events: int = 0
    misrouted: int = 0
    rejects: list[bytes] = field(default_factory=list)
    has_doubtful_delete: bool = False  # Its producer stamped it, so an insert with a later stamp may have come first.


class Shard:
    """What one partition's records add up to."""

    def __init__(
        self,
        settings: Settings,
        base: SketchSet | None = None,
        partition: int = 0,
        metrics: PartitionMetrics | None = None,
    ) -> None:
        self._settings, self._partition, self._metrics = settings, partition, metrics
        self._topics = Topics.of(settings)
        self._state = (
            _Links(settings, base, partition) if settings.sketch.repeats == "replace" else _Counts(settings, base)
        )
        self._buffer: list[EventBatch] = []
        self._buffered_events = 0
        # Applying a batch costs about a millisecond, or under `ignore` a pass over all the edges.
        self._buffer_size = 1 << 18 if settings.sketch.repeats == "ignore" else 1 << 16
        self._decoders: dict[int, EventDecoder] = {}
        self._reasons_told: set[str] = set()
        self._opening = OpeningInserts(settings)

    @property
    def nbytes(self) -> int:
        return self._state.nbytes

    def take_delta(self) -> dict[str, bytes]:
        """The sections of what was applied since the last call."""
        self._flush()
        return self._state.take_delta() | self._opening.take_sections()

    def base_sections(self) -> dict[str, bytes]:
        """The sections of everything, straight after `take_delta`."""
        return self._state.base_sections()

    def wants_base(self, watermark: int) -> bool:
        """Whether the snapshot topic holds links that are due to be forgotten. The time is in epoch milliseconds."""
        return isinstance(self._state, _Links) and self._state.wants_base(watermark)

    def absorb(
        self, records: Sequence[Message], partitions: int, times: Int64s | None = None, stamps: Int64s | None = None
    ) -> Absorbed:
        """Decode and apply the next records of an input with this many partitions. `times` say when each counts."""
        if partitions not in self._decoders:
            self._decoders = {partitions: EventDecoder(self._settings, self._partition, partitions)}
        decoder = self._decoders[partitions]
        keys = list(map(Message.key, records)) if decoder.needs_keys else None
        link_times = self._state.times_of(records, stamps) if isinstance(self._state, _Links) else None
        try:
            decoded = decoder.decode(list(map(Message.value, records)), keys, link_times)
        except RegistryUnavailableError as error:
            raise RetriableError(str(error)) from None
        has_doubtful_delete = False
        for batch in decoded.batches:
            has_doubtful_delete |= self._opening.note(batch, records, times)
            self.apply(batch, None if times is None else int(times[-1]))
        if self._metrics is not None:
            self._metrics.events.inc(decoded.events)
            self._metrics.misrouted.inc(decoded.misrouted)
            for reject in decoded.rejects:
                self._metrics.rejected[reject.reason].inc()
        rejects = [self._reject(reject, records[reject.index]) for reject in decoded.rejects]
        return Absorbed(decoded.events, decoded.misrouted, rejects, has_doubtful_delete)

    def apply(self, batch: EventBatch, clock: int | None = None) -> None:
        """Apply the next checked batch. Links that have lapsed by `clock`, in epoch milliseconds, may be dropped."""
        if isinstance(self._state, _Links):
            self._state.clock = clock
        self._buffer.append(batch)
        self._buffered_events += len(batch)
        if self._buffered_events >= self._buffer_size:
            self._flush()

    def _flush(self) -> None:
        if self._buffer:
            self._state.add(EventBatch.concat(self._buffer))
            self._buffer, self._buffered_events = [], 0

    def _reject(self, reject: Reject, record: Message) -> bytes:
        offset = record.offset() or 0
        if reject.reason not in self._reasons_told:
            self._reasons_told.add(reject.reason)
            log.warning(
                "partition %d: rejected the record at offset %d (%s: %s); it and any more like it go to %s",
                *(self._partition, offset, reject.reason, reject.detail, self._topics.rejected),
            )
        return encode_reject(reject, self._topics.edges, self._partition, offset, record.key(), record.value())


class _Counts:
    """The base as of the last snapshot, and the delta since."""

    def __init__(self, settings: Settings, base: SketchSet | None) -> None:
        self._base, self._has_base = base or SketchSet(settings), base is not None
        # Folded at once, a delta of a few edges would take two rows for each.
        lazy = settings.sketch if settings.sketch.fold != "always" else replace(settings.sketch, fold="auto")
        self._delta_settings = replace(settings, sketch=lazy)
        self._delta = SketchSet(self._delta_settings)
        # Where the last event wins, an event means nothing without the present state, so that is kept too.
        self._last_wins = settings.sketch.repeats == "ignore"
        self._present = self._base.copy() if self._last_wins else self._base

    @property
    def nbytes(self) -> int:
        return self._present.nbytes + self._delta.nbytes

    def add(self, batch: EventBatch) -> None:
        self._delta.add(self._present.apply(batch) if self._last_wins else batch)

    def take_delta(self) -> dict[str, bytes]:
        sections = self._delta.to_sections()
        if self._last_wins:
            self._base = self._present.copy()
        elif not self._has_base and self._delta.settings == self._base.settings:
            self._base = self._present = self._delta
        else:
            self._base.merge(self._delta)
        self._has_base = True
        self._delta = SketchSet(self._delta_settings)
        return sections

    def base_sections(self) -> dict[str, bytes]:
        return self._base.to_sections()


class _Links:
    """One link table, whose newest entries are the delta."""

    def __init__(self, settings: Settings, base: SketchSet | None, partition: int) -> None:
        links = (base or SketchSet(settings)).links
        assert links is not None
        self._links, self._settings = links, settings
        links.forgets_deletes = settings.forgets_deletes
        links.begin_deltas(partition)
        self.clock: int | None = None
        self._dropped_at_base = 0
        self._dropping_since: int | None = None

    @property
    def nbytes(self) -> int:
        return self._links.nbytes

    def times_of(self, records: Sequence[Message], stamps: Int64s | None) -> Int64s:
        times, self._links.newest_stamp = record_times(records, self._links.newest_stamp, self._settings, stamps)
        return times

    def add(self, batch: EventBatch) -> None:
        self._links.record(batch)
        if self.clock is not None:
            self._links.advance(self.clock)

    def take_delta(self) -> dict[str, bytes]:
        return {GRAPH_SECTION: self._links.take_delta()}

    def base_sections(self) -> dict[str, bytes]:
        sections = {GRAPH_SECTION: self._links.to_bytes()}
        self._dropped_at_base, self._dropping_since = self._links.dropped, None
        return sections

    def wants_base(self, watermark: int) -> bool:
        self._links.advance(watermark - QUIET_LAG_MS)
        if self._links.dropped == self._dropped_at_base:
            return False
        self._dropping_since = self._dropping_since or watermark
        return watermark - self._dropping_since >= FORGET_WITHIN_MS
