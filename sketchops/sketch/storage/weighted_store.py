"""Edges whose weights are kept as given, with their net counts, in sorted arrays."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from sketchops.core.arrays import Floats, Int32s, Int64s
from sketchops.core.container import Container, narrowed
from sketchops.core.sorting import sort_with_ties
from sketchops.sketch.storage.segments import MAX_ENTRIES
from sketchops.sketch.storage.store import MIN_BACKLOG, edge_keys, key_ends, read_columns

Entries = tuple[Int64s, Floats, Int64s]


@njit(cache=True, nogil=True)
def _merge(ours: Entries, theirs: Entries, merged: Entries) -> int:
    """Merge two sorted runs, adding up equal entries and dropping zeros."""
    our_keys, our_weights, our_counts = ours
    their_keys, their_weights, their_counts = theirs
    keys, weights, counts = merged
    a = b = size = 0
    while a < our_keys.size or b < their_keys.size:
        take = b == their_keys.size or (a < our_keys.size and our_keys[a] <= their_keys[b])
        if take and b < their_keys.size and our_keys[a] == their_keys[b]:
            take = our_weights[a] <= their_weights[b]
        if take:
            key, weight, count = our_keys[a], our_weights[a], our_counts[a]
            a += 1
        else:
            key, weight, count = their_keys[b], their_weights[b], their_counts[b]
            b += 1
        if size and keys[size - 1] == key and weights[size - 1] == weight:
            counts[size - 1] += count
            size -= counts[size - 1] == 0
        elif count:
            keys[size], weights[size], counts[size] = key, weight, count
            size += 1
    return size


class WeightedStore:
    """Sorted `keys` and `weights`, which together are an entry's identity, with non-zero `counts`.

    The arrays are replaced, never written to, so copies and views share them. `settle` merges in the backlog.
    """

    def __init__(self) -> None:
        self.keys: Int64s = np.empty(0, np.int64)
        self.weights: Floats = np.empty(0)
        self.counts: Int64s = np.empty(0, np.int64)
        self._entries: list[Entries] = []
        self.backlog = 0

    def __len__(self) -> int:
        return self.keys.size

    @property
    def nbytes(self) -> int:
        return 24 * (len(self) + self.backlog)

    def is_due(self, vertices: int) -> bool:
        return self.backlog + 64 * len(self._entries) >= max(MIN_BACKLOG, len(self), 4 * vertices)

    def copy(self) -> WeightedStore:
        twin = copy.copy(self)
        twin._entries = list(self._entries)
        return twin

    def add(self, keys: Int64s, counts: Int64s, weights: Floats) -> None:
        """Take over arrays of updates, in any order."""
        if keys.size:
            self._entries.append((keys, weights, counts))
            self.backlog += keys.size

    def chunks(self) -> Iterator[tuple[Int64s, Int64s, Floats]]:
        """The keys, counts and weights, a part at a time: the settled ones, and then the backlog as it came."""
        for keys, weights, counts in [(self.keys, self.weights, self.counts), *self._entries]:
            for start in range(0, keys.size, MAX_ENTRIES):
                rows = slice(start, start + MAX_ENTRIES)
                yield keys[rows], counts[rows], weights[rows]

    def settle(self) -> None:
        if not self._entries:
            return
        keys, weights, counts = (np.concatenate(column) for column in zip(*self._entries, strict=True))
        order, keys, weights = sort_with_ties(keys, weights)
        room = len(self) + keys.size
        merged = np.empty(room, np.int64), np.empty(room), np.empty(room, np.int64)
        size = _merge((self.keys, self.weights, self.counts), (keys, weights, counts[order]), merged)
        for column in merged:
            column.resize(size, refcheck=False)
        self.keys, self.weights, self.counts = merged
        self._entries, self.backlog = [], 0

    def renumber(self, numbers: Int32s) -> None:
        """`numbers` must keep the vertices in order, so that the keys stay sorted."""
        us, vs = key_ends(self.keys)
        self.keys = edge_keys(numbers[us], numbers[vs])

    def counts_of(self, keys: Int64s, weights: Floats) -> Int64s:
        """The settled count of each edge, or 0."""
        counts = np.zeros(keys.size, np.int64)
        if not len(self):
            return counts
        waiting, places = np.arange(keys.size), np.searchsorted(self.keys, keys)
        # Each round steps past one more weight of the same pair.
        while waiting.size:
            present = places < len(self)
            present[present] = self.keys[places[present]] == keys[waiting[present]]
            waiting, places = waiting[present], places[present]
            hit = self.weights[places] == weights[waiting]
            counts[waiting[hit]] = self.counts[places[hit]]
            waiting, places = waiting[~hit], places[~hit] + 1
        return counts

    def to_arrays(self, prefix: str) -> dict[str, NDArray[Any]]:
        us, vs = key_ends(self.keys)
        columns = {"us": narrowed(us), "vs": narrowed(vs), "counts": narrowed(self.counts), "weights": self.weights}
        return {prefix + name: column for name, column in columns.items()}

    @classmethod
    def from_container(cls, container: Container, prefix: str, vertices: int) -> WeightedStore:
        store = cls()
        store.keys, store.counts = keys, _ = read_columns(container, prefix, vertices)
        store.weights = weights = container.array(prefix + "weights", np.float64)
        if weights.size != keys.size:
            raise container.damage("the columns of its exact edges differ in length")
        if not ((keys[1:] > keys[:-1]) | (keys[1:] == keys[:-1]) & (weights[1:] > weights[:-1])).all():
            raise container.damage("its exact edges are out of order")
        return store
