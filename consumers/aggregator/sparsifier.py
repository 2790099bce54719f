"""The sparsifier's messages: a full copy now and then, and between copies the pairs that changed."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import msgspec
import numpy as np

from sketchops.core.arrays import Int64s, resized
from sketchops.core.edges import Edges
from sketchops.core.ids import TextColumn
from sketchops.core.vertices import VertexNames
from sketchops.live.differences import HashedEdges
from sketchops.queries.sparsifier import Sparsifier
from sketchops.wire.results import Envelope, encode_sparsifier, encode_sparsifier_changes

# Rescaling moves most sampled weights a little whenever an edge changes. Each is far less accurate than this.
WEIGHT_TOLERANCE = 0.01
# A reader must apply every message since the last full copy, and compaction must keep them all.
_MAX_MESSAGES = 10_000
_MAX_CHANGES_AT_ONCE = 200_000
_IDS_AT_ONCE = 1 << 13

Message = tuple[bytes, bytes | None]


class SparsifierWriter:
    """It takes all that it gives for committed. After a failed transaction, make a new one."""

    def __init__(self, keys: Iterable[bytes] = ()) -> None:
        """`keys` are those under which the topic holds edges already."""
        self._keys = set(keys)
        self._sent: HashedEdges | None = None
        self._base = self._messages = self._changes = 0

    def messages(
        self, envelope: Envelope, sparsifier: Sparsifier, full: bool, limit: int
    ) -> tuple[bool, Iterator[Message]]:
        """Whether they are a full copy, and the keys and values. They are one as well if the changes outweigh it."""
        graph, names = sparsifier._graph, sparsifier._names
        edges = Edges(graph.us, graph.vs, graph.weights)
        earlier, self._sent = self._sent, HashedEdges(names, edges, 0 if sparsifier.exact else WEIGHT_TOLERANCE)
        changes = None
        if earlier is not None and not full and self._messages < _MAX_MESSAGES:
            changes = self._sent.changes_since(earlier, max(0, min(len(edges) - self._changes, _MAX_CHANGES_AT_ONCE)))
        if changes is not None:
            messages = list(encode_sparsifier_changes(envelope, self._base, self._messages, changes, limit))
            self._messages, self._changes = self._messages + len(messages), self._changes + len(changes)
            self._keys.update(key for key, _ in messages)
            return False, iter(messages)
        self._base, self._messages, self._changes = envelope.round.number, 0, 0
        return True, self._replacing(encode_sparsifier(envelope, len(edges), JsonRows(names, edges), limit))

    def withdrawal(self) -> Iterator[Message]:
        """Tombstones for all that was published."""
        self._sent = None
        return self._replacing([])

    def _replacing(self, messages: Iterable[Message]) -> Iterator[Message]:
        """Compaction would keep the other keys for ever, with ids that have long left the graph."""
        earlier, self._keys = self._keys, set()
        for key, value in messages:
            self._keys.add(key)
            yield key, value
        yield from ((key, None) for key in sorted(earlier - self._keys))


class JsonRows:
    """Gives a slice of the edges as a JSON list of `[u, v, weight]`. Each id is spelled out once, and then copied."""

    def __init__(self, names: VertexNames, edges: Edges) -> None:
        self._edges, pool, lengths = edges, bytearray(), [np.zeros(1, np.int64)]
        for start in range(0, len(names), _IDS_AT_ONCE):
            text, sizes = _as_json(names.text(np.arange(start, min(len(names), start + _IDS_AT_ONCE))), b",")
            pool += text
            lengths.append(sizes)
        self._pool, self._bounds = np.frombuffer(pool, np.uint8), np.cumsum(np.concatenate(lengths))

    def __call__(self, rows: slice) -> bytes:
        edges, ids_end = self._edges[rows], int(self._bounds[-1])
        if not len(edges):
            return b"[]"
        weights, which = np.unique(edges.weights, return_inverse=True)
        text, sizes = _as_json(weights.tolist(), b"],[")
        if ids_end + len(text) > self._pool.size:
            self._pool = resized(self._pool, ids_end + 2 * len(text))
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
