"""Cells as words, weights and times. A quick pass takes the usual cells, and Python judges the rest."""

import re
import unicodedata
from collections.abc import Sequence
from functools import partial
from typing import Any

import msgspec
import numpy as np

from sketchops.core.arrays import Bools, Floats, Int32s, Int64s
from sketchops.core.batch import NO_TIME
from sketchops.core.ids import TextColumn
from sketchops.settings.input import Reading
from sketchops.settings.topic import spell_word
from sketchops.streams.mapping.rows import (
    BOOLEAN,
    FLOAT,
    FRACTION,
    INTEGER,
    MOMENT,
    UNSET,
    BadRecordError,
    Column,
    RowSet,
)
from sketchops.streams.mapping.text import UNTIDY, holds_any
from sketchops.streams.messages import FormatError, shown
from sketchops.streams.text import parsing
from sketchops.streams.text.cells import cell_texts
from sketchops.streams.text.times import (
    MAX_TIME,
    UNIT_MS,
    AmbiguousError,
    detect_time_format,
    milliseconds,
    parse_time,
    unit_by_size,
)
from sketchops.streams.text.weights import NumberStyle

EARLIEST_LIKELY_TIME = 10**11  # In 1973. A count of days, a year or an unset 0 falls before it.
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,14}")  # A float holds it exactly.
_SAMPLE_CELLS = 1000
_TIME_FORMAT_NAMES = {"s": "times in seconds", "ms": "times in milliseconds", "us": "times in microseconds"}
_TIME_FORMAT_NAMES |= {"ns": "times in nanoseconds", "dmy": "day first", "mdy": "month first"}
_TIME_FORMAT_NAMES |= {"excel": "spreadsheet dates", "%Y%m%d": "dates"}


class Notation:
    """That of a topic or a dataframe, in which each value must be clear by itself."""

    earliest, latest = 0, MAX_TIME
    _untidy = UNTIDY  # A word with none of these has no other spelling.

    def words(self, rows: RowSet, column: Column, words: Sequence[str]) -> Int32s:
        """Each cell's position among words that `spell_word` gave, or -1."""
        positions = parsing.word_positions(column.text, words)
        positions[column.kinds > BOOLEAN] = -1
        if (unknown := positions < 0).any():
            untidy = unknown & (column.kinds <= BOOLEAN) & (holds_any(column.text, self._untidy) | column.is_empty())
            rows.read_each(column, untidy, partial(self._position, words), positions)
        return positions

    def are_among(self, rows: RowSet, column: Column, words: Sequence[str]) -> Bools:
        """Which cells are one of the words. 1.0 is the word 1, since pandas makes floats of integers beside a null."""
        integers = [word for word in words if _INTEGER.fullmatch(word)]
        found: Bools = self.words(rows, column, [*words, *(f"{word}.0" for word in integers)]) >= 0
        numeric = (column.kinds >= FRACTION) & (column.kinds <= FLOAT)
        if integers and numeric.any():
            found[numeric] = np.isin(self.numbers(rows, column.only(numeric)), list(map(float, integers)))
        return found

    def numbers(self, rows: RowSet, column: Column, hint: str = "") -> Floats:
        floats = column.kinds == FLOAT
        if column.numbers is not None and floats.all():
            numbers = column.numbers.copy()
        else:
            numbers = parsing.decimals(column.text, self._decimal_mark())
            numbers = numbers if column.numbers is None else np.where(floats, column.numbers, numbers)
        rows.read_each(column, np.isnan(numbers), partial(self._number, hint), numbers)
        return numbers

    def times(self, rows: RowSet, path: str, column: Column) -> Int64s:
        """Milliseconds since 1970."""
        times = self._usual_times(column)
        if column.numbers is not None and (moments := column.kinds == MOMENT).any():
            times[moments] = np.clip(column.numbers[moments], -1, MAX_TIME)
        rows.read_each(column, (times < self.earliest) | (times >= self.latest), partial(self._time, path), times)
        return times

    def _position(self, words: Sequence[str], value: Any) -> int:
        return words.index(word) if (word := spell_word(value)) in words else -1

    def _decimal_mark(self) -> str:
        return "."

    def _number(self, hint: str, value: Any) -> float:
        try:
            return msgspec.convert(value, float, strict=False)
        except msgspec.ValidationError:
            raise BadRecordError("bad_weight", f"the weight {value!r:.60} is not a number{hint}") from None

    def _usual_times(self, column: Column) -> Int64s:
        times = parsing.times(column.text, None)
        # Eight digits as text are a date.
        times[(times < EARLIEST_LIKELY_TIME) & (column.kinds != INTEGER) & (column.kinds != UNSET)] = NO_TIME
        return times

    def _time(self, path: str, value: Any) -> int:
        try:
            if (time := parse_time(value) if isinstance(value, str) else milliseconds(str(value), None)) >= 0:
                return time
        except ValueError:
            pass
        raise BadRecordError("bad_time", f"in the field {path!r}, {value!r:.60} is not a time since 1970")


class FileNotation(Notation):
    """A file has one decimal mark and one format of times. Its flags name them, or else its first rows show them."""

    _untidy = UNTIDY + b"."

    def __init__(self, reading: Reading, point_is_doubtful: bool) -> None:
        self._note, self._time_format, self._reads_links = reading.note, reading.time_format, reading.reads_links
        self._style = NumberStyle({None: "", "point": ".", "comma": ","}[reading.decimal], point_is_doubtful)

    def learn_from_weights(self, cells: TextColumn) -> None:
        self._style = self._style.shown_by(cell_texts(cells[:_SAMPLE_CELLS]))
        self._note(*["decimal commas"] * (self._style.mark == ","))

    def learn_from_times(self, cells: TextColumn, name: str) -> None:
        # Spread over the chunk, since the first rows of a log often share one day.
        sample = cell_texts(cells[:: len(cells) // _SAMPLE_CELLS + 1])
        try:
            self._time_format = self._time_format or detect_time_format(sample, name)
        except AmbiguousError as error:
            raise FormatError(f"the time {error}") from None
        first = parsing.decimals(cells[:1], ".")[0]
        found = self._time_format or ("" if np.isnan(first) else unit_by_size(first))
        self._note(*[_TIME_FORMAT_NAMES[found]] if found in _TIME_FORMAT_NAMES else [])

    def numbers(self, rows: RowSet, column: Column, hint: str = "") -> Floats:
        weights = super().numbers(rows, column, hint)
        if self._reads_links and not weights.all():  # In a file it may be a cost, and its edge be meant to stay.
            self._note("a weight of 0 ends its link")
        return weights

    def _position(self, words: Sequence[str], value: Any) -> int:
        typed = unicodedata.normalize("NFKC", str(value)).replace("\u2212", "-").strip().rstrip(".")
        return max(super()._position(words, value), super()._position(words, typed))

    def _decimal_mark(self) -> str:
        return self._style.safe_mark

    def _number(self, hint: str, value: Any) -> float:
        try:
            return self._style.parse(value) if isinstance(value, str) else super()._number(hint, value)
        except AmbiguousError as error:
            raise BadRecordError("bad_weight", f"the weight {error}", ambiguous=True) from None
        except ValueError:
            mark = "comma" if self._style.mark == "," else "point"
            raise BadRecordError(
                "bad_weight", f"the weight {shown(value)} is not a number with a decimal {mark}"
            ) from None

    def _usual_times(self, column: Column) -> Int64s:
        if self._time_format in ("dmy", "mdy"):
            return parsing.iso_times(column.text)
        if self._time_format is None or self._time_format in UNIT_MS:
            return parsing.times(column.text, self._time_format)
        return np.full(len(column), NO_TIME)

    def _time(self, path: str, value: Any) -> int:
        try:
            if (time := milliseconds(str(value), self._time_format)) >= self.earliest:
                return time
            cause = "is before 1970"
        except AmbiguousError as error:
            raise BadRecordError("bad_time", f"the time {error}", ambiguous=True) from None
        except ValueError:
            cause = "is not a date or an epoch time; see --time-format"
        raise BadRecordError("bad_time", f"the time {shown(str(value))} {cause}")
