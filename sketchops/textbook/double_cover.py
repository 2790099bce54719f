"""Bipartiteness from a spanning forest of the double cover (Ahn, Guha and McGregor, 2012).

The cover has two copies of each vertex, and each edge joins opposite copies of its ends. The copies of a vertex are
connected exactly when its component has an odd cycle, so the forest's edges hold one if the graph does.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sketchops.core.edges import Edges
from sketchops.core.vertices import VertexNames
from sketchops.offline.paths import two_colour
from sketchops.queries.result import Result
from sketchops.textbook.agm import ForestSketch
from sketchops.textbook.base import FAILURE
from sketchops.textbook.counts import TWIN, HashedEdges
from sketchops.textbook.forest_rows import ForestPlan, ForestRows


@dataclass(frozen=True)
class TwoColouring(Result):
    """The two `sides`, or an `odd_cycle` of live edges."""

    value: bool
    certified: bool
    sides: tuple[list[str], list[str]] | None
    odd_cycle: list[str] | None


class DoubleCoverSketch(ForestSketch):
    KIND = "double-cover sketch"

    def _new_store(self) -> ForestRows:
        vertices = 2 * self.planned_vertices
        return self._rows(ForestPlan.whole(vertices, FAILURE), "lower planned_vertices", vertices)

    def _stored_form(self, edges: HashedEdges) -> HashedEdges:
        doubled = HashedEdges.concat([edges, edges])
        doubled.keys[0, : len(edges)] |= TWIN
        doubled.keys[1, len(edges) :] |= TWIN
        return doubled

    def cover_edges(self, names: VertexNames) -> Edges:
        """Live edges between these vertices, among them an odd cycle if there is one. Their weights read 1."""
        known = self._peeled(1, names)[0]
        us, vs = known.vertices[np.stack([known.simple.us, known.simple.vs])].astype(np.int32)
        return Edges(us, vs, np.ones(us.size))

    def bipartite(self, ids: Any = None) -> TwoColouring:
        known, certified = self._peeled(1, ids)
        found = two_colour(known.simple)
        if found.odd_cycle:
            return TwoColouring(False, True, None, known.text(found.odd_cycle))
        sides = known.text(np.flatnonzero(~found.colours)), known.text(np.flatnonzero(found.colours))
        return TwoColouring(True, certified, sides, None)
