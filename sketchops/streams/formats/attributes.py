"""What GML, GraphML and their like share: nodes with labels, and edges that each carry named attributes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

from sketchops.settings.input import Reading
from sketchops.streams.columns.roles import ROLES, flag_of
from sketchops.streams.messages import FormatError, shown
from sketchops.streams.table import FileTable, Row, batched

Attributes = Mapping[str, str]


def attributed_table(
    title: str, nodes: Mapping[str, Attributes], edges: Iterable[Attributes], reading: Reading
) -> FileTable:
    """`nodes` need be complete only once all the edges are read."""
    given = {role: column for role in ROLES if (column := reading.column(role)) is not None}
    for role, column in given.items():
        if isinstance(column, int):
            raise FormatError(f"{title} has no column numbers; give {flag_of(role)} an attribute's name")
    if reading.needs_times and reading.time is None:
        raise FormatError("--window, --ttl and --speed need the events' times; name their attribute with --time")
    keys = {"source": "source", "target": "target"} | {role: str(key) for role, key in given.items()}
    reading.note(title, "vertices named by their " + ("labels" if reading.labels else "ids (see --labels)"))
    reading.note(*(f"{role} = {shown(keys[role])}" for role in given))
    edges = list(edges) if reading.labels else edges
    names = vertex_names(nodes) if reading.labels else {}
    return FileTable(batched(keys, _rows(edges, list(keys.values()), names)), "edge")


def vertex_names(nodes: Mapping[str, Attributes]) -> dict[str, str]:
    """The label of each node's id. Two nodes of one label stay two vertices."""
    ids: dict[str, str] = {}
    for node, attributes in nodes.items():
        folded = {key.lower(): value for key, value in attributes.items() if value}
        name = attributes.get("label") or folded.get("label") or folded.get("name") or node
        while name in ids:
            name = f"{name} ({node})"
        ids[name] = node
    return {node: name for name, node in ids.items()}


def labelled(node: str, names: Mapping[str, str]) -> str:
    if names and node not in names:
        raise FormatError(f"node {shown(node)} has an edge but is not declared, as --labels needs")
    return names.get(node, node)


def _rows(edges: Iterable[Attributes], keys: list[str], names: Mapping[str, str]) -> Iterator[Row]:
    for number, edge in enumerate(edges, 1):
        try:
            u, v, *others = (edge[key if key in edge else _spelling(key, edge)] for key in keys)
        except KeyError as error:
            present = ", ".join(map(shown, list(edge)[:12])) or "none"
            yield number, f"the edge has no attribute {shown(error.args[0])}; it has {present}"
        else:
            yield number, [labelled(u, names), labelled(v, names), *others]


def _spelling(key: str, attributes: Attributes) -> str:
    found = [name for name in attributes if name.lower() == key.lower()]
    if len(found) > 1:
        raise FormatError(f"{' and '.join(map(shown, sorted(found)))} are two attributes; spell the one you mean")
    return found[0] if found else key
