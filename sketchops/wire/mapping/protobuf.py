"""Protobuf values as columns, read with message classes that are built from the registry's descriptors."""

import base64
import io
from collections.abc import Iterator, Sequence
from importlib import import_module
from itertools import chain, compress
from operator import attrgetter, itemgetter, methodcaller
from typing import Any

import numpy as np
from confluent_kafka.schema_registry.serde import SchemaId
from confluent_kafka.serialization import SerializationError
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from sketchops.core.arrays import Int64s
from sketchops.settings.topic import has_wildcard
from sketchops.streams.mapping.paths import list_position
from sketchops.streams.mapping.rows import (
    ABSENT,
    INTEGER,
    LIST,
    MOMENT,
    NULL,
    OBJECT,
    UNSET,
    BadRecordError,
    Column,
    RowSet,
)
from sketchops.wire.mapping.registry import rows_by_header

_EMPTY_HEADER = bytes(5)
_TIMESTAMP, _WRAPPERS = "google.protobuf.Timestamp", "google/protobuf/wrappers.proto"


class Schema:
    def __init__(self, text: str, references: dict[str, str]) -> None:
        self._pool = descriptor_pool.DescriptorPool()
        for name, imported in references.items():
            _add_file(self._pool, name, base64.b64decode(imported, validate=True))
        self._file = _add_file(self._pool, "sketchops-message.proto", base64.b64decode(text, validate=True))

    def message_class(self, header: bytes) -> Any:
        try:
            name = _message_name(self._file, _read_header(header)[1])
        except ValueError as error:
            raise BadRecordError("bad_encoding", f"the message does not fit its Protobuf schema: {error}") from None
        return message_factory.GetMessageClass(self._pool.FindMessageTypeByName(name))

    def reader(self, paths: Sequence[str]) -> "ProtobufReader":
        return ProtobufReader(self, paths)


class ProtobufReader:
    """A file may define several messages. A list of positions in front of the value says which one this is."""

    def __init__(self, schema: Schema, paths: Sequence[str]) -> None:
        self._schema, self._paths = schema, paths

    def rows(self, messages: Sequence[bytes], sizes: Int64s) -> RowSet:
        # The first byte is twice the number of positions, and a position below 64 takes one byte.
        headers = list(map(itemgetter(slice(1)), messages))
        if headers.count(b"\0") < len(headers):
            headers = [message[: 1 + message[0] // 2] if message else b"" for message in messages]
        if not b"".join(headers).isascii():
            headers = [_read_header(message)[0] for message in messages]
        return rows_by_header(messages, sizes, headers, self._paths, self._reader)

    def _reader(self, header: bytes) -> "_MessageReader":
        return _MessageReader(self._schema.message_class(header), self._paths)

    def whole(self, message: bytes) -> Any:
        header, _ = _read_header(message)
        return self._reader(header).whole(message[len(header) :])


class _MessageReader:
    def __init__(self, message_class: Any, paths: Sequence[str]) -> None:
        self._class, self._paths = message_class, paths
        # Where Debezium's converter marks its nullable fields, as this one is, the others cannot stand for NULL.
        fields = message_class.DESCRIPTOR.fields_by_name
        self._zeros_are_real = "after" in fields and "ts_ms" in fields and fields["ts_ms"].has_presence

    def rows(self, messages: Sequence[bytes], sizes: Int64s) -> RowSet:
        parsed: list[Any] = []
        errors, unread = {}, map(self._class.FromString, messages)
        while len(parsed) < len(messages):
            try:
                parsed.extend(unread)
            except (DecodeError, UnicodeError) as error:
                errors[len(parsed)] = f"the message does not fit its Protobuf schema: {error!s:.200}"
                parsed.append(self._class())
        columns, every_row = {}, np.arange(len(parsed))
        for path in self._paths:
            parts = list(self._inside(self._class.DESCRIPTOR, parsed, every_row, path.split(".") if path else []))
            columns[path] = Column.merged(parts, None if has_wildcard(path) else len(parsed), NULL if parts else ABSENT)
        rows = RowSet(len(parsed), columns, lambda row: _plain_message(parsed[row]))
        for row, detail in errors.items():
            rows.reject_one(row, "bad_encoding", detail)
        return rows

    def whole(self, message: bytes) -> Any:
        return _plain_message(self._class.FromString(message))

    def _inside(self, kind: Any, messages: list[Any], rows: Int64s, steps: list[str]) -> Iterator[Column]:
        """The cells at the rest of a path, in messages of one kind. A path that their schema lacks gives no column."""
        if steps:
            for field in kind.fields:
                if steps[0] in (field.name, "*"):
                    yield from self._in_field(field, messages, rows, steps[1:])
        elif kind.full_name == _TIMESTAMP:
            moments = np.array([1000.0 * message.seconds + message.nanos // 10**6 for message in messages])
            yield Column.of_kind(MOMENT, rows, None, moments)
        elif kind.file.name == _WRAPPERS:
            yield Column.of_values(rows, list(map(attrgetter("value"), messages)))
        else:
            yield Column.of_kind(OBJECT, rows)

    def _in_field(self, field: Any, messages: list[Any], rows: Int64s, steps: list[str]) -> Iterator[Column]:
        if field.has_presence and not field.has_default_value:
            given = list(map(methodcaller("HasField", field.name), messages))
            messages, rows = list(compress(messages, given)), rows[np.array(given, np.bool_)]
        is_map, is_list = _is_map(field), field.is_repeated
        if is_list and not steps:
            yield Column.of_kind(OBJECT if is_map else LIST, rows)
            return
        values = list(map(attrgetter(field.name), messages))
        if is_list:
            items = [_items(value, steps[0], is_map) for value in values]
            values, rows = list(chain.from_iterable(items)), np.repeat(rows, np.fromiter(map(len, items), np.int64))
            field, steps = field.message_type.fields[1] if is_map else field, steps[1:]
        if field.message_type is not None:
            yield from self._inside(field.message_type, values, rows, steps)
        elif not steps:
            if field.enum_type is not None:
                names = {symbol.number: symbol.name for symbol in reversed(field.enum_type.values)}
                values = list(map(names.get, values, values))
            column = Column.of_values(rows, values)
            if not (is_list or field.has_presence or self._zeros_are_real):
                integers = np.flatnonzero(column.kinds == INTEGER)
                column.kinds[integers[column.text.data[column.text.starts[integers]] == ord("0")]] = UNSET
            yield column


def _is_map(field: Any) -> bool:
    return field.message_type is not None and bool(field.message_type.GetOptions().map_entry)


def _items(values: Any, step: str, is_map: bool) -> Any:
    if is_map:
        return [values[key] for key in sorted(values) if step in ("*", str(key))]
    return values if step == "*" else values[list_position(step) :][: list_position(step) >= 0]


def _read_header(message: bytes) -> tuple[bytes, tuple[int, ...]]:
    """The bytes of the list of positions, and that list. Both are empty if it is damaged."""
    framing = SchemaId("PROTOBUF")
    try:
        size = framing.from_bytes(io.BytesIO(_EMPTY_HEADER + message)).tell() - len(_EMPTY_HEADER)
    except (EOFError, SerializationError):
        return b"", ()
    return message[:size], tuple(framing.message_indexes or ())


def _add_file(pool: Any, name: str, descriptor: bytes) -> Any:
    file = descriptor_pb2.FileDescriptorProto.FromString(descriptor)
    file.name = name
    for imported in file.dependency:
        try:
            pool.FindFileByName(imported)
        except KeyError:
            # Files such as google/protobuf/timestamp.proto are not in the registry. They come with the packages.
            if not imported.startswith(("google/", "confluent/")):
                raise
            package = "confluent_kafka.schema_registry." if imported.startswith("confluent/") else ""
            module = import_module(package + imported.removesuffix(".proto").replace("/", ".") + "_pb2")
            _add_file(pool, imported, module.DESCRIPTOR.serialized_pb)
    pool.Add(file)
    return file


def _message_name(file: Any, positions: tuple[int, ...]) -> str:
    if not positions:
        raise ValueError("it does not say which of the schema's messages it is")
    names, messages = [file.package], file.message_type
    for position in positions:
        if not 0 <= position < len(messages):
            raise ValueError(f"it has no message at the position {list(positions[:10])}")
        names.append(messages[position].name)
        messages = messages[position].nested_type
    return ".".join(filter(None, names))


def _plain_message(message: Any) -> Any:
    """As nested dicts and lists, without the contents of its maps."""
    kind = message.DESCRIPTOR
    if kind.full_name == _TIMESTAMP:
        return message.ToDatetime()
    if kind.file.name == _WRAPPERS:
        return message.value
    row: dict[str, Any] = {}
    for field in kind.fields:
        value = getattr(message, field.name)
        if field.is_repeated:
            row[field.name] = {} if _is_map(field) else [_plain(field, item) for item in value]
        else:
            given = not field.has_presence or message.HasField(field.name) or field.has_default_value
            row[field.name] = _plain(field, value) if given else None
    return row


def _plain(field: Any, value: Any) -> Any:
    if field.message_type is not None:
        return _plain_message(value)
    if field.enum_type is not None and value in field.enum_type.values_by_number:
        return field.enum_type.values_by_number[value].name
    return value
