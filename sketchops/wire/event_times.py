"""The times of events. A JSON event carries its own in a header, and a packed batch has a column for them."""

from collections.abc import Iterable, Sequence
from time import time_ns
from typing import Any

import numpy as np

from sketchops.core.arrays import Int64s
from sketchops.core.batch import NO_TIME

TIME_HEADER = "sketchops.time"
# Up to this lead a stamp is taken as it is, so that every reader ranks its record alike, whenever it reads it.
MAX_STAMP_LEAD_MS = 60_000


def time_headers(milliseconds: int) -> list[tuple[str, str | bytes | None]]:
    return [(TIME_HEADER, b"%d" % milliseconds)]


def header_times(records: Sequence[Any]) -> Int64s | None:
    """The time in each record's header, or `NO_TIME`. None if no record has a header."""
    headers = [record.headers() for record in records]
    return np.array(list(map(_own_time, headers)), np.int64) if any(headers) else None


def _own_time(headers: Iterable[Any] | None) -> int:
    for name, value in headers or ():
        if name == TIME_HEADER and value:
            try:
                milliseconds = int(value)
            except ValueError:
                return NO_TIME
            return milliseconds if -(2**63) <= milliseconds < 2**63 else NO_TIME
    return NO_TIME


def record_stamps(records: Sequence[Any]) -> Int64s:
    return np.array([record.timestamp()[1] for record in records], np.int64)


def believed(stamps: Int64s) -> Int64s:
    """With the present in place of a stamp from the far future, whose link would otherwise never lapse or end."""
    now = time_ns() // 10**6
    return np.where(stamps > now + MAX_STAMP_LEAD_MS, now, stamps)
