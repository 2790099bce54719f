"""The changes of kind `watch`, and what a restart needs so that it neither repeats nor misses one."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from msgspec.structs import replace
from xxhash import xxh64_hexdigest

from consumers.changes.causes import Reasons, named_links
from consumers.changes.checkpoints import Mark
from consumers.changes.memory import Ledger, Memory
from consumers.changes.records import MAX_CUT_EDGES, MAX_LINKS, SAMPLE_MEMBERS
from consumers.changes.tracker import ReportedGroups, Transition
from sketchops.core.arrays import Uint64s
from sketchops.core.sets import among, distinct
from sketchops.live.graph import LiveGraph
from sketchops.live.watches.verdict import Verdict
from sketchops.live.watches.watcher import Watcher
from sketchops.settings.watches import Watch
from sketchops.sketch.storage.store import key_ends
from sketchops.sketch.view import GraphView

# So many groups past the limit of one watch are reported in one moment. The rest follow in the next ones.
MAX_REPORTED = 100
_NO_GROUPS: Uint64s = np.empty(0, np.uint64)


def _key(name: str) -> str:
    """A checkpoint has little room, and a name may be long."""
    return xxh64_hexdigest(name.encode())


class WatchFeed:
    """A watch is known by its name. One that is new is taken to have held, so it is reported if it does not.

    `broken` goes into the marks, where an entry that was taken out reads as a watch that holds.
    """

    def __init__(self, watches: Sequence[Watch], marks: Iterable[Mark], memory: Memory) -> None:
        self.watcher = Watcher(watches)
        self.broken = Ledger({key: None if holds else True for key, holds in mark.watches.items()} for mark in marks)
        for key in self.broken.keys() - {_key(watch.name) for watch in watches}:
            self.broken.put(key, None)
        self._reported = memory.ledger("reported_groups", tuple[str, int], bool)
        by_watch: dict[str, list[int]] = {}
        for key, group in self._reported:
            by_watch.setdefault(key, []).append(group)
        self._reported_by = {key: np.array(groups, np.uint64) for key, groups in by_watch.items()}
        self._held_back: dict[str, tuple[Watch, Verdict]] = {}

    def step(
        self, transition: Transition, view: GraphView | None, reasons: Reasons, groups: ReportedGroups
    ) -> Iterator[dict[str, Any]]:
        """The fields of a change for each watch that has started or stopped holding, and each group past a limit."""
        graph = transition.graph
        self._held_back |= {flip[0].name: flip for flip in self.watcher.step(graph, transition.update, view)}
        # A graph that has yet to be loaded is no news, though no pair in it is connected.
        if not graph.forest.vertex_count and not len(transition.moves):
            return
        flips, self._held_back = self._held_back, {}
        news = []
        for watch, verdict in flips.values():
            key = _key(watch.name)
            if verdict.holds is not None and verdict.holds == (key in self.broken):
                self.broken.put(key, None if verdict.holds else True)
                news += [(watch, verdict)] * (verdict.holds or watch.max_size is None)
        news += self._newly_oversized(groups)
        order = {name: place for place, name in enumerate(flips)}
        for watch, verdict in sorted(news, key=lambda one: order.get(one[0].name, len(order))):
            fields = _fields(graph, watch, verdict, reasons)
            group = groups.of_id(fields["members"][0]) if fields["members"] else None
            is_complete = graph.complete and transition.update is not None and bool(transition.update.us.size)
            yield fields | {"group": group, "links_complete": is_complete}

    def _newly_oversized(self, groups: ReportedGroups) -> Iterator[tuple[Watch, Verdict]]:
        """A verdict for each group that is newly past a limit, the largest first."""
        earlier, self._reported_by, watcher = self._reported_by, {}, self.watcher
        for watch, (labels, counts) in watcher.oversized.items():
            key, ids = _key(watch.name), groups.by_label["group"][labels]
            self._reported_by[key] = reported = earlier.pop(key, _NO_GROUPS)
            if ids.tobytes() == reported.tobytes():  # As in most moments, however many watches are broken.
                continue
            known = among(ids, reported)
            new = np.flatnonzero(~known)
            new = new[np.lexsort((ids[new], -counts[new]))][:MAX_REPORTED]
            known[new] = True
            self._reported_by[key], earlier[key] = ids[known], np.setdiff1d(reported, ids)
            for group, label, count in zip(ids[new].tolist(), labels[new].tolist(), counts[new].tolist(), strict=True):
                self._reported.put((key, group), True)
                yield watch, Verdict(False, count, label=label, causes=watcher.what_joined(label))
        for key, no_longer in earlier.items():
            for group in no_longer.tolist():
                self._reported.put((key, group), None)


def _fields(graph: LiveGraph, watch: Watch, verdict: Verdict, reasons: Reasons) -> dict[str, Any]:
    label, causes, came = verdict.label, distinct(verdict.causes), verdict.holds == bool(watch.between)
    size, ends = int(graph.forest.sizes[label]) if label >= 0 else 0, key_ends(causes[:MAX_LINKS])
    links = zip(named_links(graph, *ends, came, reasons), graph.adjacency.joined(*ends), strict=True)
    cut = named_links(graph, *key_ends(verdict.cut[:MAX_CUT_EDGES]), came, {})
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
        "cut_edges": sorted((link.u, link.v) for link in cut),
        "links": sorted(replace(link, how="weakened") if is_left and not came else link for link, is_left in links),
        "link_count": causes.size,
    }
