"""Input records that are passed over unread: those that the client cannot inflate, and those that an operator skips.

Each is replaced by a stand-in, which the decoder rejects. So it is counted, and recorded on the rejected topic.
"""

import time
from collections.abc import Iterator, Sequence
from typing import Annotated

import msgspec
from confluent_kafka import Message

from sketchops.kafka.clients import write_record
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.inputs import Inputs, Place
from sketchops.kafka.log import Log
from sketchops.kafka.reading import UninflatableError, read_partition
from sketchops.kafka.topics import Topics, ensure_topics
from sketchops.settings.root import Settings
from sketchops.wire.rejects import stand_in_value
from sketchops.wire.versioned import decode_versioned

SKIP_VERSION = 1

_Offset = Annotated[int, msgspec.Meta(ge=0, le=2**62)]


class Skip(msgspec.Struct, frozen=True, kw_only=True):
    """The offsets from `first` to `last` of one partition. On the skips topic, `topic_id` names its input."""

    schema: int = SKIP_VERSION
    topic_id: str = ""
    partition: _Offset
    first: _Offset
    last: _Offset
    why: str
    time: float = 0.0

    def stand_in(self) -> Message:
        value = stand_in_value(self.why)
        return Message(partition=self.partition, offset=self.last, value=value, timestamp=(0, 0))


def uninflatable(partition: int, offset: int) -> Skip:
    why = "the client cannot inflate its batch, which is damaged or larger than receive.message.max.bytes"
    return Skip(partition=partition, first=offset, last=offset, why=why)


def next_skip(skips: Sequence[Skip], partition: int, offset: int) -> Skip | None:
    ahead = (skip for skip in skips if skip.partition == partition and skip.last >= offset)
    return min(ahead, key=lambda skip: skip.first, default=None)


def read_skips(settings: Settings, cluster: Cluster, inputs: Inputs) -> list[Skip]:
    """The operator's skips in the present input topics, each with the number that its partition has in the graph."""
    log = Log(cluster, Topics.of(settings).skips)
    skips = [decode_skip(value, log.topic) for value in log.values()] if not cluster.builtin and log.exists else []
    numbers = {(inputs.topic_ids[name], partition): number for number, (name, partition) in enumerate(inputs.places)}
    return [
        msgspec.structs.replace(skip, partition=numbers[place])
        for skip in skips
        if (place := (skip.topic_id, skip.partition)) in numbers
    ]


def decode_skip(value: bytes, place: str) -> Skip:
    return decode_versioned(value, Skip, SKIP_VERSION, f"a record of {place}", "a skip", "`skip`")


def record_skip(settings: Settings, cluster: Cluster, place: Place, first: int, last: int) -> Skip:
    ensure_topics(settings, cluster, ["skips"])
    why = f"an operator skipped offset {first}" if first == last else f"an operator skipped offsets {first} to {last}"
    topic_id, partition = cluster.topic_id(place.topic), place.partition
    skip = Skip(topic_id=topic_id, partition=partition, first=first, last=last, why=why, time=round(time.time(), 3))
    write_record(settings, Topics.of(settings).skips, f"{topic_id} {partition} {first}", msgspec.json.encode(skip))
    return skip


def read_input(
    settings: Settings, cluster: Cluster, inputs: Inputs, partition: int, start: int, end: int, skips: Sequence[Skip]
) -> Iterator[list[Message]]:
    """As `read_partition` on the input, with the stand-ins that the workers get."""
    while start < end:
        skip = next_skip(skips, partition, start)
        try:
            stop = end if skip is None else min(end, skip.first)
            yield from read_partition(settings, *inputs.place(partition), start, stop, cluster=cluster)
        except UninflatableError as error:
            skip = uninflatable(partition, error.offset) if error.offset < stop else skip
        if skip is None or skip.last >= end:
            return
        yield [skip.stand_in()]
        start = skip.last + 1
