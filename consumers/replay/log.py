"""A fixed stretch of the input log, read as the workers read it but outside their group."""

from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from consumers.replay.clock import Logged, ReplayClock
from sketchops.core.batch import MAX_TIME, EventBatch
from sketchops.errors import SettingsError
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.inputs import Inputs
from sketchops.kafka.skips import read_input, read_skips
from sketchops.kafka.topics import check_compaction, is_compacted, spare_retention
from sketchops.settings.root import Settings
from sketchops.streams.source import Progress
from sketchops.wire.event_times import believed, record_stamps
from sketchops.wire.events import EventDecoder


class LogRange:
    """The records from `starts` up to `ends`. With `until`, only the events of that time or earlier."""

    def __init__(
        self,
        settings: Settings,
        cluster: Cluster,
        offsets: Mapping[int, int] | None,
        until: int | None,
        progress: Progress | None,
    ) -> None:
        self._settings, self._cluster, self._progress = settings, cluster, progress
        self.inputs, self.until = Inputs(settings, cluster), until
        self.partitions = range(len(self.inputs.places))
        self.compacted: list[str] = []
        self.spare_retention: dict[str, int | None] = {}
        for topic in self.inputs.topic_ids:
            self.inputs.mapping(topic)
            check_compaction(settings, topic, config := cluster.config(topic))
            self.compacted += [topic] * is_compacted(config)
            self.spare_retention[topic] = spare_retention(settings, config)
        self.starts = dict.fromkeys(self.partitions, 0)
        self.ends = self.inputs.end_offsets()
        if offsets is not None:
            self._check_offsets(offsets)
            self.ends = {partition: offsets.get(partition, 0) for partition in self.partitions}
        self._skips = read_skips(settings, cluster, self.inputs)
        self.filtered = 0
        self._rejects: dict[int, Counter[str]] = {}

    @property
    def rejects(self) -> Counter[str]:
        """How many of the records read were rejected, by reason."""
        return sum(self._rejects.values(), Counter())

    def batches(self, partition: int, series: bool = False) -> Iterator[Logged]:
        """One partition's events, in the order of the log."""
        settings, place = self._settings, self.inputs.place(partition)
        decoder = EventDecoder(settings, place.partition, self.inputs.count(place.topic), place.topic)
        clock = ReplayClock(settings, series)
        start, end = self.starts[partition], self.ends[partition]
        rejects = self._rejects[partition] = Counter()
        until = MAX_TIME if self.until is None else self.until
        with_times = series or self.until is not None or settings.sketch.mode.keeps_links
        for records in read_input(settings, self._cluster, self.inputs, partition, start, end, self._skips):
            stamps = believed(record_stamps(records)) if with_times else np.zeros(len(records), np.int64)
            times = clock.record_times(stamps)
            for part in decoder.read(records, with_times):
                rejects.update(reject.reason for reject in part.rejects if times[reject.index] <= until)
                self.filtered += part.filtered
                for batch, places in zip(part.batches, part.records, strict=True):
                    if not with_times:
                        has_tags = batch.kinds is not None
                        yield Logged(batch.timed(believed(record_stamps(records))[places]) if has_tags else batch)
                        continue
                    logged = clock.time(batch, times[places], stamps[places])
                    if (kept := logged.times <= until).any():
                        yield logged if kept.all() else logged[kept]
            if records:
                self._advance(partition, (records[-1].offset() or 0) + 1)
        self._advance(partition, end)

    def all_batches(self) -> Iterator[EventBatch]:
        for partition in self.partitions:
            yield from (logged.events for logged in self.batches(partition))

    def _advance(self, partition: int, offset: int) -> None:
        if self._progress is not None:
            sizes = [self.ends[number] - self.starts[number] for number in self.partitions]
            self._progress(sum(sizes[:partition]) + offset - self.starts[partition], sum(sizes))

    def _check_offsets(self, offsets: Mapping[int, int]) -> None:
        """Results from before an input was added have no offsets for it, and none of its records."""
        first = {number for number, place in enumerate(self.inputs.places) if place.topic == self.inputs.first}
        if not first <= set(offsets) <= set(self.partitions):
            raise SettingsError(
                f"the input has partitions 0 to {self.partitions[-1]}; give one offset for each, 0 to leave it out"
            )
        for partition, offset in offsets.items():
            if not 0 <= offset <= self.ends[partition]:
                raise SettingsError(
                    f"{self.inputs.describe(partition)} ends at offset {self.ends[partition]}, before {offset}"
                )
