"""The `matching` and `vertex_cover` queries."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from sketchops.core.arrays import Bools, Int64s
from sketchops.core.vertices import VertexNames
from sketchops.offline.blossom import MaximumMatching, maximum_matching
from sketchops.offline.cover_search import small_cover
from sketchops.offline.forests import component_labels
from sketchops.offline.graph import Graph
from sketchops.queries.common import per_view
from sketchops.queries.conversions import ListedEdgeExports
from sketchops.queries.known import KnownGraph, every_edge, is_cut_short, recovered_edges, unsure_vertices
from sketchops.queries.result import Result
from sketchops.settings.answers import AnswerSettings
from sketchops.sketch.view import GraphView


@dataclass(frozen=True)
class Matching(Result, ListedEdgeExports):
    """`edges` are `size` live edges with no end in common. The maximum is from `lower` to `upper`.

    `likely_upper` fails with probability at most 1%. `barrier` proves that a matching is maximum: its size, plus half
    of each component that is left without it, rounded down, is `size` (Tutte and Berge).
    """

    size: int
    exact: bool
    lower: int
    upper: int | None
    likely_upper: int | None
    edges: Sequence[Sequence[str]]
    edges_truncated: bool
    barrier: list[str] | None
    barrier_truncated: bool
    cause: str | None


@dataclass(frozen=True)
class VertexCover(Result):
    """Every live edge touches one of the `size` `vertices`. The minimum is from `lower` to `upper`."""

    size: int | None
    exact: bool
    lower: int
    upper: int | None
    likely_upper: int | None
    vertices: list[str] | None
    vertices_truncated: bool
    cause: str | None


@dataclass(frozen=True, eq=False)
class MatchingKernel:
    """Live edges to match on. With no `cause`, they have the graph's matching number, and its minimum covers.

    `all_named` says that `known.names` has every live vertex. Up to `factor_holds_below`, the maximum is probably
    at most `factor` times what is found here. If `unsure` marks some of the names, any other edge joins two of those.
    """

    known: KnownGraph
    cause: str | None = None
    all_named: bool = True
    factor: int = 1
    factor_holds_below: int = 0
    unsure: Bools | None = None

    @cached_property
    def maximum(self) -> MaximumMatching:
        return maximum_matching(self.known.simple)

    def _likely_upper(self, multiple: int, upper: int | None) -> int | None:
        if self.maximum.size >= self.factor_holds_below:
            return None
        likely = multiple * self.factor * self.maximum.size
        return likely if upper is None else min(likely, upper)

    def _tutte_berge_bound(self, unsure: Bools) -> int:
        """The bound of the known edges' barrier, if all the unsure vertices outside it were joined to each other."""
        outside, edges = np.ones(unsure.size, np.bool_), self.known.edges()
        outside[self.known.vertices[self.maximum.barrier]] = False
        chain = np.flatnonzero(unsure & outside)
        graph = Graph.of(unsure.size, np.append(edges.us, chain[:-1]), np.append(edges.vs, chain[1:]))
        sizes = np.bincount(component_labels(graph.within(outside))[0])
        return int(self.maximum.barrier.sum() + (sizes // 2).sum())

    def _sure_cover(self, unsure: Bools) -> Int64s:
        """The unsure vertices and a cover of the other edges, less one unsure vertex that has only those beside it."""
        known, members = self.known, unsure.copy()
        members[known.vertices[small_cover(known.simple.within(~unsure[known.vertices])).members]] = True
        edges, spare = known.edges(), unsure.copy()
        spare[edges.us[~members[edges.vs]]] = spare[edges.vs[~members[edges.us]]] = False
        members[np.flatnonzero(spare)[:1]] = False
        return np.flatnonzero(members)

    def matching(self, limit: int | None = None) -> Matching:
        found, known, size = self.maximum, self.known, self.maximum.size
        upper = size if self.cause is None else len(known.names) // 2 if self.all_named else None
        lows = np.flatnonzero(found.mates > np.arange(known.n))
        barrier = np.flatnonzero(found.barrier)
        if self.unsure is not None and (bound := self._tutte_berge_bound(self.unsure)) < len(known.names) // 2:
            upper = bound
        elif self.cause is not None:
            barrier = barrier[:0]
        exact = size == upper
        return Matching(
            size=size,
            exact=exact,
            lower=size,
            upper=upper,
            likely_upper=None if exact else self._likely_upper(1, upper),
            edges=known.pairs(lows, found.mates[lows], limit),
            edges_truncated=is_cut_short(size, limit),
            barrier=known.text(barrier, limit) if exact else None,
            barrier_truncated=is_cut_short(barrier.size, limit),
            cause=None if exact else self.cause,
        )

    def vertex_cover(self, limit: int | None = None) -> VertexCover:
        known, cover = self.known, small_cover(self.known.simple)
        lower = max(cover.lower, self.maximum.size)
        if self.cause is None:
            # The edges that were not recovered all touch a vertex of this degree, as any minimum cover does.
            members = known.vertices[cover.members | (known.simple.edge_counts > 2 * self.maximum.size)]
            cause = "a minimum cover is NP-hard to find, and the search stopped at its limit"
        elif self.unsure is not None:
            members = self._sure_cover(self.unsure)
            cause = f"{self.cause}, so the cover takes the vertices whose rows do not decode in full"
        elif self.all_named:
            members = np.argsort(known.names.hashes)[1:]
            cause = f"{self.cause}, so the only sure cover is all vertices but one"
        else:
            return VertexCover(None, False, lower, None, self._likely_upper(2, None), None, False, self.cause)
        exact = members.size == lower
        return VertexCover(
            size=members.size,
            exact=exact,
            lower=lower,
            upper=members.size,
            likely_upper=None if exact else self._likely_upper(2, members.size),
            vertices=known.names.text(members[:limit]),
            vertices_truncated=is_cut_short(members.size, limit),
            cause=None if exact else cause,
        )


class KernelSketch(Protocol):
    def kernel(self, ids: VertexNames) -> MatchingKernel: ...


def matching(
    view: GraphView,
    answers: AnswerSettings,
    snape: KernelSketch | None = None,
    large_matching: KernelSketch | None = None,
) -> Matching:
    return _kernel(view, snape, large_matching).matching(answers.list_limit)


def vertex_cover(
    view: GraphView,
    answers: AnswerSettings,
    snape: KernelSketch | None = None,
    large_matching: KernelSketch | None = None,
) -> VertexCover:
    return _kernel(view, snape, large_matching).vertex_cover(answers.list_limit)


hitting_set = vertex_cover  # Where every hyperedge is a pair, the two are the same.


@per_view
def _kernel(view: GraphView, snape: KernelSketch | None, large_matching: KernelSketch | None) -> MatchingKernel:
    """The whole graph; or else a kernel that settles the matter; or else every live edge that any sketch gives back."""
    if (whole := every_edge(view)) is not None:
        return MatchingKernel(whole)
    kernels, cause = [], view.sampling_cause
    for sketch in (snape, large_matching):
        if sketch is not None:
            kernels.append(sketch.kernel(view.names))
            if kernels[-1].cause is None:
                return kernels[-1]
    known = KnownGraph.of(view.names, recovered_edges(view).edges(), *(kernel.known.edges() for kernel in kernels))
    if not kernels:
        return MatchingKernel(known, cause, unsure=unsure_vertices(view))
    return replace(kernels[-1], known=known, cause=kernels[0].cause, all_named=True, unsure=unsure_vertices(view))
