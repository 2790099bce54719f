"""The lookups that a service makes, on the aggregator's own graph, and the description that it is given."""

import json
import re
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import pytest
from jsonschema import Draft202012Validator
from openapi_spec_validator import validate
from prometheus_client import CollectorRegistry

from consumers.aggregator.sparsifier import Sending
from consumers.web.endpoint import Endpoint
from consumers.web.questions import PARAMETERS
from consumers.web.site import Site
from sketchops.core.batch import TAG
from sketchops.settings.load import with_values
from sketchops.settings.root import Settings
from sketchops.settings.watches import Watch
from tests.support.lanes import Lanes
from tests.support.links import Event, batch_of
from tests.support.web import request

SETTINGS = with_values(
    Settings(watches=(Watch("pair", ("user:0", "user:9")),)),
    {"sketch.repeats": "replace", "answers.anchors": ["user:0"]},
)
GRAPH = nx.relabel_nodes(nx.path_graph(40), lambda number: f"{'ip' if number % 4 == 3 else 'user'}:{number}")
GRAPH.add_edges_from([("7", "user:50"), ("user:0", "user:2")])
BREAK = ("user:4", "user:5")


@pytest.fixture(scope="module")
def served():
    lanes = Lanes(SETTINGS)
    site = Site(SETTINGS, lanes.live)
    tag = Event("user:1", "user:1", time=1, edge_id="flagged", kind=TAG)
    lanes.moment(batch_of([*(Event(u, v, time=1) for u, v in GRAPH.edges), tag]), 1.0)
    for as_of in (2.0, 60.0):
        live, changes = lanes.moment(batch_of([Event(*BREAK, -1, time=2)]), as_of)
        list(map(site.changes.add, changes))
    site.show_live(live)
    site.show(lanes._queries.answer(None, lambda *_: Sending.NOTHING).result)
    with Endpoint(SETTINGS.http, CollectorRegistry(), lambda: True, lambda: True, site) as endpoint:
        yield endpoint.url, lanes


def post(url, vertices):
    return request(url, "/api/component", "POST", json.dumps({"vertices": vertices}))


def test_a_batch_gives_what_single_lookups_do_in_its_own_order(served):
    url, graph = served[0], nx.restricted_view(GRAPH, [], [BREAK])
    asked = ["user:9", "nobody", 7, "user:1", "user:9", "07"]
    batch = post(url, asked).json()
    for vertex, answer in zip(map(str, asked), batch["answers"], strict=True):
        assert answer.items() <= request(url, "/api/component", vertex=vertex).json().items()
        assert answer["size"] == (len(nx.node_connected_component(graph, vertex)) if vertex in graph else 0)
    assert (batch["answers"][3]["kinds"], batch["answers"][3]["tags"]) == ({"user": 4, "ip": 1}, {"flagged": 1})
    assert len({answer["group"] for answer in batch["answers"] if answer["found"]} - {None}) == 3
    assert batch["consistent"] and post(url, []).json()["answers"] == []


@pytest.mark.parametrize("vertices", ["a", [1.5], [None], ["a", ""], [0] * 100_001])
def test_a_bad_batch_is_refused(served, vertices):
    assert post(served[0], vertices).status == 400


def test_many_clients_wait_for_a_moment_and_none_is_refused(served):
    url, lanes = served
    with ThreadPoolExecutor(64) as clients:
        with lanes.live._standing.lock:
            asked = [clients.submit(request, url, "/api/component", vertex=f"User:{n}") for n in range(192)]
            assert request(url, "/healthz").status == 200 and not any(one.done() for one in asked)
        replies = [one.result() for one in asked]
    assert {reply.status for reply in replies} == {200} and replies[8].json()["near_matches"] == {"User:8": ["user:8"]}


def test_the_routes_are_as_they_are_described(served):
    url = served[0]
    description = request(url, "/api/openapi.json").json()
    validate(description)
    listed = set(re.findall(r"/api/[\w-]+(?![\w.-])", request(url, "/nothing").json()["error"]))
    assert description["paths"].keys() == listed >= {f"/api/{kind}" for kind in PARAMETERS}

    def check(operation, reply, status):
        response = operation["responses"]["200" if status == 200 else "default"]
        schema = response["content"][reply.headers.get_content_type()].get("schema")
        assert reply.status == status, reply.body
        if schema:
            assert "unavailable" not in reply.json()
            schema = schema.get("anyOf", [schema])[0] | {"components": description["components"]}
            assert [error.message[-200:] for error in Draft202012Validator(schema).iter_errors(reply.json())] == []

    examples = {"vertex": "user:1", "u": "user:0", "v": "user:4", "side": "user:0", "what": "edges"}
    bodies = {"/api/cut": {"side": ["user:0"]}, "/api/component": {"vertices": ["user:0", "nobody"]}}
    for path, item in description["paths"].items():
        parameters = {one["name"]: one["required"] for one in item["get"]["parameters"]}
        given = {name: examples[name] for name, is_required in parameters.items() if is_required}
        check(item["get"], request(url, path, **given, **{"without": "user:1"} if "what-if" in path else {}), 200)
        for name in given:
            check(item["get"], request(url, path, **{key: given[key] for key in given.keys() - {name}}), 400)
        if "u" in given or "vertex" in given:
            check(item["get"], request(url, path, **given | {next(iter(given)): "User:0"}), 200)
        forms = [{}, {"last": 1}] if "last" in parameters else [{}]
        refusals = [request(url, path, other=1, **form).json()["error"].partition("takes ")[2] for form in forms]
        assert set(", ".join(refusals).split(", ")) - {"none"} == parameters.keys()
        reply = request(url, path, "POST", json.dumps(bodies.get(path)))
        check(item.get("post", item["get"]), reply, 200 if "post" in item else 405)
