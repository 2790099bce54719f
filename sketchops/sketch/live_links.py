"""The ids and times of a link table's live links, which a view does not hold."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sketchops.core.arrays import Bools, Int64s
from sketchops.core.batch import ANNOUNCED
from sketchops.core.ids import TextColumn, id_column, is_blank
from sketchops.core.sets import among, distinct
from sketchops.core.vertices import VertexNames, VertexTable
from sketchops.sketch.announcements import are_announcements
from sketchops.sketch.storage.link_kernels import Entries
from sketchops.sketch.storage.store import edge_keys


@dataclass(frozen=True, eq=False)
class LiveLinks:
    """A copy of the entries, so later updates do not change it."""

    entries: Entries
    vertices: VertexTable
    edge_ids: VertexTable

    @classmethod
    def of(cls, links: Entries, vertices: VertexTable, edge_ids: VertexTable) -> LiveLinks:
        """It takes over `links`. An announced link gets its own id in place of its announcement's."""
        if are_announcements(links["id"], edge_ids).any():
            named = np.flatnonzero(links["id"])
            texts = edge_ids.names(np.abs(links["id"][named]) - 1).text(np.arange(named.size))
            ids, edge_ids = TextColumn.from_strings([text.partition(ANNOUNCED)[0] for text in texts]), VertexTable(0)
            links["id"] = 0
            links["id"][named[~is_blank(ids)]] = edge_ids.intern(ids[~is_blank(ids)]) + 1
        return cls(links, copy.copy(vertices), copy.copy(edge_ids))

    def id_names(self) -> VertexNames:
        """The ids that are in use."""
        numbers = distinct(np.abs(self.entries["id"]))
        return self.edge_ids.names(numbers[numbers > 0] - 1)

    def named(self, ids: Sequence[str]) -> Bools:
        """Which links have one of these ids."""
        numbers = self.edge_ids.find(id_column(ids))
        return np.isin(np.abs(self.entries["id"]), numbers[numbers >= 0] + 1)

    def only(self, picked: Bools | Int64s) -> LiveLinks:
        return replace(self, entries=self.entries[picked])

    def between(self, pairs: Sequence[Sequence[str]]) -> LiveLinks:
        """The links that join these pairs of its vertices."""
        us, vs = (self.vertices.find(id_column([pair[end] for pair in pairs])) for end in (0, 1))
        is_end = np.zeros(len(self.vertices), np.bool_)
        is_end[us] = is_end[vs] = True
        near = self.only(is_end[self.entries["u"]] & is_end[self.entries["v"]])
        return near.only(among(edge_keys(near.entries["u"], near.entries["v"]), edge_keys(us, vs)))

    def rows(self) -> list[tuple[str, str, str | None, int, float]]:
        """Each link's ends, its id if it has one, its time in epoch milliseconds, and its weight."""
        entries, every = self.entries, np.arange(self.entries.size)
        us, vs = (self.vertices.names(entries[end]).text(every) for end in ("u", "v"))
        numbers = distinct(np.abs(entries["id"][entries["id"] != 0]))
        texts = dict(zip(numbers.tolist(), self.edge_ids.names(numbers - 1).text(np.arange(numbers.size)), strict=True))
        ids = map(texts.get, np.abs(entries["id"]).tolist())
        return list(zip(us, vs, ids, entries["time"].tolist(), entries["weight"].tolist(), strict=True))
