"""The edges of one weight class, in its exact store and its folded rows."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchops.core.arrays import Int8s, Int32s, Int64s
from sketchops.core.threads import split
from sketchops.core.vertices import VertexTable
from sketchops.sketch.storage import fold_kernels as kernels
from sketchops.sketch.storage.backlog import pack_units
from sketchops.sketch.storage.density import dense_depths, rows_are_smaller
from sketchops.sketch.storage.folding import find_foldable
from sketchops.sketch.storage.gutters import BYTES_PER_UPDATE, Gutters
from sketchops.sketch.storage.rows import Rows
from sketchops.sketch.storage.store import MIN_BACKLOG, ExactStore, edge_keys, key_ends

# Updates wait in the gutters until they take up this share of the rows' size.
_GUTTER_SHARE = 0.33


class WeightClass:
    """Once settled, an edge is in a row exactly when both its ends have a row at its level, so it is in one place.

    `threshold` is how many exact edges at a level earn a vertex its row there; None gives out no new rows. With a
    threshold above 1, a class gets its first rows only when they would be smaller than its list of edges.
    """

    def __init__(self, width: int, salt: np.uint64, weight: float) -> None:
        self.weight = weight
        self.store = ExactStore()
        self.rows = Rows(width, salt)
        self._gutters: Gutters | None = None
        self.settled = True
        self.may_hold_foldable = False
        self._step = MIN_BACKLOG
        self._moving_to_rows = False
        self._dense_list = False
        self._density_checked_at: int | None = None
        self._size_checked_at: int | None = None

    def is_dense(self, vertices: int, width: int | None) -> bool:
        """Whether it has rows or dense levels. It looks again only once the settled edges have changed by an eighth."""
        if len(self.rows) or width is None:
            return len(self.rows) > 0
        if self.store.has_changed_much(self._density_checked_at):
            self._dense_list = dense_depths(self.store, vertices, width, 1) is not None
            self._density_checked_at = self.store.merged
        return self._dense_list

    @property
    def nbytes(self) -> int:
        return self.store.nbytes + self.rows.nbytes + (self._gutters.nbytes if self._gutters else 0)

    def copy(self) -> WeightClass:
        self.drain()
        twin = copy.copy(self)
        twin.store, twin.rows = self.store.copy(), self.rows.copy()
        return twin

    def add(
        self, table: VertexTable, updates: tuple[Int32s, Int32s, NDArray[Any]], threshold: int | None, threads: int
    ) -> None:
        us, vs, deltas = updates
        if not us.size:
            return
        if deltas.min() < -1 or deltas.max() > 1 or not deltas.all():
            unit = (deltas == 1) | (deltas == -1)
            other = ~unit & (us != vs)
            self.store.add(edge_keys(us[other], vs[other]), deltas[other].astype(np.int64))
            self.settled, self.may_hold_foldable = False, True
            us, vs, deltas = us[unit], vs[unit], deltas[unit]
        deltas = deltas.astype(np.int8, copy=False)
        start = 0
        while True:
            if self.store.is_due(len(table)):
                self._consolidate(table, threshold, threads)
            if start >= us.size:
                return
            # Steps start small, so that a dense graph has its rows before most of a large first batch arrives.
            part = slice(start, start + self._step)
            self._add_units(table, us[part], vs[part], deltas[part], threads)
            start, self._step = part.stop, self._step + us[part].size

    def _add_units(self, table: VertexTable, us: Int32s, vs: Int32s, deltas: Int8s, threads: int) -> None:
        self.settled = False
        if not len(self.rows):
            self.store.add_units(pack_units(us, vs, deltas, len(table)))
            return
        slot_of = self.rows.cover(len(table))
        exact = self._gutters.file(us, vs, deltas, slot_of) if self._gutters else None
        while exact is None:
            spent = self._gutters
            self.drain()
            room = max(us.size, int(_GUTTER_SHARE * self.rows.words.nbytes) // BYTES_PER_UPDATE)
            lane_room = max(room // threads, *(part.stop - part.start for part in split(us.size, threads)))
            self._gutters = Gutters(self.rows.vertices.size, threads, lane_room, spent)
            exact = self._gutters.file(us, vs, deltas, slot_of)
        for packed in exact:
            self.store.add_units(packed)

    def drain(self) -> None:
        """Bring the rows up to date."""
        if self._gutters is not None:
            for packed in self._gutters.drain(self.rows.flat()):
                self.store.add_units(packed)
            self._gutters = None

    def flush(self, threads: int) -> None:
        """Work off the backlogs and no more, as the source of a merge. Folding is left for the next `settle`."""
        self.drain()
        self.may_hold_foldable |= self.store.backlog > 0
        self.store.settle(threads)

    def merge(
        self, table: VertexTable, other: WeightClass, numbers: Int32s, sign: int, threshold: int | None, threads: int
    ) -> None:
        """Add or subtract a class with no backlog, whose vertices have the given `numbers` in `table`."""
        if len(other.rows):
            if not len(self.rows):
                self._move_to_rows(table, threshold, threads)
            self.drain()
            rows_before = len(self.rows)
            self.rows.add_rows(table, other.rows, numbers, sign)
            self.settled = False
            self.may_hold_foldable |= len(self.rows) > rows_before
        for keys, counts in other.store.chunks():
            us, vs = key_ends(keys)
            self.add(table, (numbers[us], numbers[vs], sign * counts), threshold, threads)

    def settle(self, table: VertexTable, threshold: int | None, threads: int) -> None:
        if not self.settled:
            self._consolidate(table, threshold, threads)
            self.drain()
            self.settled = True

    def _consolidate(self, table: VertexTable, threshold: int | None, threads: int) -> None:
        self.drain()
        if not self.store.backlog and not self.may_hold_foldable:
            return
        self.store.settle(threads)
        if len(self.rows) or self._moving_to_rows or threshold == 1:
            # It stays set if this fails, so that the next settle tries again.
            recheck, self.may_hold_foldable = self.may_hold_foldable, True
            self._fold_dense_levels(table, threshold, recheck, threads)
        elif threshold is not None and self.store.has_changed_much(self._size_checked_at):
            self._size_checked_at = self.store.merged
            if rows_are_smaller(self.store, len(table), self.rows.width, threads):
                self._move_to_rows(table, threshold, threads)
        self.may_hold_foldable = False

    def _move_to_rows(self, table: VertexTable, threshold: int | None, threads: int) -> None:
        """Take the list's edges in again, a part at a time: folding it in one go would take 40 bytes for each."""
        self.store.settle(threads)
        listed, self.store, self._moving_to_rows = self.store, ExactStore(), True
        self._density_checked_at = self._size_checked_at = None
        try:
            for keys, counts in listed.chunks():
                self.add(table, (*key_ends(keys), counts), threshold, threads)
            self._consolidate(table, threshold, threads)
        except MemoryError:
            self.store, self.rows, self._gutters = listed, Rows(self.rows.width, self.rows.salt), None
            raise
        finally:
            self._moving_to_rows = False

    def _fold_dense_levels(self, table: VertexTable, threshold: int | None, recheck: bool, threads: int) -> None:
        if not len(self.store):
            return
        keys, counts = self.store.entries()
        found = find_foldable(table, keys, self.rows, threshold, recheck)
        if found is None:
            return
        size = int(np.count_nonzero(found.edges))
        staying = (np.empty(keys.size - size + 1, np.int64), np.empty(keys.size - size + 1, np.int64))
        moved = (np.empty(size + 1, np.int32), np.empty(size + 1, np.int32), np.empty(size + 1, np.int64))
        kernels.split_store((keys, counts), found.edges, staying, moved)
        del keys, counts
        # Rows come first, so that no edge is lost if there is no room for them.
        self.rows.open(table, found.vertices, found.levels)
        self.store.replace(staying[0][:-1], staying[1][:-1])
        self._fold(table, moved[0][:-1], moved[1][:-1], moved[2][:-1], threads)

    def _fold(self, table: VertexTable, us: Int32s, vs: Int32s, counts: Int64s, threads: int) -> None:
        if counts.min() < -1 or counts.max() > 1:
            unit = np.abs(counts) == 1
            self.rows.add_counts(us[~unit], vs[~unit], counts[~unit])
            us, vs, counts = us[unit], vs[unit], counts[unit]
        self._add_units(table, us, vs, counts.astype(np.int8), threads)
