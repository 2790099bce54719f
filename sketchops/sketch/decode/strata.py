"""A sketch in the form that decoding reads: known edges, and the weight classes that have dense levels.

Vertices are renumbered in the order of their ids' codes and edges are sorted, so that what is decoded does not depend
on the order of the events or on the sharding.
"""

# Compiled against hashing.py 45e8865acf8c; a new digest makes numba drop this file's cache.
from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import njit

from sketchops.core.arrays import Bools, Floats, Int8s, Int32s, Int64s, Uint64s
from sketchops.core.edges import Edges
from sketchops.core.hashing import LEVELS, edge_hash, edge_level, mix_array
from sketchops.core.sorting import sort_in_place
from sketchops.core.vertices import VertexTable
from sketchops.core.weights import weight_salts
from sketchops.sketch.decode.known import KnownEdges, merged, sorted_edges
from sketchops.sketch.decode.list_reader import ListReader
from sketchops.sketch.decode.peeling import FEW_GUESSES, Peeled, RowReader
from sketchops.sketch.storage.density import dense_depths
from sketchops.sketch.storage.rows import Rows
from sketchops.sketch.storage.store import ExactStore, edge_keys, key_ends
from sketchops.sketch.storage.weight_class import WeightClass
from sketchops.sketch.storage.weighted_store import WeightedStore


@njit(cache=True, nogil=True)
def _hash_edges(us: Int32s, vs: Int32s, hashes: Uint64s, salts: Uint64s, edges: Uint64s, levels: Int8s) -> None:
    for i in range(us.size):
        edges[i] = edge_hash(hashes[us[i]], hashes[vs[i]], salts[min(i, salts.size - 1)])
        levels[i] = edge_level(edges[i])


def hash_edges(us: Int32s, vs: Int32s, hashes: Uint64s, salts: Uint64s) -> tuple[Uint64s, Int8s]:
    """Each edge's hash and level. One salt may stand for all."""
    edges, levels = np.empty(us.size, np.uint64), np.empty(us.size, np.int8)
    _hash_edges(us, vs, hashes, salts, edges, levels)
    return edges, levels


class Stratum:
    """Live exact `edges` of similar weight, with a reader, if any, of the rest of their class."""

    def __init__(
        self,
        edges: Edges,
        hashes: Uint64s,
        salts: Uint64s,
        reader: RowReader | ListReader | None = None,
        weight: float = 1.0,
    ) -> None:
        self.edges, self.reader, self.weight = edges, reader, weight
        self.hashes, self.salts = hashes, salts
        self.dense_levels = reader.levels if reader else []
        self._alone: dict[int, Peeled] = {}

    @cached_property
    def levels(self) -> Int8s:
        return hash_edges(self.edges.us, self.edges.vs, self.hashes, self.salts)[1]

    @cached_property
    def may_be_dense(self) -> Bools:
        """For each exact edge, whether both ends have some row. Among other pairs, no edge is hidden."""
        has_row = np.zeros(self.hashes.size, np.bool_)
        if self.reader:
            has_row[self.reader.vertices] = True
        return has_row[self.edges.us] & has_row[self.edges.vs]

    def peel(self, level: int, labels: Int32s | Bools | None, budget: int) -> Peeled:
        assert self.reader is not None
        return self.reader.peel(level, labels, budget)

    def whole_level(self, level: int) -> Peeled | None:
        """All the dense edges of a level, if they decode."""
        if self.reader is None or self.reader.is_saturated(level):
            return None
        if level not in self._alone:
            self._alone[level] = self.peel(level, None, FEW_GUESSES)
        return self._alone[level] if self._alone[level].complete else None

    def live(self, peeled: Sequence[Peeled]) -> Edges:
        """The distinct live edges among those peeled, sorted."""
        keys = np.concatenate([np.empty(0, np.int64), *(edge_keys(p.us, p.vs)[p.counts > 0] for p in peeled)])
        sort_in_place(keys)
        keys = keys[np.append(True, keys[1:] != keys[:-1])[: keys.size]]
        return Edges(*key_ends(keys), np.full(keys.size, self.weight))

    def sampled_levels(self, enough: float) -> tuple[int, list[Peeled]]:
        """The lowest level from which all decode in full, stopping early at `enough` edges, and their dense edges."""
        exact_from = np.cumsum(np.bincount(self.levels[self.may_be_dense], minlength=LEVELS + 1)[::-1])[::-1]
        peeled: list[Peeled] = []
        for level in reversed(self.dense_levels):
            have = exact_from[level + 1] + sum(part.us.size for part in peeled)
            whole = self.whole_level(level) if have < enough else None
            if whole is None:
                return level + 1, peeled
            peeled.append(whole)
        return 0, peeled


class Strata:
    """Made under the sketch's lock, in constant time per class. `unfold` then does the work.

    The levels of a list that would fill rows of `width` cells stay packed. With no width, every edge is unpacked.
    """

    def __init__(
        self, table: VertexTable, given: WeightedStore, classes: Sequence[WeightClass], width: int | None, threads: int
    ) -> None:
        self.table = copy.copy(table)
        self._as_given = given.copy()
        self._classes: list[tuple[float, ExactStore, Rows]] = [
            (one.weight, one.store.copy(), copy.copy(one.rows)) for one in classes
        ]
        self.width, self._threads = width, threads

    @cached_property
    def folded(self) -> bool:
        return any(len(rows) and rows.nonzero().any() for _, _, rows in self._classes)

    def with_width(self, width: int | None) -> Strata:
        twin = copy.copy(self)
        twin.width = width
        return twin

    def only(self, stays: Callable[[Int32s, Int32s], Bools]) -> Strata:
        """With only those of the classes' listed edges that `stays` marks, given their ends."""
        twin = copy.copy(self)
        twin._classes = [(weight, store.only(stays), rows) for weight, store, rows in self._classes]
        return twin

    def listed(self) -> Iterator[Edges]:
        """The live edges in the classes' lists, a part at a time."""
        for weight, store, _ in self._classes:
            for keys, counts in store.chunks():
                live = keys if counts.min() > 0 else keys[counts > 0]
                yield Edges(*key_ends(live), np.full(live.size, weight))

    def counts_of(self, keys: Int64s, weights: Floats) -> Int64s:
        """The net count of each edge among those that are stored exactly. Keys use the sketch's own numbers."""
        counts = self._as_given.counts_of(keys, weights)
        for weight, store, _ in self._classes:
            counts[weights == weight] += store.counts_of(keys[weights == weight])
        return counts

    def unfold(self, counts_copies: bool) -> Unfolded:
        """With `counts_copies`, an edge is listed as often as its net count says."""
        codes = self.table.codes
        order = np.arange(codes.size) if (codes[1:] > codes[:-1]).all() else np.argsort(codes)
        numbers = np.empty(order.size, np.int32)
        numbers[order] = np.arange(order.size, dtype=np.int32)
        hashes = self.table.hashes(order)
        lists: list[tuple[float, ExactStore]] = []
        decoded: list[Edges] = []
        dense: list[Stratum] = []
        negatives = 0
        for weight, store, rows in self._classes:
            reader: RowReader | ListReader
            if len(rows):
                keys, counts = store.entries()
                reader, keys = RowReader(rows, numbers), keys[counts > 0]
                negatives += counts.size - keys.size
            elif self.width and (depths := dense_depths(store, len(self.table), self.width, self._threads)) is not None:
                reader = ListReader(store, self.table.hashes(), depths, rows.salt, self.width, numbers, self._threads)
                if not any(map(reader.is_saturated, reader.levels)):  # It would decode in full.
                    lists.append((weight, store))
                    continue
                keys = reader.sparse_keys
                negatives += reader.negatives
            else:
                lists.append((weight, store))
                continue
            stratum = Stratum(sorted_edges(keys, weight, numbers), hashes, np.array([rows.salt]), reader, weight)
            wholes = _whole_levels(stratum)
            if wholes is None:
                dense.append(stratum)
                continue
            negatives += sum(int(np.count_nonzero(whole.counts < 0)) for whole in wholes)
            decoded += [stratum.edges, stratum.live(wholes)]
        known = KnownEdges(numbers, merged(decoded), self._as_given, lists, counts_copies)
        return Unfolded(order, hashes, known, dense, negatives + known.negatives, counts_copies)


def _whole_levels(stratum: Stratum) -> list[Peeled] | None:
    wholes = []
    # The densest level is the likeliest to fail, so it goes first.
    for level in stratum.dense_levels:
        whole = stratum.whole_level(level)
        if whole is None:
            return None
        wholes.append(whole)
    return wholes


@dataclass(frozen=True, eq=False)
class Unfolded:
    order: Int64s  # The sketch's number of each vertex.
    hashes: Uint64s
    listed: KnownEdges  # Every live edge of the classes that are exact or decode in full.
    dense: list[Stratum]  # The other classes, whose dense levels are in rows or stay packed in their list.
    negatives: int  # Among the edges that were read so far.
    has_copies: bool = False  # Whether `known` may list an edge more than once.

    @property
    def known(self) -> Edges:
        return self.listed.edges

    @cached_property
    def known_is_weighted(self) -> bool:
        return bool((self.known.weights != 1).any())

    @cached_property
    def known_stratum(self) -> Stratum:
        salts = weight_salts(self.known.weights) if self.known_is_weighted else np.zeros(1, np.uint64)
        if self.has_copies and len(self.known):
            # Each copy gets a hash of its own, or the sparsifier would keep or drop them all together.
            edges, places = self.known, np.arange(len(self.known))
            is_first = np.append(True, (np.diff(edge_keys(edges.us, edges.vs)) != 0) | (np.diff(edges.weights) != 0))
            salts = salts + mix_array((places - np.maximum.accumulate(places * is_first)).view(np.uint64))
        return Stratum(self.known, self.hashes, salts)

    @cached_property
    def known_groups(self) -> list[Stratum]:
        """The known edges by power of two of their weight, so that edges sampled together weigh about the same."""
        whole = self.known_stratum
        if not self.known_is_weighted:
            return [whole]
        exponents = np.frexp(self.known.weights)[1].astype(np.int16)
        order = np.argsort(exponents, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(exponents[order])) + 1)
        return [Stratum(self.known[rows], self.hashes, whole.salts[rows]) for rows in groups]
