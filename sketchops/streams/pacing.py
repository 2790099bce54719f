"""Plays timestamped events at a multiple of real time."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from sketchops.core.batch import NO_TIME, EventBatch
from sketchops.errors import InputError

# The shortest wait between two batches, which keeps those of a fast replay large.
_TICK = 0.02
_LONGEST_SLEEP = 3600.0


def paced(
    batches: Iterable[EventBatch],
    speed: float | None,
    *,
    clock: Callable[[], float] = time.monotonic,
    sleep: Callable[[float], object] = time.sleep,
) -> Iterator[EventBatch]:
    """The same events, none before its turn. The first is due at once, and so is one that is out of order.

    A speed of None passes the batches through.
    """
    if speed is None:
        yield from batches
        return
    origin = None  # The clock's reading at the first event, and that event's time.
    for batch in filter(len, batches):
        if batch.times is None:
            raise InputError("--speed needs the events' times; name their column with --time")
        started, first = origin = origin or (clock(), int(batch.times[np.argmax(batch.times != NO_TIME)]))
        due = (np.maximum.accumulate(batch.times).clip(first) - first) / 1000 / speed
        sent = 0
        while sent < len(batch):
            elapsed = clock() - started
            ready = int(np.searchsorted(due, elapsed, "right"))
            if ready > sent:
                yield batch[sent:ready]
                sent = ready
            else:
                sleep(min(max(float(due[sent]) - elapsed, _TICK), _LONGEST_SLEEP))
