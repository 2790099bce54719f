"""All the sketches that one set of settings asks for, kept and stored together."""

from __future__ import annotations

import copy
from collections.abc import Mapping

from sketchops.core.batch import EventBatch
from sketchops.engine.extras import build_extras, extras_stamp, load_extra
from sketchops.engine.stamp import OPENING_SECTION
from sketchops.errors import CorruptDataError, UnavailableError
from sketchops.graph import GraphSketch
from sketchops.hypergraph import queries as hypergraph_queries
from sketchops.hypergraph.counts import HyperedgeCounts, Parameters
from sketchops.hypergraph.decoding import Decoding
from sketchops.queries.degrees import without_hubs
from sketchops.queries.result import Result
from sketchops.settings.root import HYPERGRAPH_QUERIES, Settings
from sketchops.sketch.counts import EdgeCounts
from sketchops.sketch.links import LinkTable
from sketchops.sketch.state import merge_states
from sketchops.sketch.view import GraphView

GRAPH_SECTION, _HYPERGRAPH_SECTION = "graph", "hypergraph"
_NO_GRAPH = f"this is a hypergraph, which answers only the queries {', '.join(HYPERGRAPH_QUERIES)}"


class SketchSet:
    """The layered sketch, and an extra sketch for each query that needs one. Only one thread may change it."""

    def __new__(cls, settings: Settings | None = None) -> SketchSet:
        return super().__new__(HypergraphSet if settings is not None and settings.hypergraph else cls)

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.graph = GraphSketch.from_settings(settings.sketch)
        self.extras = build_extras(settings)

    @classmethod
    def from_sections(cls, settings: Settings, sections: Mapping[str, bytes | bytearray]) -> SketchSet:
        sketches = cls(settings)
        sketches._load(sections)
        return sketches

    def _load(self, sections: Mapping[str, bytes | bytearray]) -> None:
        _check_sections(sections, {GRAPH_SECTION, *extras_stamp(self.settings)})
        self.graph = GraphSketch.from_bytes(sections[GRAPH_SECTION])
        self.graph.state.adopt(self.settings.sketch)
        self.extras = {name: load_extra(self.settings, name, sections[name]) for name in self.extras}

    def to_sections(self) -> dict[str, bytes]:
        extras = {name: extra.to_bytes() for name, extra in self.extras.items()}
        return {GRAPH_SECTION: self.graph.to_bytes(), **extras}

    @property
    def nbytes(self) -> int:
        """The memory held right now, backlog included."""
        return self.graph.state.nbytes + sum(extra.nbytes for extra in self.extras.values())

    def view(self) -> GraphView:
        """The graph that the answers are about: without the hubs that the settings exclude."""
        return without_hubs(self.graph.view(), self.settings.answers)

    def fingerprint(self) -> str:
        return self.graph.fingerprint()

    def apply(self, batch: EventBatch) -> EventBatch:
        """Apply a checked batch. Returns it, or under `repeats: ignore` the changes of count that it made."""
        changes = self.graph.state.apply(batch)
        for extra in self.extras.values():
            extra.apply(batch)
        return batch if changes is None else changes

    def add(self, changes: EventBatch) -> None:
        """Add a checked batch's deltas to the counts, even under `repeats: ignore`."""
        assert isinstance(self.graph.state, EdgeCounts)
        self.graph.state.add(changes)
        for extra in self.extras.values():
            extra.apply(changes)

    def merge(self, other: SketchSet) -> None:
        merge_states(self.graph.state, other.graph.state)
        for name, extra in self.extras.items():
            extra.merge(other.extras[name])

    def merge_and_list(self, other: SketchSet, most: int) -> EventBatch | None:
        """Merge, and return what that added to the counts. Links that lapse are not listed.

        None if either sketch has rows, or if the other has more than `most` edges.
        """
        ours, theirs = self.graph.state, other.graph.state
        is_small = theirs.size <= most
        if isinstance(ours, LinkTable) and is_small:
            batches: list[EventBatch] = []
            with ours.listing_changes(batches.append):
                self.merge(other)
            return EventBatch.concat(batches)
        self.merge(other)
        if not (is_small and isinstance(ours, EdgeCounts) and isinstance(theirs, EdgeCounts)):
            return None
        if ours.row_count or theirs.row_count:
            return None
        changes = theirs.exact_edges()
        return None if theirs.row_count else changes  # Listing settles the sketch, which may fold it.

    def advance(self, as_of: float) -> EventBatch:
        """End the links whose `ttl` has run out by this time, in epoch seconds. Returns a delete for each.

        It is for the whole sum, not for a part that is yet to be added: the sum may forget deletes from now on.
        """
        lapsed: list[EventBatch] = []
        if self.links is not None:
            self.links.forgets_deletes = self.settings.forgets_deletes
            with self.links.listing_changes(lapsed.append):
                self.links.advance(round(1000 * as_of))
        return EventBatch.concat(lapsed)

    @property
    def links(self) -> LinkTable | None:
        """The link table, under `repeats: replace`."""
        return self.graph.state if isinstance(self.graph.state, LinkTable) else None

    def copy(self) -> SketchSet:
        # Otherwise each copy would sort the same backlog again.
        state = self.graph.state
        state.settle()
        if (
            isinstance(state, EdgeCounts)
            and state.row_count
            and not any(one.rows.digest for one in state.classes.values())
        ):
            state.sweep()  # The rows are all empty again, and without them the changes can be listed.
        twin = copy.copy(self)
        twin.graph = self.graph.copy()
        twin.extras = {name: extra.copy() for name, extra in self.extras.items()}
        return twin


class HypergraphSet(SketchSet):
    """What `SketchSet` gives under `hypergraph: true`. Asking it for a graph raises `UnavailableError`."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.extras = settings, {}
        self._counts = HyperedgeCounts(Parameters.of(settings.sketch, settings.algorithms.matching_k))
        self._decoding: Decoding | None = None

    @property
    def graph(self) -> GraphSketch:  # type: ignore[override]
        raise UnavailableError(_NO_GRAPH)

    @property
    def links(self) -> None:
        return None

    def answer(self, name: str) -> Result:
        if name not in HYPERGRAPH_QUERIES:
            raise UnavailableError(_NO_GRAPH)
        self._decoding = self._decoding or Decoding(self._counts)
        result: Result = getattr(hypergraph_queries, name)(self._decoding, self.settings.answers)
        return result

    def _load(self, sections: Mapping[str, bytes | bytearray]) -> None:
        _check_sections(sections, {_HYPERGRAPH_SECTION})
        self._counts.merge(HyperedgeCounts.from_bytes(sections[_HYPERGRAPH_SECTION]))

    def to_sections(self) -> dict[str, bytes]:
        return {_HYPERGRAPH_SECTION: self._counts.to_bytes()}

    @property
    def nbytes(self) -> int:
        return self._counts.nbytes

    def fingerprint(self) -> str:
        return self._counts.fingerprint()

    def apply(self, batch: EventBatch) -> EventBatch:
        self.add(batch)
        return batch

    def add(self, changes: EventBatch) -> None:
        self._decoding = None
        self._counts.apply(changes)

    def merge(self, other: SketchSet) -> None:
        assert isinstance(other, HypergraphSet)
        self._decoding = None
        self._counts.merge(other._counts)

    def merge_and_list(self, other: SketchSet, most: int) -> None:
        self.merge(other)

    def copy(self) -> HypergraphSet:
        twin = copy.copy(self)
        twin._counts = self._counts.copy()
        return twin


def _check_sections(sections: Mapping[str, object], expected: set[str]) -> None:
    if set(sections) - {OPENING_SECTION} != expected:
        raise CorruptDataError(f"a snapshot has the sections {sorted(sections)}, and not {sorted(expected)}")
