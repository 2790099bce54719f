"""What may be claimed about the smallest cut of some kind, and how a cut is reported."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sketchops.core.arrays import Bools, Floats, Int32s, Int64s
from sketchops.core.vertices import VertexNames
from sketchops.errors import UnavailableError
from sketchops.offline.graph import Graph
from sketchops.queries.common import (
    amount,
    as_graph,
    graph_unless_certificate,
    listed_edges,
    listed_vertices,
    pair_limit,
    per_view,
    reading_order,
    total,
)
from sketchops.queries.named_links import AboutLinks
from sketchops.sketch.view import GraphView

# Finds one side of the best cut in a graph on all the view's vertices.
Search = Callable[[Graph], Bools]

# Two figures that differ by less than this share are taken to measure the same thing.
_AGREEMENT = 0.03
_STANDARD_ERRORS = 3.5


@dataclass(frozen=True)
class Cut(AboutLinks):
    """`lower` and `upper` always hold. Unless `exact`, `value` is an estimate, and `interval` its likely range.

    `cause` says why it is not exact. `value` is None if there is no estimate. Each of `cut_edges` has its end on
    `side` first. `cut_copies` says how many deletes each takes, if any takes more than one. With a `weight_ratio`,
    all figures are about the rounded weights.
    """

    value: float | None
    exact: bool
    lower: float
    upper: float | None
    interval: list[float] | None
    side: list[str]
    side_size: int
    other_side_size: int
    side_truncated: bool
    cut_edges: list[list[str]]
    cut_edges_truncated: bool
    cut_weights: list[float] | None = field(default=None, kw_only=True)
    cut_copies: list[int] | None = field(default=None, kw_only=True)
    weight_ratio: float | None = field(default=None, kw_only=True)
    cause: str | None

    def _pairs(self) -> Sequence[Sequence[str]]:
        return self.cut_edges


@dataclass(frozen=True, eq=False)
class Finding:
    """A cut over view vertices. `edges` leave `side`; `complete` says that no others do."""

    value: float | None
    lower: float
    upper: float | None
    side: Bools | None = None
    edges: Graph | None = None
    complete: bool = False
    interval: list[float] | None = None
    cause: str | None = None

    @property
    def exact(self) -> bool:
        return self.complete and self.lower == self.upper

    @classmethod
    def proven(cls, side: Bools | None = None, edges: Graph | None = None) -> Finding:
        value = 0 if edges is None else total(edges.weights)
        return cls(value, value, value, side, edges, complete=True)

    @classmethod
    def unknown(cls, view: GraphView, cause: str | None) -> Finding:
        return cls(None, 0, star_limit(view, view.n), cause=cause)


def smallest_cut(view: GraphView, size: int, search: Search) -> Finding:
    """The best cut that `search` can find, in a certified component of `size` vertices."""
    k = view.settings.query_k
    found = _solved(view, k, search)
    if found.exact:
        return found
    assert found.side is not None
    bounds = _tightened(Finding(None, found.lower, star_limit(view, size)), read_cut(view, found.side))
    try:
        bounds = bounds if bounds.exact else _estimated(view, bounds, search)
    except UnavailableError as error:
        bounds = replace(bounds, cause=str(error))
    if bounds.exact or bounds.edges is None:
        return bounds
    # A list can be decoded again for a higher k. No k below the low end of the estimate is likely to prove anything.
    share = bounds.interval[0] / bounds.value if bounds.interval and bounds.value else 1
    k <<= max(1, int(share * _most_of_one_weight(bounds.edges) / k).bit_length())
    try:
        while view.prefers_certificate(k) or view.knows_every_edge:
            if (found := _solved(view, k, search)).exact:
                return found
            k *= 2
    except UnavailableError as error:  # The search has a budget of its own.
        return replace(bounds, cause=str(error))
    return bounds


def _solved(view: GraphView, k: int, search: Search) -> Finding:
    """The best cut of the whole graph, or else of its k-certificate, which gives at least a lower bound."""
    whole = graph_unless_certificate(view, k)
    graph = whole or _kept_graph(view, k)
    side = search(graph)
    edges = graph.crossing(side)
    # No cut is lighter than its kept edges; and a cut with under k of each class has lost none.
    if whole or (view.certificate(k).certified and _most_of_one_weight(edges) < view.certificate(k).k):
        return Finding.proven(side, edges)
    return Finding(None, total(edges.weights), None, side)


def _most_of_one_weight(edges: Graph) -> int:
    return int(np.unique(edges.weights, return_counts=True)[1].max(initial=0))


def _estimated(view: GraphView, bounds: Finding, search: Search) -> Finding:
    """Search the sparsifier, and weigh each side found by its own rows."""
    error, reached = view.sparsifier().expected_error, view.sparsifier().k
    if error >= 1 and reached < view.settings.query_k:
        raise UnavailableError(
            f"the rows decode only at k = {reached}, which is too coarse for an estimate. The usual cause is "
            "unmatched deletes: mend the stream, or rebuild with more cells"
        )
    sparse, counters = _sparse_graph(view), _trusted_degrees(view)
    readings = [_sharpened(view, search(sparse), counters)]
    sampled = float(sparse.crossing(readings[0].side).weights.sum())
    if sampled < readings[0].estimate * (1 - _AGREEMENT):
        # Among many vertices some are sampled far too thinly, and they hide cuts that are really lighter.
        floors = readings[0].estimate if counters is None else np.minimum(counters, readings[0].estimate)
        factors = np.maximum(1, floors / np.where(sparse.degrees > 0, sparse.degrees, np.inf))
        side = search(replace(sparse, weights=sparse.weights * np.maximum(factors[sparse.us], factors[sparse.vs])))
        if (side != readings[0].side).any():
            readings.append(_sharpened(view, side, counters))
    for reading in readings:
        bounds = _tightened(bounds, reading)
    if bounds.exact:
        return bounds
    best = min(readings, key=lambda reading: reading.estimate)
    ceiling = np.inf if bounds.upper is None else bounds.upper
    if best.estimate < ceiling or not bounds.complete:
        bounds = replace(bounds, side=best.side, edges=best.edges, complete=best.complete)
    value = max(bounds.lower, min(best.estimate, ceiling))
    low, high = max(bounds.lower, min(sampled, value) / (1 + error)), min(ceiling, max(value, best.high))
    interval = [rounded(view, low), rounded(view, high)]
    return replace(bounds, value=rounded(view, value), interval=interval, cause=view.sampling_cause)


def _tightened(bounds: Finding, reading: WeighedCut) -> Finding:
    """A side that decodes in full is an upper bound, and no more than that unless it meets the lower one."""
    if not reading.complete or (bounds.upper is not None and reading.estimate > bounds.upper):
        return bounds
    if reading.estimate == bounds.lower:
        return Finding.proven(reading.side, reading.edges)
    return replace(bounds, upper=reading.estimate, side=reading.side, edges=reading.edges, complete=True)


def _sharpened(view: GraphView, side: Bools, counters: Floats | None) -> WeighedCut:
    """A lone vertex's degree counter has no sampling error, so it replaces an estimate that agrees with it."""
    reading = read_cut(view, side)
    if counters is None or reading.complete or np.count_nonzero(side) != 1:
        return reading
    counter = float(counters[side.argmax()])
    return replace(reading, estimate=counter) if reading.low <= counter <= reading.high else reading


@per_view
def _trusted_degrees(view: GraphView) -> Floats | None:
    """The degree counters, unless their sum shows that they hold many repeats."""
    counters, sampled = view.degree_bound(), _sparse_graph(view).degrees.sum()
    return counters if counters is not None and abs(counters.sum() - sampled) <= _AGREEMENT * sampled else None


def star_limit(view: GraphView, size: int) -> float | None:
    """The most that one vertex's edges can weigh. Degree counters are no bound: an unmatched delete lowers them."""
    limit = pair_limit(view)
    return None if limit is None else amount(limit * max(size - 1, 0))


def rounded(view: GraphView, estimate: float) -> float:
    return amount(estimate) if view.weighted else round(estimate)


@per_view
def _kept_graph(view: GraphView, k: int) -> Graph:
    return as_graph(view, view.certificate(k).edges)


@per_view
def _sparse_graph(view: GraphView) -> Graph:
    return as_graph(view, view.sparsifier().edges)


def smaller_side(side: Bools, members: Bools) -> Bools:
    """`side` or the rest of `members`, whichever has fewer; if they tie, the one with the first member."""
    excess = 2 * np.count_nonzero(side) - np.count_nonzero(members)
    return side if excess < 0 or (excess == 0 and side[members.argmax()]) else members & ~side


def describe(view: GraphView, finding: Finding, size: int, limit: int) -> Cut:
    """Put names to a cut through `size` vertices."""
    return name_cut(view.names, view.weighted, view.settings.weight_ratio, finding, size, limit, view.copies)


def name_cut(
    names: VertexNames,
    weighted: bool,
    ratio: float | None,
    finding: Finding,
    size: int,
    limit: int,
    copies: Callable[[Int32s, Int32s, Floats], Int64s],
) -> Cut:
    side = np.empty(0, np.int64) if finding.side is None else np.flatnonzero(finding.side)
    edges, count = [], 0
    if finding.edges is not None:
        found, count = finding.edges, finding.edges.m
        listed = found.with_edges(np.lexsort((found.weights, found.vs, found.us))[:limit])
        counts = copies(listed.us, listed.vs, listed.weights).tolist()
        edges = [(*edge, count) for edge, count in zip(listed_edges(names, listed, limit), counts, strict=True)]
        edges.sort(key=lambda edge: (reading_order(edge[0]), reading_order(edge[1])))
    return Cut(
        value=finding.value,
        exact=finding.exact,
        lower=finding.lower,
        upper=finding.upper,
        interval=finding.interval,
        side=listed_vertices(names, side, limit),
        side_size=side.size,
        other_side_size=size - side.size,
        side_truncated=side.size > limit,
        cut_edges=[[u, v] for u, v, _, _ in edges],
        cut_edges_truncated=count > limit or not finding.complete,
        cut_weights=[weight for _, _, weight, _ in edges] if weighted else None,
        cut_copies=[edge[3] for edge in edges] if any(edge[3] > 1 for edge in edges) else None,
        weight_ratio=ratio,
        cause=finding.cause,
    )


@dataclass(frozen=True, eq=False)
class WeighedCut:
    """`edges` leave `side`. Unless they are `complete`, the cut very likely weighs from `low` to `high`."""

    side: Bools
    edges: Graph
    complete: bool
    estimate: float
    low: float
    high: float


def read_cut(view: GraphView, side: Bools) -> WeighedCut:
    cut = view.cut(side)
    edges = as_graph(view, cut.edges).crossing(side)
    seen = total(edges.weights)
    if cut.complete:
        return WeighedCut(side, edges, True, seen, seen, seen)
    # The score interval of a Poisson count, in which each sampled edge stands for this much weight.
    stands_for = (float(edges.weights.max()) if edges.m else pair_limit(view) or 1.0) / cut.rate
    estimate, slack = max(seen, cut.estimate), stands_for * _STANDARD_ERRORS**2 / 4
    low, high = ((math.sqrt(estimate + slack) + sign * math.sqrt(slack)) ** 2 for sign in (-1, 1))
    return WeighedCut(side, edges, False, estimate, max(seen, low), high)
