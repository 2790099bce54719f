import asyncio
import base64
import re
import socket
import threading
from contextlib import ExitStack
from urllib.parse import urlsplit

import pytest
from prometheus_client import CollectorRegistry, Gauge

from consumers.web import server
from consumers.web.endpoint import Endpoint
from consumers.web.server import RefusalError, Reply
from consumers.web.throttle import Throttle
from sketchops.errors import SettingsError, SketchopsError
from sketchops.settings.http import HttpSettings
from tests.support.web import request


def endpoint(ready=True, site=None, **http) -> Endpoint:
    registry = CollectorRegistry()
    Gauge("answer", "A gauge", registry=registry).set(42)
    return Endpoint(HttpSettings(**http), registry, lambda: True, lambda: ready, site)


def connect(url: str) -> socket.socket:
    address = urlsplit(url)
    return socket.create_connection((address.hostname, address.port), timeout=60)


def test_serves_metrics_and_probes_on_loopback():
    with endpoint(ready=False) as served:
        assert served.url.startswith("http://127.0.0.1:")
        assert b"answer 42.0" in request(served.url, "/metrics").body
        assert [request(served.url, path).status for path in ("/healthz", "/readyz", "/")] == [200, 503, 404]


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE", "PATCH"])
def test_is_read_only(method):
    with endpoint() as served:
        reply = request(served.url, "/metrics", method)
    assert (reply.status, reply.headers["Allow"]) == (405, "GET, HEAD")


def test_a_token_guards_all_but_the_probes(tmp_path):
    (tmp_path / "token").write_text("a=b=\r\n")
    offers = {
        "Bearer a=b=": 200,
        "Basic " + base64.b64encode(b"anyone:a=b=").decode(): 200,
        "Bearer a=b": 401,
        "Bearer": 401,
        "Basic ???": 401,
        "Bearer \xe9": 401,
        "": 401,
    }
    with endpoint(token_file=str(tmp_path / "token")) as served:
        got = {offer: request(served.url, "/metrics", headers={"Authorization": offer}).status for offer in offers}
        assert got == offers
        assert request(served.url, "/metrics").status == 401
        assert request(served.url, "/healthz").status == 200


class Graph:
    async def __call__(self, request):
        return Reply(await request.read() or b"every id")


@pytest.fixture
def listening_on_loopback(monkeypatch):
    """Whatever host the settings name, a test opens no port to the network."""
    listen = server._listen
    monkeypatch.setattr(server, "_listen", lambda _, port: listen("127.0.0.1", port))


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "graph.test"])
def test_off_loopback_the_graph_is_behind_a_token_that_is_made_if_need_be(listening_on_loopback, caplog, host):
    with endpoint(site=Graph(), host=host) as served:
        (token,) = re.findall(r"the token (\w{32}) ", caplog.text)
        statuses = {"/": 401, "/api/export": 401, "/metrics/": 401, "/metrics": 200, "/healthz": 200}
        assert {path: request(served.url, path).status for path in statuses} == statuses
        assert request(served.url, "/api/export", headers={"Authorization": f"Bearer {token}"}).body == b"every id"
    with endpoint(site=Graph(), host=host) as served:
        assert request(served.url, "/", headers={"Authorization": f"Bearer {token}"}).status == 401


@pytest.mark.parametrize("http", [{}, {"host": "0.0.0.0", "require_token": False}])
def test_no_token_is_needed_on_loopback_or_when_it_is_turned_off_by_name(listening_on_loopback, http):
    with endpoint(site=Graph(), **http) as served:
        assert request(served.url, "/api/export").body == b"every id"
    with pytest.raises(SettingsError, match="require_token is false"):
        HttpSettings(token="hunter2", require_token=False)


def test_bad_token_settings_are_named_and_never_shown(tmp_path):
    with pytest.raises(SettingsError, match=r"cannot read http\.token_file"):
        endpoint(token_file=str(tmp_path / "missing"))
    with pytest.raises(SettingsError, match="no spaces") as refusal:
        HttpSettings(token="two words")
    assert "two words" not in str(refusal.value)
    assert "hunter2" not in repr(HttpSettings(token="hunter2"))


def test_only_known_host_names_are_served():
    statuses = {"localhost:1": 200, "[::1]:1": 200, "Graph.Test": 200, "other.test": 421}
    with endpoint(allowed_hosts=("graph.test",)) as served:
        assert {host: request(served.url, "/metrics", headers={"Host": host}).status for host in statuses} == statuses


def test_a_port_in_use_is_named():
    with (
        endpoint() as first,
        pytest.raises(SketchopsError, match="--http-port"),
        endpoint(port=urlsplit(first.url).port),
    ):
        pass


def test_a_body_past_the_limit_is_refused_before_it_is_sent():
    with endpoint() as served:
        reply = request(served.url, "/metrics", "POST", headers={"Content-Length": str(server.MAX_BODY_BYTES + 1)})
    assert reply.status == 413


@pytest.mark.parametrize("end", [b"", b"\r\n\r\n"], ids=["unfinished", "finished"])
def test_a_head_past_the_limit_is_refused(end):
    with endpoint() as served, connect(served.url) as client:
        client.sendall(b"GET /metrics HTTP/1.1\r\nLong: " + b"a" * (server.MAX_HEADER_BYTES + 1) + end)
        assert client.recv(12).endswith(b" 400")


def test_a_body_in_chunks_has_the_same_limit():
    with endpoint() as served:
        halves = [bytes(server.MAX_BODY_BYTES // 2)] * 2
        statuses = [request(served.url, "/metrics", "POST", iter(body)).status for body in (halves, [*halves, b"x"])]
    assert statuses == [405, 413]


def test_a_posted_lookup_needs_the_token_and_a_known_host():
    with endpoint(site=Graph(), token="secret") as served:
        token = {"Authorization": "Bearer secret"}
        replies = [
            request(served.url, "/api/component", "POST", b"[]", headers)
            for headers in (token, {}, token | {"Host": "other.test"})
        ]
    assert [reply.status for reply in replies] == [200, 401, 421] and replies[0].body == b"[]"
    assert all(reply.headers["X-Content-Type-Options"] == "nosniff" for reply in replies)


def test_a_failure_tells_the_client_nothing_of_its_cause():
    async def broken(_):
        raise RuntimeError("private detail")

    with endpoint(site=broken) as served:
        reply = request(served.url, "/")
    assert reply.status == 500
    assert b"private" not in reply.body
    assert "default-src 'none'" in reply.headers["Content-Security-Policy"]


def test_unfinished_requests_hold_up_no_other_and_are_dropped(monkeypatch):
    monkeypatch.setattr(server, "PATIENCE_SECONDS", 1)
    with endpoint() as served, ExitStack() as stack:
        *clients, posting = [stack.enter_context(connect(served.url)) for _ in range(40)]
        for client in clients:
            client.sendall(b"GET /metrics HTTP/1.1\r\nHo")
        posting.sendall(b"POST /metrics HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n{")
        assert request(served.url, "/healthz").status == 200
        assert [client.recv(1) for client in clients] == [b""] * len(clients)
        assert posting.recv(12) == b"HTTP/1.1 400"


def test_connections_past_the_limit_get_a_503(monkeypatch):
    monkeypatch.setattr(server, "MAX_CONNECTIONS", 2)
    with endpoint() as served, connect(served.url), connect(served.url):
        reply = request(served.url, "/healthz")
    assert (reply.status, reply.headers["Retry-After"], reply.headers["Connection"]) == (503, "1", "close")


@pytest.mark.parametrize(("capacity", "wait_seconds"), [(1, 600), (2, 0.01)], ids=["queue full", "wait too long"])
def test_a_throttle_refuses_while_it_is_taken_and_then_opens_again(capacity, wait_seconds):
    async def ask_twice():
        throttle, done = Throttle(capacity, wait_seconds), threading.Event()
        working = asyncio.create_task(throttle.run(done.wait))
        await asyncio.sleep(0.01)
        with pytest.raises(RefusalError):
            await throttle.run(list)
        done.set()
        await working
        await asyncio.sleep(0.05)
        return await throttle.run(list)

    assert asyncio.run(ask_twice()) == []
