"""JSON Lines: one object, or one array, per line."""

from __future__ import annotations

import codecs
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import compress, islice
from operator import itemgetter
from typing import Any

import msgspec
import numpy as np

from sketchops.core.arrays import Int64s
from sketchops.core.ids import TextColumn
from sketchops.settings.input import InputSettings
from sketchops.settings.topic import has_wildcard
from sketchops.streams.columns.layout import MAX_COLUMNS, SAMPLE_ROWS
from sketchops.streams.columns.names import end_pairs
from sketchops.streams.columns.roles import choose_columns
from sketchops.streams.formats.json_document import looks_like_document, read_document
from sketchops.streams.mapping.json_rows import JsonReader
from sketchops.streams.mapping.rows import ABSENT, FRACTION, INTEGER, LIST, ROOT, Rows
from sketchops.streams.mapping.tables import fitting_mapping
from sketchops.streams.mapping.text import either, repeated
from sketchops.streams.rows import Cells, FormatError, RawRows, Table, cell_text, listed_faults, shown
from sketchops.streams.text.decoding import MAX_HEAD_BYTES, Text

Path = tuple[str | int, ...]

_BLOCK_BYTES = 1 << 20
_IDS = ("source", "target", "edge_id")
_MAX_DEPTH = 6
_NOT_DATA = (b"#", b"//", b"```")
_ERRORS = (ValueError, RecursionError)
_decode = msgspec.json.Decoder().decode


def open_json(text: Text, settings: InputSettings) -> Table:
    while not text.head_is_all and not any(map(_is_data, text.head_lines().splitlines())):
        if len(text.head) > MAX_HEAD_BYTES:
            break
        text.extend_head()
    if not looks_like_document(text, settings):
        return _open_lines(text, settings)
    content = read_document(text, settings)
    if isinstance(content, Table):
        return content
    text.replace(content)
    table = _open_lines(text, settings)
    return replace(table, understood=["JSON", *table.understood[1:]], unit="edge")


def _open_lines(text: Text, settings: InputSettings) -> Table:
    sample = [dict(_leaves(record)) for record in islice(_first_records(text), SAMPLE_ROWS)]
    if not sample:
        return text.empty_table()
    paths = list(dict.fromkeys(path for record in sample for path in record))[:MAX_COLUMNS]
    spelt = {".".join(map(str, path[:end])) for path in paths for end in range(1, len(path) + 1)}
    if topic := fitting_mapping(settings, lambda path: path.partition(".*")[0] in spelt, whole=False):
        chunks = (RawRows({}, numbers, documents=lines) for lines, numbers in _blocks(text))
        return Table(["JSON Lines", "read with the mapping"], chunks, prefixes={}, mapping=topic)
    positional = all(len(path) == 1 and isinstance(path[0], int) for path in paths)
    # The project's own events may leave out op and w, on any number of lines.
    defaults: dict[Path, str] = {("w",): "1"} if settings.weight == "w" else {}
    if not positional and settings.ops is None:
        defaults[("op",)] = "insert"
    columns = {path: [_spelled(record.get(path)) for record in sample] for path in paths}
    if settings.weight == "w" and not positional:
        columns.setdefault(("w",), [])
    is_own = settings.reads_links and {("op",), ("u",)} <= columns.keys() and settings.source is None
    if is_own and "remove" in columns[("op",)]:
        columns.setdefault(("v",), [""] * len(sample))
    paths = list(columns)
    names = None if positional else [".".join(map(str, path)) for path in paths]
    if is_own and settings.edge_id is None and ("id",) in columns:
        settings = msgspec.structs.replace(settings, edge_id="id")
    if names and (settings.source is None or settings.target is None):
        _refuse_lists(sample)
    choice = choose_columns(names, list(columns.values()), settings)
    fields = {role: paths[column] for role, column in choice.roles.items()}
    if ("op",) in defaults and settings.op is None and ("op",) not in fields.values():
        fields.setdefault("op", ("op",))
    if is_own and ("id",) not in fields.values():
        fields.setdefault("edge_id", ("id",))  # The first id may come long after the sample.
    return choice.table(["JSON Lines", *choice.understood], _chunks(text, fields, defaults), "line")


def _refuse_lists(sample: list[dict[Path, Any]]) -> None:
    """Two items of a list may be the ends. A list that is itself an end, or whose length varies, cannot be."""
    sizes = [Counter(path[0] for path in record if len(path) == 2 and isinstance(path[1], int)) for record in sample]
    keys = list(dict.fromkeys(str(path[0]) for record in sample for path in record))
    ends = [keys[at] for pair in end_pairs(keys)[:1] for at in pair[1:3]]
    for key in ends or keys[:2]:
        if (lengths := {size[key] for size in sizes}) != {0} and (ends or lengths != {2}):
            raise FormatError(f"{shown(key)} holds lists, and an id is a string or an integer; save each edge as a row")


def _first_records(text: Text) -> Iterator[Any]:
    """The good records of the head. Raises if there are lines and none is good."""
    lines = [(n, line) for n, line in enumerate(text.head_lines().splitlines(), text.first_line) if _is_data(line)]
    found, first_error = False, None
    for number, line in lines:
        try:
            record = _record(line)
        except _ERRORS as error:
            first_error = first_error or FormatError(_explained(error), number)
        else:
            found = True
            yield record
    if first_error is not None and not found:
        raise first_error


def _is_data(line: bytes) -> bool:
    line = line.strip()
    return bool(line) and not line.startswith(_NOT_DATA)


def _record(line: bytes) -> Any:
    record = _decode(line.removeprefix(b"\xef\xbb\xbf"))
    if not isinstance(record, dict | list):
        raise ValueError("a line must hold an object or an array")
    return record


def _explained(error: Exception) -> str:
    if isinstance(error, UnicodeError):
        return "the line is not valid text; set --encoding to the file's"
    return "the JSON is nested too deeply" if isinstance(error, RecursionError) else str(error)


def _leaves(value: Any, path: Path = ()) -> Iterable[tuple[Path, Any]]:
    if isinstance(value, dict | list) and len(path) < _MAX_DEPTH:
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value[:8]):
            yield from _leaves(inner, (*path, key))
    else:
        yield path, value


def _spelled(value: Any) -> str:
    return value if isinstance(value, str) else "" if value is None else msgspec.json.encode(value).decode()


def _blocks(text: Text) -> Iterator[tuple[list[bytes], Int64s]]:
    """The lines that hold data, and their numbers."""
    first = text.first_line
    for block in text.blocks(_BLOCK_BYTES):
        lines = bytes(block).replace(b"\n" + codecs.BOM_UTF8, b"\n").removeprefix(codecs.BOM_UTF8).splitlines()
        numbers, first = np.arange(first, first + len(lines)), first + len(lines)
        if not set(map(itemgetter(slice(1)), lines)) <= {b"{", b"["}:
            kept = list(map(_is_data, lines))
            lines, numbers = list(compress(lines, kept)), numbers[kept]
        if lines:
            yield lines, numbers


def _chunks(text: Text, fields: dict[str, Path], defaults: dict[Path, str]) -> Iterator[RawRows]:
    paths = {role: ".".join(map(str, path)) for role, path in fields.items()}
    if odd := [path for path in paths.values() if not path or has_wildcard(path)]:
        raise FormatError(f"a field named {shown(odd[0])} cannot be read; rename it")
    reader = JsonReader([ROOT, *paths.values()])
    for lines, numbers in _blocks(text):
        rows = reader.rows(lines)
        cells: dict[str, Cells] = {}
        for role, path in paths.items():
            cells[role] = _cells(rows, role, path, defaults.get(fields[role]))
        reasons = {row: _what_is_wrong(lines[row], detail) for row, (_, detail) in rows.rejects.items()}
        yield RawRows(cells, numbers, listed_faults(len(lines), reasons))


def _cells(rows: Rows, role: str, path: str, default: str | None) -> TextColumn:
    column, text = rows.columns[path], rows.columns[path].text
    rows.reject(rows.columns[ROOT].kinds < LIST, "bad_json", "a line must hold an object or an array")

    def detail(row: int) -> str:
        kind = column.kinds[row]
        value = (
            "is a list, not"
            if kind == LIST
            else "is an object, not"
            if kind > LIST
            else f"{shown(cell_text(text, row))} is not"
        )
        return f"the {role} {value} a string or an integer"

    rows.reject(column.kinds > (INTEGER if role.startswith(_IDS) else FRACTION), "bad_id", detail)
    if rows.rejects:  # What was noted of a bad line may not be UTF-8.
        text = TextColumn(text.data, text.starts, np.where(rows.good, text.ends, text.starts))
    if default is not None and (absent := column.kinds == ABSENT).any():
        text = either(absent, repeated(default, rows.size), text)
    return text


def _what_is_wrong(line: bytes, detail: str) -> str:
    try:
        _record(line)
    except _ERRORS as error:
        return _explained(error)
    return detail
