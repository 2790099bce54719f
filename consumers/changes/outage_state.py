"""What the feed remembers of outages."""

from __future__ import annotations

from itertools import islice
from typing import Any

import msgspec
import numpy as np

from consumers.changes.erased import FindErased, ids_in, without_ids
from consumers.changes.membership import places_in
from consumers.changes.memory import Memory
from consumers.changes.records import MAX_LINKS, MAX_OUTAGE_MEMBERS, Cause
from consumers.runtime.round_result import OpenOutage
from sketchops.core.arrays import Int64s, Uint64s

NOT_OUT = 0  # In place of an outage's number.
UNKNOWN = Cause([], [], 0, False)
_NAMED_LINKS, _MAX_LABEL = 3, 200


class Outage(msgspec.Struct, kw_only=True, omit_defaults=True):
    number: int = NOT_OUT
    since: float = 0.0
    cause: Cause
    ends: list[str]  # The vertices that every link of the cause ends at.
    size: int
    members: dict[int, str]  # A sample, by hash.
    digest: int  # The XOR of the hashes of those that it last cut off.
    worst_size: int = 0
    worst_members: list[str] = []
    flaps: int = 0
    is_rest: bool = False  # It holds all that had no room for an outage of their own.
    is_held: bool = False  # Its links may only have gone unheard, so it is no news if they come back.
    fell_at: float = 0.0  # When it last began.
    due: float | None = None  # It is not reported until then, since the rest of its cause may be yet to come.
    mended_at: float | None = None
    patience: float = 0.0  # How long it stays open once it is mended.
    is_closed: bool = False  # It is remembered only to know a flap.

    @property
    def is_open(self) -> bool:
        return self.due is None and not self.is_closed

    def fields(self) -> dict[str, Any]:
        own = {"id": str(self.number), "since": self.since, "size": self.size, "members": sorted(self.members.values())}
        return own | {"flaps": self.flaps, "cause": self.cause}

    def label(self) -> str:
        """The cause in a few words."""
        cause = self.cause
        named = cause.vertices or [f"{link.u} -- {link.v}" for link in cause.links[:_NAMED_LINKS]]
        more = " and more" * (not cause.vertices and cause.link_count > _NAMED_LINKS)
        return (
            "many causes" if self.is_rest and not cause.vertices else ", ".join(named)[:_MAX_LABEL] + more or "unknown"
        )

    def add_members(self, count: int, members: dict[int, str]) -> None:
        self.size, self.mended_at = self.size + count, None
        self.members |= islice(members.items(), MAX_OUTAGE_MEMBERS - len(self.members))
        if self.size >= self.worst_size:
            self.worst_size, self.worst_members = self.size, sorted(self.members.values())

    def add_cause(self, other: Outage) -> None:
        ours, theirs = self.cause, other.cause
        self.ends, self.digest = [end for end in self.ends if end in other.ends], self.digest ^ other.digest
        links = [*ours.links, *(link for link in theirs.links[: MAX_LINKS - len(ours.links)] if link not in ours.links)]
        self.cause = Cause(
            [vertex for vertex in ours.vertices if vertex in self.ends],
            sorted(links),
            ours.link_count + theirs.link_count,
            ours.links_complete and theirs.links_complete,
        )


class NetworkState(msgspec.Struct, omit_defaults=True):
    last_number: int = 0
    is_network: bool = False
    anchors: int = 0  # A digest of their ids.
    reached: list[int] = []  # The groups that hold an anchor, ascending.
    most_vertices: int = 0  # About the most that the graph has had while it was no network, and when.
    most_vertices_at: float = 0.0
    seen_at: float = 0.0  # Under a `ttl`: the last moment, to within a quarter of that.
    unheard_since: float = 0.0  # When the input was last heard before a silence.
    doubts_lapses: bool = False  # Some link that was heard before that silence may be yet to lapse.
    back_by: float = 0.0  # After a silence in which every link lapsed: when all must have been announced again.


class CutOff:
    """The vertices that are out, by ascending hash, each with the number of its outage. They may be millions."""

    def __init__(self, history: list[tuple[bytes, bytes]]) -> None:
        vertices = np.frombuffer(b"".join(hashes for hashes, _ in history), "<u8")[::-1]
        numbers = np.frombuffer(b"".join(numbers for _, numbers in history), "<i8")[::-1]
        latest = np.unique(vertices, return_index=True)[1]
        latest = latest[numbers[latest] != NOT_OUT]
        self._vertices: Uint64s = vertices[latest]
        self._numbers: Int64s = numbers[latest]
        self._moves: list[tuple[Uint64s, Int64s]] = []

    def __len__(self) -> int:
        return self._vertices.size

    def numbers_of(self, hashes: Uint64s) -> Int64s:
        if not self._vertices.size:
            return np.full(hashes.size, NOT_OUT)
        at = places_in(self._vertices, hashes)
        return np.where(at >= 0, self._numbers[at], NOT_OUT)

    def vertices_of(self, *numbers: int) -> Uint64s:
        return self._vertices[np.isin(self._numbers, numbers)]

    def release(self, hashes: Uint64s) -> Int64s:
        """Take these distinct vertices, which are out, from their outages. Gives the numbers of those."""
        at, stays = np.searchsorted(self._vertices, hashes), np.ones(self._vertices.size, np.bool_)
        numbers, stays[at] = self._numbers[at], False
        self._vertices, self._numbers = self._vertices[stays], self._numbers[stays]
        self._moves.append((hashes, np.full(hashes.size, NOT_OUT)))
        return numbers

    def add(self, hashes: Uint64s, numbers: Int64s) -> None:
        """Put these vertices, which ascend and are not out, in outages."""
        at = np.searchsorted(self._vertices, hashes)
        self._vertices, self._numbers = np.insert(self._vertices, at, hashes), np.insert(self._numbers, at, numbers)
        self._moves.append((hashes, numbers))

    def move(self, hashes: Uint64s, number: int) -> None:
        """From one outage to another."""
        self._numbers[np.searchsorted(self._vertices, hashes)] = number
        self._moves.append((hashes, np.full(hashes.size, number)))

    @property
    def has_news(self) -> bool:
        return bool(self._moves)

    def take(self, base: bool) -> list[bytes]:
        moves, self._moves = [(self._vertices, self._numbers)] if base else self._moves, []
        return [np.concatenate(column).astype("<u8").tobytes() for column in zip(*moves, strict=True)]


class OutageState:
    """Whoever changes an outage must `touch` it, and whoever changes `network` must `store_network`."""

    def __init__(self, memory: Memory) -> None:
        self.outages = memory.ledger("outages", int, Outage)
        self.cut_off = memory.table("cut_off", tuple[bytes, bytes], CutOff)
        self.stored = memory.ledger("network", int, NetworkState)
        self.network = msgspec.structs.replace(self.stored.get(0, NetworkState()))
        self._shown: dict[int, OpenOutage] = {}

    def store_network(self) -> None:
        if self.network != self.stored.get(0):
            self.stored.put(0, msgspec.structs.replace(self.network))

    def touch(self, outage: Outage) -> None:
        self.outages.put(outage.number, outage)
        self._shown.pop(outage.number, None)

    def erase(self, find_erased: FindErased) -> set[str]:
        """Take erased ids out of what the outages name, and give them. No count changes."""
        named = {
            number: {*one.ends, *one.members.values(), *one.worst_members, *ids_in(msgspec.to_builtins(one.cause))}
            for number, one in self.outages.items()
        }
        erased = find_erased(list(set[str]().union(*named.values())))
        for outage in (self.outages[number] for number, ids in named.items() if ids & erased):
            outage.cause = without_ids(outage.cause, erased.intersection)
            outage.members = {one: name for one, name in outage.members.items() if name not in erased}
            outage.ends = [name for name in outage.ends if name not in erased]
            outage.worst_members = [name for name in outage.worst_members if name not in erased]
            self.touch(outage)
        return erased

    def shown(self) -> tuple[OpenOutage, ...]:
        """The open ones, the newest first."""
        self._shown = {
            number: self._shown.get(number) or OpenOutage(one.fields(), one.label())
            for number, one in sorted(self.outages.items(), reverse=True)
            if one.is_open
        }
        return tuple(self._shown.values())
