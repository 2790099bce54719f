"""A real feed through the whole pipeline: the time from each part's last event to its components and exact min cut."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import closing
from itertools import pairwise
from statistics import median

import numpy as np

from benchmarks.consumer_peer import IgraphFollower, TopicReader
from benchmarks.measure import Plan, Row, ratio_row, require_agreement
from benchmarks.pipeline import QUICK, fresh_graph, local_broker, running
from producers import EdgeProducer
from sketchops.core.batch import EventBatch
from sketchops.kafka.results import follow_results
from sketchops.settings.input import InputSettings
from sketchops.streams.reading import read_events

_PARTS = 100


def run(plan: Plan) -> Iterator[Row]:
    if plan.feed is None:
        return
    events = EventBatch.concat(list(read_events(plan.feed, InputSettings())))
    bounds = np.linspace(0, len(events), 1 + max(3, plan.scaled(_PARTS))).astype(int).tolist()
    seconds: dict[str, list[float]] = {"sketchops": [], "igraph": [], "components": []}
    with (
        local_broker() as bootstrap,
        fresh_graph(bootstrap, QUICK) as settings,
        running(settings, "aggregate"),
        running(settings, "worker"),
        EdgeProducer(settings=settings, encoding="json") as producer,
        closing(TopicReader(settings)) as reader,
    ):
        arriving, peer = follow_results(settings), IgraphFollower(reader)
        for start, end in pairwise(bounds):
            producer.update(events.us[start:end], events.vs[start:end], events.deltas[start:end])
            producer.flush()
            began = time.perf_counter()
            results = next(one for one in arriving if one and one["events"] >= end)
            answered = time.perf_counter()
            graph = peer.graph_after(end - start)
            theirs = [graph.vcount(), graph.ecount(), len(graph.connected_components())]
            seconds["components"].append(time.perf_counter() - answered)
            theirs += [int(graph.mincut_value()), True]
            seconds["igraph"].append(time.perf_counter() - answered)
            seconds["sketchops"].append(answered - began)
            ours = [results["connectivity"][name] for name in ("vertices", "edges", "components")]
            ours += [int(results["min_cut"]["value"]), results["min_cut"]["exact"]]
            require_agreement(f"after {end:,} events", {"sketchops": ours, "igraph": theirs})
        del arriving  # Its consumer closes while the broker is still there.
    medians = {name: median(times) for name, times in seconds.items()}
    work = f"{plan.feed.name}: {len(events):,} events in {len(bounds) - 1} parts, from each to its result"
    yield ratio_row(work, medians, "igraph", 2)
    yield Row("The same, at the 95th percentile", f"{np.percentile(seconds['sketchops'], 95):.2f} s")
    yield ratio_row(
        "The same, with no min cut for the peer", medians | {"igraph": medians["components"]}, "igraph", None
    )
