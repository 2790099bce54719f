"""Samplers on random subsets of the vertices: the folded form of the matching sketches, and what those share."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchops.core.arrays import Uint64s
from sketchops.core.container import Container
from sketchops.core.vertices import VertexNames
from sketchops.queries.known import KnownGraph
from sketchops.queries.matching import Matching, MatchingKernel, VertexCover
from sketchops.textbook import cells
from sketchops.textbook.base import EdgeSketch
from sketchops.textbook.counts import HashedEdges, named_edges, salt_for
from sketchops.textbook.memory import require_memory

# Samplers are deep enough for a graph of this many live edges.
PLANNED_EDGES = 2**28


@dataclass(frozen=True)
class TablePlan:
    """`tables` independent colourings. Each has a sampler per pair of colours if `paired`, or else one per colour."""

    name: str
    tables: int
    colours: int
    paired: bool
    levels: int

    @classmethod
    def sampling(cls, name: str, tables: int, colours: int, paired: bool) -> TablePlan:
        # The edges of one vertex spread over the colours of their other ends, and no further.
        return cls(name, tables, colours, paired, cells.levels_for(PLANNED_EDGES // colours))

    @property
    def shape(self) -> tuple[int, int, int, int]:
        samplers = self.colours * (self.colours + 1) // 2 if self.paired else self.colours
        return self.tables, samplers, self.levels, cells.WORDS


class ColourTables:
    """The tables of the first plan must see every edge."""

    def __init__(self, plans: list[TablePlan], seed: int, what: str, cure: str) -> None:
        self.plans, self._seed = plans, seed
        self.full_size = sum(8 * math.prod(plan.shape) for plan in plans)
        require_memory(what, self.full_size, cure)
        self.tables: dict[str, Uint64s] = {}

    @property
    def nbytes(self) -> int:
        return self.full_size if self.tables else 0

    @property
    def in_use(self) -> bool:
        return bool(self.tables)

    def salt(self, plan: TablePlan) -> np.uint64:
        return salt_for(self._seed, plan.name)

    def absorb(self, edges: HashedEdges, always: bool) -> HashedEdges:
        if not len(edges) or not (always or self.tables or edges.nbytes > self.full_size):
            return edges
        self._allocate()
        for plan in self.plans:
            self.write(self.tables[plan.name], plan, edges)
        self._release_if_empty()
        return HashedEdges.empty()

    def write(self, tables: Uint64s, plan: TablePlan, edges: HashedEdges) -> None:
        for chunk in edges.chunks():
            records = chunk.records(salt_for(self._seed, "checksum"))
            cells.add_by_colour(tables, plan.colours, plan.paired, records, self.salt(plan))

    def recover(self, plans: list[TablePlan]) -> HashedEdges:
        """Every edge that stands alone in some cell, with its net count."""
        salt = salt_for(self._seed, "checksum")
        records = [cells.pure_records(self.tables[plan.name], salt) for plan in plans]
        return HashedEdges.from_records(np.concatenate(records)).distinct()

    def add(self, other: ColourTables) -> None:
        self._allocate()
        for name, tables in other.tables.items():
            cells.add_cells(self.tables[name], tables)
        self._release_if_empty()

    def _release_if_empty(self) -> None:
        if not self.tables[self.plans[0].name][0].any():
            self.tables = {}

    def _allocate(self) -> None:
        self.tables = self.tables or {plan.name: np.zeros(plan.shape, np.uint64) for plan in self.plans}

    def codes(self) -> Uint64s | None:
        return None if self.tables else np.empty(0, np.uint64)

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        arrays: dict[str, NDArray[Any]] = {"folded": np.array([self.in_use])}
        for name, tables in self.tables.items():
            arrays.update(cells.pack_cells(name, tables))
        return arrays

    def load(self, container: Container) -> None:
        if container.array("folded", np.bool_).any():
            self.tables = {plan.name: cells.unpack_cells(plan.name, container, plan.shape) for plan in self.plans}


class MatchingSketch(EdgeSketch[ColourTables]):
    """It answers from a kernel of recovered edges."""

    def matching(self, ids: Any = None) -> Matching:
        return self.kernel(ids).matching()

    def vertex_cover(self, ids: Any = None) -> VertexCover:
        return self.kernel(ids).vertex_cover()

    def kernel(self, ids: Any = None) -> MatchingKernel:
        """The recovered edges, and whether they provably stand for the whole graph."""
        names = self._names(ids)
        if not self.folded:
            return MatchingKernel(KnownGraph.of(names, named_edges(self._settle(), names)))
        return self._folded_kernel(names)

    @abstractmethod
    def _folded_kernel(self, names: VertexNames) -> MatchingKernel: ...
