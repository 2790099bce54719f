"""The decisions about one partition: where its records are cut into snapshots, and what it may say of its time."""

from __future__ import annotations

import logging
import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from msgspec.structs import replace

from consumers.runtime.steps import Now, Procedure
from consumers.worker.clock import PartitionClock
from consumers.worker.schedule import Schedule, SnapshotLog
from consumers.worker.steps import Applied, Contents, Fetched, Sections
from sketchops.core.arrays import Int64s
from sketchops.settings.consumers import WorkerSettings
from sketchops.wire.snapshots import SnapshotHeader

log = logging.getLogger(__name__)

MAX_WAITING_REJECT_BYTES = 16 * 2**20


@dataclass(frozen=True)
class Rebuild:
    """A compacted input is read again from its start. Short of `end` that gives a graph that never was."""

    counted_to: int  # The records before this offset were counted, and the bad ones reported, by earlier snapshots.
    end: int


class PartitionTask:
    """The work on a partition between one restore and the next.

    Its one invariant: the contents hold exactly the committed records before `offset`. Snapshots wait in `staged`, with
    the records that they rejected, until the loop commits them.
    """

    def __init__(
        self,
        settings: WorkerSettings,
        contents: Contents,
        last: SnapshotHeader,
        offset: int,
        log: SnapshotLog,
        now: float,
        rebuild: Rebuild | None = None,
    ) -> None:
        self.partition, self.partitions, self.offset, self.log = last.partition, last.partitions, offset, log
        self.staged: list[tuple[SnapshotHeader, Sections]] = []
        self.staged_rejects: list[bytes] = []
        self.staged_bytes = 0
        self.told = 0  # The highest watermark that readers have been given.
        self.keeps_deletes = math.inf  # As in `Extent`.
        self._rebuild, self._empty_at = rebuild, 0.0 if last.end else now
        self._settings, self._contents = settings, contents
        self._last = last  # The last snapshot taken, committed or not.
        self._clock, self._schedule = PartitionClock(last, settings), Schedule(settings, now)
        self._earliest: int | None = None  # When the first record that is in no snapshot counts.
        self._lateness, self._doubt_until = round(1000 * settings.lateness), last.doubt_until
        self._events = self._misrouted = self._late = self._reject_bytes = 0
        self._rejects: list[bytes] = []
        # The oldest and the latest end not reached yet, and when each was seen.
        self._ends: list[tuple[float, int]] = []
        self._input_end = offset
        self._exhausted = self._urgent = False

    @property
    def mark(self) -> tuple[int, int, int]:
        """The partition, the end of its last snapshot, and the watermark there."""
        return self.partition, self._last.end, self.watermark

    @property
    def watermark(self) -> int:
        """The snapshots taken so far hold every record that counts before this time."""
        return self._clock.watermark if self._earliest is None else self._earliest

    def owes(self, cut: int, interval: int) -> bool:
        """Whether it has something that the aggregator needs in order to reach this cut."""
        if self.staged and (self._urgent or self.staged[0][0].clock < cut):
            return True
        return self._schedule.announced and min(self.watermark, cut) // interval > self.told // interval

    def saw_end(self, asked_at: float, end: int) -> None:
        self._ends, self._input_end = [*self._ends[:1], (asked_at, end)], end

    def may_have_missed_a_delete(self, fetched: Fetched, now: float) -> bool:
        """Whether offsets are missing, of records that the broker has had the time to compact away altogether."""
        has_gap = fetched.next_offset - self.offset > len(fetched.records)
        unread_for = now - max(self._clock.watermark / 1000, self._empty_at)
        return has_gap and unread_for > self.keeps_deletes and self._rebuild is None

    def apply(self, fetched: Fetched, now: float) -> Procedure[None]:
        """Apply the next records, and cut wherever their time passes a cut."""
        records, start = fetched.records, 0
        if self._rebuild is not None:
            self._read_again(fetched, self._rebuild.counted_to, now)
        elif records:
            timed = self._clock.time(fetched.stamps, now)
            if timed.late or timed.future or timed.reordered:
                self._late += timed.late
                yield from Applied(self.partition, timed)
            while start < len(records):
                newest = int(timed.times[start]) if self._earliest is None else self._clock.newest
                cut = self._schedule.next_cut(now, newest, max(newest, self._clock.watermark))
                stop = int(timed.times.searchsorted(cut))
                # The records that open a delta are absorbed apart, since their inserts are also published apart.
                opening = (int(timed.times[start]) if self._earliest is None else self._earliest) + self._lateness
                middle = min(max(start, int(timed.times.searchsorted(opening, "right"))), stop)
                for rows in (slice(start, middle), slice(middle, stop)):
                    if rows.stop > rows.start:
                        self._absorb(records[rows], timed.times[rows], fetched.stamps[rows])
                if stop < len(records):
                    self.offset = records[stop].offset()
                    yield from self._take_snapshot(int(timed.times[stop]))
                start = stop
        self.offset, self._exhausted = fetched.next_offset, fetched.exhausted

    def _read_again(self, fetched: Fetched, counted_to: int, now: float) -> None:
        records, stamps, times = fetched.records, fetched.stamps, self._clock.time(fetched.stamps, now).times
        new = bisect_left(records, counted_to, key=lambda record: record.offset())
        if new:
            self._contents.absorb(records[:new], self.partitions, times[:new], stamps[:new])
        if new < len(records):
            self._absorb(records[new:], times[new:], stamps[new:])

    def _finish_rebuild(self, now: float) -> Procedure[None]:
        if now - self._empty_at > self.keeps_deletes:
            log.warning(
                "partition %d: reading it again took %.1f s, which is more than its delete.retention.ms, so a delete "
                "from that time may have been missed. Raise that setting, and run `sketchops reset`.",
                *(self.partition, now - self._empty_at),
            )
        yield from self.flush()
        self._rebuild = None

    def keep_time(self, now: float) -> Procedure[None]:
        """Let the wall clock close a cut that no record has closed, and take the snapshots that need no cut."""
        if self._rebuild is not None:
            if self.offset >= self._rebuild.end or self._reject_bytes > MAX_WAITING_REJECT_BYTES:
                yield from self._finish_rebuild(now)
            return
        clock, schedule, moved = self._clock, self._schedule, self.offset - self._last.end
        if clock.recover(now):
            log.warning(
                "partition %d: its clock was over an hour ahead of this machine's, and is set back", self.partition
            )
            self.told, self._earliest = 0, None if self._earliest is None else clock.newest
            self._doubt_until = 0
        if reached := [asked_at for asked_at, end in self._ends if end <= self.offset]:
            self._ends = [seen for seen in self._ends if seen[1] > self.offset]
            clock.saw_end(reached[-1])
            if not schedule.announced:
                return (yield from self.flush())
            if moved and clock.watermark >= schedule.next_cut(now, clock.newest, clock.watermark):
                return (yield from self._take_snapshot(clock.watermark))
        lag, exhausted = self._input_end - self.offset, self._exhausted or self.offset == self._input_end
        if schedule.overdue(now, moved, lag, exhausted) or self._reject_bytes > MAX_WAITING_REJECT_BYTES:
            yield from self.flush()

    def flush(self) -> Procedure[None]:
        """Take a snapshot of all that was applied, whether or not that ends at a cut."""
        yield from self._take_snapshot(self._clock.watermark)
        self._urgent = True
        self._schedule.announced = self._schedule.announced or self._exhausted or not self._ends

    def close(self) -> Procedure[None]:
        """Leave the next owner all that was applied, and the watermark that it must keep to."""
        if self._rebuild is not None:
            return  # The next owner finds the old snapshots, and starts over.
        if self.offset > self._last.end or (self._schedule.announced and self.watermark != self._last.watermark):
            yield from self._take_snapshot(self._clock.watermark, closing=True)

    def committed(self, positions: Sequence[int], now: float) -> None:
        self._schedule.committed_at = now
        for (header, _), position in zip(self.staged, positions, strict=True):
            self.log.add(header, position)
            self.told = max(self.told, header.watermark or 0)
        self.staged, self.staged_rejects, self.staged_bytes, self._urgent = [], [], 0, False

    def _absorb(self, records: Sequence[Any], times: Int64s, stamps: Int64s) -> None:
        absorbed = self._contents.absorb(records, self.partitions, times, stamps)
        self._events += absorbed.events
        self._misrouted += absorbed.misrouted
        self._rejects += absorbed.rejects
        self._reject_bytes += sum(map(len, absorbed.rejects))
        if self._earliest is None:
            self._earliest = int(times[0])
        self._clock.newest = int(times[-1])
        if absorbed.has_doubtful_delete:
            self._doubt_until = self._clock.newest + self._lateness

    def _take_snapshot(self, watermark: int, closing: bool = False) -> Procedure[None]:
        began, last = (yield from Now()), self._last
        delta = self._contents.take_delta() if self._events or self._rebuild else {}
        header = replace(
            last,
            start=last.end,
            end=self.offset,
            time=began,
            at_end=self._exhausted or self._schedule.keeping_up(began, watermark),
            events=last.events + self._events,
            rejected=last.rejected + len(self._rejects),
            misrouted=last.misrouted + self._misrouted,
            late=last.late + self._late,
            sketch_bytes=self._contents.nbytes,
            earliest=self._earliest,
            clock=self._clock.newest,
            watermark=watermark,
            doubt_until=self._doubt_until,
        )
        self._stage(header, delta)
        if self._needs_base(began, watermark, closing):
            self._stage(replace(header, start=0), self._contents.base_sections())
        self.staged_rejects += self._rejects
        self.staged_bytes += self._reject_bytes
        self._earliest, self._rejects = None, []
        self._events = self._misrouted = self._late = self._reject_bytes = 0
        self._schedule.taken(began, (yield from Now()))

    def _needs_base(self, now: float, watermark: int, closing: bool) -> bool:
        if any(header.is_base for header, _ in self.staged):
            return False
        # A base that only shortens restores is left to the next owner when time is short.
        wanted = not closing and (self._contents.wants_base(watermark) or self.log.needs_base())
        return not self.log.usable or (wanted and self._schedule.has_time_for_base(now, watermark))

    def _stage(self, header: SnapshotHeader, sections: Sections) -> None:
        header = replace(header, sections={name: len(data) for name, data in sections.items()})
        self._last = replace(header, chain_bytes=header.nbytes + (0 if header.is_base else header.chain_bytes))
        self.staged.append((self._last, sections))
        self.staged_bytes += header.nbytes
