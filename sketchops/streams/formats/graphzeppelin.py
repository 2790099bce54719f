"""GraphZeppelin's binary streams: u32 vertices, u64 updates, then (u8 op, u32 u, u32 v) each, little-endian."""

from __future__ import annotations

import struct
from collections.abc import Iterator

import numpy as np
from numba import njit
from numpy.typing import NDArray

from sketchops.core.arrays import Int8s, Int64s
from sketchops.settings.input import Reading
from sketchops.streams.messages import FormatError
from sketchops.streams.source import ByteStream
from sketchops.streams.table import Chunk, FileTable

# Columns this small are reused by malloc, and are still in cache when the sketch reads them.
BATCH_EVENTS = 1 << 20

_HEADER = struct.Struct("<IQ")
_RECORD = np.dtype([("op", "u1"), ("u", "<u4"), ("v", "<u4")])
# Read in steps that stay in the cache, so that only the columns travel to memory.
_STEP_EVENTS = 1 << 15


def is_graphzeppelin(source: ByteStream) -> bool:
    """The format has no magic number, but no other file's length agrees with its bytes 4 to 11."""
    return len(source.head) > _HEADER.size and source.plain_size == _expected_size(source)


def open_graphzeppelin(source: ByteStream, reading: Reading) -> FileTable:
    if reading.weight is not None:
        raise FormatError("a GraphZeppelin stream has no weights; drop --weight")
    if len(source.head) < _HEADER.size:
        raise FormatError(f"a GraphZeppelin stream starts with a header of {_HEADER.size} bytes, and this is shorter")
    vertices, count = _HEADER.unpack(source.read(_HEADER.size))
    wanted = count if reading.limit is None or reading.skip_bad else min(count, reading.limit)
    size = source.plain_size
    if size is not None and not _HEADER.size + wanted * _RECORD.itemsize <= size <= _expected_size(source):
        raise FormatError(
            f"the header promises {count:,} updates in {_expected_size(source):,} bytes, and there are {size:,}; "
            "the file is cut short, or is not a binary GraphZeppelin stream"
        )
    reading.note(f"GraphZeppelin stream of {count:,} updates on {vertices:,} vertices")
    return FileTable(_chunks(source, vertices, count, wanted), "update")


def _expected_size(source: ByteStream) -> int:
    return _HEADER.size + int(_HEADER.unpack_from(source.head)[1]) * _RECORD.itemsize


def _chunks(source: ByteStream, vertices: int, count: int, wanted: int) -> Iterator[Chunk]:
    for first in range(0, wanted, BATCH_EVENTS):
        size = min(BATCH_EVENTS, wanted - first)
        us, vs, deltas = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size, np.int8)
        legal = True
        for start in range(0, size, _STEP_EVENTS):
            end = min(start + _STEP_EVENTS, size)
            data = _read_exactly(source, (end - start) * _RECORD.itemsize)
            if len(data) < (end - start) * _RECORD.itemsize:
                done = first + start + len(data) // _RECORD.itemsize
                raise FormatError(f"the stream ends after {done:,} of the {count:,} updates that its header promises")
            legal &= _unpack(np.frombuffer(data, _RECORD), vertices, us[start:end], vs[start:end], deltas[start:end])
        chunk = Chunk({"source": us, "target": vs, "op": deltas}, range(first + 1, first + size + 1))
        if not legal:
            chunk.refuse(deltas == 0, "the op is neither 0 (insert) nor 1 (delete)")
            for row in np.flatnonzero(np.maximum(us, vs) >= vertices).tolist():
                detail = f"vertex {max(us[row], vs[row])} is past the {vertices:,} that the header declares"
                chunk.reject_one(row, "bad_id", detail)
        yield chunk
    if wanted == count and source.read(1):
        raise FormatError(f"more bytes follow the {count:,} updates that the header promises")


def _read_exactly(source: ByteStream, size: int) -> bytes:
    data = source.read(size)
    while len(data) < size and (more := source.read(size - len(data))):
        data += more
    return data


@njit(cache=True, nogil=True)
def _unpack(records: NDArray[np.void], vertices: int, us: Int64s, vs: Int64s, deltas: Int8s) -> bool:
    legal = True
    for i in range(records.size):
        op, u, v = np.int64(records[i]["op"]), np.int64(records[i]["u"]), np.int64(records[i]["v"])
        us[i], vs[i], deltas[i] = u, v, np.int64(op == 0) - np.int64(op == 1)
        legal &= bool(op < 2) & bool(u < vertices) & bool(v < vertices)
    return legal
