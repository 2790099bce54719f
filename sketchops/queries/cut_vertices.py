"""The `cut_vertices` query: the vertices whose loss would split their component."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sketchops.core.arrays import Int32s, Int64s
from sketchops.core.edges import Edges
from sketchops.offline.forests import component_labels
from sketchops.offline.weak_points import vertices_cut_off
from sketchops.queries.common import as_graph, known_graph, per_view
from sketchops.queries.result import Result
from sketchops.settings.answers import AnswerSettings
from sketchops.sketch.reduced import reduced_view
from sketchops.sketch.view import GraphView

# On a folded graph each is proven on its own, by a pass over the rows.
MAX_PROVEN = 16


@dataclass(frozen=True)
class CutVertices(Result):
    """Worst first: losing `vertices[i]` parts `cuts_off[i]` others from the largest piece of their component.

    Unless `exact`, the list holds every cut vertex and perhaps others too, and `cuts_off` may be too high.
    """

    count: int
    exact: bool
    vertices: list[str]
    cuts_off: list[int]
    vertices_truncated: bool
    cause: str | None


def cut_vertices(view: GraphView, answers: AnswerSettings) -> CutVertices:
    worst, cuts_off, cause = ranked_cut_vertices(view)
    listed = worst[: answers.list_limit]
    return CutVertices(
        count=worst.size,
        exact=cause is None,
        vertices=view.names.text(listed),
        cuts_off=cuts_off[listed].tolist(),
        vertices_truncated=listed.size < worst.size,
        cause=cause,
    )


@per_view
def ranked_cut_vertices(view: GraphView) -> tuple[Int64s, Int32s, str | None]:
    """The cut vertices, worst first; what each of the view's vertices cuts off; and why that is not exact, if so.

    The known edges span each component, so whatever splits the graph splits them too.
    """
    view.components().proven()
    cuts_off, exact = vertices_cut_off(known_graph(view)), view.knows_every_edge
    if not exact and cuts_off.any():
        # A part that stays connected without all the suspects lies in one block. Only edges between parts matter.
        parts = component_labels(known_graph(view).within(cuts_off == 0))[0]
        if (between := view.edges_where(lambda us, vs: parts[us] != parts[vs])) is not None:
            cuts_off, exact = vertices_cut_off(as_graph(view, Edges.concat([view.known_edges(), between]))), True
    found = np.flatnonzero(cuts_off)
    found, none = found[np.argsort(-cuts_off[found], kind="stable")], np.empty(0, np.int32)
    proofs = (reduced_view(view, found[i : i + 1], none, none).components().certified for i in range(found.size))
    if exact or not found.size or (not view.holds_every_edge and found.size <= MAX_PROVEN and all(proofs)):
        return found, cuts_off, None
    return found, cuts_off, f"{view.sampling_cause}; other edges may lead around some of these"
