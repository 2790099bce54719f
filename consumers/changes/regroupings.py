"""The splits and merges of a transition, with the links that caused them."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from consumers.changes.membership import GONE, Components, hex_id, places_in
from consumers.changes.records import (
    MAX_LINKS,
    MAX_PARTS,
    MAX_REGROUPINGS,
    SAMPLE_MEMBERS,
    Change,
    How,
    Link,
    Merge,
    Part,
    Split,
)
from consumers.changes.tracker import Transition
from sketchops.core.arrays import Bools, Int32s, Int64s, Uint64s
from sketchops.live.differences import pair_hashes
from sketchops.live.graph import LiveGraph
from sketchops.offline.partition import Partition
from sketchops.sketch.storage.store import edge_keys, key_ends

# The hashes of pairs that came or went for another reason than an insert or a delete.
Reasons = Mapping[How, Uint64s]
Pairs = tuple[Int32s, Int32s]
_NONE: Int32s = np.empty(0, np.int32)


def regroupings(transition: Transition, reasons: Reasons) -> Iterator[tuple[type[Change], dict[str, Any]]]:
    """The kind and fields of each split, then of each merge, largest first."""
    overlaps, before, after = transition.overlaps, transition.before, transition.after
    splits, merges = _Wholes(overlaps.before, before), _Wholes(overlaps.after, after)
    ranked = [(size, wholes, place) for wholes in (splits, merges) for size, place in wholes.largest()]
    ranked = sorted(ranked, key=lambda entry: -entry[0])[:MAX_REGROUPINGS]
    for kind, wholes, parts, part_places in (
        (Split, splits, after, overlaps.after),
        (Merge, merges, before, overlaps.before),
    ):
        places = [place for _, of, place in ranked if of is wholes]
        causes = _causes(transition, kind is Split, wholes, reasons) if places else None
        for place in places:
            assert causes is not None
            whole, which = wholes.components[place], wholes.overlaps_of(place)
            listed = parts[part_places[which]]
            order = np.lexsort((listed["id"], -listed["size"].astype(np.int64), -overlaps.sizes[which]))[:MAX_PARTS]
            fields = {
                "component": hex_id(whole["id"]),
                "group": hex_id(whole["group"]),
                "size": int(whole["size"]),
                "part_count": len(which),
                "parts": [_part(listed[i], transition, which[i]) for i in order],
                "omitted": splits.places.size + merges.places.size - len(ranked),
            }
            yield kind, fields | causes.fields(place)


def _part(component: Any, transition: Transition, overlap: int) -> Part:
    shared, members = int(transition.overlaps.sizes[overlap]), transition.sample(overlap, SAMPLE_MEMBERS)
    return Part(hex_id(component["id"]), int(component["size"]), shared, members, hex_id(component["group"]))


class _Wholes:
    """The components on one side of a transition that have more than one overlap."""

    def __init__(self, overlap_places: Int64s, components: Components) -> None:
        self.components = components
        self._order = np.argsort(overlap_places, kind="stable")
        self._sorted = overlap_places[self._order]
        self.places = np.flatnonzero(np.bincount(overlap_places) > 1)

    def largest(self) -> list[tuple[int, int]]:
        """Pairs of size and place. Ties go by id, since labels depend on history."""
        found = self.components[self.places]
        order = np.lexsort((found["id"], -found["size"].astype(np.int64)))[:MAX_REGROUPINGS]
        return list(zip(found["size"][order].tolist(), self.places[order].tolist(), strict=True))

    def overlaps_of(self, place: int) -> Int64s:
        start, end = np.searchsorted(self._sorted, (place, place + 1))
        return self._order[start:end]


@dataclass(frozen=True)
class _Causes:
    """The first links of `graph` that split or merged each whole, by whole and then by hash, and their counts."""

    graph: LiveGraph
    wholes: Int64s
    us: Int32s
    vs: Int32s
    counts: Int64s
    hows: list[How]
    how_of: Int64s
    complete: bool

    def fields(self, place: int) -> dict[str, Any]:
        rows = slice(*np.searchsorted(self.wholes, (place, place + 1)).tolist())
        ends = zip(self.graph.names(self.us[rows]), self.graph.names(self.vs[rows]), self.how_of[rows], strict=True)
        links = [Link(min(u, v), max(u, v), self.hows[how]) for u, v, how in ends]
        links.sort(key=lambda link: (link.u, link.v))
        return {"links": links, "link_count": int(self.counts[place]), "links_complete": self.complete}


def _causes(transition: Transition, split: bool, wholes: _Wholes, reasons: Reasons) -> _Causes:
    """After a load every edge is a candidate, so they are gone through a part at a time."""
    graph, vertices, candidates, complete = _candidates(transition, split)
    if graph is transition.graph:
        old, new = transition.places_before(vertices), transition.places_after(vertices)
    else:
        now = transition.graph.table.find(graph.table.names(vertices).column(np.arange(vertices.size)))
        new = np.where(now >= 0, transition.places_after(np.maximum(now, 0)), -1)
        old = transition.earlier_places(vertices)
    whole_of, part_of = (old, new) if split else (new, old)
    is_wanted = places_in(wholes.places, whole_of) >= 0
    leads_on = _lead_from_part_to_part(candidates, part_of, is_wanted)
    counts, highest = np.zeros(wholes.components.size, np.int64), np.full(wholes.components.size, GONE)
    us, vs, hashes = vertices[:0], vertices[:0], highest[:0]
    for ones, others in candidates():
        is_across = (part_of[ones] != part_of[others]) & (part_of[ones] >= 0) & (part_of[others] >= 0)
        rows = np.flatnonzero(is_wanted[ones] & (is_across | leads_on[ones] | leads_on[others]))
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
    hows: list[How] = ["deleted" if split else "inserted"]
    how_of = np.zeros(hashes.size, np.int64)
    for how, pairs in reasons.items():
        if split != (how == "readmitted"):
            how_of[np.isin(hashes, pairs)] = len(hows)
            hows.append(how)
    return _Causes(graph, whole_of[us], vertices[us], vertices[vs], counts, hows, how_of, complete)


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


def candidate_links(transition: Transition, split: bool) -> tuple[LiveGraph, Int32s, Int32s, bool]:
    """Distinct pairs of some graph that take in the links that went, or that came; and whether all are among them."""
    graph, vertices, candidates, complete = _candidates(transition, split)
    us, vs = (vertices[np.concatenate(ends)] for ends in zip((_NONE, _NONE), *candidates(), strict=True))
    return graph, us, vs, complete


def _candidates(transition: Transition, split: bool) -> tuple[LiveGraph, Int32s, Callable[[], Iterable[Pairs]], bool]:
    """The same in parts, whose ends are positions in a list of vertices."""
    graph = transition.graph
    if transition.updates == []:
        return graph, _NONE, list, True
    if transition.updates is not None:
        gained, lost = (
            np.concatenate([np.unique(edge_keys(u.us, u.vs)[u.signs == sign]) for u in transition.updates])
            for sign in (1, -1)
        )
        pairs, which = np.unique(np.concatenate([gained, lost]), return_inverse=True)
        net = np.bincount(which, np.repeat([1, -1], [gained.size, lost.size]))
        vertices, ends = np.unique(np.concatenate(key_ends(pairs[net < 0 if split else net > 0])), return_inverse=True)
        us, vs = ends.astype(np.int32).reshape(2, -1)
        return graph, vertices, lambda: [(us, vs)], True
    if (source := transition.earlier if split else graph) is None:
        return graph, _NONE, list, False

    def every_pair() -> Iterator[Pairs]:
        for part in source.adjacency.all_counts():
            live = part[part.deltas > 0] if part.deltas.min(initial=1) < 0 else part
            yield (
                key_ends(np.unique(edge_keys(live.us, live.vs))) if source.adjacency.is_weighted else (live.us, live.vs)
            )

    linked = np.flatnonzero(source.degrees)
    return source, np.arange(linked[-1] + 1 if linked.size else 0, dtype=np.int32), every_pair, source.complete
