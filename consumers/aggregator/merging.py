"""The decisions of the merger, which reads the partitions' snapshots and hands them on a moment at a time."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, Self, TypeVar

from consumers.aggregator.alignment import Aligner, Position
from consumers.runtime.steps import ChainReader, Now, Procedure, RetriableError, Sleep, SnapshotRecords, Step
from sketchops.wire.chain import Chain, Provenance, continues
from sketchops.wire.snapshots import Snapshot, SnapshotHeader, Watermarks

log = logging.getLogger(__name__)

_RETRY_SECONDS = 0.5
_SURVEY_SECONDS = 2.0


class Summable(Protocol):
    def merge(self, other: Self) -> None: ...


S = TypeVar("S", bound=Summable)


@dataclass(frozen=True)
class Arrival(Generic[S]):
    """`sketches` lead from the last arrival to `position`, or from an empty graph if `is_whole`."""

    position: Position
    sketches: S | None
    is_whole: bool = False


class Inbox(Generic[S]):
    """The merger adds whole moments, and the fast lane takes all that have come since it last looked.

    `position` is None until the snapshot topic has been read once.
    """

    def __init__(self, on_news: Callable[[], None] = lambda: None) -> None:
        self._lock, self._on_news = threading.Lock(), on_news
        self._waiting: S | None = None
        self._is_whole = False
        self.position: Position | None = None

    @property
    def has_sketches(self) -> bool:
        return self._waiting is not None

    def reach(self) -> int:
        """The offsets, added up."""
        return sum(position.offsets.values()) if (position := self.position) else 0

    def clear(self) -> None:
        with self._lock:
            self._waiting = self.position = None

    def start(self, total: S, position: Position) -> None:
        with self._lock:
            self._waiting, self._is_whole, self.position = total, True, position
        self._on_news()

    def add(self, sketches: S | None, position: Position) -> None:
        """Without sketches, only time has moved."""
        with self._lock:
            if self._waiting is None:
                self._waiting = sketches
            elif sketches is not None:
                self._waiting.merge(sketches)
            self.position = position
        self._on_news()

    def take(self, is_wanted: Callable[[Position], bool]) -> Arrival[S] | None:
        with self._lock:
            if self.position is None or not is_wanted(self.position):
                return None
            arrival = Arrival(self.position, self._waiting, self._is_whole)
            self._waiting, self._is_whole = None, False
            return arrival


@dataclass
class SurveySnapshots(Step[dict[int, tuple[int, int]]]):
    """The start and the committed end of each snapshot partition."""


@dataclass
class FollowSnapshots(Step[dict[int, SnapshotRecords]]):
    """What is new in any snapshot partition, after a short wait. A position that was trimmed away is retriable."""

    positions: Mapping[int, int]


@dataclass
class Rebuilding(Step[None]):
    """For the metrics: the sum is thrown away."""


class GapError(RetriableError):
    """A snapshot does not fit the sum, and a sum cannot give up one partition's share."""


class Merger(Generic[S]):
    """What it puts in the inbox adds up to each partition's log, up to the offsets that it names."""

    def __init__(
        self, inbox: Inbox[S], provenance: Provenance, add_up: Callable[[Sequence[Snapshot]], S], max_wait: float
    ) -> None:
        self._inbox, self._provenance, self._add_up, self._max_wait = inbox, provenance, add_up, max_wait
        self._readers: dict[int, ChainReader] = {}
        self._gaps: set[int] = set()
        self._first: SnapshotHeader | None = None

    def run(self) -> Procedure[None]:
        while True:
            try:
                yield from self._follow((yield from self._rebuild()))
            except RetriableError as error:
                log.warning("%s; rebuilding the sum from the snapshot topic", error)
            self._inbox.clear()
            yield from Rebuilding()
            yield from Sleep(_RETRY_SECONDS)

    def _rebuild(self) -> Procedure[Aligner]:
        """One partition at a time, so that only one chain's bytes are held."""
        self._readers, self._gaps, self._first = {}, set(), None
        total: S | None = None
        headers, promises = {}, list[tuple[int, tuple[int, int]]]()
        extents, surveyed_at = (yield from SurveySnapshots()), (yield from Now())
        for partition in sorted(extents):
            # Asked anew, because the partitions before this one may have taken longer than the grace period.
            if abs((now := (yield from Now())) - surveyed_at) >= _SURVEY_SECONDS:
                extents, surveyed_at = (yield from SurveySnapshots()), now
            try:
                chain = yield from self._read_chain(partition, extents)
            except RetriableError:
                # Among many partitions one is often trimmed just now. Starting over each time might never end.
                extents, surveyed_at = (yield from SurveySnapshots()), (yield from Now())
                chain = yield from self._read_chain(partition, extents)
            promises += chain.watermarks.items()
            if chain.broken:
                self._note_gap(partition, chain.end)
            if chain.header is not None:
                self._check_with_others(chain.header)
                headers[partition] = chain.header
                share = self._add_up(chain.snapshots)
                if total is None:
                    total = share
                else:
                    total.merge(share)
        aligner = Aligner(headers, self._max_wait, (yield from Now()))
        aligner.expect(len(extents) if headers else 0)
        for partition, (end, watermark) in promises:
            aligner.promise(partition, end, watermark)
        self._inbox.start(self._add_up([]) if total is None else total, aligner.position())
        return aligner

    def _read_chain(self, partition: int, extents: Mapping[int, tuple[int, int]]) -> Procedure[Chain]:
        start, end = extents.get(partition, (0, 0))
        reader = self._readers[partition] = ChainReader(partition, start, self._provenance)
        yield from reader.read_to(end)
        return reader.take_chain()

    def _follow(self, aligner: Aligner) -> Procedure[None]:
        surveyed_at = yield from Now()
        while True:
            arrived = yield from FollowSnapshots({number: reader.position for number, reader in self._readers.items()})
            now = yield from Now()
            news = aligner.tick(now)
            for partition, read in arrived.items():
                for item in self._readers[partition].decode(read):
                    self._take(aligner, item)
                    news = True
            for snapshots in aligner.release():
                changes = any(snapshot.header.nbytes for snapshot in snapshots)
                self._inbox.add(self._add_up(snapshots) if changes else None, aligner.position())
                news = False
            if news:
                self._inbox.add(None, aligner.position())
            if abs(now - surveyed_at) >= _SURVEY_SECONDS:
                surveyed_at = now
                yield from self._adopt_new_partitions()

    def _adopt_new_partitions(self) -> Procedure[None]:
        try:
            extents = yield from SurveySnapshots()
        except RetriableError:
            return  # The sum is still good, and the next survey will do.
        for partition, (start, _) in extents.items():
            if partition not in self._readers:
                self._readers[partition] = ChainReader(partition, start, self._provenance)

    def _take(self, aligner: Aligner, item: Snapshot | Watermarks) -> None:
        if isinstance(item, Watermarks):
            aligner.expect(item.partitions)
            for mark in item.marks:
                aligner.promise(*mark)
            return
        header = item.header
        log.debug(
            "partition %d: read offsets %d to %d, in %d bytes",
            header.partition,
            header.start,
            header.end,
            header.nbytes,
        )
        self._check_with_others(header)
        last = aligner.last_header(header.partition)
        offset = 0 if last is None else last.end
        if continues(header, offset):
            self._gaps.discard(header.partition)
            aligner.offer(item)
        elif header.is_base and header.end == offset:
            self._gaps.discard(header.partition)
        elif header.is_base or header.partition not in self._gaps:
            raise GapError(
                f"partition {header.partition} stands at offset {offset}, and its next snapshot covers "
                f"{header.start} to {header.end}"
            )

    def _check_with_others(self, header: SnapshotHeader) -> None:
        self._first = self._first or header
        self._provenance.check_together([self._first, header])

    def _note_gap(self, partition: int, offset: int) -> None:
        self._gaps.add(partition)
        log.error(
            "the snapshots of partition %d have a gap after offset %d, so it stays there until its worker writes a "
            "new base. Restart that worker to have one at once.",
            partition,
            offset,
        )
