"""The changes of kind `watch`, and what a restart needs so that it neither repeats nor misses one."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from xxhash import xxh64_hexdigest

from consumers.changes.checkpoints import Mark
from consumers.changes.crossings import Crossings
from consumers.changes.memos import Memo
from consumers.changes.records import MAX_CUT_EDGES, MAX_LINKS, SAMPLE_MEMBERS, How, Link
from consumers.changes.regroupings import Reasons
from consumers.changes.tracker import Groups, Transition
from sketchops.core.arrays import Int64s
from sketchops.live.differences import pair_hashes
from sketchops.live.graph import LiveGraph
from sketchops.live.watches.verdict import Verdict
from sketchops.live.watches.watcher import Watcher
from sketchops.settings.watches import Watch
from sketchops.sketch.storage.store import key_ends
from sketchops.sketch.view import GraphView


def _key(name: str) -> str:
    """A checkpoint has little room, and a name may be long."""
    return xxh64_hexdigest(name.encode())


class WatchFeed:
    """A watch is known by its name. One that is new is taken to have held, so it is reported if it does not."""

    def __init__(self, watches: Sequence[Watch], marks: Iterable[Mark], memos: Iterable[Memo] = ()) -> None:
        self.watcher, self.crossings = Watcher(watches), Crossings(memos)
        stored = {key: holds for mark in marks for key, holds in mark.watches.items()}
        self._broken = {key for key, holds in stored.items() if not holds}
        self._unstored = dict.fromkeys(self._broken - {_key(watch.name) for watch in watches}, True)
        self._broken -= self._unstored.keys()
        self._held_back: dict[str, tuple[Watch, Verdict]] = {}

    @property
    def has_news(self) -> bool:
        return bool(self._unstored or self.crossings.unstored)

    def step(
        self, transition: Transition, view: GraphView | None, reasons: Reasons, groups: Groups
    ) -> Iterator[dict[str, Any]]:
        """The fields of a change for each watch that has started or stopped holding, and each group past a limit."""
        graph = transition.graph
        self._held_back |= {flip[0].name: flip for flip in self.watcher.step(graph, transition.updates, view)}
        # A graph that has yet to be loaded is no news, though no pair in it is connected.
        if not graph.forest.vertex_count and not len(transition.moves):
            return
        flips, self._held_back = self._held_back, {}
        news = []
        for watch, verdict in flips.values():
            key = _key(watch.name)
            if verdict.holds is not None and verdict.holds == (key in self._broken):
                self._broken ^= {key}
                self._unstored[key] = verdict.holds
                news += [(watch, verdict)] * (verdict.holds or watch.max_size is None)
        news += self.crossings.step(self.watcher.oversized, transition, groups)
        order = {name: place for place, name in enumerate(flips)}
        for watch, verdict in sorted(news, key=lambda one: order.get(one[0].name, len(order))):
            fields = _fields(graph, watch, verdict, reasons)
            group = groups.of_id(fields["members"][0]) if fields["members"] else None
            yield fields | {"group": group, "links_complete": bool(transition.updates) and graph.complete}

    def take_stored(self, base: bool) -> dict[str, bool]:
        """For a checkpoint: in a base every broken watch, and otherwise the states that are new."""
        unstored, self._unstored = self._unstored, {}
        return dict.fromkeys(sorted(self._broken), False) if base else unstored


def _fields(graph: LiveGraph, watch: Watch, verdict: Verdict, reasons: Reasons) -> dict[str, Any]:
    label, causes = verdict.label, np.unique(verdict.causes)
    size = int(graph.forest.sizes[label]) if label >= 0 else 0
    links = zip(
        _named(graph, causes[:MAX_LINKS]), _hows(graph, causes[:MAX_LINKS], watch, verdict, reasons), strict=True
    )
    return {
        "name": watch.name,
        "holds": verdict.holds,
        "rule": watch.rule,
        "vertices": list(watch.vertices[:SAMPLE_MEMBERS]),
        "value": verdict.value,
        "exact": verdict.exact,
        "component": graph.component_id(label) if size else "",
        "size": size,
        "members": graph.names(graph.lowest_hashes(label, min(size, SAMPLE_MEMBERS))) if size else [],
        "cut_edges": sorted(_named(graph, verdict.cut[:MAX_CUT_EDGES])),
        "links": sorted((Link(u, v, how) for (u, v), how in links), key=lambda link: (link.u, link.v)),
        "link_count": causes.size,
    }


def _named(graph: LiveGraph, pairs: Int64s) -> list[tuple[str, str]]:
    return [(min(ends), max(ends)) for ends in zip(*map(graph.names, key_ends(pairs)), strict=True)]


def _hows(graph: LiveGraph, pairs: Int64s, watch: Watch, verdict: Verdict, reasons: Reasons) -> list[How]:
    came = verdict.holds == bool(watch.between)
    hows: list[How] = ["inserted" if came else "deleted"] * pairs.size
    hashes = pair_hashes(*map(graph.table.hashes, key_ends(pairs)))
    for how, marked in reasons.items():
        for place in np.flatnonzero(np.isin(hashes, marked)) if came == (how == "readmitted") else ():
            hows[place] = how
    for place in np.flatnonzero(graph.adjacency.joined(*key_ends(pairs))) if not came else ():
        hows[place] = "weakened"
    return hows
