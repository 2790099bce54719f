"""A site served on a free loopback port, and a plain client for it."""

import json
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection, HTTPMessage
from urllib.parse import urlencode, urlsplit

from prometheus_client import CollectorRegistry
from werkzeug.exceptions import NotFound
from werkzeug.middleware.http_proxy import ProxyMiddleware
from werkzeug.serving import make_server

from consumers.changes.feed import ChangeFeed, StoredFeed
from consumers.changes.records import decode_change
from consumers.web.endpoint import Endpoint
from consumers.web.site import Site
from sketchops.settings.root import Settings
from tests.support.moments import feed_records, moment_of


@dataclass(frozen=True)
class Reply:
    status: int
    headers: HTTPMessage
    body: bytes

    def json(self):
        return json.loads(self.body)


def request(url: str, path: str, method="GET", body=None, headers=None, **parameters) -> Reply:
    connection = HTTPConnection(urlsplit(url).netloc, timeout=120)
    try:
        query = f"?{urlencode(parameters, doseq=True)}" if parameters else ""
        connection.request(method, path + query, body, headers or {})
        response = connection.getresponse()
        return Reply(response.status, response.headers, response.read())
    finally:
        connection.close()


class ShownGraph:
    """Answers every lookup from the sketches of the round that the site was last shown."""

    def look_up(self, question, at_once=False):
        return None

    def group_of(self, vertex):
        return None

    def whole(self, oldest):
        return oldest.sketches, oldest


@contextmanager
def serving(settings: Settings) -> Iterator[tuple[Site, str]]:
    """The site is not entered, so it reaches for no broker."""
    site = Site(settings, ShownGraph())
    with Endpoint(settings.http, CollectorRegistry(), lambda: True, lambda: True, site) as endpoint:
        yield site, endpoint.url


def play(site: Site, settings: Settings, *edge_lists) -> None:
    """Show each graph in turn, with the changes that lead from one to the next."""
    feed = ChangeFeed(settings, StoredFeed(last_change=len(site.changes.after(0))))
    for offset, edges in enumerate(edge_lists):
        moment = moment_of(settings, edges, offset)
        site.show(moment)
        for topic, _, value in feed_records(
            feed, moment, site.show_live if settings.watches or settings.aggregator.outage_expiry else id
        ):
            if topic.endswith(".changes"):
                site.changes.add(decode_change(value))


@contextmanager
def behind_a_proxy(url: str, prefix: str) -> Iterator[str]:
    """The address of a reverse proxy that serves `url` under `prefix`, and nothing outside it."""
    proxy = ProxyMiddleware(NotFound(), {prefix: {"target": url, "remove_prefix": True, "host": None}})
    server = make_server("127.0.0.1", 0, proxy, threaded=True)
    thread = threading.Thread(target=server.serve_forever, args=(0.05,))
    thread.start()
    try:
        yield f"http://127.0.0.1:{server.port}{prefix}"
    finally:
        server.shutdown()
        thread.join()
