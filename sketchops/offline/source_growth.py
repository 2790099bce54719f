"""Grow a source by one vertex at a time, proving with a flow that no small cut separates the two.

Scans and local tests contract almost nothing on tori, closed bands and other near-regular graphs. There the paths
from a vertex to a large source are short, and as in Hao and Orlin's algorithm each flow starts from the last one,
so a path that goes all the way round a ring is found only once.
"""

# Compiled against hashing.py 45e8865acf8c; a new digest makes numba drop this file's cache.

import numpy as np
from numba import njit

from sketchops.core.arrays import Bools, Floats, Int32s, Int64s
from sketchops.core.hashing import prefetch
from sketchops.offline.graph import Graph

# A flow this close to its goal has met it. Whole weights leave no such remainder below a goal of 10**13.
_ROUNDING = 1e-13
# With uneven weights, long shortest paths are many and thin. After this many searches, wide arcs go first.
_PLAIN_SEARCHES = 8
_NEVER = 2**62
# A vertex's last search, and its spare capacity straight into the source, share a cache line.
_SEEN, _OUTLET = 0, 1
_AHEAD = 4


def grow_source(graph: Graph, order: Int32s, best: float) -> tuple[int, Bools]:
    """Take vertices in `order` until one has a cut below `best` to those before it.

    Gives the number taken, that one included, and its side of the smallest such cut: empty if there is none.
    """
    starts, heads, arcs = graph.adjacency
    slots = np.empty(arcs.size, np.int32)
    slots[arcs] = np.arange(arcs.size, dtype=np.int32)
    side = np.zeros(graph.n, np.bool_)
    return _grow(starts, heads, slots[arcs ^ 1], graph.weights[arcs >> 1], order, float(best), side), side


@njit(cache=True, nogil=True)
def _grow(starts: Int64s, heads: Int32s, twins: Int32s, spare: Floats, order: Int32s, best: float, side: Bools) -> int:
    """Flow runs from the new vertex to the source. The search tree is kept by place in the queue."""
    n = order.size
    state = np.zeros((n, 2), np.float64)
    queue, parents, via = np.empty(n, np.int32), np.empty(n, np.int32), np.empty(n, np.int32)
    search = 0
    for taken in range(n):
        root = order[taken]
        need = best - state[root, _OUTLET] if taken else 0.0
        narrowest, scale_from = 0.0, search + _PLAIN_SEARCHES
        while need > best * _ROUNDING:
            search += 1
            narrowest = need if search == scale_from else min(narrowest, need)
            state[root, _SEEN], queue[0] = search, root
            at, size, work, first_find, give_up, widest_refused = 0, 1, 0, 0, _NEVER, 0.0
            # A search goes on after its first path, for as long as that is cheaper than starting again.
            while at < size and work < give_up and need > 0:
                u, room = queue[at], need
                if at + 3 * _AHEAD < size:
                    _look_ahead(starts, heads, spare, state, queue, at)
                if first_find:
                    room, steps = _room(spare, parents, via, at, need)
                    work += steps
                for slot in range(starts[u], starts[u + 1]):
                    if room <= 0:
                        break
                    work += 1
                    v = heads[slot]
                    if state[v, _SEEN] >= search:
                        continue
                    if spare[slot] <= 0 or spare[slot] < narrowest:
                        widest_refused = max(widest_refused, spare[slot])
                        continue
                    queue[size], parents[size], via[size] = v, at, slot
                    if state[v, _OUTLET] > 0:
                        room, steps = _room(spare, parents, via, at, need)
                        sent = min(room, spare[slot], state[v, _OUTLET])
                        _send(spare, twins, parents, via, size, sent)
                        state[v, _OUTLET] -= sent
                        need -= sent
                        room -= sent
                        first_find = first_find or work
                        give_up = 2 * work + first_find
                    if spare[slot] > 0 and room > 0:
                        state[v, _SEEN] = search
                        size += 1
                at += 1
            if first_find:
                continue
            if widest_refused == 0:
                for place in range(size):
                    side[queue[place]] = True
                return taken + 1
            narrowest = min(narrowest / 2, widest_refused)
        state[root, _SEEN] = _NEVER  # Later searches stop at the source's rim.
        for slot in range(starts[root], starts[root + 1]):
            state[heads[slot], _OUTLET] += spare[twins[slot]]
    return n


@njit(inline="always")
def _look_ahead(starts: Int64s, heads: Int32s, spare: Floats, state: Floats, queue: Int32s, at: int) -> None:
    """Wide searches wait on memory. Each of a vertex's three dependent loads starts a few places before its turn."""
    prefetch(starts, queue[at + 3 * _AHEAD])
    row = starts[queue[at + 2 * _AHEAD]]
    prefetch(heads, row)
    prefetch(spare, row)
    soon = queue[at + _AHEAD]
    for slot in range(starts[soon], min(starts[soon + 1], starts[soon] + 16)):
        prefetch(state, 2 * np.int64(heads[slot]))


@njit(inline="always")
def _room(spare: Floats, parents: Int32s, via: Int32s, place: int, room: float) -> tuple[float, int]:
    """What the search tree can still carry from its root to `place`, and the steps it took to find out."""
    steps = 0
    while place and room > 0:
        room = min(room, spare[via[place]])
        place = parents[place]
        steps += 1
    return room, steps


@njit(inline="always")
def _send(spare: Floats, twins: Int32s, parents: Int32s, via: Int32s, place: int, amount: float) -> None:
    while place:
        spare[via[place]] -= amount
        spare[twins[via[place]]] += amount
        place = parents[place]
