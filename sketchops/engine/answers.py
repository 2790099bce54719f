"""Answering the queries of the table from a set of sketches."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from importlib import import_module
from inspect import signature
from typing import TYPE_CHECKING, Any, TypeVar

from sketchops.engine.query_table import QUERIES, check_query_names
from sketchops.errors import UnavailableError
from sketchops.queries.result import Result, Unavailable
from sketchops.settings.root import HYPERGRAPH_QUERIES

if TYPE_CHECKING:
    from sketchops.engine.sketchset import SketchSet
    from sketchops.queries.passes import Reread

Kind = TypeVar("Kind", bound=Result)


@dataclass(frozen=True, eq=False)
class Answers:
    """The answers about one graph, by the name of their query. They become JSON only when they are written."""

    fingerprint: str
    results: Mapping[str, Result]

    @classmethod
    def of(cls, sketches: SketchSet, reread: Reread | None = None, previous: Answers | None = None) -> Answers:
        """Answer each query that the settings turn on."""
        results = {name: answer_or_unavailable(name, sketches, reread, previous) for name in sketches.settings.queries}
        return cls(sketches.fingerprint(), results)

    def get(self, kind: type[Kind]) -> Kind | None:
        """The answer of this type, such as `MinCut`; None if its query is off or unavailable."""
        return next((result for result in self.results.values() if isinstance(result, kind)), None)

    def available(self) -> dict[str, bool]:
        return {name: not isinstance(result, Unavailable) for name, result in self.results.items()}

    def gauges(self) -> Iterator[tuple[str, str, float]]:
        """The name, help text and value of each gauge whose value is known."""
        for name, result in self.results.items():
            for gauge in () if isinstance(result, Unavailable) else QUERIES[name].gauges:
                if (value := gauge.read(result)) is not None:
                    yield gauge.name, gauge.about, float(value)

    def to_json(self) -> dict[str, Any]:
        return {"fingerprint": self.fingerprint, **{name: result.to_json() for name, result in self.results.items()}}


def answer(name: str, sketches: SketchSet, reread: Reread | None = None, previous: Answers | None = None) -> Result:
    """Answer one query, or raise `UnavailableError`.

    `reread` gives the same events again on each call. With `answers.exact_mst`, it makes a rounded `mst` exact,
    and it gives a folded graph its `spanner` after deletes.
    Some queries save work by starting from the `previous` answers.
    """
    # These load numba, which `--help` does without.
    from sketchops.hypergraph import queries as hypergraph_queries
    from sketchops.hypergraph.sketch import HypergraphSketch

    check_query_names([name])
    query, settings = QUERIES[name], sketches.settings
    if isinstance(sketches.graph, HypergraphSketch) and name in HYPERGRAPH_QUERIES:
        found: Result = getattr(hypergraph_queries, name)(sketches.graph.decoded(), settings.answers)
        return found
    whole = sketches.whole_view()
    view = whole if query.sees_hubs else sketches.view()
    # The extra sketches and the events still hold the hubs' links.
    extras, reread = (sketches.extras, reread) if view is whole else ({}, None)
    if reread is not None:
        from sketchops.queries.passes import CheckedReread

        is_wanted = name != "mst" or settings.answers.exact_mst
        reread = CheckedReread(reread, settings.sketch, sketches.fingerprint()) if is_wanted else None
    last = previous.results.get(name) if previous and previous.available().get(name) else None
    offered: dict[str, Any] = {"reread": reread, "previous": last, "tags": sketches.tags.held}
    offered |= {"answers": settings.answers, "algorithms": settings.algorithms, "watches": settings.watches}
    offered |= {extra.name: extras.get(extra.name) for extra in query.extras}
    function = getattr(import_module(f"sketchops.{query.module or f'queries.{name}'}"), name)
    result: Result = function(
        view, **{need: offered[need] for need in signature(function).parameters if need in offered}
    )
    return result


def answer_or_unavailable(
    name: str, sketches: SketchSet, reread: Reread | None = None, previous: Answers | None = None
) -> Result:
    try:
        return answer(name, sketches, reread, previous)
    except UnavailableError as error:
        return Unavailable(str(error))
