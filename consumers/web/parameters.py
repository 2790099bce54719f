"""Reading a request's parameters. Whatever is unknown, repeated or past a limit is refused by name."""

from functools import cache
from typing import Annotated
from urllib.parse import parse_qs

import msgspec

from consumers.web.questions import DEFAULT_PAGE, LISTS, PARAMETERS, Question
from consumers.web.server import Request, require_get
from sketchops.errors import InputError

MAX_PAGE = 1000
MAX_SIDE = 100_000
MAX_FIELDS = 5000
ASSUMED = ("without", "without_edge", "without_link")


class QueryString:
    def __init__(self, request: Request, *known: str) -> None:
        # aiohttp would replace bytes that are not UTF-8, and so look up another vertex than the one that was named.
        try:
            query = request.rel_url.raw_query_string
            self._values = parse_qs(query, keep_blank_values=True, errors="strict", max_num_fields=MAX_FIELDS)
        except UnicodeDecodeError:
            raise InputError("the query string is not percent-encoded UTF-8") from None
        except ValueError:
            raise InputError(f"more than {MAX_FIELDS:,} parameters; POST a large side as JSON") from None
        for name in self._values.keys() - known:
            raise InputError(f"unknown parameter {name[:40]!r}; this path takes {', '.join(known) or 'none'}")

    def texts(self, name: str) -> list[str]:
        if name not in self._values:
            raise InputError(f"the parameter {name} is missing")
        return self._values[name]

    def any_texts(self, name: str) -> list[str]:
        return self._values.get(name, [])

    def assumed(self) -> tuple[tuple[str, ...], tuple[tuple[str, str], ...], tuple[str, ...]]:
        """The vertices, the pairs and the ids of the links that are assumed to be down."""
        ends = self.any_texts("without_edge")
        if len(ends) % 2:
            raise InputError("without_edge comes in pairs, one for each end: without_edge=U&without_edge=V")
        pairs = tuple(zip(ends[::2], ends[1::2], strict=True))
        return tuple(self.any_texts("without")), pairs, tuple(self.any_texts("without_link"))

    def text(self, name: str) -> str:
        first, *others = self.texts(name)
        if others:
            raise InputError(f"the parameter {name} is given more than once")
        return first

    def any_text(self, name: str) -> str | None:
        return self.text(name) if name in self._values else None

    def number(self, name: str, default: int, low: int = 0, high: int = 2**62) -> int:
        if name not in self._values:
            return default
        text = self.text(name)
        if not (text.isascii() and text.isdigit() and len(text) < 20 and low <= int(text) <= high):
            raise InputError(f"{name} must be a whole number from {low} to {high:,}")
        return int(text)


class CutBody(msgspec.Struct, forbid_unknown_fields=True):
    side: Annotated[list[str | int], msgspec.Meta(max_length=MAX_SIDE)]


class VerticesBody(msgspec.Struct, forbid_unknown_fields=True):
    vertices: Annotated[list[str | int], msgspec.Meta(max_length=MAX_SIDE)]


async def posted_ids(request: Request, body: type[CutBody | VerticesBody]) -> list[str]:
    (name,) = body.__struct_fields__
    try:
        return list(map(str, getattr(msgspec.json.decode(await request.read(), type=body), name)))
    except (ValueError, RecursionError) as error:
        example = f'{{"{name}": ["a", "b"]}}, with up to {MAX_SIDE:,} ids'
        raise InputError(f"the body must be JSON such as {example}: {str(error)[:200]}") from None


@cache
def parameters_of(kind: str) -> tuple[str, ...]:
    paging = ("offset", "limit") if kind == "component" else ("limit",) if kind in LISTS else ()
    return *PARAMETERS[kind], *paging, *["tag"] * (kind == "groups"), *ASSUMED


async def read_question(kind: str, request: Request) -> Question:
    if kind == "cut" and request.method == "POST":
        side = tuple(await posted_ids(request, CutBody))
        return Question(kind, side, 0, DEFAULT_PAGE, *QueryString(request, *ASSUMED).assumed())
    require_get(request)
    given = QueryString(request, *parameters_of(kind))
    vertices = tuple(given.texts("side") if kind == "cut" else map(given.text, PARAMETERS[kind]))
    offset, limit = given.number("offset", 0), given.number("limit", DEFAULT_PAGE, 1, MAX_PAGE)
    return Question(kind, vertices, offset, limit, *given.assumed(), given.any_text("tag"))
