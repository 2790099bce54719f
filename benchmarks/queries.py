"""Query times: on dense15, against igraph's min cut, and as awkward shapes grow tenfold."""

from __future__ import annotations

import statistics
from collections.abc import Callable, Iterator
from typing import Any

import igraph
import numpy as np

from benchmarks import shapes
from benchmarks.measure import Plan, Row, race, ratio_row, stream, timed
from benchmarks.peers import sketch_of
from sketchops import GraphSketch

_SHAPES: dict[str, Callable[[int], shapes.Pairs]] = {
    "band": lambda edges: shapes.band(edges // 20, 20),
    "dense band": lambda edges: shapes.band(edges // 50, 250),
    "near-regular": lambda edges: shapes.near_regular(edges // 20, 40),
    "ring": shapes.ring,
    "grid": lambda edges: shapes.grid(round((edges / 2) ** 0.5)),
    "star": shapes.star,
    "power law": lambda edges: shapes.power_law(edges // 8, edges),
}
_QUERIES = ("connectivity", "min_cut", "sparsifier", "bridges", "bipartite", "k_connectivity", "mst", "densest")


def _fresh_seconds(sketch: GraphSketch, ask: Callable[[GraphSketch], Any], repeats: int) -> float:
    """On a copy each time, since a sketch keeps what it has decoded."""
    seconds = []
    # Asking for the size works off the waiting updates, whose time belongs to ingest.
    assert sketch.nbytes
    for _ in range(repeats):
        twin = sketch.copy()
        seconds.append(timed(lambda: ask(twin))[0])  # noqa: B023
    return statistics.median(seconds)


def run(plan: Plan) -> Iterator[Row]:
    sketch = sketch_of(stream("dense15", plan)[1])
    seconds = _fresh_seconds(sketch, GraphSketch.connectivity, plan.repeats)
    yield Row("dense15, components", f"{seconds:.2f} s", "0.2 s", seconds <= 0.2)
    seconds = _fresh_seconds(sketch, lambda twin: (twin.min_cut(), twin.sparsifier()), plan.repeats)
    yield Row("dense15, min cut and sparsifier", f"{seconds:.2f} s", "2 s", seconds <= 2)

    half = max(100, plan.scaled(2500))
    us, vs = shapes.planted_cut(half, 20 * half, 5)
    graph = igraph.Graph(2 * half, np.column_stack([us, vs]).tolist())

    def ours() -> int | None:
        sketch = GraphSketch(threads=1)
        sketch.update(us, vs)
        answer = sketch.min_cut()
        return int(answer.value or 0) if answer.exact else None

    ours()
    times = race("min cut", {"sketchops": ours, "igraph": lambda: int(graph.mincut_value())}, plan.repeats)
    yield ratio_row("Exact min cut, 5,000 vertices and 100,000 edges, ingest included", times, "igraph", 300)


def run_scaling(plan: Plan) -> Iterator[Row]:
    """Seconds per query at about 2 M edges (the dense band has five times that), and the growth from a tenth."""
    for name, shape in _SHAPES.items():
        sketches = []
        for edges in (200_000, 2_000_000):
            sketches.append(GraphSketch())
            sketches[-1].update(*shape(max(20_000, plan.scaled(edges))))
        figures = []
        for query in _QUERIES:
            ask = getattr(GraphSketch, query)
            small, large = _fresh_seconds(sketches[0], ask, plan.repeats), _fresh_seconds(sketches[1], ask, 1)
            figures.append(f"{query} {large:.2f} s ({large / small:.0f}x)")
        yield Row(
            f"{name}, ten times larger", f"{', '.join(figures)}, size {sketches[1].nbytes / sketches[0].nbytes:.0f}x"
        )
