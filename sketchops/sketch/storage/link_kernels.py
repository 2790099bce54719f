"""Kernels of the link table: a hash table whose buckets are chains through one array of entries.

An entry is one of these, by its vertex numbers and its `id`:

| Entry | u, v | id |
|---|---|---|
| A link named by its ends | u < v | 0, or its edge id's number plus 1 |
| A link named by its id alone | Its ends, or -1 once it is gone | Minus its edge id's number, minus 1 |
| The removal of a vertex | Both that vertex | 0 |

Of two entries, the newer has the greater `time`, and then the greater `order`. The `stamp` says when the event was
written to a log, or is 0. A removal ends the links of its vertex that are older, or were written before it.
"""

# Compiled against hashing.py 0d69d4a1da68; a new digest makes numba drop this file's cache.
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sketchops.core.arrays import Bools, Int32s, Int64s
from sketchops.core.hashing import GOLDEN, mix, prefetch
from sketchops.core.kernel import lean_kernel

ENTRY = np.dtype(
    [("time", "i8"), ("order", "i8"), ("stamp", "i8"), ("weight", "f8")]
    + [(name, "i4") for name in ("u", "v", "id", "next")]
)
# A link came with this weight, or went with minus it.
CHANGE = np.dtype([("weight", "f8"), ("u", "i4"), ("v", "i4"), ("id", "i4")])
# In place of a weight. A GONE entry still outranks older ones; a SPENT one only waits for its room to be reused.
GONE, SPENT = 0.0, -1.0
BLOCK_BITS = 6
NEVER = 2**63 - 1
# An event's own time is at most this far past its stamp, or one bad date would outrank all later events.
MAX_LEAD_MS = 3_600_000
_AHEAD = 16

Entries = NDArray[Any]


class Arrays(NamedTuple):
    """`heads` and each entry's `next` are positions, or -1. The other two spare a scan most blocks of entries."""

    entries: Entries
    heads: Int32s
    oldest: Int64s  # No entry of the block, spent ones aside, lapses by an earlier cutoff.
    written: Bools


@lean_kernel
def _bucket(heads: Int32s, u: int, v: int, link_id: int) -> int:
    ends = np.uint64(0) if link_id < 0 else np.uint64(min(u, v)) << np.uint64(32) | np.uint64(max(u, v))
    return int(np.int64(mix(ends + np.uint64(link_id) * GOLDEN) & np.uint64(heads.size - 1)))


@lean_kernel
def _find(entries: Entries, heads: Int32s, u: int, v: int, link_id: int) -> int:
    at = int(np.int64(heads[_bucket(heads, u, v, link_id)]))
    while at >= 0:
        entry = entries[at]
        if entry["id"] == link_id and (link_id < 0 or (entry["u"] == u and entry["v"] == v)):
            break
        at = int(np.int64(entry["next"]))
    return at


@lean_kernel
def _fetch(entries: Entries, at: int) -> None:
    """Half of the entries lie across two cache lines."""
    prefetch(entries, np.int64(at))
    prefetch(entries, np.int64(at) + 1)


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
def _after_removals(entries: Entries, heads: Int32s, link: Any, in_log_order: bool) -> float:
    """The link's weight, or GONE or SPENT if the removal of an end has ended it.

    One that is newer than the removal must go on outranking the events that it has replaced, so it is not spent.
    """
    weight: float = link["weight"]
    for vertex in (link["u"], link["v"]):
        at = _find(entries, heads, vertex, vertex, 0) if vertex >= 0 else -1
        if at >= 0:
            removal = entries[at]
            if _is_newer(removal, link):
                return SPENT
            if 0 < link["stamp"] < removal["stamp"] or (in_log_order and link["order"] < removal["order"]):
                weight = GONE
    return weight


@lean_kernel
def _follow_removals(entries: Entries, heads: Int32s, link: Any, has_own_time: bool) -> None:
    """Put a link after the removals that its log held before it, and so after their copies in other logs."""
    for vertex in (link["u"], link["v"]):
        at = _find(entries, heads, vertex, vertex, 0) if vertex >= 0 else -1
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
    table: Arrays, size: int, incoming: Entries, own_times: Bools, cutoff: int, any_removals: bool, changes: Entries
) -> tuple[int, int, int]:
    """Take in each entry that is newer than the table's own and than `cutoff`. `incoming` is written to.

    `own_times` is empty, unless the entries are the next of the one log that the table holds. Then one with no time
    of its own takes that of the entry that it follows, if that is later. So a wrong stamp moves no other link.

    Returns how many were read, which is fewer than all when the table is full, its size, and the number of changes.
    """
    entries, heads, oldest, written = table
    count, last, in_log_order = 0, incoming.size - 1, own_times.size > 0
    for i in range(incoming.size):
        far, near, new = incoming[min(i + 3 * _AHEAD, last)], incoming[min(i + 2 * _AHEAD, last)], incoming[i]
        prefetch(heads, _bucket(heads, far["u"], far["v"], far["id"]))
        _fetch(entries, heads[_bucket(heads, near["u"], near["v"], near["id"])])
        if size:  # A new link reads its whole chain, so the second entry is fetched too.
            near = incoming[min(i + _AHEAD, last)]
            first = max(0, heads[_bucket(heads, near["u"], near["v"], near["id"])])
            _fetch(entries, entries[first]["next"])
        new["u"], new["v"] = min(new["u"], new["v"]), max(new["u"], new["v"])
        at, is_removal = _find(entries, heads, new["u"], new["v"], new["id"]), _is_removal(new)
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
                _follow_removals(entries, heads, new, own_times[i])
            new["weight"] = _after_removals(entries, heads, new, in_log_order)
            if new["weight"] <= 0 and new["id"] < 0:  # It still ends an older entry with its id, whatever its ends.
                new["weight"], new["u"], new["v"] = GONE, -1, -1
        if new["weight"] == SPENT or _lapses_from(new) <= cutoff:
            continue
        if at < 0:
            if size == entries.size:
                return i, size, count
            bucket = _bucket(heads, new["u"], new["v"], new["id"])
            at, new["next"], heads[bucket] = size, heads[bucket], size
            size += 1
            count = _note(changes, count, new, 1)
        else:
            old = entries[at]
            if old["weight"] != SPENT and not _is_newer(new, old):
                continue
            if old["weight"] != new["weight"] or old["u"] != new["u"] or old["v"] != new["v"]:
                count = _note(changes, _note(changes, count, old, -1), new, 1)
            new["next"] = old["next"]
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
    for at in range(size):
        entry = table.entries[at]
        if entry["u"] < 0 or not (suspects[entry["u"]] or suspects[entry["v"]]) or entry["weight"] == SPENT:
            continue
        weight = _after_removals(table.entries, table.heads, entry, order >= 0)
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
    """Close the gaps that spent entries leave. The chains are then broken."""
    kept = 0
    for at in range(size):
        if entries[at]["weight"] != SPENT:
            entries[kept] = entries[at]
            kept += 1
    return kept


@lean_kernel
def index(table: Arrays, size: int) -> None:
    entries, heads, oldest, _ = table
    heads[:], oldest[:] = -1, NEVER
    for at in range(size):
        entry = entries[at]
        bucket = _bucket(heads, entry["u"], entry["v"], entry["id"])
        entry["next"], heads[bucket] = heads[bucket], at
        oldest[at >> BLOCK_BITS] = min(oldest[at >> BLOCK_BITS], _lapses_from(entry))
