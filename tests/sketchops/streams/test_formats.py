"""Each format, written by another library where one writes it, and then damaged."""

import gzip
import json
import random
import struct
import sys

import networkx as nx
import pyarrow as pa
import pytest
import scipy.io

from sketchops.streams.formats import graphzeppelin
from tests.support.inputs import parquet, written

GRAPH = nx.gnm_random_graph(3000, 12_000, seed=1)  # Large enough for every file to outgrow the sample.
nx.set_edge_attributes(GRAPH, {edge: random.Random(sum(edge)).randint(1, 99) / 8 for edge in GRAPH.edges}, "weight")


def weighted_edges(rows, shift=0):
    return sorted((*sorted((int(u) - shift, int(v) - shift)), weight) for u, v, _, weight in rows)


def truth(graph):
    return sorted((*sorted((u, v)), weight) for u, v, weight in graph.edges(data="weight"))


@pytest.mark.parametrize("write", [nx.write_edgelist, nx.write_gml, nx.write_graphml])
def test_what_networkx_writes(files, write):
    assert weighted_edges(files.read(written(write, GRAPH), weight="weight")) == truth(GRAPH)


def test_matrix_market_as_scipy_writes_it(files):
    matrix = nx.to_scipy_sparse_array(GRAPH)
    content = written(lambda _, file: scipy.io.mmwrite(file, matrix, symmetry="symmetric"), None)
    assert weighted_edges(files.read(content, weight=3), shift=1) == truth(GRAPH)


def test_a_matrix_that_is_not_square_has_two_sets_of_vertices(files):
    assert files.pairs("%%MatrixMarket matrix coordinate pattern general\n2 3 1\n1 1\n") == [("r1", "c1")]


@pytest.mark.parametrize("name", ["input.graph", "input.txt"])
def test_metis_with_vertex_and_edge_weights(files, name):
    lists = (" ".join(f"{v + 1} {GRAPH[u][v]['weight']}" for v in GRAPH[u]) for u in GRAPH)
    content = "% two vertex weights\r\n3000 12000 011 2\r\n" + "".join(f"7 8 {line}\r\n" for line in lists)
    assert weighted_edges(files.read(content, name, weight="weight"), shift=1) == truth(GRAPH)


PATTERN = "%%MatrixMarket matrix coordinate pattern general\n"


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.mtx", PATTERN + "3 3 2\n1 2\n", "ends after 1 of the 2 entries"),
        ("a.mtx", PATTERN + "3 3 1\n1 2\n2 3\n", "line 4: the size line promises only 1"),
        ("a.mtx", PATTERN + "3 3 1\n0 2\n", "line 3: '0' is not an index from 1 to 3"),
        ("a.mtx", "%%MatrixMarket matrix array real general\n1 1\n1\n", "only sparse"),
        ("a.mtx", "1 2\n", "--format edges"),
        ("a.graph", "3 2\n2\n1 3\n", "cut short"),
        ("a.graph", "3 1\n2\n3\n\n", "only one of its ends"),
        ("a.graph", "2 1\n2\n5\n", "line 3: '5' is not a vertex from 1 to 2"),
        ("a.graph", "1 2\n1 1\n3 4\n", "line 3: there are more lists"),
        ("a.gml", "graph [\n edge [ source 1 target 2 ]\n", "cut short"),
        ("a.gml", "graph [\n\n edge [ source 1 ]\n]", "No 'target' for edge in GML file, line 3"),
        ("a.gml", "graph [\n edge [ source 1 target 2\n edge [ source 2 target 3 ] ]", "cannot read it as GML"),
        ("a.graphml", '<graphml><graph>\n<edge source="a" target="b"/>\n<edge', "cut short: unclosed token: line 3"),
        ("a.graphml", '<graphml><graph>\n<edge source="a"/></graph></graphml>', "edge 1: the edge has no attribute"),
        ("a.graphml", '<!DOCTYPE g [<!ENTITY a SYSTEM "b">]><graphml>&a;</graphml>', "undefined entity"),
        ("a.graphml", "<graphml><graph><hyperedge/></graph></graphml>", "hyperedge"),
        ("a.jsonl", '{"u": 1, "v": 2}\n\n{"u": 1,\n"v": 2}\n', "line 3: "),
        ("a.jsonl", '{"u": 1, "v": 2}\n{"u": 1.5, "v": 2}\n', "line 2: in the source, a vertex id must be text"),
        ("a.jsonl", '{"u": 1, "v": 2}\n{"u": true, "v": 2}\n', "line 2: in the source, a vertex id must be text"),
        ("a.jsonl", '{"u": 1, "v": 2}\n{"u": 1, "v": null}\n', "line 2: the target is missing"),
        ("a.jsonl", '{"u": 1, "v": 2}\n7\n', "line 2: a line must hold an object or an array"),
        ("a.parquet", b"PAR1\x15 and nothing more", "cannot read it as Parquet"),
        ("a.parquet", parquet(source=[1.0], target=[2.0]), "store them as integers or strings"),
        ("a.parquet", parquet(source=[1, None], target=[2, 3]), "row 2: the source is missing"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "bytes",
)
def test_damage_is_named(files, name, content, message):
    assert message in files.refusal(content, name)


def test_gml_labels_name_vertices_and_never_join_two(files):
    content = """Creator "a tool" graph [ # nodes [
      node [ id 1 label "K&#246;ln ]" graphics [ id 9 ] ] node [ id 2 label "None" ] node [ id 3 label "None" ]
      edge [ source 1 target 2 ] edge [ target 3 source 2 ] edge [ source 1 target 2 ] ]"""
    assert files.pairs(content) == [("1", "2"), ("2", "3"), ("1", "2")]
    assert files.pairs(content, labels=True)[:2] == [("Köln ]", "None"), ("None", "None (3)")]


def test_graphml_defaults_groups_labels_and_declared_encoding(files):
    content = """<?xml version="1.0" encoding="windows-1251"?>
    <graphml xmlns:y="urn:y"><key id="d0" for="edge" attr.name="Capacity"><default>10</default></key>
    <graph><node id="n0"><data key="d1"><y:Shape><y:NodeLabel>Омск</y:NodeLabel></y:Shape></data>
      <graph><node id="n1"/><edge source="n1" target="n0"/></graph></node>
    <edge source="n0" target="n1"><data key="d0"> 2.5 </data></edge></graph></graphml>"""
    rows = files.read(content.encode("cp1251"), weight="capacity", labels=True)
    assert rows == [("n1", "Омск", 1, 10), ("Омск", "n1", 1, 2.5)]


@pytest.mark.parametrize("blank", ["", "\n"])
def test_json_lines_in_the_topic_format(files, blank):
    content = f'{{"u": "a", "v": 18446744073709551615}}\n{blank}{{"op": "DELETE", "v": 7, "u": "007", "w": 2.5}}\n'
    assert files.read(content, weight="w") == [("a", "18446744073709551615", 1, 1), ("007", "7", -1, 2.5)]


def test_json_lines_may_bring_their_first_delete_and_weight_late(files):
    content = '{"u": 1, "v": 2}\n' * 10_000 + '{"op": "delete", "u": 1, "v": 2, "w": 3}\n'
    assert files.read(content, weight="w")[-2:] == [("1", "2", 1, 1), ("1", "2", -1, 3)]


def test_json_lines_with_nested_fields_or_arrays(files):
    nested = json.dumps({"link": {"ends": ["a", "b"]}, "up": False, "at": "1970-01-01T00:00:01Z"})
    flags = {"source": "link.ends.0", "target": "link.ends.1", "op": "up", "ops": "true,false", "time": "at"}
    assert files.read(nested, **flags) == [("a", "b", -1, 1000)]
    assert files.read('["+", "a", 1]\n["-", 1, "a"]\n') == [("a", "1", 1), ("1", "a", -1)]


def zeppelin(updates, count=None):
    header = struct.pack("<IQ", 2**32 - 1, len(updates) if count is None else count)
    return header + b"".join(struct.pack("<BII", *update) for update in updates)


@pytest.mark.kernels
def test_graphzeppelin_over_several_batches(files, monkeypatch):
    monkeypatch.setattr(graphzeppelin, "BATCH_EVENTS", 40_000)
    updates = [(i % 3 == 0, i, 2**32 - 2 - i) for i in range(50_000)]
    expected = [(str(u), str(v), -1 if op else 1) for op, u, v in updates]
    assert files.read(zeppelin(updates)) == expected
    assert files.read(gzip.compress(zeppelin(updates), 1), format="graphzeppelin", limit=41_000) == expected[:41_000]
    assert "ends after 49,999 of" in files.refusal(gzip.compress(zeppelin(updates)[:-1], 1), format="graphzeppelin")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"short", "header of 12 bytes"),
        (zeppelin([(0, 1, 2)], count=2**63), "cut short"),
        (zeppelin([(0, 1, 2)]) + b"x", "there are 22"),
        (zeppelin([(0, 1, 2), (2, 1, 2)]), "update 2: the op is neither"),
        (zeppelin([(0, 1, 2**32 - 1)]), "update 1: vertex 4294967295 is past"),
    ],
    ids=range(5),
)
def test_graphzeppelin_damage_is_named(files, content, message):
    assert message in files.refusal(content, format="graphzeppelin")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_parquet_types(files, pack):
    content = parquet(
        Src=pa.array(["007", "é"]).dictionary_encode(),
        Dst=pa.array([2**64 - 1, 7], pa.uint64()),
        op=["add", "del"],
        cost=pa.array([0.1, 2], pa.float32()),
        seen_at=pa.array([1000, 2500], pa.timestamp("ms", "Asia/Tokyo")),
        tags=[["x"], []],
    )
    rows = files.read(pack(content), weight="cost", window="1h")
    assert rows == [("007", "18446744073709551615", 1, 0.1, 1000), ("é", "7", -1, 2, 2500)]


def test_parquet_from_a_stream_too_long_to_hold(files):
    us, vs, weights = zip(*truth(GRAPH) * 2, strict=True)
    content = gzip.compress(
        parquet(u=us, v=vs, w=weights, padding=[random.Random(0).randbytes(200_000)] + [b""] * 23_999), 1
    )
    assert weighted_edges(files.read(content, weight="w")) == sorted(truth(GRAPH) * 2)


def test_parquet_without_pyarrow_names_the_extra(files, monkeypatch):
    content = parquet(u=[1], v=[2])
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    assert "pip install '.[parquet]'" in files.refusal(content)


def test_a_json_op_may_be_a_float_as_pandas_writes_it(files):
    content = '{"u": 1, "v": 2, "op": 1.0}\n{"u": 1, "v": 2, "op": -1.0}\n'
    assert [event[2] for event in files.read(content)] == [1, -1]


def test_a_binary_stream_keeps_its_own_ops_beside_the_words_for_other_files(files):
    content = zeppelin([(0, 0, 1), (0, 1, 3), (1, 0, 1)])
    assert files.read(content, ops="up,down", missing="3") == [("0", "1", 1), ("0", "1", -1)]
