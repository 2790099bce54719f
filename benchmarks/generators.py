"""Seeded streams for benchmarks and tests: shuffled, with a fifth of the updates deleting earlier inserts."""

import numpy as np

from sketchops.core.arrays import Int32s
from sketchops.core.batch import EventBatch
from sketchops.errors import SettingsError

_SKEW = 3


def dense_stream(n: int, updates: int, seed: int = 0) -> EventBatch:
    """Distinct edges, uniform among all the pairs of n vertices."""
    rng = np.random.default_rng(seed)
    inserts, pairs = updates - updates // 5, n * (n - 1) // 2
    if inserts > pairs:
        raise SettingsError(f"{n:,} vertices have {pairs:,} pairs, too few for {inserts:,} distinct inserts")
    # Stepping by geometric gaps draws distinct pairs without a table of them all.
    rate = min(1.0, (inserts + 8 * inserts**0.5 + 64) / pairs)
    drawn = np.cumsum(rng.geometric(rate, int(pairs * rate * 1.01) + 1024)) - 1
    drawn = drawn[drawn < pairs]
    rng.shuffle(drawn)
    drawn = drawn[:inserts]
    # Pair number d x n + u joins u to the vertex d + 1 steps further round a circle.
    us = (drawn % n).astype(np.int32)
    return _with_deletes(us, ((us + drawn // n + 1) % n).astype(np.int32), updates // 5, rng)


def power_law_stream(n: int, updates: int, seed: int = 0) -> EventBatch:
    """Ends drawn independently, so that degrees follow a power law with exponent 2.5. Hubs repeat their edges."""
    rng = np.random.default_rng(seed)
    inserts = updates - updates // 5
    us, vs = (n * rng.random((2, inserts)) ** _SKEW).astype(np.int32)
    vs[us == vs] = (us[us == vs] + 1) % n
    names = rng.permutation(n).astype(np.int32)
    return _with_deletes(names[us], names[vs], updates // 5, rng)


def community_feed(events: int, seed: int = 0) -> tuple[int, EventBatch]:
    """The number of vertices, and a feed of weighted links, most of which stay inside a community of any size.

    A tenth of the events delete a link. Another 15% announce one again from its other end, half with a new weight.
    """
    rng = np.random.default_rng(seed)
    n, deletes, again = events // 8, events // 10, events * 15 // 100
    links, bounds = events - deletes - again, np.append(0, np.cumsum(np.ceil(rng.lognormal(3, 1.5, n))))
    us = rng.choice(n, links, p=(activity := rng.lognormal(0, 1, n)) / activity.sum())
    own = bounds.searchsorted(us, "right")
    vs = np.where(rng.random(links) < 0.1, rng.integers(n, size=links), rng.integers(bounds[own - 1], bounds[own])) % n
    vs[us == vs] = (us[us == vs] + 1) % n
    weights, times = np.round(1 + rng.lognormal(4, 1, links), 1), rng.random(links)
    later = rng.choice(links, deletes + again, replace=False)
    changed = (np.arange(later.size) >= deletes) * rng.choice([-0.5, 0, 0, 1], later.size)
    deltas = np.repeat(np.array([1, -1, 1], np.int8), [links, deletes, again])
    feed = EventBatch.of(
        np.append(us, vs[later]), np.append(vs, us[later]), deltas, np.append(weights, weights[later] + changed)
    )
    return n, feed[np.argsort(np.append(times, rng.uniform(times[later], 1)))]


def _with_deletes(us: Int32s, vs: Int32s, deletes: int, rng: np.random.Generator) -> EventBatch:
    """The first edges, which must be in random order, each get two random places: an insert and then a delete."""
    size = us.size + deletes
    places = np.arange(size)
    rng.shuffle(places)
    first, second = places[:deletes], places[us.size :]
    first[:], second[:] = np.minimum(first, second), np.maximum(first, second)
    sources, targets, deltas = np.empty(size, np.int64), np.empty(size, np.int64), np.ones(size, np.int8)
    sources[places[: us.size]], targets[places[: us.size]] = us, vs
    sources[second], targets[second], deltas[second] = vs[:deletes], us[:deletes], -1
    return EventBatch(sources, targets, deltas)
