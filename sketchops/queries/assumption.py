"""The vertices and links that a question assumes to be down, and the view in which they are."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sketchops.core.edges import Edges
from sketchops.core.ids import id_column, id_strings, id_text
from sketchops.errors import InputError
from sketchops.queries.common import known_graph
from sketchops.queries.cuts import read_cut
from sketchops.queries.near_matches import near_matches_of
from sketchops.sketch.links import LinkTable
from sketchops.sketch.live_links import LiveLinks
from sketchops.sketch.reduced import ReducedView, reduced_view
from sketchops.sketch.view import GraphView


class NotInGraphError(InputError):
    """Something was assumed to be down that is not up. `fields` names it, with the ids that may have been meant."""

    fields: dict[str, object]


@dataclass(frozen=True)
class Assumption:
    """A pair in `edges` stands for every link between the two, and one of the `link_ids` for every link that has it.

    `live` has the graph's links, if it keeps them as state.
    """

    vertices: tuple[str, ...] = ()
    edges: tuple[tuple[str, str], ...] = ()
    link_ids: tuple[str, ...] = ()
    live: LiveLinks | None = field(default=None, compare=False)

    @classmethod
    def of(
        cls, vertices: Any = (), edges: Iterable[Any] = (), link_ids: Any = (), live: LiveLinks | None = None
    ) -> Assumption:
        pairs = []
        for pair in edges:
            if isinstance(pair, str | bytes) or not hasattr(pair, "__len__") or len(pair) != 2:
                raise InputError(f"a link is a pair of vertex ids, as in [('a', 'b')]; got {pair!r:.60}")
            pairs.append((id_text(pair[0]), id_text(pair[1])))
        names, ids = (tuple(dict.fromkeys(id_strings(id_column(given)))) for given in (vertices, link_ids))
        return cls(names, tuple(dict.fromkeys(pairs)), ids, live)

    @classmethod
    def in_table(cls, table: LinkTable | None, vertices: Any, edges: Iterable[Any], link_ids: Any) -> Assumption:
        """It reads the table only if there are ids to find."""
        return cls.of(vertices, edges, link_ids, table.live_links() if table and link_ids else None)

    def __bool__(self) -> bool:
        return bool(self.vertices or self.edges or self.link_ids)

    def applied_to(self, view: GraphView, quick: bool = False) -> ReducedView:
        gone, pairs = view.names.find(self.vertices), _edges_in(view, self.edges, [1.0] * len(self.edges))
        named = self._named_links()
        singles = _edges_in(view, named, [weight for *_, weight in named])
        return reduced_view(view, gone[gone >= 0], pairs.us, pairs.vs, quick, singles)

    def links_left(self) -> LiveLinks | None:
        """Without those that are down by their ids."""
        return self.live.only(~self.live.named(self.link_ids)) if self.live and self.link_ids else self.live

    def checked_against(self, view: GraphView) -> GraphView:
        self.check(view)
        return self.applied_to(view) if self else view

    def check(self, view: GraphView) -> None:
        """Leaving out a mistyped id would change nothing, which reads as "it is safe to take down"."""
        vertices, edges = self.unknown_vertices(view), self.unknown_edges(view)
        links, near_links = self._unknown_links(view)
        if not (vertices or edges or links):
            return
        near = near_matches_of(view.names, [*vertices, *(end for pair in edges for end in pair)])
        if vertices or edges:
            named = vertices[:1] or edges[0]
            what = f"{named[0]!r:.200}" if vertices else f"the link from {named[0]!r:.200} to {named[1]!r:.200}"
            matches = [match for typed in named for match in near.get(typed, ())]
        else:
            what, matches = f"a link with the id {links[0]!r:.200}", near_links.get(links[0], [])
        hint = f" Did you mean {' or '.join(map(repr, matches))}?" if matches else ""
        if not (vertices or edges or self.live):
            hint = " Links have ids only under repeats: replace."
        error = NotInGraphError(f"{what} is not in the graph, so it cannot be assumed down.{hint}")
        error.fields = {"unknown": vertices, "unknown_edges": edges, "near_matches": near}
        error.fields |= {"unknown_links": links, "near_links": near_links} if links else {}
        raise error

    def _named_links(self) -> list[tuple[str, str, str | None, int, float]]:
        return self.live.only(self.live.named(self.link_ids)).rows() if self.live and self.link_ids else []

    def _unknown_links(self, view: GraphView) -> tuple[list[str], dict[str, list[str]]]:
        """The ids that no link of the view has, and their near matches."""
        up = {link_id for u, v, link_id, _, _ in self._named_links() if not _is_absent(view, (u, v))}
        unknown = [name for name in self.link_ids if name not in up]
        return unknown, near_matches_of(self.live.id_names(), unknown) if self.live and unknown else {}

    def unknown_vertices(self, view: GraphView) -> list[str]:
        return [name for name, number in zip(self.vertices, view.names.find(self.vertices), strict=True) if number < 0]

    def unknown_edges(self, view: GraphView) -> list[list[str]]:
        return [list(pair) for pair in self.edges if _is_absent(view, pair)]


def _is_absent(view: GraphView, pair: tuple[str, str]) -> bool:
    """Whether the two certainly have no link."""
    u, v = view.names.find(pair).tolist()
    if min(u, v) < 0 or view.is_unpacked:
        return min(u, v) < 0 or v not in known_graph(view).neighbours(u)
    return view.holds_every_edge and v not in read_cut(view, np.arange(view.n) == u).edges.vs


def _edges_in(view: GraphView, pairs: Sequence[Sequence[Any]], weights: list[float]) -> Edges:
    """Those whose ends are both in the view."""
    us, vs = (view.names.find([pair[end] for pair in pairs]) for end in (0, 1))
    return Edges(us, vs, np.array(weights, np.float64))[(us >= 0) & (vs >= 0)]
