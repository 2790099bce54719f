"""The largest components, or the largest of those that hold a tag, with what is in each."""

from __future__ import annotations

from dataclasses import dataclass

from sketchops.core.ids import tag_text
from sketchops.errors import InputError
from sketchops.queries.common import reading_order
from sketchops.queries.lookups import Grouping
from sketchops.queries.result import Result
from sketchops.settings.answers import DEFAULT_LIST_LIMIT, check_at_least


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
