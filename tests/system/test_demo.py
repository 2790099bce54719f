import json
import os
import re
import signal
import subprocess
import urllib.parse
import urllib.request

import igraph
import pytest

from sketchops import GraphSketch
from sketchops.cli.demo import network
from sketchops.cli.demo.play import disagreements
from sketchops.local.processes import spawn, stop
from tests.support.broker import private_broker
from tests.support.cli import COMMAND
from tests.support.machines import descendants, survivors


def test_the_demo_s_truth_agrees_with_igraph(monkeypatch):
    monkeypatch.setattr(network, "ROUTERS_PER_REGION", 40)
    small = network.DemoNetwork(seed=3)
    for _ in small.story():
        graph, truth = igraph.Graph.TupleList(zip(*small.live_links(), strict=True)), small.truth()
        sizes, cut = graph.components().sizes(), graph.mincut()
        names = frozenset(frozenset(graph.vs[edge.tuple]["name"]) for edge in cut.es)
        assert truth == network.Truth(graph.vcount(), len(sizes), max(sizes), cut.value, names)


def test_a_wrong_result_is_caught():
    truth = network.Truth(3, 1, 3, 1, frozenset([frozenset("ab")]))
    connectivity = {"vertices": 3, "components": 1, "largest_component": 3, "certified": True}
    min_cut = {"value": 1, "exact": True, "cut_edges": [["b", "a"]]}
    assert disagreements({"connectivity": connectivity, "min_cut": min_cut}, truth) == []
    assert disagreements({"connectivity": connectivity, "min_cut": min_cut | {"value": 2, "cut_edges": []}}, truth) == [
        "min_cut.value is 2, not 1",
        "min_cut.cut_edges are not the links of the weakest cut",
    ]


def test_the_story_gives_the_true_answers_from_rows_too():
    rows, story = GraphSketch(fold="always"), network.DemoNetwork(seed=1)
    for step in story.story():
        rows.update(story.names[step.us], story.names[step.vs], step.deltas)
        results = {"connectivity": rows.connectivity().to_json(), "min_cut": rows.min_cut().to_json()}
        assert rows.folded and disagreements(results, story.truth()) == []


@pytest.mark.kafka
def test_the_demo_tells_its_story_keeps_its_page_up_and_leaves_nothing_after_ctrl_c(tmp_path):
    private_broker(tmp_path / "unused")  # Skips where Apache Kafka cannot be had.
    log = tmp_path / "log"
    with log.open("wb") as stderr:
        line = [*COMMAND, "demo", "--json", "--keep", "--pause", "0", "--queries", "bridges"]
        demo = spawn(line, stdout=subprocess.PIPE, stderr=stderr, env=os.environ | {"TMPDIR": str(tmp_path)})
    try:
        printed = demo.stdout.readline()
        assert printed, log.read_text()
        page = re.search(r"Watch it live at (\S+)", log.read_text())[1]
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(page) as response:
            assert response.headers.get_content_type() == "text/html"
        with opener.open(urllib.parse.urljoin(page, "api/export?what=edges&format=csv")) as response:
            edges = response.read()
        family = descendants(demo.pid)
        demo.send_signal(signal.SIGINT)
        assert demo.wait(60) == 0
        assert survivors(family) == []
    finally:
        stop([demo], grace=0)
        demo.stdout.close()
    results = json.loads(printed)
    assert [step["min_cut"] for step in results["steps"]] == [7, 4, 3, 2, 1, 0, 1, 4, 7]
    assert [step["components"] for step in results["steps"]] == [1, 1, 1, 1, 1, 2, 1, 1, 1]
    assert results["connectivity"]["edges_exact"] and results["bridges"]["count"] == 0
    assert edges.count(b"\n") == 1 + results["connectivity"]["edges"]
    assert "Starting Apache Kafka" in log.read_text() and "Checked against the truth" in log.read_text()
    assert not list(tmp_path.glob("sketchops-*"))
