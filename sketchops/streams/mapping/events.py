"""Rows that state their edges directly: sketchops' own JSON events, and other teams' records."""

import logging
from collections.abc import Callable, Iterator
from datetime import timedelta

import numpy as np

from sketchops.core.arrays import Bools, Floats, Int8s, Int64s
from sketchops.core.batch import (
    ANNOUNCED,
    BY_BOTH_ENDS,
    BY_EITHER_END,
    LINK,
    MAX_WEIGHT,
    MIN_WEIGHT,
    NO_TIME,
    REMOVE,
    TAG,
    EventBatch,
)
from sketchops.core.ids import MAX_ID_BYTES, TextColumn, is_blank
from sketchops.errors import SettingsError
from sketchops.settings.topic import TopicSettings, spell_words
from sketchops.streams.mapping.notation import EARLIEST_LIKELY_TIME, Notation
from sketchops.streams.mapping.rows import NULL, OBJECT, ROOT, Column, RowSet
from sketchops.streams.mapping.spelling import UnseenPaths
from sketchops.streams.mapping.text import compare, either, joined, lengths, repeated, spread
from sketchops.streams.mapping.vertices import Members, VertexReader, check_ids, given_cells
from sketchops.streams.text.times import EPOCH

log = logging.getLogger(__name__)

# The word "remove" deletes an edge if the row has two ends, and else removes the vertex.
SKIP, INSERT, DELETE, REMOVAL, DELETE_OR_REMOVAL, TAGGING, UNTAGGING = range(7)
_OPS = {"skip": SKIP, "insert": INSERT, "delete": DELETE, "remove": REMOVAL}
_MARKS = 4  # The bytes that join the parts of an edge id.
_DELETE_HINT = "; a delete must repeat the weight of its insert, unless sketch.repeats is replace"


class Mapping:
    """What becomes of a row does not depend on the rows beside it. A source is to give a column for each of `paths`."""

    def __init__(
        self,
        topic: TopicSettings,
        links: bool,
        lapses: bool = False,
        warn: Callable[[str], object] = log.warning,
        tags: bool = False,
        notation: Notation | None = None,
    ) -> None:
        """`links` is for `repeats: replace`, `lapses` for a ttl, and `tags` for the ops `tag` and `untag`."""
        self.topic, self._links, self._warn, self._notation = topic, links, warn, notation or Notation()
        if topic.link_keys and not links:
            raise SettingsError(f"topic.{topic.link_keys[0]} needs sketch.repeats: replace")
        words = topic.ops_by_word()
        self._words = [*words, *["tag", "untag"] * tags]
        codes = [DELETE_OR_REMOVAL if pair == ("remove", "delete") else _OPS[pair[1]] for pair in words.items()]
        self._ops = np.array([*codes, *[TAGGING, UNTAGGING] * tags, SKIP], np.int8)
        # Only a feed that maps its ends, and says nothing of ops, may be a plain list of inserts.
        self._op_optional = not topic.has_own_ends and topic.op is None and words == TopicSettings().ops_by_word()
        # In another team's message, a field named `w`, `id` or `time` may mean anything.
        own_links = self._links and not topic.meaning()
        self._op_path = topic.op or "op"
        self._weight_path = topic.weight or ("w" if topic.has_own_ends else None)
        self._id_paths = ("id",) if own_links else (*topic.edge_id_paths, *filter(None, [topic.announcement]))
        self._time_path = "time" if own_links else topic.time
        self._checks_times = lapses and topic.time is not None
        self._where = {path: spell_words(words) for path, words in topic.where.items()}
        self._ends = self._end_prefixes()
        self.vertices = VertexReader(topic, self._ends)
        self._pairs_as_written = not (topic.several_targets or topic.prefix or topic.scope)
        optional = [path for path in (*topic.ends, topic.announcement) if path and path not in topic.required_ends]
        self.unseen, self._unseen_filters = (
            UnseenPaths(warn, topic.edge_id_paths, optional),
            UnseenPaths(warn, topic.where),
        )
        named = filter(None, (self._op_path, self._weight_path, self._time_path, *self._id_paths, *self._where))
        lists = [path.partition(".*")[0] for path in self._where]
        self.paths = list(dict.fromkeys([ROOT, *self.vertices.paths, *named, *lists, *["tag"] * tags]))

    def _end_prefixes(self) -> dict[str, str]:
        return self.topic.ends

    def events(self, rows: RowSet) -> Iterator[tuple[EventBatch, Int64s]]:
        """Batches of bounded size, each with the row of every event. After the last, `rows.rejects` is complete."""
        ops = self.read_ops(rows)
        removals, either_way = ops == REMOVAL, ops == DELETE_OR_REMOVAL
        if not self.topic.several_targets and either_way.any():
            removals |= either_way & self._is_unset(rows, self.topic.targets[0])
        tagging = ops >= TAGGING
        found = self.ids(rows, ops != SKIP, removals | tagging)
        counts = sum(np.bincount(column.rows, minlength=rows.size) for column in found)
        if self.topic.several_targets:
            removals |= either_way & (counts == 1)
        if not self._links:
            mode = "--repeats replace" if rows.by_role else "sketch.repeats: replace"
            detail = f"{rows.called([*self._ends][-1])} is missing; removing a vertex needs {mode}"
            rows.reject(removals, "missing_field", detail)
        linking, removals, inserts = (counts > 1) & ~removals, (counts > 0) & removals, ops == INSERT
        self.unseen.look_at(rows, inserts)
        deltas, weights = self._deltas_and_weights(rows, linking, inserts)
        ports = self._ports(rows, linking)
        times = self.times(rows, linking | removals, linking | (removals & rows.by_role))
        kinds = np.where(removals, np.int8(REMOVE), np.int8(LINK)) if removals.any() else None
        if tagging.any():
            tags = check_ids(rows, "tag", given_cells(rows, "tag", tagging, required=True))
            names = spread(tags.text, tags.rows, rows.size)
            ports, deltas[ops == TAGGING] = [either(tagging, names, ports[0]) if ports else names], 1
            kinds = np.where(tagging, np.int8(TAG), np.int8(LINK) if kinds is None else kinds)
        for owners, us, vs in self._edges(rows, found, linking, removals | tagging, sum(map(lengths, ports))):
            weighed, timed = None if weights is None else weights[owners], None if times is None else times[owners]
            edge_ids, kinded = (
                self._edge_ids([port[owners] for port in ports], us, vs),
                None if kinds is None else kinds[owners],
            )
            yield EventBatch(us, vs, deltas[owners], weighed, timed, edge_ids, kinded), owners

    def values(self, rows: RowSet) -> tuple[Int8s, Floats | None, Int64s | None]:
        """The delta, weight and time of each row, good or bad, for a source whose ids need no mapping."""
        deltas, weights = self._deltas_and_weights(rows, rows.good, self.read_ops(rows) == INSERT)
        return deltas, weights, self.times(rows, rows.good, rows.good)

    def _edges(
        self, rows: RowSet, found: list[Column], linking: Bools, removals: Bools, edge_id_bytes: Int64s | int
    ) -> Iterator[tuple[Int64s, TextColumn, TextColumn]]:
        """The row and the two ends of each event. A removal or a tag has its vertex at both."""
        if self._pairs_as_written and linking.all() and not rows.rejects:
            # Copied out, or a batch would keep its whole messages in memory.
            yield found[0].rows, joined([found[0].text]), joined([found[1].text])
            return
        members = Members.of(found, rows.size)
        for some in self.vertices.named(rows, members.only((linking | removals)[members.rows]), edge_id_bytes):
            others = np.flatnonzero(removals[some.rows] == (some.firsts == np.arange(some.rows.size)))
            if self.topic.ids:  # A row may have one id in two of its fields.
                differ = compare(some.names[some.firsts[others]], some.names[others]) != 0
                others = others[differ | removals[some.rows[others]]]
            yield some.rows[others], some.names[some.firsts[others]], some.names[others]

    def read_ops(self, rows: RowSet) -> Int8s:
        whole = rows.columns[ROOT]
        detail = "the message must be an object with fields, and is {!r:.60}"
        rows.reject(whole.kinds != OBJECT, "bad_json", lambda row: detail.format(whole.value(row)))
        wanted = self.selected(rows, rows.good)
        if not self._op_optional:
            return self.ops(rows, wanted)
        unset = self._is_unset(rows, self._op_path)
        return np.where(unset & wanted, np.int8(INSERT), self.ops(rows, wanted & ~unset))

    def selected(self, rows: RowSet, wanted: Bools) -> Bools:
        """Those of the wanted rows that `topic.where` lets through. The others are counted."""
        selected = wanted & rows.good
        self._unseen_filters.look_at(rows, selected)
        for path, words in self._where.items():
            column, before = given_cells(rows, path, selected, required=False), np.count_nonzero(selected)
            selected = rows.among(column.rows[Notation().are_among(rows, column, words)])
            rows.filtered += int(before - np.count_nonzero(selected))
        return selected

    def ops(self, rows: RowSet, wanted: Bools) -> Int8s:
        """SKIP for a row that is not wanted, or is bad."""
        if not wanted.any():
            return np.zeros(rows.size, np.int8)
        column = given_cells(rows, self._op_path, wanted, required=True)
        positions = self._notation.words(rows, column, self._words)
        for cell in np.flatnonzero(positions < 0).tolist():
            detail = f"the op {column.value(cell)!r:.60} is none of: {', '.join(self._words)}"
            rows.reject_one(int(column.rows[cell]), "bad_op", detail + "; see --ops and --op none" * rows.by_role)
        return rows.for_each(column, self._ops.take(positions), SKIP)

    def _is_unset(self, rows: RowSet, path: str) -> Bools:
        """A message with a schema cannot leave a field out, so there an empty one stands for that."""
        column = rows.columns[path]
        return column.kinds <= NULL if self.topic.registry is None else (column.kinds <= NULL) | column.is_empty()

    def ids(self, rows: RowSet, wanted: Bools, source_only: Bools) -> list[Column]:
        """For each path of an end, its ids. A row whose source is none has no others."""
        found, required = [], self.topic.required_ends
        for path in self._ends:
            found.append(self.vertices.ids(rows, path, wanted, required=path in required))
            if len(found) == 1 and not self.topic.ids:
                wanted = rows.among(found[0].rows) & ~source_only
        return found

    def _deltas_and_weights(self, rows: RowSet, wanted: Bools, inserts: Bools) -> tuple[Int8s, Floats | None]:
        if (weights := self.weights(rows, wanted & inserts if self._links else wanted)) is not None:
            # Rejecting a 0 would leave the link at its last capacity.
            if self._links and self.topic.weight is not None:
                inserts, weights = inserts & (weights != 0), np.where(weights == 0, 1.0, weights)
            check_weights(rows, weights, lambda row: "" if inserts[row] else _DELETE_HINT)
        return 2 * inserts.view(np.int8) - np.int8(1), weights

    def weights(self, rows: RowSet, wanted: Bools, hint: str = "") -> Floats | None:
        """A number for each row, or None if all are 1. Their range is not checked yet."""
        if self._weight_path is None:
            return None
        column = given_cells(rows, self._weight_path, wanted, required=self.topic.weight is not None)
        if not len(column):
            return None
        weights = rows.for_each(column, self._notation.numbers(rows, column, hint), 1)
        return None if (weights == 1).all() else weights

    def _ports(self, rows: RowSet, wanted: Bools) -> list[TextColumn]:
        """For each path of `edge_id` and `announcement`, a text for each row, which may be blank."""
        ports = []
        for path in self._id_paths:
            column = given_cells(rows, path, wanted, required=False)
            column = check_ids(rows, path, column.only(~column.is_empty())) if len(column) else column
            ports.append(spread(column.text, column.rows, rows.size))
        if len(ports) > 1 or self.topic.announces:
            detail = f"together, the fields of topic.edge_id and announcement are past {MAX_ID_BYTES - _MARKS:,} bytes"
            rows.reject(sum(map(lengths, ports), np.full(rows.size, _MARKS)) > MAX_ID_BYTES, "bad_id", detail)
        return ports

    def _edge_ids(self, ports: list[TextColumn], us: TextColumn, vs: TextColumn) -> TextColumn | None:
        """Two ports are joined in the order in which their ends sort, so that both ends give a link the same id."""
        topic, size = self.topic, len(us)
        if not topic.announces and all(is_blank(port).all() for port in ports):
            return None
        pieces, names = (ports[:-1], ports[-1:]) if topic.announcement else (ports, [])
        if len(pieces) > 1 or topic.announces:
            forward = compare(us, vs) <= 0
        if len(pieces) > 1:
            near, far = pieces
            mark = either(is_blank(near) & is_blank(far), near, repeated("~", size))
            pieces = [either(forward, near, far), mark, either(forward, far, near)]
        if topic.announces:
            endings = [ANNOUNCED + side for side in (BY_BOTH_ENDS if topic.both_ends else BY_EITHER_END)]
            sides = TextColumn.from_strings(endings)[np.where(forward, 0, 1)]
            pieces = [*pieces, repeated(ANNOUNCED, size), *names, sides]
        return joined(pieces)

    def times(self, rows: RowSet, wanted: Bools, required: Bools) -> Int64s | None:
        if (path := self._time_path) is None:
            return None
        if self.topic.time is not None:
            given_cells(rows, path, required, required=True)
        if not len(column := given_cells(rows, path, wanted, required=False)):
            return None
        found = self._notation.times(rows, path, column)
        if (
            self._checks_times
            and (early := np.flatnonzero((found < EARLIEST_LIKELY_TIME) & rows.good[column.rows])).size
        ):
            self._checks_times, day = False, (EPOCH + timedelta(milliseconds=int(found[early[0]]))).date()
            self._warn(
                f"in the field {path!r}, {column.value(early[0])!r:.60} is read as {day}, so its link has lapsed on "
                "arrival; topic.time must hold a date, or a count of seconds or a smaller unit since 1970"
            )
        return rows.for_each(column, found, NO_TIME)


def check_weights(rows: RowSet, weights: Floats, hint: Callable[[int], str] = lambda _: "") -> None:
    rows.reject(
        ~((weights >= MIN_WEIGHT) & (weights <= MAX_WEIGHT)),
        "bad_weight",
        lambda row: (
            f"the weight is {weights[row]:g}, and must be positive, from {MIN_WEIGHT} to {MAX_WEIGHT}{hint(row)}"
        ),
    )
