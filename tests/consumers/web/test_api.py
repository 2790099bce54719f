import json
import socket
import threading
import time
from dataclasses import replace
from itertools import pairwise

import networkx as nx
import pytest

from consumers.web.history import Timeline
from consumers.web.questions import Question
from sketchops.queries import lookups
from tests.support.cli import sketchops_here
from tests.support.moments import moment_of, ring, settings_with
from tests.support.web import request, serving

ODD = ["a b&c=d+e/%2F?#", "007", "-5", "żółw\t\n"]
GRAPH = nx.Graph([*nx.relabel_nodes(nx.gnm_random_graph(20, 60, seed=1), str).edges, *pairwise(ODD)])
SETTINGS = settings_with()


@pytest.fixture(scope="module")
def url():
    with serving(SETTINGS) as (site, url):
        site.show(moment_of(SETTINGS, GRAPH.edges, 7))
        yield url


def test_members_come_in_pages(url):
    members, offset = [], 0
    while offset is not None:
        page = request(url, "/api/component", vertex=3, offset=offset, limit=6).json()
        members, offset = members + page["members"], page["next_offset"]
    assert sorted(members) == sorted(nx.node_connected_component(GRAPH, "3"))
    assert (page["offsets"], page["complete"], page["certified"]) == ({"0": 7}, True, True)


def test_any_id_can_be_asked_about(url):
    for vertex in ODD:
        assert sorted(request(url, "/api/component", vertex=vertex).json()["members"]) == sorted(ODD)
    assert request(url, "/api/component", vertex="07").json()["found"] is False


def test_pairs_and_cuts_match_networkx(url):
    for u, v in [("0", "19"), ("4", "5"), ("0", "007")]:
        assert request(url, "/api/connected", u=u, v=v).json()["value"] == nx.has_path(GRAPH, u, v)
        cut = request(url, "/api/min-cut", u=u, v=v).json()
        assert (cut["value"], cut["exact"]) == (nx.edge_connectivity(GRAPH, u, v), True)
    side = ["1", "2", "007"]
    assert request(url, "/api/cut", side=side).json()["value"] == nx.cut_size(GRAPH, side)
    assert request(url, "/api/cut", "POST", json.dumps({"side": [1, 2, "007"]})).json()["value"] == nx.cut_size(
        GRAPH, side
    )


@pytest.mark.parametrize(
    ("path", "body", "status", "cause"),
    [
        ("/api/component", None, 400, "vertex is missing"),
        ("/api/component?vertex=", None, 400, "empty"),
        ("/api/component?vertex=1&vertex=2", None, 400, "more than once"),
        ("/api/component?vertex=%ff", None, 400, "UTF-8"),
        ("/api/component?vertex=" + "x" * 5000, None, 400, "4,096"),
        ("/api/component?vertex=1&limit=1001", None, 400, "1,000"),
        ("/api/component?vertex=1&offset=-1", None, 400, "whole number"),
        ("/api/component?vertx=1", None, 400, "takes vertex"),
        ("/api/cut?" + "side=1&" * 6000, None, 400, "POST"),
        ("/api/cut", '{"side": [1.5]}', 400, "must be JSON"),
        ("/api/cut", "[" * 5000, 400, "must be JSON"),
        ("/api/cut", '{"side": []}', 400, "got none"),
        ("/api/cut", json.dumps({"side": [1] * 100_001}), 400, "100,000"),
        ("/api/results", "{}", 405, "read-only"),
        ("/site.py", None, 404, "/api/component"),
        ("/../site.py", None, 404, "no such path"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_bad_request_is_told_why(url, path, body, status, cause):
    reply = request(url, path, "POST" if body else "GET", body)
    assert (reply.status, reply.headers["Content-Type"]) == (status, "application/json")
    assert cause in reply.json()["error"]


def test_answers_say_when_they_are_absent_stale_incomplete_or_lagging():
    moment, now = moment_of(SETTINGS, ring("a", 3)), time.time()
    with serving(SETTINGS) as (site, url):
        assert request(url, "/api/component", vertex="a0").status == 503
        for fields, marks in [
            ({"time": now + 3600}, []),
            ({"time": now - 3600, "covers_until": now - 3600}, ["stale"]),
            ({"time": now + 3600, "complete": False}, ["incomplete"]),
            ({"time": now + 3600, "caught_up": False}, ["lagging"]),
        ]:
            site.show(replace(moment, **fields))
            assert request(url, "/api/results").json()["marks"] == marks
            assert request(url, "/api/connected", u="a0", v="a1").json()["marks"] == marks


def test_a_slow_lookup_holds_up_nothing_else(monkeypatch):
    inside, done, replies = threading.Event(), threading.Event(), []
    real = lookups.min_cut_between
    monkeypatch.setattr(lookups, "min_cut_between", lambda *asked: (inside.set(), done.wait(), real(*asked))[-1])
    with serving(SETTINGS) as (site, url):
        site.show(moment_of(SETTINGS, ring("a", 4), 1))
        slow = threading.Thread(target=lambda: replies.append(request(url, "/api/min-cut", u="a0", v="a1").json()))
        slow.start()
        try:
            assert inside.wait(60)
            site.show(moment_of(SETTINGS, ring("a", 4)[1:], 2))
            assert request(url, "/api/component", vertex="a0").json()["offsets"] == {"0": 2}
            assert request(url, "/healthz").status == 200
        finally:
            done.set()
            slow.join()
    assert (replies[0]["value"], replies[0]["offsets"]) == (2, {"0": 1})


def test_throughput_leaves_out_what_a_restart_reads_back():
    history, moment = Timeline(), moment_of(SETTINGS, ring("a", 3))
    for second, events, complete in [
        (1, 10, False),
        (2, 9000, True),
        (3, 9100, True),
        (4, 9200, True),
        (5, 9300, True),
    ]:
        history.add(replace(moment, time=second, events=events, complete=complete), moment.answers)
    assert [point.rate for point in history.since(0)] == [None, None, None, None, 100]
    assert [point.time for point in history.since(4)] == [5]


@pytest.mark.parametrize(
    "asked", [("component", "007"), ("connected", "1", "-5"), ("min-cut", "1", "2"), ("cut", "1", "2")]
)
def test_the_command_gives_one_answer_from_a_file_and_from_an_aggregator(url, tmp_path, asked):
    path = tmp_path / "edges.jsonl"
    path.write_text("".join(json.dumps({"u": u, "v": v}) + "\n" for u, v in GRAPH.edges))
    from_file = sketchops_here("lookup", "--json", "--input", path, "--", *asked).json()
    served = sketchops_here("lookup", "--json", "--url", url, "--", *asked).json()
    view = moment_of(SETTINGS, GRAPH.edges).sketches.graph.view()
    assert from_file.items() <= served.items()
    assert json.loads(json.dumps(Question(asked[0], asked[1:]).answer(view))).items() <= from_file.items()


def test_the_command_lists_every_member_as_plain_text(url, tmp_path):
    assert "  żółw\\t\\n\n" in sketchops_here("lookup", "component", "007", "--url", url).stdout
    assert sketchops_here("lookup", "component", "1", "--url", url).stdout.split("members\n")[1].count("\n") == 20
    (tmp_path / "side").write_bytes(b"\xef\xbb\xbf1\r\n2\r\n\r\n")
    cut = sketchops_here("lookup", "cut", "3", "--side-file", tmp_path / "side", "--url", url, "--json").json()
    assert cut["value"] == nx.cut_size(GRAPH, ["1", "2", "3"])


def test_the_command_names_what_went_wrong(monkeypatch):
    def fails(*arguments):
        done = sketchops_here("lookup", *arguments)
        return done.status, done.stderr

    guarded = settings_with({"http.token": "hunter2"})
    with serving(guarded) as (site, url), socket.socket() as silent:
        site.show(moment_of(guarded, ring("a", 3)))
        silent.bind(("127.0.0.1", 0))
        for arguments, status, cause in [
            (("connected", "a0", "--url", url), 2, "two vertices"),
            (("component", "a0", "--url", url), 2, "SKETCHOPS_HTTP_TOKEN"),
            (("component", "a0", "--url", url.replace("http", "ftp")), 2, "--url takes"),
            (("component", "a0", "--url", f"127.0.0.1:{silent.getsockname()[1]}"), 1, "cannot reach"),
        ]:
            got_status, message = fails(*arguments)
            assert got_status == status
            assert cause in message
        monkeypatch.setenv("SKETCHOPS_HTTP_TOKEN", "hunter2")
        assert sketchops_here("lookup", "component", "a0", "--url", url, "--json").json()["size"] == 3
