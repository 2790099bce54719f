"""Kernels that take edges out of summed rows.

Vertices here are numbered in the order of their hashes, so an edge (a, b) with a < b is added in a's row and
subtracted in b's. `work` holds one summed row for each part of a partition.
"""

# Compiled against hashing.py 45e8865acf8c; a new digest makes numba drop this file's cache.
from typing import NamedTuple

import numpy as np
from numba import njit

from sketchops.core.arrays import Bools, Int, Int32s, Int64s, Uint64s
from sketchops.core.hashing import (
    COUNT_BITS,
    PRIME,
    SHORT_BITS,
    add_mod,
    add_to_cell,
    cell_words,
    edge_cell,
    edge_hash,
    edge_level,
    inverse_mod,
    mul_mod,
    to_field,
)

# In units of one pair's hash, what it costs to try that pair in its eight cells.
_TRIAL_COST = 40
_MAX_SUSPECTS = 256


class Peeling(NamedTuple):
    hashes: Uint64s
    directory: Int32s  # Where the hashes with each value of the top bits start.
    directory_shift: int  # From a short id to its place in the directory.
    inverses: Uint64s
    salt: np.uint64
    level: int
    width: int
    part_of: Int32s  # -1 for a vertex with no row at this level.
    work: Uint64s
    dirty: Bools  # Cells that changed since they were last looked at.
    found: Int64s  # Rows of (a, b, count).


@njit(cache=True, nogil=True)
def fill_inverses(inverses: Uint64s) -> None:
    for count in range(inverses.size):
        inverses[count] = inverse_mod(np.uint64(count))


@njit(cache=True, nogil=True)
def _cell_count(first: np.uint64) -> int:
    return int(np.int64(first << np.uint64(64 - COUNT_BITS)) >> (64 - COUNT_BITS))


@njit(cache=True, nogil=True, forceinline=True)
def _lone_edge(state: Peeling, part: Int, cell: int, first: np.uint64, second: np.uint64) -> tuple[int, int, int]:
    """The edge and count that these words of a cell hold alone. The count is 0 if there is no such edge."""
    count = _cell_count(first)
    size = abs(count)
    key = mul_mod(second, state.inverses[size] if size < state.inverses.size else inverse_mod(np.uint64(size)))
    key = PRIME - key if count < 0 and key else key
    low, high = np.int64(key >> np.uint64(SHORT_BITS)), np.int64(key & np.uint64(2**SHORT_BITS - 1))
    if count == 0 or low > high:
        return 0, 0, 0
    hashes, directory, shift = state.hashes, state.directory, state.directory_shift
    for a in range(directory[low >> shift], directory[(low >> shift) + 1]):
        if np.int64(hashes[a] >> np.uint64(64 - SHORT_BITS)) != low:
            continue
        for b in range(max(a + 1, directory[high >> shift]), directory[(high >> shift) + 1]):
            edge = edge_hash(hashes[a], hashes[b], state.salt)
            unit, unit_key = cell_words(hashes[a], hashes[b], edge)
            if unit_key != key or unit * np.uint64(count) != first or edge_level(edge) != state.level:
                continue
            ours, theirs = state.part_of[a], state.part_of[b]
            quarter = state.width // 4
            which = (cell >= quarter) + (cell >= 2 * quarter) + (cell >= 3 * quarter)
            crosses = min(ours, theirs) >= 0 and (ours == part) != (theirs == part)
            if crosses and edge_cell(edge, which, quarter) == cell:
                return a, b, count if ours == part else -count
    return 0, 0, 0


@njit(cache=True, nogil=True, forceinline=True)
def _take(state: Peeling, a: int, b: int, count: int, size: int) -> None:
    """Record an edge as number `size`, and subtract it from both its parts."""
    state.found[size, 0], state.found[size, 1], state.found[size, 2] = a, b, count
    edge = edge_hash(state.hashes[a], state.hashes[b], state.salt)
    first, second = cell_words(state.hashes[a], state.hashes[b], edge)
    first, second = first * np.uint64(count), mul_mod(second, to_field(count))
    for which in range(4):
        cell = edge_cell(edge, which, state.width // 4)
        ours, theirs = np.int64(state.part_of[a]) * state.width + cell, np.int64(state.part_of[b]) * state.width + cell
        add_to_cell(state.work, ours, np.uint64(0) - first, PRIME - second)
        add_to_cell(state.work, theirs, first, second)
        state.dirty[ours] = state.dirty[theirs] = True


@njit(cache=True, nogil=True)
def peel(state: Peeling, queue: Int32s, size: int) -> int:
    """Take every edge that is alone in a dirty cell, until none is left. Returns the new number of edges found.

    `queue` starts as every part once.
    """
    queued = np.ones(queue.size, np.bool_)
    head, waiting = 0, queue.size
    while waiting:
        part = np.int64(queue[head])
        head = head + 1 if head + 1 < queue.size else 0
        waiting -= 1
        queued[part] = False
        for cell in range(state.width):
            at = part * state.width + cell
            if not state.dirty[at]:
                continue
            state.dirty[at] = False
            if state.work[2 * at] == 0:
                continue
            a, b, count = _lone_edge(state, part, cell, state.work[2 * at], state.work[2 * at + 1])
            if count == 0:
                continue
            if size == state.found.shape[0]:
                return size
            _take(state, a, b, count, size)
            size += 1
            for touched in (state.part_of[a], state.part_of[b]):
                if not queued[touched]:
                    queued[touched] = True
                    tail = head + waiting
                    queue[tail if tail < queue.size else tail - queue.size] = touched
                    waiting += 1
    return size


@njit(cache=True, nogil=True)
def count_full_cells(work: Uint64s, width: int, full: Int32s) -> None:
    for part in range(full.size):
        total = 0
        for cell in range(part * width, (part + 1) * width):
            total += (work[np.uint64(2 * cell)] | work[np.uint64(2 * cell + 1)]) != 0
        full[part] = total


@njit(cache=True, nogil=True)
def _uncovers(state: Peeling, a: Int, b: Int, count: Int, size: int) -> bool:
    """If the edge (a, b) with this count shares some cell with just one other edge, take that other edge."""
    edge = edge_hash(state.hashes[a], state.hashes[b], state.salt)
    unit, key = cell_words(state.hashes[a], state.hashes[b], edge)
    for place in range(8):
        part, removed = (state.part_of[a], -count) if place < 4 else (state.part_of[b], count)
        cell = edge_cell(edge, place & 3, state.width // 4)
        at = 2 * (np.int64(part) * state.width + cell)
        first = state.work[at] + unit * np.uint64(removed)
        second = add_mod(state.work[at + 1], mul_mod(key, to_field(removed)))
        c, d, other_count = _lone_edge(state, np.int64(part), cell, first, second)
        if other_count and (c != a or d != b) and size < state.found.shape[0]:
            _take(state, c, d, other_count, size)
            return True
    return False


@njit(cache=True, nogil=True)
def _solve_pairs(state: Peeling, suspects: Int64s, size: int) -> int:
    """Two suspects alone in a cell give two linear equations for their counts, however large those are."""
    quarter = state.width // 4
    for i in range(suspects.shape[0]):
        a, b = suspects[i, 0], suspects[i, 1]
        edge = edge_hash(state.hashes[a], state.hashes[b], state.salt)
        key = cell_words(state.hashes[a], state.hashes[b], edge)[1]
        for j in range(i):
            c, d = suspects[j, 0], suspects[j, 1]
            other = edge_hash(state.hashes[c], state.hashes[d], state.salt)
            other_key = cell_words(state.hashes[c], state.hashes[d], other)[1]
            for place in range(8):
                part = state.part_of[a if place < 4 else b]
                cell = edge_cell(edge, place & 3, quarter)
                if cell != edge_cell(other, place & 3, quarter) or part not in (state.part_of[c], state.part_of[d]):
                    continue
                at = 2 * (np.int64(part) * state.width + cell)
                rest = add_mod(state.work[at + 1], mul_mod(other_key, to_field(-_cell_count(state.work[at]))))
                solved = np.int64(mul_mod(rest, inverse_mod(add_mod(key, PRIME - other_key))))
                count = solved if solved < 2**60 else solved - (2**61 - 1)
                if 0 < abs(count) < 2 ** (COUNT_BITS - 1):
                    size += _uncovers(state, a, b, count if place < 4 else -count, size)
    return size


@njit(cache=True, nogil=True)
def try_pairs(state: Peeling, stuck: Int32s, part_ends: Int64s, size: int, budget: int) -> tuple[int, int]:
    """Guess edges among the vertices of stuck parts, which `stuck` lists part by part.

    Returns the new number of edges found, and the budget that is left.
    """
    suspects = np.empty((_MAX_SUSPECTS, 2), np.int64)
    suspect_count, size_before = 0, size
    hashes = np.empty(stuck.size, np.uint64)
    for i in range(stuck.size):
        hashes[i] = state.hashes[stuck[i]]
    for i in range(stuck.size):
        # After a success among large parts, plain peeling is cheaper than more guesses.
        if budget <= 0 or (size > size_before and stuck.size > 1000):
            break
        budget -= stuck.size - part_ends[i]
        for j in range(part_ends[i], stuck.size):
            edge = edge_hash(hashes[i], hashes[np.uint64(j)], state.salt)
            if edge_level(edge) != state.level:
                continue
            a, b = np.int64(min(stuck[i], stuck[j])), np.int64(max(stuck[i], stuck[j]))
            place = 0
            while place < 8:
                part = np.int64(state.part_of[a if place & 1 else b])
                at = 2 * (part * state.width + edge_cell(edge, place >> 1, state.width // 4))
                if state.work[at] | state.work[at + 1] == 0:
                    break
                place += 1
            budget -= 2 if place < 8 else _TRIAL_COST
            if place < 8:
                continue
            if _uncovers(state, a, b, np.int64(1), size):
                size += 1
            elif suspect_count < _MAX_SUSPECTS:
                suspects[suspect_count, 0], suspects[suspect_count, 1] = a, b
                suspect_count += 1
    if size == size_before:
        size = _solve_pairs(state, suspects[:suspect_count], size)
    return size, budget - suspect_count**2
