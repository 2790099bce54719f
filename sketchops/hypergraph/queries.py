"""The queries of a hypergraph. Their answers are of the same types as a graph's, where those make sense."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sketchops.core.arrays import Bools, Floats, Int32s, Int64s
from sketchops.core.vertices import VertexNames
from sketchops.hypergraph.decoding import Decoding
from sketchops.offline.hypergraph import Hypergraph, minimum_cut
from sketchops.offline.packing import greedy_hitting_set, largest_matching, smallest_hitting_set
from sketchops.queries.common import amount, listed_vertices
from sketchops.queries.connectivity import Connectivity
from sketchops.queries.cuts import Cut
from sketchops.queries.matching import Matching, VertexCover
from sketchops.queries.result import Result
from sketchops.settings.answers import AnswerSettings
from sketchops.settings.sketch import ERROR_SCALE

_ROUNDS = 64
# The chance of an unnoticed miss up to which a hitting set is given, and up to which it is called exact.
_MISS_TO_GIVE, _MISS_TO_BE_EXACT = 1e-3, 1e-9
_UNCERTIFIED = "the rows around a component did not decode; raise k"


@dataclass(frozen=True)
class HypergraphCut(Cut):
    """`value` counts the hyperedges with members on both sides. If disconnected, it is 0, around the smallest part."""

    of_largest_component: Cut


@dataclass(frozen=True)
class HypergraphSparsifier(Result):
    """`expected_error` is the largest relative error to expect on any cut. It is measured, not proven."""

    edges: int
    expected_error: float
    exact: bool
    k: int
    _names: VertexNames = field(repr=False, compare=False)
    _kept: Hypergraph = field(repr=False, compare=False)

    def arrays(self) -> tuple[list[list[Any]], Floats]:
        """The ids of each hyperedge's vertices, and its weight."""
        ids = np.split(self._names.array(self._kept.members), self._kept.starts[1:-1])
        return [sorted(members.tolist()) for members in ids[: self.edges]], self._kept.weights.copy()


@dataclass(frozen=True)
class HittingSet(VertexCover):
    """`miss_probability` is the chance that a folded hyperedge which avoids the vertices would have gone unnoticed."""

    miss_probability: float


def connectivity(decoding: Decoding, answers: AnswerSettings) -> Connectivity:
    """`edges` counts distinct live hyperedges, and the components are numbered from the largest."""
    labels, sizes, certified = _components(decoding)
    return Connectivity.of(
        decoding.names,
        labels,
        sizes,
        answers,
        edges=decoding.known.m if decoding.is_complete else int(decoding.sparsifier().weights.sum()),
        edges_exact=decoding.is_complete,
        certified=certified,
        cause=None if certified else _UNCERTIFIED,
        negative_edges=decoding.negative,
        self_loops=0,
        folded=decoding.folded,
        forest=None,
    )


def min_cut(decoding: Decoding, answers: AnswerSettings) -> HypergraphCut:
    """Exact when every hyperedge is known or the cut is below k; otherwise an estimate above a bound that holds."""
    labels, sizes, certified = _components(decoding)
    if not certified:
        unknown = Cut(None, False, 0, None, None, [], 0, int(sizes.sum()), False, [], False, _UNCERTIFIED)
        return HypergraphCut(**vars(unknown), of_largest_component=unknown)
    whole = largest = _cut_within(decoding.copy(), labels == 0, answers.list_limit)
    if sizes.size > 1:
        whole = _described(decoding, labels == sizes.size - 1, labels >= 0, answers.list_limit)
    return HypergraphCut(**vars(whole), of_largest_component=largest)


def sparsifier(decoding: Decoding, answers: AnswerSettings) -> HypergraphSparsifier:
    kept = decoding.sparsifier()
    exact = decoding.is_complete and kept.m == decoding.known.m and bool((kept.weights == 1).all())
    error = 0.0 if exact else _expected_error(decoding)
    return HypergraphSparsifier(kept.m, error, exact, decoding.parameters.k, decoding.names, kept)


def hitting_set(decoding: Decoding, answers: AnswerSettings) -> HittingSet:
    """A smallest one, if `matching_k` vertices do. Past that it is greedy."""
    chosen, lower, miss = _hitting_set(decoding.copy())
    size, limit = int(chosen.sum()), answers.list_limit
    listed = listed_vertices(decoding.names, np.flatnonzero(chosen), limit)
    exact = size == lower and miss <= _MISS_TO_BE_EXACT
    return HittingSet(size, exact, lower, size, None, listed, size > limit, None if exact else _cause(decoding), miss)


def matching(decoding: Decoding, answers: AnswerSettings) -> Matching:
    """A largest one, if it has at most `matching_k` hyperedges. Past that it is greedy."""
    decoding = decoding.copy()
    chosen, _, miss = _hitting_set(decoding)  # Which also brings the rare hyperedges to light.
    known, unsure = decoding.known, decoding.unsure_vertices()
    # Each hyperedge of a matching takes its share of the vertices, and one vertex of any hitting set.
    smallest = min([known.sizes.min(initial=known.n + 1), *decoding.hidden_ranks()])
    upper = int(((known.degrees > 0) | unsure).sum() // smallest)
    upper = min(upper, int(chosen.sum())) if miss <= _MISS_TO_BE_EXACT else upper
    found, proven = largest_matching(known, decoding.parameters.matching_k, upper)
    upper = proven if decoding.is_complete else upper
    edges = _listed(decoding.names, known.with_edges(found), answers.list_limit)
    size, cause = found.size, None if found.size == upper else _cause(decoding)
    return Matching(size, size == upper, size, upper, None, edges, size > answers.list_limit, None, False, cause)


def _cause(decoding: Decoding) -> str:
    if not decoding.is_complete:
        return "the hypergraph is folded, and the hyperedges that are known do not settle it"
    return "the optimum is NP-hard to find, and the search stopped at matching_k or at its limit of work"


def _components(decoding: Decoding) -> tuple[Int32s, Int64s, bool]:
    """Each vertex's component by falling size, or -1; the sizes; and whether no hidden hyperedge joins two."""
    labels, count = decoding.known.components()
    certified = not (trial := decoding.copy()).peel(labels) and trial.known.m == decoding.known.m
    sizes = np.bincount(labels[decoding.known.degrees > 0], minlength=count)
    order = np.argsort(-sizes, kind="stable")
    return (
        np.where(sizes > 0, np.argsort(order), -1).astype(np.int32)[labels],
        sizes[order][sizes[order] > 0],
        certified,
    )


def _cut_within(decoding: Decoding, component: Bools, limit: int) -> Cut:
    """Find the lightest cut of the known hyperedges, recover those that cross it, and repeat until there are none."""
    size, side = int(component.sum()), np.zeros(component.size, np.bool_)
    if size < 2:
        return _described(decoding, side, component, limit)
    numbers, lower = np.where(component, np.cumsum(component) - 1, -1), 1
    for _ in range(_ROUNDS):
        before = decoding.known
        side[component], is_proven = minimum_cut(before.contracted(numbers, size))
        lower = int(before.crosses(side).sum()) if is_proven else lower
        stuck = decoding.peel(side)
        if not stuck and (decoding.known.m == before.m or not is_proven):
            return _described(decoding, side, component, limit, None if is_proven else lower)
        if decoding.known.m == before.m or (stuck and lower >= decoding.parameters.k):
            break
    side[component], _ = minimum_cut(decoding.sparsifier().contracted(numbers, size))
    first_level = max(decoding.peel(side), default=-1) + 1
    crossing = decoding.known.crosses(side)
    value = max(lower, int((crossing & (decoding.levels >= first_level)).sum()) * 2**first_level)
    error = _expected_error(decoding)
    upper = value if first_level == 0 else None
    interval = [max(lower, amount(round(value / (1 + error)))), upper or amount(round(value * (1 + error)))]
    cause = None if upper == lower else "the cut is too heavy for the rows to give all its hyperedges; raise k"
    found = _described(decoding, side, component, limit)
    return replace(found, value=value, exact=upper == lower, lower=lower, upper=upper, interval=interval, cause=cause)


def _described(decoding: Decoding, side: Bools, among: Bools, limit: int, lower: int | None = None) -> Cut:
    """A cut whose hyperedges are all known. It is the lightest, unless `lower` is all that was proven."""
    side = side if 2 * side.sum() <= among.sum() else among & ~side
    crossing = decoding.known.with_edges(decoding.known.crosses(side))
    size, exact = int(side.sum()), lower in (None, crossing.m)
    return Cut(
        value=crossing.m,
        exact=exact,
        lower=crossing.m if lower is None else lower,
        upper=crossing.m,
        interval=None if exact or lower is None else [lower, crossing.m],
        side=listed_vertices(decoding.names, np.flatnonzero(side), limit),
        side_size=size,
        other_side_size=int(among.sum()) - size,
        side_truncated=size > limit,
        cut_edges=_listed(decoding.names, crossing, limit),
        cut_edges_truncated=crossing.m > limit,
        cause=None if exact else "the search for a lighter cut reached its limit of work",
    )


def _hitting_set(decoding: Decoding) -> tuple[Bools, int, float]:
    """The vertices, a lower bound, and the chance of an unnoticed miss."""
    for _ in range(_ROUNDS):
        before = decoding.known.m, decoding.negative
        chosen, lower = smallest_hitting_set(decoding.known, decoding.parameters.matching_k)
        miss = decoding.look_past(chosen)
        if miss is not None and miss <= _MISS_TO_GIVE:
            return chosen, lower, miss
        if (decoding.known.m, decoding.negative) == before or lower > decoding.parameters.matching_k:
            break
    # Every hidden hyperedge lies among the unsure vertices, so taking them all misses none.
    chosen = decoding.unsure_vertices()
    return chosen | greedy_hitting_set(decoding.known.with_edges(decoding.known.count_in(chosen) == 0)), lower, 0.0


def _expected_error(decoding: Decoding) -> float:
    return round(math.sqrt(ERROR_SCALE / decoding.parameters.k), 4)


def _listed(names: VertexNames, hypergraph: Hypergraph, limit: int) -> list[list[str]]:
    return [listed_vertices(names, hypergraph.edge(edge), hypergraph.n) for edge in range(min(hypergraph.m, limit))]
