"""The live graph of a sum, with its hubs left out and its answers. It shares the sum's numbering of the ids."""

from __future__ import annotations

from dataclasses import dataclass, field

from consumers.changes.records import How
from sketchops.core.arrays import Uint64s
from sketchops.core.vertices import VertexTable
from sketchops.engine.sketchset import SketchSet
from sketchops.live.adjacency import MAX_EDGES, Adjacency
from sketchops.live.answers import LiveAnswers
from sketchops.live.changes import Changes
from sketchops.live.differences import pair_hashes
from sketchops.live.graph import LiveGraph
from sketchops.live.hubs import HubMask
from sketchops.queries.connectivity import Connectivity
from sketchops.settings.answers import AnswerSettings
from sketchops.sketch.counts import EdgeCounts
from sketchops.sketch.links import LinkTable
from sketchops.sketch.state import State
from sketchops.sketch.storage.link_kernels import Entries

# Following takes ten times the memory of a dense graph's own list. Up to this many edges for each vertex that is
# little, so a sparse graph with a dense core is followed too.
_FEW_EDGES_PER_VERTEX = 32
_MAX_LAPSES_KEPT = 1 << 22


@dataclass
class Added:
    """What a delta did to the sum. `changes` is None if they were too many to list, or if edges are in rows."""

    changes: list[Changes] | None = field(default_factory=list)
    count: int = 0
    only_inserts: bool = True
    lapsed: list[Uint64s] = field(default_factory=list)  # The hashes of those pairs.


def add_to_sum(total: SketchSet, delta: SketchSet | None, as_of: float, room: int) -> Added:
    """Add a delta and move the clock on. Up to `room` changes are listed, by the sum's numbers of their ends."""
    added, links = Added(), total.links
    if links is None:
        if delta is not None:
            total.merge(delta)
            _list_counts(total, delta, room, added)
        return added

    def note(changes: Entries) -> None:
        added.count += changes.size
        added.only_inserts &= bool((changes["weight"] > 0).all())
        if added.changes is not None and added.count <= room:
            added.changes.append(Changes.of_links(changes))
        else:
            added.changes = None

    def note_lapses(changes: Entries) -> None:
        note(changes)
        added.lapsed.append(_hashes(links.vertices, Changes.of_links(changes[:_MAX_LAPSES_KEPT])))

    if delta is not None:
        with links.listing_numbers(note):
            total.merge(delta)
    # Also with no instant yet, since the delta may have moved the clock.
    with links.listing_numbers(note_lapses):
        total.move_clock(as_of)
    return added


def _list_counts(total: SketchSet, delta: SketchSet, room: int, added: Added) -> None:
    ours, theirs = total.graph.state, delta.graph.state
    added.changes, added.count, added.only_inserts = None, 1, False
    if not isinstance(ours, EdgeCounts) or not isinstance(theirs, EdgeCounts) or not room:
        return
    theirs.settle()  # That may fold it.
    if ours.row_count or theirs.row_count:
        return
    added.count, added.only_inserts = theirs.size, all(counts.min() > 0 for _, counts, _ in theirs.chunks())
    if added.count <= room:
        numbers = ours.table.absorb(theirs.table)
        added.changes = [part.renumbered(numbers) for part in Changes.listed_in(theirs)]


def can_follow(state: State) -> bool:
    """Whether a sketch lists all its edges, and a live graph of them is worth its memory."""
    is_sparse = state.size <= _FEW_EDGES_PER_VERTEX * len(state.table)
    if not is_sparse:
        state.settle()
    return not state.row_count and state.size <= MAX_EDGES and (is_sparse or not state.is_dense)


def digest_of(state: State) -> int:
    if isinstance(state, LinkTable):  # Its own way would make a counting sketch of it.
        return sum(part.digest(state.table, state.settings.weight_ratio) for part in Changes.listed_in(state)) % 2**64
    return state.digest()


class Following:
    """`digest` is that of the sum, kept running. It has no lock."""

    def __init__(self, state: State, answers: AnswerSettings) -> None:
        self.graph = LiveGraph.of_state(state, state.table, answers.expected_vertices)
        self.hubs = HubMask(self.graph, answers) if answers.hub_rules else None
        self.answers, self.digest = LiveAnswers(self.graph, answers), digest_of(state)

    @property
    def adjacencies(self) -> list[Adjacency]:
        """Each edge of the sum is in one of them."""
        return [self.graph.adjacency, *([self.hubs.parked] if self.hubs else [])]

    def change(self, changes: Changes) -> dict[How, Uint64s]:
        """Gives the hashes of the pairs that came or went only because of a hub."""
        graph = self.graph
        self.digest = (self.digest + changes.digest(graph.table, graph.settings.weight_ratio)) % 2**64
        if self.hubs is None:
            graph.change(changes)
            return {}
        excluded, readmitted = self.hubs.change(changes)
        return {"excluded": _hashes(graph.table, excluded), "readmitted": _hashes(graph.table, readmitted)}

    def connectivity(self, self_loops: int) -> Connectivity:
        return self.answers.connectivity(sum(one.negative_count for one in self.adjacencies), self_loops)

    def matches(self, state: State) -> bool:
        """Whether the edges that it really holds have the sum's fingerprint. It reads all of both."""
        table, ratio = self.graph.table, self.graph.settings.weight_ratio
        held = sum(part.digest(table, ratio) for adjacency in self.adjacencies for part in adjacency.all_counts())
        return held % 2**64 == self.digest == digest_of(state)


def _hashes(table: VertexTable, links: Changes) -> Uint64s:
    return pair_hashes(table.hashes(links.us), table.hashes(links.vs))
