"""Updates that wait for the exact store, and their merge into its sorted entries."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from sketchops.core.arrays import Int8s, Int32s, Int64s
from sketchops.core.sorting import sort_in_place, stable_order

# An update of +1 or -1 is packed as its smaller end, its larger end and a sign bit. The larger end has this many bits.
_WIDE, _NARROW = 32, 15
_END = 2**63 - 1
_LARGE = 1 << 19


@njit(cache=True, nogil=True)
def _pack(us: Int32s, vs: Int32s, deltas: Int8s, bits: int, packed: NDArray[Any]) -> int:
    loops = 0
    for i in range(us.size):
        packed[i] = (np.int64(min(us[i], vs[i])) << bits | np.int64(max(us[i], vs[i]))) << 1 | (deltas[i] < 0)
        loops += us[i] == vs[i]
    return loops


def pack_units(us: Int32s, vs: Int32s, deltas: Int8s, vertices: int) -> NDArray[Any]:
    """Updates of +1 or -1, leaving out loops. With few vertices they fit 32 bits, and sort twice as fast."""
    bits, dtype = (_NARROW, np.int32) if vertices <= 1 << _NARROW else (_WIDE, np.int64)
    packed = np.empty(us.size, dtype)
    return packed[us != vs] if _pack(us, vs, deltas, bits, packed) else packed


@njit(cache=True, nogil=True)
def _unpack(packed: NDArray[Any], bits: int, keys: Int64s, counts: Int64s) -> None:
    for i in range(packed.size):
        unit = np.int64(packed[i])
        keys[i], counts[i] = unit >> bits + 1 << 32 | unit >> 1 & (1 << bits) - 1, 1 - 2 * (unit & 1)


def _widened(packed: NDArray[Any]) -> Int64s:
    wide: Int64s = packed.astype(np.int64)
    return wide >> _NARROW + 1 << _WIDE + 1 | wide & (2 << _NARROW) - 1


class Units:
    """Packed updates in one array, which is sorted where it lies, so that they are never held twice."""

    def __init__(self) -> None:
        self._room: NDArray[Any] = np.empty(0, np.int32)
        self.packed = self._room

    def __len__(self) -> int:
        return self.packed.size

    @property
    def _bits(self) -> int:
        return _NARROW if self.packed.dtype == np.int32 else _WIDE

    def copy(self) -> Units:
        twin = copy.copy(self)
        twin._room = twin.packed = self.packed.copy()
        return twin

    def append(self, piece: NDArray[Any], expected_bytes: int) -> None:
        """A large backlog reserves all that it is expected to need, since untouched pages cost nothing."""
        if piece.itemsize > self.packed.itemsize:
            self._room = self.packed = _widened(self.packed)
        elif piece.itemsize < self.packed.itemsize:
            piece = _widened(piece)
        size = len(self) + piece.size
        if size > self._room.size:
            spare = max(expected_bytes // piece.itemsize, size) if size >= _LARGE else size
            room = np.empty(size + spare, piece.dtype)
            room[: len(self)] = self.packed
            self._room = room
        self._room[len(self) : size] = piece
        self.packed = self._room[:size]

    def sort(self, threads: int) -> None:
        sort_in_place(self.packed, threads, ignored_bits=1)

    def positions(self, keys: Int64s) -> Int64s:
        """How many of the sorted updates come before each key."""
        us, vs = keys >> 32, keys & 0xFFFFFFFF
        first = ((us << self._bits) + np.minimum(vs, 1 << self._bits)) << 1
        first = np.minimum(first, np.iinfo(self.packed.dtype).max).astype(self.packed.dtype)
        return np.asarray(self.packed.searchsorted(first))

    def read(self, rows: slice, keys: Int64s, counts: Int64s) -> None:
        _unpack(self.packed[rows], self._bits, keys, counts)


class SortedEntries:
    """Updates of any size, in the order of their keys."""

    def __init__(self, pieces: list[tuple[Int64s, Int64s]]) -> None:
        keys, counts = (np.concatenate(column) for column in zip(*pieces, strict=True))
        order = stable_order(keys)
        self._keys, self._counts = keys[order], counts[order]

    def __len__(self) -> int:
        return self._keys.size

    def positions(self, keys: Int64s) -> Int64s:
        return self._keys.searchsorted(keys)

    def read(self, rows: slice, keys: Int64s, counts: Int64s) -> None:
        keys[: rows.stop - rows.start], counts[: rows.stop - rows.start] = self._keys[rows], self._counts[rows]


@njit(cache=True, nogil=True)
def merge_runs(keys: Int64s, counts: Int64s, ours: int, theirs: int, new_keys: Int64s, new_counts: Int64s) -> int:
    """Merge two sorted runs, adding up equal keys and dropping zeros. Returns the new size.

    The first run starts at 1 and the second at `ours + 3`, which leaves room for a marker at each of their ends.
    Merging from both ends at once, without branches, keeps the processor busy while it waits for either load.
    """
    one, total = np.uint64(1), ours + theirs
    keys[0] = keys[ours + 2] = -1
    keys[ours + 1] = keys[total + 3] = _END - 1
    a, b, c, d = one, np.uint64(ours + 3), np.uint64(ours), np.uint64(total + 2)
    for i in range((total + 1) // 2):
        # All ones where the second run has the lower key, and then the higher.
        low, high = np.uint64((keys[b] - keys[a]) >> 63), np.uint64((keys[c] - keys[d] - 1) >> 63)
        front, back, last = a ^ (a ^ b) & low, c ^ (c ^ d) & high, np.uint64(total - 1 - i)
        new_keys[i], new_counts[i], new_keys[last], new_counts[last] = (
            keys[front],
            counts[front],
            keys[back],
            counts[back],
        )
        a, b, c, d = a + one + low, b - low, c - one - high, d + high
    size, current, count = np.uint64(0), np.int64(-1), np.int64(0)
    for i in range(total):
        same = -np.int64(new_keys[i] == current)
        size += np.uint64(count != 0) & ~np.uint64(same)
        current, count = new_keys[i], (count & same) + new_counts[i]
        keys[size], counts[size] = current, count
    return int(np.int64(size) + (count != 0))
