"""Changes to the net counts of edges, between numbered vertices."""

# Compiled against hashing.py 45e8865acf8c; a new digest makes numba drop this file's cache.
from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numba import njit

from sketchops.core.arrays import Floats, Int32s, Int64s, Uint64s
from sketchops.core.hashing import edge_hash, mix_array
from sketchops.core.ids import Selection
from sketchops.core.vertices import VertexTable
from sketchops.core.weights import weight_classes, weight_salts
from sketchops.sketch.storage.store import key_ends

if TYPE_CHECKING:
    from sketchops.sketch.state import State
    from sketchops.sketch.storage.link_kernels import Entries

_STEP = 1 << 17
_NONE: Int32s = np.empty(0, np.int32)


@dataclass(frozen=True, eq=False)
class Changes:
    us: Int32s
    vs: Int32s
    deltas: Int64s
    weights: Floats

    @classmethod
    def of_links(cls, links: Entries) -> Changes:
        """From the list of a link table, in which a link that went has minus its weight."""
        weights = links["weight"]
        return cls(links["u"].copy(), links["v"].copy(), np.sign(weights).astype(np.int64), np.abs(weights))

    @classmethod
    def listed_in(cls, state: State) -> Iterator[Changes]:
        """What leads from no edge to those of a settled sketch that are not in rows, a part at a time."""
        for keys, counts, weights in state.chunks():
            for start in range(0, keys.size, _STEP):
                rows = slice(start, start + _STEP)
                yield cls(*key_ends(keys[rows]), counts[rows].astype(np.int64), weights[rows].copy())

    @classmethod
    def concat(cls, parts: Sequence[Changes]) -> Changes:
        if len(parts) <= 1:
            return parts[0] if parts else cls(_NONE, _NONE, np.empty(0, np.int64), np.empty(0))
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def __len__(self) -> int:
        return self.us.size

    def __getitem__(self, rows: Selection) -> Changes:
        return Changes(*(column[rows] for column in vars(self).values()))

    def __neg__(self) -> Changes:
        return Changes(self.us, self.vs, -self.deltas, self.weights)

    def renumbered(self, numbers: Int32s) -> Changes:
        return Changes(numbers[self.us], numbers[self.vs], self.deltas, self.weights)

    def digest(self, table: VertexTable, ratio: float | None) -> int:
        """What they add to the digest of a sketch, from which its fingerprint is made."""
        if ratio is None:
            salts = weight_salts(self.weights)
        else:
            salts = mix_array(weight_classes(self.weights, ratio).view(np.uint64))
        return int(_digest(table.hashes(self.us), table.hashes(self.vs), self.deltas, salts))


@njit(cache=True, nogil=True)
def _digest(ones: Uint64s, others: Uint64s, deltas: Int64s, salts: Uint64s) -> np.uint64:
    digest = np.uint64(0)
    for i in range(deltas.size):
        digest += np.uint64(2 * deltas[i]) * edge_hash(ones[i], others[i], salts[i])
    return digest
