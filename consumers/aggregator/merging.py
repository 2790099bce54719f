"""The sum of the partitions' snapshots, and the decisions of the merger that keeps it."""

from __future__ import annotations

import logging
import threading
import weakref
from collections import deque
from collections.abc import Callable, Mapping, Sequence, Sized
from dataclasses import dataclass
from typing import Any, Generic, Protocol, Self, TypeVar

from consumers.aggregator.alignment import Aligner, Position
from consumers.runtime.steps import ChainReader, Now, Procedure, RetriableError, Sleep, SnapshotRecords, Step
from sketchops.wire.chain import Chain, Provenance, continues
from sketchops.wire.snapshots import Snapshot, SnapshotHeader, Watermarks

log = logging.getLogger(__name__)

_RETRY_SECONDS = 0.5
_SURVEY_SECONDS = 2.0
_EVENTS_PER_BATCH = 16  # What holding one more batch costs.
_MAX_LAPSES_KEPT = 10_000


class Summable(Protocol):
    def merge(self, other: Self) -> None: ...

    def merge_and_list(self, other: Self, most: int) -> Sized | None:
        """Merge, and give the events that this added, unless they are not all known or may be more than `most`."""

    def advance(self, as_of: float) -> Sized:
        """End the links that have lapsed by this time, and give a delete for each."""

    def copy(self) -> Self: ...


S = TypeVar("S", bound=Summable)


@dataclass(frozen=True)
class Progress(Position):
    """`version` changes whenever the sum's sketches do."""

    version: int = 0

    @property
    def offsets(self) -> dict[int, int]:
        return {partition: header.end for partition, header in sorted(self.headers.items())}


class Journal:
    """What has changed in the sum since one reader last took from it. The reader sets `room` and `on_news`."""

    def __init__(self) -> None:
        self.room = 0  # How many events are worth listing. Past that, the reader would rather start from a copy.
        self.on_news: Callable[[], None] = lambda: None
        self.version: int | None = None
        self.changes: list[Any] | None = None
        self.lapsed: deque[Any] = deque(maxlen=_MAX_LAPSES_KEPT)
        self.events = 0

    def add(self, changes: Sized | None) -> None:
        if changes is not None and self.changes is not None:
            self.changes.append(changes)
            self.events += len(changes) + _EVENTS_PER_BATCH
        if changes is None or self.events > self.room:
            self.changes = None


@dataclass(frozen=True)
class Taken(Generic[S]):
    """`changes` lead from the reader's last version to this one, with the `lapsed` links among them.

    Where they are not known, or on request, there is a copy of the sum. Nobody may change it.
    """

    progress: Progress
    changes: list[Any] | None
    lapsed: list[Any]
    sketches: S | None


class MergedState(Generic[S]):
    """One thread adds, and others take. `progress` is None until the snapshot topic has been read once."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._sum: S | None = None
        self._versions = 0
        self._journals: list[Journal] = []
        self._copy: tuple[int, Callable[[], S | None]] = (0, lambda: None)
        self.progress: Progress | None = None

    def reach(self) -> int:
        """The offsets of the sum, added up."""
        return sum(progress.offsets.values()) if (progress := self.progress) else 0

    def new_journal(self) -> Journal:
        with self._lock:
            self._journals.append(Journal())
            return self._journals[-1]

    def clear(self) -> None:
        with self._lock:
            self._sum = self.progress = None

    def start(self, total: S, position: Position) -> None:
        with self._lock:
            self._sum = total
            self._note(None)
            self._move_to(position)

    def add(self, sketches: S | None, position: Position) -> None:
        """Move the sum a whole moment on, so that nothing is taken halfway. Without sketches, only time has moved."""
        with self._lock:
            assert self._sum is not None
            if sketches is not None:
                rooms = (journal.room - journal.events for journal in self._journals if journal.changes is not None)
                self._note(self._sum.merge_and_list(sketches, max(rooms, default=0)))
            self._move_to(position)

    def _note(self, changes: Sized | None) -> None:
        self._versions += 1
        for journal in self._journals:
            journal.add(changes)

    def _move_to(self, position: Position) -> None:
        assert self._sum is not None
        # Even with no instant yet: a copy leaves out what has lapsed by the sum's own clock, so that is listed now.
        if len(lapsed := self._sum.advance(position.as_of or 0)):
            self._note(lapsed)
            for journal in self._journals:
                journal.lapsed.append(lapsed)
        self.progress = Progress(**vars(position), version=self._versions)
        for journal in self._journals:
            journal.on_news()

    def take(self, journal: Journal, is_wanted: Callable[[Progress], bool], with_copy: bool) -> Taken[S] | None:
        """Empty a journal, unless the sum as it stands is not wanted. A version that its reader has gets no copy."""
        with self._lock:
            if self._sum is None or self.progress is None or not is_wanted(self.progress):
                return None
            sketches = None
            if journal.version != self._versions and (with_copy or journal.changes is None):
                # Both readers may want the same version, and can then share its decode too.
                sketches = (self._copy[1]() if self._copy[0] == self._versions else None) or self._sum.copy()
                self._copy = (self._versions, weakref.ref(sketches))
            taken = Taken(self.progress, journal.changes, list(journal.lapsed), sketches)
            journal.version, journal.changes, journal.events = self._versions, [], 0
            journal.lapsed.clear()
            return taken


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
    """Keeps a merged state equal to the sum of each partition's log up to the offsets that it names."""

    def __init__(
        self, merged: MergedState[S], provenance: Provenance, add_up: Callable[[Sequence[Snapshot]], S], max_wait: float
    ) -> None:
        self._merged, self._provenance, self._add_up, self._max_wait = merged, provenance, add_up, max_wait
        self._readers: dict[int, ChainReader] = {}
        self._gaps: set[int] = set()
        self._first: SnapshotHeader | None = None

    def run(self) -> Procedure[None]:
        while True:
            try:
                yield from self._follow((yield from self._rebuild()))
            except RetriableError as error:
                log.warning("%s; rebuilding the sum from the snapshot topic", error)
            self._merged.clear()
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
        self._merged.start(self._add_up([]) if total is None else total, aligner.position())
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
                self._merged.add(self._add_up(snapshots) if changes else None, aligner.position())
                news = False
            if news:
                self._merged.add(None, aligner.position())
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
