"""The live edges that a sketch gave back, in the forms that the algorithms take: whole, recovered, or sampled."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sketchops.core.arrays import Bools, Floats, Int64s
from sketchops.core.edges import Edges
from sketchops.core.ids import VertexId
from sketchops.core.sets import distinct
from sketchops.core.vertices import VertexNames
from sketchops.offline.graph import Graph
from sketchops.queries.common import as_graph, per_view, random_for, whole_graph
from sketchops.sketch.view import GraphView


@dataclass(frozen=True, eq=False)
class KnownGraph:
    """Vertex i of `graph` is vertex `vertices[i]` of `names`. Each has an edge.

    They rise by hash, so that no answer depends on the order of the events.
    `numbers` maps back, to -1 for the other vertices and at position -1.
    """

    names: VertexNames
    vertices: Int64s
    numbers: Int64s
    graph: Graph

    @classmethod
    def of(cls, names: VertexNames, *parts: Edges) -> KnownGraph:
        edges = Edges.concat(parts)
        touched = np.zeros(len(names), np.bool_)
        touched[edges.us] = touched[edges.vs] = True
        vertices = np.flatnonzero(touched)
        vertices = vertices[np.argsort(names.hashes[vertices])]
        numbers = np.full(len(names) + 1, -1)
        numbers[vertices] = np.arange(vertices.size)
        graph = Graph.of(vertices.size, numbers[edges.us], numbers[edges.vs], edges.weights)
        return cls(names, vertices, numbers, graph)

    @property
    def n(self) -> int:
        return self.vertices.size

    @cached_property
    def simple(self) -> Graph:
        return self.graph.simple()

    def edges(self) -> Edges:
        """The edges, between the vertices of `names`."""
        vertices = self.vertices.astype(np.int32)
        return Edges(vertices[self.graph.us], vertices[self.graph.vs], self.graph.weights)

    def find(self, ids: list[VertexId]) -> Int64s:
        """The number of each id here, or -1."""
        return self.numbers[self.names.find(ids)]

    def text(self, vertices: ArrayLike, limit: int | None = None) -> list[str]:
        return self.names.text(self.vertices[np.asarray(vertices, np.int64)[:limit]])

    def pairs(self, us: ArrayLike, vs: ArrayLike, limit: int | None = None) -> list[tuple[str, str]]:
        return list(zip(self.text(us, limit), self.text(vs, limit), strict=True))


@per_view
def every_edge(view: GraphView) -> KnownGraph | None:
    """The whole graph, if the layered sketch knows it."""
    edges = view.all_edges()
    return None if edges is None else KnownGraph.of(view.names, edges)


@per_view
def recovered_edges(view: GraphView) -> KnownGraph:
    """All that the rows of a folded graph give back. Any other live edge joins two `unsure_vertices`."""
    return KnownGraph.of(view.names, view.known_edges(), view.uneven_sample().edges)


@per_view
def unsure_vertices(view: GraphView) -> Bools:
    return view.uneven_sample().vertex_multipliers > 1


def is_cut_short(size: int, limit: int | None) -> bool:
    return limit is not None and size > limit


@per_view
def simple_graph(view: GraphView) -> Graph | None:
    """Every joined pair, whatever its weights and parallel edges, if they are all known."""
    graph = whole_graph(view)
    return None if graph is None else graph.simple()


@dataclass(frozen=True, eq=False)
class PairSample:
    """A joined pair is in `graph` with probability 1 / the lower of its ends' `multipliers`.

    With `uneven_pairs`, some pairs were seen to have edges of several weights, each with that chance of its own.
    """

    graph: Graph
    multipliers: Floats
    uneven_pairs: bool

    def weighted(self) -> Graph:
        """Each pair weighs as much as it stands for."""
        return replace(self.graph, weights=_of_pairs(self.multipliers, self.graph))

    def thinned(self, multipliers: Floats, draws: Floats) -> PairSample:
        """The sample for higher multipliers, given a uniform draw for each edge."""
        kept = draws * _of_pairs(multipliers, self.graph) < _of_pairs(self.multipliers, self.graph)
        return PairSample(self.graph.with_edges(kept), multipliers, self.uneven_pairs)


@per_view
def sampled_pairs(view: GraphView) -> PairSample:
    sample = view.uneven_sample()
    graph, multipliers = as_graph(view, sample.edges), sample.vertex_multipliers
    # A weight class that is sampled more fully than the others is brought down to their rate.
    draws = random_for(view, "pairs").random(graph.m)
    graph = graph.with_edges(draws * _of_pairs(multipliers, graph) < sample.multipliers)
    crowded = graph.within(multipliers > 1)
    uneven = view.weighted and crowded.simple().m < _distinct_edges(crowded)
    return PairSample(graph.simple(), multipliers, uneven)


def _of_pairs(multipliers: Floats, graph: Graph) -> Floats:
    return np.minimum(multipliers[graph.us], multipliers[graph.vs])


def _distinct_edges(graph: Graph) -> int:
    return sum(graph.with_edges(graph.weights == weight).simple().m for weight in distinct(graph.weights))
