"""Adjacency matrices written out in full, with or without labels. A zero or an empty cell is no edge."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import dropwhile
from typing import Any

from sketchops.settings.input import Reading
from sketchops.streams.columns.evidence import are_distinct, are_integers, is_counter
from sketchops.streams.columns.names import end_pairs
from sketchops.streams.formats.mirrors import entry_value, listed_once
from sketchops.streams.messages import FormatError, counted, shown
from sketchops.streams.table import FileTable, batched
from sketchops.streams.text.decoding import Text
from sketchops.streams.text.lines import Line, cut_lines, first_lines

_ENTRY = re.compile(r"[-+]?(\d[\d.,]*|\.\d+)(e[-+]?\d+)?|true|false|n/?a|nan|inf|-|", re.I | re.A)
_NO_EDGE = re.compile(r"[-+]?[0.,]+(e[-+]?\d+)?|false|n/?a|nan|inf|-|", re.I)
_FRACTION = re.compile(r"0[.,]\d*[1-9].*")
_BINARY = re.compile(_NO_EDGE.pattern + r"|1(\.0*(e\+0+)?)?|true", re.I)
_NOT_WHOLE = (
    "this starts like a matrix, but may be cut short, or its rows and columns have other labels; "
    "for one that is not square, set --format matrix"
)
_WIDE = 5  # An edge list of numbers has at most four columns: two ends, a weight and a time.


@dataclass(frozen=True)
class _Matrix:
    """The entries by line, and the labels of rows and columns where the file has them."""

    lines: Sequence[Line]
    rows: list[str]
    columns: list[str]

    @property
    def width(self) -> int:
        return len(self.columns) or max(len(cells) for _, cells in self.lines)

    def holds_only(self, entry: re.Pattern[str]) -> bool:
        return all(map(entry.fullmatch, {cell for _, cells in self.lines[:50] for cell in cells}))

    def is_graph(self) -> bool:
        """Whether it has what an edge list would not: symmetry, an empty diagonal, or only 0 and 1."""
        rows = [cells for _, cells in self.lines[:50]]
        if self.width < 3 or any(len(cells) < len(rows) for cells in rows):
            return False
        no_loops = all(_NO_EDGE.fullmatch(cells[i]) for i, cells in enumerate(rows))
        is_symmetric = all(
            entry_value(cells[j]) == entry_value(rows[j][i]) for i, cells in enumerate(rows) for j in range(i)
        )
        has_fractions = any(_FRACTION.fullmatch(cell) for cells in rows for cell in cells[:2])
        return no_loops + is_symmetric + (has_fractions or self.holds_only(_BINARY)) + (self.width >= _WIDE) >= 2


def looks_like_matrix(text: Text) -> bool:
    content, complete = first_lines(text)
    return _find(cut_lines(content), complete, Reading()) is not None


def open_matrix(text: Text, reading: Reading) -> FileTable:
    return _table(cut_lines(text.whole(), text.first_line, reading.separator), reading)


def nested_matrix(rows: list[Any], reading: Reading) -> FileTable | None:
    """A JSON array of arrays, if that is a matrix rather than a list of edges."""
    if not all(isinstance(row, list) and len(row) == len(rows) for row in rows):
        return None
    lines = [(n, list(map(str, row))) for n, row in enumerate(rows, 1)]
    bare = Reading(header=False, weight=reading.weight, notes=reading.notes)
    return replace(_table(lines, bare), unit="row") if _find(lines, True, bare) else None


def _table(lines: Sequence[Line], reading: Reading) -> FileTable:
    if reading.weight is not None and str(reading.weight).lower() not in ("3", "weight", "value"):
        raise FormatError("the weights of a matrix are its entries; set --weight value")
    if (matrix := _find(lines, True, reading)) is None:
        raise FormatError(_NOT_WHOLE)
    rows = matrix.rows or matrix.columns or list(map(str, range(matrix.width)))
    columns = matrix.columns or rows
    reading.note(f"adjacency matrix, {len(rows):,} by {len(columns):,} (see --format)")
    reading.note(*["the vertices are numbered from 0"] * (not matrix.rows and not matrix.columns))
    reading.note("weight = the entries" if reading.weight else "the entries' sizes are not used (see --weight)")
    roles, arcs = ("source", "target", "weight")[: 2 + bool(reading.weight)], []
    for row, (line, cells) in zip(rows, matrix.lines, strict=True):
        if odd := next((cell for cell in set(cells) if not _ENTRY.fullmatch(cell)), None):
            raise FormatError(f"the entry {shown(odd)} is not a number", line)
        if len(cells) > len(columns):
            raise FormatError(f"the row has {counted(len(cells), 'cell')}, the matrix {len(columns):,}", line)
        zeros = set(filter(_NO_EDGE.fullmatch, set(cells)))
        entries = zip(columns, cells, strict=False)
        arcs += [(line, [row, column, cell][: len(roles)]) for column, cell in entries if cell not in zeros]
    return FileTable(batched(roles, listed_once(arcs, reading)))


def _find(lines: Sequence[Line], complete: bool, reading: Reading) -> _Matrix | None:
    """The first way of labelling under which the lines are a matrix. One that is asked for needs less evidence."""
    lines = [(line, cells[: max(i for i, cell in enumerate(cells) if cell) + 1]) for line, cells in lines]
    lines = list(dropwhile(lambda line: len(line[1]) == 1 and not _ENTRY.fullmatch(line[1][0]), lines))  # Titles.
    if len(lines) < 2:
        return None
    is_asked_for, top, below = reading.format_name == "matrix", lines[0][1], lines[1:]
    labels, headless = [cells[0] for _, cells in lines], [(line, cells[1:]) for line, cells in lines]
    bare, has_words = _Matrix(lines, [], []), not all(map(_ENTRY.fullmatch, top))
    is_even = len({len(cells) for _, cells in lines}) == 1
    if reading.has_header is not False and (matrix := _labelled(top, labels[1:], headless[1:], complete)):
        if has_words or not top[0] or reading.has_header or (not is_even and matrix.is_graph()):
            return matrix
        # In any symmetric matrix the first row equals the first column, as labels do.
        if are_integers(top) and matrix.is_graph() and (is_counter(top[1:]) or matrix.holds_only(_BINARY)):
            raise FormatError("the first row may be labels or entries; set --format matrix, and --header yes or no")
    sides = _Matrix(headless[1:], labels[1:], top[1:])
    if has_words and are_distinct(labels) and set(sides.rows).isdisjoint(top) and sides.holds_only(_ENTRY):
        is_table = top[0] or len(top) < 4 or is_counter(sides.rows) or end_pairs(top)
        if (is_asked_for and not _ENTRY.fullmatch(labels[1])) or (sides.holds_only(_BINARY) and not is_table):
            return sides
    squares = [bare]
    squares += [_Matrix(below, [], top)] * (reading.has_header is not False and (has_words or _are_numbered(top)))
    squares += [_Matrix(headless, labels, [])] * (not _ENTRY.fullmatch(top[0]) or _are_numbered(labels))
    for matrix in squares:
        is_square = len(matrix.lines) == matrix.width if complete else len(matrix.lines) < matrix.width >= _WIDE
        fits = is_square and is_even and are_distinct(matrix.columns or matrix.rows) and matrix.holds_only(_ENTRY)
        if fits and (is_asked_for or matrix.is_graph()):
            return matrix
    if is_asked_for and is_even and not has_words:
        return _Matrix(
            lines, *([f"{side}{i + 1}" for i in range(n)] for side, n in (("r", len(lines)), ("c", len(top))))
        )
    return None


def _labelled(top: list[str], labels: list[str], entries: list[Line], complete: bool) -> _Matrix | None:
    """The matrix, if the first row and the first column name the same vertices."""
    for columns in (top[1:], top):  # R leaves the corner out.
        if len(columns) >= len(labels) and all(map(_is_respelled, labels, columns)):
            columns = labels + columns[len(labels) :]
        same = set(labels) == set(columns) if complete else set(labels) <= set(columns)
        fits = len(columns) > 1 and 0 < max(len(cells) for _, cells in entries) <= len(columns)
        matrix = _Matrix(entries, labels, columns)
        are_names = are_distinct(labels) and are_distinct(columns) and not any(map(_FRACTION.fullmatch, labels))
        if same and fits and are_names and matrix.holds_only(_ENTRY):
            return matrix
    return None


def _are_numbered(labels: list[str]) -> bool:
    """Whether numbers are ids rather than entries: they count up, or are addresses, or are all long."""
    return is_counter(labels) or all(re.fullmatch(r"[1-9]\d{2,}|\d+(\.\d+){3}", label) for label in labels)


def _is_respelled(label: str, column: str) -> bool:
    """R heads the columns of 7 and New York with X7 and New.York."""
    plain, heading = (re.sub(r"[\W_]", "", name.lower()) for name in (label, column))
    return heading in (plain, "x" + plain) and not label.endswith(":")
