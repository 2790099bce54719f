"""Breadth-first search: paths with the fewest edges, two colours or an odd cycle, and a vertex's surroundings."""

from collections import deque
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from sketchops.core.arrays import Bools, Int32s, Int64s
from sketchops.core.sets import distinct
from sketchops.offline.graph import Graph

# A vertex gives this many neighbours in a turn, so that one hub does not fill the picture.
_TURN = 12


class Colouring(NamedTuple):
    """Every edge joins the two `colours`, unless there is an `odd_cycle`: vertices in order, each once."""

    colours: Bools
    odd_cycle: list[int] | None


def two_colour(graph: Graph) -> Colouring:
    """Colour the graph in O(n + m). The cycle is the one closed nearest to a search's root, which keeps it short."""
    depths, parents = _search(graph.adjacency.starts, graph.adjacency.heads, np.arange(graph.n), -1)
    colours, level = depths % 2 == 1, np.flatnonzero(depths[graph.us] == depths[graph.vs])
    if level.size == 0:
        return Colouring(colours, None)
    edge = level[depths[graph.us[level]].argmin()]
    there, back = [int(graph.us[edge])], [int(graph.vs[edge])]
    while there[-1] != back[-1]:
        there.append(int(parents[there[-1]]))
        back.append(int(parents[back[-1]]))
    return Colouring(colours, there + back[-2::-1])


def fewest_hops(graph: Graph, source: int, target: int) -> Int64s | None:
    """The vertices of a path with the fewest edges, or None if there is none."""
    parents = _search(graph.adjacency.starts, graph.adjacency.heads, np.array([source], np.int64), int(target))[1]
    return trace_path(parents, source, target)


@njit(cache=True, nogil=True)
def _search(starts: Int64s, heads: Int32s, roots: Int64s, target: int) -> tuple[Int32s, Int32s]:
    """Depths from 1, and parents, until the target is reached. scipy's would go on, and hold the interpreter's lock."""
    n = starts.size - 1
    depths, parents, queue = np.zeros(n, np.int32), np.full(n, -1, np.int32), np.empty(n, np.int32)
    at = size = 0
    for root in roots:
        if parents[root] < 0:
            depths[root], parents[root], queue[size] = 1, root, root
            size += 1
        while at < size and (target < 0 or parents[target] < 0):
            u = queue[at]
            at += 1
            for v in heads[starts[u] : starts[u + 1]]:
                if parents[v] < 0:
                    depths[v], parents[v], queue[size] = depths[u] + 1, u, v
                    size += 1
    return depths, parents


def trace_path(predecessors: Any, source: int, target: int) -> Int64s | None:
    """The path to `target` in a search tree rooted at `source`, or None if the search did not reach it."""
    path = [target]
    while path[-1] != source:
        if predecessors[path[-1]] < 0:
            return None
        path.append(int(predecessors[path[-1]]))
    return np.array(path[::-1], np.int64)


def surroundings(graph: Graph, centres: Iterable[int], limit: int) -> Int64s:
    """The centres, and then the vertices nearest to them, up to `limit` in all."""
    found = dict.fromkeys(centres)
    waiting = deque((centre, 0) for centre in found)
    while waiting and len(found) < limit:
        vertex, taken = waiting.popleft()
        neighbours = graph.neighbours(vertex)
        for neighbour in neighbours[taken : taken + _TURN].tolist():
            if neighbour not in found and len(found) < limit:
                found[neighbour] = None
                waiting.append((neighbour, 0))
        if taken + _TURN < neighbours.size:
            waiting.append((vertex, taken + _TURN))
    return np.fromiter(found, np.int64, len(found))


def edges_among(graph: Graph, vertices: Int64s) -> Int64s:
    """The positions of the edges that have both ends among a few vertices."""
    starts, heads, arcs = graph.adjacency
    inside = np.zeros(graph.n, np.bool_)
    inside[vertices] = True
    spans = [slice(starts[vertex], starts[vertex + 1]) for vertex in vertices.tolist()]
    return distinct(np.concatenate([np.empty(0, np.int64), *(arcs[span][inside[heads[span]]] // 2 for span in spans)]))
