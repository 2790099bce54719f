"""The sum of many parts, as a tree of Dask tasks."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple, Protocol, Self

from msgspec.structs import replace

from sketchops.errors import SettingsError
from sketchops.settings.sketch import SketchSettings

# A task holds this many stored parts, and their sum.
FAN_IN = 4


class Mergeable(Protocol):
    def merge(self, later: Self, /) -> None: ...

    def to_sections(self) -> dict[str, bytes]: ...


class SketchBytes(NamedTuple):
    """What passes between tasks. Being bytes, it is the same for a task that runs again after its worker died."""

    sections: dict[str, bytes]
    notes: tuple[str, ...] = ()


Load = Callable[[Mapping[str, bytes]], Mergeable]


def import_dask(module: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise SettingsError(
            f"this needs Dask ({error}); in the clone of sketchops, run: pip install '.[dask]'"
        ) from None


def for_one_task(settings: SketchSettings) -> SketchSettings:
    """Dask already runs a task on each core."""
    return replace(settings, threads=settings.threads or 1)


def sum_in_tree(load: Load, parts: Sequence[Any]) -> Any:
    """The delayed sum of delayed parts. Only neighbours are joined, so that the order of the events is kept."""
    add = import_dask("dask").delayed(partial(_add_up, load))
    while len(parts) > 1:
        groups = (parts[start : start + FAN_IN] for start in range(0, len(parts), FAN_IN))
        parts = [add(*group) if len(group) > 1 else group[0] for group in groups]
    return parts[0]


def _add_up(load: Load, *parts: SketchBytes) -> SketchBytes:
    total = load(parts[0].sections)
    for part in parts[1:]:
        total.merge(load(part.sections))
    return SketchBytes(total.to_sections(), tuple(note for part in parts for note in part.notes))
