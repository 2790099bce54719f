"""The exact store: edges with their net counts, sorted and compressed."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Iterator, Sequence
from itertools import chain, pairwise
from typing import Any, TypeVar

import numpy as np
from numba import njit
from numpy.typing import NDArray

from sketchops.core.arrays import Bools, Int32s, Int64s
from sketchops.core.container import Container, narrowed
from sketchops.core.sorting import stable_order
from sketchops.core.threads import run_each, split
from sketchops.sketch.storage.backlog import SortedEntries, Units, merge_runs
from sketchops.sketch.storage.segments import MAX_ENTRIES, Segment, decode, encode

MIN_BACKLOG = 1 << 18
MAX_COUNT = 2**61
# A backlog may always grow this large, and beyond that to one and a half times the store's size.
_ROOMY_BACKLOG_BYTES = 1 << 26
_MERGE_STEP = 1 << 21

Chunk = tuple[Int64s, Int64s]
Value = TypeVar("Value")


def edge_keys(us: Int32s, vs: Int32s) -> Int64s:
    """The smaller vertex number above the larger, so that keys sort by edge."""
    keys: Int64s = np.minimum(us, vs).astype(np.int64) << 32 | np.maximum(us, vs)
    return keys


def key_ends(keys: Int64s) -> tuple[Int32s, Int32s]:
    # Shifted straight into the narrow array, since fresh pages for a wide one cost more than the shift.
    return np.right_shift(keys, 32, out=np.empty(keys.shape, np.int32), casting="unsafe"), keys.astype(np.int32)


@njit(cache=True, nogil=True)
def mark_ends(keys: Int64s, used: Bools) -> None:
    for key in keys:
        used[np.uint32(key >> 32)] = used[np.uint32(key)] = True


def check_entries(container: Container, keys: Int64s, counts: Int64s, vertices: int) -> None:
    """Kernels check no index, so stored entries are checked when they are opened."""
    us, vs = keys >> 32, keys & 0xFFFFFFFF
    if keys.size and (us.min() < 0 or vs.max() >= vertices or (us >= vs).any()):
        raise container.damage("an exact edge names a vertex that is not there")
    if keys.size and not (counts.all() and -MAX_COUNT <= counts.min() <= counts.max() <= MAX_COUNT):
        raise container.damage("an exact edge has a count out of range")


def read_columns(container: Container, prefix: str, vertices: int) -> Chunk:
    """Entries that are stored as plain columns. Their order is for the caller to check."""
    us, vs = container.array(prefix + "us", np.int32), container.array(prefix + "vs", np.int32)
    counts = container.array(prefix + "counts", np.int64)
    if not us.size == vs.size == counts.size:
        raise container.damage("the columns of its exact edges differ in length")
    keys = us.astype(np.int64) << 32 | vs
    check_entries(container, keys, counts, vertices)
    return keys, counts


def _chunks(segments: Sequence[Segment]) -> Iterator[Chunk]:
    keys, counts = np.empty((2, max((segment.size for segment in segments), default=0)), np.int64)
    for segment in segments:
        decode(segment.data, keys, counts)
        yield keys[: segment.size], counts[: segment.size]


class ExactStore:
    """Sorted keys with non-zero counts, and a backlog of updates that `settle` merges in."""

    def __init__(self) -> None:
        self._adopt([])
        self._units = Units()
        self._entries: list[Chunk] = []
        self.backlog = 0
        self.merged = 0  # Updates that were settled, ever.

    def _adopt(self, segments: list[Segment]) -> None:
        self._segments = segments
        # What others have worked out from these segments. Copies share it for as long as they share them.
        self.findings: dict[Hashable, Any] = {}
        self._size = sum(segment.size for segment in segments)
        self._bytes = sum(segment.data.size for segment in segments)

    def __len__(self) -> int:
        return self._size

    @property
    def nbytes(self) -> int:
        return self._bytes + self._backlog_bytes

    @property
    def _backlog_bytes(self) -> int:
        return self._units.packed.nbytes + 16 * (self.backlog - len(self._units))

    @property
    def _most_backlog_bytes(self) -> int:
        return max(_ROOMY_BACKLOG_BYTES, 3 * self._bytes // 2)

    def is_due(self, vertices: int) -> bool:
        """Merging only once the backlog is in proportion to what is held keeps the cost per update constant."""
        if self._backlog_bytes >= self._most_backlog_bytes:
            return True
        return self.backlog + 64 * len(self._entries) >= max(MIN_BACKLOG, 2 * len(self), 4 * vertices)

    def has_changed_much(self, merged: int | None) -> bool:
        """Whether it has changed by an eighth since `merged` had this value. A pass over it is then paid for."""
        return merged is None or 8 * (self.merged - merged) > len(self)

    def copy(self) -> ExactStore:
        twin = copy.copy(self)
        twin._units, twin._entries = self._units.copy(), list(self._entries)
        return twin

    def add_units(self, packed: NDArray[Any]) -> None:
        """Add updates in the form of `pack_units`."""
        if packed.size:
            self._units.append(packed, self._most_backlog_bytes)
            self.backlog += packed.size

    def add(self, keys: Int64s, counts: Int64s) -> None:
        """Take over arrays of updates of any size, in any order."""
        if keys.size:
            self._entries.append((keys, counts))
            self.backlog += keys.size

    def settle(self, threads: int = 1) -> None:
        units = self._units
        units.sort(threads)
        # A stretch of keys at a time, so that the old segments and the new ones are never all held together.
        step = max(_MERGE_STEP, len(units) // 8)
        while len(units):
            start = max(0, len(units) - step)
            self._merge(units, start, threads)
            units.packed = units.packed[:start]
        self._units = Units()
        if self._entries:
            self._merge(SortedEntries(self._entries), 0, threads)
            self._entries = []
        if len(self._segments) > 4 + 16 * len(self) // MAX_ENTRIES:
            self._adopt(encode(*self.entries()))

    def _merge(self, updates: Units | SortedEntries, first: int, threads: int) -> None:
        """Merge the updates from `first` on. Only the segments that one falls into are written anew."""
        segments = self._segments or [Segment(0, 0, np.empty(0, np.uint8))]
        firsts = np.array([segment.first for segment in segments[1:]], np.int64)
        bounds = [first, *np.maximum(updates.positions(firsts), first).tolist(), len(updates)]
        work = np.cumsum(
            [
                (stop > start) * one.size + stop - start
                for one, (start, stop) in zip(segments, pairwise(bounds), strict=True)
            ]
        )
        cuts = [*work.searchsorted([part.start for part in split(int(work[-1]), threads)]).tolist(), work.size]

        def merge(lane: int) -> list[Segment]:
            scratch = np.empty((4, min(int(work[-1]), 2 * MAX_ENTRIES) + 5), np.int64)
            merged: list[Segment] = []
            for i in range(cuts[lane], cuts[lane + 1]):
                touched = bounds[i] < bounds[i + 1]
                merged += _merged(segments[i], updates, bounds[i], bounds[i + 1], scratch) if touched else [segments[i]]
            return merged

        self._adopt(list(chain.from_iterable(run_each(merge, len(cuts) - 1))))
        self.backlog -= len(updates) - first
        self.merged += len(updates) - first

    def chunks(self) -> Iterator[Chunk]:
        """The settled keys and counts, a part at a time. Each part overwrites the one before."""
        return _chunks(self._segments)

    def scan(self, visit: Callable[[Iterator[Chunk]], Value], threads: int = 1) -> list[Value]:
        """Each thread visits the chunks of one stretch of the keys. The results are in the order of the keys."""
        segments, lanes = self._segments, len(split(len(self) // 16, threads))
        cuts = [len(segments) * lane // lanes for lane in range(lanes + 1)]
        return run_each(lambda lane: visit(_chunks(segments[cuts[lane] : cuts[lane + 1]])), lanes)

    def entries(self) -> Chunk:
        """All the settled keys and counts, at 16 bytes each."""
        keys, counts = np.empty(len(self), np.int64), np.empty(len(self), np.int64)
        at = 0
        for segment in self._segments:
            at += decode(segment.data, keys[at:], counts[at:])
        return keys, counts

    def replace(self, keys: Int64s, counts: Int64s) -> None:
        """Put these sorted entries in place of the settled ones."""
        self._adopt(encode(keys, counts))

    def only(self, stays: Callable[[Int32s, Int32s], Bools]) -> ExactStore:
        """A store of the settled edges that `stays` marks, given their ends."""
        store, segments = ExactStore(), []
        for keys, counts in self.chunks():
            kept = stays(*key_ends(keys))
            segments += encode(keys[kept], counts[kept])
        store._adopt(segments)
        return store

    def mark_vertices(self, used: Bools) -> None:
        for keys, _ in self.chunks():
            mark_ends(keys, used)

    def renumber(self, numbers: Int32s) -> None:
        """`numbers` must keep the vertices in order, so that the keys stay sorted."""
        chunks = ((edge_keys(*(numbers[ends] for ends in key_ends(keys))), counts) for keys, counts in self.chunks())
        self._adopt([segment for chunk in chunks for segment in encode(*chunk)])

    def counts_of(self, keys: Int64s) -> Int64s:
        """The settled count of each edge, or 0."""
        found = np.zeros(keys.size, np.int64)
        if not len(self):
            return found
        order = stable_order(keys)
        wanted = keys[order]
        bounds = [*wanted.searchsorted([segment.first for segment in self._segments]).tolist(), keys.size]
        touched = [i for i in range(len(self._segments)) if bounds[i] < bounds[i + 1]]
        for i, (held, counts) in zip(touched, _chunks([self._segments[i] for i in touched]), strict=True):
            rows = slice(bounds[i], bounds[i + 1])
            places = np.minimum(held.searchsorted(wanted[rows]), held.size - 1)
            found[order[rows]] = np.where(held[places] == wanted[rows], counts[places], 0)
        return found

    def to_arrays(self, prefix: str) -> dict[str, NDArray[Any]]:
        return {
            prefix + "segment_bytes": narrowed(np.array([segment.data.size for segment in self._segments], np.int64)),
            prefix + "segments": np.concatenate([np.empty(0, np.uint8), *(one.data for one in self._segments)]),
        }

    @classmethod
    def from_container(cls, container: Container, prefix: str, vertices: int) -> ExactStore:
        store = cls()
        if container.version == 1:
            keys, counts = read_columns(container, prefix, vertices)
            if not (keys[1:] > keys[:-1]).all():
                raise container.damage("its exact edges are out of order")
            store.replace(keys, counts)
            return store
        sizes = container.array(prefix + "segment_bytes", np.int64)
        data = container.array(prefix + "segments", np.uint8)
        if (sizes <= 0).any() or (sizes > data.size).any() or sizes.sum() != data.size:
            raise container.damage("the sizes of its exact edges do not add up")
        keys, counts = np.empty((2, min(MAX_ENTRIES, data.size)), np.int64)
        segments, last = [], -1
        for start, stop in pairwise([0, *np.cumsum(sizes).tolist()]):
            size = decode(data[start:stop], keys, counts)
            if size <= 0:
                raise container.damage("the sizes of its exact edges do not add up")
            check_entries(container, keys[:size], counts[:size], vertices)
            if keys[0] <= last or not (keys[1:size] > keys[: size - 1]).all():
                raise container.damage("its exact edges are out of order")
            segments.append(Segment(int(keys[0]), size, data[start:stop].copy()))
            last = int(keys[size - 1])
        store._adopt(segments)
        return store


def _merged(segment: Segment, updates: Units | SortedEntries, start: int, stop: int, scratch: Int64s) -> list[Segment]:
    """A segment with these updates merged in. Many updates go in a part at a time, so that the scratch stays small."""
    keys, counts, spare_keys, spare_counts = scratch
    size = decode(segment.data, keys[1:], counts[1:])
    merged: list[Segment] = []
    while True:
        part = slice(start, min(stop, start + MAX_ENTRIES))
        updates.read(part, keys[size + 3 :], counts[size + 3 :])
        last = int(keys[size + 2 + part.stop - start])
        size = merge_runs(keys, counts, size, part.stop - start, spare_keys, spare_counts)
        start = part.stop
        if start == stop:
            return merged + encode(keys[:size], counts[:size])
        done = int(keys[:size].searchsorted(last))
        done = done if size > MAX_ENTRIES // 2 else 0
        merged += encode(keys[:done], counts[:done])
        keys[1 : 1 + size - done], counts[1 : 1 + size - done] = keys[done:size], counts[done:size]
        size -= done
