"""The life of a long-running consumer: its threads, its signals, its memory limit and its bounded end."""

from __future__ import annotations

import ctypes
import json
import logging
import os
import platform
import signal
import sys
import threading
import time
from collections.abc import Callable
from typing import Any, NoReturn

import psutil

from consumers.runtime.steps import Now, Procedure, RetriableError, Sleep, Step, drive
from sketchops.errors import SketchopsError
from sketchops.kafka.clients import RequestFailedError, UnreachableError
from sketchops.kafka.reading import OffsetGoneError
from sketchops.settings.units import format_size

log = logging.getLogger(__name__)

_TICK_SECONDS = 0.05
_WARN_AT, _CALM_AT = 0.8, 0.7
# Every step has a timeout of its own well below this, so only a fault in a library gets here.
_STUCK_SECONDS = 1800.0
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _LARGE_ARRAY_BYTES = -1, -3, 1 << 21


def return_freed_arrays() -> None:
    """glibc would keep freed arrays of up to 32 MiB for their thread, so the peaks of the threads would add up."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, _LARGE_ARRAY_BYTES)
        # At its default, each step of a loop over segments would give its pages back and fault them in again.
        ctypes.CDLL(None).mallopt(_M_TRIM_THRESHOLD, 2 * _LARGE_ARRAY_BYTES)


class MemoryLimitError(SketchopsError):
    """The process has reached the memory limit in its settings."""


class MemoryGuard:
    def __init__(self, limit: int | None, section: str, cure: str) -> None:
        self.limit, self._section, self._cure = limit, section, cure
        self._warned = False

    def check(self, resident: int) -> None:
        if self.limit is None:
            return
        use = f"{format_size(resident)} of memory, and {self._section}.memory_limit is {format_size(self.limit)}"
        if resident >= self.limit:
            raise MemoryLimitError(
                f"stopped at the memory limit: the process holds {use}. No event is lost. {self._cure}"
            )
        if resident >= _WARN_AT * self.limit and not self._warned:
            log.warning("nearing the memory limit: the process holds %s. %s", use, self._cure)
        self._warned = resident >= (_CALM_AT if self._warned else _WARN_AT) * self.limit


class Service:
    """Runs the work in threads, so that the main thread is always free to end the process on time.

    The first failure in any thread stops the others, and becomes the command's error. A `stateless` service has
    nothing to save, so work that is cut short at the deadline is no failure.
    """

    def __init__(self, shutdown_timeout: float, memory: MemoryGuard, stateless: bool = False) -> None:
        self.stopping = threading.Event()
        self.shutdown_timeout = shutdown_timeout
        self._memory, self._stateless = memory, stateless
        self._signals = 0
        self._started = False
        self.failures: list[BaseException] = []
        self._steps_began: dict[threading.Thread, float | None] = {}

    def run(self, work: Callable[[], None]) -> None:
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._on_signal)
        thread, process = self.spawn("service", work), psutil.Process()
        while thread.is_alive() and not self._signals and not self.stopping.is_set():
            thread.join(_TICK_SECONDS)
            try:
                if self._memory.limit is not None:
                    self._memory.check(process.memory_info().rss)
            except MemoryLimitError as error:
                self.failures.append(error)
                break
        self.stopping.set()
        if not self._started and thread.is_alive():
            thread.join(_TICK_SECONDS)  # It holds nothing yet, and may be deep in a compile or a wait for the broker.
            if thread.is_alive():
                self._exit_now(None)
        deadline = time.monotonic() + self.shutdown_timeout
        while any(thread.is_alive() for thread in list(self._steps_began)):
            if time.monotonic() > deadline or self._signals > 1:
                self._exit_now(
                    f"could not stop cleanly within {self.shutdown_timeout:g} s; Kafka may not be answering. "
                    "No event is lost: the next start goes on from the last snapshots."
                )
            time.sleep(_TICK_SECONDS / 2)
        if self.failures:
            raise self.failures[0]

    def started(self, role: str, url: str, as_json: bool) -> None:
        """From here on, stopping waits for the work to wind down."""
        self._started = True
        log.info("%s serving on %s", role, url, extra={"url": url})
        if as_json:
            print(json.dumps({"role": role, "url": url}), flush=True)

    def healthy(self) -> bool:
        began = [at for at in list(self._steps_began.values()) if at is not None]
        return not self.failures and all(time.monotonic() - at < _STUCK_SECONDS for at in began)

    def spawn(self, name: str, work: Callable[[], None]) -> threading.Thread:
        def guarded() -> None:
            try:
                work()
            except BaseException as error:
                self.failures.append(error)
                self.stopping.set()
            finally:
                del self._steps_began[thread]

        thread = threading.Thread(target=guarded, name=name, daemon=True)
        self._steps_began[thread] = None
        thread.start()
        return thread

    def drive(
        self,
        procedure: Procedure[None],
        perform: Callable[[Step[Any]], Any],
        halt: threading.Event,
        wake: threading.Event | None = None,
    ) -> None:
        """Perform a procedure in this thread. `halt` ends it between two steps, and `wake` cuts its sleep short."""

        def perform_any(step: Step[Any]) -> Any:
            if isinstance(step, Now):
                return time.time()
            if isinstance(step, Sleep):
                return (wake or halt).wait(step.seconds)
            self._steps_began[threading.current_thread()] = time.monotonic()
            try:
                return perform(step)
            except (UnreachableError, RequestFailedError, OffsetGoneError) as error:
                raise RetriableError(str(error).split(". Check ")[0]) from None
            finally:
                self._steps_began[threading.current_thread()] = None

        drive(procedure, perform_any, halt.is_set)

    def _on_signal(self, *_: object) -> None:
        self._signals += 1

    def _exit_now(self, complaint: str | None) -> NoReturn:
        """Leave without waiting for threads or clients, which can hang for as long as the broker does."""
        status = 0
        if complaint and not self._stateless:
            log.error("%s", complaint)
            status = 1
        if self.failures:
            log.error("%s", self.failures[0])
            status = getattr(self.failures[0], "exit_status", 1)
        sys.stderr.flush()
        os._exit(status)
