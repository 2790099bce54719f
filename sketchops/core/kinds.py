"""What the start of an id says: its kind, which is the text before its first colon, or any prefix."""

import numpy as np

from sketchops.core.arrays import Bools, Int32s
from sketchops.core.ids import IdColumn, TextColumn, as_text
from sketchops.core.vertices import VertexTable


def start_with(ids: IdColumn, prefix: str) -> Bools:
    if not prefix or not (isinstance(ids, TextColumn) or prefix[0] in "-0123456789"):
        return np.full(len(ids), not prefix)
    text, wanted = as_text(ids), prefix.encode()
    found: Bools = text.ends - text.starts >= len(wanted)
    for place, byte in enumerate(wanted):
        found[found] = text.data[text.starts[found] + place] == byte
    return found


def kind_of(name: str) -> str:
    kind, colon, _ = name.partition(":")
    return kind if colon else ""


def kinds_of(ids: IdColumn) -> tuple[Int32s, list[str]]:
    """Each id's place in a list of kinds. The first is "", for the ids that have none."""
    places = np.zeros(len(ids), np.int32)
    if not isinstance(ids, TextColumn):
        return places, [""]
    colons = np.append(np.flatnonzero(ids.data == ord(":")), ids.data.size)
    ends, table = colons[np.searchsorted(colons, ids.starts)], VertexTable(0)
    rows = np.flatnonzero((ends > ids.starts) & (ends < ids.ends))
    places[rows] = table.intern(TextColumn(ids.data, ids.starts[rows], ends[rows])) + 1
    return places, ["", *table.names().text(np.arange(len(table)))]
