"""Records of the input topic as events, in either encoding."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any

import numpy as np
from confluent_kafka import Message

from sketchops.core.arrays import Bools, Int64s
from sketchops.core.batch import TAG, EventBatch
from sketchops.errors import CorruptDataError
from sketchops.settings.root import Settings
from sketchops.settings.topic import TopicSettings
from sketchops.streams.mapping.rows import runs
from sketchops.wire.event_times import header_times
from sketchops.wire.keys import edge_partitions
from sketchops.wire.mapping import record_mapping
from sketchops.wire.mapping.source import message_sizes
from sketchops.wire.packed import MAGIC, pack_events, unpack_events
from sketchops.wire.rejects import REJECT_REASONS, Reject, reject_of

__all__ = ["REJECT_REASONS", "DecodedRecords", "EventDecoder", "Reject", "warm_decoder"]

log = logging.getLogger(__name__)

# A packed batch comes from one producer, so a few of its events show whether that producer routes by the key.
_ROUTING_SAMPLE = 64
_RUN_BYTES = 2 * 2**20  # Of the messages that are read together.
_NEEDS_ORDER = "with repeats: ignore, all events of an edge must share a partition"
# Graphs, topics and reasons. All partitions share this, so that a wrong mapping is one line in the log.
_explained: set[tuple[str, str, str]] = set()


@dataclass
class DecodedRecords:
    """`batches` are checked and in log order. `misrouted` counts events among them that belong in another partition.

    `records` has, for each batch, the place of each event's record. `filtered` counts the records that `topic.where`
    left out.
    """

    batches: list[EventBatch] = field(default_factory=list)
    records: list[Int64s] = field(default_factory=list)
    rejects: list[Reject] = field(default_factory=list)
    events: int = 0
    misrouted: int = 0
    filtered: int = 0

    def add(self, batch: EventBatch, records: Int64s, times: Int64s | None) -> None:
        if len(batch):
            self.batches.append(batch if times is None else batch.timed(times[records]))
            self.records.append(records)
            self.events += len(batch)


class EventDecoder:
    """Decodes the records of one partition.

    What becomes of a record does not depend on the records that are decoded with it.
    """

    def __init__(self, settings: Settings, partition: int, partitions: int, name: str | None = None) -> None:
        """`name` is that of the input topic, which is otherwise the first."""
        name = name or next(iter(settings.inputs))
        topic = settings.inputs[name]
        self._source, self._partition = (settings.graph, name), partition
        self._partitions, self._place = (
            partitions,
            f"partition {partition}" + f" of {name}" * (len(settings.inputs) > 1),
        )
        self._mapping = record_mapping(settings, name)
        self._hypergraph = settings.hypergraph
        self._ordered = settings.sketch.mode.needs_order
        self.needs_keys = self._ordered or topic.format == "debezium"
        self._trust_keys = topic.keys_trusted if self._ordered else bool(topic.trust_keys)
        self._links = settings.sketch.mode.keeps_links
        self._has_headers = not topic.mapped

    def read(self, records: Sequence[Message], with_times: bool) -> Iterator[DecodedRecords]:
        """The `parts` of Kafka records. Unless `with_times`, the times in their headers are not looked for."""
        keys = list(map(Message.key, records)) if self.needs_keys else None
        times = header_times(records) if with_times and self._has_headers else None
        return self.parts(list(map(Message.value, records)), keys, times)

    def decode(
        self,
        values: Sequence[bytes | None],
        keys: Sequence[bytes | None] | None = None,
        timestamps: Sequence[int] | Int64s | None = None,
    ) -> DecodedRecords:
        """All the `parts` of a few records as one."""
        whole = DecodedRecords()
        for part in self.parts(values, keys, timestamps):
            whole.batches += part.batches
            whole.records += part.records
            whole.rejects += part.rejects
            whole.events += part.events
            whole.misrouted += part.misrouted
            whole.filtered += part.filtered
        whole.rejects.sort(key=lambda reject: reject.index)
        return whole

    def parts(
        self,
        values: Sequence[bytes | None],
        keys: Sequence[bytes | None] | None = None,
        timestamps: Sequence[int] | Int64s | None = None,
    ) -> Iterator[DecodedRecords]:
        """Decode consecutive records, in parts of bounded size. `keys` may be left out unless `needs_keys`.

        With `timestamps`, every batch has `times`: the events' own, or else the record's.
        """
        if self._ordered and keys is None:
            raise ValueError("repeats: ignore needs the records' keys")
        stamps = None if timestamps is None else np.asarray(timestamps, np.int64)
        sizes = message_sizes(values)
        is_packed = _are_packed(values, sizes)
        for run in runs(np.where(is_packed, _RUN_BYTES + 1, sizes), _RUN_BYTES):
            if is_packed[run.start]:
                parts = iter([self._unpacked(run.start, values[run.start] or b"", stamps)])
            else:
                parts = self._mapped(run, values, sizes, keys, stamps)
            for part in parts:
                for reject in part.rejects:
                    self._explain_once(reject)
                yield part

    def _explain_once(self, reject: Reject) -> None:
        if (*self._source, reject.reason) not in _explained:
            _explained.add((*self._source, reject.reason))
            log.warning("%s: first record rejected as %s: %s", self._place, reject.reason, reject.detail)

    def _mapped(
        self,
        run: slice,
        values: Sequence[bytes | None],
        sizes: Int64s,
        keys: Sequence[bytes | None] | None,
        stamps: Int64s | None,
    ) -> Iterator[DecodedRecords]:
        rows = self._mapping.source.rows(values[run], sizes[run])
        for batch, owners in self._mapping.events(rows, None if keys is None else keys[run]):
            part, records = DecodedRecords(), run.start + owners
            if self._ordered and keys is not None:
                batch, records = self._drop_unordered(batch, records, keys, part)
            else:
                part.misrouted = int(self._misrouted(batch).sum())
            part.add(batch, records, stamps)
            yield part
        if rows.rejects or rows.filtered:
            bad = [(run.start + row, *why) for row, why in sorted(rows.rejects.items())]
            rejects = [reject_of(index, values[index], reason, detail) for index, reason, detail in bad]
            yield DecodedRecords(rejects=rejects, filtered=rows.filtered)

    def _unpacked(self, index: int, value: bytes, stamps: Int64s | None) -> DecodedRecords:
        try:
            batch, part = unpack_events(value), DecodedRecords()
        except CorruptDataError as error:
            return DecodedRecords(rejects=[Reject(index, "bad_batch", str(error))])
        if self._admit_packed(index, batch, part):
            part.add(batch, np.broadcast_to(index, len(batch)), stamps)
        return part

    def _drop_unordered(
        self, unpacked: EventBatch, records: Int64s, keys: Sequence[bytes | None], decoded: DecodedRecords
    ) -> tuple[EventBatch, Int64s]:
        """Reject the JSON records whose order among their edge's events is unknown."""
        unkeyed = {index for index in records[~_are_tags(unpacked)].tolist() if keys[index] is None}
        misrouted = set(records[self._misrouted(unpacked)].tolist()) - unkeyed
        if not unkeyed and not misrouted:
            return unpacked, records
        decoded.rejects += [Reject(index, "unkeyed", f"the record has no key; {_NEEDS_ORDER}") for index in unkeyed]
        decoded.rejects += [self._wrong_partition(index) for index in misrouted]
        kept = ~np.isin(records, list(unkeyed | misrouted))
        return unpacked[kept], records[kept]

    def _admit_packed(self, index: int, batch: EventBatch, decoded: DecodedRecords) -> bool:
        if self._hypergraph:
            decoded.rejects.append(Reject(index, "bad_batch", "a packed batch holds edges, and this is a hypergraph"))
            return False
        if batch.kinds is not None and not self._links:
            decoded.rejects.append(Reject(index, "bad_op", "the batch removes vertices, which needs repeats: replace"))
            return False
        if self._ordered:
            if self._misrouted(batch).any():
                decoded.rejects.append(self._wrong_partition(index))
                return False
        elif self._misrouted(batch[:: 1 + len(batch) // _ROUTING_SAMPLE]).any():
            decoded.misrouted += int(self._misrouted(batch).sum())
        return True

    def _misrouted(self, batch: EventBatch) -> Bools:
        if self._trust_keys or self._links or self._hypergraph or not len(batch):
            return np.zeros(len(batch), np.bool_)
        misrouted: Bools = (edge_partitions(batch, self._partitions) != self._partition) & ~_are_tags(batch)
        return misrouted

    def _wrong_partition(self, index: int) -> Reject:
        cure = "route by the edge's key with murmur2, or set topic.trust_keys if the feed's own keys see to that"
        detail = f"an event does not belong in partition {self._partition}; {_NEEDS_ORDER}: {cure}"
        return Reject(index, "wrong_partition", detail)


def _are_tags(batch: EventBatch) -> Bools:
    """A tag may come in any partition, since its record's stamp ranks it."""
    return np.zeros(len(batch), np.bool_) if batch.kinds is None else np.equal(batch.kinds, TAG)


def _are_packed(values: Sequence[Any], sizes: Int64s) -> Bools:
    firsts = bytes(map(itemgetter(0), values if sizes.all() else [value or b" " for value in values]))
    packed = np.zeros(sizes.size, np.bool_)
    for index in np.flatnonzero(np.frombuffer(firsts, np.uint8) == MAGIC[0]).tolist():
        packed[index] = values[index].startswith(MAGIC)
    return packed


def warm_decoder(settings: Settings | None = None) -> None:
    """Compile or load the decoder's kernels, so that the first records do not wait for them."""
    EventDecoder(Settings(), 0, 2).decode([b'{"op":"insert","u":1,"v":2,"w":2}', pack_events(EventBatch.of([1], [2]))])
    if settings is None or settings.mappings or settings.sketch.mode.keeps_links:
        topic = TopicSettings(ids={"a": "a", "b": "b"}, lowercase="a", time="at")
        EventDecoder(Settings(topic=topic), 0, 2).decode([b'{"a":1,"b":2,"at":3}'])
    for name, topic in settings.inputs.items() if settings else ():
        EventDecoder(settings or Settings(), 0, 1, name)  # So that a missing package or a bad mapping shows now.
        if topic.format == "avro":
            from sketchops.wire.mapping.avro import Schema

            Schema('"int"', {}).reader([""]).rows([b"\0"], np.ones(1, np.int64))
