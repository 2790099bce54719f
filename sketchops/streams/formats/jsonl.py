"""JSON Lines: one object, or one array, per line."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import islice
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np

from sketchops.core.ids import TextColumn
from sketchops.settings.input import InputSettings
from sketchops.streams.columns.layout import MAX_COLUMNS, SAMPLE_ROWS
from sketchops.streams.columns.names import end_pairs
from sketchops.streams.columns.roles import choose_columns
from sketchops.streams.formats.json_document import looks_like_document, read_document
from sketchops.streams.rows import Cells, FormatError, RawRows, Row, Table, batched, shown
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
    return Table(["JSON Lines", *choice.understood], _chunks(text, fields, defaults), "line", choice.time_name)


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


def _chunks(text: Text, fields: dict[str, Path], defaults: dict[Path, str]) -> Iterator[RawRows]:
    plan = [(role, path, defaults.get(path, ""), role in _IDS) for role, path in fields.items()]
    decode_flat = _flat_decoder(fields, defaults)
    first = text.first_line
    for block in text.blocks(_BLOCK_BYTES):
        lines = bytes(block).splitlines()
        cells = None if decode_flat is None else _flat_cells(lines, decode_flat, fields)
        if cells is not None:
            yield RawRows(cells, range(first, first + len(lines)))
        else:
            yield from batched(fields, _rows(lines, first, plan))
        first += len(lines)


def _rows(lines: list[bytes], first: int, plan: list[tuple[str, Path, str, bool]]) -> Iterator[Row]:
    for number, line in enumerate(lines, first):
        try:
            yield number, _cells(_record(line), plan)
        except _ERRORS as error:
            if _is_data(line):
                yield number, _explained(error)


def _flat_decoder(fields: dict[str, Path], defaults: dict[Path, str]) -> Callable[[bytes], Any] | None:
    """Decodes just the wanted fields, where they are plain keys at the top level."""
    keys = {role: path[0] for role, path in fields.items() if len(path) == 1 and isinstance(path[0], str)}
    if len(keys) < len(fields) or not all(key.isprintable() and not set(key) & set('"\\') for key in keys.values()):
        return None
    members = [(role, str | int if role in _IDS else Any, defaults.get(path, "")) for role, path in fields.items()]
    return msgspec.json.Decoder(msgspec.defstruct("Event", members, rename=keys, gc=False)).decode


def _flat_cells(lines: list[bytes], decode: Callable[[bytes], Any], roles: Iterable[str]) -> dict[str, Cells] | None:
    """None unless every line is a good record. Each is decoded alone: two broken lines may join into a good one."""
    try:
        events = list(map(decode, lines))
    except _ERRORS:
        return None
    cells: dict[str, Cells] = {}
    for role in roles:
        values = list(map(attrgetter(role), events))
        kinds = set(map(type, values))
        if role == "weight" and kinds == {float}:
            cells[role] = np.array(values)
        else:
            spell = str if kinds <= {str, int, float} else _spelled
            cells[role] = TextColumn.from_strings(values if kinds == {str} else list(map(spell, values)))
    return cells


def _cells(record: Any, plan: list[tuple[str, Path, str, bool]]) -> list[str]:
    cells = []
    for role, path, default, is_id in plan:
        value = record
        try:
            for key in path:
                value = value[key] if type(value) is not str else None
        except (LookupError, TypeError):
            value = default
        if type(value) is not str:
            if is_id and type(value) is not int and value is not None:
                kind = "a list, not" if isinstance(value, list) else "not"
                raise ValueError(f"the {role} {shown(_spelled(value))} is {kind} a string or an integer")
            value = str(value) if type(value) is int else _spelled(value)
        cells.append(value)
    return cells
