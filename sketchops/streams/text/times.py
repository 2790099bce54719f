"""Dates and epoch times, as people write them. A time without a zone is UTC, wherever the program runs."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import lru_cache, partial

from sketchops.errors import InputError

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
MAX_TIME = 253_402_300_800_000  # The year 10000.
UNIT_MS = {"s": Decimal(1000), "ms": Decimal(1), "us": Decimal("1e-3"), "ns": Decimal("1e-6")}
# Below each bound, a number in that unit is a time before the year 5138; above it, a time after 1973 in the next.
UNIT_BOUNDS = (("s", 10**11), ("ms", 10**14), ("us", 10**17), ("ns", 10**20))

_EXCEL_EPOCH_DAY = 25_569
_ZONE_HOURS = {"UT": 0, "EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_ZONE_HOURS |= {"CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9}
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|\.\d+)(e[+-]?\d{1,2})?", re.A | re.I)
_COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d{6})?", re.A)
_NUMERIC_DATE = re.compile(r"(?<![\d:])(\d{4}|\d\d?)([/.\s-])\s?(\d\d?)\2\s?(\d{4}|\d\d?)(?![\d:])", re.A)
_DAY_AND_CLOCK = re.compile(r"([\d/.-]+) ([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?", re.A)
# dateutil stops at the colon of a web log and at these signs, and reads GMT+2 as POSIX does: two hours behind.
_FILLER = re.compile(r"(?<=/\d{4}):|[\[\]_年月日]|(?:GMT|UTC)(?=\s*[+-]\d)", re.I)


class AmbiguousError(InputError):
    """A cell has two readings. The message names the flag that picks one."""


def detect_time_format(cells: Sequence[str], column_name: str = "") -> str | None:
    """The `--time-format` that these cells show, if they need one. Numbers that may be days or seconds are refused."""
    cells = list(filter(None, cells))
    for found, shape in (("%Y%m%d", r"(19|20)\d\d[01]\d[0-3]\d"), ("excel", r"(3[3-9]|[45]\d)\d{3}([.,]\d+)?")):
        if cells and all(re.fullmatch(shape, cell, re.A) for cell in cells):
            if not re.search("date|day|datum", column_name, re.I):
                raise AmbiguousError(f"{cells[0]} may be a date or seconds; set --time-format {found} or s")
            return found
    # In 24-01-31 the year may come first.
    short = [date for date in map(_NUMERIC_DATE.search, cells) if date and len(date[1]) < 4]
    dates = [(int(date[1]), int(date[3])) for date in short if date[2] != "-" or len(date[4]) == 4]
    day_first, month_first = any(a > 12 >= b for a, b in dates), any(b > 12 >= a for a, b in dates)
    return None if day_first == month_first else "dmy" if day_first else "mdy"


def milliseconds(text: str, time_format: str | None) -> int:
    """Since the epoch. Raises `ValueError` for what is not a time."""
    if time_format is not None and "%" in time_format:
        with suppress(re.error):
            return _since_epoch(datetime.strptime(text, time_format))
    elif len(text := unicodedata.normalize("NFKC", text).strip()) <= 80:
        is_compact = len(text) == 14 and time_format not in UNIT_MS and _COMPACT.fullmatch(text)
        is_number = _NUMBER.fullmatch(text) and not is_compact
        with suppress(ArithmeticError):
            time = _from_number(text, time_format) if is_number else _from_date(_FILLER.sub(" ", text), time_format)
            if abs(time) < MAX_TIME:
                return time
    raise ValueError(text)


def parse_time(text: str) -> int:
    """Milliseconds since the epoch, from a number or a date such as `2024-01-31T09:00+01:00` or `31 Jan 2024`."""
    text = text.strip()
    try:
        with suppress(ValueError):  # Most messages of a topic come this way, at a hundredth of dateutil's cost.
            if text[4:5] == "-" or (len(text) == 8 and _COMPACT.fullmatch(text)):
                return _since_epoch(datetime.fromisoformat(text))
        return milliseconds(text, detect_time_format([text]) if _NUMERIC_DATE.search(text) else None)
    except AmbiguousError:
        raise InputError(f"{text!r} may be day first or month first; write the year first, as in 2024-01-31") from None
    except ValueError:
        raise InputError(f"{text[:80]!r} is not a time; write it like 2024-01-31T09:00:00Z or 1706691600") from None


def unit_by_size(number: float | Decimal) -> str:
    return next((unit for unit, bound in UNIT_BOUNDS if -bound < number < bound), "ns")


def _from_number(text: str, time_format: str | None) -> int:
    if time_format in ("dmy", "mdy"):
        raise ValueError(text)
    value = Decimal(text.replace(",", "."))
    if time_format == "excel":
        return round((value - _EXCEL_EPOCH_DAY) * 86_400) * 1000  # A day's fraction is rarely exact.
    unit = time_format or unit_by_size(value)
    return int((value * UNIT_MS[unit]).to_integral_value("ROUND_FLOOR"))


@lru_cache(maxsize=4096)
def _from_date(text: str, order: str | None) -> int:
    """dateutil's reading, unless it made up a part, or swapped the day and the month to make them fit."""
    from dateutil.parser import parse

    if found := _DAY_AND_CLOCK.fullmatch(text):  # The rows of a log share their days, and dateutil is slow.
        day, hours, minutes, seconds = found.groups("0")
        return _from_date(day, order) + 1000 * (3600 * int(hours) + 60 * int(minutes) + int(seconds))
    date = _NUMERIC_DATE.search(text)
    is_short = date is not None and len(date[1]) < 4
    if date and is_short and min(int(date[1]), int(date[3])) > 12:
        raise ValueError(text)
    if date and is_short and order not in ("dmy", "mdy") and date[2] != "." and int(date[1]) != int(date[3]):
        raise AmbiguousError(f"{text!r} may be day first or month first; set --time-format dmy or mdy")
    month_first = is_short and order == "mdy"
    read = partial(parse, text, dayfirst=is_short and not month_first, tzinfos=_zone_seconds)
    moment = read(default=datetime(4, 1, 28))
    may_be_made_up = moment.year == 4 or (not date and (moment.month == 1 or moment.day == 28))
    if may_be_made_up and moment != read(default=datetime(8, 3, 27)):
        raise ValueError(text)
    if date and moment.month != int(date[1 if month_first else 3]):
        raise ValueError(text)
    if str(moment.year) not in text:  # dateutil picks the century by today's date.
        moment = moment.replace(year=1969 + (moment.year - 1969) % 100)
    return _since_epoch(moment)


def _zone_seconds(name: str | None, offset: int | None) -> int:
    if offset is None and name is not None and name not in _ZONE_HOURS:
        raise ValueError(name)
    return 3600 * _ZONE_HOURS.get(name or "UT", 0) if offset is None else offset


def _since_epoch(moment: datetime) -> int:
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - EPOCH) // timedelta(milliseconds=1)
