"""Independent spanning-forest sketches (Ahn, Guha and McGregor): the folded form of the connectivity sketches.

In each forest that samples it, a vertex has a row: an L0 sampler of its signed incidence vector per Boruvka round.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchops.core.arrays import Bools, Int64s, Uint64s
from sketchops.core.container import Container
from sketchops.core.hashing import GOLDEN, mix_array
from sketchops.core.sets import distinct
from sketchops.textbook import cells
from sketchops.textbook.counts import ENTRY_BYTES, HashedEdges, positions_in, salt_for
from sketchops.textbook.memory import require_memory


def rounds_for(vertices: float, failure: float) -> int:
    """Each tree finds an edge with probability SUCCESS, and an edge serves at most two, so the trees thin out."""
    return math.ceil(math.log(max(vertices, 2) / (2 * failure)) / -math.log(1 - cells.SUCCESS / 2))


@dataclass(frozen=True)
class ForestPlan:
    """There are `forests` at each of `depths` depths. At depth d they see one edge in 2^d, the same ones for all.

    Each forest samples its own vertices, one in `one_vertex_in`.
    """

    forests: int
    rounds: int
    levels: int
    depths: int = 1
    one_vertex_in: int = 1

    @classmethod
    def whole(cls, vertices: int, failure: float, forests: int = 1, depths: int = 1) -> ForestPlan:
        """Forests on all the vertices, which all succeed except with probability `failure`."""
        return cls(
            forests, rounds_for(vertices, failure / (forests * depths)), cells.levels_for(vertices**2 // 4), depths
        )

    @property
    def total(self) -> int:
        return self.forests * self.depths

    @property
    def vertex_bytes(self) -> int:
        rows = math.ceil(self.total / self.one_vertex_in)
        return rows * self.rounds * self.levels * cells.CELL_BYTES + self.total


class ForestRows:
    """`_sampled[f, v]` says whether forest f has a row for the vertex `_codes[v]`; rows follow the order of those."""

    def __init__(self, plan: ForestPlan, seed: int, what: str, cure: str) -> None:
        self.plan, self._seed, self._what, self._cure = plan, seed, what, cure
        self._codes = np.empty(0, np.uint64)
        self._sampled = np.empty((plan.total, 0), np.bool_)
        self._cells = np.empty((plan.rounds, 0, plan.levels, cells.WORDS), np.uint64)

    def check_fits(self, vertices: int, always: bool) -> None:
        """Refuse the largest size that a graph of `vertices` can take, as rows or as exact counts."""
        size = vertices * self.plan.vertex_bytes
        if not always:
            size = min(size, ENTRY_BYTES * math.comb(vertices, 2))
        require_memory(f"{self._what} of {vertices:,} vertices", size, self._cure)

    @property
    def nbytes(self) -> int:
        return self._cells.nbytes + self._sampled.nbytes + self._codes.nbytes

    @property
    def in_use(self) -> bool:
        return self._codes.size > 0

    def codes(self) -> Uint64s:
        return self._codes

    def depths_of(self, records: Uint64s) -> Int64s:
        """The deepest level of subsampling that sees each edge."""
        draws = mix_array(records[:, cells.CHECK] ^ salt_for(self._seed, "depth"))
        depths = np.zeros(len(records), np.int64)
        for depth in range(1, self.plan.depths):
            depths += draws < np.uint64(2 ** (64 - depth))
        return depths

    def records(self, edges: HashedEdges) -> Uint64s:
        return edges.records(self._check_salt)

    def absorb(self, edges: HashedEdges, always: bool) -> HashedEdges:
        """A vertex gets rows once its exact edges outweigh them, and an edge is folded if both its ends have rows."""
        least_degree = 1 if always else 2 * self.plan.vertex_bytes // ENTRY_BYTES
        if len(edges) >= least_degree:
            codes, degrees = np.unique(edges.keys & cells.CODE_MASK, return_counts=True)
            self._lay_out(distinct(self._codes, codes[degrees >= least_degree]))
        if not self.in_use:
            return edges
        foldable = positions_in(self._codes, edges.keys).min(axis=0) >= 0
        rows = self._row_numbers()
        for chunk in edges[foldable].chunks():
            self._write(chunk, rows)
        self._drop_empty_rows()
        return edges[~foldable]

    def _write(self, edges: HashedEdges, rows: Int64s) -> None:
        lows, highs = positions_in(self._codes, edges.keys)
        records = self.records(edges)
        depths = self.depths_of(records)
        for forest, (numbers, sampled) in enumerate(zip(rows, self._sampled, strict=True)):
            seen = np.flatnonzero(sampled[lows] & sampled[highs] & (depths >= forest // self.plan.forests))
            cells.add_to_rows(self._cells, numbers[lows[seen]], numbers[highs[seen]], records[seen], self._salt(forest))

    def _salt(self, forest: int) -> np.uint64:
        return salt_for(self._seed, f"forest {forest}")

    def _row_numbers(self) -> Int64s:
        return np.cumsum(self._sampled).reshape(self._sampled.shape) - 1

    def _sample(self, codes: Uint64s) -> Bools:
        forests = np.arange(self.plan.total if codes.size else 0, dtype=np.uint64)
        salts = mix_array(forests * GOLDEN + salt_for(self._seed, "vertex samples"))
        sampled = mix_array(salts[:, None] ^ codes) % np.uint64(self.plan.one_vertex_in) == 0
        return np.reshape(sampled, (self.plan.total, codes.size))

    def _lay_out(self, codes: Uint64s) -> None:
        """Have rows for exactly these vertices, keeping the contents of those that had rows."""
        if np.array_equal(codes, self._codes):
            return
        self.check_fits(codes.size, always=True)
        sampled = self._sample(codes)
        table = np.zeros((self.plan.rounds, int(sampled.sum()), self.plan.levels, cells.WORDS), np.uint64)
        staying = _rows_of(self._sampled, positions_in(codes, self._codes) >= 0)
        places = _rows_of(sampled, positions_in(self._codes, codes) >= 0)
        for new, old in zip(table, self._cells, strict=True):
            new[places] = old[staying]
        self._codes, self._sampled, self._cells = codes, sampled, table

    def _drop_empty_rows(self) -> None:
        used = np.zeros_like(self._sampled)
        used[self._sampled] = self._cells[0].any(axis=(1, 2))
        self._lay_out(self._codes[used.any(axis=0)])

    def add(self, other: ForestRows) -> None:
        self._lay_out(distinct(self._codes, other._codes))
        places = _rows_of(self._sampled, positions_in(other._codes, self._codes) >= 0)
        for ours, theirs in zip(self._cells, other._cells, strict=True):
            total = ours[places]
            cells.add_cells(total, theirs)
            ours[places] = total
        self._drop_empty_rows()

    def peel(self, forests: Iterable[int]) -> tuple[HashedEdges, bool]:
        """Decode each forest without the edges of those before it. The flag says that each one provably spans."""
        known, spanning = np.empty((0, cells.RECORD_WORDS), np.uint64), True
        for forest in forests if self.in_use else ():
            codes = self._codes[self._sampled[forest]]
            before = len(known)
            # Room for the forest, and for edges with a negative count, which are set aside as they are met.
            known = np.concatenate([known, np.empty((8 * codes.size + 8, cells.RECORD_WORDS), np.uint64)])
            first_row, salts = int(np.count_nonzero(self._sampled[:forest])), (self._salt(forest), self._check_salt)
            count, finished = cells.boruvka(self._cells, first_row, codes, known, before, *salts)
            known, spanning = known[:count], spanning and finished
            if finished and count == before:
                break
        return HashedEdges.from_records(known).live(), spanning

    @property
    def _check_salt(self) -> np.uint64:
        return salt_for(self._seed, "checksum")

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        return {"codes": self._codes, **cells.pack_cells("cells", self._cells)}

    def load(self, container: Container) -> None:
        codes = container.array("codes", np.uint64)
        if (codes[1:] <= codes[:-1]).any() or (codes & ~cells.CODE_MASK).any():
            raise container.damage("its vertices are out of order or out of range")
        # Each cell takes a bit, so this bounds the work by the size of the data. Sampled rows are over a quarter
        # of their expected number, except with negligible probability.
        if (
            codes.size * self.plan.vertex_bytes
            > 4 * 8 * cells.CELL_BYTES * container.array("cells_used", np.uint8).size
        ):
            raise container.damage("it has too few cells for its vertices")
        self._codes, self._sampled = codes, self._sample(codes)
        shape = (self.plan.rounds, int(self._sampled.sum()), self.plan.levels, cells.WORDS)
        self._cells = cells.unpack_cells("cells", container, shape)


def _rows_of(sampled: Bools, vertices: Bools) -> Bools:
    """Which rows belong to the given vertices."""
    return np.broadcast_to(vertices, sampled.shape)[sampled]
