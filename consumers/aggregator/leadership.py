"""Which aggregator publishes. The one that started last does, until its heartbeat stops or its sum falls behind."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass

from consumers.runtime.steps import Fence, FencedError, Now, Procedure, RetriableError, Sleep, Step
from sketchops.settings.consumers import AggregatorSettings

log = logging.getLogger(__name__)

_BEATS_PER_TAKEOVER = 3
_LONGEST_SLEEP = 0.25


@dataclass(frozen=True)
class Beat:
    mark: object  # Another with each beat.
    reach: int  # The offsets of the leader's sum, added up.


@dataclass
class SendHeartbeat(Step[None]):
    """Tell the standbys that this aggregator is alive. It takes a transaction, so one that was fenced finds out."""

    reach: int


@dataclass
class ReadHeartbeat(Step[Beat | None]):
    """The last heartbeat."""


class Leadership:
    """Shared by the aggregator's threads. `term` counts the times that it took the lead, and is None on a standby.

    Each thread writes under a transactional id of its own, which it takes anew in each term.
    """

    def __init__(self, on_change: Callable[[], None] = lambda: None) -> None:
        self.term: int | None = None
        self.failing: set[str] = set()  # The threads that cannot publish just now.
        self._terms, self._lock, self._on_change = 0, threading.Lock(), on_change

    def take(self) -> int:
        with self._lock:
            term = self.term = self._terms = self._terms + 1
        self._on_change()
        return term

    def lose(self, term: int | None) -> None:
        """Another aggregator has fenced one of this term's writers."""
        with self._lock:
            if self.term == term:
                self.term = None
        self._on_change()


def keep_beating(
    leadership: Leadership, settings: AggregatorSettings, reach: Callable[[], int], is_healthy: Callable[[], bool]
) -> Procedure[None]:
    """On a thread of its own, because a round, a load of the live graph or a restore of the feed may take minutes."""
    fenced_in, sent_at, period = None, float("-inf"), settings.takeover / _BEATS_PER_TAKEOVER
    while True:
        now, term = (yield from Now()), leadership.term
        try:
            if term is not None and term != fenced_in:
                yield from Fence()
                fenced_in, sent_at = term, float("-inf")
            if term is not None and abs(now - sent_at) >= period and not leadership.failing and is_healthy():
                sent_at = now
                yield from SendHeartbeat(reach())
        except FencedError:
            leadership.lose(term)
        except RetriableError as error:
            log.debug("cannot send a heartbeat: %s; trying again", error)
            fenced_in = None
        yield from Sleep(min(_LONGEST_SLEEP, period / 2))


class LeaderWatch:
    """A standby's view of the leader."""

    def __init__(self, settings: AggregatorSettings, now: float) -> None:
        self._settings = settings
        self._last: Beat | None = None
        self._read_at, self._silence = now, 0.0

    def is_gone(self, now: float, own_reach: int) -> Procedure[bool]:
        """A beat counts unless the leader's sum stands still behind this one's."""
        beat, last, interval = (yield from ReadHeartbeat()), self._last, self._settings.interval
        is_alive = beat is not None and beat != last
        if beat is not None and last is not None:
            is_alive &= beat.reach >= own_reach or beat.reach != last.reach
        # A long gap between two looks was this aggregator's own, or an outage that both had.
        self._silence = 0.0 if is_alive else self._silence + min(abs(now - self._read_at), 2 * interval)
        self._last, self._read_at = beat, now
        return self._silence >= max(self._settings.takeover, 5 * interval)
