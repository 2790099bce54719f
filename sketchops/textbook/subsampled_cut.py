"""The min cut from certificates of subsampled graphs (Ahn, Guha and McGregor, 2012, on Karger's sampling theorem)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Unpack

from sketchops.core.arrays import Bools
from sketchops.errors import UnavailableError
from sketchops.offline.graph import Graph
from sketchops.offline.min_cut import minimum_cut
from sketchops.queries.known import KnownGraph
from sketchops.queries.result import Result
from sketchops.settings.algorithms import MAX_K, check_count, check_fraction
from sketchops.textbook.agm import ForestSketch
from sketchops.textbook.base import FAILURE, Options
from sketchops.textbook.counts import HashedEdges, named_edges
from sketchops.textbook.forest_rows import ForestPlan, ForestRows

_KARGER_SCALE = 24


@dataclass(frozen=True)
class SubsampledCut(Result):
    """Unless `exact`, `value` is the min cut of the edges sampled at `rate`, divided by that rate.

    It is then within a factor 1 +- `epsilon` with high probability; `epsilon` is None if k is too small for a proof.
    """

    value: int
    exact: bool
    lower: int
    rate: float
    epsilon: float | None
    side: list[str]


class MinCutSketch(ForestSketch):
    """A k-certificate of the graph at each sampling rate 2^-i, with k = 24 ln(n) / epsilon^2 unless `k` is given.

    Cuts count edges, whatever their weights. The space is O(n log^4 n / epsilon^2) words.
    """

    KIND = "min-cut sketch"
    _OWN = ("epsilon", "k", "planned_vertices")

    def __init__(
        self, planned_vertices: int, epsilon: float = 0.5, k: int | None = None, **options: Unpack[Options]
    ) -> None:
        check_count("planned_vertices", planned_vertices, 2)
        check_fraction("epsilon", epsilon, 0.1)
        self.epsilon = epsilon
        self.k = math.ceil(_KARGER_SCALE * math.log(planned_vertices) / epsilon**2) if k is None else k
        check_count("k", self.k, 1, MAX_K)
        super().__init__(planned_vertices, **options)

    def _new_store(self) -> ForestRows:
        # No min cut of a simple graph reaches n, so the last depth expects fewer than k / 2 edges in it.
        n = self.planned_vertices
        depths = 1 + (math.ceil(math.log2(2 * n / self.k)) if n > self.k else 0)
        return self._rows(ForestPlan.whole(n, FAILURE, min(self.k, n), depths), "raise epsilon, or lower k")

    def min_cut(self, ids: Any = None) -> SubsampledCut:
        """Raises `UnavailableError` if the graph is empty, or a forest that the answer needs does not decode."""
        exact, names, plan = self._settle(), self._names(ids), self._store.plan
        exact_depths = self._store.depths_of(self._store.records(exact))
        whole = None
        for depth in range(plan.depths):
            found, certified = self._store.peel(range(depth * plan.forests, (depth + 1) * plan.forests))
            if not certified:
                raise UnavailableError("a spanning forest did not decode; raise planned_vertices or try another seed")
            edges = named_edges(HashedEdges.concat([exact[exact_depths >= depth], found]), names)
            whole = whole or KnownGraph.of(names, edges)
            if not whole.n:
                raise UnavailableError("the graph has no edges")
            sample = Graph.of(whole.n, whole.numbers[edges.us], whole.numbers[edges.vs])
            side = minimum_cut(sample, plan.forests if self._store.in_use else math.inf)
            if side is not None:
                return self._answer(whole, side, sample.crossing(side).m, depth)
        raise UnavailableError("even the sparsest sample has no cut below k; raise planned_vertices")

    def _answer(self, whole: KnownGraph, side: Bools, size: int, depth: int) -> SubsampledCut:
        members = whole.text(side.nonzero()[0])
        if depth == 0:
            return SubsampledCut(size, True, size, 1.0, 0.0, members)
        forests = self._store.plan.forests
        proven = math.sqrt(_KARGER_SCALE * math.log(whole.n) / forests)
        value = max(size << depth, forests)
        return SubsampledCut(value, False, forests, 2.0**-depth, proven if proven <= 1 else None, members)
