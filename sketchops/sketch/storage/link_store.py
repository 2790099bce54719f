"""The memory of a link table: its entries with a little room after them, and their index."""

from __future__ import annotations

import copy

import numpy as np

from sketchops.core.arrays import Floats, Int32s, Uint32s
from sketchops.core.slots import NO_SLOTS, capacity, new_slots
from sketchops.sketch.storage import link_kernels as kernels
from sketchops.sketch.storage.link_kernels import BLOCK_BITS, ENTRY, NEVER, Entries

MAX_ENTRIES = 2**31 - 1
# The entries grow by a twentieth, and their index by half. That keeps an entry under 56 bytes.
_GROWTH, _MOST_SLOTS_PER_ENTRY = 20, 1.6


class LinkStore:
    """The kernels write to `arrays`. Their caller keeps `size` and `spent`, the entries that wait to be dropped."""

    def __init__(self, room: Entries | None = None) -> None:
        """It starts empty, and takes over the array `room`."""
        room = np.empty(0, ENTRY) if room is None else room
        self.arrays = _unindexed(room, new_slots(room.size))
        self.size = self.spent = 0

    @property
    def entries(self) -> Entries:
        return self.arrays.entries[: self.size]

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.arrays)

    @property
    def _usual_room(self) -> int:
        return self.size + max(64, self.size // _GROWTH)

    def copy(self) -> LinkStore:
        twin, (room, slots, oldest, written) = copy.copy(self), self.arrays
        twin.arrays = kernels.Arrays(copied(self.entries, room.size), slots.copy(), oldest.copy(), written.copy())
        return twin

    def compact(self) -> None:
        """Drop the spent entries, and the index."""
        self.size, self.spent = kernels.compact(self.arrays.entries, self.size), 0
        self.drop_index()

    def drop_index(self) -> None:
        """Nothing can be looked up until the next `reserve` or `trim`."""
        self.arrays = _unindexed(self.arrays.entries, NO_SLOTS)

    def reserve(self, more: int) -> None:
        self._resize(min(MAX_ENTRIES, max(self.size + more, self._usual_room)))

    def trim(self) -> None:
        """Give back all but a little room."""
        if self.arrays.entries.size > self._usual_room or not self.arrays.slots.size:
            self._resize(min(self.arrays.entries.size, self._usual_room))

    def _resize(self, room: int) -> None:
        entries, slots, oldest, written = self.arrays
        if 4 * room > 5 * entries.size:  # Unlike `resize`, this leaves the new room untouched, where it costs nothing.
            entries = copied(self.entries, room)
        entries.resize(room, refcheck=False)
        if slots.size and room <= capacity(slots) <= _MOST_SLOTS_PER_ENTRY * max(room, self._usual_room):
            blocks = max(0, (room >> BLOCK_BITS) + 1 - oldest.size)
            more = (np.append(oldest, np.full(blocks, NEVER)), np.append(written, np.zeros(blocks, np.bool_)))
            self.arrays = kernels.Arrays(entries, slots, *more)
        else:
            self.arrays = _unindexed(entries, new_slots(max(room, self._usual_room * 3 // 2)))
            kernels.fill_index(self.arrays, self.size)

    def take_written(self) -> Entries:
        """The entries that were written since the last call, among others."""
        blocks = np.flatnonzero(self.arrays.written)
        self.arrays.written[:] = False
        if 4 * blocks.size >= self.arrays.written.size:
            return self.entries
        places = ((blocks << BLOCK_BITS)[:, None] + np.arange(1 << BLOCK_BITS)).ravel()
        return self.entries.take(places[places < self.size])


def _unindexed(room: Entries, slots: Uint32s) -> kernels.Arrays:
    blocks = (room.size >> BLOCK_BITS) + 1
    return kernels.Arrays(room, slots, np.full(blocks, NEVER), np.ones(blocks, np.bool_))


def copied(entries: Entries, room: int = 0) -> Entries:
    """numpy copies records a field at a time, which takes five times as long as this, `take` or `compress`."""
    twin, as_bytes = np.empty(room or entries.size, ENTRY), np.dtype((np.void, ENTRY.itemsize))
    twin.view(as_bytes)[: entries.size] = entries.view(as_bytes)
    return twin


def live_columns(entries: Entries, cutoff: int) -> tuple[Int32s, Int32s, Floats]:
    """The ends and weights of the live entries from after the cutoff."""
    us, vs, weights = np.empty(entries.size, np.int32), np.empty(entries.size, np.int32), np.empty(entries.size)
    size = kernels.list_live(entries, cutoff, us, vs, weights)
    return us[:size], vs[:size], weights[:size]


def renumber(entries: Entries, ends: bool, numbers: Int32s) -> None:
    """Give the entries' ends, or else their edge ids, new numbers. The last of those is -1, for an entry with none."""
    if ends:
        entries["u"], entries["v"] = numbers[entries["u"]], numbers[entries["v"]]
    elif numbers.size > 1:
        entries["id"] = (numbers[np.abs(entries["id"]) - 1] + 1) * np.sign(entries["id"])
