"""Compiling or loading the kernels ahead of need, so that a consumer does not stall after it joins its group."""

from __future__ import annotations

import numpy as np
from msgspec.structs import replace

from sketchops.core.batch import EventBatch
from sketchops.core.ids import TextColumn
from sketchops.core.sorting import RADIX_FROM, sort_in_place, stable_order
from sketchops.engine.answers import answer_or_unavailable
from sketchops.engine.extras import extras_stamp
from sketchops.engine.query_table import EXTRA_SKETCHES, ExtraSketch
from sketchops.engine.sketchset import SketchSet
from sketchops.hypergraph.sketch import HypergraphSketch
from sketchops.live.answers import LiveAnswers
from sketchops.live.flows import Flows
from sketchops.live.graph import LiveGraph
from sketchops.settings.algorithms import AlgorithmSettings
from sketchops.settings.answers import AnswerSettings
from sketchops.settings.root import Settings
from sketchops.settings.sketch import MIN_CELLS, Fold, SketchSettings
from sketchops.sketch.links import LinkTable

# The Petersen graph, which none of the shortcuts in the solvers settles.
_US = [0, 1, 2, 3, 4, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9]
_VS = [1, 2, 3, 4, 0, 5, 6, 7, 8, 9, 7, 8, 9, 5, 6]
_SMALL = AlgorithmSettings(matching_k=1, matching_t=3, vertex_k=1, double_cover=True, planned_vertices=10)


def _examples(folds: bool) -> list[tuple[EventBatch, Fold]]:
    # Two cliques, joined by two edges, that are too dense for the narrowest rows to decode in full.
    us, vs = np.triu_indices(120, 1)
    us, vs = np.concatenate([us, us + 120, [0, 1]]), np.concatenate([vs, vs + 120, [120, 121]])
    dense = EventBatch.of(us, vs, np.where(us == 2, 2, 1))
    named = EventBatch.of(["a", "b", "c", "c"], ["b", "c", "a", "d"], [1, 1, 2, 1], [1, 1, 1, 2])
    # On a regular graph the min cut's scans stall, and its flows take over. Large ids need the hash table.
    cells = np.arange(900).reshape(30, 30) * 10**9
    torus = EventBatch.of(np.tile(cells.ravel(), 2), np.append(np.roll(cells, 1, 0), np.roll(cells, 1, 1)))
    folded: list[tuple[EventBatch, Fold]] = [(dense, "always"), (named, "always")] if folds else []
    return [(dense, "auto"), (named, "never"), (torus, "never"), (EventBatch.of(_US, _VS), "never"), *folded]


def warm_kernels(settings: Settings, queries: bool = True) -> None:
    """Run ingest, merging and bytes on small graphs, and then the settings' queries.

    Under `fold: auto` few graphs ever get rows, so their kernels wait until one does.
    """
    if settings.hypergraph:
        _warm_hypergraph()
        return
    for batch, fold in _examples(settings.sketch.fold == "always"):
        sketch = SketchSettings(cells=MIN_CELLS, fold=fold)
        toy = replace(settings, queries=(), sketch=sketch, algorithms=AlgorithmSettings())
        sketches = SketchSet(toy)
        for _ in range(2):
            sketches.apply(batch)
            sketches.merge(SketchSet.from_sections(toy, sketches.to_sections()))
        sketches.fingerprint()
        for name in settings.queries if queries else ():
            answer_or_unavailable(name, sketches)
        sketches.whole_view().names.find(["a"])
        if queries and fold == "auto":
            packed = sketches.whole_view().packed(MIN_CELLS)  # As a long list is read.
            packed.sparsifier()
            packed.degree_bound()
    sort_in_place(np.zeros(RADIX_FROM, np.int32))
    stable_order(np.arange(RADIX_FROM)[::-1].copy())
    TextColumn.blank(RADIX_FROM).packed()
    if settings.sketch.mode.keeps_links:
        _warm_links()
    for extra in EXTRA_SKETCHES:
        if extra.name in extras_stamp(settings):
            _warm_extra(extra)


def _warm_hypergraph() -> None:
    sketch = HypergraphSketch(k=1, fold="always", matching_k=1)
    sketch.update([[f"v{u}", v] for u, v in zip(_US, _VS, strict=True)] + list(zip(_US, _VS, strict=True)))
    (HypergraphSketch.from_bytes(sketch.to_bytes()) + sketch).connectivity(expected_vertices=["a"])
    sketch.sparsifier()


def _warm_links() -> None:
    links = LinkTable(SketchSettings(ttl=1))
    links.apply(EventBatch.of(range(100), range(1, 101), times=0, edge_ids=["a"] * 100))
    links.apply(EventBatch.removing([1], 1))
    links.advance(1000)
    links.to_bytes()


def warm_live_kernels() -> None:
    """The kernels of a live graph and of its answers."""
    graph = LiveGraph(SketchSettings(repeats="parallel"))
    graph.apply(EventBatch.of(_US, _VS, 2))
    graph.forest.rebuild()
    graph.adjacency.edges_between(graph.members(0), graph.members(0))
    answers = LiveAnswers(graph, AnswerSettings())
    for query in ("min_cut", "bridges", "bridges"):
        answers.prepare(query)
    graph.adjacency.copies_as_now()
    for counts in graph.adjacency.all_counts():
        counts.digest(graph.table, None)
    Flows(graph.adjacency).first_cut_below(graph.find([0]), graph.find([7]), 2, 1000)


def _warm_extra(extra: ExtraSketch) -> None:
    """A star, which the smallest sketch settles; then a graph that it does not, without weights and with."""
    from sketchops import textbook

    for us, vs, weights in (([0, 1, 1], [1, 2, 3], None), (_US, _VS, None), (_US, _VS, range(1, len(_US) + 1))):
        sketch = getattr(textbook, extra.class_name)(**extra.parameters(_SMALL), fold="always")
        sketch.update(us, vs, weights=weights)
        getattr(sketch, extra.method)()
