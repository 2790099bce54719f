"""Each vertex's live edges, under inserts and deletes.

A vertex owns a block of slots in one pool. The block is a hash table of its neighbours with linear probing, so a hub
loses an edge as quickly as a leaf does. An edge has a slot at each end, once for each of its weights.
"""

# Compiled against hashing.py 45e8865acf8c; a new digest makes numba drop this file's cache.
from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit, types
from numba.typed import Dict
from numpy.typing import NDArray

from sketchops.core.arrays import Bools, Floats, Int, Int8s, Int32s, Int64s, resized
from sketchops.core.edges import Edges
from sketchops.core.hashing import prefetch
from sketchops.live.changes import Changes
from sketchops.sketch.storage.store import key_ends

# A block's columns. The other modules of kernels here are compiled with these, and must be edited when they change.
START, CAPACITY, DEGREE, UNUSUAL = range(4)
EMPTY = -1
NO_WEIGHTS: Floats = np.empty(0)
# Blocks start at multiples of this many slots, and START counts those, so 32 bits reach 2**33 slots.
ALIGNMENT = 4
MAX_EDGES = 2**30

# The net counts other than 0 and 1, by pair and weight. A block's UNUSUAL column says how many name its vertex.
Counts = dict[tuple[Int, float], Int]
# Blocks, each slot's neighbour, and each slot's weight if any is not 1.
Slots = tuple[Int32s, Int32s, Floats]

# How many deletes each of some live edges takes, by their ends and weights.
Copies = Callable[[Int32s, Int32s, Floats], Int64s]

_USED, _ENTRIES, _REPEATS, _WEIGHTED, _NEGATIVES = range(5)
EDGE_KEY = types.Tuple((types.int64, types.float64))  # type: ignore[no-untyped-call]
_AHEAD = 12
_SLOTS_AT_ONCE = 1 << 17

_Function = TypeVar("_Function", bound=Callable[..., Any])


def helper(function: _Function) -> _Function:
    """For a function that only kernels call and that allocates nothing: it needs no wrapper and no reference counts."""
    options: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast("_Function", njit(**options)(function))


class Adjacency:
    """An edge is live while its net count is positive. With `counts_copies`, each of its copies is an edge."""

    def __init__(self, counts_copies: bool) -> None:
        self.counts_copies = counts_copies
        self.blocks: Int32s = np.zeros((0, 4), np.int32)
        self.heads: Int32s = np.empty(0, np.int32)
        self.weights = NO_WEIGHTS
        self.counts = _no_counts()
        self.lightest = np.inf  # No live edge weighs less.
        self._totals = np.zeros(5, np.int64)

    @property
    def slots(self) -> Slots:
        return self.blocks, self.heads, self.weights

    @property
    def edge_count(self) -> int:
        return int(self._totals[_ENTRIES] + self.counts_copies * self._totals[_REPEATS])

    @property
    def entry_count(self) -> int:
        """The live edges, without their copies."""
        return int(self._totals[_ENTRIES])

    @property
    def negative_count(self) -> int:
        """The edges with more deletes than inserts."""
        return int(self._totals[_NEGATIVES])

    @property
    def has_repeats(self) -> bool:
        return bool(self._totals[_REPEATS])

    @property
    def is_weighted(self) -> bool:
        return bool(self._totals[_WEIGHTED])

    def cover(self, vertices: int) -> None:
        if vertices > len(self.blocks):
            self.blocks = resized(self.blocks, vertices + len(self.blocks) // 4)

    def reserve(self, degrees: NDArray[Any]) -> None:
        """Give each vertex of an empty graph room for so many edges."""
        self.cover(degrees.size)
        units = np.where(degrees > 0, (degrees + degrees // 3 + 5) // ALIGNMENT, 0).astype(np.int32)
        self.blocks[: degrees.size, CAPACITY] = ALIGNMENT * units
        self.blocks[: degrees.size, START] = np.cumsum(units, dtype=np.int32) - units
        used = self._totals[_USED] = ALIGNMENT * units.sum(dtype=np.int64)
        self.heads = np.empty(_pool_size(used, 0), np.int32)
        self.heads[:used] = EMPTY

    def add(self, changes: Changes) -> None:
        us, vs, deltas, weights = changes.us, changes.vs, changes.deltas, changes.weights
        if not (weights != 1).any():
            weights, self.lightest = NO_WEIGHTS, min(self.lightest, 1.0)
        else:
            self.lightest = min(self.lightest, float(weights.min()))
            if not self.weights.size:
                self.weights = np.empty(self.heads.size or 1)
                self.weights[: self._totals[_USED]] = 1
        done = 0
        while True:
            done, wanted = _add(self.slots, self.counts, self._totals, us, vs, deltas, weights, done)
            if done == us.size:
                return
            self._repack(wanted)

    def joined(self, us: Int32s, vs: Int32s) -> Int8s:
        """1 for each pair that has a live edge, and else 0."""
        joined = np.empty(us.size, np.int8)
        _mark_joined(self.slots, us, vs, joined)
        return joined

    def _repack(self, extra: int) -> None:
        """Move the blocks to a new pool, without the gaps that resized blocks have left."""
        size = _pool_size(int(self.blocks[:, CAPACITY].sum(dtype=np.int64)) + extra, len(self.blocks))
        heads, weights = np.empty(size, np.int32), np.empty(size if self.weights.size else 0)
        self._totals[_USED] = _copy_blocks(self.slots, heads, weights)
        self.heads, self.weights = heads, weights

    def edges_at(self, vertices: Int32s) -> Edges:
        """The edges from these vertices to higher ones. Copies are listed. Weights that are all 1 take no room."""
        return self._with_copies(self._entries_at(vertices, only_upward=True))

    def edges_leaving(self, side: Int32s) -> Edges:
        edges = self._entries_at(side, only_upward=False)
        return self._with_copies(edges[~np.isin(edges.vs, side)])

    def has_edges_at(self, vertices: Int32s) -> Bools:
        """The number -1 is no vertex."""
        known = (vertices >= 0) & (vertices < len(self.blocks))
        known[known] = self.blocks[vertices[known], DEGREE] > 0
        return known

    def link_counts(self, vertices: Int32s) -> Int64s:
        """The edges at each of these ascending vertices, with their copies."""
        counts: Int64s = self.blocks[vertices, DEGREE].astype(np.int64)
        if self.counts_copies and self.has_repeats:
            edges = self._entries_at(vertices[self.blocks[vertices, UNUSUAL] > 0], only_upward=False)
            np.add.at(counts, np.searchsorted(vertices, edges.us), self._counted(edges).deltas - 1)
        return counts

    def counts_around(self, vertices: Int32s) -> Changes:
        """The net count of each edge with an end among these vertices, live or not."""
        edges, negatives = self._entries_at(vertices, only_upward=False), self._negatives()
        live = self._counted(edges[(edges.us < edges.vs) | ~np.isin(edges.vs, vertices)])
        return Changes.concat([live, negatives[np.isin(negatives.us, vertices) | np.isin(negatives.vs, vertices)]])

    def all_counts(self) -> Iterator[Changes]:
        """The net count of every edge, a part at a time."""
        yield self._negatives()
        ends = np.arange(0, 2 * self.entry_count, _SLOTS_AT_ONCE)
        starts = np.searchsorted(np.cumsum(self.blocks[:, DEGREE], dtype=np.int64), ends, "right").tolist()
        for start, end in pairwise([*starts, len(self.blocks)]):
            yield self._counted(self._entries_at(np.arange(start, end, dtype=np.int32), only_upward=True))

    def _entries_at(self, vertices: Int32s, only_upward: bool) -> Edges:
        us, vs, weights = _edges_at(self.slots, vertices, only_upward)
        return Edges(us, vs, weights if weights.size else np.broadcast_to(1.0, us.size))

    def _counted(self, edges: Edges) -> Changes:
        weights = edges.weights.copy()
        counts = _counts_of(self.counts, edges.us, edges.vs, weights) if self.has_repeats else np.ones(len(edges), int)
        return Changes(edges.us, edges.vs, counts, weights)

    def _negatives(self) -> Changes:
        keys, counts, weights = _negatives(self.counts if self.negative_count else _no_counts(), self.negative_count)
        return Changes(*key_ends(keys), counts, weights)

    def edges_between(self, us: Int32s, vs: Int32s) -> Edges:
        """The live edges of these distinct pairs."""
        return self._with_copies(Edges(*_edges_between(self.slots, us, vs)))

    def copies(self, us: Int32s, vs: Int32s, weights: Floats) -> Int64s:
        """How many deletes each of these live edges takes."""
        return np.ones(us.size, np.int64) if self.counts_copies else _counts_of(self.counts, us, vs, weights)

    def copies_as_now(self) -> Copies:
        """`copies`, untouched by later changes."""
        twin = copy.copy(self)
        twin.counts = _copied(self.counts)
        return twin.copies

    def _with_copies(self, edges: Edges) -> Edges:
        if not self.counts_copies or not self.has_repeats:
            return edges
        return edges[np.repeat(np.arange(len(edges)), self._counted(edges).deltas)]


def _pool_size(used: int, spare: int) -> int:
    """Slots that are never written to take no memory."""
    if used >= ALIGNMENT * 2**31:
        raise MemoryError("the live graph has too many edges for its slots")
    return min(used + used // 2 + spare + 64, ALIGNMENT * (2**31 - 1))


@njit(cache=True)
def _no_counts() -> Counts:
    counts: Counts = Dict.empty(EDGE_KEY, types.int64)
    return counts


@njit(cache=True, nogil=True)
def _counts_of(counts: Counts, us: Int32s, vs: Int32s, weights: Floats) -> Int64s:
    found = np.empty(us.size, np.int64)
    for i in range(us.size):
        found[i] = counts.get((_pair(us[i], vs[i]), weights[i]), 1)
    return found


@njit(cache=True, nogil=True)
def _copied(counts: Counts) -> Counts:
    return counts.copy()


@njit(cache=True, nogil=True)
def _negatives(counts: Counts, size: int) -> tuple[Int64s, Int64s, Floats]:
    keys, found, weights, at = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size), 0
    for key, count in counts.items():
        if count < 0:
            keys[at], found[at], weights[at], at = key[0], count, key[1], at + 1
    return keys, found, weights


@helper
def start_of(blocks: Int32s, u: Int) -> Int:
    return np.int64(blocks[u, START]) * ALIGNMENT


@helper
def _pair(u: Int, v: Int) -> Int:
    return np.int64(np.int64(u) << 32 | v if u < v else np.int64(v) << 32 | u)


@helper
def _home(head: Int, capacity: Int) -> Int:
    return np.int64(((np.int64(head) * 0x9E3779B1) & 0xFFFFFFFF) * capacity >> 32)


@helper
def _find(blocks: Int32s, heads: Int32s, weights: Floats, u: Int, v: Int, weight: float) -> Int:
    """The slot of an edge in u's block, or -1. A weight of 0 matches any."""
    start, capacity = start_of(blocks, u), blocks[u, CAPACITY]
    if not capacity:
        return -1
    at = _home(v, capacity)
    while heads[start + at] != EMPTY:
        if heads[start + at] == v and (weight == 0 or not weights.size or weights[start + at] == weight):
            return np.int64(start + at)
        at = at + 1 if at + 1 < capacity else 0
    return -1


@helper
def _put(heads: Int32s, weights: Floats, start: Int, capacity: Int, v: Int, weight: float) -> None:
    at = _home(v, capacity)
    while heads[start + at] != EMPTY:
        at = at + 1 if at + 1 < capacity else 0
    heads[start + at] = v
    if weights.size:
        weights[start + at] = weight


@helper
def _take_out(heads: Int32s, weights: Floats, start: Int, capacity: Int, slot: Int) -> None:
    """Later entries of the run move back into the gap, so that no marker of the deleted one is needed."""
    gap = at = slot - start
    while True:
        at = at + 1 if at + 1 < capacity else 0
        head = heads[start + at]
        if head == EMPTY:
            break
        home = _home(head, capacity)
        if (home <= gap or home > at) if gap < at else (at < home <= gap):
            heads[start + gap] = head
            if weights.size:
                weights[start + gap] = weights[start + at]
            gap = at
    heads[start + gap] = EMPTY


@helper
def _resize(blocks: Int32s, heads: Int32s, weights: Floats, u: Int, start: Int, capacity: Int) -> None:
    for slot in range(start, start + capacity):
        heads[slot] = EMPTY
    for slot in range(start_of(blocks, u), start_of(blocks, u) + blocks[u, CAPACITY]):
        if heads[slot] != EMPTY:
            _put(heads, weights, start, capacity, heads[slot], weights[slot] if weights.size else 1.0)
    blocks[u, START], blocks[u, CAPACITY] = start // ALIGNMENT, capacity


@helper
def _look_ahead(blocks: Int32s, heads: Int32s, weights: Floats, us: Int32s, vs: Int32s, i: int) -> None:
    far, near = min(i + 2 * _AHEAD, us.size - 1), min(i + _AHEAD, us.size - 1)
    prefetch(blocks, 4 * np.int64(us[far]))
    prefetch(blocks, 4 * np.int64(vs[far]))
    for u, v in ((us[near], vs[near]), (vs[near], us[near])):
        home = start_of(blocks, u) + _home(v, blocks[u, CAPACITY])
        prefetch(heads, home)
        prefetch(heads, home + 15)  # A search often runs into the next cache line, or round to the block's start.
        prefetch(heads, start_of(blocks, u))
        if weights.size:
            prefetch(weights, home)


@njit(cache=True, nogil=True)
def _mark_joined(slots: Slots, us: Int32s, vs: Int32s, joined: Int8s) -> None:
    blocks, heads, weights = slots
    for i in range(us.size):
        _look_ahead(blocks, heads, weights, us, vs, i)
        joined[i] = _find(blocks, heads, weights, us[i], vs[i], 0.0) >= 0


@njit(cache=True, nogil=True)
def _add(
    slots: Slots, counts: Counts, totals: Int64s, us: Int32s, vs: Int32s, deltas: Int64s, given: Floats, first: int
) -> tuple[int, int]:
    """Apply the events from `first` on. If the pool runs out, gives the event reached and the slots that it wants."""
    return _add_events(slots, counts, totals, us, vs, deltas, given, first)


@njit(_nrt=True)  # type: ignore[call-overload, untyped-decorator]
def _recount(blocks: Int32s, counts: Counts, u: Int, v: Int, weight: float, usual: Int, delta: Int) -> Int:
    """Add to a count that may be unusual, before or after. Gives what it was. A dict needs reference counts."""
    key = (_pair(u, v), weight)
    was_unusual = key in counts
    old = counts[key] if was_unusual else usual
    is_unusual = not 0 <= old + delta <= 1
    if is_unusual:
        counts[key] = old + delta
    elif was_unusual:
        del counts[key]
    blocks[u, UNUSUAL] += np.int64(is_unusual) - np.int64(was_unusual)
    blocks[v, UNUSUAL] += np.int64(is_unusual) - np.int64(was_unusual)
    return old


@helper
def _add_events(
    slots: Slots, counts: Counts, totals: Int64s, us: Int32s, vs: Int32s, deltas: Int64s, given: Floats, first: int
) -> tuple[int, int]:
    blocks, heads, weights = slots
    for i in range(first, us.size):
        _look_ahead(blocks, heads, weights, us, vs, i)
        u, v, weight = us[i], vs[i], given[i] if given.size else 1.0
        if u == v:
            continue
        for end in (u, v):
            degree, capacity = np.int64(blocks[end, DEGREE]), np.int64(blocks[end, CAPACITY])
            if 5 * (degree + 1) > 4 * capacity if deltas[i] > 0 else capacity > 6 * degree + 16:
                capacity = (2 * degree + 6) // ALIGNMENT * ALIGNMENT
                if totals[_USED] + capacity > heads.size:
                    return i, int(capacity)
                _resize(blocks, heads, weights, end, totals[_USED], capacity)
                totals[_USED] += capacity
        found = _find(blocks, heads, weights, u, v, weight)
        old: Int = np.int64(found >= 0)
        if (blocks[u, UNUSUAL] and blocks[v, UNUSUAL]) or not 0 <= old + deltas[i] <= 1:
            old = _recount(blocks, counts, u, v, weight, old, deltas[i])
        new = old + deltas[i]
        totals[_REPEATS] += (new if new > 1 else 1) - (old if old > 1 else 1)
        totals[_NEGATIVES] += np.int64(new < 0) - np.int64(old < 0)
        if (new > 0) == (old > 0):
            continue
        step = 1 if new > 0 else -1
        totals[_ENTRIES] += step
        totals[_WEIGHTED] += step * (weight != 1)
        for end, other in ((u, v), (v, u)):
            start, capacity = start_of(blocks, end), np.int64(blocks[end, CAPACITY])
            blocks[end, DEGREE] += step
            if new > 0:
                _put(heads, weights, start, capacity, other, weight)
            else:
                slot = found if end == u else _find(blocks, heads, weights, end, other, weight)
                _take_out(heads, weights, start, capacity, slot)
    return us.size, 0


@njit(cache=True, nogil=True)
def _copy_blocks(slots: Slots, new_heads: Int32s, new_weights: Floats) -> int:
    blocks, heads, weights = slots
    used = 0
    for u in range(len(blocks)):
        start, capacity = start_of(blocks, u), blocks[u, CAPACITY] if blocks[u, DEGREE] else 0
        for at in range(capacity):
            new_heads[used + at] = heads[start + at]
            if new_weights.size:
                new_weights[used + at] = weights[start + at]
        blocks[u, START], blocks[u, CAPACITY] = used // ALIGNMENT, capacity
        used += capacity
    return used


@njit(cache=True, nogil=True)
def _edges_at(slots: Slots, vertices: Int32s, only_upward: bool) -> tuple[Int32s, Int32s, Floats]:
    blocks, heads, weights = slots
    room = found = 0
    for u in vertices:
        room += blocks[u, DEGREE]
    us, vs, found_weights = np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room if weights.size else 0)
    for u in vertices:
        for slot in range(start_of(blocks, u), start_of(blocks, u) + blocks[u, CAPACITY]):
            v = heads[slot]
            if v != EMPTY and (u < v or not only_upward):
                us[found], vs[found] = u, v
                if weights.size:
                    found_weights[found] = weights[slot]
                found += 1
    return us[:found], vs[:found], found_weights[:found]


@njit(cache=True, nogil=True)
def _edges_between(slots: Slots, us: Int32s, vs: Int32s) -> tuple[Int32s, Int32s, Floats]:
    blocks, heads, weights = slots
    rows, found = np.empty(0, np.int64), np.empty(0)
    for _ in range(2):  # Count, and then list.
        count = 0
        for i in range(us.size):
            start, capacity = start_of(blocks, us[i]), blocks[us[i], CAPACITY]
            at = _home(vs[i], capacity)
            while capacity and heads[start + at] != EMPTY:
                if heads[start + at] == vs[i]:
                    if rows.size:
                        rows[count], found[count] = i, weights[start + at] if weights.size else 1.0
                    count += 1
                at = at + 1 if at + 1 < capacity else 0
        if not rows.size:
            rows, found = np.empty(count, np.int64), np.empty(count)
    return us[rows], vs[rows], found
