"""Avro values as columns. fastavro parses the schema, which becomes a table of steps for one kernel.

A field that no path names is only passed over, so its value can neither harm a record nor slow it.
"""

import io
import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import cached_property
from typing import Any
from uuid import UUID

import fastavro
import numpy as np

from sketchops.core.arrays import Bytes, Int8s, Int64s
from sketchops.core.kernel import lean_kernel
from sketchops.streams.mapping.paths import MAX_DEPTH, NOWHERE, Notes, PathTree, list_position
from sketchops.streams.mapping.rows import (
    BOOLEAN,
    BYTES,
    FLOAT,
    INTEGER,
    LIST,
    MOMENT,
    NULL,
    OBJECT,
    TEXT,
    Column,
    RowSet,
)
from sketchops.streams.mapping.text import CAPITALS, NOT_ASCII, holds_any, lengths

# How a value is laid out.
_FIXED, _SIZED, _LONG, _BOOLEAN, _ENUM, _UNION, _RECORD, _ARRAY, _MAP = range(9)
# Kinds of cells that the kernel leaves for `_converted`.
_STRING, _FLOAT32, _FLOAT64, _DECIMAL, _UUID, _UUID_BYTES = range(99, 105)
_PRIMITIVES = {
    "null": (_FIXED, NULL, 0),
    "int": (_LONG, INTEGER, 0),
    "long": (_LONG, INTEGER, 0),
    "float": (_FIXED, _FLOAT32, 4),
    "double": (_FIXED, _FLOAT64, 8),
    "bytes": (_SIZED, BYTES, 0),
    "string": (_SIZED, _STRING, 0),
}
# So many milliseconds are so many units.
_TIME_UNITS: dict[str, tuple[int, int]] = {"date": (86_400_000, 1)} | {
    f"{zone}timestamp-{unit}": (1, 1000**power)
    for zone in ("", "local-")
    for power, unit in enumerate(("millis", "micros", "nanos"))
}
_LONGEST_DECIMAL = 64
_UUID_CHARACTERS = 36
# A message gets this many steps for each of its bytes, and for a few more, since some values take no bytes at all.
_STEPS_PER_BYTE, _SPARE_BYTES = 4, 256
_DIGITS_PER_BYTE = 3
_MISFIT, _LEFT_OVER, _TOO_DEEP = 1, 2, 3


class Schema:
    def __init__(self, text: str, references: dict[str, str]) -> None:
        self._texts = [*references.values(), text]
        self.named: dict[str, Any] = {}
        self.plain = self._parsed(self.named, _plain)

    def _parsed(self, named: dict[str, Any], hook: Callable[[dict[str, Any]], Any] | None) -> Any:
        *imported, own = (json.loads(text, object_hook=hook) for text in self._texts)
        for schema in imported:
            fastavro.parse_schema(schema, named)
        # fastavro remembers the imported names only for a record, so a union has to be put in one.
        holder = {"type": "record", "name": "SketchopsMessage", "fields": [{"name": "value", "type": own}]}
        return fastavro.parse_schema(holder, named)

    @cached_property
    def with_logical_types(self) -> Any:
        return self._parsed({}, None)

    def reader(self, paths: Sequence[str]) -> "AvroReader":
        return AvroReader(self, paths)


def _plain(schema: dict[str, Any]) -> dict[str, Any]:
    """Hides what fastavro would check or convert. Defaults play no part in reading with the writer's own schema."""
    return {"meaning" if name == "logicalType" else name: value for name, value in schema.items() if name != "default"}


class AvroReader:
    """A step has a layout, a node of the paths, the kind of its cell, and two numbers.

    For a type with parts, those are its first branch and their count. A branch has the step of a field, of a union's
    type or of an item; the span of a symbol or of a map's key; and a position in an array.
    """

    def __init__(self, schema: Schema, paths: Sequence[str]) -> None:
        self._schema, self._paths = schema, PathTree(paths)
        self._names = bytearray()
        self._steps: list[tuple[int, ...]] = []
        self._branches: list[tuple[int, ...]] = [(0, 0, 0, 0)]
        self._known: dict[tuple[str, int], int] = {}
        self._add_step(schema.plain["fields"][0]["type"], 0)
        self._tables = np.array(self._steps, np.int64), np.array(self._branches, np.int64)

    def _add_step(self, schema: Any, node: int) -> int:
        schema = self._schema.named.get(schema, {"type": schema}) if isinstance(schema, str) else schema
        number = len(self._steps)
        is_named = isinstance(schema, dict) and "name" in schema
        if is_named and (known := self._known.setdefault((schema["name"], node), number)) != number:
            return known
        self._steps.append(())
        layout, kind, first, count = self._step(schema, node)
        self._steps[number] = layout, node, kind, first, count
        return number

    def _step(self, schema: Any, node: int) -> tuple[int, int, int, int]:
        if isinstance(schema, list):
            return _UNION, NULL, *self._add_branches([("", self._add_step(one, node)) for one in schema])
        name, meaning, child = schema["type"], schema.get("meaning"), self._paths.child
        if name in ("record", "error"):
            fields = [("", self._add_step(field["type"], child(node, field["name"]))) for field in schema["fields"]]
            return _RECORD, OBJECT, *self._add_branches(fields)
        if name in ("array", "map"):
            # The last branch is for all the items that no path names.
            keys = [*(key for key in ({} if node == NOWHERE else self._paths.children[node]) if key != "*"), "*"]
            item = schema["items" if name == "array" else "values"]
            branches = self._add_branches([(key, self._add_step(item, child(node, key))) for key in keys])
            return (_ARRAY, LIST, *branches) if name == "array" else (_MAP, OBJECT, *branches)
        if name in ("enum", "boolean"):
            branches = self._add_branches([(symbol, 0) for symbol in schema.get("symbols", ("false", "true"))])
            return (_ENUM, TEXT, *branches) if name == "enum" else (_BOOLEAN, BOOLEAN, *branches)
        layout, kind, size = (_FIXED, BYTES, schema["size"]) if name == "fixed" else _PRIMITIVES[name]
        if layout == _LONG and meaning in _TIME_UNITS:
            return layout, MOMENT, *_TIME_UNITS[meaning]
        if kind == BYTES and meaning == "decimal":
            return layout, _DECIMAL, int(schema.get("scale", 0)), size
        if kind in (BYTES, _STRING) and meaning == "uuid":
            kind = _UUID if layout == _SIZED else _UUID_BYTES
        return layout, kind, 0, size

    def _add_branches(self, branches: list[tuple[str, int]]) -> tuple[int, int]:
        for name, step in branches:
            start = len(self._names)
            self._names += name.encode()
            self._branches.append((step, start, len(self._names), list_position(name)))
        return len(self._branches) - len(branches), len(branches)

    def rows(self, messages: Sequence[bytes], sizes: Int64s) -> RowSet:
        text, size = b"".join([self._names, *messages]), sizes.size
        data = np.empty((1 + _DIGITS_PER_BYTE) * len(text) + 1, np.uint8)  # Integers are spelt after the messages.
        data[: len(text)] = np.frombuffer(text, np.uint8)
        notes = self._paths.new_notes(size, _STEPS_PER_BYTE * (len(text) + size * _SPARE_BYTES))
        verdicts, stack = np.zeros(size, np.int8), np.empty((MAX_DEPTH, 3), np.int64)
        used, written = _read_all(data, len(self._names), sizes, *self._tables, notes, stack, verdicts)
        columns = self._paths.columns(notes, data[:written], size, used)
        converted = {path: _converted(column) for path, column in columns.items()}
        rows = RowSet(size, converted, lambda row: self._sample(messages[row]))
        rows.reject(verdicts == _MISFIT, "bad_encoding", "the message does not fit the Avro schema that it names")
        # Avro has no tags, so this is often the only sign of a wrong schema.
        rows.reject(verdicts == _LEFT_OVER, "bad_encoding", "after the value of its Avro schema, bytes are left over")
        rows.reject(verdicts == _TOO_DEEP, "too_large", f"the message nests more than {MAX_DEPTH} levels deep")
        return rows

    def whole(self, message: bytes) -> Any:
        return _decoded(self._schema.with_logical_types, message)

    def _sample(self, message: bytes) -> Any:
        with suppress(ValueError, ArithmeticError):  # A field that no path names may hold an impossible date.
            return self.whole(message)
        return _decoded(self._schema.plain, message)


def _decoded(schema: Any, message: bytes) -> Any:
    value: Any = fastavro.schemaless_reader(io.BytesIO(message), schema, None, handle_unicode_errors="replace")
    return value["value"]


def _converted(column: Column) -> Column:
    kinds, text, numbers = column.kinds, column.text, column.numbers
    # Binary values are never TEXT, even if they could be read as such: a row's key spells them in base64.
    if (strings := kinds == _STRING).any():
        kinds[strings] = np.where(holds_any(text, NOT_ASCII)[strings], BYTES, TEXT)
    if numbers is None or kinds.max(initial=0) < _FLOAT32:
        return column
    for kind, dtype in ((_FLOAT32, np.dtype("<f4")), (_FLOAT64, np.dtype("<f8"))):
        cells = np.flatnonzero(kinds == kind)
        with np.errstate(invalid="ignore"):
            numbers[cells] = text.data[text.starts[cells, None] + np.arange(dtype.itemsize)].view(dtype)[:, 0]
        kinds[cells], text.ends[cells] = FLOAT, text.starts[cells]
    if (uuids := kinds == _UUID).any():
        kinds[uuids & (lengths(text) == _UUID_CHARACTERS) & ~holds_any(text, CAPITALS + NOT_ASCII)] = TEXT
    cells = np.flatnonzero(kinds >= _DECIMAL)
    values = [_logical_value(kinds[cell], column.spelling(cell), numbers[cell]) for cell in cells.tolist()]
    return column.with_values(cells, values)


def _logical_value(kind: int, data: bytes, scale: float) -> Any:
    if kind == _DECIMAL:
        fits = len(data) <= _LONGEST_DECIMAL
        return Decimal(f"{int.from_bytes(data, 'big', signed=True)}e{-int(scale)}") if fits else float("inf")
    with suppress(ValueError):
        return str(UUID(data.decode()) if kind == _UUID else UUID(bytes=data))
    return data


@lean_kernel
def _read_all(
    data: Bytes, end: int, sizes: Int64s, steps: Int64s, branches: Int64s, notes: Notes, stack: Int64s, verdicts: Int8s
) -> tuple[int, int]:
    """Returns how many cells and bytes are used. The first message starts at `end`.

    For each open record, array or map, `stack` has its step, its parts so far, and those left in its block.
    """
    used, written = notes.repeated.size * sizes.size, end
    for row in range(sizes.size):
        written += sizes[row]
    for row in range(sizes.size):
        at, end, step, depth = end, end + sizes[row], 0, 0
        verdicts[row] = _MISFIT
        for _ in range(_STEPS_PER_BYTE * (sizes[row] + _SPARE_BYTES)):
            layout, node, kind = steps[step, 0], steps[step, 1], steps[step, 2]
            first, count = steps[step, 3], steps[step, 4]
            value, at = _long(data, at, end) if _SIZED <= layout <= _UNION else (count, at)
            start, stop, number = at, at, float(first)
            if layout <= _SIZED:
                at = stop = at + value if 0 <= value <= end - at else end + 1
            elif _BOOLEAN <= layout <= _UNION:
                value = -value if layout == _BOOLEAN else value  # The byte 1 has been read as -1.
                if not 0 <= value < count:
                    break
                step, start, stop = branches[first + value, 0], branches[first + value, 1], branches[first + value, 2]
            if at > end:
                break
            if layout == _UNION:
                continue
            if node != NOWHERE:
                if kind == INTEGER:
                    start, stop = written, _spell(value, data, written)
                    written = stop
                cell = node * sizes.size + row
                if notes.repeated[node]:
                    notes.places[used], cell, used = cell, used, used + 1
                notes.kinds[cell], notes.starts[cell], notes.ends[cell] = kind, start, stop
                notes.numbers[cell] = number * (value // count) if kind == MOMENT else number
            if layout >= _RECORD:
                if depth == MAX_DEPTH:
                    verdicts[row] = _TOO_DEEP
                    break
                stack[depth, 0], stack[depth, 1], stack[depth, 2] = step, 0, 0
                depth += 1
            step = NOWHERE
            while depth and step == NOWHERE:
                step, at = _next_part(data, at, end, steps, branches, stack, depth - 1)
                depth -= step == NOWHERE
            if not depth:
                verdicts[row] = 0 if at == end else _LEFT_OVER if at < end else _MISFIT
                break
    return used, written


@lean_kernel
def _next_part(
    data: Bytes, at: int, end: int, steps: Int64s, branches: Int64s, stack: Int64s, top: int
) -> tuple[int, int]:
    """The step of the next field or item, or `NOWHERE` after the last, and where its value starts."""
    step, position = stack[top, 0], stack[top, 1]
    layout, first, count = steps[step, 0], steps[step, 3], steps[step, 4]
    stack[top, 1] += 1
    if layout == _RECORD:
        return branches[first + position, 0] if position < count else NOWHERE, at
    if stack[top, 2] == 0:
        items, at = _long(data, at, end)
        if items < 0:  # The block's size in bytes follows.
            _, at = _long(data, at, end)
        if items == 0:
            return NOWHERE, at
        stack[top, 2] = abs(items)
    stack[top, 2] -= 1
    size, key = _long(data, at, end) if layout == _MAP else (0, at)
    if not 0 <= size <= end - key:
        return NOWHERE, end + 1
    for branch in range(first, first + count - 1):
        name, same = branches[branch, 1], 0
        while same < min(size, branches[branch, 2] - name) and data[key + same] == data[name + same]:
            same += 1
        if same == size == branches[branch, 2] - name if layout == _MAP else branches[branch, 3] == position:
            return branches[branch, 0], key + size
    return branches[first + count - 1, 0], key + size


@lean_kernel
def _long(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """A number in zigzag form, and where it ends. That is past `end` if it is cut short or too long."""
    bits, shift = np.uint64(0), np.uint64(0)
    while at < end and shift < 64:
        byte = np.uint64(data[np.uint64(at)])
        bits, shift, at = bits | (byte & np.uint64(127)) << shift, shift + np.uint64(7), at + 1
        if byte < 128:
            return int(np.int64(bits >> np.uint64(1)) ^ -np.int64(bits & np.uint64(1))), at
    return 0, end + 1


@lean_kernel
def _spell(number: int, data: Bytes, at: int) -> int:
    """Write a number in decimal, and return where it ends."""
    size, ten = np.uint64(-number if number < 0 else number), np.uint64(10)
    data[at] = 45  # A minus, which a first digit overwrites.
    end, rest = at + 1 + (number < 0), size // ten
    while rest:
        end, rest = end + 1, rest // ten
    for place in range(end - 1, at - (number >= 0), -1):
        data[place], size = np.uint64(48) + size % ten, size // ten
    return end
