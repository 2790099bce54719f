"""The Prometheus metrics of workers and the aggregator."""

from __future__ import annotations

import threading
from collections.abc import Iterable, Iterator, Sequence
from importlib.metadata import version
from typing import TypeVar

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, Info, ProcessCollector
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from consumers.runtime.round_result import LiveResult, RoundResult
from sketchops.wire.snapshots import SnapshotHeader

_Metric = TypeVar("_Metric", Counter, Gauge)
_SECONDS = (0.005, 0.025, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 120)
CAUSE_LABEL = "cause"  # The only label that holds ids of vertices.

_PARTITION_GAUGES = (
    ("result_offset", "offset", "The input offset that the results have reached"),
    ("result_lag_records", "lag", "Input records that are not in the results yet"),
    ("result_snapshot_timestamp_seconds", "snapshot_time", "When the newest snapshot in the results was taken"),
    ("result_watermark_timestamp_seconds", "watermark", "The partition's snapshots hold every earlier record"),
    ("partition_stalled", "stalled", "1 if the partition holds the results back"),
)


class _ProcessMetrics:
    def __init__(self, graph: str, role: str, memory_limit: int | None) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        about = Info("sketchops", "The graph and role of this process", registry=self.registry)
        about.info({"graph": graph, "role": role, "version": version("sketchops")})
        if memory_limit is not None:
            self._gauge("memory_limit_bytes", "The resident memory at which this process stops").set(memory_limit)

    def _counter(self, name: str, about: str, *labels: str) -> Counter:
        return Counter(f"sketchops_{name}", about, labels, registry=self.registry)

    def _gauge(self, name: str, about: str, *labels: str) -> Gauge:
        return Gauge(f"sketchops_{name}", about, labels, registry=self.registry)

    def _histogram(self, name: str, about: str, *labels: str) -> Histogram:
        return Histogram(f"sketchops_{name}", about, labels, registry=self.registry, buckets=_SECONDS)


class WorkerMetrics(_ProcessMetrics):
    """A partition's series exist, from 0, for as long as this worker owns it."""

    def __init__(self, graph: str, memory_limit: int | None, reject_reasons: Iterable[str]) -> None:
        super().__init__(graph, "worker", memory_limit)
        counter, gauge = self._counter, self._gauge
        self.events = counter("events_total", "Edge events applied", "partition")
        self.rejected = counter("rejected_total", "Records rejected", "partition", "reason")
        self.filtered = counter("filtered_total", "Records that topic.where left out", "partition")
        self.misrouted = counter("misrouted_total", "Events on another partition than their key names", "partition")
        self.late = counter(
            "late_records_total", "Records stamped more than the lateness behind the clock", "partition"
        )
        self.future = counter("future_records_total", "Records stamped more than the lateness ahead of it", "partition")
        self.reordered = counter(
            "reordered_records_total", "Timely records that counted in the next moment", "partition"
        )
        self.snapshots = counter("snapshots_total", "Snapshots published", "partition", "kind")
        self.restarts = counter("partition_restarts_total", "Times a partition started over", "partition")
        self.lag = gauge("lag_records", "Input records that are not applied yet", "partition")
        self.sketch_bytes = gauge("sketch_bytes", "Memory held by the partition's sketches", "partition")
        self.snapshot_bytes = gauge("snapshot_bytes", "Size of the last snapshot of each kind", "partition", "kind")
        self.snapshot_time = gauge("snapshot_timestamp_seconds", "When the last snapshot was published", "partition")
        gauge("assigned_partitions", "Partitions that this worker owns").set_function(lambda: len(self._owned))
        self.snapshot_seconds = self._histogram("snapshot_seconds", "Time to build and publish a snapshot")
        self.restore_seconds = self._histogram("restore_seconds", "Time to take over a partition")
        self.reasons = tuple(reject_reasons)
        self._owned: dict[int, PartitionMetrics] = {}

    def add_partition(self, partition: int) -> PartitionMetrics:
        self._owned[partition] = PartitionMetrics(self, partition)
        return self._owned[partition]

    def remove_partition(self, partition: int) -> None:
        if owned := self._owned.pop(partition, None):
            owned.remove()


class PartitionMetrics:
    """One partition's series. Once they are removed, late updates by its thread do not bring them back."""

    def __init__(self, worker: WorkerMetrics, partition: int) -> None:
        self._worker, self._partition = worker, partition
        self._series: list[tuple[Counter | Gauge, tuple[object, ...]]] = []
        self._lock = threading.Lock()
        self._removed = False
        self.events, self.misrouted = self._add(worker.events), self._add(worker.misrouted)
        self.late, self.future, self.reordered = map(self._add, (worker.late, worker.future, worker.reordered))
        self.restarts, self.filtered = self._add(worker.restarts), self._add(worker.filtered)
        self.lag, self.sketch_bytes = self._add(worker.lag), self._add(worker.sketch_bytes)
        self.rejected = {reason: self._add(worker.rejected, reason) for reason in worker.reasons}
        self.restore_seconds = worker.restore_seconds
        self._snapshots = {kind: self._add(worker.snapshots, kind) for kind in ("base", "delta")}
        self._snapshot_bytes = {kind: self._add(worker.snapshot_bytes, kind) for kind in ("base", "delta")}
        self._snapshot_time: Gauge | None = None  # Not started at 0, which would read as a snapshot from 1970.

    def published(self, headers: Sequence[SnapshotHeader], seconds: float) -> None:
        for header in headers:
            kind = "base" if header.is_base else "delta"
            self._snapshots[kind].inc()
            self._snapshot_bytes[kind].set(header.nbytes)
        self.sketch_bytes.set(headers[-1].sketch_bytes)
        self._worker.snapshot_seconds.observe(seconds)
        with self._lock:
            if not self._removed:
                self._snapshot_time = self._snapshot_time or self._add(self._worker.snapshot_time)
                self._snapshot_time.set(headers[-1].time)

    def remove(self) -> None:
        with self._lock:
            self._removed = True
            for metric, labels in self._series:
                metric.remove(*labels)

    def _add(self, metric: _Metric, *labels: str) -> _Metric:
        self._series.append((metric, (self._partition, *labels)))
        return metric.labels(self._partition, *labels)


class AggregatorMetrics(_ProcessMetrics):
    def __init__(self, graph: str, memory_limit: int | None, queries: Iterable[str]) -> None:
        super().__init__(graph, "aggregator", memory_limit)
        self.query_seconds = self._histogram("query_seconds", "Time to answer a query", "query")
        self.moment_seconds = self._histogram("moment_seconds", "Time that the fast lane takes over a moment")
        self.results = self._counter("results_total", "Rounds of results published")
        self.rebuilds = self._counter("rebuilds_total", "Times the sum was rebuilt from the snapshot topic")
        self.sum_bytes = self._gauge("sum_bytes", "Memory held by the summed sketches")
        self.standby = self._gauge("standby", "1 while another aggregator publishes the results")
        self._answers = _Answers()
        self.registry.register(self._answers)
        for query in queries:
            self.query_seconds.labels(query)

    def show(self, result: RoundResult) -> None:
        self._answers.result = result

    def show_live(self, live: LiveResult) -> None:
        self._answers.live = live


class _Answers(Collector):
    """The latest results as gauges. An answer that is unknown has no series, because 0 would read as an outage."""

    def __init__(self) -> None:
        self.result: RoundResult | None = None
        self.live: LiveResult | None = None

    def collect(self) -> Iterator[GaugeMetricFamily]:
        result = self.result
        yield _family("result_complete", "1 if every partition is in the results", bool(result and result.complete))
        yield _family("result_caught_up", "1 if the results hold the whole input", bool(result and result.caught_up))
        yield _family("result_consistent", "1 if the results are of one instant", bool(result and result.consistent))
        if (live := self.live) is not None:
            yield from _outage_families(live)
        if result is None:
            return
        yield _family("result_as_of_timestamp_seconds", "The instant that the results are of", result.as_of)
        yield _family("result_timestamp_seconds", "When the results were last confirmed", result.time)
        yield _family("result_covers_timestamp_seconds", "Every earlier event is in the results", result.covers_until)
        yield _family("result_events", "Edge events in the results", result.events)
        for name, field, about in _PARTITION_GAUGES:
            family = GaugeMetricFamily(f"sketchops_{name}", about, labels=["partition"])
            for health in result.partitions:
                if (value := getattr(health, field)) is not None:
                    family.add_metric([str(health.partition)], value)
            yield family
        available = GaugeMetricFamily("sketchops_query_available", "0 if the query has no answer", labels=["query"])
        for query, is_available in result.answers.available().items():
            available.add_metric([query], is_available)
        yield available
        yield from (_family(*gauge) for gauge in result.answers_with(self.live).gauges())
        if self.live is not None:
            yield _family("live_as_of_timestamp_seconds", "The instant that the live graph is of", self.live.as_of)
        holds = GaugeMetricFamily("sketchops_watch_holds", "1 while the watch holds", labels=["name"])
        for name, state in self.live.watches.items() if self.live else ():
            if state is not None:
                holds.add_metric([name], state)
        yield holds


def _outage_families(live: LiveResult) -> Iterator[GaugeMetricFamily]:
    newest = max(live.newest_records.values(), default=None)
    returning = live.outages.is_returning if live.outages else None
    yield _family("input_timestamp_seconds", "The stamp of the newest input record", newest)
    silent = GaugeMetricFamily("sketchops_input_silent", "1 after too long without a record", labels=["topic"])
    for topic in live.newest_records:
        silent.add_metric([topic], topic in live.silent)
    yield silent
    yield _family("input_returning", "1 while links that lapsed in a silence may yet be announced again", returning)
    yield _family("new_bridges", "Links that have become bridges in the last hour, and still are", live.new_bridges)
    yield _family("outages", "Open outages", len(live.outages.open) if live.outages else None)
    sizes = GaugeMetricFamily("sketchops_outage_vertices", "Vertices in an open outage", labels=["outage", CAUSE_LABEL])
    for outage in live.outages.open if live.outages else ():
        sizes.add_metric([outage.fields["id"], outage.cause_in_words], outage.fields["size"])
    yield sizes


def _family(name: str, about: str, value: float | None) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"sketchops_{name}", about, value=None if value is None else float(value))
