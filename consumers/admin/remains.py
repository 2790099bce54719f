"""Which of a graph's topics still hold some ids, and until when."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime

import msgspec
import numpy as np
from confluent_kafka import Message

from consumers.changes.feed import REBASE_SECONDS
from consumers.changes.history import KEPT_SECONDS
from sketchops.core.ids import id_column
from sketchops.core.pseudonyms import pseudonyms
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.erasures import Erasure, ErasureLog, check_keeps_links
from sketchops.kafka.inputs import Inputs
from sketchops.kafka.log import Log
from sketchops.kafka.reading import OffsetGoneError
from sketchops.kafka.snapshots import read_chain, read_snapshots, sum_snapshots
from sketchops.kafka.topics import Topics, is_compacted
from sketchops.settings.root import Settings
from sketchops.wire.snapshots import Snapshot

_NO_LIMIT_MS = 2**62  # Kafka's default for max.compaction.lag.ms is the largest 64-bit integer.
_WEEK_MS = 604_800_000


@dataclass(frozen=True)
class Remains:
    """Unless `searched`, the topic only may hold an id. `until` is None where nothing bounds the time."""

    topic: str
    searched: bool
    until: str | None
    why: str


def await_bases(settings: Settings, cluster: Cluster, erasures: list[Erasure], timeout: float) -> list[int]:
    """Wait until each partition's latest base holds the erasures. Gives the partitions that are still without."""
    topic, deadline = Topics.of(settings).snapshots, time.monotonic() + timeout
    waiting = dict.fromkeys(range(len(Inputs(settings, cluster).places)), -1)  # The base that was last looked at.
    names, stamps = [one.pseudonym for one in erasures], np.array([one.stamp for one in erasures])
    while True:
        began, served = time.monotonic(), cluster.partitions(topic) or 0
        for partition in [number for number in waiting if number < served]:
            for base in read_chain(settings, partition, cluster=cluster).snapshots[:1]:
                if base.position != waiting[partition]:
                    waiting[partition], links = base.position, sum_snapshots(settings, [base]).links
                    if links is not None and not links.lacks_erasures(names, stamps).any():
                        del waiting[partition]
        now = time.monotonic()
        if not waiting or now >= deadline:
            return list(waiting)
        time.sleep(min(max(0.5, now - began), deadline - now))


def remains(settings: Settings, cluster: Cluster, ids: list[str]) -> list[Remains]:
    check_keeps_links(settings)
    topics, erased = Topics.of(settings), ErasureLog(settings, cluster)
    erased.read()
    erased_at = max(erased.stamps.get(name, 1000 * time.time()) for name in pseudonyms(ids)) / 1000
    quoted, keys = [msgspec.json.encode(one) for one in ids], {one.encode() for one in ids}

    def is_in_value(record: Message) -> bool:
        value = record.value() or b""
        return any(one in value for one in quoted)

    # Records of others spell an id in their own way, so those topics are judged by their settings alone.
    found = [
        _by_policy(cluster, topic, erased_at, searched=False)
        for topic in (*Inputs(settings, cluster).topic_ids, topics.rejected)
        if _has_records_until(cluster, topic, erased_at, leaving_out=len(erased.entries) * (topic == topics.edges))
    ]
    found += _in_snapshots(settings, cluster, ids)
    tests: dict[str, Callable[[Message], bool]] = {topics.changes: is_in_value, topics.results: is_in_value}
    tests[topics.members] = lambda record: record.key() in keys
    for topic, holds in tests.items():
        records = log.records(end=log.end(committed=True)) if (log := Log(cluster, topic)).exists else ()
        if last := max((one.timestamp()[1] for one in records if holds(one)), default=0):
            found.append(_by_policy(cluster, topic, max(last / 1000, erased_at * (topic != topics.changes)), True))
    if _has_records_until(cluster, topics.groups, erased_at):
        why = "It has hashes of ids, and the ids in outages. The aggregator trims it while it runs."
        found.append(Remains(topics.groups, False, _date(erased_at + KEPT_SECONDS + 2 * REBASE_SECONDS), why))
    return found


def _in_snapshots(settings: Settings, cluster: Cluster, ids: list[str]) -> list[Remains]:
    topic, column = Topics.of(settings).snapshots, id_column(ids)

    def holds(snapshot: Snapshot) -> bool:
        sketches = sum_snapshots(settings, [snapshot])
        is_linked = sketches.links is not None and (sketches.links.vertices.find(column) >= 0).any()
        return bool(is_linked) or not sketches.tags.held.of.keys().isdisjoint(ids)

    replaced_at, is_current = 0.0, False
    for partition in range(cluster.partitions(topic) or 0):
        in_chain = False
        while True:
            with suppress(OffsetGoneError):  # It was trimmed meanwhile, so what is left is read again.
                for snapshot in read_snapshots(settings, partition, cluster):
                    if snapshot.header.is_base and in_chain:
                        replaced_at, in_chain = max(replaced_at, snapshot.header.time), False
                    in_chain = in_chain or holds(snapshot)
                break
            in_chain = False
        is_current |= in_chain
    if is_current:
        why = "A latest snapshot has them: they are not erased, a worker is behind, or a later event named them."
        return [Remains(topic, True, None, why)]
    until = replaced_at + settings.worker.grace + settings.worker.heartbeat
    why = "Only replaced snapshots have them, which the workers trim after worker.grace."
    return [Remains(topic, True, _date(until), why)] if replaced_at else []


def _has_records_until(cluster: Cluster, topic: str, seconds: float, leaving_out: int = 0) -> bool:
    """Whether it has a record from before this time. A lone partition must have more than `leaving_out` in all."""
    if cluster.partitions(topic) is None:
        return False
    starts, ends = cluster.start_offsets(topic), cluster.end_offsets(topic)
    return any(
        ends[number] > leaving_out * (len(ends) == 1) and cluster.offset_at(topic, number, seconds + 1) > start
        for number, start in starts.items()
    )


def _by_policy(cluster: Cluster, topic: str, last_written: float, searched: bool) -> Remains:
    """The broker drops or compacts only closed segments, so each date allows for one that stays open."""
    config = cluster.config(topic)
    retention, segment = int(config.get("retention.ms", -1)), int(config.get("segment.ms", _WEEK_MS))
    lag = int(config.get("max.compaction.lag.ms", _NO_LIMIT_MS))
    if "delete" in config.get("cleanup.policy", "delete") and retention >= 0:
        until = last_written + (retention + segment) / 1000
        return Remains(topic, searched, _date(until), "It expires by its retention.ms and segment.ms.")
    if not is_compacted(config):
        return Remains(topic, searched, None, "It never expires. Set its retention.ms, or delete its old records.")
    if not searched:
        return Remains(topic, searched, None, "It is compacted, so its writer must delete the keys.")
    if lag >= _NO_LIMIT_MS:
        return Remains(topic, searched, None, "It is compacted at no set time. Set its max.compaction.lag.ms.")
    until = last_written + 2 * lag / 1000 + int(config.get("delete.retention.ms", 0)) / 1000
    return Remains(topic, searched, _date(until), "It goes by its max.compaction.lag.ms and delete.retention.ms.")


def _date(seconds: float) -> str | None:
    with suppress(ValueError, OverflowError):  # A retention of thousands of years is none.
        return datetime.fromtimestamp(int(seconds) + 1, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    return None
