"""GraphML and GEXF, picked out of ElementTree's elements. Nested graphs are flattened, and direction is ignored.

igraph's GraphML reader drops nested graphs without a word, and networkx is too large to install for two formats.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from sketchops.settings.input import Reading
from sketchops.streams.formats.attributes import Attributes, attributed_table
from sketchops.streams.messages import FormatError
from sketchops.streams.table import FileTable
from sketchops.streams.text.decoding import Text

_PIECE_BYTES = 1 << 18
_MAX_ELEMENT_BYTES = 1 << 24
_ENDINGS = frozenset(("end", "endopen", "intervals", "timestamp", "timestamps"))
_DYNAMIC = "the graph is dynamic, and some of its nodes, edges or values end"


def open_xml(text: Text, reading: Reading) -> FileTable:
    if (root := re.search(rb"<(?:\w+:)?(graphml|gexf)\b", text.head)) is None:
        raise FormatError("this XML is not GraphML or GEXF")
    title, nodes = "GEXF" if root[1] == b"gexf" else "GraphML", dict[str, Attributes]()
    return attributed_table(title, nodes, _edges(text, nodes, title == "GEXF", reading), reading)


def _edges(text: Text, nodes: dict[str, Attributes], is_gexf: bool, reading: Reading) -> Iterator[Attributes]:
    names: dict[str, dict[str, str]] = {"node": {}, "edge": {}}  # Of the declared attributes, by their ids.
    defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {"weight": "1"} if is_gexf else {}}
    weight = "weight"
    for tag, element in _elements(text):
        if is_gexf and not _ENDINGS.isdisjoint(element.keys()):
            if reading.op is None and reading.time is None:
                raise FormatError(f"{_DYNAMIC}; set --op none to read every edge that it ever had")
            reading.note(_DYNAMIC)
        if tag in ("key", "attributes"):
            owner = element.get("for", "all") if tag == "key" else element.get("class", "node")
            for key in [element] if tag == "key" else element:
                name = key.get("attr.name") or key.get("title") or key.get("id")
                for kind in names.keys() & ({owner} if owner != "all" else names):
                    if is_gexf and (kind, name.lower()) == ("edge", "weight"):  # It stands in for GEXF's own.
                        defaults[kind].pop(weight)
                        weight = name
                    names[kind][key.get("id")], defaults[kind][name] = name, key.findtext("{*}default", "").strip()
        elif tag == "edge" or (tag == "node" and reading.labels):
            own = {weight if key == "weight" else key: value for key, value in element.items()}
            data = {names[tag].get(key, key): value for key, value in _data(element) if value}
            # Data named id, source or target must not replace the element's own.
            attributes = defaults[tag] | own | data | {key: own[key] for key in own.keys() & {"id", "source", "target"}}
            if tag == "edge":
                yield attributes
            else:
                nodes[element.get("id")] = attributes
        elif tag == "hyperedge":
            raise FormatError("a hyperedge is not an edge between two vertices")
        elif tag in ("graphml", "gexf") and len(element.findall("{*}graph")) > 1:
            raise FormatError("the file holds a second graph; save each in a file of its own")
        if tag in names:
            element.clear()


def _data(element: Any) -> Iterator[tuple[str, str]]:
    for child in element:
        if child.tag.endswith("attvalues"):
            yield from ((value.get("for") or value.get("id", ""), value.get("value")) for value in child)
        elif len(child):  # yEd keeps a node's label among its drawing data.
            yield "label", child.findtext("*/{*}NodeLabel") or child.findtext("*/*/{*}GroupNode/{*}NodeLabel")
        else:
            yield child.get("key", ""), (child.text or "").strip()


def _elements(text: Text) -> Iterator[tuple[str, Any]]:
    """Each element, once it is complete, and its tag without a namespace."""
    parser: Any = ElementTree.XMLPullParser()
    text.head, pending = text.head.lstrip(), 0
    try:
        for piece in text.pieces(_PIECE_BYTES):
            # As text, so that a declared encoding is not applied twice. A zero stops the parser at a bad byte.
            parser.feed(piece.replace(b"\xff", b"\0").decode())
            pending += len(piece)
            for _, element in parser.read_events():
                pending = 0
                yield element.tag.rpartition("}")[2], element
            if pending > _MAX_ELEMENT_BYTES:
                raise FormatError(f"a value is longer than {_MAX_ELEMENT_BYTES >> 20} MiB; its end may be missing")
        parser.close()
        yield from ((element.tag.rpartition("}")[2], element) for _, element in parser.read_events())
    except ElementTree.ParseError as error:
        cure = "; set --encoding to the file's" * text.damaged
        raise FormatError(f"the XML is broken or cut short: {error}{cure}") from None
