"""The default queries, answered from a live graph at about the cost of what has changed."""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Callable
from itertools import chain, islice, repeat

import numpy as np

from sketchops.core.arrays import Int32s, Int64s, Uint64s, resized
from sketchops.core.edges import Edges
from sketchops.core.sets import distinct
from sketchops.core.vertices import VertexTable
from sketchops.live.differences import pair_hashes
from sketchops.live.graph import LiveGraph
from sketchops.live.journal import Journal
from sketchops.live.min_cut import LiveMinCut
from sketchops.queries.bridges import Bridges
from sketchops.queries.connectivity import Connectivity
from sketchops.queries.result import Result
from sketchops.queries.sparsifier import Sparsifier
from sketchops.settings.answers import AnswerSettings
from sketchops.settings.sketch import is_own_sparsifier
from sketchops.sketch.storage.store import edge_keys, key_ends

MAX_CHANGED_PAIRS = 200_000


class LiveAnswers:
    """The answers have their JSON fields only."""

    def __init__(self, graph: LiveGraph, answers: AnswerSettings) -> None:
        self.graph, self._answers = graph, answers
        self._sizes, self._min_cut = _SizeTally(graph), LiveMinCut(graph)
        self._since_edges = self._since_gained = Journal()

    def prepare(self, query: str) -> Callable[[], Result] | None:
        """Read the graph now, for a function that may run while it changes. None if the query takes a view."""
        if query == "min_cut":
            return self._min_cut.prepare(self._answers)
        found = self.bridges() if query == "bridges" else self.sparsifier() if query == "sparsifier" else None
        return None if found is None else lambda: found

    def connectivity(self, negative_edges: int, self_loops: int) -> Connectivity:
        graph, limit, tally = self.graph, self._answers.list_limit, self._sizes.counted()
        falling, count = sorted(tally, reverse=True), graph.forest.component_count
        sizes = chain.from_iterable(repeat(size, tally[size]) for size in falling)
        isolated = graph.expected[graph.labels[graph.expected] < 0]
        return Connectivity.summary(
            vertices=graph.forest.vertex_count,
            edges=graph.adjacency.edge_count,
            edges_exact=True,
            components=count,
            largest_component=falling[0] if falling else 0,
            certified=True,
            cause=None,
            component_sizes=list(islice(sizes, min(limit, count))),
            component_sizes_truncated=count > limit,
            isolated=isolated.size,
            isolated_vertices=graph.names(isolated[:limit]) if isolated.size else [],
            isolated_vertices_truncated=isolated.size > limit,
            negative_edges=negative_edges,
            self_loops=self_loops,
            folded=False,
        )

    def bridges(self) -> Bridges:
        graph, limit = self.graph, self._answers.list_limit
        found, cuts_off = graph.bridges()
        worst = found[rows := _first_by(-cuts_off, found.us, graph.table, limit)]
        return Bridges.summary(
            count=len(found),
            exact=True,
            bridges=list(map(list, zip(graph.names(worst.us), graph.names(worst.vs), strict=True))),
            cuts_off=cuts_off[rows].tolist(),
            bridges_truncated=len(found) > limit,
            cause=None,
            copies=graph.adjacency.copies(worst.us, worst.vs, worst.weights).tolist(),
        )

    def sparsifier(self) -> Sparsifier | None:
        """None unless the graph is so sparse that it is its own."""
        settings, adjacency = self.graph.settings, self.graph.adjacency
        if not is_own_sparsifier(adjacency.edge_count, self.graph.forest.vertex_count, settings.query_k):
            return None
        ratio = settings.weight_ratio
        return Sparsifier.summary(
            edges=adjacency.edge_count, expected_error=0.0, exact=ratio is None, k=settings.query_k, weight_ratio=ratio
        )

    def sample_of_largest(self, count: int) -> list[str]:
        """The members of the largest component that have the smallest hashes."""
        graph, labels = self.graph, self.graph.labels_by_size(1, largest_first=True)
        return graph.names(graph.lowest_hashes(labels[0], min(count, graph.size_of(labels[0])))) if labels else []

    def take_gained_pairs(self) -> Uint64s | None:
        """The hashes of the pairs that got a first link since the last call. None at first, or if too many did."""
        update, self._since_gained = self._since_gained.read(), self._journal()
        if update is None:
            return None
        return pair_hashes(*map(self.graph.table.hashes, key_ends(update.pairs[update.signs > 0])))

    def _journal(self) -> Journal:
        return self.graph.journal(MAX_CHANGED_PAIRS, lists_moved=False)

    def take_edges(self) -> tuple[VertexTable, Edges]:
        """Every edge, in 8 bytes if none has a weight. `take_changed_pairs` goes on from here."""
        self._since_edges = self._journal()
        everyone = np.arange(len(self.graph.table), dtype=np.int32)
        return copy.copy(self.graph.table), self.graph.adjacency.edges_at(everyone)

    def take_changed_pairs(self) -> tuple[VertexTable, Edges] | None:
        """Each pair that changed since the last take, with its whole weight now. None if they were too many."""
        if (update := self._since_edges.read()) is None:
            return None
        pairs, self._since_edges = distinct(update.pairs), self._journal()
        edges = self.graph.adjacency.edges_between(*key_ends(pairs))
        weights = np.bincount(np.searchsorted(pairs, edge_keys(edges.us, edges.vs)), edges.weights, pairs.size)
        return copy.copy(self.graph.table), Edges(*key_ends(pairs), weights.astype(np.float64))


def _first_by(ranks: Int32s, vertices: Int32s, table: VertexTable, count: int) -> Int64s:
    """The first positions by rank, and then in the order in which answers list vertices."""
    rows = np.arange(ranks.size)
    if 0 < count < ranks.size:
        last = np.partition(ranks, count - 1)[count - 1]
        ahead, tied = np.flatnonzero(ranks < last), np.flatnonzero(ranks == last)
        room = count - ahead.size
        rows = np.concatenate([ahead, tied[np.argpartition(table.codes_of(vertices[tied]), room - 1)[:room]]])
    return rows[np.lexsort((table.codes_of(vertices[rows]), ranks[rows]))][:count]


class _SizeTally:
    """How many components have each size."""

    def __init__(self, graph: LiveGraph) -> None:
        self._graph = graph
        self._start()

    def _start(self) -> None:
        graph = self._graph
        self._labels, self._sizes = graph.labels + 1, graph.forest.sizes.copy()  # As last seen; 0 is for no label.
        self._tally, self._journal = Counter[int](), graph.journal()
        self._add(self._sizes, 1)

    def counted(self) -> Counter[int]:
        update, self._journal = self._journal.read(), self._graph.journal()
        if update is None:
            self._start()
        elif update.moved.size:
            self._follow(self._graph, update.moved)
        return self._tally

    def _follow(self, graph: LiveGraph, moved: Int32s) -> None:
        if len(graph.table) > self._labels.size:
            self._labels = resized(self._labels, len(graph.table) + self._labels.size // 4)
        if graph.forest.sizes.size > self._sizes.size:
            self._sizes = resized(self._sizes, graph.forest.sizes.size + self._sizes.size // 4)
        labels = distinct(self._labels[moved] - 1, graph.labels[moved])
        labels = labels[labels >= 0]
        self._add(self._sizes[labels], -1)
        self._labels[moved], self._sizes[labels] = graph.labels[moved] + 1, graph.forest.sizes[labels]
        self._add(self._sizes[labels], 1)

    def _add(self, sizes: Int32s, sign: int) -> None:
        found, counts = np.unique(sizes[sizes > 0], return_counts=True)
        for size, count in zip(found.tolist(), counts.tolist(), strict=True):
            self._tally[size] += sign * count
            if not self._tally[size]:
                del self._tally[size]
