"""The members of a view's components, counted by kind and by tag."""

from __future__ import annotations

from collections import Counter

import numpy as np

from sketchops.core.arrays import Int32s, Int64s
from sketchops.core.kinds import kinds_of
from sketchops.queries.common import per_view
from sketchops.sketch.tags import Tagging
from sketchops.sketch.view import GraphView

# The kinds and the tags of one component, each with its number of members.
Contents = tuple[dict[str, int], dict[str, int]]
# Ids such as bare IPv6 addresses have a great many kinds.
MAX_LISTED = 100


def commonest(counts: dict[str, int]) -> dict[str, int]:
    return counts if len(counts) < 2 else dict(sorted(counts.items(), key=lambda row: (-row[1], row[0]))[:MAX_LISTED])


def contents_of(view: GraphView, labels: list[int], tags: Tagging | None) -> list[Contents]:
    keys, counts, kinds = _kind_counts(view)
    held = {label: Counter[str]() for label in labels}
    if tags is not None and tags.of:
        for label, some in zip(labels_in(view, list(tags.of)).tolist(), tags.of.values(), strict=True):
            if label in held:
                held[label].update(some)
    found = []
    for label in labels:
        rows = slice(*np.searchsorted(keys, (label << 32, (label + 1) << 32)))
        by_kind = zip((keys[rows] & 0xFFFFFFFF).tolist(), counts[rows].tolist(), strict=True)
        found.append((commonest({kinds[kind]: count for kind, count in by_kind}), commonest(dict(held[label]))))
    return found


def labels_in(view: GraphView, ids: list[str]) -> Int32s:
    """-1 for an id with no live edge."""
    numbers = view.names.find(ids)
    known = numbers >= 0
    numbers[known] = view.components().labels[numbers[known]]
    return numbers


@per_view
def _kind_counts(view: GraphView) -> tuple[Int64s, Int64s, list[str]]:
    places, kinds = kinds_of(view.names.column(np.arange(view.n)))
    labels = view.components().labels[places > 0].astype(np.int64)
    return *np.unique(labels << 32 | places[places > 0], return_counts=True), kinds
