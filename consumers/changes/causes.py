"""The links that came or went in a transition, and those of them that caused each split and merge."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from consumers.changes.membership import GONE, places_in
from consumers.changes.records import MAX_LINKS, CauseLink, How
from consumers.changes.tracker import Transition
from sketchops.core.arrays import Bools, Int32s, Int64s, Uint64s
from sketchops.core.sets import among, distinct
from sketchops.live.differences import pair_hashes
from sketchops.live.graph import LiveGraph
from sketchops.offline.partition import Partition
from sketchops.sketch.storage.store import edge_keys, key_ends

# The hashes of pairs that came or went for another reason than an insert or a delete.
Reasons = Mapping[How, Uint64s]
Pairs = tuple[Int32s, Int32s]
_NONE: Int32s = np.empty(0, np.int32)


def named_links(graph: LiveGraph, us: Int32s, vs: Int32s, came: bool, reasons: Reasons) -> list[CauseLink]:
    """Pairs that all came or all went, each with its reason."""
    hows = np.full(us.size, "inserted" if came else "deleted", object)
    for how, pairs in reasons.items():
        if came == (how == "readmitted"):
            hows[among(pair_hashes(graph.table.hashes(us), graph.table.hashes(vs)), pairs)] = how
    return [
        CauseLink(min(u, v), max(u, v), how) for u, v, how in zip(graph.names(us), graph.names(vs), hows, strict=True)
    ]


def causes_of(transition: Transition, split: bool, wholes: Int64s, reasons: Reasons) -> list[dict[str, Any]]:
    """The fields that name the links which split or merged each of these components. Their places ascend.

    After a load every edge is a candidate, so they are gone through a part at a time.
    """
    graph, vertices, candidates, complete = candidate_links(transition, split)
    if graph is transition.graph:
        old, new = transition.places_before(vertices), transition.places_after(vertices)
    else:
        now = transition.graph.table.find(graph.table.names(vertices).column(np.arange(vertices.size)))
        new = np.where(now >= 0, transition.places_after(np.maximum(now, 0)), -1)
        old = transition.earlier_places(vertices)
    whole_of, part_of = places_in(wholes, old if split else new), new if split else old
    leads_on = _lead_from_part_to_part(candidates, part_of, whole_of >= 0)
    counts, highest = np.zeros(wholes.size, np.int64), np.full(wholes.size, GONE)
    us, vs, hashes = vertices[:0], vertices[:0], highest[:0]  # Each whole's first links so far, by hash.
    for ones, others in candidates():
        is_across = (part_of[ones] != part_of[others]) & (part_of[ones] >= 0) & (part_of[others] >= 0)
        rows = np.flatnonzero((whole_of[ones] >= 0) & (is_across | leads_on[ones] | leads_on[others]))
        ones, others = ones[rows], others[rows]
        np.add.at(counts, whole_of[ones], 1)
        found = pair_hashes(graph.table.hashes(vertices[ones]), graph.table.hashes(vertices[others]))
        low = found <= highest[whole_of[ones]]
        us, vs, hashes = np.append(us, ones[low]), np.append(vs, others[low]), np.append(hashes, found[low])
        order = np.lexsort((hashes, whole_of[us]))
        ranks = np.arange(order.size) - np.searchsorted(whole_of[us[order]], whole_of[us[order]])
        last, order = order[ranks == MAX_LINKS - 1], order[ranks < MAX_LINKS]
        highest[whole_of[us[last]]] = hashes[last]
        us, vs, hashes = us[order], vs[order], hashes[order]
    links = named_links(graph, vertices[us], vertices[vs], not split, reasons)
    starts = np.searchsorted(whole_of[us], np.arange(wholes.size + 1)).tolist()
    return [
        {"links": sorted(links[starts[i] : starts[i + 1]]), "link_count": count, "links_complete": complete}
        for i, count in enumerate(counts.tolist())
    ]


def _lead_from_part_to_part(candidates: Callable[[], Iterable[Pairs]], part_of: Int64s, is_wanted: Bools) -> Bools:
    """A vertex in no part came or went. Its links count only if, with others of that kind, they join two parts."""
    is_loose, clusters = is_wanted & (part_of < 0), Partition(part_of.size)
    if not is_loose.any():
        return is_loose
    lowest, highest = np.full(part_of.size, 2**31 - 1, np.int32), np.full(part_of.size, -1, np.int32)
    for us, vs in candidates():
        both = is_loose[us] & is_loose[vs]
        clusters.unite(us[both], vs[both])
        for ends, others in ((us, vs), (vs, us)):
            rows = np.flatnonzero(is_loose[ends] & (part_of[others] >= 0))
            np.minimum.at(lowest, ends[rows], part_of[others[rows]].astype(np.int32))
            np.maximum.at(highest, ends[rows], part_of[others[rows]].astype(np.int32))
    labels, count = clusters.labels()
    lowest_of, highest_of = np.full(count, 2**31 - 1, np.int32), np.full(count, -1, np.int32)
    np.minimum.at(lowest_of, labels, lowest)
    np.maximum.at(highest_of, labels, highest)
    return np.asarray(is_loose & (lowest_of < highest_of)[labels])


def candidate_links(
    transition: Transition, split: bool
) -> tuple[LiveGraph, Int32s, Callable[[], Iterable[Pairs]], bool]:
    """Distinct pairs of some graph that take in the links that went, or that came; and whether all are among them.

    They come in parts, whose ends are positions in a list of vertices.
    """
    graph = transition.graph
    if (update := transition.update) is not None:
        # A pair's first sign says whether it was there before.
        pairs, first = np.unique(update.pairs[update.signs != 0], return_index=True)
        pairs = pairs[(update.signs[update.signs != 0][first] < 0) == split]
        pairs = pairs[(graph.adjacency.joined(*key_ends(pairs)) == 0) == split]
        vertices, ends = np.unique(np.concatenate(key_ends(pairs)), return_inverse=True)
        us, vs = ends.astype(np.int32).reshape(2, -1)
        return graph, vertices, lambda: [(us, vs)], True
    if (source := transition.earlier if split else graph) is None:
        return graph, _NONE, list, False

    def every_pair() -> Iterator[Pairs]:
        for part in source.adjacency.all_counts():
            live = part[part.deltas > 0] if part.deltas.min(initial=1) < 0 else part
            yield (
                key_ends(distinct(edge_keys(live.us, live.vs))) if source.adjacency.is_weighted else (live.us, live.vs)
            )

    linked = np.flatnonzero(source.degrees)
    return source, np.arange(linked[-1] + 1 if linked.size else 0, dtype=np.int32), every_pair, source.complete
