import logging
import random

import networkx as nx
import numba
import pytest

from sketchops import GraphSketch
from sketchops.cli import ingest
from sketchops.cli.output import announcing_compiles
from sketchops.core.batch import EventBatch
from sketchops.errors import InputError
from sketchops.settings.root import Settings
from tests.support.cli import sketchops, sketchops_here


def test_standard_input_gives_results_on_standard_output_and_notes_on_standard_error():
    outcome = sketchops("analyze", "-", "--json", stdin="+ a b\n+ b c\n+ c a\n+ c d\n- c d\n")
    triangle = GraphSketch()
    triangle.update(["a", "b", "c"], ["b", "c", "a"])
    results = outcome.json()
    assert list(results) == ["fingerprint", "connectivity", "min_cut", "sparsifier", "bridges"]
    assert results["fingerprint"] == triangle.fingerprint()
    assert (results["connectivity"]["vertices"], results["min_cut"]["value"]) == (3, 2)
    assert "standard input" in outcome.stderr


def test_a_bad_row_gives_status_2_and_no_results(tmp_path):
    (tmp_path / "edges.csv").write_text("op,source,target\n" + "insert,a,b\n" * 3 + "perhaps,a,b\n")
    outcome = sketchops_here("analyze", tmp_path / "edges.csv")
    assert (outcome.status, outcome.stdout) == (2, "")
    assert "line 5" in outcome.stderr


@pytest.mark.parametrize("failing", [0, 2])
def test_a_failure_on_the_ingest_thread_is_not_lost(monkeypatch, failing):
    batches = [EventBatch.of([number], [9]) for number in range(3)]

    def apply(self, batch):
        if batch is batches[failing]:
            raise InputError("refused")

    monkeypatch.setattr(ingest, "read_graph_events", lambda *_, **__: iter(batches))
    monkeypatch.setattr(ingest.SketchSet, "apply", apply)
    with pytest.raises(InputError, match="refused"):
        ingest.sketch_files(["edges.csv"], Settings())


def test_further_passes_make_a_rounded_mst_exact(tmp_path):
    chance = random.Random(5)
    graph = nx.gnp_random_graph(60, 0.5, seed=5)
    nx.set_edge_attributes(graph, {edge: round(chance.uniform(1, 9), 3) for edge in graph.edges}, "weight")
    nx.write_weighted_edgelist(graph, tmp_path / "edges.txt")
    truth = nx.minimum_spanning_tree(graph).size("weight")
    flags = ["--weight", 3, "--weight-ratio", 1.5, "--fold", "always", "--queries", "mst", "--json"]

    rounded = sketchops_here("analyze", tmp_path / "edges.txt", *flags).json()["mst"]
    exact = sketchops_here("analyze", tmp_path / "edges.txt", *flags, "--exact-mst").json()["mst"]
    assert not rounded["exact"] and truth < rounded["weight"] <= 1.5 * truth
    assert exact["exact"] and exact["weight"] == pytest.approx(truth)
    piped = sketchops_here("analyze", "-", *flags, "--exact-mst")
    assert piped.status == 2 and "needs a file" in piped.stderr


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")
def test_a_compile_is_announced_once_and_a_warm_call_never(capsys, caplog):
    caplog.set_level(logging.INFO, "sketchops")
    kernel = numba.njit(lambda x: x + 1)
    for announcements in (1, 0):
        with announcing_compiles():
            kernel(1), kernel(1.5)
        assert capsys.readouterr().err.count("Compiling") == announcements
