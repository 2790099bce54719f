"""The paths that a mapping asks for, as a tree that a kernel follows down a message, and the cells that it notes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sketchops.core.arrays import Bools, Bytes, Floats, Int8s, Int64s
from sketchops.core.ids import TextColumn
from sketchops.settings.topic import has_wildcard
from sketchops.streams.mapping.rows import Column

NOWHERE = -1  # The node of a value that no path leads to.
MAX_DEPTH = 100


class Notes(NamedTuple):
    """A value at a node has the place `node * rows + row`, and goes to that cell.

    If its node is `repeated`, it goes to the next free cell after those, which keeps its place in `places`.
    """

    repeated: Bools
    kinds: Int8s
    starts: Int64s
    ends: Int64s
    numbers: Floats
    places: Int64s


class PathTree:
    """Node 0 is the whole message. Every value is at one node at most, also where paths overlap."""

    def __init__(self, paths: Sequence[str]) -> None:
        self.children: list[dict[str, int]] = []
        self._repeated: list[bool] = []
        self._nodes: dict[str, list[int]] = {path: [] for path in paths}
        self._add([(path, path.split(".") if path else []) for path in self._nodes])

    def _add(self, waiting: list[tuple[str, list[str]]]) -> int:
        node, children = len(self.children), dict[str, int]()
        self.children.append(children)
        arrived = [path for path, steps in waiting if not steps]
        self._repeated.append(any(map(has_wildcard, arrived)))
        for path in arrived:
            self._nodes[path].append(node)
        for step in dict.fromkeys(steps[0] for _, steps in waiting if steps):
            children[step] = self._add([(path, rest[1:]) for path, rest in waiting if rest and rest[0] in (step, "*")])
        for _, steps in waiting:
            if len(steps) > 1 and "*" not in steps and "*" not in children:  # A field's own name may hold dots.
                end = node
                for step in steps:
                    end = self.children[end][step]
                children[".".join(steps)] = end
        return node

    def child(self, node: int, step: str) -> int:
        children = {} if node == NOWHERE else self.children[node]
        return children.get(step, children.get("*", NOWHERE))

    def new_notes(self, rows: int, most_repeated: int) -> Notes:
        spare = most_repeated if any(self._repeated) else 0
        size = len(self.children) * rows + spare
        kinds, starts, ends = np.zeros(size, np.int8), np.zeros(size, np.int64), np.zeros(size, np.int64)
        return Notes(np.array(self._repeated), kinds, starts, ends, np.empty(size), np.empty(size, np.int64))

    def columns(self, notes: Notes, data: Bytes, size: int, used: int) -> dict[str, Column]:
        """The columns of `size` rows, once a kernel has filled `used` cells."""

        def picked(cells: slice | Int64s, rows: Int64s) -> Column:
            text = TextColumn(data, notes.starts[cells], notes.ends[cells])
            return Column(rows, notes.kinds[cells], text, notes.numbers[cells])

        first, every_row, columns = len(self.children) * size, np.arange(size), {}
        for path, nodes in self._nodes.items():
            if not self._repeated[nodes[0]]:
                columns[path] = picked(slice(nodes[0] * size, (nodes[0] + 1) * size), every_row)
                continue
            cells = first + np.flatnonzero(np.isin(notes.places[first:used] // max(size, 1), nodes))
            column = picked(cells, notes.places[cells] % max(size, 1))
            columns[path] = column if has_wildcard(path) else Column.merged([column], size)
        return columns


def list_position(step: str) -> int:
    """The position in a list that a step names, or -1."""
    return int(step) if step.isdecimal() and len(step) < 10 else -1
