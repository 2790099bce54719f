"""Matchings and vertex covers of size up to k, by sampling vertices and picking an edge (Chitnis et al., 2016).

One colouring of the vertices makes many samples at once, one for each pair of colours, and an edge is in just one of
them. docs/algorithms.md derives the number of colourings.
"""

from __future__ import annotations

import math
from typing import Unpack

import numpy as np

from sketchops.core.arrays import Uint64s
from sketchops.core.vertices import VertexNames
from sketchops.queries.known import KnownGraph
from sketchops.queries.matching import MatchingKernel
from sketchops.settings.algorithms import MAX_K, check_count
from sketchops.textbook import cells
from sketchops.textbook.base import FAILURE, Options
from sketchops.textbook.colour_tables import ColourTables, MatchingSketch, TablePlan
from sketchops.textbook.counts import HashedEdges, codes_of, named_edges

_COLOURS_PER_K = 8
# An edge hides behind the colours of k vertices in one table out of four, and in all of them with probability 2^-40.
_AUDIT_TABLES = 20


def _colourings(k: int) -> int:
    colours = _COLOURS_PER_K * k
    clear_of_cover = (1 - 2 / colours) ** (2 * k)
    light_edge = clear_of_cover * (1 - 1 / colours) ** (8 * k + 1)
    heavy_edge = clear_of_cover * (1 - 1 / colours) ** (4 * k) * cells.SUCCESS
    return math.ceil(math.log(FAILURE / (8 * k * k)) / math.log(1 - min(light_edge, heavy_edge)))


class SnapeSketch(MatchingSketch):
    """O(k^2 log k) samplers, whatever the size of the graph; with `keep_ids=False` nothing else is stored.

    >>> sketch = SnapeSketch(k=2, fold="always")
    >>> sketch.update(["a", "b", "c", "c"], ["b", "c", "a", "d"])
    >>> sketch.matching().size, sketch.vertex_cover().size, sketch.matching().exact
    (2, 2, True)
    """

    KIND = "SNAPE sketch"
    _OWN = ("k",)

    def __init__(self, k: int, **options: Unpack[Options]) -> None:
        check_count("k", k, 1, MAX_K)
        self.k = k
        super().__init__(**options)

    def _new_store(self) -> ColourTables:
        colours = _COLOURS_PER_K * self.k
        plans = [
            TablePlan.sampling("samples", _colourings(self.k), colours, paired=True),
            TablePlan("audit", _AUDIT_TABLES, colours, paired=True, levels=1),
        ]
        return ColourTables(plans, self.seed, f"a matching sketch for k = {self.k:,}", "lower k (matching_k)")

    def _folded_kernel(self, names: VertexNames) -> MatchingKernel:
        found = self._store.recover(self._store.plans[:1])
        kernel = MatchingKernel(KnownGraph.of(names, named_edges(found, names)))
        known, size = kernel.known, kernel.maximum.size
        # A vertex with more than twice as many edges as the matching can always be matched, so its other edges
        # change nothing.
        heavy = known.vertices[known.simple.edge_counts > 2 * size]
        if heavy.size <= self.k and self._all_else_touches(codes_of(names.hashes[heavy]), found):
            return kernel
        if size > self.k:
            cause = f"the matching is larger than k = {self.k} (matching_k), and only a sample of the edges is known"
        else:
            cause = "the sample missed an edge, by chance or among unmatched deletes; another seed may find it"
        return MatchingKernel(known, cause, all_named=self._ids is not None)

    def _all_else_touches(self, heavy: Uint64s, found: HashedEdges) -> bool:
        """Without the edges found, the audit's cells must be empty wherever no heavy vertex has one of the colours."""
        audit = self._store.plans[1]
        rest, salt = self._store.tables[audit.name].copy(), self._store.salt(audit)
        self._store.write(rest, audit, HashedEdges(found.keys, -found.counts))
        larger, smaller = np.tril_indices(audit.colours)
        for number, table in enumerate(rest):
            clear = np.ones(audit.colours, np.bool_)
            clear[[cells.colour_of(code, number, audit.colours, salt) for code in heavy]] = False
            if table[clear[larger] & clear[smaller]].any():
                return False
        return True
