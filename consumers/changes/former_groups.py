"""The ids of the groups that merges have swallowed, so that undoing a merge gives the id back."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from consumers.changes.membership import Components
from consumers.changes.memory import Memory
from sketchops.core.arrays import Int32s, Int64s
from sketchops.core.sets import among
from sketchops.live.graph import LiveGraph

KEPT_SECONDS = 30 * 24 * 3600
MAX_KEPT = 100_000
_MAX_NESTED = 32  # Each merge that swallows a member's group at least doubles its size.


class _Former(NamedTuple):
    size: int
    time: float
    group: int


class FormerGroups:
    """Each is known by the hash of one member: that which gave its component its id."""

    def __init__(self, memory: Memory) -> None:
        self._by_member = memory.ledger("former_groups", int, list[_Former])

    def give_back(self, now: float, graph: LiveGraph, labels: Int32s, after: Components, parts: Int64s) -> None:
        """Write to those `parts` of `after` that were groups before. `labels` are the graph's, one for each part.

        A part must hold a group's known member and have over half its size. Of several such groups, the largest wins.
        """
        by_member = self._by_member
        if not by_member or not parts.size:
            return
        hashes, owners = graph.table.hashes(graph.forest.members(labels)), np.repeat(parts, graph.forest.sizes[labels])
        known = np.fromiter(map(by_member.__contains__, hashes.tolist()), np.bool_, hashes.size)
        claims = sorted(
            (former, member, part)
            for member, part in zip(hashes[known].tolist(), owners[known].tolist(), strict=True)
            for former in by_member[member]
            if 2 * int(after["size"][part]) > former.size and former.time >= now - KEPT_SECONDS
        )
        for part, (former, member) in {part: (former, member) for former, member, part in claims}.items():
            after["group"][part] = former.group
            by_member.put(member, [other for other in by_member[member] if other != former] or None)

    def note(self, now: float, merged: Components, after: Components) -> None:
        """`merged` are the earlier components that still have a member in the graph."""
        by_member, swallowed = self._by_member, merged[~among(merged["group"], after["group"])]
        for member, group, size in np.sort(swallowed, order="id")[-MAX_KEPT:].tolist():
            by_member.put(member, [*by_member.get(member, ()), _Former(size, now, group)][-_MAX_NESTED:])
        while by_member:
            member, formers = next(iter(by_member.items()))
            if len(by_member) <= MAX_KEPT and formers[-1].time >= now - KEPT_SECONDS:
                break
            by_member.put(member, None)
