"""The OpenAPI description of the aggregator's routes, made from the table of lookups and the types of their answers."""

import sys
from collections.abc import Iterable, Mapping
from functools import cache
from importlib.metadata import version
from types import SimpleNamespace, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import msgspec

from consumers.changes.reading import KEPT
from consumers.changes.records import PUBLISHED, OutageChange
from consumers.web.parameters import ASSUMED, MAX_PAGE, CutBody, VerticesBody, parameters_of
from consumers.web.past_changes import MAX_BACK
from consumers.web.questions import PARAMETERS
from sketchops.exports.names import FORMATS, MEDIA_TYPES, TABLE_NAMES
from sketchops.live.watches.watcher import WatchStates
from sketchops.queries import at_risk, bridges, cut_vertices, degrees, groups, lookups, path, what_if
from sketchops.queries.result import Result
from sketchops.settings.watches import MAX_WATCHES

Schema = dict[str, Any]

_LOOKUPS: dict[str, tuple[str, type[Result] | None]] = {
    "component": ("Which group is this vertex in?", lookups.Component),
    "connected": ("Are these two connected?", lookups.Connected),
    "groups": ("Which are the largest groups, or those that hold a tag?", groups.Groups),
    "path": ("Why are these two connected?", path.Path),
    "min-cut": ("Which links would part these two?", lookups.CutBetween),
    "cut": ("What joins these vertices to the rest?", lookups.Capacity),
    "what-if": ("What if these were down?", what_if.WhatIf),
    "outages": ("Which outages are open?", None),
    "bridges": ("Which links are single points of failure?", bridges.Bridges),
    "cut-vertices": ("Which vertices are single points of failure?", cut_vertices.CutVertices),
    "at-risk": ("Who is one failure from being cut off?", at_risk.AtRisk),
    "degrees": ("Which vertices have the most links?", degrees.Degrees),
}
_POSITION = {
    "fingerprint": str,
    "offsets": dict[str, int],
    "complete": bool,
    "caught_up": bool,
    "time": float,
    "consistent": bool,
    "as_of": float | None,
    "marks": list[str],
}
_HINTS = {"unknown": list[str], "near_matches": dict[str, list[str]], "left_out": list[str]}
_GROUP = {"group": str | None}  # Only the aggregator knows it, so it is in no result's type.
_IN_BATCH = ("vertex", "found", "size", "kinds", "tags")
_TEXTS, _NUMBER = {"type": "array", "items": {"type": "string"}}, {"type": "integer", "minimum": 0}
_PARAMETERS: dict[str, Schema] = dict.fromkeys(("side", "around", *ASSUMED), _TEXTS)
_PARAMETERS |= dict.fromkeys(("offset", "after", "before"), _NUMBER)
_PARAMETERS |= {"what": {"enum": list(TABLE_NAMES)}, "format": {"enum": list(FORMATS)}}
_PARAMETERS |= {"last": {"type": "integer", "minimum": 1, "maximum": MAX_BACK}}


@cache
def description() -> Schema:
    types = _Types()
    unavailable = types.object({"unavailable": str} | _POSITION, _HINTS)
    refusal = {
        "description": "A refusal; retry a 503.",
        "content": _json(types.object({"error": str}, None)),
    }

    def operation(summary: str, parameters: list[Schema], answer: Schema, body: type | None = None) -> Schema:
        responses = {"200": {"description": "The answer.", "content": answer}, "default": refusal}
        sent = {} if body is None else {"requestBody": {"required": True, "content": _json(types.of(body))}}
        return {"summary": summary, "parameters": parameters, **sent, "responses": responses}

    def of_a_moment(fields: Mapping[str, Any], optional: Mapping[str, Any] | None) -> Schema:
        return _json({"anyOf": [types.object({**fields, **_POSITION}, optional), unavailable]})

    paths: dict[str, Schema] = {}
    for kind, required in PARAMETERS.items():
        summary, result = _LOOKUPS[kind]
        fields = _fields_of(result) if result else _outages(types)
        fields |= _GROUP if kind == "component" else {}
        if kind == "groups":
            fields["groups"] = _list_of(types.object(_fields_of(groups.Group) | _GROUP, {}))
        links = {"links": fields.pop("links")} if "links" in fields else {}  # Only under `repeats: replace`.
        answer = of_a_moment(fields, _HINTS | links)
        paths[kind] = {"get": operation(summary, _query(parameters_of(kind), required), answer)}
        if kind == "cut":
            paths[kind]["post"] = operation(summary, _query(ASSUMED), answer, CutBody)
        elif kind == "component":
            item = types.object({name: fields[name] for name in (*_IN_BATCH, "group")}, {})
            answer = of_a_moment({"answers": _list_of(item)}, {})
            paths[kind]["post"] = operation("Which group is each of these in?", [], answer, VerticesBody)
    changes = _json(types.object({"changes": list[PUBLISHED], "more": bool}, {"problem": str}))
    others = {
        "results": operation("The latest results, with a key for each query", [], of_a_moment({}, None)),
        "watches": operation(
            "The state of every watch", _query(["limit"], (), MAX_WATCHES), of_a_moment(_fields_of(WatchStates), {})
        ),
        "changes": operation(
            "The changes after a number, or the last ones before a number or of a vertex",
            _query(["after", "limit", "last", "before", "vertex"], (), KEPT),
            changes,
        ),
        "export": operation(
            "The graph or an answer, as a file",
            _query(["what", "format", "around", "component", *ASSUMED], ["what"]),
            {media_type: {} for media_type in MEDIA_TYPES.values()},
        ),
    }
    return {
        "openapi": "3.1.0",
        "info": {"title": "sketchops", "version": version("sketchops")},
        "servers": [{"url": "."}],
        "security": [{}, {"token": []}],
        "paths": {f"/api/{name}": item for name, item in (paths | {k: {"get": v} for k, v in others.items()}).items()},
        "components": {"schemas": types.named, "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
    }


class _Types:
    """Turns types into JSON schemas. `named` collects those that are referred to."""

    def __init__(self) -> None:
        self.named: dict[str, Schema] = {}

    def object(self, required: Mapping[str, Any], optional: Mapping[str, Any] | None) -> Schema:
        """With None for the `optional` fields, any others are allowed. A type may be given as its schema."""
        properties = {name: self.of(kind) for name, kind in {**(optional or {}), **required}.items()}
        others = optional is None
        return {"type": "object", "properties": properties, "required": list(required), "additionalProperties": others}

    def of(self, kind: Any) -> Schema:
        origin = get_origin(kind)
        if isinstance(kind, dict):
            return kind
        if origin is list:
            return _list_of(self.of(get_args(kind)[0]))
        if origin in (Union, UnionType):
            return {"anyOf": [self.of(one) for one in get_args(kind)]}
        if origin is None and isinstance(kind, type) and issubclass(kind, Result):
            return self.object(_fields_of(kind), {})
        (schema,), named = msgspec.json.schema_components([kind], ref_template="#/components/schemas/{name}")
        self.named |= named
        return schema


def _fields_of(result: type[Result]) -> dict[str, Any]:
    """The types of the JSON fields alone, since the others name classes that are imported only for type checks."""
    names, found = result._json_fields(), dict[str, Any]()
    for base in reversed(result.__mro__):
        own = {name: kind for name, kind in vars(base).get("__annotations__", {}).items() if name in names}
        found |= get_type_hints(SimpleNamespace(__annotations__=own), vars(sys.modules[base.__module__]))
    return found


def _outages(types: _Types) -> dict[str, Any]:
    known = get_type_hints(OutageChange)
    outage = types.object({name: known[name] for name in ("id", "since", "size", "members", "flaps", "cause")}, {})
    return {"count": int, "outages": _list_of(outage), "one_network": bool}


def _query(names: Iterable[str], required: Iterable[str] = (), max_limit: int = MAX_PAGE) -> list[Schema]:
    known = _PARAMETERS | {"limit": {"type": "integer", "minimum": 1, "maximum": max_limit}}
    return [
        {"name": name, "in": "query", "required": name in required, "schema": known.get(name, {"type": "string"})}
        for name in names
    ]


def _list_of(items: Schema) -> Schema:
    return {"type": "array", "items": items}


def _json(schema: Schema) -> Schema:
    return {"application/json": {"schema": schema}}
