"""The sketches that some queries keep beside the layered one. Nothing is imported for a query that is off."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from sketchops.engine.query_table import EXTRA_SKETCHES, QUERIES
from sketchops.errors import CorruptDataError
from sketchops.settings.root import Settings

if TYPE_CHECKING:
    from sketchops.textbook.base import EdgeSketch


def extras_stamp(settings: Settings) -> dict[str, dict[str, Any]]:
    """The parameters of each extra sketch that the settings turn on, by the name of its snapshot section."""
    if settings.hypergraph or not settings.sketch.may_fold:
        return {}  # A sketch that cannot fold holds every edge, and the queries answer from it.
    needed = [extra for name, query in QUERIES.items() if name in settings.queries for extra in query.extras]
    return {
        extra.name: extra.parameters(settings.algorithms)
        for extra in EXTRA_SKETCHES
        if extra in needed and (extra.switch is None or getattr(settings.algorithms, extra.switch))
    }


def build_extras(settings: Settings) -> dict[str, EdgeSketch[Any]]:
    """Empty extra sketches. Raises `SettingsError` if one of them could outgrow this machine's memory."""
    return {name: _build(settings, name, parameters) for name, parameters in extras_stamp(settings).items()}


def load_extra(settings: Settings, name: str, data: bytes | bytearray) -> EdgeSketch[Any]:
    """The extra sketch stored in the section `name`, once it is known to fit the settings."""
    stamp = extras_stamp(settings)
    if name not in stamp:
        raise CorruptDataError(f"no query in the settings keeps a sketch named {name!r}")
    expected = _build(settings, name, stamp[name])
    sketch = type(expected).from_bytes(data)
    expected.check_compatible(sketch)
    return sketch


def _build(settings: Settings, name: str, parameters: dict[str, Any]) -> EdgeSketch[Any]:
    from sketchops import textbook

    sketch_class = getattr(textbook, next(extra.class_name for extra in EXTRA_SKETCHES if extra.name == name))
    shared = {"seed": settings.sketch.seed, "weight_ratio": settings.sketch.weight_ratio}
    # The layered sketch knows the ids.
    sketch: EdgeSketch[Any] = sketch_class(**parameters, **shared, fold=settings.algorithms.fold, keep_ids=False)
    return sketch
