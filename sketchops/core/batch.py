"""The unit in which edge events move between readers, codecs and sketches."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchops.core.arrays import Floats, Int8s, Int64s
from sketchops.core.ids import IdColumn, Selection, TextColumn, concat_ids, edge_id_column, id_column, is_blank
from sketchops.errors import InputError

MAX_DELTA = 2**31
# Within these bounds, sums and rescaled weights stay finite and above zero.
MIN_WEIGHT, MAX_WEIGHT = 1e-100, 1e100

# In `times`: the event has no time of its own, so it takes the clock's.
NO_TIME = -(2**63)
MAX_TIME = 2**61
# In `kinds`. A LINK event names its link by both ends and the edge id, if any. A BY_ID event names it by the edge id
# alone, and its ends are part of the link's value. A REMOVE event has one vertex at both ends, and ends all its links.
# A TAG event has one vertex at both ends too. It gives or takes the tag in its edge id, under any `repeats`.
LINK, REMOVE, BY_ID, TAG = 0, 1, 2, 3
# The edge id of an announcement is its link's id, ANNOUNCED, its own name, ANNOUNCED, and a letter. The letter says
# whether the link needs both ends, and by its place whether the end that speaks sorts first.
ANNOUNCED, BY_BOTH_ENDS, BY_EITHER_END = "\x1e", "AB", "ab"

Deltas = NDArray[np.signedinteger[Any]]


@dataclass(frozen=True, eq=False)
class EventBatch:
    """Edge events as columns of one length.

    `deltas` (int8 or int64) is +1 for an insert and -1 for a delete. `weights` of None means 1. `times` are
    milliseconds since the epoch. `edge_ids`, in which empty text stands for no id, and `kinds` are for
    `repeats: replace`. The constructor trusts its caller; `of` checks.
    """

    us: IdColumn
    vs: IdColumn
    deltas: Deltas
    weights: Floats | None = None
    times: Int64s | None = None
    edge_ids: IdColumn | None = None
    kinds: Int8s | None = None

    @classmethod
    def of(
        cls,
        us: Any,
        vs: Any,
        deltas: Any = None,
        weights: Any = None,
        times: Any = None,
        edge_ids: Any = None,
        kinds: Any = None,
        *,
        weighted_deletes: bool = True,
    ) -> EventBatch:
        """Check and convert arrays or lists. One delta or weight stands for all; deltas default to +1.

        Without `weighted_deletes`, a delete's weight is dropped unchecked.
        """
        sources, targets = id_column(us), id_column(vs)
        size = len(sources)
        if len(targets) != size:
            raise InputError(f"got {size} sources and {len(targets)} targets; pass one of each per event")
        changes = np.ones(size, np.int8) if deltas is None else _deltas(_numbers("deltas", deltas, size))
        ids = None if edge_ids is None else edge_id_column(edge_ids)
        if ids is not None and len(ids) != size:
            raise InputError(f"got {size} edges and {len(ids)} edge ids; pass one per edge")
        if weights is not None and not weighted_deletes:
            weights = np.where(changes < 0, 1, _numbers("weights", weights, size))
        return cls(
            sources,
            targets,
            changes,
            None if weights is None else _weights(_numbers("weights", weights, size)),
            None if times is None else _times(times, size),
            ids,
            None if kinds is None else _kinds(_numbers("kinds", kinds, size), ids),
        )

    @classmethod
    def removing(cls, vertices: Any, times: Any = None) -> EventBatch:
        """Events that end every link of these vertices."""
        column = id_column(vertices)
        return cls.of(column, column, -1, None, times, None, REMOVE)

    @classmethod
    def concat(cls, batches: Sequence[EventBatch]) -> EventBatch:
        """Join batches in order."""
        if len(batches) <= 1:
            return batches[0] if batches else cls.of([], [])

        def joined(columns: list[Any], blank: Callable[[int], Any], join: Callable[[Any], Any] = np.concatenate) -> Any:
            if all(column is None for column in columns):
                return None
            return join(
                [blank(len(b)) if column is None else column for b, column in zip(batches, columns, strict=True)]
            )

        return cls(
            concat_ids([batch.us for batch in batches]),
            concat_ids([batch.vs for batch in batches]),
            np.concatenate([batch.deltas for batch in batches]),
            joined([batch.weights for batch in batches], np.ones),
            joined([batch.times for batch in batches], lambda size: np.full(size, NO_TIME)),
            joined([batch.edge_ids for batch in batches], TextColumn.blank, concat_ids),
            joined([batch.kinds for batch in batches], lambda size: np.zeros(size, np.int8)),
        )

    def checked(self, weighted_deletes: bool = True) -> EventBatch:
        return EventBatch.of(*self._columns(), weighted_deletes=weighted_deletes)

    def without_tags(self) -> EventBatch:
        """The other events, without the columns that only the tags needed."""
        if self.kinds is None or not (self.kinds == TAG).any():
            return self
        rest, kinds = self[self.kinds != TAG], self.kinds[self.kinds != TAG]
        edge_ids = None if rest.edge_ids is None or is_blank(rest.edge_ids).all() else rest.edge_ids
        return replace(rest, edge_ids=edge_ids, kinds=kinds if kinds.any() else None)

    def timed(self, clock: Int64s | int) -> EventBatch:
        """With the clock's time, one for all or one each, for the events that have none."""
        if self.times is None:
            return replace(self, times=np.full(len(self), clock, np.int64))
        return replace(self, times=np.where(self.times == NO_TIME, clock, self.times))

    @property
    def nbytes(self) -> int:
        """What its columns keep in memory. A buffer that two of them share counts twice, as it does once they join."""
        return sum(column.nbytes for column in self._columns() if column is not None)

    def _columns(self) -> list[Any]:
        return [self.us, self.vs, self.deltas, self.weights, self.times, self.edge_ids, self.kinds]

    def __len__(self) -> int:
        return self.deltas.size

    def __getitem__(self, rows: Selection) -> EventBatch:
        """The events picked by a slice, a mask or an array of positions."""
        picked: list[Any] = [None if column is None else column[rows] for column in self._columns()]
        return EventBatch(*picked)


def epoch_ms(time: Any) -> int:
    """One time, from epoch milliseconds or a datetime. A datetime with no zone is in UTC."""
    if isinstance(time, np.datetime64) and not np.isnat(time):
        time = int(time.astype("datetime64[ms]").astype(np.int64))
    elif isinstance(time, datetime) and time == time:  # pandas' missing time is a datetime that differs from itself.
        time = (time.replace(tzinfo=time.tzinfo or UTC) - datetime.fromtimestamp(0, UTC)) // timedelta(milliseconds=1)
    if isinstance(time, bool) or not isinstance(time, int | float | np.number) or not -MAX_TIME <= time <= MAX_TIME:
        raise InputError(f"a time must be epoch milliseconds or a datetime, got {time!r:.40}")
    return int(time)


def _times(values: Any, size: int) -> Int64s:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError("times must be a flat sequence") from None
    if array.dtype.kind == "M" and not np.isnat(array).any():
        array = array.astype("datetime64[ms]").astype(np.int64)
    elif array.dtype.kind in "OM" or (array.dtype.kind == "f" and not (np.abs(array) <= MAX_TIME).all()):
        array = np.array([NO_TIME if time is None else epoch_ms(time) for time in array.flat], np.int64).reshape(
            array.shape
        )
    return _numbers("times", array, size).astype(np.int64, copy=False)


def _numbers(name: str, values: Any, size: int) -> NDArray[Any]:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must be a flat sequence of numbers") from None
    if array.size and array.dtype.kind not in "iuf":
        raise InputError(f"{name} must be numbers of at most 64 bits, got {array.dtype}")
    if array.ndim == 0:
        return np.full(size, array)
    if array.shape != (size,):
        raise InputError(f"got {size} edges and {name} of shape {array.shape}; pass one per edge")
    return array


def _deltas(array: NDArray[Any]) -> Deltas:
    if array.dtype == np.int8 or array.size == 0:
        return np.require(array, np.int8, ["C", "W"])
    if array.dtype.kind == "f" and not np.array_equal(array, np.rint(array)):
        raise InputError("deltas must be whole numbers; a fraction belongs in weights")
    largest = max(-array.min().item(), array.max().item())
    if largest > MAX_DELTA:
        raise InputError(f"a delta of size {largest:,} is past the limit of {MAX_DELTA:,}")
    return np.require(array, np.int8 if largest < 128 else np.int64, ["C", "W", "A"])


def _weights(array: NDArray[Any]) -> Floats:
    weights: Floats = np.require(array, np.float64, ["C", "W", "A"])
    legal = (weights >= MIN_WEIGHT) & (weights <= MAX_WEIGHT)
    if not legal.all():
        first = int(legal.argmin())
        raise InputError(
            f"the weight of event {first + 1} is {weights[first]}; "
            f"a weight must be positive, from {MIN_WEIGHT} to {MAX_WEIGHT}"
        )
    return weights


def _kinds(array: NDArray[Any], edge_ids: IdColumn | None) -> Int8s:
    if not np.isin(array, (LINK, REMOVE, BY_ID, TAG)).all():
        raise InputError("an event is of an unknown kind")
    by_id = array >= BY_ID
    if by_id.any() and (edge_ids is None or is_blank(edge_ids)[by_id].any()):
        raise InputError("an event names its link by the edge id alone, or is a tag, and has no edge id")
    return np.require(array, np.int8, ["C", "W"])
