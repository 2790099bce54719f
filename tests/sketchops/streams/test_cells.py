"""The kernels that cut and parse cells, held against Python's own csv, float and datetime."""

import csv
import io
import random
from datetime import UTC, datetime, timedelta, timezone

import pytest

from sketchops.core.ids import TextColumn
from sketchops.errors import InputError
from sketchops.streams.text import parsing
from sketchops.streams.text.splitting import Dialect, split_blocks
from sketchops.streams.text.times import milliseconds, parse_time

pytestmark = pytest.mark.kernels

MOMENT = int(datetime(2024, 1, 31, 14, 5, tzinfo=UTC).timestamp()) * 1000
DAY = int(datetime(2024, 1, 31, tzinfo=UTC).timestamp()) * 1000


@pytest.mark.parametrize("separator", ",;\t|")
def test_cells_match_the_csv_module_however_the_blocks_are_cut(separator):
    rng = random.Random(separator)
    rows = [
        ["x" + "".join(rng.choices('ab,;|\t "\né', k=rng.randrange(5))) + "y" for _ in range(3)] for _ in range(300)
    ]
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows(rows)
    lines = text.getvalue().encode().splitlines(keepends=True)
    for step in (1, 7, len(lines)):
        blocks = [bytearray().join(lines[i : i + step]) for i in range(0, len(lines), step)]
        splits = split_blocks(blocks, Dialect(separator), [0, 1, 2], 1)
        assert [list(row) for s in splits for row in zip(*(c.tolist() for c in s.columns), strict=True)] == rows


def test_decimals_round_as_python_does():
    rng = random.Random(1)
    values = [rng.random() * 10 ** rng.randint(-30, 30) for _ in range(2000)]
    texts = [rng.choice(["{!r}", "{:.3f}", "{:.14e}", "{:.6G}", "-{:.0f}", "+{:.25f}"]).format(v) for v in values]
    assert parsing.decimals(TextColumn.from_strings(texts), ".").tolist() == list(map(float, texts))
    commas = TextColumn.from_strings([text.replace(".", ",") for text in texts])
    assert parsing.decimals(commas, ",").tolist() == list(map(float, texts))


@pytest.mark.parametrize("text", ["007", "-0", "+1", "1.0", "-", "1e3", "9223372036854775808", "1 2", "\u0661"])
def test_only_the_shortest_spelling_of_an_integer_becomes_one(text):
    assert parsing.whole_numbers(TextColumn.from_strings(["0", "-12", "999999999999999999"])).tolist()[1] == -12
    assert parsing.whole_numbers(TextColumn.from_strings(["1", text])) is None


def test_iso_times_match_datetime():
    rng = random.Random(2)
    times = [rng.randrange(-(10**13), 10**14) for _ in range(2000)]
    epoch = datetime(1970, 1, 1, tzinfo=UTC)
    zones = [timezone(timedelta(minutes=minutes)) for minutes in (0, 330, -480)]
    texts = [
        (epoch + timedelta(milliseconds=t)).astimezone(rng.choice(zones)).isoformat(rng.choice("T ")) for t in times
    ]
    assert parsing.iso_times(TextColumn.from_strings(texts)).tolist() == times
    assert [milliseconds(text, None) for text in texts] == times


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1706709900", MOMENT),
        ("1706709900.25", MOMENT + 250),
        ("1706709900123", MOMENT + 123),
        ("1706709900123456", MOMENT + 123),
        ("1706709900123456789", MOMENT + 123),
        ("1.7067099E+09", MOMENT),
        ("-5", -5000),
        ("2024-01-31", DAY),
        ("2024-01-31T14:05Z", MOMENT),
        ("2024-01-31 15:05:00+0100", MOMENT),
        ("2024-01-31 15:05:00+01", MOMENT),
        ("2024-01-31 14:05:00,5 UTC", MOMENT + 500),
        ("2024/01/31 14:05", MOMENT),
        ("31/01/2024 14:05", MOMENT),
        ("1/31/24 2:05 PM", MOMENT),
        ("1/31/2024 12:00:00 AM", DAY),
        ("31.01.2024", DAY),
        ("31 Jan 2024", DAY),
        ("31-Jan-24", DAY),
        ("January 31st, 2024 at 2:05 p.m.", MOMENT),
        ("Wed, 31 Jan 2024 09:05:00 -0500", MOMENT),
        ("Wed Jan 31 06:05:00 PST 2024", MOMENT),
        ("[31/Jan/2024:14:05:00 +0000]", MOMENT),
        ("20240131T140500Z", MOMENT),
        ("20240131140500", MOMENT),
        ("2024年1月31日", DAY),
    ],
)
def test_spellings_of_a_time(files, text, expected):
    assert parse_time(text) == expected
    assert files.read(f'u,v,t\na,b,"{text}"\n', time="t") == [("a", "b", 1, expected)]


@pytest.mark.parametrize(
    "text", ["", "soon", "01/02/2024", "2024-13-01", "2024-01-31 25:00", "1e99", "12:00", "5 Foo 2024"]
)
def test_what_is_no_certain_time_is_refused(text):
    with pytest.raises(InputError):
        parse_time(text)


@pytest.mark.parametrize(
    ("text", "time_format", "expected"),
    [
        ("01/02/2024", "dmy", DAY + 86_400_000),
        ("01/02/2024", "mdy", DAY - 29 * 86_400_000),
        ("24-01-31", "%y-%m-%d", DAY),
        ("20240131", "%Y%m%d", DAY),
        ("20240131", "s", 20_240_131_000),
        ("45322.586805556", "excel", MOMENT),
        ("45322", "ms", 45_322),
    ],
)
def test_a_time_with_two_readings_needs_its_format(files, text, time_format, expected):
    content = f"u,v,t\na,b,{text}\n"
    assert "--time-format" in files.refusal(content, time="t", skip_bad=True)
    assert files.read(content, time="t", time_format=time_format)[0][3] == expected


def test_one_telling_date_settles_the_order_for_the_others(files):
    assert files.read("u,v,date\na,b,01/02/2024\nb,c,31/01/2024\n", time=3)[0][3] == DAY + 86_400_000


def test_a_date_and_its_clock_between_blanks_are_one_column(files):
    assert files.read("a b 2024-01-31 02:05 PM 2.5\n", time=3, weight=4) == [("a", "b", 1, 2.5, MOMENT)]
    assert files.read("time src dst\n2024-01-31 14:05:00 a b\n", window="1d") == [("a", "b", 1, MOMENT)]


@pytest.mark.parametrize(("content", "point", "comma"), [('a,b,"1,234"\n', 1234, 1.234), ("a;b;1.234\n", 1.234, 1234)])
def test_a_weight_with_two_readings_needs_its_mark(files, content, point, comma):
    assert "--decimal" in files.refusal(content, weight=3, skip_bad=True)
    assert files.read(content, weight=3, decimal="point")[0][3] == point
    assert files.read(content, weight=3, decimal="comma")[0][3] == comma


def test_a_row_that_is_left_out_still_shows_the_mark(files):
    assert files.read("a\tNA\t1,5\na\tb\t1.234\n", weight=3, missing="NA") == [("a", "b", 1, 1234)]


def test_packing_many_ids_keeps_them():
    names = [f"né{i}" for i in range(30_000)]
    assert TextColumn.from_strings(names)[::-2].packed().tolist() == names[::-2]
