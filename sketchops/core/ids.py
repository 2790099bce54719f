"""Columns of vertex ids: int64 arrays, or spans of UTF-8 text."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sketchops.core.arrays import Bools, Bytes, Int64s
from sketchops.errors import InputError

MAX_ID_BYTES = 4096
_FEW_IDS = 1000  # Not worth loading a kernel for.

VertexId: TypeAlias = str | int
Selection: TypeAlias = slice | NDArray[Any]  # A slice, a mask or an array of positions.


@dataclass(frozen=True, eq=False)
class TextColumn:
    """Ids as spans `data[starts[i]:ends[i]]` of UTF-8. Spans may overlap or leave gaps, so a reader need not copy.

    A span that spells a 64-bit integer in its shortest form names the same vertex as that integer.
    """

    data: Bytes
    starts: Int64s
    ends: Int64s

    @classmethod
    def from_strings(cls, texts: Sequence[str]) -> TextColumn:
        joined = "".join(texts)
        try:
            data = joined.encode()
        except UnicodeEncodeError as error:
            raise InputError(f"a vertex id is not valid Unicode: {error.reason}") from None
        pieces: Iterable[str | bytes] = texts if len(data) == len(joined) else map(str.encode, texts)
        lengths = np.fromiter(map(len, pieces), np.int64, len(texts))
        ends = np.cumsum(lengths)
        return cls(np.frombuffer(bytearray(data), np.uint8), ends - lengths, ends)

    @classmethod
    def from_arrow(cls, array: Any) -> TextColumn:
        """Any Arrow array of scalars as text, with empty text for a null. It shares the memory of an array of text."""
        array = array.cast("large_string")
        array = array.fill_null("") if array.null_count else array
        _, offsets, data = array.buffers()
        bounds = np.frombuffer(offsets, np.int64, len(array) + 1, array.offset * 8)
        text = np.require(np.frombuffer(data or b"", np.uint8), requirements="W")
        if text[bounds[0] : bounds[-1]].max(initial=0) >= 128:
            array.validate(full=True)
        bounds = np.require(bounds, requirements="W")
        return cls(text, bounds[:-1], bounds[1:])

    @classmethod
    def blank(cls, size: int) -> TextColumn:
        return cls(np.empty(0, np.uint8), np.zeros(size, np.int64), np.zeros(size, np.int64))

    def __len__(self) -> int:
        return self.starts.size

    def __getitem__(self, rows: Selection) -> TextColumn:
        return TextColumn(self.data, self.starts[rows], self.ends[rows])

    @property
    def nbytes(self) -> int:
        return self.data.nbytes + self.starts.nbytes + self.ends.nbytes

    def tolist(self) -> list[str]:
        data = memoryview(np.ascontiguousarray(self.data).data)
        return [str(data[a:b], "utf-8") for a, b in zip(self.starts.tolist(), self.ends.tolist(), strict=True)]

    def packed(self) -> TextColumn:
        """The same ids back to back, in a buffer of their own."""
        lengths = self.ends - self.starts
        ends = np.cumsum(lengths)
        starts = ends - lengths
        if lengths.size > _FEW_IDS:
            from sketchops.core.spans import joined_spans

            return TextColumn(joined_spans(self.data, self.starts, self.ends), starts, ends)
        source = np.repeat(self.starts - starts, lengths) + np.arange(int(lengths.sum()))
        return TextColumn(self.data[source], starts, ends)

    def checked(self, what: str = "vertex id", may_be_blank: bool = False) -> TextColumn:
        """This column in the form that kernels take, once every span is known to be a legal id."""
        data = np.require(self.data, np.uint8, ["C", "W"])
        starts, ends = (
            np.require(self.starts, np.int64, ["C", "W", "A"]),
            np.require(self.ends, np.int64, ["C", "W", "A"]),
        )
        if starts.shape != ends.shape or starts.ndim != 1:
            raise InputError(f"a text column has {starts.size} starts and {ends.size} ends")
        if starts.size:
            if starts.min() < 0 or ends.min() < 0 or max(starts.max(), ends.max()) > data.size:
                raise InputError("a text column has a span outside its buffer")
            lengths = ends - starts
            if lengths.min() < (0 if may_be_blank else 1):
                raise InputError(f"the {what} of event {int(lengths.argmin()) + 1} is empty")
            if lengths.max() > MAX_ID_BYTES:
                raise InputError(
                    f"the {what} of event {int(lengths.argmax()) + 1} has {int(lengths.max()):,} bytes; "
                    f"the limit is {MAX_ID_BYTES:,}"
                )
        return TextColumn(data, starts, ends)


IdColumn: TypeAlias = Int64s | TextColumn


def id_column(values: Any) -> IdColumn:
    """Turn an array, list or dataframe column of ids into a checked column. Floats and missing values are refused."""
    if isinstance(values, TextColumn):
        return values.checked()
    if type(values) is np.ndarray and values.dtype == np.int64 and values.ndim == 1 and values.flags.carray:
        return values
    if isinstance(values, str | bytes):
        raise InputError("expected a sequence of vertex ids, got one string; put it in a list")
    if not hasattr(values, "__array__"):
        if not isinstance(values, Iterable):
            raise InputError(f"expected a sequence of vertex ids, got {type(values).__name__}")
        return _from_objects(list(values))
    if isinstance(values, np.ma.MaskedArray) and values.mask.any():
        raise InputError("a vertex id is missing (masked)")
    if (texts := arrow_texts(values)) is not None:
        return texts.checked()
    array = np.asarray(values)
    if array.ndim != 1:
        raise InputError(f"vertex ids must be one-dimensional, got shape {array.shape}")
    if array.size == 0:
        return np.empty(0, np.int64)
    if array.dtype.kind in "iu" and (array.dtype.kind == "i" or array.itemsize < 8 or array.max() < 2**63):
        return np.require(array, np.int64, ["C", "W", "A"])
    if array.dtype.kind in "uUSOT":
        return _from_objects(array.tolist())
    raise InputError(f"vertex ids must be text or integers, got {array.dtype}; floats lose digits, so convert them")


def arrow_texts(values: Any) -> TextColumn | None:
    """The texts of an Arrow or pandas column that Arrow stores, in place. None for other columns, or with nulls."""
    if not hasattr(values, "null_count"):
        if getattr(getattr(values, "dtype", None), "storage", None) != "pyarrow":
            return None
        values = getattr(values, "array", values).__arrow_array__()
    if str(getattr(values, "type", "")) not in ("string", "large_string", "string_view") or values.null_count:
        return None
    if hasattr(values, "chunks"):
        values = values.chunk(0) if values.num_chunks == 1 else values.cast("large_string").combine_chunks()
    try:
        return TextColumn.from_arrow(values)
    except ValueError as error:
        raise InputError(f"a vertex id is not valid UTF-8: {error}") from None


def edge_id_column(values: Any) -> IdColumn:
    """Like `id_column`, but None, NaN or empty text stands for no id, and becomes empty text."""
    if isinstance(values, TextColumn):
        return values.checked("edge id", may_be_blank=True)
    try:
        return optional_ids(values)
    except InputError as error:
        raise InputError(f"edge ids follow the rules of vertex ids: {error}") from None


def optional_ids(values: Any) -> IdColumn:
    """A column of ids with gaps, each of which becomes empty text."""
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        raise InputError(f"expected a sequence of ids, got {type(values).__name__}")
    if hasattr(values, "__array__") and np.asarray(values).dtype.kind in "iu":
        return id_column(values)
    # Not through numpy, which makes floats of integers that have gaps. Iterating over Arrow gives its own scalars.
    items = values.to_pylist() if hasattr(values, "to_pylist") else values
    return TextColumn.from_strings(["" if _is_missing(value) else id_text(value) for value in items])


def _is_missing(value: object) -> bool:
    if isinstance(value, str):
        return not value
    return value is None or (isinstance(value, float) and value != value) or type(value).__name__ == "NAType"


def is_utf8(data: bytes | bytearray) -> bool:
    try:
        return data.isascii() or bool(data.decode())
    except UnicodeDecodeError:
        return False


def is_blank(column: IdColumn) -> Bools:
    return column.starts == column.ends if isinstance(column, TextColumn) else np.zeros(len(column), np.bool_)


def as_text(column: IdColumn) -> TextColumn:
    return column if isinstance(column, TextColumn) else TextColumn.from_strings(id_strings(column))


def id_strings(column: IdColumn) -> list[str]:
    return column.tolist() if isinstance(column, TextColumn) else list(map(str, column.tolist()))


def concat_ids(columns: Sequence[IdColumn]) -> IdColumn:
    numbers = [column for column in columns if not isinstance(column, TextColumn)]
    if len(numbers) == len(columns):
        return np.concatenate(numbers)
    texts = [as_text(column) for column in columns]
    # A few spans must not drag a large buffer along.
    texts = [text.packed() if 8 * int((text.ends - text.starts).sum()) < text.data.size else text for text in texts]
    shifts = np.cumsum([0] + [text.data.size for text in texts[:-1]])
    return TextColumn(
        np.concatenate([text.data for text in texts]),
        np.concatenate([text.starts + shift for text, shift in zip(texts, shifts, strict=True)]),
        np.concatenate([text.ends + shift for text, shift in zip(texts, shifts, strict=True)]),
    )


def id_text(value: object) -> str:
    """The text of one id, or an `InputError` if it is not a legal id."""
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        if not -(2**63) <= int(value) < 2**64:
            raise InputError("an integer vertex id must fit in 64 bits; pass a longer one as text")
        return str(int(value))
    if not isinstance(value, str | bytes):
        raise InputError(f"a vertex id must be text or an integer, got {type(value).__name__} {value!r:.40}")
    try:
        text = value.decode() if isinstance(value, bytes) else value
        size = len(text.encode())
    except UnicodeError:
        raise InputError(f"the vertex id {value!r:.40} is not valid UTF-8") from None
    if size == 0:
        raise InputError("a vertex id is empty")
    if size > MAX_ID_BYTES:
        raise InputError(f"a vertex id has {size:,} bytes; the limit is {MAX_ID_BYTES:,}")
    return text


def tag_text(value: object) -> str:
    try:
        return id_text(value)
    except InputError as error:
        raise InputError(f"a tag follows the rules of vertex ids: {error}") from None


def _from_objects(values: list[Any]) -> IdColumn:
    kinds = set(map(type, values))
    if kinds <= {int}:
        try:
            return np.array(values, np.int64)
        except OverflowError:
            pass
    return TextColumn.from_strings(values if kinds == {str} else [id_text(value) for value in values]).checked()
