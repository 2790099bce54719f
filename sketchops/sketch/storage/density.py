"""Finding the dense levels of an edge list: those at which a vertex has enough edges to fill a row."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from sketchops.core.arrays import Bools, Int8s, Int32s
from sketchops.core.hashing import LEVELS
from sketchops.sketch.storage import fold_kernels as kernels
from sketchops.sketch.storage.segments import encode
from sketchops.sketch.storage.store import Chunk, ExactStore, key_ends

# Each round drops the vertices that leaned on vertices dropped before. A few come close to the fixed point.
_CORE_ROUNDS = 3
_CELL_BYTES, _SLOT_BYTES = 16, 164


def dense_depths(store: ExactStore, vertices: int, width: int, threads: int) -> Int8s | None:
    """How many of each vertex's levels, from level 0 up, are dense; None if no vertex has one.

    An edge counts only if its other end is dense too, so a hub among leaves is not.
    """
    if (vertices, width) not in store.findings:
        store.findings[vertices, width] = _find_depths(store, vertices, width, threads)
    depths: Int8s | None = store.findings[vertices, width]
    return depths


def _find_depths(store: ExactStore, vertices: int, width: int, threads: int) -> Int8s | None:
    least = 2 * width  # Half of a vertex's edges are at level 0.
    if 2 * len(store) < least**2:
        return None
    among = np.ones(vertices, np.bool_)
    for _ in range(1 + _CORE_ROUNDS):
        degrees = sum(store.scan(partial(_degrees, among), threads), np.zeros(vertices, np.int32))
        among = degrees >= least
        if np.count_nonzero(among) <= least:
            return None
        if np.array_equal(among, degrees > 0):
            break
    depths: Int8s = np.clip(np.frexp(degrees // least)[1], 0, LEVELS).astype(np.int8)
    return depths


def _degrees(among: Bools, chunks: Iterator[Chunk]) -> Int32s:
    degrees = np.zeros(among.size, np.int32)
    for keys, _ in chunks:
        kernels.count_degrees(keys, among, degrees)
    return degrees


def rows_are_smaller(store: ExactStore, vertices: int, width: int, threads: int) -> bool:
    """Whether folding the dense levels of a settled store would save memory."""
    # No graph gains more than a clique does, and that needs no look at the edges.
    clique = math.sqrt(2 * len(store))
    if store.nbytes < clique * _CELL_BYTES * width * max(1, math.log2(1 + clique / width) - 1):
        return False
    depths = dense_depths(store, vertices, width, threads)
    if depths is None:
        return False
    dense = depths[depths > 0].astype(np.float64)
    # A vertex may get a row one level above its depth, and the edges beyond that stay listed, further apart.
    rows = float((_SLOT_BYTES + width * (_CELL_BYTES * (dense + 1) + 2)).sum())
    if rows >= store.nbytes or dense.size == vertices:
        return rows < store.nbytes
    return rows + sum(store.scan(partial(_bytes_outside, depths > 0), threads)) < store.nbytes


def _bytes_outside(among: Bools, chunks: Iterator[Chunk]) -> int:
    """The size of a list of the edges that have an end outside."""
    size = 0
    for keys, counts in chunks:
        us, vs = key_ends(keys)
        outside = ~(among[us] & among[vs])
        size += sum(segment.data.size for segment in encode(keys[outside], counts[outside]))
    return size
