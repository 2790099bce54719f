"""The sketch of a Dask dataframe."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from sketchops.bulk.history import History
from sketchops.bulk.tree import Part, for_one_task, import_dask, sum_in_tree
from sketchops.errors import InputError
from sketchops.settings.sketch import SketchSettings
from sketchops.sketch.state import State
from sketchops.streams.in_memory import end_columns, from_dataframe, time_unit

_Ends = tuple[str | None, str | None]


def sketch_frame(frame: Any, ends: _Ends, columns: Mapping[str, Any], settings: SketchSettings, now: int) -> State:
    """`ends` and `columns` are arguments of `from_dataframe`. Under a ttl, a row with no time is of the time `now`."""
    if not isinstance(frame, import_dask("dask.dataframe").DataFrame):
        raise InputError(f"expected a Dask dataframe, got {type(frame).__name__}; use from_dataframe for one in memory")
    alone = for_one_task(settings)
    task = partial(_sketch_partition, ends=ends, columns=columns, settings=alone, now=now)
    sketch = import_dask("dask").delayed(task)
    total = sum_in_tree(partial(History.from_sections, alone), [sketch(rows) for rows in frame.to_delayed()])
    return History.from_sections(settings, total.compute().sections).state


def _sketch_partition(rows: Any, ends: _Ends, columns: Mapping[str, Any], settings: SketchSettings, now: int) -> Part:
    history = History(settings)
    if len(rows):
        source, target = end_columns(rows, *ends)
        batch = from_dataframe(rows, source, target, **columns, links=settings.mode.keeps_links)
        history.apply(batch.timed(now) if settings.ttl else batch)
        history.facts.guesses["ends"] = f"({source!r}, {target!r})"
        if columns["time"] is not None and (unit := time_unit(np.asarray(rows[columns["time"]]))):
            history.facts.guesses["unit"] = unit
    return Part(history.to_sections())
