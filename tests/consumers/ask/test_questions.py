"""One question by command, over HTTP and in the library; exports in each format; the graph of an earlier time."""

import csv
import io
import json
import re
import shlex
import subprocess
from datetime import UTC, datetime
from xml.etree import ElementTree

import networkx as nx
import pandas as pd
import pytest

from benchmarks import shapes
from producers import EdgeProducer
from sketchops import GraphSketch
from sketchops.settings.watches import Watch
from tests.support.cli import sketchops_here
from tests.support.moments import ring, settings_with
from tests.support.paths import DOCS
from tests.support.web import play, request, serving

EDGES = [*ring("a", 6), *ring("b", 3), ("a0", "New York"), ("New York", "b0"), ("b1", '<é & "leaf">')]
GRAPH = nx.Graph(EDGES)
SETTINGS = settings_with({"watches": (Watch("east", ("a0", "b0"), 2),)})


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("questions") / "edges.jsonl"
    path.write_text("".join(json.dumps({"u": u, "v": v}) + "\n" for u, v in EDGES))
    return path


@pytest.fixture(scope="module")
def url():
    with serving(SETTINGS) as (site, url):
        play(site, SETTINGS, EDGES)
        yield url


def pairs(edges):
    return {frozenset(edge[:2]) for edge in edges}


@pytest.mark.parametrize(
    ("words", "parameters", "in_library", "expected"),
    [
        (["path", "a1", "b0"], {"u": "a1", "v": "b0"}, lambda g: g.path("a1", "b0"), {"hops": 3, "shortest": True}),
        (
            ["path", "a1", "a0", "--without-edge", "a0", "a1"],
            {"u": "a1", "v": "a0", "without_edge": ["a0", "a1"]},
            lambda g: g.without(edges=[("a0", "a1")]).path("a1", "a0"),
            {"path": ["a1", "a2", "a3", "a4", "a5", "a0"]},
        ),
        (
            ["connected", "a1", "b1", "--without", "New York"],
            {"u": "a1", "v": "b1", "without": "New York"},
            lambda g: g.without(["New York"]).connected("a1", "b1"),
            {"value": False, "certified": True},
        ),
        (
            ["what-if", "--without", "b1", "--without-edge", "a0", "New York"],
            {"without": "b1", "without_edge": ["a0", "New York"]},
            lambda g: g.what_if(["b1"], [("a0", "New York")]),
            {"components": 3, "cut_off": 4, "exact": True},
        ),
        (["cut-vertices"], {}, lambda g: g.cut_vertices(), {"vertices": ["a0", "New York", "b0", "b1"]}),
        (["bridges"], {}, lambda g: g.bridges(), {"cuts_off": [5, 4, 1]}),
        (["degrees"], {}, lambda g: g.degrees(), {"degrees": [3, 3, 3, 2, 2, 2, 2, 2, 2, 2, 1]}),
    ],
)
def test_each_way_of_asking_gives_the_same_answer(file, url, words, parameters, in_library, expected):
    answer = in_library(GraphSketch.from_file(file)).to_json()
    assert expected.items() <= answer.items()
    assert answer.items() <= request(url, f"/api/{words[0]}", **parameters).json().items()
    for source in (("--input", file), ("--url", url)):
        assert answer.items() <= sketchops_here("lookup", *words, *source, "--json").json().items()


def test_watches_are_served(url):
    answer = request(url, "/api/watches").json()
    assert (answer["broken"], answer["exact"], answer["consistent"]) == (1, True, True)
    assert answer["watches"] == [{"name": "east", "holds": False, "rule": "a0 and b0 have a cut of at least 2"}]


def test_a_mistyped_id_gets_a_hint_in_place_of_a_cut(file, url):
    printed = sketchops_here("lookup", "min-cut", "a1", "new york ", "--input", file).stdout
    assert printed == "'new york ' has no live edge. Did you mean 'New York'?\n"
    answer = request(url, "/api/min-cut", u="A1", v="b0").json()
    assert list(answer.items())[:2] == [("unknown", ["A1"]), ("near_matches", {"A1": ["a1"]})]


@pytest.mark.parametrize("question", [["what-if"], ["path", "a1", "b0"], ["component", "a1"], ["bridges"]])
def test_assuming_a_mistyped_id_or_link_down_fails_with_no_verdict(file, url, question):
    for source in (("--input", file), ("--url", url)):
        for down in (("--without", "New Yrok"), ("--without-edge", "a0", "New Yrok")):
            done = sketchops_here("lookup", *question, *down, *source, "--json")
            assert (done.status, done.stdout) == (2, "")
            assert "is not in the graph" in done.stderr and "Did you mean 'New York'?" in done.stderr


def test_the_refusal_of_a_what_if_names_what_is_not_up(url):
    reply = request(url, "/api/what-if", without="A1")
    assert reply.status == 400
    assert reply.json().keys() == {"error", "unknown", "unknown_edges", "near_matches"}
    assert (reply.json()["unknown"], reply.json()["near_matches"]) == (["A1"], {"A1": ["a1"]})


def test_an_excluded_hub_joins_nothing_and_is_still_listed(file):
    def ask(*words):
        return sketchops_here("lookup", *words, "--input", file, "--set", "answers.max_degree=2", "--json").json()

    assert sorted(ask("component", "a1")["members"]) == ["a1", "a2", "a3", "a4", "a5"]
    assert ask("path", "a1", "a0")["left_out"] == ["a0"]
    assert ask("degrees")["excluded"][:4] == [True, True, True, False]


def read_back(path):
    """The rows of an export, by a reader that shares no code with ours."""
    if path.suffix == ".graphml":
        graph = nx.read_graphml(path)
        rows = [{"source": u, "target": v, **values} for u, v, values in graph.edges(data=True)]
        return rows or [{"vertex": vertex, **values} for vertex, values in graph.nodes(data=True)]
    return getattr(pd, f"read_{path.suffix[1:]}")(path).to_dict("records")


@pytest.mark.parametrize("extension", ["csv", "graphml", "json", "parquet"])
def test_the_extension_picks_the_format(file, url, tmp_path, extension):
    def exported(what):
        path, twin = (tmp_path / f"{name}.{extension}" for name in (what, "twin"))
        assert sketchops_here("export", what, "--input", file, "-o", path).status == 0
        GraphSketch.from_file(file).export(what, twin)
        assert path.read_bytes() == twin.read_bytes() == request(url, "/api/export", what=what, format=extension).body
        return read_back(path)

    assert pairs((row["source"], row["target"]) for row in exported("edges")) == pairs(EDGES)
    assert pairs((row["source"], row["target"]) for row in exported("bridges")) == pairs(nx.bridges(GRAPH))
    found = {row["vertex"]: row["cuts_off"] for row in exported("cut-vertices")}
    assert found == {"a0": 5, "New York": 4, "b0": 3, "b1": 1}


def test_a_picture_has_each_vertex_in_a_place_of_its_own(file, tmp_path):
    assert sketchops_here("export", "edges", "--input", file, "-o", tmp_path / "net.SVG").status == 0
    dots = ElementTree.parse(tmp_path / "net.SVG").findall(".//{*}circle")
    assert {dot[0].text for dot in dots} == set(GRAPH)
    assert len({(dot.get("cx"), dot.get("cy")) for dot in dots}) == len(GRAPH)
    assert {dot[0].text for dot in dots if dot.get("stroke")} == set(nx.articulation_points(GRAPH))


def test_a_folded_graph_refuses_to_export_some_edges_as_all(tmp_path):
    path = tmp_path / "dense.txt"
    path.write_text("".join(f"{u} {v}\n" for u, v in zip(*shapes.clique(150), strict=True)))
    done = sketchops_here("export", "edges", "--input", path, "--fold", "always", "--k", 4, "-o", tmp_path / "e.csv")
    assert done.status != 0 and "not every edge is known" in done.stderr and not (tmp_path / "e.csv").exists()


def test_until_gives_the_graph_of_that_time(bootstrap, graph_name):
    with EdgeProducer(bootstrap, graph_name) as producer:
        producer.insert("a", "b", time=datetime(2024, 3, 1, 2, 0, tzinfo=UTC))
        producer.insert("b", "c", time=datetime(2024, 3, 1, 2, 30, tzinfo=UTC))
        producer.delete("a", "b", time=datetime(2024, 3, 1, 3, 30, tzinfo=UTC))
    live = ("--bootstrap", bootstrap, "--graph", graph_name)
    then = sketchops_here("lookup", "path", "a", "c", *live, "--until", "2024-03-01T03:00Z", "--json").json()
    assert (then["path"], then["until"]) == (["a", "b", "c"], "2024-03-01T03:00:00Z")
    done = sketchops_here("export", "edges", *live, "--until", "00:30", "-o", "-")
    assert pairs(list(csv.reader(io.StringIO(done.stdout)))[1:]) == pairs(["bc"])
    assert "taking 00:30 as" in done.stderr
    replayed = sketchops_here("replay", *live, "--until", "00:30", "--json").json()
    assert replayed["connectivity"]["edges"] == 1
    for flags, cause in ((("--until", "0:30"), "clock time or an offset"), (("--offsets", "00:30"), "clock time")):
        refused = sketchops_here("replay", *live, *flags)
        assert refused.status == 2 and cause in refused.stderr


def test_the_examples_in_the_manual_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    setup, *commands = "".join(re.findall(r"```sh\n(.*?)```", (DOCS / "questions.md").read_text(), re.S)).splitlines()
    subprocess.run(setup, shell=True, check=True)
    outcomes = [sketchops_here(*shlex.split(command, comments=True)[1:]) for command in commands]
    assert {outcome.status for outcome in outcomes} == {0}
    assert outcomes[0].stdout.split()[-4:] == ["fra", "lon", "dub", "cork"]
    assert outcomes[1].stdout.split()[-4:] == ["lon", "2", "dub", "1"]
    what_if = next(done for command, done in zip(commands, outcomes, strict=True) if "--without ams" in command)
    assert re.search(r"components +2\n.*\ncut_off +1\n", what_if.stdout)
    assert outcomes[-1].stdout.strip() == commands[-1].partition("# ")[2]
