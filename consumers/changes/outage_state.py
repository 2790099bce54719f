"""What the feed knows of outages, and the form in which its checkpoints store that."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from consumers.changes.erased import FindErased, ids_in, without_ids
from consumers.changes.membership import places_in
from consumers.changes.records import Cause
from consumers.runtime.round_result import OpenOutage, Outages
from sketchops.core.arrays import Bools, Int64s, Uint64s
from sketchops.core.container import pack, unpack

_KIND, _VERSION = "outages", 1
NOT_OUT, UNHEARD = 0, -1  # In place of an outage's number. The second is for what lapsed while the input was silent.
_NAMED_LINKS, _MAX_LABEL = 3, 200


class Outage(msgspec.Struct, kw_only=True, omit_defaults=True):
    number: int
    since: float
    cause: Cause
    ends: list[str]  # The vertices that every link of the cause ends at.
    size: int
    members: dict[int, str]  # A sample, by hash.
    digest: int  # The XOR of the hashes of those that it last cut off.
    worst_size: int = 0
    worst_members: list[str] = []
    flaps: int = 0
    is_rest: bool = False
    fell_at: float  # When it last began.
    due: float | None = None  # It is not reported until then, since the rest of its cause may be yet to come.
    mended_at: float | None = None
    patience: float = 0.0  # How long it stays open once it is mended.
    is_closed: bool = False  # It is remembered only to know a flap.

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


class NetworkState(msgspec.Struct, omit_defaults=True):
    last_number: int = 0
    is_network: bool = False
    reached: list[int] = []  # The groups that hold an anchor, ascending.
    most_vertices: int = 0  # About the most that the graph has had while it was no network, and when.
    most_vertices_at: float = 0.0
    doubt_until: float = 0.0  # Links that lapse before then may only have gone unheard.


class _Stored(msgspec.Struct):
    is_whole: bool
    standing: NetworkState
    outages: dict[int, Outage | None]  # None for one that is forgotten.


class OutageState:
    """Whoever changes an outage must `touch` it. Only what has changed since the last `take_stored` is stored."""

    def __init__(self, stored: Iterable[bytes] = ()) -> None:
        self.standing, self._stored_standing = NetworkState(), NetworkState()
        self.outages: dict[int, Outage] = {}
        self._vertices: Uint64s = np.empty(0, np.uint64)  # Those that are out, ascending, and their outages.
        self._numbers: Int64s = np.empty(0, np.int64)
        self._touched: set[int] = set()
        self._moves: list[tuple[Uint64s, Int64s]] = []
        self._shown: dict[int, OpenOutage] = {}
        self._has_whole = False
        history: list[tuple[Uint64s, Int64s]] = []
        for container in (unpack(value, _KIND, _VERSION) for value in stored if value):
            part = container.meta(_Stored)
            if part.is_whole:
                self.outages, history, self._has_whole = {}, [], True
            self.standing = part.standing
            self.outages = {number: one for number, one in (self.outages | part.outages).items() if one}
            history.append((container.array("vertices", np.uint64), container.array("outages", np.int64)))
        if history:
            vertices, numbers = (np.concatenate(column)[::-1] for column in zip(*history, strict=True))
            latest = np.unique(vertices, return_index=True)[1]
            latest = latest[numbers[latest] != NOT_OUT]
            self._vertices, self._numbers = vertices[latest], numbers[latest]
        self._stored_standing, self._unshown = msgspec.structs.replace(self.standing), set(self.outages)

    @property
    def vertex_count(self) -> int:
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
        if hashes.size:
            self._moves.append((hashes, np.full(hashes.size, NOT_OUT)))
        return numbers

    def add(self, hashes: Uint64s, number: int | Int64s) -> None:
        """Put these distinct vertices, which are not out, in an outage."""
        if not hashes.size:
            return
        order = hashes.argsort()
        hashes, numbers = hashes[order], np.full(hashes.size, number)[order]
        self._moves.append((hashes, numbers))
        is_old = np.ones(self._vertices.size + hashes.size, np.bool_)
        is_old[self._vertices.searchsorted(hashes) + np.arange(hashes.size)] = False
        self._vertices, self._numbers = (
            _interleaved(self._vertices, hashes, is_old),
            _interleaved(self._numbers, numbers, is_old),
        )

    def move(self, hashes: Uint64s, number: int) -> None:
        """From one outage to another."""
        self._numbers[np.searchsorted(self._vertices, hashes)] = number
        self._moves.append((hashes, np.full(hashes.size, number)))

    def touch(self, outage: Outage) -> None:
        self._touched.add(outage.number)
        self._unshown.add(outage.number)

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

    def forget(self, outage: Outage) -> None:
        self.touch(outage)
        del self.outages[outage.number]

    def shown(self) -> Outages:
        """The open ones, the newest first."""
        for number in self._unshown:
            if (one := self.outages.get(number)) and one.due is None and not one.is_closed:
                self._shown[number] = OpenOutage(one.fields(), one.label())
            else:
                self._shown.pop(number, None)
        self._unshown.clear()
        return Outages(tuple(map(self._shown.__getitem__, sorted(self._shown, reverse=True))), self.standing.is_network)

    @property
    def has_news(self) -> bool:
        return bool(self._touched or self._moves) or self.standing != self._stored_standing

    def take_stored(self, base: bool) -> bytes:
        """For a checkpoint: in a base everything, and otherwise what is new."""
        is_whole = base or not self._has_whole
        if not is_whole and not self.has_news:
            return b""
        changed = {number: self.outages.get(number) for number in sorted(self.outages if is_whole else self._touched)}
        moves = (
            [(self._vertices, self._numbers)] if is_whole else [(self._vertices[:0], self._numbers[:0]), *self._moves]
        )
        arrays = dict(zip(("vertices", "outages"), map(np.concatenate, zip(*moves, strict=True)), strict=True))
        self._touched, self._moves, self._has_whole = set(), [], True
        self._stored_standing = msgspec.structs.replace(self.standing)
        return pack(_KIND, _VERSION, _Stored(is_whole, self.standing, changed), arrays)


def _interleaved(old: NDArray[Any], new: NDArray[Any], is_old: Bools) -> NDArray[Any]:
    both = np.empty(is_old.size, old.dtype)
    both[is_old], both[~is_old] = old, new
    return both
