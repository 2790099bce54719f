"""Which of a worker's partitions have stopped moving, and whether the worker is to blame."""

import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

from sketchops.settings.consumers import WorkerSettings

_SILENT_INTERVALS = 40
_LONGEST_GAP_SECONDS = 15.0  # Between two looks at the input's end, for a thread that retries in vain.


def longest_silence(settings: WorkerSettings) -> float:
    """Even a worker that is far behind publishes progress within this many seconds."""
    return _SILENT_INTERVALS * settings.interval + settings.lateness + 2 * settings.heartbeat


@dataclass(frozen=True)
class Stall:
    partition: int
    offset: int
    seconds: float
    cause: str
    stuck: bool  # Kafka answers and has records to give, so the fault is in this process or in a record.

    def __str__(self) -> str:
        return f"partition {self.partition} is stalled at offset {self.offset}, for {self.seconds:.0f} s: {self.cause}"


@dataclass
class _Place:
    published: int
    read: int
    moved_at: float  # Or when nothing was left to read.
    looked_at: float
    repeating: bool = False  # It has gone back to this snapshot before, so reading on proves nothing.
    exhausted: bool = False


class StallDetector:
    """One thread tells it what happens, and any thread may ask for the stalls."""

    def __init__(self, settings: WorkerSettings, clock: Callable[[], float] = time.monotonic) -> None:
        self._limit, self._clock = longest_silence(settings), clock
        self._gap = _LONGEST_GAP_SECONDS + 2 * settings.interval
        self._places: dict[int, _Place] = {}

    def keep_only(self, partitions: Collection[int]) -> None:
        self._places = {number: place for number, place in self._places.items() if number in partitions}

    def restored(self, partition: int, offset: int) -> None:
        if (place := self._places.get(partition)) is not None and place.published == offset:
            place.read, place.repeating, place.exhausted = offset, True, False
        else:
            self._places[partition] = _Place(offset, offset, self._clock(), self._clock())

    def read(self, partition: int, offset: int, exhausted: bool) -> None:
        if (place := self._places.get(partition)) is not None:
            if offset > place.read and not place.repeating:
                place.moved_at = self._clock()
            place.read, place.exhausted = offset, exhausted

    def published(self, partition: int, offset: int) -> None:
        if (place := self._places.get(partition)) is not None and offset > place.published:
            place.published, place.moved_at, place.repeating = offset, self._clock(), False

    def saw_ends(self, ends: Mapping[int, int]) -> None:
        now = self._clock()
        for partition in ends.keys() & self._places.keys():
            place = self._places[partition]
            if ends[partition] <= place.published or now - place.looked_at > self._gap:
                place.moved_at = now
            place.looked_at = now

    def stalls(self) -> list[Stall]:
        now, stalls = self._clock(), []
        for partition, place in list(self._places.items()):
            if (waited := now - place.moved_at) <= self._limit:
                continue
            if now - place.looked_at > self._gap or place.looked_at - place.moved_at < self._limit / 2:
                cause, stuck = "Kafka does not answer, or a long restore or snapshot is under way", False
            elif place.exhausted and place.read == place.published:
                cause, stuck = "a producer's transaction is open there", False
            else:
                cause, stuck = "records wait, and this worker cannot get past them; see its log", True
            stalls.append(Stall(partition, place.published, waited, cause, stuck))
        return stalls
