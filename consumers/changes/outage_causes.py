"""Sorting the losses of one moment by what caused them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from consumers.changes.membership import places_in
from consumers.changes.reach import Losses
from consumers.changes.records import MAX_LINKS, MAX_OUTAGE_MEMBERS, Cause, How, Link
from consumers.changes.regroupings import Reasons, candidate_links
from sketchops.core.arrays import Int64s, Uint64s
from sketchops.live.differences import pair_hashes
from sketchops.offline.forests import component_labels
from sketchops.offline.graph import Graph


@dataclass(frozen=True)
class Loss:
    """Vertices that were cut off together. `ends` are the vertices that every link of the cause ends at."""

    hashes: Uint64s
    members: dict[int, str]
    cause: Cause
    ends: list[str]
    is_rest: bool  # It holds all that had no room for an outage of their own.


def losses_by_cause(lost: Losses, reasons: Reasons, room: int) -> Iterator[Loss]:
    """Pieces that lost links to each other share a cause, and so do all whose cause is not known.

    The `room` largest come one by one, and then the rest as one.
    """
    graph, us, vs, complete = candidate_links(lost.transition, split=True)
    pieces, ends = lost.pieces(), np.stack([us, vs])
    hashes = graph.table.hashes(ends.ravel())
    sides = np.append(pieces, -1)[places_in(lost.hashes, hashes)].reshape(2, -1)
    parting = np.flatnonzero(sides[0] != sides[1])
    ends, sides, pairs = ends[:, parting], sides[:, parting], pair_hashes(*hashes.reshape(2, -1)[:, parting])
    ranks = _ranks(pieces, sides, room) if room else np.zeros(pieces.size, np.int64)
    of_vertex, of_link = ranks[pieces], ranks[sides.max(axis=0)]
    count = int(of_vertex.max()) + 1

    vertex_rows, link_rows = np.argsort(of_vertex, kind="stable"), np.lexsort((pairs, of_link))
    vertex_starts = np.searchsorted(of_vertex[vertex_rows], np.arange(count + 1))
    link_starts = np.searchsorted(of_link[link_rows], np.arange(count + 1))
    # Naming is slow, so all that will be listed are named at once.
    names = lost.names(vertex_rows[_are_first(vertex_starts, MAX_OUTAGE_MEMBERS)])
    listed = link_rows[_are_first(link_starts, MAX_LINKS)]
    named = zip(graph.names(ends[0, listed]), graph.names(ends[1, listed]), _hows(pairs[listed], reasons), strict=True)
    links = dict(zip(listed.tolist(), named, strict=True))
    for rank in range(count):
        members = lost.hashes[vertex_rows[vertex_starts[rank] : vertex_starts[rank + 1]]]
        rows = link_rows[link_starts[rank] : link_starts[rank + 1]]
        own = [links[row] for row in rows[:MAX_LINKS].tolist()]
        shared = [
            own[0][side]
            for side in ((0, 1) if own else ())
            if rows.size == 1 or (ends[:, rows] == ends[side, rows[0]]).any(axis=0).all()
        ]
        found = [Link(*link) for link in sorted((min(u, v), max(u, v), how) for u, v, how in own)]
        known = {one: names[one] for one in members[:MAX_OUTAGE_MEMBERS].tolist() if one in names}
        yield Loss(members, known, Cause([], found, rows.size, complete), sorted(shared), rank == room)


def _ranks(pieces: Int64s, sides: Int64s, room: int) -> Int64s:
    """For each piece, the place of its cause by falling size, or `room` if that is less."""
    inner = sides[:, sides.min(axis=0) >= 0].astype(np.int32)
    causes, count = component_labels(Graph.of(int(pieces.max()) + 1, inner[0], inner[1]))
    has_links = np.zeros(count, np.bool_)
    has_links[causes[sides.max(axis=0)]] = True
    causes = np.where(has_links[causes], causes, count)
    distinct, first, sizes = np.unique(causes[pieces], return_index=True, return_counts=True)
    ranks = np.empty(count + 1, np.int64)
    ranks[distinct[np.lexsort((first, -sizes))]] = np.minimum(np.arange(distinct.size), room)
    return ranks[causes]


def _are_first(starts: Int64s, count: int) -> Int64s:
    """The first positions of each run."""
    return np.flatnonzero(np.arange(starts[-1]) - np.repeat(starts[:-1], np.diff(starts)) < count)


def _hows(pairs: Uint64s, reasons: Reasons) -> list[How]:
    hows: list[How] = ["deleted"] * pairs.size
    for how, marked in reasons.items():
        for place in np.flatnonzero(np.isin(pairs, marked)) if how != "readmitted" else ():
            hows[place] = how
    return hows
