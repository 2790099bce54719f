"""Folded storage: for a vertex and a level, an invertible Bloom table of its signed incidence vector."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchops.core.arrays import Bools, Int8s, Int32s, Int64s, Uint32s, Uint64s
from sketchops.core.container import Container, narrowed
from sketchops.core.hashing import LEVELS, PRIME
from sketchops.core.sets import distinct
from sketchops.core.vertices import VertexTable
from sketchops.sketch.storage import row_kernels as kernels

_SPARE_WORDS = 1 << 27


class Rows:
    """The rows of one weight class.

    Arrays by slot: `vertices`, their `hashes`, the `masks` of their levels with a row, `row_of[slot, level]`, and
    `totals[slot]`: the signed degree and the fingerprint of the folded edges. Slot 0 is a dummy.
    """

    def __init__(self, width: int, salt: np.uint64) -> None:
        self.width, self.salt = width, salt
        self.slot_of: Int32s = np.zeros(0, np.int32)
        self.vertices: Int32s = np.zeros(1, np.int32)
        self.hashes: Uint64s = np.zeros(1, np.uint64)
        self.masks: Uint32s = np.zeros(1, np.uint32)
        self.row_of: Int32s = np.full((1, LEVELS), -1, np.int32)
        self.totals: Uint64s = np.zeros((1, 2), np.uint64)
        self.words: Uint64s = np.zeros(0, np.uint64)

    def __len__(self) -> int:
        return self.words.size // (2 * self.width)

    @property
    def nbytes(self) -> int:
        return sum(value.nbytes for value in vars(self).values() if isinstance(value, np.ndarray))

    @property
    def digest(self) -> int:
        """Twice the sum of count x hash over the folded edges: each is in two fingerprints."""
        return int(self.totals[:, 1].sum())

    def copy(self) -> Rows:
        return copy.deepcopy(self)

    def cover(self, vertices: int) -> Int32s:
        """`slot_of`, made long enough for this many vertices."""
        if self.slot_of.size < vertices:
            extra = max(vertices - self.slot_of.size, self.slot_of.size // 4)
            self.slot_of = np.append(self.slot_of, np.zeros(extra, np.int32))
        return self.slot_of

    def owners(self) -> tuple[Int32s, Int8s]:
        """The slot and the level of each row, in the order of the rows."""
        slots, levels = np.nonzero(self.row_of >= 0)
        order = np.argsort(self.row_of[slots, levels])
        return slots[order].astype(np.int32), levels[order].astype(np.int8)

    def open(self, table: VertexTable, vertices: NDArray[Any], levels: NDArray[Any]) -> Int32s:
        """The row of each distinct (vertex, level). Missing ones are made, empty, in the order given."""
        slots = self.cover(len(table))[vertices]
        size = self.words.size + 2 * self.width * int(np.count_nonzero(self.row_of[slots, levels] < 0))
        # Memory comes first, so that a failure leaves no row numbered that is not there.
        room = self.words if size == self.words.size else self.words.base
        if not isinstance(room, np.ndarray) or room.size < size:
            # Untouched pages cost nothing. Spare ones save holding the rows twice while they are copied.
            room = np.zeros(max(size + size // 4, min(8 * size, size + _SPARE_WORDS)), np.uint64)
            room[: self.words.size] = self.words
        rows = self._number_rows(table, vertices, levels)
        if size > self.words.size:
            self.words = room[:size]
        return rows

    def _number_rows(self, table: VertexTable, vertices: NDArray[Any], levels: NDArray[Any]) -> Int32s:
        new = distinct(vertices[self.cover(len(table))[vertices] == 0]).astype(np.int32)
        if self.vertices.size + new.size > kernels.MAX_SLOTS:
            raise MemoryError(f"at most {kernels.MAX_SLOTS - 1:,} vertices can have folded rows; use fold: auto")
        if new.size:
            self.slot_of[new] = np.arange(self.vertices.size, self.vertices.size + new.size)
            self.vertices = np.append(self.vertices, new)
            self.hashes = np.append(self.hashes, table.hashes(new))
            self.masks = np.append(self.masks, np.zeros(new.size, np.uint32))
            self.row_of = np.append(self.row_of, np.full((new.size, LEVELS), -1, np.int32), axis=0)
            self.totals = np.append(self.totals, np.zeros((new.size, 2), np.uint64), axis=0)
        slots = self.slot_of[vertices]
        missing = self.row_of[slots, levels] < 0
        self.row_of[slots[missing], levels[missing]] = len(self) + np.arange(np.count_nonzero(missing))
        np.bitwise_or.at(self.masks, slots[missing], np.uint32(1) << levels[missing].astype(np.uint32))
        rows: Int32s = self.row_of[slots, levels]
        return rows

    def flat(self) -> kernels.Folded:
        slots = (self.slot_of, self.vertices, self.hashes, self.masks)
        return kernels.Folded(*slots, self.row_of.ravel(), self.totals.ravel(), self.words, self.width, self.salt)

    def add_counts(self, us: Int32s, vs: Int32s, counts: Int64s) -> None:
        """Fold updates of any size. Both ends of each must have the row."""
        kernels.apply_each((us, vs, counts), self.flat())

    def add_rows(self, table: VertexTable, other: Rows, numbers: Int32s, sign: int) -> None:
        """Add or subtract another sketch's rows; `numbers` gives its vertices' numbers in `table`."""
        slots, levels = other.owners()
        rows = self.open(table, numbers[other.vertices[slots]], levels)
        kernels.add_rows(self.words, rows, other.words, np.arange(rows.size, dtype=np.int32), self.width, sign)
        self.totals[self.slot_of[numbers[other.vertices[1:]]]] += other.totals[1:] * np.uint64(sign % 2**64)

    def nonzero(self) -> Bools:
        nonzero = np.empty(len(self), np.bool_)
        kernels.nonzero_rows(self.words, self.width, nonzero)
        return nonzero

    def without_empty_rows(self, table: VertexTable) -> Rows:
        nonzero = self.nonzero()
        if nonzero.all():
            return self
        slots, levels = self.owners()
        kept = Rows(self.width, self.salt)
        kept._number_rows(table, self.vertices[slots[nonzero]], levels[nonzero])
        kept.words = self.words[np.repeat(nonzero, 2 * self.width)]
        kept.totals[1:] = self.totals[self.slot_of[kept.vertices[1:]]]
        return kept

    def renumbered(self, numbers: Int32s, vertices: int) -> Rows:
        """The same cells under new vertex numbers."""
        moved = copy.copy(self)
        moved.vertices = np.append(np.int32(0), numbers[self.vertices[1:]])
        moved.slot_of = np.zeros(vertices, np.int32)
        moved.slot_of[moved.vertices[1:]] = np.arange(1, moved.vertices.size)
        return moved

    def to_arrays(self, prefix: str) -> dict[str, NDArray[Any]]:
        slots, levels = self.owners()
        return {
            prefix + "row_vertices": narrowed(self.vertices[slots]),
            prefix + "row_levels": levels,
            prefix + "row_words": self.words,
            prefix + "row_totals": self.totals[1:][np.argsort(self.vertices[1:])],
        }

    def load(self, container: Container, prefix: str, table: VertexTable) -> None:
        """Fill these rows, which must be new, from stored arrays."""
        vertices = container.array(prefix + "row_vertices", np.int32)
        levels = container.array(prefix + "row_levels", np.int8)
        words = container.array(prefix + "row_words", np.uint64)
        totals = container.array(prefix + "row_totals", np.uint64, 2)
        if levels.size != vertices.size or words.size != 2 * self.width * vertices.size:
            raise container.damage("the sizes of its rows do not add up")
        if ((vertices < 0) | (vertices >= len(table)) | (levels < 0) | (levels >= LEVELS)).any():
            raise container.damage("a row names a vertex or a level that is not there")
        if (np.diff(np.sort(vertices.astype(np.int64) * LEVELS + levels)) == 0).any():
            raise container.damage("a row is stored twice")
        if words[1::2].max(initial=0) >= PRIME:
            raise container.damage("a cell is out of range")
        self._number_rows(table, vertices, levels)
        if totals.shape != self.totals[1:].shape:
            raise container.damage("its totals do not match its rows")
        self.words = words
        self.totals[1:] = totals
