"""Leaving hubs out of a live graph, as `sketchops.queries.degrees.without_hubs` leaves them out of a view."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sketchops.core.arrays import Bools, Int32s, Int64s, resized
from sketchops.core.batch import EventBatch
from sketchops.core.edges import Edges
from sketchops.live.graph import LiveGraph
from sketchops.settings.answers import AnswerSettings
from sketchops.sketch.storage.store import edge_keys, key_ends


@dataclass(frozen=True)
class Filtered:
    """The changes to the graph without hubs, and the live links among them that were only hidden or shown again."""

    changes: EventBatch
    excluded: EventBatch
    readmitted: EventBatch


class HubFilter:
    """Keeps the whole graph, because a vertex that stops being a hub brings its links back."""

    def __init__(self, whole: LiveGraph, answers: AnswerSettings) -> None:
        self.whole, self._answers = whole, answers
        self._max_degree = np.inf if answers.max_degree is None else answers.max_degree
        self._named = whole.add_vertices(answers.exclude_vertices)
        edges = self._all_edges()
        self._links: Int64s = np.bincount(np.concatenate([edges.us, edges.vs]), minlength=len(whole.table))
        self._is_hub: Bools = self._links > self._max_degree
        self._is_hub[self._named] = True

    def _all_edges(self) -> Edges:
        return self.whole.adjacency.edges_at(np.arange(len(self.whole.table), dtype=np.int32))

    def without_hubs(self) -> LiveGraph:
        """A new live graph, which the changes from `apply` keep up to date."""
        whole, edges = self.whole, self._all_edges()
        ids = whole.table.names().column(np.arange(len(whole.table)))
        return LiveGraph.of_edges(whole.settings, ids, edges[self._shown(edges)], self._answers.expected_vertices)

    def apply(self, changes: EventBatch) -> Filtered:
        whole = self.whole
        pairs = np.unique(edge_keys(whole.add_vertices(changes.us), whole.add_vertices(changes.vs)))
        if len(whole.table) > self._links.size:
            size = len(whole.table) + self._links.size // 4
            self._links, self._is_hub = resized(self._links, size), resized(self._is_hub, size)
        before = whole.adjacency.edges_between(*key_ends(pairs))
        whole.apply(changes)
        after = whole.adjacency.edges_between(*key_ends(pairs))
        for edges, sign in ((before, -1), (after, 1)):
            np.add.at(self._links, np.concatenate([edges.us, edges.vs]), sign)
        ends = np.setdiff1d(np.concatenate(key_ends(pairs)), self._named)
        flipped = ends[(self._links[ends] > self._max_degree) != self._is_hub[ends]]
        around = self._edges_around(flipped)
        untouched, was_shown = ~np.isin(edge_keys(around.us, around.vs), pairs), self._shown(around)
        gone = Edges.concat([before[self._shown(before)], around[untouched & was_shown]])
        was_live = untouched | np.isin(edge_keys(around.us, around.vs), edge_keys(before.us, before.vs))
        self._is_hub[flipped] ^= True
        is_shown = self._shown(around)
        new = Edges.concat([after[self._shown(after)], around[untouched & is_shown]])
        return Filtered(
            EventBatch.concat([self._events(new, 1), self._events(gone, -1)]),
            self._events(around[was_live & was_shown & ~is_shown], -1),
            self._events(around[was_live & is_shown & ~was_shown], 1),
        )

    def shown(self, events: EventBatch) -> EventBatch:
        """Those with no hub at either end."""
        hubs = np.flatnonzero(self._is_hub)
        return events[~(np.isin(self.whole.find(events.us), hubs) | np.isin(self.whole.find(events.vs), hubs))]

    def _edges_around(self, vertices: Int32s) -> Edges:
        """Each edge with an end among these vertices, once."""
        if not vertices.size:
            return Edges.concat([])
        edges = self.whole.adjacency.edges_at(vertices, np.ones(len(self.whole.table), np.bool_))
        return edges[(edges.us < edges.vs) | ~np.isin(edges.vs, vertices)]

    def _shown(self, edges: Edges) -> Bools:
        return ~(self._is_hub[edges.us] | self._is_hub[edges.vs])

    def _events(self, edges: Edges, delta: int) -> EventBatch:
        us, vs = (self.whole.table.names(ends).column(np.arange(len(edges))) for ends in (edges.us, edges.vs))
        return EventBatch(us, vs, np.full(len(edges), delta, np.int8), edges.weights)
