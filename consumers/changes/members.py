"""The records of the members topic: each vertex's id as the key, and its group or a tombstone as the value."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Self

import msgspec
import numpy as np

from consumers.changes.membership import GONE
from consumers.changes.tracker import ReportedGroups, Transition
from sketchops.core.arrays import Int32s, Uint64s, resized
from sketchops.core.ids import id_column, id_text
from sketchops.core.vertices import VertexTable
from sketchops.errors import InputError

_STEP = 1 << 14


class _Member(msgspec.Struct):
    group: str


@dataclass(frozen=True)
class MemberRows:
    """Some vertices of a table, each with its group or GONE. Their ids are spelled out a few at a time."""

    table: VertexTable
    vertices: Int32s
    groups: Uint64s

    @classmethod
    def from_messages(cls, seed: int, messages: Iterable[tuple[bytes | None, bytes | None]]) -> Self:
        """The last word on each key of the topic. A value that is not ours counts as a group that no vertex has."""
        table, groups, rows = VertexTable(seed), np.empty(0, np.uint64), filter(None, map(_decoded, messages))
        while latest := dict(islice(rows, _STEP)):
            numbers = table.intern(id_column(list(latest)))
            if len(table) > groups.size:
                groups = resized(groups, 2 * len(table))
            groups[numbers] = np.array(list(latest.values()), np.uint64)
        return cls(table, np.arange(len(table), dtype=np.int32), groups[: len(table)])

    def messages(self) -> Iterator[tuple[bytes, bytes | None]]:
        for start in range(0, self.vertices.size, _STEP):
            vertices, groups = self.vertices[start : start + _STEP], self.groups[start : start + _STEP].tolist()
            for name, group in zip(self.table.names(vertices).text(np.arange(vertices.size)), groups, strict=True):
                yield name.encode(), None if group == GONE else b'{"group":"%016x"}' % group


def _decoded(message: tuple[bytes | None, bytes | None]) -> tuple[str, int] | None:
    key, value = message
    try:
        name = id_text(key)
    except InputError:
        return None
    try:
        return name, int(GONE) if value is None else int(msgspec.json.decode(value, type=_Member).group, 16) % 2**64
    except (ValueError, RecursionError):
        return name, 0


def moved_members(transition: Transition, groups: ReportedGroups, stored: MemberRows | None) -> list[MemberRows]:
    """What to write after a transition; or after a restart, what makes the `stored` topic true again."""
    graph, vertices = transition.graph, transition.regrouped
    table, departed = (transition.departed_from or graph).table, transition.departed
    if stored is not None:
        numbers = graph.table.find(stored.table.names().column(stored.vertices))
        written = np.full(len(graph.table), GONE)
        written[numbers[numbers >= 0]] = stored.groups[numbers >= 0]
        vertices = np.flatnonzero(written != groups.of(np.arange(written.size))).astype(np.int32)
        table, departed = stored.table, stored.vertices[(numbers < 0) & (stored.groups != GONE)]
    found = (
        MemberRows(graph.table, vertices, groups.of(vertices)),
        MemberRows(table, departed, np.full(departed.size, GONE)),
    )
    return [rows for rows in found if rows.vertices.size]
