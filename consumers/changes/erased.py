"""Leaving erased ids out of changes. Their counts and their groups stay as they were."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import msgspec

from consumers.changes.records import Cause, Change
from sketchops.core.pseudonyms import pseudonyms

# The fields that have ids, however deep. No other text is touched, since an id may be spelled as a kind is.
FIELDS_WITH_IDS = ("members", "parts", "cut_edges", "links", "u", "v", "vertices", "cause")

Item = TypeVar("Item", Change, Cause, dict[str, Any])
FindErased = Callable[[list[str]], set[str]]


def without_ids(change: Item, find_erased: FindErased) -> Item:
    """A change, its JSON or a cause, less the members and the links that have an id which `find_erased` picks."""
    fields = msgspec.to_builtins(change)
    if not (erased := find_erased(list(set(ids_in(fields))))):
        return change
    scrubbed: Item = msgspec.convert(_without(fields, erased), type(change))
    return scrubbed


def without_erased(change: Item, stamps: Mapping[str, int]) -> Item:
    """Less the ids that were erased after it happened. `stamps` say when, by pseudonym."""
    if not stamps:
        return change
    fields = change if isinstance(change, dict) else msgspec.structs.asdict(change)
    happened = 1000 * (fields["as_of"] or fields["time"])

    def erased_since(ids: list[str]) -> set[str]:
        return {one for one, name in zip(ids, pseudonyms(ids), strict=True) if stamps.get(name, -1) >= happened}

    return without_ids(change, erased_since)


def ids_in(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list | tuple):
        for item in [value.get(name) for name in FIELDS_WITH_IDS] if isinstance(value, dict) else value:
            yield from ids_in(item)


def _without(value: Any, erased: set[str]) -> Any:
    if isinstance(value, dict):
        return {name: _without(item, erased) if name in FIELDS_WITH_IDS else item for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without(item, erased) for item in value if erased.isdisjoint(_own_ids(item))]
    return value


def _own_ids(item: Any) -> list[Any]:
    """A member's id, or the ends of a link in either form."""
    ends = (item.get("u"), item.get("v")) if isinstance(item, dict) else item
    return [ends] if isinstance(ends, str) else [end for end in ends if isinstance(end, str)]
