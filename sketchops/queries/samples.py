"""Single edges out of the sketch: a uniform sample, or one across a cut that is named afterwards."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sketchops.errors import InputError, UnavailableError
from sketchops.queries.common import EdgeResult, as_graph, listed_edges
from sketchops.queries.lookups import cut_capacity
from sketchops.settings.answers import DEFAULT_LIST_LIMIT, check_at_least
from sketchops.sketch.decode.findings import UniformSample
from sketchops.sketch.view import GraphView


@dataclass(frozen=True)
class EdgeSample(EdgeResult):
    """`count` distinct live edges, every such set equally likely, out of `available` that were sampled at `rate`."""

    count: int
    available: int
    rate: float
    edges: list[tuple[str, str, float]]
    edges_truncated: bool


def sample_edges(
    view: GraphView, count: int | None = None, draw: int = 0, limit: int = DEFAULT_LIST_LIMIT
) -> EdgeSample:
    """Up to `count` edges, or all that are available. Each `draw` picks afresh from the same available edges."""
    check_at_least("draw", draw, 0, InputError)
    if count is not None:
        check_at_least("count", count, 0, InputError)
    sample = view.sample()
    if (count is None or count > len(sample.edges)) and (whole := view.all_edges()) is not None:
        sample = UniformSample(whole, 1.0)
    available = as_graph(view, sample.edges)
    count = available.m if count is None else min(count, available.m)
    picked = available.with_edges(np.random.default_rng([view.settings.seed, draw]).choice(available.m, count, False))
    listed = listed_edges(view.names, picked, limit)
    return EdgeSample(count, available.m, sample.rate, listed, count > limit, _names=view.names, _graph=picked)


def edge_across(view: GraphView, side_ids: Any) -> tuple[str, str] | None:
    """A live edge from these vertices to another one, or None if there is certainly none."""
    cut = cut_capacity(view, side_ids, limit=1)
    if cut.cut_edges:
        return cut.cut_edges[0][0], cut.cut_edges[0][1]
    if cut.exact:
        return None
    raise UnavailableError("no live edge across this cut was recovered, and its rows do not cancel")
