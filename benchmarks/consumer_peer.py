"""What a user could write in place of the pipeline: one consumer of JSON events, with pandas or igraph behind it."""

from __future__ import annotations

import gc
import io
import json
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import igraph
import pyarrow
import pyarrow.json
from confluent_kafka import Consumer, TopicPartition

from sketchops.settings.root import Settings

_AT_ONCE = 1000


class TopicReader:
    def __init__(self, settings: Settings) -> None:
        tuning = {"fetch.queue.backoff.ms": 10, "fetch.wait.max.ms": 10}
        self._consumer = Consumer({"bootstrap.servers": settings.kafka.address, "group.id": "peer"} | tuning)
        topic = next(iter(settings.inputs))
        self._consumer.assign([TopicPartition(topic, number, 0) for number in range(settings.kafka.partitions)])

    def close(self) -> None:
        self._consumer.close()

    def values(self, count: int) -> Iterator[list[Any]]:
        gc.freeze()  # Collections of the benchmark's own objects would slow the peer.
        while count:
            values = [message.value() for message in self._consumer.consume(min(_AT_ONCE, count), 0.1)]
            count -= len(values)
            yield values


def topic_frame(settings: Settings, events: int) -> Any:
    """The topic as a table of events. Arrow parses the JSON, which is several times as fast as `json.loads`."""
    with closing(TopicReader(settings)) as reader:
        lines = b"\n".join([b"\n".join(values) for values in reader.values(events)])
    frame = pyarrow.json.read_json(io.BytesIO(lines)).to_pandas()
    frame["op"] = (frame["op"] == "insert") * 2 - 1
    return frame.rename(columns={"u": "source", "v": "target", "w": "capacity"})


class IgraphFollower:
    """Keeps the net count of each edge, and builds an igraph graph for each answer."""

    def __init__(self, reader: TopicReader) -> None:
        self._reader, self._counts = reader, Counter[tuple[str, ...]]()

    def graph_after(self, events: int) -> Any:
        for values in self._reader.values(events):
            for event in map(json.loads, values):
                self._counts[tuple(sorted((event["u"], event["v"])))] += 1 if event["op"] == "insert" else -1
        return igraph.Graph.TupleList(pair for pair, count in self._counts.items() if count > 0 and pair[0] != pair[1])
