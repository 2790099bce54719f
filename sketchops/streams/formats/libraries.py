"""Formats with a grammar of their own, parsed by libraries: GML, Pajek and LGL by igraph, and DOT by pydot."""

from __future__ import annotations

import html
import re
import tempfile
import threading
import warnings
from collections.abc import Iterator
from itertools import accumulate, chain, pairwise, product
from pathlib import Path
from typing import Any

from sketchops.settings.input import Reading
from sketchops.streams.formats.attributes import Attributes, attributed_table
from sketchops.streams.messages import FormatError
from sketchops.streams.table import FileTable
from sketchops.streams.text.decoding import Text

MAX_PAJEK_VERTICES = 10**7  # igraph makes room for as many as the file claims.
MAX_DOT_BYTES = 1 << 22  # pydot takes about a millisecond for an edge,
MAX_DOT_DEPTH = 8  # and twice as long with each subgraph around it.

_ONE_AT_A_TIME = threading.Lock()  # Neither pydot's parser nor the catching of warnings is safe in threads.
_GML_PAIR = re.compile(r'#.*|\b(\w++)(?:\s*+(\[)|\s*+"([^"]*+)"|\s++([^\s\[\]"#]++))')
_PAJEK_VALUES = re.compile(r"(?i)\*(partition|vector|permutation|cluster|hierarchy)")  # Each lists vertices again.
_ENTITY = re.compile(r"&#?\w{1,10};")
_DOT_ID = re.compile(r'(?s)"((?:[^"\\]|\\.)*)"|<(.*)>')


def open_gml(text: Text, reading: Reading) -> FileTable:
    # igraph takes only numbers as ids, and rounds long ones. So it is handed each value as a place in this list.
    places: dict[str, int] = {}
    lists: list[str] = []

    def numbered(found: re.Match[str]) -> str:
        key, bracket, quoted, bare = found.groups("")
        key = key.lower() if key.lower() in ("graph", "node", "edge", "id", "source", "target") else key
        lists.extend([key] * (key == "graph"))
        if bracket or not key:
            return f"{key} {bracket}"
        value = bare or _ENTITY.sub(lambda entity: html.unescape(entity[0]), quoted)
        return f"{key} {1 if key == 'directed' else places.setdefault(value, len(places))}" + "\n" * quoted.count("\n")

    graph = _read_with_igraph("GML", _GML_PAIR.sub(numbered, _whole_lines(text)))
    if len(lists) > 1:
        raise FormatError("the file holds a second graph; save each in a file of its own")
    values: dict[Any, str] = dict(enumerate(places))
    nodes, edges = (
        [{key: values.get(place, "") for key, place in item.attributes().items()} for item in items]
        for items in (graph.vs, graph.es)
    )
    ids = [node.get("id", "") for node in nodes]
    ends = ({"source": ids[u], "target": ids[v]} for u, v in graph.get_edgelist())
    return attributed_table("GML", dict(zip(ids, nodes, strict=True)), map(dict.__or__, edges, ends), reading)


def open_pajek(text: Text, reading: Reading) -> FileTable:
    # igraph stops at an empty line, and knows neither the names of relations nor every drawing's words.
    content = re.sub(r"(?m)^[ \t]*(/\*.*|%.*)?$", "%", _whole_lines(text)) + "\n"
    sections, network = re.split(r"(?m)^[ \t]*(?=\*[A-Za-z])", content), list[str]()
    for before, section in pairwise(["", *sections]):
        if re.match(r"(?i)\*(arcs|edges|matrix)", section):
            network.append(re.sub(r"^(\*\w+).*", r"\1", section))
        elif (size := re.match(r"(?i)\*vertices\s+(\d+)", section)) and not _PAJEK_VALUES.match(before):
            if any(kept.startswith("*") for kept in network):
                raise FormatError("the file holds a second network; save each in a file of its own")
            if float(size[1]) > MAX_PAJEK_VERTICES:
                raise FormatError(f"the file claims more vertices than the limit for Pajek, {MAX_PAJEK_VERTICES:,}")
            network.append(re.sub(r'(?m)^([ \t]*\d+[ \t]+("[^"\n]*"|\S+)).*', r"\1", section))
        else:
            network.append("%\n" * section.count("\n"))
    graph = _read_with_igraph("Pajek", "".join(network))
    ids = list(map(str, range(1, graph.vcount() + 1)))
    nodes = {node: vertex.attributes() for node, vertex in zip(ids, graph.vs, strict=True) if reading.labels}
    is_matrix = any(section.lower().startswith("*matrix") for section in network)
    return attributed_table("Pajek", nodes, _weighted_edges(graph, ids, is_matrix), reading)


def open_lgl(text: Text, reading: Reading) -> FileTable:
    graph = _read_with_igraph("LGL", _whole_lines(text) + "\n")
    return attributed_table("LGL", {}, _weighted_edges(graph, graph.vs["name"] if graph.vs else [], False), reading)


def open_dot(text: Text, reading: Reading) -> FileTable:
    from pydot.dot_parser import GraphParser
    from pyparsing import ParseBaseException

    content = _whole_lines(text, MAX_DOT_BYTES)
    steps = ({"{": 1, "}": -1}.get(token, 0) for token in re.findall(r'"(?:[^"\\]|\\.)*+"|[{}]', content))
    if max(accumulate(steps), default=0) > MAX_DOT_DEPTH:
        raise FormatError(f"its braces are nested over {MAX_DOT_DEPTH} deep; save the graph as an edge list")
    try:
        # pydot's own entry point prints its errors, and passes over whatever follows the last whole graph.
        with _ONE_AT_A_TIME:
            graph, *others = GraphParser.parser.parse_string(content, parse_all=True)
    except (ParseBaseException, RecursionError) as error:
        raise FormatError(f"cannot read it as DOT, and it may be cut short: {str(error)[:200]}") from None
    if others:
        raise FormatError("the file holds a second graph; save each in a file of its own")
    nodes: dict[str, Attributes] = {}
    edges: list[Attributes] = []
    _walk_dot(graph.obj_dict, {"weight": "1"}, nodes, edges)
    if graph.obj_dict["strict"]:  # It has no parallel edges.
        pair = tuple if graph.get_type().lower() == "digraph" else frozenset
        edges = list({pair((edge["source"], edge["target"])): edge for edge in edges}.values())
    return attributed_table("DOT", nodes, edges, reading)


def _walk_dot(graph: Any, defaults: dict[str, str], nodes: dict[str, Attributes], edges: list[Attributes]) -> list[str]:
    """Add the statements of a graph or subgraph, in order, and give its nodes."""
    members: list[str] = []
    last_end: tuple[Any, list[str]] = (None, [])

    def nodes_of(end: Any) -> list[str]:
        found = [_dot_id(end, is_node=True)] if isinstance(end, str) else _walk_dot(end, defaults, nodes, edges)
        members.extend(found)
        nodes.update({node: nodes.get(node, {}) for node in found})
        return found

    statements = chain.from_iterable(chain(*(graph[kind].values() for kind in ("nodes", "edges", "subgraphs"))))
    for statement in sorted(statements, key=lambda statement: statement["sequence"]):
        attributes = {_dot_id(key): _dot_id(value or "") for key, value in statement["attributes"].items()}
        if "points" in statement:
            source, target = statement["points"]
            sources = last_end[1] if source == last_end[0] else nodes_of(source)  # A chain names its middles twice.
            last_end = target, nodes_of(target)
            edges += [defaults | attributes | {"source": u, "target": v} for u, v in product(sources, last_end[1])]
        elif "nodes" in statement:
            nodes_of(statement)
        elif statement["name"].lower() == "edge":
            defaults = defaults | attributes
        elif statement["name"].lower() not in ("node", "graph"):
            (node,) = nodes_of(statement["name"])
            nodes[node] = {"label": attributes.get("label", nodes[node].get("label", "")).replace("\\N", node)}
    return list(dict.fromkeys(members))


def _dot_id(spelled: str, is_node: bool = False) -> str:
    """Without its quotes, and a node without its port."""
    if (found := _DOT_ID.match(spelled)) is None:
        return spelled.partition(":")[0] if is_node else spelled
    return found[2] if found[1] is None else found[1].replace('\\"', '"').replace("\\\n", "")


def _whole_lines(text: Text, limit: int | None = None) -> str:
    return re.sub(r"(?m)^```.*", "", re.sub(r"\r\n?", "\n", text.whole(limit))).rstrip()


def _read_with_igraph(name: str, content: str) -> Any:
    import igraph

    with _ONE_AT_A_TIME, tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        Path(folder, "graph").write_text(content, "utf-8")
        try:
            graph = igraph.Graph.Read(str(Path(folder, "graph")), name.lower())
        except (igraph.InternalError, NotImplementedError, UnicodeError) as error:
            reason = re.sub(r"^Error at \S+ | -- [\w ]+$", "", str(error))
            raise FormatError(f"cannot read it as {name}, and it may be cut short: {reason}") from None
    if any("ignoring rest" in str(warning.message) for warning in caught):
        raise FormatError(f"after {graph.ecount():,} edges comes a line that is not {name}; mend it or take it out")
    return graph


def _weighted_edges(graph: Any, ids: list[str], both_ways: bool) -> Iterator[Attributes]:
    weights = graph.es["weight"] if "weight" in graph.es.attributes() else [1.0] * graph.ecount()
    arcs = list(zip(graph.get_edgelist(), weights, strict=True))
    listed = set(arcs) if both_ways else ()
    for (u, v), weight in arcs:
        if u <= v or ((v, u), weight) not in listed:
            yield {"source": ids[u], "target": ids[v], "weight": repr(weight) if weight == weight else "1"}
