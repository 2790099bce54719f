"""Kernels of the link table: one array of entries, and an index of what they are about.

An entry is one of these, by its vertex numbers and its `id`:

| Entry | u, v | id |
|---|---|---|
| A link named by its ends | u < v | 0, or its edge id's number plus 1 |
| A link named by its id alone | Its ends, or -1 once it is gone | Minus its edge id's number, minus 1 |
| The removal of a vertex | Both that vertex | 0 |

Of two entries, the newer has the greater `time`, and then the greater `order`. The `stamp` says when the event was
written to a log, or is 0. A removal ends the links of its vertex that are older, or were written before it.
"""

# Compiled against hashing.py 45e8865acf8c and slots.py 603a999f0616; a new digest makes numba drop this file's cache.
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sketchops.core.arrays import Bools, Floats, Int, Int32s, Int64s, Uint32s
from sketchops.core.hashing import GOLDEN, prefetch
from sketchops.core.kernel import lean_kernel
from sketchops.core.slots import fetch_group, first_match, group_and_tag, look_on, matching, number_bits, put, spread_of

ENTRY = np.dtype(
    [("time", "i8"), ("order", "i8"), ("stamp", "i8"), ("weight", "f8")] + [(name, "i4") for name in ("u", "v", "id")]
)
# A link came with this weight, or went with minus it.
CHANGE = np.dtype([("weight", "f8"), ("u", "i4"), ("v", "i4"), ("id", "i4")])
# In place of a weight. A GONE entry still outranks older ones; a SPENT one only waits for its room to be reused.
GONE, SPENT = 0.0, -1.0
BLOCK_BITS = 6
NEVER = 2**63 - 1
# An event's own time is at most this far past its stamp, or one bad date would outrank all later events.
MAX_LEAD_MS = 3_600_000
_AHEAD = 24

Entries = NDArray[Any]
# The entries, how many there are, their slots, and the bits of a number in those.
_Index = tuple[Entries, int, Uint32s, np.uint64]


class Arrays(NamedTuple):
    """The last two spare a scan most blocks of entries."""

    entries: Entries
    slots: Uint32s
    oldest: Int64s  # No entry of the block, spent ones aside, lapses by an earlier cutoff.
    written: Bools


@lean_kernel
def _spread(u: int, v: int, link_id: Int) -> np.uint32:
    ends = np.uint64(0) if link_id < 0 else np.uint64(u) << np.uint64(32) | np.uint64(v)
    return spread_of((ends + np.uint64(link_id) * GOLDEN) * GOLDEN)


@lean_kernel
def _find(index: _Index, spread: np.uint32, u: int, v: int, link_id: Int) -> int:
    entries, size, slots, bits = index
    group, tag = group_and_tag(slots, bits, spread)
    group, matches = look_on(slots, group, tag, size, matching(slots, group, tag, size))
    while matches:
        at = first_match(slots, group, tag, matches)
        entry = entries[at]
        if entry["id"] == link_id and (link_id < 0 or (entry["u"] == u and entry["v"] == v)):
            return int(np.int64(at))
        group, matches = look_on(slots, group, tag, size, matches & matches - np.uint64(1))
    return -1


@lean_kernel
def _find_removal(index: _Index, vertex: int) -> int:
    return _find(index, _spread(vertex, vertex, np.int32(0)), vertex, vertex, np.int32(0)) if vertex >= 0 else -1


@lean_kernel
def _fetch_entry(index: _Index, spread: np.uint32) -> None:
    entries, size, slots, bits = index
    group, tag = group_and_tag(slots, bits, spread)
    at = min(size, int(np.int64(first_match(slots, group, tag, matching(slots, group, tag, size)))))
    prefetch(entries, at)
    prefetch(entries, at + 1)  # Most entries lie across two cache lines.


@lean_kernel
def _is_newer(one: Any, other: Any) -> bool:
    return bool(one["time"] > other["time"] or (one["time"] == other["time"] and one["order"] > other["order"]))


@lean_kernel
def _is_removal(entry: Any) -> bool:
    return bool(entry["u"] == entry["v"] and entry["id"] == 0)


@lean_kernel
def _lapses_from(entry: Any) -> int:
    """A removal stays for as long as any link that was written before it might."""
    if entry["stamp"] and _is_removal(entry):
        return int(max(entry["time"], entry["stamp"] + MAX_LEAD_MS))
    return int(entry["time"])


@lean_kernel
def _after_removals(index: _Index, link: Any, in_log_order: bool) -> float:
    """The link's weight, or GONE or SPENT if the removal of an end has ended it.

    One that is newer than the removal must go on outranking the events that it has replaced, so it is not spent.
    """
    weight: float = link["weight"]
    for vertex in (link["u"], link["v"]):
        at = _find_removal(index, vertex)
        if at >= 0:
            removal = index[0][at]
            if _is_newer(removal, link):
                return SPENT
            if 0 < link["stamp"] < removal["stamp"] or (in_log_order and link["order"] < removal["order"]):
                weight = GONE
    return weight


@lean_kernel
def _follow_removals(index: _Index, link: Any, has_own_time: bool) -> None:
    """Put a link after the removals that its log held before it, and so after their copies in other logs."""
    entries = index[0]
    for vertex in (link["u"], link["v"]):
        at = _find_removal(index, vertex)
        if at >= 0 and entries[at]["order"] < link["order"]:
            link["stamp"] = max(link["stamp"], entries[at]["stamp"])
            if not has_own_time:
                link["time"] = max(link["time"], entries[at]["time"] + 1)


@lean_kernel
def _note(changes: Entries, count: int, entry: Any, sign: int) -> int:
    """Count the coming or going of a live entry, and list it if there is a list."""
    if entry["weight"] <= 0:
        return count
    if changes.size:
        change = changes[count]
        change["weight"], change["u"], change["v"] = sign * entry["weight"], entry["u"], entry["v"]
        change["id"] = entry["id"]
    return count + 1


@lean_kernel
def keep_newest(
    table: Arrays,
    size: int,
    incoming: Entries,
    own_times: Bools,
    cutoff: int,
    any_removals: bool,
    changes: Entries,
    spreads: Uint32s,
) -> tuple[int, int, int]:
    """Take in each entry that is newer than the table's own and than `cutoff`. `incoming` and `spreads` are written to.

    `own_times` is empty, unless the entries are the next of the one log that the table holds. Then one with no time
    of its own takes that of the entry that it follows, if that is later. So a wrong stamp moves no other link.

    Returns how many were read, which is fewer than all when the table is full, its size, and the number of changes.
    """
    entries, slots, oldest, written = table
    count, last, in_log_order, bits = 0, incoming.size - 1, own_times.size > 0, number_bits(slots)
    for i in range(incoming.size):
        new = incoming[i]
        new["u"], new["v"] = min(new["u"], new["v"]), max(new["u"], new["v"])
        spreads[i] = _spread(new["u"], new["v"], new["id"])
    for i in range(incoming.size):
        index, new = (entries, size, slots, bits), incoming[i]
        fetch_group(slots, bits, spreads[np.uint64(min(i + 2 * _AHEAD, last))])
        _fetch_entry(index, spreads[np.uint64(min(i + _AHEAD, last))])
        at, is_removal = _find(index, spreads[i], new["u"], new["v"], new["id"]), _is_removal(new)
        if at >= 0 and entries[at]["weight"] != SPENT:
            old = entries[at]
            if is_removal:
                new["stamp"] = old["stamp"] = max(new["stamp"], old["stamp"])
            if in_log_order and is_removal:  # It also passes the links that have followed the last one.
                new["time"] = max(new["time"], old["time"] + 1)
            elif in_log_order and (not own_times[i] or new["id"] < 0):  # A database's changes come in order.
                new["time"] = max(new["time"], old["time"])
        if any_removals and not is_removal:
            if in_log_order:
                _follow_removals(index, new, own_times[i])
            new["weight"] = _after_removals(index, new, in_log_order)
            if new["weight"] <= 0 and new["id"] < 0:  # It still ends an older entry with its id, whatever its ends.
                new["weight"], new["u"], new["v"] = GONE, -1, -1
        if new["weight"] == SPENT or _lapses_from(new) <= cutoff:
            continue
        if at < 0:
            if size == entries.size:
                return i, size, count
            put(slots, bits, spreads[i], size)
            at, size = size, size + 1
            count = _note(changes, count, new, 1)
        else:
            old = entries[at]
            if old["weight"] != SPENT and not _is_newer(new, old):
                continue
            if old["weight"] != new["weight"] or old["u"] != new["u"] or old["v"] != new["v"]:
                count = _note(changes, _note(changes, count, old, -1), new, 1)
        entries[at] = new
        oldest[at >> BLOCK_BITS] = min(oldest[at >> BLOCK_BITS], _lapses_from(new))
        written[at >> BLOCK_BITS] = True
    return incoming.size, size, count


@lean_kernel
def end_removed(table: Arrays, size: int, suspects: Bools, order: int, changes: Entries) -> tuple[int, int, int]:
    """End the links that a removal of one of the `suspects` has ended.

    `order` is -1, unless the table holds one log. Then a link that is gone but not spent takes this order, so that
    it is published again. Returns how many links were ended, how many of them are spent, and the changes.
    """
    ended = spent = count = 0
    index = (table.entries, size, table.slots, number_bits(table.slots))
    for at in range(size):
        entry = table.entries[at]
        if entry["u"] < 0 or not (suspects[entry["u"]] or suspects[entry["v"]]) or entry["weight"] == SPENT:
            continue
        weight = _after_removals(index, entry, order >= 0)
        if weight != entry["weight"]:
            ended, count = ended + 1, _note(changes, count, entry, -1)
            if weight == GONE and order >= 0:
                entry["order"], table.written[at >> BLOCK_BITS] = order, True
            if entry["id"] < 0:
                weight, entry["u"], entry["v"] = GONE, -1, -1
            entry["weight"] = weight
            spent += weight == SPENT
    return ended, spent, count


@lean_kernel
def lapse(table: Arrays, size: int, blocks: Int64s, cutoff: int, changes: Entries) -> tuple[int, int]:
    """Mark the blocks' entries from `cutoff` or earlier as spent. Returns their number, and that of the changes."""
    spent = count = 0
    for block in blocks:
        oldest = NEVER
        for at in range(block << BLOCK_BITS, min(size, (block + 1) << BLOCK_BITS)):
            entry = table.entries[at]
            if entry["weight"] == SPENT:
                continue
            if _lapses_from(entry) > cutoff:
                oldest = min(oldest, _lapses_from(entry))
            else:
                count = _note(changes, count, entry, -1)
                entry["weight"] = SPENT
                spent += 1
        table.oldest[block] = oldest
    return spent, count


@lean_kernel
def compact(entries: Entries, size: int) -> int:
    """Close the gaps that spent entries leave. The index is then wrong."""
    kept = 0
    for at in range(size):
        if entries[at]["weight"] != SPENT:
            entries[kept] = entries[at]
            kept += 1
    return kept


@lean_kernel
def fill_index(table: Arrays, size: int) -> None:
    entries, slots, oldest, _ = table
    bits = number_bits(slots)
    for at in range(size):
        entry, far = entries[at], entries[min(at + 2 * _AHEAD, size - 1)]
        fetch_group(slots, bits, _spread(far["u"], far["v"], far["id"]))
        put(slots, bits, _spread(entry["u"], entry["v"], entry["id"]), at)
        oldest[at >> BLOCK_BITS] = min(oldest[at >> BLOCK_BITS], _lapses_from(entry))


@lean_kernel
def mark_ids(entries: Entries, vertices: Bools, edge_ids: Bools) -> None:
    """The spare last flags take the -1 of an entry that has no ends, or no edge id."""
    for at in range(entries.size):
        entry = entries[at]
        vertices[entry["u"]] = vertices[entry["v"]] = edge_ids[abs(entry["id"]) - 1] = True


@lean_kernel
def list_live(entries: Entries, cutoff: int, us: Int32s, vs: Int32s, weights: Floats) -> int:
    size = np.uint64(0)
    for at in range(entries.size):
        entry = entries[at]
        us[size], vs[size], weights[size] = entry["u"], entry["v"], entry["weight"]
        size += np.uint64((entry["weight"] > 0) & (entry["time"] > cutoff))
    return int(np.int64(size))
