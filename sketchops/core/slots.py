"""The index that the vertex table and the link table share: it finds the numbers of the items with a 64-bit code.

`slots` is a hash table of groups, each one cache line, which fill from the left and overflow into the next. A slot
holds an item's number in its low bits, and above them a tag from the code, which spares most lookups a look at another
item. One vector comparison searches a group, so the table can be nearly full.
"""

# Compiled against hashing.py 45e8865acf8c; a new digest makes numba drop this file's cache.
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sketchops.core.arrays import Uint32s
from sketchops.core.hashing import GOLDEN, prefetch, trailing_zeros
from sketchops.core.kernel import lean_kernel

NO_SLOTS: Uint32s = np.empty(0, np.uint32)
_LANES = 16
# With this many items for each group, one lookup in 25 reads a second group.
_ITEMS_PER_GROUP = 13
_EMPTY, _ONE, _GROUP, _HALF = np.uint64(2**32 - 1), np.uint64(1), np.uint64(_LANES), np.uint64(32)


def new_slots(items: int) -> Uint32s:
    size = _LANES * (1 + items // _ITEMS_PER_GROUP)
    padded = np.full(size + _LANES, _EMPTY, np.uint32)
    start = -padded.ctypes.data // padded.itemsize % _LANES  # So that a group is one cache line.
    return padded[start : start + size]


def capacity(slots: Uint32s) -> int:
    return slots.size // _LANES * _ITEMS_PER_GROUP


@cast("Callable[[Callable[..., Any]], Any]", intrinsic)
def _below(context: Any, slots: Any, group: Any, tag: Any, limit: Any) -> Any:
    """One bit for each slot of the group that starts at this position, set if `slot ^ tag < limit`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lane = ir.IntType(32)
        lanes = ir.VectorType(lane, _LANES)

        def in_each_lane(value: Any) -> Any:
            first = builder.insert_element(lanes(None), builder.trunc(value, lane), lane(0))
            return builder.shuffle_vector(first, first, lanes(None))

        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        loaded = builder.load(builder.bitcast(builder.gep(data, [args[1]]), lanes.as_pointer()), align=4)
        below = builder.icmp_unsigned("<", builder.xor(loaded, in_each_lane(args[2])), in_each_lane(args[3]))
        return builder.zext(builder.bitcast(below, ir.IntType(_LANES)), ir.IntType(64))

    return types.uint64(slots, types.uint64, types.uint64, types.uint64), emit


@lean_kernel
def number_bits(slots: Uint32s) -> np.uint64:
    bits = _ONE
    while np.uint64(slots.size) >> bits:
        bits += _ONE
    return bits


@lean_kernel
def spread_of(code: np.uint64) -> np.uint32:
    """The 32 bits that place a code. A loop that looks up many is quicker with these worked out beforehand."""
    return np.uint32((code ^ (code >> _HALF)) * GOLDEN >> _HALF)


@lean_kernel
def group_and_tag(slots: Uint32s, bits: np.uint64, spread: np.uint32) -> tuple[np.uint64, np.uint64]:
    wide = np.uint64(spread)
    return (wide * (np.uint64(slots.size) // _GROUP) >> _HALF) * _GROUP, (wide << bits) & _EMPTY


@lean_kernel
def fetch_group(slots: Uint32s, bits: np.uint64, spread: np.uint32) -> None:
    prefetch(slots, np.int64(group_and_tag(slots, bits, spread)[0]))


@lean_kernel
def _is_full(slots: Uint32s, group: np.uint64) -> bool:
    return bool(slots[group + _GROUP - _ONE] != _EMPTY)


@lean_kernel
def _next(slots: Uint32s, group: np.uint64) -> np.uint64:
    return np.uint64(0) if group + _GROUP == np.uint64(slots.size) else group + _GROUP


@lean_kernel
def matching(slots: Uint32s, group: np.uint64, tag: np.uint64, size: int) -> np.uint64:
    """One bit for each slot of the group that has the tag. `size` is above the number of every item."""
    matches: np.uint64 = _below(slots, group, tag, np.uint64(size))
    return matches


@lean_kernel
def look_on(
    slots: Uint32s, group: np.uint64, tag: np.uint64, size: int, matches: np.uint64
) -> tuple[np.uint64, np.uint64]:
    """The group and its matches, or those of a later group if it has none left. No match means no such item."""
    while not matches and _is_full(slots, group):
        group = _next(slots, group)
        matches = matching(slots, group, tag, size)
    return group, matches


@lean_kernel
def first_match(slots: Uint32s, group: np.uint64, tag: np.uint64, matches: np.uint64) -> np.uint64:
    """Its item's number. Without a match, that is a number past all the items."""
    return np.uint64(slots[group + np.uint64(trailing_zeros(matches | _ONE << _GROUP - _ONE))] ^ tag)


@lean_kernel
def put(slots: Uint32s, bits: np.uint64, spread: np.uint32, number: int) -> None:
    group, tag = group_and_tag(slots, bits, spread)
    while _is_full(slots, group):
        group = _next(slots, group)
    slots[group + np.uint64(trailing_zeros(_below(slots, group, _EMPTY, _ONE)))] = tag | np.uint64(number)
