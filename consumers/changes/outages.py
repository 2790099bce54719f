"""The life of outages: vertices that could reach an anchor and now cannot, by cause. See docs/outages.md."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
from msgspec.structs import replace

from consumers.changes.causes import Reasons
from consumers.changes.membership import places_in
from consumers.changes.memory import Memory
from consumers.changes.outage_causes import outages_by_cause
from consumers.changes.outage_state import NOT_OUT, UNKNOWN, Outage, OutageState
from consumers.changes.reach import Losses, Reach
from consumers.changes.records import MAX_OUTAGE_MEMBERS, Change, Ending, OutageBegan, Recovery
from consumers.changes.tracker import ReportedGroups, Transition
from consumers.runtime.round_result import Moment, Outages
from sketchops.core.arrays import Uint64s
from sketchops.core.ids import VertexId, id_column
from sketchops.core.vertices import hash_ids
from sketchops.live.graph import LiveGraph
from sketchops.settings.root import Settings

MAX_OPEN = 100
FLAP_SECONDS = 300.0
_MIN_PATIENCE, _MAX_PATIENCE = 15.0, 60.0
# A dead vertex's links go over several moments: within a reporting period if they lapse, and else in a burst.
_MAX_LAPSE_WAIT, _BURST_WAIT, _BURST, _MIN_JOIN_SECONDS = 60.0, 2.0, 4, 10.0


class OutageFeed:
    """Times are those of the input, so a backlog is judged as it would have been at the time."""

    def __init__(self, settings: Settings, memory: Memory) -> None:
        self.state = state = OutageState(memory)
        self._outages, self._cut_off, self._network = state.outages, state.cut_off, state.network
        self._settings, self._ttl = settings, settings.sketch.ttl or 0.0
        self._reach, self._was_unsure = Reach(state.network, state.cut_off), True
        self._now = state.network.seen_at
        self._changes: list[tuple[type[Change], dict[str, Any]]] = []

    def shown(self) -> Outages:
        is_returning = self._now < self._network.back_by or bool(self._held())
        return Outages(self.state.shown(), self._network.is_network, is_returning)

    def step(
        self,
        moment: Moment,
        transition: Transition,
        groups: ReportedGroups,
        anchors: Sequence[VertexId],
        reasons: Reasons,
        removed: Uint64s,
    ) -> list[tuple[type[Change], dict[str, Any]]]:
        """The kind and fields of each change. `groups` must have taken in the transition."""
        self._now, self._changes, graph = moment.as_of or moment.time, [], transition.graph
        network, has_moved = self._network, transition.update is None or bool(transition.changed.size)
        if self._ttl and self._settings.aggregator.outage_expiry:
            self._note_silence(list(moment.silent_topics(self._settings).values()))
        if not self._settings.aggregator.outage_expiry:
            self._give_up()
            network.back_by = 0.0  # Nothing would end a silence that began while outages were kept.
        elif has_moved or anchors or network.anchors:
            self._follow(transition, groups, anchors, reasons)
        if removed.size:
            self._release(removed[self._cut_off.numbers_of(removed) != NOT_OUT], graph, "removed")
        if self._end_holds() or has_moved:
            self._join_by_dead_vertex(graph)
        self._pass_time()
        network.doubts_lapses &= self._now < network.unheard_since + 1.5 * self._ttl
        self.state.store_network()
        return self._changes

    def _note_silence(self, last_records: list[float]) -> None:
        """Of the silent topics. A leap in time, as after an outage of Kafka, may hide a silence that has ended."""
        network, now, ttl = self._network, self._now, self._ttl
        unseen = [network.seen_at] if 0 < network.seen_at < now - ttl / 2 else []
        if (since := max(last_records + unseen, default=0)) > network.unheard_since:
            network.unheard_since, network.doubts_lapses = since, True
        if min(last_records, default=now) < now - ttl:
            network.back_by = math.inf
        elif network.back_by == math.inf:
            network.back_by = now + ttl
        if now > network.seen_at + ttl / 4:
            network.seen_at = now

    def _follow(
        self, transition: Transition, groups: ReportedGroups, anchors: Sequence[VertexId], reasons: Reasons
    ) -> None:
        if (found := self._reach.step(transition, groups, anchors, self._now)) is None:
            self._give_up()
            return
        (lost, gained), graph, held = found, transition.graph, self._held()
        # While a graph comes back after a silence, any piece of it may be the largest for a time.
        reached = int(graph.forest.sizes[self._reach.labels].sum())
        is_unsure = not self._network.anchors and sum(one.size for one in held) > reached
        if self._was_unsure and not is_unsure and len(self._cut_off):
            gained = graph.forest.members(self._reach.labels)
        self._was_unsure, hashes = is_unsure, graph.table.hashes(gained)
        numbers = self._cut_off.numbers_of(hashes)
        is_back = np.isin(numbers, [one.number for one in held]) if is_unsure else numbers != NOT_OUT
        self._release(hashes[is_back], graph, "reconnected")
        if lost.hashes.size and (is_new := self._cut_off.numbers_of(lost.hashes) == NOT_OUT).any():
            self._take_losses(Losses(transition, lost.hashes[is_new], lost.numbers[is_new]), reasons, bool(held))

    def _give_up(self) -> None:
        if self._outages:
            self._cut_off.release(self._cut_off.vertices_of(*self._outages))
        for number in sorted(self._outages):
            self._drop(self._outages[number], "not_one_network")
        self._network.is_network &= bool(self._settings.aggregator.outage_expiry)

    def _release(self, hashes: Uint64s, graph: LiveGraph, ending: Ending) -> None:
        if not hashes.size:
            return
        for number, count in sorted(Counter(self._cut_off.release(hashes).tolist()).items()):
            outage = self._outages[number]
            if outage.is_held and ending == "reconnected":  # So its links went unheard, and more may follow.
                outage.cause, outage.ends, outage.due = UNKNOWN, [], self._now + self._ttl
            elif outage.size == count and outage.due is not None and ending == "reconnected":
                outage = self._report(outage)
            outage.size -= count
            is_out = self._cut_off.numbers_of(np.array(list(outage.members), np.uint64)) != NOT_OUT
            outage.members = dict(compress(outage.members.items(), is_out))
            self.state.touch(outage)
            if outage.size:
                self._name_members(outage, graph)
            elif ending == "removed" or outage.is_held:
                self._drop(outage, ending)
            else:
                outage.mended_at = self._now

    def _name_members(self, outage: Outage, graph: LiveGraph) -> None:
        """Fill up a sample that has run low. It takes a pass over every id."""
        if len(outage.members) < min(outage.size, MAX_OUTAGE_MEMBERS // 2):
            hashes = graph.table.hashes(np.arange(len(graph.table)))
            found = np.flatnonzero(places_in(self._cut_off.vertices_of(outage.number), hashes) >= 0)
            found = found[:MAX_OUTAGE_MEMBERS]
            outage.add_members(0, dict(zip(hashes[found].tolist(), graph.names(found), strict=True)))

    def _take_losses(self, lost: Losses, reasons: Reasons, is_returning: bool) -> None:
        network, room = self._network, self._room()
        doubts_lapses = network.doubts_lapses or self._now < network.back_by < math.inf
        is_doubted = doubts_lapses and ("lapsed" in reasons or lost.transition.update is None)
        # Under steady churn a place comes free at most moments, and seeking causes to fill just that one is slow.
        if not is_doubted and room < MAX_OPEN // 10 and (rest := self._rest()) and not rest.ends:
            self._cut_off.add(lost.hashes, np.full(lost.hashes.size, rest.number))
            rest.cause = replace(rest.cause, links_complete=False)
            named = np.arange(lost.hashes.size)[: MAX_OUTAGE_MEMBERS - len(rest.members)]
            rest.add_members(lost.hashes.size, lost.names(named))
            self.state.touch(rest)
            return
        places, found = outages_by_cause(lost, reasons, 0 if is_doubted else room)
        for outage in found:
            # One that lost no link was only the largest piece so far.
            outage.is_held = is_doubted or (is_returning and not outage.cause.links)
        outages = [self._begin(outage, is_burst=len(found) >= _BURST) for outage in found]
        self._cut_off.add(lost.hashes, np.array([outage.number for outage in outages])[places])
        for outage in outages:
            self._name_members(outage, lost.transition.graph)

    def _room(self) -> int:
        taken = sum(not (one.is_closed or one.is_rest or one.is_held) for one in self._outages.values())
        return max(0, MAX_OPEN - 1 - taken)

    def _rest(self) -> Outage | None:
        return next((one for one in self._outages.values() if one.is_rest and not one.is_closed), None)

    def _held(self) -> list[Outage]:
        return [one for one in self._outages.values() if one.is_held]

    def _begin(self, outage: Outage, is_burst: bool) -> Outage:
        """Gives the outage that it has become, or joined. All that one silence may have caused is held as one."""
        network, now = self._network, self._now
        if outage.is_held:
            wait, outage.is_rest = self._ttl, False
            begun = 0 if now < network.back_by else network.unheard_since + self._ttl / 2
            joined = next((one for one in self._held() if one.since > begun), None)
        else:
            has_lapsed = any(link.how == "lapsed" for link in outage.cause.links)
            wait = bool(outage.ends) * (min(self._ttl / 3, _MAX_LAPSE_WAIT) if has_lapsed else _BURST_WAIT * is_burst)
            joined = self._rest() if outage.is_rest else None
        if joined:
            joined.add_cause(outage)
            joined.add_members(outage.size, outage.members)
        else:
            network.last_number += 1
            outage.number, outage.since, outage.fell_at, outage.due = network.last_number, now, now, now + wait
        self.state.touch(joined or outage)
        return joined or outage

    def _end_holds(self) -> bool:
        """Once the input has been back for long enough, whatever has not come back with it is an outage."""
        ending = [one for one in self._held() if self._now >= max(one.due or 0, self._network.back_by)]
        for outage in ending:
            if outage.since < self._network.back_by - self._ttl:  # Every link lapsed, whether it was down or not.
                outage.cause, outage.ends = UNKNOWN, []
            rest, outage.is_rest = self._rest(), not self._room()
            outage.is_held, outage.fell_at, outage.worst_size = False, self._now, 0
            self.state.touch(outage)
            if outage.is_rest and rest:
                rest.add_cause(outage)
                self._absorb(rest, [outage])
        return bool(ending)

    def _join_by_dead_vertex(self, graph: LiveGraph) -> None:
        """A vertex with no link left is the cause of the young outages whose links all end at it, which are one."""
        earliest = self._now - max(self._ttl / 2, _MIN_JOIN_SECONDS)
        by_end: dict[str, list[Outage]] = defaultdict(list)
        for outage in [one for one in self._outages.values() if one.fell_at >= earliest and one.size]:
            for end in () if outage.is_held else outage.ends:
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
                first.add_cause(other)
            self._absorb(first, others)
            if (vertices := [one for one in first.ends if one in dead]) != first.cause.vertices:
                first.cause = replace(first.cause, vertices=vertices)
                self.state.touch(first)
            if first.due is not None and vertices == first.ends:  # No more of its cause can come.
                first.due = self._now

    def _absorb(self, outage: Outage, others: list[Outage]) -> None:
        if others:
            self._cut_off.move(self._cut_off.vertices_of(*(other.number for other in others)), outage.number)
            self.state.touch(outage)
        for other in others:
            outage.add_members(other.size, other.members)
            self._drop(other, "merged")

    def _pass_time(self) -> None:
        now, outages = self._now, [one for _, one in sorted(self._outages.items()) if not one.is_held]
        for outage in outages:
            if outage.due is not None and now >= outage.due:
                self._report(outage)
        closed, oldest = [], now - self._settings.aggregator.outage_expiry
        for outage in outages:
            if outage.size and outage.fell_at < oldest:
                self._cut_off.release(self._cut_off.vertices_of(outage.number))
                self._drop(outage, "expired")
            elif outage.mended_at is not None and now - outage.mended_at >= outage.patience:
                self._close(outage, "reconnected")
                closed.append((outage.mended_at, outage.number))
        for place, (mended_at, number) in enumerate(sorted(closed, reverse=True)):
            if place >= MAX_OPEN or now - mended_at > FLAP_SECONDS:
                self._outages.put(number, None)

    def _report(self, new: Outage) -> Outage:
        """As a flap of the outage that had the same cause, if there is one. Gives the one that it now is."""
        outage, is_news = next((one for one in self._outages.values() if _is_flap(new, one)), new), True
        if outage is new:
            new.due = None
            new.add_members(0, {})
        else:
            mended_for = 0.0 if outage.mended_at is None else new.since - outage.mended_at
            outage.patience = min(max(3 * mended_for, _MIN_PATIENCE), _MAX_PATIENCE)
            is_news, outage.is_closed, outage.fell_at = outage.is_closed, False, new.since
            outage.flaps, outage.digest = outage.flaps + 1, new.digest
            if new.cause.links:
                outage.cause, outage.ends = new.cause, new.ends
            else:
                hashes = hash_ids(id_column(outage.worst_members), self._settings.sketch.seed)
                is_out = self._cut_off.numbers_of(hashes) == new.number
                new.members |= compress(zip(hashes.tolist(), outage.worst_members, strict=True), is_out)
            self._absorb(outage, [new])
        self.state.touch(outage)
        if is_news:
            self._changes.append((OutageBegan, outage.fields() | {"component": ""}))
        return outage

    def _close(self, outage: Outage, ending: Ending) -> None:
        if outage.is_open:
            at_worst = {"size": outage.worst_size, "members": outage.worst_members}
            self._changes.append((Recovery, outage.fields() | at_worst | {"component": "", "ending": ending}))
            outage.is_closed = True
            self.state.touch(outage)

    def _drop(self, outage: Outage, ending: Ending) -> None:
        self._close(outage, ending)
        self._outages.put(outage.number, None)
        outage.size = 0


def _is_flap(new: Outage, old: Outage) -> bool:
    if old.due is not None or (old.mended_at is not None and new.since - old.mended_at > FLAP_SECONDS):
        return False
    if not new.cause.links:  # As after a restart, where only the members can tell.
        return new.digest == old.digest
    if new.cause.vertices or old.cause.vertices:
        return new.cause.vertices == old.cause.vertices
    return [(link.u, link.v) for link in new.cause.links] == [(link.u, link.v) for link in old.cause.links]
