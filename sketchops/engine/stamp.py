"""The stamp of a snapshot: the settings that all the snapshots of one graph must share."""

from collections.abc import Mapping
from typing import Any

import msgspec

from sketchops.engine.extras import extras_stamp
from sketchops.errors import SettingsError
from sketchops.settings.root import Settings
from sketchops.settings.topic import TopicSettings

# Beside the sketches, a delta may have this section: a packed batch of its first inserts, which is no part of the sum.
OPENING_SECTION = "opening"
TAGS_SECTION = "tags"  # Only in a snapshot that has some.


def stamp(settings: Settings) -> dict[str, Any]:
    """As plain JSON values."""
    sketch = settings.sketch
    fields: dict[str, Any] = {
        "seed": sketch.seed,
        "cells": sketch.row_cells,
        "fold": "never" if sketch.fold == "never" else "auto or always",
        "weight_ratio": sketch.weight_ratio,
        "repeats": sketch.repeats,
        "extra_sketches": extras_stamp(settings),
        # Another mapping reads the same log as another graph. Those of further inputs are in `NAME.inputs`.
        "topic": settings.topics[0].meaning() or None,
    }
    if sketch.mode.needs_order:
        # There it decides which records are rejected.
        fields["trust_keys"] = settings.topics[0].keys_trusted
    if settings.forgets_deletes:
        fields["forgets_deletes"] = True
    if settings.hypergraph:
        fields["hypergraph"] = {"matching_k": settings.algorithms.matching_k}
    if sketch.ttl is not None:
        fields["ttl"] = sketch.ttl
    return _plain(fields)


def stamp_meaning(stored: Mapping[str, Any]) -> dict[str, Any]:
    """A stamp of any release, in a form that is equal for equal meanings. A missing key is its default."""
    meaning = stamp(Settings()) | {key: value for key, value in _plain(stored).items() if value is not None}
    return meaning | {"topic": mapping_meaning(meaning["topic"] or {})}


def mapping_meaning(stored: Mapping[str, Any]) -> dict[str, Any]:
    try:
        return _plain(TopicSettings.from_meaning(dict(stored)).meaning())
    except (SettingsError, TypeError, ValueError):
        return _plain(stored)  # A mapping that this release does not know matches none of its own.


def _plain(fields: Mapping[str, Any]) -> dict[str, Any]:
    plain: dict[str, Any] = msgspec.json.decode(msgspec.json.encode(fields))
    return plain
