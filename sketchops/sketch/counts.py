"""The state of the layered sketch: the net count of every edge, exact or folded."""

# Compiled against hashing.py 45e8865acf8c; a new digest makes numba drop this file's cache.
from __future__ import annotations

import copy
import math
import weakref
from collections.abc import Iterator
from functools import partial
from typing import Annotated

import msgspec
import numpy as np
from numba import njit
from xxhash import xxh3_64_hexdigest

from sketchops.core.arrays import Floats, Int32s, Int64s, Uint64s
from sketchops.core.batch import MAX_WEIGHT, MIN_WEIGHT, Deltas, EventBatch
from sketchops.core.container import Container, pack
from sketchops.core.edges import net_counts
from sketchops.core.hashing import edge_hash
from sketchops.core.threads import available_cores
from sketchops.core.vertices import VertexTable
from sketchops.core.weights import class_salt, class_weight, weight_classes, weight_salts
from sketchops.errors import IncompatibleSketchError, InputError
from sketchops.settings.sketch import SketchSettings
from sketchops.sketch.decode.strata import Strata
from sketchops.sketch.storage.store import MAX_COUNT, Chunk, ExactStore, edge_keys, key_ends, mark_ends
from sketchops.sketch.storage.weight_class import WeightClass
from sketchops.sketch.storage.weighted_store import WeightedStore
from sketchops.sketch.view import GraphView

KIND, VERSION = "graph sketch", 2
# Large enough to share among threads, and small enough that a step's scratch arrays stay in cache.
BATCH_EVENTS = 1 << 20
# A list of up to this many edges is unpacked for any query, however dense it is. That takes 16 bytes for each.
FEW_EDGES = 1 << 22
_MIN_VERTICES_TO_SWEEP = 1 << 14
_MIN_ROWS_TO_SWEEP = 1 << 10


class _Meta(msgspec.Struct):
    settings: SketchSettings
    self_loops: Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)]
    weight_classes: list[int]
    raised_weights: dict[int, float] = {}


@njit(cache=True, nogil=True)
def _digest(keys: Int64s, counts: Int64s, hashes: Uint64s, salts: Uint64s) -> np.uint64:
    digest = np.uint64(0)
    for i in range(keys.size):
        salt = salts[min(i, salts.size - 1)]
        digest += np.uint64(2 * counts[i]) * edge_hash(hashes[keys[i] >> 32], hashes[keys[i] & 0xFFFFFFFF], salt)
    return digest


def fingerprint_of(digest: int, seed: int) -> str:
    return xxh3_64_hexdigest((digest % 2**64).to_bytes(8, "little"), seed)


def _digest_chunks(hashes: Uint64s, salts: Uint64s, chunks: Iterator[Chunk]) -> int:
    return sum(int(_digest(keys, counts, hashes, salts)) for keys, counts in chunks)


class EdgeCounts:
    """The vertex ids, the weight classes, and the edges whose weights are kept as given. It has no lock.

    Without a `weight_ratio` the only class is 0, for weight 1; any other weight goes to `as_given`, and stops folding.
    """

    def __init__(self, settings: SketchSettings) -> None:
        self.settings = settings
        self.table = VertexTable(settings.seed, small_ids_number_themselves=True)
        self.classes: dict[int, WeightClass] = {}
        self.as_given = WeightedStore()
        self.self_loops = 0
        self._view: GraphView | None = None
        self._swept = False
        self._vertices_at_sweep = self._rows_at_sweep = 0

    @property
    def nbytes(self) -> int:
        """The memory held right now, backlog included."""
        return self.table.nbytes + self.as_given.nbytes + sum(one.nbytes for one in self.classes.values())

    @property
    def size(self) -> int:
        """The edges that are not in rows, with each waiting update counted as one."""
        stores: list[ExactStore | WeightedStore] = [self.as_given, *(one.store for one in self.classes.values())]
        return sum(len(store) + store.backlog for store in stores)

    @property
    def row_count(self) -> int:
        return sum(len(one.rows) for one in self.classes.values())

    @property
    def has_only_empty_rows(self) -> bool:
        """As far as their digests tell. A sweep then drops them."""
        return not any(one.rows.digest for one in self.classes.values())

    @property
    def is_dense(self) -> bool:
        """Whether it has rows or a packed list, going by the edges as they were settled a little earlier."""
        return any(one.is_dense(len(self.table), self._packed_width) for one in self.classes.values())

    @property
    def _packed_width(self) -> int | None:
        """The levels of a long list that would fill rows this wide are read in place, a cut at a time."""
        is_long = sum(len(one.store) for one in self.classes.values()) > FEW_EDGES
        return self.settings.row_cells if is_long and self._threshold is not None else None

    @property
    def _threads(self) -> int:
        return self.settings.threads or available_cores()

    @property
    def _threshold(self) -> int | None:
        if not self.settings.may_fold or len(self.as_given) or self.as_given.backlog:
            return None
        return 1 if self.settings.fold == "always" else self.settings.row_cells

    def view(self) -> GraphView:
        if self._view is None:
            self._settle_for_reading()
            classes = [self.classes[number] for number in sorted(self.classes)]
            strata = Strata(self.table, self.as_given, classes, self._packed_width, self._threads)
            self._view = GraphView(self.settings, strata, self.self_loops)
        return self._view

    def _begin_change(self) -> None:
        self._swept = False
        if self._view is not None:
            view, self._view = weakref.ref(self._view), None
            # A view reads the rows in place, so one that is still held keeps them, and the sketch takes a copy.
            if view() is not None:
                for one in self.classes.values():
                    one.rows = one.rows.copy()

    def copy(self) -> EdgeCounts:
        twin = copy.copy(self)
        twin.table, twin.as_given, twin._view = self.table.copy(), self.as_given.copy(), None
        twin.classes = {number: one.copy() for number, one in self.classes.items()}
        return twin

    def adopt(self, settings: SketchSettings) -> None:
        """Go on under compatible settings, which may differ in k, threads and `fold`."""
        self._check_fits(settings)
        self._begin_change()
        if settings.fold != self.settings.fold:
            for one in self.classes.values():
                one.settled, one.may_hold_foldable = False, True
        self.settings = settings

    def _check_fits(self, ours: SketchSettings) -> None:
        ours.check_compatible(self.settings)
        if not ours.may_fold:
            self.sweep()
            if self.row_count:
                raise IncompatibleSketchError(
                    f"cannot merge: fold differs (never and {self.settings.fold}), and the second sketch has folded "
                    "edges. Rebuild the second sketch from its stream with fold='never'."
                )

    def _class(self, number: int, heaviest: float = 0.0) -> WeightClass:
        if number not in self.classes:
            weight = class_weight(number, self.settings.weight_ratio)
            self.classes[number] = WeightClass(self.settings.row_cells, class_salt(number), weight)
        found = self.classes[number]
        # A class also takes weights a hair above its power. It then weighs that much, so that none is rounded down.
        found.weight = max(found.weight, heaviest)
        return found

    def apply(self, batch: EventBatch) -> EventBatch:
        """Apply a checked batch, and return what it added to the counts: itself, unless repeats are ignored."""
        if not self.settings.mode.last_wins:
            self.add(batch)
            return batch
        self._begin_change()
        self.settle()
        batch = batch if batch.deltas.all() else batch[batch.deltas != 0]
        us, vs = self.table.intern(batch.us, self._threads), self.table.intern(batch.vs, self._threads)
        keys, ratio, loops = edge_keys(us, vs), self.settings.weight_ratio, np.flatnonzero(us == vs)
        identities = batch.weights if ratio is None or batch.weights is None else weight_classes(batch.weights, ratio)
        last, counts = net_counts(keys, identities, batch.deltas, last_wins=True)
        keys, weights = keys[last], None if batch.weights is None else batch.weights[last]
        # These leave each edge's count at 1 or 0, as its last event says. Loops keep their own deltas.
        steps, deltas = counts - self._counts_of(keys, weights), np.zeros(len(batch), np.int64)
        deltas[last], deltas[loops] = steps, batch.deltas[loops]
        us, vs = key_ends(keys)
        rows = np.flatnonzero((steps != 0) & (us != vs))
        self.add_numbered(us[rows], vs[rows], steps[rows], None if weights is None else weights[rows])
        self.self_loops += loops.size
        self._sweep_if_grown()
        return EventBatch(batch.us, batch.vs, deltas, batch.weights, batch.times)[np.flatnonzero(deltas)]

    def _counts_of(self, keys: Int64s, weights: Floats | None) -> Int64s:
        """The settled count of each edge, or 0."""
        if weights is None:
            return self._class(0).store.counts_of(keys)
        present = self.as_given.counts_of(keys, weights)
        for number, rows in self._group_by_class(weights):
            if number in self.classes:
                present[rows] = self.classes[number].store.counts_of(keys[rows])
        return present

    def add(self, batch: EventBatch) -> None:
        """Add a checked batch's deltas to the net counts, whatever `repeats` says."""
        for start in range(0, len(batch), BATCH_EVENTS):
            part = batch[start : start + BATCH_EVENTS]
            us, vs = self.table.intern(part.us, self._threads), self.table.intern(part.vs, self._threads)
            self.add_numbered(us, vs, part.deltas, part.weights)
            self._sweep_if_grown()

    def add_numbered(self, us: Int32s, vs: Int32s, deltas: Deltas, weights: Floats | None) -> None:
        """Add updates whose ends are numbers in `table`."""
        self._begin_change()
        self.self_loops += int(np.count_nonzero(us == vs))
        if weights is None:
            self._class(0).add(self.table, (us, vs, deltas), self._threshold, self._threads)
        else:
            if self.settings.weight_ratio is None:
                kept = (weights != 1) & (us != vs)
                given = slice(None) if kept.all() else kept
                self._add_as_given(us[given], vs[given], deltas[given].astype(np.int64), weights[given].copy())
            for number, rows in self._group_by_class(weights):
                target = self._class(number, float(weights[rows].max(initial=0)))
                target.add(self.table, (us[rows], vs[rows], deltas[rows]), self._threshold, self._threads)

    def _add_as_given(self, us: Int32s, vs: Int32s, counts: Int64s, weights: Floats) -> None:
        if self.as_given.is_due(len(self.table)):
            self.as_given.settle()
        self.as_given.add(edge_keys(us, vs), counts, weights)

    def _group_by_class(self, weights: Floats) -> list[tuple[int, Int64s]]:
        """The positions of each class's weights. Weights that are kept as given are in no class."""
        if self.settings.weight_ratio is None:
            return [(0, np.flatnonzero(weights == 1))]
        classes = weight_classes(weights, self.settings.weight_ratio)
        # numpy sorts 16-bit keys in linear time.
        small = classes.size and np.abs(classes).max() < 2**15
        order = np.argsort(classes.astype(np.int16) if small else classes, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(classes[order])) + 1)
        return [(int(classes[rows[0]]), rows) for rows in groups if rows.size]

    def merge(self, other: EdgeCounts, sign: int = 1) -> None:
        """Add or subtract another sketch."""
        other._check_fits(self.settings)
        other.as_given.settle()
        for one in other.classes.values():
            one.flush(self._threads)
        for _, counts, _ in other.chunks():
            if max(counts.max(), -counts.min()) > MAX_COUNT // 4:
                raise InputError(f"cannot merge: an edge's net count is past the limit of {MAX_COUNT // 4:,}")
        self._begin_change()
        numbers = self.table.absorb(other.table)
        self.self_loops += sign * other.self_loops
        us, vs = key_ends(other.as_given.keys)
        self._add_as_given(numbers[us], numbers[vs], sign * other.as_given.counts, other.as_given.weights)
        for number, one in other.classes.items():
            self._class(number, one.weight).merge(self.table, one, numbers, sign, self._threshold, self._threads)
        self._sweep_if_grown()

    def exact_edges(self) -> EventBatch:
        """The net count of each edge that is not in a row."""
        self.settle()
        parts = [(keys.copy(), counts.copy(), weights) for keys, counts, weights in self.chunks()]
        nothing = (np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
        keys, counts, weights = (np.concatenate(column) for column in zip(nothing, *parts, strict=True))
        us, vs = map(self.table.names().column, key_ends(keys))
        return EventBatch(us, vs, counts, None if (weights == 1).all() else weights)

    def chunks(self) -> Iterator[tuple[Int64s, Int64s, Floats]]:
        """The keys, counts and weights of the edges that are not in rows. A part overwrites the one before."""
        yield from self.as_given.chunks()
        for one in self.classes.values():
            for keys, counts in one.store.chunks():
                yield keys, counts, np.broadcast_to(one.weight, keys.size)

    def settle(self) -> None:
        """Work off every backlog, so that each edge is in one place."""
        self.as_given.settle()
        self._settle_for_reading()

    def _settle_for_reading(self) -> None:
        """Where each insert is an edge of its own and there is no delete, the weighted edges can be read unsorted."""
        if not self.settings.counts_copies or any(counts.min() <= 0 for _, counts, _ in self.as_given.chunks()):
            self.as_given.settle()
        for one in self.classes.values():
            one.settle(self.table, self._threshold, self._threads)

    def _sweep_if_grown(self) -> None:
        if (
            len(self.table) > 2 * self._vertices_at_sweep + _MIN_VERTICES_TO_SWEEP
            or self.row_count > 2 * self._rows_at_sweep + _MIN_ROWS_TO_SWEEP
        ):
            self.sweep()

    def sweep(self) -> None:
        """Settle, then forget empty rows, empty classes, and the ids that nothing refers to."""
        if self._swept:
            return
        self.settle()
        used = np.zeros(len(self.table), np.bool_)
        mark_ends(self.as_given.keys, used)
        for number, one in list(self.classes.items()):
            one.rows = one.rows.without_empty_rows(self.table)
            one.store.mark_vertices(used)
            used[one.rows.vertices[1:]] = True
            if not len(one.store) and not len(one.rows):
                del self.classes[number]
        if self.table.is_worth_trimming(int(np.count_nonzero(used))):
            numbers = self.table.keep(used)
            self.as_given.renumber(numbers)
            for one in self.classes.values():
                one.store.renumber(numbers)
                if len(one.rows):
                    one.rows = one.rows.renumbered(numbers, len(self.table))
        self._vertices_at_sweep, self._rows_at_sweep = len(self.table), self.row_count
        self._swept = True

    def fingerprint(self) -> str:
        return fingerprint_of(self.digest(), self.settings.seed)

    def digest(self) -> int:
        """Twice the sum of count x hash over all edges, modulo 2**64."""
        self._settle_for_reading()
        hashes, given = self.table.hashes(), self.as_given.chunks()
        digest = sum(int(_digest(keys, counts, hashes, weight_salts(weights))) for keys, counts, weights in given)
        for one in self.classes.values():
            listed = one.store.scan(partial(_digest_chunks, hashes, np.array([one.rows.salt])), self._threads)
            digest += one.rows.digest + sum(listed)
        return digest % 2**64

    def to_bytes(self) -> bytes:
        """docs/formats-sketch.md has the layout."""
        self.sweep()
        arrays = self.table.to_arrays() | self.as_given.to_arrays("given.")
        raised = {}
        for number, one in sorted(self.classes.items()):
            arrays |= one.store.to_arrays(f"{number}.") | one.rows.to_arrays(f"{number}.")
            if one.weight > class_weight(number, self.settings.weight_ratio):
                raised[number] = one.weight
        # The number of threads belongs to a machine, not to a sketch.
        settings = msgspec.structs.asdict(self.settings) | {"threads": None}
        del settings["ttl"]
        meta = {"settings": settings, "self_loops": self.self_loops, "weight_classes": sorted(self.classes)}
        return pack(KIND, VERSION, meta | ({"raised_weights": raised} if raised else {}), arrays)

    @classmethod
    def from_container(cls, container: Container) -> EdgeCounts:
        """Every index is checked here, because the kernels check none."""
        meta = container.meta(_Meta)
        settings, ratio = msgspec.structs.replace(meta.settings, threads=None), meta.settings.weight_ratio
        if settings.mode.keeps_links:
            raise container.damage("it holds counts, and its settings say repeats: replace")
        counts = cls(settings)
        counts.self_loops = meta.self_loops
        counts.table = table = VertexTable.from_container(settings.seed, container, small_ids_number_themselves=True)
        counts.as_given = WeightedStore.from_container(container, "given.", len(table))
        weights = counts.as_given.weights
        legal = (weights >= MIN_WEIGHT) & (weights <= MAX_WEIGHT) & (weights != 1)
        if weights.size and (ratio is not None or not np.all(legal)):
            raise container.damage("a weight is out of range")
        largest_class = 0 if ratio is None else math.ceil(math.log(MAX_WEIGHT, ratio)) + 1
        for number in meta.weight_classes:
            if abs(number) > largest_class or number in counts.classes:
                raise container.damage("a weight class is out of range or stored twice")
            one = counts._class(number, meta.raised_weights.get(number, 0.0))
            if one.weight > (1 + 1e-8) * class_weight(number, ratio):
                raise container.damage("a weight is out of range")
            one.store = ExactStore.from_container(container, f"{number}.", len(table))
            one.rows.load(container, f"{number}.", table)
            if len(one.rows) and not settings.may_fold:
                raise container.damage("it has folded rows, and its settings forbid them")
        container.check_all_read()
        counts._vertices_at_sweep, counts._rows_at_sweep = len(table), counts.row_count  # It was stored swept.
        return counts
