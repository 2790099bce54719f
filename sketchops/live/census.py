"""What is in each component of a live graph: its members counted by kind and by tag.

A small component is counted when it is asked about. A large one is counted once, and then follows the vertices that
move. So a graph that nobody asks about costs nothing.
"""

from __future__ import annotations

import weakref
from typing import Any, Protocol

import numpy as np

from sketchops.core.arrays import Int32s, resized
from sketchops.core.ids import IdColumn, id_column
from sketchops.core.kinds import kind_of, kinds_of
from sketchops.core.vertices import VertexTable
from sketchops.live.forest import Forest
from sketchops.queries.groups import Contents, commonest
from sketchops.sketch.tags import Tagging, Tags

MAX_SMALL = 256
_FEW_IDS = 64  # For so few, a loop is quicker than sorting.


class _Graph(Protocol):
    """What it reads of a `LiveGraph`."""

    table: VertexTable
    forest: Forest
    has_edges: bool

    @property
    def labels(self) -> Int32s: ...

    def find(self, ids: Any) -> Int32s: ...


class Census:
    """Vertices with one kind and the same tags share a *profile*. It has its own copy of the tags, and no lock."""

    def __init__(self, graph: _Graph) -> None:
        self._graph: _Graph = weakref.proxy(graph)
        self.version = 0  # It rises whenever the tags change.
        self._followed: weakref.ref[Tags] | None = None
        self.take_tags(Tagging())

    def take_tags(self, tags: Tagging) -> None:
        self.tags, self.version = tags, self.version + 1
        self._holders: dict[str, tuple[IdColumn, Int32s]] = {}  # By tag: the ids with no number yet, and the numbers.
        self._profiles: list[tuple[str, tuple[str, ...]]] = [("", ())]
        self._numbers: dict[tuple[str, tuple[str, ...]], int] = {}
        self._profile_of: Int32s = np.empty(0, np.int32)  # 0 until it is needed.
        self._tallies: dict[int, dict[int, int]] = {}  # For each large component, its members by profile.
        self._tallied_in: Int32s = np.empty(0, np.int32)  # That component's label, plus 1.

    def follow(self, tags: Tags) -> None:
        """Catch up with the tags, of which it must be the one follower."""
        changed = tags.take_changed()
        if changed is None or self._followed is None or self._followed() is not tags:
            self._followed = weakref.ref(tags)
            self.take_tags(tags.held.copy())
        elif changed:
            self.version, self._holders = self.version + 1, {}
            for vertex in changed:
                self.tags.set(vertex, tags.held.of.get(vertex, ()))
            vertices = np.unique(self._graph.find(changed))
            vertices = vertices[(vertices >= 0) & (vertices < self._profile_of.size)]
            self._leave(vertices)
            self._profile_of[vertices] = 0
            self._enter(vertices)

    def note(self, moved: Int32s) -> None:
        if self._tallies and moved.size:
            self._cover()
            self._leave(vertices := np.unique(moved))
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
        found = np.unique(labels[vertices[vertices < labels.size]])
        return found[found >= 0]

    def contents(self, labels: Int32s) -> list[Contents]:
        """For each of these components, which may repeat."""
        self._cover()
        wanted = labels.tolist()
        tallies = {label: self._tallies.get(label, {}) for label in wanted}
        if fresh := [label for label in tallies if label not in self._tallies]:
            self._count(np.array(fresh, np.int32), tallies)
        found = {label: self._spelled(tally) for label, tally in tallies.items()}
        return [found[label] for label in wanted]

    def _count(self, labels: Int32s, tallies: dict[int, dict[int, int]]) -> None:
        graph, large = self._graph, labels[self._graph.forest.sizes[labels] > MAX_SMALL]
        if graph.has_edges:
            members = graph.forest.members(labels)
        else:
            members = np.flatnonzero(np.isin(graph.labels, labels)).astype(np.int32)
        places = graph.labels[members]
        self._add(tallies, places, self._profiles_of(members), 1)
        if large.size:
            self._tallies |= {label: tallies[label] for label in large.tolist()}
            self._tallied_in[members] = np.where(np.isin(places, large), places + 1, 0)

    def _spelled(self, tally: dict[int, int]) -> Contents:
        kinds, tags = dict[str, int](), dict[str, int]()
        for profile, count in tally.items():
            kind, held = self._profiles[profile]
            if kind:
                kinds[kind] = kinds.get(kind, 0) + count
            for tag in held:
                tags[tag] = tags.get(tag, 0) + count
        return commonest(kinds), commonest(tags)

    def _leave(self, vertices: Int32s) -> None:
        vertices = vertices[self._tallied_in[vertices] > 0]
        labels = self._tallied_in[vertices] - 1
        self._add(self._tallies, labels, self._profile_of[vertices], -1)
        self._tallied_in[vertices] = 0

    def _enter(self, vertices: Int32s) -> None:
        vertices = vertices[np.isin(self._graph.labels[vertices], list(self._tallies))]
        labels = self._graph.labels[vertices]
        self._add(self._tallies, labels, self._profiles_of(vertices), 1)
        self._tallied_in[vertices] = labels + 1
        self._tallies = {label: tally for label, tally in self._tallies.items() if tally}

    @staticmethod
    def _add(tallies: dict[int, dict[int, int]], labels: Int32s, profiles: Int32s, sign: int) -> None:
        if labels.size > _FEW_IDS:
            keys, counts = np.unique(labels.astype(np.int64) << 32 | profiles, return_counts=True)
            rows = zip((keys >> 32).tolist(), (keys & 0xFFFFFFFF).tolist(), (sign * counts).tolist(), strict=True)
        else:
            rows = zip(labels.tolist(), profiles.tolist(), [sign] * labels.size, strict=True)
        for label, profile, change in rows:
            tally = tallies[label]
            tally[profile] = tally.get(profile, 0) + change
            if not tally[profile]:
                del tally[profile]

    def _profiles_of(self, vertices: Int32s) -> Int32s:
        if (profiles := self._profile_of[vertices]).all():
            return profiles
        new = vertices[profiles == 0]
        if new.size <= _FEW_IDS:
            named = self._graph.table.texts_of(new)
            self._profile_of[new] = [self._number(kind_of(name), self.tags.of.get(name, ())) for name in named]
            return self._profile_of[vertices]
        names = self._graph.table.names(new)
        places, kinds = kinds_of(names.column(np.arange(new.size)))
        self._profile_of[new] = np.array([self._number(kind, ()) for kind in kinds])[places]
        if tags_of := self.tags.of:
            # From whichever list is shorter.
            rows = np.arange(new.size) if new.size < len(tags_of) else names.find(list(tags_of))
            rows = rows[rows >= 0]
            for vertex, place, name in zip(new[rows].tolist(), places[rows].tolist(), names.text(rows), strict=True):
                self._profile_of[vertex] = self._number(kinds[place], tags_of.get(name, ()))
        return self._profile_of[vertices]

    def _number(self, kind: str, tags: tuple[str, ...]) -> int:
        if (kind, tags) not in self._numbers:
            self._numbers[kind, tags] = len(self._profiles)
            self._profiles.append((kind, tags))
        return self._numbers[kind, tags]

    def _cover(self) -> None:
        if (size := len(self._graph.table)) > self._profile_of.size:
            size += self._profile_of.size // 4
            self._profile_of, self._tallied_in = resized(self._profile_of, size), resized(self._tallied_in, size)
