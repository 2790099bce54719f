"""The links that have lost their protection: each was on a cycle, and is a bridge now."""

from __future__ import annotations

import numpy as np

from sketchops.core.arrays import Floats, Uint64s
from sketchops.live.answers import LiveAnswers
from sketchops.live.differences import pair_hashes


class NewBridges:
    """A link that comes up as a bridge, such as that of a new or a repaired site, has lost nothing."""

    def __init__(self) -> None:
        self._pairs: Uint64s = np.empty(0, np.uint64)  # The bridges at the last look, ascending.
        self._since: Floats = np.empty(0)  # NaN for one that is not new.

    def look(self, live: LiveAnswers, now: float) -> list[float]:
        """When each was first seen as a bridge. Nothing is new at the first look at a graph that was loaded."""
        found, hashes = live.graph.bridges()[0], live.graph.table.hashes
        pairs, gained = np.sort(pair_hashes(hashes(found.us), hashes(found.vs))), live.take_gained_pairs()
        since = np.full(pairs.size, np.nan)
        is_known = np.isin(pairs, self._pairs, assume_unique=True)
        since[is_known] = self._since[np.searchsorted(self._pairs, pairs[is_known])]
        if gained is not None:
            others = np.flatnonzero(~is_known)
            since[others[~np.isin(pairs[others], gained)]] = now
        self._pairs, self._since = pairs, since
        return list(since[~np.isnan(since)].tolist())
