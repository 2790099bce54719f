"""The ids of the groups that merges have swallowed, so that undoing a merge gives the id back."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from consumers.changes.memos import FORMER_GROUP, Memo

if TYPE_CHECKING:
    from consumers.changes.membership import Components
    from sketchops.core.arrays import Int32s, Int64s
    from sketchops.live.graph import LiveGraph

KEPT_SECONDS = 30 * 24 * 3600
MAX_KEPT = 100_000


class _Former(NamedTuple):
    vertex: int  # The hash of the member by which it is known: its component's id.
    size: int
    time: int


class FormerGroups:
    """In the order of their merges, so that the oldest are the first to go."""

    def __init__(self, memos: Iterable[Memo] = ()) -> None:
        self._by_group: dict[int, _Former] = {}
        self._by_vertex: dict[int, list[int]] = {}
        self._unstored: list[Memo] = []
        for memo in memos:
            if memo.kind == FORMER_GROUP:
                self._take(memo)

    def _take(self, memo: Memo) -> None:
        self._forget(memo.group)
        if memo.size:
            self._by_group[memo.group] = _Former(memo.key, memo.size, memo.time)
            self._by_vertex.setdefault(memo.key, []).append(memo.group)

    def _forget(self, group: int) -> None:
        if (former := self._by_group.pop(group, None)) is not None:
            self._by_vertex[former.vertex].remove(group)
            if not self._by_vertex[former.vertex]:
                del self._by_vertex[former.vertex]

    def expire(self, now: float) -> None:
        """Nothing is stored of this, since a restart comes to the same."""
        excess, gone = len(self._by_group) - MAX_KEPT, list[int]()
        for group, former in self._by_group.items():
            if len(gone) >= excess and former.time >= now - KEPT_SECONDS:
                break
            gone.append(group)
        for group in gone:
            self._forget(group)

    def give_back(self, graph: LiveGraph, labels: Int32s, after: Components, parts: Int64s) -> None:
        """Write to those `parts` of `after` that were groups before. `labels` are the graph's, one for each part.

        A part must hold a group's known member and have over half its size. Of several such groups, the largest wins.
        """
        if not self._by_group or not parts.size:
            return
        members = graph.forest.members(labels)
        hashes, owners = graph.table.hashes(members), np.repeat(parts, graph.forest.sizes[labels])
        known = np.fromiter(map(self._by_vertex.__contains__, hashes.tolist()), np.bool_, hashes.size)
        found = [
            (self._by_group[group].size, self._by_group[group].time, group, part)
            for vertex, part in zip(hashes[known].tolist(), owners[known].tolist(), strict=True)
            for group in self._by_vertex[vertex]
        ]
        for size, _, group, part in sorted(found):
            if 2 * int(after["size"][part]) > size:
                after["group"][part] = group

    def note(self, before: Components, merged: Int64s, after: Components, now: float) -> None:
        """`merged` are the places in `before` of the components that still have a member in the graph."""
        if not merged.size:
            return
        back = filter(self._by_group.__contains__, after["group"].tolist())
        memos = [Memo(FORMER_GROUP, 0, group, 0, 0) for group in back]
        swallowed = before[merged][~np.isin(before["group"][merged], after["group"])]
        rows = np.sort(swallowed, order="id")[-MAX_KEPT:].tolist()
        memos += [Memo(FORMER_GROUP, vertex, group, size, max(0, int(now))) for vertex, group, size in rows]
        for memo in memos:
            self._take(memo)
        self._unstored += memos

    def take_stored(self, base: bool) -> list[Memo]:
        unstored, self._unstored = self._unstored, []
        if not base:
            return unstored
        return [Memo(FORMER_GROUP, vertex, group, *rest) for group, (vertex, *rest) in self._by_group.items()]
