"""One JSON document: an array of events, a node-link graph, or adjacency lists. Its edges are read as JSON Lines."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from typing import Any

import msgspec

from sketchops.settings.input import Reading
from sketchops.streams.columns.names import end_pairs
from sketchops.streams.formats.attributes import labelled, vertex_names
from sketchops.streams.formats.lists import list_table
from sketchops.streams.formats.matrix import nested_matrix
from sketchops.streams.messages import FormatError
from sketchops.streams.table import FileTable
from sketchops.streams.text.decoding import Text

_EDGE_KEYS = ("links", "edges", "relationships")
_NODE_KEYS = ("nodes", "vertices")
_MAX_DEPTH = 4
_NOT_DATA = re.compile(r"(?:\s++|(?:#|//|```)[^\r\n]*+)*+")


def looks_like_document(text: Text, reading: Reading) -> bool:
    """Whether the first value spans several lines, or holds many edges."""
    lines = [line.strip() for line in text.head.splitlines() if not _NOT_DATA.fullmatch(line.decode(errors="replace"))]
    first = lines[0] if lines else b""
    if re.match(rb"\[\s*[\[{]", first) or first.endswith((b"[", b"{")) or _is_unclosed(first):
        return True
    if re.search(rb'"(links|edges)":\s*\[\s*[\[{]', first):
        return True
    if len(lines) > 1 or reading.source is not None or not first.startswith(b"{"):
        return False
    if not text.head_is_all:
        return b"\n" not in text.head.strip() and len(first) > 1 << 20
    try:
        document = json.loads(first)
        return _edge_records(document) is not None or _adjacency(document) is not None
    except (ValueError, RecursionError):
        return False


def read_document(text: Text, reading: Reading) -> FileTable | bytes:
    """The table of a matrix or of adjacency lists, or else the edges as JSON Lines."""
    values = list(_values(text.whole(), text.first_line))
    document = values[0] if len(values) == 1 else values
    if isinstance(document, list) and reading.source is None and (matrix := nested_matrix(document, reading)):
        return matrix
    records = _edge_records(document)
    if records is None:
        if (lists := _adjacency(document)) is not None:
            reading.note("JSON adjacency lists")
            return list_table(lists, reading, "list")
        if not isinstance(document, dict) or not end_pairs(list(document)):
            raise FormatError(
                "this JSON has no list named links or edges; `jq -c '.PATH[]'` writes another list as JSON Lines"
            )
        records = [document]
    if any(isinstance(record, dict) and _find(record, _EDGE_KEYS) for record in records[:10]):
        raise FormatError("this JSON holds several graphs; save each in a file of its own")
    if reading.labels:
        records = list(_labelled(records, _find(document, _NODE_KEYS) or []))
    try:
        return msgspec.json.Encoder().encode_lines(records)
    except (ValueError, RecursionError) as error:
        raise FormatError(f"cannot read this JSON: {error}") from None


def _is_unclosed(line: bytes) -> bool:
    return line.endswith(b",") and line.count(b"{") > line.count(b"}")


def _values(content: str, first_line: int) -> Iterator[Any]:
    """Several values follow each other where `jq` wrote them."""
    decoder, at = json.JSONDecoder(), 0
    while (skipped := _NOT_DATA.match(content, at)) and skipped.end() < len(content):
        try:
            value, at = decoder.raw_decode(content, skipped.end())
        except json.JSONDecodeError as error:
            raise FormatError(f"the JSON is broken or cut short: {error.msg}", first_line - 1 + error.lineno) from None
        except (ValueError, RecursionError):
            raise FormatError("the JSON is nested too deeply, or holds too long a number") from None
        yield value


def _find(value: Any, keys: tuple[str, ...], depth: int = 0) -> list[Any] | None:
    """The list under one of the keys, at the top or inside wrappers such as `graph` and `elements`."""
    if not isinstance(value, dict) or depth > _MAX_DEPTH:
        return None
    found = [inner for key, inner in value.items() if key.lower() in keys and isinstance(inner, list)]
    found = found or [inner for child in value.values() if (inner := _find(child, keys, depth + 1)) is not None]
    if sum(map(bool, found)) > 1:
        raise FormatError(f"this JSON has several lists of {keys[0]}; `jq -c '.PATH[]'` writes one as JSON Lines")
    return max(found, key=len, default=None)


def _edge_records(document: Any) -> list[Any] | None:
    records = document if isinstance(document, list) else _find(document, _EDGE_KEYS)
    if records is None and isinstance(document, dict) and "adjacency" not in document:
        records = _columns_as_records(document)
        lists = [
            value
            for key, value in document.items()
            if key not in _NODE_KEYS and isinstance(value, list) and value and isinstance(value[0], dict | list)
        ]
        if records is None and len(lists) == 1 and not end_pairs(list(document)):
            records = lists[0]
    if records is None:
        return None
    # Cytoscape wraps each element in `data`, and may list nodes and edges together.
    if all(isinstance(record, dict) and isinstance(record.get("data"), dict) for record in records):
        return [record["data"] for record in records if "source" in record["data"]] or records
    return records


def _columns_as_records(document: dict[str, Any]) -> list[Any] | None:
    """The four ways in which pandas writes a table as one object."""
    if _is_by_row_number(document) and all(isinstance(row, dict) for row in document.values()):
        rows = list(document.values())
        if end_pairs(list(rows[0])):
            return rows
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        names = list(map(str, document["columns"]))
        return [dict(zip(names, row, strict=False)) if isinstance(row, list) else row for row in document["data"]]
    columns = [list(value.values()) if _is_by_row_number(value) else value for value in document.values()]
    if all(isinstance(column, list) for column in columns) and len(set(map(len, columns))) == 1:
        pairs = end_pairs(list(document))
        if pairs and not any(cell in document for cell in columns[pairs[0].source] if isinstance(cell, str)):
            return [dict(zip(document, row, strict=True)) for row in zip(*columns, strict=True)]
    return None


def _is_by_row_number(value: Any) -> bool:
    return isinstance(value, dict) and bool(value) and all(map(str.isdigit, value))


def _adjacency(document: Any) -> list[tuple[int, list[str]]] | None:
    """networkx's adjacency data, or an object that maps each vertex to its neighbours."""
    if not isinstance(document, dict):
        return None
    try:
        nodes = [node["id"] for node in document["nodes"]]
        lists = list(zip(nodes, ([end["id"] for end in ends] for ends in document["adjacency"]), strict=True))
    except (LookupError, TypeError, ValueError):
        if len(document) < 2 or not all(isinstance(ends, list | dict) for ends in document.values()):
            return None
        lists = list(document.items())
        if not any(str(end) in document for _, ends in lists for end in ends):
            return None
    if not all(type(name) in (str, int) for node, ends in lists for name in (node, *ends)):
        return None
    return [(number, list(map(str, (node, *ends)))) for number, (node, ends) in enumerate(lists, 1)]


def _labelled(records: list[Any], nodes: list[Any]) -> Iterator[Any]:
    """Where nodes have no ids, as in D3, an edge names them by their position."""
    fields = [node["data"] if isinstance(node.get("data"), dict) else node for node in nodes if isinstance(node, dict)]
    texts = [{key: str(value) for key, value in node.items() if value is not None} for node in fields]
    names = vertex_names({node.get("id", str(position)): node for position, node in enumerate(texts)})
    for record in records:
        ends = [end for end in ("source", "target", "from", "to") if isinstance(record, dict) and end in record]
        yield record | {end: labelled(str(record[end]), names) for end in ends} if ends else record
