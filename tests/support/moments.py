"""Moments as an aggregator would make them, with no broker."""

import dataclasses
import time
from dataclasses import replace

from consumers.aggregator.live_state import LiveState
from consumers.aggregator.merging import Progress, Taken
from consumers.runtime.round_result import Moment, PartitionHealth, RoundResult
from sketchops.core.batch import EventBatch
from sketchops.engine.answers import Answers
from sketchops.engine.sketchset import SketchSet
from sketchops.settings.load import with_values
from sketchops.settings.root import Settings


def settings_with(values=None, base=None) -> Settings:
    return with_values(base or Settings(), {"queries": ("connectivity", "min_cut", "bridges"), **(values or {})})


def moment_of(settings: Settings, edges, offset=1, deltas=None, **fields) -> RoundResult:
    """`edges` are pairs, or triples with a weight."""
    sketches, edges, now = SketchSet(settings), list(edges), time.time()
    if edges:
        us, vs, *weights = zip(*edges, strict=True)
        sketches.apply(EventBatch.of(us, vs, deltas, *weights))
    health = PartitionHealth(0, offset, offset, 0, now, sketches.nbytes, len(edges), 0, "worker-1")
    moment = RoundResult(
        {0: offset}, True, True, now, len(edges), [health], now, True, sketches=sketches, answers=Answers.of(sketches)
    )
    return replace(moment, **{"consistent": fields.get("complete", True), **fields})


def feed_records(feed, result: RoundResult, show=lambda live: None):
    """What the fast lane would commit on meeting this sum, and then on being offered its round."""
    taken = Taken(Progress(), None, [], result.sketches)
    moment = Moment(**{field.name: getattr(result, field.name) for field in dataclasses.fields(Moment)})
    live, records = LiveState(result.sketches.settings).advance(taken, moment, feed)
    show(live)
    return records + feed.cut_records(result)


def ring(prefix: str, size: int) -> list[tuple[str, str]]:
    return [(f"{prefix}{i}", f"{prefix}{(i + 1) % size}") for i in range(size)]
