"""The `degrees` query: the vertices with the most links. Also the view in which hubs join nothing."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sketchops.core.arrays import Int64s
from sketchops.queries.common import known_graph, per_view
from sketchops.queries.hubs import hubs_in
from sketchops.queries.result import Result
from sketchops.settings.answers import AnswerSettings, HubRule
from sketchops.sketch.reduced import reduced_view
from sketchops.sketch.view import GraphView


@dataclass(frozen=True)
class Degrees(Result):
    """Highest first, hubs included: `excluded[i]` says that the other answers leave `vertices[i]` out.

    A degree counts links, whatever they weigh. Unless `exact`, it is estimated from a sample of the edges.
    """

    vertices: list[str]
    degrees: list[int]
    excluded: list[bool]
    excluded_count: int
    exact: bool
    vertices_truncated: bool
    cause: str | None


def degrees(view: GraphView, answers: AnswerSettings) -> Degrees:
    counts, excluded = link_counts(view), hubs_in(view, answers.hub_rules)
    highest = _highest(counts, answers.list_limit)
    return Degrees(
        vertices=view.names.text(highest),
        degrees=counts[highest].tolist(),
        excluded=excluded[highest].tolist(),
        excluded_count=int(excluded.sum()),
        exact=view.holds_every_edge,
        vertices_truncated=highest.size < view.n,
        cause=None if view.holds_every_edge else view.sampling_cause,
    )


def _highest(counts: Int64s, limit: int) -> Int64s:
    least = np.partition(counts, -limit)[-limit] if 0 < limit < counts.size else 0
    picked = np.flatnonzero(counts >= least)
    return picked[np.argsort(-counts[picked], kind="stable")][:limit]


@per_view
def link_counts(view: GraphView) -> Int64s:
    """Each vertex's number of links; an estimate unless the view holds every edge."""
    if view.holds_every_edge:
        return view.degrees(weighted=False).astype(np.int64)
    known = known_graph(view)
    counts = np.bincount(known.us, minlength=view.n) + np.bincount(known.vs, minlength=view.n)
    sample = view.sample()
    sampled = np.bincount(sample.edges.us, minlength=view.n) + np.bincount(sample.edges.vs, minlength=view.n)
    return np.asarray(np.maximum(counts, np.rint(sampled / sample.rate)), np.int64)


def without_hubs(view: GraphView, answers: AnswerSettings) -> GraphView:
    """The view that the queries answer from: as if the hubs' links had never been sent."""
    return (_without_hubs(view, answers.hub_rules) if answers.hub_rules else None) or view


@per_view
def _without_hubs(view: GraphView, rules: tuple[HubRule, ...]) -> GraphView | None:
    gone, none = np.flatnonzero(hubs_in(view, rules)), np.empty(0, np.int32)
    return reduced_view(view, gone, none, none) if gone.size else None
