"""Leaving hubs out of a live graph, as `sketchops.queries.degrees.without_hubs` leaves them out of a view."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sketchops.core.arrays import Bools, Int32s, resized
from sketchops.live.adjacency import Adjacency
from sketchops.live.changes import Changes
from sketchops.live.graph import LiveGraph, Update
from sketchops.settings.answers import AnswerSettings
from sketchops.sketch.storage.store import edge_keys


@dataclass(frozen=True)
class Masked:
    """What happened to the graph, and the live links that it only lost or got back because of their ends."""

    updates: list[Update]
    excluded: Changes
    readmitted: Changes


class HubMask:
    """A link with a hub at either end is `parked` outside the graph, until neither end is one."""

    def __init__(self, graph: LiveGraph, answers: AnswerSettings) -> None:
        """It takes the hubs' links out of the graph."""
        self._graph, self.parked = graph, Adjacency(graph.adjacency.counts_copies)
        self._max_degree = np.inf if answers.max_degree is None else answers.max_degree
        self._named = graph.add_vertices(answers.exclude_vertices)
        self._is_hub: Bools = np.zeros(0, np.bool_)
        self._cover()
        self._judge(np.arange(len(graph.table), dtype=np.int32))

    def hides(self, changes: Changes) -> Bools:
        self._cover()
        return self._is_hub[changes.us] | self._is_hub[changes.vs]

    def change(self, changes: Changes) -> Masked:
        hidden = self.hides(changes)
        to_park = self._graph.rounded(changes[hidden])
        is_new = self.parked.joined(to_park.us, to_park.vs) == 0
        self.parked.add(to_park)
        update = self._graph.change(changes[~hidden])
        moved = self._judge(np.union1d(changes.us, changes.vs))
        back, new = moved.readmitted, to_park[is_new]
        was_live = ~np.isin(edge_keys(back.us, back.vs), edge_keys(new.us, new.vs))
        return Masked([update, *moved.updates], moved.excluded, back[was_live])

    def _judge(self, vertices: Int32s) -> Masked:
        """Move the links of those that have become hubs, or have ceased to be."""
        shown = self._graph.adjacency
        links = shown.link_counts(vertices) + self.parked.link_counts(vertices)
        is_hub = (links > self._max_degree) | np.isin(vertices, self._named)
        flipped = vertices[is_hub != self._is_hub[vertices]]
        if not flipped.size:
            return Masked([], Changes.concat([]), Changes.concat([]))
        self._is_hub[flipped] ^= True
        leaving = shown.counts_around(flipped[self._is_hub[flipped]])
        returning = self.parked.counts_around(flipped[~self._is_hub[flipped]])
        returning = returning[~self.hides(returning)]
        self.parked.add(Changes.concat([leaving, -returning]))
        update = self._graph.change(Changes.concat([-leaving, returning]))
        return Masked([update], leaving[leaving.deltas > 0], returning[returning.deltas > 0])

    def _cover(self) -> None:
        size = len(self._graph.table)
        self._graph.cover()
        self.parked.cover(size)
        if size > self._is_hub.size:
            self._is_hub = resized(self._is_hub, size + self._is_hub.size // 4)
