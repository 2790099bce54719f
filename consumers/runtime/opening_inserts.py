"""The inserts that open a delta, kept apart from it for as long as producers stamp the records.

With clocks that differ, a detour can be stamped after the delete that it came before. The aggregator looks for it
here. The delta alone would not do, since a detour that is soon deleted again leaves no trace in it.
"""

from __future__ import annotations

from collections.abc import Sequence

from confluent_kafka import TIMESTAMP_LOG_APPEND_TIME, Message

from sketchops.core.arrays import Int64s
from sketchops.core.batch import EventBatch
from sketchops.engine.stamp import OPENING_SECTION
from sketchops.settings.root import Settings
from sketchops.wire.packed import pack_events, split_to_fit

MAX_BYTES = 2**20


class OpeningInserts:
    """Those that count within `worker.lateness` of the delta's first record, up to `MAX_BYTES` of them."""

    def __init__(self, settings: Settings) -> None:
        self._lateness = round(1000 * settings.worker.lateness)
        # What one end announces is no link yet, and must not hide a split.
        self._are_links = not settings.hypergraph and not any(topic.both_ends for topic in settings.topics)
        self._until: int | None = None
        self._inserts: list[EventBatch] = []
        self._count = 0

    def note(self, batch: EventBatch, records: Sequence[Message], times: Int64s | None) -> bool:
        """`batch` comes from these records. Returns whether it has a delete that a later stamp may have come before."""
        if times is None or not self._are_links or records[0].timestamp()[0] == TIMESTAMP_LOG_APPEND_TIME:
            return False
        batch = batch.without_tags()
        if self._until is None:
            self._until = int(times[0]) + self._lateness
        room = MAX_BYTES // 8 - self._count
        if times[0] <= self._until and room > 0:
            self._inserts.append(batch[(batch.deltas > 0).nonzero()[0][:room]])
            self._count += len(self._inserts[-1])
        return bool((batch.deltas < 0).any())

    def take_sections(self) -> dict[str, bytes]:
        inserts, count = self._inserts, self._count
        self._until, self._inserts, self._count = None, [], 0
        if not count:
            return {}
        links = EventBatch.concat([EventBatch(one.us, one.vs, one.deltas, one.weights) for one in inserts])
        return {OPENING_SECTION: pack_events(next(split_to_fit(links, MAX_BYTES)))}
