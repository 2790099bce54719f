"""Writing a table as CSV, GraphML, JSON, Parquet or a picture."""

from __future__ import annotations

import io
import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, TextIO
from xml.sax.saxutils import quoteattr

import numpy as np

from sketchops.core.arrays import Int64s
from sketchops.core.ids import TextColumn
from sketchops.errors import InputError, UnavailableError
from sketchops.exports.csv_file import write_csv
from sketchops.exports.picture import write_svg
from sketchops.exports.tables import ROWS_AT_A_TIME, Table, table_of, with_groups
from sketchops.offline.paths import surroundings
from sketchops.queries.common import known_graph
from sketchops.queries.near_matches import near_matches
from sketchops.settings.answers import AnswerSettings
from sketchops.sketch.view import GraphView

SURROUNDINGS = 200
_NOT_IN_XML = re.compile("[\0-\b\v\f\x0e-\x1f\ufffe\uffff]")
_GRAPHML_TYPES = {"f": "double", "i": "long", "O": "string"}


@dataclass(frozen=True)
class Export:
    """`pieces` make up the file, and are worked out as they are taken. Whatever is refused is refused by the first."""

    table: Table
    pieces: Iterator[str | bytes]

    def write_to(self, stream: TextIO) -> Table:
        for piece in self.pieces:
            if isinstance(piece, str):
                stream.write(piece)
            else:
                stream.buffer.write(piece)
        return self.table


def export_of(
    view: GraphView,
    what: str,
    file_format: str,
    around: Sequence[str],
    answers: AnswerSettings,
    component: str | None = None,
    groups: Mapping[str, str] | None = None,
) -> Export:
    """The table named `what`, or only its rows about the vertices nearest to `around`, or in a vertex's `component`.

    `groups` has the lasting ids of the components, where the graph is live.
    """
    table, shown = table_of(view, what, answers), np.ones(view.n, np.bool_)
    if groups is not None:
        table = with_groups(table, groups)
    if around:
        shown = np.isin(np.arange(view.n), surroundings(known_graph(view), _numbers(view, around), SURROUNDINGS))
    if component is not None:
        labels = view.components().labels
        shown &= labels == labels[_numbers(view, [component])]
    if around or component is not None:
        table = table.within(shown)
    if file_format != "svg":
        return Export(table, _WRITERS[file_format](table))
    write_svg(picture := io.StringIO(), what, table, shown, around)
    return Export(table, iter([picture.getvalue()]))


def _numbers(view: GraphView, ids: Sequence[str]) -> list[int]:
    numbers: list[int] = view.names.find(ids).tolist()
    if -1 in numbers:
        typed = ids[numbers.index(-1)]
        hint = "".join(f"; did you mean {match!r}?" for match in near_matches(view.names, typed)[:1])
        raise InputError(f"{typed!r:.200} has no live edge, so there is nothing around it{hint}")
    return numbers


def _rows(part: Table) -> Iterator[tuple[Any, ...]]:
    return zip(*(column.tolist() for column in part.columns.values()), strict=True)


def _csv(table: Table) -> Iterator[str]:
    for number, columns in enumerate(part.columns for part in table.parts()):
        write_csv(text := io.StringIO(), list(columns), list(columns.values()), with_header=not number)
        yield text.getvalue()


def _json(table: Table) -> Iterator[str]:
    """A list with an object for each row. Ids are text, as in every answer."""
    ends = ("vertex",) if table.edges is None else ("source", "target")

    def spelled(row: tuple[Any, ...]) -> str:
        cells = (*map(str, row[: len(ends)]), *row[len(ends) :])
        return json.dumps(dict(zip((*ends, *table.values), cells, strict=True)), ensure_ascii=False)

    yield "["
    for number, part in enumerate(part for part in table.parts() if part.rows):
        yield (",\n" if number else "\n") + ",\n".join(map(spelled, _rows(part)))
    yield "\n]\n"


def _parquet(table: Table) -> Iterator[bytes]:
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError:
        raise UnavailableError("writing Parquet needs pyarrow; install it with `pip install pyarrow`") from None
    # A part of a graph with text ids may have only integers, and the type should not depend on the part.
    as_text = table.view.names.array([]).dtype == object

    def array(name: str, column: Any) -> Any:
        is_text = isinstance(column, TextColumn) or column.dtype == object or (as_text and name not in table.values)
        return pyarrow.array(list(map(str, column.tolist())), pyarrow.string()) if is_text else pyarrow.array(column)

    parts = (pyarrow.table({name: array(name, data) for name, data in part.columns.items()}) for part in table.parts())
    first, written = next(parts), io.BytesIO()
    with parquet.ParquetWriter(written, first.schema) as writer:
        for part in chain([first], parts):
            writer.write_table(part)
            yield written.getvalue()
            written.seek(0)
            written.truncate()
    yield written.getvalue()


def _graphml(table: Table) -> Iterator[str]:
    element, ends = ("node", ("id",)) if table.edges is None else ("edge", ("source", "target"))
    is_end = np.zeros(table.view.n, np.bool_)
    for part in table.parts():
        if part.edges is not None:
            is_end[part.edges.us] = is_end[part.edges.vs] = True
    nodes = np.flatnonzero(is_end)
    for name in chain.from_iterable(_names(table.view, table.vertices if table.edges is None else nodes)):
        if _NOT_IN_XML.search(name):
            raise InputError(f"the id {name!r:.80} has a character that XML cannot hold; export CSV, JSON or Parquet")

    def spelled(row: tuple[Any, ...]) -> str:
        ids = " ".join(f"{end}={quoteattr(str(name))}" for end, name in zip(ends, row, strict=False))
        values = zip(table.values, row[len(ends) :], strict=True)
        data = "".join(f'<data key="{name}">{value}</data>' for name, value in values)
        return f"<{element} {ids}>{data}</{element}>\n"

    yield '<?xml version="1.0" encoding="UTF-8"?>\n<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
    for name, column in table.values.items():
        yield f'<key id="{name}" for="{element}" attr.name="{name}" attr.type="{_GRAPHML_TYPES[column.dtype.kind]}"/>\n'
    yield '<graph edgedefault="undirected">\n'
    for names in _names(table.view, nodes):
        yield "".join(f"<node id={quoteattr(name)}/>\n" for name in names)
    for part in table.parts():
        yield "".join(map(spelled, _rows(part)))
    yield "</graph>\n</graphml>\n"


def _names(view: GraphView, vertices: Int64s) -> Iterator[list[str]]:
    for start in range(0, vertices.size, ROWS_AT_A_TIME):
        yield view.names.text(vertices[start : start + ROWS_AT_A_TIME])


_WRITERS: dict[str, Callable[[Table], Iterator[str | bytes]]] = {
    "csv": _csv,
    "graphml": _graphml,
    "json": _json,
    "parquet": _parquet,
}
