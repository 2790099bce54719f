"""Turns rows of any format into events. Every check of an id, op, weight or time is made here."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchops.core.arrays import Bools, Floats, Int8s, Int64s
from sketchops.core.batch import LINK, MAX_WEIGHT, MIN_WEIGHT, REMOVE, EventBatch
from sketchops.core.ids import MAX_ID_BYTES, IdColumn, TextColumn, as_text, concat_ids, is_blank
from sketchops.core.spans import joined_spans
from sketchops.settings.input import InputSettings
from sketchops.streams.columns.names import OP_WORDS, SIGNS
from sketchops.streams.id_checks import IdWarnings, are_among
from sketchops.streams.rows import Cells, Fault, FormatError, RawRows, Table, cell_texts, listed_faults, shown
from sketchops.streams.text import parsing
from sketchops.streams.text.normalizing import normalized_column
from sketchops.streams.text.times import UNIT_BOUNDS, UNIT_MS, AmbiguousError, detect_time_format, milliseconds
from sketchops.streams.text.weights import NumberStyle

_SAMPLE_CELLS = 1000
_TIME_FORMAT_NAMES = {"s": "times in seconds", "ms": "times in milliseconds", "us": "times in microseconds"}
_TIME_FORMAT_NAMES |= {"ns": "times in nanoseconds", "dmy": "day first", "mdy": "month first"}
_TIME_FORMAT_NAMES |= {"excel": "spreadsheet dates", "%Y%m%d": "dates"}


class RowChecker:
    """Converts the chunks of one table, in order. `understood` grows by what the first chunk shows."""

    def __init__(self, table: Table, settings: InputSettings) -> None:
        self.understood: list[str] = []
        self.skipped = self.without_end = 0
        self.first_skipped = ""
        self._table, self._settings = table, settings
        self._op_words = settings.op_words or OP_WORDS | SIGNS
        self._numbers: NumberStyle | None = None
        self._time_format = settings.time_format
        self._has_seen_times = False
        self._id_warnings = IdWarnings(self.understood)

    def events(self, rows: RawRows, limit: int | None) -> EventBatch:
        """The first `limit` good rows. A bad row among them is counted under `--skip-bad`, and otherwise raised."""
        # A hyperedge's cell is JSON, whose vertices were normalized one by one.
        if self._settings.normalize and self._settings.format_name != "hyperedges":
            rows = _with_normalized_ids(rows)
        if words := self._settings.missing_words:
            size, rows = (
                len(rows),
                rows.without(are_among(rows.cells["source"], words) | are_among(rows.cells["target"], words)),
            )
            self.without_end += size - len(rows)
        if not len(rows):
            return EventBatch.of([], [])
        faults = list(rows.faults)
        cells, removals = rows.cells, self._removals(rows)
        if removals is not None and not self._settings.reads_links:
            faults.append(Fault(removals, lambda _: "the target is missing; removing a vertex needs --repeats replace"))
            removals = None
        if removals is not None:
            both = concat_ids([as_text(cells["source"]), cells["target"]])
            cells = cells | {"target": both[np.arange(len(rows)) + len(rows) * ~removals]}
        us, vs = (self._ids(cells[role], role, rows.damaged, faults) for role in ("source", "target"))
        if "sign" in cells:
            faults.append(_unexpected_sign(cells["sign"]))
        deltas = self._deltas(cells["op"], faults) if "op" in cells else np.ones(len(rows), np.int8)
        batch = EventBatch(
            us,
            vs,
            deltas,
            self._event_weights(cells["weight"], deltas, faults) if "weight" in cells else None,
            self._event_times(cells["time"], faults) if "time" in cells else None,
            self._ids(cells["edge_id"], "edge id", rows.damaged, faults) if "edge_id" in cells else None,
            None if removals is None else np.where(removals, REMOVE, LINK).astype(np.int8),
        )
        faults = [fault for fault in faults if fault.rows.any()]
        if faults:
            batch = batch[self._good_rows(rows, faults, limit)]
        batch = batch if limit is None else batch[:limit]
        us, vs = _as_integers(batch.us, batch.vs)
        self._id_warnings.look_at(us, vs)
        if self._table.has_two_sides:
            us, vs = _prefixed(b"r", us), _prefixed(b"c", vs)
        return replace(batch, us=us, vs=vs)

    def _removals(self, rows: RawRows) -> Bools | None:
        """The rows that say `remove` and have no target. With one, that word is a delete."""
        ops, targets = rows.cells.get("op"), rows.cells["target"]
        if not isinstance(ops, TextColumn) or "remove" not in self._op_words or not (blank := is_blank(targets)).any():
            return None
        removals = blank & (parsing.word_positions(ops, ["remove"]) >= 0)
        return removals if removals.any() else None

    def _good_rows(self, rows: RawRows, faults: list[Fault], limit: int | None) -> Int64s:
        bad = np.logical_or.reduce([fault.rows for fault in faults])
        good = np.flatnonzero(~bad)[:limit]
        if good.size == limit:
            bad[good[-1] :] = False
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

    def _ids(self, cells: Cells, role: str, damaged: bool, faults: list[Fault]) -> IdColumn:
        if not isinstance(cells, TextColumn):
            return cells
        if not parsing.lengths_are_within(cells, MAX_ID_BYTES):
            lengths = cells.ends - cells.starts
            faults += [
                Fault((lengths == 0) & (role != "edge id"), lambda _: f"the {role} is missing"),
                Fault(
                    lengths > MAX_ID_BYTES, lambda row: f"the {role} has {lengths[row]:,} bytes, over {MAX_ID_BYTES:,}"
                ),
            ]
        if damaged:
            faults.append(
                Fault(_not_utf8(cells), lambda _: f"the {role} is not valid text; set --encoding to the file's")
            )
        return cells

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

    def _weights(self, cells: Cells, faults: list[Fault]) -> Floats:
        if isinstance(cells, TextColumn):
            style = self._numbers = self._numbers or self._number_style(cells)
            weights = parsing.decimals(cells, style.safe_mark)
            cure = f"is not a number with a decimal {'comma' if style.mark == ',' else 'point'}"
            faults += _parse_slowly(cells, np.isnan(weights), weights, style.parse, "weight", cure, placeholder=1)
        else:
            weights = cells.astype(np.float64)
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
        if role in ("source", "target", "edge_id") and isinstance(cells, TextColumn)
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


def _not_utf8(cells: TextColumn) -> Bools:
    data = cells.data.data
    broken = np.zeros(len(cells), np.bool_)
    for row, (start, end) in enumerate(zip(cells.starts.tolist(), cells.ends.tolist(), strict=True)):
        try:
            str(data[start:end], "utf-8")
        except UnicodeDecodeError:
            broken[row] = True
    return broken


def _prefixed(letter: bytes, ids: IdColumn) -> TextColumn:
    text = as_text(ids)
    spans = np.empty((2, len(text), 2), np.int64)
    spans[0, :, 0], spans[1, :, 0], spans[0, :, 1], spans[1, :, 1] = 0, 1, text.starts + 1, text.ends + 1
    data = joined_spans(
        np.concatenate([np.frombuffer(letter, np.uint8), text.data]), spans[0].ravel(), spans[1].ravel()
    )
    ends = np.cumsum(text.ends - text.starts + 1)
    return TextColumn(data, ends - (text.ends - text.starts + 1), ends)


def _as_integers(us: IdColumn, vs: IdColumn) -> tuple[IdColumn, IdColumn]:
    """Both columns as integers where they spell them: these are the same vertices, and quicker to hash and send."""
    if isinstance(us, TextColumn) and isinstance(vs, TextColumn):
        sources = parsing.whole_numbers(us)
        targets = None if sources is None else parsing.whole_numbers(vs)
        if sources is not None and targets is not None:
            return sources, targets
    return us, vs
