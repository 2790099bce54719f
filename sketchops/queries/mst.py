"""The minimum spanning forest."""

from __future__ import annotations

from dataclasses import dataclass

from sketchops.core.vertices import VertexNames
from sketchops.errors import UnavailableError
from sketchops.offline.forests import minimum_spanning_forest
from sketchops.offline.graph import Graph
from sketchops.queries.common import EdgeResult, amount, as_graph, graph_unless_certificate, listed_edges, total
from sketchops.queries.passes import Reread, exact_forest
from sketchops.settings.answers import AnswerSettings
from sketchops.sketch.view import GraphView

_ROUNDING = 1e-8


@dataclass(frozen=True)
class Mst(EdgeResult):
    """The true minimum is from `lower` to `upper`. `forest` lists the heaviest of its `edges` first."""

    weight: float
    exact: bool
    lower: float
    upper: float
    edges: int
    passes: int
    forest: list[tuple[str, str, float]]
    forest_truncated: bool


def mst(view: GraphView, answers: AnswerSettings, reread: Reread | None = None) -> Mst:
    """Exact, unless a `weight_ratio` rounded the weights: then within that ratio, or exact by rereading the events."""
    graph, ratio = graph_unless_certificate(view, 1), view.settings.weight_ratio or 1.0
    if graph is None:
        certificate = view.certificate(1)  # A spanning forest of each weight class.
        if not certificate.certified:
            raise UnavailableError(f"the spanning forests are not certified: {certificate.cause}")
        graph = as_graph(view, certificate.edges)
    first = _result(view.names, minimum_spanning_forest(graph).edges, ratio, 1, answers.list_limit)
    if first.exact or reread is None:
        return first
    names, forest, passes = exact_forest(reread, view.settings)
    last = _result(names, forest, 1.0, 1 + passes, answers.list_limit)
    if last.edges != first.edges or not first.lower * (1 - _ROUNDING) <= last.weight <= first.upper * (1 + _ROUNDING):
        raise UnavailableError(
            f"read again, the events give a forest of {last.edges:,} edges and weight {last.weight:g}, but the sketch "
            f"has {first.edges:,} edges and a weight from {first.lower:g} to {first.upper:g}; "
            "some delete names another weight than its insert"
        )
    return last


def _result(names: VertexNames, forest: Graph, ratio: float, passes: int, limit: int) -> Mst:
    weight = total(forest.weights)
    heaviest_first = Graph(forest.n, forest.us[::-1], forest.vs[::-1], forest.weights[::-1])
    return Mst(
        weight=weight,
        exact=ratio == 1 or forest.m == 0,
        lower=amount(weight / ratio),
        upper=weight,
        edges=forest.m,
        passes=passes,
        forest=listed_edges(names, heaviest_first, limit),
        forest_truncated=forest.m > limit,
        _names=names,
        _graph=heaviest_first,
    )
