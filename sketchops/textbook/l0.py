"""An L0 sampler: a uniform draw from the indices whose net count is not zero (Jowhari, Saglam and Tardos, 2011)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np

from sketchops.core.batch import EventBatch
from sketchops.core.container import pack, unpack
from sketchops.errors import InputError
from sketchops.queries.result import Result
from sketchops.settings.algorithms import check_count, check_fraction
from sketchops.textbook import cells
from sketchops.textbook.base import FAILURE, FORMAT_VERSION, Parameters, Stored
from sketchops.textbook.counts import salt_for

_LEVELS = cells.levels_for(2**40)
_HALF, _HALF_MASK = np.uint64(32), np.uint64(2**32 - 1)


@dataclass(frozen=True)
class Sample(Result):
    status: Literal["found", "empty", "failed"]
    index: int | None = None
    count: int | None = None


class L0Sampler(Stored):
    """Takes signed updates to up to 2^40 different 64-bit indices, in O(log(1 / failure)) columns of cells.

    A draw is uniform over the seeds. One sampler gives the same draw until it is updated.
    """

    KIND = "L0 sampler"
    _OWN = ("seed", "failure")

    def __init__(self, *, seed: int = 1, failure: float = FAILURE) -> None:
        check_count("seed", seed, 0, 2**64 - 1)
        check_fraction("failure", failure, 1e-18)
        self.seed, self.failure = seed, failure
        columns = max(1, math.ceil(math.log(failure) / math.log(1 - cells.SUCCESS)))
        self._cells = np.zeros((columns, 1, _LEVELS, cells.WORDS), np.uint64)

    @property
    def nbytes(self) -> int:
        return self._cells.nbytes

    def update(self, indices: Any, deltas: Any = None) -> None:
        """Add each delta, +1 by default, to the count of its index."""
        batch = EventBatch.of(indices, indices, deltas)
        if not isinstance(batch.us, np.ndarray):
            raise InputError("the indices of an L0 sampler must be signed 64-bit integers")
        words = batch.us.view(np.uint64)
        records = cells.records_of(words & _HALF_MASK, words >> _HALF, batch.deltas.astype(np.int64), self._check_salt)
        cells.add_by_colour(self._cells, 1, False, records, salt_for(self.seed, "columns"))

    def sample(self) -> Sample:
        if not self._cells.any():
            return Sample("empty")
        # The choice among the pure cells ignores what they hold, so every index is as likely as any other.
        records = cells.pure_records(self._cells, self._check_salt)[:1]
        if not len(records):
            return Sample("failed")
        index = (records[:, cells.HIGH] << _HALF | records[:, cells.LOW]).view(np.int64)
        return Sample("found", int(index[0]), int(cells.counts_of(records)[0]))

    @property
    def _check_salt(self) -> np.uint64:
        return salt_for(self.seed, "checksum")

    def _add(self, other: L0Sampler) -> None:
        cells.add_cells(self._cells, other._cells)

    def to_bytes(self) -> bytes:
        return pack(self.KIND, FORMAT_VERSION, self.parameters, cells.pack_cells("cells", self._cells))

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        container = unpack(data, cls.KIND, FORMAT_VERSION)
        sampler = cls._empty(container, container.meta(Parameters))
        sampler._cells = cells.unpack_cells("cells", container, sampler._cells.shape)
        return sampler
