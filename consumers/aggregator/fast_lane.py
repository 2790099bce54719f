"""The decisions of the aggregator's fast lane: following each moment, and when the change feed may write."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import chain
from typing import Generic, Protocol

from consumers.aggregator.alignment import Position
from consumers.aggregator.leadership import Leadership
from consumers.aggregator.merging import Arrival, Inbox, S
from consumers.aggregator.survey import Surveyor
from consumers.changes.feed import ChangeFeed, Record
from consumers.runtime.round_result import LiveResult, Moment, RoundResult
from consumers.runtime.steps import Commit, Fence, FencedError, Now, Procedure, RetriableError, Sleep, Step
from sketchops.settings.consumers import AggregatorSettings
from sketchops.wire.results import reaches

log = logging.getLogger(__name__)

# News cuts a sleep short, so this only bounds how late the lane sees that a wait is over.
_MAX_SLEEP_SECONDS = 0.1
# During a backlog the workers may need the same cores, so each lane rests this many times as long as it worked.
BACKLOG_REST = 4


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


class Advancing(Protocol[S]):
    """The graph that the lane keeps. `CurrentGraph` has the details."""

    failures: int

    @property
    def is_decoding(self) -> bool: ...

    def advance(
        self, arrival: Arrival[S], moment: Moment, feed: ChangeFeed | None
    ) -> tuple[LiveResult, list[Record]]: ...


class FastLane(Generic[S]):
    """Keeps the graph at the newest moment, and never goes back. While this aggregator leads, it commits the changes.

    It has a transactional id of its own, so that a large round never holds it up. `wake` cuts its own sleep short,
    and `wake_rounds` that of the rounds.
    """

    def __init__(
        self,
        inbox: Inbox[S],
        graph: Advancing[S],
        settings: AggregatorSettings,
        leadership: Leadership,
        wake: Callable[[], None] = lambda: None,
        wake_rounds: Callable[[], None] = lambda: None,
        topic_of: Callable[[int], str | None] = lambda partition: None,
    ) -> None:
        self._inbox, self._graph, self._settings, self._leadership = inbox, graph, settings, leadership
        self._wake, self._wake_rounds, self._surveyor = wake, wake_rounds, Surveyor(topic_of)
        self._position: Position | None = None
        self._feed: ChangeFeed | None = None
        self._feed_term: int | None = None
        self._offered: RoundResult | None = None
        self._looked = self._finished = float("-inf")
        self._worked = 0.0  # Seconds, on the last moment.
        self._is_reported = False
        self.latest: LiveResult | None = None
        self.reported: RoundResult | None = None  # The feed has committed all that this round shows.

    def offer(self, result: RoundResult) -> None:
        """Have the feed report how a round's min cut has moved."""
        self._offered = result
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

    def _is_usable(self, position: Position) -> bool:
        return not position.settling and reaches(position.offsets, self._position.offsets if self._position else {})

    def _due(self, now: float) -> bool:
        position, last = self._inbox.position, self._position
        if position is None or not self._is_usable(position):
            return False
        if last is None or (self._feed is not None and not self._is_reported):
            return True
        # Decoding takes half the time at most, and a backlog less.
        rest = BACKLOG_REST if position.in_backlog else 1 if self._graph.is_decoding else 0
        if self._looked <= now < self._finished + rest * self._worked:
            return False
        # Links may lapse with any step of the time.
        is_news = (position.consistent, position.offsets, position.as_of) != (last.consistent, last.offsets, last.as_of)
        return is_news or self._inbox.has_sketches or abs(now - self._looked) >= self._settings.interval

    def _follow(self, now: float) -> Procedure[None]:
        self._looked = now
        if (arrival := self._inbox.take(self._is_usable)) is None:
            return
        self._position = arrival.position
        moment, feed = (yield from self._surveyor.moment_at(arrival.position)), self._feed
        began = yield from Now()
        result, records = self._graph.advance(arrival, moment, feed)
        del arrival
        now = yield from Now()
        self._finished, self._worked, self._is_reported = now, now - began, True
        yield from ShowLive(result, now - began)
        self.latest = result if self._surveyor.knows_loads else self.latest
        members = feed.take_members() if feed else None
        if records or members:
            yield from self._commit(chain(records, members or ()))
        self._wake_rounds()
        if self._graph.failures or not self._surveyor.knows_loads:  # The feed has to look again.
            self._is_reported = False
            yield from Sleep(self._settings.interval)

    def _report_round(self) -> Procedure[bool]:
        offered, feed = self._offered, self._feed
        if offered is None or offered is self.reported or feed is None or not self._is_reported:
            return False
        if records := feed.cut_records(offered):
            yield from self._commit(records)
        self.reported = offered
        self._wake_rounds()
        return True

    def _commit(self, records: Iterable[Record]) -> Procedure[None]:
        yield from SendChanges(records)
        yield from Commit()
