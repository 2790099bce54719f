"""The exact minimum cut of a weighted graph, after Nagamochi, Ono and Ibaraki (1994)."""

import math
import random

import numpy as np

from sketchops.core.arrays import Bools, Floats, Int32s
from sketchops.offline.adjacency_scan import scan
from sketchops.offline.forests import component_labels
from sketchops.offline.graph import Graph
from sketchops.offline.padberg_rinaldi import contractible_edges
from sketchops.offline.source_growth import grow_source

# A round that leaves more than this share of the edges has stalled.
_STALLED = 0.8


def minimum_cut(graph: Graph, below: float = math.inf) -> Bools | None:
    """One side of a minimum cut, or None if no cut is lighter than `below`.

    Each round notes the best cut in sight, then contracts edges that no better cut needs. Where rounds stall,
    local flows finish the job, so time stays close to linear on near-regular graphs too.
    """
    if graph.n < 2:
        return None
    labels, count = component_labels(graph)
    if count > 1:
        smallest: Bools = labels == np.bincount(labels).argmin()
        return smallest if below > 0 else None
    return _Search(graph, below).run()


class _Search:
    """`graph` shrinks; `homes` maps each original vertex to the vertex that now holds it."""

    def __init__(self, graph: Graph, below: float) -> None:
        self.graph, self.best = graph, below
        self.homes: Int32s = np.arange(graph.n, dtype=np.int32)
        self.side: Bools | None = None
        self.floor = float(graph.weights.min())

    def run(self) -> Bools | None:
        self._offer_lightest_vertex()
        # From a fixed start, cuts that fall steadily along a band would be found one round at a time.
        starts = random.Random(0)
        while self._open():
            before = self.graph.m
            scanned = scan(self.graph, self.best, starts.randrange(self.graph.n))
            self._offer_lightest_prefix(scanned.order, scanned.attachments)
            order = self._contract(*scanned.inseparable(self.best))[scanned.order]
            if self._open() and (safe := contractible_edges(self.graph, self.best)).any():
                order = self._contract(self.graph.us[safe], self.graph.vs[safe])[order]
            if self._open() and self.graph.m > _STALLED * before:
                self._grow_source(_first_occurrences(order, self.graph.n))
        return self.side

    def _open(self) -> bool:
        return self.graph.n > 1 and self.best > self.floor

    def _offer(self, side: Bools) -> None:
        """The value is summed afresh: running sums cancel badly when weights differ by many powers of ten."""
        value = float(self.graph.weights[side.take(self.graph.us) != side.take(self.graph.vs)].sum())
        if value < self.best:
            self.best, self.side = value, side[self.homes]

    def _offer_lightest_vertex(self) -> None:
        lightest = self.graph.degrees.argmin()
        if self.graph.n > 1 and self.graph.degrees[lightest] < self.best:
            self.best, self.side = float(self.graph.degrees[lightest]), self.homes == lightest

    def _offer_lightest_prefix(self, order: Int32s, attachments: Floats) -> None:
        cuts = np.cumsum((self.graph.degrees - 2 * attachments)[order[:-1]])
        if cuts.min() < self.best:
            side = np.zeros(self.graph.n, np.bool_)
            side[order[: cuts.argmin() + 1]] = True
            self._offer(side)

    def _grow_source(self, order: Int32s) -> None:
        taken, side = grow_source(self.graph, order, self.best)
        if side.any():
            self._offer(side)
        self._contract(order[: taken - 1], order[1:taken])

    def _contract(self, us: Int32s, vs: Int32s) -> Int32s:
        labels, count = component_labels(Graph.of(self.graph.n, us, vs))
        self.graph, self.homes = self.graph.contracted(labels, count), labels[self.homes]
        self._offer_lightest_vertex()
        return labels


def _first_occurrences(labels: Int32s, count: int) -> Int32s:
    firsts = np.full(count, labels.size)
    np.minimum.at(firsts, labels, np.arange(labels.size))
    ordered: Int32s = labels[np.sort(firsts)]
    return ordered
