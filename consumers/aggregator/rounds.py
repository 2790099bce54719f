"""The decisions of the aggregator's slow lane: when to answer the queries, and whether the answers may go out."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from consumers.aggregator.fast_lane import BACKLOG_REST, FastLane
from consumers.aggregator.leadership import Leadership, LeaderWatch
from consumers.aggregator.sparsifier import Sending, SparsifierPace
from consumers.runtime.round_result import LiveResult, RoundResult
from consumers.runtime.steps import Commit, Fence, FencedError, Now, Procedure, RetriableError, Sleep, Step
from sketchops.queries.sparsifier import Sparsifier
from sketchops.settings.consumers import AggregatorSettings
from sketchops.wire.results import reaches

log = logging.getLogger(__name__)

# As shares of the interval. A round may start early, or rounds would drift away from the workers' cuts and add an
# interval of delay. The fast lane cuts a sleep short.
_LONGEST_SLEEP, _EARLIEST = 0.25, 0.75
# The share of a core is kept over this many seconds, so one slow round after a quiet spell costs no delay.
_BURST_SECONDS = 4.0
_FEED_WAIT_SECONDS = 2.0
# Splits wait while a round reads the live graph, so the next one waits this many times as long, up to a limit.
_REST_PER_HOLD, _LONGEST_REST_FOR_A_HOLD = 19, 5.0


@dataclass
class StandBy(Step[None]):
    """Let go of what only a leader needs."""


@dataclass(frozen=True)
class Answered:
    result: RoundResult
    sending: Sending  # What of the sparsifier's edges the next `SendRound` can bring.
    held_seconds: float = 0.0  # For which the graph could not move on.


@dataclass
class Answer(Step[Answered]):
    """Run the queries at the newest moment. `wanted` says which edges to keep of a sparsifier of that size."""

    wanted: Callable[[int, LiveResult], Sending] = field(repr=False)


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

    The outcome says whether a full copy of that went, which it also does when its changes would be larger.
    """

    result: RoundResult
    number: int
    fresh: bool
    sending: Sending


class Rounds:
    """Answers the queries as the fast lane moves on, and publishes them at or beyond the last published offsets.

    The aggregator that started last publishes. One that it fenced stands by, and takes over again when the other's
    heartbeat has stopped, or shows that its sum stands still behind this one's.
    """

    def __init__(self, fast: FastLane[Any], settings: AggregatorSettings, leadership: Leadership) -> None:
        self._fast, self._settings, self._leadership = fast, settings, leadership
        self._term: int | None = None
        self._floor: Mapping[int, int] = {}
        self._as_of = 0.0
        self._seen: LiveResult | None = None
        self._answered: RoundResult | None = None
        self._looked = self._began = float("-inf")  # The last round, and the last one that ran the queries.
        self._rest_until = self._paid_until = float("-inf")
        self._cycle = 0.0  # How long the last round and its rest take.
        self._held_back = self._leading = self._said_caught_up = False
        self._number = 0
        self._published: tuple[object, ...] | None = None
        self._pace = SparsifierPace(settings)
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
                live, longest = self._fast.latest, _LONGEST_SLEEP * self._settings.interval
                if live is None or live is self._seen:
                    yield from Sleep(longest)
                elif (wait := self._wait(live, now)) > 0:
                    yield from Sleep(min(wait, longest))
                else:
                    self._looked, self._seen = now, live
                    yield from self._round(live, now)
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

    def _needs_queries(self, live: LiveResult) -> bool:
        """A graph that has not changed does so only for the edges of its sparsifier, which are not kept."""
        if (last := self._answered) is None or live.version > last.version:
            return True
        if last.bridges is not None and live.consistent and not last.consistent:  # Only then are new ones judged.
            return True
        sparsifier = last.answers.get(Sparsifier)
        return sparsifier is not None and self._wanted(sparsifier.edges, live) is not Sending.NOTHING

    def _wanted(self, edges: int, live: LiveResult) -> Sending:
        return self._pace.wanted(edges, live) if self._leading else Sending.NOTHING

    def _wait(self, live: LiveResult, now: float) -> float:
        """Seconds until the next round. A clock that was set back leads to none."""
        needs_queries = self._needs_queries(live)
        last = self._began if needs_queries else self._looked
        # The end of a backlog is answered at once, because somebody is usually waiting for it.
        is_awaited = self._answered is not None and self._answered.in_backlog and not live.in_backlog
        rest_until = self._rest_until if needs_queries and not is_awaited else last
        return 0.0 if now < last else max(last + _EARLIEST * self._settings.interval, rest_until) - now

    def _round(self, live: LiveResult, now: float) -> Procedure[None]:
        if self._watch is not None and (yield from self._watch.is_gone(now, sum(live.offsets.values()))):
            log.warning("the other aggregator has been gone or stuck for %g s; taking over", self._settings.takeover)
            self._watch = None
            self._leadership.failing.clear()
        if not self._leading and not self.standby:
            try:
                yield from self._claim()
            except RetriableError as error:  # The page and the metrics can still be kept up.
                log.warning("cannot reach the results topic: %s; trying again", error)
        was_held_back, self._held_back = self._held_back, not reaches(live.offsets, self._floor)
        if self._held_back:
            if not was_held_back:
                log.warning("holding results back until the snapshots reach the last results' offsets, %s", self._floor)
            return
        result, sending = yield from self._observe(live)
        yield from Show(result)
        self.shown = True
        if self._leading and result.offsets:
            yield from self._publish(result, sending)

    def _claim(self) -> Procedure[None]:
        # Fence first: after that no other aggregator can commit, so the round that is read next is the last one.
        yield from Fence()
        if (last := (yield from ReadLastRound())) is not None:
            self._floor = {
                partition: max(self._floor.get(partition, 0), last.offsets.get(partition, 0))
                for partition in (*self._floor, *last.offsets)
            }
            self._as_of = max(self._as_of, last.as_of or 0)
        self._leading, self._published, self._pace = True, None, SparsifierPace(self._settings)
        self._number, self._term = 0 if last is None else last.number, self._leadership.take()

    def _observe(self, live: LiveResult) -> Procedure[tuple[RoundResult, Sending]]:
        if self._answered is None or self._needs_queries(live):
            began = self._began = yield from Now()
            answered = yield from Answer(self._wanted)
            result, sending = answered.result, answered.sending
            rest = min(_REST_PER_HOLD * answered.held_seconds, _LONGEST_REST_FOR_A_HOLD)
            self._answered, self._cycle, self._rest_until = result, 0.0, began + rest
            seconds = yield from self._pay_for_work(began)
            log.debug("answered the queries at offsets %s in %.2f s", result.offsets, seconds)
        else:
            result, sending = self._answered, Sending.NOTHING
            # The queries may have been run at a later moment than the last one that the fast lane has shown.
            if live.version == result.version and reaches(live.offsets, result.offsets):
                result = self._answered = replace(result, **live.position())
        self._as_of = max(self._as_of, result.as_of or 0)
        return replace(result, as_of=self._as_of or None), sending

    def _pay_for_work(self, began: float) -> Procedure[float]:
        """Put the next round off for long enough that the work since `began` stays within the share of a core."""
        now = yield from Now()
        seconds = max(0.0, now - began)
        cost = seconds / self._settings.query_share
        owed = min(self._paid_until - began, self._cycle)  # More would come from a clock that was set back.
        self._paid_until = began + max(owed, -_BURST_SECONDS) + cost
        self._cycle += cost
        self._rest_until = max(self._rest_until, self._paid_until)
        if self._answered is not None and self._answered.in_backlog:
            self._rest_until = max(self._rest_until, now + BACKLOG_REST * seconds)
        return seconds

    def _publish(self, result: RoundResult, sending: Sending) -> Procedure[None]:
        news = (result.version, result.offsets, result.complete, result.consistent, result.stalled)
        fresh = self._published != news or (result.caught_up and not self._said_caught_up)
        if (not fresh and sending is Sending.NOTHING) or not (yield from self._feed_has_reported(result)):
            return
        began = yield from Now()
        copied = yield from SendRound(result, self._number + 1, fresh, sending)
        seconds = yield from self._pay_for_work(began)
        yield from Commit()
        self._number += 1
        self._leadership.failing.discard("rounds")
        self._published, self._said_caught_up = news, result.caught_up
        self._pace.sent(Sending.COPY if copied else sending, result, seconds)

    def _feed_has_reported(self, result: RoundResult) -> Procedure[bool]:
        """Whoever reads a result finds the changes that led to it. If they take long, a later round goes out."""
        self._fast.offer(result)
        began = yield from Now()
        while self._fast.reported is not result:
            if abs((yield from Now()) - began) >= max(_FEED_WAIT_SECONDS, self._cycle) or self._leadership.term is None:
                return False
            yield from Sleep(_LONGEST_SLEEP * self._settings.interval)
        return True
