"""Kernels that write to folded rows.

A vertex with any row has a slot; slot 0 stands for every other vertex. Updates of +1 or -1 take two
passes, so that the rows it touches are in cache: `scatter` files each update under the block of slots of each of its
ends, and `apply_blocks` works through one block at a time.

Many cloud hosts switch off speculative store bypass. There a load waits for the address of every earlier store, so a
loop that looks up where to write runs one lookup at a time. Hence the short loops here: each either writes in sequence,
or writes where the previous round already told it to.
"""

# Compiled against hashing.py 45e8865acf8c; a new digest makes numba drop this file's cache.
from typing import NamedTuple

import numpy as np
from numba import njit

from sketchops.core.arrays import Bools, Int8s, Int32s, Int64s, Uint32s, Uint64s
from sketchops.core.hashing import (
    LEVELS,
    PRIME,
    add_at,
    add_to_cell,
    cell_words,
    edge_cell,
    edge_draws,
    edge_hash,
    edge_level,
    mul_mod,
    place_four_edges,
    prefetch,
    to_field,
)

# A record is 32 bits: the other end's slot, this end's place in its block, and the sign.
BLOCK_BITS = 4
MAX_SLOTS = 1 << (31 - BLOCK_BITS)
CHUNK = 256

_ONE = np.uint64(1)
_BITS, _PLACE = np.uint64(BLOCK_BITS), np.uint64((1 << BLOCK_BITS) - 1)
# A chunk's work in progress shares one array, at fixed offsets: separate arrays would not fit in the registers.
_STRIDE = CHUNK + 8
_OWN, _OTHER, _EDGE, _DRAWS, _RECORD, _START, _FIRST, _SECOND, _TERM, _DELTA, _BLOCK = range(0, 11 * _STRIDE, _STRIDE)
# From `_BLOCK` on, each slot of the block has where its row starts at each level (negative if none), then its hash.
_WORK = _BLOCK + (2 * LEVELS << BLOCK_BITS)


class Folded(NamedTuple):
    """The arrays of `Rows`, flat."""

    slot_of: Int32s
    vertices: Int32s
    hashes: Uint64s
    masks: Uint32s
    row_of: Int32s
    totals: Uint64s
    words: Uint64s
    width: int
    salt: np.uint64


class Buckets(NamedTuple):
    """For each lane and each block, a linked list of chunks of records."""

    records: Uint32s
    next_chunk: Int32s
    first_chunks: Int64s  # By lane; block b's list starts b chunks further on.
    cursors: Int64s  # By lane and block: where the next record goes.
    full_chunks: Int64s  # By lane and block.


@njit(cache=True, nogil=True)
def _look_up_slots(us: Int32s, vs: Int32s, slot_of: Int32s, slots: Uint32s) -> bool:
    """Fill `slots` pair by pair. Returns whether each pair is two different slots other than 0."""
    lowest = np.uint32(1)
    for i in range(us.size):
        a, b = np.uint32(slot_of[np.uint32(us[i])]), np.uint32(slot_of[np.uint32(vs[i])])
        slots[2 * i], slots[2 * i + 1] = a, b
    for i in range(us.size):
        lowest = min(lowest, slots[2 * i], slots[2 * i + 1], np.uint32(slots[2 * i] ^ slots[2 * i + 1]))
    return bool(lowest)


@njit(cache=True, nogil=True)
def _claim_places(slots: Uint32s, size: int, buckets: Buckets, lane: int, free_chunk: int, places: Int64s) -> int:
    """Give each record its place in its slot's block. Returns the next free chunk."""
    cursors, records = buckets.cursors[lane], buckets.records
    upcoming = slots[0] >> _BITS
    for i in range(size):
        block, upcoming = upcoming, slots[i + 1] >> _BITS
        at = places[i] = cursors[block]
        prefetch(records, at + 8)
        cursors[block] = at + 1
        if (at + 1) & (CHUNK - 1) == 0:
            buckets.next_chunk[at // CHUNK] = free_chunk
            buckets.full_chunks[lane, block] += 1
            cursors[block] = free_chunk * CHUNK
            prefetch(records, free_chunk * CHUNK)
            free_chunk += 1
    return free_chunk


@njit(cache=True, nogil=True)
def _write_records(slots: Uint32s, deltas: Int8s, places: Int64s, records: Uint32s) -> None:
    next_here, next_there = places[0], places[1]
    for i in range(deltas.size):
        here, there, next_here, next_there = next_here, next_there, places[2 * i + 2], places[2 * i + 3]
        a, b, sign = np.uint64(slots[2 * i]), np.uint64(slots[2 * i + 1]), np.uint64(np.uint8(deltas[i]) >> 7)
        records[np.uint64(here)] = ((b << _BITS) + (a & _PLACE)) * np.uint64(2) + sign
        records[np.uint64(there)] = ((a << _BITS) + (b & _PLACE)) * np.uint64(2) + sign


@njit(cache=True, nogil=True)
def scatter(updates: tuple[Int32s, Int32s, Int8s], slot_of: Int32s, buckets: Buckets, lane: int, exact: Int64s) -> int:
    """File the updates between two slots. The others, loops aside, go to `exact`; returns how many those are."""
    free_chunk = buckets.first_chunks[lane] + buckets.cursors.shape[1]
    for block in range(buckets.cursors.shape[1]):
        free_chunk += buckets.full_chunks[lane, block]
    slots, places = np.zeros(2 * CHUNK + 2, np.uint32), np.zeros(2 * CHUNK + 2, np.int64)
    kept_deltas = np.empty(CHUNK, np.int8)
    size = 0
    for start in range(0, updates[0].size, CHUNK):
        part = slice(start, start + CHUNK)
        us, vs, deltas = updates[0][part], updates[1][part], updates[2][part]
        if not _look_up_slots(us, vs, slot_of, slots):
            kept = 0
            for i in range(us.size):
                a, b = slots[2 * i], slots[2 * i + 1]
                if a and b and a != b:
                    slots[2 * kept], slots[2 * kept + 1], kept_deltas[kept] = a, b, deltas[i]
                    kept += 1
                elif us[i] != vs[i]:
                    exact[size] = np.int64(min(us[i], vs[i])) << 33 | np.int64(max(us[i], vs[i])) << 1 | (deltas[i] < 0)
                    size += 1
            deltas = kept_deltas[:kept]
        free_chunk = _claim_places(slots, 2 * deltas.size, buckets, lane, free_chunk, places)
        _write_records(slots, deltas, places, buckets.records)
    return size


@njit(cache=True, nogil=True, forceinline=True)
def _prefetch_rows(rows: Folded, first_slot: int, end_slot: int, records_per_slot: int) -> None:
    """Stream in the rows that so many records would touch all over, before they are needed in random order."""
    for slot in range(first_slot, min(end_slot, rows.hashes.size)):
        level = 0
        while (records_per_slot >> level) * 16 > rows.width and rows.row_of[slot * LEVELS + level] >= 0:
            start = 2 * rows.width * np.int64(rows.row_of[slot * LEVELS + level])
            for word in range(start, start + 2 * rows.width, 8):
                prefetch(rows.words, word)
            level += 1


@njit(cache=True, nogil=True)
def _hash_chunk(records: Uint32s, hashes: Uint64s, masks: Uint32s, salt: np.uint64, work: Uint64s) -> None:
    for i in range(records.size):
        record = np.uint64(records[i])
        block_entry, other_slot = (
            np.uint64(_BLOCK) + (record & (_PLACE + _PLACE)) * np.uint64(LEVELS),
            record >> (_BITS + _ONE),
        )
        own, other = work[block_entry + np.uint64(LEVELS)], hashes[other_slot]
        edge = edge_hash(own, other, salt)
        level = np.uint64(edge_level(edge))
        other_lacks_row = (np.uint64(masks[other_slot]) >> level & _ONE) - _ONE
        work[_OWN + i], work[_OTHER + i], work[_EDGE + i], work[_RECORD + i] = own, other, edge, record
        work[_DRAWS + i], work[_START + i] = edge_draws(edge), work[block_entry + level] | other_lacks_row


@njit(cache=True, nogil=True)
def _sign_chunk(size: int, quarter: int, work: Uint64s) -> None:
    """Nothing here depends on a lookup, so it compiles to vector instructions."""
    for i in range(size):
        own, other, edge, sign = work[_OWN + i], work[_OTHER + i], work[_EDGE + i], work[_RECORD + i] & _ONE
        first, second = cell_words(own, other, edge)
        minus = np.uint64(0) - sign
        flip = minus ^ (np.uint64(0) - np.uint64(own > other))
        work[_FIRST + i], work[_SECOND + i] = (first ^ flip) - flip, second ^ (flip & PRIME)
        work[_DELTA + i], work[_TERM + i] = minus | _ONE, (edge ^ minus) - minus
    for i in range(0, size, 4):
        place_four_edges(work, _DRAWS + i, quarter)


@njit(cache=True, nogil=True)
def _write_chunk(size: int, words: Uint64s, work: Uint64s, totals: Uint64s) -> int:
    """Lists the records with no row from `_OWN` on, and returns how many there are."""
    missed = 0
    upcoming = work[_RECORD], work[_START], work[_DRAWS]
    for i in range(size):
        record, start, cells = upcoming
        upcoming = work[_RECORD + i + 1], work[_START + i + 1], work[_DRAWS + i + 1]
        if np.int64(start) < 0:
            work[_OWN + missed] = record
            missed += 1
            continue
        first, second, place = work[_FIRST + i], work[_SECOND + i], record & (_PLACE + _PLACE)
        totals[place] += work[_DELTA + i]
        totals[place + _ONE] += work[_TERM + i]
        for which in range(4):
            add_at(words, np.int64(start), np.int64(cells >> np.uint64(16 * which) & np.uint64(0xFFFF)), first, second)
    return missed


@njit(cache=True, nogil=True)
def apply_blocks(buckets: Buckets, first_block: int, end_block: int, rows: Folded, exact: Int64s) -> int:
    """Fold the records whose ends both have the row. The others go to `exact`; returns how many those are."""
    records, lanes = buckets.records, buckets.first_chunks.size
    work = np.zeros(_WORK, np.uint64)
    size = 0
    for block in range(first_block, end_block):
        base, upcoming = block << BLOCK_BITS, (block + 1) << BLOCK_BITS
        for slot in range(base, min(upcoming, rows.hashes.size)):
            entry = _BLOCK + 2 * LEVELS * (slot - base)
            work[entry + LEVELS] = rows.hashes[slot]
            for level in range(LEVELS):
                work[entry + level] = 2 * rows.width * rows.row_of[slot * LEVELS + level]
        totals = rows.totals[2 * base :]
        chunks, chunks_done = lanes, 0
        for lane in range(lanes):
            chunks += buckets.full_chunks[lane, block]
        for lane in range(lanes):
            chunk = buckets.first_chunks[lane] + block
            for remaining in range(buckets.full_chunks[lane, block], -1, -1):
                start = chunk * CHUNK
                end = start + CHUNK if remaining else buckets.cursors[lane, block]
                if remaining:
                    chunk = np.int64(buckets.next_chunk[chunk])
                    for ahead in range(chunk * CHUNK, (chunk + 1) * CHUNK, 16):
                        prefetch(records, ahead)
                ahead_from, ahead_to = (
                    (chunks_done << BLOCK_BITS) // chunks,
                    ((chunks_done + 1) << BLOCK_BITS) // chunks,
                )
                _prefetch_rows(rows, upcoming + ahead_from, upcoming + ahead_to, (chunks - lanes) * CHUNK >> BLOCK_BITS)
                chunks_done += 1

                _hash_chunk(records[start:end], rows.hashes, rows.masks, rows.salt, work)
                _sign_chunk(end - start, rows.width // 4, work)
                for i in range(_write_chunk(end - start, rows.words, work, totals)):
                    record = work[_OWN + i]
                    u = np.uint64(rows.vertices[np.uint64(base) + (record >> _ONE & _PLACE)])
                    v = np.uint64(rows.vertices[record >> (_BITS + _ONE)])
                    exact[size] = u << np.uint64(33) | v << _ONE | (record & _ONE)
                    size += 1 if u < v else 0
    return size


@njit(cache=True, nogil=True)
def apply_each(updates: tuple[Int32s, Int32s, Int64s], rows: Folded) -> None:
    """Fold updates of any size, in the order given. Both ends of each must have the row."""
    us, vs, counts = updates
    hashes = rows.hashes
    for i in range(counts.size):
        a, b = rows.slot_of[us[i]], rows.slot_of[vs[i]]
        edge = edge_hash(hashes[a], hashes[b], rows.salt)
        level = edge_level(edge)
        first, second = cell_words(hashes[a], hashes[b], edge)
        first, second = first * np.uint64(counts[i]), mul_mod(second, to_field(counts[i]))
        for own, other in ((a, b), (b, a)):
            rows.totals[2 * own] += np.uint64(counts[i])
            rows.totals[2 * own + 1] += np.uint64(counts[i]) * edge
            flip = np.uint64(0) - np.uint64(hashes[own] > hashes[other])
            start = np.int64(rows.row_of[own * LEVELS + level]) * rows.width
            for which in range(4):
                cell = start + edge_cell(edge, which, rows.width // 4)
                add_to_cell(rows.words, cell, (first ^ flip) - flip, second ^ (flip & PRIME))


@njit(cache=True, nogil=True)
def add_rows(target: Uint64s, target_rows: Int32s, source: Uint64s, source_rows: Int32s, width: int, sign: int) -> None:
    """Add or subtract each listed row of one flat array of cells to the matching row of another."""
    flip = np.uint64(0) - np.uint64(sign < 0)
    for i in range(source_rows.size):
        to, at = np.int64(target_rows[i]) * width, np.int64(source_rows[i]) * width
        for cell in range(width):
            first, second = source[np.uint64(2 * (at + cell))], source[np.uint64(2 * (at + cell) + 1)]
            add_to_cell(target, to + cell, (first ^ flip) - flip, second ^ (flip & PRIME))


@njit(cache=True, nogil=True)
def nonzero_rows(words: Uint64s, width: int, nonzero: Bools) -> None:
    for row in range(nonzero.size):
        at, end = 2 * row * width, 2 * (row + 1) * width
        while at < end and words[at] == 0:
            at += 1
        nonzero[row] = at < end
