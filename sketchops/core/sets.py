"""Arrays as sets. numpy's own `unique`, and all that calls it, uses a hash table that is up to 100 times slower."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sketchops.core.arrays import Bools


def distinct(*arrays: ArrayLike) -> NDArray[Any]:
    """The values that are in any of the arrays, ascending."""
    values: NDArray[Any] = np.concatenate(arrays, axis=None)
    values.sort()
    is_first = np.ones(values.size, np.bool_)
    np.not_equal(values[1:], values[:-1], out=is_first[1:])
    return values[is_first]


def among(values: NDArray[Any], members: NDArray[Any]) -> Bools:
    """`np.isin` for hashes and edge keys, which are too far apart for its table."""
    members = np.sort(np.asarray(members, values.dtype), axis=None)
    if not members.size:
        return np.zeros(values.shape, np.bool_)
    return np.asarray(members[np.minimum(members.searchsorted(values), members.size - 1)] == values)
