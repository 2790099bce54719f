"""The splits and merges of a transition."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from consumers.changes.causes import Reasons, causes_of
from consumers.changes.membership import hex_id
from consumers.changes.records import MAX_PARTS, MAX_REGROUPINGS, SAMPLE_MEMBERS, Change, Merge, Part, Split
from consumers.changes.tracker import Transition


def regroupings(transition: Transition, reasons: Reasons) -> Iterator[tuple[type[Change], dict[str, Any]]]:
    """The kind and fields of each split, then of each merge, largest first. Ties go by id, as labels have a history."""
    overlaps, before, after = transition.overlaps, transition.before, transition.after
    splits, merges = (np.flatnonzero(np.bincount(places) > 1) for places in (overlaps.before, overlaps.after))
    wholes, places = np.concatenate([before[splits], after[merges]]), np.concatenate([splits, merges])
    is_merge = np.arange(places.size) >= splits.size
    listed = np.lexsort((wholes["id"], is_merge, -wholes["size"].astype(np.int64)))[:MAX_REGROUPINGS]
    for kind, whole_places, parts, part_places in (
        (Split, overlaps.before, after, overlaps.after),
        (Merge, overlaps.after, before, overlaps.before),
    ):
        if not (rows := listed[is_merge[listed] == (kind is Merge)]).size:
            continue
        wanted, by_whole = np.sort(places[rows]), np.argsort(whole_places, kind="stable")
        causes = dict(zip(wanted.tolist(), causes_of(transition, kind is Split, wanted, reasons), strict=True))
        starts, ends = np.searchsorted(whole_places[by_whole], [places[rows], places[rows] + 1])
        for whole, place, start, end in zip(wholes[rows], places[rows].tolist(), starts, ends, strict=True):
            which = by_whole[start:end]
            own = parts[part_places[which]]
            order = np.lexsort((own["id"], -own["size"].astype(np.int64), -overlaps.sizes[which]))[:MAX_PARTS]
            fields = {
                "component": hex_id(whole["id"]),
                "group": hex_id(whole["group"]),
                "size": int(whole["size"]),
                "part_count": len(which),
                "parts": [_part(own[i], transition, which[i]) for i in order],
                "omitted": places.size - listed.size,
            }
            yield kind, fields | causes[place]


def _part(component: Any, transition: Transition, overlap: int) -> Part:
    shared, members = int(transition.overlaps.sizes[overlap]), transition.sample(overlap, SAMPLE_MEMBERS)
    return Part(hex_id(component["id"]), int(component["size"]), shared, members, hex_id(component["group"]))
