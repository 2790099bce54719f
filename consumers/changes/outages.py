"""The life of outages: vertices that could reach an anchor and now cannot, by cause. See docs/outages.md."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import compress, islice
from typing import Any

import numpy as np
from msgspec.structs import replace

from consumers.changes.membership import places_in
from consumers.changes.outage_causes import Loss, losses_by_cause
from consumers.changes.outage_state import NOT_OUT, UNHEARD, Outage, OutageState
from consumers.changes.reach import NO_LABELS, Losses, Reach
from consumers.changes.records import (
    MAX_LINKS,
    MAX_OUTAGE_MEMBERS,
    Cause,
    Change,
    Ending,
    OutageBegan,
    Recovery,
)
from consumers.changes.regroupings import Reasons
from consumers.changes.tracker import Groups, Transition
from consumers.runtime.round_result import Moment
from sketchops.core.arrays import Int32s, Uint64s
from sketchops.core.ids import id_column
from sketchops.core.vertices import hash_ids
from sketchops.live.graph import LiveGraph
from sketchops.settings.root import Settings

MAX_OPEN = 100
FLAP_SECONDS = 300.0
_MIN_PATIENCE, _MAX_PATIENCE = 15.0, 60.0
_MIN_NETWORK = 3
_MOST_VERTICES_SECONDS = 7 * 86_400
# A dead vertex's links go over several moments: within a reporting period if they lapse, and else in a burst.
_MAX_LAPSE_WAIT, _BURST_WAIT, _BURST, _MIN_JOIN_SECONDS = 60.0, 2.0, 4, 10.0


class OutageFeed:
    """Times are those of the input, so a backlog is judged as it would have been at the time."""

    def __init__(self, settings: Settings, stored: Iterable[bytes]) -> None:
        self.state = OutageState(stored)
        self._settings, self._ttl = settings, settings.sketch.ttl or 0.0
        self._reach = Reach(self.state.standing.reached)
        self._has_unheard = bool(self.state.vertices_of(UNHEARD).size)
        self._now = 0.0
        self._changes: list[tuple[type[Change], dict[str, Any]]] = []

    def step(
        self,
        moment: Moment,
        transition: Transition,
        groups: Groups,
        anchors: Int32s | None,
        reasons: Reasons,
        removed: Uint64s,
    ) -> list[tuple[type[Change], dict[str, Any]]]:
        """The kind and fields of each change. `groups` must have taken in the transition."""
        self._now, self._changes, graph = moment.as_of or moment.time, [], transition.graph
        is_silent = moment.input_is_silent(self._settings)
        # The margin spares a checkpoint at every moment of a silence.
        if is_silent and self._ttl and self.state.standing.doubt_until < self._now + self._ttl / 2:
            self.state.standing.doubt_until = self._now + self._ttl
        has_moved = transition.updates is None or bool(transition.changed.size)
        if has_moved or anchors is not None:
            self._follow(transition, groups, anchors, reasons)
        if removed.size:
            self._release(removed[self.state.numbers_of(removed) != NOT_OUT], graph, "removed")
        if self._has_unheard:
            self._settle_unheard(graph)
        if has_moved:
            self._join_by_dead_vertex(graph)
        self._pass_time()
        return self._changes

    def _follow(self, transition: Transition, groups: Groups, anchors: Int32s | None, reasons: Reasons) -> None:
        state, standing, graph = self.state, self.state.standing, transition.graph
        labels = NO_LABELS
        if anchors is not None:
            labels = np.unique(graph.labels[anchors])
            labels = labels[labels >= 0]
        elif standing.is_network:
            labels = self._reach.main_component(transition, groups, lambda some: state.numbers_of(some) != NOT_OUT)
        if standing.is_network:
            lost, gained = self._reach.compare(transition, labels)
            held = int(graph.forest.sizes[labels].sum()) + state.vertex_count + lost.hashes.size
            if self._settings.aggregator.outage_expiry and (
                anchors is not None or 2 * held > graph.forest.vertex_count
            ):
                self._take_back(graph.table.hashes(gained), graph)
                self._take_losses(lost, reasons)
            else:
                self._give_up(graph)
        if not standing.is_network and self._settings.aggregator.outage_expiry:
            labels = self._majority(transition) if anchors is None else labels
            standing.is_network = anchors is not None or bool(labels.size)
        self._reach.accept(graph, groups, labels if standing.is_network else NO_LABELS)
        standing.reached = self._reach.groups

    def _majority(self, transition: Transition) -> Int32s:
        """A graph of small groups that dwindles to one of them has not become a network."""
        standing, count = self.state.standing, transition.graph.forest.vertex_count
        if 8 * count > 9 * standing.most_vertices or self._now > standing.most_vertices_at + _MOST_VERTICES_SECONDS:
            standing.most_vertices, standing.most_vertices_at = count, self._now
        return self._reach.component_above(transition, max(max(count, standing.most_vertices) // 2, _MIN_NETWORK - 1))

    def _give_up(self, graph: LiveGraph) -> None:
        state = self.state
        state.release(state.vertices_of(UNHEARD, *state.outages))
        for outage in list(state.outages.values()):
            self._drop(outage, "not_one_network")
        state.standing.is_network = self._has_unheard = False
        self._reach.forget_sizes(graph)

    def _take_back(self, hashes: Uint64s, graph: LiveGraph) -> None:
        numbers = self.state.numbers_of(hashes)
        # While a graph comes back after a silence, any piece of it may be the largest for a time.
        self._release(hashes[numbers == UNHEARD if self._has_unheard else numbers != NOT_OUT], graph, "reconnected")

    def _release(self, hashes: Uint64s, graph: LiveGraph, ending: Ending) -> None:
        if not hashes.size:
            return
        state, counts, back = self.state, Counter(self.state.release(hashes).tolist()), set(hashes.tolist())
        del counts[UNHEARD]
        for number, count in sorted(counts.items()):
            outage = state.outages[number]
            if outage.size == count and outage.due is not None and ending == "reconnected":
                outage = self._report(outage)
            outage.size -= count
            for one in back.intersection(outage.members):
                del outage.members[one]
            state.touch(outage)
            if outage.size:
                self._name_members(outage, graph)
            elif ending == "removed":
                self._drop(outage, ending)
            else:
                outage.mended_at = self._now

    def _name_members(self, outage: Outage, graph: LiveGraph) -> None:
        """Fill up a sample that has run low. It takes a pass over every id."""
        if len(outage.members) < min(outage.size, MAX_OUTAGE_MEMBERS // 2):
            hashes = graph.table.hashes(np.arange(len(graph.table)))
            found = np.flatnonzero(places_in(self.state.vertices_of(outage.number), hashes) >= 0)[:MAX_OUTAGE_MEMBERS]
            _add_members(outage, 0, dict(zip(hashes[found].tolist(), graph.names(found), strict=True)))

    def _take_losses(self, lost: Losses, reasons: Reasons) -> None:
        state = self.state
        if not lost.hashes.size:
            return
        is_new = state.numbers_of(lost.hashes) == NOT_OUT
        if self._now < state.standing.doubt_until and ("lapsed" in reasons or lost.transition.updates is None):
            state.add(lost.hashes[is_new], UNHEARD)
            self._has_unheard = True
            return
        if not is_new.any():
            return
        lost = Losses(lost.transition, lost.hashes[is_new], lost.numbers[is_new])
        room = max(0, MAX_OPEN - 1 - sum(not (one.is_closed or one.is_rest) for one in state.outages.values()))
        # Under steady churn a place comes free at most moments, and seeking causes to fill just that one is slow.
        if room < MAX_OPEN // 10 and (rest := self._rest()) and not rest.ends:
            state.add(lost.hashes, rest.number)
            rest.cause = replace(rest.cause, links_complete=False)
            _add_members(rest, lost.hashes.size, lost.names(np.arange(lost.hashes.size)[: _room_for_members(rest)]))
            state.touch(rest)
            return
        found = list(losses_by_cause(lost, reasons, room))
        outages = [self._begin(loss, is_burst=len(found) >= _BURST) for loss in found]
        numbers = np.repeat([outage.number for outage in outages], [loss.hashes.size for loss in found])
        state.add(np.concatenate([loss.hashes for loss in found]), numbers)
        for outage in outages:
            self._name_members(outage, lost.transition.graph)

    def _rest(self) -> Outage | None:
        return next((one for one in self.state.outages.values() if one.is_rest and not one.is_closed), None)

    def _begin(self, loss: Loss, is_burst: bool = False) -> Outage:
        state, now = self.state, self._now
        has_lapsed = any(link.how == "lapsed" for link in loss.cause.links)
        wait = min(self._ttl / 3, _MAX_LAPSE_WAIT) if has_lapsed else _BURST_WAIT * is_burst
        outage = Outage(
            number=state.standing.last_number + 1,
            since=now,
            fell_at=now,
            due=now + wait * bool(loss.ends),
            cause=loss.cause,
            ends=loss.ends,
            size=loss.hashes.size,
            members=loss.members,
            digest=int(np.bitwise_xor.reduce(loss.hashes)),
            is_rest=loss.is_rest,
        )
        if loss.is_rest and (rest := self._rest()):
            _add_cause(rest, outage)
            _add_members(rest, outage.size, outage.members)
            outage = rest
        else:
            state.standing.last_number, state.outages[outage.number] = outage.number, outage
        state.touch(outage)
        return outage

    def _settle_unheard(self, graph: LiveGraph) -> None:
        """Once the input has been back for long enough, whatever has not come back with it is an outage."""
        state = self.state
        if self._now < state.standing.doubt_until and state.vertices_of(UNHEARD).size:
            return
        self._has_unheard = False
        self._take_back(graph.table.hashes(graph.forest.members(self._reach.labels)), graph)
        if (missing := state.vertices_of(UNHEARD)).size:
            outage = self._begin(Loss(missing, {}, Cause([], [], 0, False), [], False))
            state.move(missing, outage.number)
            self._name_members(outage, graph)

    def _join_by_dead_vertex(self, graph: LiveGraph) -> None:
        """A vertex with no link left is the cause of the young outages whose links all end at it, which are one."""
        earliest = self._now - max(self._ttl / 2, _MIN_JOIN_SECONDS)
        by_end: dict[str, list[Outage]] = defaultdict(list)
        for outage in [one for one in self.state.outages.values() if one.fell_at >= earliest and one.size]:
            for end in outage.ends:
                by_end[end].append(outage)
        if not by_end:
            return
        is_linked = graph.adjacency.has_edges_at(graph.find(list(by_end))).tolist()
        dead = {end for end, linked in zip(by_end, is_linked, strict=True) if not linked}
        for end in sorted(dead, key=lambda end: (-len(by_end[end]), end)):
            sharing = [one for one in by_end[end] if one.size and end in one.ends]
            if not sharing:
                continue
            first, *others = sorted(sharing, key=lambda one: (one.due is not None, one.number))
            for other in others:
                _add_cause(first, other)
                first.digest ^= other.digest
            self._absorb(first, others)
            if (vertices := [one for one in first.ends if one in dead]) != first.cause.vertices:
                first.cause = replace(first.cause, vertices=vertices)
                self.state.touch(first)
            if first.due is not None and vertices == first.ends:  # No more of its cause can come.
                first.due = self._now

    def _absorb(self, outage: Outage, others: list[Outage]) -> None:
        if others:
            self.state.move(self.state.vertices_of(*(other.number for other in others)), outage.number)
            self.state.touch(outage)
        for other in others:
            _add_members(outage, other.size, other.members)
            self._drop(other, "merged")

    def _pass_time(self) -> None:
        state, now = self.state, self._now
        for outage in [one for one in state.outages.values() if one.due is not None and now >= one.due]:
            self._report(outage)
        closed, oldest = [], now - self._settings.aggregator.outage_expiry
        for outage in [one for one in state.outages.values() if not one.size or one.fell_at < oldest]:
            if outage.size:
                state.release(state.vertices_of(outage.number))
                self._drop(outage, "expired")
            elif outage.mended_at is not None and now - outage.mended_at >= outage.patience:
                self._close(outage, "reconnected")
                closed.append((outage.mended_at, outage.number))
        for place, (mended_at, number) in enumerate(sorted(closed, reverse=True)):
            if place >= MAX_OPEN or now - mended_at > FLAP_SECONDS:
                state.forget(state.outages[number])

    def _report(self, new: Outage) -> Outage:
        """As a flap of the outage that had the same cause, if there is one. Gives the one that it now is."""
        outage, is_news = next((one for one in self.state.outages.values() if _is_flap(new, one)), new), True
        if outage is new:
            new.due = None
            _add_members(new, 0, {})
        else:
            mended_for = 0.0 if outage.mended_at is None else new.since - outage.mended_at
            outage.patience = min(max(3 * mended_for, _MIN_PATIENCE), _MAX_PATIENCE)
            is_news, outage.is_closed, outage.fell_at = outage.is_closed, False, new.since
            outage.flaps, outage.digest = outage.flaps + 1, new.digest
            if new.cause.links:
                outage.cause, outage.ends = new.cause, new.ends
            else:
                hashes = hash_ids(id_column(outage.worst_members), self._settings.sketch.seed)
                is_out = self.state.numbers_of(hashes) == new.number
                new.members |= compress(zip(hashes.tolist(), outage.worst_members, strict=True), is_out)
            self._absorb(outage, [new])
        self.state.touch(outage)
        if is_news:
            self._changes.append((OutageBegan, outage.fields() | {"component": ""}))
        return outage

    def _close(self, outage: Outage, ending: Ending) -> None:
        if outage.due is None and not outage.is_closed:
            at_worst = {"size": outage.worst_size, "members": outage.worst_members}
            self._changes.append((Recovery, outage.fields() | at_worst | {"component": "", "ending": ending}))
            outage.is_closed = True
            self.state.touch(outage)

    def _drop(self, outage: Outage, ending: Ending) -> None:
        self._close(outage, ending)
        self.state.forget(outage)
        outage.size = 0


def _is_flap(new: Outage, old: Outage) -> bool:
    if old.due is not None or (old.mended_at is not None and new.since - old.mended_at > FLAP_SECONDS):
        return False
    if not new.cause.links:  # As after a restart, where only the members can tell.
        return new.digest == old.digest
    if new.cause.vertices or old.cause.vertices:
        return new.cause.vertices == old.cause.vertices
    return _pairs(new.cause) == _pairs(old.cause)


def _pairs(cause: Cause) -> list[tuple[str, str]]:
    return [(link.u, link.v) for link in cause.links]


def _room_for_members(outage: Outage) -> int:
    return MAX_OUTAGE_MEMBERS - len(outage.members)


def _add_members(outage: Outage, count: int, members: dict[int, str]) -> None:
    outage.size, outage.mended_at = outage.size + count, None
    outage.members |= islice(members.items(), _room_for_members(outage))
    if outage.size >= outage.worst_size:
        outage.worst_size, outage.worst_members = outage.size, sorted(outage.members.values())


def _add_cause(outage: Outage, other: Outage) -> None:
    ours, theirs = outage.cause, other.cause
    outage.ends = [end for end in outage.ends if end in other.ends]
    links = [*ours.links, *(link for link in theirs.links[: MAX_LINKS - len(ours.links)] if link not in ours.links)]
    outage.cause = Cause(
        [vertex for vertex in ours.vertices if vertex in outage.ends],
        sorted(links, key=lambda link: (link.u, link.v)),
        ours.link_count + theirs.link_count,
        ours.links_complete and theirs.links_complete,
    )
