"""Why two vertices are connected: a path between them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sketchops.core.arrays import Int64s
from sketchops.core.ids import VertexId
from sketchops.offline.paths import fewest_hops, trace_path
from sketchops.queries.common import known_graph
from sketchops.queries.lookups import connected
from sketchops.queries.named_links import AboutLinks
from sketchops.sketch.view import GraphView

# The work budget of a search in a list that is too long to unpack: each hop takes one scan.
MAX_SCANS = 16


@dataclass(frozen=True)
class Path(AboutLinks):
    """`path` runs from `u` to `v` over `hops` live links, and is None if they are not connected.

    `shortest` says that no path has fewer links, and `cause` why that is not known.
    Unless `certified`, there may be a path that was not found.
    """

    unknown: list[str]
    u: str
    v: str
    path: list[str] | None
    hops: int | None
    shortest: bool
    certified: bool
    cause: str | None = None

    def __bool__(self) -> bool:
        return self.path is not None

    def _pairs(self) -> Sequence[Sequence[str]]:
        return list(pairwise(self.path or ()))


def path(view: GraphView, u: VertexId, v: VertexId) -> Path:
    link = connected(view, u, v)
    steps = fewest_hops(known_graph(view), *view.names.find([link.u, link.v]).tolist()) if link.value else None
    if steps is None:
        return Path(link.unknown, link.u, link.v, None, None, False, link.certified)
    cause = None if view.knows_every_edge or steps.size <= 2 else view.sampling_cause
    if cause and view.holds_every_edge and (shortest := _shortest_by_scans(view, steps)) is not None:
        steps, cause = shortest, None
    return Path([], link.u, link.v, view.names.text(steps), steps.size - 1, cause is None, link.certified, cause)


def _shortest_by_scans(view: GraphView, steps: Int64s) -> Int64s | None:
    """Search breadth first for a path with fewer hops than this one. None if the budget runs out first."""
    source, target = int(steps[0]), int(steps[-1])
    predecessors = np.full(view.n, -1, np.int32)
    predecessors[source] = source
    for scans in range(steps.size - 2):
        if scans == MAX_SCANS:
            return None
        reached = predecessors >= 0
        for part in view.scan():
            for near, far in ((part.us, part.vs), (part.vs, part.us)):
                onward = reached.take(near) > reached.take(far)
                predecessors[far[onward]] = near[onward]
        if predecessors[target] >= 0:
            return trace_path(predecessors, source, target)
    return steps
