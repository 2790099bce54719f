"""The aggregator's page and JSON API. Answers come from the live graph where it has them, and else from a view."""

import asyncio
import time
from collections.abc import Callable
from functools import cache, partial
from importlib.resources import files
from typing import Any, Protocol, Self, TypeVar

from consumers.changes.reading import KEPT, RecentChanges
from consumers.runtime.round_result import LiveResult, RoundResult
from consumers.web.download import Downloads
from consumers.web.history import Timeline
from consumers.web.map import MAX_AROUND, graph_map
from consumers.web.openapi import description
from consumers.web.overview import marks, overview, position, watch_panel
from consumers.web.parameters import ASSUMED, QueryString, VerticesBody, posted_ids, read_question
from consumers.web.past_changes import MAX_BACK, past_changes
from consumers.web.questions import PARAMETERS, Question, add_groups
from consumers.web.server import RefusalError, Reply, Request, require_get
from consumers.web.throttle import Allowance, Throttle
from sketchops.core.ids import id_text
from sketchops.engine.sketchset import SketchSet
from sketchops.errors import UnavailableError
from sketchops.live.watches.watcher import WatchStates
from sketchops.queries.assumption import Assumption, NotInGraphError
from sketchops.settings.root import Settings
from sketchops.settings.watches import MAX_WATCHES

T = TypeVar("T")

PAGE_CHANGES = 30
_QUICK = ("component", "connected")
_RETRY_SECONDS = 0.002
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml", "txt": "text/plain"}


class ServedGraph(Protocol):
    """`CurrentGraph` has the details."""

    def look_up(self, question: Question, at_once: bool = False) -> tuple[dict[str, Any], LiveResult] | None: ...

    def look_up_many(self, ids: list[str]) -> tuple[dict[str, Any], LiveResult]: ...

    def group_of(self, vertex: str) -> str | None: ...

    def whole(self, oldest: RoundResult) -> tuple[SketchSet, LiveResult]: ...


class Site:
    """As a context, it also follows the changes topic, so that it shows only changes that were committed."""

    def __init__(self, settings: Settings, graph: ServedGraph) -> None:
        self._settings, self._graph = settings, graph
        self._live: LiveResult | None = None
        self._result: RoundResult | None = None
        self._history = Timeline()
        self.changes = RecentChanges(settings)
        self._quick, self._slow, self._maps, self._pasts = (Throttle(capacity) for capacity in (10, 3, 3, 2))
        self._searches = Allowance(8)  # For near matches. A service may miss thousands of times a second.
        self._downloads, self._reads_kafka = Downloads(), False

    def __enter__(self) -> Self:
        self.changes.start()
        self._reads_kafka = True
        return self

    def __exit__(self, *_: object) -> None:
        self.changes.stop()

    def show(self, result: RoundResult) -> None:
        if self._live is None or self._result is None:
            self._history.add(result, result.answers)
        self._result = result

    def show_live(self, live: LiveResult) -> None:
        self._live = live
        if (result := self._result) is not None and live.is_ahead_of(result):
            self._history.add(live, result.answers_with(live))

    async def __call__(self, request: Request) -> Reply:
        try:
            answer = await self._route(request.path.removeprefix("/api/"), request)
        except NotInGraphError as error:
            return Reply.json({"error": str(error)} | error.fields, 400)
        except UnavailableError as error:
            answer = {"unavailable": str(error)} | self._position(self._latest())
        return answer if isinstance(answer, Reply) else Reply.json(answer)

    async def _route(self, name: str, request: Request) -> object:
        if name == "component" and request.method == "POST":
            QueryString(request)
            ids, _ = await posted_ids(request, VerticesBody), self._latest()
            answer, moment = await _between_moments(self._graph.look_up_many, ids)
            return answer | self._position(moment)
        if name in PARAMETERS:
            return await self._lookup(await read_question(name, request))
        require_get(request)
        match name:
            case "page":
                return self._page(request)
            case "results":
                QueryString(request)
                return (result := self._latest()).answers.to_json() | self._position(result)
            case "watches":
                return self._watches(request)
            case "changes":
                return await self._changes(request)
            case "map":
                return await self._maps.run(partial(self._map, request))
            case "export":
                return await self._slow.run(lambda: self._downloads.start(self._whole()[0], request, self._reads_kafka))
            case "openapi.json":
                QueryString(request)
                return description()
        if asset := _assets().get(request.path):
            return Reply(*asset)
        names = ("results", "changes", "watches", "export", *PARAMETERS, "openapi.json")
        raise RefusalError(404, f"no such path; there are /, /metrics, {', '.join(f'/api/{one}' for one in names)}")

    def _latest(self) -> RoundResult:
        if self._result is None:
            raise RefusalError(503, "there are no results yet; the aggregator is reading snapshots")
        return self._result

    def _position(self, result: RoundResult | LiveResult) -> dict[str, object]:
        return position(result) | {"marks": marks(result, self._settings, time.time())}

    def _whole(self) -> tuple[SketchSet, RoundResult | LiveResult]:
        """For whatever takes a view: a copy of the graph that is no older than the last results, and its moment."""
        return self._graph.whole(self._latest())

    async def _lookup(self, question: Question) -> object:
        """A trip to a thread costs several times as much as a quick lookup."""
        self._latest()
        if question.kind not in _QUICK:
            return await self._slow.run(partial(self._answer, question))
        found = await _between_moments(self._graph.look_up, question, True)
        is_miss = found and (found[0].get("found") is False or found[0].get("unknown"))
        if found is None or (is_miss and self._searches.take()):
            return await self._quick.run(partial(self._answer, question))
        return found[0] | self._position(found[1])

    def _answer(self, question: Question) -> object:
        if found := self._graph.look_up(question):
            return found[0] | self._position(found[1])
        sketches, moment = self._whole()
        answer = question.answer(sketches.whole_view(), sketches.answers, sketches.links, sketches.tags.held)
        add_groups(answer, lambda member, _: None if question.assumes_down else self._graph.group_of(member))
        return answer | self._position(moment)

    def _map(self, request: Request) -> object:
        given = QueryString(request, "around", "groups", *ASSUMED)
        around, as_groups = given.any_texts("around")[:MAX_AROUND], bool(given.number("groups", 0, 0, 1))
        sketches, moment = self._whole()
        down = Assumption.in_table(sketches.links, *given.assumed())
        return graph_map(sketches, around, down, as_groups, self.changes.after(0)) | self._position(moment)

    def _watches(self, request: Request) -> object:
        limit = QueryString(request, "limit").number("limit", MAX_WATCHES, 1, MAX_WATCHES)
        live = self._live
        states = WatchStates.of(self._settings.watches, live.watches if live else {}, limit)
        return states.to_json() | self._position(live or self._latest())

    async def _changes(self, request: Request) -> object:
        if request.query.keys() & {"last", "before", "vertex"}:
            given = QueryString(request, "last", "before", "vertex")
            count, before = given.number("last", 100, 1, MAX_BACK), given.number("before", 2**62)
            vertex = id_text(given.text("vertex")) if given.any_texts("vertex") else None
            return await self._pasts.run(
                partial(past_changes, self._settings, self.changes, count, before, vertex, self._reads_kafka)
            )
        given = QueryString(request, "after", "limit")
        changes = self.changes.after(given.number("after", 0))
        limit = given.number("limit", 100, 1, KEPT)
        return {"changes": changes[:limit], "more": len(changes) > limit}

    def _page(self, request: Request) -> object:
        since_ms = QueryString(request, "since").number("since", 0)
        result, live, now = self._result, self._live, time.time()
        return {
            "graph": self._settings.graph,
            "now": now,
            "moment": result and overview(result, live, self._settings, now),
            "watches": watch_panel(self._settings, live.watches if live else {}, self.changes.after(0)),
            "history": self._history.since(since_ms / 1000),
            "changes": self.changes.after(0)[-PAGE_CHANGES:],
            "changes_problem": self.changes.problem,
            "kafka_problem": self._kafka_problem(result),
        }

    def _kafka_problem(self, result: RoundResult | None) -> str | None:
        """Once there is a result the topics exist, so a reader that fails has lost the broker."""
        if result is None or self.changes.problem is None:
            return None
        return f"The aggregator cannot read from Kafka at {self._settings.kafka.bootstrap}."


async def _between_moments(read: Callable[..., T], *arguments: object) -> T:
    """It raises BlockingIOError while the live graph changes, and other requests go on meanwhile."""
    while True:
        try:
            return read(*arguments)
        except BlockingIOError:
            await asyncio.sleep(_RETRY_SECONDS)


@cache
def _assets() -> dict[str, tuple[bytes, str]]:
    """Read once and served by exact name, so that no request names a file."""
    assets = {
        f"/{file.name}": (file.read_bytes(), f"{_TYPES[suffix]}; charset=utf-8")
        for file in (files("consumers.web") / "page").iterdir()
        if (suffix := file.name.rpartition(".")[2]) in _TYPES
    }
    return assets | {"/": assets["/index.html"]}
