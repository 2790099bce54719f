"""What a view's decodes return. Vertices are the view's numbers."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

from sketchops.core.arrays import Floats, Int32s, Int64s
from sketchops.core.edges import Edges
from sketchops.errors import UnavailableError
from sketchops.offline.partition import Partition
from sketchops.sketch.decode.known import KnownEdges


@dataclass(frozen=True, eq=False)
class Components:
    """Vertices with one label are connected. If `certified`, vertices with different labels are not."""

    labels: Int32s
    sizes: Int64s
    certified: bool
    cause: str | None
    # The forest is made of these on demand. The edges have the decoder's numbers, which `numbers` makes the view's.
    known: KnownEdges
    joins: Edges
    numbers: Int32s

    def proven(self) -> Self:
        """For an answer that rests on them. Raises `UnavailableError` unless they are certified."""
        if not self.certified:
            raise UnavailableError(f"the components are not certified: {self.cause}")
        return self

    @cached_property
    def forest(self) -> Edges:
        edges = self.known.edges
        edges = Edges.concat([edges[Partition(self.numbers.size).unite(edges.us, edges.vs)], self.joins])
        return Edges(self.numbers[edges.us], self.numbers[edges.vs], edges.weights)


@dataclass(frozen=True, eq=False)
class Certificate:
    """Live edges with their own weights. If `certified`, a cut keeps all its edges of a weight, or at least `k`."""

    edges: Edges
    k: int
    certified: bool
    cause: str | None


@dataclass(frozen=True, eq=False)
class WeightedSample:
    """A cut sparsifier. If `exact`, it is the graph itself."""

    edges: Edges
    expected_error: float
    k: int
    exact: bool


@dataclass(frozen=True, eq=False)
class CutReading:
    """Live edges across a cut: all of them if `complete`. Otherwise `estimate` rests on a sample at `rate`."""

    edges: Edges
    complete: bool
    estimate: float
    rate: float


@dataclass(frozen=True, eq=False)
class UniformSample:
    """Each live edge is here with probability `rate`, independently of the others."""

    edges: Edges
    rate: float


@dataclass(frozen=True, eq=False)
class UnevenSample:
    """Each live edge is here with probability 1 / its multiplier, which depends on how crowded its ends' rows are.

    A pair's multiplier is at most the lower `vertex_multipliers` of its ends. So where either has 1, no edge is missed.
    `missed_weights` gives the most that an edge which leaves the vertex's group stands for, or 0 if none is missed.
    No missed edge weighs less than `lightest_missed`.
    """

    edges: Edges
    multipliers: Floats
    vertex_multipliers: Floats
    missed_weights: Floats
    lightest_missed: float
