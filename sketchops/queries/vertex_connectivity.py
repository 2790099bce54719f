"""The `vertex_connectivity` query: the fewest vertices whose loss splits the graph."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from sketchops.core.arrays import Bools, Int32s, Int64s
from sketchops.core.ids import id_text
from sketchops.core.vertices import VertexNames
from sketchops.errors import InputError
from sketchops.offline.forests import component_labels
from sketchops.offline.paths import fewest_hops
from sketchops.offline.separators import smallest_separator
from sketchops.queries.known import KnownGraph, every_edge, is_cut_short, recovered_edges
from sketchops.queries.result import Result
from sketchops.settings.algorithms import AlgorithmSettings, PathQuestion
from sketchops.settings.answers import AnswerSettings
from sketchops.sketch.view import GraphView


@dataclass(frozen=True)
class Route(Result):
    """Whether `u` reaches `v` and avoids the vertices `without`. A `path` is made of live edges."""

    u: str
    v: str
    without: list[str]
    value: bool
    certified: bool
    failure_probability: float | None
    path: list[str] | None
    path_truncated: bool


@dataclass(frozen=True)
class Separator(Result):
    """The fewest vertices whose loss splits the rest, from `lower` to `upper`; n - 1 for a complete graph.

    `value` and `at_most_k` are certain if `exact`, and otherwise wrong with at most `failure_probability`, where
    that is given. `value` is None if only bounds are known.
    """

    value: int | None
    exact: bool
    lower: int
    upper: int
    at_most_k: bool
    failure_probability: float | None
    separator: list[str] | None
    separator_truncated: bool
    cause: str | None


@dataclass(frozen=True)
class VertexConnectivity(Separator):
    k: int
    of_largest_component: Separator
    connected_without: list[Route]


@dataclass(frozen=True, eq=False)
class VertexCertificate:
    """Live edges that, without any `k` vertices, connect what the graph does, except with probability `failure`.

    `complete` says that they are all the edges; `spanning`, that they surely connect what the graph does when no
    vertex is lost. `encloses(side, separator)` may prove that every edge that leaves `side` ends in `separator`.
    Unless it `guesses`, a separator of these edges counts only with such a proof.
    """

    known: KnownGraph
    k: int
    complete: bool = True
    spanning: bool = True
    failure: float | None = 0.0
    encloses: Callable[[Int64s, Int64s], bool] = lambda side, separator: False
    guesses: bool = True
    cause: str = "only a sample of the edges is known"

    def connectivity(self, questions: Sequence[PathQuestion] = (), limit: int | None = None) -> VertexConnectivity:
        labels = component_labels(self.known.simple)[0]
        largest = self._separator(labels == np.bincount(labels, minlength=1).argmax(), limit)
        whole = self._separator(np.ones(self.known.n, np.bool_), limit) if labels.any() else largest
        routes = [self.route(question, limit) for question in questions]
        return VertexConnectivity(**vars(whole), k=self.k, of_largest_component=largest, connected_without=routes)

    def _separator(self, members: Bools, limit: int | None) -> Separator:
        graph, vertices = self.known.simple.induced(members), np.flatnonzero(members)
        found = smallest_separator(graph, self.k + 1, beyond=self.complete)
        lower = found.lower if self.spanning else 0
        upper = max(0, (vertices.size if self.spanning else len(self.known.names)) - 1)
        at_most_k = found.upper <= self.k
        separator = None if found.separator is None else vertices[found.separator]
        if separator is not None:
            if self._proves_split(vertices, separator):
                upper = found.upper
            elif not (at_most_k and self.guesses):
                separator = None
        at_most_k = at_most_k if self.guesses else upper <= self.k
        exact = lower == upper
        if self.complete:
            cause = "the search for a smaller separator stopped at its limit"
        elif not self.guesses:
            cause = self.cause
        elif at_most_k:
            cause = "the separator was found in a sample of the edges"
        else:
            cause = f"the sketch settles the connectivity only up to k = {self.k} (vertex_k)"
        return Separator(
            value=lower if exact else found.upper if at_most_k and self.guesses else None,
            exact=exact,
            lower=lower,
            upper=upper,
            at_most_k=at_most_k,
            failure_probability=0.0 if exact or lower > self.k else self.failure,
            separator=None if separator is None else self.known.text(separator, limit),
            separator_truncated=separator is not None and is_cut_short(separator.size, limit),
            cause=None if exact else cause,
        )

    def _labels_without(self, lost: Int64s) -> tuple[Bools, Int32s]:
        kept = np.ones(self.known.n, np.bool_)
        kept[lost] = False
        return kept, component_labels(self.known.simple.within(kept))[0]

    def _proves_split(self, vertices: Int64s, separator: Int64s) -> bool:
        if self.complete or (self.spanning and not separator.size):
            return True
        kept, labels = self._labels_without(separator)
        parts, sizes = np.unique(labels[vertices[kept[vertices]]], return_counts=True)
        return self.spanning and self._encloses(labels == parts[sizes.argmin()], separator)

    def _encloses(self, side: Bools, separator: Int64s) -> bool:
        return self.encloses(self.known.vertices[side], self.known.vertices[separator])

    def route(self, question: PathQuestion, limit: int | None = None) -> Route:
        """A vertex with no live edge is connected to nothing."""
        u, v, without = id_text(question.u), id_text(question.v), [id_text(lost) for lost in question.without]
        if u in without or v in without:
            raise InputError(f"{u!r} and {v!r} are the ends of the path, and neither may be among the vertices removed")
        source, target, *others = self.known.find([u, v, *without]).tolist()
        lost = np.array(sorted(set(others) - {-1}), np.int64)
        certified = self.complete or (self.spanning and (min(source, target) < 0 or not lost.size))
        if min(source, target) >= 0:
            kept, labels = self._labels_without(lost)
            path = fewest_hops(self.known.simple.within(kept), source, target)
            if path is not None:
                return Route(
                    u, v, without, True, True, 0.0, self.known.text(path, limit), is_cut_short(path.size, limit)
                )
            certified = certified or any(self._encloses(labels == labels[end], lost) for end in (source, target))
        failure = 0.0 if certified else self.failure if lost.size <= self.k else None
        return Route(u, v, without, False, certified, failure, None, False)


class VertexSamples(Protocol):
    def certificate(self, ids: VertexNames) -> VertexCertificate: ...


def vertex_connectivity(
    view: GraphView, answers: AnswerSettings, algorithms: AlgorithmSettings, vertex_samples: VertexSamples | None = None
) -> VertexConnectivity:
    if (whole := every_edge(view)) is not None:
        certificate = VertexCertificate(whole, algorithms.vertex_k)
    elif vertex_samples is None:
        certificate = VertexCertificate(
            recovered_edges(view), algorithms.vertex_k, False, failure=None, guesses=False, cause=view.sampling_cause
        )
    else:
        certificate = vertex_samples.certificate(view.names)
    if not certificate.complete:
        components = view.components()
        known = KnownGraph.of(view.names, certificate.known.edges(), components.forest)
        certificate = replace(
            certificate, known=known, spanning=components.certified, encloses=partial(_encloses, view)
        )
    return certificate.connectivity(algorithms.connected_without, answers.list_limit)


def _encloses(view: GraphView, side: Int64s, separator: Int64s) -> bool:
    """Whether the layered sketch recovers every edge that leaves `side`, and each ends in `separator`."""
    members = np.zeros(view.n, np.bool_)
    members[side] = True
    cut = view.cut(members)
    return bool(cut.complete and np.isin(np.where(members[cut.edges.us], cut.edges.vs, cut.edges.us), separator).all())
