"""The `degrees` query, and hubs: the vertices that join nothing. Their rule serves a view and a live graph alike."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sketchops.core.arrays import Bools, Int64s
from sketchops.core.kinds import start_with
from sketchops.core.sets import distinct
from sketchops.errors import UnavailableError
from sketchops.queries.common import as_graph, known_graph, per_view
from sketchops.queries.result import Result
from sketchops.settings.answers import AnswerSettings, HubRule
from sketchops.sketch.reduced import reduced_view
from sketchops.sketch.storage.store import edge_keys, key_ends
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
    sampled = as_graph(view, view.sample().edges).edge_counts / view.sample().rate
    return np.asarray(np.maximum(known_graph(view).edge_counts, np.rint(sampled)), np.int64)


def without_hubs(view: GraphView, answers: AnswerSettings) -> GraphView:
    """The view that the queries answer from: as if the hubs' links had never been sent."""
    return (_without_hubs(view, answers.hub_rules) if answers.hub_rules else None) or view


@per_view
def _without_hubs(view: GraphView, rules: tuple[HubRule, ...]) -> GraphView | None:
    gone, none = np.flatnonzero(hubs_in(view, rules)), np.empty(0, np.int32)
    return reduced_view(view, gone, none, none) if gone.size else None


def are_hubs(
    rules: Sequence[HubRule], size: int, covers: Callable[[HubRule], Bools], figures: Callable[[HubRule], Int64s]
) -> Bools:
    """A vertex is a hub if some rule covers it, and its figure for that rule is past the limit."""
    found = np.zeros(size, np.bool_)
    for rule in rules:
        found |= covers(rule) if rule.max is None else covers(rule) & (figures(rule) > rule.max)
    return found


def hubs_in(view: GraphView, rules: Sequence[HubRule]) -> Bools:
    """They are judged in the whole graph, so a hub counts among its neighbours' neighbours."""

    def having(prefix: str) -> Bools:
        return start_with(view.names.column(np.arange(view.n)), prefix) if prefix else np.ones(view.n, np.bool_)

    def covers(rule: HubRule) -> Bools:
        return np.isin(np.arange(view.n), view.names.find(rule.ids)) if rule.ids else having(rule.prefix)

    def figures(rule: HubRule) -> Int64s:
        if rule.counting is None:
            if not view.holds_every_edge:
                raise UnavailableError("max_degree needs every edge, and the graph is folded; use fold: never")
            return view.degrees(weighted=False).astype(np.int64)
        covered, counted = covers(rule), having(rule.counting)
        edges = view.edges_where(lambda us, vs: covered[us] & counted[vs] | covered[vs] & counted[us])
        if edges is None:
            raise UnavailableError("answers.hubs needs every edge, and the graph is too dense; use fold: never")
        us, vs = key_ends(distinct(edge_keys(edges.us, edges.vs)))
        return np.bincount(np.concatenate([us[counted[vs]], vs[counted[us]]]), minlength=view.n)

    return are_hubs(rules, view.n, covers, figures)
