"""The `clustering` query: an edge says that two vertices are the same thing, and its absence that they differ."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sketchops.core.arrays import Int32s
from sketchops.offline.bad_triangles import disjoint_bad_triangles
from sketchops.offline.clustering import cluster, disagreements_at, search_clusters
from sketchops.offline.graph import Graph
from sketchops.queries.common import Labelling, listed_edges, random_for
from sketchops.queries.known import PairSample, sampled_pairs, simple_graph
from sketchops.settings.answers import AnswerSettings
from sketchops.sketch.view import GraphView

_STANDARD_ERRORS = 3.5


@dataclass(frozen=True)
class Clustering(Labelling):
    """`disagreements` counts the edges between clusters, and the pairs inside one that have no edge.

    No clustering has fewer than `lower`, and `exact` says that this one has that few. Unless `disagreements_exact`,
    the count is an estimate, and `interval` its likely range. `cut_edges` are live edges between clusters.
    """

    clusters: int
    disagreements: int
    exact: bool
    lower: int
    disagreements_exact: bool
    interval: list[int] | None
    cluster_sizes: list[int]
    cluster_sizes_truncated: bool
    cut_edges: list[list[str]]
    cut_edges_truncated: bool
    cause: str | None


def clustering(view: GraphView, answers: AnswerSettings) -> Clustering:
    graph, rng, limit = simple_graph(view), random_for(view, "clustering"), answers.list_limit
    if graph is not None:
        found = cluster(graph, rng)
        labels, cost, lower, interval = found.labels, found.disagreements, found.lower, None
        cause = None if cost == lower else "the best clustering is NP-hard to find, and this one may not be it"
    else:
        sample = sampled_pairs(view)
        graph, labels = sample.graph, search_clusters(sample.weighted(), rng)
        lower = int(disjoint_bad_triangles(graph, labels, sample.multipliers > 1).sum())
        cost, interval = _estimate(sample, labels, lower, rng)
        cause = view.sampling_cause
        if sample.uneven_pairs:
            interval, cause = None, f"{cause}, and pairs with several weights are too often in it"
    sizes = np.bincount(labels)
    by_size = np.argsort(-sizes, kind="stable")
    cut = graph.with_edges(labels[graph.us] != labels[graph.vs])
    return Clustering(
        clusters=sizes.size,
        disagreements=cost,
        exact=cause is None,
        lower=lower,
        disagreements_exact=view.knows_every_edge,
        interval=interval,
        cluster_sizes=sizes[by_size[:limit]].tolist(),
        cluster_sizes_truncated=sizes.size > limit,
        cut_edges=[[u, v] for u, v, _ in listed_edges(view.names, cut, limit)],
        cut_edges_truncated=cut.m > limit or not view.knows_every_edge,
        cause=cause,
        _names=view.names,
        _labels=np.argsort(by_size).astype(np.int32)[labels],
    )


def _estimate(sample: PairSample, labels: Int32s, lower: int, rng: np.random.Generator) -> tuple[int, list[int]]:
    """Clusters fit their own sample too well. So the upper end judges those of one half of it by the other half."""
    graph = sample.weighted()
    sure, first = graph.weights == 1, rng.random(graph.m) < 0.5
    doubled = Graph(graph.n, graph.us, graph.vs, np.where(sure, 1, 2 * graph.weights))
    fitted, held_out = doubled.with_edges(sure | first), doubled.with_edges(sure | ~first)
    cost, spread = _cost(graph, labels)
    high = sum(_cost(held_out, search_clusters(fitted, rng)))
    return max(lower, round(cost)), [max(lower, math.floor(cost - spread)), math.ceil(max(lower, cost + spread, high))]


def _cost(graph: Graph, labels: Int32s) -> tuple[float, float]:
    """The disagreements that a sample stands for, and how far off that may be."""
    variance = float((graph.weights * (graph.weights - 1)).sum())
    return float(disagreements_at(graph, labels).sum()), _STANDARD_ERRORS * math.sqrt(variance)
