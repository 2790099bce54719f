"""Notices a path that is misspelt, and finds the field that it was meant for."""

import re
from collections.abc import Callable, Iterable
from difflib import get_close_matches
from typing import Any

import numpy as np

from sketchops.core.arrays import Bools
from sketchops.streams.mapping.rows import ABSENT, RowSet

# The levels that Kafka Connect and Debezium put around a row, which a path may wrongly have or lack.
_ENVELOPES = ("payload", "after")
_ROWS_BEFORE_WARNING = 1000
_SAMPLES = 3


class UnseenPaths:
    """A path that may be absent may also be misspelt, and then no rejected row would show it."""

    def __init__(self, warn: Callable[[str], object], usual: Iterable[str], rare: Iterable[str] = ()) -> None:
        """The absence of a `usual` path is told at once. Some kinds of id are `rare`."""
        self._warn, self._rows = warn, 0
        self._due = dict.fromkeys(rare, _ROWS_BEFORE_WARNING) | dict.fromkeys(usual, 0)

    def look_at(self, rows: RowSet, wanted: Bools) -> None:
        if not self._due or not (wanted := wanted & rows.good).any():
            return
        self._rows += int(wanted.sum())
        lacking = {path for path in self._due if (rows.cells(path.partition(".*")[0], wanted).kinds == ABSENT).all()}
        for sample in map(rows.sample, np.flatnonzero(wanted)[:_SAMPLES].tolist() if lacking else ()):
            for path in sorted(lacking):
                if (meant := meant_path(sample, path)) and meant not in rows.columns:
                    lacking.remove(path)
                    self._warn(f"the topic settings name {path}, which a message lacks; did you mean {meant:.200}?")
        if overdue := ", ".join(sorted(path for path in lacking if self._due[path] <= self._rows)):
            self._warn(f"none of {self._rows} messages has a value at {overdue}; check the topic settings")
        self._due = {path: self._due[path] for path in lacking if self._due[path] > self._rows}


def meant_path(row: Any, path: str) -> str | None:
    """Another path with a value in `row`, if `path` differs from it by a slip, JSONPath marks or an envelope."""
    steps = [step for step in re.split(r"[.\[\]]", path.replace("[]", ".*")) if step not in ("", "$")]
    tries = [steps, *([envelope, *steps] for envelope in _ENVELOPES)]
    if len(steps) > 1 and steps[0] in _ENVELOPES:
        tries.append(steps[1:])
    return next((found for one in tries if (found := _as_spelt_in(row, one)) and found != path), None)


def _as_spelt_in(value: Any, steps: list[str]) -> str | None:
    spelt: list[str] = []
    for place, step in enumerate(steps):
        if step == "*" and value and isinstance(value, list | dict):
            return ".".join(spelt + steps[place:])
        if isinstance(value, list) and step.isdecimal() and int(step) < len(value):
            value = value[int(step)]
        elif isinstance(value, dict):
            name = step if step in value else _closest(step, value)
            step, value = name, value.get(name)
        else:
            return None
        spelt.append(step)
    return None if value is None else ".".join(spelt)


def _closest(name: str, names: Iterable[str]) -> str:
    by_letters = {_letters(other): other for other in names}
    return next((by_letters[close] for close in get_close_matches(_letters(name), by_letters, 1, 0.85)), name)


def _letters(name: str) -> str:
    """The same for `deviceId`, `device_id` and `DEVICE-ID`."""
    return name.replace("_", "").replace("-", "").casefold()
