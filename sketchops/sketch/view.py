"""A sketch at one moment, decoded on demand. Every query starts here."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from sketchops.core.arrays import Bools, Floats, Int32s, Int64s, Uint64s
from sketchops.core.edges import Edges
from sketchops.core.vertices import VertexNames
from sketchops.errors import InputError, SettingsError, UnavailableError
from sketchops.settings.sketch import CELLS_PER_K, ERROR_SCALE, SketchSettings, is_own_sparsifier
from sketchops.sketch.decode.decoding import Kept, Spanning, decode_components, decode_kept
from sketchops.sketch.decode.findings import (
    Certificate,
    Components,
    CutReading,
    UnevenSample,
    UniformSample,
    WeightedSample,
)
from sketchops.sketch.decode.list_reader import ListReader
from sketchops.sketch.decode.peeling import FEW_GUESSES, Peeled
from sketchops.sketch.decode.rescaling import counted_degrees, sparsifier_weights, vertex_sums
from sketchops.sketch.decode.sampling import GroupReading, read_groups, uneven_sample
from sketchops.sketch.decode.strata import Strata, Stratum, Unfolded, hash_edges
from sketchops.sketch.storage.store import edge_keys, key_ends

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")

# A sample this large puts the edge count within 1%, at three standard deviations.
_EDGES_FOR_A_COUNT = 100_000
_MAX_K = 2**20
# The work budget: the most edges that a query takes out of a packed list. With their adjacency, each takes 32 bytes.
UNPACK_BUDGET = 1 << 24


def _once(
    method: Callable[Concatenate[GraphView, Arguments], Value],
) -> Callable[Concatenate[GraphView, Arguments], Value]:
    """Keep a method's result for each of its arguments. One thread decodes, and others that need it wait."""

    @wraps(method)
    def cached(view: GraphView, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Value:
        key = (method.__name__, args, *kwargs.items())
        if key not in view._results:
            with view._lock:
                if key not in view._results:
                    view._results[key] = method(view, *args, **kwargs)
        result: Value = view._results[key]
        return result

    return cached


class GraphView:
    """Read-only and safe across threads. Vertices 0 to n - 1 are those with a live edge, integers in ascending order.

    Every edge is listed, unless the graph is folded. The dense levels of a long list stay packed: they are decoded as
    rows are, which is quick, and they are unpacked or scanned where that settles nothing.

    Internally there may be more: ids that only unmatched deletes refer to still have rows that decoding must sum.
    """

    def __init__(self, settings: SketchSettings, strata: Strata, self_loops: int) -> None:
        self.settings, self.self_loops = settings, self_loops
        self._strata = strata
        self._results: dict[Hashable, Any] = {}
        self._lock = threading.RLock()

    @property
    def folded(self) -> bool:
        """Whether some edges are in rows."""
        return self._strata.folded

    @_once
    def _graph(self) -> Unfolded:
        return self._strata.unfold(self.settings.counts_copies)

    @_once
    def _spanning(self) -> Spanning:
        return decode_components(self._graph())

    @_once
    def _members(self) -> Int64s:
        spanning = self._spanning()
        counted = np.bincount(spanning.labels)[spanning.labels] > 1
        counted[spanning.stuck] = True
        return np.flatnonzero(counted)

    @_once
    def _numbers(self) -> Int32s:
        numbers = np.full(self._graph().hashes.size, -1, np.int32)
        numbers[self._members()] = np.arange(self.n)
        return numbers

    def _numbers_by_sketch(self) -> Int32s:
        """The view's number for each of the sketch's own, or -1."""
        numbers = np.empty_like(self._numbers())
        numbers[self._graph().order] = self._numbers()
        return numbers

    def _outward(self, edges: Edges) -> Edges:
        if self.n == self._graph().hashes.size:
            return edges
        return Edges(self._numbers()[edges.us], self._numbers()[edges.vs], edges.weights)

    @property
    def n(self) -> int:
        return self._members().size

    @property
    def names(self) -> VertexNames:
        return self._names()

    @_once
    def _names(self) -> VertexNames:
        return self._strata.table.names(self._graph().order[self._members()])

    @property
    def weighted(self) -> bool:
        graph = self._graph()
        return graph.known_is_weighted or any(stratum.weight != 1 for stratum in graph.dense)

    @property
    def is_unpacked(self) -> bool:
        """Whether every edge is in hand already."""
        return not self._graph().dense

    @property
    def holds_every_edge(self) -> bool:
        """Whether no edge is hidden in rows, so that a scan meets them all."""
        return self.is_unpacked or not self.folded

    @property
    def knows_every_edge(self) -> bool:
        """Whether `all_edges` gives them: they are all held, and unpacking them is within the budget."""
        return self.holds_every_edge and sum(reader.edge_count for reader in self._lists()) <= UNPACK_BUDGET

    @property
    def sampling_cause(self) -> str:
        """Why an answer that needs every edge rests on a sample of them."""
        if not self.holds_every_edge:
            return "the graph is folded, so only a sample of the edges is known"
        return (
            f"an exact answer is past the work budget of {UNPACK_BUDGET:,} unpacked edges, so the edges were "
            "sampled; fold: never has no such budget"
        )

    def _lists(self) -> list[ListReader]:
        return [stratum.reader for stratum in self._graph().dense if isinstance(stratum.reader, ListReader)]

    @_once
    def all_edges(self) -> Edges | None:
        """Every live edge, sorted, if the view knows them all."""
        return self.unpack() if self.knows_every_edge else None

    def unpack(self) -> Edges:
        """Every live edge, sorted, whatever that costs. The view must hold them all."""
        graph = self._graph() if self.is_unpacked else self._strata.with_width(None).unfold(False)
        return self._outward(graph.known)

    def scan(self) -> Iterator[Edges]:
        """Every live edge, a part at a time. The view must hold them all."""
        if self.is_unpacked:
            yield self.unpack()
            return
        numbers = self._numbers_by_sketch()
        for part in self._strata.listed():
            yield Edges(numbers.take(part.us), numbers.take(part.vs), part.weights)

    def edges_where(self, is_wanted: Callable[[Int32s, Int32s], Bools]) -> Edges | None:
        """The live edges with such ends, in one scan. None if some may be hidden, or they are past the budget."""
        if not self.holds_every_edge:
            return None
        parts, size = [], 0
        for part in self.scan():
            parts.append(part[is_wanted(part.us, part.vs)])
            if (size := size + len(parts[-1])) > UNPACK_BUDGET:
                return None
        return Edges.concat(parts)

    def prefers_certificate(self, k: int) -> bool:
        """Whether the list is packed, and a k-certificate takes far fewer of its edges than unpacking would."""
        if self.is_unpacked or self.folded:
            return False
        if k <= self.settings.query_k:
            return True
        # A vertex's levels are dense down from the one at which it would have about two rows' worth of edges.
        taken = sum(int(np.minimum(reader.degrees, 2 * CELLS_PER_K * k).sum()) for reader in self._lists()) // 2
        return taken <= min(UNPACK_BUDGET, sum(reader.edge_count for reader in self._lists()) // 2)

    def _wider(self, k: int) -> GraphView | None:
        """A list can be read for any k, unlike rows. None if this view is as good."""
        width = CELLS_PER_K * k
        if width <= (self._strata.width or width) or self.is_unpacked or self.folded:
            return None
        return self.packed(width) if self.knows_every_edge or self.prefers_certificate(k) else None

    def packed(self, width: int) -> GraphView:
        """The same graph, with the levels that would fill rows of this width left packed."""
        return GraphView(self.settings, self._strata.with_width(width), self.self_loops)

    def copies(self, us: Int32s, vs: Int32s, weights: Floats) -> Int64s:
        """How many deletes each of these live edges takes. Only `repeats: count` has more than 1; a dense edge, 1."""
        if not self.settings.mode.can_fold:
            return np.ones(us.size, np.int64)
        us, vs = (self._graph().order[self._members()[ends]].astype(np.int32) for ends in (us, vs))
        return np.maximum(1, self._strata.counts_of(edge_keys(np.minimum(us, vs), np.maximum(us, vs)), weights))

    @_once
    def components(self) -> Components:
        spanning = self._spanning()
        labels = spanning.labels[self._members()]
        present = np.bincount(labels) > 0
        labels = (np.cumsum(present, dtype=np.int32) - 1)[labels]
        cause = self._stuck_cause() if spanning.stuck.size else None
        forest = self._graph().listed, spanning.joins, self._numbers()
        return Components(labels, np.bincount(labels), cause is None, cause, *forest)

    def _stuck_cause(self) -> str:
        if any(stratum.reader and stratum.reader.hashes_collide for stratum in self._graph().dense):
            return "two vertex ids have the same 64-bit hash under this seed; rebuild with another seed"
        return (
            "some folded rows do not decode. The usual cause is unmatched deletes (deletes of edges that were never "
            f"inserted), more than about {self.settings.row_cells} of them across one cut: mend the stream, or rebuild "
            "with fold: never. Otherwise rebuild with more cells or another seed"
        )

    def _checked_k(self, k: int | None) -> int:
        if k is None:
            return self.settings.query_k
        if isinstance(k, bool) or not isinstance(k, int | np.integer) or not 1 <= k <= _MAX_K:
            raise SettingsError(f"k must be a whole number from 1 to {_MAX_K:,}, got {k!r}")
        return int(k)

    @_once
    def _kept(self, stratum: Stratum, k: int) -> Kept:
        return decode_kept(stratum, k)

    def _best_kept(self, stratum: Stratum, k: int, lowest: int, holds: Callable[[Kept], bool]) -> Kept:
        """The first decode that holds as k is halved, or the one at k if none does."""
        # A cut that defeats the components defeats every k.
        lowest = lowest if self.components().certified else k
        tried = k
        while not holds(self._kept(stratum, tried)):
            tried = min(tried // 2, self.settings.query_k)
            if tried < max(lowest, 1):
                return self._kept(stratum, k)
        return self._kept(stratum, tried)

    def certificate(self, k: int | None = None) -> Certificate:
        """A k-certificate, or one for the largest smaller k that can be certified."""
        return self._certificate(self._checked_k(k))

    @_once
    def _certificate(self, k: int) -> Certificate:
        if wider := self._wider(k):
            return wider.certificate(k)
        graph = self._graph()
        decodes = [self._best_kept(stratum, k, 1, lambda kept: kept.certified) for stratum in graph.dense]
        known = graph.known if graph.known_is_weighted else self._kept(graph.known_stratum, k).edges
        certified = all(kept.certified for kept in decodes)
        return Certificate(
            self._outward(Edges.concat([known, *(kept.edges for kept in decodes)])),
            min([k, *(kept.k for kept in decodes)]),
            certified,
            None if certified and all(kept.complete for kept in decodes) else self._stuck_cause(),
        )

    def sparsifier(self, k: int | None = None) -> WeightedSample:
        """Raises `UnavailableError` if a level stays stuck: the sample would then be biased."""
        return self._sparsifier(self._checked_k(k))

    @_once
    def _sparsifier(self, k: int) -> WeightedSample:
        if wider := self._wider(k):
            return wider.sparsifier(k)
        graph = self._graph()
        if self.is_unpacked and is_own_sparsifier(len(graph.known), self.n, k):
            return WeightedSample(self._outward(graph.known), 0.0, k, True)
        parts, sampled_at = [], []
        for stratum in (*graph.known_groups, *graph.dense):
            if stratum.reader is None:  # It cannot get stuck, and is too large to keep beside its sample.
                kept = decode_kept(stratum, k)
            else:
                kept = self._best_kept(stratum, k, min(k, self.settings.query_k) // 4, lambda kept: kept.complete)
            if not kept.complete:
                raise UnavailableError(self._stuck_cause())
            usable = stratum.reader is not None and not self._negatives()[graph.dense.index(stratum)][0].size
            parts.append(Edges(kept.edges.us, kept.edges.vs, sparsifier_weights(stratum, kept, usable)))
            sampled_at += [kept.k] if (kept.multipliers > 1).any() else []
        whole = None if sampled_at else self.all_edges()
        edges = self._outward(Edges.concat(parts)) if whole is None else whole
        lowest = min([k, *sampled_at])
        return WeightedSample(edges, math.sqrt(ERROR_SCALE / lowest) if sampled_at else 0.0, lowest, not sampled_at)

    def cut(self, side: Bools) -> CutReading:
        """Sum the rows of one side, and decode from the sparsest level down for as long as that works."""
        if side.shape != (self.n,):
            raise InputError(f"a side needs one flag for each of the {self.n} vertices, got shape {side.shape}")
        graph = self._graph()
        inside = np.zeros(graph.hashes.size, np.bool_)
        inside[self._members()] = side
        parts = [graph.known[inside[graph.known.us] != inside[graph.known.vs]]]
        estimate, highest = float(parts[0].weights.sum()), 0
        for stratum in graph.dense:
            decoded: list[Peeled] = []
            partly: list[Peeled] = []
            lowest = 0
            for level in reversed(stratum.dense_levels):
                found = stratum.peel(level, inside, FEW_GUESSES)
                if not found.complete:
                    lowest, partly = level + 1, [found]
                    break
                decoded.append(found)
            crossing = inside[stratum.edges.us] != inside[stratum.edges.vs]
            parts += [stratum.edges[crossing], stratum.live(decoded + partly)]
            seen = len(parts[-1]) + len(parts[-2])
            estimate += stratum.weight * max(seen, _scaled_count(stratum, crossing, lowest, decoded))
            highest = max(highest, lowest)
        if highest and (edges := self.edges_where(lambda us, vs: side[us] != side[vs])) is not None:
            return CutReading(edges, True, float(edges.weights.sum()), 1.0)
        return CutReading(self._outward(Edges.concat(parts)), highest == 0, estimate, 2.0**-highest)

    @_once
    def sample(self) -> UniformSample:
        """The levels that decode in full."""
        graph = self._graph()
        lowest = max([0, *(stratum.sampled_levels(math.inf)[0] for stratum in graph.dense)])
        parts = [graph.known[graph.known_stratum.levels >= lowest] if lowest else graph.known]
        for stratum in graph.dense:
            wholes = [stratum.whole_level(level) for level in stratum.dense_levels if level >= lowest]
            parts += [stratum.edges[stratum.levels >= lowest], stratum.live([whole for whole in wholes if whole])]
        return UniformSample(self._outward(Edges.concat(parts)), 2.0**-lowest)

    @_once
    def _group_readings(self, labels: bytes) -> list[GroupReading]:
        graph = self._graph()
        groups = np.arange(self.n, self.n + graph.hashes.size, dtype=np.int32)
        if labels:
            groups[self._members()] = np.frombuffer(labels, np.int32)
        return [read_groups(stratum, groups) for stratum in graph.dense]

    def uneven_sample(self, groupings: Sequence[Int32s] = ()) -> UnevenSample:
        """All that each vertex's own rows give. The summed rows of each grouping may give more edges between groups.

        A grouping labels the vertices with numbers below n. `missed_weights` is about the last one.
        """
        readings = [self._group_readings(labels) for labels in (b"", *(one.tobytes() for one in groupings))]
        found = uneven_sample(self._graph(), readings, self._members())
        return replace(found, edges=self._outward(found.edges))

    @_once
    def _counting_samples(self) -> list[tuple[int, list[Peeled]]]:
        return [stratum.sampled_levels(_EDGES_FOR_A_COUNT) for stratum in self._graph().dense]

    @_once
    def edge_count(self) -> int:
        """An estimate, unless the view holds every edge."""
        graph = self._graph()
        count = len(graph.listed)
        for i, stratum in enumerate(graph.dense):
            if isinstance(stratum.reader, ListReader):
                count += len(stratum.edges) + stratum.reader.edge_count
            else:
                count += _scaled_count(stratum, np.ones(len(stratum.edges), np.bool_), *self._counting_samples()[i])
        return max(count, graph.hashes.size - 1 - int(self._spanning().labels.max(initial=-1)))

    def _seen(self, i: int) -> list[Peeled]:
        return self._spanning().peeled[i] + self._counting_samples()[i][1]

    @_once
    def known_edges(self) -> Edges:
        """Every live edge that the components, the count and the certificate brought to light."""
        graph = self._graph()
        parts = [graph.known]
        for i, stratum in enumerate(graph.dense):
            kept = self._best_kept(stratum, self.settings.query_k, 1, lambda kept: kept.certified)
            extra = [
                Peeled(edges.us, edges.vs, np.ones(len(edges), np.int64), edges.us[:0])
                for edges in (kept.edges, stratum.edges)
            ]
            parts.append(stratum.live(self._seen(i) + extra))
        return self._outward(Edges.concat(parts))

    @_once
    def _negatives(self) -> list[tuple[Int64s, Int64s]]:
        """For each dense stratum, the keys and counts of the negative edges seen in its rows."""
        negatives = []
        for i in range(len(self._graph().dense)):
            keys = np.concatenate([edge_keys(found.us, found.vs)[found.counts < 0] for found in self._seen(i)])
            counts = np.concatenate([found.counts[found.counts < 0] for found in self._seen(i)])
            keys, first = np.unique(keys, return_index=True)
            negatives.append((keys, counts[first]))
        return negatives

    def negative_edges(self) -> int:
        """How many edges were seen with more deletes than inserts. Folded rows may hide more."""
        return self._graph().negatives + sum(keys.size for keys, _ in self._negatives())

    @_once
    def vertex_fingerprints(self) -> Uint64s:
        """For each vertex, the wrapping sum of a non-zero multiple of each edge's hash, the same at both ends."""
        graph = self._graph()
        sums = np.zeros(graph.hashes.size, np.uint64)

        def add(stratum: Stratum, us: Int32s, vs: Int32s, factors: Uint64s | np.uint64) -> None:
            terms = hash_edges(us, vs, graph.hashes, stratum.salts)[0] * factors
            np.add.at(sums, us, terms)
            np.add.at(sums, vs, terms)

        for stratum in (graph.known_stratum, *graph.dense):
            add(stratum, stratum.edges.us, stratum.edges.vs, np.uint64(1))
        for stratum, (keys, counts) in zip(graph.dense, self._negatives(), strict=True):
            assert stratum.reader is not None
            sums[stratum.reader.vertices] += stratum.reader.fingerprints
            add(stratum, *key_ends(keys), (-counts).view(np.uint64))
        return np.take(sums, self._members())

    @_once
    def degree_bound(self) -> Floats | None:
        """Weighted degrees, folded repeats included. An unseen unmatched delete lowers them; a seen one gives None."""
        return None if any(keys.size for keys, _ in self._negatives()) else self.degrees(weighted=True)

    def degrees(self, weighted: bool) -> Floats:
        """Each vertex's number of links, or their weight. Exact if the view holds every edge."""
        graph = self._graph()
        weights = graph.known.weights if weighted else None
        degrees = vertex_sums(graph.known.us, graph.known.vs, weights, graph.hashes.size)
        for stratum in graph.dense:
            degrees += (stratum.weight if weighted else 1) * counted_degrees(stratum)
        return np.take(degrees, self._members())


def _scaled_count(stratum: Stratum, among: Bools, lowest: int, peeled: list[Peeled]) -> int:
    """Estimate a set of edges from its exact members, and its dense members at the levels from `lowest` up."""
    sampled = np.count_nonzero(among & stratum.may_be_dense & (stratum.levels >= lowest))
    sampled += sum(np.count_nonzero(found.counts > 0) for found in peeled)
    return int(np.count_nonzero(among & ~stratum.may_be_dense)) + (int(sampled) << lowest)
