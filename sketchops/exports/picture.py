"""A drawing of the graph as SVG, with a table's rows marked on it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TextIO
from xml.sax.saxutils import escape

import numpy as np

from sketchops.core.arrays import Bools, Floats, Int64s
from sketchops.core.sets import distinct
from sketchops.errors import UnavailableError
from sketchops.exports.tables import TABLES, Table
from sketchops.logs import printable
from sketchops.offline.graph import Graph
from sketchops.offline.layout import layout
from sketchops.queries.common import known_graph
from sketchops.queries.groups import labels_by_size

MAX_VERTICES = 10_000
MAX_EDGES = 50_000
_EDGE_PIXELS, _VERTEX_PIXELS, _MARGIN, _HEADING = 44, 36, 70, 30
_LETTER, _LINE, _MAX_LETTERS = 6.2, 12, 40
_COLOURS = ("#2f6fde", "#0f9d84", "#c4539a", "#7f9427", "#2b9fc4", "#96704f")
_MARKED = "#e39412"


def fits_picture(graph: Graph) -> bool:
    return graph.n <= MAX_VERTICES and graph.m <= MAX_EDGES


def write_svg(stream: TextIO, what: str, table: Table, shown: Bools, chosen: Sequence[str]) -> None:
    """Draw the vertices `shown`. Each component has a colour, and weak points or the table's rows stand out."""
    view = table.view
    draws_table = what.endswith("sparsifier") or (what == "edges" and bool(chosen))
    edges = table.edges if table.edges is not None and draws_table else known_graph(view)
    graph, vertices = edges.induced(shown), np.flatnonzero(shown)
    if not fits_picture(graph):
        raise UnavailableError(
            f"a picture holds {MAX_VERTICES:,} vertices and {MAX_EDGES:,} edges, and this has {graph.n:,} and "
            f"{graph.m:,}; name a vertex to draw around, or export GraphML for a drawing program"
        )
    marked_edges, marked_vertices, key = _marks(what, table, shown)
    names = [printable(name).replace("\ufffe", "").replace("\uffff", "") for name in view.names.text(vertices)]
    places = _in_pixels(layout(graph))
    known = "" if view.knows_every_edge or (what == "edges" and chosen) else " known"
    parts = distinct(view.components().labels[vertices]).size
    heading = f"{graph.n:,} vertices, {graph.m:,}{known} links, {parts:,} component{'s' * (parts != 1)}. {key}"
    width = max(places[:, 0].max(initial=0) + _MARGIN, 8 * len(heading) + 32)
    height = places[:, 1].max(initial=0) + _MARGIN / 2 + _HEADING
    stream.write(
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width:.0f} {height:.0f}" font-family="sans-serif">\n'
        f'<rect width="100%" height="100%" fill="#fff"/>\n'
        f'<text x="16" y="{_HEADING - 4}" font-size="15" fill="#1b2230">{heading.strip()}</text>\n'
        f'<path d="{_courses(graph, places)}" fill="none" stroke="#aab1bf"/>\n'
        f'<path d="{_courses(marked_edges, places)}" fill="none" stroke="{_MARKED}" stroke-width="2.5"/>\n'
    )
    ranks = np.argsort(labels_by_size(view))[view.components().labels[vertices]]
    is_chosen = np.isin(vertices, view.names.find(chosen))
    for (x, y), name, rank, marked, bold in zip(places, names, ranks, marked_vertices > 0, is_chosen, strict=True):
        colour = _COLOURS[1 + (rank - 1) % (len(_COLOURS) - 1) if rank else 0]
        ring = f' stroke="{"#1b2230" if bold else _MARKED}" stroke-width="2.5"' if marked or bold else ""
        dot = f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{5.5 if ring else 3.5}" fill="{colour}"{ring}>'
        stream.write(f"{dot}<title>{escape(name)}</title></circle>\n")
    stream.write('<g font-size="11" fill="#1b2230" stroke="#fff" stroke-width="3" paint-order="stroke">\n')
    stream.writelines(
        _labels(names, places, np.lexsort((-graph.edge_counts, -marked_vertices, ranks == 0, ~is_chosen)))
    )
    stream.write("</g>\n</svg>\n")


def _marks(what: str, table: Table, shown: Bools) -> tuple[Graph, Int64s, str]:
    """The edges to mark, how much each vertex stands out, and what the marks mean. All are about those shown."""
    view, marked = table.view, {what: table}
    if what == "edges":
        marked = {name: TABLES[name](view) for name in ("bridges", "cut-vertices")}
    edges, scores, meanings = known_graph(view).with_edges(np.empty(0, np.int64)), np.zeros(view.n, np.int64), []
    for name, one in marked.items():
        doubt = "possible " if one.doubt else ""
        if name in ("bridges", "forest") and one.edges is not None:
            edges = one.edges
            meanings.append("Orange links are " + ("a spanning forest." if name == "forest" else f"{doubt}bridges."))
        elif name == "cut-vertices":
            scores[one.vertices] = one.values["cuts_off"]
            meanings.append(f"Orange rings are {doubt}cut vertices.")
    return edges.induced(shown), scores[shown], " ".join(meanings)


def _in_pixels(places: Floats) -> Floats:
    """A graph with short distances and many vertices needs longer edges to leave each vertex some room."""
    area = float(np.prod(places.max(axis=0, initial=1)))
    scale = max(_EDGE_PIXELS, _VERTEX_PIXELS * np.sqrt(len(places) / area))
    return np.asarray(places * scale + (_MARGIN, _MARGIN / 2 + _HEADING))


def _courses(graph: Graph, places: Floats) -> str:
    """Parallel links bow apart."""
    courses = []
    for (u, v), count in Counter(map(tuple, np.sort(np.column_stack([graph.us, graph.vs])).tolist())).items():
        (x, y), (to_x, to_y), strands = places[u].tolist(), places[v].tolist(), min(count, 4)
        for strand in range(strands):
            bow = (2 * strand - strands + 1) / 7
            via = f"Q{(x + to_x) / 2 - bow * (to_y - y):.1f} {(y + to_y) / 2 + bow * (to_x - x):.1f} " if bow else "L"
            courses.append(f"M{x:.1f} {y:.1f}{via}{to_x:.1f} {to_y:.1f}")
    return "".join(courses)


def _labels(names: list[str], places: Floats, order: Int64s) -> Iterator[str]:
    """In this order, each on the first side of its dot where it covers no other name."""
    taken: set[tuple[int, int]] = set()
    right = places[:, 0].max(initial=0) + _MARGIN
    for vertex in order.tolist():
        name, (x, y) = names[vertex], places[vertex]
        text = name if len(name) <= _MAX_LETTERS else f"{name[: _MAX_LETTERS // 2]}…{name[-_MAX_LETTERS // 2 :]}"
        across = _LETTER * len(text)
        for left, base in ((x + 8, y + 4), (x - 8 - across, y + 4), (x - across / 2, y - 9), (x - across / 2, y + 17)):
            columns = range(int(left) // 4, int(left + across) // 4 + 1)
            rows = range(int(base - _LINE + 3) // 4, int(base) // 4 + 1)
            cells = {(column, row) for column in columns for row in rows}
            if left >= 0 and left + across <= right and taken.isdisjoint(cells):
                taken |= cells
                yield f'<text x="{left:.1f}" y="{base:.1f}">{escape(text)}</text>\n'
                break
