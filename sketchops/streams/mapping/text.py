"""Joining, comparing and searching columns of text."""

from collections.abc import Sequence

import numpy as np

from sketchops.core.arrays import Bools, Bytes, Int8s, Int64s
from sketchops.core.ids import TextColumn, as_text, concat_ids
from sketchops.core.kernel import lean_kernel

NOT_ASCII = bytes(range(128, 256))
UNTIDY = bytes(range(33)) + NOT_ASCII  # Without these, trimming changes nothing, and letter case is that of ASCII.
CAPITALS = bytes(range(ord("A"), ord("Z") + 1))


def lengths(text: TextColumn) -> Int64s:
    return text.ends - text.starts


def repeated(text: str, size: int) -> TextColumn:
    return TextColumn.from_strings([text])[np.zeros(size, np.int64)]


def stacked(columns: Sequence[TextColumn]) -> TextColumn:
    """One column after another. Spans of one buffer stay in it."""
    if any(column.data is not columns[0].data for column in columns):
        return as_text(concat_ids(columns))
    starts, ends = (np.concatenate([getattr(column, name) for column in columns]) for name in ("starts", "ends"))
    return TextColumn(columns[0].data, starts, ends)


def either(first: Bools, one: TextColumn, other: TextColumn) -> TextColumn:
    return stacked([one, other])[np.arange(first.size) + first.size * ~first]


def spread(text: TextColumn, rows: Int64s, size: int) -> TextColumn:
    """A cell for each of `size` rows, which is blank unless its row is named."""
    starts, ends = np.zeros(size, np.int64), np.zeros(size, np.int64)
    starts[rows], ends[rows] = text.starts, text.ends
    return TextColumn(text.data, starts, ends)


def joined(pieces: Sequence[TextColumn]) -> TextColumn:
    """Each row's pieces as one text, in a new buffer that holds nothing else."""
    sizes = sum(map(lengths, pieces[1:]), lengths(pieces[0]))
    ends = np.cumsum(sizes)
    data, written = np.empty(int(ends[-1]) if ends.size else 0, np.uint8), ends - sizes
    for piece in pieces:
        _append(piece.data, piece.starts, piece.ends, data, written)
    return TextColumn(data, ends - sizes, ends)


def holds_any(text: TextColumn, characters: bytes) -> Bools:
    sought, found = np.zeros(256, np.bool_), np.empty(len(text), np.bool_)
    sought[np.frombuffer(characters, np.uint8)] = True
    _holds_any(text.data, text.starts, text.ends, sought, found)
    return found


def compare(one: TextColumn, other: TextColumn) -> Int8s:
    """-1, 0 or 1 for each row, as the first text sorts before, with or after the second."""
    order = np.empty(len(one), np.int8)
    _compare(one.data, one.starts, one.ends, other.data, other.starts, other.ends, order)
    return order


@lean_kernel
def _append(data: Bytes, starts: Int64s, ends: Int64s, target: Bytes, written: Int64s) -> None:
    for row in range(starts.size):
        source, at = np.uint64(starts[row]), np.uint64(written[row])
        for offset in range(np.uint64(ends[row] - starts[row])):
            target[at + np.uint64(offset)] = data[source + np.uint64(offset)]
        written[row] += ends[row] - starts[row]


@lean_kernel
def _holds_any(data: Bytes, starts: Int64s, ends: Int64s, sought: Bools, found: Bools) -> None:
    for row in range(starts.size):
        seen = False
        for at in range(np.uint64(starts[row]), np.uint64(ends[row])):
            seen |= sought[data[at]]
        found[row] = seen


@lean_kernel
def _compare(
    data: Bytes, starts: Int64s, ends: Int64s, other: Bytes, other_starts: Int64s, other_ends: Int64s, order: Int8s
) -> None:
    for row in range(starts.size):
        at, other_at = starts[row], other_starts[row]
        while at < ends[row] and other_at < other_ends[row] and data[at] == other[other_at]:
            at, other_at = at + 1, other_at + 1
        byte = np.int64(data[at]) if at < ends[row] else -1
        other_byte = np.int64(other[other_at]) if other_at < other_ends[row] else -1
        order[row] = np.sign(byte - other_byte)
