"""Fast paths for the usual spellings of integers, decimals, dates and words. Python reads the cells they leave."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numba import njit

from sketchops.core.arrays import Bools, Bytes, Floats, Int32s, Int64s
from sketchops.core.batch import NO_TIME
from sketchops.core.ids import TextColumn
from sketchops.streams.text.times import UNIT_MS

_PLUS, _MINUS, _POINT, _ZERO, _COLON, _SPACE, _T, _Z = b"+-.0: TZ"
_POWERS = np.array([float(10**exponent) for exponent in range(23)])
_MONTH_DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


def whole_numbers(column: TextColumn) -> Int64s | None:
    """The column as integers, if each cell is one in its shortest form, of 18 digits at most."""
    values = np.empty(len(column), np.int64)
    return values if _whole_numbers(column.data, column.starts, column.ends, values) else None


def decimals(column: TextColumn, mark: str) -> Floats:
    """Correctly rounded values of cells such as `-12.5e3`, and NaN for any other. An empty mark admits no fraction."""
    values = np.empty(len(column))
    _decimals(column.data, column.starts, column.ends, ord(mark) if mark else -1, values)
    long = np.flatnonzero(np.isinf(values))
    if long.size:
        data, spans = column.data.tobytes(), zip(column.starts[long].tolist(), column.ends[long].tolist(), strict=True)
        data = data.replace(b",", b".") if mark == "," else data
        values[long] = [float(data[start:end]) for start, end in spans]
    return values


def iso_times(column: TextColumn) -> Int64s:
    """Milliseconds since the epoch for ISO 8601 cells, and `NO_TIME` for any other."""
    values = np.empty(len(column), np.int64)
    _iso_times(column.data, column.starts, column.ends, values)
    return values


def times(column: TextColumn, unit: str | None) -> Int64s:
    """`iso_times`, and also those of cells such as `1706691600.25`. With no unit, a number's size picks it."""
    values = iso_times(column)
    _epoch_times(column.data, column.starts, column.ends, unit is None, UNIT_MS[unit or "ms"].adjusted(), values)
    return values


def lengths_are_within(column: TextColumn, shortest: int, longest: int) -> bool:
    return _lengths_are_within(column.starts, column.ends, shortest, longest)


def word_positions(column: TextColumn, words: Sequence[str], *, any_case: bool = True) -> Int32s:
    """Each cell's position among the words, or -1. With `any_case`, they are in lower case, and cells need not be."""
    known = TextColumn.from_strings([word or "\0" for word in words])  # An empty word is not found.
    positions = np.empty(len(column), np.int32)
    _word_positions(
        column.data, column.starts, column.ends, known.data, known.starts, known.ends, 32 * any_case, positions
    )
    return positions


def are_zero(column: TextColumn) -> Bools:
    """Which cells spell zero, as `0`, `-0.00` and `0.0D+00` do."""
    zero = np.empty(len(column), np.bool_)
    _are_zero(column.data, column.starts, column.ends, zero)
    return zero


def end_in_exponents(column: TextColumn) -> Bools:
    """Which cells have a plus third from the end, as `1e+05` has."""
    found: Bools = column.data.take(column.ends - 3, mode="clip") == _PLUS
    return found


@njit(cache=True, nogil=True)
def _are_zero(data: Bytes, starts: Int64s, ends: Int64s, zero: Bools) -> None:
    for row in range(starts.size):
        at, has_digit = starts[row], False
        while at < ends[row] and data[at] in (_ZERO, _POINT, _PLUS, _MINUS):
            has_digit |= data[at] == _ZERO
            at += 1
        zero[row] = has_digit and (at == ends[row] or data[at] | 32 in (100, 101))


@njit(cache=True, nogil=True)
def _whole_numbers(data: Bytes, starts: Int64s, ends: Int64s, values: Int64s) -> bool:
    for row in range(starts.size):
        start, end = starts[row], ends[row]
        negative = start < end and data[start] == _MINUS
        first = start + negative
        if not 0 < end - first <= 18 or (data[first] == _ZERO and end - start > 1):
            return False
        value = 0
        for at in range(np.uint64(first), np.uint64(end)):
            digit = np.int64(data[at]) - _ZERO
            if not 0 <= digit <= 9:
                return False
            value = value * 10 + int(digit)
        values[row] = -value if negative else value
    return True


@njit(cache=True, nogil=True)
def _decimals(data: Bytes, starts: Int64s, ends: Int64s, mark: int, values: Floats) -> None:
    """One multiplication or division rounds correctly for 15 digits and powers up to 22. Past that, write infinity."""
    for row in range(starts.size):
        at, end = starts[row], ends[row]
        values[row] = np.nan
        sign = -1.0 if at < end and data[at] == _MINUS else 1.0
        if at < end and (data[at] == _MINUS or data[at] == _PLUS):
            at += 1
        mantissa, digits, exponent, in_fraction = 0, 0, 0, False
        while at < end:
            if _ZERO <= data[at] <= _ZERO + 9:
                mantissa = mantissa * 10 + int(np.int64(data[at]) - _ZERO) if digits < 16 else mantissa
                digits += 1
                exponent -= in_fraction
            elif data[at] == mark and not in_fraction:
                in_fraction = True
            else:
                break
            at += 1
        if digits and at + 1 < end and data[at] | 32 == 101:
            first = at + 1 + (data[at + 1] == _MINUS or data[at + 1] == _PLUS)
            power = _digits(data, first, end - first, end) if 0 < end - first <= 4 else -1
            if power >= 0:
                exponent += -power if data[at + 1] == _MINUS else power
                at = end
        if digits and at == end:
            if digits > 15 or abs(exponent) > 22:
                values[row] = np.inf
            elif exponent < 0:
                values[row] = sign * mantissa / _POWERS[-exponent]
            else:
                values[row] = sign * mantissa * _POWERS[exponent]


@njit(cache=True, nogil=True)
def _digits(data: Bytes, start: int, count: np.int64, end: int) -> int:
    """The value of `count` digits that lie before `end`, or -1."""
    if start + count > end:
        return -1
    value = 0
    for at in range(start, start + count):
        digit = np.int64(data[at]) - _ZERO
        if not 0 <= digit <= 9:
            return -1
        value = value * 10 + int(digit)
    return value


@njit(cache=True, nogil=True)
def _iso_times(data: Bytes, starts: Int64s, ends: Int64s, values: Int64s) -> None:
    two, four = np.int64(2), np.int64(4)  # Literals would compile `_digits` once more each.
    for row in range(starts.size):
        at, end = starts[row], ends[row]
        values[row] = NO_TIME
        year, month, day = (
            _digits(data, at, four, end),
            _digits(data, at + 5, two, end),
            _digits(data, at + 8, two, end),
        )
        if year < 1 or not 1 <= month <= 12 or day < 1 or data[at + 4] != _MINUS or data[at + 7] != _MINUS:
            continue
        leap = year % 4 == 0 and (year % 100 != 0 or year % 400 == 0)
        if day > _MONTH_DAYS[month - 1] + (leap and month == 2):
            continue
        # Counting years from March puts the leap day last.
        years, months = year - (month < 3), (month + 9) % 12
        days = years * 365 + years // 4 - years // 100 + years // 400 + (153 * months + 2) // 5 + day - 719_469
        time, at = days * 86_400_000, at + 10
        if at < end:
            hour, minute = _digits(data, at + 1, two, end), _digits(data, at + 4, two, end)
            second = _digits(data, at + 7, two, end)
            if not (0 <= hour < 24 and 0 <= minute < 60 and 0 <= second < 60):
                continue
            if (data[at] != _T and data[at] != _SPACE) or data[at + 3] != _COLON or data[at + 6] != _COLON:
                continue
            time, at = time + ((hour * 60 + minute) * 60 + second) * 1000, at + 9
            if at < end and data[at] == _POINT:
                scale, at = 100, at + 1
                while at < end and _ZERO <= data[at] <= _ZERO + 9:
                    time, scale, at = time + scale * int(np.int64(data[at]) - _ZERO), scale // 10, at + 1
            if at < end and data[at] == _Z:
                at += 1
            elif at + 5 <= end and (data[at] == _PLUS or data[at] == _MINUS):
                colon = data[at + 3] == _COLON
                hour, minute = _digits(data, at + 1, two, end), _digits(data, at + 3 + colon, two, end)
                if 0 <= hour < 24 and 0 <= minute < 60:
                    time += (hour * 60 + minute) * (60_000 if data[at] == _MINUS else -60_000)
                    at += 5 + colon
        if at == end:
            values[row] = time


@njit(cache=True, nogil=True)
def _epoch_times(data: Bytes, starts: Int64s, ends: Int64s, by_size: bool, unit_power: int, values: Int64s) -> None:
    for row in range(starts.size):
        if values[row] != NO_TIME:
            continue
        start, end = starts[row], ends[row]
        point = start
        while point < end and data[point] != _POINT:
            point += 1
        whole = point - start
        # 14 digits may be a date with its clock, and leading zeros hide a number's size.
        if whole == 0 or (by_size and (whole == 14 or (whole > 11 and data[start] == _ZERO))):
            continue
        power = (3 if whole <= 11 else 0 if whole < 14 else -3 if whole <= 17 else -6) if by_size else unit_power
        wanted = whole + power
        if not 0 < wanted <= 14:
            continue
        value, taken, legal = 0, 0, True
        for at in range(start, end):
            if at != point:
                digit = np.int64(data[at]) - _ZERO
                legal = legal and 0 <= int(digit) <= 9
                if taken < wanted:
                    value, taken = value * 10 + int(digit), taken + 1
        for _ in range(taken, wanted):
            value *= 10
        if legal:
            values[row] = value


@njit(cache=True, nogil=True)
def _lengths_are_within(starts: Int64s, ends: Int64s, shortest: int, longest: int) -> bool:
    within = True
    for row in range(starts.size):
        within &= (ends[row] - starts[row] >= shortest) & (ends[row] - starts[row] <= longest)
    return within


@njit(cache=True, nogil=True)
def _word_positions(
    data: Bytes,
    starts: Int64s,
    ends: Int64s,
    words: Bytes,
    word_starts: Int64s,
    word_ends: Int64s,
    to_lower: int,
    positions: Int32s,
) -> None:
    # Bit n of an entry says that a word of n bytes starts with that byte. It turns nearly every other cell away.
    lengths = np.zeros(256, np.int64)
    for word in range(word_starts.size):
        lengths[words[word_starts[word]] | 32] |= 1 << min(word_ends[word] - word_starts[word], 62)
    for row in range(starts.size):
        start, length = starts[row], ends[row] - starts[row]
        positions[row] = -1
        if length == 0 or not lengths[data[start] | 32] >> min(length, 62) & 1:
            continue
        for word in range(word_starts.size):
            if word_ends[word] - word_starts[word] != length:
                continue
            same = 0
            while same < length:
                letter = np.int64(data[start + same])
                if (letter + to_lower if 65 <= letter <= 90 else letter) != words[word_starts[word] + same]:
                    break
                same += 1
            if same == length:
                positions[row] = word
                break
