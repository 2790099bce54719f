"""What the queries share: a view's edges as offline graphs, sums, and capped lists of ids."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, TypeVar, TypeVarTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from sketchops.core.arrays import Floats, Int32s, Int64s
from sketchops.core.edges import Edges
from sketchops.core.sets import distinct
from sketchops.core.vertices import VertexNames
from sketchops.errors import InputError, UnavailableError
from sketchops.offline.graph import Graph
from sketchops.queries.conversions import EdgeExports
from sketchops.queries.own_ids import Nodes
from sketchops.queries.result import Result
from sketchops.sketch.view import GraphView

_Value = TypeVar("_Value")
_Arguments = TypeVarTuple("_Arguments")


def per_view(compute: Callable[[GraphView, *_Arguments], _Value]) -> Callable[[GraphView, *_Arguments], _Value]:
    """Compute once for each view and further arguments, and forget with the view. The value must not refer to it."""
    values: WeakKeyDictionary[GraphView, dict[tuple[*_Arguments], _Value]] = WeakKeyDictionary()
    lock = threading.Lock()

    @wraps(compute)
    def cached(view: GraphView, *arguments: *_Arguments) -> _Value:
        with lock:
            known = values.setdefault(view, {})
        return known[arguments] if arguments in known else known.setdefault(arguments, compute(view, *arguments))

    return cached


def as_graph(view: GraphView, edges: Edges) -> Graph:
    return Graph.of(view.n, edges.us, edges.vs, edges.weights)


@per_view
def whole_graph(view: GraphView) -> Graph | None:
    """Every live edge, if they are all known."""
    edges = view.all_edges()
    return None if edges is None else as_graph(view, edges)


def graph_unless_certificate(view: GraphView, k: int) -> Graph | None:
    """For a query that a k-certificate answers: every live edge, unless the certificate is cheaper or all there is."""
    return None if view.prefers_certificate(k) else whole_graph(view)


def every_live_edge(view: GraphView) -> Graph:
    """For those who ask for the edges themselves, so no budget applies."""
    if not view.holds_every_edge:
        raise UnavailableError(
            "the graph is folded, so not every edge is known; take the sparsifier or the forest, or use fold: never"
        )
    return whole_graph(view) or as_graph(view, view.unpack())


@per_view
def known_graph(view: GraphView) -> Graph:
    """Every live edge; or, unless the view knows them all, those that were decoded, which span each component."""
    return whole_graph(view) or as_graph(view, view.known_edges())


@per_view
def pair_limit(view: GraphView) -> float | None:
    """The most that the edges between two vertices of a dense graph can weigh: one edge of each class."""
    if not view.weighted:
        return 1.0
    certificate = view.certificate()
    return total(distinct(certificate.edges.weights)) if certificate.certified else None


def copies_of(view: GraphView, edges: Graph) -> Int64s:
    return view.copies(edges.us, edges.vs, edges.weights)


def random_for(view: GraphView, purpose: str) -> np.random.Generator:
    """The same draws on every run, unrelated to those of any other use of the seed, the user's own included."""
    return np.random.default_rng([view.settings.seed, *purpose.encode()])


def total(weights: Floats) -> float:
    """A sum that does not depend on the order of its terms."""
    return amount(weights.size if (weights == 1).all() else math.fsum(weights.tolist()))


def amount(value: float) -> float:
    """A whole number as an `int`, and any other to the 15 digits that a float vouches for."""
    value = float(value)
    return int(value) if value.is_integer() and value < 2**53 else float(f"{value:.15g}")


def listed_vertices(names: VertexNames, vertices: NDArray[Any], limit: int) -> list[str]:
    return sorted(names.text(vertices[:limit]), key=reading_order)


def listed_edges(names: VertexNames, edges: Graph, limit: int) -> list[tuple[str, str, float]]:
    """The first edges as they stand, with ids and weights."""
    weights = map(amount, edges.weights[:limit].tolist())
    return list(zip(names.text(edges.us[:limit]), names.text(edges.vs[:limit]), weights, strict=True))


def reading_order(name: str) -> tuple[int, str]:
    """Numbers by size, then other text."""
    return (len(name) if name.isdecimal() else 2**31, name)


@dataclass(frozen=True)
class Labelling(Result):
    """An answer that labels every vertex. Its ids are as the user gave them, so that they join back to a frame."""

    _names: VertexNames = field(repr=False, compare=False, kw_only=True)
    _labels: Int32s = field(repr=False, compare=False, kw_only=True)  # -1 is for an id that has no live edge.
    _given: Nodes = field(default_factory=Nodes, repr=False, compare=False, kw_only=True)

    def labels(self) -> tuple[NDArray[Any], Int32s]:
        """Every vertex id, and the number of its component or cluster. Cluster 0 is the largest."""
        vertices = np.flatnonzero(self._labels >= 0)
        own = self._own if hasattr(self, "_convert") else self._given.own_array
        return own(self._names.array(vertices)), self._labels[vertices]


@dataclass(frozen=True)
class EdgeResult(Result, EdgeExports):
    """An answer that holds more edges than its JSON lists."""

    _names: VertexNames = field(repr=False, compare=False, kw_only=True)
    _graph: Graph = field(repr=False, compare=False, kw_only=True)

    def arrays(self) -> tuple[NDArray[Any], NDArray[Any], Floats]:
        us, vs = (self._own(self._names.array(ends)) for ends in (self._graph.us, self._graph.vs))
        return us, vs, self._graph.weights.copy()


@dataclass(frozen=True)
class SparsifierResult(EdgeResult):
    def cut(self, side: Iterable[Any]) -> float:
        """The weight of the edges between these vertices and the rest, which stands for that cut of the graph."""
        if isinstance(side, str | bytes):
            raise InputError("expected a sequence of vertex ids, got one string; put it in a list")
        numbers = self._names.find([one if isinstance(one, bytes) else str(one) for one in side])
        inside = np.zeros(self._graph.n, np.bool_)
        inside[numbers[numbers >= 0]] = True
        return total(self._graph.crossing(inside).weights)
