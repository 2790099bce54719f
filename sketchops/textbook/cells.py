"""L0 samplers as arrays of cells, and every kernel that reads or writes them.

A sampler is a column of levels. A key lands in level i with probability 2^-(i+1). A key is two words below 2^60, and
a cell holds the sums of count, count x each word and count x checksum, in a prime field. A cell with one key in it
gives that key back; the checksum tells it from a mixture, except with probability 2^-61.
"""

# Compiled against hashing.py 45e8865acf8c; a new digest makes numba drop this file's cache.
import math
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from sketchops.core.arrays import Int64s, Uint64s
from sketchops.core.container import Container
from sketchops.core.hashing import GOLDEN, PRIME, add_mod, inverse_mod, mix, mul_mod, to_field, trailing_zeros

WORDS = 4
CELL_BYTES = 8 * WORDS
# The chance that some level of a sampler holds exactly one key. Two keys are the worst case.
SUCCESS = 0.66
# A record is what a key adds to a cell, followed by these three words.
CHECK, LOW, HIGH = 4, 5, 6
RECORD_WORDS = 7
# The low byte of a word carries the weight's tag; the rest names the vertex.
CODE_MASK = np.uint64(2**60 - 256)

_ZERO, _ONE, _HALF_WORD = np.uint64(0), np.uint64(1), np.uint64(32)


def levels_for(support: int) -> int:
    """Levels with which a sampler of up to `support` keys succeeds with probability `SUCCESS`."""
    return min(60, max(6, math.ceil(math.log2(max(support, 1))) + 1))


def records_of(lows: Uint64s, highs: Uint64s, counts: Int64s, salt: np.uint64) -> Uint64s:
    records = np.empty((counts.size, RECORD_WORDS), np.uint64)
    records[:, LOW], records[:, HIGH] = lows, highs
    _fill_records(records, counts.astype(np.int64), salt)
    return records


def counts_of(records: Uint64s) -> Int64s:
    counts = records[:, 0].astype(np.int64)
    return np.where(counts > int(PRIME) // 2, counts - int(PRIME), counts)


def pure_records(cells: Uint64s, salt: np.uint64) -> Uint64s:
    """The key of each cell that holds just one, in the order of the cells."""
    flat = cells.reshape(-1, WORDS)
    candidates = flat[flat[:, 0] != 0]
    records = np.empty((len(candidates), RECORD_WORDS), np.uint64)
    return records[: _read_all(candidates, records, salt)]


def add_cells(total: Uint64s, other: Uint64s) -> None:
    total += other
    np.subtract(total, PRIME, out=total, where=total >= PRIME)


def pack_cells(name: str, cells: Uint64s) -> dict[str, NDArray[Any]]:
    """Most deep levels are empty, so only a bit is stored for an empty cell."""
    flat = cells.reshape(-1, cells.shape[-1])
    used = flat.any(axis=1)
    return {f"{name}_used": np.packbits(used), name: flat[used]}


def unpack_cells(name: str, container: Container, shape: tuple[int, ...]) -> Uint64s:
    bits, values = container.array(f"{name}_used", np.uint8), container.array(name, np.uint64, 2)
    size = math.prod(shape[:-1])
    if bits.size != (size + 7) // 8:
        raise container.damage(f"its parameters call for {size:,} cells, and it has {8 * bits.size:,}")
    used = np.unpackbits(bits, count=size).view(np.bool_)
    if values.shape != (used.sum(), shape[-1]) or (values >= PRIME).any():
        raise container.damage("its cells are out of range, or not as many as it says")
    cells = np.zeros((size, shape[-1]), np.uint64)
    cells[used] = values
    return cells.reshape(shape)


@njit(cache=True, nogil=True)
def _checksum(low: np.uint64, high: np.uint64, salt: np.uint64) -> np.uint64:
    return np.uint64(mix(mix(low ^ salt) + high) % PRIME)


@njit(cache=True, nogil=True)
def _fill_records(records: Uint64s, counts: Int64s, salt: np.uint64) -> None:
    for i in range(counts.size):
        count, check = to_field(counts[i]), _checksum(records[i, LOW], records[i, HIGH], salt)
        records[i, 0], records[i, CHECK] = count, check
        records[i, 1], records[i, 2] = mul_mod(count, records[i, LOW]), mul_mod(count, records[i, HIGH])
        records[i, 3] = mul_mod(count, check)


@njit(cache=True, nogil=True)
def _read(cell: Uint64s, record: Uint64s, salt: np.uint64) -> bool:
    """Fill `record` and return True if the cell holds exactly one key."""
    count = cell[0]
    if count == _ZERO:
        return False
    inverse = count if count == _ONE or count == PRIME - _ONE else inverse_mod(count)
    low, high = mul_mod(cell[1], inverse), mul_mod(cell[2], inverse)
    record[CHECK], record[LOW], record[HIGH] = _checksum(low, high, salt), low, high
    for word in range(WORDS):
        record[word] = cell[word]
    return bool(mul_mod(count, record[CHECK]) == cell[3])


@njit(cache=True, nogil=True)
def _read_all(cells: Uint64s, records: Uint64s, salt: np.uint64) -> int:
    found = 0
    for i in range(len(cells)):
        if _read(cells[i], records[found], salt):
            found += 1
    return found


@njit(cache=True, nogil=True)
def _level(check: np.uint64, salt: np.uint64, levels: int) -> int:
    return int(trailing_zeros(mix(check ^ salt) | (_ONE << np.uint64(levels - 1))))


@njit(cache=True, nogil=True)
def colour_of(word: np.uint64, table: int, colours: int, salt: np.uint64) -> int:
    colouring = mix(salt + GOLDEN * np.uint64(table))
    return int(np.int64((mix((word & CODE_MASK) ^ colouring) >> _HALF_WORD) * np.uint64(colours) >> _HALF_WORD))


@njit(cache=True, nogil=True)
def add_by_colour(tables: Uint64s, colours: int, paired: bool, records: Uint64s, salt: np.uint64) -> None:
    """Each table colours the vertices afresh, and has a sampler per pair of colours.

    Unless `paired`, it has one per colour, and takes only the edges whose ends are alike.
    """
    for table in range(tables.shape[0]):
        fresh = mix(~salt + GOLDEN * np.uint64(table))
        for i in range(len(records)):
            first = colour_of(records[i, LOW], table, colours, salt)
            second = colour_of(records[i, HIGH], table, colours, salt)
            if paired or first == second:
                larger = max(first, second)
                sampler = larger * (larger + 1) // 2 + min(first, second) if paired else first
                level = _level(records[i, CHECK], fresh, tables.shape[2])
                for word in range(WORDS):
                    tables[table, sampler, level, word] = add_mod(tables[table, sampler, level, word], records[i, word])


@njit(cache=True, nogil=True)
def _add_signed(rows: Uint64s, plus: int, minus: int, records: Uint64s, i: int, salt: np.uint64) -> None:
    level = _level(records[i, CHECK], salt, rows.shape[1])
    for word in range(WORDS):
        term = records[i, word]
        rows[plus, level, word] = add_mod(rows[plus, level, word], term)
        rows[minus, level, word] = add_mod(rows[minus, level, word], PRIME - term if term else _ZERO)


@njit(cache=True, nogil=True)
def add_to_rows(cells: Uint64s, lows: Int64s, highs: Int64s, records: Uint64s, salt: np.uint64) -> None:
    """Add each edge to the row of its low end and subtract it from that of its high end, once per round."""
    for round_ in range(cells.shape[0]):
        rows, fresh = cells[round_], mix(salt + GOLDEN * np.uint64(round_))
        for i in range(len(records)):
            _add_signed(rows, lows[i], highs[i], records, i, fresh)


@njit(cache=True, nogil=True)
def _position(codes: Uint64s, word: np.uint64) -> int:
    code, start, stop = word & CODE_MASK, 0, codes.size
    while start < stop:
        middle = (start + stop) // 2
        if codes[middle] < code:
            start = middle + 1
        else:
            stop = middle
    return start if start < codes.size and codes[start] == code else -1


@njit(cache=True, nogil=True)
def _root(parents: Int64s, vertex: int) -> int:
    while parents[vertex] != vertex:
        parents[vertex] = parents[parents[vertex]]
        vertex = parents[vertex]
    return vertex


@njit(cache=True, nogil=True)
def boruvka(
    cells: Uint64s, first_row: int, codes: Uint64s, known: Uint64s, count: int, salt: np.uint64, check_salt: np.uint64
) -> tuple[int, bool]:
    """Append to `known[:count]` a spanning forest of the graph without those edges, and any negative edge met.

    Returns the new count, and whether the rows of each tree sum to zero, which proves that no edge leaves it.
    """
    n, rounds, levels = codes.size, cells.shape[0], cells.shape[2]
    parents, roots = np.arange(n), np.empty(n, np.int64)
    ends, sums = np.empty((len(known), 2), np.int64), np.empty((n, levels, WORDS), np.uint64)
    for i in range(count):
        ends[i, 0], ends[i, 1] = _position(codes, known[i, LOW]), _position(codes, known[i, HIGH])
    for step in range(rounds + 1):
        # A round's samplers are used once, since the trees depend on them afterwards. The last step only checks.
        rows, fresh = cells[step % rounds], mix(salt + GOLDEN * np.uint64(step % rounds))
        sums.fill(0)
        for vertex in range(n):
            root = roots[vertex] = _root(parents, vertex)
            for level in range(levels):
                for word in range(WORDS):
                    sums[root, level, word] = add_mod(sums[root, level, word], rows[first_row + vertex, level, word])
        for i in range(count):
            if min(ends[i, 0], ends[i, 1]) >= 0 and roots[ends[i, 0]] != roots[ends[i, 1]]:
                _add_signed(sums, roots[ends[i, 1]], roots[ends[i, 0]], known, i, fresh)
        finished = True
        for root in range(n):
            for level in range(levels - 1, -1, -1):
                if sums[root, level, 0] == _ZERO and sums[root, level, 3] == _ZERO:
                    continue
                finished = False
                if step == rounds or count == len(known):
                    return count, False
                if not _read(sums[root, level], known[count], check_salt):
                    continue
                low, high = _position(codes, known[count, LOW]), _position(codes, known[count, HIGH])
                if low < 0 or high < 0 or (roots[low] == root) == (roots[high] == root):
                    continue
                ends[count, 0], ends[count, 1] = low, high
                if roots[high] == root:
                    for word in range(WORDS):
                        known[count, word] = (PRIME - known[count, word]) % PRIME
                if known[count, 0] > PRIME >> _ONE:
                    _add_signed(sums, roots[high], roots[low], known, count, fresh)
                    count += 1
                    continue
                if _root(parents, low) != _root(parents, high):
                    parents[_root(parents, low)] = _root(parents, high)
                    count += 1
                break
        if finished:
            break
    return count, True
