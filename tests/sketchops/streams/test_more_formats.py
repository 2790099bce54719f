"""The formats that are read whole, archives, workbooks and folders. Other libraries write them, where one can."""

import datetime
import gzip
import io
import json
import random
import tarfile
import uuid
import zipfile

import networkx as nx
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from sketchops.errors import InputError
from sketchops.settings.input import FORMATS, InputSettings
from sketchops.streams.formats.detect import TEXT_FORMATS
from sketchops.streams.reading import read_events
from sketchops.streams.text import decoding
from tests.support.inputs import event_rows, workbook

GRAPH = nx.gnm_random_graph(40, 150, seed=2)
nx.set_edge_attributes(GRAPH, {edge: random.Random(sum(edge)).randint(1, 99) / 8 for edge in GRAPH.edges}, "weight")
NAMED = nx.relabel_nodes(GRAPH, "n{}".format)
FRAME = nx.to_pandas_adjacency(NAMED)
TRIANGLE = [("a", "b"), ("a", "c"), ("b", "c")]


def edges_of(rows):
    return sorted((*sorted(end.lstrip("n") for end in row[:2]), *row[3:]) for row in rows)


def truth(graph, weighted=False):
    return edges_of([(str(u), str(v), 1, *[w] * weighted) for u, v, w in graph.edges(data="weight")])


def lines(rows, mark=" "):
    return "".join(mark.join(map(str, row)) + "\n" for row in rows)


def saved(matrix, **options):
    file = io.StringIO()
    np.savetxt(file, matrix, **options)
    return file.getvalue()


WEIGHTED = {
    "gexf": "\n".join(nx.generate_gexf(GRAPH)),
    "dot": nx.nx_pydot.to_pydot(GRAPH).to_string(),
    "node-link": json.dumps(nx.node_link_data(GRAPH)),
    "node-link, indented": json.dumps(nx.node_link_data(NAMED, edges="links"), indent=1),
    "cytoscape": json.dumps(nx.cytoscape_data(NAMED)),
    "json array": nx.to_pandas_edgelist(GRAPH).to_json(orient="records"),
    "json array, indented": nx.to_pandas_edgelist(GRAPH).to_json(orient="records", indent=2),
    "json columns": nx.to_pandas_edgelist(GRAPH).to_json(),
    "json split": nx.to_pandas_edgelist(GRAPH).to_json(orient="split"),
    "jq output": "".join(json.dumps(edge, indent=2) for edge in nx.node_link_data(GRAPH)["edges"]),
    "matrix": FRAME.to_csv(),
    "matrix of numbered vertices": nx.to_pandas_adjacency(GRAPH).to_csv(),
    "matrix with a corner and decimal commas": FRAME.to_csv(sep=";", decimal=",", index_label="name"),
    "matrix from R": FRAME.to_csv(sep=" ", index_label=False, quoting=2),
    "matrix with a header only": FRAME.to_csv(index=False),
    "matrix with row labels only": FRAME.to_csv(header=False, sep="\t"),
    "matrix with empty cells": FRAME.replace(0, np.nan).to_csv(),
    "bare matrix": saved(FRAME),
    "bare triangle": saved(np.triu(FRAME), fmt="%g", delimiter=","),
    "lgl": "".join(f"# {u}\n" + lines((v, NAMED[u][v]["weight"]) for v in NAMED[u] if v > u) for u in NAMED),
}
UNWEIGHTED = {
    "adjacency lists": "\n".join(nx.generate_adjlist(NAMED)),
    "lists with commas": "\n".join(nx.generate_adjlist(GRAPH, ",")),
    "lists from both ends": lines(((u, *GRAPH[u], "") for u in GRAPH), "\t"),
    "lists with counts": lines((u, len(GRAPH[u]), *GRAPH[u]) for u in GRAPH),
    "lists with colons": "".join(f"{u}: {list(GRAPH[u])}\n" for u in GRAPH),
    "json lists": json.dumps(nx.to_dict_of_lists(GRAPH)),
    "json adjacency": json.dumps(nx.adjacency_data(GRAPH)),
    "json pairs": json.dumps(list(GRAPH.edges)),
    "sif": lines((u, "binds", *ends) if (ends := [v for v in NAMED[u] if v > u]) else (u,) for u in NAMED),
    "tgf": lines((u, f"Vertex {u}") for u in GRAPH) + "#\n" + lines((u, v, "a link") for u, v in GRAPH.edges),
}


@pytest.mark.parametrize("way", [*WEIGHTED, *UNWEIGHTED])
def test_a_format_is_known_by_its_content(files, way):
    content = (WEIGHTED | UNWEIGHTED)[way]
    assert edges_of(files.read(content)) == truth(GRAPH)
    assert edges_of(files.read(content.replace("\n", "\r\n").encode("utf-16"))) == truth(GRAPH)
    if way in WEIGHTED:
        assert edges_of(files.read(content, weight="weight")) == truth(GRAPH, weighted=True)


def test_files_longer_than_the_sample(files):
    graph = nx.gnm_random_graph(500, 4000, seed=1)
    for content in ("\n".join(nx.generate_adjlist(graph)), saved(nx.to_numpy_array(graph), fmt="%d")):
        assert edges_of(files.read(content)) == truth(graph)
    assert "cut short" in files.refusal(content[: len(content) // 2])
    assert edges_of(files.read(json.dumps(nx.node_link_data(graph)))) == truth(graph)


def test_pajek_as_networkx_writes_it(files):
    content = "\n".join(nx.generate_pajek(NAMED))
    assert edges_of(files.read(content, weight="weight", labels=True)) == truth(GRAPH, weighted=True)


@pytest.mark.parametrize(
    "content",
    [
        '% a net\n*Network x\n*Vertices 3\n1 "x y"\n2 "x y"\n\n*Arcs :1 "likes"\n1 2\n\n*Edges\n1 3 2\n2 3\n',
        "*vertices 3\r\n*Edgeslist\r\n1 2 3\r\n2 3\r\n*Partition p\r\n*Vertices 3\r\n1\r\n1\r\n2\r\n",
        "*Vertices 3\n*Matrix\n0 1 1\n1 0 1\n1 1 0\n",
        "c a triangle\np col 3 6\nn 1 5\ne 1 2\ne 1 3\nc half way\ne 2 3\n",
        "p sp 3 6\na 1 2 7\na 2 1 7\na 1 3 1\na 3 1 1\na 2 3 4\na 3 2 4\n",
        "p tw 3 3\n1 2\n1 3\n2 3\n",
        '/* a */ strict digraph "G" { node [shape=box]; 1:p -> {2 "3"} // both\n subgraph s { 2 -> 3 } 4 }',
        "1 2 3\n2 1 3\n3 1 2\n",
        "# 1\n2\n3\n# 2\n3\n",
    ],
)
def test_dialects(files, content):
    assert sorted(tuple(sorted(pair)) for pair in files.pairs(content)) == [("1", "2"), ("1", "3"), ("2", "3")]


def test_weights_and_labels(files):
    assert files.read("p min 2 1\na 1 2 0 8 3\n", weight=5) == [("1", "2", 1, 8)]
    dot = 'graph { edge [len=3]; a [label="Oslo"]; a -- b; b -- c [len=2] }'
    assert files.read(dot, weight="len", labels=True) == [("Oslo", "b", 1, 3), ("b", "c", 1, 2)]
    d3 = '{"nodes": [{"name": "Ann"}, {"name": "Bob"}], "links": [{"source": 0, "target": 1}]}'
    assert files.pairs(d3, labels=True) == files.pairs("1 Ann\n2 Bob\n#\n1 2\n", labels=True) == [("Ann", "Bob")]
    graph = nx.Graph([("a", "b", {"Gbps": 2.5})])
    graph.nodes["a"]["size"] = 3
    assert files.read("\n".join(nx.generate_gexf(graph)), weight="gbps") == [("a", "b", 1, 2.5)]


def test_events_in_a_json_array(files):
    content = '{"events": [{"u": "a", "v": "b"},\n{"op": "delete", "u": "b", "v": "a"}]}'
    assert files.read(content) == files.read(content[11:-1]) == [("a", "b", 1), ("b", "a", -1)]


def test_a_matrix_of_two_sides(files):
    assert files.pairs(",E1,E2,E3\nAnn,1,0,1\nBob,0,1,0\n") == [("Ann", "E1"), ("Ann", "E3"), ("Bob", "E2")]


@pytest.mark.parametrize(
    "content",
    [
        "1 2 3\n2 3 4\n3 1 5\n",
        "0 1 1\n1 2 1\n2 0 1\n",
        "1 2 1 9\n2 3 1 9\n3 4 1 9\n4 1 1 9\n",
        "# 1\n1 2\n# 2\n2 3\n# 3\n3 1\n",
        "# friends\nann 5\nbob 7\n",
        "1 2\n2 3\n3 1\n#\n1 3\n",
        "a b 1\nb c 2\n",
        "p q 1 2\nq r 3 4\n",
    ],
)
def test_an_edge_list_is_not_taken_for_one_of_them(files, content):
    assert files.pairs(content) == [tuple(line.split()[:2]) for line in content.splitlines() if line[0] != "#"]


@pytest.mark.parametrize(
    ("content", "settings", "message"),
    [
        ("*Vertices 2\n*Edges\n1 2\n", {"source": 1, "target": 2}, "Pajek has no columns"),
        ("*Vertices 2\n*Edges\n1 3\n", {}, "cannot read it as Pajek"),
        ("*Vertices 2\n*Edges\n1 2\n*Network b\n*Vertices 2\n*Arcs\n2 1\n", {}, "second network"),
        ("*Vertices 1000000000000\n*Edges\n1 2\n", {}, "limit for Pajek"),
        ("p edge 3 3\ne 1 2\n", {}, "ends after 1 of the 3"),
        ("p edge 3 1\ne 1 4\n", {}, "line 2: '4' is not an index"),
        ("c x\np cnf 2 1\n1 -2 0\n", {}, "not a graph"),
        ("graph { a -- ", {}, "cut short"),
        ("graph { a -- b }\ngraph { c -- d }", {}, "second graph"),
        ('{\n"nodes": [{"id": 1}],\n"links": [', {}, "line 3: the JSON is broken"),
        ('{\n"name": "x"\n}', {}, "jq -c"),
        ("1 2,5 3,7\n2 1,5\n3\n", {"format": "adjlist"}, "not a plain neighbour"),
        ("1 2 3\n2 3\n", {}, "--format adjlist"),
        ("dl n=3 format=edgelist1\ndata:\n1 2\n", {}, "UCINET"),
        ("nodedef>name VARCHAR,label VARCHAR\na,b\n", {}, "GDF"),
        ("1000000000000 1\n2\n1\n", {"format": "metis"}, "1,000,000,000,000 vertices"),
        ("a b\n", {"part": "x"}, "neither"),
    ],
)
def test_refusals(files, content, settings, message):
    assert message in files.refusal(content, **settings)


@pytest.mark.parametrize("opening", ['<node id="', '<data key="d">', "<!--"])
def test_a_huge_xml_value_is_refused_before_its_end(files, opening):
    # The stream is cut short after 32 MiB, so a reader that got so far would say that instead.
    packed = gzip.compress(f"<graphml><graph>{opening}".encode()) + gzip.compress(b"x" * (1 << 20)) * 32
    assert "longer than 16 MiB" in files.refusal(packed[:-9])


def test_what_is_read_whole_has_a_limit(files, monkeypatch):
    monkeypatch.setattr(decoding, "MAX_WHOLE_BYTES", 10)
    assert "read whole" in files.refusal("graph { a -- b }")


def test_the_settings_and_the_table_name_the_same_formats():
    assert set(FORMATS) == {*TEXT_FORMATS, "parquet", "graphzeppelin"}


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def tarred(members):
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w:gz") as archive:
        for name, content in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return file.getvalue()


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_the_one_graph_in_an_archive(files, pack):
    graph = gzip.compress(b"a b c\nb c\n")
    members = {"x/README.txt": b"1 2", "__MACOSX/x/._g": b"\0", "x/nodes.csv": b"a,A", "x/g.adjlist.gz": graph}
    assert files.pairs(pack(members)) == TRIANGLE
    members["x/other.csv"] = b"p,q"
    assert "--part" in files.refusal(pack(members))
    assert files.pairs(pack(members), part="other.csv") == [("p", "q")]


def test_a_damaged_zip_is_never_a_shorter_file(files):
    content = bytearray(zipped({"g.txt": lines((i, i * i) for i in range(500))}))
    assert "cannot open the archive" in files.refusal(bytes(content[:900]))
    content[900] ^= 1
    assert "cannot read" in files.refusal(bytes(content))


def test_a_workbook_keeps_ids_weights_and_dates(files):
    day = datetime.datetime(1970, 1, 2, 0, 0, 1)
    rows = [["Our links"], [], ["From", "To", "Gbps", "Date"], [7, "007", 2.5, day], ['a, "b" # c', 8.0, 1, day.date()]]
    expected = [("7", "007", 1, 2.5, 86_401_000), ('a, "b" # c', "8", 1, 1, 86_400_000)]
    assert files.read(workbook(Net=rows), weight="gbps", time="date") == expected
    assert files.read(zipped({"net.xlsx": workbook(Net=rows)}), weight="gbps", time="date") == expected
    assert "line 2: the target is missing" in files.refusal(workbook(Net=[["a", "b"], ["c"]]))


def test_the_sheet_of_a_workbook(files):
    assert files.pairs(workbook(Nodes=[["a", "A"]], Edges=TRIANGLE)) == TRIANGLE
    assert (
        files.pairs(workbook(Ties=[[None, "a", "b", "c"], ["a", 0, 1, 1], ["b", 1, 0, 1], ["c", 1, 1, 0]])) == TRIANGLE
    )
    months = workbook(May=TRIANGLE, June=[["p", "q"]])
    assert "'May', 'June'; name the graph with --part" in files.refusal(months)
    assert files.pairs(months, part="june") == [("p", "q")]


@pytest.mark.parametrize("kind", [pa.uuid(), pa.binary(16), pa.binary()], ids=str)
def test_a_folder_of_parquet_parts_with_uuids(tmp_path, kind):
    a, b, c = (uuid.UUID(int=random.Random(seed).getrandbits(128)) for seed in range(3))
    for name, us, vs in [("op=add/part-0", [], []), ("op=add/part-1", [a, b], [b, c]), ("op=del/part-0", [b], [a])]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        ends = [pa.array([end.bytes for end in column], kind) for column in (us, vs)]
        pq.write_table(pa.table(ends, ["src", "dst"]), tmp_path / name)
    (tmp_path / "_SUCCESS").touch()
    assert event_rows(read_events(tmp_path)) == [(str(a), str(b), 1), (str(b), str(c), 1), (str(b), str(a), -1)]
    assert len(event_rows(read_events(tmp_path / "op=add/part-1", InputSettings()))) == 2
    (tmp_path / "more.csv").write_text("a,b")
    with pytest.raises(InputError, match=r"holds 'more\.csv'"):
        event_rows(read_events(tmp_path))
