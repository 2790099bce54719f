"""What a small change to a large graph costs, in process and in processor time."""

from __future__ import annotations

import subprocess
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median
from typing import TypeVar

import numpy as np

from benchmarks import shapes
from benchmarks.measure import Plan, Row, require_agreement
from sketchops import GraphSketch
from sketchops.core.batch import EventBatch
from sketchops.engine.warm import warm_live_kernels
from sketchops.live.follower import DECODES_BEFORE_LOADING
from sketchops.live.graph import LiveGraph
from sketchops.local.processes import scratch_folder
from sketchops.queries.min_cut import min_cut
from sketchops.settings.answers import AnswerSettings

_BATCH = 1000
_PEERS = {"idtree": 0.5, "dndtree": 1.5}
_Value = TypeVar("_Value")


def shuffled_power_law(edges: int, spare: int) -> shapes.Pairs:
    """`edges` + `spare` distinct edges in random order, on a fifth as many vertex ids as `edges`."""
    rng, vertices = np.random.default_rng(1), max(edges // 5, 100)
    us, vs = shapes.power_law(vertices, (edges + spare) * 5 // 4 + 5000, 1)
    order, names = rng.permutation(us.size)[: edges + spare], rng.permutation(vertices)
    return names[us[order]], names[vs[order]]


def sliding(pairs: shapes.Pairs, live: int, steps: int) -> EventBatch:
    """After the first `live` edges, each step inserts the next one and deletes the oldest."""
    rows = np.stack([np.arange(live, live + steps), np.arange(steps)], 1).ravel() % pairs[0].size
    return EventBatch(pairs[0][rows], pairs[1][rows], np.tile(np.array([1, -1], np.int8), steps))


def _cpu(work: Callable[[], _Value]) -> tuple[float, _Value]:
    began = time.process_time()
    value = work()
    return time.process_time() - began, value


def _applied(sketch: GraphSketch, batch: EventBatch) -> GraphSketch:
    sketch.apply(batch)
    return sketch


def _live_graph(sketch: GraphSketch) -> LiveGraph:
    return LiveGraph.of_state(sketch.state, sketch.state.table.copy())


def _following(us: np.ndarray, vs: np.ndarray) -> GraphSketch:
    """A sketch that has been asked often enough to keep its components."""
    sketch = GraphSketch(threads=1)
    sketch.update(us, vs)
    for _ in range(DECODES_BEFORE_LOADING + 1):
        sketch.update(us[:1], vs[:1], 0)
        sketch.connected(0, 1)
    return sketch


def _our_updates(pairs: shapes.Pairs, live: int, events: EventBatch) -> tuple[float, list[bool]]:
    sketch = _following(pairs[0][:live], pairs[1][:live])

    def run() -> list[bool]:
        connected = []
        for start in range(0, len(events), _BATCH):
            batch = events[start : start + _BATCH]
            sketch.apply(batch)
            connected.append(sketch.connected(np.asarray(batch.us)[-1].item(), np.asarray(batch.vs)[-1].item()).value)
        return connected

    return _cpu(run)


def _peer_updates(program: Path, pairs: shapes.Pairs, live: int, events: EventBatch) -> tuple[float, int]:
    """The program is given a file of little-endian 32-bit triples.

    The first has the numbers of vertices, starting edges and updates in a batch. Then come `u, v, delta` for each
    starting edge and each update. It prints the processor seconds that the updates took, and the number of batches
    after which the ends of the last update were connected.
    """
    head = [[1 + max(pairs[0].max(), pairs[1].max()), live, _BATCH]]
    first = np.stack([pairs[0][:live], pairs[1][:live], np.ones(live, np.int64)], 1)
    later = np.stack([np.asarray(events.us), np.asarray(events.vs), events.deltas], 1)
    with scratch_folder() as folder:
        np.concatenate([head, first, later]).astype("<i4").tofile(folder / "updates")
        seconds, connected = subprocess.run(
            [program, folder / "updates"], capture_output=True, check=True
        ).stdout.split()
    return float(seconds), int(connected)


def _updates(plan: Plan) -> Iterator[Row]:
    live, steps = plan.scaled(5_000_000), plan.scaled(2_000_000)
    pairs = shuffled_power_law(live, steps)
    events = sliding(pairs, live, steps)
    runs: dict[str, list[float]] = {}
    for _ in range(plan.repeats):
        took, connected = _our_updates(pairs, live, events)
        runs.setdefault("sketchops", []).append(len(events) / took)
        for name in _PEERS.keys() & plan.peers.keys():
            took, theirs = _peer_updates(plan.peers[name], pairs, live, events)
            require_agreement("updates", {"sketchops": sum(connected), name: theirs})
            runs.setdefault(name, []).append(len(events) / took)
    rates = {name: median(found) for name, found in runs.items()}
    work = f"Updates with components current after each {_BATCH:,}, on {live:,} edges"
    yield Row(work, f"{rates['sketchops'] / 1e6:.2f} M a second")
    for name in filter(rates.__contains__, _PEERS):
        ratio, target = rates["sketchops"] / rates[name], _PEERS[name]
        yield Row(
            f"The same, against {name}", f"{ratio:.2f}x ({rates[name]:,.0f} a second)", f"{target:g}x", ratio >= target
        )

    sketch, single = _following(pairs[0][:live], pairs[1][:live]), events[:2000]

    def loop() -> None:
        for u, v, delta in zip(single.us.tolist(), single.vs.tolist(), single.deltas.tolist(), strict=True):
            (sketch.insert if delta > 0 else sketch.delete)(u, v)
            sketch.connected(u, v)

    each, decode = _cpu(loop)[0] / len(single), _cpu(lambda: sketch.view().components())[0]
    yield Row("One insert or delete and one `connected`", f"{1e6 * each:.0f} µs, where a decode takes {decode:.2f} s")


def _bad_shapes(plan: Plan) -> Iterator[Row]:
    """Batches of each size up to a quarter of the edges. Each is timed beside a rebuild of the graph it leads to."""
    size = plan.scaled(1_000_000)
    ring, star, grid = shapes.ring(size), shapes.star(size), shapes.grid(round(size**0.5))
    for name, pairs, live in (
        ("A ring in ten arcs", ring, ring[0].size - 10),
        ("A grid with half its edges", grid, grid[0].size // 2),
        ("A star", star, star[0].size - 10),
    ):
        order = np.random.default_rng(1).permutation(pairs[0].size)
        us, vs = pairs[0][order], pairs[1][order]
        sizes = [steps for steps in (1, 10, 100, 1000, 10_000, live // 8) for _ in range(plan.repeats)]
        events, sketch = sliding((us, vs), live, sum(sizes)), GraphSketch(threads=1)
        sketch.update(us[:live], vs[:live])
        sketch.view()
        graph, ratios, at = _live_graph(sketch), dict[int, list[tuple[float, float]]](), 0
        for steps in sizes:
            batch, at = events[at : at + 2 * steps], at + 2 * steps
            followed = _cpu(lambda: graph.apply(batch))[0]  # noqa: B023
            decoded, components = _cpu(lambda: _applied(sketch, batch).view().components())  # noqa: B023
            rebuilt = _cpu(lambda: _live_graph(sketch))[0]  # noqa: B023
            require_agreement(name, {"kept": graph.forest.component_count, "decoded": components.sizes.size})
            ratios.setdefault(steps, []).append((followed / rebuilt, followed / decoded))
        rebuild, decode = (max(median(one[i] for one in runs) for runs in ratios.values()) for i in (0, 1))
        figure = f"{rebuild:.2f}x a rebuild of the live graph, {decode:.2f}x a decode of the sketch"
        yield Row(f"{name}, {size:,} vertices: the worst size of batch", figure, "2x", rebuild <= 2)


def _min_cut(plan: Plan) -> Row:
    """The changes fall inside the two sides, whose vertices have about 20 edges each."""
    edges, batches, width = plan.scaled(1_000_000), 20, 3
    half = max(edges // 20, 2000)
    us, vs = shapes.planted_cut(half, 10 * half + 25 * batches, width)
    order = np.random.default_rng(1).permutation(us.size)
    order = order[np.argsort((us[order] < half) != (vs[order] < half), kind="stable")]
    inner = (us[order[:-width]], vs[order[:-width]])
    live = inner[0].size - 50 * batches
    sketch, events = (
        _following(
            *(np.append(ends[:live], whole[order[-width:]]) for ends, whole in zip(inner, (us, vs), strict=True))
        ),
        sliding(inner, live, 50 * batches),
    )
    twin = sketch.copy()
    sketch.min_cut()
    kept = fresh = 0.0
    for start in range(0, len(events), 100):
        batch = events[start : start + 100]
        ours, cut = _cpu(lambda: _applied(sketch, batch).min_cut())  # noqa: B023
        theirs, truth = _cpu(lambda: min_cut(_applied(twin, batch).view(), AnswerSettings()))  # noqa: B023
        require_agreement("min cut", {"kept": (cut.value, cut.exact), "afresh": (truth.value, truth.exact)})
        kept, fresh = kept + ours, fresh + theirs
    figure = (
        f"{fresh / kept:.0f}x starting over ({1000 * kept / batches:.1f} ms against {1000 * fresh / batches:.0f} ms)"
    )
    return Row(
        f"Exact min cut after each batch of 100, on {live:,} edges with a planted cut",
        figure,
        "20x",
        fresh >= 20 * kept,
    )


def run(plan: Plan) -> Iterator[Row]:
    warm_live_kernels()
    yield from _updates(plan)
    yield from _bad_shapes(plan)
    yield _min_cut(plan)
