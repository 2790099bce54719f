"""What would be cut off if some vertices and links were down, and the view in which they are."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sketchops.core.arrays import Bools
from sketchops.core.ids import id_column, id_strings, id_text
from sketchops.errors import InputError, UnavailableError
from sketchops.queries.common import known_graph, listed_vertices
from sketchops.queries.cut_readings import read_cut
from sketchops.queries.near_matches import near_matches_of
from sketchops.queries.result import Result
from sketchops.settings.answers import DEFAULT_LIST_LIMIT
from sketchops.sketch.reduced import ReducedView, reduced_view
from sketchops.sketch.view import GraphView


class NotInGraphError(InputError):
    """Something was assumed to be down that is not up. `fields` names it, with the ids that may have been meant."""

    fields: dict[str, object]


@dataclass(frozen=True)
class Outage:
    """Vertices and links that are assumed to be down. A pair stands for every link between the two."""

    vertices: tuple[str, ...] = ()
    edges: tuple[tuple[str, str], ...] = ()

    @classmethod
    def of(cls, vertices: Any = (), edges: Iterable[Any] = ()) -> Outage:
        pairs = []
        for pair in edges:
            if isinstance(pair, str | bytes) or not hasattr(pair, "__len__") or len(pair) != 2:
                raise InputError(f"a link is a pair of vertex ids, as in [('a', 'b')]; got {pair!r:.60}")
            pairs.append((id_text(pair[0]), id_text(pair[1])))
        return cls(tuple(dict.fromkeys(id_strings(id_column(vertices)))), tuple(dict.fromkeys(pairs)))

    def __bool__(self) -> bool:
        return bool(self.vertices or self.edges)

    def applied_to(self, view: GraphView, quick: bool = False) -> ReducedView:
        gone = view.names.find(self.vertices)
        us, vs = (view.names.find([pair[end] for pair in self.edges]) for end in (0, 1))
        both = (us >= 0) & (vs >= 0)
        return reduced_view(view, gone[gone >= 0], us[both], vs[both], quick)

    def checked_against(self, view: GraphView) -> GraphView:
        self.check(view)
        return self.applied_to(view) if self else view

    def check(self, view: GraphView) -> None:
        """Leaving out a mistyped id would change nothing, which reads as "it is safe to take down"."""
        vertices, edges = self.unknown_vertices(view), self.unknown_edges(view)
        if not vertices and not edges:
            return
        near = near_matches_of(view.names, [*vertices, *(end for pair in edges for end in pair)])
        named = vertices[:1] or edges[0]
        what = f"{named[0]!r:.200}" if vertices else f"the link from {named[0]!r:.200} to {named[1]!r:.200}"
        meant = " or ".join(repr(match) for typed in named for match in near.get(typed, ()))
        hint = meant and f" Did you mean {meant}?"
        error = NotInGraphError(f"{what} is not in the graph, so it cannot be assumed down.{hint}")
        error.fields = {"unknown": vertices, "unknown_edges": edges, "near_matches": near}
        raise error

    def unknown_vertices(self, view: GraphView) -> list[str]:
        return [name for name, number in zip(self.vertices, view.names.find(self.vertices), strict=True) if number < 0]

    def unknown_edges(self, view: GraphView) -> list[list[str]]:
        """The pairs that certainly have no link."""

        def is_absent(u: int, v: int) -> bool:
            if min(u, v) < 0 or view.is_unpacked:
                return min(u, v) < 0 or v not in known_graph(view).neighbours(u)
            return view.holds_every_edge and v not in read_cut(view, np.arange(view.n) == u).edges.vs

        return [list(pair) for pair in self.edges if is_absent(*view.names.find(pair).tolist())]


@dataclass(frozen=True)
class WhatIf(Result):
    """`cut_off` counts the vertices that would no longer be in the largest part of their component.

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


def what_if(view: GraphView, outage: Outage, limit: int = DEFAULT_LIST_LIMIT) -> WhatIf:
    """Raises `UnavailableError` if the graph is folded and the answer cannot be proven."""
    lost, components = cut_off_by(view, outage)
    vertices = np.flatnonzero(lost)
    return WhatIf(
        unknown=outage.unknown_vertices(view),
        unknown_edges=outage.unknown_edges(view),
        components=components,
        components_before=view.components().sizes.size,
        cut_off=vertices.size,
        exact=True,
        cut_off_vertices=listed_vertices(view.names, vertices, limit),
        cut_off_vertices_truncated=vertices.size > limit,
    )


def cut_off_by(view: GraphView, outage: Outage) -> tuple[Bools, int]:
    """Which of the view's vertices would be cut off, and how many components there would be."""
    reduced = outage.applied_to(view, quick=True)
    after = reduced.components()
    if not after.certified:
        raise UnavailableError(str(after.cause))
    stays = np.ones(view.n, np.bool_)
    gone = view.names.find(outage.vertices)
    stays[gone[gone >= 0]] = False
    parts = np.arange(view.n) + after.sizes.size  # A vertex with no link left is a part of its own.
    parts[reduced.base_vertices] = after.labels
    sizes = np.bincount(parts[stays], minlength=view.n + after.sizes.size)
    former = np.zeros(sizes.size, np.int64)
    former[parts] = view.components().labels
    present = np.flatnonzero(sizes)
    present = present[np.lexsort((-sizes[present], former[present]))]
    is_largest = np.zeros(sizes.size, np.bool_)
    is_largest[present[np.diff(former[present], prepend=-1) != 0]] = True
    return stays & ~is_largest[parts], present.size
