"""What every source hands to the mapping: a column of cells for each path, and the rows that are bad so far."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from functools import cache
from typing import Any, Literal
from uuid import UUID

import numpy as np
from numpy.typing import NDArray

from sketchops.core.arrays import Bools, Floats, Int8s, Int64s
from sketchops.core.batch import epoch_ms
from sketchops.core.ids import Selection, TextColumn, as_text, concat_ids
from sketchops.settings.topic import has_wildcard
from sketchops.streams.text.cells import column_of

Reason = Literal[
    "empty",
    "bad_json",
    "too_large",
    "missing_field",
    "bad_op",
    "bad_id",
    "bad_weight",
    "bad_batch",
    "no_before_image",
    "truncate",
    "unkeyed",
    "wrong_partition",
    "bad_time",
    "bad_encoding",
    "unknown_schema",
    "skipped",
]

# The kinds of a cell. Kernels of other modules are compiled with these numbers, so only append.
# BYTES is text that may not be UTF-8. UNSET is a Protobuf integer that was left out, and may mean 0 or nothing.
ABSENT, NULL, TEXT, INTEGER, BYTES, UNSET, BOOLEAN, FRACTION, DECIMAL, FLOAT, MOMENT, LIST, OBJECT = range(13)
ROOT = ""  # The path of the whole row.

_LONGEST_INTEGER = 4000  # Python refuses to convert many more digits.


class BadRecordError(Exception):
    def __init__(self, reason: Reason, detail: str, ambiguous: bool = False) -> None:
        super().__init__(detail)
        self.reason: Reason = reason
        self.ambiguous = ambiguous


@dataclass(frozen=True, eq=False)
class Column:
    """The values at one path. A path with a `*` has any number of cells for a row, and any other path has one.

    `text` spells a cell as JSON would, without quotes. It is blank for a FLOAT or a MOMENT, whose value is in
    `numbers`; a moment counts milliseconds since 1970.
    """

    rows: Int64s
    kinds: Int8s
    text: TextColumn
    numbers: Floats | None = None

    @classmethod
    def of_kind(cls, kind: int, rows: Int64s, text: TextColumn | None = None, numbers: Floats | None = None) -> Column:
        text = TextColumn.blank(rows.size) if text is None else text
        return cls(rows, np.full(rows.size, kind, np.int8), text, numbers)

    @classmethod
    def of_values(cls, rows: Int64s, values: Sequence[Any]) -> Column:
        types = set(map(type, values))
        if types == {str}:
            return cls.of_kind(TEXT, rows, TextColumn.from_strings(values))
        if types == {int}:
            return cls.of_kind(INTEGER, rows, TextColumn.from_strings(list(map(str, values))))
        if types <= {float}:
            return cls.of_kind(FLOAT, rows, None, np.array(values, np.float64))
        kinds, texts, numbers = zip(*map(_cell, values), strict=True)
        return cls(rows, np.array(kinds, np.int8), column_of(texts), np.array(numbers, np.float64))

    @classmethod
    def merged(cls, parts: Sequence[Column], size: int | None, fill: int = ABSENT) -> Column:
        """The cells of all parts, by row. With a `size`, each row gets one: the last that it has, or else `fill`."""
        if len(parts) == 1 and (size is None or np.array_equal(parts[0].rows, np.arange(size))):
            return parts[0]
        parts = [cls.of_kind(fill, np.arange(size or 0)), *parts]
        whole = cls(
            np.concatenate([part.rows for part in parts]),
            np.concatenate([part.kinds for part in parts]),
            as_text(concat_ids([part.text for part in parts])),
            np.concatenate([np.zeros(len(part)) if part.numbers is None else part.numbers for part in parts]),
        )
        if size is None:
            return whole[np.argsort(whole.rows, kind="stable")]
        last = np.zeros(size, np.int64)
        np.maximum.at(last, whole.rows, np.arange(len(whole)))
        return whole[last]

    def __len__(self) -> int:
        return self.rows.size

    def __getitem__(self, cells: Selection) -> Column:
        numbers = None if self.numbers is None else self.numbers[cells]
        return Column(self.rows[cells], self.kinds[cells], self.text[cells], numbers)

    def only(self, kept: Bools) -> Column:
        return self if kept.all() else self[np.flatnonzero(kept)]

    def at_rows(self, rows: Int64s) -> Column:
        return Column(rows, self.kinds, self.text, self.numbers)

    def with_values(self, cells: Int64s, values: Sequence[Any]) -> Column:
        """This column, with other values in some cells."""
        if not cells.size:
            return self
        parts = [self.at_rows(np.arange(len(self))), Column.of_values(cells, values)]
        return Column.merged(parts, len(self)).at_rows(self.rows)

    def is_empty(self) -> Bools:
        """Which cells are text of no length."""
        empty: Bools = (self.text.starts == self.text.ends) & (self.kinds > NULL) & (self.kinds < BOOLEAN)
        return empty

    def values(self, cells: Int64s) -> list[Any]:
        return self.text[cells].tolist() if (self.kinds[cells] == TEXT).all() else list(map(self.value, cells.tolist()))

    def spelling(self, cell: int) -> bytes:
        return self.text.data[self.text.starts[cell] : self.text.ends[cell]].tobytes()

    def value(self, cell: int) -> Any:
        """One cell as a Python value. A list or an object comes without its contents."""
        kind, text = int(self.kinds[cell]), self.spelling(cell)
        if kind in (TEXT, BYTES):
            try:
                return text.decode()
            except UnicodeError:
                return text
        if kind in (INTEGER, UNSET, FRACTION):
            return int(text) if kind != FRACTION and len(text) < _LONGEST_INTEGER else float(text)
        if self.numbers is not None and kind in (FLOAT, MOMENT):
            number = float(self.numbers[cell])
            return number if kind == FLOAT else np.datetime64(int(max(-(2**62), min(number, 2**62))), "ms")
        if kind == DECIMAL:
            return Decimal(text.decode())
        return {BOOLEAN: text == b"true", LIST: [], OBJECT: {}}.get(kind)


def _cell(value: Any) -> tuple[int, bytes, float]:
    if value is None:
        return NULL, b"", 0
    if isinstance(value, str):
        return BYTES, value.encode("utf-8", "surrogatepass"), 0
    if isinstance(value, bytes):
        return BYTES, value, 0
    if isinstance(value, bool | np.bool_):
        return BOOLEAN, b"true" if value else b"false", 0
    if isinstance(value, int | np.integer | Decimal):
        return DECIMAL if isinstance(value, Decimal) else INTEGER, str(value).encode(), 0
    if isinstance(value, float | np.floating):
        return FLOAT, b"", float(value)
    if isinstance(value, datetime | np.datetime64):
        return MOMENT, b"", epoch_ms(value)
    if isinstance(value, UUID | date):
        return TEXT, str(value).encode(), 0
    return LIST if isinstance(value, list | tuple | np.ndarray) else OBJECT, b"", 0


class RowSet:
    """Messages of a topic, or rows of a file. A row stays `good` until its first fault, which goes to `rejects`.

    `sample` gives a whole row as nested dicts, in which a misspelt path can be looked for.
    """

    def __init__(self, size: int, columns: dict[str, Column], sample: Callable[[int], Any] = lambda _: None) -> None:
        self.size, self.columns, self.sample = size, columns, sample
        self.good = np.ones(size, np.bool_)
        self.rejects: dict[int, tuple[Reason, str]] = {}
        self.filtered = 0  # How many `topic.where` left out.
        self.ambiguous: set[int] = set()  # The rejects of a file that may be good rows, read the wrong way.
        self.by_role = False  # The columns are named for their roles, such as source, and not for fields.

    @classmethod
    def merged(cls, size: int, paths: Iterable[str], parts: Sequence[tuple[RowSet, Int64s]]) -> RowSet:
        """Each part comes with the numbers that its rows take. A row that is in no part has no values."""
        if len(parts) == 1 and parts[0][0].size == size:
            return parts[0][0]
        columns = {
            path: Column.merged(
                [part.columns[path].at_rows(rows[part.columns[path].rows]) for part, rows in parts],
                None if has_wildcard(path) else size,
            )
            for path in paths
        }

        def sample(row: int) -> Any:
            return next((part.sample(int(rows.searchsorted(row))) for part, rows in parts if row in rows), None)

        whole = cls(size, columns, sample)
        for part, rows in parts:
            for row, (reason, detail) in part.rejects.items():
                whole.reject_one(int(rows[row]), reason, detail)
        return whole

    def cells(self, path: str, wanted: Bools) -> Column:
        """The cells of the wanted rows that are still good."""
        column, wanted = self.columns[path], wanted & self.good
        return column if wanted.all() else column.only(wanted[column.rows])

    def among(self, rows: Int64s) -> Bools:
        found = np.zeros(self.size, np.bool_)
        found[rows] = True
        return found

    def for_each(self, column: Column, values: NDArray[Any], default: float) -> NDArray[Any]:
        """A value for each row, from those of some rows' cells."""
        if len(column) == self.size:
            return values
        spread = np.full(self.size, default, values.dtype)
        spread[column.rows] = values
        return spread

    def called(self, path: str) -> str:
        return f"the {path.replace('_', ' ')}" if self.by_role else f"the field {path!r}"

    def reject_one(self, row: int, reason: Reason, detail: str, ambiguous: bool = False) -> None:
        self.good[row] = False
        if ambiguous and row not in self.rejects:
            self.ambiguous.add(row)
        self.rejects.setdefault(row, (reason, detail))

    def reject(self, bad: Bools, reason: Reason, detail: str | Callable[[int], str], ambiguous: bool = False) -> None:
        for row in np.flatnonzero(bad & self.good).tolist() if bad.any() else ():
            self.reject_one(row, reason, detail if isinstance(detail, str) else detail(row), ambiguous)

    def read_each(self, column: Column, pending: Bools, read: Callable[[Any], Any], into: NDArray[Any] | None) -> None:
        """Read the cells that a quick pass has left. If `read` raises `BadRecordError`, the cell's row is rejected."""
        if not pending.any():
            return
        cells, read_text, found = np.flatnonzero(pending & self.good[column.rows]), cache(read), []
        for row, value in zip(column.rows[cells].tolist(), column.values(cells), strict=True):
            try:
                found.append((read_text if type(value) is str else read)(value))
            except BadRecordError as error:
                found.append(1)
                self.reject_one(row, error.reason, str(error), error.ambiguous)
        if into is not None:
            into[cells] = found


def runs(sizes: Int64s, limit: int) -> Iterator[slice]:
    """Cut into runs whose sizes add up to at most `limit`. What is larger by itself is a run of one."""
    filled, start = np.cumsum(sizes), 0
    while start < sizes.size:
        stop = max(start + 1, int(filled.searchsorted(filled[start] - sizes[start] + limit, "right")))
        yield slice(start, stop)
        start = stop
