"""The `spanner` query: the kept edges, and distances between named vertices."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from sketchops.core.arrays import Floats
from sketchops.core.edges import Edges
from sketchops.core.hashing import GOLDEN, mix_array
from sketchops.core.ids import VertexId, id_text
from sketchops.core.vertices import VertexNames
from sketchops.errors import UnavailableError
from sketchops.offline.graph import Graph
from sketchops.offline.greedy import greedy_spanner
from sketchops.offline.paths import trace_path
from sketchops.queries.conversions import EdgeExports
from sketchops.queries.known import KnownGraph, every_edge, is_cut_short, recovered_edges, unsure_vertices
from sketchops.queries.passes import Reread, spanner_in_passes
from sketchops.queries.result import Result
from sketchops.settings.algorithms import AlgorithmSettings
from sketchops.settings.answers import AnswerSettings
from sketchops.sketch.view import GraphView


@dataclass(frozen=True)
class Distance(Result):
    """`path` is live and has length `value`; the true distance is from `lower` to that. None means no path."""

    u: str
    v: str
    value: float | None
    exact: bool
    lower: float | None
    path: list[str] | None
    path_truncated: bool


@dataclass(frozen=True)
class Spanner(Result, EdgeExports):
    """Live edges among which no distance is more than `stretch` times that in the graph. Weights are lengths.

    `exact` says that every edge of the graph is known, and distances are then measured on all of them.
    `passes` counts the readings of the events, the sketch's own included.
    """

    edges: int
    vertices: int
    stretch: int
    exact: bool
    graph_edges: int | None
    kept_edges: list[tuple[str, str]]
    kept_edges_truncated: bool
    distances: list[Distance]
    _known: KnownGraph = field(repr=False, compare=False)
    _kept: Graph = field(repr=False, compare=False)
    passes: int = 1
    cause: str | None = None

    def arrays(self) -> tuple[NDArray[Any], NDArray[Any], Floats]:
        """The ends of every kept edge, as the user's ids, and its weight."""
        names, vertices = self._known.names, self._known.vertices
        us, vs = (self._own(names.array(vertices[ends])) for ends in (self._kept.us, self._kept.vs))
        return us, vs, self._kept.weights.copy()

    def distance(self, u: VertexId, v: VertexId) -> Distance:
        return _distances(self._known, 1 if self.exact else self.stretch, [(u, v)], None)[0]


class StreamedSpanner(Protocol):
    def spanner(self, ids: VertexNames, pairs: Sequence[tuple[VertexId, VertexId]], limit: int) -> Spanner: ...


def spanner(
    view: GraphView,
    answers: AnswerSettings,
    algorithms: AlgorithmSettings,
    reread: Reread | None = None,
    spanner: StreamedSpanner | None = None,
) -> Spanner:
    if spanner is not None and not view.knows_every_edge:
        with suppress(UnavailableError):  # A delete has spoiled it.
            found = spanner.spanner(view.names, algorithms.distances, answers.list_limit)
            return replace(found, cause=None if found.exact else view.sampling_cause)
    return decoded_spanner(view, algorithms.spanner_t, algorithms.distances, answers.list_limit, reread)


def decoded_spanner(
    view: GraphView, t: int, pairs: Sequence[tuple[VertexId, VertexId]], limit: int, reread: Reread | None = None
) -> Spanner:
    """From the layered sketch alone; or, unless that knows every edge, from the events if they can be read again."""
    if (whole := every_edge(view)) is not None:
        return spanner_of(whole, t, complete=True, pairs=pairs, limit=limit)
    if reread is None:
        return replace(_from_rows(view, t, pairs, limit), cause=view.sampling_cause)
    names, kept, passes = spanner_in_passes(reread, view.settings, 2 * t - 1)
    known = KnownGraph.of(names, Edges(kept.us, kept.vs, kept.weights))
    found = spanner_of(known, t, complete=False, pairs=pairs, limit=limit)
    return replace(found, passes=1 + passes, cause=view.sampling_cause)


def _from_rows(view: GraphView, t: int, pairs: Sequence[tuple[VertexId, VertexId]], limit: int) -> Spanner:
    """A spanner of the recovered edges, with a tree of shortest paths from one centre in each component.

    A missed edge has a detour through its centre. So the stretch is what that detour proves, if it is above 2t - 1.
    """
    from scipy.sparse import csgraph

    view.components().proven()
    known = recovered_edges(view)
    graph, matrix = _lightest_edges(known)
    unsure = np.flatnonzero(unsure_vertices(view)[known.vertices])
    unsure = unsure[np.argsort(-graph.edge_counts[unsure], kind="stable")]
    centres = unsure[np.unique(view.components().labels[known.vertices[unsure]], return_index=True)[1]]
    lengths, parents, _ = csgraph.dijkstra(matrix, False, centres, return_predecessors=True, min_only=True)
    in_tree = (parents[graph.us] == graph.vs) | (parents[graph.vs] == graph.us)
    graph = graph.with_edges(np.argsort(~in_tree, kind="stable"))
    kept = graph.with_edges(greedy_spanner(graph, 2 * t - 1, int(in_tree.sum())))
    detour = 2 * lengths[unsure].max(initial=0) / view.uneven_sample().lightest_missed
    return _answer(known, kept, max(2 * t - 1, math.ceil(detour)), False, pairs, limit)


def spanner_of(
    known: KnownGraph,
    t: int,
    *,
    complete: bool,
    pairs: Sequence[tuple[VertexId, VertexId]] = (),
    limit: int | None = None,
) -> Spanner:
    """Thin `known` if it is the `complete` graph. Otherwise it is a spanner already, and thinning would stretch it."""
    stretch, kept = 2 * t - 1, _in_greedy_order(known)
    if complete:
        kept = kept.with_edges(greedy_spanner(kept, stretch))
    return _answer(known, kept, stretch, complete, pairs, limit)


def _answer(
    known: KnownGraph,
    kept: Graph,
    stretch: int,
    complete: bool,
    pairs: Sequence[tuple[VertexId, VertexId]],
    limit: int | None,
) -> Spanner:
    return Spanner(
        edges=kept.m,
        vertices=known.n,
        stretch=stretch,
        exact=complete,
        graph_edges=known.graph.m if complete else None,
        kept_edges=known.pairs(kept.us, kept.vs, limit),
        kept_edges_truncated=is_cut_short(kept.m, limit),
        distances=_distances(known, 1 if complete else stretch, pairs, limit),
        _known=known,
        _kept=kept,
    )


def _in_greedy_order(known: KnownGraph) -> Graph:
    """Lightest first, which bounds the size, and then by hash, so that the order of the events does not matter."""
    graph, hashes = known.graph, known.names.hashes[known.vertices]
    graph = Graph(graph.n, np.minimum(graph.us, graph.vs), np.maximum(graph.us, graph.vs), graph.weights)
    order = np.argsort(mix_array(hashes[graph.us] * GOLDEN + hashes[graph.vs]))
    return graph.with_edges(order[np.argsort(graph.weights[order], kind="stable")])


def _lightest_edges(known: KnownGraph) -> tuple[Graph, Any]:
    """The lightest edge of each pair, in greedy order and as a sparse matrix, which would add up parallel edges."""
    from scipy.sparse import csr_array

    graph = _in_greedy_order(known)
    graph = graph.with_edges(np.sort(np.unique(graph.us.astype(np.int64) * graph.n + graph.vs, return_index=True)[1]))
    return graph, csr_array((graph.weights, (graph.us, graph.vs)), shape=(graph.n, graph.n))


def _distances(
    known: KnownGraph, stretch: int, pairs: Sequence[tuple[VertexId, VertexId]], limit: int | None
) -> list[Distance]:
    if not pairs:
        return []
    from scipy.sparse import csgraph

    answers, matrix = [], _lightest_edges(known)[1]
    for u, v in ((id_text(u), id_text(v)) for u, v in pairs):
        (source, target), path = known.find([u, v]).tolist(), None
        if min(source, target) >= 0:
            lengths, predecessors = csgraph.dijkstra(matrix, False, source, return_predecessors=True)
            path = trace_path(predecessors, source, target)
        if path is None:
            answers.append(Distance(u, v, None, True, None, None, False))
        else:
            value, steps = float(lengths[target]), known.text(path, limit)
            exact = stretch == 1 or value == 0
            answers.append(Distance(u, v, value, exact, value / stretch, steps, is_cut_short(path.size, limit)))
    return answers
