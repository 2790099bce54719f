"""What outages and a thousand watches add to a moment of the fast lane, in process and in processor time."""

from __future__ import annotations

import time
from collections.abc import Iterator

import numpy as np

from benchmarks.live import shuffled_power_law, sliding
from benchmarks.measure import Plan, Row
from consumers.aggregator.alignment import Position
from consumers.aggregator.current import CurrentGraph
from consumers.aggregator.merging import Arrival
from consumers.changes.feed import ChangeFeed
from consumers.runtime.round_result import Moment
from sketchops.core.batch import EventBatch
from sketchops.core.ids import TextColumn
from sketchops.engine.sketchset import SketchSet
from sketchops.settings.consumers import AggregatorSettings
from sketchops.settings.root import Settings
from sketchops.settings.watches import Watch

_MOMENTS = 200


def _thousand_watches(names: list[str]) -> tuple[Watch, ...]:
    """Of random vertices: 800 pairs that need a cut of 1 to 3, 100 limits on a group's size, and 100 to isolate."""
    picks = np.random.default_rng(1).choice(len(names), (900, 2), replace=False).tolist()
    return (
        *(Watch(f"pair-{i}", (names[u], names[v]), 1 + i % 3) for i, (u, v) in enumerate(picks[:800])),
        *(Watch(f"size-{i}", max_size=50 + 1000 * i, counting="acct:") for i in range(100)),
        *(Watch(f"bad-{i}", isolate=(names[u],), counting="acct:") for i, (u, _) in enumerate(picks[800:])),
    )


class _Lane:
    def __init__(self, settings: Settings, sketches: SketchSet) -> None:
        self._settings, self._graph, self._feed, self._offset = (
            settings,
            CurrentGraph(settings),
            ChangeFeed(settings),
            0,
        )
        self._seconds_for(Arrival(Position(), sketches, is_whole=True))

    def seconds_for(self, changes: EventBatch) -> float:
        delta = SketchSet(self._settings)
        delta.apply(changes)
        return self._seconds_for(Arrival(Position(), delta))

    def _seconds_for(self, arrival: Arrival[SketchSet]) -> float:
        self._offset += 1
        moment, began = (
            Moment({0: self._offset}, True, True, float(self._offset), 0, [], consistent=True),
            time.process_time(),
        )
        self._graph.advance(arrival, moment, self._feed)
        return time.process_time() - began


def run(plan: Plan) -> Iterator[Row]:
    live, sizes = max(plan.scaled(1_000_000), 20_000), (10, 1000)
    pairs = shuffled_power_law(live, steps := _MOMENTS * sum(sizes) // 2)
    names = [f"{'acct' if number % 2 else 'ip'}:{number}" for number in range(1 + max(map(np.max, pairs)))]
    column, numbered = TextColumn.from_strings(names), sliding(pairs, live, steps)
    events = EventBatch(column[np.asarray(numbered.us)], column[np.asarray(numbered.vs)], numbered.deltas)
    sketches, at = SketchSet(Settings()), 0
    sketches.apply(EventBatch.of(column[pairs[0][:live]], column[pairs[1][:live]]))
    no_outages = Settings(aggregator=AggregatorSettings(outage_expiry=0))
    variants = (no_outages, Settings(), Settings(watches=_thousand_watches(names)))
    lanes = [_Lane(settings, sketches.copy()) for settings in variants]
    for size in sizes:
        seconds = np.zeros(3)
        for _ in range(_MOMENTS):
            seconds += [lane.seconds_for(events[at : at + size]) for lane in lanes]
            at += size
        bare, without, watching = 1000 * seconds / _MOMENTS
        work = f"A moment of {size:,} events on {live:,} edges, with outages against none"
        figure = f"{without / bare:.2f}x ({without:.1f} ms against {bare:.1f} ms)"
        yield Row(work, figure, "1.2x", bool(without < 1.2 * bare))
        figure = f"{watching / without:.2f}x ({watching:.1f} ms against {without:.1f} ms)"
        work = f"A moment of {size:,} events on {live:,} edges, with 1,000 watches against none"
        yield Row(work, figure, "2x", bool(watching < 2 * without))
