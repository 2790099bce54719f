"""Writing a table as CSV, GraphML, JSON, Parquet or a picture."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any, TextIO
from xml.sax.saxutils import quoteattr

import numpy as np

from sketchops.core.ids import TextColumn
from sketchops.errors import InputError, UnavailableError
from sketchops.exports.csv_file import write_csv
from sketchops.exports.picture import write_svg
from sketchops.exports.tables import Table, table_of
from sketchops.offline.surroundings import surroundings
from sketchops.queries.common import known_graph
from sketchops.queries.near_matches import near_matches
from sketchops.settings.answers import AnswerSettings
from sketchops.sketch.view import GraphView

SURROUNDINGS = 200
_ROWS_AT_A_TIME = 1 << 16
_NOT_IN_XML = re.compile("[\0-\b\v\f\x0e-\x1f\ufffe\uffff]")
_GRAPHML_TYPES = {"f": "double", "i": "long", "O": "string"}


def export_table(
    view: GraphView,
    what: str,
    file_format: str,
    stream: TextIO,
    around: Sequence[str],
    answers: AnswerSettings,
    max_rows: int | None = None,
) -> Table:
    """Write the table named `what`; with `around`, only its rows about those vertices and the nearest others."""
    if what == "edges" and not around and view.holds_every_edge:
        _check_rows(view.edge_count(), max_rows)  # Before a long list is scanned.
    table, shown = table_of(view, what, answers), np.ones(view.n, np.bool_)
    if around:
        shown = np.isin(np.arange(view.n), surroundings(known_graph(view), _numbers(view, around), SURROUNDINGS))
        table = table.within(shown)
    _check_rows(table.rows, max_rows)
    if file_format == "svg":
        write_svg(stream, what, table, shown, around)
    else:
        _WRITERS[file_format](stream, table)
    return table


def _check_rows(rows: int, most: int | None) -> None:
    if most is not None and rows > most:
        raise UnavailableError(f"there are {rows:,} rows, and a download has {most:,}; use `sketchops export`")


def _numbers(view: GraphView, ids: Sequence[str]) -> list[int]:
    numbers: list[int] = view.names.find(ids).tolist()
    if -1 in numbers:
        typed = ids[numbers.index(-1)]
        hint = "".join(f"; did you mean {match!r}?" for match in near_matches(view.names, typed)[:1])
        raise InputError(f"{typed!r:.200} has no live edge, so there is nothing around it{hint}")
    return numbers


def _rows(table: Table) -> Iterator[tuple[Any, ...]]:
    for part in table.parts():
        columns = list(part.columns.values())
        for start in range(0, part.rows, _ROWS_AT_A_TIME):
            yield from zip(*(column[start : start + _ROWS_AT_A_TIME].tolist() for column in columns), strict=True)


def _write_csv(stream: TextIO, table: Table) -> None:
    for number, columns in enumerate(part.columns for part in table.parts()):
        write_csv(stream, list(columns), list(columns.values()), with_header=not number)


def _write_json(stream: TextIO, table: Table) -> None:
    """A list with an object for each row. Ids are text, as in every answer."""
    names, ends = list(table.columns), 1 if table.edges is None else 2
    stream.write("[")
    for i, row in enumerate(_rows(table)):
        fields = dict(zip(names, (*map(str, row[:ends]), *row[ends:]), strict=True))
        stream.write(f"{',' if i else ''}\n{json.dumps(fields, ensure_ascii=False)}")
    stream.write("\n]\n")


def _write_parquet(stream: TextIO, table: Table) -> None:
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
    first = next(parts)
    with parquet.ParquetWriter(stream.buffer, first.schema) as writer:
        for part in chain([first], parts):
            writer.write_table(part)


def _write_graphml(stream: TextIO, table: Table) -> None:
    element, ends = ("node", ("id",)) if table.edges is None else ("edge", ("source", "target"))
    stream.write('<?xml version="1.0" encoding="UTF-8"?>\n<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n')
    for name, column in table.values.items():
        kind = _GRAPHML_TYPES[column.dtype.kind]
        stream.write(f'<key id="{name}" for="{element}" attr.name="{name}" attr.type="{kind}"/>\n')
    stream.write('<graph edgedefault="undirected">\n')
    is_end = np.zeros(table.view.n, np.bool_)
    for part in table.parts():
        if part.edges is not None:
            is_end[part.edges.us] = is_end[part.edges.vs] = True
    for name in table.view.names.text(np.flatnonzero(is_end)):
        stream.write(f"<node id={_xml_id(name)}/>\n")
    for row in _rows(table):
        ids = " ".join(f"{end}={_xml_id(str(name))}" for end, name in zip(ends, row, strict=False))
        values = zip(table.values, row[len(ends) :], strict=True)
        data = "".join(f'<data key="{name}">{value}</data>' for name, value in values)
        stream.write(f"<{element} {ids}>{data}</{element}>\n")
    stream.write("</graph>\n</graphml>\n")


def _xml_id(name: str) -> str:
    if _NOT_IN_XML.search(name):
        raise InputError(f"the id {name!r:.80} has a character that XML cannot hold; export CSV, JSON or Parquet")
    return quoteattr(name)


_WRITERS = {"csv": _write_csv, "graphml": _write_graphml, "json": _write_json, "parquet": _write_parquet}
