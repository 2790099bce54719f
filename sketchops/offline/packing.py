"""Matchings and hitting sets of a hypergraph: greedy ones, and optimal ones up to a bound, by integer programming."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sketchops.core.arrays import Bools, Int64s
from sketchops.core.sets import distinct
from sketchops.offline.hypergraph import Hypergraph

# Limits on work rather than on time, so that every process gives the same answer.
_NODES, _ROUNDS, _NEW_CONSTRAINTS, _COLUMNS = 200, 30, 100, 5000
_FEW_HYPEREDGES = 2000


def greedy_matching(hypergraph: Hypergraph) -> Int64s:
    """A maximal set of disjoint hyperedges, trying first those that block the fewest others."""
    used, chosen = np.zeros(hypergraph.n, np.bool_), []
    left = _by_crowding(hypergraph)
    while left.size:
        size = max(_FEW_HYPEREDGES, left.size // 8)
        for edge in left[:size].tolist():
            if not used[members := hypergraph.edge(edge)].any():
                used[members] = True
                chosen.append(edge)
        left = left[size:][hypergraph.with_edges(left[size:]).count_in(used) == 0]
    return np.array(chosen, np.int64)


def greedy_hitting_set(hypergraph: Hypergraph) -> Bools:
    """Take the vertices that hit most of what is left, one at a time at first, and then in ever larger steps."""
    chosen = np.zeros(hypergraph.n, np.bool_)
    chosen[hypergraph.members[hypergraph.sizes[hypergraph.owners] == 1]] = True
    while (hypergraph := hypergraph.with_edges(hypergraph.count_in(chosen) == 0)).m:
        best = np.argsort(-hypergraph.degrees, kind="stable")[: 1 + chosen.sum() // 64]
        chosen[best[hypergraph.degrees[best] > 0]] = True
    return chosen


def smallest_hitting_set(hypergraph: Hypergraph, bound: int) -> tuple[Bools, int]:
    """A hitting set, and a size that none is below. The two meet if at most `bound` vertices do, work allowing.

    The program starts with a few hyperedges as constraints, and takes in those that its solution misses.
    """
    best, constraints = greedy_hitting_set(hypergraph), greedy_matching(hypergraph)
    lower, order = constraints.size, _by_crowding(hypergraph)
    for _ in range(_ROUNDS):
        if lower > bound or lower == best.sum():
            break
        most = min(bound, int(best.sum()) - 1)
        vertices, matrix = incidence(hypergraph.with_edges(constraints))
        result = solve_binary(np.ones(vertices.size), [(matrix.T, 1, np.inf), (np.ones((1, vertices.size)), 0, most)])
        if result.status == 2:  # Infeasible.
            return best, most + 1
        if result.x is None:
            break
        lower = max(lower, math.ceil(result.mip_dual_bound - 1e-6))
        chosen = np.isin(np.arange(hypergraph.n), vertices[result.x > 0.5])
        missed = order[hypergraph.count_in(chosen)[order] == 0]
        if not missed.size:
            best = chosen
        constraints = np.append(constraints, missed[:: 1 + missed.size // _NEW_CONSTRAINTS])
    return best, lower


def largest_matching(hypergraph: Hypergraph, bound: int, upper: int) -> tuple[Int64s, int]:
    """A matching, and a size that none is above, given one such `upper`. Past `bound` hyperedges, it is greedy."""
    best = greedy_matching(hypergraph)
    if best.size > bound or best.size >= upper:
        return best, upper
    columns = distinct(_by_crowding(hypergraph)[:_COLUMNS], best)
    result = solve_binary(-np.ones(columns.size), [(incidence(hypergraph.with_edges(columns))[1], 0, 1)])
    if result.x is not None:
        best = max(best, columns[result.x > 0.5], key=len)
        if columns.size == hypergraph.m:
            upper = min(upper, math.floor(1e-6 - result.mip_dual_bound))
    return best, upper


def _by_crowding(hypergraph: Hypergraph) -> Int64s:
    return np.argsort(np.bincount(hypergraph.owners, hypergraph.degrees[hypergraph.members], hypergraph.m), stable=True)


def incidence(hypergraph: Hypergraph) -> tuple[Int64s, Any]:
    """The vertices that have a hyperedge, and a matrix with a row for each, and a column for each hyperedge."""
    from scipy.sparse import csr_array

    vertices, rows = np.unique(hypergraph.members, return_inverse=True)
    places = (rows.astype(np.int32), hypergraph.owners.astype(np.int32))
    return vertices, csr_array((np.ones(rows.size), places), shape=(vertices.size, hypergraph.m))


def solve_binary(costs: Any, constraints: list[tuple[Any, float, float]], **limits: float) -> Any:
    """The cheapest zeros and ones within the constraints, each a matrix and its bounds, as far as HiGHS gets."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    rows = [LinearConstraint(*constraint) for constraint in constraints]
    options = {"node_limit": _NODES, "mip_rel_gap": 0, **limits}
    return milp(costs, constraints=rows, integrality=np.ones(costs.size), bounds=Bounds(0, 1), options=options)
