"""A stable radix sort for packed edges. numpy's sort needs AVX-512 to match it, and is far slower on AMD's Zen 4."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numba import types
from numba.core.cgutils import raw_memmove
from numba.extending import intrinsic
from numpy.typing import NDArray

from sketchops.core.arrays import Int64s, Uint32s, Uint64s
from sketchops.core.kernel import lean_kernel
from sketchops.core.threads import run_each, split

Values = NDArray[Any]

# Fewer values than this are left to numpy.
RADIX_FROM = 1 << 16
_DIGIT_BITS = 11
_BLOCK = 256


def sort_in_place(values: Values, threads: int = 1, ignored_bits: int = 0) -> None:
    """Sort integers that are not negative. It may leave the lowest `ignored_bits` out of account."""
    if values.size < RADIX_FROM:
        values.sort()
        return
    used = int(np.bitwise_or.reduce(values)) >> ignored_bits << ignored_bits
    top_bits = min(10, values.size.bit_length() - 13)
    top = max(ignored_bits, used.bit_length() - top_bits)
    bounds = _distribute(values, top, 1 << top_bits)
    shifts, width = _digits(used & (1 << top) - 1)
    cuts = [*bounds.searchsorted([part.start for part in split(values.size, threads)]).tolist(), bounds.size - 1]

    def sort_buckets(lane: int) -> None:
        own = bounds[cuts[lane] : cuts[lane + 1] + 1]
        scratch = np.empty(np.diff(own).max(initial=0), values.dtype)
        _sort_buckets(values, own, shifts, scratch, np.empty(1 << width, np.uint32))

    run_each(sort_buckets, len(cuts) - 1)


def sort_with_ties(keys: Int64s, ties: Values) -> tuple[Int64s, Int64s, Values]:
    """The stable order by key and then by `ties`, and the two in that order."""
    order = stable_order(keys)
    keys, ties = keys[order], ties[order]
    repeats = np.flatnonzero(keys[1:] == keys[:-1])
    # Only the runs of one key that are out of order pay for the slow sort by two columns.
    mixed = keys[repeats[ties[repeats + 1] < ties[repeats]]]
    mixed = mixed[np.diff(mixed, prepend=-1) > 0]
    starts, ends = keys.searchsorted(mixed), keys.searchsorted(mixed, "right")
    places = np.repeat(ends - np.cumsum(ends - starts), ends - starts) + np.arange((ends - starts).sum())
    sources = places[np.lexsort((ties[places], keys[places]))]
    order[places], ties[places] = order[sources], ties[sources]
    return order, keys, ties


def stable_order(keys: Int64s) -> Int64s:
    """The order that sorts keys that are not negative, such as two vertex numbers side by side."""
    if keys.size < RADIX_FROM or not (keys[1:] < keys[:-1]).any():
        return np.argsort(keys, kind="stable")
    used, place_bits = int(np.bitwise_or.reduce(keys)), keys.size.bit_length()
    low_bits, high_bits = (used & 0xFFFFFFFF).bit_length(), (used >> 32).bit_length()
    # Each key is sorted with its place below it. If the two halves of a key do not both fit, they take turns.
    if low_bits + high_bits + place_bits > 63:
        first = stable_order(keys & 0xFFFFFFFF)
        return first[stable_order(keys[first] >> 32)]
    order = np.empty(keys.size, np.int64)
    _join_places(keys, low_bits, place_bits, order)
    sort_in_place(order, 1, place_bits)
    order &= (1 << place_bits) - 1
    return order


def _digits(used: int) -> tuple[Uint64s, int]:
    """The shifts of the fewest digits that cover the used bits, skipping the gaps between them, and their width."""

    def cover(width: int) -> tuple[Uint64s, int]:
        shifts: list[int] = []
        for bit in range(used.bit_length()):
            if used >> bit & 1 and (not shifts or bit >= shifts[-1] + width):
                shifts.append(bit)
        return np.array(shifts, np.uint64), width

    return min(map(cover, range(6, _DIGIT_BITS + 1)), key=lambda digits: digits[0].size)


def _distribute(values: Values, shift: int, buckets: int) -> Int64s:
    """Group the values by their bits from `shift` up, in place, and return the bounds of the groups."""
    buffers, filled = np.empty((buckets + 1) * _BLOCK, values.dtype), np.zeros(buckets, np.uint32)
    owners = np.empty(values.size // _BLOCK, np.uint16)
    owners = owners[: _fill_blocks(values, np.uint64(shift), buffers, filled, owners)]
    _permute_blocks(values, np.argsort(owners, kind="stable"), buffers[-_BLOCK:])
    starts = _BLOCK * np.append(0, np.cumsum(np.bincount(owners, minlength=buckets)))
    bounds: Int64s = starts + np.append(0, np.cumsum(filled, dtype=np.int64))
    for bucket in reversed(range(buckets)):
        blocks = values[starts[bucket] : starts[bucket + 1]]
        end = bounds[bucket] + blocks.size
        values[bounds[bucket] : end] = blocks
        values[end : bounds[bucket + 1]] = buffers[bucket * _BLOCK :][: filled[bucket]]
    return bounds


@cast("Callable[[Callable[..., Any]], Any]", intrinsic)
def _copy(context: Any, source: Any, start: Any, target: Any, to: Any, size: Any) -> Any:
    """`target[to : to + size] = source[start : start + size]`, which takes numba seconds to compile."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        old, new = (
            builder.gep(context.make_array(signature.args[i])(context, builder, args[i]).data, [args[i + 1]])
            for i in (0, 2)
        )
        raw_memmove(builder, new, old, args[4], source.dtype.bitwidth // 8)  # type: ignore[no-untyped-call]
        return context.get_dummy_value()

    return types.void(source, types.int64, target, types.int64, types.int64), emit


@lean_kernel
def _join_places(keys: Int64s, low_bits: int, place_bits: int, joined: Int64s) -> None:
    for i in range(keys.size):
        joined[i] = (keys[i] >> 32 << low_bits | keys[i] & 0xFFFFFFFF) << place_bits | i


@lean_kernel
def _fill_blocks(values: Values, shift: np.uint64, buffers: Values, filled: Uint32s, owners: Values) -> int:
    """Each value goes to its bucket's buffer, and each full buffer back over values that have been read."""
    blocks = 0
    for i in range(values.size):
        value = values[i]
        bucket = np.uint64(value) >> shift
        start, size = bucket * np.uint64(_BLOCK), filled[bucket]
        buffers[start + size] = value
        filled[bucket] = size + 1
        if size == _BLOCK - 1:
            _copy(buffers, start, values, blocks * _BLOCK, _BLOCK)
            owners[blocks], filled[bucket] = bucket, 0
            blocks += 1
    return blocks


@lean_kernel
def _permute_blocks(values: Values, sources: Int64s, spare: Values) -> None:
    for first in range(sources.size):
        if sources[first] != first:
            _copy(values, first * _BLOCK, spare, 0, _BLOCK)
            at = first
            while sources[at] != first:
                source, sources[at] = sources[at], at
                _copy(values, source * _BLOCK, values, at * _BLOCK, _BLOCK)
                at = source
            _copy(spare, 0, values, at * _BLOCK, _BLOCK)
            sources[at] = at


@lean_kernel
def _sort_buckets(values: Values, bounds: Int64s, shifts: Uint64s, scratch: Values, places: Uint32s) -> None:
    """Lowest digit first, between the bucket and the scratch, which both stay in the processor's cache."""
    mask = np.uint64(places.size - 1)
    for bucket in range(bounds.size - 1):
        size = bounds[bucket + 1] - bounds[bucket]
        source, target = values[bounds[bucket] : bounds[bucket + 1]], scratch[:size]
        for shift in shifts:
            for digit in range(places.size):
                places[digit] = 0
            for i in range(size):
                places[np.uint64(source[i]) >> shift & mask] += 1
            total = np.uint64(0)
            for digit in range(places.size):
                places[digit], total = total, total + places[digit]
            for i in range(size):
                value = source[i]
                own = np.uint64(value) >> shift & mask
                place = places[own]
                places[own], target[place] = place + 1, value
            source, target = target, source
        if shifts.size % 2:
            _copy(source, 0, target, 0, size)
