"""The merge-and-reduce tree, which runs an offline sparsifier over a stream of inserts.

Sparsifiers of two parts make one of their union, and a sparsifier of a sparsifier only multiplies the errors.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np

from sketchops.core.batch import EventBatch
from sketchops.core.container import pack, unpack
from sketchops.core.edges import Edges
from sketchops.core.vertices import VertexTable
from sketchops.offline.graph import Graph
from sketchops.settings.algorithms import check_count
from sketchops.textbook.base import FORMAT_VERSION, Parameters, Stored
from sketchops.textbook.fhhp import (
    Oversampling,
    SampledGraph,
    checked_oversampling,
    inserted_graph,
    sample_edges,
    sampled_graph,
)
from sketchops.textbook.memory import require_memory

_EDGE_BYTES = 16
_MAX_HEIGHT = 64


@dataclass(frozen=True, eq=False)
class _Node:
    """Stands for 2^`height` blocks, and has been sampled at most `samplings` times over."""

    graph: Graph
    height: int
    samplings: int


class _Parameters(msgspec.Struct):
    epsilon: float
    oversampling: float | None
    block: int
    planned_edges: int
    seed: int


class _Header(msgspec.Struct):
    parameters: _Parameters
    nodes: list[tuple[int, int]]


class MergeReduceSparsifier(Stored):
    """Holds one FHHP sparsifier per height of a binary tree over blocks of `block` edges. Parallel edges add up.

    Each sampling gets a share of `epsilon`, so that the errors of `planned_edges` inserts multiply up to it.
    That proven rate keeps every edge of most graphs; `oversampling="practical"` is the measured one.
    """

    KIND = "merge-and-reduce tree"

    def __init__(
        self,
        *,
        epsilon: float = 0.5,
        oversampling: Oversampling = None,
        block: int = 1 << 18,
        planned_edges: int = 1 << 32,
        seed: int = 1,
    ) -> None:
        oversampling = checked_oversampling(epsilon, oversampling, seed)
        check_count("block", block)
        check_count("planned_edges", planned_edges, 1, 2**62)
        heights = 1 + max(0, math.ceil(math.log2(planned_edges / block)))
        require_memory(f"{heights} blocks of {block:,} edges", heights * block * _EDGE_BYTES, "lower block")
        self._parameters = _Parameters(epsilon, oversampling, block, planned_edges, seed)
        # One sampling per height, and one for the answer.
        self._step_error: float = (1 + epsilon) ** (1 / (heights + 1)) - 1
        self._ids = VertexTable(seed)
        self._open: list[Graph] = []
        self._open_edges = 0
        self._nodes: dict[int, _Node] = {}

    @property
    def parameters(self) -> Parameters:
        return msgspec.structs.asdict(self._parameters)

    @property
    def nbytes(self) -> int:
        return _EDGE_BYTES * (self._open_edges + sum(node.graph.m for node in self._nodes.values())) + self._ids.nbytes

    def update(self, us: Any, vs: Any, deltas: Any = None, weights: Any = None) -> None:
        """Insert edges. A delete raises `InputError`, and nothing of that call is applied."""
        self.apply(EventBatch(us, vs, deltas, weights))

    def apply(self, batch: EventBatch) -> None:
        self._fill(inserted_graph(self._ids, batch.checked()))

    def _fill(self, graph: Graph) -> None:
        self._open.append(graph)
        self._open_edges += graph.m
        block = self._parameters.block
        if self._open_edges >= block:
            edges, full = self._union(self._open), self._open_edges // block * block
            for start in range(0, full, block):
                self._place(self._reduce([_Node(edges.with_edges(np.arange(start, start + block)), 0, 0)], 0))
            self._open, self._open_edges = [edges.with_edges(np.arange(full, edges.m))], edges.m - full

    def _place(self, node: _Node) -> None:
        while node.height in self._nodes:
            node = self._reduce([self._nodes.pop(node.height), node], node.height + 1)
        self._nodes[node.height] = node

    def _reduce(self, nodes: list[_Node], height: int) -> _Node:
        union = self._union([node.graph for node in nodes])
        graph, whole = sample_edges(union, self._step_error, self._parameters.oversampling, self._parameters.seed)
        return _Node(graph, height, max(node.samplings for node in nodes) + (not whole))

    def _union(self, graphs: list[Graph]) -> Graph:
        edges = Edges.concat([Edges(graph.us, graph.vs, graph.weights) for graph in graphs])
        return Graph(len(self._ids), edges.us, edges.vs, edges.weights)

    def sparsifier(self) -> SampledGraph:
        top = self._reduce([_Node(self._union(self._open), 0, 0), *self._nodes.values()], 0)
        epsilon = (1 + self._step_error) ** top.samplings - 1
        return sampled_graph(top.graph, self._ids, epsilon, self._parameters.oversampling)

    def _add(self, other: MergeReduceSparsifier) -> None:
        numbers, nodes, rest = self._ids.absorb(other._ids), list(other._nodes.values()), other._union(other._open)

        def renumbered(graph: Graph) -> Graph:
            return Graph(len(self._ids), numbers[graph.us], numbers[graph.vs], graph.weights)

        for node in nodes:
            self._place(_Node(renumbered(node.graph), node.height, node.samplings))
        self._fill(renumbered(rest))

    def to_bytes(self) -> bytes:
        arrays = self._ids.to_arrays()
        for number, graph in enumerate([self._union(self._open), *(node.graph for node in self._nodes.values())]):
            arrays |= {f"us {number}": graph.us, f"vs {number}": graph.vs, f"weights {number}": graph.weights}
        nodes = [(node.height, node.samplings) for node in self._nodes.values()]
        return pack(self.KIND, FORMAT_VERSION, _Header(self._parameters, nodes), arrays)

    @classmethod
    def from_bytes(cls, data: bytes) -> MergeReduceSparsifier:
        container = unpack(data, cls.KIND, FORMAT_VERSION)
        stored = container.meta(_Header)
        tree = cls._empty(container, msgspec.structs.asdict(stored.parameters))
        tree._ids = VertexTable.from_container(stored.parameters.seed, container)
        for number, (height, samplings) in enumerate([(0, 0), *stored.nodes]):
            us, vs = (container.array(f"{end} {number}", np.int32) for end in ("us", "vs"))
            weights = container.array(f"weights {number}", np.float64)
            if not 0 <= samplings <= height + 1 <= _MAX_HEIGHT or not ((weights > 0) & (weights < 1e200)).all():
                raise container.damage("a height or a weight is out of range")
            try:
                graph = Graph.of(len(tree._ids), us, vs, weights)
            except ValueError as error:
                raise container.damage(str(error)) from None
            if number:
                tree._place(_Node(graph, height, samplings))
            else:
                tree._open, tree._open_edges = [graph], graph.m
        return tree
