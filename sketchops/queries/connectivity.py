"""The `connectivity` query: how many vertices, edges and components there are, with a spanning forest."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sketchops.core.arrays import Int32s
from sketchops.core.ids import id_text
from sketchops.offline.graph import Graph
from sketchops.queries.common import EdgeResult
from sketchops.queries.result import Result
from sketchops.settings.answers import AnswerSettings

if TYPE_CHECKING:
    from sketchops.sketch.view import GraphView


@dataclass(frozen=True)
class Forest(EdgeResult):
    """A spanning tree of each component."""

    edges: int


@dataclass(frozen=True)
class Connectivity(Result):
    """Unless `certified`, some of the components may really be joined, and `cause` says why that is not known.
    An id that only unmatched deletes name may then be counted too, as a component of its own.

    `isolated` counts the expected vertices that have no live edge; they are not among `vertices` or `components`.
    `negative_edges` counts the edges that were seen with more deletes than inserts.
    """

    vertices: int
    edges: int
    edges_exact: bool
    components: int
    largest_component: int
    certified: bool
    cause: str | None
    component_sizes: list[int]
    component_sizes_truncated: bool
    isolated: int
    isolated_vertices: list[str]
    isolated_vertices_truncated: bool
    negative_edges: int
    self_loops: int
    folded: bool
    forest: Forest = field(repr=False, compare=False, metadata={"json": False})
    _labels: Int32s = field(repr=False, compare=False)

    def labels(self) -> tuple[NDArray[Any], Int32s]:
        """Every vertex id, and the number of its component."""
        return self._own(self.forest._names.array(np.arange(self.vertices))), self._labels.copy()


def connectivity(view: GraphView, answers: AnswerSettings) -> Connectivity:
    found, limit = view.components(), answers.list_limit
    sizes = np.sort(found.sizes)[::-1]
    expected = list(dict.fromkeys(map(id_text, answers.expected_vertices)))
    isolated = [expected[i] for i in np.flatnonzero(view.names.find(expected) < 0)] if expected else []
    trees = Graph(view.n, found.forest.us, found.forest.vs, found.forest.weights)
    return Connectivity(
        vertices=view.n,
        edges=view.edge_count(),
        edges_exact=view.holds_every_edge,
        components=sizes.size,
        largest_component=int(sizes.max(initial=0)),
        certified=found.certified,
        cause=found.cause,
        component_sizes=sizes[:limit].tolist(),
        component_sizes_truncated=sizes.size > limit,
        isolated=len(isolated),
        isolated_vertices=isolated[:limit],
        isolated_vertices_truncated=len(isolated) > limit,
        negative_edges=view.negative_edges(),
        self_loops=view.self_loops,
        folded=view.folded,
        forest=Forest(len(found.forest), _names=view.names, _graph=trees),
        _labels=found.labels,
    )
