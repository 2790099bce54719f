"""Debezium's change events, in which each row of a table is an edge.

Under `repeats: replace` a row's key names its link, so only the new state of a row is needed. The other modes must
delete the edge that the row used to be, and so depend on the `before` image.
"""

import base64
import hashlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any
from uuid import UUID

import numpy as np

from sketchops.core.arrays import Bools, Floats, Int32s, Int64s
from sketchops.core.batch import BY_ID, NO_TIME, EventBatch
from sketchops.core.ids import TextColumn, is_blank
from sketchops.errors import SettingsError
from sketchops.settings.root import Settings
from sketchops.settings.topic import has_wildcard
from sketchops.streams.mapping.events import INSERT, Mapping, check_weights
from sketchops.streams.mapping.rows import (
    ABSENT,
    FLOAT,
    NULL,
    OBJECT,
    ROOT,
    TEXT,
    UNSET,
    BadRecordError,
    Column,
    RowSet,
)
from sketchops.streams.mapping.text import joined, lengths, stacked
from sketchops.streams.mapping.vertices import Members, reject_missing
from sketchops.streams.text.parsing import word_positions
from sketchops.wire.mapping.row_keys import RowKeys, without_envelope
from sketchops.wire.mapping.source import Source

_CREATE, _READ, _UPDATE, _DELETE, _MESSAGE, _TRUNCATE = range(6)
# Debezium's stand-in for a large value that an update left unchanged: as text, as bytes in JSON, and as a uuid.
# In an array of integers it is the codes of its letters.
_UNLOGGED = b"__debezium_unavailable_value"
_UNLOGGED_TEXTS = [
    _UNLOGGED.decode(),
    base64.b64encode(_UNLOGGED).decode(),
    str(UUID(bytes=hashlib.md5(_UNLOGGED, usedforsecurity=False).digest(), version=3)),
]
_FULL_ROWS = "log whole rows (PostgreSQL: ALTER TABLE ... REPLICA IDENTITY FULL)"
_CURE = f"set sketch.repeats: replace, or {_FULL_ROWS}"
_NUMERIC_HINT = " (for a NUMERIC column, give the connector decimal.handling.mode=double)"
_NO_EDGE = "; the row counts as no edge, and any edge that it had is deleted"

Keys = Sequence[bytes | None]


class ChangeEvents:
    def __init__(self, settings: Settings, name: str) -> None:
        self._topic = topic = settings.inputs[name]
        self._replace = settings.sketch.mode.keeps_links
        if self._replace and any(map(has_wildcard, topic.ends)):
            raise SettingsError(
                "under repeats: replace, a Debezium row must have a fixed number of links, so topic.target cannot hold "
                "a *; name the positions, as in cards.0 and cards.1"
            )
        self._mapping, self._keys = (
            Mapping(topic, self._replace, settings.sketch.ttl is not None),
            RowKeys(settings, name),
        )
        self._ends = [path.partition(".*")[0] for path in topic.ends]
        self._values = [path for path in (topic.op, topic.weight) if path is not None]
        # Where a stand-in would show: in an end's column, or in its items.
        columns = [path.split(".") for path in topic.ends]
        self._watched = [*(steps[0] for steps in columns), *(f"{steps[0]}.*" for steps in columns if steps[1:])]
        self._paths = list(dict.fromkeys([*self._mapping.paths, *self._watched]))
        before = [ROOT, *topic.edge_id_paths] if self._replace else self._paths
        inside = [*(_under("before", path) for path in before), *(_under("after", path) for path in self._paths)]
        self.source = Source(settings, name, [ROOT, "op", *inside])

    def events(self, changes: RowSet, keys: Keys | None) -> Iterator[tuple[EventBatch, Int64s]]:
        keys = keys or [None] * changes.size
        ops, tombstones = _read_ops(changes)
        written = changes.good & (ops >= _CREATE) & (ops <= _UPDATE)
        if self._replace:
            return self._states(changes, keys, written, ops == _DELETE, tombstones)
        return self._differences(changes, keys, written, (ops == _UPDATE) | (ops == _DELETE))

    def _image(self, changes: RowSet, side: str) -> RowSet:
        def sample(row: int) -> Any:
            change = without_envelope(changes.sample(row))
            return change.get(side) if isinstance(change, dict) else None

        columns = {path: changes.columns[_under(side, path)] for path in self._paths}
        for path in self._topic.ends:  # The Protobuf converter leaves a NULL integer unset.
            kinds = columns[path].kinds
            columns[path] = replace(columns[path], kinds=np.where(kinds == UNSET, np.int8(NULL), kinds))
        return RowSet(changes.size, columns, sample)

    def _edges(self, rows: RowSet, wanted: Bools) -> tuple[Members, Floats | None, Int64s | None]:
        """A row is an edge while it has both ends, a weight other than 0, and an insert word in its state column."""
        mapping, none = self._mapping, np.zeros(rows.size, np.bool_)
        live = mapping.selected(rows, wanted)
        mapping.unseen.look_at(rows, live)
        for path in self._topic.required_ends:
            reject_missing(rows, path, live & (rows.columns[path].kinds == ABSENT))
        for path in self._topic.required_ends:
            live &= (rows.columns[path].kinds > NULL) & ~rows.columns[path].is_empty()
        if self._topic.op is not None:
            live &= mapping.ops(rows, live) == INSERT
        members = Members.of(mapping.ids(rows, live, none), rows.size)
        unlogged = self._unlogged(rows, live)
        live &= (members.counts > 1) | np.logical_or.reduce([none, *unlogged.values()])
        weights = mapping.weights(rows, live, _NUMERIC_HINT) if self._topic.weight else None
        if weights is not None:
            live, weights = live & (weights != 0), np.where(weights == 0, 1.0, weights)
            check_weights(rows, weights)
        for column, lacking in unlogged.items():
            rows.reject(live & lacking, "no_before_image", f"the value of {column!r} was not logged; {_FULL_ROWS}")
        times = mapping.times(rows, wanted, live)
        return members.only((live & rows.good)[members.rows]), weights, times

    def _unlogged(self, rows: RowSet, wanted: Bools) -> dict[str, Bools]:
        found: dict[str, Bools] = defaultdict(lambda: np.zeros(rows.size, np.bool_))
        for path in self._watched:
            cells, lacking = rows.cells(path, wanted), found[path.removesuffix(".*")]
            lacking[cells.rows[word_positions(cells.text, _UNLOGGED_TEXTS, any_case=False) >= 0]] = True
            for row in np.flatnonzero(np.bincount(cells.rows) == len(_UNLOGGED)).tolist():
                first = int(cells.rows.searchsorted(row))
                lacking[row] |= all(cells.value(first + place) == code for place, code in enumerate(_UNLOGGED))
        return found

    def _states(
        self, changes: RowSet, keys: Keys, written: Bools, deleted: Bools, tombstones: Bools
    ) -> Iterator[tuple[EventBatch, Int64s]]:
        """An event for each link that a row can have: an insert if it has it now, and otherwise a delete."""
        ids = None
        for path in self._topic.edge_id_paths:
            parts = [changes.cells(f"before.{path}", deleted), changes.cells(f"after.{path}", written)]
            ids = Column.merged(parts, changes.size)
        # In a compacted topic, a tombstone may be all that is left of a delete.
        names = self._keys.names(changes, written | deleted | tombstones, keys, ids)
        detail = "the change does not say which row it is; give the table a primary key, or set topic.edge_id"
        changes.reject((written | deleted) & is_blank(names), "unkeyed", detail)
        after, stated = self._image(changes, "after"), changes.good & ~is_blank(names)
        members, weights, times = self._edges(after, written & stated)
        # A value that was not logged is unchanged, so the links stay.
        stated[[row for row, (reason, _) in after.rejects.items() if reason == "no_before_image"]] = False
        places = len(self._ends) - 1
        suffixes = TextColumn.from_strings([f"/{place}" * self._topic.several_targets for place in range(places)])
        for some in self._mapping.vertices.named(after, members, lengths(names)):
            named = some.run.start + np.flatnonzero(stated[some.run])
            owners, others = np.repeat(named, places), some.others()
            links = joined([names[owners], suffixes[np.tile(np.arange(places), named.size)]])
            up = named.searchsorted(some.rows[others]) * places + some.places[others] - 1
            # A delete has no ends, so its link's name stands in for them.
            texts, us, vs = stacked([links, some.names]), np.arange(owners.size), np.arange(owners.size)
            deltas = np.full(owners.size, -1, np.int8)
            deltas[up], us[up], vs[up] = 1, owners.size + some.firsts[others], owners.size + others
            weighed = None if weights is None else np.where(deltas > 0, weights[owners], 1.0)
            timed = None if times is None else np.where(deltas > 0, times[owners], NO_TIME)
            kinds = np.full(owners.size, BY_ID, np.int8)
            yield EventBatch(texts[us], texts[vs], deltas, weighed, timed, links, kinds), owners
        for row, (reason, detail) in after.rejects.items():
            changes.reject_one(row, reason, detail + _NO_EDGE * bool(stated[row]))
        changes.filtered = after.filtered

    def _differences(
        self, changes: RowSet, keys: Keys, written: Bools, replaced: Bools
    ) -> Iterator[tuple[EventBatch, Int64s]]:
        """Each change is two rows: the one before it, whose edges are deleted, and the one after it."""
        before, after, size = self._image(changes, "before"), self._image(changes, "after"), changes.size
        detail = f"the change event has no 'before' row; {_CURE}"
        changes.reject(replaced & (before.columns[ROOT].kinds != OBJECT), "no_before_image", detail)
        rows = RowSet.merged(2 * size, self._paths, [(before, 2 * np.arange(size)), (after, 2 * np.arange(size) + 1)])
        # A `before` row that is bad was rejected when it was written, so it has no edge to delete.
        members, weights, times = self._edges(rows, np.column_stack([replaced, written]).ravel())
        was_edge = members.counts[::2] > 1
        partial = self._is_partial(changes, before, keys, replaced & ~written, was_edge)
        changes.reject(replaced & partial, "no_before_image", f"the 'before' row does not describe the edge; {_CURE}")
        rows.good &= np.repeat(changes.good, 2)
        for some in self._mapping.vertices.named(rows, members.only(rows.good[members.rows])):
            others = some.others()
            owners = some.rows[others]
            deltas, weighed = (2 * (owners % 2) - 1).astype(np.int8), None if weights is None else weights[owners]
            timed = None if times is None else np.where(rows.good[owners | 1], times[owners | 1], NO_TIME)
            yield EventBatch(some.names[some.firsts[others]], some.names[others], deltas, weighed, timed), owners // 2
        for row, (reason, detail) in rows.rejects.items():
            if row % 2:
                changes.reject_one(row // 2, reason, detail + _NO_EDGE * bool(was_edge[row // 2]))
        self._mapping.selected(after, written)
        changes.filtered = after.filtered

    def _is_partial(self, changes: RowSet, before: RowSet, keys: Keys, deleted: Bools, was_edge: Bools) -> Bools:
        """Whether a `before` row may show only its key, with nulls, blanks and column defaults for the rest."""
        columns = {path: before.columns[path] for path in (*self._ends, *self._values)}
        blank = {path: (column.kinds <= NULL) | _is_default(column) for path, column in columns.items()}
        needed = self._topic.required_ends
        partial: Bools = np.logical_and.reduce([_is_default(columns[path]) for path in self._ends])
        for path in (*needed, *self._values):
            partial |= columns[path].kinds == ABSENT
        for keyed, rows in self._by_key_columns(changes, keys, deleted).items():
            if keyed is None:
                doubts = [(columns[path].kinds <= NULL) | columns[path].is_empty() for path in needed]
                doubts += [blank[path] for path in self._values]
            else:
                others = [path for path in columns if path not in keyed]
                doubt = np.logical_or.reduce([~was_edge & bool(others), *(blank[path] for path in others)])
                # An end from outside the key shows that whole rows are logged.
                doubts = [np.logical_and.reduce([doubt, *(blank[path] for path in others if path in self._ends)])]
            partial[rows] |= np.logical_or.reduce([partial, *doubts])[rows]
        return partial

    def _by_key_columns(self, changes: RowSet, keys: Keys, wanted: Bools) -> dict[tuple[str, ...] | None, list[int]]:
        groups = defaultdict(list)
        for row in np.flatnonzero(wanted & changes.good).tolist():
            try:
                fields = self._keys.fields(keys[row])
            except BadRecordError as error:
                changes.reject_one(row, error.reason, str(error))
            else:
                groups[None if fields is None else tuple(fields)].append(row)
        return groups


def _under(side: str, path: str) -> str:
    return side if path == ROOT else f"{side}.{path}"


def _is_default(column: Column) -> Bools:
    """What Debezium puts in a NOT NULL column whose value the database did not log."""
    zero = (word_positions(column.text, ["0", "0.0", "false"], any_case=False) >= 0) & (column.kinds != TEXT)
    if column.numbers is not None:
        zero |= (column.kinds == FLOAT) & (column.numbers == 0)
    default: Bools = zero | column.is_empty()
    return default


def _read_ops(changes: RowSet) -> tuple[Int32s, Bools]:
    """The op of each change, or -1, and which records are tombstones."""
    for row in [row for row, (reason, _) in changes.rejects.items() if reason == "empty"]:
        changes.good[row] = True
        del changes.rejects[row]
    whole, op, before, after = (changes.columns[path] for path in (ROOT, "op", "before", "after"))
    tombstones = changes.good & (whole.kinds <= NULL)
    for column in (whole, before, after):
        detail = "the message is not a Debezium change event"
        changes.reject((column.kinds > NULL) & (column.kinds != OBJECT), "bad_json", detail)
    ops = word_positions(op.text, "crudmt", any_case=False)
    detail = "a truncate does not name the rows that it removes, so their edges stay; use DELETE"
    changes.reject(ops == _TRUNCATE, "truncate", detail)
    detail = "there is no field 'op': this is not a Debezium change event"
    changes.reject(~tombstones & (op.kinds <= NULL), "missing_field", detail)
    detail = "the Debezium op {!r:.60} is none of: c, r, u, d"
    changes.reject(~tombstones & (ops < 0), "bad_op", lambda row: detail.format(op.value(row)))
    detail = "the change event has no 'after' row"
    changes.reject(~tombstones & (ops <= _UPDATE) & (after.kinds <= NULL), "missing_field", detail)
    return np.where(changes.good, ops, -1), tombstones
