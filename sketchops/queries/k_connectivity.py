"""Whether the graph stays connected after losing any k - 1 edges, whatever they weigh."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sketchops.core.arrays import Bools
from sketchops.errors import UnavailableError
from sketchops.offline.adjacency_scan import sparse_certificate
from sketchops.offline.graph import Graph
from sketchops.offline.min_cut import minimum_cut
from sketchops.queries.common import EdgeResult, as_graph, graph_unless_certificate
from sketchops.queries.cuts import Finding, describe, smaller_side
from sketchops.settings.answers import AnswerSettings
from sketchops.sketch.view import GraphView


@dataclass(frozen=True)
class KConnectivity(EdgeResult):
    """`edge_connectivity` is capped at `k`. When it is lower, `side` and `cut_edges` are a cut of that many edges.

    `arrays()` gives the certificate: at most k (n - 1) live edges, with the same answer. If `certified`, every
    cut has at least k of its edges there, or all of them.
    """

    k: int
    value: bool
    certified: bool
    edge_connectivity: int
    certificate_edges: int
    side: list[str]
    side_size: int
    side_truncated: bool
    cut_edges: list[list[str]]
    cut_edges_truncated: bool

    def __bool__(self) -> bool:
        return self.value


def k_connectivity(view: GraphView, answers: AnswerSettings) -> KConnectivity:
    """Raises `UnavailableError`, with the bound that does hold, if the rows cannot settle it for this k."""
    k = int(answers.connectivity_k or view.settings.query_k)
    known, certified, members = graph_unless_certificate(view, k), True, np.ones(view.n, np.bool_)
    if known is None:
        decoded = view.certificate(k)
        known, certified = as_graph(view, decoded.edges), decoded.certified and decoded.k >= k
        if decoded.certified:
            # Uncertified components may count an id that only unmatched deletes name. It is no vertex to cut off.
            members = known.degrees > 0
    certificate = sparse_certificate(known, k)
    found = minimum_cut(certificate.unweighted().induced(members), below=k)
    finding, connectivity = Finding.proven(), k if members.any() else 0
    if found is not None:
        side = np.zeros(view.n, np.bool_)
        side[members] = found
        side = smaller_side(side, members)
        edges = certificate.crossing(side)
        if not certified:
            _check_nothing_else_crosses(view, side, edges, k)
        finding, connectivity = Finding.proven(side, edges), edges.m
    cut = describe(view, finding, view.n, answers.list_limit)
    return KConnectivity(
        k=k,
        value=connectivity >= k,
        certified=certified or found is None,
        edge_connectivity=connectivity,
        certificate_edges=certificate.m,
        side=cut.side,
        side_size=cut.side_size,
        side_truncated=cut.side_truncated,
        cut_edges=cut.cut_edges,
        cut_edges_truncated=cut.cut_edges_truncated,
        _names=view.names,
        _graph=certificate,
    )


def _check_nothing_else_crosses(view: GraphView, side: Bools, edges: Graph, k: int) -> None:
    cut = view.cut(side)
    if not (view.components().certified and cut.complete and len(cut.edges) == edges.m):
        cause = view.certificate(k).cause or f"rows of {view.settings.row_cells} cells are too narrow; raise cells"
        cause = view.sampling_cause if view.holds_every_edge else cause
        raise UnavailableError(f"every cut has at least {edges.m} edges, but k = {k} cannot be settled: {cause}")
