"""Which vertices stopped or started reaching an anchor in a transition. Only those that moved are looked at."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from consumers.changes.membership import places_in
from consumers.changes.outage_state import NOT_OUT, CutOff, NetworkState
from consumers.changes.tracker import ReportedGroups, Transition
from sketchops.core.arrays import Bools, Int32s, Int64s, Uint64s
from sketchops.core.ids import VertexId, id_column
from sketchops.core.sets import among, distinct
from sketchops.core.vertices import hash_ids
from sketchops.live.graph import LiveGraph

_NO_LABELS: Int32s = np.empty(0, np.int32)
_MIN_NETWORK = 3
_MOST_VERTICES_SECONDS = 7 * 86_400


@dataclass(frozen=True)
class Losses:
    """Vertices by ascending hash. `numbers` are those of the graph; a departed vertex has -1 minus its place."""

    transition: Transition
    hashes: Uint64s
    numbers: Int64s

    def pieces(self) -> Int64s:
        """Numbers from 0, which those that are still joined to each other share."""
        labels = -1 - np.arange(self.numbers.size)
        present = np.flatnonzero(self.numbers >= 0)
        found = self.transition.graph.labels[self.numbers[present]]
        labels[present[found >= 0]] = found[found >= 0]
        return np.unique(labels, return_inverse=True)[1]

    def names(self, rows: Int64s) -> dict[int, str]:
        """By hash. The id of a vertex that left before this process started is not known."""
        if not rows.size:
            return {}
        transition, is_present = self.transition, self.numbers[rows] >= 0
        present, departed = rows[is_present], rows[~is_present]
        names = dict(zip(self.hashes[present].tolist(), transition.graph.names(self.numbers[present]), strict=True))
        if departed.size and transition.departed_from is not None:
            ids = transition.departed_from.names(transition.departed[-1 - self.numbers[departed]])
            names |= zip(self.hashes[departed].tolist(), ids, strict=True)
        return names


class Reach:
    """The components that hold an anchor, as last reported. Their groups outlive a process, and `labels` do not."""

    def __init__(self, network: NetworkState, cut_off: CutOff) -> None:
        self._network, self._cut_off, self.labels = network, cut_off, _NO_LABELS
        self._size_bound = 0  # While the graph is no network, no component is larger.

    def step(
        self, transition: Transition, groups: ReportedGroups, anchors: Sequence[VertexId], now: float
    ) -> tuple[Losses, Int32s] | None:
        """Those that are no longer reached, and those that are newly. None unless it was a network, and still is."""
        network, graph, known_anchors, found = self._network, transition.graph, self._network.anchors, None
        labels = self._anchored(graph, anchors)
        if network.is_network:
            if not network.anchors:
                labels = self._main_component(transition, groups)
            # What only the choice of anchors has left behind has not been cut off.
            kept = labels if network.anchors == known_anchors else distinct(labels, self._heirs(graph, groups))
            found = self._compare(transition, kept)
            held = int(graph.forest.sizes[labels].sum()) + len(self._cut_off) + found[0].hashes.size
            if not network.anchors and 2 * held <= graph.forest.vertex_count:
                found, self._size_bound = None, graph.forest.vertex_count
        if found is None:
            labels = labels if network.anchors else self._majority(transition, now)
            network.is_network = bool(network.anchors or labels.size)
        self.labels, network.reached = labels, sorted(groups.by_label["group"][labels].tolist())
        return found

    def _anchored(self, graph: LiveGraph, anchors: Sequence[VertexId]) -> Int32s:
        """The labels of the anchors. The first ones count only once one of them has a link, as they may be mistyped."""
        if not anchors:
            self._network.anchors = 0
            return _NO_LABELS
        ids = id_column(list(anchors))
        numbers = graph.table.find(ids)
        labels = distinct(graph.labels[numbers[numbers >= 0]])
        if self._network.anchors or (labels >= 0).any():
            self._network.anchors = int(distinct(hash_ids(ids, graph.settings.seed)).sum())
        return labels[labels >= 0]

    def _heirs(self, graph: LiveGraph, groups: ReportedGroups) -> Int32s:
        """The components that now have the groups which were reached."""
        labels = np.flatnonzero(graph.forest.sizes).astype(np.int32)
        return labels[among(groups.by_label["group"][labels], np.array(self._network.reached, np.uint64))]

    def _was_reached(self, transition: Transition) -> Bools:
        """For each place in `before`, and last for the place -1."""
        reached = np.array(self._network.reached, np.uint64)
        return np.append(places_in(reached, transition.before["group"]) >= 0, False)

    def _main_component(self, transition: Transition, groups: ReportedGroups) -> Int32s:
        """The largest component that has vertices of the network: those that were reached, or are in an outage."""
        graph, overlaps, was_reached = transition.graph, transition.overlaps, self._was_reached(transition)
        heirs = transition.after_labels[overlaps.after[was_reached[overlaps.before]]] - graph.expected.size
        is_untouched = transition.update is not None and not was_reached.any()
        heir = _largest(graph, groups, self.labels if is_untouched else heirs[heirs >= 0])
        size = graph.forest.sizes[heir].sum()
        if 2 * size >= graph.forest.vertex_count:
            return heir
        rivals = graph.forest.members(np.flatnonzero(graph.forest.sizes > size).astype(np.int32))
        rivals = rivals[self._cut_off.numbers_of(graph.table.hashes(rivals)) != NOT_OUT]
        return _largest(graph, groups, distinct(graph.labels[rivals])) if rivals.size else heir

    def _majority(self, transition: Transition, now: float) -> Int32s:
        """The component with most of the vertices. A graph of small groups that dwindles to one has none."""
        network, forest = self._network, transition.graph.forest
        count = forest.vertex_count
        if 8 * count > 9 * network.most_vertices or now > network.most_vertices_at + _MOST_VERTICES_SECONDS:
            network.most_vertices, network.most_vertices_at = count, now
        half = max(max(count, network.most_vertices) // 2, _MIN_NETWORK - 1)
        self._size_bound = max(self._size_bound, int(transition.after["size"].max(initial=0)))
        if self._size_bound > half:
            self._size_bound = int(forest.sizes.max(initial=0))
        return np.array([forest.sizes.argmax()], np.int32) if self._size_bound > half else _NO_LABELS

    def _compare(self, transition: Transition, labels: Int32s) -> tuple[Losses, Int32s]:
        """As `step`, if these ascending labels are reached now."""
        graph, changed, was_reached = transition.graph, transition.changed, self._was_reached(transition)
        was, now = was_reached[transition.changed_from], places_in(labels, graph.labels[changed]) >= 0
        lost, gained = changed[was & ~now], changed[now & ~was]
        if transition.update is not None and not np.array_equal(labels, self.labels):
            lost = np.append(lost, _unchanged_members(transition, np.setdiff1d(self.labels, labels)))
            gained = np.append(gained, _unchanged_members(transition, np.setdiff1d(labels, self.labels)))
        departed = np.flatnonzero(was_reached[transition.departed_places])
        hashes = np.concatenate([graph.table.hashes(lost), transition.departed_hashes[departed]])
        order = np.argsort(hashes)
        return Losses(transition, hashes[order], np.concatenate([lost, -1 - departed])[order]), gained


def _largest(graph: LiveGraph, groups: ReportedGroups, labels: Int32s) -> Int32s:
    """Ties go by component id."""
    if labels.size > 1:
        labels = labels[np.lexsort((groups.by_label["id"][labels], -graph.forest.sizes[labels]))[:1]]
    return labels.astype(np.int32)


def _unchanged_members(transition: Transition, labels: Int32s) -> Int32s:
    forest = transition.graph.forest
    labels = labels[labels < forest.sizes.size]
    members = forest.members(labels[forest.sizes[labels] > 0])
    return members[places_in(transition.changed, members) < 0]
