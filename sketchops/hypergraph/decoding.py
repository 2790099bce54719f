"""Reads hyperedges back out of the rows, and proves which cuts no other hyperedge crosses."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchops.core.arrays import Bools, Int32s, Int64s, Uint32s
from sketchops.core.sets import among, distinct
from sketchops.errors import UnavailableError
from sketchops.hypergraph import cells
from sketchops.hypergraph.cells import PRIME, Hyperedges
from sketchops.hypergraph.counts import HyperedgeCounts, LevelRows
from sketchops.offline.hypergraph import Hypergraph, strong_groups


class Decoding:
    """The hyperedges that a sketch gives back, and the rows of those that stay hidden. Vertices rise by key."""

    def __init__(self, counts: HyperedgeCounts) -> None:
        counts.settle()
        self.parameters, self.folded = counts.parameters, bool(counts.folded)
        order = np.argsort(keys := counts.vertex_keys())
        self.keys, self.names = keys[order], counts.table.select(order).names()
        if (np.diff(self.keys) == 0).any():
            raise UnavailableError("two vertex ids share a hash; rebuild the sketch with another seed")
        self._listed, self._subsets = list(counts.listed.values()), dict(counts.subsets)
        self._recovered: list[Hyperedges] = []
        self._hidden = dict(counts.folded)
        self._known: tuple[Hypergraph, Int64s] | None = None
        self.peel(np.arange(self.keys.size))
        if self._hidden:
            _ = self.groups  # Forming them recovers the hyperedges between them.

    def copy(self) -> Decoding:
        """One that a query may peel further, without changing the answers of the others."""
        twin = copy.copy(self)
        twin._recovered, twin._hidden = list(self._recovered), dict(self._hidden)
        return twin

    @property
    def is_complete(self) -> bool:
        return not self._hidden

    @property
    def known(self) -> Hypergraph:
        """The live hyperedges that are listed or recovered, in order of hash."""
        return self._numbered_known()[0]

    @property
    def levels(self) -> Int64s:
        """The level of each hyperedge of `known`."""
        return self._numbered_known()[1]

    @property
    def negative(self) -> int:
        return sum(int((part.counts < 0).sum()) for part in self._listed + self._recovered)

    def _numbered_known(self) -> tuple[Hypergraph, Int64s]:
        if self._known is None:
            parts = [part[part.counts > 0] for part in self._listed + self._recovered]
            sizes = _joined(np.full(len(part), part.rank) for part in parts)
            members = self.keys.searchsorted(_joined(part.keys.ravel() for part in parts))
            order = np.argsort(_joined(part.hashes().view(np.int64) for part in parts))
            hypergraph = Hypergraph(self.keys.size, sizes, members, np.ones(sizes.size))
            self._known = hypergraph.with_edges(order), _joined(part.levels() for part in parts)[order]
        return self._known

    def unsure_vertices(self) -> Bools:
        """The members of the hidden hyperedges."""
        return among(self.keys, _joined(rows.keys for rows in self._hidden.values()))

    def hidden_ranks(self) -> list[int]:
        return sorted({rank for rank, _ in self._hidden})

    def peel(self, labels: NDArray[Any], level: int | None = None) -> dict[int, Int64s]:
        """Recover the hyperedges between vertices of different labels, at one level or at all.

        Returns, for each level at which some stay hidden, the labels that these leave.
        """
        stuck: dict[int, Int64s] = {}
        for (rank, its_level), hidden in list(self._hidden.items()):
            if level in (None, its_level):
                groups, members = np.unique(labels[self.keys.searchsorted(hidden.keys)], return_inverse=True)
                sums = _summed_rows(hidden.rows, members)
                if found := _peel(sums, hidden.keys, members):
                    self._take_out(rank, its_level, cells.summed(found))
                if (left := groups[sums.any(axis=(1, 2))]).size:
                    stuck[its_level] = distinct(stuck.get(its_level, left), left)
        return stuck

    def _take_out(self, rank: int, level: int, found: Hyperedges) -> None:
        hidden = self._hidden.pop((rank, level))
        hidden = LevelRows(hidden.keys, hidden.rows.copy())
        cells.add_to_rows(hidden.rows, hidden.keys.searchsorted(found.keys), -found)
        if (hidden := hidden.trimmed()).keys.size:
            self._hidden[rank, level] = hidden
        self._recovered.append(found)
        self._known = None

    @cached_property
    def groups(self) -> dict[int, Int32s]:
        """For each level, groups of vertices between which all its hyperedges are known. They grow level by level.

        A group is k-connected by the levels above, which hold about as many hyperedges as this one. So few enough
        leave it that the sum of its rows can be peeled. Where that fails, groups of lower connectivity are joined.
        """
        labels, count, groups = np.arange(self.keys.size, dtype=np.int32), self.keys.size, {}
        for level in range(max([self.levels.max(initial=0), *(level for _, level in self._hidden)]), -1, -1):
            strength = self.parameters.k
            merged, count = strong_groups(
                self.known.with_edges(self.levels > level).contracted(labels, count), strength
            )
            labels = merged[labels]
            while (stuck := self.peel(labels, level)) and strength > 1:
                strength //= 2
                numbers = np.where(np.isin(np.arange(count), stuck[level]), np.arange(count), -1)
                merged, count = strong_groups(self.known.contracted(numbers[labels], count), strength)
                labels = merged[labels]
            groups[level] = labels
        return groups

    def sparsifier(self) -> Hypergraph:
        """A hyperedge that lies within a group at j levels is kept if its own level is j or more, at weight 2**j."""
        groups, known = self.groups, self.known
        inside = sum((~known.crosses(labels) for labels in groups.values()), np.zeros(known.m, np.int64))
        inside[known.sizes == 1] = 0
        return Hypergraph(known.n, known.sizes, known.members, np.exp2(inside, dtype=np.float64)).with_edges(
            self.levels >= inside
        )

    def look_past(self, vertices: Bools) -> float | None:
        """Look for hidden hyperedges that avoid the vertices, which must hit every known one. Any found become known.

        Returns None if there are some. Otherwise returns the chance that one would have gone unnoticed.
        """
        chance, is_clear = 0.0, True
        share, count = self.parameters.subset_share, self.parameters.subsets
        for rank in self.hidden_ranks():
            sums = self._subsets[rank].copy()
            for part in self._recovered:
                if part.rank == rank and (part.counts < 0).any():
                    cells.add_to_subsets(sums, share, -part[part.counts < 0])
            touched = np.bitwise_or.reduce(cells.subsets_of(self.keys[vertices], rank, count, share), axis=0)
            sums = sums[np.unpackbits(touched.view(np.uint8), bitorder="little") == 0]
            is_clear &= not sums.any()
            found, _ = cells.lone_hyperedges(sums)
            for level in distinct(levels := found.levels()).tolist():
                self._take_out(rank, level, found[levels == level])
            rate = cells.subset_rate(rank, share)
            chance = max(chance, (1 - rate**rank * (1 - rate) ** int(vertices.sum())) ** count)
        return chance if is_clear else None


def _joined(parts: Iterable[NDArray[Any]]) -> Int64s:
    return np.concatenate([np.empty(0, np.int64), *parts])


def _summed_rows(rows: Uint32s, groups: Int64s) -> Uint32s:
    order = np.argsort(groups, kind="stable")
    firsts = np.flatnonzero(np.diff(groups[order], prepend=-1))
    if firsts.size == groups.size:
        return rows[order]
    return np.array(
        [part.sum(axis=0, dtype=np.uint64) % PRIME for part in np.split(rows[order], firsts[1:])], np.uint32
    )


def _peel(sums: Uint32s, keys: Int64s, groups: Int64s) -> list[Hyperedges]:
    """Take lone hyperedges out of the groups' sums, until there are none. Vertex `keys[i]` is in `groups[i]`."""
    peeled: list[Hyperedges] = []
    changed = np.arange(len(sums))
    while changed.size:
        found, places = cells.lone_hyperedges(sums[changed].reshape(-1, sums.shape[2]))
        is_ours = np.flatnonzero(among(found.keys, keys).all(axis=1))
        found, group = found[is_ours], changed[places[is_ours] // sums.shape[1]]
        members = groups[keys.searchsorted(found.keys)]
        # The cell holds the count times the signs of the members that are in its group.
        factors = ((members == group[:, None]) * cells.signs(found.rank)).sum(axis=1)
        found, members, factors = found[factors != 0], members[factors != 0], factors[factors != 0]
        found = Hyperedges(found.keys, cells.signed(found.counts * cells.inverses(factors) % PRIME))
        cells.add_to_rows(sums, members, -found)
        peeled += [found] * bool(len(found))
        changed = distinct(members)
    return peeled
