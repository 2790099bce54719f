"""Numbering the users' vertex ids, and turning numbers back into ids."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sketchops.core import vertex_kernels as kernels
from sketchops.core.arrays import Bools, Bytes, Int32s, Int64s, Uint64s, resized
from sketchops.core.container import Container, narrowed
from sketchops.core.hashing import mix_array, seed_key
from sketchops.core.ids import MAX_ID_BYTES, IdColumn, TextColumn, concat_ids, id_column, is_utf8
from sketchops.core.slots import NO_SLOTS, new_slots
from sketchops.core.threads import run_each, split
from sketchops.core.vertex_kernels import Spans
from sketchops.errors import InputError

MAX_VERTICES = 2**30
# Ids number themselves only while at least one in this many is in use.
_SPARSEST_SELF_NUMBERING = 4
# One thread looks up this many ids and adds the new ones, which the rest of a column then finds the quick way.
_IDS_AT_ONCE = 1 << 16
_TEXTS_AT_ONCE = 128
_NO_BYTES, _NO_INTEGERS = np.empty(0, np.uint8), np.empty(0, np.int64)


def hash_ids(ids: IdColumn, seed: int) -> Uint64s:
    """The seeded hash of each id of a checked column. Two integers never share one."""
    key = seed_key(seed)
    return mix_array(_encode(ids, key)[0].view(np.uint64) + key)


def _encode(ids: IdColumn, key: np.uint64) -> tuple[Int64s, Spans]:
    if not isinstance(ids, TextColumn):
        return ids, (_NO_BYTES, _NO_INTEGERS, _NO_INTEGERS)
    codes, lengths = np.empty(len(ids), np.int64), np.empty(len(ids), np.int64)
    data = ids.data if ids.data.size >= 8 else resized(ids.data, 8)
    kernels.text_codes(data, ids.starts, ids.ends, key, codes, lengths, np.empty(_TEXTS_AT_ONCE, np.uint64))
    return codes, (ids.data, ids.starts, lengths)


class VertexTable:
    """Gives each id a number. Ids are compared whole, never by hash alone."""

    is_pinned = False  # Somebody else holds the numbers, so no id is forgotten.

    def __init__(self, seed: int, small_ids_number_themselves: bool = False) -> None:
        """Numbers go by first appearance. With the option, as long as all ids are integers that fill a good part of
        the range from 0, each is its own number, which saves the lookup; some numbers may then be unused.
        """
        self._key = seed_key(seed)
        self._may_self_number = small_ids_number_themselves
        self._set(_NO_INTEGERS, _NO_INTEGERS, _NO_BYTES)

    def _set(self, codes: Int64s, bounds: Int64s, pool: Bytes) -> None:
        self._size = codes.size
        self._codes, self._bounds, self._pool = codes, bounds, pool
        self._slots = NO_SLOTS
        self._self_numbered = self._may_self_number and not codes.size

    def __copy__(self) -> VertexTable:
        """It shares the arrays, so only one of the two may add ids."""
        twin = object.__new__(VertexTable)
        vars(twin).update(vars(self))
        return twin

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_slots": NO_SLOTS}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _slots=NO_SLOTS)
        vars(self).pop("_buckets", None)  # An index that older pickles hold.

    def _table(self) -> kernels.TableArrays:
        """The slots are built on first use, with room for as many vertices as `_codes` has."""
        if not self._slots.size:
            slots = new_slots(self._codes.size)
            kernels.fill_slots(self.codes, self._key, slots)
            self._slots = slots
        return self._slots, self._codes, self._bounds, self._pool

    def __len__(self) -> int:
        return self._size

    @property
    def nbytes(self) -> int:
        return self._codes.nbytes + self._bounds.nbytes + self._pool.nbytes + self._slots.nbytes

    @property
    def codes(self) -> Int64s:
        """Each integer id itself, and a seeded hash of each text. Ids that number themselves are not stored."""
        return np.arange(self._size) if self._self_numbered else self._codes[: self._size]

    def codes_of(self, vertices: Any) -> Int64s:
        if self._self_numbered and not isinstance(vertices, slice):
            return np.array(vertices, np.int64)
        return np.asarray(self.codes[vertices])

    def hashes(self, vertices: ArrayLike | slice = slice(None)) -> Uint64s:
        """Of all vertices, or of those with the given numbers."""
        return mix_array(self.codes_of(vertices).view(np.uint64) + self._key)

    def find(self, ids: IdColumn, threads: int = 1) -> Int32s:
        """The numbers of a checked column's ids; -1 for an unknown one."""
        if self._self_numbered:
            codes, spans = _encode(ids, self._key)
            known = (codes >= 0) & (codes < self._size) & (spans[2] == 0 if spans[2].size else True)
            return np.where(known, codes, -1).astype(np.int32)
        found = np.empty(len(ids), np.int32)
        for codes, spans, numbers in self._look_up(ids, threads, found):
            rows = np.flatnonzero(numbers < 0)
            kernels.resolve(codes, spans, self._key, self._table(), self._size, False, numbers, rows)
        return found

    def number_of(self, text: str) -> int:
        """As `find` for one checked id, in a fifth of the time."""
        if self._self_numbered or not self._size:
            return int(text) if text.isdecimal() and str(int(text)) == text and int(text) < self._size else -1
        data = np.frombuffer(bytearray(text.encode()), np.uint8)
        bounds, found = np.array([0, data.size]), np.empty(1, np.int32)
        codes, spans = _encode(TextColumn(data, bounds[:1], bounds[1:]), self._key)
        kernels.resolve(codes, spans, self._key, self._table(), self._size, False, found, bounds[:1])
        return int(found[0])

    def texts_of(self, vertices: NDArray[Any]) -> list[str]:
        """The ids of these vertices."""
        codes = self.codes_of(vertices).tolist()
        if not self._bounds.size:
            return list(map(str, codes))
        return [text or str(code) for text, code in zip(self._texts(vertices).tolist(), codes, strict=True)]

    def intern(self, ids: IdColumn, threads: int = 1) -> Int32s:
        """The numbers of a checked column's ids, adding the unknown ones."""
        if self._self_numbered and len(ids):
            codes, spans = _encode(ids, self._key)
            if not (spans[2].size and spans[2].any()) and (numbers := self._own_numbers(codes)) is not None:
                return numbers
            self._store_own_numbers()
        found = np.empty(len(ids), np.int32)
        step = _IDS_AT_ONCE if threads == 1 else max(1, len(ids))
        for start in range(0, len(ids), step):
            for part in self._look_up(ids[start : start + step], threads, found[start : start + step]):
                self._add(*part)
        return found

    def _store_own_numbers(self) -> None:
        if self._self_numbered:
            self._codes, self._slots, self._self_numbered = self.codes, NO_SLOTS, False

    def _own_numbers(self, ids: Int64s) -> Int32s | None:
        numbers = np.empty(ids.size, np.int32)
        size = 1 + int(kernels.narrow(ids, numbers))
        if size > min(MAX_VERTICES, 2 * self._size + _SPARSEST_SELF_NUMBERING * ids.size + 64):
            return None
        self._size = max(self._size, size)
        return numbers

    def is_worth_trimming(self, used: int) -> bool:
        """Whether to forget the other vertices, when only this many are referred to."""
        return not self.is_pinned and used * (_SPARSEST_SELF_NUMBERING if self._self_numbered else 1) < self._size

    def _look_up(self, ids: IdColumn, threads: int, found: Int32s) -> list[tuple[Int64s, Spans, Int32s]]:
        """Fill in `found` the quick way, and give each thread's share of it."""
        parts = split(len(ids), threads)
        self._table()

        def look_up(i: int) -> tuple[Int64s, Spans, Int32s]:
            codes, spans = _encode(ids[parts[i]], self._key)
            self._find_quickly(codes, spans, found[parts[i]])
            return codes, spans, found[parts[i]]

        return run_each(look_up, len(parts))

    def _find_quickly(self, codes: Int64s, spans: Spans, found: Int32s) -> None:
        """Write each id's number, or -1 if it is unknown or hidden behind another with its tag."""
        if not self._size:
            found[:] = -1
            return
        kernels.guess(codes, self._key, self._table()[0], self._size, found)
        if self._bounds.size:
            kernels.check_texts(codes, spans, self._table(), self._size, found)
        else:
            kernels.check_integers(codes, self.codes, found)
            if spans[2].any():
                found[spans[2] > 0] = -1

    def _add(self, codes: Int64s, spans: Spans, found: Int32s) -> None:
        """Give a number to each id that is -1 in `found`."""
        rows = np.flatnonzero(found < 0)
        if not self._bounds.size and spans[2].any():
            self._bounds = np.zeros(self._codes.size + 1, np.int64)
        while rows.size:
            done, self._size = kernels.resolve(codes, spans, self._key, self._table(), self._size, True, found, rows)
            rows = rows[done:]
            if rows.size:
                self._grow(int(spans[2][rows[0]]) if spans[2].size else 0)

    def _grow(self, text_bytes: int) -> None:
        if self._size >= MAX_VERTICES:
            raise InputError(f"one sketch holds at most {MAX_VERTICES:,} vertex ids")
        if self._size == self._codes.size:
            self._reserve(min(MAX_VERTICES, 16 + self._size * 3 // 2))
        if text_bytes and self._bounds[self._size] + text_bytes > self._pool.size:
            self._pool = resized(self._pool, 256 + text_bytes + self._pool.size * 3 // 2)

    def _reserve(self, vertices: int) -> None:
        self._codes, self._slots = resized(self._codes, vertices), NO_SLOTS
        if self._bounds.size:
            self._bounds = resized(self._bounds, vertices + 1)

    def _texts(self, vertices: NDArray[Any] | slice) -> TextColumn:
        """The spans of these vertices; an integer's is empty."""
        if not self._bounds.size:
            nothing = np.zeros(self.codes_of(vertices).size, np.int64)
            return TextColumn(_NO_BYTES, nothing, nothing)
        bounds = self._bounds[: self._size + 1]
        return TextColumn(self._pool, bounds[:-1][vertices], bounds[1:][vertices])

    def absorb(self, other: VertexTable) -> Int32s:
        """Add all the ids of a table with the same seed, and return their numbers here."""
        if not other._bounds.size:
            return self.intern(other.codes)
        found, texts = np.empty(len(other), np.int32), other._texts(slice(None))
        spans = (texts.data, texts.starts, texts.ends - texts.starts)
        self._store_own_numbers()
        self._find_quickly(other.codes, spans, found)
        self._add(other.codes, spans, found)
        return found

    def select(self, vertices: NDArray[Any]) -> VertexTable:
        """A new table of just these vertices, numbered in the given order."""
        table = copy.copy(self)
        texts = self._texts(vertices).packed() if self._bounds.size else None
        if texts is not None and texts.data.size:
            table._set(self.codes_of(vertices), np.append(0, texts.ends), texts.data)
        else:
            table._set(self.codes_of(vertices), _NO_INTEGERS, _NO_BYTES)
        return table

    def keep(self, wanted: Bools) -> Int32s:
        """Forget the other vertices. Returns each old vertex's new number, or -1; the order is kept."""
        if self.is_pinned:
            return np.arange(self._size, dtype=np.int32)
        kept = self.select(np.flatnonzero(wanted))
        self._set(kept._codes, kept._bounds, kept._pool)
        return np.where(wanted, np.cumsum(wanted, dtype=np.int32) - 1, -1).astype(np.int32)

    def copy(self) -> VertexTable:
        return copy.deepcopy(self)

    def names(self, vertices: NDArray[Any] | None = None) -> VertexNames:
        """The ids of all vertices, or of the given ones in their order. Later changes here do not reach it."""
        return VertexNames(copy.copy(self), np.arange(self._size) if vertices is None else vertices)

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        texts = self._texts(slice(None))
        lengths = texts.ends - texts.starts
        return {
            "id_lengths": narrowed(lengths),
            "id_integers": narrowed(self.codes[lengths == 0]),
            "id_text": self._pool[: int(lengths.sum())],
        }

    @classmethod
    def from_container(cls, seed: int, container: Container, small_ids_number_themselves: bool = False) -> VertexTable:
        lengths, integers = container.array("id_lengths", np.int64), container.array("id_integers", np.int64)
        pool = container.array("id_text", np.uint8)
        is_text = lengths > 0
        if lengths.size and not 0 <= lengths.min() <= lengths.max() <= MAX_ID_BYTES:
            raise container.damage("the length of a vertex id is out of range")
        if lengths.sum() != pool.size or lengths.size - is_text.sum() != integers.size:
            raise container.damage("the lengths of the vertex ids do not add up")
        ends = np.cumsum(lengths)
        starts = ends - lengths
        if pool.max(initial=0) >= 128 and not is_utf8(pool.tobytes()):
            raise container.damage("a vertex id is not UTF-8")
        if (pool[starts[is_text]] & 0xC0 == 0x80).any():
            raise container.damage("a vertex id starts inside a character")
        table = cls(seed, small_ids_number_themselves)
        if not pool.size and np.array_equal(integers, np.arange(integers.size)):
            table.intern(integers)
            return table
        codes = np.empty(lengths.size, np.int64)
        codes[~is_text] = integers
        if pool.size:
            codes[is_text], spans = _encode(TextColumn(pool, starts[is_text], ends[is_text]), table._key)
            if not spans[2].all():
                raise container.damage("an integer id is stored as text")
        table._store_own_numbers()
        table._reserve(codes.size)
        table._pool = np.empty_like(pool)
        table._add(codes, (pool, starts, lengths), np.full(codes.size, -1, np.int32))
        if len(table) != codes.size:
            raise container.damage("a vertex id is stored twice")
        return table


class VertexNames:
    """The ids of a fixed list of vertices."""

    def __init__(self, source: VertexTable, vertices: NDArray[Any]) -> None:
        self._source, self._vertices = source, vertices

    def __len__(self) -> int:
        return self._vertices.size

    @cached_property
    def _table(self) -> VertexTable:
        # Made on first use, since counting components needs no ids.
        return self._source.select(self._vertices)

    @property
    def _all_integers(self) -> bool:
        return not self._table._bounds.size

    @cached_property
    def hashes(self) -> Uint64s:
        return self._source.hashes(self._vertices)

    def find(self, ids: Any) -> Int32s:
        """The number of each id in a list, array or column; -1 for an unknown one."""
        return self._table.find(id_column(ids))

    def text(self, vertices: ArrayLike) -> list[str]:
        return self._source.texts_of(self._vertices[np.asarray(vertices, np.int64)])

    def array(self, vertices: ArrayLike) -> NDArray[Any]:
        """int64 if every id of the graph is an integer, and otherwise an object array of `str`."""
        picked = np.asarray(vertices, np.int64)
        if self._all_integers:
            return self._table.codes[picked]
        if picked.size > len(self):
            return np.array(self.text(np.arange(len(self))), object)[picked]
        return np.array(self.text(picked), object)

    def column(self, vertices: ArrayLike) -> IdColumn:
        picked = np.asarray(vertices, np.int64)
        codes = self._table.codes[picked]
        if self._all_integers:
            return codes
        texts = self._table._texts(picked)
        is_text = texts.ends > texts.starts
        if is_text.all():
            return texts
        return concat_ids([texts[is_text], codes[~is_text]])[np.argsort(np.argsort(~is_text, kind="stable"))]
