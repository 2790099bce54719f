"""The `triangles` and `cliques` queries: how many sets of a given size have an edge between every two members."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from sketchops.core.arrays import Floats, Uint64s
from sketchops.errors import InputError
from sketchops.offline.cliques import count_cliques, triangles_through
from sketchops.offline.graph import Graph
from sketchops.queries.common import random_for
from sketchops.queries.known import PairSample, sampled_pairs, simple_graph
from sketchops.queries.result import Result
from sketchops.settings.answers import AnswerSettings
from sketchops.sketch.view import GraphView

# Steps after which an exact count of cliques gives way to an estimate: a few seconds.
BUDGET = 5_000_000_000
# An estimate is counted again this often, each time without a share of its edges, to see how much it varies.
_RECOUNTS = 16
# Student's t for that many recounts, and Poisson's bound on events never seen, each at one chance in a thousand.
_STANDARD_ERRORS, _UNSEEN = 3.7, math.log(1000)


@dataclass(frozen=True)
class Cliques(Result):
    """Unless `exact`, `count` is an estimate, and `interval` its likely range. At least `lower` were seen whole."""

    count: int
    size: int
    exact: bool
    lower: int
    interval: list[int] | None
    cause: str | None


@dataclass(frozen=True)
class Triangles(Cliques):
    """An exact count keeps its graph and the hashes of its vertices, so that the next can start from it."""

    _counted: tuple[Graph, Uint64s] | None = field(default=None, repr=False, compare=False)

    def summarized(self) -> Self:
        return self


def triangles(view: GraphView, previous: Triangles | None = None) -> Triangles:
    """With the `previous` answer, only the triangles on edges that came or went since then are counted."""
    if previous is not None and not isinstance(previous, Triangles):
        raise InputError(f"previous must be an answer of triangles(), got {type(previous).__name__}")
    graph = simple_graph(view)
    if graph is None:
        return Triangles(**vars(_estimate(view, 3)))
    count = None if previous is None else _updated(previous, graph, view.names.hashes)
    if count is None:
        count = int(count_cliques(graph, 3) or 0)
    return Triangles(count, 3, True, count, None, None, (graph, view.names.hashes))


def cliques(view: GraphView, answers: AnswerSettings) -> Cliques:
    graph, size = simple_graph(view), int(answers.clique_size)
    count = None if graph is None else count_cliques(graph, size, 2**62 if size == 3 else BUDGET)
    if count is None:
        return _estimate(view, size)
    return Cliques(int(count), size, True, int(count), None, None)


def _updated(previous: Triangles, graph: Graph, hashes: Uint64s) -> int | None:
    """The new count, or None if counting afresh is cheaper."""
    if previous._counted is None or not graph.m or not previous._counted[0].m:
        return None
    old, old_hashes = previous._counted
    distinct, numbers = np.unique(np.concatenate([old_hashes, hashes]), return_inverse=True)
    ours, theirs = numbers[old.n :], numbers[: old.n]
    if max(np.bincount(ours).max(), np.bincount(theirs).max()) > 1:
        return None
    # Vertices keep their relative order from one view to the next, so in the new numbers the old edges are sorted.
    renumbered = np.full(distinct.size, -1)
    renumbered[ours] = np.arange(graph.n)
    us, vs = renumbered[theirs][old.us], renumbered[theirs][old.vs]
    old_pairs, pairs = np.minimum(us, vs) << 32 | np.maximum(us, vs), graph.us.astype(np.int64) << 32 | graph.vs
    places = np.searchsorted(pairs, old_pairs).clip(max=graph.m - 1)
    went, came = pairs[places] != old_pairs, np.ones(graph.m, np.bool_)
    came[places[~went]] = False
    steps = sum(
        one.degrees[ends[mask]].sum() for one, mask in ((old, went), (graph, came)) for ends in (one.us, one.vs)
    )
    if steps > graph.m * graph.m / graph.n:
        return None
    return previous.count - triangles_through(old, went) + triangles_through(graph, came)


def _estimate(view: GraphView, size: int) -> Cliques:
    """Each clique of the sample stands for the product of its edges' multipliers, which makes the sum unbiased."""
    sample, rng = sampled_pairs(view), random_for(view, "cliques")
    cause = view.sampling_cause
    if view.knows_every_edge:
        cause = f"an exact count is past the work budget of {BUDGET:,} steps, so the edges were sampled"
    budget, pairs = BUDGET // _RECOUNTS, math.comb(size, 2)
    while (count := count_cliques(sample.graph, size, budget, sample.multipliers)) is None:
        # Each try has a sixteenth of the cliques.
        sample = sample.thinned(sample.multipliers * 16 ** (1 / pairs), rng.random(sample.graph.m))
    seen = int(count_cliques(sample.graph, size) or 0)
    spread = _STANDARD_ERRORS * _standard_error(sample, size, count, rng.random(sample.graph.m))
    low, high = max(seen, count - spread), count + spread + _missable(sample, size)
    if sample.uneven_pairs:
        low, cause = seen, f"{cause}, and pairs with several weights are too often in it, so the count may be high"
    return Cliques(round(count), size, False, seen, [math.floor(low), math.ceil(high)], cause)


def _standard_error(sample: PairSample, size: int, count: float, draws: Floats) -> float:
    """The jackknife over groups of edges. An edge is in some group with the chance that it had of being missed."""
    multipliers = sample.multipliers / (1 - (1 - 1 / sample.multipliers) / _RECOUNTS)
    recounts = []
    for group in range(_RECOUNTS):
        fewer = sample.thinned(multipliers, (draws + group / _RECOUNTS) % 1)
        recounts.append(count_cliques(fewer.graph, size, multipliers=multipliers) or 0.0)
    return math.sqrt(sum((recount - count) ** 2 for recount in recounts))


def _missable(sample: PairSample, size: int) -> float:
    """What leaves no trace in a sample: a few separate cliques, or all those on a few edges."""
    multiplier = float(sample.multipliers.max())
    degree = min(sample.graph.n, math.ceil(sample.weighted().degrees[sample.multipliers > 1].max(initial=0)))
    return _UNSEEN * (multiplier ** math.comb(size, 2) + multiplier * math.comb(degree, size - 2))
