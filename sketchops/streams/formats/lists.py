"""Small formats that an edge list can be mistaken for: adjacency lists, SIF, TGF and LGL."""

from __future__ import annotations

import re
from collections.abc import Iterable
from itertools import pairwise

from sketchops.settings.input import Reading
from sketchops.streams.columns.evidence import are_distinct, are_integers
from sketchops.streams.formats.attributes import attributed_table
from sketchops.streams.formats.mirrors import listed_once
from sketchops.streams.messages import FormatError, shown
from sketchops.streams.table import FileTable, Row, batched
from sketchops.streams.text.decoding import MAX_HEAD_BYTES, Text
from sketchops.streams.text.lines import Line, cells_of, cut_lines, data_lines, find_separator, first_lines

_SIF_KINDS = {"pp", "pd", "pr", "rc", "cr", "gl", "pm", "mp"}
_LIST_HEAD = re.compile(r"\s*+([^\t,;:]{1,200}?)\s*+(?:(?::|->|=>)(?=\s|$)|(?<=\w):(?=[^:\s]*$))")
_HEADER_OF_LISTS = re.compile(
    r'(?i)[\w "]+[\t,;][\w "]*?(neighbou?r|adjacen|(friend|target|link|connection|edge)(s|_?ids|_?list))[a-z_ ",;]*'
    r'|[ "]*(source|src|from)[ "]*[\t,;][ "]*(target|dst|to)[ ",;]*'
)
_TGF_DIVIDER = re.compile(r"(?m)^[ \t]*#[ \t\r]*$")
_TITLE_LINES = 6
_LONG_HEAD = 1 << 16  # A live feed has sent less, and must not be waited for.


def looks_like_adjacency_lists(text: Text) -> bool:
    """Whether each line starts with another vertex, and lines differ in length or name each edge from both ends."""
    content, complete = first_lines(text)
    lists, are_marked = _adjacency_lists(content)
    neighbours = {cells[0]: cells[1:] for _, cells in lists}
    widths = set(map(len, neighbours.values()))
    if len(lists) < 3 or max(widths) < 2 or len(neighbours) < len(lists):
        return False
    if any(re.fullmatch(r"\S*\d \S*\d", head) for head in neighbours):  # The lines were cut at the wrong mark.
        return False
    arcs = {(u, v) for u, vs in neighbours.items() for v in vs}
    if len(widths) < 3 and not are_marked:
        inner = {(u, v) for u, v in arcs if v in neighbours}
        return len(inner) >= (len(arcs) if complete else 20) and all((v, u) in inner and u != v for u, v in inner)
    if not all(map(are_distinct, neighbours.values())):
        return False
    if not complete and max(widths) > 3 and are_integers([v for _, v in arcs]):
        return True  # In a long file, few neighbours are among the first heads.
    further = [v for vs in neighbours.values() for v in vs[1:]]
    known = {*neighbours, *(vs[0] for vs in neighbours.values() if vs and not are_marked)}
    return sum(v in known for v in further) >= (0.5 if complete else 0.2) * len(further)


def open_adjacency_lists(text: Text, reading: Reading) -> FileTable:
    content = text.whole()
    if found := re.search(r"\(\w+, *[\d.]+\)|\d[,:]\d\S* +\d+[,:]\d|'weight'", content):
        raise FormatError(f"{shown(found[0])} is not a plain neighbour; save weighted lists as an edge list")
    lists, _ = _adjacency_lists(content, text.first_line, reading)
    first, others = lists[0][1] if lists else [], {cell for _, cells in lists[1:] for cell in cells}
    if reading.has_header is None and len(first) == 2 and others.isdisjoint(first) and not are_integers(first):
        raise FormatError("the line above these lists may be a header; set --format adjlist, and --header yes or no")
    reading.note("adjacency lists: each line is a vertex and its neighbours (see --format)")
    return list_table(lists, reading)


def list_table(lists: Iterable[Line], reading: Reading, unit: str = "line") -> FileTable:
    """The edges of vertices with their neighbours, whether these name each edge from one end or from both."""
    _refuse_weights("an adjacency list", reading)
    arcs = [(line, [u, v]) for line, (u, *neighbours) in lists for v in neighbours]
    return FileTable(batched(("source", "target"), listed_once(arcs, reading)), unit)


def looks_like_sif(text: Text) -> bool:
    """Whether the second word of each line is a kind of interaction, which no vertex is named like."""
    rows = [cells for _, cells in cut_lines(first_lines(text)[0], separators="\t") if len(cells) > 1]
    kinds = {cells[1] for cells in rows}
    if not rows or min(map(len, rows)) < 3 or any(kinds.intersection([cells[0], *cells[2:]]) for cells in rows):
        return False
    ends = {cell for cells in rows for cell in (cells[0], cells[2])}
    has_lists = len(set(map(len, rows))) > 1 and any(ends.intersection(cells[3:]) for cells in rows)
    return kinds <= _SIF_KINDS or (has_lists and 2 * len(kinds) <= len(rows) and not any(map(str.isdigit, kinds)))


def open_sif(text: Text, reading: Reading) -> FileTable:
    _refuse_weights("SIF", reading)
    rows: list[Row] = []
    for line, cells in cut_lines(text.whole(), text.first_line, separators="\t"):
        rows += [(line, "an interaction needs a source, a kind and a target")] * (len(cells) == 2)
        rows += [(line, (cells[0], target)) for target in filter(None, cells[2:])]
    reading.note("SIF")
    return FileTable(batched(("source", "target"), rows))


def looks_like_tgf(text: Text) -> bool:
    """Whether a lone # parts a list of vertices from edges between them."""
    # While the lines are numbered labels, the divider may be further down.
    while _LONG_HEAD < len(text.head) < MAX_HEAD_BYTES and not text.head_is_all:
        if not re.fullmatch(rb"(?:\d++ ++[^\d\s][^\n]*+\n)++", text.head_lines()):
            break
        text.extend_head()
    if len(parts := _TGF_DIVIDER.split(text.head_lines().decode(errors="replace"))) != 2 or parts[0].startswith("#"):
        return False
    nodes, edges = ([line.split() for line in part.splitlines() if line.strip()] for part in parts)
    ids = {cells[0] for cells in nodes}
    are_edges = all(len(cells) == 2 and cells[1] in ids and cells[1] != cells[0] for cells in nodes)
    return bool(edges) and len(ids) == len(nodes) and not are_edges and all(ids.issuperset(e[:2]) for e in edges)


def open_tgf(text: Text, reading: Reading) -> FileTable:
    if len(parts := _TGF_DIVIDER.split(re.sub(r"\r\n?", "\n", text.whole()), maxsplit=1)) != 2:
        raise FormatError("TGF has a line with only # between vertices and edges; for an edge list set --format edges")
    nodes, edges = (
        [dict(zip(keys, line.strip().split(None, len(keys) - 1), strict=False)) for _, line in data_lines(part)]
        for part, keys in zip(parts, (("id", "label"), ("source", "target", "label")), strict=True)
    )
    return attributed_table("TGF", {node["id"]: node for node in nodes}, edges, reading)


def looks_like_lgl(text: Text) -> bool:
    """Whether lines `# vertex` head lists of `neighbour [weight]`, rather than being comments in an edge list."""
    content = first_lines(text)[0].strip() + "\n"
    if not re.fullmatch(r"(?:# *\S+\s*\n(?:[^\s#,;|]++(?:[ \t]+[-+.\deE]+)?\s*\n)*+)++", content):
        return False
    lines = [line.split() for line in content.splitlines() if line.strip()]
    heads, others = {cells[-1] for cells in lines if cells[0] == "#"}, [cells for cells in lines if cells[0][0] != "#"]
    if all(len(cells) == 1 for cells in others):
        return bool(heads and others)
    are_edges = all(map(are_integers, others)) and (len(heads) < 3 or not are_integers(list(heads)))
    grouped_edges = all(a[0] != "#" or b[0] in ("#", a[1]) for a, b in pairwise(lines))
    return not are_edges and not grouped_edges and any(cells[0] in heads for cells in others)


def _adjacency_lists(content: str, first_line: int = 1, reading: Reading | None = None) -> tuple[list[Line], bool]:
    """Each vertex with its neighbours, and whether these are set off as a list, as in `a: b, c` and `a,"b c"`."""
    reading = reading or Reading()
    # networkx may put each neighbour on a line of its own, as `b {}`.
    lines = list(data_lines(re.sub(r"(?:\r\n?|\n)(\S+) \{\}", r" \1", content), first_line))
    headers = [at for at, (_, line) in enumerate(lines[:_TITLE_LINES]) if _HEADER_OF_LISTS.fullmatch(line.strip())]
    lines = lines[headers[0] + 1 if headers else bool(reading.has_header) :]
    heads = [_LIST_HEAD.match(line) for _, line in lines]
    if 2 * sum(map(bool, heads)) > len(lines):
        rows = [[head[1], line[head.end() :]] if head else [line] for head, (_, line) in zip(heads, lines, strict=True)]
    else:
        separator = reading.separator or find_separator([line for _, line in lines])
        rows = [list(filter(None, cells_of(line, separator, number))) for number, line in lines]
    are_marked = all(len(cells) <= 2 for cells in rows)
    if are_marked:
        between = r"[,;|]" if any(re.search(r"[,;|]", cell) for cells in rows for cell in cells[1:]) else r"\s+"
        items = [[item.strip(" \t'\"[](){}") for item in re.split(between, "".join(cells[1:]))] for cells in rows]
        rows = [[*cells[:1], *filter(None, found)] for cells, found in zip(rows, items, strict=True)]
    if all(cells[1:2] == [str(len(cells) - 2)] for cells in rows) and (len(set(map(len, rows))) > 2 or "{}" in content):
        rows = [[cells[0], *cells[2:]] for cells in rows]  # A count stands before the neighbours.
    return [(number, cells) for (number, _), cells in zip(lines, rows, strict=True) if cells], are_marked


def _refuse_weights(format_name: str, reading: Reading) -> None:
    if reading.weight is not None:
        raise FormatError(f"{format_name} has no weights; drop --weight")
