"""What `repeats: replace` costs a worker: memory per link, and a soak with endless ids."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from benchmarks.measure import Plan, Row, require_agreement
from consumers.runtime.shard import Shard
from sketchops.core.batch import EventBatch
from sketchops.engine.sketchset import SketchSet
from sketchops.settings.load import with_values
from sketchops.settings.root import Settings
from sketchops.sketch.links import LinkTable


def _link_bytes(links: LinkTable) -> int:
    return links.nbytes - links.vertices.nbytes - links.edge_ids.nbytes


def memory_per_link(plan: Plan) -> Row:
    """The most at any size from a tenth of the links up, with every link announced twice."""
    settings, size = with_values(Settings(), {"sketch.repeats": "replace"}), plan.scaled(5_000_000)
    base, rng, worst = SketchSet(settings), np.random.default_rng(1), 0.0
    shard, step = Shard(settings, base), max(1, size // 100)
    assert base.links is not None
    for start in range(0, size, step):
        us, vs = rng.integers(2**20, size=(2, step))
        for capacity in (100, 90):
            shard.apply(EventBatch.of(us, vs, 1, capacity, start))
        shard.take_delta()
        if start >= size // 10:
            worst = max(worst, _link_bytes(base.links) / base.links.size)
    work = f"A worker's memory for up to {size:,} links, ids aside"
    return Row(work, f"{worst:.1f} bytes per link", "56", worst <= 56)


def endless_ids(plan: Plan) -> Row:
    """Every event brings two new vertices and a new edge id, and lapses ten steps later."""
    settings, step, steps = with_values(Settings(), {"sketch.ttl": 10}), plan.scaled(50_000), 200
    shard, total, sizes = Shard(settings), SketchSet(settings), []
    for second in range(steps):
        ids = np.arange(second * step, (second + 1) * step)
        shard.apply(EventBatch.of(ids * 2, ids * 2 + 1, times=1000 * second, edge_ids=ids), 1000 * second)
        total.merge(SketchSet.from_sections(settings, shard.take_delta()))
        total.advance(second)
        sizes.append(shard.nbytes + total.nbytes)
    require_agreement("endless ids", {"live": total.graph.connectivity().edges, "expected": 10 * step})
    growth = max(sizes[-steps // 4 :]) / max(sizes[steps // 4 : steps // 2])
    work = f"Worker and aggregator over {steps * step:,} links with new ids, {10 * step:,} live: peak memory"
    return Row(work, f"last quarter {growth:.2f}x the second ({max(sizes) / 1e6:.0f} MB)", "1.05x", growth <= 1.05)


def run(plan: Plan) -> Iterator[Row]:
    yield memory_per_link(plan)
    yield endless_ids(plan)
