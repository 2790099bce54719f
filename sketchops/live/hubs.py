"""Leaving hubs out of a live graph, as `sketchops.queries.degrees.without_hubs` leaves them out of a view."""

from __future__ import annotations

import numpy as np

from sketchops.core.arrays import Bools, Int32s, Int64s, resized
from sketchops.core.kinds import start_with
from sketchops.core.sets import among, distinct
from sketchops.live.adjacency import Adjacency
from sketchops.live.changes import Changes
from sketchops.live.graph import LiveGraph
from sketchops.queries.degrees import are_hubs
from sketchops.settings.answers import AnswerSettings, HubRule
from sketchops.sketch.storage.store import edge_keys, key_ends

_VERTICES_AT_ONCE = 1 << 16


class HubMask:
    """A link with a hub at either end is `parked` outside the graph, until neither end is one."""

    def __init__(self, graph: LiveGraph, answers: AnswerSettings) -> None:
        """It takes the hubs' links out of the graph."""
        self._graph, self.parked = graph, Adjacency(graph.adjacency.counts_copies)
        self._rules, self._named = answers.hub_rules, graph.add_vertices(answers.exclude_vertices)
        self._is_hub: Bools = np.zeros(0, np.bool_)
        # By prefix: which vertices have it, and how many neighbours of each vertex do.
        counted = {rule.counting for rule in self._rules if rule.counting is not None}
        self._having = dict.fromkeys(counted | {rule.prefix for rule in self._rules}, self._is_hub)
        self._neighbours: dict[str, Int32s] = dict.fromkeys(counted, np.zeros(0, np.int32))
        self._covered = 0
        self._cover()
        everyone = np.arange(len(graph.table), dtype=np.int32)
        for start in range(0, everyone.size, _VERTICES_AT_ONCE) if counted else ():
            edges = graph.adjacency.edges_at(everyone[start : start + _VERTICES_AT_ONCE])
            pairs = distinct(edge_keys(edges.us, edges.vs))
            self._count(pairs, np.ones(pairs.size, np.int32))
        self._judge(everyone)

    def hides(self, changes: Changes) -> Bools:
        self._cover()
        return self._is_hub[changes.us] | self._is_hub[changes.vs]

    def change(self, changes: Changes) -> tuple[Changes, Changes]:
        """Gives the live links that the graph lost, and those that it got back, only because of their ends."""
        hidden = self.hides(changes)
        to_park = self._graph.rounded(changes[hidden])
        is_new = self.parked.joined(to_park.us, to_park.vs) == 0
        pairs = distinct(edge_keys(changes.us, changes.vs)) if self._neighbours else np.empty(0, np.int64)
        before = self._joined(pairs)
        self.parked.add(to_park)
        self._graph.change(changes[~hidden])
        self._count(pairs, self._joined(pairs) - before)
        (excluded, back), new = self._judge(distinct(changes.us, changes.vs)), to_park[is_new]
        was_live = ~among(edge_keys(back.us, back.vs), edge_keys(new.us, new.vs))
        return excluded, back[was_live]

    def _joined(self, pairs: Int64s) -> Int32s:
        ends = key_ends(pairs)
        return (self._graph.adjacency.joined(*ends) | self.parked.joined(*ends)).astype(np.int32)

    def _count(self, pairs: Int64s, signs: Int32s) -> None:
        us, vs = key_ends(pairs)
        for prefix, neighbours in self._neighbours.items():
            np.add.at(neighbours, us, signs * self._having[prefix][vs])
            np.add.at(neighbours, vs, signs * self._having[prefix][us])

    def _judge(self, vertices: Int32s) -> tuple[Changes, Changes]:
        """Move the links of those that have become hubs, or have ceased to be."""
        shown = self._graph.adjacency

        def covers(rule: HubRule) -> Bools:
            return np.isin(vertices, self._named) if rule.ids else self._having[rule.prefix][vertices]

        def figures(rule: HubRule) -> Int64s:
            if rule.counting is None:
                return shown.link_counts(vertices) + self.parked.link_counts(vertices)
            return self._neighbours[rule.counting][vertices].astype(np.int64)

        is_hub = are_hubs(self._rules, vertices.size, covers, figures)
        flipped = vertices[is_hub != self._is_hub[vertices]]
        if not flipped.size:
            return Changes.concat([]), Changes.concat([])
        self._is_hub[flipped] ^= True
        leaving = shown.counts_around(flipped[self._is_hub[flipped]])
        returning = self.parked.counts_around(flipped[~self._is_hub[flipped]])
        returning = returning[~self.hides(returning)]
        self.parked.add(Changes.concat([leaving, -returning]))
        self._graph.change(Changes.concat([-leaving, returning]))
        return leaving[leaving.deltas > 0], returning[returning.deltas > 0]

    def _cover(self) -> None:
        size = len(self._graph.table)
        self._graph.cover()
        self.parked.cover(size)
        if size > self._is_hub.size:
            self._is_hub = resized(self._is_hub, room := size + self._is_hub.size // 4)
            self._having = {prefix: resized(flags, room) for prefix, flags in self._having.items()}
            self._neighbours = {prefix: resized(counts, room) for prefix, counts in self._neighbours.items()}
        for start in range(self._covered, size, _VERTICES_AT_ONCE):
            new = np.arange(start, min(size, start + _VERTICES_AT_ONCE))
            ids = self._graph.table.names(new).column(np.arange(new.size)) if any(self._having) else new
            for prefix, flags in self._having.items():
                flags[new] = start_with(ids, prefix)
        self._covered = size
