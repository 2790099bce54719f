"""Components, and Kruskal's minimum spanning forest."""

from dataclasses import dataclass

import numpy as np
from numba import njit

from sketchops.core.arrays import Bools, Floats, Int32s
from sketchops.offline.graph import Graph
from sketchops.offline.partition import Partition


def component_labels(graph: Graph) -> tuple[Int32s, int]:
    """A label from 0 for each vertex, and the number of components."""
    partition = Partition(graph.n)
    partition.unite(graph.us, graph.vs)
    return partition.labels()


@dataclass(frozen=True, eq=False)
class SpanningForest:
    """A minimum spanning forest, lightest edge first, with the history of the unions that built it."""

    edges: Graph
    _parents: Int32s
    _joined_at: Floats

    def improved_by(self, candidates: Graph) -> Bools:
        """Which candidates join two trees, or are lighter than the heaviest forest edge between their ends.

        The candidates may touch vertices that the forest does not have. Each costs O(log n).
        """
        return _improves(self._parents, self._joined_at, candidates.us, candidates.vs, candidates.weights)


def minimum_spanning_forest(graph: Graph) -> SpanningForest:
    """Kruskal's algorithm, in O(m log m)."""
    if (graph.weights[1:] < graph.weights[:-1]).any():
        graph = graph.with_edges(np.argsort(graph.weights))
    taken, parents, joined_at = _kruskal(graph.n, graph.us, graph.vs, graph.weights)
    return SpanningForest(graph.with_edges(taken), parents, joined_at)


@njit(cache=True, nogil=True)
def _kruskal(n: int, us: Int32s, vs: Int32s, weights: Floats) -> tuple[Bools, Int32s, Floats]:
    """Union by size without path compression, which would erase the weight at which each vertex joined."""
    parents, sizes, joined_at = np.empty(n, np.int32), np.empty(n, np.int32), np.empty(n, np.float64)
    for vertex in range(n):
        parents[vertex], sizes[vertex], joined_at[vertex] = vertex, 1, np.inf
    taken = np.zeros(us.size, np.bool_)
    for edge in range(us.size):
        u, v = us[edge], vs[edge]
        while parents[u] != u:
            u = parents[u]
        while parents[v] != v:
            v = parents[v]
        if u != v:
            if sizes[u] > sizes[v]:
                u, v = v, u
            parents[u], joined_at[u] = v, weights[edge]
            sizes[v] += sizes[u]
            taken[edge] = True
    return taken, parents, joined_at


@njit(cache=True, nogil=True)
def _improves(parents: Int32s, joined_at: Floats, us: Int32s, vs: Int32s, weights: Floats) -> Bools:
    improves = np.zeros(us.size, np.bool_)
    for edge in range(us.size):
        u, v = us[edge], vs[edge]
        if max(u, v) < parents.size:
            while joined_at[u] <= weights[edge]:
                u = parents[u]
            while joined_at[v] <= weights[edge]:
                v = parents[v]
        improves[edge] = u != v
    return improves
