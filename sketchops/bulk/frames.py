"""The events of a dataframe: of one in memory, or of each partition of a Dask dataframe, where it lies."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

from sketchops.bulk.history import History
from sketchops.bulk.tree import SketchBytes, for_one_task, import_dask, sum_in_tree
from sketchops.core.batch import EventBatch
from sketchops.core.ids import TextColumn
from sketchops.errors import InputError, SettingsError
from sketchops.settings.sketch import SketchSettings
from sketchops.settings.topic import TopicSettings
from sketchops.streams.in_memory import end_columns, from_dataframe, mapped_frame


@dataclass(frozen=True)
class FrameReader:
    """The arguments of `GraphSketch.from_dataframe` that say what the columns mean."""

    source: str | None
    target: str | None
    op: str | None
    ops: tuple[str, str] | None
    weight: str | None
    time: str | None
    edge_id: str | None
    mapping: dict[str, Any] | None

    def __post_init__(self) -> None:
        if self.mapping is not None and sum(value is not None for value in vars(self).values()) > 1:
            raise SettingsError("a mapping names all the columns, so pass no others beside it")

    def batches(self, rows: Any, settings: SketchSettings) -> Iterable[EventBatch]:
        if self.mapping is not None:
            return mapped_frame(rows, TopicSettings.of(self.mapping), settings.mode.keeps_links)
        columns = {name: value for name, value in vars(self).items() if name != "mapping"}
        return [from_dataframe(rows, **columns, links=settings.mode.keeps_links)]

    def sketch_on_dask(self, frame: Any, settings: SketchSettings, now: int) -> History:
        """Under a ttl, a row with no time is of the time `now`."""
        if not isinstance(frame, import_dask("dask.dataframe").DataFrame):
            raise InputError(
                f"expected a Dask dataframe, got {type(frame).__name__}; use from_dataframe for one in memory"
            )
        alone = for_one_task(settings)
        sketch = import_dask("dask").delayed(partial(self._sketch_partition, settings=alone, now=now))
        total = sum_in_tree(partial(History.from_sections, alone), [sketch(rows) for rows in frame.to_delayed()])
        return History.from_sections(settings, total.compute().sections)

    def _sketch_partition(self, rows: Any, settings: SketchSettings, now: int) -> SketchBytes:
        history = History(settings)
        for batch in self.batches(rows, settings) if len(rows) else ():
            history.apply(batch.timed(now) if settings.ttl else batch)
            if self.mapping is None:
                history.facts.ids_are_text |= {isinstance(ids, TextColumn) for ids in (batch.us, batch.vs)}
        if len(rows) and self.mapping is None:
            history.facts.ends = repr(end_columns(rows, self.source, self.target))
        return SketchBytes(history.to_sections())
