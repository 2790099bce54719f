"""The vertices that each row names, and the edges from its first vertex to the others."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import partial

import numpy as np

from sketchops.core.arrays import Bools, Int64s
from sketchops.core.ids import MAX_ID_BYTES, TextColumn, id_text
from sketchops.errors import InputError
from sketchops.settings.topic import TopicSettings
from sketchops.streams.mapping.rows import BYTES, INTEGER, LIST, NULL, TEXT, UNSET, BadRecordError, Column, RowSet, runs
from sketchops.streams.mapping.spelling import meant_path
from sketchops.streams.mapping.text import (
    CAPITALS,
    UNTIDY,
    holds_any,
    joined,
    lengths,
    repeated,
    spread,
    stacked,
)
from sketchops.streams.text.parsing import word_positions

# The ids of all the edges of one row, counting both ends and the edge id of each. A batch is kept to this size too.
MAX_EVENT_BYTES = 16 * 2**20
_BYTES_BESIDE_IDS = 80  # What an event's other columns take.
_SAFE_DIGITS = 19  # An integer of so many characters fits in 64 bits.
_MAY_START_A_SPACE = np.zeros(256, np.bool_)
_MAY_START_A_SPACE[[*range(33), 0xC2, 0xE1, 0xE2, 0xE3]] = True


@dataclass(frozen=True, eq=False)
class Members:
    """Vertices in the order of their rows, still without prefix and scope. A place is a position in `topic.ends`."""

    rows: Int64s
    places: Int64s
    values: TextColumn
    counts: Int64s  # For each row.

    @classmethod
    def of(cls, found: Sequence[Column], size: int) -> "Members":
        rows = np.concatenate([column.rows for column in found])
        places = np.repeat(np.arange(len(found)), [len(column) for column in found])
        order = np.argsort(rows, kind="stable")
        values = stacked([column.text for column in found])[order]
        return cls(rows[order], places[order], values, np.bincount(rows, minlength=size))

    def only(self, kept: Bools) -> "Members":
        if kept.all():
            return self
        rows = self.rows[kept]
        return Members(rows, self.places[kept], self.values[kept], np.bincount(rows, minlength=self.counts.size))


@dataclass(frozen=True, eq=False)
class Vertices:
    """The vertices of a `run` of rows, in full. `firsts` has the position of the first vertex of each one's row."""

    run: slice
    rows: Int64s
    places: Int64s
    names: TextColumn
    firsts: Int64s

    def others(self) -> Int64s:
        return np.flatnonzero(self.firsts != np.arange(self.firsts.size))


class VertexReader:
    def __init__(self, topic: TopicSettings, ends: dict[str, str]) -> None:
        """`ends` has the prefix of each path."""
        self._topic = topic
        self._prefixes = TextColumn.from_strings(list(ends.values())) if any(ends.values()) else None
        self._missing = topic.missing_words
        self._lists = {path: _lists_on(path) for path in ends}
        self.paths = [*ends, *(above for path in ends for above in self._lists[path]), *filter(None, [topic.scope])]

    def ids(self, rows: RowSet, path: str, wanted: Bools, *, required: bool) -> Column:
        """The ids at a path, without the cells that stand for none."""
        for above in self._lists.get(path, ()):
            lists = rows.cells(above, wanted)
            for cell in np.flatnonzero((lists.kinds > NULL) & (lists.kinds < LIST)).tolist():
                detail = f"the path {path!r} expects a list, and finds {lists.value(cell)!r:.60}"
                rows.reject_one(int(lists.rows[cell]), "bad_id", detail)
        column = self._without_missing(given_cells(rows, path, wanted, required=required))
        if path in self._topic.lowercase_paths:
            column = self._without_missing(_in_lower_case(column))
        if not required:
            column = column.only(~_is_placeholder(column))
        return check_ids(rows, path, column)

    def _without_missing(self, column: Column) -> Column:
        return column.only(word_positions(column.text, self._missing, any_case=False) < 0) if self._missing else column

    def named(self, rows: RowSet, members: Members, edge_id_bytes: Int64s | int = 0) -> Iterator[Vertices]:
        """The vertices of the good rows, a bounded run at a time. Until a run is asked for, it takes no memory."""
        scopes, sizes = self._scopes(rows, members.counts > 0), lengths(members.values)
        if self._prefixes is not None or scopes is not None:
            sizes += 0 if self._prefixes is None else lengths(self._prefixes)[members.places]
            sizes += 0 if scopes is None else lengths(scopes)[members.rows]
            for cell in np.flatnonzero(sizes > MAX_ID_BYTES).tolist():
                detail = f"with its prefix, a vertex id has {sizes[cell]:,} bytes; the limit is {MAX_ID_BYTES:,}"
                rows.reject_one(int(members.rows[cell]), "bad_id", detail)
        counts, ends = members.counts, np.cumsum(members.counts)
        first, filled = np.append(sizes, 0)[ends - counts], np.append(0, np.cumsum(sizes))
        row_bytes = filled[ends] - filled[ends - counts] + (counts - 2) * first + (counts - 1) * edge_id_bytes
        row_bytes[counts < 2] = 0
        rows.reject(
            row_bytes > MAX_EVENT_BYTES,
            "too_large",
            lambda row: (
                f"its {counts[row] - 1:,} edges have {row_bytes[row]:,} bytes of ids; the limit is {MAX_EVENT_BYTES:,}"
            ),
        )
        if rows.rejects:
            members = members.only(rows.good[members.rows])
            counts, ends = members.counts, np.cumsum(members.counts)
        starts = ends - counts
        for run in runs(row_bytes * rows.good + _BYTES_BESIDE_IDS * counts, MAX_EVENT_BYTES):
            cells = slice(starts[run.start], ends[run.stop - 1])
            owners, places = members.rows[cells], members.places[cells]
            pieces = [] if self._prefixes is None else [self._prefixes[places]]
            pieces += [] if scopes is None else [scopes[owners]]
            yield Vertices(run, owners, places, joined([*pieces, members.values[cells]]), starts[owners] - cells.start)

    def _scopes(self, rows: RowSet, wanted: Bools) -> TextColumn | None:
        """For each row, its scope and a slash. A scope's own slashes are escaped, so that two tenants never meet."""
        if (path := self._topic.scope) is None:
            return None
        column = self.ids(rows, path, wanted, required=True)
        reject_missing(rows, path, wanted & ~rows.among(column.rows))
        odd = np.flatnonzero(holds_any(column.text, b"/%"))
        escaped = [text.replace("%", "%25").replace("/", "%2F") for text in column.text[odd].tolist()]
        scopes = joined([column.with_values(odd, escaped).text, repeated("/", len(column))])
        return spread(scopes, column.rows, rows.size)


def given_cells(rows: RowSet, path: str, wanted: Bools, *, required: bool) -> Column:
    """The wanted rows' cells that are not absent or null."""
    column = rows.cells(path, wanted)
    given = column.kinds > NULL
    if given.all():
        return column
    if required:
        reject_missing(rows, path, wanted & (rows.columns[path].kinds <= NULL))
    return column.only(given)


def reject_missing(rows: RowSet, path: str, lacking: Bools) -> None:
    def detail(row: int) -> str:
        meant = meant_path(rows.sample(row), path)
        return f"the field {path!r} is missing or null" + (f"; did you mean {meant:.200}?" if meant else "")

    rows.reject(lacking, "missing_field", f"{rows.called(path)} is missing" if rows.by_role else detail)


def check_ids(rows: RowSet, path: str, column: Column) -> Column:
    """The cells whose text is a legal id. Any other rejects its row."""
    sizes = lengths(column.text)
    usual = ((column.kinds == TEXT) & (sizes <= MAX_ID_BYTES)) | ((column.kinds == INTEGER) & (sizes <= _SAFE_DIGITS))
    unusual = ~usual | (sizes == 0)
    if not unusual.any():
        return column
    rows.read_each(column, unusual, partial(_read_id, rows, path), None)
    return column.only(rows.good[column.rows])


def _read_id(rows: RowSet, path: str, value: object) -> str:
    try:
        return id_text(str(value) if isinstance(value, Decimal) and value.as_tuple().exponent == 0 else value)
    except InputError as error:
        detail = f"in {rows.called(path)}, {error}"
    if isinstance(value, bytes):
        detail = f"{rows.called(path)} is not valid UTF-8"
    elif isinstance(value, list):
        cure = "save each edge as a row" if rows.by_role else f"for an edge to each item, put {path}.* in topic.target"
        detail = f"{rows.called(path)} is a list; {cure}"
    elif isinstance(value, float) and value.is_integer():
        detail += "; pandas makes floats of integers beside a null, unless the column's type is Int64"
    raise BadRecordError("bad_id", detail)


def _lists_on(path: str) -> list[str]:
    """The path of the list that each `*` goes through."""
    steps = path.split(".")
    return [".".join(steps[:place]) for place, step in enumerate(steps) if step == "*"]


def _is_text(column: Column) -> Bools:
    is_text: Bools = (column.kinds == TEXT) | (column.kinds == BYTES)
    return is_text


def _in_lower_case(column: Column) -> Column:
    cells = np.flatnonzero(_is_text(column) & holds_any(column.text, UNTIDY + CAPITALS))
    return column.with_values(cells, [text.strip().lower() for text in column.values(cells)])


def _is_placeholder(column: Column) -> Bools:
    """Taken for an id, such a cell would join every vertex whose row has nothing to say there."""
    blank: Bools = column.is_empty() | (column.kinds == UNSET)
    cells = np.flatnonzero(_is_text(column) & ~blank)
    cells = cells[_MAY_START_A_SPACE[column.text.data[column.text.starts[cells]]]]
    if cells.size:
        blank[cells] = [text.isspace() for text in column.values(cells)]
    return blank
