"""A graph whose components are kept up to date, edge by edge."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self
from weakref import WeakSet

import numpy as np
from numpy.typing import NDArray

from sketchops.core.arrays import Int32s, Int64s, Uint64s
from sketchops.core.batch import EventBatch
from sketchops.core.edges import Edges
from sketchops.core.ids import VertexId, id_column, id_text
from sketchops.core.vertices import VertexTable
from sketchops.core.weights import class_weight, rounded_up
from sketchops.live.adjacency import DEGREE, MAX_EDGES, NO_WEIGHTS, Adjacency
from sketchops.live.census import Census
from sketchops.live.changes import Changes
from sketchops.live.forest import LiveForest
from sketchops.live.journal import MAX_EVENTS, Journal, Update
from sketchops.settings.sketch import SketchSettings
from sketchops.sketch.links import LinkTable

if TYPE_CHECKING:
    from sketchops.queries.groups import Contents
    from sketchops.sketch.state import State
    from sketchops.sketch.view import GraphView

# A change of up to this many events, or a quarter of the edges, is quicker to follow than to load the graph again.
MIN_BULK_EVENTS = 1 << 16
_FEW_EDGES = _IDS_AT_ONCE = 1 << 18
_LOWEST_KEPT = 8192


def has_same_weights(state: State) -> bool:
    """A live graph takes each weight class for a power of the ratio, and in a sketch one may weigh a little more."""
    classes = {} if isinstance(state, LinkTable) else state.classes
    return all(one.weight == class_weight(number, state.settings.weight_ratio) for number, one in classes.items())


class LiveGraph:
    """It has no lock. The ids in `table`, which it may share with a sketch, must keep their numbers.

    `expected` vertices count even without an edge. Unless `complete`, it holds only the real graph's spanning forest.
    """

    def __init__(
        self, settings: SketchSettings, expected: Sequence[VertexId] = (), table: VertexTable | None = None
    ) -> None:
        self.settings, self.complete = settings, True
        self.table = VertexTable(settings.seed) if table is None else table
        self.adjacency = Adjacency(settings.counts_copies)
        self.forest, self.census = LiveForest(self.adjacency), Census(self)
        self.expected = self.add_vertices(list(dict.fromkeys(map(id_text, expected))))
        self.sorted_expected: Int32s = np.sort(self.expected)
        self.has_edges = True
        self._by_hash, self._by_id = _Lowest(VertexTable.hashes), _Lowest(VertexTable.codes_of)
        self._unused_at_load, self._journals = 0, WeakSet[Journal]()

    @classmethod
    def of_state(cls, state: State, table: VertexTable, expected: Sequence[VertexId] = ()) -> Self:
        """The graph of a settled sketch that has no rows. `table` is the sketch's own, or a copy of it."""
        return cls(state.settings, expected, table)._loaded(partial(Changes.listed_in, state))

    @classmethod
    def of_view(cls, view: GraphView, expected: Sequence[VertexId] = ()) -> Self:
        """A graph with the components of a view: all its edges if they are known and few, and else its forest."""
        known = view.all_edges() if view.knows_every_edge and view.edge_count() <= _FEW_EDGES else None
        edges, graph = view.components().forest if known is None else known, cls(view.settings, expected)
        numbers = graph.add_vertices(view.names.column(np.arange(view.n)))
        changes = Changes(numbers[edges.us], numbers[edges.vs], np.ones(len(edges), np.int64), edges.weights.copy())
        graph.complete = known is not None
        return graph._loaded(lambda: [changes])

    def _loaded(self, parts: Callable[[], Iterable[Changes]]) -> Self:
        degrees = np.zeros(len(self.table), np.int32)
        for part in parts():
            np.add.at(degrees, np.concatenate([part.us, part.vs]), np.int32(1))
        self.adjacency.reserve(degrees)
        del degrees
        for part in parts():
            self.adjacency.add(self.rounded(part))
        self.forest.rebuild()
        self._unused_at_load = len(self.table) - self.forest.vertex_count
        return self

    def drop_edges(self) -> None:
        """Give back most of the memory. It must not change after that, and can then only say who is with whom."""
        self.adjacency.heads, self.adjacency.weights = np.empty(0, np.int32), NO_WEIGHTS
        self.has_edges = False

    def add_vertices(self, ids: Any) -> Int32s:
        """The numbers of these ids, which need have no edge."""
        numbers = self.table.intern(id_column(ids))
        self.cover()
        return numbers

    def cover(self) -> None:
        """Make room for the ids that were added to the table."""
        self.adjacency.cover(len(self.table))
        self.forest.cover()

    @property
    def room_for_changes(self) -> int:
        """After more, it is better to load the graph anew."""
        edges = self.adjacency.entry_count
        return max(0, min(max(MIN_BULK_EVENTS, edges // 4), MAX_EDGES - edges))

    def has_many_unused(self, ids: int, events: int) -> bool:
        """Whether most of so many ids have gone out of use. Events that are still to come may each use two."""
        vertices = self.forest.vertex_count
        return ids - vertices - self._unused_at_load - 2 * events > max(MIN_BULK_EVENTS, vertices)

    def is_worth_following(self, events: int) -> bool:
        return events <= self.room_for_changes and not self.has_many_unused(len(self.table), 0)

    def numbered(self, batch: EventBatch) -> Changes:
        weights = np.ones(len(batch)) if batch.weights is None else batch.weights.copy()
        us, vs = self.table.intern(batch.us), self.table.intern(batch.vs)
        self.cover()
        return Changes(us, vs, batch.deltas.astype(np.int64), weights)

    def apply(self, batch: EventBatch) -> Update:
        """Add a checked batch's deltas to the net counts."""
        return self.change(self.numbered(batch))

    def change(self, changes: Changes) -> Update:
        self.cover()
        us, vs = changes.us, changes.vs
        before = self.adjacency.joined(us, vs)
        self.adjacency.add(self.rounded(changes))
        signs = self.adjacency.joined(us, vs) - before
        moved = self.forest.mend(us, vs, signs)
        self.census.note(moved)
        update = Update(us, vs, changes.deltas, signs, moved)
        for journal in self._journals or ():
            journal.note(update)
        return update

    def journal(self, limit: int = MAX_EVENTS, lists_moved: bool = True) -> Journal:
        """Of the changes from now on."""
        self._journals.add(journal := Journal(limit, lists_moved))
        return journal

    def rounded(self, changes: Changes) -> Changes:
        """With the weights that the graph keeps."""
        ratio = self.settings.weight_ratio
        return changes if ratio is None else replace(changes, weights=rounded_up(changes.weights, ratio))

    def bridges(self) -> tuple[Edges, Int32s]:
        """Each bridge with its end on the smaller side first, and the number of vertices on that side."""
        us, vs, sizes = self.forest.lone_pairs()
        adjacency, weights = self.adjacency, np.broadcast_to(1.0, us.size)
        if adjacency.is_weighted or (adjacency.counts_copies and adjacency.has_repeats):
            edges = adjacency.edges_between(us, vs)
            rows = np.searchsorted(us, edges.us)
            is_single = np.bincount(rows)[rows] == 1
            rows, weights = rows[is_single], edges.weights[is_single]
            us, vs, sizes = us[rows], vs[rows], sizes[rows]
        others = self.forest.sizes[self.labels[us]] - sizes
        turned = np.flatnonzero(others <= sizes)
        codes = self.table.codes_of
        turned = turned[(others[turned] < sizes[turned]) | (codes(vs[turned]) < codes(us[turned]))]
        us[turned], vs[turned], sizes[turned] = vs[turned], us[turned], others[turned]
        return Edges(us, vs, weights), sizes

    @property
    def labels(self) -> Int32s:
        """Each vertex's component, or -1 if it has no live edge."""
        return self.forest.labels[: len(self.table)]

    @property
    def degrees(self) -> Int32s:
        """Each vertex's live edges, without their copies."""
        return self.adjacency.blocks[: len(self.table), DEGREE]

    def find(self, ids: Any) -> Int32s:
        """The number of each id; -1 for one that was never seen."""
        return self.table.find(id_column(ids))

    def names(self, vertices: NDArray[Any]) -> list[str]:
        return self.table.texts_of(vertices)

    def members(self, label: int) -> Int32s:
        return self.forest.members(np.array([label], np.int32))

    def labels_by_size(self, count: int, largest_first: bool, among: Int32s | None = None) -> list[int]:
        """Labels from one end of the order by falling size, in which ties go by id."""
        sizes = self.forest.sizes
        labels = np.flatnonzero(sizes).astype(np.int32) if among is None else among
        ranks = -sizes[labels] if largest_first else sizes[labels]
        if count < labels.size:
            labels = labels[ranks <= np.partition(ranks, count - 1)[count - 1]]
        _, which, repeats = np.unique(sizes[labels], return_inverse=True, return_counts=True)
        tied, ids = repeats[which] > 1, np.zeros(labels.size, np.uint64)
        if tied.any():
            starts = np.cumsum(sizes[labels[tied]]) - sizes[labels[tied]]
            ids[tied] = np.minimum.reduceat(self.table.hashes(self.forest.members(labels[tied])), starts)
        order = np.lexsort((ids, -sizes[labels]))
        found: list[int] = labels[order if largest_first else order[::-1]][:count].tolist()
        return found

    def lowest_hashes(self, label: int, count: int, without: Int32s | None = None) -> Int32s:
        """The members with the smallest hashes, in that order. The first one's hash is the component's id."""
        return self._by_hash.members(self, label, count, without)

    def first_members(self, label: int, count: int) -> Int32s:
        """The first members in the order in which answers list them."""
        return self._by_id.members(self, label, count, None)

    # With these it is a `Grouping`, which the lookups take.

    certified = True

    def labels_of(self, ids: list[str]) -> list[int]:
        labels = self.forest.labels
        return [int(labels[number]) if 0 <= number < labels.size else -1 for number in map(self.table.number_of, ids)]

    def size_of(self, label: int) -> int:
        return int(self.forest.sizes[label])

    def page_of(self, label: int, start: int, end: int) -> list[str]:
        return self.names(self.first_members(label, end)[start:])

    def contents_of(self, labels: list[int]) -> list[Contents]:
        return self.census.contents(np.array(labels, np.int32))

    def largest(self, count: int, tag: str | None) -> tuple[list[int], int]:
        among = None if tag is None else self.census.labels_with(tag)
        return self.labels_by_size(count, True, among), self.forest.component_count if among is None else among.size

    def component_id(self, label: int) -> str:
        is_small = self.has_edges and self.size_of(label) <= _LOWEST_KEPT // 8
        return f"{self.table.hashes(self.members(label) if is_small else self.lowest_hashes(label, 1)).min():016x}"


class _Lowest:
    """The vertices with the lowest keys, in order. A large component's first members are found among these few."""

    def __init__(self, keys: Callable[[VertexTable, Int32s], Uint64s | Int64s]) -> None:
        self._keys = keys
        self._vertices: Int32s = np.empty(0, np.int32)
        self._seen = 0

    def members(self, graph: LiveGraph, label: int, count: int, without: Int32s | None) -> Int32s:
        def eligible(vertices: Int32s) -> Int32s:
            return vertices if without is None else vertices[~np.isin(vertices, without)]

        table, labels, size = graph.table, graph.labels, graph.size_of(label)
        if size > _LOWEST_KEPT // 8:
            self._catch_up(table, labels.size)
            found = eligible(self._vertices[labels[self._vertices] == label])
            if found.size >= count:
                return found[:count]
        if 16 * size > len(table) or not graph.has_edges:
            return self._lowest(table, eligible(np.flatnonzero(labels == label).astype(np.int32)), count)
        return self._lowest(table, eligible(graph.members(label)), count)

    def _catch_up(self, table: VertexTable, size: int) -> None:
        for start in range(self._seen, size, _IDS_AT_ONCE):
            new = np.arange(start, min(size, start + _IDS_AT_ONCE), dtype=np.int32)
            if self._vertices.size == _LOWEST_KEPT:
                new = new[self._keys(table, new) < self._keys(table, self._vertices[-1:])[0]]
            if new.size:
                self._vertices = self._lowest(table, np.concatenate([self._vertices, new]), _LOWEST_KEPT)
        self._seen = size

    def _lowest(self, table: VertexTable, vertices: Int32s, count: int) -> Int32s:
        keys = self._keys(table, vertices)
        kept = np.argpartition(keys, count)[:count] if count < keys.size else np.arange(keys.size)
        return vertices[kept[np.argsort(keys[kept])]]
