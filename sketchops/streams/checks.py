"""Turns rows of any format into events: reads ops, weights and times as files spell them, and has the ids mapped."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchops.core.arrays import Bools, Floats, Int8s, Int64s
from sketchops.core.batch import MAX_WEIGHT, MIN_WEIGHT, EventBatch
from sketchops.core.ids import MAX_ID_BYTES, IdColumn, TextColumn, as_text, is_blank
from sketchops.settings.input import InputSettings
from sketchops.settings.topic import TopicSettings
from sketchops.streams.columns.names import OP_WORDS, SIGNS
from sketchops.streams.id_checks import IdWarnings
from sketchops.streams.mapping.events import Mapping
from sketchops.streams.mapping.json_rows import JsonReader
from sketchops.streams.mapping.rows import BYTES, FLOAT, MOMENT, NULL, OBJECT, TEXT, Column, Rows
from sketchops.streams.mapping.tables import leads_into, number_column, table_rows, text_column
from sketchops.streams.mapping.text import repeated
from sketchops.streams.rows import Cells, Fault, FormatError, RawRows, Table, cell_texts, listed_faults, shown
from sketchops.streams.text import parsing
from sketchops.streams.text.normalizing import normalized_column
from sketchops.streams.text.times import UNIT_BOUNDS, UNIT_MS, AmbiguousError, detect_time_format, milliseconds
from sketchops.streams.text.weights import NumberStyle

_SAMPLE_CELLS = 1000
_TIME_FORMAT_NAMES = {"s": "times in seconds", "ms": "times in milliseconds", "us": "times in microseconds"}
_TIME_FORMAT_NAMES |= {"ns": "times in nanoseconds", "dmy": "day first", "mdy": "month first"}
_TIME_FORMAT_NAMES |= {"excel": "spreadsheet dates", "%Y%m%d": "dates"}
_ROLE_WORDS = (
    (r"the field '(.+?)' is missing", r"the \1 is missing"),
    (r"in the field '(.+?)', .* not valid UTF-8", r"the \1 is not valid text; set --encoding to the file's"),
    (r"in the field '(.+?)', a vertex id (has .* bytes); the limit is (.*)", r"the \1 \2, over \3"),
    (r"there is no second end", "the target is missing; removing a vertex needs --repeats replace"),
)


class RowChecker:
    """Converts the chunks of one table, in order. `understood` grows by what the first chunk shows."""

    def __init__(self, table: Table, settings: InputSettings) -> None:
        self.understood: list[str] = []
        self.skipped = self.without_end = self.filtered = 0
        self.first_skipped = ""
        self._table, self._settings = table, settings
        self._op_words = settings.op_words or OP_WORDS | SIGNS
        self._numbers: NumberStyle | None = None
        self._time_format = settings.time_format
        self._has_seen_times = False
        self._id_warnings = IdWarnings(self.understood)
        self._mapping: Mapping | None = None
        if (settings.prefix or settings.targets[1:]) and table.prefixes is None:
            raise FormatError("--prefix and a repeated --target need a table, such as CSV, JSON Lines or Parquet")
        if settings.mappings and table.mapping is None:
            self.understood.append("the mapping in the topic settings is not used, since it names other fields")

    def events(self, rows: RawRows, limit: int | None) -> EventBatch:
        """The first `limit` events of the good rows. A bad row before the last is counted or raised."""
        # A hyperedge's cell is JSON, whose vertices were normalized one by one.
        if self._settings.normalize and self._settings.format_name != "hyperedges":
            rows = _with_normalized_ids(rows)
        faults = list(rows.faults)
        batch, owners = self._by_roles(rows, faults) if self._table.mapping is None else self._by_paths(rows, faults)
        if faults := [fault for fault in faults if fault.rows.any()]:
            batch = batch[self._good_events(rows, faults, np.arange(len(rows)) if owners is None else owners, limit)]
        batch = batch if limit is None else batch[:limit]
        us, vs = _as_integers(batch.us, batch.vs)
        if owners is None:
            self._id_warnings.look_at(us, vs)
        return replace(batch, us=us, vs=vs)

    def _by_roles(self, rows: RawRows, faults: list[Fault]) -> tuple[EventBatch, Int64s | None]:
        """The events, and the row of each unless that is its own position."""
        cells, own_faults = rows.cells, list[Fault]()
        if "sign" in cells:
            own_faults.append(_unexpected_sign(cells["sign"]))
        deltas = self._deltas(cells["op"], own_faults) if "op" in cells else np.ones(len(rows), np.int8)
        weights = self._event_weights(cells["weight"], deltas, own_faults) if "weight" in cells else None
        times = self._event_times(cells["time"], own_faults) if "time" in cells else None
        topic = self._topic_of_roles(cells)
        ids = {role: cells[role] for role in (*topic.ends, *topic.edge_id_paths)}
        is_plain = not (topic.several_targets or topic.prefix or topic.missing or rows.damaged)
        if is_plain and all(_are_ids(column, role) for role, column in ids.items()):
            faults += own_faults
            return EventBatch(cells["source"], cells["target"], deltas, weights, times, cells.get("edge_id")), None
        flat = {role: text_column(as_text(column), BYTES if rows.damaged else TEXT) for role, column in ids.items()}
        words = np.zeros(len(rows), np.int64)
        if isinstance(ops := cells.get("op"), TextColumn) and "remove" in self._op_words:
            words[parsing.word_positions(ops, ["remove"]) >= 0] = 1
        flat["op"] = text_column(TextColumn.from_strings(["insert", "remove"])[words])
        mapping = self._mapping_of(topic)
        batch, owners = self._mapped(mapping, table_rows(len(rows), mapping.paths, flat, {}), faults, explain=_of_role)
        used = np.bincount(owners, minlength=len(rows)) > 0
        self.without_end += int(np.count_nonzero(~np.logical_or.reduce([used, *(fault.rows for fault in faults)])))
        faults += [replace(fault, rows=fault.rows & used) for fault in own_faults]
        weights, times = None if weights is None else weights[owners], None if times is None else times[owners]
        return replace(batch, deltas=deltas[owners], weights=weights, times=times), owners

    def _topic_of_roles(self, cells: Collection[str]) -> TopicSettings:
        """Columns that were picked by flags or by their looks are a mapping too, whose paths are their roles."""
        targets = tuple(role for role in cells if role.startswith("target"))
        return TopicSettings(
            source="source",
            target=targets if targets[1:] else "target",
            edge_id="edge_id" if "edge_id" in cells else None,
            prefix=({"source": "r", "target": "c"} if self._table.has_two_sides else {})
            | dict(self._table.prefixes or {}),
            missing=tuple(self._settings.missing_words),
        )

    def _by_paths(self, rows: RawRows, faults: list[Fault]) -> tuple[EventBatch, Int64s]:
        assert self._table.mapping is not None
        mapping = self._mapping_of(self._table.mapping)
        if rows.documents is not None:
            return self._mapped(mapping, JsonReader(mapping.paths).rows(rows.documents), faults)
        flat, nested, unread = {}, {}, list[Fault]()
        for name, cells in ((role[1:], cells) for role, cells in rows.cells.items() if role[0] == "."):
            if not isinstance(cells, TextColumn):
                flat[name] = number_column(cells)
            elif leads_into(name, mapping.paths):
                nested[name] = [text.encode() for text in cell_texts(cells)]
            elif name in (mapping.topic.weight, mapping.topic.time):
                flat[name] = self._in_file_style(cells, name == mapping.topic.time, unread)
            else:
                flat[name] = text_column(cells, BYTES if rows.damaged else TEXT)
        found = table_rows(len(rows), mapping.paths, flat, nested)
        batch, owners = self._mapped(mapping, found, faults)
        # A cell that cannot be read matters only where the mapping needs it, and then it has the better explanation.
        faults[:0] = [replace(fault, rows=fault.rows & ~found.good) for fault in unread]
        return batch, owners

    def _in_file_style(self, cells: TextColumn, are_times: bool, faults: list[Fault]) -> Column:
        """Weights or times, read with the decimal mark or the order of day and month that the file has."""
        found: list[Fault] = []
        numbers = self._event_times(cells, found).astype(np.float64) if are_times else self._numbers_in(cells, found)
        column = number_column(numbers, MOMENT if are_times else FLOAT)
        for fault in found:
            column.kinds[fault.rows] = OBJECT
            faults.append(replace(fault, rows=fault.rows & ~is_blank(cells)))
        column.kinds[is_blank(cells)] = NULL
        return column

    def _mapping_of(self, topic: TopicSettings) -> Mapping:
        if self._mapping is None:
            warn = self.understood.append if self._table.mapping else lambda _: None
            self._mapping = Mapping(topic, self._settings.reads_links, warn=warn)
        return self._mapping

    def _mapped(
        self, mapping: Mapping, rows: Rows, faults: list[Fault], explain: Callable[[str], str] = str
    ) -> tuple[EventBatch, Int64s]:
        topic = self._table.mapping
        if topic and self._settings.all_inserts and "op" not in (*topic.ends, *topic.other_paths):
            rows.columns["op"] = text_column(repeated("insert", rows.size))  # A mapping reads this field unasked.
        parts = list(mapping.events(rows))
        batch = EventBatch.concat([batch for batch, _ in parts])
        owners = np.concatenate([np.empty(0, np.int64), *(owners for _, owners in parts)])
        faults += listed_faults(rows.size, {row: explain(detail) for row, (_, detail) in rows.rejects.items()})
        self.filtered += rows.filtered
        for path in mapping.topic.ends:
            if len(ids := mapping.vertices.ids(rows, path, rows.among(owners), required=False).text):
                self._id_warnings.look_at(ids, ids)
        if self._settings.needs_times and self._table.mapping and batch.times is None and len(batch):
            raise FormatError("--window, --ttl and --speed need times; name their field in topic.time or with --time")
        return batch, owners

    def _good_events(self, rows: RawRows, faults: list[Fault], owners: Int64s, limit: int | None) -> Int64s:
        bad = np.logical_or.reduce([fault.rows for fault in faults])
        good = np.flatnonzero(~bad[owners])[:limit]
        if good.size == limit:
            bad[owners[good[-1]] :] = False
        stopping = bad
        if self._settings.skip_bad:
            stopping = bad & ~np.logical_or.reduce([fault.rows & (not fault.ambiguous) for fault in faults])
        if stopping.any():
            row = int(stopping.argmax())
            fault = next(fault for fault in faults if fault.rows[row])
            # Where most rows are bad, the file is misunderstood, and the rest of it would be another graph.
            is_rare = not fault.ambiguous and bad.sum() <= max(2, bad.size / 2)
            hint = "" if not is_rare else " (--skip-bad counts such rows and goes on)"
            raise FormatError(fault.reason(row) + hint, int(rows.lines[row]))
        if not self.skipped and bad.any():
            row = int(bad.argmax())
            reason = next(fault for fault in faults if fault.rows[row]).reason(row)
            self.first_skipped = f"{self._table.unit} {rows.lines[row]}: {reason}"
        self.skipped += int(bad.sum())
        return good

    def _deltas(self, cells: Cells, faults: list[Fault]) -> Int8s:
        if not isinstance(cells, TextColumn):
            return cells
        words = self._op_words
        deltas: Int8s = np.array([*words.values(), 0], np.int8)[parsing.word_positions(cells, list(words))]

        def parse(text: str) -> int:
            return words[unicodedata.normalize("NFKC", text).replace("\u2212", "-").strip().rstrip(".").lower()]

        cure = (
            f"is neither of --ops {self._settings.ops}" if self._settings.ops else "is unknown; see --ops and --op none"
        )
        faults += _parse_slowly(cells, deltas == 0, deltas, parse, "op", cure)
        return deltas

    def _event_weights(self, cells: Cells, deltas: Int8s, faults: list[Fault]) -> Floats:
        if not self._settings.reads_links:
            return self._weights(cells, faults)
        found: list[Fault] = []
        weights = np.where(deltas < 0, 1.0, self._weights(cells, found))
        faults += [replace(fault, rows=fault.rows & (deltas >= 0)) for fault in found]
        return weights

    def _numbers_in(self, cells: TextColumn, faults: list[Fault]) -> Floats:
        style = self._numbers = self._numbers or self._number_style(cells)
        weights = parsing.decimals(cells, style.safe_mark)
        cure = f"is not a number with a decimal {'comma' if style.mark == ',' else 'point'}"
        faults += _parse_slowly(cells, np.isnan(weights), weights, style.parse, "weight", cure, placeholder=1)
        return weights

    def _weights(self, cells: Cells, faults: list[Fault]) -> Floats:
        weights = self._numbers_in(cells, faults) if isinstance(cells, TextColumn) else cells.astype(np.float64)
        illegal = ~((weights >= MIN_WEIGHT) & (weights <= MAX_WEIGHT))
        cure = f"a weight must be positive, from {MIN_WEIGHT} to {MAX_WEIGHT}"
        faults.append(Fault(illegal, lambda row: f"the weight is {weights[row]:g}; {cure}"))
        return weights

    def _number_style(self, cells: TextColumn) -> NumberStyle:
        if self._settings.decimal is not None:
            style = NumberStyle("," if self._settings.decimal == "comma" else ".")
        else:
            sample = cell_texts(cells[:_SAMPLE_CELLS])
            style = NumberStyle.detect(sample, point_is_doubtful=self._table.point_is_doubtful)
        if style.mark == ",":
            self.understood.append("decimal commas")
        return style

    def _event_times(self, cells: Cells, faults: list[Fault]) -> Int64s:
        if not isinstance(cells, TextColumn):
            return cells
        if not self._has_seen_times:
            self._learn_time_format(cells)
        times = _usual_times(cells, self._time_format)
        cure = "is not a date or an epoch time; see --time-format"
        parse = partial(milliseconds, time_format=self._time_format)
        faults += _parse_slowly(cells, times == parsing.NO_TIME, times, parse, "time", cure)
        return times

    def _learn_time_format(self, cells: TextColumn) -> None:
        # Spread over the chunk, since the first rows of a log often share one day.
        sample, self._has_seen_times = cell_texts(cells[:: len(cells) // _SAMPLE_CELLS + 1]), True
        try:
            self._time_format = self._time_format or detect_time_format(sample, self._table.time_name)
        except AmbiguousError as error:
            raise FormatError(f"the time {error}") from None
        first = parsing.decimals(cells[:1], ".")[0]
        found = self._time_format or next((unit for unit, bound in UNIT_BOUNDS if abs(first) < bound), "")
        self.understood += [_TIME_FORMAT_NAMES[found]] if found in _TIME_FORMAT_NAMES else []


def _with_normalized_ids(rows: RawRows) -> RawRows:
    """The decoder sees neither what an escape spells nor the text in a binary format."""
    ids = {
        role: normalized_column(cells)
        for role, cells in rows.cells.items()
        if role.startswith(("source", "target", "edge_id", ".")) and isinstance(cells, TextColumn)
    }
    return replace(rows, cells=rows.cells | ids)


def _usual_times(cells: TextColumn, time_format: str | None) -> Int64s:
    """ISO dates and plain epoch numbers, with `NO_TIME` for every other cell."""
    if time_format not in (None, "dmy", "mdy", *UNIT_MS):
        return np.full(len(cells), parsing.NO_TIME)
    times = parsing.iso_times(cells)
    if time_format in (None, *UNIT_MS):
        parsing.add_epoch_times(cells, times, None if time_format is None else UNIT_MS[time_format].adjusted())
    return times


def _parse_slowly(
    cells: TextColumn,
    pending: Bools,
    values: NDArray[Any],
    parse: Callable[[str], float],
    role: str,
    cure: str,
    placeholder: int = 0,
) -> list[Fault]:
    """Fill in the values that a fast path left, and give the faults of the cells that have none."""
    rows = np.flatnonzero(pending)
    parsed: list[float] = []
    known: dict[str, float] = {}
    bad: dict[int, str] = {}
    ambiguous: dict[int, str] = {}
    for row, text in zip(rows.tolist(), cell_texts(cells[rows]), strict=True):
        try:
            if text not in known:
                known[text] = parse(text)
        except AmbiguousError as error:
            ambiguous[row] = f"the {role} {error}"
        except (ValueError, KeyError):
            bad[row] = f"the {role} {shown(text)} {cure}" if text else f"the {role} is missing"
        parsed.append(known.get(text, placeholder))
    values[rows] = parsed
    return listed_faults(len(cells), bad) + listed_faults(len(cells), ambiguous, ambiguous=True)


def _unexpected_sign(cells: Cells) -> Fault:
    assert isinstance(cells, TextColumn)
    reason = (
        "an unused column first holds -1, - or down here, which may or may not mean a delete; "
        "name it with --op and --ops if it does, or set --op none"
    )
    return Fault(parsing.word_positions(cells, ["-1", "-1.0", "-", "down"]) >= 0, lambda _: reason, ambiguous=True)


def _are_ids(cells: Cells, role: str) -> bool:
    """Whether the cells are ids as they stand. In nearly every chunk they are, and then there is nothing to map."""
    if not isinstance(cells, TextColumn) or parsing.lengths_are_within(cells, MAX_ID_BYTES):
        return True
    return role == "edge_id" and int((cells.ends - cells.starts).max(initial=0)) <= MAX_ID_BYTES


def _of_role(detail: str) -> str:
    """The mapping's words for a bad field, in those of a file's flags."""
    for pattern, words in _ROLE_WORDS:
        if found := re.match(pattern, detail):
            return found.expand(words).replace("edge_id", "edge id")
    return detail


def _as_integers(us: IdColumn, vs: IdColumn) -> tuple[IdColumn, IdColumn]:
    """Both columns as integers where they spell them: these are the same vertices, and quicker to hash and send."""
    if isinstance(us, TextColumn) and isinstance(vs, TextColumn):
        sources = parsing.whole_numbers(us)
        targets = None if sources is None else parsing.whole_numbers(vs)
        if sources is not None and targets is not None:
            return sources, targets
    return us, vs
