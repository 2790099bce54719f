"""What a graph costs the aggregator on a local Apache Kafka: memory, delay, processor time and bytes on the topics.

For other sizes than the suite's, name their numbers of edges: python -m benchmarks.lanes 100000000
"""

from __future__ import annotations

import json
import re
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from urllib.request import urlopen

import numpy as np
import psutil

from benchmarks.measure import Plan, Row
from benchmarks.pipeline import QUICK, Running, fresh_graph, local_broker, running
from producers import EdgeProducer
from sketchops.core.arrays import Int64s
from sketchops.core.batch import EventBatch
from sketchops.core.ids import TextColumn
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.log import Log
from sketchops.kafka.reading import read_partition
from sketchops.kafka.results import latest_results
from sketchops.kafka.topics import Topics
from sketchops.settings.root import Settings
from sketchops.sketch.storage.store import edge_keys

_PATIENCE = 3600.0
_RATE = 10
_SPLIT_EVERY = 3  # Ticks.
_EDGES_AT_ONCE = 1_000_000
_SHORT_IDS, _LONG_IDS = 12, 36
_QUICK = QUICK | {"kafka.timeout": 60.0}


@dataclass(frozen=True)
class Figures:
    delays: list[float]
    cores: float
    written_per_minute: dict[str, float]
    peak_bytes: int
    restart_seconds: float


def _ids(numbers: Int64s, width: int) -> TextColumn:
    text = np.full((numbers.size, width), ord("h"), np.uint8)
    rest = numbers.astype(np.uint32)
    for place in range(1, 10):
        text[:, -place], rest = ord("0") + rest % 10, rest // 10
    starts = width * np.arange(numbers.size)
    return TextColumn(text.ravel(), starts, starts + width)


def _power_law(edges: int, width: int) -> Iterator[EventBatch]:
    """Distinct edges on a fifth as many ids, a batch at a time. Batches differ in the remainder of their ends' sum."""
    rng, batches, vertices = np.random.default_rng(1), -(-edges // _EDGES_AT_ONCE), max(edges // 5, 100)
    for batch in range(batches):
        size = edges // batches
        draws = rng.random((2, size * 5 // 4 + 5000))
        us, vs = (vertices * draws * draws * draws).astype(np.int64)
        vs += (batch - us - vs) % batches
        keys = np.sort(edge_keys(us.astype(np.int32), vs.astype(np.int32))[us != vs])
        keys = rng.permutation(keys[np.diff(keys, prepend=-1) != 0])[:size]
        yield EventBatch(_ids(keys >> 32, width), _ids(keys & 0xFFFFFFFF, width), np.ones(keys.size, np.int8))


def _peak_bytes(role: Running) -> int:
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{role.process.pid}/status").read_text())[0])


def _processor_seconds(role: Running) -> float:
    return float(sum(psutil.Process(role.process.pid).cpu_times()[:2]))


def _queries_run(aggregator: Running) -> int:
    with urlopen(f"{aggregator.url}/metrics", timeout=60) as page:
        return round(sum(map(float, re.findall(r"sketchops_query_seconds_count\S* (\S+)", page.read().decode()))))


def _bytes_between(settings: Settings, cluster: Cluster, topic: str, starts: dict[int, int]) -> int:
    return sum(
        len(message.key() or b"") + len(message.value() or b"")
        for partition, end in cluster.end_offsets(topic, committed=True).items()
        for messages in read_partition(settings, topic, partition, starts[partition], end, cluster=cluster)
        for message in messages
    )


def _await_sparsifier(settings: Settings, cluster: Cluster, since: float = 0.0) -> None:
    """Until the results and the sparsifier's edges, which may follow them, are those of the whole input."""
    fingerprint = latest_results(settings, wait=True, timeout=_PATIENCE, published_after=since)["fingerprint"]
    topic, deadline = Topics.of(settings).results, time.monotonic() + _PATIENCE
    # Hundreds of tombstones may lie after the edges.
    start = max(cluster.start_offsets(topic)[0], cluster.end_offsets(topic)[0] - 1000)
    for message in chain.from_iterable(Log(cluster, topic).follow(start, lambda: time.monotonic() > deadline)):
        has_new_edges = (message.key() or b"").startswith(b"sparsifier_") and message.timestamp()[1] >= 1000 * since
        if has_new_edges and fingerprint.encode() in (message.value() or b""):
            return
    raise RuntimeError("the sparsifier of the loaded graph was not published")


def _empty_peaks(bootstrap: str, values: dict[str, object]) -> tuple[int, int]:
    """Of the aggregator and of the worker."""
    with (
        fresh_graph(bootstrap, values) as settings,
        running(settings, "worker") as worker,
        running(settings, "aggregate") as aggregator,
    ):
        _await_sparsifier(settings, Cluster(settings))
        return _peak_bytes(aggregator), _peak_bytes(worker)


def measure(bootstrap: str, edges: int, seconds: float) -> Figures:
    """Ten events a second, of which every third cuts off two vertices. A delay runs until a reader has the split."""
    ticks = round(_RATE * seconds)
    tails, hub = range(0, ticks, _SPLIT_EVERY), _ids(np.zeros(1, np.int64), _SHORT_IDS).tolist()[0]
    with fresh_graph(bootstrap, _QUICK) as settings, ExitStack() as stack:
        cluster, topics = Cluster(settings), Topics.of(settings)
        with EdgeProducer(settings=settings, encoding="packed") as producer:
            for batch in _power_law(edges, _SHORT_IDS):
                producer.send(batch)
            for tick in tails:
                producer.update([hub, f"tail-{tick}"], [f"tail-{tick}", f"end-{tick}"])
        # In turn, an edge goes and one comes between the ends of two others.
        churn = [
            EventBatch(
                batch.us[at : at + 1], batch.vs[at + at % 2 : at + at % 2 + 1], np.array([at % 2 * 2 - 1], np.int8)
            )
            for at in range(ticks)
        ]
        stack.enter_context(running(settings, "worker"))
        with running(settings, "aggregate") as aggregator, ExitStack() as listening:
            _await_sparsifier(settings, cluster)
            watched = (topics.edges, topics.snapshots, topics.results, topics.changes, topics.groups)
            starts = {topic: cluster.end_offsets(topic) for topic in watched}
            sent, delays, done = dict[str, float](), list[float](), threading.Event()

            def listen() -> None:
                start = starts[topics.changes][0]
                for message in chain.from_iterable(Log(cluster, topics.changes).follow(start, done.is_set)):
                    now, change = time.perf_counter(), json.loads(message.value() or b"")
                    members = [member for part in change.get("parts", ()) for member in part["members"]]
                    delays.extend(now - sent.pop(member) for member in members if member in sent)

            (listener := threading.Thread(target=listen)).start()
            listening.callback(listener.join)
            listening.callback(done.set)
            with EdgeProducer(settings=settings) as producer:
                time.sleep(1)
                began, used = time.perf_counter(), _processor_seconds(aggregator)
                for tick, jitter in enumerate(np.random.default_rng(1).random(ticks)):
                    time.sleep(max(0.0, began + (tick + jitter) / _RATE - time.perf_counter()))
                    if tick in tails:
                        sent[f"tail-{tick}"] = time.perf_counter()
                        producer.delete(hub, f"tail-{tick}")
                    else:
                        producer.send(churn[tick])
                    producer.flush()
                cores = (_processor_seconds(aggregator) - used) / (time.perf_counter() - began)
            latest_results(settings, wait=True, timeout=_PATIENCE)
            peak = _peak_bytes(aggregator)
        written = {
            topic.rpartition(".")[2]: 60 / seconds * _bytes_between(settings, cluster, topic, starts[topic])
            for topic in watched
        }
        restarted_at = time.time()
        with running(settings, "aggregate") as aggregator:
            _await_sparsifier(settings, cluster, restarted_at)
            return Figures(delays, cores, written, max(peak, _peak_bytes(aggregator)), time.time() - restarted_at)


def _sparse_rows(bootstrap: str, sizes: Sequence[int], seconds: float) -> Iterator[Row]:
    _empty_peaks(bootstrap, dict(_QUICK))  # Compiling the kernels would count in a peak.
    empty, smallest = _empty_peaks(bootstrap, dict(_QUICK))[0], None
    for edges in (50_000, *sizes):
        ours = measure(bootstrap, edges, seconds)
        smallest, (p50, p95) = smallest or ours, np.percentile(ours.delays, [50, 95])
        ratio = float(p95 / np.percentile(smallest.delays, 95))
        delay = f"median {p50:.2f} s, p95 {p95:.2f} s, of {len(ours.delays)} splits: {ratio:.2f}x"
        yield Row(f"Event to split on {edges:,} edges", delay, "1.5x", ratio <= 1.5)
        yield Row("The aggregator meanwhile", f"{ours.cores:.2f} of a core", "0.15", ours.cores <= 0.15)
        shares = ", ".join(f"{role} {size / 1e6:.2f}" for role, size in ours.written_per_minute.items())
        total = sum(ours.written_per_minute.values())
        yield Row("Keys and values written in a minute", f"{total / 1e6:.2f} MB: {shares}", "2 MB", total < 2e6)
        each = (ours.peak_bytes - empty) / edges
        memory = (
            f"{ours.peak_bytes / 2**20:,.0f} MiB; {each:.0f} bytes an edge over an empty one's {empty / 2**20:.0f} MiB"
        )
        yield Row("Its peak memory, through a restart", memory, "64 bytes", each <= 64)
        yield Row("From a restart to the first results and a full sparsifier", f"{ours.restart_seconds:.1f} s")


def _link_rows(bootstrap: str, links: int) -> Iterator[Row]:
    """A collector announces weighted links between long ids, and then all of them again."""
    values: dict[str, object] = {"kafka.timeout": 60.0, "sketch.ttl": "1h"}
    (empty, empty_worker), seconds, queries = _empty_peaks(bootstrap, values), [], []
    with (
        fresh_graph(bootstrap, values) as settings,
        running(settings, "worker") as worker,
        running(settings, "aggregate") as aggregator,
    ):
        for again in (False, True):
            used, run = _processor_seconds(aggregator), _queries_run(aggregator)
            with EdgeProducer(settings=settings, encoding="packed") as producer:
                for batch in _power_law(links, _LONG_IDS):
                    producer.send(replace(batch, weights=np.random.default_rng(1).choice([1.0, 10, 100], len(batch))))
            latest_results(settings, wait=True, timeout=_PATIENCE)
            if not again:
                _await_sparsifier(settings, Cluster(settings))
            seconds.append(_processor_seconds(aggregator) - used)
            queries.append(_queries_run(aggregator) - run)
        each, in_worker = (_peak_bytes(aggregator) - empty) / links, (_peak_bytes(worker) - empty_worker) / links
    yield Row(f"Peak memory for {links:,} weighted links under a ttl", f"{each:.0f} bytes a link", "160", each <= 160)
    yield Row("The same in the worker", f"{in_worker:.0f} bytes a link", "120", in_worker <= 120)
    share = seconds[1] / seconds[0]
    figure = f"{share:.2f} of loading them ({seconds[1]:.1f} s against {seconds[0]:.1f} s), and {queries[1]} queries"
    yield Row("Announcing them all again", figure, "a third, and none", share < 1 / 3 and not queries[1])


def run(plan: Plan) -> Iterator[Row]:
    with local_broker() as bootstrap:
        sizes = [max(50_000, plan.scaled(edges)) for edges in (5_000_000, 20_000_000)]
        yield from _sparse_rows(bootstrap, sizes, max(6.0, 60 * plan.scale))
        yield from _link_rows(bootstrap, max(10_000, plan.scaled(1_000_000)))


if __name__ == "__main__":
    with local_broker() as address:
        for row in _sparse_rows(address, list(map(int, sys.argv[1:])), 60):
            print(f"{row.work}: {row.figure}", flush=True)
