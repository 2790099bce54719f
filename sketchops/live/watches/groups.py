"""Watches on who is in a group: its size, and the company that named vertices keep.

For each prefix, the members that it counts in each component are kept up to date from the vertices that moved.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from sketchops.core.arrays import Int32s, Int64s, resized
from sketchops.core.ids import id_column
from sketchops.live.graph import LiveGraph
from sketchops.live.journal import Update
from sketchops.live.watches.verdict import Verdict, no_pairs
from sketchops.settings.watches import Watch
from sketchops.sketch.storage.store import key_ends

_NAMES_AT_A_TIME = 1 << 16

# The labels of the components that are past a watch's limit, and their counts.
Oversized = tuple[Int64s, Int64s]


class GroupWatches:
    """For one live graph."""

    def __init__(self, watches: Sequence[Watch], graph: LiveGraph) -> None:
        self._graph = graph
        by_prefix: dict[str, list[Watch]] = {}
        for watch in watches:
            by_prefix.setdefault(watch.counting, []).append(watch)
        self._tallies = [_Tally(prefix, some) for prefix, some in by_prefix.items()]
        self._places = {prefix: place for place, prefix in enumerate(by_prefix)}
        self._lengths = sorted({len(prefix) for prefix in by_prefix}, reverse=True)
        # A vertex is filed under the longest prefix that it has, and counts under every prefix of that one.
        self._counted_by = [
            [self._places[prefix[:length]] for length in self._lengths if prefix[:length] in self._places]
            for prefix in by_prefix
        ]
        self._named_ids = id_column([vertex for tally in self._tallies for vertex in tally.named])
        self._named_by = np.repeat(np.arange(len(self._tallies)), [len(tally.named) for tally in self._tallies])
        self._named: Int32s = np.full(self._named_by.size, -1, np.int32)
        self._filed: Int32s = np.empty(0, np.int32)
        self._labels: Int32s = np.empty(0, np.int32)  # As of the last step, plus 1, so that a new vertex has none.
        self._vertices_seen: int | None = None
        self._tags_seen = graph.census.version
        self._gained = self._lost = (no_pairs(), no_pairs())
        self._with_tags = [place for place, some in enumerate(by_prefix.values()) if any(watch.tag for watch in some)]

    @property
    def oversized(self) -> dict[Watch, Oversized]:
        return {watch: found for tally in self._tallies for watch, found in tally.oversized.items()}

    def step(self, step: Update) -> Iterator[tuple[Watch, Verdict]]:
        """A verdict on each watch that the step has changed; at first, on all."""
        first, graph = self._vertices_seen is None, self._graph
        retagged, self._tags_seen = self._tags_seen != graph.census.version, graph.census.version
        self._gained = self._lost = (no_pairs(), no_pairs())
        if not (first or step.moved.size or retagged):
            return
        self._meet_new_vertices()
        self._gained, self._lost = self._between_parts(step.gained, False), self._between_parts(step.lost, True)
        moved = np.arange(len(graph.table), dtype=np.int32) if first else step.moved
        old, new, filed = self._labels[moved] - 1, graph.labels[moved], self._filed[moved]
        touched = set(range(len(self._tallies)) if first else self._named_by[np.isin(self._named, moved)].tolist())
        touched.update(self._with_tags)  # A member that they do not count may bring a tag along.
        order = np.argsort(filed, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(filed[order])) + 1) if order.size else ():
            for place in set(self._counted_by[filed[rows[0]]]) if filed[rows[0]] >= 0 else ():
                self._tallies[place].move(old[rows], new[rows])
                touched.add(place)
        for place in sorted(touched):
            start, end = np.searchsorted(self._named_by, (place, place + 1))
            named = self._named[start:end]
            labels = np.full(named.size, -1, np.int32)
            labels[named >= 0] = graph.labels[named[named >= 0]]
            for watch, holds, value, label, former in self._tallies[place].flips(labels, graph.census.labels_with):
                yield watch, Verdict(holds, value, label=label, causes=self.causes(holds, former if holds else label))
        self._labels[moved] = new + 1

    def causes(self, parted: bool, label: int) -> Int64s:
        """The pairs of the last step that parted what had this label, or that joined what has it now."""
        pairs, labels = self._lost if parted else self._gained
        return np.asarray(pairs[labels == label])

    def _between_parts(self, pairs: Int64s, parted: bool) -> tuple[Int64s, Int64s]:
        """Those whose ends are in one component on only one side of the step, each with that one's label."""
        ends = np.array(key_ends(pairs))
        before, now = self._labels[ends] - 1, self._graph.labels[ends]
        whole, parts = (before, now) if parted else (now, before)
        rows = (whole[0] == whole[1]) & ((parts[0] != parts[1]) | (parts[0] < 0))
        return pairs[rows], whole[0, rows].astype(np.int64)

    def _meet_new_vertices(self) -> None:
        seen, size = self._vertices_seen or 0, len(self._graph.table)
        self._vertices_seen = size
        if size > self._filed.size:
            room = size + self._filed.size // 4
            self._filed, self._labels = resized(self._filed, room), resized(self._labels, room)
        if size > seen and (self._named < 0).any():
            self._named = self._graph.table.find(self._named_ids)
        for start in range(seen, size, _NAMES_AT_A_TIME) if self._lengths != [0] else ():
            vertices = np.arange(start, min(size, start + _NAMES_AT_A_TIME), dtype=np.int32)
            names, filed = self._graph.names(vertices), np.full(vertices.size, -1)
            for length in self._lengths:
                filed = np.where(filed >= 0, filed, [self._places.get(name[:length], -1) for name in names])
            self._filed[vertices] = filed


class _Tally:
    """The watches that count one prefix, and how many such members each component has."""

    def __init__(self, prefix: str, watches: Sequence[Watch]) -> None:
        sized, isolating = ([watch for watch in watches if bool(watch.isolate) == kind] for kind in (False, True))
        self._watches = sized + isolating
        self._limits = np.array([watch.max_size or 0 for watch in self._watches], np.int64)
        named = [(place, name) for place, watch in enumerate(self._watches) for name in dict.fromkeys(watch.isolate)]
        self.named = [name for _, name in named]
        self._owners = np.array([place for place, _ in named], np.int64)
        self._counts_itself = np.array([name.startswith(prefix) for name in self.named], np.bool_)
        self._counts: Int32s = np.zeros(1, np.int32)  # By label plus 1; the first is of the vertices with none.
        self._by_tag: dict[str, list[int]] = {}
        for place, watch in enumerate(sized):
            self._by_tag.setdefault(watch.tag, []).append(place)
        self.oversized: dict[Watch, Oversized] = {}
        self._holds, self._concerned = np.full(len(watches), -1), np.full(len(watches), -1)

    def move(self, old: Int32s, new: Int32s) -> None:
        if new.max() + 1 >= self._counts.size:
            self._counts = resized(self._counts, int(new.max()) + 2 + self._counts.size // 4)
        np.subtract.at(self._counts, old + 1, 1)
        np.add.at(self._counts, new + 1, 1)
        self._counts[0] = 0

    def flips(
        self, named_labels: Int32s, labels_with: Callable[[str], Int32s]
    ) -> Iterator[tuple[Watch, bool, int, int, int]]:
        """Each watch whose state is new, with that state, its figure, and the component concerned now and before."""
        values, concerned = np.zeros(len(self._watches), np.int64), np.full(len(self._watches), -1)
        self.oversized = {}
        for tag, places in self._by_tag.items():
            slots = np.append(0, labels_with(tag) + 1) if tag else None
            counts = self._counts if slots is None else self._counts[np.where(slots < self._counts.size, slots, 0)]
            rows = np.append(counts.argmax(), np.flatnonzero(counts > self._limits[places].min()))
            labels, counts = (rows if slots is None else slots[rows]) - 1, counts[rows]
            values[places], concerned[places] = counts[0], labels[0]
            order = 1 + np.argsort(-counts[1:], kind="stable")
            largest, sizes = labels[order].astype(np.int64), counts[order].astype(np.int64)
            for place, over in zip(places, np.searchsorted(-sizes, -self._limits[places]).tolist(), strict=True):
                if over:
                    self.oversized[self._watches[place]] = largest[:over], sizes[:over]
        if self.named:
            keys, which = np.unique(self._owners << 32 | (named_labels + 1), return_inverse=True)
            owners, slots = keys >> 32, keys & 0xFFFFFFFF
            members = self._counts[np.where(slots < self._counts.size, slots, 0)]
            others = np.where(slots > 0, members - np.bincount(which, self._counts_itself).astype(np.int64), 0)
            np.add.at(values, owners, others)
            order = np.lexsort((others, owners))
            worst = order[np.diff(owners[order], append=-1) != 0]
            concerned[owners[worst]] = slots[worst] - 1
        holds, former = values <= self._limits, self._concerned
        flipped = np.flatnonzero(holds != self._holds)
        self._holds, self._concerned = holds.astype(np.int64), concerned
        for place in flipped.tolist():
            yield (
                self._watches[place],
                bool(holds[place]),
                int(values[place]),
                int(concerned[place]),
                int(former[place]),
            )
