"""One partition's sketches, and the way of its records into them."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import takewhile

import numpy as np
from confluent_kafka import Message
from msgspec.structs import replace

from consumers.runtime.metrics import PartitionMetrics
from consumers.runtime.opening_inserts import OpeningInserts
from consumers.runtime.steps import RetriableError
from sketchops.core.arrays import Int64s
from sketchops.core.batch import TAG, EventBatch
from sketchops.core.ids import id_column
from sketchops.core.pseudonyms import pseudonyms
from sketchops.core.vertices import hash_ids
from sketchops.engine.sketchset import GRAPH_SECTION, SketchSet
from sketchops.engine.stamp import TAGS_SECTION
from sketchops.kafka.erasures import Erasure
from sketchops.kafka.inputs import Inputs, Place
from sketchops.kafka.topics import Topics
from sketchops.settings.root import Settings
from sketchops.sketch.tags import Tags
from sketchops.wire.event_times import believed, record_stamps
from sketchops.wire.events import DecodedRecords, EventDecoder
from sketchops.wire.mapping.registry import RegistryUnavailableError
from sketchops.wire.rejects import Reject, encode_reject

log = logging.getLogger(__name__)

# A quiet partition lets its links lapse this long after its watermark, which can be ahead of the other partitions'.
QUIET_LAG_MS = 60_000
# What has lapsed or was removed stays in the snapshot topic until the next base, which comes at most this much later.
FORGET_WITHIN_MS = 3_600_000
# An erasure gets a base at once, but a stream of them gets no more than one in this time.
ERASURE_PAUSE_MS = 5000
_BUFFER_BYTES = 8 * 2**20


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
        inputs: Inputs | None = None,
        erasures: Sequence[Erasure] = (),
    ) -> None:
        """`erasures` are those of the whole graph, in a list that may grow."""
        self._erasures, self._erasures_learnt, self._erasures_untagged = erasures, 0, 0
        self._settings, self._partition, self._metrics = settings, partition, metrics
        self._topics, self._inputs = Topics.of(settings), inputs
        self._place = Place(next(iter(settings.inputs)), partition) if inputs is None else inputs.place(partition)
        self._mode = settings.sketch.mode
        self._tags = Tags(settings.sketch.seed) if base is None else base.take_tags()
        self._tags.begin_deltas()
        self._state = _Links(settings, base, partition) if self._mode.keeps_links else _Counts(settings, base)
        self._buffer: list[tuple[EventBatch, Int64s | None]] = []
        self._buffered_events = self._buffered_bytes = 0
        self._clock: int | None = None
        # Applying a batch costs about a millisecond, or under `ignore` a pass over all the edges.
        self._buffer_size = 1 << 18 if self._mode.needs_order else 1 << 16
        self._decoders: dict[int, EventDecoder] = {}
        self._reasons_told: set[str] = set()
        self._opening = OpeningInserts(settings)

    @property
    def nbytes(self) -> int:
        return self._state.nbytes

    def take_delta(self) -> dict[str, bytes]:
        """The sections of what was applied since the last call."""
        self._flush()
        self._erase_tags()
        sections = self._state.take_delta() | self._opening.take_sections()
        return sections | _section(self._tags.take_delta(self._state.links))

    def base_sections(self) -> dict[str, bytes]:
        """The sections of everything, straight after `take_delta`."""
        self._erase_tags()
        return self._state.base_sections() | _section(self._tags.to_bytes(self._state.links))

    def wants_base(self, watermark: int) -> bool:
        """Whether the snapshot topic holds links that are due to be forgotten. The time is in epoch milliseconds."""
        if not isinstance(self._state, _Links):
            return False
        # An erasure waits for the records before it, so that one base leaves them all out.
        due = list(takewhile(lambda erasure: erasure.stamp < watermark, self._erasures[self._erasures_learnt :]))
        self._erasures_learnt += len(due)
        return self._state.wants_base(watermark, due)

    def absorb(
        self, records: Sequence[Message], partitions: int, times: Int64s | None = None, stamps: Int64s | None = None
    ) -> Absorbed:
        """Decode and apply the next records, with this many partitions in all. `times` say when each counts."""
        if partitions not in self._decoders:
            topic, partition = self._place
            count = partitions if self._inputs is None else self._inputs.count(topic)
            self._decoders = {partitions: EventDecoder(self._settings, partition, count, topic)}
        absorbed, clock = Absorbed(), None if times is None else int(times[-1])
        stamps = believed(record_stamps(records) if stamps is None else stamps) if self._mode.keeps_links else None
        try:
            for part in self._decoders[partitions].read(records, with_times=stamps is not None):
                for batch, places in zip(part.batches, part.records, strict=True):
                    absorbed.has_doubtful_delete |= self._opening.note(batch, records, times)
                    if stamps is None and batch.kinds is not None:  # Tags rank by when they were written.
                        batch = batch.timed(believed(record_stamps(records))[places])
                    self.apply(batch, clock, None if stamps is None else stamps[places])
                absorbed.events += part.events
                absorbed.misrouted += part.misrouted
                absorbed.rejects += [self._reject(reject, records[reject.index]) for reject in part.rejects]
                self._count(part)
        except RegistryUnavailableError as error:
            raise RetriableError(str(error)) from None
        return absorbed

    def apply(self, batch: EventBatch, clock: int | None = None, stamps: Int64s | None = None) -> None:
        """Apply the next checked batch. Links that have lapsed by `clock`, in epoch milliseconds, may be dropped.

        Links need the `stamps` of their records, or else a time each.
        """
        self._clock, whole = clock, batch
        if (batch := self._tags.apply(whole, stamps)) is not whole and stamps is not None:
            stamps = stamps[whole.kinds != TAG]
        self._buffer.append((batch, stamps))
        self._buffered_events += len(batch)
        self._buffered_bytes += batch.nbytes
        if self._buffered_events >= self._buffer_size or self._buffered_bytes >= _BUFFER_BYTES:
            self._flush()

    def _erase_tags(self) -> None:
        """Tags know nothing of pseudonyms, so an erasure becomes the removal of each tagged vertex that it means."""
        links = self._state.links
        if links is not None and links.erasures.received != self._erasures_untagged:
            self._erasures_untagged, ids = links.erasures.received, list(self._tags.held.of)
            stamps = links.erased_at(pseudonyms(ids))
            if (stamps >= 0).any():
                self._tags.remove(hash_ids(id_column(ids), self._tags.seed)[stamps >= 0], stamps[stamps >= 0] + 1)

    def _flush(self) -> None:
        if self._buffer:
            batches, stamps = zip(*self._buffer, strict=True)
            self._buffer, self._buffered_events, self._buffered_bytes = [], 0, 0
            self._state.add(
                EventBatch.concat(batches), None if stamps[0] is None else np.concatenate(stamps), self._clock
            )

    def _count(self, part: DecodedRecords) -> None:
        if self._metrics is not None:
            self._metrics.events.inc(part.events)
            self._metrics.misrouted.inc(part.misrouted)
            self._metrics.filtered.inc(part.filtered)
            for reject in part.rejects:
                self._metrics.rejected[reject.reason].inc()

    def _reject(self, reject: Reject, record: Message) -> bytes:
        offset = record.offset() or 0
        if reject.reason not in self._reasons_told:
            self._reasons_told.add(reject.reason)
            log.warning(
                "partition %d: rejected the record at offset %d (%s: %s); it and any more like it go to %s",
                *(self._partition, offset, reject.reason, reject.detail, self._topics.rejected),
            )
        return encode_reject(reject, *self._place, offset, record.key(), record.value())


def _section(tags: bytes | None) -> dict[str, bytes]:
    return {} if tags is None else {TAGS_SECTION: tags}


class _Counts:
    """The base, and the delta since the last snapshot."""

    links = None

    def __init__(self, settings: Settings, base: SketchSet | None) -> None:
        self._base, self._has_base = base or SketchSet(settings), base is not None
        # Folded at once, a delta of a few edges would take two rows for each.
        lazy = settings.sketch if settings.sketch.fold != "always" else replace(settings.sketch, fold="auto")
        self._delta_settings = replace(settings, sketch=lazy)
        self._delta = SketchSet(self._delta_settings)
        # The last delta joins the base later, so that the end of a backlog is published without waiting for that.
        self._published: SketchSet | None = None
        # Where the last event wins, an event means nothing without the present state, so the base takes it at once.
        self._last_wins = settings.sketch.mode.last_wins

    @property
    def nbytes(self) -> int:
        return sum(one.nbytes for one in (self._base, self._published, self._delta) if one is not None)

    def add(self, batch: EventBatch, stamps: Int64s | None, clock: int | None) -> None:
        self._delta.add(self._base.apply(batch) if self._last_wins else batch)

    def take_delta(self) -> dict[str, bytes]:
        sections = self._delta.to_sections()
        if not self._has_base and self._delta.settings == self._base.settings:
            self._base = self._delta
        elif not self._last_wins:
            self._complete_base()
            self._published = self._delta
        self._has_base = True
        self._delta = SketchSet(self._delta_settings)
        return sections

    def base_sections(self) -> dict[str, bytes]:
        self._complete_base()
        return self._base.to_sections()

    def _complete_base(self) -> None:
        if self._published is not None:
            self._base.merge(self._published)
            self._published = None


class _Links:
    """One link table, whose newest entries are the delta."""

    def __init__(self, settings: Settings, base: SketchSet | None, partition: int) -> None:
        links = (base or SketchSet(settings)).links
        assert links is not None
        self.links = links
        links.forgets_deletes = settings.forgets_deletes
        links.begin_deltas(partition)
        self._dropped_at_base = self._erasures_at_base = self._purged_at = 0
        self._dropping_since: int | None = None

    @property
    def nbytes(self) -> int:
        return self.links.nbytes

    def add(self, batch: EventBatch, stamps: Int64s | None, clock: int | None) -> None:
        self.links.record(batch, stamps)
        if clock is not None:
            self.links.advance(clock)

    def take_delta(self) -> dict[str, bytes]:
        return {GRAPH_SECTION: self.links.take_delta()}

    def base_sections(self) -> dict[str, bytes]:
        sections = {GRAPH_SECTION: self.links.to_bytes()}
        self._dropped_at_base, self._dropping_since = self.links.dropped, None
        self._erasures_at_base = self.links.erasures.received
        return sections

    def wants_base(self, watermark: int, erasures: list[Erasure]) -> bool:
        self.links.advance(watermark - QUIET_LAG_MS)
        if erasures:
            stamps, times = np.array([(one.stamp, one.time or one.stamp) for one in erasures]).T.copy()
            self.links.learn_erasures([one.pseudonym for one in erasures], stamps, times)
        is_rested = abs(watermark - self._purged_at) >= ERASURE_PAUSE_MS
        if self.links.erasures.received != self._erasures_at_base and is_rested:
            self._purged_at = watermark
            return True
        if self.links.dropped == self._dropped_at_base:
            return False
        self._dropping_since = self._dropping_since or watermark
        return watermark - self._dropping_since >= FORGET_WITHIN_MS
