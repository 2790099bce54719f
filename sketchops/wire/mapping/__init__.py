"""Records as events: sketchops' own JSON, another team's fields, or Debezium's change events."""

from collections.abc import Iterator, Sequence

from sketchops.core.arrays import Int64s
from sketchops.core.batch import EventBatch
from sketchops.settings.root import Settings
from sketchops.streams.mapping.events import Mapping
from sketchops.streams.mapping.hyperedges import HyperedgeMapping
from sketchops.streams.mapping.rows import RowSet
from sketchops.wire.mapping.debezium import ChangeEvents
from sketchops.wire.mapping.source import Source


class PlainEvents:
    def __init__(self, settings: Settings, name: str) -> None:
        kind, sketch = HyperedgeMapping if settings.hypergraph else Mapping, settings.sketch
        topic = settings.inputs[name]
        tags = not settings.hypergraph and not topic.meaning()
        self._mapping = kind(topic, sketch.mode.keeps_links, sketch.ttl is not None, tags=tags)
        self.source = Source(settings, name, self._mapping.paths)

    def events(self, rows: RowSet, keys: Sequence[bytes | None] | None) -> Iterator[tuple[EventBatch, Int64s]]:
        return self._mapping.events(rows)


def record_mapping(settings: Settings, name: str) -> PlainEvents | ChangeEvents:
    """Its `source` gives the rows of records of the input with this name, and `events` turns those into batches."""
    return (ChangeEvents if settings.inputs[name].format == "debezium" else PlainEvents)(settings, name)
