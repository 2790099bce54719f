"""The two layered decodes: components, and the edges that a certificate or a sparsifier keeps."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchops.core.arrays import Bools, Int8s, Int32s, Int64s
from sketchops.core.edges import Edges
from sketchops.core.hashing import LEVELS
from sketchops.core.ids import Selection
from sketchops.offline.adjacency_scan import k_connected_groups
from sketchops.offline.graph import Graph
from sketchops.sketch.decode.peeling import MANY_GUESSES, NO_GUESSES, Peeled
from sketchops.sketch.decode.strata import Stratum, Unfolded
from sketchops.sketch.storage.store import edge_keys

# Scanning to a fixed point is quadratic on bands and near-regular graphs.
_STOP_BELOW_SHARE = 0.01
_EXACT = -1


@dataclass(frozen=True, eq=False)
class Spanning:
    """`stuck` lists the vertices of parts whose rows did not come out as zero; with none, the parts are certified."""

    labels: Int32s
    joins: Edges  # What a spanning forest needs besides the known edges.
    stuck: Int32s
    peeled: list[list[Peeled]]  # By dense stratum.


def decode_components(graph: Unfolded) -> Spanning:
    """Known edges first, then the rows from the sparsest level down, with one partition for all weight classes."""
    partition = graph.listed.partition.copy()
    forest = [stratum.edges[partition.unite(stratum.edges.us, stratum.edges.vs)] for stratum in graph.dense]
    labels = partition.labels()[0]
    peeled: list[list[Peeled]] = [[] for _ in graph.dense]
    waiting = sorted(((level, i) for i, s in enumerate(graph.dense) for level in s.dense_levels), reverse=True)
    stuck: list[Int32s] = []
    # A stuck level often opens once later levels have merged its parts, so guesses wait until nothing else helps.
    budget = NO_GUESSES
    while waiting:
        stuck, still_waiting, merged = [], [], False
        for level, i in waiting:
            found = graph.dense[i].peel(level, labels, budget // len(waiting))
            peeled[i].append(found)
            edges = graph.dense[i].live([found])
            if len(edges):
                forest.append(edges[partition.unite(edges.us, edges.vs)])
                labels, merged = partition.labels()[0], True
            if not found.complete:
                stuck.append(found.stuck)
                still_waiting.append((level, i))
        if not merged and budget:
            break
        waiting, budget = still_waiting, NO_GUESSES if merged else MANY_GUESSES
    return Spanning(labels, Edges.concat(forest), np.concatenate([np.empty(0, np.int32), *stuck]), peeled)


@dataclass(frozen=True, eq=False)
class _Pool:
    edges: Edges
    counts: Int64s | Int8s  # The net count of a dense edge; 1 for an exact one.
    origins: Int8s  # The level of a dense edge, or _EXACT.

    @classmethod
    def of_exact(cls, edges: Edges) -> _Pool:
        return cls(edges, np.ones(len(edges), np.int8), np.full(len(edges), _EXACT, np.int8))

    @classmethod
    def of_peeled(cls, found: Peeled, level: int, weight: float) -> _Pool:
        live = np.flatnonzero(found.counts > 0)
        live = live[np.argsort(edge_keys(found.us[live], found.vs[live]))]
        us, vs = found.us[live], found.vs[live]
        edges = Edges(np.minimum(us, vs), np.maximum(us, vs), np.full(live.size, weight))
        return cls(edges, found.counts[live], np.full(live.size, level, np.int8))

    @classmethod
    def concat(cls, pools: list[_Pool]) -> _Pool:
        counts: list[NDArray[Any]] = [pool.counts for pool in pools]
        origins = [pool.origins for pool in pools]
        return cls(Edges.concat([pool.edges for pool in pools]), np.concatenate(counts), np.concatenate(origins))

    def __getitem__(self, rows: Selection) -> _Pool:
        return _Pool(self.edges[rows], self.counts[rows], self.origins[rows])


@dataclass(frozen=True, eq=False)
class Kept:
    """Live edges with their own weights. Each stands for `multipliers` edges in a sparsifier.

    If `certified`, every cut keeps all its edges or at least k. If `complete`, no level stayed stuck either.
    """

    edges: Edges
    multipliers: NDArray[np.float32]  # Powers of two.
    counts: Int64s | Int8s
    k: int
    certified: bool
    complete: bool
    saw_negative: bool


def decode_kept(stratum: Stratum, k: int) -> Kept:
    """From the sparsest level down: recover the edges that cross the partition, then merge k-connected parts."""
    parts = stratum.hashes.size
    labels = np.arange(parts, dtype=np.int32)
    pool = _Pool.of_exact(stratum.edges[:0])
    absorbed: list[tuple[_Pool, int]] = []
    stuck_levels: list[int] = []
    saw_negative = False
    for level in reversed(range(LEVELS)):
        if parts == 1:
            break
        exact = stratum.edges[stratum.levels == level]
        if parts < labels.size:
            exact = exact[labels[exact.us] != labels[exact.vs]]
        arrivals = [_Pool.of_exact(exact)]
        if level in stratum.dense_levels:
            found = stratum.peel(level, labels, MANY_GUESSES >> 2 * len(stuck_levels))
            saw_negative |= bool((found.counts < 0).any())
            stuck_levels += [] if found.complete else [level]
            arrivals.append(_Pool.of_peeled(found, level, stratum.weight))
        pool = _Pool.concat([pool, *arrivals])
        del exact, arrivals  # Level 0 has half of all the edges.
        # At level 0 an edge has multiplier 1 either way, so merging there matters only to a second try at stuck levels.
        if len(pool.edges) >= k and (level or stuck_levels):
            merged, parts, crossing = _merge_parts(labels[pool.edges.us], labels[pool.edges.vs], parts, k)
            if not crossing.all():
                labels = merged[labels]
                absorbed.append((pool[~crossing], level))
                pool = pool[crossing]
    certified = True
    for level in stuck_levels:
        found = stratum.peel(level, labels, MANY_GUESSES // len(stuck_levels))
        certified &= found.complete
        if found.complete:
            pool = _Pool.concat([pool[pool.origins != level], _Pool.of_peeled(found, level, stratum.weight)])
    absorbed.append((pool, 0))
    kept = _Pool.concat([edges for edges, _ in absorbed])
    powers = np.array([2.0**level for _, level in absorbed], np.float32)
    multipliers = np.repeat(powers, [len(part.edges) for part, _ in absorbed])
    return Kept(kept.edges, multipliers, kept.counts, k, certified, not stuck_levels, saw_negative)


def _merge_parts(us: Int32s, vs: Int32s, parts: int, k: int) -> tuple[Int32s, int, Bools]:
    """Each part's new label, the number of new parts, and which of the edges still cross."""
    merged, left = np.arange(parts, dtype=np.int32), Graph(parts, us, vs, np.ones(us.size))
    while left.m >= k:
        labels, parts = k_connected_groups(left, k)
        if parts == left.n:
            break
        merged, left = labels[merged], Graph(parts, labels[left.us], labels[left.vs], left.weights)
        crossing = np.flatnonzero(left.us != left.vs)
        if crossing.size > (1 - _STOP_BELOW_SHARE) * left.m:
            break
        left = left.with_edges(crossing)
    return merged, parts, merged[us] != merged[vs]
