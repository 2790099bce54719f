"""A hypergraph whose hyperedges are all known: its components, its well connected groups and its minimum cut."""

from __future__ import annotations

import heapq
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from sketchops.core.arrays import Bools, Floats, Int32s, Int64s
from sketchops.offline.forests import component_labels
from sketchops.offline.graph import Graph

# Members that the scans of one minimum cut may visit. Long rings need a scan for every few vertices.
MIN_CUT_BUDGET = 10**8


@dataclass(frozen=True, eq=False)
class Hypergraph:
    """Hyperedge e has the next `sizes[e]` of `members`, which are distinct vertices from 0 to n - 1."""

    n: int
    sizes: Int64s
    members: Int64s
    weights: Floats

    @property
    def m(self) -> int:
        return self.sizes.size

    @cached_property
    def starts(self) -> Int64s:
        return np.append(0, np.cumsum(self.sizes))

    @cached_property
    def owners(self) -> Int64s:
        """The hyperedge of each entry of `members`."""
        return np.repeat(np.arange(self.m), self.sizes)

    @cached_property
    def degrees(self) -> Floats:
        return np.bincount(self.members, self.weights[self.owners], self.n).astype(np.float64)

    def edge(self, number: int) -> Int64s:
        return self.members[self.starts[number] : self.starts[number + 1]]

    def with_edges(self, picked: NDArray[Any]) -> Hypergraph:
        """The same vertices, with the hyperedges picked by a mask or by position."""
        sizes = self.sizes[picked]
        places = np.repeat(self.starts[:-1][picked] - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())
        return Hypergraph(self.n, sizes, self.members[places], self.weights[picked])

    def count_in(self, vertices: Bools) -> Int64s:
        """How many members each hyperedge has among the vertices."""
        return np.bincount(self.owners[vertices[self.members]], minlength=self.m)

    def crosses(self, labels: NDArray[Any]) -> Bools:
        """Which hyperedges have members of different labels, or on both sides of a cut."""
        differs = labels[self.members] != labels[self.members[self.starts[self.owners]]]
        return np.bincount(self.owners[differs], minlength=self.m) > 0

    def contracted(self, labels: NDArray[Any], count: int) -> Hypergraph:
        """One vertex per label; a label of -1 drops its vertices. Hyperedges left with one member are dropped."""
        ends = labels[self.members]
        pairs = np.sort((self.owners << 32 | ends)[ends >= 0])
        pairs = pairs[np.diff(pairs, prepend=-1) != 0]
        sizes = np.bincount(pairs >> 32, minlength=self.m)
        members = pairs[sizes[pairs >> 32] > 1] & 0xFFFFFFFF
        return Hypergraph(count, sizes[sizes > 1], members, self.weights[sizes > 1])

    def components(self) -> tuple[Int32s, int]:
        inner = self.owners[1:] == self.owners[:-1]
        return component_labels(Graph.of(self.n, self.members[:-1][inner], self.members[1:][inner]))


def strong_groups(hypergraph: Hypergraph, strength: float) -> tuple[Int32s, int]:
    """A label for each vertex, and their number, after contracting pairs that no cut below `strength` parts.

    The groups then have an order in which each shares less than `strength` with those before it.
    """
    labels = np.arange(hypergraph.n, dtype=np.int32)
    while hypergraph.m and hypergraph.degrees.max() >= strength:
        merged, count, _, _ = _scan(hypergraph, strength)
        if count == hypergraph.n:
            break
        labels, hypergraph = merged[labels], hypergraph.contracted(merged, count)
    return labels, hypergraph.n


def minimum_cut(hypergraph: Hypergraph, budget: int = MIN_CUT_BUDGET) -> tuple[Bools, bool]:
    """One side of the lightest cut found in a connected hypergraph, and whether it is proven to be the lightest."""
    homes = np.arange(hypergraph.n, dtype=np.int32)
    hypergraph = hypergraph.contracted(homes, hypergraph.n)
    best, side, floor = np.inf, homes == 0, hypergraph.weights.min(initial=np.inf)
    while hypergraph.n > 1:
        if hypergraph.degrees.min() < best:
            best, side = hypergraph.degrees.min(), homes == hypergraph.degrees.argmin()
        if best <= floor:
            break
        if (budget := budget - hypergraph.members.size - 1000) < 0:
            return side, False
        merged, count, order, cuts = _scan(hypergraph, best)
        if cuts[:-1].min() < best:
            best, side = cuts[:-1].min(), np.isin(homes, order[: cuts[:-1].argmin() + 1])
        homes, hypergraph = merged[homes], hypergraph.contracted(merged, count)
    return side, True


def _scan(hypergraph: Hypergraph, strength: float) -> tuple[Int32s, int, Int64s, Floats]:
    """The groups that one scan proves, their number, the order of the scan, and the cut after each of its vertices."""
    n, edges = hypergraph.n, (hypergraph.starts, hypergraph.members, hypergraph.weights)
    incident = hypergraph.owners[np.argsort(hypergraph.members, kind="stable")]
    firsts = np.append(0, np.cumsum(np.bincount(hypergraph.members, minlength=n)))
    partners, order, cuts = _maximum_adjacency(*edges, firsts, incident, float(strength))
    joined = np.flatnonzero(partners != np.arange(n))
    return *component_labels(Graph.of(n, joined, partners[joined])), order, cuts


@njit(cache=True, nogil=True)
def _maximum_adjacency(
    starts: Int64s, members: Int64s, weights: Floats, firsts: Int64s, incident: Int64s, strength: float
) -> tuple[Int64s, Int64s, Floats]:
    """Take next the vertex that shares most with those already taken (Klimmek and Wagner's order).

    When taking u raises what v shares to `strength`, no lighter cut parts the two, and u becomes v's partner.
    """
    n = firsts.size - 1
    partners, order, cuts = np.arange(n), np.empty(n, np.int64), np.empty(n)
    shared, taken, taken_of = np.zeros(n), np.zeros(n, np.bool_), np.zeros(weights.size, np.int64)
    heap = [(0.0, vertex) for vertex in range(n)]
    done, cut = 0, 0.0
    while done < n:
        u = heapq.heappop(heap)[1]
        if taken[u]:
            continue
        taken[u] = True
        for edge in incident[firsts[u] : firsts[u + 1]]:
            taken_of[edge] += 1
            if taken_of[edge] == starts[edge + 1] - starts[edge]:
                cut -= weights[edge]
            if taken_of[edge] == 1:
                cut += weights[edge]
                for v in members[starts[edge] : starts[edge + 1]]:
                    if not taken[v]:
                        shared[v] += weights[edge]
                        heapq.heappush(heap, (-shared[v], v))
                        if shared[v] >= strength and partners[v] == v:
                            partners[v] = u
        order[done], cuts[done] = u, cut
        done += 1
    return partners, order, cuts
