"""A small vertex cover of a simple graph, with a lower bound. The problem is NP-hard, so the two may differ."""

import heapq
import math
from dataclasses import dataclass

import numpy as np
from numba import njit

from sketchops.core.arrays import Bools, Int32s, Int64s
from sketchops.offline.blossom import maximum_matching
from sketchops.offline.forests import component_labels
from sketchops.offline.graph import Graph
from sketchops.offline.hypergraph import Hypergraph
from sketchops.offline.packing import incidence, solve_binary

# What the integer-programming solver is given, in all, once the reductions are stuck.
SOLVER_EDGES = 3000
SOLVER_SECONDS = 2.0


@dataclass(frozen=True, eq=False)
class Cover:
    members: Bools
    lower: int


def small_cover(graph: Graph) -> Cover:
    """A cover that is at most twice the minimum, and the minimum whenever its size equals `lower`."""
    members = np.zeros(graph.n, np.bool_)
    rest = _reduce(graph, members)
    core = rest.edge_counts > 0
    lower = int(members.sum())
    if core.any():
        members[core], core_lower = _cover_core(rest.induced(core))
        lower += core_lower
    return Cover(members, lower)


def _reduce(graph: Graph, members: Bools) -> Graph:
    """Add to `members` vertices that some minimum cover holds, and return the edges that are left."""
    while True:
        members |= _peel(graph, guessing=False)
        graph = graph.within(~members)
        # Nemhauser and Trotter: where the linear relaxation is 1, so is some minimum cover.
        forced = maximum_matching(graph.double_cover()).barrier[: graph.n]
        if not forced.any():
            return graph
        members |= forced
        graph = graph.within(~members)


def _cover_core(graph: Graph) -> tuple[Bools, int]:
    """Cover a graph whose linear relaxation is 1/2 everywhere, so that each component needs half its vertices."""
    members = _peel(graph, guessing=True)
    sides = component_labels(graph.double_cover())[0].reshape(2, -1)
    bipartite = sides[0] != sides[1]
    members[bipartite] = (sides[0] < sides[1])[bipartite]

    labels = component_labels(graph)[0]
    lower = (np.bincount(labels) + 1) // 2
    edges = np.bincount(labels, graph.edge_counts) // 2
    unsolved = np.flatnonzero(np.bincount(labels, members) > lower)
    unsolved = unsolved[np.argsort(edges[unsolved], kind="stable")]
    chosen = unsolved[np.cumsum(edges[unsolved]) <= SOLVER_EDGES]
    total = int(lower.sum())
    if chosen.size:
        vertices = np.isin(labels, chosen)
        solution, bound = _solve(graph.induced(vertices))
        if solution.sum() < members[vertices].sum():
            members[vertices] = solution
        total += max(0, bound - int(lower[chosen].sum()))
    return members, total


def _solve(graph: Graph) -> tuple[Bools, int]:
    """The best cover that HiGHS finds within its limits, and the lower bound that it proves."""
    ends = np.column_stack([graph.us, graph.vs]).astype(np.int64).ravel()
    pairs = Hypergraph(graph.n, np.full(graph.m, 2), ends, graph.weights)
    answer = solve_binary(np.ones(graph.n), [(incidence(pairs)[1].T, 1, np.inf)], time_limit=SOLVER_SECONDS)
    if answer.x is None:
        return np.ones(graph.n, np.bool_), 0
    return answer.x > 0.5, math.ceil(max(0.0, answer.mip_dual_bound) - 1e-4)


def _peel(graph: Graph, guessing: bool) -> Bools:
    members = np.zeros(graph.n, np.bool_)
    work = np.zeros((3, graph.n), np.int64)
    starts, neighbours, _ = graph.adjacency
    _take_dominant(starts, neighbours, graph.edge_counts, guessing, members, work)
    return members


@njit(cache=True, nogil=True)
def _take_dominant(
    starts: Int64s, neighbours: Int32s, degrees: Int64s, guessing: bool, members: Bools, work: Int64s
) -> None:
    """Take any vertex that is adjacent to a neighbour and to all of that one's neighbours.

    If none is, and `guessing` is on, take the busiest neighbour of a vertex with the fewest edges left.
    """
    stack, stacked, beside = work[0], work[1], work[2]
    height, by_degree = degrees.size, [np.int64(0)][:0]
    for vertex in range(degrees.size):
        stack[vertex], stacked[vertex], beside[vertex] = vertex, 1, -1
    # Domination is tested within this many steps; leaves, which dominate the gains, always are.
    budget = 64 * neighbours.size + 1_000_000
    while height > 0 or by_degree:
        taken = -1
        if height == 0:
            degree, vertex = divmod(int(heapq.heappop(by_degree)), degrees.size)
            if degree != degrees[vertex]:
                continue
            for arc in range(starts[vertex], starts[vertex + 1]):
                if taken < 0 or degrees[neighbours[arc]] > degrees[taken]:
                    taken = neighbours[arc]
        else:
            height -= 1
            vertex = stack[height]
            stacked[vertex] = 0
            if guessing and degrees[vertex] > 0:
                heapq.heappush(by_degree, degrees[vertex] * degrees.size + vertex)
            if degrees[vertex] == 0 or (budget < 0 and degrees[vertex] > 1):
                continue
            for arc in range(starts[vertex], starts[vertex + 1]):
                beside[neighbours[arc]] = vertex
            budget -= starts[vertex + 1] - starts[vertex]
            for arc in range(starts[vertex], starts[vertex + 1]):
                other = neighbours[arc]
                if degrees[other] < degrees[vertex]:
                    continue
                shared = 0
                if degrees[vertex] > 1:
                    budget -= starts[other + 1] - starts[other]
                    for far in range(starts[other], starts[other + 1]):
                        if beside[neighbours[far]] == vertex and not members[neighbours[far]]:
                            shared += 1
                if shared == degrees[vertex] - 1:
                    taken = other
                    break
        if taken >= 0:
            members[taken], degrees[taken] = True, 0
            for arc in range(starts[taken], starts[taken + 1]):
                other = neighbours[arc]
                if not members[other]:
                    degrees[other] -= 1
                    if stacked[other] == 0:
                        stack[height], stacked[other] = other, 1
                        height += 1
