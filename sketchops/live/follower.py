"""Keeping a live graph beside a sketch, for as long as that is quicker than decoding the sketch."""

from __future__ import annotations

from sketchops.core.batch import EventBatch
from sketchops.live.adjacency import MAX_EDGES
from sketchops.live.graph import LiveGraph, has_same_weights
from sketchops.live.min_cut import LiveMinCut
from sketchops.queries.min_cut import MinCut
from sketchops.settings.answers import AnswerSettings
from sketchops.sketch.state import State

# Below this many edges a decode takes no longer than keeping up does.
MIN_EDGES = 2000
# Loading a live graph costs about as much as this many decodes, so it waits until they have been spent.
DECODES_BEFORE_LOADING = 3


class Follower:
    """It must be told of every change to the sketch's counts. It has no lock."""

    def __init__(self) -> None:
        self._graph: LiveGraph | None = None
        self._min_cut: LiveMinCut | None = None
        self._events = 0  # Since the last question.
        self._decodes = 0  # In a row, each after a small change.

    @property
    def is_following(self) -> bool:
        return self._graph is not None

    def note(self, changes: EventBatch | None) -> None:
        """None stands for a change that is not listed."""
        self._events += 2**62 if changes is None else len(changes)
        if self._graph is not None and changes is not None and self._graph.is_worth_following(self._events):
            self._follow(self._graph, changes)
        else:
            self._graph = self._min_cut = None

    def _follow(self, graph: LiveGraph, changes: EventBatch) -> None:
        # Gone while it works, so that an interrupted update leaves no half-changed graph behind.
        self._graph, min_cut, self._min_cut = None, self._min_cut, None
        graph.apply(changes)
        self._graph, self._min_cut = graph, min_cut

    def graph(self, state: State) -> LiveGraph | None:
        """The live graph, or None if the caller should decode the sketch."""
        events, self._events = self._events, 0
        if state.is_dense:
            self._graph = self._min_cut = None
        elif self._graph is None and events:
            self._decodes = self._decodes + 1 if state.size >= MIN_EDGES and events <= state.size // 8 else 0
            if self._decodes >= DECODES_BEFORE_LOADING:
                state.settle()
                is_listed, self._decodes = not state.is_dense and state.size <= MAX_EDGES, 0
                self._graph = LiveGraph.of_state(state, state.table.copy()) if is_listed else None
        return self._graph

    def min_cut(self, state: State, answers: AnswerSettings) -> MinCut | None:
        """None if the caller should decode the sketch."""
        if (graph := self.graph(state)) is None or not has_same_weights(state):
            return None
        self._min_cut = self._min_cut or LiveMinCut(graph)
        return self._min_cut.answer(answers)
