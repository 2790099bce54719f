"""A view with some vertices and links left out. The sketch itself is not changed."""

from __future__ import annotations

import copy
import threading
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from sketchops.core.arrays import Bools, Floats, Int32s, Int64s, Uint64s
from sketchops.core.edges import Edges
from sketchops.core.sets import among, distinct
from sketchops.errors import UnavailableError
from sketchops.sketch.decode.findings import (
    Certificate,
    Components,
    CutReading,
    UnevenSample,
    UniformSample,
    WeightedSample,
)
from sketchops.sketch.decode.known import KnownEdges
from sketchops.sketch.decode.strata import Unfolded
from sketchops.sketch.storage.store import edge_keys
from sketchops.sketch.view import GraphView

# Each costs a pass over the rows or the list.
MAX_PROVEN_PARTS = 32
_UNPROVEN = "the graph is folded, and its known edges do not settle this with those left out; use fold: never"


def reduced_view(
    base: GraphView, gone: Int32s | Int64s, us: Int32s, vs: Int32s, quick: bool = False, singles: Edges | None = None
) -> ReducedView:
    """`base` as if every link of the vertices `gone`, and every link from `us[i]` to `vs[i]`, had been deleted.

    Each of `singles` is one more link to delete, among parallel ones. A graph that has such links is never packed.
    A `quick` view need give only its components, which the decoded edges often prove without a pass over the list.
    """
    is_gone, pairs = np.zeros(base.n, np.bool_), distinct(edge_keys(us, vs))
    is_gone[gone] = True
    if not base.holds_every_edge or (quick and not base.is_unpacked):
        partial = _PartialView(base, is_gone, pairs)
        if not base.holds_every_edge or partial.components().certified:
            return partial
    return ReducedView(base, is_gone, pairs, singles)


def _less_singles(edges: Edges, singles: Edges) -> Edges:
    keys, single_keys = edge_keys(edges.us, edges.vs), edge_keys(singles.us, singles.vs)
    near, stays = np.flatnonzero(among(keys, single_keys)), np.ones(len(edges), np.bool_)
    for key, weight in zip(single_keys, singles.weights, strict=True):
        stays[near[(keys[near] == key) & (edges.weights[near] == weight) & stays[near]][:1]] = False
    return edges[stays]


class ReducedView(GraphView):
    """Vertices are numbered anew, since one that is left with no link is no vertex."""

    def __init__(self, base: GraphView, gone: Bools, pairs: Int64s, singles: Edges | None = None) -> None:
        vars(self).update({name: value for name, value in vars(base).items() if name != "base_vertices"})
        self._results, self._lock = {}, threading.RLock()
        # The copy shares every decode, and lets this view be cached under the original without keeping that alive.
        self._base, self._gone, self._pairs, self._singles = copy.copy(base), gone, pairs, singles
        self._unfolded = self._reduced()

    def _from_known_edges(self) -> Unfolded:
        known, inner = self._staying(self._base.known_edges()), self._base._members().astype(np.int32)
        known = _less_singles(known, self._singles) if self._singles else known
        graph, edges = self._base._graph(), Edges(inner[known.us], inner[known.vs], known.weights)
        return replace(graph, listed=KnownEdges(graph.listed.numbers, edges), dense=[])

    def _reduced(self) -> Unfolded:
        if self._base.is_unpacked:
            return self._from_known_edges()
        numbers = self._base._numbers_by_sketch()
        self._strata = self._strata.only(lambda us, vs: self._stays(numbers.take(us), numbers.take(vs)))
        return self._strata.unfold(False)

    def _graph(self) -> Unfolded:
        return self._unfolded

    def _stays(self, us: Int32s, vs: Int32s) -> Bools:
        leaves: Bools = self._gone.take(us) | self._gone.take(vs)
        if self._pairs.size:
            leaves |= among(edge_keys(us, vs), self._pairs)
        return ~leaves

    def _staying(self, edges: Edges) -> Edges:
        return edges[self._stays(edges.us, edges.vs)]

    @cached_property
    def base_vertices(self) -> Int64s:
        """The number that each vertex has in the view that this one was made from."""
        return np.asarray(self._base._numbers()[self._members()], np.int64)

    def negative_edges(self) -> int:
        return self._base.negative_edges()


class _PartialView(ReducedView):
    """Holds only the edges that were decoded, and claims no more than they and the cuts that it reads prove."""

    def __init__(self, base: GraphView, gone: Bools, pairs: Int64s) -> None:
        super().__init__(base, gone, pairs)
        # A k-certificate that loses f edges is still a (k - f)-certificate. A vertex may have had any number.
        lost = max(pairs.size, len(base.known_edges()) - len(self._unfolded.known))
        self._k = base.certificate().k - lost if base.certificate().certified and not gone.any() else 0
        self._proven = base.components().certified and (self._k >= 1 or self._parts_are_closed())

    def _reduced(self) -> Unfolded:
        return self._from_known_edges()

    @property
    def is_unpacked(self) -> bool:
        return False

    @property
    def holds_every_edge(self) -> bool:
        return False

    @property
    def weighted(self) -> bool:
        return self._base.weighted

    def _parts_are_closed(self) -> bool:
        """Whether the rows show that no edge leaves any part but the largest of each former component."""
        labels = self._spanning().labels[self._base._members()]
        staying = np.flatnonzero(~self._gone)
        parts, first, sizes = np.unique(labels[staying], return_index=True, return_counts=True)
        former = self._base.components().labels[staying[first]]
        order = np.lexsort((-sizes, former))
        lesser = parts[order][1:][np.diff(former[order]) == 0]
        readings = (self._base.cut(labels == part) for part in lesser)
        return lesser.size <= MAX_PROVEN_PARTS and all(
            reading.complete and not len(self._staying(reading.edges)) for reading in readings
        )

    def _members(self) -> Int64s:
        # Unless the parts are proven, a vertex with no known link may have a folded one.
        return super()._members() if self._proven else self._base._members()[~self._gone]

    def components(self) -> Components:
        found = super().components()
        return found if self._proven else replace(found, certified=False, cause=self._cause())

    def _cause(self) -> str:
        return self._base.components().cause or _UNPROVEN

    def certificate(self, k: int | None = None) -> Certificate:
        holds = self._k >= 1
        k = min(self._checked_k(k), max(self._k, 1))
        return Certificate(self.known_edges(), k, holds, None if holds else self._cause())

    def cut(self, side: Bools) -> CutReading:
        inside = np.zeros(self._base.n, np.bool_)
        inside[self.base_vertices[side]] = True
        reading = self._base.cut(inside)
        if not reading.complete and self._gone.any():
            raise UnavailableError(_UNPROVEN)
        edges = self._renumbered(reading.edges)
        lost = float(reading.edges.weights.sum() - edges.weights.sum())
        return replace(reading, edges=edges, estimate=reading.estimate - lost)

    def _renumbered(self, edges: Edges) -> Edges:
        edges, numbers = self._staying(edges), self._numbers()[self._base._members()]
        return Edges(numbers[edges.us], numbers[edges.vs], edges.weights)

    def sample(self) -> UniformSample:
        return UniformSample(self._renumbered(self._base.sample().edges), self._base.sample().rate)

    def uneven_sample(self, groupings: Sequence[Int32s] = ()) -> UnevenSample:
        if groupings:
            raise UnavailableError(_UNPROVEN)
        whole, vertices = self._base.uneven_sample(), self.base_vertices
        multipliers = whole.multipliers[self._stays(whole.edges.us, whole.edges.vs)]
        by_vertex = whole.vertex_multipliers[vertices], whole.missed_weights[vertices]
        return UnevenSample(self._renumbered(whole.edges), multipliers, *by_vertex, whole.lightest_missed)

    def edge_count(self) -> int:
        known = len(self._base.known_edges())
        return max(
            len(self._unfolded.known), round(self._base.edge_count() * len(self._unfolded.known) / max(known, 1))
        )

    def degree_bound(self) -> Floats | None:
        return None

    def sparsifier(self, k: int | None = None) -> WeightedSample:
        raise UnavailableError(_UNPROVEN)

    def vertex_fingerprints(self) -> Uint64s:
        raise UnavailableError(_UNPROVEN)
