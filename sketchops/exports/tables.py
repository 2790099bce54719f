"""The tables that can be exported. Each row is an edge or a vertex."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sketchops.core.arrays import Bools, Int64s
from sketchops.core.edges import Edges
from sketchops.offline.graph import Graph
from sketchops.queries.bridges import ranked_bridges
from sketchops.queries.common import as_graph, copies_of, every_live_edge
from sketchops.queries.cut_vertices import ranked_cut_vertices
from sketchops.queries.groups import component_ids, labels_by_size
from sketchops.queries.sparsifier import Sparsifier, sparsifier
from sketchops.queries.spectral_sparsifier import SpectralSparsifier, spectral_sparsifier
from sketchops.settings.answers import AnswerSettings
from sketchops.sketch.view import GraphView

ROWS_AT_A_TIME = 1 << 16


@dataclass(frozen=True, eq=False)
class Table:
    """One row for each of `edges`, or else of `vertices`, with further `values`. `doubt` says what is not proven."""

    view: GraphView
    quality: dict[str, Any]
    edges: Graph | None = None
    vertices: Int64s = field(default_factory=lambda: np.empty(0, np.int64))
    values: dict[str, Any] = field(default_factory=dict)
    doubt: str | None = None

    @property
    def rows(self) -> int:
        return self.vertices.size if self.edges is None else self.edges.m

    @property
    def columns(self) -> dict[str, Any]:
        """The ids first: int64 arrays if every id is an integer, and otherwise text."""
        ends = {"vertex": self.vertices} if self.edges is None else {"source": self.edges.us, "target": self.edges.vs}
        return {name: self.view.names.column(numbers) for name, numbers in ends.items()} | self.values

    def parts(self) -> Iterator[Table]:
        """One or more short tables with the same columns, which together have all the rows."""
        for start in range(0, max(self.rows, 1), ROWS_AT_A_TIME):
            yield self._only(np.arange(start, min(start + ROWS_AT_A_TIME, self.rows)))

    def within(self, members: Bools) -> Table:
        """Only the rows about these vertices."""
        edges = self.edges
        return self._only(members[self.vertices] if edges is None else members[edges.us] & members[edges.vs])

    def _only(self, kept: Bools | Int64s) -> Table:
        rows = {"vertices": self.vertices[kept]} if self.edges is None else {"edges": self.edges.with_edges(kept)}
        return replace(self, values={name: column[kept] for name, column in self.values.items()}, **rows)


class _PackedEdges(Table):
    """The edges of a packed list, which are never all held. Its own `edges` and `values` are empty."""

    @property
    def rows(self) -> int:
        return self.view.edge_count()

    def parts(self) -> Iterator[Table]:
        return (part for edges in self.view.scan() for part in self._of(edges).parts())

    def within(self, members: Bools) -> Table:
        return self._of(Edges.concat([part[members[part.us] & members[part.vs]] for part in self.view.scan()]))

    def _of(self, edges: Edges) -> Table:
        graph = as_graph(self.view, edges)
        copies = {"copies": copies_of(self.view, graph)} if "copies" in self.values else {}
        return Table(self.view, self.quality, graph, values=_weights(self.view, graph) | copies)


def _weights(view: GraphView, edges: Graph) -> dict[str, Any]:
    return {"weight": edges.weights} if view.weighted else {}


def _copies(view: GraphView, edges: Graph) -> dict[str, Any]:
    copies = copies_of(view, edges)
    return {"copies": copies} if (copies > 1).any() else {}


def _edges(view: GraphView) -> Table:
    if view.holds_every_edge and not view.is_unpacked:
        none = as_graph(view, Edges.concat([]))
        has_copies = any(_copies(view, as_graph(view, part)) for part in view.scan())
        copies = {"copies": np.empty(0, np.int64)} if has_copies else {}
        return _PackedEdges(view, {"exact": True}, none, values=_weights(view, none) | copies)
    graph = every_live_edge(view)
    return Table(view, {"exact": True}, graph, values=_weights(view, graph) | _copies(view, graph))


def _bridges(view: GraphView) -> Table:
    found, cuts_off, cause = ranked_bridges(view)
    values = {**_weights(view, found), "cuts_off": cuts_off, **_copies(view, found)}
    doubt = cause and f"some of these may not be bridges: {cause}"
    return Table(view, {"exact": cause is None}, found, values=values, doubt=doubt)


def _cut_vertices(view: GraphView) -> Table:
    worst, cuts_off, cause = ranked_cut_vertices(view)
    return Table(view, {"exact": cause is None}, None, worst, {"cuts_off": cuts_off[worst]}, cause)


def _sparsifier(view: GraphView, found: Sparsifier | SpectralSparsifier, doubt: str | None = None) -> Table:
    graph = found._graph
    return Table(view, {"expected_error": found.expected_error}, graph, values={"weight": graph.weights}, doubt=doubt)


def _uncertified(view: GraphView, what: str) -> str | None:
    cause = view.components().cause
    return cause and f"the {what} could not be certified, so parts shown as separate may be joined: {cause}"


def _components(view: GraphView) -> Table:
    """The largest component first, each with its vertices together."""
    parts, ids = view.components(), np.array(component_ids(view), object)
    vertices = np.argsort(np.argsort(labels_by_size(view))[parts.labels], kind="stable")
    values = {"component": ids[parts.labels[vertices]], "size": parts.sizes[parts.labels[vertices]]}
    return Table(view, {"certified": parts.certified}, None, vertices, values, _uncertified(view, "components"))


def with_groups(components: Table, groups: Mapping[str, str]) -> Table:
    """With the lasting id of each row's component, which is empty if it has none yet."""
    ids = np.array([groups.get(component, "") for component in component_ids(components.view)], object)
    lacking = int(np.count_nonzero(ids == ""))
    doubt = (
        f"{lacking:,} components have no group yet; once an aggregator runs, export with --wait" if lacking else None
    )
    column = ids[components.view.components().labels[components.vertices]]
    return replace(components, values=components.values | {"group": column}, doubt=components.doubt or doubt)


def _forest(view: GraphView) -> Table:
    parts = view.components()
    forest, doubt = as_graph(view, parts.forest), _uncertified(view, "forest")
    return Table(view, {"certified": parts.certified}, forest, values=_weights(view, forest), doubt=doubt)


TABLES: dict[str, Callable[[GraphView], Table]] = {
    "edges": _edges,
    "bridges": _bridges,
    "cut-vertices": _cut_vertices,
    "components": _components,
    "forest": _forest,
    "sparsifier": lambda view: _sparsifier(view, sparsifier(view)),
}


def table_of(view: GraphView, what: str, answers: AnswerSettings) -> Table:
    """One of `TABLES`, or the spectral sparsifier, which alone depends on a setting."""
    if what in TABLES:
        return TABLES[what](view)
    found = spectral_sparsifier(view, answers)
    return _sparsifier(view, found, found.cause)
