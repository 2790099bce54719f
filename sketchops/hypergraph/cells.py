"""Cells that sum hyperedges of one rank, from which a lone one can be read back. See docs/hypergraphs.md.

A vertex is known by a key of 60 bits. A hyperedge is a row of keys in rising order. Its words are a 1, two checks and
the halves of its keys, and a cell holds the sum of count x words, modulo a prime.
"""

# Compiled against hashing.py 45e8865acf8c; a new digest makes numba drop this file's cache.

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from sketchops.core.arrays import Int64s, Uint32s, Uint64s
from sketchops.core.hashing import GOLDEN, LEVELS, mix_array, trailing_zeros

PRIME = 2**31 - 1
MAX_COUNT = PRIME // 2
KEY_BITS = 60
_HALF = KEY_BITS // 2
_PLACES = 4  # Cells of a row that one hyperedge goes to, one in each quarter.
_VERTICES_AT_ONCE = 1 << 10


@dataclass(frozen=True, eq=False)
class Hyperedges:
    """Hyperedges of one rank, each with its net count."""

    keys: Int64s
    counts: Int64s

    def __len__(self) -> int:
        return self.counts.size

    def __getitem__(self, picked: NDArray[Any]) -> Hyperedges:
        return Hyperedges(self.keys[picked], self.counts[picked])

    def __neg__(self) -> Hyperedges:
        return Hyperedges(self.keys, -self.counts)

    @property
    def rank(self) -> int:
        return int(self.keys.shape[1])

    def hashes(self) -> Uint64s:
        return mix_array(mix_array(self.keys.view(np.uint64)).sum(axis=1, dtype=np.uint64))

    def levels(self) -> Int64s:
        """Level i with probability 2**-(i + 1); the last level takes the rest."""
        hashes = self.hashes() | np.uint64(1 << (LEVELS - 1))
        return np.asarray(np.bitwise_count(hashes ^ (hashes - np.uint64(1))), np.int64) - 1

    def words(self) -> Int64s:
        checks = (mix_array(self.hashes() + GOLDEN) >> np.uint64(64 - KEY_BITS)).view(np.int64)
        wide = np.column_stack([checks, self.keys])
        return np.column_stack([np.ones(len(self), np.int64), wide >> _HALF, wide & (2**_HALF - 1)])


def summed(parts: list[Hyperedges]) -> Hyperedges:
    """One entry for each hyperedge whose counts do not cancel, in order of hash."""
    joined = Hyperedges(np.concatenate([part.keys for part in parts]), np.concatenate([part.counts for part in parts]))
    if not len(joined):
        return joined
    joined = joined[np.argsort(joined.hashes())]
    firsts = np.flatnonzero(np.append(True, (joined.keys[1:] != joined.keys[:-1]).any(axis=1)))
    counts = np.add.reduceat(joined.counts, firsts)
    return Hyperedges(joined.keys[firsts[counts != 0]], counts[counts != 0])


def cell_words(rank: int) -> int:
    return 3 + 2 * rank


def signs(rank: int) -> Int64s:
    """What a hyperedge adds to each member's row. Over a set of vertices, these cancel unless it leaves the set."""
    return np.append(rank - 1, np.full(rank - 1, -1))


def add_to_rows(rows: Uint32s, members: NDArray[Any], hyperedges: Hyperedges) -> None:
    """Add each hyperedge to the rows `members[e]`. A row is an array of cells."""
    quarter = rows.shape[1] // _PLACES
    draws = mix_array(hyperedges.hashes() - GOLDEN).astype("<u8").view("<u2").reshape(-1, _PLACES).astype(np.int64)
    places = (draws * quarter >> 16) + quarter * np.arange(_PLACES)
    factors = hyperedges.counts[:, None] % PRIME * signs(hyperedges.rank) % PRIME
    _add_to_rows(rows, np.ascontiguousarray(members, np.int64), places, factors, hyperedges.words())


def subsets_of(keys: Int64s, rank: int, subsets: int, share: int) -> Uint64s:
    """For each vertex, a bit for each random subset that holds it. One subset in `share` holds a whole hyperedge."""
    steps = GOLDEN * np.arange(1, subsets // 4 + 1, dtype=np.uint64)
    bits = np.empty((keys.size, subsets // 8), np.uint8)
    for start in range(0, keys.size, _VERTICES_AT_ONCE):
        draws = mix_array(keys[start : start + _VERTICES_AT_ONCE, None].view(np.uint64) + steps)
        inside = draws.astype("<u8", copy=False).view("<u2") < round(2**16 * subset_rate(rank, share))
        bits[start : start + _VERTICES_AT_ONCE] = np.packbits(inside, axis=1, bitorder="little")
    return bits.view("<u8")


def subset_rate(rank: int, share: int) -> float:
    """The chance that a subset holds a vertex."""
    return min(round(2**16 * float(share ** (-1 / rank))), 2**16 - 1) / 2**16


def add_to_subsets(cells: Uint32s, share: int, hyperedges: Hyperedges) -> None:
    """Add each hyperedge to the cell of every subset that holds all its members."""
    keys, members = np.unique(hyperedges.keys, return_inverse=True)
    words = (hyperedges.counts[:, None] % PRIME * hyperedges.words() % PRIME).astype(np.uint32)
    bits = subsets_of(keys, hyperedges.rank, len(cells), share)
    _add_to_subsets(cells, bits, members.reshape(hyperedges.keys.shape), words)


def lone_hyperedges(cells: Uint32s) -> tuple[Hyperedges, Int64s]:
    """Each hyperedge that is alone in some cell, with the count of one such cell, and the numbers of those cells."""
    places = np.flatnonzero(cells[:, 0])
    words = cells[places] * inverses(cells[places, 0].astype(np.int64))[:, None] % PRIME
    plausible = (words < 2**_HALF).all(axis=1)
    words, places, rank = words[plausible], places[plausible], (cells.shape[1] - 3) // 2
    found = Hyperedges(
        words[:, 2 : 2 + rank] << _HALF | words[:, 3 + rank :], signed(cells[places, 0].astype(np.int64))
    )
    lone = np.flatnonzero((found.words() == words).all(axis=1) & (np.diff(found.keys, axis=1) > 0).all(axis=1))
    lone = lone[np.unique(found.hashes()[lone], return_index=True)[1]]
    return found[lone], places[lone]


def inverses(values: Int64s) -> Int64s:
    distinct, places = np.unique(values, return_inverse=True)
    return np.array([pow(value, -1, PRIME) for value in distinct.tolist()], np.int64)[places]


def signed(values: Int64s) -> Int64s:
    """Residues as the integers of least size."""
    return (values + MAX_COUNT) % PRIME - MAX_COUNT


def added(ours: Uint32s, theirs: Uint32s, sign: int) -> Uint32s:
    return ((ours + (theirs if sign > 0 else PRIME - theirs)) % PRIME).astype(np.uint32, copy=False)


@njit(cache=True, nogil=True)
def _add_to_rows(rows: Uint32s, members: Int64s, places: Int64s, factors: Int64s, words: Int64s) -> None:
    for edge in range(members.shape[0]):
        for member in range(members.shape[1]):
            row = rows[members[edge, member]]
            for word in range(words.shape[1]):
                change = factors[edge, member] * words[edge, word] % PRIME
                for place in places[edge]:
                    total = row[place, word] + change
                    row[place, word] = total - PRIME if total >= PRIME else total


@njit(cache=True, nogil=True)
def _add_to_subsets(cells: Uint32s, bits: Uint64s, members: Int64s, words: Uint32s) -> None:
    for edge in range(members.shape[0]):
        for block in range(bits.shape[1]):
            shared = bits[members[edge, 0], block]
            for member in range(1, members.shape[1]):
                shared &= bits[members[edge, member], block]
            while shared:
                cell = 64 * block + trailing_zeros(shared)
                shared &= shared - np.uint64(1)
                for word in range(words.shape[1]):
                    total = np.int64(cells[cell, word]) + np.int64(words[edge, word])
                    cells[cell, word] = total - PRIME if total >= PRIME else total
