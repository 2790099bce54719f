"""What is known of one watch at one moment, and the changes that led there."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from sketchops.core.arrays import Int64s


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
