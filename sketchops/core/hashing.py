"""Hashes, field arithmetic and machine instructions that kernels share.

Stored sketches depend on every value computed here, so changing one needs a new format version. numba's cache does not
notice edits to a callee in another file, so each module of kernels that uses this one names its digest.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic

from sketchops.core.arrays import Bytes, Int, Uint64s
from sketchops.core.kernel import lean_kernel

PRIME = np.uint64(2**61 - 1)
GOLDEN = np.uint64(0x9E3779B97F4A7C15)
LEVELS = 32

# A cell is two words. The first holds the count in its low bits and count x checksum above them, and wraps. The
# second holds count x key modulo PRIME, where the key is the top SHORT_BITS of each end's hash.
COUNT_BITS = 40
SHORT_BITS = 30

_I32, _I64, _I128 = ir.IntType(32), ir.IntType(64), ir.IntType(128)
_intrinsic = cast("Callable[[Callable[..., Any]], Any]", intrinsic)


@_intrinsic
def _mul_high(context: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        product = builder.mul(builder.zext(args[0], _I128), builder.zext(args[1], _I128))
        return builder.trunc(builder.lshr(product, _I128(64)), _I64)

    return types.uint64(types.uint64, types.uint64), emit


@_intrinsic
def _count_trailing_zeros(context: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(0))

    return types.int64(types.uint64), emit


@_intrinsic
def prefetch(context: Any, array: Any, index: Any) -> Any:
    """Start loading the flat position `index` of an array. An index out of range is harmless."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        address = builder.bitcast(builder.gep(data, [args[1]]), ir.IntType(8).as_pointer())
        shape = ir.FunctionType(ir.VoidType(), [address.type, _I32, _I32, _I32])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], shape)
        builder.call(function, [address, _I32(0), _I32(2), _I32(1)])
        return context.get_dummy_value()

    return types.void(array, types.int64), emit


@_intrinsic
def _add_pair(context: Any, words: Any, start: Any, offset: Any, first: Any, second: Any) -> Any:
    """One vector add at `start + offset`: `first` wrapping, and `second` to the next word modulo PRIME."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pair = ir.VectorType(_I64, 2)
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        address = builder.bitcast(builder.gep(builder.gep(data, [args[1]]), [args[2]]), pair.as_pointer())
        change = builder.insert_element(builder.insert_element(pair(None), args[3], _I32(0)), args[4], _I32(1))
        total = builder.add(builder.load(address, align=8), change)
        reduced = builder.sub(total, pair([_I64(0), _I64(int(PRIME))]))
        # In the first lane the two are equal, so its sign does not matter.
        builder.store(builder.select(builder.icmp_signed("<", reduced, pair(None)), total, reduced), address, align=8)
        return context.get_dummy_value()

    return types.void(words, types.int64, types.int64, types.uint64, types.uint64), emit


@_intrinsic
def _cells_of_four(context: Any, draws: Any, index: Any, quarter: Any) -> Any:
    """Turn the four `edge_draws` from `index` on into the word offsets of their 16 cells, in place."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        short, narrow, wide = ir.IntType(16), ir.VectorType(ir.IntType(16), 16), ir.VectorType(_I32, 16)
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        address = builder.bitcast(builder.gep(data, [args[1]]), narrow.as_pointer())
        size = builder.insert_element(narrow(None), builder.trunc(args[2], short), _I32(0))
        size = builder.shuffle_vector(size, size, wide(None))
        product = builder.mul(builder.zext(builder.load(address, align=8), wide), builder.zext(size, wide))
        cells = builder.trunc(builder.lshr(product, wide([_I32(16)] * 16)), narrow)
        cells = builder.add(cells, builder.mul(size, narrow([short(which) for which in range(4)] * 4)))
        builder.store(builder.add(cells, cells), address, align=8)
        return context.get_dummy_value()

    return types.void(draws, types.int64, types.int64), emit


@njit(cache=True, nogil=True)
def mix(value: np.uint64) -> np.uint64:
    """The SplitMix64 finaliser: a bijection of 64-bit words in which every input bit reaches every output bit."""
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


@njit(cache=True, nogil=True)
def trailing_zeros(value: np.uint64) -> int:
    """64 for zero."""
    zeros: int = _count_trailing_zeros(value)
    return zeros


@lean_kernel
def word_at(data: Bytes, at: Int) -> np.uint64:
    """Eight bytes; the compiler makes this one load."""
    word = np.uint64(0)
    for byte in range(8):
        word |= np.uint64(data[np.uint64(at) + np.uint64(byte)]) << np.uint64(8 * byte)
    return word


@njit(cache=True, nogil=True)
def add_mod(a: np.uint64, b: np.uint64) -> np.uint64:
    total = a + b
    return total - PRIME if total >= PRIME else total


@njit(cache=True, nogil=True)
def mul_mod(a: np.uint64, b: np.uint64) -> np.uint64:
    """The product modulo PRIME of two values below 2**61."""
    low = a * b
    high: np.uint64 = (_mul_high(a, b) << np.uint64(3)) | (low >> np.uint64(61))
    return add_mod(low & PRIME, high)


@njit(cache=True, nogil=True)
def inverse_mod(value: np.uint64) -> np.uint64:
    """By Fermat's little theorem. Zero gives zero."""
    result = np.uint64(1)
    exponent = PRIME - np.uint64(2)
    while exponent:
        if exponent & np.uint64(1):
            result = mul_mod(result, value)
        value = mul_mod(value, value)
        exponent >>= np.uint64(1)
    return result


@njit(cache=True, nogil=True)
def to_field(count: Int) -> np.uint64:
    return np.uint64(count % (2**61 - 1))


@njit(cache=True, nogil=True)
def _folded_product(a: np.uint64, b: np.uint64) -> np.uint64:
    high: np.uint64 = _mul_high(a, b)
    return high ^ (a * b)


@njit(cache=True, nogil=True)
def edge_hash(one: np.uint64, other: np.uint64, salt: np.uint64) -> np.uint64:
    """The hash of an edge, from its ends' hashes in either order and the salt of its weight.

    One multiplication is enough, because both factors are already well mixed.
    """
    return _folded_product(one ^ salt, other ^ salt)


@njit(cache=True, nogil=True)
def edge_level(edge: np.uint64) -> int:
    """Level i with probability 2**-(i + 1); the last level takes the rest."""
    return trailing_zeros(edge | np.uint64(1 << (LEVELS - 1)))


@njit(cache=True, nogil=True)
def cell_words(one: np.uint64, other: np.uint64, edge: np.uint64) -> tuple[np.uint64, np.uint64]:
    """What a count of 1 adds to a cell, in the row of the end with the lower hash."""
    drop = np.uint64(64 - SHORT_BITS)
    key = (min(one, other) >> drop << np.uint64(SHORT_BITS)) | (max(one, other) >> drop)
    return (edge >> np.uint64(COUNT_BITS) << np.uint64(COUNT_BITS)) | np.uint64(1), key


@njit(cache=True, nogil=True)
def edge_draws(edge: np.uint64) -> np.uint64:
    """Four 16-bit fractions, which place the edge in each quarter of a row."""
    return _folded_product(edge, GOLDEN)


@njit(cache=True, nogil=True)
def edge_cell(edge: np.uint64, which: int, quarter: int) -> int:
    """The edge's cell in quarter `which` of a row of 4 x `quarter` cells."""
    draw = (edge_draws(edge) >> np.uint64(16 * which)) & np.uint64(0xFFFF)
    return which * quarter + int(np.int64((draw * np.uint64(quarter)) >> np.uint64(16)))


@njit(cache=True, nogil=True)
def place_four_edges(draws: Uint64s, index: Int, quarter: int) -> None:
    """Twice `edge_cell`, for four edges at once: each `edge_draws` word becomes four 16-bit word offsets."""
    _ = draws[index + 3]  # Optimised away, unless bounds checks are on.
    _cells_of_four(draws, index, quarter)


@njit(cache=True, nogil=True)
def add_at(words: Uint64s, row_start: Int, offset: Int, first: np.uint64, second: np.uint64) -> None:
    """Add to the cell at a word offset in a row. `second` may be anything from 0 to PRIME."""
    _ = words[row_start + offset + 1]
    _add_pair(words, row_start, offset, first, second)


@njit(cache=True, nogil=True)
def add_to_cell(words: Uint64s, cell: Int, first: np.uint64, second: np.uint64) -> None:
    add_at(words, np.int64(0), 2 * cell, first, second)


def seed_key(seed: int) -> np.uint64:
    """Spread a user's seed over 64 bits, so that seeds 1 and 2 have nothing in common."""
    return np.uint64(mix_array(np.array([seed], np.uint64) + GOLDEN)[0])


def mix_array(values: Uint64s) -> Uint64s:
    """`mix` of each value."""
    values = values ^ (values >> np.uint64(30))
    values *= np.uint64(0xBF58476D1CE4E5B9)
    values ^= values >> np.uint64(27)
    values *= np.uint64(0x94D049BB133111EB)
    values ^= values >> np.uint64(31)
    return values
