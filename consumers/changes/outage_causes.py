"""Sorting the losses of one moment by what caused them."""

from __future__ import annotations

import numpy as np

from consumers.changes.causes import Reasons, candidate_links, named_links
from consumers.changes.membership import places_in
from consumers.changes.outage_state import Outage
from consumers.changes.reach import Losses
from consumers.changes.records import MAX_LINKS, MAX_OUTAGE_MEMBERS, Cause
from sketchops.core.arrays import Int64s
from sketchops.live.differences import pair_hashes
from sketchops.offline.forests import component_labels
from sketchops.offline.graph import Graph


def outages_by_cause(lost: Losses, reasons: Reasons, room: int) -> tuple[Int64s, list[Outage]]:
    """Pieces that lost links to each other share a cause, and so do all whose cause is not known.

    The `room` largest come one by one, and then the rest as one. With them comes each vertex's place in that list.
    """
    graph, vertices, candidates, complete = candidate_links(lost.transition, split=True)
    pieces, ends = lost.pieces(), vertices[np.hstack([np.empty((2, 0), np.int32), *map(np.stack, candidates())])]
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
    links = dict(
        zip(listed.tolist(), named_links(graph, ends[0, listed], ends[1, listed], False, reasons), strict=True)
    )
    outages = []
    for rank in range(count):
        members = lost.hashes[vertex_rows[vertex_starts[rank] : vertex_starts[rank + 1]]]
        rows = link_rows[link_starts[rank] : link_starts[rank + 1]]
        own = sorted(links[row] for row in rows[:MAX_LINKS].tolist())
        shared = {own[0].u, own[0].v} if own else set()
        if rows.size > 1:
            first = ends[:, rows[0]]
            shared = set(graph.names(first[[(ends[:, rows] == end).any(axis=0).all() for end in first]]))
        outage = Outage(
            cause=Cause([], own, rows.size, complete),
            ends=sorted(shared),
            size=members.size,
            members={one: names[one] for one in members[:MAX_OUTAGE_MEMBERS].tolist() if one in names},
            digest=int(np.bitwise_xor.reduce(members)),
            is_rest=rank == room,
        )
        outages.append(outage)
    return of_vertex, outages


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
