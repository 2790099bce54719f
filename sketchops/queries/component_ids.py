"""Names for components that depend only on the seed and the members, so they outlive restarts and sharding."""

from __future__ import annotations

import numpy as np

from sketchops.core.arrays import Int64s, Uint64s
from sketchops.queries.common import per_view
from sketchops.sketch.view import GraphView


def component_id(view: GraphView, label: int) -> str:
    return f"{_smallest_hashes(view)[label]:016x}"


def component_ids(view: GraphView) -> list[str]:
    """The id of each label: the smallest hash among the members, which stays put while that member does."""
    return [f"{smallest:016x}" for smallest in _smallest_hashes(view).tolist()]


@per_view
def labels_by_size(view: GraphView) -> Int64s:
    """The labels from the largest component down. Ties go by id."""
    return np.lexsort((_smallest_hashes(view), -view.components().sizes.astype(np.int64)))


@per_view
def _smallest_hashes(view: GraphView) -> Uint64s:
    components = view.components()
    smallest = np.full(components.sizes.size, 2**64 - 1, np.uint64)
    np.minimum.at(smallest, components.labels, view.names.hashes)
    return smallest
