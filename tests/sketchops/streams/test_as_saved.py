"""One small table, saved in the many ways that people and spreadsheets save it."""

import bz2
import codecs
import gzip
import lzma
import unicodedata

import pytest

from sketchops.streams.source import HEAD_BYTES, zstd

CLEAN = "source,target,op,weight\nZürich,São Paulo,insert,1.5\nNAN,null,insert,2500\n007,7,delete,0.25\n"
EVENTS = [("Zürich", "São Paulo", 1, 1.5), ("NAN", "null", 1, 2500.0), ("007", "7", -1, 0.25)]
HEADER, BODY = CLEAN.split("\n", 1)
SEMICOLONS = CLEAN.replace(",", ";")


def each_line(change):
    return "".join(change(line) + "\n" for line in CLEAN.splitlines())


SAVED = {
    "clean": CLEAN,
    "utf-8 mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16 mark": CLEAN.encode("utf-16"),
    "utf-16 big-endian mark": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.encode("cp1252"),
    "excel unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "bare cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "dos end mark": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "semicolons": SEMICOLONS,
    "spaces": CLEAN.replace(",", "   ").replace("São Paulo", '"São Paulo"'),
    "decimal commas": SEMICOLONS.replace(".", ","),
    "thousands points": SEMICOLONS.replace(".", ",").replace("2500", "2.500"),
    "thousands spaces": SEMICOLONS.replace(".", ",").replace("2500", "2\u00a0500"),
    "thousands commas": CLEAN.replace("2500", '"2,500"'),
    "exponents": CLEAN.replace("2500", "2.5E+03"),
    "all quoted": each_line(lambda line: '"' + line.replace(",", '","') + '"'),
    "quoted and spaced": each_line(lambda line: '"' + line.replace(",", '" , "') + '"'),
    "spaces after separators": CLEAN.replace(",", ", "),
    "trailing separators": each_line(lambda line: line + ",,") + ",,,,,\n",
    "empty first column": each_line(lambda line: "," + line),
    "reversed columns": each_line(lambda line: ",".join(reversed(line.split(",")))),
    "index column": ",source,target,op,weight\n" + "".join(f"{i},{row}\n" for i, row in enumerate(BODY.splitlines())),
    "extra column": each_line(lambda line: line + ",remarks"),
    "letter case": HEADER.upper() + "\n" + BODY.replace("insert", "Add").replace("delete", "REMOVE"),
    "signs": CLEAN.replace("insert", "+").replace("delete", "-"),
    "plus and minus one": CLEAN.replace("insert", "1").replace("delete", "-1"),
    "title": "Links of the backbone,,,\n,,,\n" + CLEAN,
    "two header rows": "Ends,,Change,\n" + CLEAN,
    "units": HEADER + "\n,,,(Gb/s)\n" + BODY,
    "comments": "# exported, today\n% by a script\n" + CLEAN + "#\n## the end\n",
    "header as a comment": "#" + CLEAN,
    "sep line": "sep=;\n" + SEMICOLONS,
    "empty rows": "\n\n" + CLEAN.replace("\n", "\n\n  \n"),
    "markdown fence": "```csv\n" + CLEAN + "```\n",
    "two exports joined": CLEAN.replace("NAN", "\ufeff" + HEADER + "\nNAN"),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip members": gzip.compress(CLEAN.encode()[:30]) + gzip.compress(CLEAN.encode()[30:]),
    "zstd": zstd.compress(CLEAN.encode("utf-16")),
    "zstd frames": zstd.compress(CLEAN.encode()[:30]) + zstd.compress(CLEAN.encode()[30:]),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
}


@pytest.mark.kernels
@pytest.mark.parametrize("way", SAVED)
def test_each_way_of_saving_gives_the_same_events_and_one_line(files, way):
    assert files.read(SAVED[way], weight="weight") == EVENTS
    assert len(files.notes) == 1


def test_the_line_says_what_was_understood(files):
    files.read(gzip.compress(SAVED["decimal commas"].encode("cp1252")), weight=4)
    assert files.notes[0].endswith(
        "input.txt: gzip; Windows-1252, as in 'Zürich' (see --encoding); "
        "semicolon-separated, with a header; source = 'source'; target = 'target'; "
        "op = 'op'; weight = 'weight'; "
        "'São Paulo' is read as one id, not as a list (see --format adjlist); decimal commas; "
        "NAN is read as a vertex; if it means no value, set --missing NAN; "
        "null is read as a vertex; if it means no value, set --missing null"
    )


@pytest.mark.parametrize(
    ("name", "encoding"), [("Москва", "cp1251"), ("東京タワー", "cp932"), ("北京", "gbk"), ("서울", "cp949")]
)
def test_other_code_pages_are_not_guessed(files, name, encoding):
    content = f"source,target\na,b\n{name},b\n".encode(encoding)
    assert "line 3: the source is not valid UTF-8; set --encoding" in files.refusal(content)
    assert files.pairs(content, encoding=encoding) == [("a", "b"), (name, "b")]


def test_a_broken_byte_in_utf8_spoils_only_its_row(files):
    content = "Köln,b\n".encode() + b"K\xf6ln,c\nd,e\n"
    assert "line 2" in files.refusal(content)
    assert files.pairs(content, skip_bad=True) == [("Köln", "b"), ("d", "e")]


def test_the_first_accent_may_come_late(files):
    content = "a,b\n" * (HEAD_BYTES // 3) + "Köln,b\n"
    assert files.pairs(content.encode("cp1252"))[-1] == ("Köln", "b")
    assert files.notes[-1].endswith("Windows-1252, as in 'Köln' (see --encoding)")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("shift", range(4))
def test_a_character_or_line_end_may_straddle_two_reads(files, encoding, shift):
    content = "#" * shift + "#\r\n" + "😀,é\r\n" * (HEAD_BYTES // 8) + "lonely\r\n"
    assert f"line {HEAD_BYTES // 8 + 2}: the target is missing" in files.refusal(content.encode(encoding))


def test_ids_that_only_look_alike_are_pointed_out_and_joined_on_request(files):
    content = unicodedata.normalize("NFD", "São\u00a0Paulo,b\n") + "São Paulo,c\n"
    assert len({u for u, _ in files.pairs(content)}) == 2
    assert "--normalize" in files.notes[0]
    assert files.pairs(content, normalize=True) == [("São Paulo", "b"), ("São Paulo", "c")]


def test_ids_that_a_spreadsheet_reformatted_stay_text_and_are_pointed_out(files):
    assert files.pairs("1.0,2\n1,2\n") == [("1.0", "2"), ("1", "2")]
    assert "'1.0' is not the vertex of a plain number" in files.notes[0]


@pytest.mark.parametrize("compress", [gzip.compress, zstd.compress, bz2.compress, lzma.compress])
def test_a_truncated_archive_is_never_taken_for_a_shorter_file(files, compress):
    packed = compress("".join(f"{i} {i * i}\n" for i in range(500)).encode())
    for size in (12, len(packed) // 2, len(packed) - 1):
        assert "damaged or cut short" in files.refusal(packed[:size])
