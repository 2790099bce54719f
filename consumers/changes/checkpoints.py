"""The messages on the groups topic: what the change feed has seen, so that a restart goes on from there."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import msgspec
import numpy as np

from consumers.changes.membership import GONE, Moves, hex_id
from consumers.changes.records import Change, CutValue, Joined, Left, OutageChange, Split, WatchChange
from sketchops.core.container import pack, unpack
from sketchops.core.ids import id_column
from sketchops.core.vertices import hash_ids
from sketchops.errors import CorruptDataError

_KIND, _VERSION = "groups", 1
_VERTEX_BYTES = 28
_FRAME_BYTES = 512  # A container's header and padding.


class Mark(msgspec.Struct, frozen=True, kw_only=True):
    """Where the feed stood after a round. The moves of a `base` start from an empty graph."""

    sequence: int
    base: bool
    seed: int
    time: float
    offsets: dict[int, int]
    caught_up: bool
    last_change: int
    cuts: dict[str, CutValue]
    cut_offsets: dict[int, int] | None = None  # Of the round that `cuts` come from.
    as_of: float | None = None
    watches: dict[str, bool] = {}  # By a hash of the name: the states that are new, or in a base the broken watches.


class _Chunk(msgspec.Struct, frozen=True, omit_defaults=True):
    mark: Mark
    index: int
    count: int
    grouped: bool = False
    has_memory: bool = False


@dataclass(frozen=True)
class Checkpoint:
    mark: Mark
    moves: Moves
    memory: bytes = b""  # For `Memory`.


def encode_checkpoint(checkpoint: Checkpoint, max_bytes: int) -> Iterator[bytes]:
    room = max_bytes - _FRAME_BYTES - len(msgspec.json.encode(checkpoint.mark))
    per_chunk = max(1, room // _VERTEX_BYTES)
    starts = range(0, max(len(checkpoint.moves), 1), per_chunk)
    # The memory begins in the room that the last moves leave.
    memory, room = np.frombuffer(checkpoint.memory, np.uint8), per_chunk * _VERTEX_BYTES
    spare = room - (len(checkpoint.moves) - starts[-1]) * _VERTEX_BYTES
    pieces = [memory[:0]] * (len(starts) - 1) + np.split(memory, range(spare, memory.size, room))
    for index, piece in enumerate(pieces):
        arrays = vars(checkpoint.moves[index * per_chunk : (index + 1) * per_chunk])
        chunk = _Chunk(checkpoint.mark, index, len(pieces), True, bool(piece.size))
        yield pack(_KIND, _VERSION, chunk, arrays | ({"memory": piece} if piece.size else {}))


def decode_checkpoints(values: Iterable[bytes | None]) -> Iterator[Checkpoint]:
    """Yield the checkpoints that can be trusted: each base, and the unbroken run of rounds after it.

    Expiry, a read that starts midway and damage all look alike here: something is missing until the next base.
    """
    previous: Mark | None = None
    for checkpoint in _whole_checkpoints(values):
        mark = checkpoint.mark
        if mark.base or (previous is not None and mark.sequence == previous.sequence + 1):
            previous = mark
            yield checkpoint
        else:
            previous = None


def _whole_checkpoints(values: Iterable[bytes | None]) -> Iterator[Checkpoint]:
    parts: list[tuple[Moves, bytes]] = []
    mark: Mark | None = None
    for value in values:
        try:
            chunk, moves, memory = _decode_chunk(value or b"")
        except CorruptDataError:
            continue
        if chunk.index == 0:
            parts, mark = [], chunk.mark
        if chunk.mark == mark and chunk.index == len(parts):
            parts.append((moves, memory))
            if len(parts) == chunk.count:
                all_moves, pieces = zip(*parts, strict=True)
                yield Checkpoint(chunk.mark, Moves.concat(all_moves), b"".join(pieces))


def _decode_chunk(value: bytes) -> tuple[_Chunk, Moves, bytes]:
    container = unpack(value, _KIND, _VERSION)
    chunk = container.meta(_Chunk)
    vertices, components = container.array("vertices", np.uint64), container.array("components", np.uint64)
    # Older checkpoints hold no groups. Each component then begins as a group of its own id.
    groups = container.array("groups", np.uint64) if chunk.grouped else components
    moves = Moves(vertices, components, container.array("sizes", np.uint32), groups)
    if len({len(column) for column in vars(moves).values()}) > 1:
        raise CorruptDataError("the arrays of a checkpoint differ in length")
    return chunk, moves, container.array("memory", np.uint8).tobytes() if chunk.has_memory else b""


def last_chain(values: Iterable[bytes | None]) -> list[Checkpoint] | None:
    """The last base and the checkpoints after it; None if there is no base among these messages.

    If the newest messages are damaged it is empty, because going on from an older state would repeat changes.
    """
    chain: list[Checkpoint] = []
    read = used = 0

    def counted() -> Iterator[bytes | None]:
        nonlocal read
        for value in values:
            read += 1
            yield value

    for checkpoint in decode_checkpoints(counted()):
        if checkpoint.mark.base:
            chain = []
        chain.append(checkpoint)
        used = read
    return (chain if used == read else []) if chain else None


class VertexFilter:
    """Picks the changes of one vertex's group. A change lists only a few members, but checkpoints have them all."""

    def __init__(self, vertex: str) -> None:
        self.component: str | None = None
        self.component_before: str | None = None
        self.group: str | None = None
        self._id, self._vertex = vertex, id_column([vertex])
        self._previous: Checkpoint | None = None

    def step(self, checkpoint: Checkpoint, changes: Iterable[Change]) -> Iterator[Change]:
        """Of the changes up to this checkpoint, those of the vertex's group. Its own coming and going are added."""
        mark, moves, before, group_before = checkpoint.mark, checkpoint.moves, self.component, self.group
        self.component_before = before
        at = moves.find(hash_ids(self._vertex, mark.seed)[0])
        if at is not None or mark.base:
            self.component = None if at is None or moves.components[at] == GONE else hex_id(moves.components[at])
            self.group = None if at is None or self.component is None else hex_id(moves.groups[at])
        after, previous, self._previous = self.component, self._previous, checkpoint
        if previous is None or previous.mark.sequence + 1 != mark.sequence:
            return
        if (before is None) != (after is None):
            yield (Joined if after else Left)(
                number=0,
                time=mark.time,
                offsets=mark.offsets,
                previous_offsets=previous.mark.offsets,
                caught_up=mark.caught_up,
                consistent=mark.as_of is not None,
                as_of=mark.as_of,
                component=after or before or "",
                group=self.group or group_before,
                size=0 if at is None else int(moves.sizes[at]),
            )
        stayed = before is not None and after is not None
        for change in changes:
            if isinstance(change, WatchChange):
                if self._id in change.vertices or (change.component == after and not change.vertices):
                    yield change
            elif isinstance(change, OutageChange):
                if self._id in change.members or self._id in change.cause.vertices:
                    yield change
            elif stayed and change.component == (before if isinstance(change, Split) else after):
                yield change
