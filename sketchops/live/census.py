"""What is in each component of a live graph: its members counted by kind and by tag.

A small component is counted when it is asked about. A large one is counted once, and then follows the vertices that
move. So a graph that nobody asks about costs nothing.
"""

from __future__ import annotations

import weakref
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from sketchops.core.arrays import Int32s, resized
from sketchops.core.ids import IdColumn, id_column
from sketchops.core.kinds import kind_of, kinds_of
from sketchops.core.sets import distinct
from sketchops.core.vertices import VertexTable
from sketchops.live.forest import LiveForest
from sketchops.queries.groups import Contents, commonest
from sketchops.sketch.tags import Tagging, Tags

MAX_SMALL = 256
_FEW_IDS = 64  # For so few, a loop is quicker than sorting.


class _Graph(Protocol):
    """What it reads of a `LiveGraph`."""

    table: VertexTable
    forest: LiveForest
    has_edges: bool

    @property
    def labels(self) -> Int32s: ...

    def find(self, ids: Any) -> Int32s: ...


class Census:
    """It has its own copy of the tags, and no lock."""

    def __init__(self, graph: _Graph) -> None:
        self._graph: _Graph = weakref.proxy(graph)
        self.version = 0  # It rises whenever the tags change.
        self._followed: weakref.ref[Tags] | None = None
        self.take_tags(Tagging())

    def take_tags(self, tags: Tagging) -> None:
        self.tags, self.version = tags, self.version + 1
        self._holders: dict[str, tuple[IdColumn, Int32s]] = {}  # By tag: the ids with no number yet, and the numbers.
        self._tallies: dict[int, Contents] = {}  # Of each large component. Members of no kind count under "".
        self._tallied_in: Int32s = np.empty(0, np.int32)  # That component's label, plus 1.

    def follow(self, tags: Tags) -> None:
        """Catch up with the tags, of which it must be the one follower."""
        changed = tags.take_changed()
        if changed is None or self._followed is None or self._followed() is not tags:
            self._followed = weakref.ref(tags)
            self.take_tags(tags.held.copy())
        elif changed:
            self.version, self._holders = self.version + 1, {}
            vertices = distinct(self._graph.find(changed))
            self._leave(vertices := vertices[vertices >= 0])
            for vertex in changed:
                self.tags.set(vertex, tags.held.of.get(vertex, ()))
            self._enter(vertices)

    def note(self, moved: Int32s) -> None:
        if self._tallies and moved.size:
            self._leave(vertices := distinct(moved))
            self._enter(vertices)

    def labels_with(self, tag: str) -> Int32s:
        """The components in which some member has the tag, ascending."""
        if tag not in self.tags.holders:
            return np.empty(0, np.int32)
        if tag not in self._holders:
            self._holders[tag] = id_column(list(self.tags.holders[tag])), np.empty(0, np.int32)
        unknown, vertices = self._holders[tag]
        numbers, labels = self._graph.table.find(unknown), self._graph.forest.labels
        if (numbers >= 0).any():
            vertices = np.append(vertices, numbers[numbers >= 0])
            self._holders[tag] = unknown[numbers < 0], vertices
        found = distinct(labels[vertices[vertices < labels.size]])
        return found[found >= 0]

    def contents(self, labels: Int32s) -> list[Contents]:
        """For each of these components, which may repeat."""
        graph, wanted = self._graph, labels.tolist()
        tallies: dict[int, Contents] = {label: ({}, {}) for label in wanted if label not in self._tallies}
        if tallies:
            fresh = np.array(list(tallies), np.int32)
            members = graph.forest.members(fresh) if graph.has_edges else np.flatnonzero(np.isin(graph.labels, fresh))
            self._add(tallies, members, places := graph.labels[members], 1)
            if members.size > MAX_SMALL and (large := fresh[graph.forest.sizes[fresh] > MAX_SMALL]).size:
                self._tallies |= {label: tallies[label] for label in large.tolist()}
                self._cover()[members] = np.where(np.isin(places, large), places + 1, 0)
        found = {label: _listed(*(tallies.get(label) or self._tallies[label])) for label in set(wanted)}
        return [found[label] for label in wanted]

    def _leave(self, vertices: Int32s) -> None:
        if self._tallies:
            vertices = vertices[self._cover()[vertices] > 0]
            self._add(self._tallies, vertices, self._tallied_in[vertices] - 1, -1)
            self._tallied_in[vertices] = 0

    def _enter(self, vertices: Int32s) -> None:
        vertices = vertices[np.isin(self._graph.labels[vertices], list(self._tallies))]
        self._add(self._tallies, vertices, labels := self._graph.labels[vertices], 1)
        self._tallied_in[vertices] = labels + 1
        self._tallies = {label: tally for label, tally in self._tallies.items() if tally[0]}

    def _add(self, tallies: dict[int, Contents], vertices: NDArray[Any], labels: Int32s, sign: int) -> None:
        table, tags_of = self._graph.table, self.tags.of
        if vertices.size <= _FEW_IDS:
            tagged = list(zip(labels.tolist(), table.texts_of(vertices), strict=True))
            by_kind = [(label, kind_of(name), 1) for label, name in tagged]
        else:
            names = table.names(vertices)
            places, kinds = kinds_of(names.column(np.arange(vertices.size)))
            keys, counts = np.unique(labels.astype(np.int64) << 32 | places, return_counts=True)
            kind_names = map(kinds.__getitem__, (keys & 0xFFFFFFFF).tolist())
            by_kind = list(zip((keys >> 32).tolist(), kind_names, counts.tolist(), strict=True))
            # From whichever list is shorter.
            rows = np.arange(vertices.size) if vertices.size < len(tags_of) else names.find(list(tags_of))
            tagged = list(zip(labels[rows[rows >= 0]].tolist(), names.text(rows[rows >= 0]), strict=True))
        by_tag = [(label, tag, 1) for label, name in tagged for tag in tags_of.get(name, ())]
        for side, changes in enumerate((by_kind, by_tag)):
            for label, key, count in changes:
                tally = tallies[label][side]
                if total := tally.pop(key, 0) + sign * count:
                    tally[key] = total

    def _cover(self) -> Int32s:
        if (size := len(self._graph.table)) > self._tallied_in.size:
            self._tallied_in = resized(self._tallied_in, size + self._tallied_in.size // 4)
        return self._tallied_in


def _listed(kinds: dict[str, int], tags: dict[str, int]) -> Contents:
    return commonest({kind: count for kind, count in kinds.items() if kind}), commonest(dict(tags))
