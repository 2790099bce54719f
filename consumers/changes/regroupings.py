"""The splits and merges of a transition, with the links that caused them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from consumers.changes.membership import Components, id_text, places_in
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
from sketchops.core.arrays import Int32s, Int64s, Uint64s
from sketchops.live.differences import pair_hashes
from sketchops.live.graph import LiveGraph
from sketchops.offline.forests import component_labels
from sketchops.offline.graph import Graph
from sketchops.sketch.storage.store import edge_keys, key_ends

# The hashes of pairs that came or went for another reason than an insert or a delete.
Reasons = Mapping[How, Uint64s]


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
                "component": id_text(whole["id"]),
                "group": id_text(whole["group"]),
                "size": int(whole["size"]),
                "part_count": len(which),
                "parts": [_part(listed[i], transition, which[i]) for i in order],
                "omitted": splits.places.size + merges.places.size - len(ranked),
            }
            yield kind, fields | causes.fields(place)


def _part(component: Any, transition: Transition, overlap: int) -> Part:
    shared, members = int(transition.overlaps.sizes[overlap]), transition.sample(overlap, SAMPLE_MEMBERS)
    return Part(id_text(component["id"]), int(component["size"]), shared, members, id_text(component["group"]))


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
    """Links of `graph` in the order of the wholes that they split or merged, and then of their hashes."""

    graph: LiveGraph
    wholes: Int64s
    us: Int32s
    vs: Int32s
    hows: list[How]
    how_of: Int64s
    complete: bool

    def fields(self, place: int) -> dict[str, Any]:
        start, end = np.searchsorted(self.wholes, (place, place + 1)).tolist()
        rows = slice(start, min(end, start + MAX_LINKS))
        ends = zip(self.graph.names(self.us[rows]), self.graph.names(self.vs[rows]), self.how_of[rows], strict=True)
        links = [Link(min(u, v), max(u, v), self.hows[how]) for u, v, how in ends]
        links.sort(key=lambda link: (link.u, link.v))
        return {"links": links, "link_count": end - start, "links_complete": self.complete}


def _causes(transition: Transition, split: bool, wholes: _Wholes, reasons: Reasons) -> _Causes:
    graph, us, vs, complete = candidate_links(transition, split)
    ends = np.concatenate([us, vs])
    if graph is transition.graph:
        old, new = transition.places_before(ends), transition.places_after(ends)
    else:
        now = transition.graph.table.find(graph.table.names().column(np.arange(len(graph.table))))[ends]
        new = np.where(now >= 0, transition.places_after(np.maximum(now, 0)), -1)
        old = transition.earlier_places(ends)
    whole, parts = (old if split else new)[: us.size], (new if split else old).reshape(2, -1)
    rows = np.flatnonzero((places_in(wholes.places, whole) >= 0) & ((parts[0] != parts[1]) | (parts[0] < 0)))
    rows = rows[_joins_parts(us[rows], vs[rows], parts[:, rows])]
    hashes = pair_hashes(graph.table.hashes(us[rows]), graph.table.hashes(vs[rows]))
    order = np.lexsort((hashes, whole[rows]))
    rows, hashes = rows[order], hashes[order]
    hows: list[How] = ["deleted" if split else "inserted"]
    how_of = np.zeros(rows.size, np.int64)
    for how, pairs in reasons.items():
        if split != (how == "readmitted"):
            how_of[np.isin(hashes, pairs)] = len(hows)
            hows.append(how)
    return _Causes(graph, whole[rows], us[rows], vs[rows], hows, how_of, complete)


def candidate_links(transition: Transition, split: bool) -> tuple[LiveGraph, Int32s, Int32s, bool]:
    """Distinct pairs of some graph that take in the links that went, or that came; and whether all are among them."""
    graph, none = transition.graph, np.empty(0, np.int32)
    if transition.updates == []:
        return graph, none, none, True
    if transition.updates is not None:
        gained, lost = (
            np.concatenate([np.unique(edge_keys(u.us, u.vs)[u.signs == sign]) for u in transition.updates])
            for sign in (1, -1)
        )
        pairs, which = np.unique(np.concatenate([gained, lost]), return_inverse=True)
        net = np.bincount(which, np.repeat([1, -1], [gained.size, lost.size]))
        return graph, *key_ends(pairs[net < 0 if split else net > 0]), True
    source = transition.earlier if split else graph
    if source is None:
        return graph, none, none, False
    edges = source.adjacency.edges_at(np.arange(len(source.table), dtype=np.int32))
    keys = edge_keys(edges.us, edges.vs)
    keys.sort()
    return source, *key_ends(keys[np.diff(keys, prepend=-1) != 0]), source.complete


def _joins_parts(us: Int32s, vs: Int32s, parts: Int64s) -> Any:
    """An end in no part is a vertex that came or went. Its links count only if they lead from one part to another."""
    numbers, ends = np.unique(np.concatenate([us, vs]), return_inverse=True)
    ends, loose = ends.reshape(2, -1), parts < 0
    both = loose[0] & loose[1]
    clusters, count = component_labels(Graph.of(numbers.size, ends[0][both], ends[1][both]))
    cluster, part = clusters[np.where(loose[0], ends[0], ends[1])], parts.max(axis=0)
    attached = loose[0] != loose[1]
    lowest, highest = np.full(count, np.iinfo(np.int64).max), np.full(count, -1)
    np.minimum.at(lowest, cluster[attached], part[attached])
    np.maximum.at(highest, cluster[attached], part[attached])
    return ~(loose[0] | loose[1]) | (lowest < highest)[cluster]
