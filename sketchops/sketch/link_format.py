"""The link table as bytes. docs/formats-sketch.md has the layout."""

from __future__ import annotations

from typing import Annotated, Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from sketchops.core.arrays import Bools, Int32s, Int64s
from sketchops.core.batch import MAX_TIME, MAX_WEIGHT, MIN_WEIGHT
from sketchops.core.container import Container, narrowed, pack
from sketchops.core.vertices import VertexTable
from sketchops.settings.sketch import SketchSettings
from sketchops.sketch.storage.link_kernels import ENTRY, GONE, Entries

KIND, VERSION = "link table", 2

_Time = Annotated[int, msgspec.Meta(ge=-MAX_TIME, le=MAX_TIME)]
_Stamp = Annotated[int, msgspec.Meta(ge=0, le=MAX_TIME)]
_Order = Annotated[int, msgspec.Meta(ge=0, le=2**62)]


class Meta(msgspec.Struct):
    settings: SketchSettings
    self_loops: _Order
    clock: _Time | None
    newest_stamp: _Time
    next_order: _Order
    first_time: _Time = 0
    first_order: _Order = 0
    first_stamp: _Stamp = 0


def are_removals(entries: Entries) -> Bools:
    return np.asarray((entries["u"] == entries["v"]) & (entries["id"] == 0))


def pack_links(meta: Meta, entries: Entries, kept: Bools, vertices: VertexTable, edge_ids: VertexTable) -> bytes:
    """The `kept` entries, with the ids that they use. One column is copied at a time, which bounds the memory."""
    size = int(np.count_nonzero(kept))
    ends, places = _distinct(np.concatenate([entries["u"][kept], entries["v"][kept]]))
    arrays = vertices.select(ends).to_arrays() | {"us": narrowed(places[:size]), "vs": narrowed(places[size:])}
    named, places = _distinct(np.abs(entries["id"][kept]) - 1)
    arrays |= {f"edge_{name}": array for name, array in edge_ids.select(named).to_arrays().items()}
    arrays["ids"] = narrowed((places + 1) * np.sign(entries["id"][kept]))
    meta.first_time, arrays["times"] = _from_least(entries["time"][kept])
    meta.first_order, arrays["orders"] = _from_least(entries["order"][kept])
    meta.first_stamp, arrays["stamps"] = _from_least(entries["stamp"][kept])
    arrays["weights"] = entries["weight"][kept]
    return pack(KIND, VERSION, meta, arrays)


def unpack_links(container: Container) -> tuple[Meta, Entries, VertexTable, VertexTable]:
    """Every index is checked here, because the kernels check none."""
    meta = container.meta(Meta)
    if not meta.settings.mode.keeps_links:
        raise container.damage(f"its settings say repeats: {meta.settings.repeats}")
    vertices = VertexTable.from_container(meta.settings.seed, container)
    edge_ids = VertexTable.from_container(meta.settings.seed, container.part("edge_"))
    weights = container.array("weights", np.float64)
    entries = np.zeros(weights.size, ENTRY)

    def read(name: str, first: int, low: int, high: int) -> Int64s:
        column = container.array(name, np.int64)
        if column.size != entries.size:
            raise container.damage("the columns of its links differ in length")
        if not _within(column, low - first, high - first).all():
            raise container.damage(f"the {name} of its links are out of range")
        column += first
        return column

    entries["weight"] = weights
    entries["u"], entries["v"] = (read(name, 0, -1, len(vertices) - 1) for name in ("us", "vs"))
    entries["id"] = read("ids", 0, -len(edge_ids), len(edge_ids))
    entries["time"] = read("times", meta.first_time, meta.first_time, MAX_TIME)
    entries["order"] = read("orders", meta.first_order, meta.first_order, meta.next_order - 1)
    if container.version > 1:
        entries["stamp"] = read("stamps", meta.first_stamp, meta.first_stamp, MAX_TIME)
    elif meta.newest_stamp > 0:  # Version 1 has no stamps. Its removals have done their work, and need none.
        entries["stamp"] = np.where(are_removals(entries), 0, np.clip(entries["time"], 1, meta.newest_stamp))
    container.check_all_read()
    us, vs, ids, gone = entries["u"], entries["v"], entries["id"], weights == GONE
    has_ends = (us >= 0) & (vs >= 0) & ((us != vs) | (gone & (ids == 0)))
    if not np.where((ids < 0) & gone, (us == -1) & (vs == -1), has_ends).all():
        raise container.damage("the ends of a link do not fit its kind")
    if not (gone | _within(weights, MIN_WEIGHT, MAX_WEIGHT)).all():
        raise container.damage("the weight of a link is out of range")
    return meta, entries, vertices, edge_ids


def _from_least(column: Int64s) -> tuple[int, NDArray[Any]]:
    least = int(column.min()) if column.size else 0
    column -= least
    return least, narrowed(column)


def _distinct(numbers: Int32s) -> tuple[Int64s, Int32s]:
    """The distinct numbers from 0 up, and each number's place among them; -1 stays -1."""
    largest = int(numbers.max(initial=-1))
    if 16 * numbers.size < largest:
        distinct, places = np.unique(np.append(-1, numbers), return_inverse=True)
        return distinct[1:], places[1:].astype(np.int32) - 1
    used = np.zeros(largest + 2, np.bool_)
    used[numbers] = True
    return np.flatnonzero(used[:-1]), np.append(np.cumsum(used[:-1], dtype=np.int32) - 1, np.int32(-1))[numbers]


def _within(values: NDArray[Any], low: float, high: float) -> Bools:
    return (values >= low) & (values <= high)
