"""`HypergraphSketch`, the library's class for edges that join any number of vertices."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterable
from typing import Any, Self

import numpy as np
from msgspec.structs import replace

from sketchops.core.batch import EventBatch
from sketchops.core.hyperedges import members_of
from sketchops.core.ids import VertexId, id_column, id_strings, id_text
from sketchops.errors import InputError
from sketchops.hypergraph import queries
from sketchops.hypergraph.counts import HyperedgeCounts, Parameters
from sketchops.hypergraph.decoding import Decoding
from sketchops.queries.connectivity import Connectivity
from sketchops.queries.matching import Matching
from sketchops.settings.algorithms import AlgorithmSettings
from sketchops.settings.answers import DEFAULT_LIST_LIMIT, AnswerSettings
from sketchops.settings.input import InputSettings
from sketchops.settings.sketch import Fold, SketchSettings

_MAX_BUFFERED = 1 << 14
_DEFAULT_MATCHING_K = AlgorithmSettings().matching_k


class HypergraphSketch:
    """A sketch of a hypergraph whose hyperedges come and go. Sketches add up, and are safe to share between threads.

    >>> h = HypergraphSketch()
    >>> h.update([["a", "b", "c"], ["c", "d"], ["d", "e", "a"]])
    >>> h.min_cut().value, h.hitting_set().size
    (1, 2)
    >>> h.delete(["c", "b", "a"])
    >>> h.connectivity().vertices
    4

    A hyperedge is a set of ids. It is live while it has more inserts than deletes, and then counts once. Cuts below
    `k` hyperedges are exact, and matchings and hitting sets are optimal up to `matching_k`. Sketches add up if they
    have the same `seed`, `k` and `matching_k`.
    """

    def __init__(
        self,
        seed: int = 1,
        k: int | None = None,
        fold: Fold = "auto",
        *,
        epsilon: float | None = None,
        matching_k: int = _DEFAULT_MATCHING_K,
    ) -> None:
        plain: list[Any] = [v.item() if isinstance(v, np.generic) else v for v in (seed, k, epsilon, matching_k)]
        settings = SketchSettings(seed=plain[0], k=plain[1], epsilon=plain[2], fold=fold)
        self._start(HyperedgeCounts(Parameters.of(settings, plain[3])))

    def _start(self, counts: HyperedgeCounts) -> Self:
        self.state = counts  # For the pipeline, which applies checked batches to it directly. It is not public.
        self._buffer: list[tuple[list[str], int]] = []
        self._decoding: tuple[str, Decoding] | None = None  # With the fingerprint of the counts that it is of.
        self._lock = threading.RLock()
        return self

    @classmethod
    def from_settings(cls, settings: SketchSettings, matching_k: int = _DEFAULT_MATCHING_K) -> Self:
        return cls.__new__(cls)._start(HyperedgeCounts(Parameters.of(settings, matching_k)))

    @classmethod
    def from_bytes(cls, data: bytes | bytearray | memoryview) -> Self:
        """Raises `CorruptDataError` if the bytes are truncated, damaged or of a newer format."""
        return cls.__new__(cls)._start(HyperedgeCounts.from_bytes(data))

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], input: InputSettings | None = None, **settings: Any) -> Self:
        """Read any file that `sketchops analyze --hypergraph` reads. Further keywords go to the constructor."""
        from sketchops.streams.reading import read_events

        sketch = cls(**settings)
        for batch in read_events(path, replace(input or InputSettings(), format="hyperedges")):
            sketch.state.apply(batch)
        return sketch

    def insert(self, vertices: Iterable[VertexId]) -> None:
        self._add(vertices, 1)

    def delete(self, vertices: Iterable[VertexId]) -> None:
        """Take back one insert of the same vertices, in any order."""
        self._add(vertices, -1)

    def _add(self, vertices: Iterable[VertexId], delta: int) -> None:
        ids = list(map(id_text, members_of(vertices)))
        with self._lock:
            self._buffer.append((ids, delta))
            if len(self._buffer) >= _MAX_BUFFERED:
                self._flushed()

    def update(self, hyperedges: Any, deltas: Any = None) -> None:
        """Apply many events: sets of ids, or the rows of an array. Deltas default to +1. An error applies none."""
        if isinstance(hyperedges, np.ndarray) and hyperedges.ndim == 2 and hyperedges.size:
            ids, sizes = id_column(hyperedges.ravel()), np.full(len(hyperedges), hyperedges.shape[1])
        elif isinstance(hyperedges, Iterable):
            lists = list(map(members_of, hyperedges))
            ids, sizes = id_column([v for members in lists for v in members]), np.array(list(map(len, lists)), np.int64)
        else:
            raise InputError(f"expected a sequence of hyperedges, got {type(hyperedges).__name__}")
        changes = EventBatch.of(sizes, sizes, deltas).deltas  # Checked as those of edges are.
        with self._lock:
            self.state.add(ids, sizes, changes)

    def _flushed(self) -> HyperedgeCounts:
        """The counts, with the buffered events applied. The caller holds the lock."""
        if buffer := self._buffer:
            self._buffer = []
            self.update(*zip(*buffer, strict=True))
        return self.state

    def decoded(self) -> Decoding:
        """The hypergraph as it is now, for queries."""
        with self._lock:
            counts = self._flushed()
            if self._decoding is None or self._decoding[0] != counts.fingerprint():
                self._decoding = counts.fingerprint(), Decoding(counts)
            return self._decoding[1]

    def fingerprint(self) -> str:
        """A digest of the net counts and the seed, whatever the order, the sharding and the folding."""
        with self._lock:
            return self._flushed().fingerprint()

    @property
    def nbytes(self) -> int:
        """The memory that the sketch takes, ids included, once its backlog of updates is worked off."""
        with self._lock:
            self._flushed().settle()
            return self.state.nbytes

    @property
    def folded(self) -> bool:
        with self._lock:
            self._flushed().settle()
            return bool(self.state.folded)

    def to_bytes(self) -> bytes:
        with self._lock:
            return self._flushed().to_bytes()

    def copy(self) -> Self:
        with self._lock:
            return self.__new__(type(self))._start(self._flushed().copy())

    def _merge(self, other: HypergraphSketch, sign: int) -> Self:
        theirs = other.copy().state
        with self._lock:
            self.state.merge(theirs, sign)
        return self

    def __iadd__(self, other: HypergraphSketch) -> Self:
        return self._merge(other, 1) if isinstance(other, HypergraphSketch) else NotImplemented

    def __isub__(self, other: HypergraphSketch) -> Self:
        return self._merge(other, -1) if isinstance(other, HypergraphSketch) else NotImplemented

    def __add__(self, other: HypergraphSketch) -> Self:
        return self.copy().__iadd__(other)

    def __sub__(self, other: HypergraphSketch) -> Self:
        return self.copy().__isub__(other)

    def __radd__(self, other: int) -> Self:
        # `sum(sketches)` starts from 0.
        return self.copy() if isinstance(other, int) and other == 0 else NotImplemented

    def __reduce__(self) -> tuple[Callable[[bytes], Self], tuple[bytes]]:
        return type(self).from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        given = self.state.parameters
        return f"{type(self).__name__}(seed={given.seed}, k={given.k}, fold={given.fold!r})"

    def connectivity(self, *, expected_vertices: Any = (), limit: int | None = DEFAULT_LIST_LIMIT) -> Connectivity:
        """The components. Any of `expected_vertices` that has no live hyperedge is reported as isolated."""
        return queries.connectivity(self.decoded(), _answers(limit, tuple(id_strings(id_column(expected_vertices)))))

    def min_cut(self, *, limit: int | None = DEFAULT_LIST_LIMIT) -> queries.HypergraphCut:
        """The fewest hyperedges whose loss splits the hypergraph, and the same for its largest component."""
        return queries.min_cut(self.decoded(), _answers(limit))

    def sparsifier(self) -> queries.HypergraphSparsifier:
        """Some of the hyperedges, with weights under which every cut is about as heavy as before."""
        return queries.sparsifier(self.decoded(), AnswerSettings())

    def matching(self, *, limit: int | None = DEFAULT_LIST_LIMIT) -> Matching:
        """As many hyperedges as possible that share no vertex."""
        return queries.matching(self.decoded(), _answers(limit))

    def hitting_set(self, *, limit: int | None = DEFAULT_LIST_LIMIT) -> queries.HittingSet:
        """As few vertices as possible that touch every hyperedge."""
        return queries.hitting_set(self.decoded(), _answers(limit))


def _answers(limit: int | None, expected: tuple[str, ...] = ()) -> AnswerSettings:
    return AnswerSettings(2**62 if limit is None else limit, expected)
