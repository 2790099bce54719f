"""The input of every offline algorithm: a weighted multigraph, with its adjacency lists built on demand."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Final, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from sketchops.core.arrays import Bools, Floats, Int32s, Int64s
from sketchops.errors import UnavailableError

# An arc's number is twice its edge's, plus a direction, in 32 bits.
MAX_EDGES = 2**30 - 1
_KERNEL_READY: Final = ("C", "W", "A")


class ArcLists(NamedTuple):
    """Slots `starts[v]:starts[v + 1]` leave `v`. Edge `e` has arc `2e` from `us[e]` and arc `2e + 1` back."""

    starts: Int64s
    heads: Int32s
    arcs: Int32s


@dataclass(frozen=True, eq=False)
class Graph:
    """Undirected edges with positive weights, without self loops. Build one with `of`, which checks."""

    n: int
    us: Int32s
    vs: Int32s
    weights: Floats

    @classmethod
    def of(cls, n: int, us: NDArray[Any], vs: NDArray[Any], weights: NDArray[Any] | None = None) -> Graph:
        weights = np.ones(len(us)) if weights is None else weights
        if not us.shape == vs.shape == weights.shape:
            raise ValueError(f"got {us.size} sources, {vs.size} targets and {weights.size} weights")
        if us.size > MAX_EDGES:
            raise UnavailableError(f"{us.size:,} edges are past the limit of {MAX_EDGES:,}; let the sketch fold")
        if us.size and (min(us.min(), vs.min()) < 0 or max(us.max(), vs.max()) >= n or (us == vs).any()):
            raise ValueError(f"every edge must join two different vertices from 0 to {n - 1}")
        us, vs = np.require(us, np.int32, _KERNEL_READY), np.require(vs, np.int32, _KERNEL_READY)
        return cls(int(n), us, vs, np.require(weights, np.float64, _KERNEL_READY))

    @property
    def m(self) -> int:
        return self.us.size

    @cached_property
    def adjacency(self) -> ArcLists:
        return ArcLists(*_adjacency(self.n, self.us, self.vs))

    @cached_property
    def degrees(self) -> Floats:
        return _degrees(self.n, self.us, self.vs, self.weights)

    @property
    def edge_counts(self) -> Int64s:
        """How many edges each vertex has, whatever they weigh."""
        return np.diff(self.adjacency.starts)

    def neighbours(self, vertex: int) -> Int32s:
        starts, heads, _ = self.adjacency
        return heads[starts[vertex] : starts[vertex + 1]]

    def simple(self) -> Graph:
        """One edge of weight 1 for each pair that has any. Edges are sorted, and so are each vertex's neighbours."""
        pairs = np.sort(np.minimum(self.us, self.vs).astype(np.int64) << 32 | np.maximum(self.us, self.vs))
        pairs = pairs[np.diff(pairs, prepend=-1) != 0]
        return Graph(self.n, (pairs >> 32).astype(np.int32), pairs.astype(np.int32), np.ones(pairs.size))

    def double_cover(self) -> Graph:
        """Vertex v becomes v and n + v, and edge (u, v) becomes (u, n + v) and (v, n + u). Weights are dropped."""
        return Graph.of(2 * self.n, np.repeat(np.arange(self.n), self.edge_counts), self.adjacency.heads + self.n)

    def unweighted(self) -> Graph:
        return Graph(self.n, self.us, self.vs, np.ones(self.m))

    def with_edges(self, picked: NDArray[Any]) -> Graph:
        """The same vertices, with the edges picked by a mask or by position."""
        return Graph(self.n, self.us[picked], self.vs[picked], self.weights[picked])

    def crossing(self, side: Bools) -> Graph:
        """The edges that leave `side`, each with its end on `side` first."""
        edges = self.with_edges(side[self.us] != side[self.vs])
        inner = side[edges.us]
        return Graph(self.n, np.where(inner, edges.us, edges.vs), np.where(inner, edges.vs, edges.us), edges.weights)

    def within(self, members: Bools) -> Graph:
        """The edges with both ends in `members`. Vertices keep their numbers."""
        return self.with_edges(np.flatnonzero(members.take(self.us) & members.take(self.vs)))

    def induced(self, members: Bools) -> Graph:
        """The subgraph on `members`, which are numbered anew in their present order."""
        if members.all():
            return self
        numbers = np.cumsum(members, dtype=np.int32) - np.int32(1)
        inside = self.within(members)
        return Graph(int(members.sum()), numbers[inside.us], numbers[inside.vs], inside.weights)

    def contracted(self, labels: Int32s, count: int) -> Graph:
        """One vertex per label, from 0 to `count - 1`. Parallel edges become one, with the sum of their weights."""
        return Graph(count, *_contract(count, labels[self.us], labels[self.vs], self.weights))


@njit(cache=True, nogil=True)
def _adjacency(n: int, us: Int32s, vs: Int32s) -> tuple[Int64s, Int32s, Int32s]:
    starts = np.zeros(n + 2, np.int64)
    for edge in range(us.size):
        starts[us[edge] + 2] += 1
        starts[vs[edge] + 2] += 1
    for vertex in range(n):
        starts[vertex + 2] += starts[vertex + 1]
    heads, arcs = np.empty(2 * us.size, np.int32), np.empty(2 * us.size, np.int32)
    for edge in range(us.size):
        u, v = us[edge], vs[edge]
        heads[starts[u + 1]], arcs[starts[u + 1]] = v, 2 * edge
        heads[starts[v + 1]], arcs[starts[v + 1]] = u, 2 * edge + 1
        starts[u + 1] += 1
        starts[v + 1] += 1
    return starts[: n + 1], heads, arcs


@njit(cache=True, nogil=True)
def _degrees(n: int, us: Int32s, vs: Int32s, weights: Floats) -> Floats:
    degrees = np.zeros(n, np.float64)
    for edge in range(us.size):
        degrees[us[edge]] += weights[edge]
        degrees[vs[edge]] += weights[edge]
    return degrees


@njit(cache=True, nogil=True)
def _contract(n: int, us: Int32s, vs: Int32s, weights: Floats) -> tuple[Int32s, Int32s, Floats]:
    """Group the edges by their lower end, then add up those of a group that share the higher end."""
    ends = np.zeros(n + 1, np.int64)
    for edge in range(us.size):
        if us[edge] != vs[edge]:
            ends[min(us[edge], vs[edge]) + 1] += 1
    for vertex in range(n):
        ends[vertex + 1] += ends[vertex]
    lows, highs, sums = np.empty(ends[n], np.int32), np.empty(ends[n], np.int32), np.empty(ends[n], np.float64)
    for edge in range(us.size):
        if us[edge] != vs[edge]:
            low = min(us[edge], vs[edge])
            highs[ends[low]], sums[ends[low]] = max(us[edge], vs[edge]), weights[edge]
            ends[low] += 1
    place_after = np.zeros(n, np.int64)
    kept = start = 0
    for low in range(n):
        first = kept
        for slot in range(start, ends[low]):
            high = highs[slot]
            if place_after[high] > first:
                sums[place_after[high] - 1] += sums[slot]
            else:
                lows[kept], highs[kept], sums[kept] = low, high, sums[slot]
                kept += 1
                place_after[high] = kept
        start = ends[low]
    return lows[:kept], highs[:kept], sums[:kept]
