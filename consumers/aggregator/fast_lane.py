"""The decisions of the aggregator's fast lane: following each moment, and when the change feed may write."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import chain
from typing import Any, Protocol

from consumers.aggregator.lane import BACKLOG_REST, Lane, is_catching_up
from consumers.aggregator.leadership import Leadership
from consumers.aggregator.merging import MergedState, Progress, S, Taken
from consumers.changes.feed import ChangeFeed, Record
from consumers.runtime.round_result import LiveResult, Moment, RoundResult
from consumers.runtime.steps import Commit, Fence, FencedError, Now, Procedure, RetriableError, Sleep, Step
from sketchops.settings.consumers import AggregatorSettings

log = logging.getLogger(__name__)

# News cuts a sleep short, so this only bounds how late the lane sees that a wait is over.
_MAX_SLEEP_SECONDS = 0.1
# Events that may come while the graph is first loaded, without having it loaded again.
_ROOM_AT_FIRST = 1 << 16


@dataclass
class RestoreFeed(Step[ChangeFeed]):
    """The change feed as it was last committed."""


@dataclass
class ShowLive(Step[None]):
    """Hand the live graph's figures to the metrics and the web page."""

    result: LiveResult
    seconds: float  # That the moment took.


@dataclass
class SendChanges(Step[None]):
    """Open a transaction and add the feed's records to it."""

    records: Iterable[Record]


class Live(Protocol):
    """The graph that the lane keeps. `LiveState` has the details."""

    @property
    def events_worth_following(self) -> int: ...

    @property
    def is_decoding(self) -> bool: ...

    @property
    def failures(self) -> int: ...

    def advance(
        self, taken: Taken[Any], moment: Moment, feed: ChangeFeed | None
    ) -> tuple[LiveResult, list[Record]]: ...


class FastLane(Lane[S]):
    """Keeps the live graph at the newest moment. While the rounds lead, it commits each moment's changes.

    It has a transactional id of its own, so that a large round never holds it up.
    """

    def __init__(
        self,
        merged: MergedState[S],
        live: Live,
        settings: AggregatorSettings,
        leadership: Leadership,
        wake: Callable[[], None],
    ) -> None:
        super().__init__(merged)
        self._live, self._settings, self._leadership, self._wake = live, settings, leadership, wake
        self._journal.on_news, self._journal.room = wake, _ROOM_AT_FIRST
        self._feed: ChangeFeed | None = None
        self._feed_term: int | None = None
        self._offered: tuple[int, RoundResult] | None = None
        self._looked = self._finished = float("-inf")
        self._worked = 0.0  # Seconds, on the last moment.
        self._is_reported = False
        self.reported: RoundResult | None = None  # The feed has committed all that this round shows.

    def offer(self, version: int, result: RoundResult) -> None:
        """Have the feed catch up with a round, and report how its min cut has moved."""
        self._offered = (version, result)
        self._wake()

    def run(self) -> Procedure[None]:
        while True:
            now, term = (yield from Now()), self._leadership.term
            if term != self._feed_term:
                self._feed = None
            if term is None:
                self._offered = self.reported = None
            try:
                # Each job gets its turn, even if the next moment is always due by the time one has been followed.
                if is_due := self._due(now):
                    yield from self._follow(now)
                if self._feed is None and term is not None and term == self._leadership.term:
                    # Fence first: after that nobody else can commit, so the feed that is read next is the latest.
                    yield from Fence()
                    self._feed, self._feed_term = (yield from RestoreFeed()), term
                    self._is_reported = False
                    self._leadership.failing.discard("feed")
                elif not (yield from self._report_round()) and not is_due:
                    yield from Sleep(min(_MAX_SLEEP_SECONDS, self._settings.interval / 4))
            except FencedError:
                self._feed = None
                self._leadership.lose(term)
            except RetriableError as error:
                log.warning("cannot publish the changes: %s; trying again", error)
                self._feed = None
                self._leadership.failing.add("feed")
                yield from Sleep(self._settings.interval)

    def _due(self, now: float) -> bool:
        progress, last = self._merged.progress, self._taken
        if progress is None or not self._is_usable(progress):
            return False
        if last is None or (self._feed is not None and not self._is_reported):
            return True
        if self._looked <= now < self._finished + self._rest(progress, last):
            return False
        is_news = (progress.version, progress.consistent, progress.offsets) != (
            last.version,
            last.consistent,
            last.offsets,
        )
        return is_news or abs(now - self._looked) >= self._settings.interval

    def _rest(self, progress: Progress, last: Progress) -> float:
        """Seconds. Decoding takes half the time at most, and a backlog less, unless a round waits for the feed."""
        if not is_catching_up(progress):
            return self._worked if self._live.is_decoding else 0.0
        offered = self._offered
        return self._worked * (1 if offered is not None and offered[0] > last.version else BACKLOG_REST)

    def _follow(self, now: float) -> Procedure[None]:
        self._looked = now
        if (taken := self._take(with_copy=not self._live.events_worth_following)) is None:
            return
        moment, feed = (yield from self._moment(taken.progress, logging.DEBUG)), self._feed
        began = yield from Now()
        result, records = self._live.advance(taken, moment, feed)
        self._journal.room = self._live.events_worth_following
        now = yield from Now()
        self._finished, self._worked, self._is_reported = now, now - began, True
        yield from ShowLive(result, now - began)
        members = feed.take_members() if feed else None
        if records or members:
            yield from self._commit(chain(records, members or ()))
        if self._live.failures:
            self._journal.version = None  # So that there is a copy to load, even if the sum never moves again.
        if self._live.failures or not self._knows_loads:  # The feed has passed this moment over, so it looks again.
            self._is_reported = False
            yield from Sleep(self._settings.interval)

    def _report_round(self) -> Procedure[bool]:
        offered, feed = self._offered, self._feed
        if offered is None or offered[1] is self.reported or feed is None:
            return False
        if self._taken is None or not self._is_reported or self._taken.version < offered[0]:
            return False
        if records := feed.cut_records(offered[1]):
            yield from self._commit(records)
        self.reported = offered[1]
        return True

    def _commit(self, records: Iterable[Record]) -> Procedure[None]:
        yield from SendChanges(records)
        yield from Commit()
