"""What the feed remembers beside the membership. A base stores all of it, and a later checkpoint what is new."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Protocol, TypeVar

import msgspec
from msgspec import msgpack

K = TypeVar("K")
V = TypeVar("V")


class Remembered(Protocol):
    @property
    def has_news(self) -> bool: ...

    def take(self, base: bool) -> object:
        """What to store: for a base everything, and otherwise what is new since the last call."""


T = TypeVar("T", bound=Remembered)


class Ledger(OrderedDict[K, V]):
    """A table of small entries, in the order in which they were last `put`. It must be changed in no other way."""

    def __init__(self, history: Iterable[Mapping[K, V | None]] = ()) -> None:
        self._new: dict[K, V | None] = {}
        for entries in history:
            for key, value in entries.items():
                self.put(key, value)
        self._new = {}

    def put(self, key: K, value: V | None) -> None:
        """None takes the entry out."""
        self.pop(key, None)
        self._new.pop(key, None)
        self._new[key] = value
        if value is not None:
            self[key] = value

    @property
    def has_news(self) -> bool:
        return bool(self._new)

    def take(self, base: bool) -> dict[K, V | None]:
        new, self._new = self._new, {}
        return dict(self) if base else new


class Memory:
    """Stored as a MessagePack map of the tables by name."""

    def __init__(self, stored: Iterable[bytes] = ()) -> None:
        self._stored = [msgpack.decode(one, type=dict[str, msgspec.Raw]) for one in stored if one]
        self._tables: dict[str, Remembered] = {}

    def table(self, name: str, stored_as: Any, restore: Callable[[list[Any]], T]) -> T:
        history = [msgpack.decode(part.pop(name), type=stored_as) for part in self._stored if name in part]
        self._tables[name] = table = restore(history)
        return table

    def ledger(self, name: str, key: type[K], value: type[V]) -> Ledger[K, V]:
        return self.table(name, dict[key, value | None], Ledger)  # type: ignore[valid-type]

    @property
    def has_news(self) -> bool:
        return any(table.has_news for table in self._tables.values())

    def take(self, base: bool) -> bytes:
        stored = {name: table.take(base) for name, table in self._tables.items() if base or table.has_news}
        return msgpack.encode(stored) if stored else b""
