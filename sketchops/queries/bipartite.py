"""Whether the vertices fall into two sides with every edge between them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sketchops.core.arrays import Bools
from sketchops.core.edges import Edges
from sketchops.core.vertices import VertexNames
from sketchops.offline.paths import two_colour
from sketchops.queries.common import as_graph, graph_unless_certificate, listed_vertices
from sketchops.queries.result import Result
from sketchops.settings.answers import AnswerSettings
from sketchops.sketch.view import GraphView

_NO_WITNESS = (
    "some edge joins two vertices of one colour, but it was not recovered and may be an unmatched delete; "
    "algorithms.double_cover keeps a sketch that looks for the odd cycle"
)


@dataclass(frozen=True)
class Bipartite(Result):
    """A yes comes with the two sides. A no is `certified` only with an odd cycle of live edges.

    A yes with a `cause` leaves out the ids for which no live edge was recovered.
    """

    value: bool
    certified: bool
    side_sizes: list[int] | None = None
    left: list[str] | None = None
    right: list[str] | None = None
    left_truncated: bool = False
    right_truncated: bool = False
    odd_cycle: list[str] | None = None
    odd_cycle_length: int | None = None
    odd_cycle_truncated: bool = False
    cause: str | None = None

    def __bool__(self) -> bool:
        return self.value


class DoubleCover(Protocol):
    def cover_edges(self, names: VertexNames) -> Edges: ...


def bipartite(view: GraphView, answers: AnswerSettings, double_cover: DoubleCover | None = None) -> Bipartite:
    """The double cover's sketch gives further live edges, and is asked only when those in hand settle nothing."""
    limit, whole = answers.list_limit, graph_unless_certificate(view, 1)
    graphs = (as_graph(view, edges) for edges in _growing_evidence(view, double_cover)) if whole is None else [whole]
    for graph in graphs:
        colouring = two_colour(graph)
        if cycle := colouring.odd_cycle:
            return Bipartite(
                value=False,
                certified=True,
                odd_cycle=view.names.text(cycle[:limit]),
                odd_cycle_length=len(cycle),
                odd_cycle_truncated=len(cycle) > limit,
            )
        if whole is not None or _balances(view, colouring.colours):
            # An id whose rows are stuck may have nothing but unmatched deletes.
            live = graph.degrees > 0
            left, right = np.flatnonzero(live & colouring.colours), np.flatnonzero(live & ~colouring.colours)
            partial = not live.all()
            return Bipartite(
                value=True,
                certified=True,
                side_sizes=[left.size, right.size],
                left=listed_vertices(view.names, left, limit),
                right=listed_vertices(view.names, right, limit),
                left_truncated=partial or left.size > limit,
                right_truncated=partial or right.size > limit,
                cause=view.components().cause if partial else None,
            )
    return Bipartite(value=False, certified=False, cause=view.components().cause or _NO_WITNESS)


def _growing_evidence(view: GraphView, double_cover: DoubleCover | None) -> Iterator[Edges]:
    yield view.components().forest
    yield view.known_edges()
    if view.holds_every_edge:
        # The colours did not balance, so some edge joins two of one colour. It closes an odd cycle with the forest.
        forest = view.components().forest
        colours = two_colour(as_graph(view, forest)).colours
        odd = (part[colours[part.us] == colours[part.vs]] for part in view.scan())
        yield Edges.concat([forest, next(filter(len, odd), forest)])
    if double_cover is not None:
        yield Edges.concat([view.known_edges(), double_cover.cover_edges(view.names)])


def _balances(view: GraphView, colours: Bools) -> bool:
    """An edge adds its hash to both its ends, so the colours' sums agree exactly if every edge joins the two."""
    fingerprints = view.vertex_fingerprints()
    return bool(fingerprints[colours].sum(dtype=np.uint64) == fingerprints[~colours].sum(dtype=np.uint64))
