"""A matching within a factor t of the maximum, from O(n^2 / t^3) samples of vertices (Chitnis et al., 2016).

There is a group of tables for each target size s. A table splits the vertices into s samples and picks an edge inside
each. docs/algorithms.md derives the number of tables.
"""

from __future__ import annotations

import math
from typing import Unpack

from sketchops.core.vertices import VertexNames
from sketchops.queries.known import KnownGraph
from sketchops.queries.matching import MatchingKernel
from sketchops.settings.algorithms import MIN_MATCHING_T, check_count
from sketchops.textbook import cells
from sketchops.textbook.base import FAILURE, Options
from sketchops.textbook.colour_tables import ColourTables, MatchingSketch, TablePlan
from sketchops.textbook.counts import named_edges


def _tables(target: int, maximum: int) -> int:
    """Tables after which greedy matching has `target` edges, if the graph has a matching of `maximum`."""
    matched = 2 * (target - 1)
    holds_an_edge = 1.0 if target == 1 else -math.expm1((maximum - matched) * math.log1p(-1 / target**2))
    gain = target * (1 - 1 / target) ** matched * holds_an_edge * cells.SUCCESS
    # The expected total at which Chernoff's bound puts `target` in the lower tail.
    tail = math.log(1 / FAILURE)
    return math.ceil((target + tail + math.sqrt(tail * (tail + 2 * target))) / gain)


class LargeMatchingSketch(MatchingSketch):
    """Finds a matching of at least 1/t of the maximum, in a graph of up to `planned_vertices`."""

    KIND = "large-matching sketch"
    _OWN = ("t", "planned_vertices")

    def __init__(self, t: int, planned_vertices: int, **options: Unpack[Options]) -> None:
        check_count("t", t, MIN_MATCHING_T)
        check_count("planned_vertices", planned_vertices, 2)
        self.t, self.planned_vertices = t, planned_vertices
        super().__init__(**options)

    def _new_store(self) -> ColourTables:
        plans, reached = [], 0
        while self.t * reached <= self.planned_vertices // 2:
            # This target is needed once the one before is no longer within the factor.
            target = reached + max(1, min(reached, (self.t - 2) * reached // 4))
            plans.append(TablePlan.sampling(f"target {target}", _tables(target, self.t * reached + 1), target, False))
            reached = target
        what = f"a matching sketch for t = {self.t:,} and {self.planned_vertices:,} vertices"
        return ColourTables(plans, self.seed, what, "raise t (matching_t), or lower planned_vertices")

    def _folded_kernel(self, names: VertexNames) -> MatchingKernel:
        known = KnownGraph.of(names, named_edges(self._store.recover(self._store.plans), names))
        cause = "only a sample of the edges is known"
        return MatchingKernel(known, cause, self._ids is not None, self.t, self._store.plans[-1].colours)
