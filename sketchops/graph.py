"""`GraphSketch`, the library's main class: the layered sketch with a method for each query."""

from __future__ import annotations

import os
import threading
import warnings
from collections.abc import Callable
from datetime import timedelta
from time import time_ns
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from msgspec.structs import replace

from sketchops.core.batch import LINK, REMOVE, TAG, EventBatch, epoch_ms
from sketchops.core.event_buffer import EventBuffer, Time
from sketchops.core.ids import VertexId, tag_text
from sketchops.errors import InputError
from sketchops.graph_queries import Answer, GraphQueries
from sketchops.live.follower import Follower
from sketchops.queries import lookups
from sketchops.queries.groups import Grouping
from sketchops.queries.min_cut import MinCut
from sketchops.queries.own_ids import Nodes
from sketchops.queries.passes import CheckedReread, Reread
from sketchops.settings.answers import AnswerSettings
from sketchops.settings.input import InputSettings
from sketchops.settings.sketch import Fold, Repeats, SketchSettings
from sketchops.settings.topic import TopicSettings, with_mapped_default
from sketchops.sketch.links import LinkTable
from sketchops.sketch.live_links import LiveLinks
from sketchops.sketch.state import State, merge_states, new_state
from sketchops.sketch.tags import Tagging, Tags, load_sketch, store_sketch
from sketchops.sketch.view import GraphView

if TYPE_CHECKING:
    from sketchops.bulk.frames import FrameReader

_MAX_BUFFERED = 1 << 16


class GraphSketch(GraphQueries):
    """A sketch of an undirected graph whose edges come and go. Sketches add up, and are safe to share between threads.

    >>> g = GraphSketch(seed=1, k=32)
    >>> g.update(["a", "b", "c"], ["b", "c", "a"])
    >>> g.min_cut().value
    2
    >>> g.delete("c", "a")
    >>> g.bridges().count
    2

    `k` or `epsilon` sets the accuracy of a sparsifier, whose cuts are within about `epsilon`. Sketches add up
    if they have the same `seed`, width, `weight_ratio`, `repeats` and `ttl`.

    Each answer carries its JSON fields as attributes, and says whether it is exact. `limit` caps the lists in an
    answer; None lifts the cap. A query that the sketch cannot answer raises `UnavailableError`.
    """

    def __init__(
        self,
        seed: int = 1,
        k: int | None = None,
        fold: Fold = "auto",
        *,
        epsilon: float | None = None,
        cells: int | None = None,
        weight_ratio: float | None = None,
        repeats: Repeats | None = None,
        threads: int | None = None,
        ttl: float | str | timedelta | None = None,
    ) -> None:
        values = (seed, k, epsilon, cells, fold, weight_ratio, "count" if repeats is None else repeats, threads, ttl)
        self._start(new_state(SketchSettings(*map(_plain, values))))
        self.settings.check_named_mode(repeats)

    def _start(self, state: State, tags: Tags | None = None) -> Self:
        self.state = state  # For the pipeline, which applies checked batches to it directly. It is not public.
        self.tag_table = Tags(state.settings.seed) if tags is None else tags  # Likewise.
        self._buffer = EventBuffer()
        self._follower = Follower()
        self._nodes = Nodes()
        self._lock = threading.RLock()
        return self

    @classmethod
    def from_settings(cls, settings: SketchSettings) -> Self:
        return cls.__new__(cls)._start(new_state(settings))

    @classmethod
    def from_bytes(cls, data: bytes | bytearray | memoryview) -> Self:
        """Raises `CorruptDataError` if the bytes are truncated, damaged or of a newer format."""
        return cls.__new__(cls)._start(*load_sketch(data))

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        input: InputSettings | None = None,
        *,
        edge_id: str | None = None,
        mapping: dict[str, Any] | None = None,
        **settings: Any,
    ) -> Self:
        """Read any file that `sketchops analyze` reads. `edge_id` names a column; other keywords go to the sketch.

        `mapping` has the keys of the `topic` settings. With one, `repeats` is "replace" unless you set it.
        """
        from sketchops.streams.reading import read_events

        mappings = [] if mapping is None else [TopicSettings.of(mapping)]
        sketch, input = cls(**(with_mapped_default(settings) if mappings else settings)), input or InputSettings()
        input, chosen = input if edge_id is None else replace(input, edge_id=edge_id), sketch.settings
        for batch in read_events(
            path, input, repeats=chosen.repeats, times="needed" if chosen.ttl else "as asked", mappings=mappings
        ):
            sketch.apply(batch)
        return sketch

    @classmethod
    def from_networkx(
        cls, graph: Any, weight: str | None = None, *, edge_id: str | None = None, **settings: Any
    ) -> Self:
        """`weight` and `edge_id` name edge attributes. Nodes may be of any kind; `own_ids` gives them back."""
        from sketchops.streams.in_memory import from_networkx, networkx_losses

        sketch = cls(**settings)
        sketch._nodes, repeats = Nodes(getattr(graph, "nodes", ())), sketch.settings.repeats
        batch = from_networkx(graph, weight, edge_id, sketch.settings.mode.keeps_links, sketch._nodes.id_of)
        sketch.apply(batch)
        for loss in networkx_losses(graph, batch, repeats):
            warnings.warn(loss, stacklevel=2)
        return sketch

    @classmethod
    def from_scipy(cls, matrix: Any, ids: Any = None, weighted: bool = False, **settings: Any) -> Self:
        """From a sparse adjacency matrix; `ids` names its rows."""
        from sketchops.streams.in_memory import from_scipy

        sketch = cls(**settings)
        sketch._apply_checked(from_scipy(matrix, ids, weighted), ids_are_own=True)
        return sketch

    @classmethod
    def from_dataframe(
        cls,
        frame: Any,
        source: str | None = None,
        target: str | None = None,
        *,
        op: str | None = None,
        ops: tuple[str, str] | None = None,
        weight: str | None = None,
        time: str | None = None,
        edge_id: str | None = None,
        mapping: dict[str, Any] | None = None,
        **settings: Any,
    ) -> Self:
        """One event per row, from the named columns. `ops` gives the insert and delete values of the `op` column.

        Under `repeats="replace"`, `time` and `edge_id` name two more columns. In place of all these, `mapping` may have
        the keys of the `topic` settings. With one, `repeats` is "replace" unless you set it.
        """
        sketch, reader = cls._for_frame(source, target, op, ops, weight, time, edge_id, mapping, settings=settings)
        for batch in reader.batches(frame.collect() if type(frame).__name__ == "LazyFrame" else frame, sketch.settings):
            if mapping is None:
                sketch._apply_checked(batch, ids_are_own=True)
            else:
                sketch.apply(batch)
        return sketch

    @classmethod
    def from_dask(
        cls,
        frame: Any,
        source: str | None = None,
        target: str | None = None,
        *,
        op: str | None = None,
        ops: tuple[str, str] | None = None,
        weight: str | None = None,
        time: str | None = None,
        edge_id: str | None = None,
        mapping: dict[str, Any] | None = None,
        **settings: Any,
    ) -> Self:
        """As `from_dataframe`, for a Dask dataframe. Each partition is sketched where it lies; only sketches move."""
        sketch, reader = cls._for_frame(source, target, op, ops, weight, time, edge_id, mapping, settings=settings)
        history = reader.sketch_on_dask(frame, sketch.settings, _now())
        sketch._start(history.state)._nodes.types = {str if is_text else int for is_text in history.facts.ids_are_text}
        return sketch

    @classmethod
    def _for_frame(cls, *columns: Any, settings: dict[str, Any]) -> tuple[Self, FrameReader]:
        from sketchops.bulk.frames import FrameReader

        reader = FrameReader(*columns)
        sketch = cls(**(settings if reader.mapping is None else with_mapped_default(settings)))
        if reader.time is not None or reader.edge_id is not None:
            sketch._links("a time" if reader.time is not None else "an edge id")
        return sketch, reader

    @property
    def settings(self) -> SketchSettings:
        return self.state.settings

    def insert(
        self,
        u: VertexId,
        v: VertexId,
        weight: float | None = None,
        *,
        edge_id: VertexId | None = None,
        time: Time | None = None,
    ) -> None:
        """`edge_id` and `time`, in epoch milliseconds or as a datetime, are for `repeats="replace"`."""
        self._add(u, v, 1, weight, time, edge_id)

    def delete(
        self,
        u: VertexId,
        v: VertexId,
        weight: float | None = None,
        *,
        edge_id: VertexId | None = None,
        time: Time | None = None,
    ) -> None:
        """Take back one insert, by naming the same weight. Under `repeats="replace"` the weight does not matter."""
        self._add(u, v, -1, None if self.settings.mode.keeps_links else weight, time, edge_id)

    def remove(self, u: VertexId, *, time: Time | None = None) -> None:
        """End every link that a vertex has. It needs `repeats="replace"`."""
        self._links("remove()")
        self._add(u, u, -1, None, time, None, REMOVE)

    def tag(self, u: VertexId, tag: str) -> None:
        """Mark a vertex, which need have no link yet. The tag stays until `untag` or `remove`."""
        with self._lock:
            self._buffer.add(vertex := self._nodes.id_of(u), vertex, 1, edge_id=tag_text(tag), kind=TAG)

    def untag(self, u: VertexId, tag: str) -> None:
        with self._lock:
            self._buffer.add(vertex := self._nodes.id_of(u), vertex, -1, edge_id=tag_text(tag), kind=TAG)

    def _tagging(self) -> Tagging:
        with self._lock:
            self._flushed()
            return self.tag_table.held

    def advance(self, time: Time | None = None) -> None:
        """Move the clock on to this time, or to the present, so that links lapse without an event."""
        with self._lock:
            self._flushed()
            links = self._links("advance()")
            with links.listing_changes(self._follower.note):
                links.advance(_now() if time is None else epoch_ms(time))

    def _links(self, needed_by: str) -> LinkTable:
        if not isinstance(self.state, LinkTable):
            raise InputError(f"{needed_by} needs repeats='replace', and this sketch has {self.settings.repeats!r}")
        return self.state

    def _add(self, u: Any, v: Any, delta: int, weight: Any, time: Any, edge_id: Any, kind: int = LINK) -> None:
        if time is not None or edge_id is not None:
            self._links("a time or an edge id")
        with self._lock:
            u, v = self._nodes.id_of(u), self._nodes.id_of(v)
            self._buffer.add(u, v, delta, weight, _now() if time is None and self.settings.ttl else time, edge_id, kind)
            self._nodes.types.update((type(u), type(v)))
            if len(self._buffer) >= _MAX_BUFFERED:
                self._flushed()

    def _flushed(self) -> State:
        """The state, with the buffered events applied. The caller holds the lock."""
        if len(self._buffer):
            self._apply(self._buffer.take())
        return self.state

    def _apply(self, batch: EventBatch) -> None:
        batch = self.tag_table.apply(batch)
        if isinstance(self.state, LinkTable):
            if not (following := self._follower.is_following):
                self._follower.note(batch)
            with self.state.listing_changes(self._follower.note if following else None):
                self.state.apply(batch.timed(_now()) if self.settings.ttl else batch)
        else:
            self._follower.note(self.state.apply(batch))

    def update(
        self, us: Any, vs: Any, deltas: Any = None, weights: Any = None, times: Any = None, edge_ids: Any = None
    ) -> None:
        """Apply many events, from arrays or lists. Deltas default to +1. On an error nothing is applied."""
        if times is not None:
            self._links("a time")
        batch = EventBatch(self._nodes.ids_of(us), self._nodes.ids_of(vs), deltas, weights, times, edge_ids)
        self._apply_checked(batch.checked(weighted_deletes=not self.settings.mode.keeps_links), ids_are_own=True)

    def apply(self, batch: EventBatch) -> None:
        """Apply a batch from a reader or a decoder."""
        self._apply_checked(batch.checked(weighted_deletes=not self.settings.mode.keeps_links))

    def _apply_checked(self, batch: EventBatch, ids_are_own: bool = False) -> None:
        """Answers give the user's own ids back in the same type."""
        if batch.edge_ids is not None or batch.kinds is not None:
            self._links("an edge id or a removal")
        with self._lock:
            self._flushed()
            self._apply(batch)
            if ids_are_own:
                self._nodes.note(batch.us, batch.vs)

    def view(self) -> GraphView:
        """The graph as it is now, for queries. Later updates do not change it."""
        with self._lock:
            return self._flushed().view()

    def _view_and_links(self) -> tuple[GraphView, LiveLinks | None]:
        with self._lock:
            return self.view(), self.state.live_links() if isinstance(self.state, LinkTable) else None

    def fingerprint(self) -> str:
        """A digest of the net edge counts and the seed, whatever the order, the sharding and the folding."""
        with self._lock:
            return self._flushed().fingerprint()

    @property
    def nbytes(self) -> int:
        """The memory that the sketch takes, ids included, once its backlog of updates is worked off."""
        with self._lock:
            self._flushed().sweep()
            return self.state.nbytes

    @property
    def folded(self) -> bool:
        """Whether some edges are in rows."""
        with self._lock:
            self._flushed().sweep()
            return self.view().folded

    @property
    def self_loops(self) -> int:
        """How many events named one vertex twice."""
        with self._lock:
            return self._flushed().self_loops

    def to_bytes(self) -> bytes:
        with self._lock:
            return store_sketch(self._flushed(), self.tag_table)

    def copy(self) -> Self:
        with self._lock:
            twin = self.__new__(type(self))._start(self._flushed().copy(), self.tag_table.copy())
            twin._nodes |= self._nodes
            return twin

    def _merge(self, other: GraphSketch, sign: int) -> Self:
        if other is self:
            other = self.copy()
        first, second = (self, other) if id(self) < id(other) else (other, self)
        with first._lock, second._lock:
            self._follower.note(None)
            merge_states(self._flushed(), other._flushed(), sign, source_is_later=True)
            if sign > 0:
                self.tag_table.merge(other.tag_table, other_is_later=True)
            self._nodes.types |= other._nodes.types
            if other._nodes.by_text:
                self._nodes |= other._nodes
        return self

    def __iadd__(self, other: GraphSketch) -> Self:
        return self._merge(other, 1) if isinstance(other, GraphSketch) else NotImplemented

    def __isub__(self, other: GraphSketch) -> Self:
        return self._merge(other, -1) if isinstance(other, GraphSketch) else NotImplemented

    def __add__(self, other: GraphSketch) -> Self:
        return self.copy()._merge(other, 1) if isinstance(other, GraphSketch) else NotImplemented

    def __sub__(self, other: GraphSketch) -> Self:
        return self.copy()._merge(other, -1) if isinstance(other, GraphSketch) else NotImplemented

    def __radd__(self, other: int) -> Self:
        # `sum(sketches)` starts from 0.
        return self.copy() if isinstance(other, int) and other == 0 else NotImplemented

    def __copy__(self) -> Self:
        return self.copy()

    def __reduce__(self) -> tuple[Callable[[bytes], Self], tuple[bytes], dict[str, Any]]:
        return type(self).from_bytes, (self.to_bytes(),), self._nodes.stored()

    def __setstate__(self, ids: dict[str, Any] | list[Any]) -> None:
        self._nodes = Nodes(ids) if isinstance(ids, list) else Nodes(**ids)  # Earlier releases stored a list.

    def __repr__(self) -> str:
        settings = self.settings
        return f"{type(self).__name__}(seed={settings.seed}, k={settings.query_k}, fold={settings.fold!r})"

    def _kept_min_cut(self, answers: AnswerSettings) -> MinCut | None:
        with self._lock:
            return self._follower.min_cut(self._flushed(), answers)

    def _checked_reread(self, read: Reread) -> Reread:
        return CheckedReread(read, self.settings, self.fingerprint())

    def _about_groups(self, ask: Callable[[Grouping], Answer]) -> Answer:
        with self._lock:  # Throughout, since the tags are read in place.
            if not (live := self._follower.graph(self._flushed())):
                return super()._about_groups(ask)
            live.census.follow(self.tag_table)
            return ask(live)

    def connected(self, u: VertexId, v: VertexId) -> lookups.Connected:
        """Whether a path joins the two."""
        with self._lock:
            if live := self._follower.graph(self._flushed()):
                return lookups.connected(live, self._nodes.id_of(u), self._nodes.id_of(v))
        return super().connected(u, v)


def _plain(value: Any) -> Any:
    if isinstance(value, timedelta):
        return value.total_seconds()
    return value.item() if isinstance(value, np.generic) else value


def _now() -> int:
    return time_ns() // 10**6
