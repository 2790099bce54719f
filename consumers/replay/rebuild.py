"""Replays: the results at one moment, or at a series of them."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from time import time_ns
from typing import Any

from consumers.replay.clock import Logged
from consumers.replay.log import LogRange
from consumers.replay.spool import TimeSpool
from consumers.replay.start import Start, find_start
from consumers.replay.times import format_instant, series_steps
from consumers.runtime.shard import Shard
from sketchops.core.batch import EventBatch
from sketchops.engine.answers import Answers
from sketchops.engine.query_table import check_query_names
from sketchops.engine.sketchset import SketchSet
from sketchops.errors import SettingsError
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.snapshots import sum_snapshots
from sketchops.settings.root import Settings
from sketchops.streams.reading import Notify
from sketchops.streams.source import Progress
from sketchops.wire.chain import InputReplacedError


def replay_once(
    settings: Settings,
    until: int | None = None,
    offsets: Mapping[int, int] | None = None,
    *,
    notify: Notify | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """The results of the events stamped `until` (epoch milliseconds) or earlier, in the records before `offsets`."""
    replay = _Replay(settings, until, offsets, until, notify, progress)
    replay.apply_all(time_ns() // 10**6 if until is None else until)
    results = replay.answers(replay.log.all_batches)
    ends = {str(partition): offset for partition, offset in replay.log.ends.items()}
    # With a time, some of the records read are left out, so their offsets would not name these results.
    place = {"offsets": ends} if until is None else {"until": format_instant(until), "read_to": ends}
    rejected = replay.log.rejects.total() + sum(header.rejected for header in replay.start.headers.values())
    return {**results, **place, "events": replay.events, "rejected": rejected, "complete": True}


def replay_sketches(
    settings: Settings, until: int, *, notify: Notify | None = None, progress: Progress | None = None
) -> SketchSet:
    """The sketches that `replay_once` answers from."""
    replay = _Replay(settings, until, None, until, notify, progress)
    replay.apply_all(until)
    return replay.sketches()


def replay_series(
    settings: Settings,
    every: int,
    since: int | None = None,
    until: int | None = None,
    offsets: Mapping[int, int] | None = None,
    *,
    notify: Notify | None = None,
    progress: Progress | None = None,
    answering: Progress | None = None,
) -> Iterator[dict[str, Any]]:
    """What `replay_once` gives for times that are `every` milliseconds apart, from one reading of the log."""
    if every < 1:
        raise SettingsError("--every must be at least 1ms, such as 15m or 1d")
    if since is not None and until is not None and since > until:
        raise SettingsError(f"--from ({format_instant(since)}) is later than --until ({format_instant(until)})")
    if since is not None and until is not None:
        series_steps(every, since, until, since, until)  # Refuse too many steps before reading anything.
    replay = _Replay(settings, until, offsets, until if since is None else since, notify, progress, series=True)
    with TimeSpool() as spool:
        for partition in replay.log.partitions:
            spool.add(partition, replay.log.batches(partition, series=True))
        replay.finish_reading()
        first, last = spool.span or (None, None)
        if replay.start.time is not None:
            first, last = replay.start.time, max(replay.start.time, last or 0)
        if first is None or last is None:
            first = last = until if since is None else since
        if first is None or last is None:
            replay.notify(f"{replay.log.inputs.first} holds no events")
            return
        times = series_steps(every, first, last, since, until)
        results = None
        for done, (time, step) in enumerate(zip(times, spool.steps(times), strict=True), 1):
            before = replay.events
            for partition, batch in step:
                replay.apply(partition, batch, time)
            if replay.advance(time) or results is None or replay.events > before:
                results = replay.answers(partial(_spooled, spool, time))
            yield {"time": format_instant(time), "events": replay.events, **results}
            if answering is not None:
                answering(done, len(times))


def _spooled(spool: TimeSpool, until: int) -> Iterator[EventBatch]:
    return (batch.events for step in spool.steps([until]) for _, batch in step)


class _Replay:
    def __init__(
        self,
        settings: Settings,
        until: int | None,
        offsets: Mapping[int, int] | None,
        earliest_time: int | None,
        notify: Notify | None,
        progress: Progress | None,
        series: bool = False,
    ) -> None:
        check_query_names(settings.queries)
        self.notify = notify or (lambda line: None)
        self._settings, self._cluster = settings, Cluster(settings)
        self._total = SketchSet(settings)
        self.log = LogRange(settings, self._cluster, offsets, until, progress)
        if self.log.compacted and (series or until is not None or offsets is not None):
            topic = self.log.compacted[0]
            raise SettingsError(f"{topic} is compacted, so it has no history; replay only its present state")
        self.start: Start = find_start(settings, self._cluster, self.log, earliest_time, series)
        self.events = sum(header.events for header in self.start.headers.values())
        # Where the last event wins, it wins within its partition, so each needs a state of its own, as in a worker.
        self._last_wins = settings.sketch.mode.last_wins
        self._shards: dict[int, Shard] = {}
        for partition, header in self.start.headers.items():
            self.notify(f"partition {partition} is trimmed; starting from its snapshot at offset {header.end}")
            self.log.starts[partition] = header.end
            base = sum_snapshots(settings, self.start.snapshots.pop(partition))
            self._total.merge(base)
            if self._last_wins:
                self._shards[partition] = Shard(settings, base, partition)
        self._changed: set[int] = set()
        self._answers: Answers | None = None

    def apply(self, partition: int, logged: Logged, clock: int) -> None:
        batch, stamps = logged.as_written()
        self.events += len(batch)
        if not self._last_wins:
            self._total.apply(batch)
            return
        if partition not in self._shards:
            self._shards[partition] = Shard(self._settings, partition=partition)
        self._shards[partition].apply(batch, clock, stamps)
        self._changed.add(partition)

    def apply_all(self, clock: int) -> None:
        for partition in self.log.partitions:
            for batch in self.log.batches(partition):
                self.apply(partition, batch, clock)
        self.finish_reading()
        self.advance(clock)

    def finish_reading(self) -> None:
        for topic, topic_id in self.log.inputs.topic_ids.items():
            if (present_id := self._cluster.topic_id(topic)) != topic_id:
                raise InputReplacedError(topic_id, present_id)
        if self.log.filtered:
            self.notify(f"topic.where left out {self.log.filtered:,} records")
        if rejects := self.log.rejects:
            reasons = ", ".join(f"{count:,} {reason}" for reason, count in rejects.most_common())
            self.notify(f"bad records were left out, as the workers leave them out: {reasons}")
        if self.start.headers and self._settings.answers.exact_mst and self._settings.sketch.weight_ratio:
            self.notify("the log is trimmed and cannot be read again from its start, so the mst stays rounded")

    def advance(self, clock: int) -> bool:
        """Returns whether any link lapsed."""
        return self._settings.sketch.ttl is not None and len(self.sketches().advance(clock / 1000)) > 0

    def sketches(self) -> SketchSet:
        while self._changed:
            self._total.merge(SketchSet.from_sections(self._settings, self._shards[self._changed.pop()].take_delta()))
        return self._total

    def answers(self, reread: Callable[[], Iterator[EventBatch]]) -> dict[str, Any]:
        edges = None if self.start.headers else lambda: map(EventBatch.without_tags, reread())
        self._answers = Answers.of(self.sketches(), edges, self._answers)
        return self._answers.to_json()
