"""The name that stands for an erased id. It is a hash, so it can be recognized but not read. It is stored for good."""

import hashlib
import re
from collections.abc import Iterable

import numpy as np

from sketchops.core.arrays import Uint32s
from sketchops.core.ids import IdColumn, id_column
from sketchops.core.vertices import hash_ids

_PSEUDONYM = re.compile(r"erased:([0-9a-f]{8})[0-9a-f]{24}")
_SEED = 0  # Not the graph's, which a rebuild may change.


def pseudonyms(ids: list[str]) -> list[str]:
    """Each is `erased:`, the id's quick hash, and the first 12 bytes of its SHA-256."""
    quick = quick_hashes(id_column(ids)).tolist() if ids else []
    return [f"erased:{q:08x}{hashlib.sha256(one.encode()).hexdigest()[:24]}" for q, one in zip(quick, ids, strict=True)]


def quick_hashes(ids: IdColumn) -> Uint32s:
    """They pick the few ids of a graph whose pseudonyms are worth working out."""
    return (hash_ids(ids, _SEED) >> np.uint64(32)).astype(np.uint32)


def quick_hashes_in(names: Iterable[str]) -> Uint32s:
    """Of those names that are pseudonyms."""
    return np.array([int(found[1], 16) for name in names if (found := _PSEUDONYM.fullmatch(name))], np.uint32)
