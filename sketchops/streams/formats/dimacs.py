"""DIMACS: a line `p KIND n m`, then `e u v` or `a u v weight`. The PACE challenges leave the letter out."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sketchops.settings.input import Reading
from sketchops.streams.formats.matrix_market import add_indices, after_first_row
from sketchops.streams.formats.mirrors import without_mirrors
from sketchops.streams.messages import FormatError
from sketchops.streams.table import Chunk, FileTable
from sketchops.streams.text import parsing
from sketchops.streams.text.cells import cell_text
from sketchops.streams.text.decoding import Text
from sketchops.streams.text.splitting import Dialect, SplitRows, split_blocks

_CELLS = 6  # A minimum-cost arc has the most: a, u, v, lower bound, capacity and cost.
_EDGE_LETTERS, _OTHER_LETTERS = ("e", "a"), ("n", "v", "d", "x", "s", "t")


def open_dimacs(text: Text, reading: Reading) -> FileTable:
    splits = split_blocks(text.blocks(), Dialect(" ", "c#%"), range(_CELLS), text.first_line)
    first = next(splits, None)
    cells = [cell_text(column, 0) for column in first.columns] if first else []
    if first is None or cells[0] != "p" or not all(cell.isdecimal() and len(cell) < 16 for cell in cells[2:4]):
        raise FormatError("DIMACS starts with `p KIND VERTICES EDGES`; for a plain edge list set --format edges")
    vertices, edges = int(cells[2]), int(cells[3])
    reading.note(f"DIMACS, {vertices:,} vertices and {edges:,} edges")
    weight, place = reading.column("weight"), None
    if weight is not None:
        is_flow = cells[1] == "min"  # Its arcs have a lower bound before their capacity and cost.
        places = {"weight": 4, "capacity": 4, "5": 4, "cost": 5, "6": 5} if is_flow else {"weight": 3, "4": 3}
        if (place := places.get(str(weight).lower())) is None:
            cure = "--weight 5 for the capacity, or --weight 6 for the cost" if is_flow else "--weight 4"
            raise FormatError(f"--weight {weight} is no weight of a DIMACS `p {cells[1]}` edge; set {cure}")
        reading.note(f"weight = column {place + 1}")
    return FileTable(without_mirrors(_chunks(after_first_row(first, splits), vertices, edges, place), reading))


def _chunks(splits: Iterator[SplitRows], vertices: int, edges: int, weight: int | None) -> Iterator[Chunk]:
    seen = 0
    for split in splits:
        letters = parsing.word_positions(split.columns[0], _EDGE_LETTERS + _OTHER_LETTERS)
        split = split[np.flatnonzero(letters < len(_EDGE_LETTERS))]
        columns = split.columns if (letters >= 0).any() else [split.columns[0], *split.columns]
        chunk = Chunk({} if weight is None else {"weight": columns[weight]}, split.lines)
        add_indices(chunk, columns[1:], vertices, vertices)
        seen += chunk.size
        yield chunk
    if seen < edges and 2 * seen != edges:  # Some files count each edge at both ends.
        raise FormatError(f"the file ends after {seen:,} of the {edges:,} edges that its p line promises")
