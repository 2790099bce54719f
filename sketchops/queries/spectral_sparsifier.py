"""The `spectral_sparsifier` query: a weighted subgraph that behaves like the graph as an electrical network.

An edge's leverage is its weight times the effective resistance between its ends: the largest share of any energy that
it can carry. Spielman and Srivastava keep each edge with a probability in proportion to that.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sketchops.core.arrays import Bools, Floats, Int32s
from sketchops.core.sets import distinct
from sketchops.errors import UnavailableError
from sketchops.offline.forests import component_labels
from sketchops.offline.graph import Graph
from sketchops.offline.laplacian import Network, squared_distances
from sketchops.queries.common import SparsifierResult, as_graph, random_for, whole_graph
from sketchops.settings.answers import AnswerSettings
from sketchops.sketch.decode.findings import UnevenSample
from sketchops.sketch.decode.rescaling import balanced
from sketchops.sketch.view import GraphView

DEFAULT_EPSILON = 0.5
# The first try keeps an edge with probability leverage x this / epsilon^2, and each further try with more.
_OVERSAMPLING, _GROWTH = 3.5, 1.5
# Weights further apart than 2 to this power are sampled separately, since one solve would lose the light ones.
_BAND_BITS = 20
# Folded vertices are grouped while the edges missed between them could carry this share of an energy, at most.
_FIRST_RISK = 0.1
# One simulated sample errs more or less than the real one did. This margin covers the difference.
_SIMULATION_MARGIN = 1.25
_AGREEMENT = 0.02
_UNLUCKY_SIGMAS = 4.0


@dataclass(frozen=True)
class SpectralSparsifier(SparsifierResult):
    """For any voltages, the energy here is within a factor 1 +- `expected_error` of that in the graph.

    While every edge is known, that error is measured against the graph, and is at most `epsilon`. Otherwise it is
    estimated, and `cause` says so if it is above `epsilon`. If `exact`, this is the graph itself.
    """

    edges: int
    expected_error: float
    exact: bool
    epsilon: float
    error_measured: bool
    weight_ratio: float | None
    cause: str | None


def spectral_sparsifier(view: GraphView, answers: AnswerSettings) -> SpectralSparsifier:
    epsilon = float(answers.spectral_epsilon or min(view.settings.epsilon or DEFAULT_EPSILON, DEFAULT_EPSILON))
    rng = random_for(view, "spectral sparsifier")
    graph, error, cause = whole_graph(view), 0.0, None
    if graph is None:
        graph, error, cause = _from_rows(view, epsilon, rng)
    try:
        graph, added = sample_by_resistance(graph, (1 + epsilon) / (1 + error) - 1, rng)
    except UnavailableError as failure:
        added, cause = 0.0, cause or f"{failure}, so every known edge is kept"
    error = (1 + error) * (1 + added) - 1
    ratio = view.settings.weight_ratio
    return SpectralSparsifier(
        edges=graph.m,
        expected_error=math.ceil(error * 1000 - 1e-9) / 1000,
        exact=error == 0 and ratio is None and view.knows_every_edge,
        epsilon=epsilon,
        error_measured=view.knows_every_edge,
        weight_ratio=ratio,
        cause=cause,
        _names=view.names,
        _graph=graph,
    )


def sample_by_resistance(graph: Graph, epsilon: float, rng: np.random.Generator) -> tuple[Graph, float]:
    """A sample whose measured error is at most `epsilon`, and that error.

    Only the dense part is solved for. The other edges are all kept, which can only lower the error.
    """
    if epsilon <= 0 or not graph.m:
        return graph, 0.0
    oversampling, banded = _OVERSAMPLING / epsilon**2, _split_by_weight(graph)
    # The resistance between an edge's ends is at least 1 / the degree of either.
    droppable = oversampling * graph.weights < np.minimum(banded.degrees[banded.us], banded.degrees[banded.vs])
    if not droppable.any():
        return graph, 0.0
    members = np.zeros(banded.n, np.bool_)
    members[banded.us[droppable]] = members[banded.vs[droppable]] = True
    dense = banded.induced(members)
    network, draws = Network(dense), rng.random(dense.m)
    leverages = dense.weights * np.maximum(squared_distances(network.points(rng), dense.us, dense.vs), _floor(dense))
    while True:
        chances = np.minimum(1, oversampling * leverages)
        sampled = _rebalanced(dense, np.where(draws < chances, dense.weights / chances, 0), chances < 1, dense.degrees)
        if (error := network.spectral_error(sampled, rng)) <= epsilon:
            break
        oversampling *= _GROWTH
    weights = graph.weights.copy()
    weights[members[banded.us] & members[banded.vs]] = sampled
    return Graph(graph.n, graph.us, graph.vs, weights).with_edges(weights > 0), error


def _split_by_weight(graph: Graph) -> Graph:
    """The same edges, where each band of weights has its own copies of the vertices."""
    exponents = np.frexp(graph.weights)[1]
    bands = (exponents - exponents.min()).astype(np.int64) // _BAND_BITS
    if not bands.any():
        return graph
    copies, ends = np.unique(
        np.concatenate([bands * graph.n + graph.us, bands * graph.n + graph.vs]), return_inverse=True
    )
    return Graph.of(copies.size, ends[: graph.m], ends[graph.m :], graph.weights)


def _floor(graph: Graph) -> Floats:
    """About the least resistance that the degrees allow. A random projection now and then gives far less."""
    return 1 / (graph.degrees[graph.us] + graph.weights) + 1 / (graph.degrees[graph.vs] + graph.weights)


def _rebalanced(graph: Graph, weights: Floats, sampled: Bools, degrees: Floats) -> Floats:
    """Scale the sampled edges towards the true `degrees`, which removes the largest errors. 0 means unknown."""
    targets = degrees - Graph(graph.n, graph.us, graph.vs, np.where(sampled, 0, weights)).degrees
    rows, weights = np.flatnonzero(sampled & (weights > 0)), weights.copy()
    weights[rows] = balanced(graph.us[rows], graph.vs[rows], weights[rows], targets)
    return weights


def _from_rows(view: GraphView, epsilon: float, rng: np.random.Generator) -> tuple[Graph, float, str | None]:
    """The best sample of a folded graph, its estimated error, and why that is above `epsilon` if it is."""
    coarse = as_graph(view, view.sparsifier().edges)
    sample, risk = _sample_long_edges(view, coarse, rng)
    graph, sampled, counters = as_graph(view, sample.edges), sample.multipliers > 1, view.degree_bound()
    # The cut sparsifier has the counters' degrees wherever repeats and unmatched deletes have not upset them.
    degrees = np.zeros(view.n) if counters is None else counters
    degrees = np.where(np.abs(degrees - coarse.degrees) <= _AGREEMENT * degrees, degrees, 0)
    graph = Graph(graph.n, graph.us, graph.vs, _rebalanced(graph, graph.weights * sample.multipliers, sampled, degrees))
    # The graph is not there to compare with. Noise as large as the sampling's own moves the sample about as far.
    noisy = graph.weights * (1 + np.sqrt(1 - 1 / sample.multipliers) * rng.choice([-1.0, 1.0], graph.m))
    noisy = _rebalanced(graph, noisy, sampled, np.where(degrees > 0, graph.degrees, 0))
    crowded = sample.vertex_multipliers > 1
    noise = Network(graph.induced(crowded)).spectral_error(noisy[crowded[graph.us] & crowded[graph.vs]], rng)
    if counters is not None:
        noise = max(noise, _degree_error(graph, sample.multipliers, counters))
    error, cause = max(_SIMULATION_MARGIN * noise, risk), None
    if error > epsilon and error == risk:
        cause = (
            "the graph is long and thick, and the rows may hide a few edges between parts that are far apart. "
            "They would matter to no cut, but to the resistances; raise k, or use fold: never"
        )
    elif error > epsilon:
        cause = "the rows give too small a sample for this epsilon; raise k, or use fold: never"
    return graph, error, cause


def _degree_error(graph: Graph, multipliers: Floats, counters: Floats) -> float:
    """The worst relative error of a degree, taking each counter at its word as far as bad luck could explain it.

    The counter of a vertex that was sampled far too thinly looks like one that holds repeats. That vertex is then not
    rescaled, and has the largest error of all.
    """
    seen = graph.degrees > 0
    variances = Graph(graph.n, graph.us, graph.vs, graph.weights**2 * (1 - 1 / multipliers)).degrees[seen]
    degrees, counters = graph.degrees[seen], counters[seen]
    # A thin sample also underrates its own variance.
    reach = _UNLUCKY_SIGMAS * np.sqrt(variances * np.clip(counters / degrees, 1, 2))
    likely = np.clip(counters, np.maximum(degrees - reach, degrees / 2), degrees + reach)
    return float(np.abs(degrees / likely - 1).max(initial=0))


def _sample_long_edges(view: GraphView, coarse: Graph, rng: np.random.Generator) -> tuple[UnevenSample, float]:
    """A sample, and the largest share of an energy that the edges missed between two vertices could carry.

    A vertex's own rows sample its edges alike, though one that reaches far has more leverage. So, after Kapralov and
    others, vertices that are close in resistance are grouped, ever more widely. The edges inside a group cancel in
    the sum of its rows, which then gives more of those that leave it.
    """
    sample, labels, groupings = view.uneven_sample(), np.arange(view.n, dtype=np.int32), []
    crowded = np.flatnonzero(sample.vertex_multipliers > 1)
    core = coarse.induced(sample.vertex_multipliers > 1)
    points, components = Network(core).points(rng), component_labels(core)[0]
    limit, risk = _FIRST_RISK, 0.0
    while True:
        # A group is named by the vertex at its centre. Those whose rows decode in full miss nothing.
        centres = np.flatnonzero((labels[crowded] == crowded) & (sample.missed_weights[crowded] > 0))
        if distinct(components[centres]).size == centres.size:
            return sample, risk
        homes, widest = _group(points[centres], components[centres], sample.missed_weights[crowded[centres]], limit)
        if (homes != np.arange(centres.size)).any():
            merged = np.arange(view.n, dtype=np.int32)
            merged[crowded[centres]] = crowded[centres[homes]]
            labels, risk = merged[labels], max(risk, widest)
            groupings.append(labels)
            sample = view.uneven_sample(groupings)
        limit *= 2


def _group(points: Floats, components: Int32s, missed: Floats, limit: float) -> tuple[Int32s, float]:
    """Give each point a centre to which its resistance x missed weight is at most `limit`; and the largest of those."""
    homes, widest = np.empty(missed.size, np.int32), 0.0
    free = np.argsort(-missed, kind="stable")
    while free.size:
        shares = ((points[free] - points[free[0]]) ** 2).sum(axis=1) * missed[free]
        near = (shares <= limit) & (components[free] == components[free[0]])
        homes[free[near]], widest, free = free[0], max(widest, float(shares[near].max())), free[~near]
    return homes, widest
