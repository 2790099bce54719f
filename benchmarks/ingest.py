"""Ingest plus components from integer arrays, in processor time, against scipy and NetworKit."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from benchmarks.measure import Plan, Row, processor_time, race, ratio_row, stream
from benchmarks.peers import networkit_components, scipy_components, sketchops_components
from sketchops.core.batch import EventBatch

_TARGETS = {"dense13": 2.5, "dense15": 2.5, "sparse20": 3}
_SCATTER = 1_000_000_007


def run(plan: Plan) -> Iterator[Row]:
    for name, target in _TARGETS.items():
        vertices, events = stream(name, plan)
        contenders = {
            "sketchops": partial(sketchops_components, events, threads=1),
            "scipy": partial(scipy_components, vertices, events),
        }
        if name != "dense15":
            # Its deletes scan an adjacency list each, which would take many minutes on the largest stream.
            contenders["NetworKit"] = partial(networkit_components, vertices, events)
            scattered = EventBatch.of(events.us * _SCATTER, events.vs * _SCATTER, events.deltas)  # type: ignore[operator]
            contenders["scattered"] = partial(sketchops_components, scattered, threads=1)
        if name == "dense13":
            contenders["always"] = partial(sketchops_components, events, threads=1, fold="always")
        seconds = race(name, contenders, plan.repeats, processor_time)

        yield ratio_row(f"{name}, ingest and components, one core", seconds, "scipy", target)
        if "NetworKit" in seconds:
            yield ratio_row(f"{name}, the same", seconds, "NetworKit", None)
        for key, how, goal in (
            ("scattered", "with 64-bit ids for sketchops only", 2),
            ("always", "with `fold: always`", 1.5),
        ):
            if key in seconds:
                yield ratio_row(f"{name}, {how}", seconds | {"sketchops": seconds[key]}, "scipy", goal)
