"""The change feed's decisions: what changed since the last moment, and what to store so that a restart knows it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from msgspec import to_builtins
from msgspec.structs import replace

from consumers.changes.causes import Reasons
from consumers.changes.checkpoints import Checkpoint, Mark, encode_checkpoint
from consumers.changes.detours import detours
from consumers.changes.erased import FindErased, ids_in, without_ids
from consumers.changes.former_groups import FormerGroups
from consumers.changes.members import MemberRows, moved_members
from consumers.changes.membership import Membership, Moves
from consumers.changes.memory import Memory
from consumers.changes.outages import OutageFeed
from consumers.changes.records import (
    MAX_CUT_EDGES,
    SAMPLE_MEMBERS,
    Change,
    CutFell,
    CutRose,
    CutValue,
    How,
    WatchChange,
    encode_change,
)
from consumers.changes.regroupings import regroupings
from consumers.changes.tracker import ReportedGroups, Tracker
from consumers.changes.watches import WatchFeed
from consumers.runtime.round_result import Moment, Outages, RoundResult
from sketchops.core.arrays import Int64s, Uint64s
from sketchops.core.ids import VertexId, id_column
from sketchops.core.sets import distinct
from sketchops.core.vertices import hash_ids
from sketchops.kafka.topics import Topics
from sketchops.live.changes import Changes
from sketchops.live.graph import LiveGraph
from sketchops.queries.cuts import Cut
from sketchops.queries.groups import labels_by_size
from sketchops.queries.min_cut import MinCut
from sketchops.settings.root import Settings
from sketchops.sketch.view import GraphView
from sketchops.wire.results import reaches

REBASE_SECONDS = 24 * 3600  # A vertex's history is read from a base, and old checkpoints are trimmed after one.
BASE_KEY = b"base"
MAX_VALUE_BYTES = 800_000
_CHECKPOINT_COST = 50  # What one more message costs a restore, in moves.
_MIN_BASE_COST = 10_000
_MAX_REASONS = 1 << 22
_NEW_BRIDGE_SECONDS = 3600

Record = tuple[str, bytes, bytes | None]  # Topic, key and value.


@dataclass(frozen=True)
class StoredFeed:
    """What Kafka holds of the feed: a base with the checkpoints after it, and the number of the last change.

    `members` is what the members topic says, if that is to be written.
    """

    checkpoints: Sequence[Checkpoint] = ()
    last_change: int = 0
    max_bytes: int = MAX_VALUE_BYTES
    members: MemberRows | None = None


class ChangeFeed:
    """Turns moments of a live graph into the records of the changes, groups and members topics. It does no I/O.

    The records of one moment must be committed together or not at all. If they are not, make a new feed from Kafka.
    """

    def __init__(self, settings: Settings, stored: StoredFeed | None = None) -> None:
        """Without checkpoints, the first components are taken as given."""
        stored = stored or StoredFeed()
        checkpoints = stored.checkpoints
        self._settings, self._topics, self._max_bytes = settings, Topics.of(settings), stored.max_bytes
        self._last_change = max([stored.last_change, *(checkpoint.mark.last_change for checkpoint in checkpoints)])
        usable = checkpoints and checkpoints[-1].mark.seed == settings.sketch.seed
        self._mark = mark = checkpoints[-1].mark if usable else None
        self._tracker = Tracker(
            Membership.from_moves([checkpoint.moves for checkpoint in checkpoints]) if mark else None
        )
        self._reasons: dict[How, Uint64s] = {}
        self._offsets = mark.offsets if mark else {}
        self._cut_offsets = (mark.cut_offsets or mark.offsets) if mark else {}
        self._base_time = checkpoints[0].mark.time if checkpoints else 0.0
        self._cost = sum(len(checkpoint.moves) + _CHECKPOINT_COST for checkpoint in checkpoints[1:])
        self._writes_members, self._stored_members = stored.members is not None, stored.members
        self._members: list[MemberRows] = []
        self._watched = id_column([vertex for watch in settings.watches for vertex in watch.between])
        self._memory = memory = Memory([checkpoint.memory for checkpoint in checkpoints] if mark else [])
        self._watches = WatchFeed(settings.watches, [checkpoint.mark for checkpoint in checkpoints], memory)
        self._former, self._outages = FormerGroups(memory), OutageFeed(settings, memory)
        self._new_bridges, self._knows_bridges = memory.ledger("new_bridges", int, float), False
        self._removed: Uint64s = np.empty(0, np.uint64)
        self._find_erased: FindErased | None = None
        self.anchors: Sequence[VertexId] = settings.answers.anchors

    @property
    def outages(self) -> Outages:
        return self._outages.shown()

    def new_bridges(self, now: float) -> int | None:
        """How many links have become bridges in the last hour, and still were in the last round."""
        is_new = (since > now - _NEW_BRIDGE_SECONDS for since in self._new_bridges.values())
        return sum(is_new) if self._knows_bridges else None

    @property
    def watch_states(self) -> Mapping[str, bool | None]:
        """Whether each watch held at the last moment, by name. The mapping is never written to."""
        return self._watches.watcher.holds

    def note_reasons(self, reasons: Reasons) -> None:
        for how, pairs in reasons.items():
            if pairs.size:
                self._reasons[how] = np.concatenate([self._reasons.get(how, pairs[:0])[-_MAX_REASONS:], pairs])

    def note_removals(self, hashes: Uint64s, stamps: Int64s) -> None:
        """Vertices that were removed on purpose, and so are in no outage. Those of earlier moments are passed over."""
        is_new = stamps >= 1000 * (self._mark.as_of or 0) if self._mark else stamps < 0
        self._removed = distinct(self._removed, hashes[is_new]) if is_new.any() else self._removed

    def note_erasures(self, hashes: Uint64s, find_erased: FindErased) -> None:
        """These vertices count as removed. The next report, and the outages from then on, name no erased id."""
        self._removed, self._find_erased = distinct(self._removed, hashes), find_erased

    @property
    def groups(self) -> ReportedGroups:
        return self._tracker.groups

    def accepts(self, moment: Moment) -> bool:
        """Only a consistent moment is reported, and none from before the last one."""
        # Links that were reported as lapsed may still be live at an earlier time.
        is_earlier = self._settings.sketch.ttl and self._mark and (moment.as_of or 0) < (self._mark.as_of or 0)
        return moment.consistent and reaches(moment.offsets, self._offsets) and not is_earlier

    def detours(self, graph: LiveGraph, upcoming: Changes) -> Changes:
        """Those of the next inserts that mend a split or a watch, which is then no news."""
        watched = graph.find(self._watched)
        return upcoming[detours(self._tracker.compare(graph, 0), upcoming.us, upcoming.vs, watched[watched >= 0])]

    def moment_records(self, moment: Moment, graph: LiveGraph, view: GraphView | None = None) -> list[Record]:
        """The changes that lead to this graph, and their checkpoint. The graph must be certified.

        One that is only a spanning forest needs its `view`.
        """
        mark = self._mark
        if not self.accepts(moment):
            return []
        give_back = partial(self._former.give_back, moment.time)
        transition = self._tracker.compare(graph, mark.sequence + 1 if mark else 0, give_back)
        if len(transition.moves):
            self._former.note(moment.time, transition.before[distinct(transition.overlaps.before)], transition.after)
        self._tracker.accept(transition)
        found = list(regroupings(transition, self._reasons)) if mark and len(transition.moves) else []
        watched = self._watches.step(transition, view, self._reasons, self.groups)
        found += [(WatchChange, fields) for fields in watched]
        find_erased, self._find_erased = self._find_erased, None
        if find_erased and (erased := self._outages.state.erase(find_erased)):
            self._removed = distinct(self._removed, hash_ids(id_column(list(erased)), self._settings.sketch.seed))
        found += self._outages.step(moment, transition, self.groups, self.anchors, self._reasons, self._removed)
        changes = [self._stamped(kind, fields, moment, self._offsets) for kind, fields in found]
        if find_erased:
            self._outages.state.erase(find_erased)
            erased = find_erased(list({one for change in changes for one in ids_in(to_builtins(change))}))
            changes = [without_ids(change, erased.intersection) for change in changes]
        if self._writes_members:
            self._members += moved_members(transition, self.groups, self._stored_members)
        self._offsets, self._reasons, self._stored_members = dict(moment.offsets), {}, None
        self._removed, has_news = self._removed[:0], self._watches.broken.has_news or self._memory.has_news
        base_is_old = moment.time - self._base_time > REBASE_SECONDS
        if mark and not len(transition.moves) and not base_is_old and not has_news:
            return []
        # Only the moves are stored, until they outweigh the whole membership.
        moves = transition.moves
        self._cost += len(moves) + _CHECKPOINT_COST
        base = mark is None or base_is_old or self._cost > max(graph.forest.vertex_count, _MIN_BASE_COST)
        if base:
            moves, self._cost, self._base_time = self._tracker.all_moves() if mark else moves, 0, moment.time
        self._mark = Mark(
            sequence=mark.sequence + 1 if mark else 0,
            base=base,
            seed=self._settings.sketch.seed,
            time=moment.time,
            offsets=self._offsets,
            caught_up=moment.caught_up,
            last_change=self._last_change,
            cuts=mark.cuts if mark else {},
            cut_offsets=self._cut_offsets,
            as_of=moment.as_of,
            watches={key: not is_broken for key, is_broken in self._watches.broken.take(base).items()},
        )
        return list(self._encoded(changes, Checkpoint(self._mark, moves, self._memory.take(base))))

    def cut_records(self, result: RoundResult) -> list[Record]:
        """How the min cut has moved since the last round. It counts once the feed has reached the round's offsets."""
        mark, offsets = self._mark, result.offsets
        in_order = reaches(self._offsets, offsets) and reaches(offsets, self._cut_offsets)
        if mark is None or self.groups.graph is None or not result.consistent or not in_order:
            return []
        self._note_bridges(result)
        min_cut, members = result.answers.get(MinCut), result.largest_members
        cuts, changes = step_cuts(mark.cuts, min_cut), []
        if cuts.change and min_cut:
            (kind, fields), largest = cuts.change, min_cut.of_largest_component
            fields = fields | {"component": largest.component, "size": largest.size, "members": members}
            fields["group"] = self.groups.of_id(members[0])
            changes.append(self._stamped(kind, fields, result, self._cut_offsets))
        self._cut_offsets = dict(offsets)
        if cuts.known == mark.cuts:
            return []
        self._cost += _CHECKPOINT_COST
        self._mark = replace(
            mark,
            sequence=mark.sequence + 1,
            base=False,
            offsets=self._offsets,
            last_change=self._last_change,
            cuts=cuts.known,
            watches={},
            cut_offsets=self._cut_offsets,
        )
        return list(self._encoded(changes, Checkpoint(self._mark, Moves.none())))

    def _note_bridges(self, result: RoundResult) -> None:
        """They are stored with the next moment."""
        stored, self._knows_bridges = self._new_bridges, result.bridges is not None
        newest = result.bridges.newest(stored, result.time - _NEW_BRIDGE_SECONDS) if result.bridges else stored
        for pair in sorted(stored.keys() ^ newest.keys()):
            stored.put(pair, newest.get(pair))

    def take_members(self) -> Iterator[Record] | None:
        """The members topic's records of the last moment, if it has any. They are made as they are read."""
        waiting, self._members = self._members, []
        return (
            ((self._topics.members, *message) for rows in waiting for message in rows.messages()) if waiting else None
        )

    def _stamped(self, kind: type[Change], fields: dict[str, Any], moment: Moment, previous: dict[int, int]) -> Change:
        self._last_change += 1
        return kind(
            number=self._last_change,
            time=moment.time,
            offsets=dict(moment.offsets),
            previous_offsets=previous,
            caught_up=moment.caught_up,
            consistent=moment.consistent,
            as_of=moment.as_of,
            **fields,
        )

    def _encoded(self, changes: list[Change], checkpoint: Checkpoint) -> Iterator[Record]:
        for change in changes:
            yield self._topics.changes, change.kind.encode(), encode_change(change, self._max_bytes)
        for value in encode_checkpoint(checkpoint, self._max_bytes):
            yield self._topics.groups, BASE_KEY if checkpoint.mark.base else b"moves", value


def sample_members(view: GraphView) -> list[str]:
    """Those of the largest component that have the smallest hashes."""
    members = np.flatnonzero(np.isin(view.components().labels, labels_by_size(view)[:1]))
    return view.names.text(members[np.argsort(view.names.hashes[members])[:SAMPLE_MEMBERS]])


@dataclass(frozen=True)
class CutStep:
    """`known` is what the next round is compared with. `change` is a kind and its fields."""

    known: dict[str, CutValue]
    change: tuple[type[Change], dict[str, Any]] | None = None


def step_cuts(known: Mapping[str, CutValue], min_cut: MinCut | None) -> CutStep:
    """Compare a `min_cut` result with what was known. The largest component's counts only while the graph's is 0."""
    if min_cut is None:
        return CutStep(dict(known))
    if min_cut.exact and not min_cut.side_size:  # An empty graph has no cut.
        return CutStep({})
    answers: dict[str, Cut] = {"graph": min_cut, "largest_component": min_cut.of_largest_component}
    updated, change = dict(known), None
    for scope, answer in answers.items():
        before, after = known.get(scope), _cut_value(answer)
        if after is None:
            continue
        kind = None if before is None else _direction(before, after)
        # An estimate that proves nothing must not replace a value that a later answer could be told from.
        if before is None or kind or after.exact:
            updated[scope] = after
        if kind and change is None and (scope == "graph" or min_cut.upper == 0):
            edges = [(edge[0], edge[1]) for edge in answer.cut_edges]
            truncated = len(edges) > MAX_CUT_EDGES or answer.cut_edges_truncated
            fields = {"scope": scope, "before": before, "after": after, "cut_edges": edges[:MAX_CUT_EDGES]}
            change = (kind, {**fields, "cut_edges_truncated": truncated})
    return CutStep(updated, change)


def _cut_value(cut: Cut) -> CutValue | None:
    return None if cut.value is None else CutValue(cut.value, cut.exact, cut.lower, cut.upper)


def _direction(before: CutValue, after: CutValue) -> type[Change] | None:
    if _below(after.upper, before.lower):
        return CutFell
    return CutRose if _below(before.upper, after.lower) else None


def _below(upper: float | None, lower: float) -> bool:
    # Weights summed in another order differ in their last bits, and the order depends on history.
    return upper is not None and upper < lower and not math.isclose(upper, lower, rel_tol=1e-12)
