"""Parquet, as one file or as a folder of parts, through the optional pyarrow."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any
from urllib.parse import unquote

import numpy as np

from sketchops.core.ids import TextColumn
from sketchops.errors import InputError
from sketchops.settings.input import Reading
from sketchops.streams.columns.layout import SAMPLE_ROWS
from sketchops.streams.columns.roles import choose_columns
from sketchops.streams.mapping.tables import as_json
from sketchops.streams.messages import FormatError, counted, shown
from sketchops.streams.source import ByteStream, PathLike, Progress, display_name
from sketchops.streams.table import Cells, Chunk, FileTable
from sketchops.streams.text.cells import cell_texts, column_of

_BATCH_ROWS = 1 << 20
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"

_Part = tuple[Any, dict[str, str]]  # A file or its path, and the columns that its folders give it.


def open_parquet(source: ByteStream, reading: Reading, progress: Progress | None) -> FileTable:
    reading.note("Parquet")
    return _table([(source.seekable(), {})], source.size, reading, progress)


def open_folder(folder: PathLike, reading: Reading, progress: Progress | None) -> FileTable:
    """The parts in the order of their names. A folder such as `day=3` gives its parts that column, as text."""
    if any(os.path.isdir(os.path.join(folder, log)) for log in ("_delta_log", ".hoodie")):
        raise FormatError("this table's log may have retired some of its parts; export its present rows as Parquet")
    paths, parts = folder_parts(folder), list[_Part]()
    for path in paths:
        pairs = re.findall(r"([^/\\=]+)=([^/\\]*)[/\\]", os.path.relpath(path, folder))
        parts.append((path, {unquote(name): unquote(value).replace(_HIVE_NULL, "") for name, value in pairs}))
    reading.note(f"Parquet in {counted(len(parts), 'part')}")
    return _table(parts, sum(map(os.path.getsize, paths)), reading, progress)


def folder_parts(folder: PathLike) -> list[str]:
    """The files under a folder, in order, without the markers and checksums that Spark and its like add."""
    refusal = f"cannot open {display_name(folder)}: only a folder of Parquet parts is read, and it"
    parts, seen = [], set()
    for parent, folders, files in os.walk(folder, onerror=_raise, followlinks=True):
        if (real := os.path.realpath(parent)) in seen:
            raise InputError(f"{refusal} leads to {shown(real)} twice, through a link")
        seen.add(real)
        folders[:] = [name for name in folders if not name.startswith((".", "_"))]
        for part in (os.path.join(parent, name) for name in files if not name.startswith((".", "_"))):
            if not _is_parquet(part):
                raise InputError(f"{refusal} holds {shown(os.path.relpath(part, folder))}")
            parts.append(part)
    if not parts:
        raise InputError(f"{refusal} has none")
    return sorted(parts)


def _raise(error: OSError) -> None:
    raise InputError(f"cannot open {display_name(error.filename)}: {error.strerror}")


def _is_parquet(path: str) -> bool:
    try:
        with open(path, "rb") as file:
            return file.read(4) == b"PAR1"
    except OSError:
        return False


def _table(parts: list[_Part], size: int | None, reading: Reading, progress: Progress | None) -> FileTable:
    with _arrow_errors():
        from pyarrow.parquet import read_metadata

        stored, total = dict[str, int](), 0
        for metadata in (read_metadata(file) for file, _ in parts):  # Only later parts may have a column such as op.
            stored, total = stored | Counter(metadata.schema.to_arrow_schema().names), total + metadata.num_rows
        names = list(stored | {name: 1 for _, values in parts for name in values})
        start = next(_batches(parts, names, SAMPLE_ROWS), {})
        uuids = {name for name, array in start.items() if _holds_uuids(array)}
        sample = [_sample_texts(start[name], name in uuids) if start else [] for name in names]
    table = choose_columns(names, sample, reading)
    fields = {role: names[column] for role, column in table.columns.items()}
    if twice := [name for name in fields.values() if stored.get(name, 1) > 1]:
        raise FormatError(f"more than one column is named {shown(twice[0])}")

    def chunks(done: int = 0) -> Iterator[Chunk]:
        with _arrow_errors():
            for arrays in _batches(parts, list(fields.values()), _BATCH_ROWS):
                raw = {
                    role: _cells(arrays[name], None if table.mapping else role, name, name in uuids)
                    for role, name in fields.items()
                }
                first, done = done + 1, done + max(map(len, arrays.values()))
                if progress is not None and size is not None:
                    progress(size * done // max(total, done), size)
                yield Chunk(raw, range(first, done + 1))

    return replace(table, chunks=chunks(), unit="row")


def _batches(parts: list[_Part], names: list[str], rows: int) -> Iterator[dict[str, Any]]:
    """An array for each name. One that a part does not store holds its folder's value, or else blanks."""
    import pyarrow.parquet

    for part, values in parts:
        file = pyarrow.parquet.ParquetFile(part, buffer_size=1 << 20, pre_buffer=False)
        for batch in filter(len, file.iter_batches(rows, columns=names)):
            stored = dict(zip(batch.schema.names, batch.columns, strict=True))
            yield {name: stored.get(name) or pyarrow.repeat(values.get(name, ""), len(batch)) for name in names}


@contextmanager
def _arrow_errors() -> Iterator[None]:
    try:
        import pyarrow.parquet
    except ImportError:
        raise FormatError(
            "reading Parquet needs pyarrow; in the clone of sketchops, run: pip install '.[parquet]'"
        ) from None
    try:
        yield
    except (pyarrow.ArrowException, OSError, UnicodeError) as error:
        raise FormatError(f"cannot read it as Parquet: {str(error).strip()[:200]!r}") from None


def _cells(array: Any, role: str | None, name: str, holds_uuids: bool) -> Cells:
    """The role is None for a field of a mapping."""
    from pyarrow import types

    if holds_uuids:
        return _uuid_text(array)
    array = array.dictionary_decode() if types.is_dictionary(array.type) else array
    if role is None and types.is_nested(array.type):
        return column_of(as_json(array.to_pylist()))
    if role is None and types.is_floating(array.type):
        return np.array(array.to_numpy(zero_copy_only=False), np.float64)
    if role and role.startswith(("source", "target", "edge_id")):
        if types.is_floating(array.type) or types.is_boolean(array.type) or types.is_nested(array.type):
            raise FormatError(f"the ids in {shown(name)} are of type {array.type}; store them as integers or strings")
        if types.is_signed_integer(array.type) and not array.null_count:
            return np.array(array.to_numpy(), np.int64)
    if role == "weight" and types.is_float64(array.type) and not array.null_count:
        return np.array(array.to_numpy())
    if types.is_timestamp(array.type):
        array = array.cast(f"timestamp[{array.type.unit}]")  # Stored as UTC, whatever zone it is shown in.
    return TextColumn.from_arrow(array)


def _holds_uuids(array: Any) -> bool:
    """Whether the values are 16 bytes that are marked as UUIDs, or that are not text."""
    if getattr(array.type, "extension_name", "") == "arrow.uuid":
        return True
    values = array.drop_null().to_pylist() if "binary" in str(array.type) else []
    if not all(isinstance(value, bytes) and len(value) == 16 for value in values):
        return False
    return any("\ufffd" in value.decode(errors="replace") or b"\0" in value for value in values)


def _uuid_text(array: Any) -> TextColumn:
    """In the usual spelling, with an empty cell for a null."""
    import pyarrow

    array = getattr(array, "storage", array).cast(pyarrow.binary(16))
    digits = array.buffers()[1][16 * array.offset : 16 * (array.offset + len(array))].to_pybytes().hex().encode()
    text = np.insert(np.frombuffer(digits, np.uint8).reshape(-1, 32), [8, 12, 16, 20], ord("-"), axis=1)
    starts = 36 * np.arange(len(array))
    return TextColumn(text.ravel(), starts, starts + 36 * array.is_valid().to_numpy(zero_copy_only=False))


def _sample_texts(array: Any, holds_uuids: bool) -> list[str]:
    import pyarrow

    try:
        return cell_texts(_uuid_text(array) if holds_uuids else TextColumn.from_arrow(array))
    except pyarrow.ArrowException:
        return ["?"] * len(array)
