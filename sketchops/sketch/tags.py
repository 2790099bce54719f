"""Tags: marks on vertices. They are no links, so they lie beside a sketch, and neither lapse nor count twice."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from typing import Annotated, Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from sketchops.core.arrays import Int64s, Uint64s
from sketchops.core.batch import REMOVE, TAG, EventBatch
from sketchops.core.container import is_of_kind, pack, unpack
from sketchops.core.ids import MAX_ID_BYTES, TextColumn, id_strings
from sketchops.core.sets import among, distinct
from sketchops.core.vertices import hash_ids
from sketchops.settings.answers import AnswerSettings
from sketchops.sketch.links import LinkTable
from sketchops.sketch.state import State, load_state

KIND, TAGGED_KIND, VERSION = "tags", "tagged sketch", 1
ANCHOR = "anchor"
# A rank is a record's stamp times this, which leaves room to order the events of one millisecond.
_RANKS_PER_MS = 1000
_MAX_STAMP = 2**50
_MAX_CHANGED = 1 << 16

_Text = Annotated[str, msgspec.Meta(min_length=1, max_length=MAX_ID_BYTES)]


class Tagging:
    """Who holds which tags. The tags of a vertex are sorted."""

    def __init__(self) -> None:
        self.of: dict[str, tuple[str, ...]] = {}
        self.holders: dict[str, set[str]] = {}

    def set(self, vertex: str, tags: tuple[str, ...]) -> None:
        for tag in self.of.pop(vertex, ()):
            self.holders[tag].discard(vertex)
            if not self.holders[tag]:
                del self.holders[tag]
        for tag in tags:
            self.holders.setdefault(tag, set()).add(vertex)
        if tags:
            self.of[vertex] = tags

    def copy(self) -> Tagging:
        twin = Tagging()
        twin.of, twin.holders = dict(self.of), {tag: set(holders) for tag, holders in self.holders.items()}
        return twin


class _Meta(msgspec.Struct):
    seed: int
    tags: list[_Text]
    ids: list[_Text]  # Of the entries that are held, in their order.


class Tags:
    """The newest event of each vertex and tag, and the newest removal of each vertex. It has no lock.

    Two of them merge in any order, and any number of times. Only a vertex that holds a tag is kept by its id, and any
    other by its hash.
    """

    def __init__(self, seed: int) -> None:
        self.seed, self.held = seed, Tagging()
        # By the hash of a vertex and then by tag: a rank, and the vertex's id if it holds the tag, or else "".
        # The inner dicts are never written to, so that copies share them.
        self._entries: dict[int, dict[str, tuple[int, str]]] = {}
        self._removed: Uint64s = np.empty(0, np.uint64)  # Ascending.
        self._removed_at: Int64s = np.empty(0, np.int64)
        self._unpublished: set[int] | None = None
        self._unpublished_removals: list[Uint64s] = []
        self._changed: list[str] | None = None
        self.version = 0  # It rises whenever `held` changes.

    def __len__(self) -> int:
        """How many vertices have or had a tag."""
        return len(self._entries)

    @property
    def removals(self) -> tuple[Uint64s, Int64s]:
        """The hashes of the vertices that were removed, and the stamp of each one's newest removal."""
        return self._removed, self._removed_at // _RANKS_PER_MS

    def take_changed(self) -> list[str] | None:
        """The vertices whose tags have changed since the last call. None at first, or if they were very many."""
        changed, self._changed = self._changed, []
        return changed

    def apply(self, batch: EventBatch, stamps: Int64s | None = None) -> EventBatch:
        """Take the tags and removals of the next batch of one log. Returns the batch without its tags.

        Among logs they rank by `stamps`, or else by the batch's times.
        """
        if batch.kinds is None or not (rows := np.flatnonzero((batch.kinds == TAG) | (batch.kinds == REMOVE))).size:
            return batch
        events, times = batch[rows], batch.times if stamps is None else stamps
        ranks = np.zeros(rows.size, np.int64) if times is None else _ranks(times[rows])
        hashes, removals = hash_ids(events.us, self.seed), batch.kinds[rows] == REMOVE
        if self._entries or not removals.all():
            names = [""] * rows.size if events.edge_ids is None else id_strings(events.edge_ids)
            ids = [
                vertex * held for vertex, held in zip(id_strings(events.us), (events.deltas > 0).tolist(), strict=True)
            ]
            floors = np.maximum(ranks, self._removal_ranks(hashes)).tolist()
            removed: dict[int, int] = {}
            for vertex, name, held_by, rank, removes in zip(hashes.tolist(), names, ids, floors, removals, strict=True):
                rank = max(rank, removed.get(vertex, 0))
                if removes:
                    removed[vertex] = rank
                    self._untag_all(vertex, rank)
                else:
                    self._follow(vertex, name, rank, held_by)
        self._remove(hashes[removals], ranks[removals])
        return batch.without_tags()

    def _follow(self, vertex: int, tag: str, rank: int, held_by: str) -> None:
        """An event outranks the earlier ones of its log, whatever its stamp."""
        entries = self._entries.get(vertex, {})
        self._set(vertex, entries | {tag: (max(rank, entries.get(tag, (-1,))[0] + 1), held_by)})

    def _untag_all(self, vertex: int, rank: int) -> None:
        for tag in self._entries.get(vertex, ()):
            self._follow(vertex, tag, rank, "")

    def _set(self, vertex: int, entries: dict[str, tuple[int, str]]) -> None:
        both = (*self._entries.pop(vertex, {}).values(), *entries.values())
        if entries:
            self._entries[vertex] = entries
        if self._unpublished is not None:
            self._unpublished.add(vertex)
        name = next((held_by for _, held_by in both if held_by), "")
        tags = tuple(sorted(tag for tag, (_, held_by) in entries.items() if held_by))
        if tags != self.held.of.get(name, ()):
            self.held.set(name, tags)
            if self._changed is not None and len(self._changed) < _MAX_CHANGED:
                self._changed.append(name)
            else:
                self._changed = None
            self.version += 1

    def _removal_ranks(self, hashes: Uint64s) -> Int64s:
        if not self._removed.size:
            return np.zeros(hashes.size, np.int64)
        at = np.minimum(np.searchsorted(self._removed, hashes), self._removed.size - 1)
        return np.where(self._removed[at] == hashes, self._removed_at[at], 0)

    def remove(self, hashes: Uint64s, stamps: Int64s) -> None:
        """End the tags that these vertices got before these stamps, in whichever log."""
        self._remove(hashes, _ranks(stamps))

    def _remove(self, hashes: Uint64s, ranks: Int64s) -> None:
        if not hashes.size:
            return
        if self._unpublished is not None:
            self._unpublished_removals.append(hashes)
        new = distinct(hashes)
        new = new[np.searchsorted(self._removed, new) == np.searchsorted(self._removed, new, "right")]
        at = np.searchsorted(self._removed, new)
        self._removed, self._removed_at = np.insert(self._removed, at, new), np.insert(self._removed_at, at, 0)
        np.maximum.at(self._removed_at, np.searchsorted(self._removed, hashes), ranks)
        for vertex, rank in zip(hashes.tolist(), ranks.tolist(), strict=True) if self._entries else ():
            if entries := self._entries.get(vertex):
                self._set(vertex, {tag: entry for tag, entry in entries.items() if entry[0] >= rank})

    def merge(self, other: Tags, other_is_later: bool = False) -> None:
        """With `other_is_later`, as if the other's events had come after these in one log."""
        for vertex in other._removed.tolist() if other_is_later and self._entries else ():
            self._untag_all(vertex, 0)
        self._remove(other._removed, other._removed_at)
        floors = self._removal_ranks(np.fromiter(other._entries, np.uint64, len(other))).tolist()
        for (vertex, theirs), floor in zip(other._entries.items(), floors, strict=True):
            for tag, entry in theirs.items():
                if other_is_later:
                    self._follow(vertex, tag, max(entry[0], floor), entry[1])
                else:
                    self._keep_newest(vertex, tag, entry, floor)

    def _keep_newest(self, vertex: int, tag: str, entry: tuple[int, str], floor: int) -> None:
        ours = self._entries.get(vertex, {})
        if entry[0] >= floor and entry > ours.get(tag, (-1, "")):
            self._set(vertex, ours | {tag: entry})

    def copy(self) -> Tags:
        twin = copy.copy(self)
        twin.held, twin._entries, twin._changed, twin._unpublished = self.held.copy(), dict(self._entries), None, None
        return twin

    def begin_deltas(self) -> None:
        self._unpublished = set()

    def take_delta(self, links: LinkTable | None) -> bytes | None:
        """As `to_bytes`, of what has changed since the last call."""
        changed, removed = self._unpublished or set(), np.concatenate([self._removed[:0], *self._unpublished_removals])
        self._unpublished, self._unpublished_removals = set(), []
        return self._pack(changed & self._entries.keys(), np.searchsorted(self._removed, distinct(removed)), links)

    def to_bytes(self, links: LinkTable | None) -> bytes | None:
        """None if there is nothing to store. A removal is left out for as long as the link table beside it has it."""
        return self._pack(self._entries, np.arange(self._removed.size), links)

    def _pack(self, vertices: Iterable[int], removals: Int64s, links: LinkTable | None) -> bytes | None:
        """docs/formats-sketch.md has the layout."""
        if links is not None and removals.size:
            # Of an erasure, the table stores only the pseudonym, which means nothing to the tags.
            stored = links.removals()[0]
            stored = stored[~among(stored, links.vertices.hashes(links.erasures.copies["u"]))]
            removals = removals[~among(self._removed[removals], stored)]
        rows = [(vertex, *entry) for vertex in sorted(vertices) for entry in sorted(self._entries[vertex].items())]
        if not rows and not removals.size:
            return None
        places = {tag: place for place, tag in enumerate(sorted({tag for _, tag, _ in rows}))}
        arrays: dict[str, NDArray[Any]] = {
            "tags": np.array([places[tag] for _, tag, _ in rows], np.int32),
            "ranks": np.array([rank for _, _, (rank, _) in rows], np.int64),
            "held": np.array([bool(held_by) for _, _, (_, held_by) in rows], np.bool_),
            "untagged": np.array([vertex for vertex, _, (_, held_by) in rows if not held_by], np.uint64),
            "removed": self._removed[removals],
            "removed_at": self._removed_at[removals],
        }
        return pack(KIND, VERSION, _Meta(self.seed, list(places), [by for _, _, (_, by) in rows if by]), arrays)

    @classmethod
    def from_bytes(cls, data: bytes | bytearray | memoryview, seed: int) -> Tags:
        container, tags = unpack(data, KIND, VERSION), cls(seed)
        meta, held = container.meta(_Meta), container.array("held", np.bool_)
        places, ranks, removed_at = (container.array(name, np.int64) for name in ("tags", "ranks", "removed_at"))
        untagged, removed = (container.array(name, np.uint64) for name in ("untagged", "removed"))
        container.check_all_read()
        sizes = (places.size, ranks.size, len(meta.ids), untagged.size, removed.size)
        if sizes != (held.size, held.size, held.sum(), (~held).sum(), removed_at.size):
            raise container.damage("its columns differ in length")
        if meta.seed != seed or ((places < 0) | (places >= len(meta.tags)) | (ranks < 0) | (ranks > 2**62)).any():
            raise container.damage("its seed, a tag or a rank is out of range")
        vertices, ids = np.empty(held.size, np.uint64), iter(meta.ids)
        vertices[held], vertices[~held] = hash_ids(TextColumn.from_strings(meta.ids), seed), untagged
        for vertex, place, rank, is_held in zip(vertices.tolist(), places.tolist(), ranks.tolist(), held, strict=True):
            tags._keep_newest(vertex, meta.tags[place], (rank, next(ids) if is_held else ""), 0)
        tags._remove(removed, removed_at)
        return tags


def store_sketch(state: State, tags: Tags) -> bytes:
    """A sketch that never had a tag is stored by itself."""
    graph = state.to_bytes()
    if not len(tags) or (stored := tags.to_bytes(state if isinstance(state, LinkTable) else None)) is None:
        return graph
    parts = {"graph": graph, "tags": stored}
    return pack(TAGGED_KIND, VERSION, {}, {name: np.frombuffer(part, np.uint8) for name, part in parts.items()})


def load_sketch(data: bytes | bytearray | memoryview) -> tuple[State, Tags]:
    if is_of_kind(data, TAGGED_KIND):
        container = unpack(data, TAGGED_KIND, VERSION)
        state = load_state(container.array("graph", np.uint8).data)
        tags = Tags.from_bytes(container.array("tags", np.uint8).data, state.settings.seed)
        container.check_all_read()
    else:
        state = load_state(data)
        tags = Tags(state.settings.seed)
    if isinstance(state, LinkTable):
        tags.remove(*state.removals())
    return state, tags


def with_anchors(answers: AnswerSettings, held: Tagging) -> AnswerSettings:
    """The settings, with the vertices that have the tag `anchor` among their anchors."""
    tagged = sorted(held.holders.get(ANCHOR, ()))
    return msgspec.structs.replace(answers, anchors=(*answers.anchors, *tagged)) if tagged else answers


def _ranks(stamps: Int64s) -> Int64s:
    return np.clip(stamps, 0, _MAX_STAMP) * _RANKS_PER_MS
