"""Cut sparsification by sampling with edge connectivities (Fung, Hariharan, Harvey and Panigrahi, 2011)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from xxhash import xxh3_128

from sketchops.core.batch import EventBatch
from sketchops.core.vertices import VertexTable
from sketchops.errors import InputError, SettingsError
from sketchops.offline.adjacency_scan import strengths
from sketchops.offline.graph import Graph
from sketchops.queries.common import SparsifierResult
from sketchops.settings.algorithms import check_count, check_fraction
from sketchops.settings.sketch import ERROR_SCALE

# Harvey's lecture notes on graph sparsifiers prove 24 L^2 ln(n) / epsilon^2, for connectivities in L powers of two.
_PROVEN_SCALE = 24

Oversampling = float | Literal["practical"] | None


@dataclass(frozen=True)
class SampledGraph(SparsifierResult):
    """Every cut is within a factor 1 +- `epsilon` with high probability. None means that no bound is proven.

    `expected_error` is the largest relative error to expect on a cut. It rests on measurements, and not on a proof.
    """

    edges: int
    exact: bool
    epsilon: float | None
    expected_error: float | None = None


def fhhp_sparsifier(
    us: Any, vs: Any, weights: Any = None, *, epsilon: float = 0.5, oversampling: Oversampling = None, seed: int = 1
) -> SampledGraph:
    """Keep an edge of weight w with probability `oversampling` x w / its connectivity, and scale it up to match.

    By default `oversampling` is the proven 24 L^2 ln(n) / epsilon^2, where the connectivities span L powers of two.
    They are bounded from below by one maximum-adjacency scan. Parallel edges add up.

    The proven value keeps every edge of most graphs. `"practical"` is 16 / epsilon^2, at which the measured error
    stays below `epsilon`.
    """
    oversampling = checked_oversampling(epsilon, oversampling, seed)
    ids = VertexTable(seed)
    graph, exact = sample_edges(inserted_graph(ids, EventBatch.of(us, vs, None, weights)), epsilon, oversampling, seed)
    return sampled_graph(graph, ids, 0.0 if exact else epsilon, oversampling)


def sampled_graph(graph: Graph, ids: VertexTable, epsilon: float, oversampling: float | None) -> SampledGraph:
    """`epsilon` is what the proven oversampling would guarantee, and 0 if no edge was dropped."""
    if epsilon == 0 or oversampling is None:
        return SampledGraph(graph.m, epsilon == 0, epsilon, epsilon, _names=ids.names(), _graph=graph)
    expected = round(math.sqrt(ERROR_SCALE / oversampling), 4)
    return SampledGraph(graph.m, False, None, expected, _names=ids.names(), _graph=graph)


def checked_oversampling(epsilon: float, oversampling: Oversampling, seed: int) -> float | None:
    check_fraction("epsilon", epsilon)
    check_count("seed", seed, 0, 2**64 - 1)
    if oversampling == "practical":
        return ERROR_SCALE / epsilon**2
    if oversampling is not None and not (isinstance(oversampling, int | float) and 1 <= oversampling < 2**60):
        raise SettingsError(f"oversampling must be 'practical' or a number of at least 1, got {oversampling!r}")
    return oversampling


def inserted_graph(ids: VertexTable, batch: EventBatch) -> Graph:
    """The edges of a checked batch, numbered by `ids`. A delta of 2 is two parallel edges."""
    if (batch.deltas < 0).any():
        raise InputError("this sparsifier takes inserts only; GraphSketch.sparsifier() follows deletes too")
    us, vs = ids.intern(batch.us), ids.intern(batch.vs)
    weights = batch.deltas * (1.0 if batch.weights is None else batch.weights)
    proper = (us != vs) & (weights > 0)
    return Graph.of(len(ids), us[proper], vs[proper], weights[proper])


def _proven_oversampling(graph: Graph, epsilon: float) -> float:
    """No connectivity is below the lightest edge or above the largest degree."""
    classes = 1 + math.floor(math.log2(graph.degrees.max() / graph.weights.min())) if graph.m else 1
    return _PROVEN_SCALE * classes**2 * math.log(max(graph.n, 2)) / epsilon**2


def sample_edges(graph: Graph, epsilon: float, oversampling: float | None, seed: int) -> tuple[Graph, bool]:
    """The sample, and whether it is the whole graph."""
    graph = graph.contracted(np.arange(graph.n, dtype=np.int32), graph.n)
    if oversampling is None:
        oversampling = _proven_oversampling(graph, epsilon)
    chances = np.minimum(1, oversampling * graph.weights / strengths(graph, math.inf))
    # Seeded by the graph too, so that samples of different graphs are independent even under one seed.
    digest = xxh3_128(seed=seed)
    for array in (graph.us, graph.vs, graph.weights):
        digest.update(array.data)
    kept = np.random.default_rng(digest.intdigest()).random(graph.m) < chances
    sample = Graph(graph.n, graph.us[kept], graph.vs[kept], graph.weights[kept] / chances[kept])
    return sample, bool((chances == 1).all())
