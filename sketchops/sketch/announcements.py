"""Links that are announced: by each end, and perhaps several times by one, as for IPv4 and IPv6.

Each announcement is an entry of the link table, so it comes, goes and lapses by itself. Its edge id says which link it
is of. What the table passes on are the links that its announcements add up to.
"""

import numpy as np

from sketchops.core.arrays import Bools, Int64s
from sketchops.core.batch import ANNOUNCED, BY_BOTH_ENDS, BY_EITHER_END
from sketchops.core.ids import TextColumn, id_strings
from sketchops.core.sets import among
from sketchops.core.vertices import VertexTable
from sketchops.sketch.storage.link_kernels import CHANGE, Entries

_SIDES = {mark: 1 << side for side, mark in enumerate(BY_BOTH_ENDS)} | dict.fromkeys(BY_EITHER_END, 3)
_BOTH_SIDES = 3


def are_announcements(ids: Int64s, edge_ids: VertexTable) -> Bools:
    """Which of these `id`s of entries name an announcement."""
    found, named = np.zeros(ids.size, np.bool_), np.flatnonzero(ids > 0)
    if named.size and isinstance(text := _texts(ids[named], edge_ids), TextColumn):
        long = np.flatnonzero(text.ends - text.starts >= 3)
        marked = text.data[text.ends[long] - 2] == ord(ANNOUNCED)
        found[named[long]] = marked & np.isin(text.data[text.ends[long] - 1], list(map(ord, _SIDES)))
    return found


def as_links(live: Entries, edge_ids: VertexTable) -> Entries:
    """Live entries, with one for each announced link that is up in place of its announcements."""
    announced = are_announcements(live["id"], edge_ids)
    return np.concatenate([live[~announced], _links_up(live[announced], edge_ids)]) if announced.any() else live


def link_changes(changes: Entries, entries: Entries, edge_ids: VertexTable) -> Entries:
    """The links that came or went by these changes, which have been made to the table's `entries`."""
    announced = are_announcements(changes["id"], edge_ids)
    if not announced.any():
        return changes
    made = changes[announced]
    near = entries[np.isin(entries["u"], made["u"], kind="table") & (entries["weight"] > 0)]
    near = near[among(_ends(near), _ends(made))]
    after = as_changes(near[are_announcements(near["id"], edge_ids)])
    before = _net(after, made)
    return np.concatenate([changes[~announced], _net(_links_up(after, edge_ids), _links_up(before, edge_ids), False)])


def as_changes(entries: Entries) -> Entries:
    changes = np.empty(entries.size, CHANGE)
    for name in CHANGE.names or ():
        changes[name] = entries[name]
    return changes


def _links_up(announcements: Entries, edge_ids: VertexTable) -> Entries:
    """A link weighs what its lightest announcement does, and keeps the `id` of that one."""
    ids, places = np.unique(announcements["id"], return_inverse=True)
    texts, names = id_strings(_texts(ids, edge_ids)), dict[str, int]()
    links = np.array([names.setdefault(text.partition(ANNOUNCED)[0], len(names)) for text in texts], np.int64)[places]
    sides, ends = np.array([_SIDES[text[-1]] for text in texts], np.int8)[places], _ends(announcements)
    order = np.lexsort((announcements["weight"], links, ends))
    firsts = np.flatnonzero(np.diff(ends[order], prepend=-1) | np.diff(links[order], prepend=-1))
    up: Entries = announcements[order[firsts[np.bitwise_or.reduceat(sides[order], firsts) == _BOTH_SIDES]]]
    return up


def _net(added: Entries, taken: Entries, by_id: bool = True) -> Entries:
    """What is left of `added` once the changes `taken` are undone. What goes comes first."""
    both = np.concatenate([added, taken])
    signs = np.sign(both["weight"]) * np.repeat([1, -1], [added.size, taken.size])
    both["weight"], both["id"] = np.abs(both["weight"]), both["id"] * by_id
    distinct, places = np.unique(both, return_inverse=True)
    counts = np.bincount(places, signs, distinct.size).astype(np.int64)
    distinct["weight"] *= np.sign(counts)
    left = np.repeat(distinct, np.abs(counts))
    return left[np.argsort(left["weight"] > 0, kind="stable")]


def _ends(entries: Entries) -> Int64s:
    """One number for the two ends, in either order: renumbering may have swapped them."""
    us, vs = entries["u"].astype(np.int64), entries["v"].astype(np.int64)
    ends: Int64s = np.minimum(us, vs) << 32 | np.maximum(us, vs)
    return ends


def _texts(ids: Int64s, edge_ids: VertexTable) -> TextColumn | Int64s:
    return edge_ids.names(ids - 1).column(np.arange(ids.size))
