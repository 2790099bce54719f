"""What a small change costs the aggregator on a local Apache Kafka: delay, memory, and bytes on the topics."""

from __future__ import annotations

import json
import re
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.live import shuffled_power_law, sliding
from benchmarks.measure import BATCH, Plan, Row
from benchmarks.pipeline import fresh_graph, running
from consumers.changes.reading import follow_messages
from producers import EdgeProducer
from sketchops.core.batch import EventBatch
from sketchops.core.ids import TextColumn
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.reading import read_partition
from sketchops.kafka.results import latest_results
from sketchops.kafka.topics import Topics
from sketchops.local.broker.apache import ApacheKafka
from sketchops.local.processes import scratch_folder
from sketchops.settings.root import Settings

_PATIENCE = 1200.0
_RATE = 10
_SPLIT_EVERY = 3  # Ticks.


@dataclass(frozen=True)
class Figures:
    delays: list[float]
    peak_bytes: int
    written_per_minute: dict[str, float]


def _with_text_ids(events: EventBatch, names: TextColumn) -> EventBatch:
    return EventBatch(names[np.asarray(events.us)], names[np.asarray(events.vs)], events.deltas)


def _bytes_between(settings: Settings, cluster: Cluster, topic: str, starts: dict[int, int]) -> int:
    return sum(
        len(message.key() or b"") + len(message.value() or b"")
        for partition, end in cluster.end_offsets(topic, committed=True).items()
        for messages in read_partition(settings, topic, partition, starts[partition], end, cluster=cluster)
        for message in messages
    )


def _await_sparsifier(settings: Settings, cluster: Cluster, fingerprint: str) -> None:
    """The loaded graph's edges may follow its answers, and are no part of what the later events cost."""
    topic, deadline = Topics.of(settings).results, time.monotonic() + _PATIENCE
    start = max(0, cluster.end_offsets(topic)[0] - 100)
    for message in follow_messages(settings, cluster, topic, start, lambda: time.monotonic() > deadline):
        if (message.key() or b"").startswith(b"sparsifier_") and fingerprint.encode() in (message.value() or b""):
            return
    raise RuntimeError("the sparsifier of the loaded graph was not published")


def measure(bootstrap: str, edges: int, seconds: float) -> Figures:
    """Ten events a second, of which every third cuts off two vertices. A delay runs until a reader has the split."""
    ticks = round(_RATE * seconds)
    pairs, tails = shuffled_power_law(edges, ticks), range(0, ticks, _SPLIT_EVERY)
    names = TextColumn.from_strings([f"host-{number:07}" for number in range(1 + max(pairs[0].max(), pairs[1].max()))])
    churn, hub = _with_text_ids(sliding(pairs, edges, ticks), names), f"host-{np.bincount(pairs[0]).argmax():07}"
    values = {"kafka.timeout": 60.0, "worker.interval": 0.1, "worker.lateness": 0.05, "aggregator.interval": 0.1}
    with fresh_graph(bootstrap, values) as settings, ExitStack() as stack:
        cluster, topics = Cluster(settings), Topics.of(settings)
        with EdgeProducer(settings=settings, encoding="packed") as producer:
            for start in range(0, edges, BATCH):
                rows = slice(start, min(start + BATCH, edges))
                producer.send(_with_text_ids(EventBatch.of(pairs[0][rows], pairs[1][rows]), names))
            for tick in tails:
                producer.update([hub, f"tail-{tick}"], [f"tail-{tick}", f"end-{tick}"])
        stack.enter_context(running(settings, "worker"))
        aggregator = stack.enter_context(running(settings, "aggregate")).process.pid
        loaded = latest_results(settings, wait=True, timeout=_PATIENCE)["fingerprint"]
        _await_sparsifier(settings, cluster, loaded)
        watched = (topics.edges, topics.snapshots, topics.results, topics.changes, topics.groups)
        starts = {topic: cluster.end_offsets(topic) for topic in watched}
        sent, delays, done = dict[str, float](), list[float](), threading.Event()

        def listen() -> None:
            for message in follow_messages(settings, cluster, topics.changes, starts[topics.changes][0], done.is_set):
                now, change = time.perf_counter(), json.loads(message.value() or b"")
                members = [member for part in change.get("parts", ()) for member in part["members"]]
                delays.extend(now - sent.pop(member) for member in members if member in sent)

        listener = threading.Thread(target=listen)
        listener.start()
        stack.callback(listener.join)
        stack.callback(done.set)
        with EdgeProducer(settings=settings) as producer:
            began, jitter = time.perf_counter() + 1, np.random.default_rng(1).random(ticks)
            for tick in range(ticks):
                time.sleep(max(0.0, began + (tick + jitter[tick]) / _RATE - time.perf_counter()))
                if tick in tails:
                    sent[f"tail-{tick}"] = time.perf_counter()
                    producer.delete(hub, f"tail-{tick}")
                else:
                    producer.send(churn[tick - tick // _SPLIT_EVERY - 1 : tick - tick // _SPLIT_EVERY])
                producer.flush()
        latest_results(settings, wait=True, timeout=_PATIENCE)
        status = Path(f"/proc/{aggregator}/status").read_text()
        written = {
            topic.rpartition(".")[2]: _bytes_between(settings, cluster, topic, starts[topic]) for topic in watched
        }
    peak = 1024 * int(re.findall(r"VmHWM:\s*(\d+)", status)[0])
    return Figures(delays, peak, {role: size * 60 / seconds for role, size in written.items()})


def _delay(figures: Figures) -> str:
    p50, p95 = np.percentile(figures.delays, [50, 95])
    return f"median {p50:.2f} s, p95 {p95:.2f} s, of {len(figures.delays)} splits"


def run(plan: Plan) -> Iterator[Row]:
    seconds, smallest = max(6.0, 60 * plan.scale), None
    with scratch_folder() as folder, ApacheKafka(folder) as broker:
        measure(broker.bootstrap, 50_000, 1)  # Compiling the kernels would count in a peak.
        for edges in (50_000, plan.scaled(2_000_000), plan.scaled(20_000_000)):
            ours = measure(broker.bootstrap, edges, seconds)
            smallest = smallest or ours
            ratio = float(np.percentile(ours.delays, 95) / np.percentile(smallest.delays, 95))
            yield Row(f"Event to split on {edges:,} edges", f"{_delay(ours)}: {ratio:.2f}x", "1.5x", ratio <= 1.5)
            total = sum(ours.written_per_minute.values())
            shares = ", ".join(f"{role} {size / 1e6:.2f}" for role, size in ours.written_per_minute.items())
            yield Row("Keys and values written in a minute", f"{total / 1e6:.2f} MB: {shares}", "2 MB", total < 2e6)
            yield Row("The aggregator's peak memory", f"{ours.peak_bytes / 2**20:,.0f} MiB")
