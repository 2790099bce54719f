"""The spanning-forest sketch of Ahn, Guha and McGregor (2012), and k of them peeled into a certificate."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar, Unpack

from sketchops.offline.adjacency_scan import sparse_certificate
from sketchops.offline.forests import component_labels
from sketchops.offline.min_cut import minimum_cut
from sketchops.queries.conversions import ListedEdgeExports
from sketchops.queries.known import KnownGraph
from sketchops.queries.result import Result
from sketchops.settings.algorithms import MAX_K, check_count
from sketchops.textbook.base import FAILURE, EdgeSketch, Options
from sketchops.textbook.counts import HashedEdges, named_edges
from sketchops.textbook.forest_rows import ForestPlan, ForestRows


@dataclass(frozen=True)
class RecoveredForest(Result, ListedEdgeExports):
    """`edges` are live. If `certified`, they span every component; otherwise the counts may be off."""

    vertices: int
    components: int
    edges: list[tuple[str, str]]
    certified: bool


@dataclass(frozen=True)
class RecoveredCertificate(Result, ListedEdgeExports):
    """If `certified`, every cut has all its edges in `edges`, or at least `k` of them.

    `edge_connectivity` is capped at k. Below that, `side` is one side of a minimum cut.
    """

    k: int
    edges: list[tuple[str, str]]
    edge_connectivity: int
    side: list[str] | None
    certified: bool


class ForestSketch(EdgeSketch[ForestRows]):
    """A sketch whose store is spanning-forest sketches, sized for `planned_vertices`.

    More vertices are taken too, with a growing chance of an answer that is not certified.
    """

    _OWN: ClassVar[tuple[str, ...]] = ("planned_vertices",)

    def __init__(self, planned_vertices: int, **options: Unpack[Options]) -> None:
        check_count("planned_vertices", planned_vertices, 2)
        self.planned_vertices = planned_vertices
        super().__init__(**options)

    def _rows(self, plan: ForestPlan, cure: str, vertices: int | None = None) -> ForestRows:
        rows = ForestRows(plan, self.seed, f"the {self.KIND}", cure)
        rows.check_fits(vertices or self.planned_vertices, self.fold == "always")
        return rows

    def _peeled(self, forests: int, ids: Any) -> tuple[KnownGraph, bool]:
        """The exact edges and the first forests: certificates of two disjoint parts make one of their union."""
        exact, names = self._settle(), self._names(ids)
        found, certified = self._store.peel(range(forests))
        return KnownGraph.of(names, named_edges(HashedEdges.concat([exact, found]), names)), certified


class SpanningForestSketch(ForestSketch):
    """Components under inserts and deletes, in O(n log^2 n) words.

    >>> sketch = SpanningForestSketch(planned_vertices=10, fold="always")
    >>> sketch.update([1, 2, 3], [2, 3, 4])
    >>> sketch.delete(2, 3)
    >>> sketch.forest().components
    2
    """

    KIND = "spanning-forest sketch"

    def _new_store(self) -> ForestRows:
        return self._rows(ForestPlan.whole(self.planned_vertices, FAILURE), "lower planned_vertices")

    def forest(self, ids: Any = None) -> RecoveredForest:
        known, certified = self._peeled(1, ids)
        forest = sparse_certificate(known.graph, 1)
        return RecoveredForest(known.n, component_labels(forest)[1], known.pairs(forest.us, forest.vs), certified)


class KForestSketch(ForestSketch):
    """A sketch of as many forests as a connectivity k calls for."""

    _OWN = ("k", "planned_vertices")

    def __init__(self, k: int, planned_vertices: int, **options: Unpack[Options]) -> None:
        check_count("k", k, 1, MAX_K)
        self.k = k
        super().__init__(planned_vertices, **options)


class CertificateSketch(KForestSketch):
    """Every cut below k, in O(k n log^2 n) words. Forest i is decoded with the edges of those before it taken out."""

    KIND = "certificate sketch"

    def _new_store(self) -> ForestRows:
        return self._rows(ForestPlan.whole(self.planned_vertices, FAILURE, self.k), "lower k or planned_vertices")

    def certificate(self, ids: Any = None) -> RecoveredCertificate:
        known, certified = self._peeled(self.k, ids)
        kept = sparse_certificate(known.graph, self.k)
        edges, side = known.pairs(kept.us, kept.vs), minimum_cut(kept, self.k)
        if side is None:
            return RecoveredCertificate(self.k, edges, self.k if known.n else 0, None, certified)
        return RecoveredCertificate(self.k, edges, kept.crossing(side).m, known.text(side.nonzero()[0]), certified)
