import gzip
import random

import pytest

from sketchops.core.ids import MAX_ID_BYTES
from sketchops.errors import InputError
from sketchops.settings.input import InputSettings
from sketchops.streams.reading import read_events
from tests.support.inputs import count_events

HEAD = 'op,source,target,weight,time\n# a comment\n\nadd,"two\nlines",b,1.5,2024-01-01\n'
TAIL = "add,y,z,1,2024-01-02\n"
COLUMNS = {"weight": "weight", "time": "time"}


@pytest.mark.kernels
@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("add,a", "the target is missing"),
        ("add,,b,1,2024-01-01", "the source is missing"),
        ("add,a,#N/A,1,2024-01-01", "the target is missing: it is the spreadsheet error #N/A"),
        (f"add,{'x' * (MAX_ID_BYTES + 1)},b,1,2024-01-01", "in the source, a vertex id has 4,097 bytes"),
        ("add,Paris, Texas,b,1,2024-01-01", "the row has 6 cells, the table 5"),
        ('add,"a,b,1,2024-01-01', "a quote is opened and not closed"),
        ('add,"a"x,b,1,2024-01-01', "text follows a closing quote"),
        ("upsert,a,b,1,2024-01-01", "the op 'upsert' is none of: +, insert"),
        ("add,a,b,heavy,2024-01-01", "the weight 'heavy' is not a number"),
        ("add,a,b,nan,2024-01-01", "the weight 'nan' is not a number"),
        ("add,a,b,,2024-01-01", "the weight is missing"),
        ("add,a,b,0,2024-01-01", "the weight is 0"),
        ("add,a,b,-2,2024-01-01", "the weight is -2"),
        ("add,a,b,1e999,2024-01-01", "the weight is inf"),
        ("add,a,b,1,2023-02-29", "the time '2023-02-29' is not a date"),
        ("add,a,b,1,\x1b[2J", r"the time '\x1b[2J' is not a date"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_row_is_named_with_its_line_or_counted(files, row, reason):
    content = f"{HEAD}{row}\n{TAIL}"
    assert f"input.txt, line 6: {reason}" in files.refusal(content, **COLUMNS)
    assert files.pairs(content, skip_bad=True, **COLUMNS) == [("two\nlines", "b"), ("y", "z")]
    assert f"skipped 1 bad row; the first is line 6: {reason}" in files.notes[-1]


def test_no_event_of_a_small_file_comes_before_its_error(files):
    with pytest.raises(InputError, match="line 3"):
        next(read_events(files.write("a b\nb c\nc\n")))


def test_the_limit_counts_good_events_and_what_lies_past_it_is_not_judged(files):
    content = "a b\nb c\nbad\nc d\nworse\n"
    assert files.pairs(content, limit=2) == [("a", "b"), ("b", "c")]
    assert files.pairs(content, limit=3, skip_bad=True)[-1] == ("c", "d")
    assert "skipped 1 bad row" in files.notes[-1]
    assert files.pairs(content, limit=0) == []


def test_a_few_wide_rows_do_not_widen_the_table(files):
    assert files.pairs("a,b\nb,c,d\nc,d,e\nx,y\nz,w\n", skip_bad=True) == [("a", "b"), ("x", "y"), ("z", "w")]


def test_skipping_every_row_is_an_error(files):
    assert "all 2 rows are bad" in files.refusal("a,b,x\nb,c,y\n", weight=3, skip_bad=True)


def test_the_last_row_is_checked(files):
    rows = "a b\n" * 100_000
    assert count_events(files.write(rows)) == 100_000
    with pytest.raises(InputError, match="line 100001"):
        count_events(files.write(rows + "c"))


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(InputError, match=f"cannot open {path}"):
            count_events(path)


SEEDS = [
    b'source,target,op,weight,time\n"a""x",b,add,1.5,2024-01-01T10:00:00Z\n#c,d,del,2e3,1700000000\n',
    b"+ a b 1,5 01/02/2024 10:00 PM\n- a b 2 13/02/2024 11:00 AM\n",
    b'{"u": "a", "v": 1, "weight": 2.5, "time": 5}\n{"op": "delete", "u": [1], "v": {"a": null}}\n',
    b"%%MatrixMarket matrix coordinate real general\n3 3 2\n1 2 1.5\n3 1 2\n",
    b"% c\n3 2 011 1\n5 2 1\n5 1 1 3 4\n5 2 4\n",
    b'graph [ node [ id 1 label "a" ] node [ id 2 ] edge [ source 1 target 2 weight 2 time 3 ] ]',
    b'<graphml><key id="d" attr.name="weight"><default>1</default></key><graph><node id="a"/>'
    b'<edge source="a" target="a"><data key="d">2</data></edge></graph></graphml>',
    b"\x05\0\0\0\x02\0\0\0\0\0\0\0" + b"\0\x01\0\0\0\x02\0\0\0" * 2,
    gzip.compress(b"a b\nb c\n", mtime=0),
    b'graph { edge [weight=2]; a [label="x"]; a:p -- {b "c"} }',
    b'*Vertices 3\n1 "a" 0.1 0.2\n*Edges\n1 2 0.5\n*Arcslist\n2 1 3\n',
    b"# a\nb 0.5\nc\n# b\nc 2\n",
    b",a,b,c\na,0,1.5,0\nb,1.5,0,2\nc,0,2,0\n",
    b"a: b, c\nb: c\nc: a, b\n",
]
OPTIONS = [{}, {"skip_bad": True}, {"weight": "weight", "labels": True}, {"weight": 3}, {"window": "1h"}]


@pytest.mark.kernels
@pytest.mark.parametrize("seed", range(len(SEEDS)))
def test_damaged_files_give_legal_events_or_an_input_error(files, seed):
    rng = random.Random(seed)
    outcomes = set()
    for _ in range(150):
        data = bytearray(SEEDS[seed])
        for _ in range(rng.randrange(4)):
            at = rng.randrange(len(data) + 1)
            data[at : at + rng.choice([0, 1, 1, 4, 200])] = rng.choices(b"\"'#%,;\t \r\n\0019-.e[]{}<\xef\xff", k=1)
        try:
            for batch in read_events(files.write(bytes(data)), InputSettings(**rng.choice(OPTIONS))):
                batch.checked()
                outcomes.add("events")
        except InputError as error:
            assert "input.txt" in str(error), data
            outcomes.add("error")
    assert outcomes == {"events", "error"}
