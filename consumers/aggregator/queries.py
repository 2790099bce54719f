"""Answering a round's queries. One that fails takes no other with it, and the min cut starts from the last one."""

from __future__ import annotations

import logging
import math
import time

from consumers.aggregator.merging import Taken
from consumers.runtime.metrics import AggregatorMetrics
from sketchops.engine.answers import Answers, answer_or_unavailable
from sketchops.engine.hints import repeats_hint
from sketchops.engine.sketchset import SketchSet
from sketchops.graph import GraphSketch
from sketchops.live.follower import Follower
from sketchops.queries.min_cut import MinCut
from sketchops.queries.result import Result, Unavailable
from sketchops.settings.root import Settings

log = logging.getLogger(__name__)

# Looking for signs of a wrong `repeats` mode reads every edge, so it gets this share of the time.
_HINT_SHARE = 0.01


class QueryRunner:
    def __init__(self, settings: Settings, metrics: AggregatorMetrics) -> None:
        self._settings, self._metrics = settings, metrics
        self._follower: Follower | None = None
        self._previous: Answers | None = None
        self._next_hint_at = -math.inf

    def answer(self, taken: Taken[SketchSet]) -> Answers:
        sketches = taken.sketches
        assert sketches is not None
        self._metrics.sum_bytes.set(sketches.nbytes)
        results: dict[str, Result] = {}
        for query in self._settings.queries:
            with self._metrics.query_seconds.labels(query).time():
                try:
                    kept = self._kept_min_cut(taken, sketches) if query == "min_cut" else None
                    results[query] = kept or answer_or_unavailable(query, sketches, previous=self._previous)
                except MemoryError:
                    raise
                except Exception as error:  # A restart would meet the same graph, and the other answers still serve.
                    log.exception("the query %s failed", query)
                    results[query] = Unavailable(f"the query failed with {type(error).__name__}; the log has more")
        self._previous = Answers(sketches.fingerprint(), results)
        worth_keeping = self._is_worth_keeping(self._previous.get(MinCut))
        self._follower = (self._follower or Follower()) if worth_keeping else None
        if taken.progress.consistent:
            self._hint_once(sketches)
        return self._previous

    def _hint_once(self, sketches: SketchSet) -> None:
        if (began := time.monotonic()) < self._next_hint_at:
            return
        work = time.thread_time()
        hint = repeats_hint(sketches)
        self._next_hint_at = math.inf if hint else began + (time.thread_time() - work) / _HINT_SHARE
        if hint:
            log.warning("%s", hint)

    def _kept_min_cut(self, taken: Taken[SketchSet], sketches: SketchSet) -> MinCut | None:
        if self._follower is None or not isinstance(sketches.graph, GraphSketch):
            return None
        for changes in [None] if taken.changes is None else taken.changes:
            self._follower.note(changes)
        return self._follower.min_cut(sketches.graph.state, self._settings.answers)

    def _is_worth_keeping(self, cut: MinCut | None) -> bool:
        """It takes a live graph of its own. An unweighted cut of one edge needs none: one pass finds it again."""
        answers = self._settings.answers
        if cut is None or answers.exclude_vertices or answers.max_degree is not None:
            return False
        return cut.of_largest_component.exact and (cut.of_largest_component.value != 1 or cut.cut_weights is not None)
