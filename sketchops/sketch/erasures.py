"""Erasure in a link table. It is the removal of a pseudonym, which the table repeats for the vertex that has it.

That copy, and the vertex's ended links, are left out of whatever is stored. The pseudonym's removal outranks older
inserts in their place.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from sketchops.core.arrays import Bools, Int32s, Uint32s
from sketchops.core.ids import id_column
from sketchops.core.pseudonyms import pseudonyms, quick_hashes, quick_hashes_in
from sketchops.core.sets import among, distinct
from sketchops.core.vertices import VertexTable
from sketchops.sketch.link_format import are_removals
from sketchops.sketch.storage.link_kernels import ENTRY, GONE, SPENT, Entries

_IDS_AT_ONCE = 1 << 18


@dataclass(frozen=True, eq=False)
class Erasures:
    quick: Uint32s = field(default_factory=lambda: np.empty(0, np.uint32))  # Of the removed pseudonyms, ascending.
    copies: Entries = field(default_factory=lambda: np.empty(0, ENTRY))  # One for each erased vertex, ascending.
    checked: int = 0  # The vertices below this number have been compared with the pseudonyms.
    received: int = 0  # Ever.

    def following(self, removed: Int32s, table: VertexTable, entries: Entries) -> tuple[Erasures, Entries]:
        """The state once `entries` hold removals of these vertices, and the copies that must be added to them."""
        new = quick_hashes_in(table.names(removed).text(np.arange(removed.size))) if removed.size else self.quick[:0]
        quick, new = distinct(self.quick, new) if new.size else self.quick, np.sort(new)
        suspects = np.append(_having(table, 0, self.checked, new), _having(table, self.checked, len(table), quick))
        state = Erasures(quick, self.copies, len(table), self.received + new.size)
        if not suspects.size:
            return state, self.copies[:0]
        names = pseudonyms(table.names(suspects).text(np.arange(suspects.size)))
        which, copies = removals_of(table.find(id_column(names)), entries)
        copies["u"] = copies["v"] = suspects[which]
        known = np.concatenate([copies, self.copies])
        return replace(state, copies=known[np.unique(known["u"], return_index=True)[1]]), copies

    def needless(self, entries: Entries) -> Bools:
        """Which entries are ended, name an erased vertex, and are from before its erasure."""
        found, copies = np.zeros(entries.size, np.bool_), self.copies
        if not copies.size:
            return found
        rows = np.flatnonzero(np.isin(entries["u"], copies["u"]) | np.isin(entries["v"], copies["u"]))
        named = entries[rows]
        is_removal, is_old = are_removals(named), np.zeros(rows.size, np.bool_)
        for end in ("u", "v"):
            erasure = copies[np.minimum(np.searchsorted(copies["u"], named[end]), copies.size - 1)]
            was_written_before = (named["stamp"] > 0) & (named["stamp"] < erasure["stamp"] + is_removal)
            is_old |= (erasure["u"] == named[end]) & (was_written_before | (named["time"] <= erasure["time"]))
        found[rows] = is_old & (named["weight"] == GONE)
        return found

    def renumbered(self, numbers: Int32s) -> Erasures:
        """After the table has dropped the vertices whose new number is -1."""
        copies = self.copies[numbers[self.copies["u"]] >= 0]
        copies["u"] = copies["v"] = numbers[copies["u"]]
        return replace(self, copies=copies, checked=int(np.count_nonzero(numbers[: self.checked] >= 0)))


def removals_of(vertices: Int32s, entries: Entries) -> tuple[Bools, Entries]:
    """Which of the vertices have a removal among the entries, and those removals in their order."""
    removals = entries[are_removals(entries) & (entries["weight"] != SPENT)]
    removals = removals[np.argsort(removals["u"])]
    which = np.isin(vertices, removals["u"])
    return which, removals[np.searchsorted(removals["u"], vertices[which])]


def _having(table: VertexTable, start: int, end: int, quick: Uint32s) -> Int32s:
    """The vertices in a range of numbers that have one of these ascending quick hashes."""
    found = [np.empty(0, np.int32)]
    for first in range(start, end if quick.size else start, _IDS_AT_ONCE):
        numbers = np.arange(first, min(end, first + _IDS_AT_ONCE), dtype=np.int32)
        hashes = quick_hashes(table.names(numbers).column(np.arange(numbers.size)))
        found.append(numbers[among(hashes, quick)])
    return np.concatenate(found)
