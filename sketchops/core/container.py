"""The envelope of every stored sketch: a checksum, a JSON header and named arrays. See docs/formats-sketch.md."""

from __future__ import annotations

import copy
import math
import struct
from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeVar

import msgspec
import numpy as np
from numpy.typing import DTypeLike, NDArray
from xxhash import xxh3_64, xxh3_64_intdigest

from sketchops.errors import CorruptDataError

_MAGIC = b"SKOP"
# Magic, checksum of all that follows it, header length.
_PREFIX = struct.Struct("<4sQI")
_CHECKED_FROM = 12
MAX_HEADER_BYTES = 64 * 2**20

Meta = TypeVar("Meta")
_TypeCode = Literal["b1", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"]
_Length = Annotated[int, msgspec.Meta(ge=0, le=2**40)]


class _ArrayEntry(msgspec.Struct, array_like=True):
    dtype: _TypeCode
    shape: Annotated[tuple[_Length, ...], msgspec.Meta(max_length=6)]


class _Header(msgspec.Struct):
    kind: str
    version: int
    meta: msgspec.Raw
    arrays: dict[str, _ArrayEntry]


def pack(kind: str, version: int, meta: object, arrays: Mapping[str, NDArray[Any]]) -> bytes:
    """Store `meta` as JSON, and the arrays as little-endian bytes."""
    entries = {name: [array.dtype.str[1:], array.shape] for name, array in arrays.items()}
    header = msgspec.json.encode({"kind": kind, "version": version, "meta": meta, "arrays": entries})
    parts: list[Any] = [len(header).to_bytes(4, "little"), header]
    for array in arrays.values():
        parts.append(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).reshape(-1).view(np.uint8).data)
    checksum = xxh3_64()
    for part in parts:
        checksum.update(part)
    return b"".join([_MAGIC, checksum.intdigest().to_bytes(8, "little"), *parts])


class Container:
    """Checksummed contents whose sizes add up. What the values mean is for the caller to check."""

    def __init__(self, header: _Header, body: memoryview) -> None:
        self.kind, self.version = header.kind, header.version
        self._prefix = ""
        self._header = header
        self._spans: dict[str, memoryview] = {}
        self._read: set[str] = set()
        at = 0
        for name, entry in header.arrays.items():
            size = math.prod(entry.shape) * int(entry.dtype[1])
            self._spans[name] = body[at : at + size]
            at += size
        if at != len(body):
            raise self.damage(f"its header promises {at:,} bytes of arrays, and {len(body):,} follow")

    def part(self, prefix: str) -> Container:
        """The arrays whose names start with `prefix`, by the rest of their names."""
        part = copy.copy(self)
        part._prefix = prefix
        return part

    def damage(self, what: str) -> CorruptDataError:
        return CorruptDataError(f"the stored {self._header.kind} is malformed: {what}")

    def check_all_read(self) -> None:
        """An array that nobody asked for would be lost in silence."""
        if unread := self._spans.keys() - self._read:
            raise self.damage(f"it has an array {min(unread)!r:.60} that belongs to nothing")

    def meta(self, shape: type[Meta]) -> Meta:
        try:
            return msgspec.json.decode(self._header.meta, type=shape)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            raise self.damage(str(error)) from None

    def array(self, name: str, dtype: DTypeLike, ndim: int = 1) -> NDArray[Any]:
        """A writable copy of an array. It may have been stored in a narrower integer type."""
        name = self._prefix + name
        entry = self._header.arrays.get(name)
        if entry is None:
            raise self.damage(f"it has no array {name!r}")
        self._read.add(name)
        stored, wanted = np.dtype("<" + entry.dtype), np.dtype(dtype)
        if len(entry.shape) != ndim or stored.kind != wanted.kind or stored.itemsize > wanted.itemsize:
            raise self.damage(f"the array {name!r} has type {entry.dtype} and shape {entry.shape}")
        try:
            if wanted.kind == "b":
                return np.asarray(np.frombuffer(self._spans[name], np.uint8).reshape(entry.shape) != 0)
            return np.frombuffer(self._spans[name], stored).reshape(entry.shape).astype(wanted)
        except ValueError:
            raise self.damage(f"the array {name!r} has the impossible shape {entry.shape}") from None


def is_of_kind(data: object, kind: str) -> bool:
    """By the start of the header, and without any check."""
    start = msgspec.json.encode({"kind": kind})[:-1]
    return (
        isinstance(data, bytes | bytearray | memoryview)
        and bytes(data[_PREFIX.size : _PREFIX.size + len(start)]) == start
    )


def unpack(data: bytes | bytearray | memoryview, kind: str, version: int, other_kind: str | None = None) -> Container:
    """Open bytes of the given kind or the other, written by any format version up to `version`."""
    try:
        view = memoryview(data).cast("B")
    except TypeError:
        raise CorruptDataError(f"expected the bytes of a {kind}, got {type(data).__name__}") from None
    if len(view) < _PREFIX.size or view[:4] != _MAGIC:
        raise CorruptDataError(f"these {len(view):,} bytes are not a stored {kind}: they lack its opening mark")
    _, checksum, header_size = _PREFIX.unpack_from(view)
    if xxh3_64_intdigest(view[_CHECKED_FROM:]) != checksum:
        raise CorruptDataError(f"the stored {kind} fails its checksum: it is truncated or damaged")
    body_at = _PREFIX.size + header_size
    if header_size > MAX_HEADER_BYTES or body_at > len(view):
        raise CorruptDataError(f"the stored {kind} is malformed: it claims a header of {header_size:,} bytes")
    try:
        header = msgspec.json.decode(view[_PREFIX.size : body_at], type=_Header)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise CorruptDataError(f"the stored {kind} has a malformed header: {error}") from None
    if header.kind not in (kind, other_kind):
        raise CorruptDataError(f"these bytes hold a {header.kind!r:.60}, not a {kind}")
    if not 1 <= header.version <= version:
        raise CorruptDataError(
            f"the stored {kind} has format version {header.version}, and this release reads up to {version}; "
            "upgrade sketchops"
        )
    return Container(header, view[body_at:])


def narrowed(values: NDArray[np.signedinteger[Any]]) -> NDArray[Any]:
    """The values in the smallest signed type that holds them. `Container.array` widens them again."""
    low, high = (int(values.min()), int(values.max())) if values.size else (0, 0)
    for dtype in (np.int8, np.int16, np.int32):
        if np.iinfo(dtype).min <= low and high <= np.iinfo(dtype).max:
            return values.astype(dtype, copy=False)
    return values
