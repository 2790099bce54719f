"""Packed batches: many events in one message, as checksummed binary columns. docs/formats.md has the layout."""

import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xxhash
from numpy.typing import NDArray

from sketchops.core.arrays import Int64s
from sketchops.core.batch import EventBatch
from sketchops.core.ids import IdColumn, TextColumn, as_text, is_utf8
from sketchops.errors import CorruptDataError, InputError

MAGIC = b"\x89SKE"
VERSION = 1
MAX_PACKED_BYTES = 16 * 2**20

# Magic, version, id width, delta width, flags, events, bytes of id text.
_HEADER = struct.Struct("<4sBBBBII")
_CHECKSUM_BYTES = 8
_FRAME_BYTES = _HEADER.size + _CHECKSUM_BYTES
_TEXT_IDS, _ID_WIDTHS, _DELTA_WIDTHS = 0, (2, 4, 8), (1, 8)
_HAS_WEIGHTS, _HAS_TIMES, _HAS_LINKS = 1, 2, 4
_LINK_BYTES = 3  # An event's kind, and the length of its edge id.


def pack_events(batch: EventBatch) -> bytes:
    """One message that holds a checked batch. `split_to_fit` cuts a batch to a size."""
    columns: list[NDArray[Any]] = []
    if batch.times is not None:
        columns.append(np.ascontiguousarray(batch.times, "<i8"))
    if batch.weights is not None:
        columns.append(np.ascontiguousarray(batch.weights, "<f8"))
    id_width, text_bytes = _id_width(batch), 0
    if id_width == _TEXT_IDS:
        texts = [as_text(ids).packed() for ids in (batch.us, batch.vs)]
        columns += [(text.ends - text.starts).astype("<u2") for text in texts] + [text.data for text in texts]
        text_bytes = sum(text.data.size for text in texts)
    else:
        columns += [np.ascontiguousarray(ids, f"<i{id_width}") for ids in (batch.us, batch.vs)]
    delta_width = _delta_width(batch)
    columns.append(np.ascontiguousarray(batch.deltas, f"<i{delta_width}"))
    if _has_links(batch):
        ids = (TextColumn.blank(len(batch)) if batch.edge_ids is None else as_text(batch.edge_ids)).packed()
        kinds = np.zeros(len(batch), np.int8) if batch.kinds is None else np.ascontiguousarray(batch.kinds)
        columns += [kinds, (ids.ends - ids.starts).astype("<u2"), ids.data]
    size = _FRAME_BYTES + sum(column.nbytes for column in columns)
    if size > MAX_PACKED_BYTES:
        raise InputError(f"a packed batch of {size:,} bytes is past the limit of {MAX_PACKED_BYTES:,}; split it")
    flags = _HAS_WEIGHTS * (batch.weights is not None) | _HAS_TIMES * (batch.times is not None)
    flags |= _HAS_LINKS * _has_links(batch)
    header = _HEADER.pack(MAGIC, VERSION, id_width, delta_width, flags, len(batch), text_bytes)
    body = b"".join([header, *(column.data for column in columns)])
    return body + xxhash.xxh3_64_digest(body)


def split_to_fit(batch: EventBatch, max_bytes: int) -> Iterator[EventBatch]:
    """Cut a checked batch into runs of events that each pack into at most `max_bytes`."""
    room = min(max_bytes, MAX_PACKED_BYTES) - _FRAME_BYTES
    id_width = _id_width(batch)
    fixed = _bytes_per_event(id_width, _delta_width(batch), batch.weights is not None, batch.times is not None)
    fixed += _LINK_BYTES * _has_links(batch)
    texts = []
    if id_width == _TEXT_IDS:
        texts = [as_text(batch.us), as_text(batch.vs)]
        batch = replace(batch, us=texts[0], vs=texts[1])
    if batch.edge_ids is not None:
        texts.append(as_text(batch.edge_ids))
        batch = replace(batch, edge_ids=texts[-1])
    filled = np.append(0, np.cumsum(sum(text.ends - text.starts for text in texts) + fixed)) if texts else None
    start = 0
    while start < len(batch):
        end = start + room // fixed if filled is None else int(filled.searchsorted(filled[start] + room, "right")) - 1
        if end <= start:
            raise InputError(f"one event does not fit in {max_bytes:,} bytes; raise the topic's max.message.bytes")
        yield batch[start:end]
        start = end


def unpack_events(message: bytes) -> EventBatch:
    """The checked events of one message, or a `CorruptDataError`. Sizes are checked before anything is allocated."""
    if len(message) < _FRAME_BYTES or not message.startswith(MAGIC):
        raise CorruptDataError(f"{len(message):,} bytes do not hold the header of a packed batch")
    if len(message) > MAX_PACKED_BYTES:
        raise CorruptDataError(f"a packed batch has {len(message):,} bytes; the limit is {MAX_PACKED_BYTES:,}")
    _, version, id_width, delta_width, flags, events, text_bytes = _HEADER.unpack_from(message)
    if version != VERSION:
        raise CorruptDataError(f"a packed batch has version {version}, and this release reads {VERSION}; upgrade it")
    if xxhash.xxh3_64_digest(memoryview(message)[:-_CHECKSUM_BYTES]) != message[-_CHECKSUM_BYTES:]:
        raise CorruptDataError("a packed batch fails its checksum: it is truncated or damaged")
    known_ids = id_width == _TEXT_IDS or (id_width in _ID_WIDTHS and text_bytes == 0)
    if not known_ids or delta_width not in _DELTA_WIDTHS or flags & ~(_HAS_WEIGHTS | _HAS_TIMES | _HAS_LINKS):
        raise CorruptDataError("a packed batch has column widths or flags that its version does not define")
    has_weights, has_times, has_links = (bool(flags & flag) for flag in (_HAS_WEIGHTS, _HAS_TIMES, _HAS_LINKS))
    size = _FRAME_BYTES + text_bytes + events * _bytes_per_event(id_width, delta_width, has_weights, has_times)
    size += events * _LINK_BYTES * has_links
    # The text of the edge ids takes up the rest.
    if size > len(message) or (size < len(message) and not has_links):
        raise CorruptDataError(f"a packed batch of {events:,} events should have {size:,} bytes, not {len(message):,}")

    columns = _Columns(message)
    times = columns.take("<i8", events).astype(np.int64) if has_times else None
    weights = columns.take("<f8", events) if has_weights else None
    ids: IdColumn
    if id_width == _TEXT_IDS:
        ids = _text_ids(
            columns.take("<u2", 2 * events).astype(np.int64), bytearray(columns.take("u1", text_bytes).data)
        )
    else:
        ids = columns.take(f"<i{id_width}", 2 * events).astype(np.int64)
    deltas, kinds, edge_ids = columns.take(f"<i{delta_width}", events), None, None
    if has_links:
        kinds, lengths = columns.take("i1", events), columns.take("<u2", events).astype(np.int64)
        edge_ids = _text_ids(lengths, bytearray(columns.take("u1", len(message) - size).data))
        kinds = kinds if kinds.any() else None
    try:
        return EventBatch.of(ids[:events], ids[events:], deltas, weights, times, edge_ids, kinds)
    except InputError as error:
        raise CorruptDataError(f"in a packed batch, {error}") from None


class _Columns:
    def __init__(self, message: bytes) -> None:
        self._message = message
        self._offset = _HEADER.size

    def take(self, dtype: str, count: int) -> NDArray[Any]:
        column = np.frombuffer(self._message, dtype, count, self._offset)
        self._offset += column.nbytes
        return column


def _text_ids(lengths: Int64s, text: bytearray) -> TextColumn:
    if lengths.sum() != len(text):
        raise CorruptDataError("the id lengths of a packed batch do not add up to its text")
    ends = np.cumsum(lengths)
    ids = TextColumn(np.frombuffer(text, np.uint8), ends - lengths, ends)
    if not text.isascii() and not (is_utf8(text) and (ids.data[ids.starts[lengths > 0]] & 0xC0 != 0x80).all()):
        raise CorruptDataError("an id in a packed batch is not valid UTF-8")
    return ids


def _has_links(batch: EventBatch) -> bool:
    return batch.edge_ids is not None or batch.kinds is not None


def _id_width(batch: EventBatch) -> int:
    if isinstance(batch.us, TextColumn) or isinstance(batch.vs, TextColumn):
        return _TEXT_IDS
    bound = max(max(int(ids.max(initial=0)), ~int(ids.min(initial=0))) for ids in (batch.us, batch.vs))
    return next(width for width in _ID_WIDTHS if bound.bit_length() < 8 * width)


def _delta_width(batch: EventBatch) -> int:
    return 1 if batch.deltas.dtype == np.int8 else 8


def _bytes_per_event(id_width: int, delta_width: int, has_weights: bool, has_times: bool) -> int:
    """Text ids count only their two lengths here."""
    return 2 * (id_width or 2) + delta_width + 8 * has_weights + 8 * has_times
