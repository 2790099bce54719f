"""What the aggregator knows at a moment: from the live graph, and after a round of queries."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any

from sketchops.wire.results import reaches

if TYPE_CHECKING:
    from sketchops.engine.answers import Answers
    from sketchops.live.new_bridges import BridgeAges
    from sketchops.queries.connectivity import Connectivity
    from sketchops.settings.root import Settings

_RETIRED_SECONDS = 7 * 86_400  # A topic that stays silent for so long beside others is no longer waited for.


@dataclass(frozen=True)
class PartitionHealth:
    """One input partition. A field is None while it is unknown: no snapshot yet, or the broker did not answer."""

    partition: int
    offset: int | None = None
    end_offset: int | None = None
    lag: int | None = None  # In records; a packed batch is one record.
    snapshot_time: float | None = None
    sketch_bytes: int | None = None
    events: int = 0
    rejected: int = 0
    owner: str | None = None
    watermark: float | None = None  # Its snapshots hold every record stamped before this time.
    late: int = 0
    stalled: bool = False  # It has held the other partitions back for longer than is usual.


@dataclass(frozen=True)
class Moment:
    """Where the sum stands in the input.

    `caught_up` is strict: nothing more was committed to the input when `time` was taken, which is rare under steady
    load. `covers_until` suits that case: every event committed before that time is in the results.
    """

    offsets: dict[int, int]
    complete: bool
    caught_up: bool
    time: float
    events: int
    partitions: list[PartitionHealth]
    covers_until: float | None = None
    consistent: bool = False  # The graph is that of one instant, `as_of`.
    as_of: float | None = None  # Every record stamped before this time is in the results, late ones aside.
    in_backlog: bool = False  # Some worker was catching up.
    version: int = 0  # It rises whenever the graph changes.
    newest_records: Mapping[str, float] = field(default_factory=dict)  # The last stamp in the sum, by input topic.

    def silent_topics(self, settings: Settings) -> dict[str, float]:
        """Each with its last stamp. The input's own time judges, so a pipeline that is behind is not taken for one."""
        ttl, newest = settings.sketch.ttl or 0, self.newest_records
        if not (limit := settings.aggregator.max_silence or ttl / 2) or not self.as_of or not newest:
            return {}
        latest, named = max(newest.values()), {one.name or f"{settings.graph}.edges" for one in settings.topics}
        in_use = {topic: stamp for topic, stamp in newest.items() if stamp >= latest - ttl - _RETIRED_SECONDS}
        # Beside the named ones, the graph's own topic may carry no more than a tag now and then.
        feeds = {topic: stamp for topic, stamp in in_use.items() if topic in named} or in_use
        if self.as_of - latest > limit:
            return feeds
        return {topic: stamp for topic, stamp in feeds.items() if ttl and self.as_of - stamp > max(limit, ttl / 2)}

    def position(self) -> dict[str, Any]:
        """The fields of this class, without those of a subclass."""
        return {one.name: getattr(self, one.name) for one in fields(Moment)}

    @property
    def stalled(self) -> list[int]:
        return [health.partition for health in self.partitions if health.stalled]


@dataclass(frozen=True)
class OpenOutage:
    fields: Mapping[str, Any]  # Those of its JSON.
    cause_in_words: str


@dataclass(frozen=True)
class Outages:
    open: tuple[OpenOutage, ...]
    are_kept: bool  # The graph has anchors, or is one network.
    is_returning: bool = False  # Links that lapsed in a silence of the input may yet be announced again.

    def to_json(self, limit: int) -> dict[str, Any]:
        listed = [outage.fields for outage in self.open[:limit]]
        return {"count": len(self.open), "outages": listed, "one_network": self.are_kept}


@dataclass(frozen=True, kw_only=True)
class LiveResult(Moment):
    """What the fast lane knows. `connectivity` is None if the graph could not be decoded."""

    fingerprint: str
    connectivity: Connectivity | None
    watches: Mapping[str, bool | None] = field(default_factory=dict)  # Whether each holds. A standby knows of none.
    outages: Outages | None = None  # Nor of these.
    new_bridges: int | None = None
    silent: Mapping[str, float] = field(default_factory=dict)  # Its `silent_topics`.

    def is_ahead_of(self, result: RoundResult) -> bool:
        """Or level with it."""
        return reaches(self.offsets, result.offsets) and (
            self.fingerprint == result.fingerprint or self.offsets != result.offsets or self.time >= result.time
        )


@dataclass(frozen=True, kw_only=True)
class RoundResult(Moment):
    """The answers to the queries, which stay the same object while the graph does not change."""

    answers: Answers
    largest_members: list[str]  # A sample of the largest component, for the changes of the min cut.
    bridges: BridgeAges | None = None  # Only of a network whose live graph has every edge.

    @property
    def fingerprint(self) -> str:
        return self.answers.fingerprint

    def answers_with(self, live: LiveResult | None) -> Answers:
        """With the live graph's components in place of the round's, if those are newer and of one instant."""
        if live is None or live.connectivity is None or not live.consistent or not live.is_ahead_of(self):
            return self.answers
        if not self.answers.available().get("connectivity"):
            return self.answers
        return replace(self.answers, results={**self.answers.results, "connectivity": live.connectivity})
