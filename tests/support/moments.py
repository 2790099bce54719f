"""Moments as an aggregator would make them, with no broker."""

import dataclasses
import time
from dataclasses import replace

from consumers.aggregator.alignment import Position
from consumers.aggregator.current import CurrentGraph
from consumers.aggregator.merging import Arrival
from consumers.changes.feed import sample_members
from consumers.runtime.round_result import Moment, PartitionHealth, RoundResult
from sketchops.core.batch import EventBatch
from sketchops.engine.answers import Answers
from sketchops.engine.sketchset import SketchSet
from sketchops.settings.load import with_values
from sketchops.settings.root import Settings


def settings_with(values=None, base=None) -> Settings:
    """Outages are off, so that a test of other changes has only those to count."""
    usual = {"queries": ("connectivity", "min_cut", "bridges"), "aggregator.outage_expiry": 0.0}
    return with_values(base or Settings(), usual | (values or {}))


def with_outages(values=None, base=None) -> Settings:
    return settings_with({"aggregator.outage_expiry": Settings().aggregator.outage_expiry, **(values or {})}, base)


@dataclasses.dataclass(frozen=True, kw_only=True)
class SummedRound(RoundResult):
    sketches: SketchSet


def moment_of(settings: Settings, edges, offset=1, deltas=None, **fields) -> SummedRound:
    """`edges` are pairs, or triples with a weight."""
    sketches, edges, now = SketchSet(settings), list(edges), time.time()
    if edges:
        us, vs, *weights = zip(*edges, strict=True)
        sketches.apply(EventBatch.of(us, vs, deltas, *weights))
    health = PartitionHealth(0, offset, offset, 0, now, sketches.nbytes, len(edges), 0, "worker-1")
    own = {"sketches": sketches, "answers": Answers.of(sketches), "largest_members": sample_members(sketches.view())}
    moment = SummedRound({0: offset}, True, True, now, len(edges), [health], now, True, **own)
    return replace(moment, **{"consistent": fields.get("complete", True), **fields})


def feed_records(feed, result: SummedRound, show=lambda live: None):
    """What the fast lane would commit on meeting this sum, and then on being offered its round."""
    arrival = Arrival(Position(), result.sketches.copy(), is_whole=True)
    moment = Moment(**{field.name: getattr(result, field.name) for field in dataclasses.fields(Moment)})
    live, records = CurrentGraph(result.sketches.settings).advance(arrival, moment, feed)
    show(live)
    return records + feed.cut_records(result)


def ring(prefix: str, size: int) -> list[tuple[str, str]]:
    return [(f"{prefix}{i}", f"{prefix}{(i + 1) % size}") for i in range(size)]
