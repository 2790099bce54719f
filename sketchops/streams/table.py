"""What every file format gives: chunks of rows whose cells are still unchecked."""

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
from sketchops.streams.mapping.rows import Column, RowSet
from sketchops.streams.text.cells import column_of

Cells = TextColumn | Column | NDArray[Any]
Row = tuple[int, Sequence[str] | str]  # Its line, and its cells or the reason why it has none.

_BATCH_ROWS = 1 << 16


class Chunk(RowSet):
    """Rows of a file. `raw` has their cells by role: source, target, and any of op, weight, time, edge_id and sign.

    Further targets are `target 2` and so on. `sign` is an unused column that has held only 1, + or up so far, and may
    yet turn out to mark deletes. For the mapping of a topic, the cells go by their fields' names instead.
    """

    def __init__(self, raw: Mapping[str, Cells], lines: Int64s | range, damaged: bool = False) -> None:
        """If it is `damaged`, some bytes may not be UTF-8."""
        super().__init__(len(lines), {})
        self.raw, self.lines, self.damaged = dict(raw), lines, damaged

    def refuse(self, bad: Bools, detail: str | Callable[[int], str], *, ambiguous: bool = False) -> None:
        self.reject(bad, "bad_encoding", detail, ambiguous)


@dataclass(frozen=True)
class FileTable:
    """An input of any format, seen as rows. `unit` is what their lines count."""

    chunks: Iterable[Chunk] = ()
    unit: str = "line"
    columns: Mapping[str, int] = field(default_factory=dict)  # The position of each role, where columns are picked.
    ends: Sequence[str] = ()  # Those of the roles that hold vertices.
    prefixes: Mapping[str, str] = field(default_factory=dict)  # By role.
    mapping: TopicSettings | None = None
    time_name: str = ""
    point_is_doubtful: bool = False  # Files with semicolons mostly come from places where 1.234 is a whole number.


TWO_SIDES = {"source": "r", "target": "c"}  # The prefixes, where sources and targets are numbered apart.


def batched(roles: Iterable[str], rows: Iterable[Row]) -> Iterator[Chunk]:
    """For the formats that are parsed in Python, a row at a time."""
    roles, rows = list(roles), iter(rows)
    while batch := list(islice(rows, _BATCH_ROWS)):
        chunk, reasons = Chunk({}, np.array([line for line, _ in batch])), [cells for _, cells in batch]
        for row in (row for row, cells in enumerate(reasons) if isinstance(cells, str)):
            chunk.reject_one(row, "bad_encoding", str(reasons[row]))
        columns = zip(*([""] * len(roles) if isinstance(cells, str) else cells for _, cells in batch), strict=True)
        for role, column in zip(roles, columns, strict=True):
            try:
                chunk.raw[role] = TextColumn.from_strings(column)
            except InputError:
                chunk.raw[role] = column_of([text.encode("utf-8", "surrogatepass") for text in column])
                chunk.damaged = True
        yield chunk
