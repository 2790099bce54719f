"""The decisions of the aggregator's slow lane: when to answer the queries, and whether the answers may go out."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from consumers.aggregator.fast_lane import FastLane
from consumers.aggregator.lane import BACKLOG_REST, Lane, is_catching_up
from consumers.aggregator.leadership import Leadership, LeaderWatch
from consumers.aggregator.merging import MergedState, Progress, S, Taken
from consumers.runtime.round_result import RoundResult
from consumers.runtime.steps import Commit, Fence, FencedError, Now, Procedure, RetriableError, Sleep, Step
from sketchops.engine.answers import Answers
from sketchops.queries.sparsifier import Sparsifier
from sketchops.settings.consumers import AggregatorSettings
from sketchops.wire.results import reaches

log = logging.getLogger(__name__)

# As shares of the interval. A round may start early, or rounds would drift away from the workers' cuts and add an
# interval of delay.
_TICK, _EARLIEST = 0.025, 0.75
# The share of a core is kept over this many seconds, so one slow round after a quiet spell costs no delay.
_BURST_SECONDS = 4.0
_FEED_WAIT_SECONDS = 2.0
_EVENTS_WORTH_LISTING = 1 << 17
# A sparsifier of n times this many edges waits n squared seconds between full copies, or at most an hour.
_SMALL_SPARSIFIER, _LONGEST_PAUSE = 20_000, 3600.0
# Finding a large sparsifier's changes can cost more than the queries, so they wait this many times their cost.
_PAUSE_PER_CHANGES, _CHEAP_CHANGES_SECONDS, _LONGEST_CHANGES_PAUSE = 30, 0.1, 30.0


@dataclass
class StandBy(Step[None]):
    """Let go of what only a leader needs."""


@dataclass
class Answer(Step[Answers]):
    """Run the queries on the copy that was taken."""

    taken: Taken[Any]


@dataclass
class Show(Step[None]):
    """Hand a result to the metrics and the web page."""

    result: RoundResult


@dataclass(frozen=True)
class RoundMark:
    number: int
    offsets: Mapping[int, int]
    as_of: float | None = None


@dataclass
class ReadLastRound(Step[RoundMark | None]):
    """The last committed round on the results topic, once the open transactions there are decided."""


@dataclass
class SendRound(Step[bool]):
    """Open a transaction and add a round's messages to it. It is `fresh` unless it only brings the sparsifier.

    It has a full copy of the sparsifier if `with_sparsifier`, and else its changes if `with_changes`. The outcome
    says whether a full copy went, which it also does when the changes would be larger.
    """

    result: RoundResult
    number: int
    with_sparsifier: bool
    fresh: bool
    with_changes: bool


class Rounds(Lane[S]):
    """Answers the queries as the sum moves, and publishes them at or beyond the last published offsets.

    The aggregator that started last publishes. One that it fenced stands by, and takes over again when the other's
    heartbeat has stopped, or shows that its sum stands still behind this one's.
    """

    def __init__(
        self, merged: MergedState[S], settings: AggregatorSettings, fast: FastLane[S], leadership: Leadership
    ) -> None:
        super().__init__(merged)
        self._settings, self._fast, self._leadership = settings, fast, leadership
        self._term: int | None = None
        self._journal.room = _EVENTS_WORTH_LISTING
        self._answered: tuple[int, Any, Answers] | None = None  # Version, sketches and answers.
        self._seen: Progress | None = None
        self._looked = self._began = float("-inf")  # The last round, and the last one that had a new sum.
        self._rest_until = self._paid_until = float("-inf")
        self._cycle = 0.0  # How long the last round and its rest take.
        self._was_catching_up = False
        self._held_back = False
        self._leading = False
        self._number = 0
        self._published: tuple[object, ...] | None = None
        self._said_caught_up = False
        self._sparsifier: tuple[object, float] = (None, 0.0)  # The fingerprint of the last full copy, and when.
        self._sparsifier_reached: object = None  # The fingerprint that the changes since then lead to.
        self._changes_pause = (0.0, 0.0)  # When any of its edges were last sent, and how long its changes then wait.
        self._watch: LeaderWatch | None = None
        self.shown = False

    @property
    def standby(self) -> bool:
        return self._watch is not None

    def run(self) -> Procedure[None]:
        while True:
            now = yield from Now()
            try:
                if self._term is not None and self._leadership.term is None:
                    raise FencedError("another thread was fenced")
                if self._due(now):
                    self._looked = now
                    yield from self._round(now)
                else:
                    yield from Sleep(_TICK * self._settings.interval)
            except FencedError:
                log.warning("another aggregator publishes the results now; this one stands by")
                self._leadership.lose(self._term)
                self._leading, self._term, self._published = False, None, None
                self._watch = LeaderWatch(self._settings, now)
                yield from StandBy()
            except RetriableError as error:
                log.warning("cannot publish the results: %s; trying again", error)
                self._leading = False
                self._leadership.failing.add("rounds")

    def _due(self, now: float) -> bool:
        progress, interval = self._merged.progress, self._settings.interval
        if progress is None or progress.settling:
            return False
        if progress is self._seen:
            return abs(now - self._looked) >= interval
        has_new_sum = self._seen is None or progress.version != self._seen.version
        # The end of a backlog is answered at once, because somebody is usually waiting for it.
        is_awaited = self._was_catching_up and not is_catching_up(progress)
        if has_new_sum and self._began <= now < self._rest_until and not is_awaited:
            return False
        return abs(now - (self._began if has_new_sum else self._looked)) >= _EARLIEST * interval

    def _round(self, now: float) -> Procedure[None]:
        if not self._leading and not self.standby:
            try:
                yield from self._claim(now)
            except RetriableError as error:  # The page and the metrics can still be kept up.
                log.warning("cannot reach the results topic: %s; trying again", error)
        result = yield from self._observe()
        if result is None:
            return
        yield from Show(result)
        self.shown = True
        if self._watch is not None and (yield from self._watch.is_gone(now, self._merged.reach())):
            log.warning("the other aggregator has been gone or stuck for %g s; taking over", self._settings.takeover)
            self._watch = None
            self._leadership.failing.clear()
            yield from self._claim(result.time)
        if self._leading and result.offsets and reaches(result.offsets, self._floor):
            yield from self._publish(result)

    def _claim(self, now: float) -> Procedure[None]:
        # Fence first: after that no other aggregator can commit, so the round that is read next is the last one.
        yield from Fence()
        last = yield from ReadLastRound()
        if last is not None:
            self._floor = {
                partition: max(self._floor.get(partition, 0), last.offsets.get(partition, 0))
                for partition in (*self._floor, *last.offsets)
            }
            self._as_of = max(self._as_of, last.as_of or 0)
        self._leading, self._published, self._sparsifier = True, None, (None, now)
        self._number, self._sparsifier_reached = 0 if last is None else last.number, None
        self._term = self._leadership.take()

    def _observe(self) -> Procedure[RoundResult | None]:
        if (taken := self._take(with_copy=True)) is None:
            self._seen = progress = self._merged.progress
            if progress is not None and not reaches(progress.offsets, self._floor) and not self._held_back:
                log.warning("holding results back until the snapshots reach the last results' offsets, %s", self._floor)
                self._held_back = True
            return None
        progress = self._seen = taken.progress
        self._held_back = False
        if taken.sketches is not None:
            began = self._began = yield from Now()
            self._answered = (progress.version, taken.sketches, (yield from Answer(taken)))
            self._was_catching_up, self._cycle, self._rest_until = is_catching_up(progress), 0.0, began
            seconds = yield from self._pay_for_work(began)
            log.debug("answered the queries at offsets %s in %.2f s", progress.offsets, seconds)
        assert self._answered is not None
        moment = yield from self._moment(progress, logging.WARNING)
        _, sketches, answers = self._answered
        return RoundResult(**vars(moment), sketches=sketches, answers=answers) if self._knows_loads else None

    def _pay_for_work(self, began: float) -> Procedure[float]:
        """Put the next round off for long enough that the work since `began` stays within the share of a core."""
        now = yield from Now()
        seconds = max(0.0, now - began)
        cost = seconds / self._settings.query_share
        owed = min(self._paid_until - began, self._cycle)  # More would come from a clock that was set back.
        self._paid_until = began + max(owed, -_BURST_SECONDS) + cost
        self._cycle += cost
        self._rest_until = max(self._rest_until, self._paid_until)
        if self._was_catching_up:
            self._rest_until = max(self._rest_until, now + BACKLOG_REST * seconds)
        return seconds

    def _publish(self, result: RoundResult) -> Procedure[None]:
        news = (result.answers, result.offsets, result.complete, result.consistent, result.stalled)
        fresh = self._published != news or (result.caught_up and not self._said_caught_up)
        with_sparsifier, with_changes = self._sparsifier_to_send(result)
        if not (fresh or with_sparsifier or with_changes) or not (yield from self._feed_has_reported(result)):
            return
        began = yield from Now()
        copied = yield from SendRound(result, self._number + 1, with_sparsifier, fresh, with_changes)
        seconds = yield from self._pay_for_work(began)
        yield from Commit()
        self._number += 1
        self._leadership.failing.discard("rounds")
        self._published, self._said_caught_up = news, result.caught_up
        if with_sparsifier or copied:
            self._sparsifier = (result.fingerprint, result.time)
        elif with_changes:  # They name ids that may be gone, so a full copy must follow even if the graph changes back.
            self._sparsifier = ("changed", self._sparsifier[1])
        if with_sparsifier or with_changes:
            self._sparsifier_reached = result.fingerprint
            pause = min(_PAUSE_PER_CHANGES * seconds, _LONGEST_CHANGES_PAUSE)
            self._changes_pause = (result.time, pause if seconds > _CHEAP_CHANGES_SECONDS else 0.0)

    def _feed_has_reported(self, result: RoundResult) -> Procedure[bool]:
        """Whoever reads a result finds the changes that led to it. If they take long, a later round goes out."""
        assert self._answered is not None
        self._fast.offer(self._answered[0], result)
        waited, pause = 0.0, min(_TICK * self._settings.interval, 0.002)
        while self._fast.reported is not result:
            if waited >= max(_FEED_WAIT_SECONDS, self._cycle) or self._leadership.term is None:
                return False
            yield from Sleep(pause)
            waited, pause = waited + pause, min(1.5 * pause, 0.1)
        return True

    def _sparsifier_to_send(self, result: RoundResult) -> tuple[bool, bool]:
        """Whether a full copy is due, and else whether its changes are. A small one is copied with every round."""
        sparsifier, interval = result.answers.get(Sparsifier), self._settings.sparsifier_interval
        fingerprint, sent_at = self._sparsifier
        if sparsifier is None or not result.complete or not self._settings.publish_sparsifier:
            return False, False
        pause = min((sparsifier.edges // _SMALL_SPARSIFIER) ** 2, _LONGEST_PAUSE if interval is None else interval)
        is_first = fingerprint is None and not self._was_catching_up
        if fingerprint != result.fingerprint and (is_first or abs(result.time - sent_at) >= pause):
            return True, False
        # During a backlog the changes would be as large as the sparsifier, round after round.
        if self._was_catching_up or abs(result.time - self._changes_pause[0]) < self._changes_pause[1]:
            return False, False
        return False, self._sparsifier_reached not in (None, result.fingerprint)
