"""Hyperedges: a set of vertices on each line, after an optional + or -; or JSON Lines, as on the topic."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator

import msgspec

from sketchops.core.hyperedges import hyperedge_text
from sketchops.core.ids import id_text
from sketchops.settings.input import Reading
from sketchops.streams.columns.evidence import are_integers
from sketchops.streams.columns.names import OP_WORDS
from sketchops.streams.id_checks import no_value_remarks
from sketchops.streams.messages import FormatError, shown
from sketchops.streams.table import Chunk, FileTable, Row, batched
from sketchops.streams.text.cells import normalized
from sketchops.streams.text.decoding import Text
from sketchops.streams.text.lines import cells_of, find_separator, first_lines

_BLOCK_BYTES = 1 << 20

_Row = tuple[list[str], str, str]  # The vertices, the op and the time.


class _Event(msgspec.Struct):
    vertices: list[str | int]
    op: str | int = "insert"
    time: str | int | float = ""


_decode = msgspec.json.Decoder(_Event | list[str | int]).decode


def open_hyperedges(text: Text, reading: Reading) -> FileTable:
    for role in ("source", "target", "weight"):
        if reading.column(role) is not None:
            raise FormatError(f"a hyperedge is all the ids on a line, and weighs 1; drop --{role}")
    marks = "" if reading.comments == "none" else reading.comments
    comment = re.compile(
        r"\s*(([#%]+|//)(\s|$)|```|sep=.\s*$|$)" if marks is None else rf"\s*([\0{re.escape(marks)}]|$)"
    )
    content, complete = first_lines(text)
    sample = [line for line in content.splitlines() if not comment.match(line)]
    if sample and re.match(r'\s*(\{\s*"|\[\s*["\d-])', sample[0]):
        reading.note("JSON Lines of hyperedges")
        return FileTable(_chunks(text, comment, _json_row, reading))
    return FileTable(_chunks(text, comment, _text_parser(sample, complete, reading), reading))


def _json_row(line: str, /) -> _Row:
    event = _decode(line)
    event = _Event(event) if isinstance(event, list) else event
    return list(map(str, event.vertices)), str(event.op), str(event.time)


def _text_parser(sample: list[str], complete: bool, reading: Reading) -> Callable[[str], _Row]:
    if reading.needs_times and reading.column("time") != 1:
        raise FormatError("the time of a hyperedge is the first cell of its line; set --time 1")
    separator, words = reading.separator or find_separator(sample), reading.op_words or OP_WORDS
    rows = [cells for line in sample if (cells := cells_of(line, separator)[reading.needs_times :])]
    first = rows[0] if rows else []
    if reading.has_header is None and complete and len(first) in (2, 3) and are_integers(first) and len(rows) > 3:
        ids = {cell for cells in rows[1:] for cell in cells}
        if int(first[0]) == len(rows) - 1 and ids == set(map(str, range(1, min(int(first[1]), len(ids)) + 1))):
            raise FormatError("the first line may hold counts, as in hMETIS; set --header yes if so, or --header no")
    has_ops = reading.op is not None or (bool(rows) and all(cells[0].lower() in words for cells in rows))
    op_words = () if reading.all_inserts else words if has_ops else ("+", "-")
    default = next(iter(words))

    def parse(line: str) -> _Row:
        cells = cells_of(line, separator)
        time = cells.pop(0) if reading.needs_times else ""
        op = cells.pop(0) if cells and op_words and (has_ops or cells[0] in op_words) else default
        return list(filter(None, cells)), op, time

    reading.note("each line is a hyperedge" + (", after its op" if has_ops and op_words else ""))
    ids = {cell for cells in rows[1:] for cell in cells[has_ops or cells[0] in op_words :]}
    if reading.has_header is None and len(first) > 1 and ids and ids.isdisjoint(first) and not are_integers(first):
        reading.note(f"so is the first, which starts with {shown(first[0])} (see --header)")
    reading.note(*no_value_remarks(ids.difference(reading.missing_words)))
    return parse


def _chunks(text: Text, comment: re.Pattern[str], parse: Callable[[str], _Row], reading: Reading) -> Iterator[Chunk]:
    roles = ("source", "target", "op", "time")[: 3 + reading.needs_times]
    missing = set(reading.missing_words)
    number, is_header = text.first_line - 1, bool(reading.has_header)
    for block in text.blocks(_BLOCK_BYTES):
        rows: list[Row] = []
        for data in block.splitlines():
            number, line = number + 1, data.decode("utf-8", "surrogateescape").rstrip("\0\x1a")
            if comment.match(line):
                continue
            if not is_header:
                try:
                    vertices, op, time = parse(line)
                    if "" in vertices:
                        id_text("")
                    vertices = list(map(normalized, vertices)) if reading.normalize else vertices
                    members = hyperedge_text(vertex for vertex in vertices if vertex not in missing)
                    rows.append((number, (members, members, op, time)[: len(roles)]))
                except (ValueError, RecursionError) as error:
                    rows.append((number, str(error)))
            is_header = False
        yield from batched(roles, rows)
