"""The lightest cut between two vertices, if it is below a limit, by augmenting paths that look only near the two."""

from __future__ import annotations

import numpy as np
from numba import njit, types
from numba.typed import Dict

from sketchops.core.arrays import Int, Int32s, Int64s
from sketchops.live.adjacency import (
    CAPACITY,
    DEGREE,
    EDGE_KEY,
    EMPTY,
    UNUSUAL,
    Adjacency,
    Counts,
    Slots,
    helper,
    start_of,
)

_SEEN, _FROM, _SLOT, _CARRIES = range(4)  # The scratch columns of a vertex. A slot counts from its block's start.
# Sums of the same weights in another order differ by less than this share.
TOLERANCE = 1e-12


class OverBudgetError(Exception):
    """The flows have looked at as many edges as they may."""


class Flows:
    """`budget` is how many more edges the flows may look at."""

    def __init__(self, adjacency: Adjacency) -> None:
        self._adjacency = adjacency
        self._scratch: Int32s = np.zeros((0, 4), np.int32)
        self._queues: Int32s = np.empty((2, 0), np.int32)
        self._counters = np.zeros(2, np.int64)

    def first_cut_below(self, us: Int32s, vs: Int32s, limit: float, budget: int) -> tuple[int, Int32s, int]:
        """The first pair that a cut lighter than `limit` parts, one side of their lightest cut, and the budget left.

        With no such pair, the position is past the end, and the ends of the last flow's edges take the side's place.
        Raises `OverBudgetError` after looking at `budget` edges.
        """
        adjacency, size = self._adjacency, len(self._adjacency.blocks)
        if size > len(self._scratch) or self._counters[0] > 2**30:
            self._scratch, self._queues = np.zeros((size, 4), np.int32), np.empty((2, size), np.int32)
            self._counters[0] = 0
        self._counters[1] = min(budget, 2**30)
        scratch = (self._scratch, self._queues, self._counters)
        at, side = _first_cut(adjacency.slots, adjacency.counts, adjacency.counts_copies, scratch, us, vs, float(limit))
        if self._counters[1] < 0:
            raise OverBudgetError
        return at, side, int(self._counters[1])

    def prove(self, u: int, v: int, limit: float) -> tuple[bool, Int32s]:
        """Whether `limit` can flow between the two. With it the ends of the edges used, in pairs; else a cut's side."""
        at, found, _ = self.first_cut_below(np.array([u], np.int32), np.array([v], np.int32), limit, 2**30)
        return at == 1, found


@helper
def _arc(slots: Slots, u: Int, slot: Int) -> tuple[tuple[Int, float], float]:
    """The key of a slot's edge, and the sign with which flow from u counts on it."""
    _, heads, weights = slots
    v, weight = np.int64(heads[slot]), weights[slot] if weights.size else 1.0
    return ((u << 32 | v, weight), 1.0) if u < v else ((v << 32 | u, weight), -1.0)


@helper
def _step_back(blocks: Int32s, marks: Int32s, v: Int) -> tuple[np.int64, int]:
    """The vertex from which a search reached this one, or -1, and the slot by which it did."""
    u = np.int64(marks[v, _FROM])
    return u, int(start_of(blocks, u if u >= 0 else np.int64(0)) + marks[v, _SLOT])


@njit(nogil=True)
def _room(
    slots: Slots, counts: Counts, copies: bool, flow: dict[tuple[Int, float], float], u: Int, slot: Int, way: float
) -> float:
    """What more an edge can carry away from u, or towards it if `way` is -1."""
    key, sign = _arc(slots, u, slot)
    capacity = key[1] * (counts.get(key, 1) if copies and slots[0][u, UNUSUAL] else 1)
    room = capacity - way * sign * flow.get(key, 0.0)
    return float(room) if room > TOLERANCE * capacity else 0.0


@njit(cache=True, nogil=True)
def _first_cut(
    slots: Slots,
    counts: Counts,
    copies: bool,
    scratch: tuple[Int32s, Int32s, Int64s],
    us: Int32s,
    vs: Int32s,
    limit: float,
) -> tuple[int, Int32s]:
    """Each path is found breadth first from both ends, always going on from the end with the shorter queue."""
    blocks, heads, _ = slots
    marks, queues, counters = scratch
    taken, filled, tips = np.zeros(2, np.int64), np.zeros(2, np.int64), np.zeros(2, np.int64)
    flow = Dict.empty(EDGE_KEY, types.float64)
    for pair in range(us.size):
        flow = Dict.empty(EDGE_KEY, types.float64)
        total, carries = 0.0, counters[0] + 1
        while total < limit * (1 - TOLERANCE):
            counters[0] += 2
            seen, bridge, end = counters[0], -1, 0
            queues[0, 0], queues[1, 0] = us[pair], vs[pair]
            for end in range(2):
                taken[end], filled[end] = 0, 1
                marks[queues[end, 0], _SEEN], marks[queues[end, 0], _FROM] = seen + end, -1
            while bridge < 0:
                end = 0 if filled[0] - taken[0] <= filled[1] - taken[1] else 1
                if taken[end] == filled[end] or counters[1] < 0:
                    return pair, queues[end, : filled[end]].copy()
                u = np.int64(queues[end, taken[end]])
                taken[end] += 1
                counters[1] -= blocks[u, DEGREE] + 1
                start = start_of(blocks, u)
                for slot in range(start, start + blocks[u, CAPACITY]):
                    v = heads[slot]
                    if v == EMPTY or marks[v, _SEEN] == seen + end:
                        continue
                    may_carry = marks[u, _CARRIES] == carries == marks[v, _CARRIES]
                    if may_carry and not _room(slots, counts, copies, flow, u, slot, 1.0 - 2 * end):
                        continue
                    if marks[v, _SEEN] == seen + 1 - end:
                        bridge, tips[end], tips[1 - end] = slot, u, v
                        break
                    marks[v, _SEEN], marks[v, _FROM], marks[v, _SLOT] = seen + end, u, slot - start
                    queues[end, filled[end]] = v
                    filled[end] += 1
            sent = limit - total
            for push in range(2):  # Find the narrowest edge of the path, and then push that much along it.
                for half in range(2):
                    v = tips[half]
                    u, slot = (v, bridge) if half == end else _step_back(blocks, marks, v)
                    while u >= 0:
                        if push:
                            key, sign = _arc(slots, u, slot)
                            flow[key] = flow.get(key, 0.0) + (1.0 - 2 * half) * sign * sent
                            marks[u, _CARRIES] = marks[heads[slot], _CARRIES] = carries
                        else:
                            sent = min(sent, _room(slots, counts, copies, flow, u, slot, 1.0 - 2 * half))
                        u, slot = _step_back(blocks, marks, u)
            total += sent
    used = np.empty(2 * len(flow), np.int32)
    for i, key in enumerate(flow):
        used[2 * i], used[2 * i + 1] = key[0] >> 32, key[0] & 0xFFFFFFFF
    return us.size, used
