"""The sparsifier's messages: a full copy now and then, and between copies the pairs that changed."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from enum import Enum, auto
from typing import Any

import msgspec
import numpy as np

from consumers.runtime.round_result import LiveResult, RoundResult
from sketchops.core.arrays import Int32s, Int64s
from sketchops.core.edges import Edges
from sketchops.core.ids import TextColumn
from sketchops.core.vertices import VertexTable
from sketchops.live.answers import MAX_CHANGED_PAIRS, LiveAnswers
from sketchops.live.differences import EdgeHashes
from sketchops.queries.sparsifier import Sparsifier
from sketchops.settings.consumers import AggregatorSettings
from sketchops.wire.results import EDGES_PER_CHUNK, Envelope, encode_sparsifier, encode_sparsifier_changes

# Rescaling moves most sampled weights a little whenever an edge changes. Each is far less accurate than this.
WEIGHT_TOLERANCE = 0.01
# A reader must apply every message since the last full copy, and compaction must keep them all.
_MAX_MESSAGES = 10_000
_IDS_AT_ONCE = 1 << 13
_LONGEST_WEIGHT = 32  # In bytes of JSON, with what follows it.
# A sparsifier of n times this many edges waits n squared seconds between full copies, or at most an hour.
_SMALL_SPARSIFIER, _LONGEST_PAUSE = 20_000, 3600.0
# Finding a large sample's changes can cost more than the queries, so they wait this many times their cost.
_PAUSE_PER_CHANGES, _CHEAP_CHANGES_SECONDS, _LONGEST_CHANGES_PAUSE = 30, 0.1, 30.0

Message = tuple[bytes, bytes | None]
Names = Callable[[Int32s], list[str]]


class Sending(Enum):
    NOTHING, CHANGES, COPY = auto(), auto(), auto()


class SparsifierPace:
    """When one leader sends a full copy, and when the changes. A small sparsifier is copied with every round."""

    def __init__(self, settings: AggregatorSettings) -> None:
        self._settings = settings
        self._reached: str | None = None  # The fingerprint that all that was sent leads to.
        self._has_changes = False  # They name ids that may be gone, so a copy follows even if the graph changes back.
        self._copied_at = self._sent_at = self._pause = 0.0

    def wanted(self, edges: int, live: LiveResult) -> Sending:
        interval, is_new = self._settings.sparsifier_interval, live.fingerprint != self._reached
        if not live.complete or not self._settings.publish_sparsifier or not (is_new or self._has_changes):
            return Sending.NOTHING
        pause = min((edges // _SMALL_SPARSIFIER) ** 2, _LONGEST_PAUSE if interval is None else interval)
        if self._reached is None:
            return Sending.NOTHING if live.in_backlog and pause else Sending.COPY
        if abs(live.time - self._copied_at) >= pause:
            return Sending.COPY
        # During a backlog the changes would be as large as the sparsifier, round after round.
        is_resting = live.in_backlog or abs(live.time - self._sent_at) < self._pause
        return Sending.CHANGES if is_new and not is_resting else Sending.NOTHING

    def sent(self, sending: Sending, result: RoundResult, seconds: float) -> None:
        if sending is Sending.NOTHING:
            self._reached = self._reached if result.answers.get(Sparsifier) else None
            return
        self._reached, self._has_changes, self._sent_at = result.fingerprint, sending is Sending.CHANGES, result.time
        self._copied_at = result.time if sending is Sending.COPY else self._copied_at
        is_dear = seconds > _CHEAP_CHANGES_SECONDS
        self._pause = min(_PAUSE_PER_CHANGES * seconds, _LONGEST_CHANGES_PAUSE) if is_dear else 0.0


class SparsifierWriter:
    """Is handed edges, and then asked for their messages. It takes those for committed; if they are not, make another.

    A graph that is its own sparsifier knows its changes. Of a sampled one, the last copy is kept to find them.
    """

    def __init__(self, keys: Iterable[bytes] = ()) -> None:
        """`keys` are those under which the topic holds edges already."""
        self._keys = set(keys)
        self._base = self._messages = self._changes = 0
        self._forget()

    def _forget(self) -> None:
        self._is_following = False  # The last full copy came from a live graph, and its changes are all at hand.
        self._copy: tuple[VertexTable, Edges] | None = None
        self._changed: list[tuple[VertexTable, Edges]] = []
        self._sample: tuple[Sparsifier, bool] | None = None
        self._sent_sample: EdgeHashes | None = None

    def _room(self, edges: int) -> int:
        """For the changes, before they outweigh a full copy."""
        return max(0, min(edges - self._changes, MAX_CHANGED_PAIRS)) if self._messages < _MAX_MESSAGES else 0

    def take_from(self, live: LiveAnswers, sending: Sending) -> None:
        self._copy = None
        if sending is Sending.NOTHING:
            return
        if sending is Sending.CHANGES and self._is_following and (changed := live.take_changed_pairs()):
            self._changed.append(changed)
            if sum(len(pairs) for _, pairs in self._changed) <= self._room(live.graph.adjacency.edge_count):
                return
        self._forget()
        self._copy = live.take_edges()

    def take(self, sparsifier: Sparsifier, sending: Sending) -> None:
        self._is_following, self._copy, self._changed = False, None, []
        self._sample = None if sending is Sending.NOTHING else (sparsifier, sending is Sending.COPY)

    def messages(self, envelope: Envelope, limit: int) -> tuple[bool, Iterator[Message]]:
        """Whether they are a full copy, and the keys and values. They are one as well if the changes outweigh it."""
        if self._sample is not None:
            return self._sample_messages(envelope, limit)
        if self._copy is not None:
            (table, edges), self._copy, self._is_following = self._copy, None, True
            return self._copy_messages(envelope, JsonRows(_names_in(table), len(table), edges), limit)
        weights: dict[tuple[str, str], float] = {}
        for table, pairs in self._changed:
            ends = zip(*map(_names_in(table), (pairs.us, pairs.vs)), strict=True)
            weights |= {
                (min(pair), max(pair)): weight for pair, weight in zip(ends, pairs.weights.tolist(), strict=True)
            }
        self._changed = []
        return self._change_messages(envelope, [(*pair, weight) for pair, weight in weights.items()], limit)

    def withdrawal(self) -> Iterator[Message]:
        """Tombstones for all that was published."""
        self._forget()
        return self._replacing([])

    def _sample_messages(self, envelope: Envelope, limit: int) -> tuple[bool, Iterator[Message]]:
        assert self._sample is not None
        (sparsifier, full), earlier, self._sample = self._sample, self._sent_sample, None
        graph, names = sparsifier._graph, sparsifier._names
        edges = Edges(graph.us, graph.vs, graph.weights)
        self._sent_sample = EdgeHashes(names, edges, 0 if sparsifier.exact else WEIGHT_TOLERANCE)
        changes = None if earlier is None or full else self._sent_sample.changes_since(earlier, self._room(len(edges)))
        if changes is None:
            return self._copy_messages(envelope, JsonRows(names.text, len(names), edges), limit)
        return self._change_messages(envelope, changes, limit)

    def _copy_messages(self, envelope: Envelope, rows: JsonRows, limit: int) -> tuple[bool, Iterator[Message]]:
        self._base, self._messages, self._changes = envelope.round.number, 0, 0
        return True, self._replacing(encode_sparsifier(envelope, len(rows.edges), rows, limit))

    def _change_messages(
        self, envelope: Envelope, changes: list[tuple[str, str, float]], limit: int
    ) -> tuple[bool, Iterator[Message]]:
        messages = list(encode_sparsifier_changes(envelope, self._base, self._messages, changes, limit))
        self._messages, self._changes = self._messages + len(messages), self._changes + len(changes)
        self._keys.update(key for key, _ in messages)
        return False, iter(messages)

    def _replacing(self, messages: Iterable[Message]) -> Iterator[Message]:
        """Compaction would keep the other keys for ever, with ids that have long left the graph."""
        earlier, self._keys = self._keys, set()
        for key, value in messages:
            self._keys.add(key)
            yield key, value
        yield from ((key, None) for key in sorted(earlier - self._keys))


def _names_in(table: VertexTable) -> Names:
    return lambda vertices: table.names(vertices).text(np.arange(vertices.size))


class JsonRows:
    """Gives a slice of the edges as a JSON list of `[u, v, weight]`. Each id is spelled out once, and then copied."""

    def __init__(self, names: Names, vertices: int, edges: Edges) -> None:
        self.edges, pool, self._bounds = edges, bytearray(), np.zeros(vertices + 1, np.int64)
        for start in range(0, vertices, _IDS_AT_ONCE):
            text, sizes = _as_json(names(np.arange(start, min(vertices, start + _IDS_AT_ONCE), dtype=np.int32)), b",")
            self._bounds[start + 1 : start + 1 + sizes.size] = len(pool) + np.cumsum(sizes)
            pool += text
        pool += bytes(_LONGEST_WEIGHT * min(len(edges), EDGES_PER_CHUNK))  # The weights of each slice go here.
        self._pool = np.frombuffer(pool, np.uint8)

    def __call__(self, rows: slice) -> bytes:
        edges, ids_end = self.edges[rows], int(self._bounds[-1])
        if not len(edges):
            return b"[]"
        weights, which = np.unique(edges.weights, return_inverse=True)
        text, sizes = _as_json(weights.tolist(), b"],[")
        self._pool[ids_end : ids_end + len(text)] = np.frombuffer(text, np.uint8)
        bounds = ids_end + np.append(0, np.cumsum(sizes))
        starts, ends = (
            np.stack([self._bounds[edges.us + step], self._bounds[edges.vs + step], bounds[which + step]], 1).ravel()
            for step in (0, 1)
        )
        return b"[[" + TextColumn(self._pool, starts, ends).packed().data[:-2].tobytes() + b"]"


def _as_json(values: list[Any], ending: bytes) -> tuple[bytes, Int64s]:
    """The values back to back, each with its ending, and their lengths."""
    texts = list(map(msgspec.json.encode, values))
    return ending.join([*texts, b""]), np.fromiter(map(len, texts), np.int64, len(texts)) + len(ending)
