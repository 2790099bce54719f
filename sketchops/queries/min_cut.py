"""The lightest set of edges whose loss splits the graph, and the same for each of its largest components."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sketchops.core.arrays import Bools
from sketchops.offline.graph import Graph
from sketchops.offline.min_cut import minimum_cut
from sketchops.queries.cuts import Cut, Finding, describe, smaller_side, smallest_cut
from sketchops.queries.groups import component_id, labels_by_size
from sketchops.settings.answers import AnswerSettings
from sketchops.sketch.view import GraphView


@dataclass(frozen=True)
class ComponentCut(Cut):
    """The min cut inside one component. `component` is None only for a graph without vertices."""

    component: str | None
    size: int


@dataclass(frozen=True)
class MinCut(Cut):
    """`side` is the smaller side. A disconnected graph has a cut of 0, around its smallest component."""

    of_largest_component: ComponentCut
    components: list[ComponentCut]
    components_truncated: bool

    @classmethod
    def of(cls, whole: Cut, largest: list[tuple[Cut, str, int]], component_count: int) -> MinCut:
        """`largest` has the cut, id and size of the largest components."""
        cuts = [ComponentCut(**vars(cut), component=component, size=size) for cut, component, size in largest]
        return cls(
            **vars(whole),
            of_largest_component=cuts[0] if cuts else ComponentCut(**vars(whole), component=None, size=0),
            components=cuts,
            components_truncated=component_count > len(cuts),
        )


def min_cut(view: GraphView, answers: AnswerSettings) -> MinCut:
    """Exact, unless the graph is folded or past the work budget, and the cut is not below k. Its bounds always hold."""
    components, limit = view.components(), answers.list_limit
    labels = labels_by_size(view).tolist()
    cuts = []
    for label in labels[: answers.component_cuts]:
        size = int(components.sizes[label])
        cut = describe(view, _cut_of(view, components.labels == label, size), size, limit)
        cuts.append((cut, component_id(view, label), size))
    if not components.certified:
        whole = describe(view, Finding.unknown(view, components.cause), view.n, limit)
    elif len(labels) == 1:
        whole = cuts[0][0]
    else:
        whole = describe(view, Finding.proven(components.labels == labels[-1] if labels else None), view.n, limit)
    return MinCut.of(whole, cuts, len(labels))


def _cut_of(view: GraphView, members: Bools, size: int) -> Finding:
    def search(graph: Graph) -> Bools:
        side = np.zeros(view.n, np.bool_)
        side[members] = minimum_cut(graph.induced(members))
        return smaller_side(side, members)

    components = view.components()
    return smallest_cut(view, size, search) if components.certified else Finding.unknown(view, components.cause)
