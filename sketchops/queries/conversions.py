"""To networkx and scipy. Neither is imported until a call needs it."""

from __future__ import annotations

import importlib
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchops.core.arrays import Floats
from sketchops.errors import UnavailableError
from sketchops.queries.own_ids import is_integer, object_array


def to_networkx(us: Any, vs: Any, weights: Any, multigraph: bool = False) -> Any:
    """A `networkx.Graph` with the attribute `weight`. The weights of one pair add up, as they do in a cut.

    A `multigraph` keeps parallel links apart.
    """
    rows = zip(*(np.asarray(column, object).tolist() for column in (us, vs, weights)), strict=True)
    if multigraph:
        return _optional("networkx").MultiGraph((u, v, {"weight": weight}) for u, v, weight in rows)
    graph = _optional("networkx").Graph()
    for u, v, weight in rows:
        graph.add_edge(u, v, weight=weight + graph.get_edge_data(u, v, {"weight": 0})["weight"])
    return graph


def to_scipy(us: Any, vs: Any, weights: Any) -> tuple[Any, NDArray[Any]]:
    """A symmetric `csr_array`, and the sorted ids of its rows."""
    sparse = _optional("scipy.sparse")
    ends = np.concatenate([us, vs])
    try:
        ids, rows = np.unique(ends, return_inverse=True)
    except TypeError:  # Nodes of several kinds have no order of their own.
        _, first, rows = np.unique([str(end) for end in ends], return_index=True, return_inverse=True)
        ids = ends[first]
    columns = np.roll(rows, len(us))
    values = np.tile(np.asarray(weights, np.float64), 2)
    # scipy's graph routines take 32-bit indices only.
    indices = (rows.astype(np.int32), columns.astype(np.int32))
    return sparse.csr_array((values, indices), shape=(ids.size, ids.size)), ids


class EdgeExports(ABC):
    """For an answer that is a set of edges."""

    @abstractmethod
    def arrays(self) -> tuple[NDArray[Any], NDArray[Any], Floats]:
        """All the edges, as sources, targets and weights, with the user's own ids."""

    def to_networkx(self) -> Any:
        return to_networkx(*self.arrays())

    def to_scipy(self) -> Any:
        """A sparse adjacency matrix, and the id of each of its rows."""
        return to_scipy(*self.arrays())


class ListedEdgeExports(EdgeExports):
    """For an answer whose field `edges` lists pairs of ids. Each weighs 1."""

    def arrays(self) -> tuple[NDArray[Any], NDArray[Any], Floats]:
        if getattr(self, "edges_truncated", False):
            raise UnavailableError("this answer lists only some of its edges; ask for it with limit=None")
        if any(len(edge) != 2 for edge in vars(self)["edges"]):
            raise UnavailableError("these hyperedges are not all pairs; `edges` lists them")
        ends = [end for pair in vars(self)["edges"] for end in pair]
        if not hasattr(self, "_convert") and all(map(is_integer, ends)):
            ends = list(map(int, ends))
        ids = object_array(ends)
        return ids[::2], ids[1::2], np.ones(ids.size // 2)


def _optional(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise UnavailableError(f"this call needs {package}; install it with `pip install {package}`") from None
