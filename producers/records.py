"""Events as records of the input topic, each in the partition of its edge's key."""

import itertools
import time
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple, get_args

import msgspec
import numpy as np

from sketchops.core.arrays import Int32s
from sketchops.core.batch import BY_ID, LINK, NO_TIME, REMOVE, EventBatch
from sketchops.core.ids import id_strings
from sketchops.errors import InputError, SettingsError
from sketchops.wire.keys import hash_partitions, key_hashes, link_key, removal_key
from sketchops.wire.packed import pack_events, split_to_fit

Encoding = Literal["auto", "json", "packed"]

# Under `auto`, a batch this small goes as JSON, which any Kafka tool can show.
MAX_AUTO_JSON_EVENTS = 1000
# JSON has no count, so a larger delta would be that many messages.
MAX_JSON_DELTA = 1000

_encode = msgspec.json.Encoder().encode


class Record(NamedTuple):
    """A partition of -1 leaves the choice to the client's partitioner; a timestamp of 0 means now.

    `time` is a JSON event's own time, which travels in a header.
    """

    value: bytes
    key: bytes | None
    partition: int = -1
    timestamp: int = 0
    time: int | None = None
    removes: bool = False


def check_encoding(encoding: str) -> None:
    if encoding not in get_args(Encoding):
        raise SettingsError(f"encoding must be auto, json or packed, got {encoding!r}")


def json_event(u: str, v: str, delta: int, weight: float | None, edge_id: str = "") -> bytes:
    event: dict[str, object] = {"op": "insert" if delta > 0 else "delete", "u": u, "v": v}
    if weight is not None:
        event["w"] = weight
    if edge_id:
        event["id"] = edge_id
    return _encode(event)


def hyperedge_record(
    members: str, delta: int, partition: int = -1, stamp: int = 0, own_time: int | None = None
) -> Record:
    """`members` is the text that `hyperedge_text` gives."""
    value = _encode({"op": "insert" if delta > 0 else "delete", "vertices": msgspec.Raw(members)})
    return Record(value, link_key(members, members, ""), partition, stamp, own_time)


def removal_records(vertex: str, partitions: Iterable[int], timestamp: int, own_time: int | None) -> list[Record]:
    value = _encode({"op": "remove", "u": vertex})
    return [
        Record(value, removal_key(vertex), partition, timestamp, own_time, removes=True) for partition in partitions
    ]


def tag_record(vertex: str, tag: str, held: bool, partitions: int) -> Record:
    """All the tags of a vertex share a partition, and each has a key of its own for compaction."""
    partition = int(hash_partitions(key_hashes(EventBatch.of([vertex], [vertex])), partitions)[0])
    value = _encode({"op": "tag" if held else "untag", "u": vertex, "tag": tag})
    return Record(value, link_key(vertex, vertex, tag), partition)


def encode_records(
    batch: EventBatch,
    encoding: Encoding,
    partitions: int,
    max_bytes: int,
    hashes: Int32s | None = None,
    backdate: bool = False,
    hypergraph: bool = False,
) -> Iterator[Record]:
    """The records of a checked batch. The events of one partition keep their order.

    Records are stamped with the present, and carry their events' own times. With `backdate`, a JSON record is also
    stamped with its event's time.
    """
    if not len(batch):
        return iter(())
    places = hash_partitions(key_hashes(batch) if hashes is None else hashes, partitions)
    largest = max(int(batch.deltas.max()), -int(batch.deltas.min()))
    plain = len(batch) <= MAX_AUTO_JSON_EVENTS and largest <= 1 and batch.times is None
    by_id = batch.kinds is not None and bool((batch.kinds == BY_ID).any())  # JSON has no form for these.
    if encoding == "packed" or (encoding == "auto" and not plain) or by_id:
        return (record for rows in _turns(batch) for record in _packed_records(batch[rows], places[rows], max_bytes))
    if largest > MAX_JSON_DELTA:
        raise InputError(f"a count of {largest:,} is past the limit of {MAX_JSON_DELTA:,} for JSON; send it packed")
    return (
        record for rows in _turns(batch) for record in _json_records(batch[rows], places[rows], backdate, hypergraph)
    )


def _turns(batch: EventBatch) -> Iterator[slice]:
    """Runs of removals, and of other events. A removal ends the links that other partitions got with earlier stamps."""
    if batch.kinds is None:
        yield slice(None)
        return
    bounds = [0, *(np.flatnonzero(np.diff(batch.kinds == REMOVE)) + 1).tolist(), len(batch)]
    pause = 0.001 if batch.times is None else 0  # Events with no time are told apart by their stamps alone.
    for start, stop in itertools.pairwise(bounds):
        time.sleep(pause)
        yield slice(start, stop)
    time.sleep(pause)


def _json_records(batch: EventBatch, places: Int32s, backdate: bool, hypergraph: bool) -> Iterator[Record]:
    weights = [None] * len(batch) if batch.weights is None else batch.weights.tolist()
    times = [None] * len(batch) if batch.times is None else batch.times.tolist()
    edge_ids = [""] * len(batch) if batch.edge_ids is None else id_strings(batch.edge_ids)
    kinds = [LINK] * len(batch) if batch.kinds is None else batch.kinds.tolist()
    now, us, vs = _now(), id_strings(batch.us), id_strings(batch.vs)
    columns = us, vs, batch.deltas.tolist(), weights, edge_ids, kinds, places.tolist(), times
    for u, v, delta, weight, edge_id, kind, partition, time_given in zip(*columns, strict=True):
        own = None if time_given == NO_TIME else time_given
        stamp = min(max(own, 1), now) if backdate and own is not None else 0  # A broker refuses the future.
        if kind == REMOVE:
            yield from removal_records(u, [partition], stamp, own)
            continue
        if hypergraph and u == v and u.startswith('["'):
            record = hyperedge_record(u, delta, partition, stamp, own)
        else:
            record = Record(json_event(u, v, delta, weight, edge_id), link_key(u, v, edge_id), partition, stamp, own)
        for _ in range(abs(delta)):
            yield record


def _packed_records(batch: EventBatch, places: Int32s, max_bytes: int) -> Iterator[Record]:
    # numpy sorts 16-bit keys by radix.
    order = np.argsort(places.astype(np.uint16) if places.max() < 2**16 else places, kind="stable")
    start, stamp = 0, _now()  # One stamp for all partitions puts the whole batch into one moment.
    removes = batch.kinds is not None and bool(batch.kinds[0] == REMOVE)
    for partition, count in enumerate(np.bincount(places).tolist()):
        if count:
            for part in split_to_fit(batch[order[start : start + count]], max_bytes):
                yield Record(pack_events(part), None, partition, stamp, removes=removes)
        start += count


def _now() -> int:
    return time.time_ns() // 10**6
