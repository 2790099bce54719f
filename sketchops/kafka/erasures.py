"""Writing erasures, and the topic that lists them for those who do not read the input that they are in."""

import logging
import time
from typing import Annotated

import msgspec
from confluent_kafka import TIMESTAMP_NOT_AVAILABLE, KafkaException

from sketchops.core.batch import MAX_TIME
from sketchops.core.pseudonyms import pseudonyms
from sketchops.errors import SettingsError, SketchopsError
from sketchops.kafka.clients import write_records
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.inputs import Inputs
from sketchops.kafka.log import Log
from sketchops.kafka.snapshots import any_header
from sketchops.kafka.topics import Topics, ensure_topics
from sketchops.settings.root import Settings
from sketchops.wire.event_times import MAX_STAMP_LEAD_MS, time_headers
from sketchops.wire.keys import removal_key
from sketchops.wire.versioned import decode_versioned

log = logging.getLogger(__name__)

ERASURE_VERSION = 1
_POLL_SECONDS = 1.0
_MAX_TAIL = 100_000


class Erasure(msgspec.Struct, frozen=True, kw_only=True):
    """A record of `NAME.erasures`. `stamp` is the earliest timestamp of its removals in the input.

    `time` is their own time, if they have one.
    """

    schema: int = ERASURE_VERSION
    pseudonym: str
    stamp: Annotated[int, msgspec.Meta(ge=1, le=MAX_TIME)]
    time: Annotated[int, msgspec.Meta(ge=0, le=MAX_TIME)] = 0


def decode_erasure(value: bytes, place: str) -> Erasure:
    return decode_versioned(value, Erasure, ERASURE_VERSION, f"a record of {place}", "an erasure", "`erase`")


def write_erasures(settings: Settings, cluster: Cluster, ids: list[str]) -> list[Erasure]:
    """Remove the ids' pseudonyms in each partition of the graph's own input, and then list them."""
    _check_erasable(settings, cluster)
    topics, names = Topics.of(settings), pseudonyms(ids)
    partitions, own_time = ensure_topics(settings, cluster, ["erasures"]), _past_fast_clocks(settings, cluster)
    now, headers = time.time_ns() // 10**6, time_headers(own_time) if own_time > 1000 * time.time() else None
    removals = [(removal_key(name), msgspec.json.encode({"op": "remove", "u": name})) for name in names]
    written = write_records(settings, topics.edges, removals, range(partitions), now, headers)
    stamps = dict[bytes | None, int]()
    for message in written:
        kind, stamp = message.timestamp()
        stamp = now if kind == TIMESTAMP_NOT_AVAILABLE else stamp
        stamps[message.key()] = min(stamp, stamps.get(message.key(), stamp))
    own_time = own_time if headers else 0
    erasures = [Erasure(pseudonym=name, stamp=stamps[removal_key(name)], time=own_time) for name in names]
    write_records(settings, topics.erasures, [(one.pseudonym.encode(), msgspec.json.encode(one)) for one in erasures])
    return erasures


def _past_fast_clocks(settings: Settings, cluster: Cluster) -> int:
    """A time after the inputs' stamps that lie in the future, or 0. Between topics, only times say what came first."""
    latest = 0
    for topic in Inputs(settings, cluster).topic_ids:
        ends, now = cluster.end_offsets(topic, committed=True), time.time()
        for partition, end in ends.items():
            start = max(cluster.offset_at(topic, partition, now), end - _MAX_TAIL)
            stamps = (record.timestamp()[1] + 1 for record in Log(cluster, topic, partition).records(start, end))
            latest = max([latest, *(stamp for stamp in stamps if stamp <= 1000 * now + MAX_STAMP_LEAD_MS)])
    return latest


def check_keeps_links(settings: Settings) -> None:
    if not settings.sketch.mode.keeps_links:
        raise SettingsError(
            f"erasing needs repeats: replace, and this graph has repeats: {settings.sketch.repeats}, under which an "
            "edge ends only by a delete that names it"
        )


def _check_erasable(settings: Settings, cluster: Cluster) -> None:
    """The workers must read the topic that the removals go to, and understand them."""
    check_keeps_links(settings)
    topic, inputs, header = Topics.of(settings).edges, Inputs(settings, cluster), any_header(settings, cluster)
    reads_only_others = header is not None and not inputs.is_claimed and not settings.mappings
    if settings.inputs[topic].mapped or (header is not None and reads_only_others and header.stamp.get("topic")):
        raise SettingsError(
            f"the graph {settings.graph} reads only another program's messages, so an erasure has no topic to go to. "
            "Name that program's topic in topic.name, and leave out topic.trust_keys or give topic.time; the graph "
            f"then reads {settings.graph}.edges too."
        )
    if header is not None and header.input_topic_id != inputs.id:
        raise SettingsError(f"the workers of {settings.graph} do not read {inputs.first}; give `erase` their settings")


class ErasureLog:
    """`entries` are the records of `NAME.erasures` that were read so far, and `stamps` the latest of each pseudonym."""

    def __init__(self, settings: Settings, cluster: Cluster) -> None:
        self._log, self._keeps_links = Log(cluster, Topics.of(settings).erasures), settings.sketch.mode.keeps_links
        self._read_to: int | None = None
        self._next_poll = 0.0
        self.entries: list[Erasure] = []
        self.stamps: dict[str, int] = {}

    def read(self) -> None:
        if not self._keeps_links or self._log.cluster.builtin or not self._log.exists:
            return
        end = self._log.end()
        for value in self._log.values(None if self._read_to is None or self._read_to > end else self._read_to, end):
            self.entries.append(erasure := decode_erasure(value, self._log.topic))
            self.stamps[erasure.pseudonym] = max(erasure.stamp, erasure.time, self.stamps.get(erasure.pseudonym, 0))
        self._read_to = end

    def poll(self) -> bool:
        """Read at most once a second, and say whether there was news. A failure only puts that off."""
        known = len(self.entries)
        if time.monotonic() >= self._next_poll:
            try:
                self.read()
            except (SketchopsError, KafkaException) as error:
                log.warning("cannot read %s: %s; trying again", self._log.topic, error)
            self._next_poll = time.monotonic() + _POLL_SECONDS
        return len(self.entries) > known
