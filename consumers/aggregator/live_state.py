"""The fast lane's graph: followed edge by edge where the sum lists its edges, and else decoded at each moment."""

from __future__ import annotations

import logging
import threading
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

from consumers.aggregator.merging import Taken
from consumers.changes.feed import ChangeFeed, Record
from consumers.changes.records import How
from consumers.changes.tracker import Groups
from consumers.runtime.round_result import LiveResult, Moment
from consumers.web.questions import Question
from sketchops.core.arrays import Uint64s
from sketchops.core.batch import EventBatch
from sketchops.core.vertices import hash_ids
from sketchops.engine.sketchset import SketchSet
from sketchops.live import lookups
from sketchops.live.adjacency import MAX_EDGES
from sketchops.live.differences import pair_hashes
from sketchops.live.graph import LiveGraph, Update
from sketchops.live.hubs import HubFilter
from sketchops.queries.connectivity import Connectivity, connectivity
from sketchops.settings.root import Settings
from sketchops.sketch.counts import EdgeCounts, fingerprint_of
from sketchops.sketch.view import GraphView
from sketchops.wire.packed import unpack_events

log = logging.getLogger(__name__)

# A lookup that lists members from further on is answered from the last round instead.
_MAX_LIVE_MEMBERS = 4096
# Following takes ten times the memory of a dense graph's own list. Up to these sizes, in all or per vertex, that is
# little; so a sparse graph with a dense core is followed too.
_FEW_EDGES, _FEW_EDGES_PER_VERTEX = 1 << 22, 32


@dataclass(frozen=True)
class _Shown:
    """What lookups see, all of one moment."""

    result: LiveResult
    graph: LiveGraph | None
    groups: Groups | None

    def group_of(self, vertex: str) -> str | None:
        return self.groups.of_id(vertex) if self.groups else None


class LiveState:
    """One thread advances it, and any may look things up. It does no I/O."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._lock = settings, threading.Lock()
        self._graph: LiveGraph | None = None  # None while the components are not certified.
        self._hubs: HubFilter | None = None
        self._view: GraphView | None = None
        self._decoded: Connectivity | None = None
        self._sizes: lookups.SizeTally | None = None
        self._digest = self._edges_at_load = 0
        self._hypergraph_fingerprint: str | None = None
        self._shown: _Shown | None = None
        self.failures = 0  # In a row. After one, the next moment needs a copy of the sum.

    @property
    def is_decoding(self) -> bool:
        return self._view is not None

    @property
    def events_worth_following(self) -> int:
        """0 if the next moment needs a copy of the sum."""
        if self._graph is None or self.is_decoding:
            return 0
        graphs = (self._graph, self._hubs.whole) if self._hubs else (self._graph,)
        edges = graphs[-1].adjacency.entry_count
        if edges > 2 * self._edges_at_load and not _are_few(edges, len(graphs[-1].table)):
            return 0  # It may have grown dense.
        return min(graph.events_worth_following for graph in graphs)

    def advance(
        self, taken: Taken[SketchSet], moment: Moment, feed: ChangeFeed | None
    ) -> tuple[LiveResult, list[Record]]:
        """Move on to a moment, and give its figures and the feed's records. Only a consistent one has records."""
        # A graph that is being loaded is seen by nobody, so lookups meanwhile go on at the last moment.
        with self._lock if taken.sketches is None else nullcontext():
            reasons, update = {"lapsed": EventBatch.concat(taken.lapsed)}, None
            try:
                if taken.sketches is not None:
                    self._load(taken.sketches)
                else:
                    update = self._follow(taken.changes or [], reasons)
                self.failures = 0
            except MemoryError:
                raise
            except Exception:  # The rounds still serve.
                log.exception("the live graph has failed, and is loaded anew")
                self._graph = self._hubs = self._view = self._decoded = self._sizes = None
                self.failures += 1
                if feed is not None:
                    feed.lose_track()
            graph, records, watches = self._graph, list[Record](), None
            if feed is not None:
                feed.note(graph, update, self._hashed(reasons))
                if graph is not None and feed.accepts(moment):
                    moment, records = self._report(graph, feed, moment, taken.progress.upcoming)
                    watches = feed.watch_states
                elif not moment.consistent:  # They stay as they were at the last consistent moment.
                    watches = feed.watch_states
            limit = self._settings.answers.list_limit
            counts = self._decoded or (None if self._sizes is None else self._sizes.counts(limit))
            fingerprint = self._hypergraph_fingerprint or fingerprint_of(self._digest, self._settings.sketch.seed)
            result = LiveResult(**vars(moment), fingerprint=fingerprint, connectivity=counts, watches=watches or {})
            self._shown = _Shown(result, graph, feed.groups if feed else None)
            return result, records

    def _report(
        self, graph: LiveGraph, feed: ChangeFeed, moment: Moment, upcoming: tuple[bytes, ...]
    ) -> tuple[Moment, list[Record]]:
        """The feed sees the graph with the detours that are yet to count. If they mend a split, it never existed."""
        early = EventBatch.concat([unpack_events(packed) for packed in upcoming])
        if len(early):
            early = feed.detours(graph, self._hubs.shown(early) if self._hubs else early)
        if not len(early):
            return moment, feed.moment_records(moment, graph, self._view)
        components = graph.forest.component_count
        feed.note(graph, self._apply(graph, early), {})
        records, is_mended = feed.moment_records(moment, graph, self._view), graph.forest.component_count < components
        feed.note(graph, self._apply(graph, replace(early, deltas=-early.deltas)), {})
        return replace(moment, consistent=not is_mended), records

    def _apply(self, graph: LiveGraph, batch: EventBatch) -> Update:
        update = graph.apply(batch)
        if self._sizes is not None:
            self._sizes.note(update)
        return update

    def _load(self, sketches: SketchSet) -> None:
        answers, links = self._settings.answers, sketches.links
        self._graph = self._hubs = self._view = self._decoded = self._sizes = None
        if self._settings.hypergraph:  # It has no live graph; the rounds give all its answers.
            self._hypergraph_fingerprint = sketches.fingerprint()
            return
        counts = links.counts() if links is not None else sketches.graph.state
        assert isinstance(counts, EdgeCounts)
        self._digest, self._edges_at_load = counts.digest(), counts.size
        is_small_list = not counts.row_count and _are_few(self._edges_at_load, len(counts.table))
        if not is_small_list and not LiveGraph.can_hold(counts):
            view = self._view = sketches.view()
            self._decoded = connectivity(view, answers)
            self._graph = LiveGraph.of_view(view, answers.expected_vertices) if self._decoded.certified else None
            return
        if answers.exclude_vertices or answers.max_degree is not None:
            self._hubs = HubFilter(LiveGraph.of_counts(counts), answers)
            self._graph = self._hubs.without_hubs()
        else:
            self._graph = LiveGraph.of_counts(counts, answers.expected_vertices)
        self._sizes = lookups.SizeTally(self._graph)

    def _follow(self, changes: list[EventBatch], reasons: dict[Any, EventBatch]) -> Update | None:
        if not changes or self._graph is None or self._sizes is None:
            return None
        batch, delta = EventBatch.concat(changes), EdgeCounts(self._settings.sketch)
        delta.add(batch)
        self._digest += delta.digest()
        if self._hubs is not None:
            filtered = self._hubs.apply(batch)
            batch = filtered.changes
            reasons |= {"excluded": filtered.excluded, "readmitted": filtered.readmitted}
        return self._apply(self._graph, batch)

    def _hashed(self, reasons: dict[Any, EventBatch]) -> dict[How, Uint64s]:
        seed = self._settings.sketch.seed
        return {
            how: pair_hashes(hash_ids(links.us, seed), hash_ids(links.vs, seed))
            for how, links in reasons.items()
            if len(links)
        }

    def look_up(self, question: Question) -> tuple[dict[str, Any], LiveResult] | None:
        """The answer at the newest moment, or None if it takes the last round's graph."""
        if question.kind not in ("component", "connected") or question.assumes_outage:
            return None
        with self._lock:
            shown, vertices = self._shown, question.vertices
            if shown is None or shown.graph is None or question.offset + question.limit > _MAX_LIVE_MEMBERS:
                return None
            if question.kind == "connected":
                return lookups.connected(shown.graph, *vertices).to_json(), shown.result
            found = lookups.component_of(shown.graph, vertices[0], question.offset, question.limit)
            return found.to_json() | {"group": shown.group_of(vertices[0]) if found.found else None}, shown.result

    def group_of(self, vertex: str) -> str | None:
        with self._lock:
            return self._shown.group_of(vertex) if self._shown else None


def _are_few(edges: int, vertices: int) -> bool:
    return edges <= min(max(_FEW_EDGES, _FEW_EDGES_PER_VERTEX * vertices), MAX_EDGES)
