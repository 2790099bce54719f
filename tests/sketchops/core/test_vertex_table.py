"""The table of ids where it is nearly full, and where tags and groups collide."""

import copy
import pickle

import numpy as np
import pytest

from sketchops.core import vertex_kernels as kernels
from sketchops.core.hashing import GOLDEN
from sketchops.core.ids import id_column
from sketchops.core.vertices import VertexTable, _encode

pytestmark = pytest.mark.kernels


def ids_that_spread_to(table, upper_half, count):
    """Integers whose hashes share the 32 bits that pick the group and the tag."""
    salted = [((upper_half << 32) + low) * pow(int(GOLDEN), -1, 2**64) % 2**64 for low in range(count)]
    return (np.array([value ^ value >> 32 for value in salted], np.uint64) ^ table._key).view(np.int64)


@pytest.mark.parametrize("with_text", [False, True])
@pytest.mark.parametrize("upper_half", [0, 2**31, 2**32 - 1])
def test_ids_with_one_group_and_one_tag_stay_apart(upper_half, with_text):
    table = VertexTable(7)
    first = table.intern(id_column(["text"] if with_text else [])).size
    ids = ids_that_spread_to(table, upper_half, 200)
    assert table.intern(np.tile(ids[:100], 2)).tolist() == 2 * list(range(first, first + 100))
    assert table.find(ids).tolist() == [*range(first, first + 100), *[-1] * 100]
    assert np.count_nonzero(table._slots[15::16] != 2**32 - 1) >= 6


@pytest.mark.parametrize("stride", [1_000_000_007, 2**20, 2**32, 2**32 + 1, 2**44, -3])
def test_evenly_spaced_ids_take_little_room_and_few_second_looks(stride):
    table, ids = VertexTable(1, small_ids_number_themselves=True), np.arange(1, 100_001) * stride
    assert np.array_equal(table.intern(ids), np.arange(ids.size))
    found = np.empty(ids.size, np.int32)
    kernels.guess(ids, table._key, table._slots, len(table), found)
    assert np.mean(found != np.arange(ids.size)) < 0.01 and table.nbytes < 20 * ids.size
    assert np.mean(table._slots[15::16] != 2**32 - 1) < 0.4


def test_ids_that_number_themselves_take_no_room_until_another_comes():
    table = VertexTable(1, small_ids_number_themselves=True)
    table.intern(np.arange(1000))
    hashes, names = table.hashes(), table.names()
    assert table.find(id_column([5, 1000, -1, "x", "7"])).tolist() == [5, -1, -1, -1, 7] and table.nbytes == 0
    assert table.intern(id_column(["x", 999, 2**40])).tolist() == [1000, 999, 1001]
    assert np.array_equal(table.hashes()[:1000], hashes) and names.text([999]) == ["999"]


def test_a_copy_knows_the_ids_of_its_time():
    table = VertexTable(1)
    table.intern(id_column(["a", 10**12]))
    twins = [copy.copy(table), table.copy(), pickle.loads(pickle.dumps(table))]
    table.intern(id_column(["b"]))
    assert [twin.find(id_column(["b", 10**12, "a"])).tolist() for twin in twins] == [[-1, 1, 0]] * 3


@pytest.mark.parametrize("length", [1, 7, 8, 9, 16, 17])
def test_a_wrong_guess_is_caught_whichever_byte_differs(length):
    table, text = VertexTable(1), "a" * length
    table.intern(id_column([text]))
    others = [text[:at] + "b" + text[at + 1 :] for at in range(length)]
    codes, spans = _encode(id_column([text, *others, text + "\0", text + "a"]), table._key)
    if length > 8:
        codes[:] = codes[0]  # Only longer texts can share a code.
    found = np.zeros(codes.size, np.int32)
    kernels.check_texts(codes, spans, table._table(), len(table), found)
    assert found.tolist() == [0] + [-1] * (length + 2)
