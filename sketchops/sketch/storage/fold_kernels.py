"""Kernels that find where exact edges are dense enough to fold.

A heavy vertex is one that has, or may earn, a row. Heavy vertices are numbered among themselves, by "place".
"""

# Compiled against hashing.py 45e8865acf8c; a new digest makes numba drop this file's cache.
import numpy as np
from numba import njit

from sketchops.core.arrays import Bools, Int8s, Int32s, Int64s, Uint32s, Uint64s
from sketchops.core.hashing import LEVELS, edge_hash, edge_level

# For edges between heavy vertices: the position in the store, the two places, and the level.
Candidates = tuple[Int64s, Uint32s, Uint32s, Int8s]

_HALF = np.uint64(32)


@njit(cache=True, nogil=True)
def count_degrees(keys: Int64s, among: Bools, degrees: Int32s) -> None:
    """Add up the sorted edges whose ends are both `among` the flagged vertices."""
    for key in keys:
        u, v = np.uint32(key >> 32), np.uint32(key)
        if among[u]:
            degrees[u] += among[v]
            degrees[v] += among[v]


@njit(cache=True, nogil=True)
def find_candidates(keys: Int64s, place_of: Int32s, hashes: Uint64s, salt: np.uint64, found: Candidates) -> int:
    positions, ones, others, levels = found
    size = np.uint64(0)
    for i in range(keys.size):
        a = place_of[np.uint64(keys[i]) >> _HALF]
        if a >= 0:
            b = place_of[np.uint32(keys[i])]
            positions[size], ones[size], others[size] = i, a, b
            size += np.uint64(b >= 0)
    for i in range(np.int64(size)):
        levels[i] = edge_level(edge_hash(hashes[ones[i]], hashes[others[i]], salt))
    return int(np.int64(size))


@njit(cache=True, nogil=True)
def narrow_candidates(candidates: Candidates, size: int, masks: Uint32s) -> int:
    """Keep, in place, the candidates whose ends both have their level in `masks`."""
    positions, ones, others, levels = candidates
    kept = np.uint64(0)
    for i in range(size):
        position, a, b, level = positions[i], ones[i], others[i], levels[i]
        positions[kept], ones[kept], others[kept], levels[kept] = position, a, b, level
        kept += np.uint64(((masks[a] & masks[b]) >> level) & 1)
    return int(np.int64(kept))


@njit(cache=True, nogil=True)
def tally_levels(candidates: Candidates, size: int, tallies: Int32s) -> None:
    """Count the candidates by level and place."""
    _, ones, others, levels = candidates
    for i in range(size):
        level = np.uint64(levels[i] & (LEVELS - 1))
        tallies[level, ones[i]] += 1
        tallies[level, others[i]] += 1


@njit(cache=True, nogil=True)
def split_store(
    entries: tuple[Int64s, Int64s], moving: Bools, staying: tuple[Int64s, Int64s], moved: tuple[Int32s, Int32s, Int64s]
) -> None:
    """Deal the entries out by `moving`. Every output has one spare item, so that no branch is needed."""
    keys, counts = entries
    kept_keys, kept_counts = staying
    us, vs, moved_counts = moved
    gone = np.uint64(0)
    for i in range(keys.size):
        key, count, kept = keys[i], counts[i], np.uint64(i) - gone
        kept_keys[kept], kept_counts[kept] = key, count
        us[gone], vs[gone], moved_counts[gone] = key >> 32, key & 0xFFFFFFFF, count
        gone += np.uint64(moving[i])
