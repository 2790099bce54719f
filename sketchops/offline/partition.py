"""Merging the parts of a vertex partition: along any edge, or where they are k-edge-connected."""

import copy

import numpy as np
from numba import njit

from sketchops.core.arrays import Bools, Int, Int32s, Int64s


@njit(cache=True, nogil=True)
def _root(parents: Int32s, item: Int) -> Int:
    while parents[np.uint32(item)] != item:
        parents[np.uint32(item)] = parents[np.uint32(parents[np.uint32(item)])]
        item = np.int64(parents[np.uint32(item)])
    return item


@njit(cache=True, nogil=True)
def _unite(parents: Int32s, one: Int, other: Int) -> bool:
    # The smaller number stays the root, which `_number_sets` relies on.
    one, other = _root(parents, one), _root(parents, other)
    if one < other:
        parents[other] = one
    else:
        parents[one] = other
    return bool(one != other)


@njit(cache=True, nogil=True)
def _unite_all(parents: Int32s, us: Int32s, vs: Int32s, joined: Bools) -> None:
    for i in range(us.size):
        one, other = parents[np.uint32(us[i])], parents[np.uint32(vs[i])]
        joined[i] = one != other and _unite(parents, np.int64(us[i]), np.int64(vs[i]))


@njit(cache=True, nogil=True)
def _number_sets(parents: Int32s, labels: Int32s) -> int:
    count = 0
    for item in range(parents.size):
        if parents[item] == item:
            labels[item] = count
            count += 1
        else:
            labels[item] = labels[parents[item]]
    return count


@njit(cache=True, nogil=True)
def _count_ends(us: Int32s, vs: Int32s, degrees: Int32s) -> None:
    for i in range(us.size):
        u, v = np.uint32(us[i]), np.uint32(vs[i])
        degrees[u] += 1
        degrees[v] += 1


@njit(cache=True, nogil=True)
def _fill_neighbours(us: Int32s, vs: Int32s, cursors: Int64s, neighbours: Int32s) -> None:
    for i in range(us.size):
        for own, other in ((us[i], vs[i]), (vs[i], us[i])):
            neighbours[cursors[own]] = other
            cursors[own] += 1


@njit(cache=True, nogil=True)
def _scan(bounds: Int64s, neighbours: Int32s, k: int, parents: Int32s) -> None:
    """A maximum-adjacency scan (Nagamochi and Ibaraki), with priorities capped at k.

    An edge that is at least the k-th to reach an unvisited vertex joins two k-edge-connected vertices.
    """
    reached = np.zeros(parents.size, np.int32)
    visited = -1
    # One stack per priority, as linked entries. An entry whose vertex has moved on is skipped.
    tops = np.full(k + 1, -1, np.int64)
    below = np.empty(neighbours.size // 2 + 1, np.int64)
    entries = np.empty(below.size, np.int32)
    for start in range(parents.size):
        if reached[start] == visited or bounds[start] == bounds[start + 1]:
            continue
        entries[0], below[0], tops[0] = start, -1, 0
        used, best = 1, 0
        while best >= 0:
            entry = tops[best]
            if entry < 0:
                best -= 1
                continue
            tops[best] = below[entry]
            vertex = entries[entry]
            if reached[vertex] == visited:
                continue
            reached[vertex] = visited
            for at in range(bounds[vertex], bounds[vertex + 1]):
                other = neighbours[np.uint64(at)]
                priority = reached[np.uint32(other)]
                if priority == visited:
                    continue
                if priority + 1 >= k:
                    _unite(parents, np.int64(vertex), np.int64(other))
                if priority < k:
                    reached[np.uint32(other)] = priority + 1
                    entries[used], below[used], tops[priority + 1] = other, tops[priority + 1], used
                    used += 1
                    best = max(best, priority + 1)


class Partition:
    """Sets of the numbers 0 to size - 1, at first all single."""

    def __init__(self, size: int) -> None:
        self._parents = np.arange(size, dtype=np.int32)

    def unite(self, us: Int32s, vs: Int32s) -> Bools:
        """Merge along the edges, and mark those that joined two sets."""
        joined = np.empty(us.size, np.bool_)
        _unite_all(self._parents, us, vs, joined)
        return joined

    def renumbered(self, numbers: Int32s) -> "Partition":
        """The same sets, with `numbers[i]` in the place of i."""
        twin = Partition(numbers.size)
        twin.unite(numbers, numbers[self._parents])
        return twin

    def copy(self) -> "Partition":
        return copy.deepcopy(self)

    def unite_k_connected(self, us: Int32s, vs: Int32s, k: int) -> None:
        """Merge some of the pairs that these edges, which hold no loop, join by k edge-disjoint paths."""
        degrees = self._degrees(us, vs)
        if np.count_nonzero(degrees >= k) < 2:
            return
        # Paths through a sparse fringe seldom decide anything, and the fringe may be most of the graph.
        busy = 2 * degrees >= k
        inner = np.flatnonzero(busy[us] & busy[vs])
        if inner.size < us.size:
            us, vs = us[inner], vs[inner]
            degrees = self._degrees(us, vs)
        bounds = np.append(0, np.cumsum(degrees))
        neighbours = np.empty(2 * us.size, np.int32)
        _fill_neighbours(us, vs, bounds.copy(), neighbours)
        _scan(bounds, neighbours, k, self._parents)

    def _degrees(self, us: Int32s, vs: Int32s) -> Int32s:
        degrees = np.zeros(self._parents.size, np.int32)
        _count_ends(us, vs, degrees)
        return degrees

    def labels(self) -> tuple[Int32s, int]:
        """Each number's set, counted in the order of the sets' smallest members, and how many sets there are."""
        labels = np.empty(self._parents.size, np.int32)
        return labels, _number_sets(self._parents, labels)
