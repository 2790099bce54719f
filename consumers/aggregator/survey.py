"""Where the sum stands in the input: how far behind its end, and whether a file is only partly applied."""

from __future__ import annotations

import logging
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from consumers.aggregator.alignment import Position
from consumers.runtime.round_result import Moment, PartitionHealth
from consumers.runtime.steps import Now, Procedure, RetriableError, Step
from sketchops.wire.results import reaches

log = logging.getLogger(__name__)

_SURVEYS_KEPT = 1024


@dataclass
class SurveyInput(Step[dict[int, int]]):
    """The end of each input partition, counting records of open transactions."""


@dataclass
class CheckLoads(Step[str | None]):
    """The path of a file of which the input before these offsets may hold only a part, if there is one."""

    offsets: Mapping[int, int]


class Surveyor:
    def __init__(self, topic_of: Callable[[int], str | None]) -> None:
        self._topic_of, self._as_of = topic_of, 0.0
        self._surveys: deque[tuple[float, dict[int, int]]] = deque()
        self._covers_until: float | None = None
        self._loading: str | None = None
        self.knows_loads = True  # At the last moment. If not, that one is not marked consistent.

    def moment_at(self, position: Position) -> Procedure[Moment]:
        now = yield from Now()
        try:
            loading, self.knows_loads = (yield from CheckLoads(position.offsets)), True
        except RetriableError as error:
            log.warning("cannot tell whether a load is half applied: %s; trying again", error)
            loading, self.knows_loads = self._loading, False
        if loading is not None and loading != self._loading:
            log.info("no result is consistent until the whole of %s is applied", loading)
        self._loading = loading
        try:
            ends: dict[int, int] | None = yield from SurveyInput()
        except RetriableError as error:
            log.warning("cannot tell where the input ends: %s", error)
            ends = None
        offsets = position.offsets
        known = max((header.partitions for header in position.headers.values()), default=1)
        partitions = range(max(known, len(ends or ())))
        complete = all(partition in offsets for partition in partitions)
        if ends is not None:
            if len(self._surveys) >= _SURVEYS_KEPT:
                self._surveys = deque(list(self._surveys)[::2])
            self._surveys.append((now, ends))
        while self._surveys and reaches(offsets, self._surveys[0][1]):
            self._covers_until = self._surveys.popleft()[0]
        # These offsets are at or beyond the last moment's, so they hold all that it did, whatever was heard since.
        self._as_of = max(self._as_of, position.as_of or 0)
        by_clock = sorted(position.headers.values(), key=lambda header: header.clock)
        newest = {topic: one.clock / 1000 for one in by_clock if one.clock and (topic := self._topic_of(one.partition))}
        return Moment(
            offsets=offsets,
            complete=complete,
            caught_up=complete and ends is not None and reaches(offsets, ends),
            time=now,
            events=sum(header.events for header in position.headers.values()),
            partitions=[_health(partition, position, (ends or {}).get(partition)) for partition in partitions],
            covers_until=self._covers_until,
            consistent=position.consistent and complete and self.knows_loads and loading is None,
            as_of=self._as_of or None,
            in_backlog=position.in_backlog,
            newest_records=newest,
        )


def _health(partition: int, position: Position, end: int | None) -> PartitionHealth:
    header, stalled = position.headers.get(partition), partition in position.stalled
    if header is None:
        return PartitionHealth(partition, end_offset=end, lag=end, stalled=stalled)
    return PartitionHealth(
        partition,
        offset=header.end,
        end_offset=end,
        lag=None if end is None else max(0, end - header.end),
        snapshot_time=header.time,
        sketch_bytes=header.sketch_bytes,
        events=header.events,
        rejected=header.rejected,
        owner=header.owner,
        watermark=position.watermarks.get(partition, 0) / 1000 or None,
        late=header.late,
        stalled=stalled,
    )
