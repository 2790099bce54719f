"""What is known of one watch at one moment, and the changes that led there."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from sketchops.core.arrays import Int32s, Int64s
from sketchops.live.graph import Update
from sketchops.sketch.storage.store import edge_keys


def no_pairs() -> Int64s:
    return np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class Verdict:
    """`holds` is None if a folded graph settles it neither way. Pairs are keys of the live graph's numbers.

    `value` is the cut, the size of the largest group or the number of other members, if it was worked out. It is an
    upper bound unless `exact`. `label` is the component concerned, and `causes` the pairs that tipped the balance.
    """

    holds: bool | None
    value: float | None = None
    exact: bool = True
    label: int = -1
    cut: Int64s = field(default_factory=no_pairs)
    causes: Int64s = field(default_factory=no_pairs)


@dataclass(frozen=True, eq=False)
class Difference:
    """The pairs that gained weight and lost weight since the last moment, and the vertices that may have moved."""

    gained: Int64s
    lost: Int64s
    moved: Int32s

    @classmethod
    def of(cls, updates: Sequence[Update]) -> Difference:
        keys = np.concatenate([no_pairs(), *(edge_keys(update.us, update.vs) for update in updates)])
        deltas = np.concatenate([no_pairs(), *(update.deltas for update in updates)])
        moved = np.unique(np.concatenate([np.empty(0, np.int32), *(update.moved for update in updates)]))
        return cls(keys[deltas > 0], keys[deltas < 0], moved)
