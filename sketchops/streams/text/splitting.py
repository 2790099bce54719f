"""Cuts delimited text into cells without copying it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numba import njit

from sketchops.core.arrays import Bytes, Int32s, Int64s
from sketchops.core.ids import Selection, TextColumn

MAX_QUOTED_BYTES = 1 << 20
ROWS_PER_CHUNK = 1 << 20

# What is wrong with a row. A marked row starts with a comment mark, but may be data, as `#tag` is.
OPEN_QUOTE, TEXT_AFTER_QUOTE, MARKED = 1, 2, 4

# Classes of bytes, ordered so that one comparison ends a cell.
_ORDINARY, _DOUBTFUL_MARK, _SURE_MARK, _BLANK, _SEPARATOR, _LINE_END = range(6)
_LF, _CR, _SPACE, _QUOTE, _HASH, _APOSTROPHE, _BRACE, _BACKTICK, _SLASH = b"\n\r \"#'{`/"
_FORMULA_STARTS = tuple(b"=+-@\t\r\n")
_ONE = np.uint64(1)


@dataclass(frozen=True)
class Dialect:
    """A separator of one space means any run of blanks. `comments` of None leaves lines such as `#tag` marked."""

    separator: str
    comments: str | None = None
    header_line: bytes = b""  # Lines equal to this are dropped, as happens when exports are joined.
    loose_header: bool = False  # So are those that differ from it only in letter case, blanks and quotes.

    def byte_classes(self) -> Bytes:
        classes = np.zeros(256, np.uint8)
        marks = "#%" if self.comments is None else "" if self.comments == "none" else self.comments
        classes[list(marks.encode())] = _DOUBTFUL_MARK if self.comments is None else _SURE_MARK
        classes[list(b" \t\0\x1a")] = _BLANK
        if self.separator != " ":
            classes[ord(self.separator)] = _SEPARATOR
        classes[[_LF, _CR]] = _LINE_END
        return classes


@dataclass(frozen=True)
class SplitRows:
    """Rows that are not empty and not comments. A width counts up to the last cell that is filled."""

    columns: list[TextColumn]
    lines: Int64s
    widths: Int32s
    flags: Bytes

    def __getitem__(self, rows: Selection) -> SplitRows:
        return SplitRows(
            [column[rows] for column in self.columns], self.lines[rows], self.widths[rows], self.flags[rows]
        )


def split_blocks(blocks: Iterable[bytearray], dialect: Dialect, slots: Sequence[int], line: int) -> Iterator[SplitRows]:
    """Split blocks of whole lines, the first of which has the number `line`. The blocks are changed in place.

    Cell i of a row goes to column `slots[i]`, or nowhere for -1. Neighbours with one slot are joined.
    """
    classes, slot_array, count = dialect.byte_classes(), np.array(slots, np.int32), max(slots) + 1
    header = np.frombuffer(bytearray(dialect.header_line), np.uint8)
    by_blanks = dialect.separator == " "
    rest = bytearray()
    for given in _then_none(blocks):
        block = rest if given is None else rest + given if rest else given
        data, position = np.frombuffer(block, np.uint8), 0
        while position < data.size:
            capacity = min((data.size - position) // 2 + 1, ROWS_PER_CHUNK, 8 * ROWS_PER_CHUNK // count)
            spans = np.empty((2 * count, capacity), np.int64)
            lines, widths = np.empty(capacity, np.int64), np.empty(capacity, np.int32)
            flags = np.empty(capacity, np.uint8)
            rows, position, line = _split(
                data,
                position,
                line,
                given is None,
                classes,
                by_blanks,
                header,
                dialect.loose_header,
                slot_array,
                spans,
                lines,
                widths,
                flags,
            )
            if rows:
                columns = [TextColumn(data, spans[2 * i, :rows], spans[2 * i + 1, :rows]) for i in range(count)]
                yield SplitRows(columns, lines[:rows], widths[:rows], flags[:rows])
            if rows < capacity:
                break
        rest = block[position:]


def _then_none(blocks: Iterable[bytearray]) -> Iterator[bytearray | None]:
    yield from blocks
    yield None


@njit(cache=True, nogil=True)
def _split(
    data: Bytes,
    position: int,
    line: int,
    final: bool,
    classes: Bytes,
    by_blanks: bool,
    header: Bytes,
    loose_header: bool,
    slots: Int32s,
    spans: Int64s,
    lines: Int64s,
    widths: Int32s,
    flags: Bytes,
) -> tuple[int, int, int]:
    """Fill rows until the outputs are full, the data ends, or a quoted cell runs past it. Returns where it stopped.

    The data ends with a line end, which stops every scan. Positions are unsigned to spare numba's wraparound test.
    """
    size, at, row = np.uint64(data.size), np.uint64(position), 0
    cell_end = _BLANK if by_blanks else _SEPARATOR
    header_start = header[np.int64(header[0] == _QUOTE)] | 32 if header.size > 1 else 0
    while at < size and row < lines.size:
        row_start = at
        if data[at] == 0xEF and data[at + _ONE] == 0xBB and data[at + _ONE + _ONE] == 0xBF:
            at += np.uint64(3)
        while classes[data[at]] == _BLANK:
            at += _ONE
        flag, width, column, inner_lines, quoted = 0, 0, 0, 0, False
        kind = classes[data[at]]
        more = kind != _LINE_END and kind != _SURE_MARK
        if kind == _DOUBTFUL_MARK:
            following = classes[data[at + _ONE]]
            more, flag = following in (_ORDINARY, _SEPARATOR), MARKED
        if data[at] == _SLASH and data[at + _ONE] == _SLASH and classes[_HASH] == _DOUBTFUL_MARK:
            more = classes[data[at + _ONE + _ONE]] < _BLANK
        if header.size and data[at + np.uint64(data[at] == _QUOTE)] | 32 == header_start:
            more = more and not _is_header(data, np.int64(at), header, loose_header)
        fenced = data[at] == _BACKTICK and data[at + _ONE] == _BACKTICK and data[at + _ONE + _ONE] == _BACKTICK
        for bound in range(spans.shape[0]):
            spans[bound, row] = 0
        while more:
            start = end = at
            if data[at] == _QUOTE and flag != MARKED:
                close, crossed = _closing_quote(data, np.int64(at))
                if close == data.size and not final:
                    return row, int(np.int64(row_start)), line
                if close < 0 or close == data.size:
                    flag = OPEN_QUOTE
                    break
                start, end, quoted = at + _ONE, np.uint64(close), True
                at = end + _ONE
                while not by_blanks and classes[data[at]] == _BLANK:
                    at += _ONE
                if classes[data[at]] < cell_end:
                    flag = OPEN_QUOTE if crossed else TEXT_AFTER_QUOTE
                    break
                inner_lines += crossed
            else:
                # networkx ends its rows with a dictionary, which holds blanks.
                stop = _LINE_END if by_blanks and column >= 2 and data[at] == _BRACE else cell_end
                while classes[data[at]] < stop:
                    at += _ONE
                end = at
                while end > start and classes[data[end - _ONE]] == _BLANK:
                    end -= _ONE
            if end > start:
                width = column + 1
            if column < slots.size and slots[column] >= 0:
                slot = slots[column]
                if column == 0 or slots[column - 1] != slot:
                    spans[2 * slot, row] = start
                spans[2 * slot + 1, row] = end
            column += 1
            more = classes[data[at]] != _LINE_END
            if more:
                at += _ONE
                while classes[data[at]] == _BLANK:
                    at += _ONE
                if by_blanks:
                    remark = data[at] == _HASH and classes[_HASH] != _ORDINARY and classes[data[at + _ONE]] >= _BLANK
                    more = classes[data[at]] != _LINE_END and not (remark and column >= 2)
        if flag & (OPEN_QUOTE | TEXT_AFTER_QUOTE):
            # One stray quote spoils one line, not all those up to the next quote.
            at, inner_lines, quoted, width = row_start, 0, False, 1
        while classes[data[at]] != _LINE_END:
            at += _ONE
        at += _ONE
        if at < size and data[at] == _LF and data[at - _ONE] == _CR:
            at += _ONE
        if width > fenced:  # Text copied from Markdown may bring its ```csv line along.
            if quoted:
                _unescape(data, np.int64(row_start), spans, np.int64(row))
            lines[row], widths[row], flags[row] = line, width, flag
            row += 1
        line += 1 + inner_lines
    return row, int(np.int64(at)), line


@njit(cache=True, nogil=True)
def _is_header(data: Bytes, at: np.int64, header: Bytes, loosely: bool) -> bool:
    """A line with just one quoted cell is not loosely the header: that is how an export writes such an edge."""
    position, done, quotes, exact = int(at), 0, 0, True
    while data[position] != _LF and data[position] != _CR:
        byte = data[position]
        if done < header.size and byte | 32 == header[done] | 32:
            exact &= byte == header[done]
            position, done = position + 1, done + 1
        elif done < header.size and header[done] in (_SPACE, _QUOTE):
            done, exact = done + 1, False
        elif byte in (_SPACE, _QUOTE):
            position, quotes, exact = position + 1, quotes + (byte == _QUOTE), False
        else:
            return False
    done += done < header.size and header[done] == _QUOTE
    return bool(done == header.size and (exact or (loosely and quotes != 2)))


@njit(cache=True, nogil=True)
def _closing_quote(data: Bytes, opening: np.int64) -> tuple[int, int]:
    """Its position and the line ends before it. The position is -1 past the limit, and `data.size` past the data."""
    at, crossed = int(opening) + 1, 0
    while at < data.size:
        if at - opening > MAX_QUOTED_BYTES:
            return -1, crossed
        if data[at] == _QUOTE:
            if data[at + 1] != _QUOTE:
                break
            at += 1
        elif data[at] == _CR or (data[at] == _LF and data[at - 1] != _CR):
            crossed += 1
        at += 1
    return at, crossed


@njit(cache=True, nogil=True)
def _unescape(data: Bytes, row_start: np.int64, spans: Int64s, row: np.int64) -> None:
    """In a row's quoted cells, undo doubled quotes and the apostrophe that guards against a formula."""
    for bound in range(0, spans.shape[0], 2):
        start, end = spans[bound, row], spans[bound + 1, row]
        if start <= row_start or data[start - 1] != _QUOTE:
            continue
        if data[start] == _APOSTROPHE:
            at = start
            while data[at] == _APOSTROPHE or data[at] == _SPACE:
                at += 1
            if _starts_formula(data, at):
                start += 1
        read = written = start
        while read < end:
            data[written] = data[read]
            read += 2 if data[read] == _QUOTE else 1
            written += 1
        spans[bound, row], spans[bound + 1, row] = start, written


@njit(cache=True, nogil=True)
def _starts_formula(data: Bytes, at: int) -> bool:
    """One of `= + - @`, also in full width, or a tab or line end. `exports.csv_file` has the same list."""
    first = data[at]
    if first == 0xEF and data[at + 1] == 0xBC:
        last = data[at + 2]
        return last in (0x9D, 0x8B, 0x8D, 0xA0)
    return first in _FORMULA_STARTS
