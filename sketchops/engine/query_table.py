"""The table of queries. A new query is a module in `sketchops.queries`, and a row here.

The table names modules and classes and does not import them, so that `--help` loads no kernel.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from sketchops.errors import SettingsError
from sketchops.settings.algorithms import AlgorithmSettings

if TYPE_CHECKING:  # The rows name these in strings, which ruff does not see.
    from sketchops.queries.bipartite import Bipartite  # noqa: F401
    from sketchops.queries.bridges import Bridges  # noqa: F401
    from sketchops.queries.cliques import Cliques, Triangles  # noqa: F401
    from sketchops.queries.clustering import Clustering  # noqa: F401
    from sketchops.queries.connectivity import Connectivity  # noqa: F401
    from sketchops.queries.cut_vertices import CutVertices  # noqa: F401
    from sketchops.queries.degrees import Degrees  # noqa: F401
    from sketchops.queries.densest import Densest  # noqa: F401
    from sketchops.queries.matching import Matching, VertexCover  # noqa: F401
    from sketchops.queries.min_cut import MinCut  # noqa: F401
    from sketchops.queries.mst import Mst  # noqa: F401
    from sketchops.queries.spanner import Spanner  # noqa: F401
    from sketchops.queries.sparsifier import Sparsifier  # noqa: F401
    from sketchops.queries.spectral_sparsifier import SpectralSparsifier  # noqa: F401

Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Gauge(Generic[Answer]):
    """The metric `sketchops_NAME`. It has no series while `read` gives None."""

    name: str
    read: Callable[[Answer], float | None]
    about: str


@dataclass(frozen=True)
class ExtraSketch:
    """A class of `sketchops.textbook` that is kept beside the layered sketch, in the snapshot section `name`.

    `keys` names the key of `algorithms` behind each of its arguments, and `switch` one that must be set to keep it.
    The warm-up calls `method` of a small one.
    """

    name: str
    class_name: str
    method: str
    keys: Mapping[str, str]
    switch: str | None = None

    def parameters(self, algorithms: AlgorithmSettings) -> dict[str, int]:
        return {argument: getattr(algorithms, key) for argument, key in self.keys.items()}


@dataclass(frozen=True)
class Query(Generic[Answer]):
    """The function `name` of `sketchops.MODULE`, which is `queries.NAME` unless one is given.

    It is called with the view, and with whichever of these it has a parameter for: `answers`, `algorithms` and
    `watches` of the settings; `reread`, which reads the events again or is None; its `previous` answer or None;
    `tags`; and each of its `extras` by name. Unless it `sees_hubs`, the view leaves out the settings' hubs.
    """

    name: str
    gauges: tuple[Gauge[Answer], ...] = ()
    extras: tuple[ExtraSketch, ...] = ()
    module: str | None = None
    sees_hubs: bool = False


_PLANNED = {"planned_vertices": "planned_vertices"}
_SNAPE = ExtraSketch("snape", "SnapeSketch", "vertex_cover", {"k": "matching_k"})
_LARGE = ExtraSketch("large_matching", "LargeMatchingSketch", "matching", {"t": "matching_t"} | _PLANNED, "matching_t")
_SAMPLES = ExtraSketch(
    "vertex_samples", "VertexConnectivitySketch", "vertex_connectivity", {"k": "vertex_k"} | _PLANNED
)
_GREEDY_SPANNER = ExtraSketch("spanner", "SpannerSketch", "spanner", {"t": "spanner_t"})
_DOUBLE_COVER = ExtraSketch("double_cover", "DoubleCoverSketch", "bipartite", _PLANNED, "double_cover")
# In the order of a snapshot's sections.
EXTRA_SKETCHES = (_SNAPE, _LARGE, _SAMPLES, _GREEDY_SPANNER, _DOUBLE_COVER)

_ROWS: tuple[Query[Any], ...] = (
    Query["Connectivity"](
        "connectivity",
        (
            Gauge("vertices", lambda a: a.vertices, "Vertices with a live edge"),
            Gauge("edges", lambda a: a.edges, "Live edges"),
            Gauge("edges_exact", lambda a: a.edges_exact, "1 if the edge count is exact, 0 if estimated"),
            Gauge("components", lambda a: a.components, "Connected components"),
            Gauge("components_certified", lambda a: a.certified, "1 if the components are certified"),
            Gauge("largest_component", lambda a: a.largest_component, "Vertices in the largest component"),
            Gauge("isolated_vertices", lambda a: a.isolated, "Expected vertices that have no live edge"),
        ),
    ),
    Query["MinCut"](
        "min_cut",
        (
            Gauge("min_cut", lambda a: a.value, "Minimum cut of the whole graph; 0 when it is disconnected"),
            Gauge("min_cut_exact", lambda a: a.exact, "1 if the minimum cut is exact, 0 if estimated"),
            Gauge("min_cut_lower", lambda a: a.lower, "A lower bound on the minimum cut"),
            Gauge("min_cut_upper", lambda a: a.upper, "An upper bound on the minimum cut"),
            Gauge(
                "largest_component_min_cut",
                lambda a: a.of_largest_component.value,
                "Minimum cut of the largest component",
            ),
            Gauge("largest_component_min_cut_exact", lambda a: a.of_largest_component.exact, "1 if that cut is exact"),
        ),
    ),
    Query["Sparsifier"](
        "sparsifier",
        (
            Gauge("sparsifier_edges", lambda a: a.edges, "Edges in the sparsifier"),
            Gauge("sparsifier_expected_error", lambda a: a.expected_error, "Expected worst relative error of its cuts"),
        ),
    ),
    Query["Bridges"]("bridges", (Gauge("bridges", lambda a: a.count, "Edges whose loss would split a component"),)),
    Query["CutVertices"](
        "cut_vertices", (Gauge("cut_vertices", lambda a: a.count, "Vertices whose loss would split a component"),)
    ),
    Query["Degrees"](
        "degrees",
        (
            Gauge("highest_degree", lambda a: max(a.degrees, default=None), "Links of the vertex that has most"),
            Gauge("excluded_vertices", lambda a: a.excluded_count, "Hubs that the other answers leave out"),
        ),
        sees_hubs=True,
    ),
    Query["Bipartite"](
        "bipartite", (Gauge("bipartite", lambda a: a.value, "1 if the graph is bipartite"),), extras=(_DOUBLE_COVER,)
    ),
    Query("k_connectivity"),
    Query["Mst"]("mst", (Gauge("mst_weight", lambda a: a.weight, "Weight of the minimum spanning forest"),)),
    Query["Densest"](
        "densest", (Gauge("densest_density", lambda a: a.density, "Edges per vertex of the densest subgraph"),)
    ),
    Query["Matching"](
        "matching", (Gauge("matching_size", lambda a: a.size, "Edges in the matching"),), extras=(_SNAPE, _LARGE)
    ),
    Query["VertexCover"](
        "vertex_cover",
        (Gauge("vertex_cover_size", lambda a: a.size, "Vertices in the vertex cover"),),
        extras=(_SNAPE, _LARGE),
        module="queries.matching",
    ),
    Query["VertexCover"](
        "hitting_set",
        (Gauge("hitting_set_size", lambda a: a.size, "Vertices in the hitting set"),),
        extras=(_SNAPE, _LARGE),
        module="queries.matching",
    ),
    Query("vertex_connectivity", extras=(_SAMPLES,)),
    Query["Spanner"](
        "spanner", (Gauge("spanner_edges", lambda a: a.edges, "Edges in the spanner"),), extras=(_GREEDY_SPANNER,)
    ),
    Query["SpectralSparsifier"](
        "spectral_sparsifier",
        (
            Gauge("spectral_sparsifier_edges", lambda a: a.edges, "Edges in the spectral sparsifier"),
            Gauge("spectral_sparsifier_expected_error", lambda a: a.expected_error, "Its worst relative error"),
        ),
    ),
    Query["Triangles"]("triangles", (Gauge("triangles", lambda a: a.count, "Triangles"),), module="queries.cliques"),
    Query["Cliques"]("cliques", (Gauge("cliques", lambda a: a.count, "Cliques of answers.clique_size vertices"),)),
    Query["Clustering"](
        "clustering",
        (
            Gauge("clusters", lambda a: a.clusters, "Clusters that correlation clustering found"),
            Gauge("cluster_disagreements", lambda a: a.disagreements, "Edges between them, and missing inside them"),
        ),
    ),
    Query("watches", module="live.watches.query"),
)
QUERIES = {query.name: query for query in _ROWS}
QUERY_NAMES = tuple(QUERIES)


def check_query_names(names: Iterable[str]) -> None:
    for name in names:
        if name not in QUERIES:
            close = get_close_matches(name, QUERY_NAMES, n=1)
            hint = f"did you mean {close[0]}?" if close else f"the queries are {', '.join(QUERY_NAMES)}"
            raise SettingsError(f"there is no query named {name!r}; {hint}")
