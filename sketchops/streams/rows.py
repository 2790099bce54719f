"""What every format hands to the checks: rows of unchecked cells, and where they came from."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchops.core.arrays import Bools, Int64s
from sketchops.core.ids import TextColumn
from sketchops.errors import InputError
from sketchops.settings.topic import TopicSettings

Cells = TextColumn | NDArray[Any]
Row = tuple[int, Sequence[str] | str]  # Its line, and its cells or the reason why it has none.

_BATCH_ROWS = 1 << 16


class FormatError(InputError):
    """The input as a whole cannot be read. The reader adds the file's name."""

    def __init__(self, reason: str, line: int | None = None) -> None:
        super().__init__(reason)
        self.line = line


@dataclass(frozen=True)
class Fault:
    """The rows that fail one check. `--skip-bad` does not pass over an ambiguous row, since it may be a good one."""

    rows: Bools
    reason: Callable[[int], str]
    ambiguous: bool = False

    def among(self, kept: Int64s) -> Fault:
        return Fault(self.rows[kept], lambda row: self.reason(int(kept[row])), self.ambiguous)


@dataclass
class RawRows:
    """Cells by role: source, target, and any of op, weight, time and sign. An array holds values already converted.

    `sign` is an unused column that has held only 1, + or up so far, and may yet turn out to mark deletes. Further
    targets are `target 2` and so on. For a mapping, a column's role is a dot and its name, and JSON comes whole.
    """

    cells: dict[str, Cells]
    lines: Int64s | range
    faults: list[Fault] = field(default_factory=list)
    damaged: bool = False  # Some bytes may not be UTF-8.
    documents: list[bytes] | None = None

    def __len__(self) -> int:
        return len(self.lines)

    def without(self, rows: Bools) -> RawRows:
        """The other rows. One that has a fault stays, to be reported."""
        faults = [fault for fault in self.faults if fault.rows.any()]
        kept = np.flatnonzero(np.logical_or.reduce([~rows, *(fault.rows for fault in faults)]))
        if kept.size == len(self):
            return self
        cells = {role: column[kept] for role, column in self.cells.items()}
        return RawRows(cells, np.asarray(self.lines)[kept], [fault.among(kept) for fault in faults], self.damaged)


@dataclass(frozen=True)
class Table:
    """An input of any format, seen as rows. `understood` tells the user how it is read; `unit` is what lines count."""

    understood: Sequence[str]
    chunks: Iterable[RawRows]
    unit: str = "line"
    time_name: str = ""
    point_is_doubtful: bool = False  # Files with semicolons mostly come from places where 1.234 is a whole number.
    has_two_sides: bool = False  # Sources and targets are numbered apart, and become r1, r2, ... and c1, c2, ...
    prefixes: Mapping[str, str] | None = None  # By role. None for a format whose columns cannot be picked.
    mapping: TopicSettings | None = None


def batched(roles: Iterable[str], rows: Iterable[Row]) -> Iterator[RawRows]:
    """For the formats that are parsed in Python, a row at a time."""
    roles, rows = list(roles), iter(rows)
    while batch := list(islice(rows, _BATCH_ROWS)):
        reasons = {at: cells for at, (_, cells) in enumerate(batch) if isinstance(cells, str)}
        columns = zip(*([""] * len(roles) if isinstance(cells, str) else cells for _, cells in batch), strict=True)
        cells: dict[str, Cells] = {}
        damaged = False
        for role, column in zip(roles, columns, strict=True):
            try:
                cells[role] = TextColumn.from_strings(column)
            except InputError:
                cells[role], damaged = column_of([text.encode("utf-8", "surrogatepass") for text in column]), True
        yield RawRows(cells, np.array([line for line, _ in batch]), listed_faults(len(batch), reasons), damaged)


def listed_faults(size: int, reasons: Mapping[int, str], *, ambiguous: bool = False) -> list[Fault]:
    if not reasons:
        return []
    rows = np.zeros(size, np.bool_)
    rows[list(reasons)] = True
    return [Fault(rows, reasons.__getitem__, ambiguous)]


def cell_texts(column: TextColumn) -> list[str]:
    """Like `tolist`, for cells that are not yet known to be UTF-8."""
    data = column.data.data
    spans = zip(column.starts.tolist(), column.ends.tolist(), strict=True)
    return [str(data[start:end], "utf-8", "replace") for start, end in spans]


def cell_text(column: TextColumn, row: int) -> str:
    return cell_texts(column[row : row + 1])[0]


def shown(text: str) -> str:
    """Users' text for a message: quoted, short, and with control characters spelled out."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def column_of(pieces: Sequence[bytes]) -> TextColumn:
    """Like `from_strings`, for cells that are not yet known to be UTF-8."""
    lengths = np.array([len(piece) for piece in pieces], np.int64)
    ends = np.cumsum(lengths)
    return TextColumn(np.frombuffer(bytearray().join(pieces), np.uint8), ends - lengths, ends)
