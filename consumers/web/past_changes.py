"""Older changes, and those of one vertex, for the page and the API. Memory has the latest, and Kafka the rest."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import takewhile
from typing import Any

import msgspec
from confluent_kafka import KafkaException

from consumers.changes.checkpoints import VertexFilter
from consumers.changes.erased import ids_in, without_erased
from consumers.changes.reading import RecentChanges, latest_changes, vertex_changes
from consumers.changes.records import Change, Regrouping, Split
from sketchops.errors import SketchopsError
from sketchops.kafka.cluster import Cluster
from sketchops.settings.root import Settings

MAX_BACK = 20_000


def past_changes(
    settings: Settings, recent: RecentChanges, count: int, before: int, vertex: str | None, from_kafka: bool
) -> dict[str, Any]:
    """The last `count` changes that are numbered below `before`, oldest first."""
    kept = recent.after(0)

    def last(changes: Iterable[dict[str, Any]]) -> dict[str, Any]:
        found = deque(takewhile(lambda change: change["number"] < before, changes), maxlen=count + 1)
        listed = [without_erased(change, recent.erased) for change in found]
        return {"changes": listed[-count:], "more": len(found) > count}

    # Numbers have no gaps, so they say how far back to read.
    needed = count + 1 + max(0, kept[-1].number + 1 - before) if kept else 0
    if vertex is None and (needed <= len(kept) or kept[0].number <= 1):
        return last(map(msgspec.to_builtins, kept))
    if from_kafka and recent.problem is None:
        try:
            with Cluster(settings) as cluster:
                if vertex is None:
                    latest = latest_changes(settings, cluster, min(needed, MAX_BACK))[0]
                    return last(map(msgspec.to_builtins, latest))
                followed = VertexFilter(vertex)
                changes = vertex_changes(settings, cluster, followed, False, lambda: None)
                return last(_with_own_parts(changes, followed))
        except (SketchopsError, KafkaException):
            pass
    found = (change for change in map(msgspec.to_builtins, kept) if vertex is None or vertex in ids_in(change))
    problem = "Kafka cannot be read just now, so only the latest changes" + (" that name it" if vertex else "")
    return last(found) | {"problem": f"{problem} are listed."}


def _with_own_parts(changes: Iterable[Change], followed: VertexFilter) -> Iterator[dict[str, Any]]:
    """`own_part` is the component that a split left the vertex in, or that it came from in a merge."""
    for change in changes:
        own = followed.component if isinstance(change, Split) else followed.component_before
        yield msgspec.to_builtins(change) | ({"own_part": own} if isinstance(change, Regrouping) else {})
