"""Reading a request's parameters. Whatever is unknown, repeated or past a limit is refused by name."""

from typing import Annotated
from urllib.parse import parse_qs

import msgspec
from werkzeug.exceptions import BadRequest
from werkzeug.wrappers import Request

from consumers.web.endpoint import require_get
from consumers.web.questions import DEFAULT_PAGE, LISTS, PARAMETERS, Question

MAX_PAGE = 1000
MAX_SIDE = 100_000
MAX_FIELDS = 5000
ASSUMED = ("without", "without_edge", "without_link")


class Parameters:
    def __init__(self, request: Request, *known: str) -> None:
        # Werkzeug would replace bytes that are not UTF-8, and so look up another vertex than the one that was named.
        try:
            query = request.query_string.decode()
            self._values = parse_qs(query, keep_blank_values=True, errors="strict", max_num_fields=MAX_FIELDS)
        except UnicodeDecodeError:
            raise BadRequest("the query string is not percent-encoded UTF-8") from None
        except ValueError:
            raise BadRequest(f"more than {MAX_FIELDS:,} parameters; POST a large side as JSON") from None
        for name in self._values.keys() - known:
            raise BadRequest(f"unknown parameter {name[:40]!r}; this path takes {', '.join(known) or 'none'}")

    def texts(self, name: str) -> list[str]:
        if name not in self._values:
            raise BadRequest(f"the parameter {name} is missing")
        return self._values[name]

    def any_texts(self, name: str) -> list[str]:
        return self._values.get(name, [])

    def assumed(self) -> tuple[tuple[str, ...], tuple[tuple[str, str], ...], tuple[str, ...]]:
        """The vertices, the pairs and the ids of the links that are assumed to be down."""
        ends = self.any_texts("without_edge")
        if len(ends) % 2:
            raise BadRequest("without_edge comes in pairs, one for each end: without_edge=U&without_edge=V")
        pairs = tuple(zip(ends[::2], ends[1::2], strict=True))
        return tuple(self.any_texts("without")), pairs, tuple(self.any_texts("without_link"))

    def text(self, name: str) -> str:
        first, *others = self.texts(name)
        if others:
            raise BadRequest(f"the parameter {name} is given more than once")
        return first

    def number(self, name: str, default: int, low: int = 0, high: int = 2**62) -> int:
        if name not in self._values:
            return default
        text = self.text(name)
        if not (text.isascii() and text.isdigit() and len(text) < 20 and low <= int(text) <= high):
            raise BadRequest(f"{name} must be a whole number from {low} to {high:,}")
        return int(text)


class CutBody(msgspec.Struct, forbid_unknown_fields=True):
    side: list[str | int]


class VerticesBody(msgspec.Struct, forbid_unknown_fields=True):
    vertices: Annotated[list[str | int], msgspec.Meta(max_length=MAX_SIDE)]


def posted_vertices(request: Request) -> list[str]:
    Parameters(request)
    try:
        return list(map(str, msgspec.json.decode(request.get_data(), type=VerticesBody).vertices))
    except (ValueError, RecursionError) as error:
        raise BadRequest(f'the body must be JSON such as {{"vertices": ["a", "b"]}}: {str(error)[:200]}') from None


def parameters_of(kind: str) -> tuple[str, ...]:
    paging = ("offset", "limit") if kind == "component" else ("limit",) if kind in LISTS else ()
    return *PARAMETERS[kind], *paging, *["tag"] * (kind == "groups"), *ASSUMED


def read_question(kind: str, request: Request) -> Question:
    if kind == "cut" and request.method == "POST":
        return Question(kind, _posted_side(request), 0, DEFAULT_PAGE, *Parameters(request, *ASSUMED).assumed())
    require_get(request)
    names = PARAMETERS[kind]
    given = Parameters(request, *parameters_of(kind))
    vertices = tuple(given.texts("side") if kind == "cut" else map(given.text, names))
    offset, limit = given.number("offset", 0), given.number("limit", DEFAULT_PAGE, 1, MAX_PAGE)
    return Question(
        kind, vertices, offset, limit, *given.assumed(), given.text("tag") if given.any_texts("tag") else None
    )


def _posted_side(request: Request) -> tuple[str, ...]:
    try:
        side = msgspec.json.decode(request.get_data(), type=CutBody).side
    except (ValueError, RecursionError) as error:
        raise BadRequest(f'the body must be JSON such as {{"side": ["a", "b"]}}: {str(error)[:200]}') from None
    if len(side) > MAX_SIDE:
        raise BadRequest(f"the side has {len(side):,} vertices, and the limit is {MAX_SIDE:,}; name the smaller side")
    return tuple(map(str, side))
