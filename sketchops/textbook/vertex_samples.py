"""Vertex connectivity from spanning forests of random sets of vertices (Guha, McGregor and Tench, 2015).

A forest whose sample holds both ends of an edge, and none of k given vertices, joins those ends without them. There
are enough forests for every choice of k vertices at once, so the sketch tells at most k from k + 1 and more.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

from sketchops.core.ids import VertexId
from sketchops.errors import InputError
from sketchops.offline.forests import component_labels
from sketchops.queries.known import KnownGraph
from sketchops.queries.vertex_connectivity import Route, VertexCertificate, VertexConnectivity
from sketchops.settings.algorithms import PathQuestion
from sketchops.textbook import cells
from sketchops.textbook.agm import KForestSketch
from sketchops.textbook.base import FAILURE
from sketchops.textbook.counts import HashedEdges, named_edges
from sketchops.textbook.forest_rows import ForestPlan, ForestRows, rounds_for

# A forest may fail this often, because others make up for it.
_FOREST_FAILURE = 0.2


def _plan(k: int, n: int) -> ForestPlan:
    rate = 1 / (k + 1)
    serves_an_edge = rate**2 * (1 - rate) ** k * (1 - _FOREST_FAILURE)
    # The sets of up to k vertices, each with the edges of one spanning forest of the rest.
    log_cases = min(k * math.log(math.e * n / min(k, n)), n * math.log(2)) + math.log(n)
    forests = math.ceil((log_cases - math.log(FAILURE)) / serves_an_edge)
    sampled = n * rate + 2
    levels = cells.levels_for(min(n, math.ceil(2 * sampled) + 16) ** 2 // 4)
    return ForestPlan(forests, rounds_for(sampled, _FOREST_FAILURE), levels, one_vertex_in=k + 1)


class VertexConnectivitySketch(KForestSketch):
    """O(k^3 log n) forests, each on one vertex in k + 1.

    >>> sketch = VertexConnectivitySketch(k=1, planned_vertices=5, fold="always")
    >>> sketch.update([1, 2, 3, 3, 4, 5], [2, 3, 1, 4, 5, 3])
    >>> sketch.vertex_connectivity().separator, sketch.connected_without(1, 5, [2]).path
    (['3'], ['1', '3', '5'])
    """

    KIND = "vertex-connectivity sketch"

    def _new_store(self) -> ForestRows:
        return self._rows(_plan(self.k, self.planned_vertices), "lower k (vertex_k) or planned_vertices")

    def vertex_connectivity(self, ids: Any = None) -> VertexConnectivity:
        return self.certificate(ids).connectivity()

    def connected_without(self, u: VertexId, v: VertexId, without: Iterable[VertexId], ids: Any = None) -> Route:
        """For many questions, decode once with `certificate()`, and call its `route`."""
        if isinstance(without, str | bytes):
            raise InputError("expected a sequence of vertex ids, got one string; put it in a list")
        return self.certificate(ids).route(PathQuestion(u, v, tuple(without)))

    def certificate(self, ids: Any = None) -> VertexCertificate:
        exact, names = self._settle(), self._names(ids)
        if not self.folded:
            return VertexCertificate(KnownGraph.of(names, named_edges(exact, names)), self.k)
        forests = [self._store.peel([forest]) for forest in range(self._store.plan.forests)]
        found = HashedEdges.concat([edges for edges, _ in forests]).distinct()
        known = KnownGraph.of(names, named_edges(HashedEdges.concat([exact, found]), names))
        stuck = sum(not spanning for _, spanning in forests)
        as_planned = self._store.codes().size <= self.planned_vertices and stuck <= _FOREST_FAILURE * len(forests)
        # One tree through every vertex that the sketch knows of leaves no doubt about the components.
        spanning = self._ids is not None and known.n == len(names) and component_labels(known.graph)[1] <= 1
        return VertexCertificate(known, self.k, False, spanning, FAILURE if as_planned else None)
