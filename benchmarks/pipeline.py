"""The pipeline on a local Apache Kafka: its bulk rate, its JSON rate, and the time from an event to its result."""

from __future__ import annotations

import json
import subprocess
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from benchmarks.generators import power_law_stream
from benchmarks.measure import BATCH, Plan, Row, ratio_row, require_agreement, stream, timed
from benchmarks.peers import scipy_components, sketch_of
from producers import EdgeProducer
from sketchops.core.arrays import Int64s
from sketchops.kafka.clients import new_producer
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.results import follow_results, latest_results
from sketchops.kafka.topics import Topics, ensure_topics
from sketchops.local.broker.apache import ApacheKafka
from sketchops.local.processes import Process, scratch_folder, spawn, stop
from sketchops.settings.load import save_settings, with_values
from sketchops.settings.root import Settings

_PATIENCE = 600.0
QUICK = {"worker.interval": 0.1, "aggregator.interval": 0.1, "worker.lateness": 0.05}


@contextmanager
def local_broker() -> Iterator[str]:
    with scratch_folder() as folder, ApacheKafka(folder) as broker:
        yield broker.bootstrap


@contextmanager
def fresh_graph(bootstrap: str, values: dict[str, Any]) -> Iterator[Settings]:
    names = {"graph": f"bench-{uuid.uuid4().hex[:8]}", "kafka.bootstrap": bootstrap, "log.level": "warning"}
    settings = with_values(Settings(), names | values)
    ensure_topics(settings)
    try:
        yield settings
    finally:
        cluster = Cluster(settings)
        for topic in cluster.topics():
            if topic.startswith(f"{settings.graph}."):
                cluster.delete(topic)


class Running(NamedTuple):
    process: Process
    url: str


@contextmanager
def running(settings: Settings, role: str) -> Iterator[Running]:
    """Yields once the process has loaded its kernels and serves."""
    with scratch_folder() as folder:
        save_settings(settings, folder / "settings.yaml")
        command = [sys.executable, "-m", "sketchops", role, "--json", "--config", str(folder / "settings.yaml")]
        process = spawn(command, stdout=subprocess.PIPE)
        try:
            if process.stdout is None or not (line := process.stdout.readline()):
                raise RuntimeError(f"sketchops {role} did not start")
            yield Running(process, json.loads(line)["url"])
        finally:
            stop([process], 0)


@contextmanager
def drained(settings: Settings) -> Iterator[tuple[float, dict[str, Any], str]]:
    """Seconds from a filled topic to the final result, that result, and the address of the aggregator that serves it.

    The time counts from when the worker begins to join its group.
    """
    with running(settings, "aggregate") as aggregator, running(settings, "worker"):
        seconds, results = timed(lambda: latest_results(settings, wait=True, timeout=_PATIENCE))
        yield seconds, results, aggregator.url


def _publish_json_inserts(settings: Settings, ends: Int64s) -> str:
    """One keyed message for each row of ends, as another program would send them. Returns the topic."""
    topic, producer = Topics.of(settings).edges, new_producer(settings)
    for start in range(0, len(ends), 50_000):
        for u, v in ends[start : start + 50_000].tolist():
            key = "\t".join(sorted((f"n{u}", f"n{v}")))
            producer.produce(topic, f'{{"op": "insert", "u": "n{u}", "v": "n{v}"}}', key)
        producer.flush()
    return topic


def _packed(bootstrap: str, plan: Plan) -> Row:
    vertices, events = stream("dense15", plan)
    fingerprint = sketch_of(events).fingerprint()
    ours, theirs = [], []
    for _ in range(plan.repeats):
        with fresh_graph(bootstrap, {"queries": ("connectivity",)}) as settings:
            with EdgeProducer(settings=settings, encoding="packed") as producer:
                for start in range(0, len(events), BATCH):
                    producer.send(events[start : start + BATCH])
            with drained(settings) as (seconds, results, _):
                ours.append(seconds)
        seconds, summary = timed(lambda: scipy_components(vertices, events))
        theirs.append(seconds)
        answers = (results["fingerprint"], results["connectivity"]["components"])
        require_agreement("packed batches", {"pipeline": answers, "in process": (fingerprint, summary[1])})
    medians = {"sketchops": median(ours), "scipy": median(theirs)}
    work = "dense15 as packed batches, from a filled topic to the final result"
    return ratio_row(work, medians, "scipy", 2)


def _json(bootstrap: str, plan: Plan) -> Iterator[Row]:
    events = plan.scaled(10_000_000)
    seconds: dict[str, list[float]] = {"sketchops": [], "value": [], "fields": []}
    with fresh_graph(bootstrap, {}) as settings:
        topic = _publish_json_inserts(settings, np.random.default_rng(1).integers(50_000, size=(events, 2)))
        for _ in range(plan.repeats):
            for work in ("value", "fields"):
                seconds[work].append(bare_loop(bootstrap, topic, settings.kafka.partitions, events, work))
            with (
                fresh_graph(bootstrap, {"queries": ("connectivity",), "topic.name": topic}) as reader,
                drained(reader) as (took, results, _),
            ):
                seconds["sketchops"].append(took)
            require_agreement("JSON events", {"pipeline": results["events"], "published": events})
    ours, bare, fields = map(median, seconds.values())
    figure = f"{bare / ours:.0%} of a bare consume loop ({events / ours / 1e6:.2f} M events/s)"
    yield Row("One JSON event per message, one worker, to the final result", figure, "75%", bare / ours >= 0.75)
    yield Row("The same, if that loop also reads each message's partition and timestamp", f"{fields / ours:.0%}")


def bare_loop(bootstrap: str, topic: str, partitions: int, events: int, work: str) -> float:
    command = [sys.executable, "-m", "benchmarks.bare_loop", bootstrap, topic, str(partitions), str(events), work]
    return float(subprocess.run(command, capture_output=True, check=True).stdout)


def _latency(bootstrap: str, edges: int, rate: int, seconds: float) -> tuple[float, float, float]:
    """Every 50 ms a batch replaces edges. Its delay runs until a reader has a result that covers its offsets.

    Returns the median and the 95th percentile of the delays, and the rate of events that was reached.
    """
    with fresh_graph(bootstrap, {}) as settings, EdgeProducer(settings=settings) as producer, ExitStack() as stack:
        size, ticks = rate // 40, round(20 * seconds)
        events = power_law_stream(edges // 8, 2 * (edges + size * ticks), 1)
        events = events[events.deltas > 0]
        producer.send(events[:edges])
        producer.flush()
        for role in ("aggregate", "worker"):
            stack.enter_context(running(settings, role))
        latest_results(settings, wait=True, timeout=_PATIENCE)
        cluster, topic = Cluster(settings), Topics.of(settings).edges
        sent: list[tuple[float, dict[int, int]]] = []

        def flow() -> None:
            began = time.perf_counter()
            for tick in range(ticks):
                time.sleep(max(0.0, began + tick / 20 - time.perf_counter()))
                at, old = time.perf_counter(), events[tick * size : (tick + 1) * size]
                producer.update(old.us, old.vs, -1)
                producer.send(events[edges + tick * size : edges + (tick + 1) * size])
                producer.flush()
                sent.append((at, cluster.end_offsets(topic, range(settings.kafka.partitions))))

        delays: list[float] = []
        threading.Thread(target=flow, daemon=True).start()
        for results in follow_results(settings):
            now, offsets = time.perf_counter(), results["offsets"]
            for at, ends in sent[len(delays) :]:
                if any(offsets[str(partition)] < end for partition, end in ends.items()):
                    break
                delays.append(now - at)
            if len(sent) == ticks and all(offsets[str(p)] >= end for p, end in sent[-1][1].items()):
                break
            if len(delays) >= ticks - 1:
                break
        p50, p95 = np.percentile(delays, [50, 95]).tolist()
        return p50, p95, 2 * size * len(sent) / (sent[-1][0] - sent[0][0] + 0.05)


def _latency_rows(bootstrap: str, plan: Plan, edges: int, rate: int) -> Iterator[Row]:
    seconds = max(3.0, 60 * plan.scale)
    p50, p95, reached = _latency(bootstrap, edges, rate, seconds)
    work = f"Event to result at {reached:,.0f} events/s on {edges:,} edges, 1 s intervals, default queries"
    yield Row(work, f"median {p50:.2f} s, p95 {p95:.2f} s", "p95 3 s", p95 < 3)


def run(plan: Plan) -> Iterator[Row]:
    with local_broker() as bootstrap:
        yield _packed(bootstrap, plan)
        yield from _json(bootstrap, plan)


def run_latency(plan: Plan) -> Iterator[Row]:
    with local_broker() as bootstrap:
        for edges, rate in ((1_000_000, 50_000), (10_000, 40)):
            yield from _latency_rows(bootstrap, plan, plan.scaled(edges), rate)
