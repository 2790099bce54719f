"""Components as groups: their ids, their members by kind and by tag, and the largest of them."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sketchops.core.arrays import Int64s, Uint64s
from sketchops.core.ids import tag_text
from sketchops.core.kinds import kinds_of
from sketchops.errors import InputError
from sketchops.queries.common import per_view, reading_order
from sketchops.queries.result import Result
from sketchops.settings.answers import DEFAULT_LIST_LIMIT, check_at_least
from sketchops.sketch.tags import Tagging
from sketchops.sketch.view import GraphView

# The kinds and the tags of one component, each with its number of members.
Contents = tuple[dict[str, int], dict[str, int]]
# Ids such as bare IPv6 addresses have a great many kinds.
MAX_LISTED = 100


@dataclass(frozen=True)
class Group(Result):
    """`members` are its first hundred."""

    component: str
    size: int
    kinds: dict[str, int]
    tags: dict[str, int]
    members: list[str]
    members_truncated: bool


@dataclass(frozen=True)
class Groups(Result):
    """`count` is of all that fit, listed or not. Unless `certified`, some of them may be one."""

    count: int
    groups: list[Group]
    groups_truncated: bool
    certified: bool


def groups(grouping: Grouping, tag: str | None, limit: int) -> Groups:
    """Groups of one size are in the order of their components' ids."""
    check_at_least("limit", limit, 1, InputError)
    labels, count = grouping.largest(limit, None if tag is None else tag_text(tag))
    listed = []
    for label, (kinds, tags) in zip(labels, grouping.contents_of(labels), strict=True):
        size = grouping.size_of(label)
        members = sorted(grouping.page_of(label, 0, min(size, DEFAULT_LIST_LIMIT)), key=reading_order)
        listed.append(Group(grouping.component_id(label), size, kinds, tags, members, len(members) < size))
    return Groups(count, listed, len(listed) < count, grouping.certified)


def component_id(view: GraphView, label: int) -> str:
    """It depends only on the seed and the members, so it outlives restarts and sharding."""
    return f"{_smallest_hashes(view)[label]:016x}"


def component_ids(view: GraphView) -> list[str]:
    """The id of each label: the smallest hash among the members, which stays put while that member does."""
    return [f"{smallest:016x}" for smallest in _smallest_hashes(view).tolist()]


@per_view
def labels_by_size(view: GraphView) -> Int64s:
    """The labels from the largest component down. Ties go by id."""
    return np.lexsort((_smallest_hashes(view), -view.components().sizes.astype(np.int64)))


@per_view
def _smallest_hashes(view: GraphView) -> Uint64s:
    components = view.components()
    smallest = np.full(components.sizes.size, 2**64 - 1, np.uint64)
    np.minimum.at(smallest, components.labels, view.names.hashes)
    return smallest


def commonest(counts: dict[str, int]) -> dict[str, int]:
    return counts if len(counts) < 2 else dict(sorted(counts.items(), key=lambda row: (-row[1], row[0]))[:MAX_LISTED])


@per_view
def _kind_counts(view: GraphView) -> tuple[Int64s, Int64s, list[str]]:
    places, kinds = kinds_of(view.names.column(np.arange(view.n)))
    labels = view.components().labels[places > 0].astype(np.int64)
    return *np.unique(labels << 32 | places[places > 0], return_counts=True), kinds


class Grouping(Protocol):
    """Who is with whom. A component is known by a label, and an id with no live edge has the label -1."""

    @property
    def certified(self) -> bool: ...

    def labels_of(self, ids: list[str]) -> list[int]: ...

    def size_of(self, label: int) -> int: ...

    def page_of(self, label: int, start: int, end: int) -> list[str]: ...

    def component_id(self, label: int) -> str: ...

    def contents_of(self, labels: list[int]) -> list[Contents]: ...

    def largest(self, count: int, tag: str | None) -> tuple[list[int], int]:
        """The labels of the largest components that hold the tag, and how many hold it."""


class ViewGrouping:
    def __init__(self, view: GraphView, tags: Tagging | None = None) -> None:
        self._view, self._components, self._tags = view, view.components(), Tagging() if tags is None else tags
        self.certified = self._components.certified

    def labels_of(self, ids: list[str]) -> list[int]:
        found = self._view.names.find(ids)
        found[found >= 0] = self._components.labels[found[found >= 0]]
        return list(found.tolist())

    def size_of(self, label: int) -> int:
        return int(self._components.sizes[label])

    def page_of(self, label: int, start: int, end: int) -> list[str]:
        return self._view.names.text(np.flatnonzero(self._components.labels == label)[start:end])

    def component_id(self, label: int) -> str:
        return component_id(self._view, label)

    def contents_of(self, labels: list[int]) -> list[Contents]:
        keys, counts, kinds = _kind_counts(self._view)
        held = {label: Counter[str]() for label in labels}
        if self._tags.of:
            for label, some in zip(self.labels_of(list(self._tags.of)), self._tags.of.values(), strict=True):
                if label in held:
                    held[label].update(some)
        found = []
        for label in labels:
            rows = slice(*np.searchsorted(keys, (label << 32, (label + 1) << 32)))
            by_kind = zip((keys[rows] & 0xFFFFFFFF).tolist(), counts[rows].tolist(), strict=True)
            found.append((commonest({kinds[kind]: count for kind, count in by_kind}), commonest(dict(held[label]))))
        return found

    def largest(self, count: int, tag: str | None) -> tuple[list[int], int]:
        labels = labels_by_size(self._view)
        if tag is not None:
            labels = labels[np.isin(labels, self.labels_of(list(self._tags.holders.get(tag, ()))))]
        return labels[:count].tolist(), labels.size
