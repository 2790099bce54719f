"""The links that have lost their protection: each was on a cycle, and is a bridge now."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress

import numpy as np

from sketchops.core.arrays import Floats, Uint64s
from sketchops.core.sets import among
from sketchops.live.answers import LiveAnswers
from sketchops.live.differences import pair_hashes

MAX_NEW = 1000


@dataclass(frozen=True, eq=False)
class BridgeAges:
    """A link that comes up as a bridge, such as that of a new or a repaired site, has lost nothing."""

    pairs: Uint64s  # The hashes of all the bridges, ascending.
    since: Floats  # When each was first seen as one, or 0 if it is not new.

    @classmethod
    def of(cls, live: LiveAnswers, last: BridgeAges | None, now: float) -> BridgeAges:
        """Nothing is new at the first look at a graph that was loaded."""
        found, hashes = live.graph.bridges()[0], live.graph.table.hashes
        pairs, gained = np.sort(pair_hashes(hashes(found.us), hashes(found.vs))), live.take_gained_pairs()
        since = np.zeros(pairs.size)
        if last is not None:
            is_known = np.isin(pairs, last.pairs, assume_unique=True)
            since[is_known] = last.since[np.searchsorted(last.pairs, pairs[is_known])]
            if gained is not None:
                others = np.flatnonzero(~is_known)
                since[others[~among(pairs[others], gained)]] = now
        return cls(pairs, since)

    def newest(self, stored: Mapping[int, float], earliest: float) -> dict[int, float]:
        """The times of those that are new since then. `stored` are those that any process found before."""
        rows = np.flatnonzero(self.since > earliest)
        rows, earlier = rows[np.argsort(self.since[rows], kind="stable")][-MAX_NEW:], np.array(list(stored), np.uint64)
        found = dict(zip(self.pairs[rows].tolist(), self.since[rows].tolist(), strict=True))
        found |= compress(stored.items(), self.pairs.searchsorted(earlier) < self.pairs.searchsorted(earlier, "right"))
        return {pair: found[pair] for pair in sorted(found, key=found.__getitem__)[-MAX_NEW:] if found[pair] > earliest}
