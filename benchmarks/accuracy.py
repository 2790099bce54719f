"""The sparsifier's worst cut error and the min-cut estimate, against k, over hard families and many seeds."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import eigh

from benchmarks import shapes
from benchmarks.measure import Plan, Row
from sketchops import GraphSketch, UnavailableError
from sketchops.core.arrays import Floats, Int64s
from sketchops.settings.sketch import ERROR_SCALE, Fold

# Under `auto` these graphs stay lists, so only the sparsifier has an error.
_SETTINGS: tuple[tuple[int, Fold], ...] = (
    (16, "always"),
    (32, "always"),
    (64, "always"),
    (128, "always"),
    (32, "auto"),
)
_SEEDS = 30
_SWEPT_VECTORS = 3
# Vertices are numbered block by block, so every planted cut is a prefix of the natural order.
_FAMILIES: dict[str, Callable[[], shapes.Pairs]] = {
    "dumbbell": lambda: shapes.dumbbell(600, 300),
    "ring of cliques": lambda: shapes.ring_of_cliques(4, 400, 140),
    "path of cliques": lambda: shapes.path_of_cliques(5, 300, 200),
    "planted": lambda: shapes.planted_cut(700, 200_000, 400),
    "band": lambda: shapes.band(1500, 200),
    "near-regular": lambda: shapes.near_regular(1500, 700),
    "power law": lambda: shapes.power_law(1500, 600_000),
}


@dataclass(frozen=True)
class Family:
    """A graph with the cuts that are tested: each vertex alone, and every prefix of some orders of the vertices."""

    us: Int64s
    vs: Int64s
    ranks: list[Int64s]
    truths: Floats
    min_cut: float

    @classmethod
    def of(cls, us: Int64s, vs: Int64s) -> Family:
        n = int(vs.max()) + 1
        upper = sparse.coo_array((np.ones(us.size), (us, vs)), shape=(n, n)).toarray()
        laplacian = np.diag((upper + upper.T).sum(axis=0)) - upper - upper.T
        vectors = eigh(laplacian, subset_by_index=[1, _SWEPT_VECTORS])[1].T
        ranks = [np.arange(n), *(np.argsort(np.argsort(vector)) for vector in vectors)]
        exact = GraphSketch(fold="never")
        exact.update(us, vs)
        return cls(us, vs, ranks, _capacities(us, vs, np.ones(us.size), ranks), float(exact.min_cut().value or 0))

    def trial(self, k: int, fold: Fold, seed: int) -> tuple[float, float]:
        """The worst relative error of a cut, and the min cut's estimate over the truth. NaN where there is none."""
        # Repeats switch the rescaling off, so odd seeds measure the raw sample.
        counts = np.random.default_rng(seed).choice([1, 1, 1, 50], self.us.size) if seed % 2 else 1
        sketch = GraphSketch(seed, k, fold)
        sketch.update(self.us, self.vs, counts)
        try:
            answer = sketch.sparsifier()
        except UnavailableError:
            return math.nan, math.nan
        us, vs, weights = answer.arrays()
        ratios = _capacities(us, vs, weights, self.ranks) / self.truths
        # The sparsifier's own min cut is where an error is likeliest to show.
        cut = sketch.min_cut(limit=None)
        side = np.isin(np.arange(self.ranks[0].size), list(map(int, cut.side)))
        if side.any():
            found = weights[side[us] != side[vs]].sum() / np.count_nonzero(side[self.us] != side[self.vs])
            ratios = np.append(ratios, found)
        error = np.abs(ratios - 1).max()
        return float(error), math.nan if cut.exact or cut.value is None else cut.value / self.min_cut


def _capacities(us: Int64s, vs: Int64s, weights: Floats, ranks: list[Int64s]) -> Floats:
    n = ranks[0].size
    capacities = [np.bincount(us, weights, n) + np.bincount(vs, weights, n)]
    for rank in ranks:
        first, last = np.minimum(rank[us], rank[vs]), np.maximum(rank[us], rank[vs])
        capacities.append(np.cumsum(np.bincount(first, weights, n) - np.bincount(last, weights, n))[:-1])
    return np.concatenate(capacities).astype(np.float64)


def run(plan: Plan) -> Iterator[Row]:
    families = [Family.of(*make()) for make in list(_FAMILIES.values())[: plan.scaled(len(_FAMILIES))]]
    seeds = range(max(2, plan.scaled(_SEEDS)))
    errors_by_k: dict[int, Floats] = {}
    for k, fold in _SETTINGS:
        errors, estimates = np.array([[family.trial(k, fold, seed) for seed in seeds] for family in families]).T
        epsilon = math.sqrt(ERROR_SCALE / k)
        held = float(np.mean(errors <= epsilon))
        errors_by_k.setdefault(k, errors[~np.isnan(errors)])
        estimates = estimates[~np.isnan(estimates)]
        spread = f"{estimates.min():.2f} to {estimates.max():.2f} ({estimates.size} runs)" if estimates.size else "none"
        figure = (
            f"worst cut error: median {np.nanmedian(errors):.2f}, highest {np.nanmax(errors[::2]):.2f} rescaled and "
            f"{np.nanmax(errors[1::2]):.2f} raw; within epsilon in {held:.1%} of {errors.size} runs "
            f"({np.isnan(errors).sum()} unavailable); estimated min cut / truth: {spread}"
        )
        yield Row(f"k = {k}, fold: {fold}, epsilon = {epsilon:.2f}", figure, "99%", held >= 0.99)
    if plan.plots:
        from benchmarks.plots import plot_error

        plot_error(plan.plots / "error.png", errors_by_k)
