"""What the aggregator knows at a moment: from the live graph, and after a round of queries."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any

from sketchops.wire.results import reaches

if TYPE_CHECKING:
    from sketchops.engine.answers import Answers
    from sketchops.queries.connectivity import Connectivity
    from sketchops.settings.root import Settings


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
    newest_record: float | None = None  # The stamp of the last record in the sum.

    def input_is_silent(self, settings: Settings) -> bool:
        """Judged by the input's own time, so a pipeline that is behind is not taken for a silent input."""
        limit = settings.aggregator.max_silence or (settings.sketch.ttl or 0) / 2
        return bool(limit and self.as_of and self.newest_record and self.as_of - self.newest_record > limit)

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
    input_silent: bool = False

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

    @classmethod
    def at(cls, moment: Moment, answers: Answers, largest_members: list[str]) -> RoundResult:
        position = {one.name: getattr(moment, one.name) for one in fields(Moment)}
        return cls(**position, answers=answers, largest_members=largest_members)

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
