"""The questions that a graph answers. `GraphSketch` has them, and so has a graph with some parts left out."""

from __future__ import annotations

import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from sketchops.core.arrays import Int32s
from sketchops.core.batch import EventBatch
from sketchops.core.ids import VertexId, id_column, id_strings, id_text, is_blank, optional_ids
from sketchops.errors import InputError, UnavailableError
from sketchops.exports.files import replacing_file
from sketchops.exports.names import check_names, extension_of
from sketchops.live.watches.watcher import WatchStates, check_watches_on
from sketchops.queries import lookups
from sketchops.queries.assumption import Assumption
from sketchops.queries.at_risk import AtRisk, at_risk
from sketchops.queries.bipartite import Bipartite, bipartite
from sketchops.queries.bridges import Bridges, bridges
from sketchops.queries.cliques import Cliques, Triangles, cliques, triangles
from sketchops.queries.clustering import Clustering, clustering
from sketchops.queries.common import amount, every_live_edge, known_graph, total
from sketchops.queries.connectivity import Connectivity, connectivity
from sketchops.queries.conversions import to_networkx, to_scipy
from sketchops.queries.cut_vertices import CutVertices, cut_vertices
from sketchops.queries.cuts import read_cut
from sketchops.queries.degrees import Degrees, degrees, without_hubs
from sketchops.queries.densest import Densest, densest
from sketchops.queries.groups import Grouping, Groups, ViewGrouping, groups
from sketchops.queries.k_connectivity import KConnectivity, k_connectivity
from sketchops.queries.matching import Matching, VertexCover, matching, vertex_cover
from sketchops.queries.min_cut import MinCut, min_cut
from sketchops.queries.mst import Mst, mst
from sketchops.queries.own_ids import Nodes, converted
from sketchops.queries.passes import Reread
from sketchops.queries.path import Path, path
from sketchops.queries.samples import EdgeSample, edge_across, sample_edges
from sketchops.queries.spanner import Spanner, decoded_spanner
from sketchops.queries.sparsifier import Sparsifier, sparsifier
from sketchops.queries.spectral_sparsifier import SpectralSparsifier, spectral_sparsifier
from sketchops.queries.vertex_connectivity import VertexConnectivity, vertex_connectivity
from sketchops.queries.what_if import WhatIf, what_if
from sketchops.settings.algorithms import MAX_K, AlgorithmSettings
from sketchops.settings.answers import DEFAULT_COMPONENT_CUTS, DEFAULT_LIST_LIMIT, AnswerSettings, check_at_least
from sketchops.settings.watches import Watch, check_watches
from sketchops.sketch.live_links import LiveLinks
from sketchops.sketch.tags import Tagging, with_anchors
from sketchops.sketch.view import GraphView

Answer = TypeVar("Answer")
Events = Iterable[EventBatch] | Reread
_UNLIMITED = 2**62


class GraphQueries(ABC):
    """`limit` caps the lists in an answer; None lifts the cap."""

    _nodes: Nodes

    @abstractmethod
    def view(self) -> GraphView:
        """The graph as it is now, for queries. Later updates do not change it."""

    @abstractmethod
    def _view_and_links(self) -> tuple[GraphView, LiveLinks | None]:
        """Of one moment. A graph has links only if it keeps them as state."""

    @abstractmethod
    def _tagging(self) -> Tagging: ...

    def _kept_min_cut(self, answers: AnswerSettings) -> MinCut | None:
        """The one that a live graph keeps up to date, if there is such a graph."""
        return None

    def _about_groups(self, ask: Callable[[Grouping], Answer]) -> Answer:
        return ask(ViewGrouping(self.view(), self._tagging()))

    def _checked_reread(self, read: Reread) -> Reread:
        raise InputError("the events still hold what was left out of this graph; pass them to the whole sketch")

    def _reread(self, events: Events | None) -> Reread | None:
        if isinstance(events, Iterator | str | os.PathLike | EventBatch):
            raise InputError("events are read several times; pass a list of batches, or a function that reads them")
        return None if events is None else self._checked_reread(events if callable(events) else events.__iter__)

    def tags(self, vertex: VertexId) -> list[str]:
        """The tags that a vertex holds."""
        return list(self._tagging().of.get(id_text(self._nodes.id_of(vertex)), ()))

    def connectivity(self, *, expected_vertices: Any = (), limit: int | None = DEFAULT_LIST_LIMIT) -> Connectivity:
        """The components. Any of `expected_vertices` that has no live edge is reported as isolated."""
        answers = AnswerSettings(list_cap(limit), self._texts(expected_vertices))
        return replace(connectivity(self.view(), answers), _given=self._nodes)

    def labels(self, ids: Any) -> Int32s:
        """The number of each id's component, in the order of the list or column. It is -1 for an id with no edge."""
        view, column = self.view(), optional_ids(self._nodes.ids_of(ids))
        components, given = view.components().proven(), ~is_blank(column)
        numbers = np.full(len(column), -1)
        numbers[given] = view.names.find(column[given])
        return np.take(np.append(components.labels, np.int32(-1)), numbers)

    def __len__(self) -> int:
        """The number of vertices that have a live edge."""
        return self.view().n

    def __bool__(self) -> bool:
        return True  # Also when it is empty, so that `if sketch` decodes nothing.

    def __contains__(self, vertex: Any) -> bool:
        """Whether it has a live edge."""
        try:
            return self.connected(vertex, vertex).value
        except InputError:
            return False

    def min_cut(self, *, components: int = DEFAULT_COMPONENT_CUTS, limit: int | None = DEFAULT_LIST_LIMIT) -> MinCut:
        """The minimum cut of the whole graph, and of each of its largest `components`."""
        answers = AnswerSettings(list_cap(limit), component_cuts=components)
        return self._kept_min_cut(answers) or min_cut(self.view(), answers)

    def sparsifier(self, k: int | None = None) -> Sparsifier:
        """A weighted subgraph in which every cut is about as heavy as in the graph. A lower `k` gives fewer edges."""
        return sparsifier(self.view(), k)

    def bridges(self, *, limit: int | None = DEFAULT_LIST_LIMIT) -> Bridges:
        """The edges whose loss would split a component, worst first."""
        view, live = self._view_and_links()
        return bridges(view, AnswerSettings(list_cap(limit)))._with_links(live)

    def bipartite(self, *, limit: int | None = DEFAULT_LIST_LIMIT) -> Bipartite:
        """The two sides, or an odd cycle."""
        return bipartite(self.view(), AnswerSettings(list_cap(limit)))

    def k_connectivity(self, k: int | None = None, *, limit: int | None = DEFAULT_LIST_LIMIT) -> KConnectivity:
        """Whether every cut has at least `k` edges (by default the sketch's k), with a certificate or such a cut."""
        return k_connectivity(self.view(), AnswerSettings(list_cap(limit), connectivity_k=k))

    def mst(self, events: Events | None = None, *, limit: int | None = DEFAULT_LIST_LIMIT) -> Mst:
        """The minimum spanning forest; of an unweighted graph, a spanning forest.

        With a `weight_ratio` it is within that ratio. To make it exact, pass the sketch's `events` again: a list
        of batches, or a function that reads them afresh on each call.
        """
        return mst(self.view(), AnswerSettings(list_cap(limit)), self._reread(events))

    def densest(self, *, limit: int | None = DEFAULT_LIST_LIMIT) -> Densest:
        """The vertex set with the most edge weight per vertex."""
        return densest(self.view(), AnswerSettings(list_cap(limit)))

    def matching(self, *, limit: int | None = DEFAULT_LIST_LIMIT) -> Matching:
        """A maximum matching. Of a folded graph, this and the next three give what the recovered edges prove."""
        return matching(self.view(), AnswerSettings(list_cap(limit)))

    def vertex_cover(self, *, limit: int | None = DEFAULT_LIST_LIMIT) -> VertexCover:
        """A small set of vertices that touches every edge."""
        return vertex_cover(self.view(), AnswerSettings(list_cap(limit)))

    def vertex_connectivity(self, k: int = 3, *, limit: int | None = DEFAULT_LIST_LIMIT) -> VertexConnectivity:
        """The fewest vertices whose loss splits the graph, settled at least up to `k`."""
        check_at_least("k", k, 1)
        return vertex_connectivity(
            self.view(), AnswerSettings(list_cap(limit)), AlgorithmSettings(vertex_k=min(int(k), MAX_K))
        )

    def spanner(self, t: int = 2, *, events: Events | None = None, limit: int | None = DEFAULT_LIST_LIMIT) -> Spanner:
        """A subgraph in which no distance grows by more than its `stretch`, which is 2t - 1.

        Once the graph has folded it may be more, unless the sketch's `events` are passed again, as for `mst`.
        """
        check_at_least("t", t, 1)
        return decoded_spanner(self.view(), int(t), (), list_cap(limit), self._reread(events))

    def spectral_sparsifier(self, epsilon: float | None = None) -> SpectralSparsifier:
        """A weighted subgraph whose Laplacian is within a factor 1 +- `epsilon` of the graph's; by default 0.5."""
        return spectral_sparsifier(self.view(), AnswerSettings(spectral_epsilon=epsilon))

    def triangles(self, previous: Triangles | None = None) -> Triangles:
        """The number of triangles. Given the `previous` answer, it counts only those that came or went."""
        return triangles(self.view(), previous)

    def cliques(self, size: int = 4) -> Cliques:
        """The number of sets of `size` vertices with an edge between every two."""
        return cliques(self.view(), AnswerSettings(clique_size=size))

    def clustering(self, *, limit: int | None = DEFAULT_LIST_LIMIT) -> Clustering:
        """Clusters with few edges between them, and few missing inside them."""
        return replace(clustering(self.view(), AnswerSettings(list_cap(limit))), _given=self._nodes)

    def sample_edges(self, count: int | None = None, *, draw: int = 0) -> EdgeSample:
        """Up to `count` live edges, picked uniformly without repeats. Another `draw` gives another pick."""
        return sample_edges(self.view(), count, draw)

    def edge_across(self, side: Any) -> tuple[str, str] | None:
        """A live edge from a vertex in `side` to one outside it, or None if there is none."""
        return edge_across(self.view(), self._nodes.ids_of(side))

    def component_of(
        self, vertex: VertexId, *, offset: int = 0, limit: int | None = DEFAULT_LIST_LIMIT
    ) -> lookups.Component:
        """A vertex's component: its stable id, its size and one page of its members."""
        name = self._nodes.id_of(vertex)
        return self._about_groups(lambda grouping: lookups.component_of(grouping, name, offset, list_cap(limit)))

    def groups(self, tag: str | None = None, *, limit: int | None = DEFAULT_LIST_LIMIT) -> Groups:
        """The largest components, or those in which some member has the `tag`, counted by kind and by tag."""
        return self._about_groups(lambda grouping: groups(grouping, tag, list_cap(limit)))

    def connected(self, u: VertexId, v: VertexId) -> lookups.Connected:
        """Whether a path joins the two."""
        return lookups.connected(self.view(), self._nodes.id_of(u), self._nodes.id_of(v))

    def min_cut_between(
        self, u: VertexId, v: VertexId, *, limit: int | None = DEFAULT_LIST_LIMIT
    ) -> lookups.CutBetween:
        """The lightest set of edges whose loss parts the two."""
        (view, live), ends = self._view_and_links(), (self._nodes.id_of(u), self._nodes.id_of(v))
        return lookups.min_cut_between(view, *ends, list_cap(limit), budget=_UNLIMITED)._with_links(live)

    def cut_capacity(self, side: Any, *, limit: int | None = DEFAULT_LIST_LIMIT) -> lookups.Capacity:
        """The weight of the edges between the vertices in `side` and all the others."""
        view, live = self._view_and_links()
        return lookups.cut_capacity(view, self._nodes.ids_of(side), list_cap(limit))._with_links(live)

    def path(self, u: VertexId, v: VertexId) -> Path:
        """A path between the two, with the fewest links unless its `cause` says otherwise."""
        view, live = self._view_and_links()
        return path(view, self._nodes.id_of(u), self._nodes.id_of(v))._with_links(live)

    def cut_vertices(self, *, limit: int | None = DEFAULT_LIST_LIMIT) -> CutVertices:
        """The vertices whose loss would split a component, worst first."""
        return cut_vertices(self.view(), AnswerSettings(list_cap(limit)))

    def degrees(self, *, limit: int | None = DEFAULT_LIST_LIMIT) -> Degrees:
        """The vertices with the most links."""
        return degrees(self.view(), AnswerSettings(list_cap(limit)))

    def at_risk(self, anchors: Any = (), *, limit: int | None = DEFAULT_LIST_LIMIT) -> AtRisk:
        """The vertices that one more failure would cut from every anchor; with none, from the largest component."""
        return at_risk(self.view(), self._anchored(anchors, limit))

    def what_if(
        self,
        vertices: Any = (),
        edges: Iterable[Any] = (),
        *,
        links: Any = (),
        anchors: Any = (),
        limit: int | None = DEFAULT_LIST_LIMIT,
    ) -> WhatIf:
        """What would be cut off without these vertices, the links between these pairs, and the `links` with these ids.

        Naming something that is not there raises `InputError`.
        """
        view, down = self._assuming(vertices, edges, links)
        return what_if(view, down, self._anchored(anchors, limit))._with_links(down.links_left())

    def without(
        self,
        vertices: Any = (),
        edges: Iterable[Any] = (),
        *,
        links: Any = (),
        max_degree: int | None = None,
        hubs: Iterable[Mapping[str, Any]] = (),
    ) -> GraphQueries:
        """The graph as it is now, less what `what_if` would take down, and the hubs by `max_degree` or by rules.

        It answers every query, and this graph is not changed. Naming something that is not there raises `InputError`.
        """
        from sketchops.settings.schema import convert

        view, down = self._assuming(vertices, edges, links)
        answers = AnswerSettings(max_degree=max_degree, hubs=convert("answers.hubs", list(map(dict, hubs))))
        view = without_hubs(down.applied_to(view) if down else view, answers)
        return _Snapshot(view, down.links_left(), self._nodes, self._tagging().copy())

    def _assuming(self, vertices: Any, edges: Iterable[Any], links: Any) -> tuple[GraphView, Assumption]:
        view, live = self._view_and_links()
        down = Assumption.of(self._nodes.ids_of(vertices), map(self._nodes.ids_of, edges), links, live)
        down.check(view)
        return view, down

    def _anchored(self, anchors: Any, limit: int | None) -> AnswerSettings:
        return with_anchors(AnswerSettings(list_cap(limit), anchors=self._texts(anchors)), self._tagging())

    def _texts(self, vertices: Any) -> tuple[str, ...]:
        return tuple(id_strings(id_column(self._nodes.ids_of(vertices))))

    def watches(self, watches: Iterable[Mapping[str, Any]], *, limit: int | None = DEFAULT_LIST_LIMIT) -> WatchStates:
        """Whether each of these holds now. A watch is a mapping with the fields that it has in the settings."""
        from sketchops.settings.schema import convert

        def with_ids(watch: Mapping[str, Any]) -> dict[str, Any]:
            return {
                name: _listed(self._nodes.ids_of(value)) if name in ("between", "isolate") else value
                for name, value in watch.items()
            }

        checked: tuple[Watch, ...] = convert("watches", list(map(with_ids, watches)))
        check_watches(checked)
        return check_watches_on(self.view(), checked, list_cap(limit), self._tagging())

    def own_ids(self, answer: Any) -> Any:
        """An answer, an id or a list of ids, with the user's own ids in place of their text.

        Those are the nodes of the networkx graph that the sketch was made from, or integers if they were given so.
        """
        return converted(answer, self._nodes.converter(self.view().names.array([]).dtype != object))

    def _own_array(self, view: GraphView) -> NDArray[Any]:
        return self._nodes.own_array(view.names.array(np.arange(view.n)))

    def _arrays(self) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        view = self.view()
        graph, ids = every_live_edge(view), self._own_array(view)
        return ids[graph.us], ids[graph.vs], graph.weights

    def edges(self, weights: bool = False) -> list[tuple[Any, ...]]:
        """Every live edge in the user's own ids, as `(u, v)` or `(u, v, weight)`. Each parallel link is listed."""
        return list(zip(*(column.tolist() for column in self._arrays()[: 2 + weights]), strict=True))

    def degree(self, vertex: VertexId | None = None, *, weighted: bool = False) -> Any:
        """A vertex's number of links, or their weight. With no vertex, a dict of them all by the user's own ids."""
        view = self.view()
        if vertex is None:
            if not view.holds_every_edge:
                raise UnavailableError("the graph is folded, so not every degree is known; degrees() estimates them")
            figures = map(amount, view.degrees(weighted).tolist())
            return dict(zip(self._own_array(view).tolist(), figures, strict=True))
        number = int(view.names.find([id_text(self._nodes.id_of(vertex))])[0])
        if number < 0:
            return 0
        if view.is_unpacked:
            starts, _, arcs = known_graph(view).adjacency
            weights = known_graph(view).weights[arcs[starts[number] : starts[number + 1]] // 2]
        elif (reading := read_cut(view, np.arange(view.n) == number)).complete:
            weights = reading.edges.weights
        else:
            raise UnavailableError("this vertex's edges are folded; cut_capacity([vertex]) estimates their weight")
        return total(weights) if weighted else weights.size

    def to_networkx(self, multigraph: bool = False) -> Any:
        """Every live edge, with its `weight`. Parallel links add up, unless a `multigraph` is asked for."""
        return to_networkx(*self._arrays(), multigraph)

    def to_scipy(self) -> Any:
        """A sparse adjacency matrix, and the id of each of its rows."""
        return to_scipy(*self._arrays())

    def export(self, what: str, file: str | os.PathLike[str], *, around: Any = ()) -> None:
        """Write what `sketchops export` does, such as `edges` or `bridges`. The file's extension picks the format."""
        from sketchops.exports.writers import export_of

        check_names(what, extension_of(file))
        centres = self._texts(around)
        with replacing_file(os.fspath(file)) as stream:
            table = export_of(self.view(), what, extension_of(file), centres, AnswerSettings()).write_to(stream)
        if table.doubt:
            warnings.warn(table.doubt, stacklevel=2)


class _Snapshot(GraphQueries):
    def __init__(self, view: GraphView, live: LiveLinks | None, nodes: Nodes, tags: Tagging) -> None:
        self._view, self._live, self._nodes, self._tags = view, live, nodes, tags

    def _tagging(self) -> Tagging:
        return self._tags

    def view(self) -> GraphView:
        return self._view

    def _view_and_links(self) -> tuple[GraphView, LiveLinks | None]:
        return self._view, self._live


def _listed(ids: Any) -> Any:
    return id_strings(id_column(ids)) if hasattr(ids, "__array__") else ids


def list_cap(limit: int | None) -> int:
    if limit is None:
        return _UNLIMITED
    check_at_least("limit", limit, 0)
    return int(limit)
