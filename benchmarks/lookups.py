"""Lookups over HTTP on loopback, in the server's processor time. The clients run in another process."""

from __future__ import annotations

import asyncio
import json
import multiprocessing
import re
import time
from collections.abc import Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from urllib.parse import urlsplit

import numpy as np

from benchmarks.measure import Plan, Row

_CLIENTS, _REQUESTS, _BATCH = 64, 6400, 1000
_MEMBERS = 5  # A customer, with four other ids.


def _ask(url: str, requests: list[bytes]) -> int:
    """Sends them over connections that are kept open, and counts those that were refused."""

    async def client(share: list[bytes]) -> int:
        reader, writer = await asyncio.open_connection("127.0.0.1", urlsplit(url).port)
        refused = 0
        for request in share:
            writer.write(request)
            head = await reader.readuntil(b"\r\n\r\n")
            await reader.readexactly(int(re.findall(rb"(?i)content-length: (\d+)", head)[0]))
            refused += not head.startswith(b"HTTP/1.1 200")
        writer.close()
        return refused

    async def everyone() -> int:
        return sum(await asyncio.gather(*(client(requests[start::_CLIENTS]) for start in range(_CLIENTS))))

    return asyncio.run(everyone())


def _get(path: str) -> bytes:
    return f"GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode()


def _post(ids: list[str]) -> bytes:
    body = json.dumps({"vertices": ids})
    return f"POST /api/component HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode()


class _Aggregator:
    """Its graph and its site, with no Kafka."""

    def __init__(self, customers: int) -> None:
        from consumers.aggregator.current import CurrentGraph
        from consumers.aggregator.queries import QueryRunner
        from consumers.aggregator.sparsifier import Sending
        from consumers.changes.feed import ChangeFeed
        from consumers.runtime.metrics import AggregatorMetrics
        from consumers.web.site import Site
        from sketchops.settings.load import with_values
        from sketchops.settings.root import Settings

        self.settings = settings = with_values(Settings(), {"sketch.repeats": "replace", "queries": ("connectivity",)})
        self._graph, self._feed, self._offset = CurrentGraph(settings), ChangeFeed(settings), 0
        others = range(customers * (_MEMBERS - 1))
        self.change([f"user:{n // (_MEMBERS - 1)}" for n in others], [f"device:{n}" for n in others], 1)
        self.site = Site(settings, self._graph)
        queries = QueryRunner(settings, self._graph, AggregatorMetrics(settings.graph, None, settings.queries))
        self.site.show(queries.answer(None, lambda *_: Sending.NOTHING).result)

    def change(self, us: list[str], vs: list[str], delta: int) -> float:
        """The wall time from a moment's arrival to its changes."""
        from consumers.aggregator.alignment import Position
        from consumers.aggregator.merging import Arrival
        from consumers.runtime.round_result import Moment
        from sketchops.core.batch import EventBatch
        from sketchops.engine.sketchset import SketchSet

        sketches, self._offset = SketchSet(self.settings), self._offset + 1
        sketches.apply(EventBatch.of(us, vs, delta, None, self._offset))
        moment = Moment({0: self._offset}, True, True, time.time(), 0, [], consistent=True)
        began = time.perf_counter()
        self._graph.advance(Arrival(Position(), sketches, self._offset == 1), moment, self._feed)
        return time.perf_counter() - began

    def split_delays(self, load: Future[int] | None) -> list[float]:
        delays: list[float] = []
        while len(delays) < 20 or (load is not None and not load.done()):
            self.change(["user:0"], ["user:1"], 1)
            time.sleep(0.02)
            delays.append(self.change(["user:0"], ["user:1"], -1))
        return delays


def run(plan: Plan) -> Iterator[Row]:
    from prometheus_client import CollectorRegistry

    from consumers.web.endpoint import Endpoint
    from consumers.web.server import Reply

    async def empty_site(request: object) -> Reply:
        return Reply.json({})

    customers = max(plan.scaled(200_000), 2000)
    aggregator, rng = _Aggregator(customers), np.random.default_rng(1)
    http, always = aggregator.settings.http, lambda: True

    def ids(count: int) -> list[str]:
        return [f"user:{number}" for number in rng.integers(0, customers, count)]

    singles = [_get(f"/api/component?vertex={one}") for one in ids(_REQUESTS)]
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as clients,
        Endpoint(http, CollectorRegistry(), always, always, aggregator.site) as served,
        Endpoint(http, CollectorRegistry(), always, always, empty_site) as empty,
    ):

        def rate(url: str, requests: list[bytes]) -> tuple[float, int]:
            clients.submit(_ask, url, requests[:2]).result()
            began = time.process_time()
            refused = clients.submit(_ask, url, requests).result()
            return len(requests) / (time.process_time() - began), refused

        (nothing, _), (single, refused) = rate(empty.url, singles), rate(served.url, singles)
        figure = f"{single / nothing:.2f}x ({single:,.0f} against {nothing:,.0f} a processor second)"
        yield Row("Single lookups against an empty route", figure, "0.5x", single >= nothing / 2)
        batches, more_refused = rate(served.url, [_post(ids(_BATCH)) for _ in range(2 * _CLIENTS)])
        figure, is_met = f"{batches * _BATCH:,.0f} ids a processor second", batches * _BATCH >= 100_000
        yield Row(f"Lookups in batches of {_BATCH:,}", figure, "100,000", is_met)
        yield Row(f"Refusals with {_CLIENTS} clients", str(refused + more_refused), "0", not refused + more_refused)
        calm = float(np.median(aggregator.split_delays(None)))
        busy = float(np.median(aggregator.split_delays(clients.submit(_ask, served.url, singles))))
        figure = f"{busy / calm:.2f}x ({1000 * busy:.1f} ms against {1000 * calm:.1f} ms)"
        yield Row("A split in the fast lane while they run, in wall time", figure, "1.5x", busy <= 1.5 * calm)
