"""All the watches of one graph, followed from moment to moment or answered once."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sketchops.core.arrays import Int64s
from sketchops.errors import UnavailableError
from sketchops.live.graph import LiveGraph
from sketchops.live.journal import NO_UPDATE, Update
from sketchops.live.watches.groups import GroupWatches, Oversized
from sketchops.live.watches.pairs import PairWatches
from sketchops.live.watches.verdict import Verdict
from sketchops.queries.result import Result
from sketchops.settings.watches import Watch
from sketchops.sketch.tags import Tagging
from sketchops.sketch.view import GraphView


class Watcher:
    """`holds` has each watch's state by name, or None while it is unknown. It is replaced, never written to."""

    def __init__(self, watches: Sequence[Watch]) -> None:
        self._pairs = [watch for watch in watches if watch.between]
        self._groups = [watch for watch in watches if not watch.between]
        self._graph: LiveGraph | None = None
        self._followers: list[PairWatches | GroupWatches] = []
        self.holds: Mapping[str, bool | None] = dict.fromkeys(watch.name for watch in watches)

    @property
    def oversized(self) -> dict[Watch, Oversized]:
        """As of the last step, for each broken watch on sizes."""
        return next((one.oversized for one in self._followers if isinstance(one, GroupWatches)), {})

    def what_joined(self, label: int) -> Int64s:
        """The pairs of the last step that made an oversized group of what was apart."""
        return next(one.causes(False, label) for one in self._followers if isinstance(one, GroupWatches))

    def step(
        self, graph: LiveGraph, update: Update | None, view: GraphView | None = None
    ) -> list[tuple[Watch, Verdict]]:
        """The watches whose state differs from the last step's. `update` led here; None if it is not known.

        A graph that is only a spanning forest needs its `view`.
        """
        if not self.holds:
            return []
        if update is None or graph is not self._graph or (update.us.size and not graph.complete):
            self._graph = graph
            self._followers = [PairWatches(self._pairs, graph, view)] if self._pairs else []
            self._followers += [GroupWatches(self._groups, graph)] if self._groups else []
            update = NO_UPDATE
        verdicts = (judged for follower in self._followers for judged in follower.step(update))
        flips = [(watch, verdict) for watch, verdict in verdicts if verdict.holds != self.holds[watch.name]]
        if flips:
            self.holds = {**self.holds, **{watch.name: verdict.holds for watch, verdict in flips}}
        return flips


@dataclass(frozen=True)
class WatchState(Result):
    """`holds` is None if the graph is folded and settles it neither way."""

    name: str
    holds: bool | None
    rule: str


@dataclass(frozen=True)
class WatchStates(Result):
    """The broken watches come first, then the unknown ones. `exact` says that none is unknown."""

    count: int
    broken: int
    exact: bool
    watches: list[WatchState]
    watches_truncated: bool

    @classmethod
    def of(cls, watches: Sequence[Watch], holds: Mapping[str, bool | None], limit: int) -> WatchStates:
        states = [holds.get(watch.name) for watch in watches]
        ranked = sorted(zip(watches, states, strict=True), key=lambda pair: (False, None, True).index(pair[1]))
        listed = [WatchState(watch.name, state, watch.rule) for watch, state in ranked[:limit]]
        return cls(len(watches), states.count(False), None not in states, listed, len(listed) < len(watches))


def check_watches_on(view: GraphView, watches: Sequence[Watch], limit: int, tags: Tagging | None = None) -> WatchStates:
    if not view.components().certified:
        raise UnavailableError(f"the components are not certified: {view.components().cause}")
    watcher = Watcher(watches)
    if watches:
        graph = LiveGraph.of_view(view)
        graph.census.take_tags(tags or Tagging())
        watcher.step(graph, None, view)
    return WatchStates.of(watches, watcher.holds, limit)
