"""METIS adjacency lists: a line `n m [fmt [ncon]]`, then line i lists the neighbours of vertex i."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sketchops.core.arrays import Bools, Int64s
from sketchops.core.ids import TextColumn
from sketchops.settings.input import Reading
from sketchops.streams.formats.matrix_market import indices
from sketchops.streams.messages import FormatError, shown
from sketchops.streams.table import Chunk, FileTable
from sketchops.streams.text.cells import cell_text
from sketchops.streams.text.decoding import LINE_END, Text

_HEADER = re.compile(
    rb"(?:\s*+[%#][^\r\n]*+)*+\s*+"
    rb"(\d{1,15})[ \t]+(\d{1,15})(?:[ \t]+([01]{1,3})(?:[ \t]+(\d{1,4}))?)?[ \t]*(?:\r\n|\r|\n)"
)
_BLOCK_BYTES = 1 << 21
_NOT_METIS = "set --format edges if this is an edge list"


@dataclass(frozen=True)
class _Sizes:
    vertices: int
    edges: int
    leading: int  # Numbers on each line before the neighbours: the vertex's size and weights.
    weighted: bool
    size: int

    @classmethod
    def find(cls, head: bytes) -> _Sizes | None:
        found = _HEADER.match(head)
        if found is None:
            return None
        sizes, vertex_weights, edge_weights = (digit == "1" for digit in (found[3] or b"").decode().zfill(3))
        leading = sizes + vertex_weights * int(found[4] or 1)
        return cls(int(found[1]), int(found[2]), leading, edge_weights, found.end())


def looks_like_metis(text: Text) -> bool:
    """Whether the head's lists agree with its first line and with each other. Raises if it is an edge list as well."""
    head = text.head_lines()
    header = _Sizes.find(head)
    if header is None or header.edges == 0:
        return False
    lines = [line.split() for line in head[header.size :].splitlines() if not line.lstrip().startswith(b"%")]
    if len(lines) < (header.vertices if text.head_is_all else 1) or any(lines[header.vertices :]):
        return False
    arcs = set()
    for vertex, cells in enumerate(lines, 1):
        for cell in cells[header.leading :: 1 + header.weighted]:
            if not (cell.isdigit() and len(cell) < 16 and 1 <= int(cell) <= header.vertices):
                return False
            arcs.add((vertex, int(cell)))
    if any(v <= len(lines) and (v, u) not in arcs for u, v in arcs):
        return False
    if text.head_is_all and len(arcs) != 2 * header.edges:
        return False
    if len({len(cells) for cells in lines if cells}) == 1 and any(len(cells) in (2, 3) for cells in lines):
        if any(v <= len(lines) for _, v in arcs):
            raise FormatError("this reads both as METIS and as an edge list; set --format metis or --format edges")
        return False
    return True


def open_metis(text: Text, reading: Reading) -> FileTable:
    header = _Sizes.find(text.head_lines())
    if header is None:
        raise FormatError(f"METIS starts with the numbers of vertices and edges; {_NOT_METIS}")
    weighted = reading.weight is not None
    if weighted and not header.weighted:
        raise FormatError("this METIS file has no edge weights; drop --weight")
    reading.note(f"METIS, {header.vertices:,} vertices and {header.edges:,} edges")
    if header.weighted:
        reading.note("with its edge weights" if weighted else "the edge weights are not used (see --weight)")
    first_line = text.first_line + len(LINE_END.findall(text.head[: header.size]))
    text.head = text.head[header.size :]
    return FileTable(_Lists(header, first_line, weighted).chunks(text))


class _Lists:
    """Each edge is listed at both ends and read at the lower one. Sums over both directions check that they agree."""

    def __init__(self, header: _Sizes, first_line: int, weighted: bool) -> None:
        self.header, self.line, self.weighted = header, first_line, weighted
        self.vertex = 1
        self.arcs = self.loops = self.imbalance = 0
        self.had_faults = False

    def chunks(self, text: Text) -> Iterator[Chunk]:
        # Hold the last chunk until the totals are checked, so that a small file that is not METIS gives no event.
        held = None
        for block in text.blocks(_BLOCK_BYTES):
            rows = self._rows(block)
            if rows.size:
                if held is not None:
                    yield held
                held = rows
        if not self.had_faults:
            self._check_totals()
        if held is not None:
            yield held

    def _rows(self, block: bytearray) -> Chunk:
        header, step = self.header, 1 + self.header.weighted
        words, line_of, is_list = _words(block)
        counts = np.bincount(line_of, minlength=is_list.size)
        us = (self.vertex - 1 + np.cumsum(is_list))[line_of]
        position = np.arange(line_of.size) - (np.cumsum(counts) - counts)[line_of] - header.leading
        picked = np.flatnonzero((position >= 0) & (position % step == 0))
        cells, us, lines = words[picked], us[picked], self.line + line_of[picked]
        if us.size and us[-1] > header.vertices:
            reason = f"there are more lists than the {header.vertices:,} vertices of the first line; {_NOT_METIS}"
            raise FormatError(reason, int(lines[np.argmax(us > header.vertices)]))
        self.vertex, self.line = self.vertex + int(is_list.sum()), self.line + is_list.size

        vs = indices(cells, header.vertices)
        illegal, unpaired = vs == 0, (counts[line_of[picked]] - header.leading) % step != 0
        self._count(us, vs)
        self.had_faults |= bool(illegal.any() or unpaired.any())
        kept = np.flatnonzero((us <= vs) | illegal | unpaired)
        chunk = Chunk({"source": us[kept], "target": vs[kept]}, lines[kept])
        if self.weighted:
            chunk.raw["weight"] = words[np.minimum(picked[kept] + 1, len(words) - 1)]
        expected = f"a vertex from 1 to {header.vertices:,}; {_NOT_METIS}"
        chunk.refuse(unpaired[kept], "a neighbour on this line has no weight")
        chunk.refuse(illegal[kept], lambda row: f"{shown(cell_text(cells, kept[row]))} is not {expected}")
        return chunk

    def _count(self, us: Int64s, vs: Int64s) -> None:
        self.arcs += us.size
        self.loops += int((us == vs).sum())
        mixed = np.minimum(us, vs) * 0x5851F42D4C957F2D + np.maximum(us, vs)
        mixed = (mixed ^ (mixed >> 29)) * 0x2545F4914F6CDD1D
        self.imbalance += int(((mixed ^ (mixed >> 32)) * np.sign(vs - us)).sum())

    def _check_totals(self) -> None:
        edges, vertices, lists = self.header.edges, self.header.vertices, self.vertex - 1
        # An editor may have trimmed the empty lists of the last few vertices.
        if 2 * edges not in (self.arcs, self.arcs + self.loops) or vertices > 2 * lists:
            raise FormatError(
                f"the first line promises {vertices:,} vertices and {edges:,} edges, each listed twice, and there are "
                f"{lists:,} lists with {self.arcs:,} entries; the file may be cut short, or {_NOT_METIS}"
            )
        if self.imbalance % 2**64:
            raise FormatError(f"some edge is listed at only one of its ends, and METIS lists both; {_NOT_METIS}")


def _words(block: bytearray) -> tuple[TextColumn, Int64s, Bools]:
    """The words outside comments, the line of each, and which lines are not comments. An empty line is a list."""
    data = np.frombuffer(block.replace(b"\r\n", b"\n").replace(b"\r", b"\n"), np.uint8)
    bounds = np.flatnonzero(np.diff(data > ord(" "), prepend=False))
    starts, ends = bounds[::2], bounds[1::2]
    line_ends = np.flatnonzero(data == ord("\n"))
    line_of = np.searchsorted(line_ends, starts)
    is_list = np.ones(line_ends.size, np.bool_)
    is_list[line_of[(np.diff(line_of, prepend=-1) > 0) & (data[starts] == ord("%"))]] = False
    kept = is_list[line_of]
    return TextColumn(data, starts[kept], ends[kept]), line_of[kept], is_list
