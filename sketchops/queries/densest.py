"""The vertex set with the most edge weight per vertex."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from sketchops.core.arrays import Int64s
from sketchops.errors import UnavailableError
from sketchops.offline.densest import DenseSet, densest_subgraph
from sketchops.queries.common import amount, as_graph, listed_vertices, pair_limit, total, whole_graph
from sketchops.queries.result import Result
from sketchops.settings.answers import AnswerSettings
from sketchops.sketch.view import GraphView

# Each end of the interval fails with probability at most one in a thousand.
_LOG_ODDS = math.log(1000)


@dataclass(frozen=True)
class Densest(Result):
    """`density` is the weight inside `vertices` over their number. `lower` and `upper` always hold for the best set.

    When it is estimated from a sample, `interval` very likely holds both the best density and that of `vertices`.
    """

    density: float
    exact: bool
    lower: float
    upper: float | None
    interval: list[float] | None
    size: int
    vertices: list[str]
    vertices_truncated: bool
    sample_rate: float
    weight_ratio: float | None
    cause: str | None


def densest(view: GraphView, answers: AnswerSettings) -> Densest:
    """Exact when every edge is known. Otherwise the densest set of a uniform sample, scaled by its rate."""
    graph = whole_graph(view)
    if graph is None:
        return _from_sample(view, answers)
    found = densest_subgraph(graph)
    return _result(view, answers, found.members, found.density, (found.density, found.upper))


def _from_sample(view: GraphView, answers: AnswerSettings) -> Densest:
    sample, known = view.sample(), as_graph(view, view.known_edges())
    if len(sample.edges) == 0:
        raise UnavailableError("no level that decodes in full has a live edge, so there is no sample")
    found, limit = densest_subgraph(as_graph(view, sample.edges)), pair_limit(view) or math.inf
    members, inside = found.members, np.zeros(view.n, np.bool_)
    inside[members] = True
    lower, upper = total(known.induced(inside).weights) / members.size, limit * (view.n - 1) / 2
    density = max(lower, min(found.density / sample.rate, limit * (members.size - 1) / 2))
    low, high = _likely_range(found, view.n, sample.rate, float(known.weights.max()), limit)
    # A uniform sample misses a few very heavy edges, but a rare weight class is known in full.
    if view.weighted and (heavy := densest_subgraph(known)).density > density:
        members, density, lower = heavy.members, heavy.density, heavy.density
        low = lower
    interval = [amount(min(density, max(lower, low))), amount(max(density, min(high, upper)))]
    result = _result(view, answers, members, density, (lower, upper))
    return replace(result, exact=False, interval=interval, sample_rate=sample.rate, cause=view.sampling_cause)


def _result(
    view: GraphView, answers: AnswerSettings, members: Int64s, density: float, bounds: tuple[float, float]
) -> Densest:
    return Densest(
        density=amount(density),
        exact=bounds[0] == bounds[1],
        lower=amount(bounds[0]),
        upper=amount(bounds[1]) if math.isfinite(bounds[1]) else None,
        interval=None,
        size=members.size,
        vertices=listed_vertices(view.names, members, answers.list_limit),
        vertices_truncated=members.size > answers.list_limit,
        sample_rate=1.0,
        weight_ratio=view.settings.weight_ratio,
        cause=None if bounds[0] == bounds[1] else "the search for a denser set stopped at its work budget",
    )


def _likely_range(found: DenseSet, n: int, rate: float, heaviest: float, limit: float) -> tuple[float, float]:
    """Bernstein's bounds, solved for the mean.

    The found set was picked from all sets of its size, so its bound is a union over them. The best set is fixed,
    and has at least twice as many vertices as its density.
    """
    size = found.members.size
    slack = heaviest * (math.log(math.e * n / size) + _LOG_ODDS / size) / 2
    low = max(0.0, math.sqrt(max(0.0, found.density - slack / 3)) - math.sqrt(slack)) ** 2 / rate
    slack = heaviest * _LOG_ODDS / max(2.0, 2 * low / limit) / 2
    return low, (math.sqrt(found.upper + slack) + math.sqrt(slack)) ** 2 / rate
