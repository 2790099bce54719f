"""Events put aside in a temporary file, to be taken back in steps of time whatever their order in the log."""

import heapq
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from consumers.replay.clock import Logged
from sketchops.core.batch import EventBatch
from sketchops.wire.packed import pack_events, split_to_fit, unpack_events

_SORTED_EVENTS = 2**20
# Only the runs that straddle the present step are in memory.
_RUN_BYTES = 2**18


@dataclass(frozen=True)
class _Run:
    """Events of one partition, sorted by time."""

    partition: int
    first: int
    last: int
    position: int
    size: int
    ranking_size: int


class TimeSpool:
    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(prefix="sketchops-replay-")  # noqa: SIM115
        self._runs: list[_Run] = []
        self._size = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    @property
    def span(self) -> tuple[int, int] | None:
        """The times of the first and the last event."""
        return (min(run.first for run in self._runs), max(run.last for run in self._runs)) if self._runs else None

    def add(self, partition: int, batches: Iterable[Logged]) -> None:
        waiting: list[Logged] = []
        events = 0
        for batch in batches:
            waiting.append(batch)
            events += len(batch.events)
            if events >= _SORTED_EVENTS:
                self._write(partition, waiting)
                waiting, events = [], 0
        if events:
            self._write(partition, waiting)

    def steps(self, times: Iterable[int]) -> Iterator[Iterator[tuple[int, Logged]]]:
        """For each rising time, the (partition, events) that it adds. Use up each step before asking for the next."""
        due = [(run.first, index) for index, run in enumerate(self._runs)]
        heapq.heapify(due)
        begun: dict[int, Logged] = {}

        def step(until: int) -> Iterator[tuple[int, Logged]]:
            indices = []
            while due and due[0][0] <= until:
                indices.append(heapq.heappop(due)[1])
            for index in sorted(indices):
                batch = begun.pop(index) if index in begun else self._read(self._runs[index])
                taken = int(batch.times.searchsorted(until, "right"))
                if taken < len(batch.events):
                    begun[index] = batch[taken:]
                    heapq.heappush(due, (int(batch.times[taken]), index))
                yield self._runs[index].partition, batch[:taken]

        return map(step, times)

    def _write(self, partition: int, batches: list[Logged]) -> None:
        rankings = [batch.ranking for batch in batches if batch.ranking is not None]
        block = Logged(EventBatch.concat([one.events for one in batches]), np.vstack(rankings) if rankings else None)
        block, start = block[np.argsort(block.times, kind="stable")], 0
        for events in split_to_fit(block.events, _RUN_BYTES):
            run, start = block[start : start + len(events)], start + len(events)
            data, ranking = pack_events(events), b"" if run.ranking is None else run.ranking.tobytes()
            self._runs.append(
                _Run(partition, int(run.times[0]), int(run.times[-1]), self._size, len(data), len(ranking))
            )
            self._file.seek(self._size)
            self._size += self._file.write(data + ranking)

    def _read(self, run: _Run) -> Logged:
        self._file.seek(run.position)
        events, ranking = unpack_events(self._file.read(run.size)), self._file.read(run.ranking_size)
        return Logged(events, np.frombuffer(ranking, np.int64).reshape(-1, 2) if ranking else None)
