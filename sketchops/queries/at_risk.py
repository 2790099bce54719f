"""Anchors, which everything should reach, and the vertices that one more failure would cut from them all."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sketchops.core.arrays import Bools
from sketchops.core.ids import id_text
from sketchops.errors import UnavailableError
from sketchops.offline.graph import Graph
from sketchops.offline.weak_points import exposed_vertices
from sketchops.queries.common import known_graph, listed_vertices
from sketchops.queries.groups import labels_by_size
from sketchops.queries.result import Result
from sketchops.settings.answers import AnswerSettings
from sketchops.sketch.view import GraphView


@dataclass(frozen=True)
class AtRisk(Result):
    """The loss of one link would cut off `by_link` vertices, taken over all links; of another vertex, `by_vertex`.

    With no anchors, to be cut off is to leave the largest piece of the largest component. The `unreached` are cut off
    already, and count in neither figure. Unless `exact`, the figures may be too high.
    """

    by_link: int
    by_vertex: int
    unreached: int
    anchors: int
    absent_anchors: list[str]
    exact: bool
    cause: str | None
    by_link_vertices: list[str]
    by_link_vertices_truncated: bool
    by_vertex_vertices: list[str]
    by_vertex_vertices_truncated: bool


def at_risk(view: GraphView, answers: AnswerSettings) -> AtRisk:
    components, limit = view.components().proven(), answers.list_limit
    is_anchor, absent = find_anchors(view, answers)
    served = labels_by_size(view)[:1] if is_anchor is None else components.labels[is_anchor]
    reached = np.isin(components.labels, served)
    exposed = _exposed(known_graph(view).induced(reached), None if is_anchor is None else is_anchor[reached])
    by_link, by_vertex = (np.flatnonzero(reached)[mask] for mask in exposed)
    # The known edges span each component, so what is safe among them is safe.
    exact = view.knows_every_edge or not (by_link.size or by_vertex.size)
    return AtRisk(
        by_link=by_link.size,
        by_vertex=by_vertex.size,
        unreached=view.n - int(reached.sum()),
        anchors=0 if is_anchor is None else int(is_anchor.sum()),
        absent_anchors=absent,
        exact=exact,
        cause=None if exact else f"{view.sampling_cause}; other edges may protect some of these",
        by_link_vertices=listed_vertices(view.names, by_link, limit),
        by_link_vertices_truncated=by_link.size > limit,
        by_vertex_vertices=listed_vertices(view.names, by_vertex, limit),
        by_vertex_vertices_truncated=by_vertex.size > limit,
    )


def _exposed(graph: Graph, is_anchor: Bools | None) -> tuple[Bools, Bools]:
    if is_anchor is None:
        return exposed_vertices(graph, rooted=False) if graph.n else (np.empty(0, np.bool_),) * 2
    # An imaginary vertex 0 has two links to each anchor, so that none of them is a bridge.
    ends = np.repeat(np.flatnonzero(is_anchor), 2) + 1
    rooted = Graph.of(graph.n + 1, np.append(graph.us + 1, np.zeros_like(ends)), np.append(graph.vs + 1, ends))
    by_link, by_vertex = exposed_vertices(rooted, rooted=True)
    return by_link[1:], by_vertex[1:]


def find_anchors(view: GraphView, answers: AnswerSettings) -> tuple[Bools | None, list[str]]:
    """Which vertices are anchors, or None if there are to be none; and the anchors that have no live edge."""
    named = list(dict.fromkeys(map(id_text, answers.anchors)))
    if not named:
        return None, []
    numbers = view.names.find(named)
    if numbers.max() < 0:  # Nothing could then be lost, which would read as safe.
        raise UnavailableError(f"no anchor has a live edge; the first is {named[0]!r:.200}")
    is_anchor = np.zeros(view.n, np.bool_)
    is_anchor[numbers[numbers >= 0]] = True
    return is_anchor, [name for name, number in zip(named, numbers, strict=True) if number < 0]
