"""The `connectivity` query: how many vertices, edges and components there are, with a spanning forest."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sketchops.core.arrays import Floats, Int32s, Int64s
from sketchops.core.ids import id_text
from sketchops.core.vertices import VertexNames
from sketchops.queries.common import Labelling
from sketchops.queries.conversions import EdgeExports
from sketchops.queries.result import Result
from sketchops.settings.answers import AnswerSettings
from sketchops.sketch.decode.findings import Components
from sketchops.sketch.view import GraphView


@dataclass(frozen=True)
class Forest(Result, EdgeExports):
    """A spanning tree of each component."""

    edges: int
    _names: VertexNames = field(repr=False, compare=False)
    _parts: Components = field(repr=False, compare=False)

    def arrays(self) -> tuple[NDArray[Any], NDArray[Any], Floats]:
        forest = self._parts.forest
        us, vs = (self._own(self._names.array(ends)) for ends in (forest.us, forest.vs))
        return us, vs, forest.weights.copy()


@dataclass(frozen=True)
class Connectivity(Labelling):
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
    forest: Forest | None = field(repr=False, compare=False, metadata={"json": False})  # A hypergraph has none.

    @classmethod
    def of(cls, names: VertexNames, labels: Int32s, sizes: Int64s, answers: AnswerSettings, **others: Any) -> Self:
        """With the fields that follow from the components. The label -1 is for an id that has no live edge."""
        sizes, limit = np.sort(sizes)[::-1], answers.list_limit
        expected = list(dict.fromkeys(map(id_text, answers.expected_vertices)))
        numbers = names.find(expected).tolist() if expected else []
        isolated = [name for name, number in zip(expected, numbers, strict=True) if number < 0 or labels[number] < 0]
        return cls(
            vertices=int(sizes.sum()),
            components=sizes.size,
            largest_component=int(sizes.max(initial=0)),
            component_sizes=sizes[:limit].tolist(),
            component_sizes_truncated=sizes.size > limit,
            isolated=len(isolated),
            isolated_vertices=isolated[:limit],
            isolated_vertices_truncated=len(isolated) > limit,
            _names=names,
            _labels=labels,
            **others,
        )


def connectivity(view: GraphView, answers: AnswerSettings) -> Connectivity:
    found = view.components()
    return Connectivity.of(
        view.names,
        found.labels,
        found.sizes,
        answers,
        edges=view.edge_count(),
        edges_exact=view.holds_every_edge,
        certified=found.certified,
        cause=found.cause,
        negative_edges=view.negative_edges(),
        self_loops=view.self_loops,
        folded=view.folded,
        forest=Forest(found.labels.size - found.sizes.size, view.names, found),
    )
