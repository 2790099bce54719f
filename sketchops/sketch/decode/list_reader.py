"""Reading the dense levels of an edge list as if they were rows, so that a query never holds all their edges."""

# Compiled against hashing.py 45e8865acf8c; a new digest makes numba drop this file's cache.
from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numba import njit

from sketchops.core.arrays import Bools, Int8s, Int32s, Int64s, Uint64s
from sketchops.core.hashing import LEVELS, edge_hash, edge_level
from sketchops.sketch.decode.peeling import Peeled
from sketchops.sketch.storage.segments import MAX_ENTRIES
from sketchops.sketch.storage.store import Chunk, ExactStore, key_ends


class _Vertices(NamedTuple):
    """By the sketch's own numbers. An edge is dense if its level is below the depth of both its ends."""

    hashes: Uint64s
    depths: Int8s
    salt: np.uint64


@njit(cache=True, nogil=True)
def _sparse_edges(keys: Int64s, counts: Int64s, vertices: _Vertices, found: Int64s, dense: Int64s) -> int:
    """List the live edges that are not dense, and count the others by level."""
    hashes, depths, salt = vertices
    size = np.uint64(0)
    for i in range(keys.size):
        u, v = np.uint32(keys[i] >> 32), np.uint32(keys[i])
        level = edge_level(edge_hash(hashes[u], hashes[v], salt))
        is_sparse, is_live = level >= min(depths[u], depths[v]), counts[i] > 0
        found[size] = keys[i]
        size += np.uint64(is_sparse & is_live)
        # Four tallies take turns, since each increment would wait for the one before.
        dense[np.uint64(level + LEVELS * (i & 3))] += is_live & ~is_sparse
    return int(np.int64(size))


@njit(cache=True, nogil=True)
def _crossing_edges(
    keys: Int64s, counts: Int64s, vertices: _Vertices, labels: Int32s, room: Int64s, found: Int64s, levels: Int8s
) -> int:
    """List the live dense edges between different labels, as long as their level has room."""
    hashes, depths, salt = vertices
    size = 0
    for i in range(keys.size):
        u, v = np.uint32(keys[i] >> 32), np.uint32(keys[i])
        if labels[u] != labels[v] and counts[i] > 0:
            level = edge_level(edge_hash(hashes[u], hashes[v], salt))
            taken = (level < min(depths[u], depths[v])) & (room[level] > 0)
            found[size], levels[size] = keys[i], level
            room[level] -= taken
            size += taken
    return size


@njit(cache=True, nogil=True)
def _add_totals(keys: Int64s, counts: Int64s, vertices: _Vertices, totals: Uint64s) -> None:
    hashes, depths, salt = vertices
    for i in range(keys.size):
        u, v = np.uint32(keys[i] >> 32), np.uint32(keys[i])
        edge = edge_hash(hashes[u], hashes[v], salt)
        dense = np.uint64((edge_level(edge) < min(depths[u], depths[v])) & (counts[i] > 0))
        for end in (u, v):
            totals[end, 0] += dense
            totals[end, 1] += dense * edge


class ListReader:
    """Answers as a `RowReader` does, from one pass over the store. It sees each live edge once, and no other.

    A level yields at most `width` edges for each vertex that is dense there, which is more than rows could.
    """

    hashes_collide = False

    def __init__(
        self,
        store: ExactStore,
        hashes: Uint64s,
        depths: Int8s,
        salt: np.uint64,
        width: int,
        numbers: Int32s,
        threads: int,
    ) -> None:
        self._store, self._numbers, self._threads = store, numbers, threads
        self._vertices = _Vertices(hashes, depths, salt)
        self._members = np.flatnonzero(depths)
        self.vertices: Int32s = numbers[self._members]
        self._room = width * np.array([np.count_nonzero(depths[self._members] > level) for level in range(LEVELS)])
        parts = store.scan(self._split, threads)
        self.sparse_keys: Int64s = np.concatenate([keys for found, _, _ in parts for keys in found])
        self._sizes = np.sum([dense for _, dense, _ in parts], axis=0)
        self.edge_count, self.negatives = int(self._sizes.sum()), sum(negatives for _, _, negatives in parts)
        self.levels: list[int] = np.flatnonzero(self._sizes).tolist()
        self._last: tuple[Int32s, Int64s, Int8s] | None = None

    def _split(self, chunks: Iterator[Chunk]) -> tuple[list[Int64s], Int64s, int]:
        scratch, dense = np.empty(MAX_ENTRIES, np.int64), np.zeros(4 * LEVELS, np.int64)
        found, negatives = [scratch[:0]], 0
        for keys, counts in chunks:
            found.append(scratch[: _sparse_edges(keys, counts, self._vertices, scratch, dense)].copy())
            negatives += int(np.count_nonzero(counts < 0))
        return found, dense.reshape(4, LEVELS).sum(axis=0), negatives

    @cached_property
    def _totals(self) -> Uint64s:
        def add_up(chunks: Iterator[Chunk]) -> Uint64s:
            totals = np.zeros((self._numbers.size, 2), np.uint64)
            for keys, counts in chunks:
                _add_totals(keys, counts, self._vertices, totals)
            return totals[self._members]

        summed: Uint64s = np.sum(self._store.scan(add_up, self._threads), axis=0)
        return summed

    @property
    def degrees(self) -> Int64s:
        return self._totals[:, 0].astype(np.int64)

    @property
    def fingerprints(self) -> Uint64s:
        return self._totals[:, 1]

    def is_saturated(self, level: int) -> bool:
        return bool(self._sizes[level] > self._room[level])

    def peel(self, level: int, labels: Int32s | Bools | None, budget: int) -> Peeled:
        """The level's dense edges between different labels; None puts each vertex in a part of its own."""
        own = self._numbers if labels is None else labels[self._numbers].astype(np.int32)
        members = np.flatnonzero(self._vertices.depths > level)
        keys = np.empty(0, np.int64)
        if members.size and (own[members] != own[members[0]]).any():
            crossing, levels = self._crossing(own)
            keys = crossing[levels == level]
        stuck = self._numbers[members if keys.size > self._room[level] else members[:0]]
        us, vs = key_ends(keys[: self._room[level]])
        return Peeled(self._numbers[us], self._numbers[vs], np.ones(us.size, np.int64), stuck)

    def _crossing(self, labels: Int32s) -> tuple[Int64s, Int8s]:
        """One pass serves every level, since a decode mostly asks for each in turn under the same labels."""
        last = self._last
        if last is None or not np.array_equal(last[0], labels):

            def collect(chunks: Iterator[Chunk]) -> list[tuple[Int64s, Int8s]]:
                room, parts = self._room + 1, []
                found, levels = np.empty(MAX_ENTRIES, np.int64), np.empty(MAX_ENTRIES, np.int8)
                for keys, counts in chunks:
                    size = _crossing_edges(keys, counts, self._vertices, labels, room, found, levels)
                    parts.append((found[:size].copy(), levels[:size].copy()))
                return parts

            parts = [part for lane in self._store.scan(collect, self._threads) for part in lane]
            keys, levels = (np.concatenate(column) for column in zip(*parts, strict=True))
            last = self._last = (labels, keys, levels)
        return last[1], last[2]
