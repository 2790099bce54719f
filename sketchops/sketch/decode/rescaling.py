"""Scaling a sparsifier's sampled weights until weighted degrees match, which removes the error on one-vertex cuts."""

import numpy as np
from numba import njit

from sketchops.core.arrays import Floats, Int32s
from sketchops.sketch.decode.decoding import Kept
from sketchops.sketch.decode.strata import Stratum

_ROUNDS = 12
_MAX_FACTOR = 2.0
_AGREEMENT_SIGMAS = 4.0
# Mean square over squared mean of the sampled counts. Above it, a few repeated edges would sway the counters.
_MAX_COUNT_SPREAD = 1.25


def vertex_sums(us: Int32s, vs: Int32s, values: Floats | None, size: int) -> Floats:
    return (np.bincount(us, values, size) + np.bincount(vs, values, size)).astype(np.float64, copy=False)


@njit(cache=True, nogil=True)
def _balance(us: Int32s, vs: Int32s, weights: Floats, targets: Floats, factors: Floats) -> None:
    """Symmetric Sinkhorn scaling. A vertex whose target is not positive keeps its factor."""
    sums = np.zeros(targets.size)
    for _ in range(_ROUNDS):
        for i in range(us.size):
            weight = weights[i] * factors[us[i]] * factors[vs[i]]
            sums[us[i]] += weight
            sums[vs[i]] += weight
        for vertex in range(targets.size):
            if targets[vertex] > 0 and sums[vertex] > 0:
                factor = factors[vertex] * np.sqrt(targets[vertex] / sums[vertex])
                factors[vertex] = min(max(factor, 1 / _MAX_FACTOR), _MAX_FACTOR)
            sums[vertex] = 0


def balanced(us: Int32s, vs: Int32s, weights: Floats, targets: Floats) -> Floats:
    """The weights, scaled by a factor for each end until each vertex's total nears its target, if that is above 0."""
    factors = np.ones(targets.size)
    _balance(us, vs, weights, targets, factors)
    return weights * (factors[us] * factors[vs])


def sparsifier_weights(stratum: Stratum, kept: Kept, counters_usable: bool) -> Floats:
    """The weight of each kept edge. `counters_usable` is false once a negative count was seen in the rows."""
    edges, size = kept.edges, stratum.hashes.size
    weights = edges.weights * kept.multipliers
    sampled = kept.multipliers > 1
    if not sampled.any():
        return weights
    if stratum.reader is None:
        targets = vertex_sums(stratum.edges.us, stratum.edges.vs, stratum.edges.weights, size)
    elif counters_usable and not kept.saw_negative:
        targets = stratum.weight * _degrees_from_counters(stratum, kept)
    else:
        return weights
    targets -= vertex_sums(edges.us, edges.vs, np.where(sampled, 0, edges.weights), size)
    weights[sampled] = balanced(edges.us[sampled], edges.vs[sampled], weights[sampled], targets)
    return weights


def counted_degrees(stratum: Stratum) -> Floats:
    """Live exact edges once each, and dense edges as often as they were inserted."""
    degrees = vertex_sums(stratum.edges.us, stratum.edges.vs, None, stratum.hashes.size)
    if stratum.reader is not None:
        degrees[stratum.reader.vertices] += stratum.reader.degrees
    return degrees


def _degrees_from_counters(stratum: Stratum, kept: Kept) -> Floats:
    """Each vertex's degree, or 0 where its counter cannot be trusted: it includes repeats that the sample may miss."""
    us, vs, size = kept.edges.us, kept.edges.vs, stratum.hashes.size
    counts, multipliers = kept.counts.astype(np.float64), kept.multipliers.astype(np.float64)
    if np.mean(counts**2) > _MAX_COUNT_SPREAD * np.mean(counts) ** 2:
        return np.zeros(size)
    counters = counted_degrees(stratum)
    raw = vertex_sums(us, vs, multipliers, size)
    raw_with_repeats = vertex_sums(us, vs, multipliers * counts, size)
    variance = vertex_sums(us, vs, multipliers * (multipliers - 1) * counts**2, size)
    # A vertex with an unluckily small sample underrates its own variance, and it needs the rescaling most.
    variance *= np.clip(counters / np.maximum(raw_with_repeats, 1), 1, 2)
    agrees = (raw > 0) & (np.abs(counters - raw_with_repeats) <= _AGREEMENT_SIGMAS * np.sqrt(variance))
    return np.where(agrees, counters * raw / np.maximum(raw_with_repeats, 1), 0.0)
