"""The live graph for a command that reads it from Kafka, as of one instant where that can be had."""

from __future__ import annotations

import time
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

from sketchops.kafka.clients import UnreachableError
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.inputs import Inputs
from sketchops.kafka.loads import LoadWatch
from sketchops.kafka.results import last_round
from sketchops.kafka.snapshots import NoSnapshotError, sum_chains
from sketchops.kafka.topics import Topics
from sketchops.settings.root import Settings
from sketchops.wire.results import Envelope
from sketchops.wire.snapshots import SnapshotHeader

if TYPE_CHECKING:
    from sketchops.engine.sketchset import SketchSet

_RECENT_SECONDS = 15.0


@dataclass(frozen=True)
class LatestGraph:
    sketches: SketchSet
    consistent: bool
    as_of: float | None


def read_live_graph(settings: Settings) -> LatestGraph:
    """The graph of the last results if they are consistent and recent, and else the sum of the latest snapshots.

    Partitions publish one after another, so under load their latest snapshots seldom add up to one instant.
    """
    cluster = Cluster(settings)
    published = _last_consistent(settings, cluster)
    if published is not None and time.time() - published.round.time < _RECENT_SECONDS:
        with suppress(NoSnapshotError):  # The snapshots of that instant may have been trimmed.
            sketches, headers = sum_chains(settings, cluster, published.offsets)
            if _offsets(headers) == published.offsets:
                sketches.advance(published.as_of or 0)
                return LatestGraph(sketches, True, published.as_of)
    sketches, headers = sum_chains(settings, cluster)
    watermark = min(header.watermark or 0 for header in headers)
    as_of = (watermark - 0.5) / 1000 if watermark else None
    if published is not None and _offsets(headers) == published.offsets:
        consistent, as_of = True, max(as_of or 0, published.as_of or 0)
    else:
        consistent = max(header.clock for header in headers) < watermark and _loads_are_whole(
            settings, cluster, headers
        )
    # Links go on lapsing while nothing is published, but a graph without them is no longer that of `as_of`.
    sketches.advance(as_of or 0)
    return LatestGraph(sketches, not len(sketches.advance(time.time())) and consistent, as_of)


def _last_consistent(settings: Settings, cluster: Cluster) -> Envelope | None:
    if cluster.partitions(Topics.of(settings).results) is None:
        return None
    latest, _ = last_round(settings, cluster)
    if latest is None or latest.envelope.round.input_topic_id != Inputs(settings, cluster).id:
        return None
    return latest.envelope if latest.envelope.consistent else None


def _offsets(headers: list[SnapshotHeader]) -> dict[int, int]:
    return {header.partition: header.end for header in headers}


def _loads_are_whole(settings: Settings, cluster: Cluster, headers: list[SnapshotHeader]) -> bool:
    with closing(LoadWatch(settings, cluster, Inputs(settings, cluster))) as watch, suppress(UnreachableError):
        return watch.half_applied(_offsets(headers)) is None
    return False
