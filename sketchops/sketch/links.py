"""The state under `repeats: replace`: the newest event of every link."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

import msgspec
import numpy as np

from sketchops.core.arrays import Bools, Floats, Int32s, Int64s, Uint64s
from sketchops.core.batch import BY_ID, MAX_TIME, NO_TIME, REMOVE, EventBatch
from sketchops.core.container import Container
from sketchops.core.ids import id_column, is_blank
from sketchops.core.vertices import VertexTable
from sketchops.errors import InputError
from sketchops.settings.sketch import SketchSettings
from sketchops.sketch.announcements import as_links, link_changes
from sketchops.sketch.counts import BATCH_EVENTS, EdgeCounts
from sketchops.sketch.erasures import Erasures, removals_of
from sketchops.sketch.link_format import Meta, are_removals, pack_links, unpack_links
from sketchops.sketch.live_links import LiveLinks
from sketchops.sketch.storage import link_kernels as kernels
from sketchops.sketch.storage.link_kernels import BLOCK_BITS, CHANGE, ENTRY, GONE, MAX_LEAD_MS, SPENT, Entries
from sketchops.sketch.storage.link_store import MAX_ENTRIES, LinkStore, copied, live_columns, renumber
from sketchops.sketch.storage.store import edge_keys
from sketchops.sketch.view import GraphView

# An event's order is its partition, above this many bits that count the partition's events.
_EVENT_BITS = 44
_SPENT_SHARE = 32  # Before they grow, the entries are compacted if one in so many is spent.
_MIN_IDS_TO_SWEEP = 1 << 14
_ENTRIES_AT_ONCE = 1 << 14
_UNORDERED = np.empty(0, np.bool_)
_NO_NUMBER = np.int32(-1)

Listener = Callable[[Entries], object]


class LinkTable:
    """Link -> (time, order, weight or gone). Tables merge by keeping each link's newest entry. It has no lock.

    That merge is commutative and idempotent, so it does not matter how events are dealt out or how often they come.
    """

    is_dense, row_count = False, 0
    erasures = Erasures()
    names_erased = False  # Whether `sweep` may have an erased id to forget.

    def __init__(self, settings: SketchSettings) -> None:
        self.settings = settings
        self.vertices, self.edge_ids = VertexTable(settings.seed), VertexTable(settings.seed)
        self.self_loops = 0
        self.clock: int | None = None
        self.newest_stamp = 0  # Of the Kafka records that the events came in.
        self._listener: Listener | None = None
        # Only where a link's events come in order from one partition, and this table holds all the earlier ones.
        self.forgets_deletes = False
        self.dropped = 0  # Entries that lapsed or were removed, ever.
        self._store, self._ids_at_sweep = LinkStore(), 0
        self._next_order = 0
        self._unpublished_from: int | None = None
        self._published_loops = 0
        self._lapsed_to = NO_TIME
        self._any_removals = False
        self._counts: EdgeCounts | None = None
        self._live: tuple[EdgeCounts, LiveLinks] | None = None

    @property
    def _entries(self) -> Entries:
        return self._store.entries

    @property
    def size(self) -> int:
        return self._store.size

    @property
    def nbytes(self) -> int:
        return self._store.nbytes + self.vertices.nbytes + self.edge_ids.nbytes

    @property
    def table(self) -> VertexTable:
        return self.vertices

    def listing_changes(self, listener: Callable[[EventBatch], object] | None) -> AbstractContextManager[None]:
        """Meanwhile, tell the listener of each link that comes (+1) or goes (-1). A new weight is one of each."""
        return self.listing_numbers(None if listener is None else lambda links: listener(self._as_events(links)))

    @contextmanager
    def listing_numbers(self, listener: Listener | None) -> Iterator[None]:
        """The same as an array of `CHANGE`, whose ends are numbers in `vertices`."""
        self._listener = listener
        try:
            yield
        finally:
            self._listener = None

    def apply(self, batch: EventBatch) -> None:
        """Apply a checked batch, and move the clock to its newest time. An event with no time takes the clock's."""
        if not len(batch):
            return
        clock = NO_TIME if self.clock is None else self.clock
        if (
            batch.times is not None
            and ((batch.times > MAX_TIME) | (batch.times < -MAX_TIME) & (batch.times != NO_TIME)).any()
        ):
            raise InputError(f"a time must be in epoch milliseconds, of size at most {MAX_TIME:,}")
        reached = clock if batch.times is None else np.maximum(np.maximum.accumulate(batch.times), clock)
        self.record(batch.timed(np.where(reached == NO_TIME, 0, reached)))
        if (newest := int(np.max(reached))) != NO_TIME:
            self.advance(newest)

    def record(self, batch: EventBatch, stamps: Int64s | None = None) -> None:
        """Apply a checked batch. The clock stays where it is.

        With `stamps`, which say when each was written, the events are the next of the one log that this table holds.
        Otherwise each must have a time up to `MAX_TIME`.
        """
        us, vs = self.vertices.intern(batch.us), self.vertices.intern(batch.vs)
        # Short steps stay in the processor's cache, but a removal or a listener may read the whole table at each.
        step = _ENTRIES_AT_ONCE if batch.kinds is None and self._listener is None else BATCH_EVENTS
        for start in range(0, len(batch), step):
            rows = slice(start, start + step)
            entries, wanted = self._as_entries(batch[rows], us[rows], vs[rows])
            own_times = _UNORDERED if stamps is None else self._place_in_log(entries, stamps[rows])
            if not wanted.all():
                entries, own_times = entries.compress(wanted), own_times[wanted[: own_times.size]]
            self._keep_newest(entries, own_times, max(0, len(batch) - rows.stop))
        self._give_back_room()

    def _place_in_log(self, entries: Entries, stamps: Int64s) -> Bools:
        """Give the entries their stamps, and those with no time that of their stamps. Returns which keep their time."""
        highest = np.maximum(np.maximum.accumulate(stamps), self.newest_stamp)
        self.newest_stamp = int(highest[-1])
        entries["stamp"] = stamps = np.where(stamps > 0, stamps, highest)
        if self.forgets_deletes:  # An event cannot follow an entry that is forgotten, so it follows the whole log.
            entries["time"] = np.where(are_removals(entries), stamps, highest)
            return np.ones(entries.size, np.bool_)
        own_times: Bools = entries["time"] != NO_TIME
        entries["time"] = np.where(own_times, np.clip(entries["time"], -MAX_TIME, stamps + MAX_LEAD_MS), stamps)
        return own_times

    def _as_entries(self, batch: EventBatch, us: Int32s, vs: Int32s) -> tuple[Entries, Bools]:
        """An entry for each event, and which of them can change the table."""
        entries = np.zeros(len(batch), ENTRY)
        entries["u"], entries["v"], entries["time"] = us, vs, NO_TIME if batch.times is None else batch.times
        entries["order"] = np.arange(self._next_order, self._next_order + len(batch))
        self._next_order += len(batch)
        entries["weight"] = np.where(batch.deltas > 0, 1.0 if batch.weights is None else batch.weights, GONE)
        if batch.edge_ids is not None:
            named = np.flatnonzero(~is_blank(batch.edge_ids))
            entries["id"][named] = self.edge_ids.intern(batch.edge_ids[named]) + 1
        loops, wanted = us == vs, (us != vs) & (batch.deltas != 0)
        if batch.kinds is not None:
            removals, by_id = batch.kinds == REMOVE, batch.kinds == BY_ID
            entries["id"][by_id] *= -1
            entries["id"][removals], entries["v"][removals] = 0, us[removals]
            gone = by_id & (loops | (batch.deltas < 0))
            entries["u"][gone] = entries["v"][gone] = -1
            entries["weight"][gone | removals] = GONE
            wanted |= removals | (by_id & (batch.deltas != 0))
            loops &= ~removals & ~(by_id & (batch.deltas < 0))
        self.self_loops += int(np.count_nonzero(loops))
        return entries, wanted

    def _keep_newest(self, incoming: Entries, own_times: Bools = _UNORDERED, to_follow: int = 0) -> None:
        removals, self._live = are_removals(incoming), None
        removed, order = incoming["u"][removals], -1
        if removed.size:
            self._any_removals, flags = True, removals[: own_times.size]
            order = int(incoming["order"][removals][0]) if own_times.size else -1
            first, incoming = incoming[removals], incoming.compress(~removals)
            self._insert(first, own_times[flags])
            own_times = own_times[~flags]
        self.erasures, copies = self.erasures.following(removed, self.vertices, self._entries)
        if copies.size:
            self.names_erased = True
            self._insert(copies.copy(), _UNORDERED)
        if removed.size:
            self._end_links_of(np.append(removed, copies["u"]), order)
        self._insert(incoming, own_times, to_follow)

    def _give_back_room(self) -> None:
        if len(self.vertices) + len(self.edge_ids) > self._ids_at_sweep * 3 // 2 + _MIN_IDS_TO_SWEEP:
            self._sweep_ids()
        else:
            self._store.trim()

    def _insert(self, incoming: Entries, own_times: Bools, to_follow: int = 0) -> None:
        while True:
            changes, spreads = self._room_for_changes(2 * incoming.size), np.empty(incoming.size, np.uint32)
            read, self._store.size, count = kernels.keep_newest(
                self._store.arrays,
                self.size,
                incoming,
                own_times,
                self._lapsed_to,
                self._any_removals,
                changes,
                spreads,
            )
            self._changed(changes, count)
            if read == incoming.size:
                return
            incoming, own_times = incoming[read:], own_times[read:]
            self._make_room(incoming.size + to_follow)

    def _end_links_of(self, vertices: Int32s, order: int) -> None:
        """This is the one step that reads the whole table."""
        suspects, changes = np.zeros(len(self.vertices), np.bool_), self._room_for_changes(self.size)
        suspects[vertices] = True
        ended, spent, count = kernels.end_removed(self._store.arrays, self.size, suspects, order, changes)
        self._changed(changes, count)
        self._store.spent += spent
        self.dropped += ended

    def erased_at(self, pseudonyms: list[str]) -> Int64s:
        """The stamp of each one's erasure, or -1 if the table holds none."""
        vertices, stamps = self.vertices.find(id_column(pseudonyms)), np.full(len(pseudonyms), -1)
        if (vertices >= 0).any():
            which, removals = removals_of(vertices, self._entries)
            stamps[which] = removals["stamp"]
        return stamps

    def lacks_erasures(self, pseudonyms: list[str], stamps: Int64s) -> Bools:
        """Which of the erasures with these stamps would still have an effect, and are not in the table."""
        return (self.erased_at(pseudonyms) < stamps) & (stamps + MAX_LEAD_MS > self._cutoff)

    def learn_erasures(self, pseudonyms: list[str], stamps: Int64s, times: Int64s) -> None:
        """Take in erasures that another partition's log holds, and publishes. They are first in this log's order."""
        rows = np.flatnonzero(self.lacks_erasures(pseudonyms, stamps))
        if rows.size:
            first = self._next_order >> _EVENT_BITS << _EVENT_BITS
            batch = EventBatch.removing([pseudonyms[row] for row in rows], times[rows])
            vertices = self.vertices.intern(batch.us)
            entries, _ = self._as_entries(batch, vertices, vertices)
            entries["stamp"], entries["order"] = stamps[rows], first
            self._keep_newest(entries)
            self._give_back_room()

    def advance(self, clock: int) -> None:
        """Move the clock on to this time, in epoch milliseconds, and end the links that have lapsed by then."""
        self.clock = clock if self.clock is None else max(self.clock, clock)
        self._lapsed_to = self._cutoff
        blocks = np.flatnonzero(self._store.arrays.oldest <= self._lapsed_to)
        if blocks.size:
            changes = self._room_for_changes(blocks.size << BLOCK_BITS)
            spent, count = kernels.lapse(self._store.arrays, self.size, blocks, self._lapsed_to, changes)
            self._changed(changes, count)
            self._store.spent += spent
            self.dropped += spent
            if 2 * self._store.spent > self.size:
                self.sweep()

    @property
    def _cutoff(self) -> int:
        """Entries of this time or earlier have lapsed."""
        ttl = self.settings.ttl_ms
        return NO_TIME if ttl is None or self.clock is None else self.clock - ttl

    def _room_for_changes(self, size: int) -> Entries:
        return np.empty(0 if self._listener is None else size, CHANGE)

    def _changed(self, changes: Entries, count: int) -> None:
        if count:
            self._counts = None
            if (
                self._listener is not None
                and (links := link_changes(changes[:count], self._entries, self.edge_ids)).size
            ):
                self._listener(links)

    def _as_events(self, links: Entries) -> EventBatch:
        signs, weights = np.sign(links["weight"]).astype(np.int8), np.abs(links["weight"])
        us, vs = (self.vertices.names(links[end]).column(np.arange(links.size)) for end in ("u", "v"))
        return EventBatch(us, vs, signs, None if (weights == 1).all() else weights)

    def _make_room(self, events: int) -> None:
        """For all the events at once, since growing again and again would cost more than they do."""
        if self.size >= MAX_ENTRIES:
            raise InputError(f"one sketch holds at most {MAX_ENTRIES:,} links")
        self._forget_deletes()
        if self._store.spent * _SPENT_SHARE > self.size:
            self._store.compact()
        self._store.reserve(events)

    def _forget_deletes(self) -> None:
        if self.forgets_deletes:
            entries = self._entries
            deleted = (entries["weight"] == GONE) & ~are_removals(entries)
            if self._unpublished_from is not None:
                deleted &= entries["order"] < self._unpublished_from
            entries["weight"][deleted] = SPENT
            self._store.spent += int(np.count_nonzero(deleted))
            self.dropped += int(np.count_nonzero(deleted))

    def _sweep_ids(self) -> None:
        if self._store.spent or self.erasures.copies.size:
            self._entries["weight"][self.erasures.needless(self._entries)] = SPENT
            self._store.compact()
        entries = self._entries
        for table, used in zip((self.vertices, self.edge_ids), self._used_ids(entries), strict=True):
            if not used.all():
                renumber(entries, table is self.vertices, np.append(numbers := table.keep(used), _NO_NUMBER))
                self.erasures = self.erasures.renumbered(numbers) if table is self.vertices else self.erasures
                self._store.drop_index()
        self._ids_at_sweep = len(self.vertices) + len(self.edge_ids)
        self._store.trim()
        self._insert(self.erasures.copies.copy(), _UNORDERED)  # For the erased vertices that still have a number.
        self.names_erased &= self.vertices.is_pinned

    def _used_ids(self, entries: Entries) -> list[np.ndarray]:
        vertices, edge_ids = (np.zeros(len(table) + 1, np.bool_) for table in (self.vertices, self.edge_ids))
        kernels.mark_ids(entries, vertices, edge_ids)
        return [vertices[:-1], edge_ids[:-1]]

    def sweep(self) -> None:
        """Give back the memory of what has lapsed or was removed, ids included."""
        self._forget_deletes()
        if self._store.spent or self.names_erased:
            self._sweep_ids()

    def settle(self) -> None:
        """End the links that have lapsed by the clock, which a merge may have moved."""
        if self.clock is not None:
            self.advance(self.clock)

    def chunks(self) -> Iterator[tuple[Int64s, Int64s, Floats]]:
        """The keys, counts and weights of a settled table's live links, a part at a time."""
        entries = self._live_entries(NO_TIME) if len(self.edge_ids) else self._entries
        for start in range(0, entries.size, _ENTRIES_AT_ONCE):
            us, vs, weights = live_columns(entries[start : start + _ENTRIES_AT_ONCE], NO_TIME)
            yield edge_keys(us, vs), np.ones(us.size, np.int64), weights

    def _live_entries(self, cutoff: int) -> Entries:
        """With one for each announced link that is up, in place of its announcements."""
        entries = self._entries
        return as_links(entries.compress((entries["weight"] > 0) & (entries["time"] > cutoff)), self.edge_ids)

    def merge(self, other: LinkTable, other_is_later: bool = False) -> None:
        """With `other_is_later`, the other table's events win where times are equal, as if they had come after."""
        vertices = np.append(self.vertices.absorb(other.vertices), _NO_NUMBER)
        edge_ids = np.append(self.edge_ids.absorb(other.edge_ids), _NO_NUMBER)
        entries, orders = other._entries, other._entries["order"]
        if other_is_later:
            orders = np.empty(entries.size, np.int64)
            orders[np.argsort(entries["order"])] = self._next_order + np.arange(entries.size)
        self._next_order = (
            self._next_order + orders.size if other_is_later else max(self._next_order, other._next_order)
        )
        # As in `record`.
        step = max(1, entries.size) if other._any_removals or len(other.edge_ids) else _ENTRIES_AT_ONCE
        for start in range(0, max(1, entries.size), step):
            incoming = copied(entries[start : start + step])
            incoming["order"] = orders[start : start + step]
            incoming = incoming.compress(incoming["weight"] != SPENT) if other._store.spent else incoming
            renumber(incoming, True, vertices)
            renumber(incoming, False, edge_ids)
            self._keep_newest(incoming, to_follow=max(0, entries.size - start - step))
        self._give_back_room()
        self.self_loops += other.self_loops
        self.newest_stamp = max(self.newest_stamp, other.newest_stamp)
        # The other table has forgotten the deletes that lapsed by its clock, so what they ended must lapse here too.
        if other.clock is not None and (self.clock is None or other.clock > self.clock):
            self.clock, self._counts = other.clock, None if self.settings.ttl else self._counts

    def copy(self) -> LinkTable:
        twin = copy.copy(self)
        twin.vertices, twin.edge_ids, twin._listener = self.vertices.copy(), self.edge_ids.copy(), None
        twin._store = self._store.copy()
        return twin

    def adopt(self, settings: SketchSettings) -> None:
        settings.check_compatible(self.settings)
        self.settings, self._counts = settings, None

    def removals(self) -> tuple[Uint64s, Int64s]:
        """The hashes of the vertices whose removal is remembered, and the stamps."""
        entries = self._entries if self._any_removals else self._entries[:0]
        entries = entries[are_removals(entries) & (entries["weight"] == GONE)]
        return self.vertices.hashes(entries["u"]), entries["stamp"]

    def deleted(self) -> int:
        """How many deletes and removals are remembered."""
        return int(np.count_nonzero(self._entries["weight"] == GONE))

    def exact_edges(self) -> EventBatch:
        """An insert for each link that is live, or lapses at the next `advance`."""
        return self._as_events(self._live_entries(NO_TIME))

    def counts(self) -> EdgeCounts:
        """The live links as a counting sketch, which the queries read. It is kept until one of them changes."""
        if self._counts is None:
            entries = self._live_entries(self._cutoff) if len(self.edge_ids) else self._entries
            us, vs, weights = live_columns(entries, self._cutoff)
            counts = EdgeCounts(self.settings)
            counts.table = copy.copy(self.vertices)
            counts.add_numbered(us, vs, np.ones(us.size, np.int8), None if (weights == 1).all() else weights)
            counts.self_loops = self.self_loops
            counts.view()
            self._counts = counts
        return self._counts

    def live_links(self) -> LiveLinks:
        """Their ids and times. It is kept until the next event or lapse."""
        if self._live is None or self._live[0] is not self.counts():
            self._live = self.counts(), LiveLinks.of(self._live_entries(self._cutoff), self.vertices, self.edge_ids)
        return self._live[1]

    def view(self) -> GraphView:
        if self._counts is not None and self._counts.self_loops != self.self_loops:
            self._counts = None
        return self.counts().view()

    def digest(self) -> int:
        return self.counts().digest()

    def fingerprint(self) -> str:
        """That of a counting sketch with one insert for each live link."""
        return self.counts().fingerprint()

    def begin_deltas(self, partition: int) -> None:
        """Make this the table of one partition, all of which is published so far."""
        self._next_order = self._unpublished_from = max(self._next_order, partition << _EVENT_BITS)
        self._published_loops = self.self_loops

    def take_delta(self) -> bytes:
        """A stored table of what was recorded since the last call."""
        entries = self._store.take_written()
        delta = self._pack(entries, self.self_loops - self._published_loops, self._unpublished_from or 0)
        self._unpublished_from, self._published_loops = self._next_order, self.self_loops
        return delta

    def to_bytes(self) -> bytes:
        self.sweep()
        return self._pack(self._entries, self.self_loops, 0)

    def _pack(self, entries: Entries, self_loops: int, first_order: int) -> bytes:
        kept = (entries["weight"] != SPENT) & (entries["order"] >= first_order)
        kept &= ((entries["time"] > self._cutoff) | are_removals(entries)) & ~self.erasures.needless(entries)
        settings = msgspec.structs.replace(self.settings, threads=None)
        meta = Meta(settings, self_loops, self.clock, self.newest_stamp, self._next_order)
        return pack_links(meta, entries, kept, self.vertices, self.edge_ids)

    @classmethod
    def from_container(cls, container: Container) -> LinkTable:
        meta, entries, vertices, edge_ids = unpack_links(container)
        table = cls(msgspec.structs.replace(meta.settings, threads=None))
        table.vertices, table.edge_ids, table._ids_at_sweep = vertices, edge_ids, len(vertices) + len(edge_ids)
        table.self_loops, table.clock, table._next_order = meta.self_loops, meta.clock, meta.next_order
        table.newest_stamp = meta.newest_stamp
        table._store = LinkStore(entries)
        table._keep_newest(entries)  # In place, since no entry is written further on than it was read.
        return table
