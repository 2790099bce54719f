"""The maximum-adjacency scan of Nagamochi and Ibaraki, which bounds the connectivity of every edge's two ends."""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit

from sketchops.core.arrays import Floats, Int32s, Int64s
from sketchops.offline.forests import component_labels
from sketchops.offline.graph import Graph

_UNSEEN, _SCANNED = -1, -2
# So far below zero that no number of edges brings a scanned vertex back.
_OUT_OF_REACH = -(2**31)


@dataclass(frozen=True, eq=False)
class Scan:
    """`attachments[v]` is the weight between `v` and the vertices before it in `order`."""

    order: Int32s
    attachments: Floats

    def inseparable(self, weight: float) -> tuple[Int32s, Int32s]:
        """Neighbours in the order that no cut below `weight` parts. That is at most the scan's cap."""
        joined = np.flatnonzero(self.attachments[self.order[1:]] >= weight)
        return self.order[joined], self.order[joined + 1]


def scan(graph: Graph, cap: float, first: int = 0) -> Scan:
    """Visit next the vertex most tightly joined to those visited; all that reach `cap` tie.

    It takes O(m log n), or O(m + n cap) for a finite cap if every edge weighs 1.
    """
    (starts, heads, arcs), first = graph.adjacency, int(first) % max(graph.n, 1)
    if cap < math.inf and (graph.weights == 1).all():
        return Scan(*_unit_scan(starts, heads, math.ceil(cap), first))
    return Scan(*_scan(starts, heads, arcs, graph.weights, float(cap), first)[:2])


def strengths(graph: Graph, cap: float) -> Floats:
    """For each edge, a weight such that no cut below both it and `cap` parts the edge's ends."""
    return _scan(*graph.adjacency, graph.weights, float(cap), 0)[2]


def sparse_certificate(graph: Graph, k: int) -> Graph:
    """At most k (n - 1) edges, among which any cut keeps all its edges or at least k of them."""
    return graph.with_edges(strengths(graph.unweighted(), k) <= k)


def k_connected_groups(graph: Graph, k: int) -> tuple[Int32s, int]:
    """A label for each vertex, and their number, after joining some of the pairs that no cut below k parts."""
    if np.count_nonzero(graph.degrees >= k) < 2:
        return np.arange(graph.n, dtype=np.int32), graph.n
    # Paths through a sparse fringe seldom decide anything, and the fringe may be most of the graph.
    busy = 2 * graph.degrees >= k
    us, vs = np.flatnonzero(busy)[np.stack(scan(graph.induced(busy), k).inseparable(k))]
    return component_labels(Graph.of(graph.n, us, vs))


@njit(cache=True, nogil=True)
def _unit_scan(starts: Int64s, heads: Int32s, cap: int, first: int) -> tuple[Int32s, Floats]:
    """Whole keys need no heap. A vertex goes on the stack of each key that it reaches; older entries are skipped."""
    n = starts.size - 1
    order, attachments, joins = np.empty(n, np.int32), np.zeros(n, np.float64), np.zeros(n, np.int32)
    stacks, sizes = np.empty((cap + 1, n), np.int32), np.zeros(cap + 1, np.int64)
    u, top = first, 0
    for step in range(n):
        while joins[u] < 0:
            while top and sizes[top] == 0:
                top -= 1
            if top:
                sizes[top] -= 1
                u = stacks[top, sizes[top]]
            else:
                u = first = (first + 1) % n
        order[step], attachments[u], joins[u] = u, joins[u], _OUT_OF_REACH
        for v in heads[starts[u] : starts[u + 1]]:
            count = joins[np.uint32(v)] + 1
            joins[np.uint32(v)] = count
            # Stack 0 takes what is not wanted, and never grows. A branch here would be mispredicted half the time.
            key = np.uint64(count * (np.uint64(count) <= np.uint64(cap)))
            stacks[key, np.uint64(sizes[key])] = v
            sizes[key] += key > 0
            top = max(top, int(np.int64(key)))
    return order, attachments


@njit(cache=True, nogil=True)
def _scan(
    starts: Int64s, heads: Int32s, arcs: Int32s, weights: Floats, cap: float, first: int
) -> tuple[Int32s, Floats, Floats]:
    n = starts.size - 1
    order, heap, places = np.empty(n, np.int32), np.empty(n, np.int32), np.empty(n, np.int32)
    keys, attachments, strengths = np.empty(n, np.float64), np.zeros(n, np.float64), np.empty(weights.size, np.float64)
    for vertex in range(n):
        places[vertex] = _UNSEEN
    size = 0
    for step in range(n):
        if size == 0:
            while places[first] != _UNSEEN:
                first = (first + 1) % n
            u = first
        else:
            u = heap[0]
            size -= 1
            _sift_down(heap, keys, places, size)
        places[u], order[step] = _SCANNED, u
        for slot in range(starts[u], starts[u + 1]):
            v = heads[slot]
            place = np.int64(places[v])
            if place == _SCANNED:
                continue
            before = attachments[v]
            attachments[v] = strengths[arcs[slot] >> 1] = before + weights[arcs[slot] >> 1]
            if place == _UNSEEN:
                place = np.int64(size)
                size += 1
            elif before >= cap:
                continue
            key = min(attachments[v], cap)
            while place > 0 and keys[(place - 1) >> 1] < key:
                above = (place - 1) >> 1
                heap[place], keys[place], places[heap[above]] = heap[above], keys[above], place
                place = above
            heap[place], keys[place], places[v] = v, key, place
    return order, attachments, strengths


@njit(inline="always")
def _sift_down(heap: Int32s, keys: Floats, places: Int32s, size: int) -> None:
    """Fill the vacant root with the entry just past the heap's end."""
    vertex, key = heap[size], keys[size]
    place = 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and keys[child + 1] > keys[child]:
            child += 1
        if keys[child] <= key:
            break
        heap[place], keys[place], places[heap[child]] = heap[child], keys[child], place
        place = child
    heap[place], keys[place], places[vertex] = vertex, key, place
