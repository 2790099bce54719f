"""All the sketches that one set of settings asks for, kept and stored together."""

from __future__ import annotations

import copy
from collections.abc import Mapping

from sketchops.core.batch import EventBatch
from sketchops.engine.extras import build_extras, load_extra
from sketchops.engine.stamp import OPENING_SECTION, TAGS_SECTION
from sketchops.errors import CorruptDataError, UnavailableError
from sketchops.graph import GraphSketch
from sketchops.hypergraph.counts import HyperedgeCounts
from sketchops.hypergraph.sketch import HypergraphSketch
from sketchops.queries.degrees import without_hubs
from sketchops.settings.answers import AnswerSettings
from sketchops.settings.root import HYPERGRAPH_QUERIES, Settings
from sketchops.sketch.counts import EdgeCounts
from sketchops.sketch.links import LinkTable
from sketchops.sketch.state import merge_states
from sketchops.sketch.tags import Tags, with_anchors
from sketchops.sketch.view import GraphView

GRAPH_SECTION, _HYPERGRAPH_SECTION = "graph", "hypergraph"


class SketchSet:
    """The sketch of the graph or the hypergraph, and an extra one for each query that needs it.

    Only one thread may change it.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings, self.extras = settings, build_extras(settings)
        self.graph: GraphSketch | HypergraphSketch
        if settings.hypergraph:
            self.graph = HypergraphSketch.from_settings(settings.sketch, settings.algorithms.matching_k)
        else:
            self.graph = GraphSketch.from_settings(settings.sketch)

    @property
    def _section(self) -> str:
        return _HYPERGRAPH_SECTION if self.settings.hypergraph else GRAPH_SECTION

    @classmethod
    def from_sections(cls, settings: Settings, sections: Mapping[str, bytes | bytearray]) -> SketchSet:
        sketches = cls(settings)
        _check_sections(sections, {sketches._section, *sketches.extras})
        if isinstance(sketches.graph, HypergraphSketch):
            sketches.graph += HypergraphSketch.from_bytes(sections[sketches._section])
        else:
            sketches.graph = GraphSketch.from_bytes(sections[sketches._section])
            sketches.graph.state.adopt(settings.sketch)
            if TAGS_SECTION in sections:
                sketches.tags.merge(Tags.from_bytes(sections[TAGS_SECTION], settings.sketch.seed))
        sketches.extras = {name: load_extra(settings, name, sections[name]) for name in sketches.extras}
        return sketches

    def to_sections(self) -> dict[str, bytes]:
        extras = {name: extra.to_bytes() for name, extra in self.extras.items()}
        return {self._section: self.graph.to_bytes(), **extras}

    @property
    def nbytes(self) -> int:
        """The memory held right now, backlog included."""
        return self.graph.state.nbytes + sum(extra.nbytes for extra in self.extras.values())

    @property
    def tags(self) -> Tags:
        """A hypergraph has none."""
        return self.graph.tag_table if isinstance(self.graph, GraphSketch) else Tags(self.settings.sketch.seed)

    def take_tags(self) -> Tags:
        """For a caller that keeps them itself from now on."""
        tags = self.tags
        if isinstance(self.graph, GraphSketch):
            self.graph.tag_table = Tags(tags.seed)
        return tags

    @property
    def answers(self) -> AnswerSettings:
        """Those of the settings, with the anchors that are tagged."""
        return with_anchors(self.settings.answers, self.tags.held)

    def whole_view(self) -> GraphView:
        """The graph with its hubs. Raises `UnavailableError` if it is a hypergraph."""
        if isinstance(self.graph, HypergraphSketch):
            raise UnavailableError(
                f"this is a hypergraph, which answers only the queries {', '.join(HYPERGRAPH_QUERIES)}"
            )
        return self.graph.view()

    def view(self) -> GraphView:
        """The graph that the answers are about: without the hubs that the settings exclude."""
        return without_hubs(self.whole_view(), self.settings.answers)

    def fingerprint(self) -> str:
        return self.graph.fingerprint()

    def apply(self, batch: EventBatch) -> EventBatch:
        """Apply a checked batch. Returns it, or under `repeats: ignore` the changes of count that it made."""
        batch = self.tags.apply(batch)
        changes = self.graph.state.apply(batch)
        for extra in self.extras.values():
            extra.apply(batch)
        return batch if changes is None else changes

    def add(self, changes: EventBatch) -> None:
        """Add a checked batch's deltas to the counts, even under `repeats: ignore`."""
        state = self.graph.state
        assert not isinstance(state, LinkTable)
        (state.add if isinstance(state, EdgeCounts) else state.apply)(changes)
        for extra in self.extras.values():
            extra.apply(changes)

    def merge(self, other: SketchSet) -> None:
        ours, theirs = self.graph.state, other.graph.state
        if isinstance(ours, HyperedgeCounts) or isinstance(theirs, HyperedgeCounts):
            assert isinstance(ours, HyperedgeCounts) and isinstance(theirs, HyperedgeCounts)
            ours.merge(theirs)
        else:
            merge_states(ours, theirs)
            self.tags.merge(other.tags)
        for name, extra in self.extras.items():
            extra.merge(other.extras[name])

    def advance(self, as_of: float) -> EventBatch:
        """End the links whose `ttl` has run out by this time, in epoch seconds. Returns a delete for each."""
        lapsed: list[EventBatch] = []
        if self.links is not None:
            with self.links.listing_changes(lapsed.append):
                self.move_clock(as_of)
        return EventBatch.concat(lapsed)

    def move_clock(self, as_of: float) -> None:
        """It is for the whole sum, not for a part that is yet to be added: the sum may forget deletes from now on."""
        if self.links is not None:
            self.links.forgets_deletes = self.settings.forgets_deletes
            self.links.advance(round(1000 * as_of))

    @property
    def links(self) -> LinkTable | None:
        """The link table, under `repeats: replace`."""
        return self.graph.state if isinstance(self.graph.state, LinkTable) else None

    def copy(self) -> SketchSet:
        self.graph.state.settle()  # Otherwise each copy would sort the same backlog again.
        twin = copy.copy(self)
        twin.graph = self.graph.copy()
        twin.extras = {name: extra.copy() for name, extra in self.extras.items()}
        return twin


def _check_sections(sections: Mapping[str, object], expected: set[str]) -> None:
    if set(sections) - {OPENING_SECTION, TAGS_SECTION} != expected:
        raise CorruptDataError(f"a snapshot has the sections {sorted(sections)}, and not {sorted(expected)}")
