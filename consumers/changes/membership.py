"""Which component each vertex is in, in the form that is stored.

Vertices and components are seeded hashes of ids, never vertex numbers, so that they outlive a process.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sketchops.core.arrays import Int32s, Uint32s, Uint64s
from sketchops.core.sets import distinct

_STEP = 1 << 16
GONE = np.uint64(2**64 - 1)
# What is known of a component. Its id is its smallest member, and its group is an id that its largest part keeps.
COMPONENT = np.dtype([("id", np.uint64), ("group", np.uint64), ("size", np.uint32)])
Components = NDArray[Any]


@dataclass(frozen=True)
class Moves:
    """Vertices in ascending order, each with the id of its new component, or GONE, and that one's size and group."""

    vertices: Uint64s
    components: Uint64s
    sizes: Uint32s
    groups: Uint64s

    @classmethod
    def of(cls, vertices: Uint64s, labels: NDArray[Any], components: Components) -> Self:
        """A label of -1 is a vertex that is gone."""
        order = np.argsort(vertices)
        labels, components = labels[order], np.append(components, np.array((GONE, GONE, 0), COMPONENT))
        return cls(vertices[order], components["id"][labels], components["size"][labels], components["group"][labels])

    @classmethod
    def none(cls) -> Self:
        return cls.of(np.empty(0, np.uint64), np.empty(0, np.intp), np.empty(0, COMPONENT))

    def __len__(self) -> int:
        return len(self.vertices)

    def __getitem__(self, which: slice | NDArray[Any]) -> "Moves":
        return Moves(*(column[which] for column in vars(self).values()))

    @staticmethod
    def concat(parts: Sequence["Moves"]) -> "Moves":
        return Moves(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def find(self, vertex: np.uint64) -> int | None:
        at = int(np.searchsorted(self.vertices, vertex))
        return at if at < len(self) and self.vertices[at] == vertex else None


@dataclass(frozen=True)
class Membership:
    """Vertices in ascending order, each with a label that indexes `components`."""

    vertices: Uint64s
    labels: Int32s
    components: Components

    @classmethod
    def from_moves(cls, history: Sequence[Moves]) -> Self:
        """Replay moves from an empty graph, of which the first are a base. The last move of each vertex wins."""
        base, later = history[0], Moves.concat([Moves.none(), *history[:0:-1]])
        later = later[np.unique(later.vertices, return_index=True)[1]]
        stays = (places_in(later.vertices, base.vertices) < 0) & (base.components != GONE)
        later = later[later.components != GONE]
        # The base may list every vertex, so it is only ever copied a column at a time.
        ids = distinct(distinct(base.components[stays]), later.components)
        base_labels, later_labels = places_in(ids, base.components)[stays], places_in(ids, later.components)
        components = np.empty(ids.size, COMPONENT)
        components["group"][base_labels] = base.groups[stays]
        components["group"][later_labels] = later.groups
        at = np.searchsorted(vertices := base.vertices[stays], later.vertices)
        labels = np.insert(base_labels, at, later_labels)
        components["id"], components["size"] = ids, np.bincount(labels, minlength=ids.size)
        return cls(np.insert(vertices, at, later.vertices), labels, components)


def places_in(ascending: NDArray[Any], wanted: NDArray[Any]) -> NDArray[Any]:
    """Where each wanted value is, or -1. There may be one for every vertex, so they are kept narrow."""
    places = np.full(wanted.size, -1, np.int32)
    for start in range(0, wanted.size if ascending.size else 0, _STEP):
        part = wanted[start : start + _STEP]
        at = np.minimum(np.searchsorted(ascending, part), ascending.size - 1)
        places[start : start + _STEP] = np.where(ascending[at] == part, at, -1)
    return places


def hex_id(component: int | np.uint64) -> str:
    return f"{component:016x}"
