"""Parquet, as one file or as a folder of parts, through the optional pyarrow."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sketchops.core.ids import TextColumn
from sketchops.errors import InputError
from sketchops.settings.input import Reading
from sketchops.streams.columns.layout import SAMPLE_ROWS
from sketchops.streams.columns.roles import choose_columns
from sketchops.streams.mapping.tables import as_json
from sketchops.streams.messages import FormatError, counted, shown
from sketchops.streams.source import ByteStream, PathLike, Progress, display_name
from sketchops.streams.table import Cells, Chunk, Table
from sketchops.streams.text.cells import cell_texts, column_of

_BATCH_ROWS = 1 << 20


def open_parquet(source: ByteStream, reading: Reading, progress: Progress | None) -> Table:
    reading.note("Parquet")
    with _arrow_errors():
        import pyarrow.parquet

        file = pyarrow.parquet.ParquetFile(source.seekable(), buffer_size=1 << 20, pre_buffer=False)
        batches = partial(_with_progress, file.iter_batches, file.metadata.num_rows, source.size, progress)
        return _table(file.schema_arrow.names, file.iter_batches(SAMPLE_ROWS), batches, reading)


def open_folder(folder: PathLike, reading: Reading, progress: Progress | None) -> Table:
    """The parts in the order of their names. A folder such as `day=3` gives its parts that column."""
    if any(os.path.isdir(os.path.join(folder, log)) for log in ("_delta_log", ".hoodie")):
        raise FormatError("this table's log may have retired some of its parts; export its present rows as Parquet")
    parts = folder_parts(folder)
    with _arrow_errors():
        import pyarrow.dataset

        # Left to itself, pyarrow reads the folders source=007 and source=7 as one number.
        keys = (key for part in parts for key in re.findall(r"([^/\\=]+)=[^/\\]*[/\\]", os.path.relpath(part, folder)))
        stored = pyarrow.parquet.read_schema(parts[0]).names
        texts = pyarrow.schema((key, "string") for key in dict.fromkeys(keys) if key not in stored)
        hive = pyarrow.dataset.partitioning(texts, flavor="hive")
        data = pyarrow.dataset.dataset(parts, format="parquet", partitioning=hive, partition_base_dir=os.fspath(folder))
        fragments = list(data.get_fragments())
        # A column that only later parts have, such as op, must not be lost.
        schemas = [data.schema, *(fragment.physical_schema for fragment in fragments)]
        schema = pyarrow.unify_schemas(schemas, promote_options="permissive")

        def read(batch_size: int, columns: list[str] | None = None) -> Iterator[Any]:
            for fragment in fragments:
                yield from fragment.to_batches(schema=schema, columns=columns, batch_size=batch_size)

        reading.note(f"Parquet in {counted(len(parts), 'part')}")
        batches = partial(_with_progress, read, data.count_rows(), sum(map(os.path.getsize, parts)), progress)
        return _table(schema.names, read(SAMPLE_ROWS), batches, reading)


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


def _table(names: list[str], start: Iterable[Any], batches: Callable[..., Iterator[Any]], reading: Reading) -> Table:
    """`start` has the first rows, in small batches with every column."""
    arrays: list[Any] = next((batch.columns for batch in start if batch.num_rows), [])
    uuids = {name for name, array in zip(names, arrays, strict=False) if _holds_uuids(array)}
    sample = [_sample_texts(array, name in uuids) for name, array in zip(names, arrays, strict=False)]
    table = choose_columns(names, sample or [[] for _ in names], reading)
    fields = {role: names[column] for role, column in table.columns.items()}
    for role, name in fields.items():
        if names.count(name) > 1:
            raise FormatError(f"the {role} is {shown(name)}, and more than one column has that name")

    def chunks() -> Iterator[Chunk]:
        for lines, batch in batches(list(fields.values())):
            with _arrow_errors():
                roles = ((key, name, None if table.mapping else key) for key, name in fields.items())
                raw = {key: _cells(batch.column(name), role, name, name in uuids) for key, name, role in roles}
            yield Chunk(raw, lines)

    return replace(table, chunks=chunks(), unit="row")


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


def _with_progress(
    read: Callable[..., Any], total: int, size: int | None, progress: Progress | None, columns: list[str]
) -> Iterator[tuple[range, Any]]:
    """The batches of `total` rows that take `size` bytes, each with the numbers of its rows."""
    done = 0
    with _arrow_errors():
        for batch in filter(len, read(_BATCH_ROWS, columns=columns)):
            done += batch.num_rows
            if progress is not None and size is not None:
                progress(size * done // max(total, done), size)
            yield range(done - batch.num_rows + 1, done + 1), batch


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
