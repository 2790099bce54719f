"""Which pairs of vertices weigh something else in one list of edges than in an earlier one."""

# Compiled against hashing.py 45e8865acf8c; a new digest makes numba drop this file's cache.
from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numba import njit

from sketchops.core.arrays import Floats, Int64s, Uint64s
from sketchops.core.edges import Edges
from sketchops.core.hashing import mix_array
from sketchops.core.sets import distinct
from sketchops.core.vertices import VertexNames

_STEP = 1 << 17


def pair_hashes(one: Uint64s, other: Uint64s) -> Uint64s:
    """From the hashes of the two ends, in either order."""
    return mix_array(one + other)


class EdgeHashes:
    """Weights count as equal while they stay within one step of `tolerance`, a share; 0 compares them exactly."""

    def __init__(self, names: VertexNames, edges: Edges, tolerance: float) -> None:
        self.names, self.edges, self._tolerance = names, edges, tolerance
        self._sorted = np.empty(len(edges), np.uint64)
        for rows in self._steps():
            self._sorted[rows] = self._hashes(rows)
        self._sorted.sort()

    def changes_since(self, earlier: EdgeHashes, most: int) -> list[tuple[str, str, float]] | None:
        """Each changed pair with its whole weight now, which is 0 if it is gone. None if over `most` edges differ."""
        differing = _differing(earlier._sorted, self._sorted, most + 1)
        if differing.size > most:
            return None
        if not differing.size:
            return []
        gone, new = (edges._rows_with(differing, by_pair=False) for edges in (earlier, self))
        pairs = distinct(earlier._pair_hashes(gone), self._pair_hashes(new))
        weights = dict.fromkeys(earlier._named(gone), 0.0)
        rows = self._rows_with(pairs, by_pair=True)
        for pair, weight in zip(self._named(rows), self.edges.weights[rows].tolist(), strict=True):
            weights[pair] = weights.get(pair, 0.0) + weight
        return [(*pair, weight) for pair, weight in weights.items()]

    def _steps(self) -> Iterator[slice]:
        return (slice(start, start + _STEP) for start in range(0, len(self.edges), _STEP))

    def _pair_hashes(self, rows: slice | Int64s) -> Uint64s:
        return pair_hashes(self.names.hashes[self.edges.us[rows]], self.names.hashes[self.edges.vs[rows]])

    def _hashes(self, rows: slice) -> Uint64s:
        weights: Floats = np.ascontiguousarray(self.edges.weights[rows])
        if self._tolerance:
            # Weight 1 stays 1, as it does with no tolerance.
            weights = 1 + np.rint(np.log(weights) / math.log1p(self._tolerance))
        return self._pair_hashes(rows) + weights.view(np.uint64)

    def _rows_with(self, wanted: Uint64s, by_pair: bool) -> Int64s:
        found = [np.empty(0, np.int64)]
        for rows in self._steps():
            hashes = self._pair_hashes(rows) if by_pair else self._hashes(rows)
            found.append(rows.start + np.flatnonzero(wanted[np.searchsorted(wanted[:-1], hashes)] == hashes))
        return np.concatenate(found)

    def _named(self, rows: Int64s) -> list[tuple[str, str]]:
        ends = zip(self.names.text(self.edges.us[rows]), self.names.text(self.edges.vs[rows]), strict=True)
        return [(min(pair), max(pair)) for pair in ends]


@njit(cache=True, nogil=True)
def _differing(one: Uint64s, other: Uint64s, room: int) -> Uint64s:
    """The values that one sorted array has more often than the other, up to `room` of them."""
    found, count, a, b = np.empty(room, np.uint64), 0, 0, 0
    while count < room and (a < one.size or b < other.size):
        if a < one.size and b < other.size and one[a] == other[b]:
            a, b = a + 1, b + 1
        elif b == other.size or (a < one.size and one[a] < other[b]):
            found[count], count, a = one[a], count + 1, a + 1
        else:
            found[count], count, b = other[b], count + 1, b + 1
    return found[:count].copy()
