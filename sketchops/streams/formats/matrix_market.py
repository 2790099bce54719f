"""Matrix Market's coordinate format. Each entry is an insert, unless it is zero or mirrors another."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

import numpy as np

from sketchops.core.arrays import Int64s
from sketchops.core.ids import TextColumn
from sketchops.settings.input import Reading
from sketchops.streams.formats.mirrors import without_mirrors
from sketchops.streams.messages import FormatError, shown
from sketchops.streams.table import TWO_SIDES, Chunk, FileTable
from sketchops.streams.text import parsing
from sketchops.streams.text.cells import cell_text
from sketchops.streams.text.decoding import Text
from sketchops.streams.text.splitting import Dialect, SplitRows, split_blocks

_VALUE_CELLS = {"pattern": 0, "integer": 1, "real": 1, "double": 1, "complex": 2}


def open_matrix_market(text: Text, reading: Reading) -> FileTable:
    banner = re.match(rb"\s*%%?MatrixMarket\s+matrix\s+(\w+)\s+(\w+)[ \t]*([\w-]*)", text.head, re.I)
    if banner is None:
        raise FormatError("the %%MatrixMarket matrix line is missing; for a plain edge list set --format edges")
    storage, field = banner[1].decode().lower(), banner[2].decode().lower()
    if storage != "coordinate" or field not in _VALUE_CELLS:
        raise FormatError(
            f"this matrix is {storage} {field}, and only sparse (coordinate) matrices of numbers are read"
        )
    weighted = reading.weight is not None
    if weighted and _VALUE_CELLS[field] != 1:
        raise FormatError(f"a {field} matrix has no weights; drop --weight")
    if weighted and str(reading.weight).lower() not in ("3", "weight", "value"):
        raise FormatError("the weights of a Matrix Market file are its values; set --weight 3")
    splits = split_blocks(text.blocks(), Dialect(" ", "%#"), range(max(3, 2 + _VALUE_CELLS[field])), text.first_line)
    first = next(splits, None)
    sizes = [cell_text(column, 0) for column in first.columns[:3]] if first else []
    if first is None or first.widths[0] != 3 or not all(re.fullmatch(r"[0-9]{1,15}", size) for size in sizes):
        raise FormatError("expected the numbers of rows, columns and entries", int(first.lines[0]) if first else None)
    rows, columns, entries = map(int, sizes)
    reading.note(f"Matrix Market, {rows:,} by {columns:,} with {entries:,} entries")
    if rows != columns:
        reading.note("not square, so rows and columns are the vertices r1, r2, ... and c1, c2, ...")
    if _VALUE_CELLS[field] == 1:
        reading.note("weight = the values" if weighted else "the values are not used (see --weight)")
    chunks = _chunks(after_first_row(first, splits), (rows, columns, entries), _VALUE_CELLS[field], reading)
    if rows == columns and banner[3].lower() in (b"general", b""):
        chunks = without_mirrors(chunks, reading)
    return FileTable(chunks, prefixes=TWO_SIDES if rows != columns else {})


def after_first_row(first: SplitRows, others: Iterator[SplitRows]) -> Iterator[SplitRows]:
    if first.lines.size > 1:
        yield first[1:]
    yield from others


def _chunks(splits: Iterator[SplitRows], sizes: tuple[int, int, int], values: int, reading: Reading) -> Iterator[Chunk]:
    (rows, columns, entries), seen = sizes, 0
    for split in splits:
        if seen + split.lines.size > entries:
            raise FormatError(f"the size line promises only {entries:,} entries", int(split.lines[entries - seen]))
        seen += split.lines.size
        chunk = Chunk({} if reading.weight is None else {"weight": split.columns[2]}, split.lines)
        chunk.refuse(split.widths != 2 + values, f"the entry does not have {2 + values} numbers")
        add_indices(chunk, split.columns, rows, columns)
        if values and (zero := np.logical_and.reduce(list(map(parsing.are_zero, split.columns[2:])))).any():
            reading.note("a stored zero is not an edge")
            chunk.good &= ~zero
        yield chunk
    if seen < entries:
        raise FormatError(f"the file ends after {seen:,} of the {entries:,} entries that its size line promises")


def add_indices(chunk: Chunk, ends: Sequence[TextColumn], *sizes: int) -> None:
    """Give the rows their source and target, each a number from 1 to its size."""
    for role, cells, size in zip(("source", "target"), ends, sizes, strict=False):
        chunk.raw[role] = numbers = indices(cells, size)
        for row in np.flatnonzero(numbers == 0).tolist():
            chunk.reject_one(row, "bad_id", f"{shown(cell_text(cells, row))} is not an index from 1 to {size:,}")


def indices(cells: TextColumn, size: int) -> Int64s:
    """0 for a cell that is no number from 1 to `size`."""
    values = parsing.decimals(cells, "")
    return np.where((values >= 1) & (values <= size) & (values == np.floor(values)), values, 0).astype(np.int64)
