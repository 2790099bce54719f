"""The bridges and cut vertices of a multigraph, by Hopcroft and Tarjan's depth-first search, in O(n + m)."""

import numpy as np
from numba import njit

from sketchops.core.arrays import Int32s, Int64s
from sketchops.offline.graph import Graph


def find_bridges(graph: Graph) -> tuple[Graph, Int32s]:
    """Each bridge with its end on the smaller side first, and the number of vertices on that side."""
    starts, heads, arcs = graph.adjacency
    _, slots, below, above = _search(starts, heads, True)
    found = arcs.take(slots)
    edges = graph.with_edges(found >> 1)
    stays = np.where(found & 1, below <= above, above <= below)
    us, vs = np.where(stays, edges.us, edges.vs), np.where(stays, edges.vs, edges.us)
    return Graph(graph.n, us, vs, edges.weights), np.minimum(below, above)


def vertices_cut_off(graph: Graph) -> Int32s:
    """For each vertex, how many others its loss would part from the largest piece of its component."""
    starts, heads, _ = graph.adjacency
    return _search(starts, heads, False)[0]


@njit(cache=True, nogil=True)
def _search(starts: Int64s, heads: Int32s, lists_bridges: bool) -> tuple[Int32s, Int64s, Int32s, Int32s]:
    """What each vertex cuts off. For each bridge: the slot that led down it, and the vertices below and above."""
    n = starts.size - 1
    entered, lowest, order = np.zeros(n, np.int32), np.empty(n, np.int32), np.empty(n, np.int32)
    # By depth. The edge back to the parent is passed over only once, so that a parallel one closes a cycle.
    path, next_slot, way_back = np.empty(n, np.int32), np.empty(n, np.int64), np.empty(n, np.int32)
    # Of the subtrees that hang on a vertex alone: their total size, and the largest.
    hanging, largest = np.zeros(n, np.int32), np.zeros(n, np.int32)
    slots, below, above = np.empty(n, np.int64), np.empty(n, np.int32), np.empty(n, np.int32)
    clock = bridges = 0
    for root in range(n):
        if entered[root]:
            continue
        first, first_bridge, depth = clock, bridges, 0
        order[clock] = root
        clock += 1
        entered[root], lowest[0], path[0], next_slot[0], way_back[0] = clock, clock, root, starts[root], -1
        while depth >= 0:
            u, slot, low = path[depth], next_slot[depth], lowest[depth]
            while slot < starts[u + 1] and entered[heads[slot]]:
                if heads[slot] == way_back[depth]:
                    way_back[depth] = -1
                else:
                    low = min(low, entered[heads[slot]])
                slot += 1
            next_slot[depth], lowest[depth] = slot + 1, low
            if slot < starts[u + 1]:
                v = order[clock] = heads[slot]
                clock += 1
                depth += 1
                entered[v], lowest[depth], path[depth] = clock, clock, v
                next_slot[depth], way_back[depth] = starts[v], u
                continue
            depth -= 1
            if depth >= 0:
                parent, size = path[depth], clock - entered[u] + 1
                if low >= entered[parent]:
                    hanging[parent] += size
                    largest[parent] = max(largest[parent], size)
                if lists_bridges and low > entered[parent]:
                    slots[bridges], below[bridges] = next_slot[depth] - 1, size
                    bridges += 1
                lowest[depth] = min(lowest[depth], low)
        others = clock - first - 1
        for place in range(first, clock):
            v = order[place]
            hanging[v] = others - max(largest[v], others - hanging[v])
        for bridge in range(first_bridge, bridges):
            above[bridge] = others + 1 - below[bridge]
    return hanging, slots[:bridges], below[:bridges], above[:bridges]
