"""What changes do to a live graph, and a record of that for whatever keeps up with the graph."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sketchops.core.arrays import Int8s, Int32s, Int64s
from sketchops.core.sets import distinct
from sketchops.sketch.storage.store import edge_keys

MAX_EVENTS = 1 << 22
_OVERHEAD = 64  # What an update takes beside its arrays, in events.


@dataclass(frozen=True, eq=False)
class Update:
    """`signs` is +1 at each event whose batch gave the pair its first live edge, and -1 if it took the last.

    `moved` lists the vertices whose label may have changed. Those that share a label and are not listed were in one
    component before, under that same label.
    """

    us: Int32s
    vs: Int32s
    deltas: Int64s
    signs: Int8s
    moved: Int32s

    @cached_property
    def pairs(self) -> Int64s:
        """The key of each event's ends."""
        return edge_keys(self.us, self.vs)

    @cached_property
    def gained(self) -> Int64s:
        """The pairs that gained weight. They may repeat, as may those that `lost` some."""
        return self.pairs[self.deltas > 0]

    @cached_property
    def lost(self) -> Int64s:
        return self.pairs[self.deltas < 0]


_NONE: Int32s = np.empty(0, np.int32)
NO_UPDATE = Update(_NONE, _NONE, np.empty(0, np.int64), np.empty(0, np.int8), _NONE)


class Journal:
    """A graph writes to it for as long as somebody holds it. Past its `limit` of events, it lists none."""

    def __init__(self, limit: int = 0, lists_moved: bool = True) -> None:
        self._room, self._lists_moved = limit, lists_moved
        self._updates: list[Update] | None = [] if limit else None

    def note(self, update: Update) -> None:
        update = update if self._lists_moved else replace(update, moved=_NONE)
        self._room -= update.us.size + update.moved.size + _OVERHEAD
        if self._room < 0 or self._updates is None:
            self._updates = None
        else:
            self._updates.append(update)

    def read(self) -> Update | None:
        """Everything so far as one update, whose `moved` ascend and are distinct. None if it was too much."""
        if not self._updates:
            return None if self._updates is None else NO_UPDATE
        columns = zip(*((one.us, one.vs, one.deltas, one.signs, one.moved) for one in self._updates), strict=True)
        us, vs, deltas, signs, moved = map(np.concatenate, columns)
        return Update(us, vs, deltas, signs, distinct(moved))
