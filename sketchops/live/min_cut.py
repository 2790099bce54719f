"""The exact min cut of a live graph, which starts from the last one (after Henzinger, Noe and Schulz, 2021).

No cut was lighter than the last one's value. A cut that is lighter now must part the ends of an edge that has lost
weight since, or part a newcomer from the rest. So a few small flows settle it, unless the last cut has grown heavier
and none is found to take its place. Then a bridge settles it if no edge is lighter, or else the solver starts over.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sketchops.core.arrays import Bools, Int32s
from sketchops.core.edges import Edges
from sketchops.core.sets import distinct
from sketchops.core.sorting import sort_in_place, sort_with_ties
from sketchops.core.vertices import VertexTable
from sketchops.live.adjacency import Copies
from sketchops.live.flows import TOLERANCE, Flows, OverBudgetError
from sketchops.live.graph import LiveGraph
from sketchops.live.journal import NO_UPDATE, Journal, Update
from sketchops.offline.graph import Graph
from sketchops.offline.min_cut import minimum_cut
from sketchops.queries.cuts import Cut, Finding, name_cut, smaller_side
from sketchops.queries.min_cut import MinCut
from sketchops.settings.answers import AnswerSettings
from sketchops.sketch.storage.store import edge_keys, key_ends

# A smaller component is solved afresh, which is quick, and picks the same cut among equals whatever came before.
MIN_VERTICES_TO_KEEP = 2000
_FLOW_STEPS_PER_EDGE = 4  # About half of what starting over costs.
_NO_VERTICES: Int32s = np.empty(0, np.int32)


@dataclass(frozen=True, eq=False)
class _Witness:
    """A cut of a component. Each of `edges` has its end on `side` first."""

    side: Int32s
    edges: Edges

    @property
    def value(self) -> float:
        return float(self.edges.weights.sum())


class LiveMinCut:
    """`fresh_starts` counts the large components that it solved anew."""

    def __init__(self, graph: LiveGraph) -> None:
        self._graph, self._flows = graph, Flows(graph.adjacency)
        self._witnesses: dict[int, _Witness] = {}  # By label, as of the last question.
        self._journal, self.fresh_starts = Journal(), 0  # Since then.

    def answer(self, answers: AnswerSettings) -> MinCut:
        return self.prepare(answers)()

    def prepare(self, answers: AnswerSettings) -> Callable[[], MinCut]:
        """Read the graph now. Solving a large component is left to the function, while the graph may change."""
        graph, count = self._graph, self._graph.forest.component_count
        update, self._journal = self._journal.read(), graph.journal(graph.room_for_changes)
        earlier, step, fresh_starts = self._witnesses if update else {}, update or NO_UPDATE, self.fresh_starts
        witnesses = self._witnesses = {}
        table, adjacency, vertices = copy.copy(graph.table), graph.adjacency, graph.forest.vertex_count
        namer = _Namer(table, adjacency.is_weighted, graph.settings.weight_ratio, adjacency.copies, answers.list_limit)
        largest: list[tuple[int, str, int, _Witness | Callable[[], _Witness]]] = []
        for label in graph.labels_by_size(answers.component_cuts, largest_first=True):
            size, witness = int(graph.forest.sizes[label]), None
            if size >= MIN_VERTICES_TO_KEEP:
                witness = self._updated(earlier[label], label, step) if label in earlier else None
                witness = witness or self._at_bridge(label)
                self.fresh_starts += witness is None
            found = self._smaller(witness, label) if witness else self._solver(table, graph.members(label))
            largest.append((label, graph.component_id(label), size, found))
        smallest = graph.members(graph.labels_by_size(1, largest_first=False)[0]) if count > 1 else _NO_VERTICES

        def finish() -> MinCut:
            cuts = []
            for label, component, size, found in largest:
                witness = found if isinstance(found, _Witness) else found()
                if size >= MIN_VERTICES_TO_KEEP:
                    witnesses[label] = witness
                cuts.append((namer.cut(witness, size), component, size))
            whole = cuts[0][0] if count == 1 else namer.cut(_Witness(smallest, Edges.concat([])), vertices)
            return MinCut.of(whole, cuts, count)

        if self.fresh_starts > fresh_starts:
            namer = replace(namer, copies=adjacency.copies_as_now())
            return finish
        answer = finish()
        return lambda: answer

    def _solver(self, table: VertexTable, members: Int32s) -> Callable[[], _Witness]:
        return partial(_solved, table, members, [self._graph.adjacency.edges_at(members)])

    def _at_bridge(self, label: int) -> _Witness | None:
        """No cut of a component is lighter than one edge, so the lightest edge is a min cut if it is a bridge."""
        graph, lightest = self._graph, self._graph.adjacency.lightest
        bridges, cuts_off = graph.bridges()
        rows = np.flatnonzero((graph.labels[bridges.us] == label) & (bridges.weights <= lightest))
        if not rows.size:
            return None
        rows = rows[cuts_off[rows] == cuts_off[rows].min()]
        first = rows[graph.table.codes_of(bridges.us[rows]).argmin()]
        try:
            return self._around(self._flows.prove(int(bridges.us[first]), int(bridges.vs[first]), 2 * lightest)[1])
        except OverBudgetError:
            return None

    def _updated(self, last: _Witness, label: int, step: Update) -> _Witness | None:
        """A min cut, or None if the last one does not lead to it."""
        graph, labels = self._graph, self._graph.labels
        newcomers = step.moved[labels[step.moved] == label]
        if newcomers.size == graph.forest.sizes[label]:
            return None
        side = last.side[labels[last.side] == label]
        us, vs = key_ends(distinct(np.concatenate([step.gained, step.lost, edge_keys(last.edges.us, last.edges.vs)])))
        inside = np.isin(np.stack([us, vs]), side)
        us, vs = (np.where(inside[0], *ends)[inside[0] != inside[1]] for ends in ((us, vs), (vs, us)))
        best, bound = _Witness(side, graph.adjacency.edges_between(us, vs)), last.value * (1 + TOLERANCE)
        if not 0 < best.value <= bound:
            members = np.flatnonzero(labels == label).astype(np.int32)
            lightest = self._around(members[[graph.degrees[members].argmin()]])
            best = lightest if not 0 < best.value <= lightest.value else best
        if best.value <= graph.adjacency.lightest:
            return best
        try:
            best = self._lightest(best, min(best.value, last.value), *self._suspects(label, newcomers, step))
        except OverBudgetError:
            return None
        return best if best.value <= max(bound, graph.adjacency.lightest) else None

    def _suspects(self, label: int, newcomers: Int32s, step: Update) -> tuple[Int32s, Int32s]:
        """Pairs of which any cut that has become lighter than the last one parts at least one."""
        us, vs = key_ends(distinct(step.lost))
        u_stayed, v_stayed = ((self._graph.labels[ends] == label) & ~np.isin(ends, newcomers) for ends in (us, vs))
        # Paths through vertices that have left ended at these. A newcomer may have a light cut of its own.
        loose = distinct(np.where(u_stayed, us, vs)[u_stayed != v_stayed], newcomers).astype(np.int32)
        anchor = self._graph.lowest_hashes(label, 1, without=newcomers)
        loose, both = loose[loose != anchor], u_stayed & v_stayed
        return np.concatenate([us[both], loose]), np.concatenate([vs[both], np.repeat(anchor, loose.size)])

    def _lightest(self, best: _Witness, limit: float, us: Int32s, vs: Int32s) -> _Witness:
        adjacency = self._graph.adjacency
        budget = _FLOW_STEPS_PER_EDGE * adjacency.entry_count
        while limit > adjacency.lightest:
            at, side, budget = self._flows.first_cut_below(us, vs, limit, budget)
            if at == us.size:
                break
            best, us, vs = self._around(side), us[at + 1 :], vs[at + 1 :]
            limit = best.value
        return best

    def _around(self, side: Int32s) -> _Witness:
        return _Witness(side, self._graph.adjacency.edges_leaving(side))

    def _smaller(self, witness: _Witness, label: int) -> _Witness:
        graph, side, edges = self._graph, witness.side, witness.edges
        excess = 2 * side.size - graph.forest.sizes[label]
        if excess > 0 or (excess == 0 and graph.first_members(label, 1)[0] not in side):
            members = np.sort(graph.members(label))
            return _Witness(members[~np.isin(members, side)], Edges(edges.vs, edges.us, edges.weights))
        return witness


def _solved(table: VertexTable, members: Int32s, handed_over: list[Edges]) -> _Witness:
    """The edges come in a list, so that they can be freed before the solver needs the room."""
    edges, vertices = handed_over.pop(), members[np.argsort(table.codes_of(members))]
    numbers = np.empty(len(table), np.int32)
    numbers[vertices] = np.arange(vertices.size)
    keys, weights = edge_keys(numbers[edges.us], numbers[edges.vs]), edges.weights
    del edges
    if (weights == 1).all():
        sort_in_place(keys)
    else:
        keys, weights = sort_with_ties(keys, weights)[1:]
    inside = Graph.of(vertices.size, *key_ends(keys), weights)
    del keys
    found = minimum_cut(inside)
    assert found is not None
    side: Bools = smaller_side(found, np.ones(vertices.size, np.bool_))
    crossing = inside.crossing(side)
    return _Witness(vertices[side], Edges(vertices[crossing.us], vertices[crossing.vs], crossing.weights))


@dataclass(frozen=True)
class _Namer:
    table: VertexTable
    weighted: bool
    ratio: float | None
    copies: Copies
    limit: int

    def cut(self, witness: _Witness, size: int) -> Cut:
        """Only the vertices that will be listed get their ids looked up."""
        side, edges, codes, limit = witness.side, witness.edges, self.table.codes_of, self.limit
        listed = side[np.argpartition(codes(side), limit)[:limit]] if limit < side.size else side
        numbers = distinct(np.concatenate([listed, edges.us, edges.vs]))
        order = np.argsort(codes(numbers))
        places, named = np.argsort(order).astype(np.int32), numbers[order].astype(np.int32)
        us, vs = (places[np.searchsorted(numbers, ends)] for ends in (edges.us, edges.vs))
        cut = name_cut(
            self.table.names(named),
            self.weighted,
            self.ratio,
            Finding.proven(np.isin(named, listed), Graph(named.size, us, vs, edges.weights)),
            size,
            limit,
            lambda us, vs, weights: self.copies(named[us], named[vs], weights),
        )
        return replace(cut, side_size=side.size, other_side_size=size - side.size, side_truncated=side.size > limit)
