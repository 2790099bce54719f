"""Answers hold ids as text. This gives them back as the integers, tuples or other objects that the user has."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchops.core.ids import IdColumn, TextColumn, VertexId

Convert = Callable[[str], Any]
_PLAIN = (str, bytes, int, np.integer)


class Nodes:
    """The nodes of a networkx graph by their text. One that is not text or an integer has `str(node)` for its id.

    `types` are those that other ids were given as. A file or stored bytes tell none.
    """

    def __init__(self, nodes: Iterable[Hashable] = (), types: Iterable[type] = ()) -> None:
        self.types = set(types)
        self._texts: dict[Hashable, str] = {}
        self.by_text: dict[str, Hashable] = {}
        for node in nodes:
            self._add(node)

    def _add(self, node: Hashable) -> None:
        text = node.decode(errors="replace") if isinstance(node, bytes) else str(node)
        if not isinstance(node, _PLAIN):
            text = self._texts.setdefault(node, text)
        self.by_text.setdefault(text, node)

    def __or__(self, other: Nodes) -> Nodes:
        return Nodes([*self.by_text.values(), *other.by_text.values()], self.types | other.types)

    def id_of(self, node: Any) -> VertexId:
        """Once some nodes are objects, a new tuple is a node too. Anything else is left for the usual checks."""
        if not self._texts or isinstance(node, _PLAIN) or not isinstance(node, Hashable):
            return node  # type: ignore[no-any-return]
        if isinstance(node, tuple):
            self._add(node)
        return self._texts.get(node, node)  # type: ignore[arg-type]

    def ids_of(self, nodes: Any) -> Any:
        return [self.id_of(node) for node in nodes] if self._texts and not isinstance(nodes, str | bytes) else nodes

    def stored(self) -> dict[str, Any]:
        """The arguments of an equal one. They name no class of the user's that only an id had."""
        return {"nodes": list(self.by_text.values()), "types": [int if self._were_integers else str] * bool(self.types)}

    def note(self, *columns: IdColumn) -> None:
        self.types.update(str if isinstance(column, TextColumn) else int for column in columns if len(column))

    def converter(self, all_integers: bool) -> Convert:
        """An id that was no node is an integer if it spells one and some were given so, and else text.

        Where the types are not known, that holds if all the graph's ids spell integers.
        """
        integers = self._were_integers if self.types else all_integers

        def convert(text: str) -> Any:
            return self.by_text.get(text, int(text) if integers and is_integer(text) else text)

        return convert

    def own_array(self, ids: NDArray[Any]) -> NDArray[Any]:
        """`ids` are integers if all the graph's spell them, and else text."""
        all_integers = ids.dtype != object
        if not self.by_text and (not self.types or self._were_integers == all_integers):
            return ids
        convert = self.converter(all_integers)
        return object_array([convert(str(one)) for one in ids.tolist()])

    @property
    def _were_integers(self) -> bool:
        return any(issubclass(given, int | np.integer) for given in list(self.types))


def is_integer(text: str) -> bool:
    """Whether the text names the same vertex as an integer does."""
    return len(text) <= 20 and text.removeprefix("-").isdecimal() and text == str(int(text))


def object_array(values: list[Any]) -> NDArray[Any]:
    """int64 if they are all such integers. numpy would make a matrix of a list of tuples."""
    if all(type(value) is int and -(2**63) <= value < 2**63 for value in values):
        return np.array(values, np.int64)
    return np.fromiter(values, object, len(values))


def converted(ids: Any, convert: Convert) -> Any:
    """An id, or lists and tuples of them. What is not text, such as a weight, stays as it is."""
    if isinstance(ids, list | tuple):
        return type(ids)(converted(item, convert) for item in ids)
    return ids.with_ids(convert) if hasattr(ids, "with_ids") else convert(ids) if isinstance(ids, str) else ids
