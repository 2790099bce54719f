"""The bridges and cut vertices of a multigraph, by Hopcroft and Tarjan's depth-first search, in O(n + m)."""

import numpy as np
from numba import njit

from sketchops.core.arrays import Bools, Int32s, Int64s
from sketchops.offline.graph import Graph


def find_bridges(graph: Graph) -> tuple[Graph, Int32s]:
    """Each bridge with its end on the smaller side first, and the number of vertices on that side."""
    starts, heads, arcs = graph.adjacency
    _, slots, below, above, _, _ = _search(starts, heads, True, False)
    found = arcs.take(slots)
    edges = graph.with_edges(found >> 1)
    stays = np.where(found & 1, below <= above, above <= below)
    us, vs = np.where(stays, edges.us, edges.vs), np.where(stays, edges.vs, edges.us)
    return Graph(graph.n, us, vs, edges.weights), np.minimum(below, above)


def vertices_cut_off(graph: Graph) -> Int32s:
    """For each vertex, how many others its loss would part from the largest piece of its component."""
    starts, heads, _ = graph.adjacency
    return _search(starts, heads, False, False)[0]


def exposed_vertices(graph: Graph, rooted: bool) -> tuple[Bools, Bools]:
    """Those that the loss of one edge, and those that the loss of one other vertex, would part from their component's
    largest piece. If `rooted`, it is from vertex 0, which is never lost, and only its component is judged.
    """
    starts, heads, _ = graph.adjacency
    _, slots, below, above, places, subtrees = _search(starts, heads, True, True)
    parents, firsts, sizes, wholes, whole_firsts = subtrees.T
    steps = np.zeros((2, graph.n + 1), np.int64)

    def count(row: int, firsts: Int32s, sizes: Int32s | int, sign: int) -> None:
        """A subtree is a run of places in the search's order, and so is a component."""
        np.add.at(steps[row], firsts, sign)
        np.add.at(steps[row], firsts + sizes, -sign)

    # Where the piece that stays is a subtree, it is the rest of the component that is lost.
    subtree_at = np.zeros(graph.n, np.int32)
    subtree_at[firsts] = np.arange(firsts.size)
    bridged = subtree_at[places[heads[slots]]]
    turned = bridged[:0] if rooted else bridged[below > above]
    count(0, firsts[bridged], sizes[bridged], 1)
    count(0, firsts[turned], sizes[turned], -2)
    count(0, whole_firsts[turned], wholes[turned], 1)

    ranked = np.lexsort((-sizes, parents))
    largest = ranked[np.diff(parents[ranked], prepend=-1) != 0]
    rests = wholes[largest] - 1 - np.bincount(parents, sizes)[parents[largest]]
    turned = largest[:0] if rooted else largest[sizes[largest] > rests]
    lost = ~np.isin(parents, [0] if rooted else parents[turned])
    count(1, firsts[lost], sizes[lost], 1)
    count(1, whole_firsts[turned], wholes[turned], 1)
    count(1, firsts[turned], sizes[turned], -1)
    count(1, places[parents[turned]], 1, -1)
    by_edge, by_vertex = steps.cumsum(axis=1)[:, places] > 0
    return by_edge, by_vertex


@njit(cache=True, nogil=True)
def _search(
    starts: Int64s, heads: Int32s, lists_bridges: bool, lists_subtrees: bool
) -> tuple[Int32s, Int64s, Int32s, Int32s, Int32s, Int32s]:
    """What each vertex cuts off. For each bridge: the slot that led down it, and the vertices below and above.

    Then each vertex's place in the search's order, and a row for each subtree that hangs on one vertex alone: that
    vertex, its first place and size, and its component's size and first place.
    """
    n = starts.size - 1
    entered, lowest, order = np.zeros(n, np.int32), np.empty(n, np.int32), np.empty(n, np.int32)
    # By depth. The edge back to the parent is passed over only once, so that a parallel one closes a cycle.
    path, next_slot, way_back = np.empty(n, np.int32), np.empty(n, np.int64), np.empty(n, np.int32)
    # Of the subtrees that hang on a vertex alone: their total size, and the largest.
    hanging, largest = np.zeros(n, np.int32), np.zeros(n, np.int32)
    slots, below, above = np.empty(n, np.int64), np.empty(n, np.int32), np.empty(n, np.int32)
    subtrees = np.empty((n if lists_subtrees else 0, 5), np.int32)
    clock = bridges = listed = 0
    for root in range(n):
        if entered[root]:
            continue
        first, first_bridge, first_listed, depth = clock, bridges, listed, 0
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
                    if lists_subtrees:
                        subtrees[listed, 0], subtrees[listed, 1], subtrees[listed, 2] = parent, entered[u] - 1, size
                        listed += 1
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
        for row in range(first_listed, listed):
            subtrees[row, 3], subtrees[row, 4] = others + 1, first
    entered -= 1
    return hanging, slots[:bridges], below[:bridges], above[:bridges], entered, subtrees[:listed]
