"""The live edges that need no more decoding. Components need no order, so the edges are sorted only on demand."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from numba import njit

from sketchops.core.arrays import Floats, Int32s, Int64s
from sketchops.core.edges import Edges
from sketchops.core.sorting import sort_in_place, sort_with_ties
from sketchops.errors import UnavailableError
from sketchops.offline.partition import Partition
from sketchops.sketch.storage.store import ExactStore, edge_keys, key_ends
from sketchops.sketch.storage.weighted_store import WeightedStore

MAX_COPIES = 2**27


@njit(cache=True, nogil=True)
def _renumber(keys: Int64s, numbers: Int32s) -> None:
    for i in range(keys.size):
        u, v = np.int64(numbers[np.uint32(keys[i] >> 32)]), np.int64(numbers[np.uint32(keys[i])])
        keys[i] = min(u, v) << 32 | max(u, v)


def sorted_edges(keys: Int64s, weights: Floats | float, numbers: Int32s) -> Edges:
    """The edges under the vertices' new numbers. It writes to `keys`."""
    if (numbers[1:] < numbers[:-1]).any():
        _renumber(keys, numbers)
    if not isinstance(weights, float):
        _, keys, weights = sort_with_ties(keys, weights)
        return Edges(*key_ends(keys), weights)
    if (keys[1:] < keys[:-1]).any():
        sort_in_place(keys)
    return Edges(*key_ends(keys), np.full(keys.size, weights))


class KnownEdges:
    """`numbers` gives the view's number for each of the sketch's own, which `given` and the `lists` use.

    `decoded` edges have the view's numbers already. With `has_copies`, an edge counts as often as its net count says.
    """

    def __init__(
        self,
        numbers: Int32s,
        decoded: Edges,
        given: WeightedStore | None = None,
        lists: Sequence[tuple[float, ExactStore]] = (),
        has_copies: bool = False,
    ) -> None:
        self.numbers, self._decoded, self._lists, self._has_copies = numbers, decoded, lists, has_copies
        self._given = WeightedStore() if given is None else given
        self._edges: Edges | None = None
        self._listed = self.negatives = 0
        joined, copies = Partition(numbers.size), 0.0
        for keys, counts, _ in self._chunks():
            if counts.min() < 0:
                self.negatives += int(np.count_nonzero(counts < 0))
                keys = keys[counts > 0]
            if has_copies and counts.max() > 1:
                copies += float((counts[counts > 1] - 1).sum(dtype=np.float64))
            joined.unite(*key_ends(keys))
            self._listed += keys.size
        if copies > MAX_COPIES:
            raise UnavailableError(
                f"the graph has {copies:,.0f} parallel copies of its edges, and the limit is {MAX_COPIES:,}; "
                "send a bundle of links as one edge with their total weight, under repeats: replace"
            )
        self._listed += int(copies)
        self.partition = joined.renumbered(numbers)
        self.partition.unite(decoded.us, decoded.vs)

    def __len__(self) -> int:
        return self._listed + len(self._decoded)

    def _chunks(self) -> Iterator[tuple[Int64s, Int64s, Floats | float]]:
        yield from self._given.chunks()
        for weight, store in self._lists:
            for keys, counts in store.chunks():
                yield keys, counts, weight

    @property
    def edges(self) -> Edges:
        """In the order of their ends and weights."""
        if self._edges is None:
            self._edges = merged([self._listed_edges(), self._decoded]) if self._listed else self._decoded
        return self._edges

    def _listed_edges(self) -> Edges:
        is_uniform = len(self._lists) == 1 and not len(self._given) + self._given.backlog
        live, weights, size = np.empty(self._listed, np.int64), np.empty(0 if is_uniform else self._listed), 0
        for keys, counts, weight in self._chunks():
            if counts.min() < 0 or (self._has_copies and counts.max() > 1):
                copies = np.clip(counts, 0, None if self._has_copies else 1)
                keys, weight = np.repeat(keys, copies), np.repeat(np.broadcast_to(weight, keys.size), copies)
            live[size : size + keys.size] = keys
            if not is_uniform:
                weights[size : size + keys.size] = weight
            size += keys.size
        return sorted_edges(live, self._lists[0][0] if is_uniform else weights, self.numbers)


def merged(parts: Sequence[Edges]) -> Edges:
    """Sorted lists of edges, as one."""
    edges = Edges.concat(parts)
    if sum(len(part) > 0 for part in parts) < 2:
        return edges
    return edges[sort_with_ties(edge_keys(edges.us, edges.vs), edges.weights)[0]]
