"""The net counts of a hypergraph's hyperedges: listed where it is sparse, and folded into rows where it is dense."""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64_hexdigest

from sketchops.core.arrays import Bools, Int64s, Uint32s
from sketchops.core.batch import EventBatch
from sketchops.core.container import Container, narrowed, pack, unpack
from sketchops.core.hashing import LEVELS
from sketchops.core.hyperedges import hyperedge_ids
from sketchops.core.ids import IdColumn, id_column
from sketchops.core.sets import distinct
from sketchops.core.vertices import VertexTable
from sketchops.errors import IncompatibleSketchError, SettingsError
from sketchops.hypergraph import cells
from sketchops.hypergraph.cells import Hyperedges
from sketchops.settings.algorithms import MAX_K, check_count
from sketchops.settings.sketch import Fold, SketchSettings

KIND, VERSION = "hypergraph sketch", 1
_MIN_BACKLOG = 1 << 16
_SUBSETS_PER_HYPEREDGE = 128


class Parameters(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """`k` and `row_cells` are as in the layered sketch. `matching_k` bounds matchings and hitting sets."""

    seed: int
    k: int
    row_cells: int
    matching_k: int
    fold: Fold

    @classmethod
    def of(cls, sketch: SketchSettings, matching_k: int) -> Parameters:
        check_count("matching_k", matching_k, 1, MAX_K)
        return cls(sketch.seed, sketch.query_k, sketch.row_cells, matching_k, sketch.fold)

    @property
    def subset_share(self) -> int:
        """A hyperedge lies inside one in this many of the random subsets."""
        return min(max(self.matching_k, 4), 32) ** 2

    @property
    def subsets(self) -> int:
        return _SUBSETS_PER_HYPEREDGE * self.subset_share


@dataclass(frozen=True, eq=False)
class LevelRows:
    """The folded hyperedges of one rank and level: a row of cells for each of the vertices `keys`, which rise."""

    keys: Int64s
    rows: Uint32s

    def including(self, keys: Int64s) -> LevelRows:
        """A copy, with an empty row for each of the keys that has none."""
        keys = distinct(self.keys, keys)
        rows = np.zeros((keys.size, *self.rows.shape[1:]), np.uint32)
        rows[keys.searchsorted(self.keys)] = self.rows
        return LevelRows(keys, rows)

    def trimmed(self) -> LevelRows:
        used = self.rows.any(axis=(1, 2))
        return self if used.all() else LevelRows(self.keys[used], self.rows[used])


class HyperedgeCounts:
    """Once settled, a hyperedge is in `listed` or in `folded`, never in both. Settled arrays are never changed.

    `subsets` holds the folded hyperedges once more, by rank, in one cell for each of some random sets of vertices.
    """

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters
        self.table = VertexTable(parameters.seed)
        self.listed: dict[int, Hyperedges] = {}
        self.folded: dict[tuple[int, int], LevelRows] = {}
        self.subsets: dict[int, Uint32s] = {}
        self._backlog: dict[int, list[Hyperedges]] = defaultdict(list)
        self._checksum = 0

    def vertex_keys(self, vertices: Any = slice(None)) -> Int64s:
        return (self.table.hashes(vertices) >> np.uint64(64 - cells.KEY_BITS)).view(np.int64)

    def apply(self, batch: EventBatch) -> None:
        """Add events that name hyperedges, as `core.hyperedges` describes."""
        hyperedges = hyperedge_ids(batch.us)
        sizes = np.fromiter(map(len, hyperedges), np.int64, len(hyperedges))
        self.add(id_column([name for names in hyperedges for name in names]), sizes, batch.deltas)

    def add(self, ids: IdColumn, sizes: Int64s, deltas: NDArray[Any]) -> None:
        """Hyperedge e has the next `sizes[e]` of the checked `ids`. An id may be named twice."""
        keys, starts = self.vertex_keys(self.table.intern(ids)), np.cumsum(sizes) - sizes
        for size in distinct(sizes).tolist():
            picked = np.flatnonzero(sizes == size)
            members = np.sort(keys[starts[picked, None] + np.arange(size)], axis=1)
            is_new = np.diff(members, axis=1, prepend=-1) != 0
            ranks = is_new.sum(axis=1)
            for rank in distinct(ranks).tolist():
                same = ranks == rank
                part = Hyperedges(members[same][is_new[same]].reshape(-1, rank), deltas[picked[same]].astype(np.int64))
                self._checksum += int((part.hashes() * part.counts.view(np.uint64)).sum())
                self._backlog[rank].append(part)
        self._settle_if_due()

    def merge(self, other: HyperedgeCounts, sign: int = 1) -> None:
        for name in ("seed", "row_cells", "subsets"):
            if getattr(self.parameters, name) != getattr(other.parameters, name):
                setting = {"row_cells": "k", "subsets": "matching_k"}.get(name, name)
                ours, theirs = getattr(self.parameters, setting), getattr(other.parameters, setting)
                raise IncompatibleSketchError(
                    f"cannot merge: {setting} differs ({ours} and {theirs}), so one hyperedge lands in different "
                    f"cells. Rebuild the second sketch from its stream with {setting}={ours}."
                )
        other.settle()
        self.table.absorb(other.table)
        self._checksum += sign * other._checksum
        for rank, part in other.listed.items():
            self._backlog[rank].append(part if sign > 0 else -part)
        for (rank, level), their_rows in other.folded.items():
            total = self._rows(rank, level).including(their_rows.keys)
            places = total.keys.searchsorted(their_rows.keys)
            total.rows[places] = cells.added(total.rows[places], their_rows.rows, sign)
            self._keep(rank, level, total)
            # A listed hyperedge may now be in the rows as well.
            self._backlog[rank].append(Hyperedges(np.empty((0, rank), np.int64), np.empty(0, np.int64)))
        for rank, their_cells in other.subsets.items():
            self.subsets[rank] = cells.added(self._subsets(rank), their_cells, sign)
        self._settle_if_due()

    def _settle_if_due(self) -> None:
        waiting = sum(len(part) + 100 for parts in self._backlog.values() for part in parts)
        if waiting > max(_MIN_BACKLOG, sum(map(len, self.listed.values()))):
            self.settle()

    def settle(self) -> None:
        """Work the backlog off, fold what is dense, and forget the vertices that have no hyperedge left."""
        if not self._backlog:
            return
        for rank, parts in self._backlog.items():
            total = cells.summed([self.listed.pop(rank), *parts] if rank in self.listed else parts)
            if rank > 1:
                total = total[~self._fold(total)]
            if len(total):
                self.listed[rank] = total
        self._backlog.clear()
        self.subsets = {rank: self.subsets[rank] for rank in {rank for rank, _ in self.folded}}
        used = [part.keys.ravel() for part in self.listed.values()] + [rows.keys for rows in self.folded.values()]
        wanted = np.isin(self.vertex_keys(), np.concatenate([np.empty(0, np.int64), *used]))
        if not wanted.all():
            self.table.keep(wanted)

    def _fold(self, hyperedges: Hyperedges) -> Bools:
        """Move into rows the hyperedges whose members all have a row, or deserve one. Returns which those are."""
        rank, levels = hyperedges.rank, hyperedges.levels()
        moved = np.zeros(len(hyperedges), np.bool_)
        # At this degree, a vertex's share of the list is about as large as a row.
        degree = {"always": 0, "auto": self.parameters.row_cells * rank, "never": np.inf}[self.parameters.fold]
        for level in distinct(levels).tolist():
            before = self._rows(rank, level)
            picked = np.flatnonzero((levels == level) & (np.abs(hyperedges.counts) <= cells.MAX_COUNT))
            if before.keys.size or picked.size >= degree:
                picked = picked[_dense_core(hyperedges.keys[picked], before.keys, degree)]
                if picked.size:
                    after = before.including(hyperedges.keys[picked])
                    cells.add_to_rows(after.rows, after.keys.searchsorted(hyperedges.keys[picked]), hyperedges[picked])
                    self._keep(rank, level, after)
                    moved[picked] = True
        if moved.any():
            self.subsets[rank] = self._subsets(rank).copy()
            cells.add_to_subsets(self.subsets[rank], self.parameters.subset_share, hyperedges[moved])
        return moved

    def _rows(self, rank: int, level: int) -> LevelRows:
        shape = (0, self.parameters.row_cells, cells.cell_words(rank))
        return self.folded.get((rank, level)) or LevelRows(np.empty(0, np.int64), np.zeros(shape, np.uint32))

    def _subsets(self, rank: int) -> Uint32s:
        return self.subsets.get(rank, np.zeros((self.parameters.subsets, cells.cell_words(rank)), np.uint32))

    def _keep(self, rank: int, level: int, rows: LevelRows) -> None:
        self.folded[rank, level] = rows = rows.trimmed()
        if not rows.keys.size:
            del self.folded[rank, level]

    def fingerprint(self) -> str:
        return xxh3_64_hexdigest((self._checksum % 2**64).to_bytes(8, "little"), self.parameters.seed)

    @property
    def nbytes(self) -> int:
        """The memory held right now, backlog included."""
        lists = [*self.listed.values(), *(part for parts in self._backlog.values() for part in parts)]
        arrays: list[NDArray[Any]] = [array for part in lists for array in (part.keys, part.counts)]
        arrays += [*self.subsets.values(), *(level.rows for level in self.folded.values())]
        return self.table.nbytes + sum(array.nbytes for array in arrays)

    def copy(self) -> HyperedgeCounts:
        self.settle()
        twin = copy.copy(self)
        twin.table, twin._backlog = self.table.copy(), defaultdict(list)
        twin.listed, twin.folded, twin.subsets = dict(self.listed), dict(self.folded), dict(self.subsets)
        return twin

    def to_bytes(self) -> bytes:
        self.settle()
        keys = self.vertex_keys()
        order = np.argsort(keys)
        arrays = self.table.select(order).to_arrays()
        for rank, part in sorted(self.listed.items()):
            arrays[f"{rank}.members"] = narrowed(keys[order].searchsorted(part.keys))
            arrays[f"{rank}.counts"] = narrowed(part.counts)
        for (rank, level), rows in sorted(self.folded.items()):
            arrays[f"{rank}.{level}.vertices"] = narrowed(keys[order].searchsorted(rows.keys))
            arrays.update(_stored_cells(f"{rank}.{level}.", rows.rows))
        for rank, subsets in sorted(self.subsets.items()):
            arrays.update(_stored_cells(f"{rank}.subsets.", subsets))
        meta = _Meta(self.parameters, self._checksum % 2**64, sorted(self.listed), sorted(self.folded))
        return pack(KIND, VERSION, meta, arrays)

    @classmethod
    def from_bytes(cls, data: bytes | bytearray | memoryview) -> HyperedgeCounts:
        container = unpack(data, KIND, VERSION)
        meta = container.meta(_Meta)
        given = meta.parameters
        try:
            counts = cls(
                Parameters.of(SketchSettings(given.seed, given.k, None, given.row_cells, given.fold), given.matching_k)
            )
        except SettingsError as error:
            raise container.damage(str(error)) from None
        counts.table, counts._checksum = VertexTable.from_container(given.seed, container), meta.checksum
        keys = counts.vertex_keys()
        for rank in meta.listed:
            part = Hyperedges(_keys(container, f"{rank}.members", keys, 2), container.array(f"{rank}.counts", np.int64))
            if rank < 1 or part.keys.shape != (len(part), rank):
                raise container.damage(f"the hyperedges of rank {rank} and their counts do not fit")
            counts._backlog[rank].append(part)
        for rank, level in meta.folded:
            if rank < 2 or not 0 <= level < LEVELS:
                raise container.damage(f"it has rows of rank {rank} and level {level}")
            vertices, words = _keys(container, f"{rank}.{level}.vertices", keys, 1), cells.cell_words(rank)
            rows = _loaded_cells(container.part(f"{rank}.{level}."), (vertices.size, given.row_cells, words))
            counts.folded[rank, level] = LevelRows(vertices, rows)
            if rank not in counts.subsets:
                counts.subsets[rank] = _loaded_cells(container.part(f"{rank}.subsets."), (given.subsets, words))
        container.check_all_read()
        return counts


class _Meta(msgspec.Struct, forbid_unknown_fields=True):
    parameters: Parameters
    checksum: int
    listed: list[int]
    folded: list[tuple[int, int]]


def _dense_core(keys: Int64s, with_rows: Int64s, degree: float) -> Int64s:
    """The hyperedges left once those are dropped that have a member with no row and fewer than `degree` of them."""
    vertices, members = np.unique(keys, return_inverse=True)
    members, has_row, kept = members.reshape(keys.shape), np.isin(vertices, with_rows), np.arange(len(keys))
    while True:
        is_dense = has_row | (np.bincount(members[kept].ravel(), minlength=vertices.size) >= degree)
        stays = is_dense[members[kept]].all(axis=1)
        if stays.all():
            return kept
        kept = kept[stays]


def _stored_cells(prefix: str, array: Uint32s) -> Iterator[tuple[str, NDArray[Any]]]:
    """A bit for each cell, and the words of those that are not empty."""
    used = array.any(axis=-1)
    yield prefix + "used", np.packbits(used, bitorder="little")
    yield prefix + "words", array[used]


def _loaded_cells(container: Container, shape: tuple[int, ...]) -> Uint32s:
    used, words = container.array("used", np.uint8), container.array("words", np.uint32, 2)
    size = int(np.prod(shape[:-1]))
    mask = np.unpackbits(used, bitorder="little")[:size].astype(np.bool_)
    if mask.size != size or words.shape != (mask.sum(), shape[-1]) or words.max(initial=0) >= cells.PRIME:
        raise container.damage("its cells do not fit their rows")
    array = np.zeros(shape, np.uint32)
    array[mask.reshape(shape[:-1])] = words
    return array


def _keys(container: Container, name: str, keys: Int64s, ndim: int) -> Int64s:
    numbers = container.array(name, np.int64, ndim)
    if not numbers.size or numbers.min() < 0 or numbers.max() >= keys.size or (np.diff(keys[numbers]) <= 0).any():
        raise container.damage(f"the vertices of {name!r} are out of range or out of order")
    found: Int64s = keys[numbers]
    return found
