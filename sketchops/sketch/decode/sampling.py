"""The largest sample that the rows give: each vertex, or group of vertices, is read down to its own lowest level."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sketchops.core.arrays import Floats, Int8s, Int32s, Int64s
from sketchops.core.edges import Edges
from sketchops.sketch.decode.findings import UnevenSample
from sketchops.sketch.decode.peeling import FEW_GUESSES, Peeled
from sketchops.sketch.decode.strata import Stratum, Unfolded, hash_edges

# Enough to open a few stuck rows. The crowded levels stay stuck whatever is spent on them.
_GUESSES = FEW_GUESSES // 50


@dataclass(frozen=True, eq=False)
class GroupReading:
    """`found` has every dense edge that leaves the group of v, at the levels from `lowest[v]` up."""

    labels: Int32s
    lowest: Int8s
    found: list[Peeled]


def read_groups(stratum: Stratum, labels: Int32s) -> GroupReading:
    lowest = np.zeros(labels.max(initial=0) + 1, np.int8)
    found = [stratum.peel(level, labels, _GUESSES) for level in stratum.dense_levels]
    for level, peeled in zip(stratum.dense_levels, found, strict=True):
        lowest[labels[peeled.stuck]] = level + 1
    return GroupReading(labels, lowest[labels], found)


def uneven_sample(graph: Unfolded, readings: Sequence[list[GroupReading]], members: Int64s) -> UnevenSample:
    """Each of `readings` has one for every dense stratum. The first is of single vertices."""
    parts = [(graph.known, np.ones(len(graph.known)))]
    multipliers, missed = np.ones(members.size), np.zeros(members.size)
    for stratum, *own in zip(graph.dense, *readings, strict=True):
        parts.append(_sample_of(stratum, own))
        alone, grouped = (np.ldexp(1.0, reading.lowest[members].astype(np.int32)) for reading in (own[0], own[-1]))
        multipliers = np.maximum(multipliers, alone)
        missed = np.maximum(missed, np.where(grouped > 1, grouped * stratum.weight, 0))
    edges, stand_for = zip(*parts, strict=True)
    lightest = min((stratum.weight for stratum in graph.dense), default=np.inf)
    return UnevenSample(Edges.concat(edges), np.concatenate(stand_for), multipliers, missed, lightest)


def _sample_of(stratum: Stratum, readings: Sequence[GroupReading]) -> tuple[Edges, Floats]:
    """The edges at the levels where no edge of their pair could have been missed, and how many each stands for.

    One of the readings must part every pair. An edge that was recovered below those levels is left out, since the
    chance of that is not known.
    """
    edges = Edges.concat([stratum.edges, stratum.live([peeled for reading in readings for peeled in reading.found])])
    us, vs, lowest = edges.us, edges.vs, np.full(len(edges), 127, np.int8)
    for reading in readings:
        parted = reading.labels[us] != reading.labels[vs]
        np.minimum(lowest, np.minimum(reading.lowest[us], reading.lowest[vs]), out=lowest, where=parted)
    kept = hash_edges(us, vs, stratum.hashes, stratum.salts)[1] >= lowest
    return edges[kept], np.ldexp(1.0, lowest[kept].astype(np.int32))
