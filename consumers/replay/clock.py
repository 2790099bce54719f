"""When each event of a partition counts in a replay."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sketchops.core.arrays import Int64s
from sketchops.core.batch import BY_ID, NO_TIME, REMOVE, EventBatch
from sketchops.core.ids import Selection
from sketchops.settings.root import Settings


@dataclass(frozen=True)
class Logged:
    """Events, whose `times` say when they count in the replay.

    Links are ranked by other times, so `ranking` has a row for each: its own time or `NO_TIME`, and its stamp.
    """

    events: EventBatch
    ranking: Int64s | None = None

    @property
    def times(self) -> Int64s:
        assert self.events.times is not None
        return self.events.times

    def __getitem__(self, rows: Selection) -> Logged:
        return Logged(self.events[rows], None if self.ranking is None else self.ranking[rows])

    def as_written(self) -> tuple[EventBatch, Int64s | None]:
        """The events and the stamps that a worker applies."""
        if self.ranking is None:
            return self.events, None
        return replace(self.events, times=self.ranking[:, 0]), self.ranking[:, 1]


class ReplayClock:
    """Gives a timely record the time that a worker gave it: the highest stamp up to and including its own.

    A late record counts at its stamp, because the log does not say when it arrived. An event's own time beats both.
    A `series` applies the events by their times, so there the times keep the order of the log wherever it matters.
    """

    def __init__(self, settings: Settings, series: bool) -> None:
        self._lateness, self._settings, self._series = round(1000 * settings.worker.lateness), settings, series
        self._highest: dict[str, int] = {}

    def record_times(self, stamps: Int64s) -> Int64s:
        """In epoch milliseconds, for the partition's next records."""
        clock = self._running_highest("stamp", stamps)
        is_ordered = self._series and self._settings.sketch.mode.keeps_links
        return clock if is_ordered else np.where(clock - self._lateness <= stamps, clock, stamps)

    def time(self, batch: EventBatch, record_times: Int64s, stamps: Int64s) -> Logged:
        """For the partition's next events, given the time and the stamp of the record of each."""
        sketch = self._settings.sketch
        own = np.full(len(batch), NO_TIME) if batch.times is None or self._settings.forgets_deletes else batch.times
        times = np.where(own == NO_TIME, record_times, own)
        if not sketch.mode.keeps_links:
            return Logged(
                replace(batch, times=self._running_highest("time", times) if sketch.mode.last_wins else times)
            )
        times = np.minimum(times, record_times)  # A worker does not hold an event back until its time.
        if self._series:  # The changes of rows keep their order, and nothing passes a removal.
            reached = self._running_highest("time", times)
            removals = np.where(batch.kinds == REMOVE, reached, NO_TIME)
            times = np.where(
                batch.kinds == BY_ID, reached, np.maximum(times, self._running_highest("removal", removals))
            )
        return Logged(replace(batch, times=times), np.column_stack((own, stamps)))

    def _running_highest(self, name: str, values: Int64s) -> Int64s:
        before = self._highest.get(name, NO_TIME)
        highest: Int64s = np.maximum(np.maximum.accumulate(values), before)
        self._highest[name] = int(highest.max(initial=before))
        return highest
