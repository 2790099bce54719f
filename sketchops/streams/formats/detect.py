"""The table of file formats: how each is recognised, and what opens it."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass

from msgspec import structs

from sketchops.settings.input import Reading
from sketchops.streams.columns.roles import flag_of
from sketchops.streams.formats import containers, libraries, lists, parquet
from sketchops.streams.formats.delimited import open_delimited
from sketchops.streams.formats.dimacs import open_dimacs
from sketchops.streams.formats.graphml import open_xml
from sketchops.streams.formats.graphzeppelin import is_graphzeppelin, open_graphzeppelin
from sketchops.streams.formats.hyperedges import open_hyperedges
from sketchops.streams.formats.jsonl import open_json
from sketchops.streams.formats.matrix import looks_like_matrix, open_matrix
from sketchops.streams.formats.matrix_market import open_matrix_market
from sketchops.streams.formats.metis import looks_like_metis, open_metis
from sketchops.streams.messages import FormatError
from sketchops.streams.source import ByteStream, Progress
from sketchops.streams.table import FileTable
from sketchops.streams.text.decoding import Text


@dataclass(frozen=True)
class TextFormat:
    """A file is of the format if it starts with `signature`; failing that, by its suffix; and last, by its `shape`."""

    title: str
    open: Callable[[Text, Reading], FileTable]
    suffixes: tuple[str, ...] = ()
    signature: bytes | None = None
    shape: Callable[[Text], bool] | None = None
    has_columns: bool = False
    is_also_rows: bool = False  # Flags that choose columns make the file an edge list, whatever its suffix.


_COMMENTS = rb"(?:\s*+(?:#|//|```)[^\r\n]*+)*+\s*+"
_XML = rb"\s*<(\?xml|graphml|gexf|!--|!doctype|html)"
_GML = _COMMENTS + rb'(?:\w++\s++(?:"[^"]*+"|[\d.]++)\s++){0,8}graph\s*\['
_JSON = _COMMENTS + rb'(\{\s*"|\[\s*["{\[]|\[\s*-?\d+\s*,[^\r\n]*\]\s*$)'
_DOT = rb'(?:\s++|(?:#|//|```)[^\r\n]*+|(?s:/\*.*?\*/))*+(strict\s+)?(di)?graph(\s+[\w.]+|\s*"[^"]*+")?\s*\{'
_PAJEK = rb"(?:\s*+(?:[%#]|/\*|```)[^\r\n]*+)*+\s*+\*(network\b|vertices\s+\d)"
_DIMACS = rb"(?:\s*+[c#%`][^\r\n]*+)*+\s*+p[ \t]+(?!w?cnf)[a-z]{2,}[ \t]+\d+[ \t]+\d+"
_HYPEREDGES = rb'\s*\{("op":\s*"\w+",)?\s*"vertices":\s*\[[^][{}]*\]\s*\}'

TEXT_FORMATS = {
    "mtx": TextFormat("Matrix Market", open_matrix_market, (".mtx",), rb"\s*%%?MatrixMarket"),
    "graphml": TextFormat("GraphML", open_xml, (".graphml",), _XML, has_columns=True),
    "gexf": TextFormat("GEXF", open_xml, (".gexf",), has_columns=True),
    "gml": TextFormat("GML", libraries.open_gml, (".gml",), _GML, has_columns=True),
    "jsonl": TextFormat("JSON", open_json, (".jsonl", ".ndjson", ".json"), _JSON, has_columns=True),
    "dot": TextFormat("DOT", libraries.open_dot, (".dot", ".gv"), _DOT, has_columns=True, is_also_rows=True),
    "pajek": TextFormat("Pajek", libraries.open_pajek, (), _PAJEK),
    "dimacs": TextFormat("DIMACS", open_dimacs, (), _DIMACS),
    "metis": TextFormat("METIS", open_metis, (".graph", ".metis"), shape=looks_like_metis),
    "tgf": TextFormat("TGF", lists.open_tgf, (".tgf",), shape=lists.looks_like_tgf, is_also_rows=True),
    "lgl": TextFormat("LGL", libraries.open_lgl, (".lgl",), shape=lists.looks_like_lgl, is_also_rows=True),
    "matrix": TextFormat("an adjacency matrix", open_matrix, shape=looks_like_matrix),
    "sif": TextFormat("SIF", lists.open_sif, (".sif",), shape=lists.looks_like_sif, is_also_rows=True),
    "adjlist": TextFormat(
        "an adjacency list",
        lists.open_adjacency_lists,
        (".adjlist",),
        shape=lists.looks_like_adjacency_lists,
        is_also_rows=True,
    ),
    "hyperedges": TextFormat("a list of hyperedges", open_hyperedges, has_columns=True),
    "edges": TextFormat("an edge list", open_delimited, has_columns=True),
}
_CONTROL = re.compile(rb"[\0-\x08\x0e-\x1a\x1c-\x1f]")
_SHEET = {"delimiter": ",", "comments": "none"}
_CONVERT = "save it as GraphML, or as an edge list"
# Some of their lines look like edges, so any flag that made them readable would give another graph.
_FOREIGN = {
    rb"ARROW1": "an Arrow file; write it as Parquet or CSV",
    rb"version https://git-lfs": "a Git LFS pointer; fetch the data with `git lfs pull`",
    rb"7z\xbc\xaf|Rar!\x1a": "a 7z or RAR archive; unpack it",
    rb"\s*dl\s*[,\s]\s*n[rcm]?\s*=": f"UCINET DL; {_CONVERT}",
    _COMMENTS + rb"LEDA\.GRAPH": f"a LEDA graph; {_CONVERT}",
    rb"\s*nodedef>": f"GDF; {_CONVERT}",
    rb"\s*\*(node|tie) data": f"VNA; {_CONVERT}",
    rb"\s*\(tlp\b": f"a Tulip graph; {_CONVERT}",
    rb">>(graph|sparse|digraph)6<<": f"graph6 or sparse6; {_CONVERT}",
    rb"33D32945|\s*section (graph|comment)\s": f"a SteinLib problem; {_CONVERT}",
    rb"(Weighted)?AdjacencyGraph\s": f"a Ligra graph; {_CONVERT}",
    rb"(?:\s*+c[^\r\n]*+)*+\s*+p w?cnf ": "a DIMACS formula, not a graph",
}


def open_table(source: ByteStream, reading: Reading, progress: Progress | None) -> FileTable:
    for depth in range(3):  # An archive may hold a workbook.
        reading.note(*filter(None, [source.compression]))
        if depth == 2 or not containers.is_container(source):
            break
        source = containers.unpack(source, reading)
        reading = structs.replace(reading, part=None, **(_SHEET if source.suffix == containers.SHEET_SUFFIX else {}))
    if reading.part is not None:
        raise FormatError("--part picks from an archive or a workbook, and this is neither")
    name = reading.format_name
    if name == "parquet" or (name is None and source.head.startswith(b"PAR1\x15")):
        return parquet.open_parquet(source, reading, progress)
    if name == "graphzeppelin" or (name is None and is_graphzeppelin(source)):
        _refuse_columns("GraphZeppelin", reading)
        return open_graphzeppelin(source, reading)
    _refuse_foreign(source, reading)
    text = Text(source, reading)
    if len(_CONTROL.findall(start := text.head[:4096].rstrip(b"\0"))) > max(3, len(start) / 20):
        raise FormatError("this is not text; set --encoding if it is, or --format if it is graphzeppelin or parquet")
    format_ = TEXT_FORMATS[name] if name else _text_format(text, source.suffix, reading)
    if not format_.has_columns:
        _refuse_columns(format_.title, reading)
    table = format_.open(text, reading)
    if name is None and format_.open is open_delimited and text.head.strip():
        titles = [other.title for other in TEXT_FORMATS.values() if source.suffix in other.suffixes]
        reading.note(*(f"the file is named as {title}, but the flags make it an edge list" for title in titles))
    return table


def _refuse_foreign(source: ByteStream, reading: Reading) -> None:
    for signature, description in _FOREIGN.items():
        if not reading.skip_rows and re.match(signature, source.head, re.I):
            raise FormatError(f"this is {description}")


def _text_format(text: Text, suffix: str, reading: Reading) -> TextFormat:
    formats = TEXT_FORMATS.values()
    found = [each for each in formats if each.signature and re.match(each.signature, text.head, re.I | re.M)]
    if reading.source is None and (suffix in (".hyperedges", ".hgr") or re.match(_HYPEREDGES, text.head)):
        raise FormatError("this is a list of hyperedges; set --hypergraph")
    if not found and text.head.strip():
        chosen = (reading.source, reading.target, reading.op, reading.time, reading.header, reading.edge_id)
        has_columns = reading.needs_times or any(value is not None for value in chosen)
        found = [each for each in formats if suffix in each.suffixes and not (has_columns and each.is_also_rows)]
        if not found and not has_columns:
            return next((each for each in formats if each.shape and each.shape(text)), TEXT_FORMATS["edges"])
    return found[0] if found else TEXT_FORMATS["edges"]


def _refuse_columns(title: str, reading: Reading) -> None:
    for role in ("source", "target", "op", "edge_id"):
        if reading.column(role) is not None:
            raise FormatError(f"{title} has no columns to choose; drop {flag_of(role)}")
    if reading.needs_times:
        raise FormatError(f"{title} has no times, which --time, --window, --ttl and --speed need")
