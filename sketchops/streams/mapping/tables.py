"""A table as the mapping's rows: which mapping fits its columns, and the paths that lead into its cells."""

from collections.abc import Callable, Collection, Iterable, Sequence
from functools import lru_cache
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from sketchops.core.arrays import Floats, Int64s
from sketchops.core.ids import TextColumn, is_blank
from sketchops.settings.input import Reading
from sketchops.settings.topic import TopicSettings, has_wildcard
from sketchops.streams.mapping.json_rows import JsonReader
from sketchops.streams.mapping.rows import ABSENT, FLOAT, NULL, OBJECT, ROOT, TEXT, Column, RowSet
from sketchops.streams.messages import FormatError


def column_of_path(path: str, names: Collection[str]) -> str | None:
    """The column that has the path's whole name, or else the one whose cells the path leads into."""
    steps = path.split(".")
    return next((name for end in range(len(steps), 0, -1) if (name := ".".join(steps[:end])) in names), None)


def leads_into(name: str, paths: Iterable[str]) -> bool:
    return any(path.startswith(f"{name}.") for path in paths)


def fitting_mapping(reading: Reading, has: Callable[[str], bool], whole: bool = True) -> TopicSettings | None:
    """The mapping that reads the most of the table's fields, with the flags applied. None if it has no end of any.

    Unless `has` knows the `whole` table, one end is enough: the others may come further down.
    """
    named = [end for end in (reading.column("source"), *reading.targets) if end is not None]
    candidates = [
        _with_flags(topic, reading)
        for topic in reading.mappings
        if topic.format != "debezium" and set(named) <= topic.ends.keys()
    ]

    def misfit(topic: TopicSettings) -> tuple[int, int]:
        present = list(map(has, (*topic.ends, *topic.other_paths)))
        return -sum(present), len(present)

    partial = None
    for topic in sorted(candidates, key=misfit):
        found = list(filter(has, topic.ends))
        if set(topic.required_ends) <= set(found) and (len(found) > whole or any(map(has_wildcard, found))):
            return topic
        partial = partial or (topic if found else None)
    if partial is not None:
        raise FormatError(lacking_fields([path for path in partial.ends if not has(path)]))
    return None


def lacking_fields(paths: Sequence[str]) -> str:
    return (
        f"it has some of the mapping's fields, and lacks {', '.join(map(repr, paths))}; rename its columns, "
        "or read it with settings that have no mapping"
    )


def _with_flags(topic: TopicSettings, reading: Reading) -> TopicSettings:
    changes: dict[str, Any] = {role: reading.column(role) for role in ("op", "weight", "time", "edge_id")}
    changes = {role: str(column) for role, column in changes.items() if column is not None}
    if reading.all_inserts:
        own = TopicSettings()
        changes |= {"op": None, "insert": own.insert, "delete": own.delete, "skip": (), "remove": ()}
    if reading.ops is not None:
        changes |= zip(("insert", "delete"), reading.op_words, strict=True)
    if reading.missing is not None:
        changes["missing"] = (*topic.missing_words, *reading.missing_words)
    if reading.source is not None or reading.targets or reading.prefix:
        if topic.ids and not (reading.source is not None and reading.targets):
            raise FormatError("the mapping has topic.ids, so give --source and --target together, and else no --prefix")
        source, targets = str(reading.source or topic.source), tuple(map(str, reading.targets)) or topic.targets
        ends = (source, *targets)
        changes |= {"ids": {}, "source": source, "target": targets if topic.several_targets or targets[1:] else ends[1]}
        changes["prefix"] = {path: topic.ends[path] for path in ends} | reading.prefix
        changes["lowercase"] = tuple(path for path in topic.lowercase_paths if path in (*ends, topic.scope))
    return replace(topic, **changes)


@lru_cache(maxsize=1)
def _row_numbers(size: int) -> Int64s:
    """The columns of a chunk share them."""
    return np.arange(size)


def text_column(text: TextColumn, kind: int = TEXT) -> Column:
    """In a table, an empty cell is the only way to write nothing."""
    return Column(_row_numbers(len(text)), np.int8(kind) - is_blank(text) * np.int8(kind - NULL), text)


def number_column(numbers: Floats) -> Column:
    kinds = np.where(np.isnan(numbers), np.int8(NULL), np.int8(FLOAT))
    return Column(_row_numbers(numbers.size), kinds, TextColumn.blank(numbers.size), numbers)


def as_json(values: Iterable[Any]) -> list[bytes]:
    """Lists and objects as JSON, so that one reader follows the paths into them."""

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        return None if str(value) in ("<NA>", "NaT") else str(value)

    return list(map(msgspec.json.Encoder(enc_hook=plain).encode, values))


def add_columns(rows: RowSet, paths: Sequence[str], flat: dict[str, Column], nested: dict[str, list[bytes]]) -> RowSet:
    """Give the rows of a table a column for each path. Its `nested` columns hold JSON."""
    size, every_row = rows.size, _row_numbers(rows.size)
    blank = TextColumn(np.empty(0, np.uint8), *[np.broadcast_to(np.int64(0), size)] * 2)  # It takes no memory.
    rows.columns = {ROOT: Column.of_kind(OBJECT, every_row, blank)} | flat
    for name, cells in nested.items():
        inner = {path: path[len(name) + 1 :] for path in paths if column_of_path(path, [*flat, *nested]) == name}
        found = JsonReader(list(inner.values())).rows([cell or b"null" for cell in cells])
        rows.columns |= {path: found.columns[rest] for path, rest in inner.items()}
        for row, (reason, detail) in found.rejects.items():
            rows.reject_one(row, reason, f"the mapping looks inside the column {name!r}, which must be JSON: {detail}")
    for path in paths:
        if path not in rows.columns:
            count = 0 if has_wildcard(path) else size
            rows.columns[path] = Column.of_kind(ABSENT, every_row[:count], blank[:count])
    return rows
