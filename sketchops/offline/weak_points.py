"""The bridges and cut vertices of a multigraph, by Hopcroft and Tarjan's depth-first search, in O(n + m)."""

import numpy as np
from numba import njit

from sketchops.core.arrays import Bools, Int32s, Int64s
from sketchops.offline.forests import component_labels
from sketchops.offline.graph import Graph


class _Tree:
    """The search's forest. A vertex is known by its place in the search's order, and stands for its subtree."""

    def __init__(self, graph: Graph) -> None:
        starts, heads, _ = graph.adjacency
        # `slots` led down to each vertex. `sizes` are of its subtree, and `wholes` of its component.
        self.places, self.parents, self.slots, self.sizes, self.wholes, lowest = _search(starts, heads)
        self.hangs_on_vertex: Bools = (self.parents >= 0) & (lowest >= self.parents)
        self.hangs_on_edge: Bools = (self.parents >= 0) & (lowest > self.parents)

    def pieces(self) -> tuple[Int32s, Int32s]:
        """Without each vertex: the largest subtree that hung on it, and what is left of its component above it."""
        rows, (largest, hanging) = np.flatnonzero(self.hangs_on_vertex), np.zeros((2, self.sizes.size), np.int32)
        np.maximum.at(largest, self.parents[rows], self.sizes[rows])
        np.add.at(hanging, self.parents[rows], self.sizes[rows])
        return largest, self.wholes - 1 - hanging

    def below(self, tops: Int64s, is_cut: Bools) -> Bools:
        """What stays with the `tops` once the marked vertices are cut from their parents."""
        stay = np.flatnonzero(~is_cut & (self.parents >= 0))
        labels = component_labels(Graph.of(is_cut.size, stay, self.parents[stay]))[0]
        return np.isin(labels, labels[tops])


def find_bridges(graph: Graph) -> tuple[Graph, Int32s]:
    """Each bridge with its end on the smaller side first, and the number of vertices on that side."""
    tree = _Tree(graph)
    rows = np.flatnonzero(tree.hangs_on_edge)
    arcs, below, above = graph.adjacency.arcs[tree.slots[rows]], tree.sizes[rows], (tree.wholes - tree.sizes)[rows]
    edges, stays = graph.with_edges(arcs >> 1), np.where(arcs & 1, below <= above, above <= below)
    us, vs = np.where(stays, edges.us, edges.vs), np.where(stays, edges.vs, edges.us)
    return Graph(graph.n, us, vs, edges.weights), np.minimum(below, above)


def vertices_cut_off(graph: Graph) -> Int32s:
    """For each vertex, how many others its loss would part from the largest piece of its component."""
    tree = _Tree(graph)
    return np.take(tree.wholes - 1 - np.maximum(*tree.pieces()), tree.places)


def exposed_vertices(graph: Graph, rooted: bool) -> tuple[Bools, Bools]:
    """Those that the loss of one edge, and those that the loss of one other vertex, would part from the largest piece
    of a connected graph. If `rooted`, it is from vertex 0, which is never lost.
    """
    tree = _Tree(graph)
    edge_tops, vertex_tops = np.zeros(1, np.int64), np.flatnonzero(tree.parents == 0)
    if not rooted:
        # The subtrees that would be the largest piece lie inside each other, so what is safe lies atop the last one.
        largest, above = (sizes[tree.parents] for sizes in tree.pieces())
        edge_tops = np.append(0, np.flatnonzero(tree.hangs_on_edge & (2 * tree.sizes > tree.wholes)))[-1:]
        vertex_tops = np.flatnonzero(tree.hangs_on_vertex & (tree.sizes == largest) & (tree.sizes > above))[-1:]
    safe_from_vertex = tree.below(vertex_tops, tree.hangs_on_vertex)
    safe_from_vertex[tree.parents[vertex_tops]] = True
    return ~tree.below(edge_tops, tree.hangs_on_edge)[tree.places], ~safe_from_vertex[tree.places]


@njit(cache=True, nogil=True)
def _search(starts: Int64s, heads: Int32s) -> tuple[Int32s, Int32s, Int64s, Int32s, Int32s, Int32s]:
    """The arrays of `_Tree`, and the lowest place that an edge from each subtree reaches."""
    n = starts.size - 1
    places, order, parents = np.full(n, -1, np.int32), np.empty(n, np.int32), np.empty(n, np.int32)
    sizes, wholes, lowest = np.empty(n, np.int32), np.empty(n, np.int32), np.empty(n, np.int32)
    # The edge back to the parent is passed over only once, so that a parallel one closes a cycle.
    slots, way_back = np.empty(n, np.int64), np.empty(n, np.int32)
    clock = 0
    for root in range(n):
        if places[root] >= 0:
            continue
        first, at, slot = clock, clock, starts[root]
        places[root], order[at], parents[at], lowest[at], way_back[at] = at, root, -1, at, -1
        clock += 1
        while at >= 0:
            u, low = order[at], lowest[at]
            while slot < starts[u + 1] and places[heads[slot]] >= 0:
                if heads[slot] == way_back[at]:
                    way_back[at] = -1
                else:
                    low = min(low, places[heads[slot]])
                slot += 1
            lowest[at] = low
            if slot < starts[u + 1]:
                v = order[clock] = heads[slot]
                places[v], parents[clock], slots[clock], lowest[clock], way_back[clock] = clock, at, slot, clock, u
                at, slot = clock, starts[v]
                clock += 1
            else:
                sizes[at] = clock - at
                at, slot = parents[at], slots[at] + 1
                if at >= 0:
                    lowest[at] = min(lowest[at], low)
        wholes[first:clock] = clock - first
    return places, parents, slots, sizes, wholes, lowest
