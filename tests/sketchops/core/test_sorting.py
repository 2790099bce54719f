"""The radix sort against numpy's."""

import numpy as np
import pytest

from sketchops.core.sorting import RADIX_FROM, sort_in_place, sort_with_ties, stable_order

pytestmark = pytest.mark.kernels
SIZE = 2 * RADIX_FROM + 77


def shapes(bits):
    rng = np.random.default_rng(bits)
    uniform = rng.integers(1 << bits, size=SIZE)
    yield uniform
    yield uniform[: RADIX_FROM - 1]
    yield np.sort(uniform)
    yield np.sort(uniform)[::-1].copy()
    yield uniform >> rng.integers(bits, size=SIZE)
    yield uniform & int(rng.integers(1 << bits))
    yield np.full(SIZE, (1 << bits) - 1)
    yield np.zeros(SIZE, np.int64)


@pytest.mark.parametrize(
    ("bits", "dtype"), [(1, np.int32), (17, np.int32), (31, np.int32), (40, np.int64), (63, np.int64)]
)
@pytest.mark.parametrize("threads", [1, 3])
def test_values_are_sorted_as_numpy_sorts_them(bits, dtype, threads):
    for values in shapes(bits):
        ours, without_signs = values.astype(dtype), values.astype(dtype)
        sort_in_place(ours, threads)
        sort_in_place(without_signs, threads, ignored_bits=1)
        assert np.array_equal(ours, np.sort(values))
        assert np.array_equal(without_signs >> 1, ours >> 1)
        assert np.array_equal(np.sort(without_signs), ours)


@pytest.mark.parametrize("bits", [1, 8, 22, 23, 31])
def test_equal_keys_keep_their_order(bits):
    for ends in shapes(bits):
        keys = ends << 32 | np.roll(ends, 1)
        keys[::3] = keys[1::3][0]
        assert np.array_equal(stable_order(keys), np.argsort(keys, kind="stable"))
        ties = np.random.default_rng(bits).integers(4, size=keys.size) / 2
        order = np.lexsort((ties, keys))
        assert np.array_equal(sort_with_ties(keys, ties), (order, keys[order], ties[order]))
