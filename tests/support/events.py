"""Events as plain tuples and messages, for comparing with what the codecs and the producers give."""

import json
from collections import Counter

from confluent_kafka import Producer

from sketchops.core.ids import id_strings
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.reading import read_partition
from sketchops.kafka.topics import Topics
from sketchops.wire.events import EventDecoder


def rows(*batches):
    """(u, v, delta, weight) of every event."""
    found = []
    for batch in batches:
        weights = [1.0] * len(batch) if batch.weights is None else batch.weights.tolist()
        found += zip(id_strings(batch.us), id_strings(batch.vs), batch.deltas.tolist(), weights, strict=True)
    return found


def net_counts(events):
    """The non-zero net count of each (smaller id, larger id, weight)."""
    counts = Counter()
    for u, v, delta, weight in events:
        counts[min(u, v), max(u, v), weight] += delta
    return {edge: count for edge, count in counts.items() if count}


def message(u, v, op="insert", **fields):
    return json.dumps({"op": op, "u": u, "v": v, **fields}).encode()


def java_partition(u, v, partitions):
    """The partition of an edge's key, by MurmurHash2 in plain integers."""
    key = b"\t".join(sorted(str(end).encode() for end in (u, v)))
    factor, mask = 0x5BD1E995, 2**32 - 1
    state, whole = 0x9747B28C ^ len(key), len(key) // 4 * 4
    for at in range(0, whole, 4):
        word = int.from_bytes(key[at : at + 4], "little") * factor & mask
        state = (state * factor ^ (word ^ word >> 24) * factor) & mask
    if key[whole:]:
        state = (state ^ int.from_bytes(key[whole:], "little")) * factor & mask
    state = (state ^ state >> 13) * factor & mask
    return ((state ^ state >> 15) & 0x7FFFFFFF) % partitions


def graph_flags(settings):
    return "--bootstrap", settings.kafka.address, "--graph", settings.graph


def logged_records(settings):
    """The committed records of the input topic, by partition."""
    cluster, topic = Cluster(settings), Topics.of(settings).edges
    return [
        [record for records in read_partition(settings, topic, partition, cluster=cluster) for record in records]
        for partition in range(cluster.partitions(topic) or 0)
    ]


def logged_events(settings):
    """The committed events, partition after partition. Each must be well formed and in its key's partition."""
    partitions, events = logged_records(settings), []
    for partition, records in enumerate(partitions):
        values, keys = [record.value() for record in records], [record.key() for record in records]
        decoded = EventDecoder(settings, partition, len(partitions)).decode(values, keys)
        assert (decoded.rejects, decoded.misrouted) == ([], 0)
        events += rows(*decoded.batches)
    return events


def send_raw(settings, messages):
    """Publish as another team's client would. A message is the keywords of `produce`."""
    failures = []
    producer = Producer({"bootstrap.servers": settings.kafka.address, "enable.idempotence": True})
    for fields in messages:
        producer.produce(next(iter(settings.inputs)), on_delivery=lambda error, _: failures.append(error), **fields)
    assert producer.flush(60) == 0
    assert not any(failures)
