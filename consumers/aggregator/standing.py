"""What a lookup sees: the position, the counts, the watches, the components and their groups, all of one moment."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from consumers.aggregator.following import Following
from consumers.changes.membership import GONE, hex_id
from consumers.changes.tracker import ReportedGroups
from consumers.runtime.round_result import LiveResult
from consumers.web.questions import Question, add_groups
from sketchops.core.arrays import Bools, Int32s
from sketchops.core.ids import IdColumn
from sketchops.core.sets import distinct
from sketchops.live.graph import LiveGraph
from sketchops.queries import groups, lookups, near_matches

# A lookup that lists members from further on would hold the fast lane up, so it gets a view.
_MAX_MEMBERS, _MAX_GROUPS = 4096, 100
_NO_GROUP = int(GONE)


@dataclass(frozen=True)
class Standing:
    """The next moment changes `graph` and `groups` in place, so they may be read only under `lock`."""

    result: LiveResult
    graph: LiveGraph | None  # None while the components are not certified.
    following: Following | None  # None while the graph is decoded at each moment.
    groups: ReportedGroups | None
    lock: threading.Lock

    def group_of(self, vertex: str) -> str | None:
        return self.groups.of_id(vertex) if self.groups else None

    def prepare(self, question: Question, may_search: bool = True) -> Callable[[], dict[str, Any]] | None:
        """Read the graph now, for a function that needs no lock. None if the question takes a view."""
        graph, vertices = self.graph, question.vertices
        if question.kind == "outages":
            outages, on_standby = self.result.outages, {"unavailable": "only the aggregator that publishes knows them"}
            return lambda: outages.to_json(question.limit) if outages else on_standby
        if graph is None or question.assumes_down or question.offset + question.limit > _MAX_MEMBERS:
            return None
        if question.kind == "connected":
            answer = lookups.connected(graph, *vertices).to_json()
        elif question.kind == "component":
            answer = lookups.component_of(graph, vertices[0], question.offset, question.limit).to_json()
        elif question.kind == "groups" and question.limit <= _MAX_GROUPS and graph.has_edges:
            answer = groups.groups(graph, question.tag, question.limit).to_json()
        else:
            return None
        add_groups(answer, lambda member, _: self.group_of(member))
        if not (unknown := [answer["vertex"]] if answer.get("found") is False else answer.get("unknown")):
            return lambda: answer
        if self.following is None:  # A decoded graph knows nothing of its hubs, and its view is at hand.
            return None
        left_out = sorted(compress(unknown, self._are_linked(graph.find(unknown))))
        absent = [name for name in unknown if name not in left_out]
        if may_search and graph.forest.vertex_count <= near_matches.MAX_SCANNED:
            known = np.arange(len(graph.table), dtype=np.int32)
        else:
            known = distinct(graph.find([text for name in absent for text in near_matches.other_spellings(name)]))
        known = known[self._are_linked(known)]
        names = graph.table.names(known) if known.size else None

        def with_hints() -> dict[str, Any]:
            hints = {"near_matches": names and near_matches.near_matches_of(names, absent), "left_out": left_out}
            return {name: hint for name, hint in hints.items() if hint} | answer

        return with_hints

    def prepare_many(self, ids: list[str], column: IdColumn) -> Callable[[], dict[str, Any]]:
        """The same for the groups of many ids, without their members."""
        if (graph := self.graph) is None:
            return lambda: {"unavailable": "the components of this graph are not certified just now"}
        vertices, reported = graph.table.find(column), self.groups
        rows = np.flatnonzero((vertices >= 0) & (vertices < graph.labels.size))
        rows = rows[graph.labels[vertices[rows]] >= 0]
        labels, groups = graph.labels[vertices[rows]], np.full(rows.size, GONE)
        if reported is not None and reported.graph is not None:
            groups = reported.of((vertices if reported.graph is graph else reported.graph.table.find(column))[rows])
        sizes, contents = graph.forest.sizes[labels], graph.census.contents(labels)

        def spelled() -> dict[str, Any]:
            absent: dict[str, Any] = {"found": False, "group": None, "size": 0, "kinds": {}, "tags": {}}
            names = [None if group == _NO_GROUP else hex_id(group) for group in groups.tolist()]
            found = {
                row: {"found": True, "group": name, "size": size, "kinds": kinds, "tags": tags}
                for row, name, size, (kinds, tags) in zip(rows.tolist(), names, sizes.tolist(), contents, strict=True)
            }
            return {"answers": [{"vertex": one, **found.get(row, absent)} for row, one in enumerate(ids)]}

        return spelled

    def _are_linked(self, vertices: Int32s) -> Bools:
        """Links to hubs count too. The number -1 is no vertex."""
        assert self.following is not None
        linked = np.zeros(vertices.size, np.bool_)
        for adjacency in self.following.adjacencies:
            linked |= adjacency.has_edges_at(vertices)
        return linked
