"""The greedy (2t - 1)-spanner of a stream of inserts (Althofer et al., 1993; Feigenbaum et al., 2005)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray

from sketchops.core.arrays import Floats, Uint64s
from sketchops.core.container import Container
from sketchops.core.ids import VertexId
from sketchops.core.weights import rounded_up
from sketchops.errors import UnavailableError
from sketchops.offline.graph import Graph
from sketchops.offline.greedy import greedy_spanner
from sketchops.queries.known import KnownGraph
from sketchops.queries.spanner import Distance, Spanner, spanner_of
from sketchops.settings.algorithms import MAX_SPANNER_T, check_count
from sketchops.textbook.base import EdgeSketch, Options, stored_keys
from sketchops.textbook.counts import HashedEdges, named_edges

# Up to this many edges wait untried. They can still be deleted, and merging them costs no stretch.
UNTRIED_EDGES = 1 << 20
_KEY_WORDS = 3


class KeptEdges:
    """Edges that may be the detour of one that was dropped, so none of them can ever be dropped in turn."""

    def __init__(self, stretch: int) -> None:
        self.stretch, self.edges, self.spoiled = stretch, HashedEdges.empty(_KEY_WORDS), False

    @property
    def nbytes(self) -> int:
        return self.edges.nbytes

    @property
    def in_use(self) -> bool:
        return self.spoiled or len(self.edges) > 0

    def absorb(self, edges: HashedEdges, always: bool) -> HashedEdges:
        if not (self.spoiled or always or len(edges) > max(UNTRIED_EDGES, len(self.edges))):
            return edges
        if self.spoiled or (edges.counts < 0).any():
            self._spoil()
        else:
            self.edges = self.extended_by(edges)
        return HashedEdges.empty(_KEY_WORDS)

    def extended_by(self, edges: HashedEdges) -> HashedEdges:
        tried = HashedEdges.concat([self.edges, edges[np.argsort(edges.weights, kind="stable")]])
        codes, ends = np.unique(tried.keys[:2], return_inverse=True)
        us, vs = ends.reshape(2, -1)
        return tried[greedy_spanner(Graph.of(codes.size, us, vs, tried.weights), self.stretch, len(self.edges))]

    def _spoil(self) -> None:
        self.edges, self.spoiled = HashedEdges.empty(_KEY_WORDS), True

    def add(self, other: KeptEdges) -> None:
        if self.spoiled or other.spoiled:
            self._spoil()
        else:
            self.edges = HashedEdges.concat([self.edges, other.edges]).distinct()

    def codes(self) -> Uint64s:
        return self.edges.keys[:2].reshape(-1)

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        return {"kept": self.edges.keys, "spoiled": np.array([self.spoiled])}

    def load(self, container: Container) -> None:
        keys = stored_keys(container, "kept", _KEY_WORDS)
        self.edges = HashedEdges(keys, np.ones(keys.shape[1], np.int64))
        if container.array("spoiled", np.bool_).any():
            self._spoil()


class SpannerSketch(EdgeSketch[KeptEdges]):
    """O(n^(1 + 1/t)) edges for each shard that was merged in, and for each doubling of the weights.

    >>> sketch = SpannerSketch(t=2, fold="always")
    >>> sketch.update([1, 2, 3, 4], [2, 3, 4, 1])
    >>> sketch.spanner().edges, sketch.distance(1, 3).value
    (3, 2.0)
    """

    KIND = "spanner sketch"
    _OWN = ("t",)
    _KEY_WORDS = _KEY_WORDS

    def __init__(self, t: int = 2, **options: Unpack[Options]) -> None:
        check_count("t", t, 1, MAX_SPANNER_T)
        self.t = t
        super().__init__(**options)

    def _new_store(self) -> KeptEdges:
        return KeptEdges(2 * self.t - 1)

    def _marks(self, weights: Floats) -> Uint64s:
        return (weights if self.weight_ratio is None else rounded_up(weights, self.weight_ratio)).view(np.uint64)

    def distance(self, u: VertexId, v: VertexId, ids: Any = None) -> Distance:
        """For many pairs, build `spanner()` once, and call its `distance`."""
        return self.spanner(ids).distance(u, v)

    def spanner(
        self, ids: Any = None, pairs: Sequence[tuple[VertexId, VertexId]] = (), limit: int | None = None
    ) -> Spanner:
        """Raises `UnavailableError` if an edge was deleted after others were dropped."""
        edges, complete = self._settle(), not self.folded
        if not complete:
            if self._store.spoiled or (edges.counts < 0).any():
                raise UnavailableError(
                    "an edge was deleted, and the spanner no longer holds the edges that could replace it; "
                    "GraphSketch.spanner(events=...) rebuilds it in further passes"
                )
            edges = self._store.extended_by(edges)
        names = self._names(ids)
        known = KnownGraph.of(names, named_edges(edges, names))
        return spanner_of(known, self.t, complete=complete, pairs=pairs, limit=limit)
