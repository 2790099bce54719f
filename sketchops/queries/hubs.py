"""Hubs: the vertices that join nothing. The rule is written once, for a view and for a live graph."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from sketchops.core.arrays import Bools, Int64s
from sketchops.core.kinds import start_with
from sketchops.errors import UnavailableError
from sketchops.settings.answers import HubRule
from sketchops.sketch.storage.store import edge_keys, key_ends
from sketchops.sketch.view import GraphView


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
        us, vs = key_ends(np.unique(edge_keys(edges.us, edges.vs)))
        return np.bincount(np.concatenate([us[counted[vs]], vs[counted[us]]]), minlength=view.n)

    return are_hubs(rules, view.n, covers, figures)
