"""Turns the rows of any format into events. Columns that were picked by flags or by their looks are a mapping too."""

from dataclasses import replace

import numpy as np

from sketchops.core.arrays import Int64s
from sketchops.core.batch import EventBatch
from sketchops.core.ids import MAX_ID_BYTES, IdColumn, TextColumn, as_text
from sketchops.settings.input import Reading
from sketchops.settings.topic import TopicSettings
from sketchops.streams.columns.names import OP_WORDS, SIGNS
from sketchops.streams.columns.roles import ROLES
from sketchops.streams.id_checks import IdWarnings
from sketchops.streams.mapping.events import Mapping
from sketchops.streams.mapping.notation import FileNotation
from sketchops.streams.mapping.rows import BYTES, ROOT, TEXT, Column
from sketchops.streams.mapping.tables import add_columns, leads_into, number_column, text_column
from sketchops.streams.mapping.text import repeated
from sketchops.streams.messages import FormatError
from sketchops.streams.table import Cells, Chunk, FileTable
from sketchops.streams.text import parsing
from sketchops.streams.text.cells import cell_texts, normalized_column

_UNEXPECTED_SIGN = (
    "an unused column first holds -1, - or down here, which may or may not mean a delete; "
    "name it with --op and --ops if it does, or set --op none"
)


class Converter:
    """Converts the chunks of one table, in order, and counts the rows that give no event."""

    def __init__(self, table: FileTable, reading: Reading) -> None:
        self.skipped = self.without_end = self.filtered = 0
        self.first_skipped = ""
        self._table, self._reading = table, reading
        self._id_warnings = IdWarnings(reading.note)
        self._mapping: Mapping | None = None
        if (reading.prefix or reading.targets[1:]) and not (table.columns or table.mapping):
            raise FormatError("--prefix and a repeated --target need a table, such as CSV, JSON Lines or Parquet")
        if reading.mappings and table.mapping is None:
            reading.note("the mapping in the topic settings is not used, since it names other fields")

    def events(self, chunk: Chunk, limit: int | None) -> EventBatch:
        """The first `limit` events of the good rows. A bad row before the last is counted or raised."""
        mapping = self._mapping = self._mapping or self._new_mapping(chunk)
        chunk.by_role = self._table.mapping is None
        # The decoder sees neither what an escape spells nor the text in a binary format. A hyperedge's cell is JSON,
        # whose vertices were normalized one by one.
        if self._reading.normalize and self._reading.format_name != "hyperedges":
            chunk.raw = {name: _normalized(cells) for name, cells in chunk.raw.items()}
        if chunk.by_role and (signs := chunk.raw.pop("sign", None)) is not None:
            is_delete = parsing.word_positions(as_text(_untyped(signs)), ["-1", "-1.0", "-", "down"]) >= 0
            chunk.refuse(is_delete, _UNEXPECTED_SIGN, ambiguous=True)
        owners = None
        if is_plain := _needs_no_mapping(chunk, mapping.topic):
            batch = self._as_it_stands(chunk, mapping)
        else:
            batch, owners = self._mapped(chunk, mapping)
        if not chunk.good.all():
            owners = np.arange(chunk.size) if owners is None else owners
            good = np.flatnonzero(chunk.good[owners])[:limit]
            self._judge(chunk, int(owners[good[-1]]) if good.size == limit else chunk.size)
            batch = batch[good]
        if chunk.by_role and "weight" in chunk.raw and batch.weights is None:
            batch = replace(batch, weights=np.ones(len(batch)))
        batch = _with_integer_ids(batch if limit is None else batch[:limit])
        if is_plain:
            self._id_warnings.look_at(batch.us, batch.vs)
        return batch

    def _new_mapping(self, first: Chunk) -> Mapping:
        reading, table = self._reading, self._table
        topic = table.mapping or self._topic_of_roles(first.raw)
        notation = FileNotation(reading, table.point_is_doubtful)
        if ROOT in first.raw:  # Whole messages mean what they would on a topic.
            return Mapping(topic, reading.reads_links, warn=reading.note)
        if topic.weight in first.raw and isinstance(weights := _untyped(first.raw[topic.weight]), TextColumn):
            notation.learn_from_weights(weights)
        if topic.time in first.raw and isinstance(times := _untyped(first.raw[topic.time]), TextColumn):
            notation.learn_from_times(times, table.time_name)
        if table.mapping is not None:
            return Mapping(topic, reading.reads_links, warn=reading.note, notation=notation)
        notation.earliest = -notation.latest
        return Mapping(topic, reading.reads_links, warn=lambda _: None, notation=notation)

    def _topic_of_roles(self, roles: dict[str, Cells]) -> TopicSettings:
        keys: dict[str, object] = {role: role for role in ROLES if role in roles}
        if len(targets := [role for role in roles if role.startswith("target")]) > 1:
            keys["target"] = targets
        if "op" in roles:
            words = SIGNS if isinstance(roles["op"], np.ndarray) else self._reading.op_words or OP_WORDS | SIGNS
            for op, sign in (("insert", 1), ("delete", -1)):
                keys[op] = [word for word, delta in words.items() if delta == sign]
        return TopicSettings.of(keys | {"prefix": self._table.prefixes, "missing": self._reading.missing_words})

    def _as_it_stands(self, chunk: Chunk, mapping: Mapping) -> EventBatch:
        """An event for each row, good or bad, whose ids stay where they are."""
        raw, ops = chunk.raw, chunk.raw.get("op")
        us, vs, edge_ids = (
            _untyped(raw["source"]),
            _untyped(raw["target"]),
            _untyped(raw["edge_id"]) if "edge_id" in raw else None,
        )
        if isinstance(ops, np.ndarray):  # A binary stream has its deltas, and nothing else.
            return EventBatch(us, vs, ops)
        if not (values := [role for role in ("op", "weight", "time") if role in raw]):
            return EventBatch(us, vs, np.ones(chunk.size, np.int8), edge_ids=edge_ids)
        add_columns(chunk, mapping.paths, {role: _column(raw[role], chunk.damaged) for role in values}, {})
        return EventBatch(us, vs, *mapping.values(chunk), edge_ids)

    def _mapped(self, chunk: Chunk, mapping: Mapping) -> tuple[EventBatch, Int64s]:
        """The events, and the row of each."""
        topic, flat, nested = mapping.topic, {}, {}
        for name, cells in chunk.raw.items():
            if isinstance(cells, TextColumn) and leads_into(name, mapping.paths):
                nested[name] = [text.encode() for text in cell_texts(cells)]
            else:
                flat[name] = _column(cells, chunk.damaged)
        if self._reading.all_inserts and "op" not in (*topic.ends, *topic.other_paths):
            flat["op"] = text_column(repeated("insert", chunk.size))  # A mapping reads this field unasked.
        parts = list(mapping.events(add_columns(chunk, mapping.paths, flat, nested)))
        batch = EventBatch.concat([batch for batch, _ in parts])
        owners = np.concatenate([np.empty(0, np.int64), *(owners for _, owners in parts)])
        used = chunk.among(owners)
        self.filtered += chunk.filtered
        self.without_end += int(np.count_nonzero(chunk.good & ~used)) * chunk.by_role
        for path in topic.ends:
            if len(ids := mapping.vertices.ids(chunk, path, used, required=False).text):
                self._id_warnings.look_at(ids, ids)
        if self._reading.needs_times and not chunk.by_role and batch.times is None and len(batch):
            raise FormatError("--window, --ttl and --speed need times; name their field in topic.time or with --time")
        return batch, owners

    def _judge(self, chunk: Chunk, end: int) -> None:
        """Raise or count the bad rows before `end`. An ambiguous row is never passed over, since it may be good."""
        bad = sorted(row for row in chunk.rejects if row < end)

        def reason(row: int) -> str:
            detail = chunk.rejects[row][1]
            return detail + "; set --encoding to the file's" * (chunk.damaged and "utf-8" in detail.lower())

        for row in (row for row in bad if row in chunk.ambiguous or not self._reading.skip_bad):
            # Where most rows are bad, the file is misunderstood, and the rest of it would be another graph.
            is_rare = row not in chunk.ambiguous and len(bad) <= max(2, chunk.size / 2)
            raise FormatError(
                reason(row) + " (--skip-bad counts such rows and goes on)" * is_rare, int(chunk.lines[row])
            )
        if bad and not self.skipped:
            self.first_skipped = f"{self._table.unit} {chunk.lines[bad[0]]}: {reason(bad[0])}"
        self.skipped += len(bad)


def _needs_no_mapping(chunk: Chunk, topic: TopicSettings) -> bool:
    """Whether the cells are ids as they stand, as they are in nearly every chunk."""
    if not chunk.by_role or chunk.damaged or topic.several_targets or topic.prefix or topic.missing:
        return False
    for role in (*topic.ends, *topic.edge_id_paths):
        cells, text = chunk.raw[role], _untyped(chunk.raw[role])
        if isinstance(cells, Column) and cells.kinds.max(initial=0) > TEXT:
            return False
        if isinstance(text, TextColumn) and not parsing.lengths_are_within(text, int(role != "edge_id"), MAX_ID_BYTES):
            return False
    return True


def _untyped(cells: Cells) -> IdColumn:
    return cells.text if isinstance(cells, Column) else cells


def _column(cells: Cells, damaged: bool) -> Column:
    if isinstance(cells, Column):
        return cells
    if isinstance(cells, np.ndarray) and cells.dtype.kind == "f":
        return number_column(cells)
    return text_column(as_text(cells), BYTES if damaged else TEXT)


def _normalized(cells: Cells) -> Cells:
    if isinstance(cells, Column):
        return replace(cells, text=normalized_column(cells.text))
    return normalized_column(cells) if isinstance(cells, TextColumn) else cells


def _with_integer_ids(batch: EventBatch) -> EventBatch:
    """Both ends as integers where they spell them: these are the same vertices, and quicker to hash and send."""
    if isinstance(batch.us, TextColumn) and isinstance(batch.vs, TextColumn):
        us = parsing.whole_numbers(batch.us)
        if us is not None and (vs := parsing.whole_numbers(batch.vs)) is not None:
            return replace(batch, us=us, vs=vs)
    return batch
