"""A list of weighted edges between numbered vertices."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchops.core.arrays import Floats, Int32s, Int64s
from sketchops.core.ids import Selection
from sketchops.core.sorting import sort_with_ties, stable_order


@dataclass(frozen=True, eq=False)
class Edges:
    """One pair may occur more than once, with different weights. The arrays are shared: never write to them."""

    us: Int32s
    vs: Int32s
    weights: Floats

    @classmethod
    def concat(cls, parts: Sequence[Edges]) -> Edges:
        parts = [part for part in parts if len(part)]
        if len(parts) <= 1:
            return parts[0] if parts else cls(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0))
        return cls(
            np.concatenate([part.us for part in parts]),
            np.concatenate([part.vs for part in parts]),
            np.concatenate([part.weights for part in parts]),
        )

    def __len__(self) -> int:
        return self.us.size

    def __getitem__(self, rows: Selection) -> Edges:
        if isinstance(rows, np.ndarray) and rows.dtype == np.bool_:
            rows = np.flatnonzero(rows)
        return Edges(self.us[rows], self.vs[rows], self.weights[rows])


def net_counts(
    pairs: Int64s, weights: NDArray[Any] | None, deltas: NDArray[Any], last_wins: bool
) -> tuple[Int64s, Int64s]:
    """The last event of each edge, in order of pair and weight, and the count that its events leave.

    That is the sum of their deltas or, with `last_wins`, 1 after an insert and 0 after a delete.
    """
    if weights is None:
        pairs = pairs[order := stable_order(pairs)]
    else:
        order, pairs, weights = sort_with_ties(pairs, weights)
    is_last = np.ones(order.size, np.bool_)
    is_last[:-1] = pairs[1:] != pairs[:-1]
    if weights is not None:
        is_last[:-1] |= weights[1:] != weights[:-1]
    lasts = order[is_last]
    if last_wins:
        return lasts, (deltas[lasts] > 0).astype(np.int64)
    return lasts, np.diff(np.cumsum(deltas[order], dtype=np.int64)[is_last], prepend=0)
