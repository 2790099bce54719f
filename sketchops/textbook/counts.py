"""Net edge counts, keyed by the hashes of the ends: the exact form of every textbook sketch."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xxhash
from numpy.typing import NDArray

from sketchops.core.arrays import Floats, Int64s, Uint64s
from sketchops.core.edges import Edges
from sketchops.core.vertices import VertexNames
from sketchops.errors import UnavailableError
from sketchops.textbook.cells import CODE_MASK, HIGH, LOW, counts_of, records_of

# Set in the code of a vertex's second copy in the double cover.
TWIN = np.uint64(256)
ENTRY_BYTES = 24
# Records are made for this many edges at a time, so that they stay in the cache while each table reads them.
CHUNK = 1 << 15

_BYTE, _BYTE_MASK = np.uint64(8), np.uint64(255)
_SPREAD = np.uint64(0xD6E8FEB86659FD93)


def salt_for(seed: int, purpose: str) -> np.uint64:
    """Independent randomness for each use of one seed."""
    return np.uint64(xxhash.xxh3_64_intdigest(purpose.encode(), seed))


def codes_of(hashes: Uint64s) -> Uint64s:
    """The 51 bits of a vertex's hash that stand for it in a cell. They keep the order of the hashes."""
    return (hashes >> np.uint64(4)) & (CODE_MASK ^ TWIN)


def positions_in(sorted_codes: Uint64s, words: Uint64s) -> Int64s:
    """Where each word's vertex stands among the codes, or -1."""
    codes = words & CODE_MASK
    if not sorted_codes.size:
        return np.full(codes.shape, -1)
    positions = np.searchsorted(sorted_codes, codes).clip(max=sorted_codes.size - 1)
    return np.where(sorted_codes[positions] == codes, positions, -1)


@dataclass(frozen=True, eq=False)
class HashedEdges:
    """Column i of `keys` is an edge: its lower word, its higher word and, in a spanner, the bits of its weight.

    The arrays are never written to, so copies of a sketch share them.
    """

    keys: Uint64s
    counts: Int64s

    @classmethod
    def empty(cls, words: int = 2) -> HashedEdges:
        return cls(np.empty((words, 0), np.uint64), np.empty(0, np.int64))

    @classmethod
    def of(cls, us: Uint64s, vs: Uint64s, counts: NDArray[Any], marks: Uint64s | None, words: int = 2) -> HashedEdges:
        """Key the edges between these codes, self loops aside. `marks` stand for weights; two words keep 16 bits."""
        keys = np.empty((words, us.size), np.uint64)
        np.minimum(us, vs, out=keys[0])
        np.maximum(us, vs, out=keys[1])
        if words == 3:
            keys[2] = np.ones(1).view(np.uint64) if marks is None else marks
        elif marks is not None:
            keys[0] |= marks & _BYTE_MASK
            keys[1] |= (marks >> _BYTE) & _BYTE_MASK
        edges = cls(keys, counts.astype(np.int64))
        return edges if (proper := us != vs).all() else edges[proper]

    @classmethod
    def from_records(cls, records: Uint64s) -> HashedEdges:
        return cls(np.stack([records[:, LOW], records[:, HIGH]]), counts_of(records))

    @classmethod
    def concat(cls, parts: Sequence[HashedEdges]) -> HashedEdges:
        return cls(np.concatenate([p.keys for p in parts], axis=1), np.concatenate([p.counts for p in parts]))

    def __deepcopy__(self, memo: dict[int, Any]) -> HashedEdges:
        return self

    def __len__(self) -> int:
        return self.counts.size

    def __getitem__(self, rows: slice | NDArray[Any]) -> HashedEdges:
        return HashedEdges(np.stack([words[rows] for words in self.keys]), self.counts[rows])

    @property
    def nbytes(self) -> int:
        return self.keys.nbytes + self.counts.nbytes

    @property
    def weights(self) -> Floats:
        return self.keys[2].view(np.float64) if len(self.keys) == 3 else np.ones(len(self))

    def live(self) -> HashedEdges:
        return self[self.counts > 0]

    def net(self) -> HashedEdges:
        """Each edge once with the sum of its counts, unless that is zero, in an order set by the keys alone."""
        ordered, starts = self._grouped()
        sums = np.add.reduceat(ordered.counts, starts)
        return HashedEdges(ordered[starts[sums != 0]].keys, sums[sums != 0])

    def distinct(self) -> HashedEdges:
        """Each edge once, for edges that were recovered more than once."""
        ordered, starts = self._grouped()
        return ordered[starts]

    def records(self, salt: np.uint64) -> Uint64s:
        return records_of(self.keys[0], self.keys[1], self.counts, salt)

    def chunks(self) -> list[HashedEdges]:
        spans = (slice(start, start + CHUNK) for start in range(0, len(self), CHUNK))
        return [HashedEdges(self.keys[:, span], self.counts[span]) for span in spans]

    def _grouped(self) -> tuple[HashedEdges, Int64s]:
        digests = self.keys[0]
        for words in self.keys[1:]:
            digests = (digests ^ (digests >> np.uint64(32))) * _SPREAD + words
        order = np.argsort(digests)
        ordered, digests = self[order], digests[order]
        changes = (ordered.keys[:, 1:] != ordered.keys[:, :-1]).any(axis=0)
        if (changes & (digests[1:] == digests[:-1])).any():
            ordered = ordered[np.lexsort((*ordered.keys, digests))]
            changes = (ordered.keys[:, 1:] != ordered.keys[:, :-1]).any(axis=0)
        return ordered, np.flatnonzero(np.concatenate([[len(self) > 0], changes]))


EdgeCounts = HashedEdges  # Stored pickles look for the class under this name.


def named_edges(edges: HashedEdges, names: VertexNames) -> Edges:
    """The live ones of these edges, between the vertices of `names`."""
    edges = edges.live()
    order = np.argsort(names.hashes)
    ends = positions_in(codes_of(names.hashes[order]), edges.keys[:2] & (CODE_MASK ^ TWIN))
    if (ends < 0).any():
        raise UnavailableError("the sketch holds hashes of ids, and a recovered edge has an end whose id was not given")
    us, vs = order[ends].astype(np.int32)
    return Edges(us, vs, edges.weights)[us != vs]
