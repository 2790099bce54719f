"""The `sparsifier` query: a weighted subgraph in which every cut is about as heavy as in the graph."""

from __future__ import annotations

from dataclasses import dataclass

from sketchops.offline.graph import Graph
from sketchops.queries.common import SparsifierResult
from sketchops.sketch.view import GraphView


@dataclass(frozen=True)
class Sparsifier(SparsifierResult):
    """`expected_error` is the largest relative error to expect on any cut. It is measured, not proven.

    If `exact`, it is the graph itself. With a `weight_ratio`, the error is against the weights as rounded up.
    """

    edges: int
    expected_error: float
    exact: bool
    k: int
    weight_ratio: float | None


def sparsifier(view: GraphView, k: int | None = None) -> Sparsifier:
    found = view.sparsifier(k)
    graph = Graph(view.n, found.edges.us, found.edges.vs, found.edges.weights)
    ratio = view.settings.weight_ratio
    error = round(found.expected_error, 4)
    return Sparsifier(
        len(found.edges), error, found.exact and ratio is None, found.k, ratio, _names=view.names, _graph=graph
    )
