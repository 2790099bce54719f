"""The HTTP endpoint of a worker or an aggregator."""

import logging
from collections.abc import Awaitable, Callable, Iterable, Sequence
from typing import Self

from prometheus_client import CollectorRegistry, Metric
from prometheus_client.exposition import choose_encoder
from prometheus_client.registry import Collector

from consumers.runtime.metrics import CAUSE_LABEL
from consumers.web.access import Access
from consumers.web.server import BackgroundServer, RefusalError, Reply, Request, require_get
from sketchops.settings.http import HttpSettings

log = logging.getLogger(__name__)


class _WithoutIds(Collector):
    def __init__(self, registry: CollectorRegistry) -> None:
        self._registry = registry

    def collect(self) -> Iterable[Metric]:
        for family in self._registry.collect():
            family.samples = [
                one._replace(labels=one.labels | {CAUSE_LABEL: "withheld"}) if CAUSE_LABEL in one.labels else one
                for one in family.samples
            ]
            yield family


class Endpoint:
    """Serves /metrics, /healthz and /readyz, and the site if there is one, for as long as the context is open.

    `healthy`, `ready` and `remarks` are called on the server's thread, and must return at once. `remarks` gives the
    lines that /healthz shows below its verdict.
    """

    def __init__(
        self,
        http: HttpSettings,
        registry: CollectorRegistry,
        healthy: Callable[[], bool],
        ready: Callable[[], bool],
        site: Callable[[Request], Awaitable[Reply]] | None = None,
        remarks: Callable[[], Sequence[object]] = list,
    ) -> None:
        self._http = http
        self._access = Access(http)
        self._registry = registry
        self._probes = {"/healthz": (healthy, "unhealthy"), "/readyz": (ready, "not ready")}
        self._site, self._remarks = site, remarks

    def __enter__(self) -> Self:
        self._server = BackgroundServer(self._respond, self._http.host, self._http.port)
        if self._site and self._access.made_token:
            log.warning(
                "the page and the API can be reached from other machines, so they require the token %s until the "
                "next start. Set http.token to choose a lasting one, or http.require_token: false to need none.",
                self._access.made_token,
            )
        return self

    def __exit__(self, *_: object) -> None:
        self._server.close()

    @property
    def url(self) -> str:
        """Where this machine reaches the endpoint, with no slash at the end."""
        host, port = self._server.address
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"

    async def _respond(self, request: Request) -> Reply:
        self._access.check_host(request)
        if request.path in self._probes:  # They tell nothing of the graph, and orchestrators send no token.
            require_get(request)
            passes, failure = self._probes[request.path]
            verdict, status = ("ok", 200) if passes() else (failure, 503)
            remarks = self._remarks() if request.path == "/healthz" else ()
            return Reply("".join(f"{line}\n" for line in (verdict, *remarks)).encode(), status=status)
        self._access.check_token(request)
        if request.path == "/metrics":
            require_get(request)
            encode, content_type = choose_encoder(request.headers.get("Accept", ""))
            shown = self._registry if self._access.may_see_ids(request) else _WithoutIds(self._registry)
            return Reply(encode(shown), content_type)
        if self._site is None:
            raise RefusalError(404, "a worker serves /metrics, /healthz and /readyz; the aggregator has the rest")
        return await self._site(request)
