"""Kernels of the vertex table.

A vertex has a 64-bit code: the integer itself, or a seeded hash of its text. `slots` is the index of those codes.
`bounds[i]:bounds[i + 1]` is vertex i's text in `pool`, which is empty for an integer; `bounds` has no entries at all
while every vertex is an integer.
"""

# Compiled against hashing.py 45e8865acf8c and slots.py 603a999f0616; a new digest makes numba drop this file's cache.
import numpy as np

from sketchops.core.arrays import Bytes, Int, Int32s, Int64s, Uint32s, Uint64s
from sketchops.core.hashing import GOLDEN, mix, prefetch, word_at
from sketchops.core.kernel import lean_kernel
from sketchops.core.slots import fetch_group, first_match, group_and_tag, look_on, matching, number_bits, put, spread_of

# Data, starts and lengths of text ids, with length 0 for an integer. There are no starts if all are integers.
Spans = tuple[Bytes, Int64s, Int64s]
# Slots, codes, bounds and pool.
TableArrays = tuple[Uint32s, Int64s, Int64s, Bytes]

_ONE = np.uint64(1)
_MINUS, _ZERO, _NINE = b"-09"
_AHEAD = 64


@lean_kernel
def _spread(code: int, key: np.uint64) -> np.uint32:
    return spread_of(np.uint64(code) ^ key)


@lean_kernel
def _same_bytes(one: Bytes, one_at: Int, other: Bytes, other_at: Int, length: int) -> bool:
    """For at least 8 bytes."""
    differences, last = word_at(one, one_at) ^ word_at(other, other_at), length - 8
    # Three words at a time whatever the length, since a branch on that would often be mispredicted.
    step = 8
    while step < length:
        for byte in (min(step, last), min(step + 8, last), min(step + 16, last)):
            differences |= word_at(one, one_at + byte) ^ word_at(other, other_at + byte)
        step += 24
    return bool(differences == 0)


@lean_kernel
def text_codes(
    data: Bytes, starts: Int64s, ends: Int64s, key: np.uint64, codes: Int64s, lengths: Int64s, words: Uint64s
) -> None:
    """Fill in each span's code, and its length, which is 0 if it spells an int64 in the shortest form.

    `data` has at least 8 bytes. `words` is scratch, for the texts that are hashed side by side in vector instructions.
    """
    for first in range(0, starts.size, words.size):
        rows = slice(first, first + words.size)
        _read_integers(data, starts[rows], ends[rows], key, codes[rows], lengths[rows])
        _hash_texts(data, starts[rows], lengths[rows], key, codes[rows], words)


@lean_kernel
def _read_integers(data: Bytes, starts: Int64s, ends: Int64s, key: np.uint64, codes: Int64s, lengths: Int64s) -> None:
    """A text gets the state that its hash starts from."""
    for i in range(starts.size):
        start, end = starts[i], ends[i]
        codes[i], lengths[i] = key + np.uint64(end - start) * GOLDEN, end - start
        if not ((np.uint8(data[np.uint64(start)] - _MINUS) <= _NINE - _MINUS) & (end - start <= 20)):
            continue
        negative = data[start] == _MINUS
        at = first = start + negative
        if 0 < end - first <= 19 and (data[first] != _ZERO or end - start == 1):
            value = np.uint64(0)
            while at < end and _ZERO <= data[at] <= _NINE:
                value = value * np.uint64(10) + np.uint64(data[at] - _ZERO)
                at += 1
            if at == end and value <= np.uint64(2**63 - 1) + np.uint64(negative):
                codes[i], lengths[i] = np.int64(np.uint64(0) - value if negative else value), 0


@lean_kernel
def _hash_texts(data: Bytes, starts: Int64s, lengths: Int64s, key: np.uint64, codes: Int64s, words: Uint64s) -> None:
    longest, last = 0, data.size - 8
    for i in range(starts.size):
        longest = max(longest, lengths[i])
    for done in range(0, longest, 8):
        for i in range(starts.size):
            words[i] = word_at(data, min(starts[i] + done, last))
        for i in range(starts.size):
            early, spare = max(0, starts[i] + done - last), max(0, done + 8 - lengths[i])
            word = words[i] >> np.uint64(8 * early & 63) & np.uint64(2**64 - 1) >> np.uint64(8 * spare & 63)
            state = np.uint64(codes[i])
            codes[i] = mix(state ^ word) + key if spare < 8 else state


@lean_kernel
def narrow(ids: Int64s, numbers: Int32s) -> np.uint64:
    """Copy the ids to 32 bits and return the largest, for which a negative one counts as huge."""
    largest = np.uint64(0)
    for i in range(ids.size):
        numbers[i] = ids[i]
        largest = max(largest, np.uint64(ids[i]))
    return largest


@lean_kernel
def guess(wanted: Int64s, key: np.uint64, slots: Uint32s, size: int, found: Int32s) -> None:
    """Write the first vertex that has each code's tag, or any number from `size` up, or a negative one.

    Guessing all and then checking all keeps many cache misses in flight.
    """
    bits, last = number_bits(slots), wanted.size - 1
    for i in range(wanted.size):
        found[i] = _spread(wanted[i], key)
    for i in range(wanted.size):
        fetch_group(slots, bits, np.uint32(found[np.uint64(min(i + _AHEAD, last))]))
        group, tag = group_and_tag(slots, bits, np.uint32(found[i]))
        group, matches = look_on(slots, group, tag, size, matching(slots, group, tag, size))
        found[i] = first_match(slots, group, tag, matches)


@lean_kernel
def check_integers(wanted: Int64s, codes: Int64s, found: Int32s) -> None:
    """Make the wrong guesses -1, where the table and the wanted ids are all integers. `codes` may not be empty."""
    newest, last = np.uint32(codes.size - 1), wanted.size - 1
    for i in range(wanted.size):
        prefetch(codes, np.int64(min(np.uint32(found[np.uint64(min(i + 2 * _AHEAD, last))]), newest)))
        vertex = min(np.uint32(found[i]), newest)
        found[i] = np.int32(vertex) | -np.int32(codes[vertex] != wanted[i])


@lean_kernel
def check_texts(wanted: Int64s, spans: Spans, table: TableArrays, size: int, found: Int32s) -> None:
    """The same, for a table with `bounds`. Two texts of one length up to 8 bytes never share a code."""
    data, starts, lengths = spans
    _, codes, bounds, pool = table
    newest, last = np.uint32(size - 1), wanted.size - 1
    for i in range(wanted.size):
        length = lengths[i] if starts.size else 0
        far = np.int64(min(np.uint32(found[np.uint64(min(i + 2 * _AHEAD, last))]), newest))
        vertex = np.uint64(min(np.uint32(found[i]), newest))
        prefetch(bounds, far)
        right = length == bounds[vertex + _ONE] - bounds[vertex]
        if length <= 8:
            prefetch(codes, far)
            right &= codes[vertex] == wanted[i]
        else:
            near = bounds[min(np.uint32(found[np.uint64(min(i + _AHEAD, last))]), newest)]
            prefetch(pool, near)
            prefetch(pool, near + length)
            right = right and _same_bytes(pool, bounds[vertex], data, starts[i], length)
        found[i] = np.int32(vertex) if right else -1


@lean_kernel
def resolve(
    wanted: Int64s, spans: Spans, key: np.uint64, table: TableArrays, size: int, add: bool, found: Int32s, rows: Int64s
) -> tuple[int, int]:
    """Look up the ids at these positions with care, adding unknown ones if asked.

    Returns how many were done, which is fewer than all when the table must grow, and the new number of vertices.
    """
    data, starts, lengths = spans
    slots, codes, bounds, pool = table
    bits = number_bits(slots)
    for done in range(rows.size):
        ahead, i = np.uint64(rows[min(done + _AHEAD, rows.size - 1)]), np.uint64(rows[done])
        fetch_group(slots, bits, _spread(wanted[ahead], key))
        start, length = (starts[i], lengths[i]) if starts.size else (0, 0)
        group, tag = group_and_tag(slots, bits, _spread(wanted[i], key))
        (group, matches), vertex = look_on(slots, group, tag, size, matching(slots, group, tag, size)), -1
        while vertex < 0 and matches:
            other = first_match(slots, group, tag, matches)
            same = codes[other] == wanted[i] and length == (bounds[other + _ONE] - bounds[other] if bounds.size else 0)
            if same and (length <= 8 or _same_bytes(pool, bounds[other], data, start, length)):
                vertex = int(np.int64(other))
            else:
                group, matches = look_on(slots, group, tag, size, matches & matches - _ONE)
        if add and vertex < 0:
            if size == codes.size or (length and bounds[size] + length > pool.size):
                return done, size
            put(slots, bits, _spread(wanted[i], key), size)
            codes[size] = wanted[i]
            if bounds.size:
                end = bounds[size]
                for byte in range(length):
                    pool[np.uint64(end + byte)] = data[np.uint64(start + byte)]
                bounds[size + 1] = end + length
            vertex, size = size, size + 1
        found[i] = vertex
    return rows.size, size


@lean_kernel
def fill_slots(codes: Int64s, key: np.uint64, slots: Uint32s) -> None:
    bits, last = number_bits(slots), codes.size - 1
    for vertex in range(codes.size):
        fetch_group(slots, bits, _spread(codes[np.uint64(min(vertex + _AHEAD, last))], key))
        put(slots, bits, _spread(codes[vertex], key), vertex)
