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

from sketchops.settings.input import Reading
from sketchops.settings.topic import has_wildcard
from sketchops.streams.columns.layout import MAX_COLUMNS, SAMPLE_ROWS
from sketchops.streams.columns.names import end_pairs
from sketchops.streams.columns.roles import choose_columns
from sketchops.streams.formats.json_document import looks_like_document, read_document
from sketchops.streams.mapping.events import Mapping
from sketchops.streams.mapping.json_rows import JsonReader
from sketchops.streams.mapping.rows import ABSENT, FRACTION, INTEGER, LIST, ROOT, TEXT, BadRecordError, Column
from sketchops.streams.mapping.tables import fitting_mapping
from sketchops.streams.mapping.text import either, repeated
from sketchops.streams.messages import FormatError, shown
from sketchops.streams.table import Chunk, FileTable
from sketchops.streams.text.decoding import Text

Steps = tuple[str | int, ...]

_BLOCK_BYTES = 1 << 20
_IDS = ("source", "target", "edge_id")
_MAX_DEPTH = 6
_NOT_DATA = (b"#", b"//", b"```")
_NO_RECORD = "a line must hold an object or an array"


def open_json(text: Text, reading: Reading) -> FileTable:
    while not any(map(_is_data, text.head_lines().splitlines())) and text.look_further():
        pass
    if not looks_like_document(text, reading):
        reading.note("JSON Lines")
        return _open_lines(text, reading)
    content = read_document(text, reading)
    if isinstance(content, FileTable):
        return content
    reading.note("JSON")
    text.replace(content)
    return replace(_open_lines(text, reading), unit="edge")


def _open_lines(text: Text, reading: Reading) -> FileTable:
    sample = [dict(_leaves(record)) for record in islice(_first_records(text), SAMPLE_ROWS)]
    if not sample:
        return FileTable()
    paths = list(dict.fromkeys(path for record in sample for path in record))[:MAX_COLUMNS]
    spelt = {".".join(map(str, path[:end])) for path in paths for end in range(1, len(path) + 1)}
    if topic := fitting_mapping(reading, lambda path: path.partition(".*")[0] in spelt, whole=False):
        reading.note("read with the mapping")
        wanted = Mapping(topic, reading.reads_links).paths
        return FileTable(_messages(text, dict(zip(wanted, wanted, strict=True))), mapping=topic)
    positional = all(len(path) == 1 and isinstance(path[0], int) for path in paths)
    # The project's own events may leave out op and w, on any number of lines.
    defaults: dict[Steps, str] = {("w",): "1"} if reading.weight == "w" else {}
    if not positional and reading.ops is None:
        defaults[("op",)] = "insert"
    columns = {path: [_spelled(record.get(path)) for record in sample] for path in paths}
    if reading.weight == "w" and not positional:
        columns.setdefault(("w",), [])
    is_own = reading.reads_links and {("op",), ("u",)} <= columns.keys() and reading.source is None
    if is_own and "remove" in columns[("op",)]:
        columns.setdefault(("v",), [""] * len(sample))
    paths = list(columns)
    names = None if positional else [".".join(map(str, path)) for path in paths]
    if is_own and reading.edge_id is None and ("id",) in columns:
        reading = msgspec.structs.replace(reading, edge_id="id")
    if names and (reading.source is None or reading.target is None):
        _refuse_lists(sample)
    table = choose_columns(names, list(columns.values()), reading)
    fields = {role: paths[column] for role, column in table.columns.items()}
    if ("op",) in defaults and reading.op is None and ("op",) not in fields.values():
        fields.setdefault("op", ("op",))
    if is_own and ("id",) not in fields.values():
        fields.setdefault("edge_id", ("id",))  # The first id may come long after the sample.
    return replace(table, chunks=_by_roles(text, fields, defaults))


def _refuse_lists(sample: list[dict[Steps, Any]]) -> None:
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
    faults = []
    for number, line in lines:
        try:
            if isinstance(record := JsonReader.whole(line.removeprefix(codecs.BOM_UTF8)), dict | list):
                yield record
            else:
                faults.append(FormatError(_NO_RECORD, number))
        except BadRecordError as error:
            faults.append(FormatError(str(error) + "; set --encoding to the file's" * text.damaged, number))
    if faults and len(faults) == len(lines):
        raise faults[0]


def _is_data(line: bytes) -> bool:
    line = line.strip()
    return bool(line) and not line.startswith(_NOT_DATA)


def _leaves(value: Any, path: Steps = ()) -> Iterable[tuple[Steps, Any]]:
    if isinstance(value, dict | list) and len(path) < _MAX_DEPTH:
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value[:8]):
            yield from _leaves(inner, (*path, key))
    else:
        yield path, value


def _spelled(value: Any) -> str:
    return value if isinstance(value, str) else "" if value is None else msgspec.json.encode(value).decode()


def _messages(text: Text, paths: dict[str, str]) -> Iterator[Chunk]:
    """The lines that hold data, with the values at each path under its name."""
    reader, first = JsonReader([ROOT, *paths.values()]), text.first_line
    for block in text.blocks(_BLOCK_BYTES):
        lines = bytes(block).replace(b"\n" + codecs.BOM_UTF8, b"\n").removeprefix(codecs.BOM_UTF8).splitlines()
        numbers, first = np.arange(first, first + len(lines)), first + len(lines)
        if not set(map(itemgetter(slice(1)), lines)) <= {b"{", b"["}:
            kept = list(map(_is_data, lines))
            lines, numbers = list(compress(lines, kept)), numbers[kept]
        if lines:
            rows = reader.rows(lines)
            chunk = Chunk({name: rows.columns[path] for name, path in paths.items()}, numbers, text.damaged)
            chunk.good, chunk.rejects, chunk.sample = rows.good, rows.rejects, rows.sample
            chunk.refuse(rows.columns[ROOT].kinds < LIST, _NO_RECORD)
            yield chunk


def _by_roles(text: Text, fields: dict[str, Steps], defaults: dict[Steps, str]) -> Iterator[Chunk]:
    paths = {role: ".".join(map(str, path)) for role, path in fields.items()}
    if odd := [path for path in paths.values() if not path or has_wildcard(path)]:
        raise FormatError(f"a field named {shown(odd[0])} cannot be read; rename it")
    for chunk in _messages(text, paths):
        for role, column in chunk.raw.items():
            assert isinstance(column, Column)
            if role.startswith(_IDS):
                column.kinds[column.kinds == INTEGER] = TEXT  # As in any file, it may have more than 64 bits.
            elif role == "op":
                column.kinds[column.kinds == FRACTION] = TEXT  # -1.0 is a word in any file.
            if fields[role] in defaults and (absent := column.kinds == ABSENT).any():
                column.kinds[absent] = TEXT
                filled = either(absent, repeated(defaults[fields[role]], chunk.size), column.text)
                chunk.raw[role] = replace(column, text=filled)
        yield chunk
