"""Live answers about a graph whose edges come and go. Start with `GraphSketch`."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sketchops.errors import (
    CorruptDataError,
    IncompatibleSketchError,
    InputError,
    SettingsError,
    SketchopsError,
    UnavailableError,
)
from sketchops.kernel_cache import ensure_kernel_cache

if TYPE_CHECKING:
    from sketchops.graph import GraphSketch
    from sketchops.hypergraph.sketch import HypergraphSketch

__all__ = [
    "CorruptDataError",
    "GraphSketch",
    "HypergraphSketch",
    "IncompatibleSketchError",
    "InputError",
    "SettingsError",
    "SketchopsError",
    "UnavailableError",
]

ensure_kernel_cache()


def __getattr__(name: str) -> Any:
    # Loading numba takes half a second, which `sketchops --help` should not pay.
    if name == "GraphSketch":
        return import_module("sketchops.graph").GraphSketch
    if name == "HypergraphSketch":
        return import_module("sketchops.hypergraph.sketch").HypergraphSketch
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
