"""A bound on the work that lookups can cause, however many are asked. Only the server's event loop may use it."""

import asyncio
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from consumers.web.server import RefusalError

T = TypeVar("T")

WAIT_SECONDS = 5.0
_BUSY = "too many lookups are under way; ask again in a moment"


class Throttle:
    """Lets one request work at a time, on a thread, with a short queue behind it. The rest are refused at once.

    After each request it rests for as long as that request worked, so it takes half a core at most.
    """

    def __init__(self, capacity: int, wait_seconds: float | None = WAIT_SECONDS) -> None:
        self._room, self._wait_seconds, self._turn = capacity, wait_seconds, asyncio.Lock()

    async def run(self, work: Callable[[], T]) -> T:
        if not self._room:
            raise RefusalError(503, _BUSY)
        self._room -= 1
        try:
            try:
                await asyncio.wait_for(self._turn.acquire(), self._wait_seconds)
            except TimeoutError:
                raise RefusalError(503, _BUSY) from None
            outcome, seconds = Future[T](), Future[float]()
            # An executor's threads would hold up the end of the process until a slow lookup is done.
            threading.Thread(target=_timed, args=(work, outcome, seconds), name="request", daemon=True).start()
            asyncio.get_running_loop().call_later(await asyncio.wrap_future(seconds), self._turn.release)
            return outcome.result()
        finally:
            self._room += 1


def _timed(work: Callable[[], T], outcome: Future[T], seconds: Future[float]) -> None:
    if seconds.set_running_or_notify_cancel():
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)
        seconds.set_result(time.thread_time())


class Allowance:
    """Allows a burst, and then one a second."""

    def __init__(self, burst: int) -> None:
        self._burst, self._spent_until = burst, -math.inf

    def take(self) -> bool:
        now = time.monotonic()
        if is_allowed := self._spent_until + 1 <= now + self._burst:
            self._spent_until = max(self._spent_until, now) + 1
        return is_allowed
