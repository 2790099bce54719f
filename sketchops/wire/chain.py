"""Which snapshots of a snapshot partition add up to its state, and whether they may be used here."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import msgspec

from sketchops.engine.stamp import stamp_meaning
from sketchops.errors import CorruptDataError, IncompatibleSketchError, SketchopsError
from sketchops.settings.sketch import MODES
from sketchops.wire.snapshots import NewerSnapshotError, Snapshot, SnapshotHeader, SnapshotReader, Watermarks

log = logging.getLogger(__name__)


class InputReplacedError(SketchopsError):
    """The input topic is not the one that the stored state was built from."""

    def __init__(self, stored_id: str, present_id: str, name: str = "") -> None:
        super().__init__(
            f"the input topic {name + ' ' if name else ''}was deleted and made again, or is another topic "
            f"(its id is {present_id}, and the state "
            f"was built from {stored_id}), so the stored offsets mean nothing in it. "
            "Stop the workers and run `sketchops reset` to rebuild from the new topic."
        )


class PartitionsAddedError(SketchopsError):
    """The input has more partitions than before, and the order of an edge's events matters."""

    def __init__(self, before: int, after: int) -> None:
        super().__init__(
            f"the input went from {before} to {after} partitions. With repeats: ignore, or with replace and "
            "topic.trust_keys, an edge's events must stay in one partition, and now they do not. Publish the feed to a "
            "new graph that has the partitions it needs from the start."
        )


@dataclass(frozen=True)
class Provenance:
    """What all the snapshots of one graph must share."""

    input_topic_id: str
    stamp: dict[str, Any]

    @classmethod
    def of(cls, input_topic_id: str, stamp: Mapping[str, Any]) -> Provenance:
        """With the stamp as it reads back from a header, where a tuple has become a list."""
        return cls(input_topic_id, msgspec.json.decode(msgspec.json.encode(stamp)))

    def check(self, header: SnapshotHeader) -> None:
        if header.input_topic_id != self.input_topic_id:
            raise InputReplacedError(header.input_topic_id, self.input_topic_id)
        if header.stamp != self.stamp and stamp_meaning(header.stamp) != stamp_meaning(self.stamp):
            name, stored, ours = _first_difference(stamp_meaning(header.stamp), stamp_meaning(self.stamp))
            raise IncompatibleSketchError(
                f"the snapshots of partition {header.partition} were built with {name} = {stored}, and this process "
                f"has {ours}. Give the workers and the aggregator the same sketch settings and queries, or stop "
                "them and run `sketchops reset` to rebuild with the new ones."
            )

    def check_together(self, headers: Iterable[SnapshotHeader]) -> None:
        """The worker of an added partition has no past to object from, so whoever adds up partitions must."""
        order_matters = MODES[self.stamp.get("repeats", "count")].needs_order or self.stamp.get("forgets_deletes")
        if order_matters and len(counts := {header.partitions for header in headers}) > 1:
            raise PartitionsAddedError(min(counts), max(counts))


def _first_difference(stored: Mapping[str, Any], ours: Mapping[str, Any]) -> tuple[str, str, str]:
    name = next(key for key in (*stored, *ours) if stored.get(key, ...) != ours.get(key, ...))
    if isinstance(stored.get(name), Mapping) and isinstance(ours.get(name), Mapping):
        inner, stored_value, our_value = _first_difference(stored[name], ours[name])
        return f"{name}.{inner}", stored_value, our_value
    stored_value, our_value = (repr(side[name]) if name in side else "its default" for side in (stored, ours))
    return name, stored_value, our_value


def continues(header: SnapshotHeader, offset: int) -> bool:
    """The offset check: adding any other snapshot to a sum of [0, offset) would lose or double events."""
    return header.start == offset


def read_snapshot(reader: SnapshotReader, partition: int, position: int, value: bytes | None) -> Snapshot | None:
    """Feed a record, passing over damage. That is safe, because a lost snapshot shows as a gap in the offsets."""
    try:
        snapshot = reader.feed(position, value)
        if snapshot is not None and snapshot.header.partition != partition:
            raise CorruptDataError(
                f"the snapshot at offset {snapshot.position} is of partition {snapshot.header.partition}"
            )
        return snapshot
    except NewerSnapshotError:
        raise
    except CorruptDataError as error:
        log.warning("snapshot partition %d: %s; going on without it", partition, error)
        return None


class Chain:
    """The latest base of a partition, and the deltas that continue it."""

    def __init__(self) -> None:
        self.snapshots: list[Snapshot] = []
        self.bases: list[tuple[int, float]] = []  # Position and time of every base seen.
        self.watermarks: dict[int, tuple[int, int]] = {}  # The highest offset and watermark seen, of any partition.
        self.broken = False  # A delta after the latest base did not fit, so the chain ends before the log does.

    @property
    def header(self) -> SnapshotHeader | None:
        return self.snapshots[-1].header if self.snapshots else None

    @property
    def end(self) -> int:
        return self.snapshots[-1].header.end if self.snapshots else 0

    def note(self, watermarks: Watermarks) -> None:
        for partition, end, watermark in watermarks.marks:
            self.watermarks[partition] = max(self.watermarks.get(partition, (0, 0)), (end, watermark))

    def add(self, snapshot: Snapshot) -> None:
        if snapshot.header.is_base:
            self.snapshots, self.broken = [snapshot], False
            self.bases.append((snapshot.position, snapshot.header.time))
        elif self.snapshots and continues(snapshot.header, self.end):
            self.snapshots.append(snapshot)
        else:
            self.broken = True
