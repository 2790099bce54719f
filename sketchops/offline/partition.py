"""Union-find: merging the parts of a vertex partition along edges."""

import copy

import numpy as np
from numba import njit

from sketchops.core.arrays import Bools, Int, Int32s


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

    def labels(self) -> tuple[Int32s, int]:
        """Each number's set, counted in the order of the sets' smallest members, and how many sets there are."""
        labels = np.empty(self._parents.size, np.int32)
        return labels, _number_sets(self._parents, labels)
