"""Watches on the cut between two vertices.

Each keeps a proof of its state. One that holds keeps the edges of a flow, and is looked at again only when one of
those loses weight. One that is broken keeps a side of a light cut, and waits for an edge to cross it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sketchops.core.arrays import Bools, Int32s, Int64s, resized
from sketchops.core.ids import id_column
from sketchops.core.sets import distinct
from sketchops.errors import UnavailableError
from sketchops.live.adjacency import Adjacency
from sketchops.live.changes import Changes
from sketchops.live.flows import TOLERANCE, Flows, OverBudgetError
from sketchops.live.graph import LiveGraph
from sketchops.live.journal import Update
from sketchops.live.watches.verdict import Verdict, no_pairs
from sketchops.queries.common import amount, total
from sketchops.queries.lookups import min_cut_between
from sketchops.settings.watches import Watch
from sketchops.sketch.storage.store import edge_keys, key_ends
from sketchops.sketch.view import GraphView

# A larger side is not indexed by vertex. It is searched at each moment, and shared by the watches that it parts.
MAX_INDEXED_SIDE = 64


@dataclass(eq=False)
class _Cut:
    side: Int32s  # Sorted.
    weight: float  # When it was found. It can only have fallen since.
    watches: set[int] = field(default_factory=set)

    def contains(self, vertices: Int32s) -> Bools:
        return np.asarray(self.side[np.minimum(np.searchsorted(self.side, vertices), self.side.size - 1)] == vertices)

    def crossed_by(self, pairs: Int64s) -> Int64s:
        us, vs = key_ends(pairs)
        return np.compress(self.contains(us) != self.contains(vs), pairs)


class PairWatches:
    """For one live graph. With only a spanning forest in it, `view` supplies the other edges, for one moment."""

    def __init__(self, watches: Sequence[Watch], graph: LiveGraph, view: GraphView | None) -> None:
        self._watches, self._graph, self._view = watches, graph, view
        self._ids = id_column([vertex for watch in watches for vertex in watch.between])
        self._ends = np.full((len(watches), 2), -1, np.int32)
        self._joined = np.full(len(watches), -1)  # At the last step: 1, 0, or -1 for one that is yet to be judged.
        self._vertices_seen = 0
        self._proofs: dict[int, list[int] | _Cut] = {}
        self._by_pair: defaultdict[int, set[int]] = defaultdict(set)
        self._by_vertex: defaultdict[int, set[int]] = defaultdict(set)
        self._large_cuts: list[_Cut] = []
        # How many proofs name each vertex. Most events touch none, which this shows without a loop.
        self._uses: Int32s = np.zeros(0, np.int32)

    def step(self, step: Update) -> Iterator[tuple[Watch, Verdict]]:
        """A verdict on each watch that the step may have changed; at first, on all."""
        if len(self._graph.table) > self._vertices_seen:
            self._vertices_seen = len(self._graph.table)
            if (self._ends < 0).any():
                self._ends = self._graph.table.find(self._ids).reshape(-1, 2)
            if self._vertices_seen > self._uses.size:
                self._uses = resized(self._uses, self._vertices_seen + self._uses.size // 4)
        labels = self._labels(self._ends)
        joined = (labels[:, 0] == labels[:, 1]) & (labels[:, 0] >= 0)
        due = sorted({*np.flatnonzero(joined != self._joined).tolist(), *self._disproved(step)})
        self._joined[:] = joined
        for place in due:
            self._drop_proof(place)
        for place in due:
            yield self._watches[place], self._verdict(place, step) if joined[place] else self._apart(place, step)

    def _labels(self, vertices: Int32s) -> Int32s:
        labels = np.full(vertices.shape, -1, np.int32)
        labels[vertices >= 0] = self._graph.labels[vertices[vertices >= 0]]
        return labels

    def _disproved(self, step: Update) -> Iterator[int]:
        us, vs = key_ends(step.lost)
        for pair in step.lost[(self._uses[us] > 0) & (self._uses[vs] > 0)].tolist():
            yield from self._by_pair.get(pair, ())
        ends = np.concatenate(key_ends(step.gained))
        for vertex in ends[self._uses[ends] > 0].tolist():
            yield from self._by_vertex.get(vertex, ())
        for cut in self._large_cuts:
            if cut.crossed_by(step.gained).size:
                yield from cut.watches

    def _apart(self, place: int, step: Update) -> Verdict:
        ends = self._ends[place]
        labels, (us, vs) = self._labels(ends), key_ends(step.lost)
        smaller = int(np.argmin([self._graph.forest.sizes[label] if label >= 0 else 0 for label in labels]))
        label = labels[smaller]
        inside = [self._labels(end) == label if label >= 0 else end == ends[smaller] for end in (us, vs)]
        return Verdict(False, 0, label=int(labels[0]), causes=step.lost[inside[0] != inside[1]])

    def _verdict(self, place: int, step: Update) -> Verdict:
        watch, ends = self._watches[place], self._ends[place]
        label = int(self._graph.labels[ends[0]])
        if watch.min_cut is None:
            return Verdict(True, label=label, causes=self._joining(ends, step))
        for cut in self._large_cuts:
            if cut.weight < watch.min_cut * (1 - TOLERANCE) and cut.contains(ends).sum() == 1:
                self._keep_cut(place, cut)
                return Verdict(False, cut.weight, False, label, causes=cut.crossed_by(step.lost))
        try:
            reached, found = self._flows.prove(int(ends[0]), int(ends[1]), watch.min_cut)
        except OverBudgetError:
            self._joined[place] = -1
            return Verdict(None)
        if reached:
            pairs = distinct(edge_keys(found[::2], found[1::2]))
            self._keep_flow(place, pairs)
            return Verdict(True, label=label, causes=np.intersect1d(pairs, step.gained))
        if not self._graph.complete:
            return self._folded_verdict(watch, label)
        edges = self._adjacency.edges_leaving(found)
        cut = _Cut(np.sort(found), total(edges.weights))
        self._keep_cut(place, cut)
        return Verdict(False, cut.weight, True, label, edge_keys(edges.us, edges.vs), cut.crossed_by(step.lost))

    def _joining(self, ends: Int32s, step: Update) -> Int64s:
        """The new links on one path between the two."""
        if not step.gained.size:
            return no_pairs()
        found = self._flows.prove(int(ends[0]), int(ends[1]), self._adjacency.lightest)[1]
        return np.intersect1d(edge_keys(found[::2], found[1::2]), step.gained)

    def _folded_verdict(self, watch: Watch, label: int) -> Verdict:
        """The known edges fall short, so it takes a cut that the rows confirm."""
        assert watch.min_cut is not None
        u, v = watch.between
        try:
            cut = None if self._view is None else min_cut_between(self._view, u, v, limit=0)
        except UnavailableError:
            cut = None
        if cut is not None and cut.lower >= watch.min_cut * (1 - TOLERANCE):
            return Verdict(True, label=label)
        if cut is None or cut.upper is None or cut.upper >= watch.min_cut * (1 - TOLERANCE):
            return Verdict(None)
        return Verdict(False, amount(cut.upper), cut.exact, label)

    @cached_property
    def _adjacency(self) -> Adjacency:
        graph, view = self._graph, self._view
        if graph.complete or view is None:
            return graph.adjacency
        edges, numbers = view.known_edges(), graph.table.find(view.names.column(np.arange(view.n)))
        us, vs, known = numbers[edges.us], numbers[edges.vs], Adjacency(graph.settings.counts_copies)
        known.reserve(np.bincount(np.concatenate([us, vs]), minlength=len(graph.table)))
        known.add(Changes(us, vs, np.ones(us.size, np.int64), edges.weights))
        return known

    @cached_property
    def _flows(self) -> Flows:
        return Flows(self._adjacency)

    def _keep_flow(self, place: int, pairs: Int64s) -> None:
        self._proofs[place] = keys = pairs.tolist()
        for pair in keys:
            self._by_pair[pair].add(place)
        self._uses[np.concatenate(key_ends(pairs))] += 1

    def _keep_cut(self, place: int, cut: _Cut) -> None:
        self._proofs[place] = cut
        if cut.side.size > MAX_INDEXED_SIDE:
            self._large_cuts += [] if cut.watches else [cut]
            cut.watches.add(place)
            return
        for vertex in cut.side.tolist():
            self._by_vertex[vertex].add(place)
        self._uses[cut.side] += 1

    def _drop_proof(self, place: int) -> None:
        proof = self._proofs.pop(place, None)
        if isinstance(proof, list):
            _unindex(self._by_pair, proof, place)
            self._uses[np.concatenate(key_ends(np.array(proof, np.int64)))] -= 1
        elif proof is not None and proof.watches:
            proof.watches.remove(place)
            if not proof.watches:
                self._large_cuts.remove(proof)
        elif proof is not None:
            _unindex(self._by_vertex, proof.side.tolist(), place)
            self._uses[proof.side] -= 1


def _unindex(index: dict[int, set[int]], keys: list[int], place: int) -> None:
    for key in keys:
        index[key].remove(place)
        if not index[key]:
            del index[key]
