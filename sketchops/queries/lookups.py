"""Questions about named vertices. An id without a live edge is part of the answer, not an error.

After the decodes that a view makes once, each lookup takes time linear in the graph, or stops at a budget.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sketchops.core.arrays import Bools
from sketchops.core.ids import VertexId, id_column, id_strings, id_text
from sketchops.errors import InputError, UnavailableError
from sketchops.offline.flow import separating_cut
from sketchops.offline.graph import Graph
from sketchops.queries.common import amount, known_graph, pair_limit, reading_order, total
from sketchops.queries.cuts import Cut, Finding, describe, read_cut, rounded, smallest_cut
from sketchops.queries.groups import (
    Grouping,
    ViewGrouping,
)
from sketchops.queries.result import Result
from sketchops.settings.answers import DEFAULT_LIST_LIMIT, check_at_least
from sketchops.sketch.view import GraphView

# Arcs that one flow may look at: a second or two.
FLOW_BUDGET = 200_000_000


@dataclass(frozen=True)
class Component(Result):
    """One page of the members. Unless `certified`, the true component may be larger."""

    vertex: str
    found: bool
    component: str | None
    size: int
    kinds: dict[str, int]
    tags: dict[str, int]
    members: list[str]
    members_truncated: bool
    offset: int
    next_offset: int | None
    certified: bool


@dataclass(frozen=True)
class Connected(Result):
    """`unknown` names those of the two that have no live edge."""

    u: str
    v: str
    value: bool
    certified: bool
    unknown: list[str]

    def __bool__(self) -> bool:
        return self.value


@dataclass(frozen=True)
class CutBetween(Cut):
    """`side` holds `u`, and the two sides make up its component."""

    u: str
    v: str
    unknown: list[str]


@dataclass(frozen=True)
class Capacity(Cut):
    unknown: list[str]
    unknown_truncated: bool


def component_of(
    graph: GraphView | Grouping, vertex: VertexId, offset: int = 0, limit: int = DEFAULT_LIST_LIMIT
) -> Component:
    """A vertex's component. Pages follow one order for as long as the members stay the same."""
    check_at_least("offset", offset, 0, InputError)
    check_at_least("limit", limit, 0, InputError)
    name, grouping = id_text(vertex), ViewGrouping(graph) if isinstance(graph, GraphView) else graph
    (label,) = grouping.labels_of([name])
    if label < 0:
        return Component(name, False, None, 0, {}, {}, [], False, offset, None, grouping.certified)
    size, ((kinds, tags),) = grouping.size_of(label), grouping.contents_of([label])
    end = min(int(offset) + int(limit), size)
    page = sorted(grouping.page_of(label, offset, end), key=reading_order) if offset < end else []
    return Component(
        vertex=name,
        found=True,
        component=grouping.component_id(label),
        size=size,
        kinds=kinds,
        tags=tags,
        members=page,
        members_truncated=len(page) < size,
        offset=offset,
        next_offset=end if page and end < size else None,
        certified=grouping.certified,
    )


def connected(graph: GraphView | Grouping, u: VertexId, v: VertexId) -> Connected:
    """Whether a path joins the two. A yes rests on recovered edges, so it is always certified."""
    names, grouping = [id_text(u), id_text(v)], ViewGrouping(graph) if isinstance(graph, GraphView) else graph
    labels = grouping.labels_of(names)
    unknown = list(dict.fromkeys(name for name, label in zip(names, labels, strict=True) if label < 0))
    joined = not unknown and labels[0] == labels[1]
    return Connected(names[0], names[1], joined, grouping.certified or (joined and names[0] != names[1]), unknown)


def min_cut_between(
    view: GraphView, u: VertexId, v: VertexId, limit: int = DEFAULT_LIST_LIMIT, budget: int = FLOW_BUDGET
) -> CutBetween:
    """The lightest cut that parts the two. Raises `UnavailableError` past the budget."""
    check_at_least("limit", limit, 0, InputError)
    link, components = connected(view, u, v), view.components()
    if link.u == link.v:
        raise InputError(f"a cut needs two different vertices, got {link.u!r:.60} twice")
    source, target = view.names.find([link.u, link.v]).tolist()
    members = components.labels == (components.labels[source] if source >= 0 else -1)
    size = int(members.sum())

    def search(graph: Graph) -> Bools:
        # From the lighter end, less of what is pushed has to be given up.
        forward = graph.degrees[source] <= graph.degrees[target]
        side = separating_cut(graph, *((source, target) if forward else (target, source)), budget)
        if side is None:
            raise UnavailableError(
                f"this cut takes more than the {budget:,} steps that a lookup may; "
                "GraphSketch.min_cut_between has no such limit"
            )
        return members & (side if forward else ~side)  # type: ignore[no-any-return]

    if not components.certified:
        finding = Finding.unknown(view, components.cause)
    else:
        finding = smallest_cut(view, size, search) if link.value else Finding.proven(members)
    return CutBetween(**vars(describe(view, finding, size, limit)), u=link.u, v=link.v, unknown=link.unknown)


def cut_capacity(view: GraphView, side_ids: Any, limit: int = DEFAULT_LIST_LIMIT) -> Capacity:
    """The weight of the edges between these vertices and all the others."""
    check_at_least("limit", limit, 0, InputError)
    ids = id_column(side_ids)
    numbers = view.names.find(ids)
    unknown = list(dict.fromkeys(id_strings(ids[numbers < 0])))
    side = np.zeros(view.n, np.bool_)
    side[numbers[numbers >= 0]] = True
    cut = describe(view, _capacity(view, side), view.n, limit)
    return Capacity(**vars(cut), unknown=unknown[:limit], unknown_truncated=len(unknown) > limit)


def _capacity(view: GraphView, side: Bools) -> Finding:
    if view.is_unpacked:
        return Finding.proven(side, known_graph(view).crossing(side))
    reading = read_cut(view, side)
    if reading.complete:
        return Finding.proven(side, reading.edges)
    size, limit = int(side.sum()), pair_limit(view)
    upper = None if limit is None else amount(limit * size * (view.n - size))
    value, low, high = (
        rounded(view, figure if upper is None else min(figure, upper))
        for figure in (reading.estimate, reading.low, reading.high)
    )
    return Finding(
        value, total(reading.edges.weights), upper, side, reading.edges, False, [low, high], view.sampling_cause
    )
