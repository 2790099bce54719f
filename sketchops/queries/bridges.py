"""The edges that are the only link between two parts of a component."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from sketchops.core.arrays import Int32s
from sketchops.offline.graph import Graph
from sketchops.offline.weak_points import find_bridges
from sketchops.queries.common import EdgeResult, as_graph, copies_of, graph_unless_certificate, listed_edges, per_view
from sketchops.queries.named_links import AboutLinks
from sketchops.settings.answers import AnswerSettings
from sketchops.sketch.view import GraphView


@dataclass(frozen=True)
class Bridges(EdgeResult, AboutLinks):
    """Worst first: losing `bridges[i]` cuts off `cuts_off[i]` vertices, among them its first end.

    Unless `exact`, the list holds every bridge and perhaps other edges too. `copies[i]` deletes break it.
    """

    count: int
    exact: bool
    bridges: list[list[str]]
    cuts_off: list[int]
    bridges_truncated: bool
    cause: str | None
    copies: list[int] = field(default_factory=list)

    def _pairs(self) -> Sequence[Sequence[str]]:
        return self.bridges


def bridges(view: GraphView, answers: AnswerSettings) -> Bridges:
    (found, cuts_off, cause), limit = ranked_bridges(view), answers.list_limit
    return Bridges(
        count=found.m,
        exact=cause is None,
        bridges=[[u, v] for u, v, _ in listed_edges(view.names, found, limit)],
        cuts_off=cuts_off[:limit].tolist(),
        bridges_truncated=found.m > limit,
        cause=cause,
        copies=copies_of(view, found.with_edges(np.arange(min(limit, found.m)))).tolist(),
        _names=view.names,
        _graph=found,
    )


@per_view
def ranked_bridges(view: GraphView) -> tuple[Graph, Int32s, str | None]:
    """The bridges, worst first; what each cuts off; and why they are not exact, if so.

    A graph has the same bridges as its 2-certificate.
    """
    graph, cause = graph_unless_certificate(view, 2), None
    if graph is None:
        certificate = view.certificate(2)
        exact = certificate.certified and certificate.k >= 2
        if not exact:
            view.components().proven()
        graph = as_graph(view, certificate.edges if exact else view.known_edges())
        cause = None if exact else certificate.cause or "the rows are too narrow for k = 2; raise cells"
    found, sizes = find_bridges(graph)
    order = np.lexsort((found.us, -sizes))
    return found.with_edges(order), sizes[order], cause
