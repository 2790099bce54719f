"""Answers from a few further passes over a stream with deletes: the exact minimum spanning forest, and a spanner.

A hash puts the edges in a random order. Each pass takes the next slice of that order, as long as fits in memory,
counting only the edges that would add to the answer so far. Few do: for the forest by the sampling lemma of Karger,
Klein and Tarjan, and for the spanner since each such edge in a random sample adds one to its bounded size. So each
slice is several times as long as all those before it.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np
from msgspec.structs import replace

from sketchops.core.arrays import Bools
from sketchops.core.batch import EventBatch
from sketchops.core.edges import net_counts
from sketchops.core.hashing import mix_array
from sketchops.core.vertices import VertexNames, VertexTable
from sketchops.core.weights import rounded_up
from sketchops.errors import UnavailableError
from sketchops.offline.forests import minimum_spanning_forest
from sketchops.offline.graph import Graph
from sketchops.offline.greedy import greedy_spanner, lacks_detour
from sketchops.settings.sketch import SketchSettings
from sketchops.sketch.counts import EdgeCounts

# Gives the same events afresh on each call.
Reread = Callable[[], Iterable[EventBatch]]
# Given the answer so far, what tells which other edges would add to it.
_Judge = Callable[[Graph], Callable[[Graph], Bools]]

MIN_CANDIDATES, CANDIDATES_PER_VERTEX = 2**19, 8
# Edges that come and go take room without improving anything. From this pass on, the room doubles each time.
_PATIENT_PASSES = 4
_END = 2**63
_ENTRY = np.dtype([("u", np.int32), ("v", np.int32), ("weight", np.float64), ("rank", np.int64), ("count", np.int64)])


class CheckedReread:
    """A sketch's events, to be read again. The first reading is checked against the sketch's fingerprint."""

    def __init__(self, read: Reread, settings: SketchSettings, fingerprint: str) -> None:
        self._read, self._fingerprint = read, fingerprint
        self._unchecked: SketchSettings | None = settings

    def __call__(self) -> Iterator[EventBatch]:
        settings, self._unchecked = self._unchecked, None
        if settings is None:
            yield from self._read()
            return
        # A fingerprint does not depend on the width, so the narrowest rows will do.
        check = EdgeCounts(replace(settings, k=1, epsilon=None, cells=4, fold="auto"))
        for batch in self._read():
            check.apply(batch.checked())
            yield batch
        if check.fingerprint() != self._fingerprint:
            raise UnavailableError(
                "the events that were read again are not the sketch's events: the fingerprints differ"
            )


def exact_forest(
    reread: Reread, settings: SketchSettings, candidates: int = MIN_CANDIDATES
) -> tuple[VertexNames, Graph, int]:
    """The vertices' ids, the forest with its lightest edge first, and the number of passes made."""
    passes = _Passes(settings, candidates, by_weight=False)
    return passes.run(
        reread,
        judge=lambda forest: minimum_spanning_forest(forest).improved_by,
        thin=lambda edges, _: minimum_spanning_forest(edges).edges,
    )


def spanner_in_passes(
    reread: Reread, settings: SketchSettings, stretch: int, candidates: int = MIN_CANDIDATES
) -> tuple[VertexNames, Graph, int]:
    """The same for the greedy spanner of the live edges, taken by the binary exponent of their weights."""
    if settings.weight_ratio is not None:  # As in the sketch, a delete ends any edge of its weight's class.
        reread = partial(_with_rounded_weights, reread, settings.weight_ratio)
    passes = _Passes(settings, candidates, by_weight=True)
    return passes.run(
        reread,
        judge=lambda kept: lambda others: lacks_detour(kept, others, stretch),
        thin=lambda edges, fixed: edges.with_edges(greedy_spanner(edges, stretch, fixed)),
    )


def _with_rounded_weights(reread: Reread, ratio: float) -> Iterator[EventBatch]:
    for batch in map(EventBatch.checked, reread()):
        yield batch if batch.weights is None else dataclasses.replace(batch, weights=rounded_up(batch.weights, ratio))


class _Passes:
    """A pass counts the useful edges that rank from `_start` to `_stop`, which falls whenever they overflow."""

    def __init__(self, settings: SketchSettings, room: int, by_weight: bool) -> None:
        self._table, self._settings = VertexTable(settings.seed), settings
        self._least_room, self._by_weight = room, by_weight
        self._parts = [np.empty(0, _ENTRY)]
        self._start, self._stop = 0, _END
        self._size = self._checksum = self._passes = 0

    def run(self, reread: Reread, judge: _Judge, thin: Callable[[Graph, int], Graph]) -> tuple[VertexNames, Graph, int]:
        """`thin` gives the answer from a graph whose first so many edges are the answer so far."""
        kept, checksums = Graph.of(0, np.empty(0, np.int32), np.empty(0, np.int32)), set()
        while self._start < _END:
            is_useful = judge(kept)
            room = max(self._least_room, 2 * kept.m)
            for batch in reread():
                self._add(batch.checked(), is_useful, room)
            checksums.add(self._checksum)
            if len(checksums) > 1:
                raise UnavailableError("the events changed between two passes, which need a source that stays put")
            entries = self._net_entries()
            live = np.sort(entries[entries["count"] > 0], order="rank")
            us, vs, weights = (
                np.append(*pair)
                for pair in ((kept.us, live["u"]), (kept.vs, live["v"]), (kept.weights, live["weight"]))
            )
            kept = thin(Graph.of(len(self._table), us, vs, weights), kept.m)
            self._start, self._stop, self._passes = self._stop, _END, self._passes + 1
            self._parts, self._size, self._checksum = [np.empty(0, _ENTRY)], 0, 0
        return self._table.names(), kept, self._passes

    def _add(self, batch: EventBatch, is_useful: Callable[[Graph], Bools], least_room: int) -> None:
        us, vs = self._table.intern(batch.us), self._table.intern(batch.vs)
        us, vs = np.minimum(us, vs), np.maximum(us, vs)
        weights = np.ones(len(batch)) if batch.weights is None else batch.weights
        # The order rests on the ids alone, so that every order of the events gives the same answer.
        hashes = mix_array(mix_array(self._table.hashes(us) + self._table.hashes(vs)) ^ weights.view(np.uint64))
        self._checksum = (self._checksum + int((hashes * batch.deltas.astype(np.uint64)).sum())) % 2**64
        ranks = (hashes >> np.uint64(1)).view(np.int64)
        if self._by_weight:  # A float's exponent has the 11 bits below its sign.
            ranks = weights.view(np.int64) >> 52 << 52 | ranks >> 11
        rows = np.flatnonzero((ranks >= self._start) & (ranks <= self._stop - 1) & (us != vs) & (batch.deltas != 0))
        rows = rows[is_useful(Graph.of(len(self._table), us[rows], vs[rows], weights[rows]))]
        part = np.empty(rows.size, _ENTRY)
        part["u"], part["v"], part["weight"] = us[rows], vs[rows], weights[rows]
        part["rank"], part["count"] = ranks[rows], batch.deltas[rows]
        self._parts.append(part)
        self._size += part.size
        room = max(least_room, CANDIDATES_PER_VERTEX * len(self._table)) << max(0, self._passes - _PATIENT_PASSES)
        if self._size > 2 * room:
            entries = self._net_entries()
            if entries.size > room:
                self._stop = int(np.partition(entries["rank"], room)[room]) + 1
                entries = entries[entries["rank"] <= self._stop - 1]
            self._parts, self._size = [entries], entries.size

    def _net_entries(self) -> np.ndarray:
        entries = np.concatenate(self._parts)
        pairs = entries["u"].astype(np.int64) << 32 | entries["v"]
        lasts, counts = net_counts(pairs, entries["weight"], entries["count"], self._settings.mode.last_wins)
        net: np.ndarray = entries[lasts[counts != 0]]
        net["count"] = counts[counts != 0]
        return net
