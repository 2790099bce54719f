"""The records of the snapshot topic.

A snapshot is a self-contained set of sketches for the input offsets [start, end) of one partition. It is a base when
`start` is 0 and a delta otherwise. On the topic it is one header record, then its sections' bytes in chunks.
Between snapshots come watermark records, which say how far in time the partitions' last snapshots still hold.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any

import msgspec
from xxhash import xxh3_64_intdigest

from sketchops.errors import CorruptDataError

SNAPSHOT_VERSION = 2
MAX_CLOCK_ERROR_MS = 3_600_000  # A watermark that is further ahead than this came from a broken wall clock.
MAX_CHUNK_BYTES = 896_000
MAX_HEADER_BYTES = 64 * 1024
MAX_SECTIONS = 64
MAX_SECTION_BYTES = 2**40

_MAGIC = b"SKSN"
# Magic, version, index (0 for the header, then 1, 2, ... for its chunks), checksum.
_FRAME = struct.Struct("<4sIIQ")
FRAME_BYTES = _FRAME.size
_WATERMARKS_INDEX = 2**32 - 1
_WATERMARKS_PER_RECORD = 150  # They fit the smallest message limit that a worker takes.

_Count = Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]
_SectionSize = Annotated[int, msgspec.Meta(ge=0, le=MAX_SECTION_BYTES)]


class NewerSnapshotError(CorruptDataError):
    """The snapshot is of a version that this release does not know."""


class SnapshotHeader(msgspec.Struct, frozen=True, kw_only=True):
    """What a snapshot covers and what it depends on. The counts are totals for [0, end).

    `earliest`, `clock`, `watermark` and `doubt_until` are in milliseconds since the epoch. Version 1 has none of them.
    """

    partition: _Count
    partitions: _Count
    start: _Count
    end: _Count
    input_topic_id: str
    stamp: dict[str, Any]
    sections: Annotated[dict[str, _SectionSize], msgspec.Meta(max_length=MAX_SECTIONS)] = {}
    time: float = 0.0
    owner: str = ""
    at_end: bool = False  # The worker was keeping up with its input.
    events: _Count = 0
    rejected: _Count = 0
    misrouted: _Count = 0
    sketch_bytes: _Count = 0
    chain_bytes: _Count = 0  # The sections of the latest base and of the deltas since, this snapshot included.
    earliest: _Count | None = None  # When the first record that it adds to the snapshot before it counts.
    clock: _Count = 0  # When the last record before `end` counts.
    watermark: _Count | None = None  # No record from `end` on counts before this.
    interval: Annotated[float, msgspec.Meta(ge=0, le=86_400)] = 0.0  # Seconds between the worker's cuts.
    late: _Count = 0
    doubt_until: _Count = 0  # An insert that counts up to this time may have come before a delete in [0, end).

    @property
    def is_base(self) -> bool:
        return self.start == 0

    @property
    def nbytes(self) -> int:
        return sum(self.sections.values())


@dataclass(eq=False)
class Snapshot:
    """A header with its sections. `position` is the header's offset on the snapshot partition."""

    header: SnapshotHeader
    position: int
    sections: dict[str, bytearray] = field(default_factory=dict)

    def take_sections(self) -> dict[str, bytearray]:
        """The snapshot lets go of them, so that a chain's bytes are freed as it is added up."""
        sections, self.sections = self.sections, {}
        return sections


class Watermarks(msgspec.Struct, frozen=True):
    """Facts about the input's log, which hold whoever states them. So they need no transaction."""

    partitions: _Count  # The input had no more than these.
    marks: list[tuple[_Count, _Count, _Count]] = []  # A partition, an offset, and the watermark at that offset.


_decode_header = msgspec.json.Decoder(SnapshotHeader).decode
_decode_watermarks = msgspec.json.Decoder(Watermarks).decode


def encode_watermarks(watermarks: Watermarks) -> Iterator[bytes]:
    for at in range(0, len(watermarks.marks), _WATERMARKS_PER_RECORD):
        text = msgspec.json.encode(
            Watermarks(watermarks.partitions, watermarks.marks[at : at + _WATERMARKS_PER_RECORD])
        )
        yield _FRAME.pack(_MAGIC, SNAPSHOT_VERSION, _WATERMARKS_INDEX, xxh3_64_intdigest(text)) + text


def watermarks_of(value: bytes | None) -> Watermarks | None:
    """What a record holds, if it is an intact watermark record. A damaged one is made up for by the next."""
    if value is None or not _is_watermarks(value):
        return None
    text = memoryview(value)[FRAME_BYTES:]
    try:
        return _decode_watermarks(text) if xxh3_64_intdigest(text) == _FRAME.unpack_from(value)[3] else None
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return None


def _is_watermarks(value: bytes) -> bool:
    return len(value) >= FRAME_BYTES and _FRAME.unpack_from(value)[:3] == (_MAGIC, SNAPSHOT_VERSION, _WATERMARKS_INDEX)


def encode_snapshot(header: SnapshotHeader, sections: Mapping[str, bytes], chunk_bytes: int) -> Iterator[bytes]:
    """The record values of one snapshot, made one at a time. `header.sections` must give the sections' sizes."""
    text = msgspec.json.encode(header)
    seed = xxh3_64_intdigest(text)
    yield _FRAME.pack(_MAGIC, SNAPSHOT_VERSION, 0, seed) + text
    index = 0
    for name in header.sections:
        section = memoryview(sections[name])
        for at in range(0, len(section), chunk_bytes):
            index += 1
            chunk = section[at : at + chunk_bytes]
            yield _FRAME.pack(_MAGIC, SNAPSHOT_VERSION, index, _chunk_checksum(chunk, seed, index)) + chunk


def _chunk_checksum(chunk: memoryview, header_checksum: int, index: int) -> int:
    # Seeded so that a chunk fits only its own place in its own snapshot.
    return xxh3_64_intdigest(chunk, header_checksum ^ index)


class SnapshotReader:
    """Puts the records of one snapshot partition back together. It allocates nothing on a header's say-so."""

    def __init__(self) -> None:
        self._snapshot: Snapshot | None = None
        self._seed = self._index = 0
        self._unfinished: list[str] = []  # Section names, the current one last.

    def feed(self, position: int, value: bytes | None) -> Snapshot | None:
        """Return the snapshot that this record completes, if any.

        A damaged record raises CorruptDataError and drops its snapshot; reading may go on. A snapshot that is cut
        short, and chunks without a header, are dropped in silence: a trim of the log looks just like that.
        """
        if value is not None and _is_watermarks(value):
            return None  # A former owner's may even lie between two chunks.
        snapshot, self._snapshot = self._snapshot, None
        if value is None or len(value) < FRAME_BYTES or value[:4] != _MAGIC:
            raise CorruptDataError(f"the record at offset {position} is not a snapshot record")
        _, version, index, checksum = _FRAME.unpack_from(value)
        if not 1 <= version <= SNAPSHOT_VERSION:
            raise NewerSnapshotError(
                f"the snapshot record at offset {position} has format version {version}, and this release reads "
                f"up to {SNAPSHOT_VERSION}. Upgrade sketchops, or run `sketchops reset` to rebuild from the input."
            )
        payload = memoryview(value)[FRAME_BYTES:]
        if index == 0:
            header = _checked_header(position, payload, checksum)
            snapshot = Snapshot(header, position, {name: bytearray() for name in header.sections})
            self._seed, self._index = checksum, 0
            self._unfinished = [name for name, size in reversed(header.sections.items()) if size]
        elif snapshot is None:
            return None
        else:
            self._add_chunk(snapshot, position, index, payload, checksum)
        if not self._unfinished:
            return snapshot
        self._snapshot = snapshot
        return None

    def _add_chunk(self, snapshot: Snapshot, position: int, index: int, chunk: memoryview, checksum: int) -> None:
        section = snapshot.sections[self._unfinished[-1]]
        missing = snapshot.header.sections[self._unfinished[-1]] - len(section)
        if index != self._index + 1 or not 0 < len(chunk) <= min(missing, MAX_CHUNK_BYTES):
            raise CorruptDataError(f"the snapshot chunk at offset {position} does not fit its header")
        if _chunk_checksum(chunk, self._seed, index) != checksum:
            raise CorruptDataError(f"the snapshot chunk at offset {position} fails its checksum")
        section += chunk
        self._index = index
        if len(chunk) == missing:
            self._unfinished.pop()


def header_of(position: int, value: bytes | None) -> SnapshotHeader | None:
    """The header that a record holds, if it is an intact header record of a known version."""
    if value is None or len(value) < FRAME_BYTES:
        return None
    magic, version, index, checksum = _FRAME.unpack_from(value)
    if (magic, index) != (_MAGIC, 0) or not 1 <= version <= SNAPSHOT_VERSION:
        return None
    try:
        return _checked_header(position, memoryview(value)[FRAME_BYTES:], checksum)
    except CorruptDataError:
        return None


def _checked_header(position: int, text: memoryview, checksum: int) -> SnapshotHeader:
    if len(text) > MAX_HEADER_BYTES:
        raise CorruptDataError(f"the snapshot header at offset {position} is past {MAX_HEADER_BYTES:,} bytes")
    if xxh3_64_intdigest(text) != checksum:
        raise CorruptDataError(f"the snapshot header at offset {position} fails its checksum")
    try:
        header = _decode_header(text)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise CorruptDataError(f"the snapshot header at offset {position} is malformed: {error}") from None
    if header.end < header.start:
        raise CorruptDataError(f"the snapshot header at offset {position} ends before it starts")
    return header
