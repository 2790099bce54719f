"""The components as they were last reported, and how a live graph's differ from them.

Only vertices whose label has changed are looked at, so a step costs what the change costs. After a restart, or when
the live graph was built anew, every vertex counts as changed.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from consumers.changes.membership import COMPONENT, GONE, Components, Membership, Moves, hex_id, places_in
from sketchops.core.arrays import Int32s, Int64s, Uint64s, resized
from sketchops.core.hashing import mix_array
from sketchops.core.sets import among, distinct
from sketchops.live.graph import LiveGraph
from sketchops.live.journal import Journal, Update

_NO_NUMBERS: Int32s = np.empty(0, np.int32)

# Is given the graph, some of its labels, the later components, and those labels' places there. It may set their groups.
GiveBack = Callable[[LiveGraph, Int32s, Components, Int64s], None]


@dataclass(frozen=True)
class Overlaps:
    """The non-empty intersections of earlier and later components, as positions in a transition's two lists."""

    before: Int64s
    after: Int64s
    sizes: Int64s
    starts: Int64s  # Where each one's vertices begin in `members`; -1 for those that kept their label.
    members: Int32s  # By overlap, smallest hash first.


@dataclass(frozen=True, eq=False)
class Transition:
    """What changed between two reports. `before` and `after` list only the components that were involved."""

    graph: LiveGraph
    before: Components
    after: Components
    after_labels: Int32s
    overlaps: Overlaps
    changed: Int32s  # The vertices whose label changed, ascending, and their places in `before` or -1.
    changed_from: Int64s
    moves: Moves
    regrouped: Int32s  # The vertices whose group changed, or that came or went.
    # What the earlier graph was. `update` led from it to `graph`; without it that is `earlier`, or unknown.
    update: Update | None
    earlier: LiveGraph | None
    earlier_labels: Int32s  # Plus 1.
    before_labels: Int32s
    departed: Int32s  # The vertices of `departed_from` that are not in `graph` at all.
    departed_from: LiveGraph | None
    departed_hashes: Uint64s  # These are known after a restart too, as are their places in `before`.
    departed_places: Int64s
    unchanged_from: Int64s  # For each of `after`, the place in `before` of the vertices that kept their label.

    def places_after(self, vertices: NDArray[Any]) -> Int64s:
        """Each vertex's place in `after`, or -1."""
        return places_in(self.after_labels, labels_of(self.graph, vertices))

    def places_before(self, vertices: NDArray[Any]) -> Int64s:
        at = places_in(self.changed, vertices)
        kept = np.append(self.unchanged_from, -1)[self.places_after(vertices)]
        return np.where(at >= 0, np.append(self.changed_from, -1)[at], kept)

    def earlier_places(self, vertices: NDArray[Any]) -> Int64s:
        """The places in `before` of vertices of `earlier`."""
        return places_in(self.before_labels, self.earlier_labels[vertices] - 1)

    def sample(self, overlap: int, count: int) -> list[str]:
        """The ids of the members with the smallest hashes."""
        overlaps, graph = self.overlaps, self.graph
        start, count = overlaps.starts[overlap], min(count, int(overlaps.sizes[overlap]))
        if start >= 0:
            return graph.names(overlaps.members[start : start + count])
        label = int(self.after_labels[overlaps.after[overlap]]) - graph.expected.size
        return graph.names(graph.lowest_hashes(label, count, without=self.changed))


def labels_of(graph: LiveGraph, vertices: NDArray[Any]) -> Int32s:
    """The graph's labels, moved up so that an expected vertex with no live edge has one of its own."""
    labels: Int32s = graph.labels[vertices]
    if not graph.expected.size:
        return labels
    alone = places_in(graph.sorted_expected, vertices)
    return np.where(labels >= 0, labels + graph.expected.size, alone).astype(np.int32)


@dataclass(frozen=True)
class ReportedGroups:
    """As last reported. A later report of the same graph writes to it, and one of another graph does not."""

    graph: LiveGraph | None
    labels: Int32s
    components: Components

    @property
    def by_label(self) -> Components:
        """By the labels that the graph itself had."""
        return self.components[self.graph.expected.size :] if self.graph else self.components

    def of(self, vertices: NDArray[Any]) -> Uint64s:
        """GONE for a vertex in none."""
        groups = np.full(vertices.size, GONE)
        known = np.flatnonzero((vertices >= 0) & (vertices < self.labels.size))
        known = known[self.labels[vertices[known]] > 0]
        groups[known] = self.components["group"][self.labels[vertices[known]] - 1]
        return groups

    def of_id(self, vertex: str) -> str | None:
        number = -1 if self.graph is None else self.graph.table.number_of(vertex)
        label = int(self.labels[number]) if 0 <= number < self.labels.size else 0
        return hex_id(int(self.components["group"][label - 1])) if label else None


class Tracker:
    def __init__(self, stored: Membership | None) -> None:
        self._stored = stored or Membership(np.empty(0, np.uint64), _NO_NUMBERS, np.empty(0, COMPONENT))
        self._graph: LiveGraph | None = None
        self._labels = _NO_NUMBERS  # As last reported, plus 1, so that a new vertex starts with none.
        self._components: Components = self._stored.components  # By label.
        self._journal = Journal()  # Of that graph, since the last report.

    @property
    def groups(self) -> ReportedGroups:
        return ReportedGroups(self._graph, self._labels, self._components)

    def all_moves(self) -> Moves:
        """The moves that lead from an empty graph to what was last reported."""
        assert self._graph is not None
        vertices = np.flatnonzero(self._labels)
        return Moves.of(self._graph.table.hashes(vertices), self._labels[vertices] - 1, self._components)

    def compare(self, graph: LiveGraph, salt: int, give_back: GiveBack | None = None) -> Transition:
        """From the last report to the graph as it is now. Each report has its own `salt`, for new groups' ids."""
        since = self._journal.read()
        update, is_as_reported = since if graph is self._graph else None, since is not None and not since.us.size
        if update is None:
            changed, old, departed, departed_old, departed_hashes = self._match_by_hash(graph)
        else:
            if len(graph.table) > self._labels.size:
                self._labels = resized(self._labels, len(graph.table) + self._labels.size // 4)
            changed = update.moved[labels_of(graph, update.moved) != self._labels[update.moved] - 1]
            old, departed, departed_old = self._labels[changed] - 1, _NO_NUMBERS, _NO_NUMBERS
            departed_hashes = np.empty(0, np.uint64)
        new, hashes = labels_of(graph, changed), graph.table.hashes(changed)

        labels = _distinct(new) if update is None else _distinct(np.concatenate([new, old]))
        sizes = _sizes(graph, labels)
        labels, sizes = labels[sizes > 0], sizes[sizes > 0]
        changed_to = places_in(labels, new)
        unchanged = sizes - np.bincount(changed_to[new >= 0], minlength=labels.size)
        old_labels = _distinct(np.concatenate([old, departed_old, labels[unchanged > 0]]))
        before, changed_from = self._components[old_labels], places_in(old_labels, old)
        unchanged_from = np.where(unchanged > 0, places_in(old_labels, labels), np.int32(-1))
        overlaps = _overlaps(changed, hashes, changed_from, changed_to, unchanged, unchanged_from)

        after = np.empty(labels.size, COMPONENT)
        after["size"], after["id"] = sizes, self._smallest_unchanged(graph, labels, unchanged > 0, hashes, old)
        ids = after["id"].copy()
        np.minimum.at(ids, changed_to[new >= 0], hashes[new >= 0])
        after["id"] = ids
        after["group"] = _groups(before, after, overlaps, salt)
        if give_back is not None and overlaps.after.size:
            parts = distinct(overlaps.after)
            parts = parts[~among(after["group"][parts], before["group"]) & (labels[parts] >= graph.expected.size)]
            give_back(graph, labels[parts] - graph.expected.size, after, parts)

        del ids, hashes, old, new

        # A vertex that kept its label has moved all the same if its component has a new id or group.
        renamed = np.flatnonzero(unchanged > 0)
        renamed = renamed[_differ(before, unchanged_from[renamed], after, renamed)]
        carried = self._unchanged_members(graph, labels[renamed])
        carried_to = places_in(labels, labels_of(graph, carried))
        vertices, to = np.concatenate([changed, carried]), np.concatenate([changed_to, carried_to])
        origins = np.concatenate([changed_from, unchanged_from[carried_to]])
        moved = _differ(before, origins, after, to)
        regrouped = vertices[_field(before, "group", origins) != _field(after, "group", to)]
        moved_hashes = np.concatenate([graph.table.hashes(vertices[moved]), departed_hashes])
        return Transition(
            graph=graph,
            before=before,
            after=after,
            after_labels=labels,
            overlaps=overlaps,
            changed=changed,
            changed_from=changed_from,
            moves=Moves.of(moved_hashes, np.append(to[moved], np.full(departed_hashes.size, -1, np.int32)), after),
            regrouped=regrouped,
            update=update,
            earlier=self._graph if is_as_reported and self._graph and self._graph.has_edges else None,
            earlier_labels=self._labels,
            before_labels=old_labels,
            departed=departed,
            departed_from=self._graph,
            departed_hashes=departed_hashes,
            departed_places=places_in(old_labels, departed_old),
            unchanged_from=unchanged_from,
        )

    def _match_by_hash(self, graph: LiveGraph) -> tuple[Int32s, Int32s, Int32s, Int32s, Uint64s]:
        """Every vertex of the graph with its earlier label; then the numbers, labels and hashes of those departed."""
        numbers, known = _NO_NUMBERS, self._stored
        if self._graph is not None:
            numbers = np.flatnonzero(self._labels).astype(np.int32)
            hashes = self._graph.table.hashes(numbers)
            order = np.argsort(hashes)
            numbers = numbers[order]
            known = Membership(hashes[order], self._labels[numbers] - 1, self._components)
        vertices = np.arange(len(graph.table), dtype=np.int32)
        vertices = vertices[labels_of(graph, vertices) >= 0]
        hashes, at = graph.table.hashes(vertices), np.empty(vertices.size, np.int32)
        order = np.argsort(hashes)  # Searching in order keeps the memory reads close together.
        at[order] = places_in(known.vertices, hashes[order])
        gone = np.ones(known.vertices.size, np.bool_)
        gone[at[at >= 0]] = False
        old = np.append(known.labels, np.int32(-1))[at]
        return vertices, old, numbers[gone] if numbers.size else numbers, known.labels[gone], known.vertices[gone]

    def _smallest_unchanged(
        self, graph: LiveGraph, labels: Int32s, has_unchanged: NDArray[np.bool_], hashes: Uint64s, old: Int32s
    ) -> Uint64s:
        """Among each component's vertices that kept their label. That is its old id, unless that vertex has left."""
        smallest = np.full(labels.size, GONE)
        smallest[has_unchanged] = self._components["id"][labels[has_unchanged]]
        left = old[old >= 0][hashes[old >= 0] == self._components["id"][old[old >= 0]]]
        unknown = has_unchanged & np.isin(labels, left)
        members = self._unchanged_members(graph, labels[unknown])
        smallest[unknown] = GONE
        np.minimum.at(smallest, places_in(labels, labels_of(graph, members)), graph.table.hashes(members))
        return smallest

    def _unchanged_members(self, graph: LiveGraph, labels: Int32s) -> Int32s:
        if not labels.size:
            return _NO_NUMBERS
        members = graph.forest.members(labels - graph.expected.size)
        return members[np.flatnonzero(self._labels[members] - 1 == labels_of(graph, members))]

    def accept(self, transition: Transition) -> None:
        """Make it the last report. The graph must not have changed since `compare`."""
        graph, changed, labels, after = transition.graph, transition.changed, transition.after_labels, transition.after
        if transition.update is None:
            self._labels, self._components = np.zeros(len(graph.table), np.int32), after[:0]
            self._stored = Membership(self._stored.vertices[:0].copy(), _NO_NUMBERS, self._components)
        if labels.size and labels[-1] >= self._components.size:
            self._components = resized(self._components, int(labels[-1]) + 1 + self._components.size // 4)
        self._labels[changed], self._components[labels] = labels_of(graph, changed) + 1, after
        self._graph, self._journal = graph, graph.journal()


def _distinct(labels: Int32s) -> Int32s:
    return distinct(labels[labels >= 0])


def _sizes(graph: LiveGraph, labels: Int32s) -> Int64s:
    sizes, alone = np.empty(labels.size, np.int64), labels < graph.expected.size
    sizes[alone] = graph.labels[graph.sorted_expected[labels[alone]]] < 0
    sizes[~alone] = graph.forest.sizes[labels[~alone] - graph.expected.size]
    return sizes


def _field(components: Components, name: str, places: Int64s) -> Uint64s:
    return np.append(components[name], GONE)[places]


def _differ(before: Components, old: Int64s, after: Components, new: Int64s) -> NDArray[np.bool_]:
    other_id: NDArray[np.bool_] = _field(before, "id", old) != _field(after, "id", new)
    return other_id | (_field(before, "group", old) != _field(after, "group", new))  # type: ignore[no-any-return]


def _overlaps(
    vertices: Int32s, hashes: Uint64s, old: Int64s, new: Int64s, unchanged: Int64s, unchanged_from: Int64s
) -> Overlaps:
    rows = np.flatnonzero((old >= 0) & (new >= 0))
    rows = rows[np.argsort(hashes[rows])]
    pairs = old[rows].astype(np.int64) * unchanged.size + new[rows]
    order = np.argsort(pairs, kind="stable")
    rows, starts = rows[order], np.flatnonzero(np.diff(pairs[order], prepend=-1))
    kept = np.flatnonzero(unchanged)
    return Overlaps(
        np.concatenate([old[rows[starts]], unchanged_from[kept]]),
        np.concatenate([new[rows[starts]], kept]),
        np.concatenate([np.diff(starts, append=rows.size), unchanged[kept]]),
        np.concatenate([starts, np.full(kept.size, -1)]),
        vertices[rows],
    )


def heirs(old: Int64s, new: Int64s, sizes: Int64s, old_ids: Uint64s, new_ids: NDArray[Any]) -> tuple[Int64s, Int64s]:
    """The overlaps in which a component inherits a group: each of the two is the other's largest. Ties go by id."""
    order = np.lexsort((old_ids[old], new_ids[new], -sizes))
    old, new = old[order], new[order]
    rows = np.intersect1d(np.unique(old, return_index=True)[1], np.unique(new, return_index=True)[1])
    return old[rows], new[rows]


def _groups(before: Components, after: Components, overlaps: Overlaps, salt: int) -> Uint64s:
    old, new = heirs(overlaps.before, overlaps.after, overlaps.sizes, before["id"], after["id"])
    groups = mix_array(after["id"] ^ mix_array(np.array([salt], np.uint64))) if salt else after["id"].copy()
    groups[new] = before["group"][old]
    return groups
