"""The messages on the changes topic."""

from typing import Literal

import msgspec
from msgspec.structs import replace

from sketchops.errors import CorruptDataError

SCHEMA = 1
SAMPLE_MEMBERS = 5
MAX_PARTS = 20
MAX_CUT_EDGES = 20
MAX_LINKS = 20
MAX_OUTAGE_MEMBERS = 100
MAX_REGROUPINGS = 2000  # In one moment.

How = Literal["inserted", "deleted", "lapsed", "weakened", "excluded", "readmitted"]
Ending = Literal["reconnected", "removed", "merged", "expired", "not_one_network"]


class Part(msgspec.Struct, frozen=True):
    """A component that a split led to, or that went into a merge. It shares `shared` vertices with the whole."""

    component: str
    size: int
    shared: int
    members: list[str]
    group: str | None = None


class CauseLink(msgspec.Struct, frozen=True, order=True):
    """A pair that gained its first link or lost its last. The last two ways are those of a hub's links.

    A watch also names a pair that gained weight as `inserted`, and one that lost only some of it as `weakened`.
    """

    u: str
    v: str
    how: How


class Cause(msgspec.Struct, frozen=True):
    """The first of the `link_count` links that an outage lost. `vertices` end them all, and have no link left."""

    vertices: list[str]
    links: list[CauseLink]
    link_count: int
    links_complete: bool


class CutValue(msgspec.Struct, frozen=True):
    value: int | float
    exact: bool
    lower: int | float
    upper: int | float | None


class Change(msgspec.Struct, frozen=True, kw_only=True, tag_field="kind"):
    schema: int = SCHEMA
    number: int
    time: float
    offsets: dict[int, int]
    previous_offsets: dict[int, int]
    caught_up: bool
    consistent: bool = False
    as_of: float | None = None
    component: str
    group: str | None = None
    size: int

    @property
    def kind(self) -> str:
        return str(self.__struct_config__.tag)


class Regrouping(Change, frozen=True, kw_only=True):
    """`omitted` counts the smaller splits and merges of the same moment that were past the limit.

    `links` are the first of the `link_count` that caused it. Unless `links_complete`, others may have played a part.
    """

    part_count: int
    parts: list[Part]
    omitted: int = 0
    links: list[CauseLink] = []
    link_count: int = 0
    links_complete: bool = False


class Split(Regrouping, frozen=True, kw_only=True, tag="split"):
    """`component` is the one that there was before."""


class Merge(Regrouping, frozen=True, kw_only=True, tag="merge"):
    """`component` is the one that there is now."""


class CutChange(Change, frozen=True, kw_only=True):
    """`component` is the largest one. Both values are of the whole graph, or both of its largest component."""

    scope: Literal["graph", "largest_component"]
    before: CutValue
    after: CutValue
    members: list[str]
    cut_edges: list[tuple[str, str]]
    cut_edges_truncated: bool


class CutFell(CutChange, frozen=True, kw_only=True, tag="min_cut_fell"):
    pass


class CutRose(CutChange, frozen=True, kw_only=True, tag="min_cut_rose"):
    pass


class WatchChange(Change, frozen=True, kw_only=True, tag="watch"):
    """`component` is the one concerned, and is empty if there is none. `members` are a few of its vertices.

    `value` is the cut, the largest group's size or the number of other members, and only an upper bound unless `exact`.
    `cut_edges` are those left in a cut that is too light. `links` are as in a split or a merge.
    """

    name: str
    holds: bool
    rule: str
    vertices: list[str]
    value: int | float | None
    exact: bool
    members: list[str]
    cut_edges: list[tuple[str, str]]
    links: list[CauseLink]
    link_count: int
    links_complete: bool


class OutageChange(Change, frozen=True, kw_only=True):
    """An outage may span many components, so `component` is empty. `members` are a sample of its `size` vertices."""

    id: str
    since: float
    members: list[str]
    flaps: int
    cause: Cause


class OutageBegan(OutageChange, frozen=True, kw_only=True, tag="outage"):
    pass


class Recovery(OutageChange, frozen=True, kw_only=True, tag="recovery"):
    """`size` and `members` are those of the outage at its worst."""

    ending: Ending


class Joined(Change, frozen=True, kw_only=True, tag="joined"):
    """A followed vertex got its first link. This and `Left` come from the groups topic, and are never published."""


class Left(Change, frozen=True, kw_only=True, tag="left"):
    pass


PUBLISHED = Split | Merge | CutFell | CutRose | WatchChange | OutageBegan | Recovery
_decoder: msgspec.json.Decoder[Change] = msgspec.json.Decoder(PUBLISHED)


def encode_change(change: Change, max_bytes: int) -> bytes:
    """Long ids could take a change past the size of a message. It then lists fewer parts or edges."""
    value = msgspec.json.encode(change)
    if len(value) > max_bytes and isinstance(change, Regrouping) and (change.parts or change.links):
        parts, links = change.parts[: len(change.parts) // 2], change.links[: len(change.links) // 2]
        return encode_change(replace(change, parts=parts, links=links), max_bytes)
    if len(value) > max_bytes and isinstance(change, CutChange) and (change.cut_edges or change.members):
        edges, members = change.cut_edges[: len(change.cut_edges) // 2], change.members[:-1]
        return encode_change(replace(change, cut_edges=edges, cut_edges_truncated=True, members=members), max_bytes)
    if len(value) > max_bytes and isinstance(change, WatchChange):
        return msgspec.json.encode(replace(change, rule="", vertices=[], members=[], cut_edges=[], links=[]))
    if len(value) > max_bytes and isinstance(change, OutageChange) and (change.members or change.cause.links):
        cause = replace(change.cause, links=change.cause.links[: len(change.cause.links) // 2])
        return encode_change(
            replace(change, members=change.members[: len(change.members) // 2], cause=cause), max_bytes
        )
    return value


def decode_change(value: bytes | None) -> Change:
    try:
        change = _decoder.decode(value or b"")
    except (ValueError, RecursionError) as error:
        raise CorruptDataError(f"a message on the changes topic is not a change: {error}") from None
    if change.schema != SCHEMA:
        raise CorruptDataError(f"a change has schema {change.schema}, and this release reads {SCHEMA}; upgrade it")
    return change
