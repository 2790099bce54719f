"""Answering a round's queries: from the live graph where it can, and else from a view of a copy of the sum."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable

from consumers.aggregator.current import CurrentGraph
from consumers.aggregator.rounds import Answered
from consumers.aggregator.sparsifier import Sending, SparsifierWriter
from consumers.aggregator.standing import Standing
from consumers.changes.feed import sample_members
from consumers.changes.records import SAMPLE_MEMBERS
from consumers.runtime.metrics import AggregatorMetrics
from consumers.runtime.round_result import LiveResult, RoundResult
from sketchops.engine.answers import Answers, answer_or_unavailable
from sketchops.engine.sketchset import SketchSet
from sketchops.graph import GraphSketch
from sketchops.live.answers import LiveAnswers
from sketchops.live.graph import has_same_weights
from sketchops.live.new_bridges import BridgeAges
from sketchops.queries.min_cut import MinCut
from sketchops.queries.result import Result, Unavailable
from sketchops.queries.sparsifier import Sparsifier
from sketchops.settings.root import Settings

log = logging.getLogger(__name__)

# Checking the live graph against the sum reads every edge while the splits wait, so it gets this share of the time.
_CHECK_SHARE = 0.002


class QueryRunner:
    """A query that fails takes no other with it."""

    def __init__(self, settings: Settings, graph: CurrentGraph, metrics: AggregatorMetrics) -> None:
        self._settings, self._graph, self._metrics = settings, graph, metrics
        self._previous: Answers | None = None
        self._seconds: dict[str, float] = {}
        self._bridges: BridgeAges | None = None
        self._next_check_at, self._has_hinted = -math.inf, False

    def answer(self, writer: SparsifierWriter | None, wanted: Callable[[int, LiveResult], Sending]) -> Answered:
        """The answers at the newest moment. `writer` is handed those edges of the sparsifier that are `wanted`."""
        queries, sending, members = self._settings.queries, Sending.NOTHING, None
        with self._graph.standing_still() as (standing, total):
            began, moment, live = time.monotonic(), standing.result, _live_answers(standing, total)
            self._metrics.sum_bytes.set(total.nbytes)
            with standing.lock:
                prepared = {query: self._prepare(query, moment, live) for query in queries}
                if live is not None and prepared.get("sparsifier") and writer is not None:
                    writer.take_from(live, sending := wanted(live.graph.adjacency.edge_count, moment))
                if live is not None and "min_cut" in queries:
                    members = live.sample_of_largest(SAMPLE_MEMBERS)
                if live is None or (moment.outages and not moment.outages.are_kept):
                    self._bridges = None
                elif moment.consistent:
                    self._bridges = BridgeAges.of(live, self._bridges, moment.time)
            sketches = None if all(prepared.values()) else self._graph.copy()
            held = time.monotonic() - began
        del standing, total, live
        results = {query: self._finish(query, prepared[query], sketches) for query in queries}
        answers = Answers(moment.fingerprint, results)
        if writer is not None and not prepared.get("sparsifier") and (sparsifier := answers.get(Sparsifier)):
            writer.take(sparsifier, sending := wanted(sparsifier.edges, moment))
        if members is None and sketches is not None and answers.get(MinCut):
            members = sample_members(sketches.view())
        self._previous = Answers(moment.fingerprint, {query: results[query].summarized() for query in queries})
        position = moment.position()
        result = RoundResult(**position, answers=self._previous, largest_members=members or [], bridges=self._bridges)
        del results, answers, prepared, sketches
        if moment.consistent:
            self._check_now_and_then()
        return Answered(result, sending, held)

    def _prepare(self, query: str, moment: LiveResult, live: LiveAnswers | None) -> Callable[[], Result] | None:
        if query == "connectivity" and (counts := moment.connectivity) is not None:
            return lambda: counts
        began = time.monotonic()
        try:
            return live.prepare(query) if live else None
        except MemoryError:
            raise
        except Exception:
            log.exception("the query %s failed on the live graph, and gets a view", query)
            return None
        finally:
            self._seconds[query] = time.monotonic() - began

    def _finish(self, query: str, prepared: Callable[[], Result] | None, sketches: SketchSet | None) -> Result:
        began = time.monotonic() - self._seconds.pop(query, 0)
        try:
            if prepared is not None:
                return prepared()
            assert sketches is not None
            return answer_or_unavailable(query, sketches, previous=self._previous)
        except MemoryError:
            raise
        except Exception as error:  # A restart would meet the same graph, and the other answers still serve.
            log.exception("the query %s failed", query)
            return Unavailable(f"the query failed with {type(error).__name__}; the log has more")
        finally:
            self._metrics.query_seconds.labels(query).observe(time.monotonic() - began)

    def _check_now_and_then(self) -> None:
        if (began := time.monotonic()) < self._next_check_at:
            return
        work = time.thread_time()
        hint = self._graph.check(wants_hint=not self._has_hinted)
        self._next_check_at = began + (time.thread_time() - work) / _CHECK_SHARE
        if hint:
            log.warning("%s", hint)
            self._has_hinted = True


def _live_answers(standing: Standing, total: SketchSet) -> LiveAnswers | None:
    is_usable = isinstance(total.graph, GraphSketch) and has_same_weights(total.graph.state)
    return standing.following.answers if standing.following and is_usable else None
