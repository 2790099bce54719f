import csv
import io
import os
import subprocess

import networkx as nx
import pytest

from tests.support.cli import COMMAND, sketchops_here

GRAPH = nx.disjoint_union(nx.barbell_graph(6, 1), nx.path_graph(3))


@pytest.fixture
def edges(tmp_path):
    nx.write_edgelist(GRAPH, tmp_path / "edges.txt", data=False)
    return tmp_path / "edges.txt"


def exported(what, *arguments):
    outcome = sketchops_here("export", what, "-o", "-", *arguments)
    assert outcome.status == 0, outcome.stderr
    return list(csv.DictReader(io.StringIO(outcome.stdout)))


def graph_of(rows):
    return nx.Graph((int(row["source"]), int(row["target"])) for row in rows)


@pytest.mark.parametrize("fold", ["never", "always"])
def test_the_three_tables_describe_the_graph(edges, fold):
    flags = ("--input", edges, "--fold", fold)
    members = {}
    for row in exported("components", *flags):
        members.setdefault((row["component"], int(row["size"])), set()).add(int(row["vertex"]))
    assert list(members.values()) == sorted(nx.connected_components(GRAPH), key=len, reverse=True)
    assert [size for _, size in members] == [13, 3]

    forest = graph_of(exported("forest", *flags))
    assert nx.is_forest(forest) and len(forest.edges) == len(GRAPH) - 2
    assert all(GRAPH.has_edge(*edge) for edge in forest.edges)

    sparsifier = exported("sparsifier", *flags)
    assert nx.utils.edges_equal(graph_of(sparsifier).edges, GRAPH.edges)
    assert {float(row["weight"]) for row in sparsifier} == {1.0}


def test_ids_are_no_formulas_and_read_back_unchanged(tmp_path):
    source, output = tmp_path / "in.csv", tmp_path / "out.csv"
    source.write_text('source,target,weight\n=1+1,@x,2.5\n"a,b",007,1\n')
    summary = sketchops_here("export", "forest", "--input", source, "--weight", "weight", "-o", output, "--json").json()
    assert (summary["rows"], summary["certified"]) == (2, True)
    assert not any(cell.startswith(("=", "@")) for row in csv.reader(io.StringIO(output.read_text())) for cell in row)
    again = sketchops_here("analyze", output, "--weight", "weight", "--json").json()
    assert again["fingerprint"] == summary["fingerprint"]


def test_an_id_cannot_steer_the_terminal_that_shows_an_export():
    screen, terminal = os.openpty()
    with open(screen, "rb", 0) as shown, open(terminal, "wb", 0) as output:
        command = [*COMMAND, "export", "forest", "--input", "-", "-o", "-"]
        subprocess.run(command, input=b"a\x1b[2J,b\n", stdout=output, check=True)
        output.write(b"end\n")
        text = b"".join(iter(shown.readline, b"end\r\n"))
    assert b"a\\x1b[2J" in text and b"\x1b" not in text


def test_an_empty_graph_gives_only_the_header(tmp_path):
    (tmp_path / "gone.txt").write_text("+ a b\n- a b\n")
    for what in ("components", "forest", "sparsifier"):
        assert exported(what, "--input", tmp_path / "gone.txt") == []


def test_a_failed_export_leaves_the_files_as_they_were(tmp_path, edges):
    (tmp_path / "old.csv").write_text("kept")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for source, output, message in (
        (tmp_path / "absent.txt", tmp_path / "old.csv", "absent.txt"),
        (edges, edges, "would overwrite the input"),
        (edges, tmp_path / "no" / "folder.csv", "cannot write"),
        (edges, tmp_path, "cannot write"),
    ):
        outcome = sketchops_here("export", "forest", "--input", source, "-o", output)
        assert outcome.status == 2 and message in outcome.stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_named_graph_outlives_run_and_exports_like_its_file(edges, bootstrap, graph_name):
    live = ("--bootstrap", bootstrap, "--graph", graph_name)
    built_with = ("--seed", 7, "--k", 16, "--queries", "connectivity,spanner", "--set", "algorithms.spanner_t=3")
    results = sketchops_here("run", edges, "--workers", 1, *live, *built_with, "--json").json()
    assert results["connectivity"]["components"] == 2
    rows = exported("components", *live, "--wait")
    assert all(len(row.pop("group")) == 16 for row in rows)
    assert rows == exported("components", "--input", edges, "--seed", 7)

    other_seed = sketchops_here("export", "forest", "-o", "-", *live, "--seed", 8, "--limit", 1)
    assert other_seed.status == 2 and "seed = 7" in other_seed.stderr
    assert "does not use --limit" in other_seed.stderr
