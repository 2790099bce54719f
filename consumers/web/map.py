"""What the page's map draws: the whole graph if it is small, or else some vertices' surroundings or the groups."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from msgspec.structs import replace

from consumers.changes.records import Change, Split
from consumers.web.overview import LISTED
from consumers.web.questions import Question
from sketchops.core.arrays import Bools, Int32s, Int64s
from sketchops.errors import UnavailableError
from sketchops.exports.picture import fits_picture
from sketchops.offline.graph import Graph
from sketchops.offline.paths import edges_among, surroundings
from sketchops.queries.assumption import Assumption
from sketchops.queries.at_risk import find_anchors
from sketchops.queries.bridges import ranked_bridges
from sketchops.queries.common import amount, copies_of, known_graph
from sketchops.queries.cut_vertices import ranked_cut_vertices
from sketchops.queries.degrees import link_counts, without_hubs
from sketchops.queries.groups import labels_by_size
from sketchops.queries.what_if import cut_off_in

if TYPE_CHECKING:
    from sketchops.engine.sketchset import SketchSet
    from sketchops.settings.answers import AnswerSettings
    from sketchops.sketch.view import GraphView

MAX_WHOLE = 400
MAX_AROUND = 100
MAX_SURROUNDINGS = 160
MAX_LINKS = 3000
MAX_GROUPS = 150
MAX_SPLITS = 20


def graph_map(
    sketches: SketchSet,
    around: list[str],
    down: Assumption,
    as_groups: bool,
    recent: Sequence[Change],
) -> dict[str, Any]:
    """`around` are ids that must be on the map if they are live. `down` only says which vertices are cut off."""
    whole, answers = sketches.whole_view(), sketches.answers
    kinds = ("bridges", "cut-vertices", "at-risk", "degrees")
    weak = {
        kind.replace("-", "_"): Question(kind, (), limit=LISTED).answer(whole, answers, sketches.links)
        for kind in kinds
    }
    try:
        view = without_hubs(whole, answers)
    except UnavailableError as error:
        return {"unavailable": str(error), "weak_points": weak}
    weak_points = {**weak, "weakest_link": (link := _weakest_link(view))}
    graph, sizes = known_graph(view), view.components().sizes
    common = {
        "total": view.n,
        "components": sizes.size,
        "every_edge": view.knows_every_edge,
        "weak_points": weak_points,
        "fits_picture": fits_picture(graph),
        "splits": _standing_splits(view, recent),
    }
    if view.n <= MAX_WHOLE and graph.m <= MAX_LINKS:
        return {"scope": "graph", **common, **_drawn(view, np.arange(view.n), down, answers)}
    centres = view.names.find(around)
    centres = centres[centres >= 0]
    if as_groups or (not centres.size and sizes.size > 1):
        return {"scope": "groups", **common, "groups": _groups(view)}
    if not centres.size:
        centres = view.names.find(link["ends"] if link else view.names.text([link_counts(view).argmax()]))
    shown = surroundings(graph, centres.tolist(), MAX_SURROUNDINGS)
    return {"scope": "surroundings", **common, "around": view.names.text(centres), **_drawn(view, shown, down, answers)}


def _standing_splits(view: GraphView, recent: Sequence[Change]) -> list[Split]:
    """The latest splits whose parts are still apart, newest first, each with its links that still part them."""
    labels = np.append(view.components().labels, -1)
    standing: list[Split] = []
    drawn: set[tuple[str, str]] = set()

    def components(ids: Sequence[str]) -> set[int]:
        return set(labels[view.names.find(ids)].tolist())

    for split in (change for change in reversed(recent) if isinstance(change, Split)):
        if len(components([member for part in split.parts for member in part.members]) - {-1}) < 2:
            continue
        ends = ((link, components([link.u, link.v])) for link in split.links if (link.u, link.v) not in drawn)
        if links := [link for link, among in ends if len(among) > 1 or among == {-1}]:
            standing.append(replace(split, links=links, link_count=split.link_count - len(split.links) + len(links)))
            drawn.update((link.u, link.v) for link in links)
        if len(standing) == MAX_SPLITS:
            break
    return standing


def _proven_bridges(view: GraphView) -> tuple[Graph, Int32s] | None:
    try:
        found, cuts_off, cause = ranked_bridges(view)
    except UnavailableError:
        return None
    return None if cause else (found, cuts_off)


def _weakest_link(view: GraphView) -> dict[str, Any] | None:
    """The largest component's worst bridge. One that a single delete breaks goes before one with more copies."""
    if not view.n or (proven := _proven_bridges(view)) is None:
        return None
    (found, cuts_off), label = proven, labels_by_size(view)[0]
    inside = np.flatnonzero(view.components().labels[found.us] == label)
    if not inside.size:
        return None
    copies = copies_of(view, found.with_edges(inside))
    best = int(np.argmax(copies == 1))
    ends = view.names.text([found.us[inside[best]], found.vs[inside[best]]])
    size = int(view.components().sizes[label])
    return {"ends": ends, "copies": int(copies[best]), "cuts_off": int(cuts_off[inside[best]]), "size": size}


def _groups(view: GraphView) -> list[dict[str, Any]]:
    """The largest, each with its best-linked member."""
    components, degrees, largest = view.components(), link_counts(view), labels_by_size(view)[:MAX_GROUPS]
    best = np.zeros(components.sizes.size, np.int64)
    np.maximum.at(best, components.labels, degrees * view.n + np.arange(view.n))
    members = view.names.text(best[largest] % view.n)
    return [
        {"member": name, "size": size} for name, size in zip(members, components.sizes[largest].tolist(), strict=True)
    ]


def _drawn(view: GraphView, shown: Int64s, down: Assumption, answers: AnswerSettings) -> dict[str, Any]:
    graph = known_graph(view)
    place = np.zeros(view.n, np.int32)
    place[shown] = np.arange(shown.size)
    edges = graph.with_edges(edges_among(graph, shown))
    if edges.m > MAX_LINKS:  # Those of the vertices nearest the centres keep the picture in one piece.
        edges = edges.with_edges(np.argsort(np.minimum(place[edges.us], place[edges.vs]), kind="stable")[:MAX_LINKS])
    degrees, drawn = link_counts(view)[shown], np.bincount(place[np.append(edges.us, edges.vs)], minlength=shown.size)
    is_anchor, cut_off = _anchors_and_cut_off(view, down, answers)
    columns = {
        "id": view.names.text(shown),
        "degree": degrees.tolist(),
        "hidden": (degrees - drawn).tolist(),
        "part": np.argsort(labels_by_size(view))[view.components().labels[shown]].tolist(),
        "cuts_off": _cuts_off(view)[shown].tolist(),
        "cut_off": cut_off[shown].tolist(),
        "anchor": is_anchor[shown].tolist(),
    }
    vertices = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return {"vertices": vertices, "links": _links(view, edges, place, shown)}


def _cuts_off(view: GraphView) -> Int32s:
    if view.components().certified and (ranked := ranked_cut_vertices(view))[2] is None:
        return ranked[1]
    return np.zeros(view.n, np.int32)


def _anchors_and_cut_off(view: GraphView, down: Assumption, answers: AnswerSettings) -> tuple[Bools, Bools]:
    none = np.zeros(view.n, np.bool_)
    try:
        is_anchor = find_anchors(view, answers)[0]
        cut_off = cut_off_in(view, down.applied_to(view, quick=True), down, is_anchor)[0] if down else none
    except UnavailableError:
        return none, none
    return none if is_anchor is None else is_anchor, cut_off


def _links(view: GraphView, edges: Graph, place: Int32s, shown: Int64s) -> list[dict[str, Any]]:
    """One for each pair, whose ends are positions among the vertices shown."""
    bridges: set[frozenset[int]] = set()
    if (proven := _proven_bridges(view)) is not None:
        near = proven[0].within(np.isin(np.arange(view.n), shown))
        bridges = set(map(frozenset, zip(place[near.us].tolist(), place[near.vs].tolist(), strict=True)))
    links: dict[frozenset[int], dict[str, Any]] = {}
    columns = (place[edges.us], place[edges.vs], edges.weights, copies_of(view, edges))
    for u, v, weight, copies in zip(*(column.tolist() for column in columns), strict=True):
        pair = frozenset((u, v))
        link = links.setdefault(pair, {"u": u, "v": v, "links": 0, "copies": 0, "bridge": pair in bridges})
        link["links"] += 1
        link["copies"] += copies
        if view.weighted:
            link["weight"] = amount(link.get("weight", 0) + weight)
    return list(links.values())
