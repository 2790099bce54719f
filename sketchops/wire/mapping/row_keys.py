"""The key of a table's row, which names its link. Stored link tables hold these names, so their spelling is fixed."""

from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np
import xxhash

from sketchops.core.arrays import Bools
from sketchops.core.ids import TextColumn, is_blank
from sketchops.settings.root import Settings
from sketchops.streams.mapping.rows import BYTES, INTEGER, MOMENT, OBJECT, ROOT, TEXT, BadRecordError, Column, RowSet
from sketchops.streams.mapping.text import either, holds_any, joined, lengths, repeated
from sketchops.wire.mapping.source import Source

_LONG_KEY = 200
_ESCAPED_IN_JSON = bytes(range(32)) + b'"\\'


class RowKeys:
    def __init__(self, settings: Settings, name: str) -> None:
        self._path = next(iter(settings.inputs[name].edge_id_paths), None)
        self._source = Source(settings, name, [ROOT, "*"], "key")
        self._table = "" if name == next(iter(settings.inputs)) else f"{name}:"  # Two tables may share their keys.

    def names(self, rows: RowSet, wanted: Bools, keys: Sequence[bytes | None], ids: Column | None) -> TextColumn:
        """For each wanted row, its key's values as JSON, or blank text if it has none. `ids` is `topic.edge_id`."""
        column = self._only_fields(keys) if ids is None else ids
        sizes, quoted = lengths(column.text), column.kinds == TEXT
        usual = (column.kinds == INTEGER) | (quoted & ~holds_any(column.text, _ESCAPED_IN_JSON))
        usual &= wanted & (sizes > 0) & (sizes <= _LONG_KEY - 2)
        if ids is not None:  # A 0 may stand for a value that was not logged.
            usual &= (sizes > 1) | ~holds_any(column.text, b"0")
        blank = TextColumn.blank(rows.size)
        quotes = either(usual & quoted, repeated('"', rows.size), blank)
        names = joined([quotes, either(usual, column.text, blank), quotes])
        others, spelt = np.flatnonzero(wanted & rows.good & ~usual), []
        for row in others.tolist():
            try:
                spelt.append(self._name(self._decoded_id(rows, row, ids), keys[row]))
            except BadRecordError as error:
                rows.reject_one(row, error.reason, str(error))
                spelt.append("")
        names = Column.of_kind(TEXT, column.rows, names).with_values(others, spelt).text
        return (
            either(is_blank(names), blank, joined([repeated(self._table, rows.size), names])) if self._table else names
        )

    def _only_fields(self, keys: Sequence[bytes | None]) -> Column:
        """The value of each key that has one field and no more."""
        read = self._source.rows(keys)
        fields = read.columns["*"]
        single = read.good & (read.columns[ROOT].kinds == OBJECT) & (np.bincount(fields.rows, minlength=read.size) == 1)
        return Column.merged([fields.only(single[fields.rows])], read.size)

    def _decoded_id(self, changes: RowSet, row: int, ids: Column | None) -> Any:
        """A cell tells neither a binary value from text nor a date from a timestamp, and each has its own spelling."""
        if ids is None or self._path is None:
            return None
        if ids.kinds[row] not in (BYTES, MOMENT):
            return ids.value(row)
        change = without_envelope(changes.sample(row))
        value = change.get("before" if change["op"] == "d" else "after")
        for step in self._path.split("."):
            value = value.get(step) if isinstance(value, dict) else None
        return ids.value(row) if value is None else value

    def _name(self, value: Any, key: bytes | None) -> str:
        fields = self.fields(key)
        if self._path is None:
            # The key's bytes are the last resort, since they change with its schema.
            values = [key] if fields is None else [fields[name] for name in sorted(fields)]
        else:
            if fields and self._path not in fields and value in ("", 0):
                detail = f"topic.edge_id, {self._path!r}, is blank and not in the row's key"
                raise BadRecordError("no_before_image", detail)
            values = [(fields or {}).get(self._path, value)]
        if all(value is None for value in values):
            return ""
        text = msgspec.json.encode(values[0] if len(values) == 1 else values, enc_hook=str)
        return text.decode() if len(text) <= _LONG_KEY else xxhash.xxh3_128_hexdigest(text)

    def fields(self, key: bytes | None) -> dict[str, Any] | None:
        if key is None:
            return None
        try:
            fields = without_envelope(self._source.whole(key))
        except BadRecordError:
            if self._source.is_framed(key):
                raise
            return None  # Keys may have a converter of their own.
        return fields if isinstance(fields, dict) else None


def without_envelope(value: Any) -> Any:
    nested = isinstance(value, dict) and "payload" in value and value.keys() <= {"schema", "payload"}
    return value["payload"] if nested else value
