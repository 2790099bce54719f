"""Rows that name a set of vertices."""

from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter

import numpy as np

from sketchops.core.arrays import Bools, Int64s
from sketchops.core.batch import EventBatch
from sketchops.core.hyperedges import hyperedge_text
from sketchops.core.ids import TextColumn
from sketchops.errors import InputError
from sketchops.settings.topic import TopicSettings
from sketchops.streams.mapping.events import INSERT, SKIP, Mapping
from sketchops.streams.mapping.rows import ABSENT, LIST, RowSet
from sketchops.streams.mapping.vertices import Members, check_ids, given_cells


class HyperedgeMapping(Mapping):
    """The hyperedge is the list `vertices`, or else the source together with all the targets."""

    def _end_prefixes(self) -> dict[str, str]:
        ends = self.topic.ends
        if self.topic.has_own_ends:
            return ends | {"vertices.*": ""}
        needs_source = self.topic.ids or not self.topic.several_targets or self.topic.source != TopicSettings().source
        return ends if needs_source else {path: ends[path] for path in self.topic.targets}

    def events(self, rows: RowSet) -> Iterator[tuple[EventBatch, Int64s]]:
        ops = self.read_ops(rows)
        wanted = ops != SKIP
        if (weights := self.weights(rows, wanted)) is not None:
            rows.reject(weights != 1, "bad_weight", "a hyperedge has no weight")
        members = self._members(rows, wanted)
        rows.reject(wanted & (members.counts == 0), "bad_id", "a hyperedge needs at least one vertex")
        times, deltas = self.times(rows, wanted, wanted), np.where(ops == INSERT, np.int8(1), np.int8(-1))
        for some in self.vertices.named(rows, members):
            texts = {}
            for row, named in groupby(zip(some.rows.tolist(), some.names.tolist(), strict=True), itemgetter(0)):
                try:
                    texts[row] = hyperedge_text(map(itemgetter(1), named))
                except InputError as error:
                    rows.reject_one(row, "bad_id", str(error))
            owners, ends = np.array(list(texts), np.int64), TextColumn.from_strings(list(texts.values()))
            yield EventBatch(ends, ends, deltas[owners], None, None if times is None else times[owners]), owners

    def _members(self, rows: RowSet, wanted: Bools) -> Members:
        required = self.topic.required_ends
        if not self.topic.has_own_ends:
            found = [self.vertices.ids(rows, path, wanted, required=path in required) for path in self._ends]
            return Members.of(found, rows.size)
        lists = rows.columns["vertices"]
        listed = wanted & ((lists.kinds != ABSENT) | (rows.columns["u"].kinds == ABSENT))
        given_cells(rows, "vertices", listed, required=True)
        detail = "the field 'vertices' must be a list, and is {!r:.60}"
        rows.reject(listed & (lists.kinds != LIST), "bad_id", lambda row: detail.format(lists.value(row)))
        found = [self.vertices.ids(rows, path, wanted & ~listed, required=True) for path in required]
        return Members.of([*found, check_ids(rows, "vertices", rows.cells("vertices.*", listed))], rows.size)
