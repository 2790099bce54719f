"""The rule that keeps the sum at one instant: a snapshot waits until every partition's watermark has passed it.

Times of records are in milliseconds. A partition's snapshots up to one of them are right for every instant after that
one's `clock`, up to its watermark. The sum is consistent when one instant suits all the partitions. Where producers
stamp the records, it also waits for the inserts that may have come before its last delete.
"""

from __future__ import annotations

import logging
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import takewhile

from sketchops.engine.stamp import OPENING_SECTION
from sketchops.wire.snapshots import MAX_CLOCK_ERROR_MS, Snapshot, SnapshotHeader

log = logging.getLogger(__name__)

MAX_WAITING_BYTES = 64 * 2**20
_MOST_PARTITIONS = 100_000
_SNAPSHOT_OVERHEAD = 2048
_LONGEST_TICK = 1.0  # More time than this between two looks was not spent waiting: the process or its clock jumped.


@dataclass(frozen=True)
class Position:
    """Where the sum stands: the last snapshot of each partition in it, and what instant they add up to."""

    headers: Mapping[int, SnapshotHeader] = field(default_factory=dict)
    consistent: bool = False
    as_of: float | None = None  # In seconds. Every record from before it is in the sum, late ones aside.
    settling: bool = False  # It is not consistent, and soon should be.
    watermarks: Mapping[int, int] = field(default_factory=dict)  # Counting the snapshots that wait.
    stalled: frozenset[int] = frozenset()
    upcoming: tuple[bytes, ...] = ()  # Packed inserts that count later, and may have come before a delete in the sum.

    @property
    def offsets(self) -> dict[int, int]:
        return {partition: header.end for partition, header in sorted(self.headers.items())}

    @property
    def in_backlog(self) -> bool:
        return not all(header.at_end for header in self.headers.values())


@dataclass
class _State:
    """A partition up to the end of one snapshot."""

    header: SnapshotHeader
    watermark: int  # 0 while it is unknown.
    snapshot: Snapshot | None = None  # Until it is in the sum.


class _Partition:
    def __init__(self, heard_at: float) -> None:
        self.added: _State | None = None
        self.waiting: deque[_State] = deque()
        self.promised = (0, 0)  # The highest offset and watermark that a watermark record has given.
        self.heard_at = heard_at  # When its watermark last rose and was near the others'.

    @property
    def last(self) -> _State | None:
        return self.waiting[-1] if self.waiting else self.added

    @property
    def watermark(self) -> int:
        return last.watermark if (last := self.last) else 0


class Aligner:
    """Is offered each partition's snapshots in order, and releases them a moment at a time."""

    def __init__(self, headers: Mapping[int, SnapshotHeader], max_wait: float, now: float) -> None:
        """`headers` are those of the snapshots that are in the sum already."""
        self._max_wait, self._now = max_wait, now
        self._partitions: dict[int, _Partition] = {}
        self._interval = 0.0
        self._running = self._moved_at = 0.0  # Seconds spent looking, in all and at the last step forward.
        self._waiting_bytes = self._highest = 0
        self._gave_up = False
        self._stalled: frozenset[int] = frozenset()
        for header in headers.values():
            self._append(header, None)
            self._pop(self._partitions[header.partition])

    def last_header(self, partition: int) -> SnapshotHeader | None:
        """Of the last snapshot offered."""
        known = self._partitions.get(partition)
        return known.last.header if known and known.last else None

    def offer(self, snapshot: Snapshot) -> None:
        self._append(snapshot.header, snapshot)

    def expect(self, partitions: int) -> None:
        for number in range(len(self._partitions), min(partitions, _MOST_PARTITIONS)):
            self._partitions[number] = _Partition(self._running)

    def promise(self, number: int, end: int, watermark: int) -> None:
        """It may come before the snapshot that ends there, since it can travel in another snapshot partition."""
        if (partition := self._partitions.get(number)) and self._believes(watermark):
            partition.promised = max(partition.promised, (end, watermark))
            if partition.last and partition.last.header.end == end:
                self._raise(partition, watermark)

    def tick(self, now: float) -> bool:
        """Let time pass. Returns whether other partitions are stalled than before."""
        self._running += min(max(now - self._now, 0), _LONGEST_TICK)
        self._now, before = now, self._stalled
        late = self._running - self._patience
        self._stalled = frozenset(number for number, partition in self._partitions.items() if partition.heard_at < late)
        if stalled := self._stalled - before:
            log.warning(
                "partitions %s are stalled: their snapshots have not kept up for %g s, and hold the results "
                "back. Look for a worker that is down or behind, or for a producer's open transaction.",
                *(sorted(stalled), self._patience),
            )
        if resumed := before - self._stalled:
            log.info("partitions %s are no longer stalled", sorted(resumed))
        return self._stalled != before

    def release(self) -> Iterator[list[Snapshot]]:
        """The snapshots to add now. After each list, `position` describes the sum with it."""
        while (counts := self._next_moment()) is not None:
            newest = self._newest()
            released = [self._pop(partition) for partition, count in counts for _ in range(count)]
            if self._newest() > newest:
                self._moved_at = self._running
            self._gave_up = False
            yield released
        waiting = [partition for partition in self._partitions.values() if partition.waiting]
        if self._is_consistent() or not self._partitions:
            self._gave_up = False
            self._moved_at = self._moved_at if waiting else self._running
        if self._must_give_up(waiting):
            self._gave_up, self._moved_at = True, self._running
            yield [self._pop(partition) for partition in waiting for _ in range(len(partition.waiting))]
        elif self._waiting_bytes > MAX_WAITING_BYTES:
            # The oldest go first, so the sum is consistent again as soon as the slowest partition reaches them.
            released = []
            while self._waiting_bytes > MAX_WAITING_BYTES:
                oldest = min((one for one in waiting if one.waiting), key=lambda one: one.waiting[0].header.clock)
                released.append(self._pop(oldest))
            yield released

    def position(self) -> Position:
        partitions, consistent = self._partitions, self._is_consistent()
        headers = {number: one.added.header for number, one in partitions.items() if one.added}
        watermarks = {number: one.watermark for number, one in partitions.items() if one.watermark}
        settling = bool(partitions) and not consistent and not self._gave_up
        upcoming = tuple(self._upcoming()) if consistent else ()
        return Position(headers, consistent, self._as_of(), settling, watermarks, self._stalled, upcoming)

    def _upcoming(self) -> Iterator[bytes]:
        until = self._doubt_until(one.added for one in self._partitions.values())
        for partition in self._partitions.values():
            for state in takewhile(lambda state: (state.header.earliest or 0) <= until, partition.waiting):
                if state.snapshot and (inserts := state.snapshot.sections.get(OPENING_SECTION)):
                    yield bytes(inserts)

    def _doubt_until(self, states: Iterable[_State | None]) -> int:
        times = (state.header.doubt_until for state in states if state)
        return max(filter(self._believes, times), default=0)

    def _is_past_doubt(self, states: Iterable[_State | None]) -> bool:
        """Whether every insert that may have come before a delete of these states has been offered."""
        until = self._doubt_until(states)
        return all(partition.watermark > until for partition in self._partitions.values())

    def _next_moment(self) -> list[tuple[_Partition, int]] | None:
        """How many snapshots of each partition lead to the next consistent sum, if they have all come."""
        partitions = list(self._partitions.values())
        if not (firsts := [one.waiting[0].header.clock for one in partitions if one.waiting]):
            return None
        newest = max(self._newest(), min(firsts)) if self._is_consistent() else self._newest()
        counts, settled = [0] * len(partitions), False
        while not settled:
            settled = True
            for index, one in enumerate(partitions):
                count = counts[index]
                state = one.waiting[count - 1] if count else one.added
                while count < len(one.waiting) and (
                    not _covers(state, newest) or one.waiting[count].header.clock <= newest
                ):
                    state, count = one.waiting[count], count + 1
                    if state.header.clock > newest:
                        newest, settled = state.header.clock, False
                if not _covers(state, newest):
                    return None
                counts[index] = count
        moment = list(zip(partitions, counts, strict=True))
        ends = (one.waiting[count - 1] if count else one.added for one, count in moment)
        return moment if self._is_past_doubt(ends) else None

    def _must_give_up(self, waiting: list[_Partition]) -> bool:
        if not waiting and self._gave_up:
            return False
        if self._running - self._moved_at >= self._patience:
            return True
        lasts = [partition.last.header for partition in self._partitions.values() if partition.last]
        # Holding back again pays only once the stalled partition is near, or the results would come in bursts.
        lowest = min((partition.watermark for partition in self._partitions.values()), default=0)
        return self._gave_up and max(header.clock for header in lasts) - lowest > 1000 * self._patience / 2

    def _as_of(self) -> float | None:
        lowest, newest = self._lowest_added(), self._newest()
        if not lowest:
            return None
        if self._interval and (cut := lowest - lowest % round(1000 * self._interval)) > newest:
            lowest = cut
        # No record's stamp equals it, so it is the same graph whether a reader takes "before" or "up to".
        return (lowest - (0.5 if newest == lowest - 1 else 1)) / 1000

    @property
    def _patience(self) -> float:
        return self._max_wait + self._interval

    def _is_consistent(self) -> bool:
        added = (partition.added for partition in self._partitions.values())
        return self._newest() < self._lowest_added() and self._is_past_doubt(added)

    def _newest(self) -> int:
        return max((one.added.header.clock for one in self._partitions.values() if one.added), default=0)

    def _lowest_added(self) -> int:
        return min((one.added.watermark if one.added else 0 for one in self._partitions.values()), default=0)

    def _believes(self, watermark: int) -> bool:
        return watermark <= 1000 * self._now + MAX_CLOCK_ERROR_MS

    def _append(self, header: SnapshotHeader, snapshot: Snapshot | None) -> None:
        self.expect(max(header.partitions, header.partition + 1))
        partition = self._partitions[header.partition]
        if partition.last and header.earliest is not None:
            self._raise(partition, header.earliest)
        partition.waiting.append(_State(header, partition.watermark, snapshot))
        self._raise(partition, header.watermark or 0)
        if partition.promised[0] == header.end:
            self._raise(partition, partition.promised[1])
        self._interval = header.interval if header.interval >= 0.001 else self._interval
        self._waiting_bytes += header.nbytes + _SNAPSHOT_OVERHEAD

    def _raise(self, partition: _Partition, watermark: int) -> None:
        assert partition.last is not None
        if watermark > partition.last.watermark and self._believes(watermark):
            partition.last.watermark, self._highest = watermark, max(self._highest, watermark)
            if self._highest - watermark <= 1000 * self._patience:
                partition.heard_at = self._running

    def _pop(self, partition: _Partition) -> Snapshot:
        state = partition.added = partition.waiting.popleft()
        snapshot, state.snapshot = state.snapshot or Snapshot(state.header, 0), None
        self._waiting_bytes -= state.header.nbytes + _SNAPSHOT_OVERHEAD
        return snapshot


def _covers(state: _State | None, newest: int) -> bool:
    return state is not None and state.watermark > newest
