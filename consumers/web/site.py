"""The aggregator's page and JSON API. Answers come from the live graph where it has them, and else from a view."""

import time
from collections.abc import Callable
from functools import cache
from importlib.resources import files
from typing import Any, Protocol, Self

from werkzeug.exceptions import BadRequest, NotFound, ServiceUnavailable
from werkzeug.wrappers import Request, Response

from consumers.changes.erased import without_erased
from consumers.changes.reading import KEPT, RecentChanges
from consumers.runtime.round_result import LiveResult, RoundResult
from consumers.web.endpoint import require_get
from consumers.web.history import History
from consumers.web.overview import marks, overview, position, watch_panel
from consumers.web.parameters import ASSUMED, Parameters, posted_vertices, read_question
from consumers.web.past_changes import MAX_BACK, past_changes
from consumers.web.questions import PARAMETERS, Question
from consumers.web.responses import json_bytes, json_response
from consumers.web.throttle import Allowance, Throttle
from sketchops.core.ids import id_text
from sketchops.engine.sketchset import SketchSet
from sketchops.errors import InputError, UnavailableError
from sketchops.live.watches.watcher import WatchStates
from sketchops.queries.assumption import Assumption, NotInGraphError
from sketchops.settings.root import Settings
from sketchops.settings.watches import MAX_WATCHES

PAGE_CHANGES = 30
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml", "txt": "text/plain"}


class ServedGraph(Protocol):
    """`CurrentGraph` has the details."""

    def look_up(self, question: Question, at_once: bool = False) -> tuple[dict[str, Any], LiveResult] | None: ...

    def look_up_many(self, ids: list[str], at_once: bool = False) -> tuple[dict[str, Any], LiveResult]: ...

    def group_of(self, vertex: str) -> str | None: ...

    def whole(self, oldest: RoundResult) -> tuple[SketchSet, LiveResult]: ...


class Site:
    """As a context, it also follows the changes topic, so that it shows only changes that were committed."""

    def __init__(self, settings: Settings, graph: ServedGraph) -> None:
        self._settings, self._graph = settings, graph
        self._live: LiveResult | None = None
        self._result: RoundResult | None = None
        self._history = History()
        self.changes = RecentChanges(settings)
        # Their capacities leave some of the server's threads for probes and metrics.
        quick, slow = Throttle(capacity=10), Throttle(capacity=3)
        self._throttles = dict.fromkeys(PARAMETERS, slow) | {"component": quick, "connected": quick}
        self._throttles |= {"map": Throttle(capacity=3), "changes": Throttle(capacity=2), "export": slow}
        self._searches = Allowance(8)  # For near matches. A service may miss thousands of times a second.
        self._reads_kafka = False
        self._routes: dict[str, Callable[[Request], object]] = {
            "results": self._results,
            "changes": self._changes,
            "page": self._page,
            "map": self._map,
            "watches": self._watches,
            "openapi.json": self._openapi,
        }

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

    def respond_at_once(self, request: Request) -> bytes | None:
        kind = request.path.removeprefix("/api/")
        if kind not in ("component", "connected") or self._result is None:
            return None
        if kind == "component" and request.method == "POST":
            return json_bytes(self._lookup_many(request, at_once=True))
        if (found := self._graph.look_up(read_question(kind, request), at_once=True)) is None:
            return None
        answer, moment = found
        if (answer.get("found") is False or answer.get("unknown")) and self._searches.take():
            return None
        return json_bytes(answer | self._position(moment))

    def respond(self, request: Request) -> Response:
        name = request.path.removeprefix("/api/")
        try:
            if name == "component" and request.method == "POST":
                return json_response(self._lookup_many(request))
            if name in PARAMETERS:
                return json_response(self._lookup(name, request))
            require_get(request)
            if name == "export":
                return self._export(request)
            if name in self._routes:
                return json_response(self._routes[name](request))
        except NotInGraphError as error:
            return json_response({"error": str(error)} | error.fields, 400)
        except InputError as error:
            raise BadRequest(str(error)) from None
        except UnavailableError as error:
            return json_response({"unavailable": str(error)} | self._position(self._latest()))
        if asset := _assets().get(request.path):
            return Response(asset[0], mimetype=asset[1])
        paths = ", ".join(
            f"/api/{name}" for name in ("results", "changes", "watches", "export", *PARAMETERS, "openapi.json")
        )
        raise NotFound(f"no such path; there are /, /metrics, {paths}")

    def _latest(self) -> RoundResult:
        if self._result is None:
            raise ServiceUnavailable("there are no results yet; the aggregator is reading snapshots", retry_after=1)
        return self._result

    def _position(self, result: RoundResult | LiveResult) -> dict[str, object]:
        return position(result) | {"marks": marks(result, self._settings, time.time())}

    def _whole(self) -> tuple[SketchSet, RoundResult | LiveResult]:
        """For whatever takes a view: a copy of the graph that is no older than the last results, and its moment."""
        return self._graph.whole(self._latest())

    def _lookup(self, kind: str, request: Request) -> object:
        with self._throttles[kind].turn():
            question = read_question(kind, request)
            self._latest()
            if found := self._graph.look_up(question):
                return found[0] | self._position(found[1])
            sketches, moment = self._whole()
            answer = question.answer(sketches.whole_view(), sketches.answers, sketches.links, sketches.tags.held)
            if kind == "component" and "found" in answer:
                known = answer["found"] and not question.assumes_down
                answer["group"] = self._graph.group_of(answer["vertex"]) if known else None
            for group in answer.get("groups", ()):
                group["group"] = None if question.assumes_down else self._graph.group_of(group["members"][0])
            return answer | self._position(moment)

    def _lookup_many(self, request: Request, at_once: bool = False) -> object:
        ids = posted_vertices(request)
        self._latest()
        answer, moment = self._graph.look_up_many(ids, at_once)
        return answer | self._position(moment)

    def _map(self, request: Request) -> object:
        from consumers.web.map import MAX_AROUND, graph_map

        given = Parameters(request, "around", "groups", *ASSUMED)
        around = given.any_texts("around")[:MAX_AROUND]
        as_groups = bool(given.number("groups", 0, 0, 1))
        with self._throttles["map"].turn():
            sketches, moment = self._whole()
            down = Assumption.in_table(sketches.links, *given.assumed())
            drawn = graph_map(sketches, around, down, as_groups, self.changes.after(0))
            return drawn | self._position(moment)

    def _export(self, request: Request) -> Response:
        from consumers.web.download import download

        with self._throttles["export"].turn():
            return download(self._whole()[0], request, self._settings.graph, self._reads_kafka)

    def _openapi(self, request: Request) -> object:
        from consumers.web.openapi import description

        Parameters(request)
        return description()

    def _results(self, request: Request) -> object:
        Parameters(request)
        result = self._latest()
        return result.answers.to_json() | self._position(result)

    def _watches(self, request: Request) -> object:
        limit = Parameters(request, "limit").number("limit", MAX_WATCHES, 1, MAX_WATCHES)
        live = self._live
        states = WatchStates.of(self._settings.watches, live.watches if live else {}, limit)
        return states.to_json() | self._position(live or self._latest())

    def _changes(self, request: Request) -> object:
        if request.args.keys() & {"last", "before", "vertex"}:
            given = Parameters(request, "last", "before", "vertex")
            count, before = given.number("last", 100, 1, MAX_BACK), given.number("before", 2**62)
            vertex = id_text(given.text("vertex")) if given.any_texts("vertex") else None
            with self._throttles["changes"].turn():
                past = past_changes(self._settings, self.changes, count, before, vertex, self._reads_kafka)
                return past | {"changes": [without_erased(change, self.changes.erased) for change in past["changes"]]}
        given = Parameters(request, "after", "limit")
        changes = self.changes.after(given.number("after", 0))
        limit = given.number("limit", 100, 1, KEPT)
        return {"changes": changes[:limit], "more": len(changes) > limit}

    def _page(self, request: Request) -> object:
        since_ms = Parameters(request, "since").number("since", 0)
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


@cache
def _assets() -> dict[str, tuple[bytes, str]]:
    """Read once and served by exact name, so that no request names a file."""
    assets = {
        f"/{file.name}": (file.read_bytes(), _TYPES[suffix])
        for file in (files("consumers.web") / "page").iterdir()
        if (suffix := file.name.rpartition(".")[2]) in _TYPES
    }
    return assets | {"/": assets["/index.html"]}
