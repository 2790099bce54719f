"""The aggregator's one graph: the sum of the snapshots, and the live graph that follows it, always at one moment."""

from __future__ import annotations

import copy
import logging
import threading
import weakref
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from consumers.aggregator.following import Added, Following, add_to_sum, can_follow
from consumers.aggregator.merging import Arrival
from consumers.aggregator.standing import Standing
from consumers.changes.feed import ChangeFeed, Record
from consumers.runtime.round_result import LiveResult, Moment
from consumers.web.questions import Question
from sketchops.core.batch import EventBatch
from sketchops.core.ids import id_column
from sketchops.core.pseudonyms import pseudonyms
from sketchops.engine.hints import repeats_hint
from sketchops.engine.sketchset import SketchSet
from sketchops.hypergraph.counts import HyperedgeCounts
from sketchops.live.changes import Changes
from sketchops.live.graph import LiveGraph
from sketchops.queries.connectivity import Connectivity, connectivity
from sketchops.settings.root import Settings
from sketchops.sketch.counts import fingerprint_of
from sketchops.sketch.links import LinkTable
from sketchops.sketch.state import State
from sketchops.wire.packed import unpack_events
from sketchops.wire.results import reaches

log = logging.getLogger(__name__)

_LOAN_SECONDS = 60.0  # A copy that lookups use is kept for so long after the last of them.


@dataclass(frozen=True)
class _Decoded:
    """A graph that is too dense to follow. `graph` is None unless its components are certified."""

    sketches: SketchSet
    connectivity: Connectivity
    graph: LiveGraph | None


class CurrentGraph:
    """One thread advances it, and any may read it. It does no I/O.

    `_lock` keeps the sum and the live graph at one moment. Lookups take only the lock of the standing, which a load
    does not hold, so they go on at the last moment meanwhile.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings, self._lock = settings, threading.RLock()
        self._sum, self._version = SketchSet(settings), 0
        self._following: Following | None = None
        self._decoded: _Decoded | None = None
        self._standing: Standing | None = None
        self._must_load = True
        self._told_feed: Callable[[], ChangeFeed | None] = lambda: None
        self._told_erasures = 0
        self._copy: Callable[[], SketchSet | None] = lambda: None
        self._loan: tuple[SketchSet, LiveResult] | None = None
        self._lent_at = 0.0
        self.failures = 0  # In a row.

    @property
    def is_decoding(self) -> bool:
        return self._decoded is not None

    @property
    def _state(self) -> State | None:
        """None for a hypergraph, which has no live graph."""
        return None if isinstance(state := self._sum.graph.state, HyperedgeCounts) else state

    @property
    def _self_loops(self) -> int:
        return 0 if self._state is None else self._state.self_loops

    def advance(
        self, arrival: Arrival[SketchSet], moment: Moment, feed: ChangeFeed | None
    ) -> tuple[LiveResult, list[Record]]:
        """Move on to a moment, and give its figures and the feed's records. Only a consistent one has records."""
        with self._lock:
            if abs(moment.time - self._lent_at) > _LOAN_SECONDS:
                self._loan = None
            added = self._add(arrival)
            if feed is not None:
                feed.anchors = self._sum.answers.anchors
                self._tell_removals(feed, arrival.sketches)
            is_loaded = self._must_load or added.changes is None or not self._is_worth_following(added)
            if is_loaded and added.only_inserts:
                self._drop_edges()
            lock = threading.Lock() if is_loaded or self._standing is None else self._standing.lock
            with lock:
                self._update(None if is_loaded else added.changes, feed)
                if (graph := self._graph) is not None:
                    graph.census.follow(self._sum.tags)
                if feed is not None and added.lapsed:
                    feed.note_reasons({"lapsed": np.concatenate(added.lapsed)})
                moment, records, watches = self._report(feed, moment, arrival.position.upcoming)
                result = self._result(replace(moment, version=self._version), watches)
                if feed is not None:
                    result = replace(result, outages=feed.outages, new_bridges=feed.new_bridges(moment.time))
                groups = feed.groups if feed else None
                self._standing = Standing(result, self._graph, self._following, groups, lock)
            return result, records

    def _add(self, arrival: Arrival[SketchSet]) -> Added:
        delta, following = arrival.sketches, self._following
        if following is not None and self._standing is not None:
            with self._standing.lock:  # Lookups go on with the ids so far, while the sum takes in new ones.
                following.graph.table = copy.copy(following.graph.table)
        if arrival.is_whole:
            assert delta is not None
            self._sum, delta, self._must_load = delta, None, True
        room = following.graph.room_for_changes if following and not self._must_load else 0
        before = self._self_loops, self._sum.tags.version
        added = add_to_sum(self._sum, delta, arrival.position.as_of or 0, room)
        added.only_inserts &= not self._must_load
        if (links := self._sum.links) is not None and links.names_erased:
            # Only a load forgets an id. It also has the sparsifier sent whole, and not as changes that would name it.
            self._must_load, self._loan, added.only_inserts = True, None, False
        # Self loops and tags count, and an extra sketch may differ even where the edges do not.
        has_other_news = delta is not None and (
            bool(delta.extras) or before != (self._self_loops, self._sum.tags.version)
        )
        self._version += bool(added.count or has_other_news or self._must_load)
        if delta is not None or added.count or arrival.is_whole:
            self._copy = lambda: None
        return added

    def _tell_removals(self, feed: ChangeFeed, delta: SketchSet | None) -> None:
        """A new feed is told of all removals and erasures, since some may have come while there was none."""
        is_new, self._told_feed, links = feed is not self._told_feed(), weakref.ref(feed), self._sum.links
        if (source := self._sum if is_new else delta) is not None:
            feed.note_removals(*source.tags.removals)
        if links is not None and links.erasures.received:
            told, self._told_erasures = self._told_erasures, links.erasures.received
            if is_new or told != self._told_erasures or self._must_load:
                feed.note_erasures(links.vertices.hashes(links.erasures.copies["u"]), self._find_erased)

    def _find_erased(self, ids: list[str]) -> set[str]:
        """Those that have not come back since."""
        links, graph = self._sum.links, self._graph
        assert links is not None and graph is not None
        erased = compress(ids, links.erased_at(pseudonyms(ids)) >= 0)
        return {one for one in erased if graph.labels_of([one])[0] < 0}

    def _is_worth_following(self, added: Added) -> bool:
        following, state = self._following, self._state
        if following is None or state is None:
            return not added.count
        return can_follow(state) and not following.graph.has_many_unused(len(state.table), added.count)

    def _drop_edges(self) -> None:
        """The earlier edges serve only to name the cause of a split. Inserts cause none, except by making a hub."""
        if self._following is not None and self._following.hubs is None and self._standing is not None:
            with self._standing.lock:
                self._following.graph.drop_edges()

    def _update(self, changes: list[Changes] | None, feed: ChangeFeed | None) -> None:
        try:
            if changes is None:
                self._load()
            elif (following := self._following) is not None and (state := self._state) is not None:
                following.graph.table = state.table
                following.graph.cover()
                reasons = following.change(Changes.concat(changes)) if changes else {}
                if feed is not None:
                    feed.note_reasons(reasons)
            self._must_load, self.failures = False, 0
        except MemoryError:
            raise
        except Exception:  # The rounds still serve, from copies of the sum.
            log.exception("the live graph has failed, and is loaded anew")
            if self._following is not None:
                self._following.graph.drop_edges()  # They are of no moment now, and must name no cause.
            self._following, self._decoded, self._must_load = None, None, True
            self.failures += 1

    def _load(self) -> None:
        answers, state = self._settings.answers, self._state
        self._following = self._decoded = None
        if state is None:
            return
        state.table.is_pinned = False
        if isinstance(state, LinkTable) or not state.row_count or state.has_only_empty_rows:
            state.sweep()
        state.settle()
        if can_follow(state):
            state.table.is_pinned = True
            self._following = Following(state, answers)
            return
        sketches = self.copy()
        found = connectivity(sketches.view(), answers).summarized()
        graph = LiveGraph.of_view(sketches.view(), answers.expected_vertices) if found.certified else None
        self._decoded = _Decoded(sketches, found, graph)

    @property
    def _graph(self) -> LiveGraph | None:
        return self._following.graph if self._following else self._decoded.graph if self._decoded else None

    def _report(
        self, feed: ChangeFeed | None, moment: Moment, upcoming: tuple[bytes, ...]
    ) -> tuple[Moment, list[Record], Mapping[str, bool | None]]:
        """The feed sees the graph with the detours that are yet to count. If they mend a split, it never existed."""
        graph, following = self._graph, self._following
        if feed is None or graph is None or not feed.accepts(moment):
            # Through inconsistent moments, the watches stay as they were at the last consistent one.
            return moment, [], feed.watch_states if feed and not moment.consistent else {}
        view = self._decoded.sketches.view() if self._decoded else None
        early = Changes.concat([])
        if upcoming:
            early = graph.numbered(EventBatch.concat([unpack_events(packed) for packed in upcoming]))
            early = feed.detours(graph, early[~following.hubs.hides(early)] if following and following.hubs else early)
        if not len(early):
            return moment, feed.moment_records(moment, graph, view), feed.watch_states
        components = graph.forest.component_count
        graph.change(early)
        records, is_mended = feed.moment_records(moment, graph, view), graph.forest.component_count < components
        graph.change(-early)
        return replace(moment, consistent=not is_mended), records, feed.watch_states

    def _result(self, moment: Moment, watches: Mapping[str, bool | None]) -> LiveResult:
        following, last = self._following, self._standing.result if self._standing else None
        if last and last.version == moment.version:
            fingerprint, counts = last.fingerprint, last.connectivity
        elif following is not None:
            fingerprint = fingerprint_of(following.digest, self._settings.sketch.seed)
            counts = following.connectivity(self._self_loops)
        else:
            fingerprint, counts = self.copy().fingerprint(), self._decoded.connectivity if self._decoded else None
        silent = moment.silent_topics(self._settings)
        return LiveResult(**vars(moment), fingerprint=fingerprint, connectivity=counts, watches=watches, silent=silent)

    @contextmanager
    def standing_still(self) -> Iterator[tuple[Standing, SketchSet]]:
        """The newest moment and the sum itself, which nobody may change. Every split waits meanwhile."""
        with self._lock:
            assert self._standing is not None
            yield self._standing, self._sum

    def copy(self) -> SketchSet:
        """Of the sum, for whatever needs a view. Its users share it, and it lives only while they do."""
        with self._lock:
            sketches = self._copy() or self._sum.copy()
            self._copy = weakref.ref(sketches)
            return sketches

    def check(self, wants_hint: bool) -> str | None:
        """Have the live graph loaded anew if it differs from the sum. Gives a hint if `repeats` looks wrong."""
        with self._lock:
            following, state = self._following, self._state
            if following is not None and state is not None and not following.matches(state):
                log.error("the live graph has failed: its fingerprint is not the sum's, so it is loaded anew")
                self._must_load = True
            if following is not None and not isinstance(state, LinkTable):
                wants_hint &= any(one.has_repeats or one.is_weighted for one in following.adjacencies)
            return repeats_hint(self._sum) if wants_hint else None

    def whole(self, oldest: Moment) -> tuple[SketchSet, LiveResult]:
        """A copy of the sum that is no older than this moment, with its own."""
        if (
            (loan := self._loan) is None
            or loan[1].version < oldest.version
            or not reaches(loan[1].offsets, oldest.offsets)
        ):
            self._loan = loan = None
            with self.standing_still() as (standing, _):
                self._loan = loan = (self.copy(), standing.result)
        assert self._standing is not None
        latest = self._standing.result
        self._lent_at = latest.time
        is_current = (latest.version, latest.offsets) == (loan[1].version, loan[1].offsets)
        return loan[0], latest if is_current else loan[1]

    def look_up(self, question: Question, at_once: bool = False) -> tuple[dict[str, Any], LiveResult] | None:
        """The answer at the newest moment, or None if it takes a view.

        `at_once` makes no search for near matches, and raises BlockingIOError while the graph is changing.
        """
        with self._steady(at_once) as standing:
            finish = standing and standing.prepare(question, may_search=not at_once)
        return (finish(), standing.result) if standing and finish else None

    def look_up_many(self, ids: list[str]) -> tuple[dict[str, Any], LiveResult]:
        """The group of each id, all at the newest moment. It raises BlockingIOError while the graph is changing."""
        column = id_column(ids)
        with self._steady(at_once=True) as standing:
            assert standing is not None
            finish = standing.prepare_many(ids, column)
        return finish(), standing.result

    def group_of(self, vertex: str) -> str | None:
        with self._steady() as standing:
            return standing.group_of(vertex) if standing else None

    @contextmanager
    def _steady(self, at_once: bool = False) -> Iterator[Standing | None]:
        """The standing under its lock. A moment that was followed while this waited has replaced it."""
        while (standing := self._standing) is not None:
            if not standing.lock.acquire(blocking=not at_once):
                raise BlockingIOError
            try:
                if standing is self._standing:
                    yield standing
                    return
            finally:
                standing.lock.release()
        yield None
