"""Which vertices stopped or started reaching an anchor in a transition. Only those that moved are looked at."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from consumers.changes.membership import places_in
from consumers.changes.tracker import Groups, Transition
from sketchops.core.arrays import Bools, Int32s, Int64s, Uint64s
from sketchops.live.graph import LiveGraph

NO_LABELS: Int32s = np.empty(0, np.int32)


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
    """The components that hold an anchor, as last reported. Their `groups` outlive a process, and labels do not."""

    def __init__(self, groups: list[int]) -> None:
        self.groups, self.labels = groups, NO_LABELS
        self._size_bound = 0  # No component is larger.

    def _was_reached(self, transition: Transition) -> Bools:
        """For each place in `before`, and last for the place -1."""
        reached = np.array(self.groups, np.uint64)
        return np.append(places_in(reached, transition.before["group"]) >= 0, False)

    def main_component(self, transition: Transition, groups: Groups, are_out: Callable[[Uint64s], Bools]) -> Int32s:
        """The largest component that has vertices of the network: those that were reached, or are in an outage."""
        graph, overlaps, was_reached = transition.graph, transition.overlaps, self._was_reached(transition)
        heirs = transition.after_labels[overlaps.after[was_reached[overlaps.before]]] - graph.expected.size
        is_untouched = transition.updates is not None and not was_reached.any()
        heir = _largest(graph, groups, self.labels if is_untouched else heirs[heirs >= 0])
        size = graph.forest.sizes[heir].sum()
        if 2 * size >= graph.forest.vertex_count:
            return heir
        rivals = graph.forest.members(np.flatnonzero(graph.forest.sizes > size).astype(np.int32))
        rivals = rivals[are_out(graph.table.hashes(rivals))]
        return _largest(graph, groups, np.unique(graph.labels[rivals])) if rivals.size else heir

    def component_above(self, transition: Transition, size: int) -> Int32s:
        """The largest component if it has more vertices than this. A graph of small groups is not searched."""
        sizes = transition.graph.forest.sizes
        self._size_bound = max(self._size_bound, int(transition.after["size"].max(initial=0)))
        if self._size_bound > size:
            self._size_bound = int(sizes.max(initial=0))
        return np.array([sizes.argmax()], np.int32) if self._size_bound > size else NO_LABELS

    def forget_sizes(self, graph: LiveGraph) -> None:
        self._size_bound = graph.forest.vertex_count

    def compare(self, transition: Transition, labels: Int32s) -> tuple[Losses, Int32s]:
        """Those that are no longer reached, and those that are newly, if these ascending labels are reached now."""
        graph, changed, was_reached = transition.graph, transition.changed, self._was_reached(transition)
        was, now = was_reached[transition.changed_from], places_in(labels, graph.labels[changed]) >= 0
        lost, gained = changed[was & ~now], changed[now & ~was]
        if transition.updates is not None and not np.array_equal(labels, self.labels):
            lost = np.append(lost, _unchanged_members(transition, np.setdiff1d(self.labels, labels)))
            gained = np.append(gained, _unchanged_members(transition, np.setdiff1d(labels, self.labels)))
        departed = np.flatnonzero(was_reached[transition.departed_places])
        hashes = np.concatenate([graph.table.hashes(lost), transition.departed_hashes[departed]])
        order = np.argsort(hashes)
        return Losses(transition, hashes[order], np.concatenate([lost, -1 - departed])[order]), gained

    def accept(self, graph: LiveGraph, groups: Groups, labels: Int32s) -> None:
        self.labels = labels
        self.groups = sorted(groups.components["group"][labels + graph.expected.size].tolist())


def _largest(graph: LiveGraph, groups: Groups, labels: Int32s) -> Int32s:
    """Ties go by component id."""
    if labels.size < 2:
        return labels.astype(np.int32)
    ids = groups.components["id"][labels + graph.expected.size]
    return labels[np.lexsort((ids, -graph.forest.sizes[labels]))[:1]].astype(np.int32)


def _unchanged_members(transition: Transition, labels: Int32s) -> Int32s:
    forest = transition.graph.forest
    labels = labels[labels < forest.sizes.size]
    members = forest.members(labels[forest.sizes[labels] > 0])
    return members[places_in(transition.changed, members) < 0]
