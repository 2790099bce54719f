"""A bound on the work that lookups can cause, however many are asked."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from werkzeug.exceptions import ServiceUnavailable

WAIT_SECONDS = 5.0


class Throttle:
    """Lets one request work at a time, with a short queue behind it. The rest are refused at once.

    After each request it rests for as long as that request worked, so it takes half a core at most.
    """

    def __init__(self, capacity: int, wait_seconds: float = WAIT_SECONDS) -> None:
        self._slots = threading.BoundedSemaphore(capacity)
        self._working = threading.Lock()
        self._wait_seconds = wait_seconds
        self._rests_until = 0.0

    @contextmanager
    def turn(self) -> Iterator[None]:
        deadline = time.monotonic() + self._wait_seconds
        with _held(self._slots, 0), _held(self._working, self._wait_seconds):
            if self._rests_until > deadline:
                raise _busy()
            time.sleep(max(0.0, self._rests_until - time.monotonic()))
            started = time.thread_time()
            try:
                yield
            finally:
                self._rests_until = time.monotonic() + time.thread_time() - started


class Allowance:
    """Allows a burst, and then one a second. Only one thread may use it."""

    def __init__(self, burst: int) -> None:
        self._burst, self._spent_until = burst, -math.inf

    def take(self) -> bool:
        now = time.monotonic()
        if is_allowed := self._spent_until + 1 <= now + self._burst:
            self._spent_until = max(self._spent_until, now) + 1
        return is_allowed


@contextmanager
def _held(lock: "threading.Lock | threading.Semaphore", seconds: float) -> Iterator[None]:
    if not lock.acquire(timeout=seconds):
        raise _busy()
    try:
        yield
    finally:
        lock.release()


def _busy() -> ServiceUnavailable:
    return ServiceUnavailable("too many lookups are under way; ask again in a moment", retry_after=1)
