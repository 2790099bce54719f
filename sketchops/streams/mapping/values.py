"""A column as ids, words, weights or times. A quick pass takes the usual cells, and Python judges the rest."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import partial

import msgspec
import numpy as np

from sketchops.core.arrays import Bools, Floats, Int64s
from sketchops.core.batch import NO_TIME
from sketchops.core.ids import MAX_ID_BYTES, id_text
from sketchops.errors import InputError
from sketchops.settings.topic import spell_word
from sketchops.streams.mapping.rows import (
    BOOLEAN,
    FLOAT,
    FRACTION,
    INTEGER,
    MOMENT,
    NULL,
    TEXT,
    UNSET,
    BadRecordError,
    Column,
    Rows,
)
from sketchops.streams.mapping.spelling import meant_path
from sketchops.streams.mapping.text import UNTIDY, holds_any, lengths, positions_among
from sketchops.streams.text import parsing
from sketchops.streams.text.times import EPOCH, MAX_TIME, UNIT_BOUNDS, UNIT_MS, parse_time

EARLIEST_LIKELY_TIME = 10**11  # In 1973. A count of days, a year or an unset 0 falls before it.
_COMPACT_TIMES = range(19 * 10**12, 21 * 10**12)  # Such as 20240131090000. As milliseconds, these are after 2500.
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,14}")  # A float holds it exactly.
_SAFE_DIGITS = 19  # An integer of so many characters fits in 64 bits.


def given_cells(rows: Rows, path: str, wanted: Bools, *, required: bool) -> Column:
    """The wanted rows' cells that are not absent or null."""
    column = rows.cells(path, wanted)
    given = column.kinds > NULL
    if given.all():
        return column
    if required:
        reject_missing(rows, path, wanted & (rows.columns[path].kinds <= NULL))
    return column.only(given)


def reject_missing(rows: Rows, path: str, lacking: Bools) -> None:
    def detail(row: int) -> str:
        meant = meant_path(rows.sample(row), path)
        return f"the field {path!r} is missing or null" + (f"; did you mean {meant:.200}?" if meant else "")

    rows.reject(lacking, "missing_field", detail)


def is_empty(column: Column) -> Bools:
    """Which cells are text of no length."""
    empty: Bools = (column.text.starts == column.text.ends) & (column.kinds > NULL) & (column.kinds < BOOLEAN)
    return empty


def check_ids(rows: Rows, path: str, column: Column) -> Column:
    """The cells whose text is a legal id. Any other rejects its row."""
    sizes = lengths(column.text)
    usual = ((column.kinds == TEXT) & (sizes <= MAX_ID_BYTES)) | ((column.kinds == INTEGER) & (sizes <= _SAFE_DIGITS))
    unusual = ~usual | (sizes == 0)
    if not unusual.any():
        return column
    for _ in rows.read_each(column, unusual, partial(_read_id, path)):
        pass
    return column.only(rows.good[column.rows])


def word_numbers(rows: Rows, column: Column, words: Sequence[str]) -> Int64s:
    """Each cell's position among words that `spell_word` gave, or -1."""
    positions = positions_among(column.text, words, any_case=True)
    positions[column.kinds > BOOLEAN] = -1
    if (unknown := positions < 0).any():
        untidy = unknown & (column.kinds <= BOOLEAN) & (holds_any(column.text, UNTIDY) | is_empty(column))
        for cell, word in rows.read_each(column, untidy, spell_word):
            positions[cell] = words.index(word) if word in words else -1
    return positions


def are_among(rows: Rows, column: Column, words: Sequence[str]) -> Bools:
    """Which cells are one of the words. 1.0 is the word 1, since pandas makes floats of integers beside a null."""
    integers = [word for word in words if _INTEGER.fullmatch(word)]
    found: Bools = word_numbers(rows, column, [*words, *(f"{word}.0" for word in integers)]) >= 0
    numeric = (column.kinds >= FRACTION) & (column.kinds <= FLOAT)
    if integers and numeric.any():
        found[numeric] = np.isin(read_numbers(rows, column.only(numeric)), list(map(float, integers)))
    return found


def read_numbers(rows: Rows, column: Column, hint: str = "") -> Floats:
    numbers = parsing.decimals(column.text, ".")
    if column.numbers is not None:
        numbers = np.where(column.kinds == FLOAT, column.numbers, numbers)
    for cell, number in rows.read_each(column, np.isnan(numbers), partial(_read_number, hint)):
        numbers[cell] = number
    return numbers


def read_times(rows: Rows, path: str, column: Column) -> Int64s:
    """Milliseconds since 1970. The size of a number tells whether it counts seconds, or a smaller unit."""
    times = parsing.iso_times(column.text)
    parsing.add_epoch_times(column.text, times, None)
    # Eight digits as text are a date.
    times[(times < EARLIEST_LIKELY_TIME) & (column.kinds != INTEGER) & (column.kinds != UNSET)] = NO_TIME
    if column.numbers is not None and (moments := column.kinds == MOMENT).any():
        times[moments] = np.clip(column.numbers[moments], -1, MAX_TIME)
    for cell, time in rows.read_each(column, (times < 0) | (times >= MAX_TIME), partial(_read_time, path)):
        times[cell] = time
    return times


def _read_id(path: str, value: object) -> str:
    try:
        return id_text(str(value) if isinstance(value, Decimal) and value.as_tuple().exponent == 0 else value)
    except InputError as error:
        hint = f"; for an edge to each item, put {path}.* in topic.target" if isinstance(value, list) else ""
        if isinstance(value, float) and value.is_integer():
            hint = "; pandas makes floats of integers beside a null, unless the column's type is Int64"
        raise BadRecordError("bad_id", f"in the field {path!r}, {error}{hint}") from None


def _read_number(hint: str, value: object) -> float:
    try:
        return msgspec.convert(value, float, strict=False)
    except msgspec.ValidationError:
        raise BadRecordError("bad_weight", f"the weight {value!r:.60} is not a number{hint}") from None


def _read_time(path: str, value: object) -> int:
    time = None
    if type(value) is int and value in _COMPACT_TIMES:
        value = str(value)
    if isinstance(value, str) and value[4:5] == "-":
        with suppress(ValueError):
            value = datetime.fromisoformat(value)
    if isinstance(value, str):
        with suppress(InputError):
            time = parse_time(value)
    elif isinstance(value, datetime):
        time = (value.replace(tzinfo=value.tzinfo or UTC) - EPOCH) // timedelta(milliseconds=1)
    elif type(value) is int or (type(value) is float and math.isfinite(value)):
        unit = next((unit for unit, bound in UNIT_BOUNDS if value < bound), "ns")
        time = math.floor(Decimal(str(value)) * UNIT_MS[unit])
    if time is None or not 0 <= time < MAX_TIME:
        raise BadRecordError("bad_time", f"in the field {path!r}, {value!r:.60} is not a time since 1970")
    return time
