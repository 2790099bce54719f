"""Matrices and adjacency lists may name each edge from both of its ends. It is still one edge."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import compress

import numpy as np

from sketchops.core.arrays import Bools, Floats, Int64s
from sketchops.core.ids import TextColumn
from sketchops.core.sets import among
from sketchops.settings.input import Reading
from sketchops.streams.table import Chunk
from sketchops.streams.text import parsing

_UNEQUAL = "where the two directions of an edge differ in weight, both are kept, and their weights add up"


def _mirrored(us: Int64s, vs: Int64s, weights: Floats | None, reading: Reading) -> Bools:
    """Which entries (u, v) with u > v repeat an entry (v, u) of the same weight."""
    lower, upper = us > vs, us < vs
    if not (lower.any() and upper.any()):
        return np.zeros(us.size, np.bool_)
    if max(us.max(), vs.max()) >= 2**31:
        us, vs = np.unique([us, vs], return_inverse=True)[1].reshape(2, -1)
    keys = np.minimum(us, vs) << 32 | np.maximum(us, vs)
    repeats = _lower_in_upper(keys, lower, upper)
    if weights is not None and repeats.any():
        pairs, values = (np.unique(column, return_inverse=True)[1] for column in (keys, weights))
        equal = _lower_in_upper(pairs << 32 | values, lower, upper)
        reading.note(*[_UNEQUAL] * bool((equal != repeats).any()))
        repeats = equal
    reading.note(*["an edge that is listed from both ends is read once"] * bool(repeats.any()))
    return repeats


def listed_once(arcs: list[tuple[int, list[str]]], reading: Reading) -> Iterator[tuple[int, list[str]]]:
    """Rows of a source, a target and perhaps a weight, all as text, less the mirrored ones."""
    numbers: dict[str, int] = {}
    us, vs = (np.array([numbers.setdefault(row[end], len(numbers)) for _, row in arcs], np.int64) for end in (0, 1))
    weights = np.array([entry_value(row[2]) for _, row in arcs]) if arcs and len(arcs[0][1]) > 2 else None
    return compress(arcs, ~_mirrored(us, vs, weights, reading))


def entry_value(cell: str) -> float:
    """Equal for `1.5` and `1,50E+00`. A spelling that is no plain number equals only itself."""
    try:
        return float(cell.replace(",", ".")) if cell[-1:].isdigit() else hash(cell)
    except ValueError:
        return hash(cell)


def without_mirrors(chunks: Iterable[Chunk], reading: Reading) -> Iterator[Chunk]:
    """Rows whose ends are numbers, less the mirrored ones. A mirror may come last, so all the rows are held."""
    held = list(chunks)
    if not held:
        return
    # A row that is left out mirrors none, and so counts as a loop.
    us, vs = (np.concatenate([np.asarray(rows.raw[end]) * rows.good for rows in held]) for end in ("source", "target"))
    weights = [rows.raw.get("weight") for rows in held]
    values = [parsing.decimals(cells, ".") for cells in weights if isinstance(cells, TextColumn)]
    repeats = _mirrored(us, vs, np.concatenate(values) if values else None, reading)
    for rows, dropped in zip(held, np.split(repeats, np.cumsum([rows.size for rows in held])), strict=False):
        rows.good &= ~dropped
        yield rows


def _lower_in_upper(keys: Int64s, lower: Bools, upper: Bools) -> Bools:
    known, sought = np.sort(keys[upper]), np.sort(keys[lower])
    found = known[np.minimum(np.searchsorted(known, sought), known.size - 1)] == sought
    if found.all() or not found.any():  # The usual cases, in which no key needs to be traced back to its row.
        return lower & bool(found[0])
    return lower & among(keys, sought[found])
