"""What the textbook sketches share: events in, ids, merging and bytes.

Their proven sizes are far above that of most edge lists. So each keeps exact net counts, and hands them to its store
once they outweigh it. Both forms add, and a sketch of a few events stays small.
"""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Generic, Literal, Protocol, Self, TypedDict, TypeVar

import numpy as np
from numpy.typing import NDArray

from sketchops.core.arrays import Floats, Uint64s
from sketchops.core.batch import MAX_WEIGHT, MIN_WEIGHT, EventBatch
from sketchops.core.container import Container, narrowed, pack, unpack
from sketchops.core.hashing import mix_array
from sketchops.core.ids import VertexId, id_column
from sketchops.core.sets import among
from sketchops.core.vertices import VertexNames, VertexTable, hash_ids
from sketchops.core.weights import weight_classes, weight_salts
from sketchops.errors import IncompatibleSketchError, InputError, SettingsError
from sketchops.settings.sketch import SketchSettings
from sketchops.textbook.cells import CODE_MASK
from sketchops.textbook.counts import TWIN, HashedEdges, codes_of

FORMAT_VERSION = 1
# The chance, at most, that a sketch within its planned size cannot give what it promises.
FAILURE = 0.01
MAX_STORED_COUNT = 2**60
# Events wait unsorted until they are this many, and as many as the net counts. A batch weighs at least a few events.
_LEAST_WAITING, _LEAST_BATCH = 1 << 16, 32

Fold = Literal["auto", "always"]
Parameters = dict[str, bool | int | float | str | None]


class Options(TypedDict, total=False):
    """The keyword arguments of `EdgeSketch`."""

    seed: int
    fold: Fold
    weight_ratio: float | None
    keep_ids: bool


class Store(Protocol):
    """The folded form of a sketch. It allocates nothing until it takes edges."""

    @property
    def nbytes(self) -> int: ...

    @property
    def in_use(self) -> bool: ...

    def absorb(self, edges: HashedEdges, always: bool) -> HashedEdges:
        """Take the net counts that are cheaper here, or all of them, and return the rest."""

    def add(self, other: Any) -> None: ...

    def codes(self) -> Uint64s | None:
        """The vertices that the store may name later, or None if it cannot tell."""

    def to_arrays(self) -> dict[str, NDArray[Any]]: ...

    def load(self, container: Container) -> None: ...


StoreType = TypeVar("StoreType", bound=Store)


class Stored(ABC):
    """A sketch that adds up. It pickles as its versioned bytes, so that a pickle outlives changes to the attributes."""

    KIND: ClassVar[str]
    _OWN: ClassVar[tuple[str, ...]]  # The arguments of the constructor that are kept as attributes.

    @property
    def parameters(self) -> Parameters:
        """What two sketches must share to be added."""
        return {name: getattr(self, name) for name in self._OWN}

    def check_compatible(self, other: object) -> None:
        if not isinstance(other, Stored) or other.KIND != self.KIND:
            raise IncompatibleSketchError(f"cannot merge a {type(self).__name__} with a {type(other).__name__}")
        for (name, ours), theirs in zip(self.parameters.items(), other.parameters.values(), strict=True):
            if ours != theirs:
                raise IncompatibleSketchError(
                    f"cannot merge two of {type(self).__name__}: {name} differs ({ours} and {theirs}). "
                    f"Rebuild the second one from its stream with {name}={ours}."
                )

    def merge(self, other: Self) -> None:
        """Add the events of `other` to this sketch."""
        self.check_compatible(other)
        self._add(other)

    @abstractmethod
    def _add(self, other: Self) -> None: ...

    def __add__(self, other: Self) -> Self:
        total = self.copy()
        total.merge(other)
        return total

    def copy(self) -> Self:
        return copy.deepcopy(self)

    @abstractmethod
    def to_bytes(self) -> bytes: ...

    @classmethod
    @abstractmethod
    def from_bytes(cls, data: bytes) -> Self: ...

    @classmethod
    def _empty(cls, container: Container, arguments: dict[str, Any]) -> Self:
        """One with the arguments that were stored."""
        try:
            sketch = cls(**arguments)
        except (SettingsError, TypeError) as error:
            raise container.damage(str(error)) from None
        if not sketch.parameters.items() <= arguments.items():
            raise container.damage("a parameter is missing")
        return sketch

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).from_bytes, (self.to_bytes(),)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin


class EdgeSketch(Stored, Generic[StoreType]):
    """A sketch of a stream of edge events. One thread at a time may use it, for queries too.

    `fold="always"` gives the textbook form from the first event. `weight_ratio` rounds weights as `GraphSketch`
    does. With `keep_ids=False` only hashes are kept, and a query must be given the ids that may be in its answer.
    """

    _KEY_WORDS: ClassVar[int] = 2

    def __init__(
        self, *, seed: int = 1, fold: Fold = "auto", weight_ratio: float | None = None, keep_ids: bool = True
    ) -> None:
        SketchSettings(seed=seed, weight_ratio=weight_ratio)
        if fold not in ("auto", "always"):
            raise SettingsError(f"fold must be auto or always, got {fold!r}")
        self.seed, self.fold, self.weight_ratio = seed, fold, weight_ratio
        self._ids = VertexTable(seed) if keep_ids else None
        self._exact = HashedEdges.empty(self._KEY_WORDS)
        self._waiting: list[HashedEdges] = []
        self._waiting_size, self._settled = 0, True
        self._store = self._new_store()

    @abstractmethod
    def _new_store(self) -> StoreType:
        """An empty store. Raises `SettingsError` if it could outgrow the memory."""

    @property
    def parameters(self) -> Parameters:
        shared = {"seed": self.seed, "weight_ratio": self.weight_ratio, "keep_ids": self._ids is not None}
        return super().parameters | shared

    @property
    def nbytes(self) -> int:
        exact = self._exact.nbytes + sum(part.nbytes for part in self._waiting)
        return exact + self._store.nbytes + (0 if self._ids is None else self._ids.nbytes)

    @property
    def folded(self) -> bool:
        """False while every edge is known."""
        self._settle()
        return self._store.in_use

    def insert(self, u: VertexId, v: VertexId, weight: float | None = None) -> None:
        self.update([u], [v], 1, weight)

    def delete(self, u: VertexId, v: VertexId, weight: float | None = None) -> None:
        self.update([u], [v], -1, weight)

    def update(self, us: Any, vs: Any, deltas: Any = None, weights: Any = None) -> None:
        """Apply arrays or lists of events. Deltas default to +1."""
        self.apply(EventBatch(us, vs, deltas, weights))

    def apply(self, batch: EventBatch) -> None:
        batch = batch.checked()
        marks = None if batch.weights is None else self._marks(batch.weights)
        us, vs = (codes_of(hash_ids(ids, self.seed)) for ids in (batch.us, batch.vs))
        if self._ids is not None:
            self._ids.intern(batch.us)
            self._ids.intern(batch.vs)
        self._wait(self._stored_form(HashedEdges.of(us, vs, batch.deltas, marks, self._KEY_WORDS)))

    def _marks(self, weights: Floats) -> Uint64s:
        """A weight counts only as part of its edge's identity. Weight 1 has mark 0."""
        if self.weight_ratio is None:
            return weight_salts(weights)
        return mix_array(weight_classes(weights, self.weight_ratio).view(np.uint64))

    def _stored_form(self, edges: HashedEdges) -> HashedEdges:
        return edges

    def _wait(self, *parts: HashedEdges) -> None:
        self._settled = False
        for part in filter(len, parts):
            self._waiting.append(part)
            self._waiting_size += max(len(part), _LEAST_BATCH)
        if self._waiting_size > max(_LEAST_WAITING, len(self._exact)):
            self._settle()

    def _settle(self) -> HashedEdges:
        """Sum the waiting events, fold what should be folded, and return the exact counts that are left."""
        if not self._settled:
            net = HashedEdges.concat([self._exact, *self._waiting]).net()
            self._exact = self._store.absorb(net, self.fold == "always")
            self._waiting, self._waiting_size, self._settled = [], 0, True
            if self._ids is not None and (stored := self._store.codes()) is not None:
                in_use = np.concatenate([stored, *self._exact.keys[:2]]) & (CODE_MASK ^ TWIN)
                self._ids.keep(among(codes_of(self._ids.hashes()), in_use))
        return self._exact

    def _names(self, ids: Any) -> VertexNames:
        """The ids that answers may use: those kept here, or else the caller's."""
        self._settle()
        if isinstance(ids, VertexNames):
            return ids
        if self._ids is not None:
            return self._ids.names()
        if ids is None:
            raise InputError("this sketch was made with keep_ids=False; pass the ids of the vertices as `ids`")
        table = VertexTable(self.seed)
        table.intern(id_column(ids))
        return table.names()

    def _add(self, other: Self) -> None:
        parts = [other._exact, *other._waiting]
        if other._store.in_use:
            self._store.add(other._store)
            parts.append(self._exact)
            self._exact = HashedEdges.empty(self._KEY_WORDS)
        if self._ids is not None and other._ids is not None:
            self._ids.absorb(other._ids)
        self._wait(*parts)

    def to_bytes(self) -> bytes:
        exact = self._settle()
        arrays = {"keys": exact.keys, "counts": narrowed(exact.counts), **self._store.to_arrays()}
        if self._ids is not None:
            arrays.update(self._ids.to_arrays())
        return pack(self.KIND, FORMAT_VERSION, {**self.parameters, "fold": self.fold}, arrays)

    @classmethod
    def from_bytes(cls, data: bytes | bytearray) -> Self:
        container = unpack(data, cls.KIND, FORMAT_VERSION)
        sketch = cls._empty(container, container.meta(Parameters))
        if sketch._ids is not None:
            sketch._ids = VertexTable.from_container(sketch.seed, container)
        sketch._store.load(container)
        counts = container.array("counts", np.int64)
        keys = stored_keys(container, "keys", cls._KEY_WORDS)
        if keys.shape[1] != counts.size or ((counts < -MAX_STORED_COUNT) | (counts > MAX_STORED_COUNT)).any():
            raise container.damage("its counts are out of range, or not one per edge")
        # They wait like new events, so that neither their order nor their being distinct is taken on trust.
        sketch._waiting, sketch._waiting_size, sketch._settled = [HashedEdges(keys, counts)], counts.size, False
        return sketch


def stored_keys(container: Container, name: str, words: int) -> Uint64s:
    keys: Uint64s = container.array(name, np.uint64, 2)
    if len(keys) != words or (keys[1] >= 2**60).any() or (keys[0] >> np.uint64(9) >= keys[1] >> np.uint64(9)).any():
        raise container.damage("the key of an edge is out of range")
    # Rounding may lift a weight above the limit on input, by at most the largest ratio.
    weights = keys[2:].view(np.float64)
    if not ((weights >= MIN_WEIGHT / 1e3) & (weights <= MAX_WEIGHT * 1e3)).all():
        raise container.damage("a weight is out of range")
    return keys
