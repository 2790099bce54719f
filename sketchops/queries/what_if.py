"""What would be cut off, and which links would be left unprotected, if some vertices and links were down."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sketchops.core.arrays import Bools
from sketchops.core.sets import among
from sketchops.errors import UnavailableError
from sketchops.offline.graph import Graph
from sketchops.queries.assumption import Assumption
from sketchops.queries.at_risk import find_anchors
from sketchops.queries.bridges import ranked_bridges
from sketchops.queries.common import listed_edges, listed_vertices
from sketchops.queries.named_links import AboutLinks
from sketchops.settings.answers import AnswerSettings
from sketchops.sketch.reduced import ReducedView
from sketchops.sketch.storage.store import edge_keys
from sketchops.sketch.view import GraphView


@dataclass(frozen=True)
class WhatIf(AboutLinks):
    """`cut_off` counts the vertices that would lose every anchor, or with no anchors, the largest part of their
    component. `unprotected` are the links that would become bridges, worst first; None if `cause` hides them.

    Those taken down are not counted anywhere. Any other that is left with no link is one of the `components`.
    `unknown` and `unknown_edges` name what was to be taken down and is left out already, as a hub or a hub's link.
    """

    unknown: list[str]
    unknown_edges: list[list[str]]
    components: int
    components_before: int
    cut_off: int
    exact: bool
    cut_off_vertices: list[str]
    cut_off_vertices_truncated: bool
    anchors: int
    absent_anchors: list[str]
    unprotected_count: int | None
    unprotected: list[list[str]] | None
    unprotected_truncated: bool
    cause: str | None

    def _pairs(self) -> Sequence[Sequence[str]]:
        return self.unprotected or ()


def what_if(view: GraphView, down: Assumption, answers: AnswerSettings) -> WhatIf:
    """Raises `UnavailableError` if the graph is folded and what is cut off cannot be proven."""
    (is_anchor, absent), limit = find_anchors(view, answers), answers.list_limit
    reduced = down.applied_to(view, quick=True)
    lost, components = cut_off_in(view, reduced, down, is_anchor)
    vertices = np.flatnonzero(lost)
    if ranked_bridges(reduced)[2] and view.holds_every_edge:
        reduced = down.applied_to(view)
    bridges, cause = _new_bridges(view, reduced)
    return WhatIf(
        unknown=down.unknown_vertices(view),
        unknown_edges=down.unknown_edges(view),
        components=components,
        components_before=view.components().sizes.size,
        cut_off=vertices.size,
        exact=True,
        cut_off_vertices=listed_vertices(view.names, vertices, limit),
        cut_off_vertices_truncated=vertices.size > limit,
        anchors=0 if is_anchor is None else int(is_anchor.sum()),
        absent_anchors=absent,
        unprotected_count=None if cause else bridges.m,
        unprotected=None if cause else [[u, v] for u, v, _ in listed_edges(view.names, bridges, limit)],
        unprotected_truncated=not cause and bridges.m > limit,
        cause=cause,
    )


def _new_bridges(view: GraphView, reduced: ReducedView) -> tuple[Graph, str | None]:
    """Between the view's own vertices; and why they are not proven, if so."""
    (before, _, earlier_cause), (after, _, cause) = ranked_bridges(view), ranked_bridges(reduced)
    after = Graph.of(view.n, reduced.base_vertices[after.us], reduced.base_vertices[after.vs], after.weights)
    is_new = ~among(edge_keys(after.us, after.vs), edge_keys(before.us, before.vs))
    return after.with_edges(is_new), (cause or earlier_cause) if after.m else None


def cut_off_in(view: GraphView, reduced: ReducedView, down: Assumption, is_anchor: Bools | None) -> tuple[Bools, int]:
    """Which of the view's vertices are cut off once it is reduced, and how many components there are."""
    after, former = reduced.components(), view.components().labels
    if not after.certified:
        raise UnavailableError(str(after.cause))
    stays = np.ones(view.n, np.bool_)
    gone = view.names.find(down.vertices)
    stays[gone[gone >= 0]] = False
    parts = np.arange(view.n) + after.sizes.size  # A vertex with no link left is a part of its own.
    parts[reduced.base_vertices] = after.labels
    sizes = np.bincount(parts[stays], minlength=view.n + after.sizes.size)
    present = np.flatnonzero(sizes)
    if is_anchor is not None:
        return stays & np.isin(former, former[is_anchor]) & ~np.isin(parts, parts[is_anchor]), present.size
    origins = np.zeros(sizes.size, np.int64)
    origins[parts] = former
    present = present[np.lexsort((-sizes[present], origins[present]))]
    largest = present[np.diff(origins[present], prepend=-1) != 0]
    return stays & ~np.isin(parts, largest), present.size
