"""The events that turn one full edge list into another."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from sketchops.core.arrays import Floats, Int64s
from sketchops.core.batch import EventBatch
from sketchops.core.edges import net_counts
from sketchops.core.ids import is_blank
from sketchops.core.sets import among
from sketchops.core.vertices import VertexTable
from sketchops.errors import InputError

_MIN_PENDING = 1 << 21


@dataclass(frozen=True)
class _NetCounts:
    """Net counts by edge. A pair is its lower vertex number in the high 32 bits, and its higher in the low."""

    pairs: Int64s
    weights: Floats | None
    counts: Int64s


def difference(older: Iterable[EventBatch], newer: Iterable[EventBatch], *, count_repeats: bool = True) -> EventBatch:
    """Inserts, then deletes, so that no moment in between shows a split that neither dump has.

    With `count_repeats`, the older events and these add up to the newer ones' net counts, repeats included; without
    it, only edges that appear or vanish are named. Memory grows with the distinct edges of the two dumps.
    """
    vertices = VertexTable(seed=0)
    before, after = _net_counts(older, vertices), _net_counts(newer, vertices)
    if not count_repeats:
        before, after = (_NetCounts(c.pairs, c.weights, (c.counts > 0).astype(np.int64)) for c in (before, after))
    change = _summed([_NetCounts(before.pairs, before.weights, -before.counts), after])
    # Vertex numbers depend on how the files were cut into batches, and a resumed loader needs one order.
    names = vertices.names()
    us, vs = change.pairs >> 32, change.pairs & 0xFFFFFFFF
    swapped = names.hashes[us] > names.hashes[vs]
    us, vs = np.where(swapped, vs, us), np.where(swapped, us, vs)
    is_delete = change.counts < 0
    # Where the last event wins, an old weight must go before the new one comes: the two may be rounded alike.
    goes_last = is_delete if count_repeats else is_delete & ~among(change.pairs, change.pairs[~is_delete])
    order = np.lexsort((~is_delete, names.hashes[vs], names.hashes[us], goes_last))
    rows = np.repeat(order, np.abs(change.counts[order]))
    weights = None if change.weights is None else change.weights[rows]
    return EventBatch(
        names.column(us[rows]), names.column(vs[rows]), np.sign(change.counts[rows]).astype(np.int8), weights
    )


def link_difference(older: Iterable[EventBatch], newer: Iterable[EventBatch]) -> EventBatch:
    """Under `repeats: replace`: an insert for each link that is new or has a new weight, then deletes for those gone.

    A link's last row in a dump is its state. Memory grows with the rows of the two dumps.
    """
    before = EventBatch.concat(list(older))
    rows, names = EventBatch.concat([before, *newer]), VertexTable(seed=0)
    if rows.kinds is not None:
        raise InputError("--previous compares two lists of links, so neither may have a row that removes a vertex")
    us, vs, ids = names.intern(rows.us), names.intern(rows.vs), np.full(len(rows), -1)
    if rows.edge_ids is not None:
        named = np.flatnonzero(~is_blank(rows.edge_ids))
        ids[named] = names.intern(rows.edge_ids[named])
    links = np.unique(np.column_stack((np.minimum(us, vs), np.maximum(us, vs), ids)), axis=0, return_inverse=True)[1]
    # For each link and dump, its last row; -1 picks the spare weight of 0, which stands for no link.
    last = np.full((2, int(links.max(initial=-1)) + 1), -1)
    np.maximum.at(last, ((np.arange(len(rows)) >= len(before)).astype(np.int64), links.ravel()), np.arange(len(rows)))
    old, new = np.append((rows.deltas > 0) * (1.0 if rows.weights is None else rows.weights), 0)[last]
    inserts, deletes = rows[np.sort(last[1][(new > 0) & (new != old)])], rows[np.sort(last[0][(old > 0) & (new == 0)])]
    return EventBatch.concat([inserts, replace(deletes, deltas=-deletes.deltas)])


def _net_counts(batches: Iterable[EventBatch], vertices: VertexTable) -> _NetCounts:
    parts = [_NetCounts(np.empty(0, np.int64), None, np.empty(0, np.int64))]
    for batch in batches:
        us, vs = vertices.intern(batch.us).astype(np.int64), vertices.intern(batch.vs).astype(np.int64)
        parts.append(
            _NetCounts(np.minimum(us, vs) << 32 | np.maximum(us, vs), batch.weights, batch.deltas.astype(np.int64))
        )
        if sum(part.pairs.size for part in parts[1:]) > max(parts[0].pairs.size, _MIN_PENDING):
            parts = [_summed(parts)]
    return _summed(parts)


def _summed(parts: list[_NetCounts]) -> _NetCounts:
    """One entry per edge whose counts do not cancel, in order of pair and weight."""
    pairs = np.concatenate([part.pairs for part in parts])
    counts = np.concatenate([part.counts for part in parts])
    weights = None
    if any(part.weights is not None for part in parts):
        weights = np.concatenate([np.ones(part.pairs.size) if part.weights is None else part.weights for part in parts])
    lasts, sums = net_counts(pairs, weights, counts, last_wins=False)
    kept = lasts[sums != 0]
    return _NetCounts(pairs[kept], None if weights is None else weights[kept], sums[sums != 0])
