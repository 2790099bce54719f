"""Saying which links join the pairs of vertices that an answer lists."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from sketchops.queries.result import Result
from sketchops.sketch.live_links import LiveLinks


@dataclass(frozen=True)
class Link(Result):
    """`time` is that of its latest insert, in epoch seconds. It and `id` are None if the events gave none."""

    u: str
    v: str
    id: str | None
    time: float | None


@dataclass(frozen=True)
class AboutLinks(Result):
    """An answer that lists pairs. Where links are kept as state, a lookup adds the `links` between them."""

    links: list[Link] | None = field(default=None, kw_only=True, compare=False)

    def _pairs(self) -> Sequence[Sequence[str]]:
        raise NotImplementedError

    def _with_links(self, live: LiveLinks | None) -> Self:
        if live is None:
            return self
        pairs = {frozenset(pair): pair for pair in self._pairs()}
        found: dict[frozenset[str], list[Link]] = {ends: [] for ends in pairs}
        for u, v, link_id, time, _ in sorted(live.between(list(pairs.values())).rows(), key=lambda row: row[2] or ""):
            first, second = pairs[ends := frozenset((u, v))]
            found[ends].append(Link(first, second, link_id, time / 1000 or None))
        return replace(self, links=[link for links in found.values() for link in links])

    def to_json(self) -> dict[str, Any]:
        return {name: value for name, value in super().to_json().items() if name != "links" or value is not None}
