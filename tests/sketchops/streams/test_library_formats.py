"""What the libraries behind the readers would drop, round or guess, if they were left to themselves."""

import networkx as nx
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from sketchops.errors import InputError
from sketchops.streams.formats import libraries
from sketchops.streams.reading import read_events
from sketchops.streams.text.times import parse_time
from tests.support.inputs import event_rows, workbook

PATH = [("1", "2"), ("2", "3"), ("3", "4")]


@pytest.mark.parametrize("stray", ["2: 2 3 1", "and more", "# note", "-- 1 2", "2", '"2" "3"', "2,3", "2 3 x y z"])
@pytest.mark.parametrize("section", ["*Edges", "*Arcs", "*Edgeslist"])
def test_pajek_is_never_cut_off_at_a_stray_line(files, stray, section):
    try:
        assert ("3", "4") in files.pairs(f"*Vertices 4\n{section}\n1 2\n{stray}\n3 4\n")
    except InputError as error:
        assert "line" in str(error)


@pytest.mark.parametrize(
    "content",
    [
        '*Vertices 4\n1 "a b" ic Red 0.1 0.2 circle\n2 b 0.1 0.2 0.5 box x_fact 2 odd\n*Edges\n1 2\n2 3\n3 4\n',
        "*Vertices 4\n*Edges\n1 2\n \t\n% note\n/* note */\n2 3\n*Partition p\n*Vertices 4\n1\n1\n2\n2\n*Arcs\n3 4\n",
        '*Network n\n*Vertices 4 2\n*Edges :1 "x"\n1 2 1 c Blue\n2 3 2 w 3 shade dark\n3 4 1 l "a label"\n',
    ],
    ids=range(3),
)
def test_pajek_with_drawings_and_other_sections(files, content):
    assert files.pairs(content) == PATH


def gexf(edges, declared="", nodes=""):
    return f'<gexf><graph><attributes class="edge">{declared}</attributes><nodes>{nodes}</nodes><edges>{edges}</edges></graph></gexf>'  # noqa: E501


@pytest.mark.parametrize("title", ["weight", "Weight", "WEIGHT"])
@pytest.mark.parametrize("key", ['for="0"', 'id="0"'])
@pytest.mark.parametrize("own", ["", 'weight="1.0"'])
def test_a_gexf_weight_may_be_an_attribute(files, title, key, own):
    edge = f'<edge source="a" target="b" {own}><attvalues><attvalue {key} value="5"/></attvalues></edge>'
    declared = f'<attribute id="0" title="{title}"><default>3</default></attribute>'
    content = gexf(edge + '<edge source="b" target="c"/><edge source="c" target="d" weight="2"/>', declared)
    assert [row[3] for row in files.read(content, weight="weight")] == [5, 3, 2]


@pytest.mark.parametrize(
    "content",
    [
        gexf('<edge source="a" target="b" start="1" end="2"/>'),
        gexf('<edge source="a" target="b" endopen="2"/>'),
        gexf('<edge source="a" target="b"><spells><spell start="1" end="2"/></spells></edge>'),
        gexf('<edge source="a" target="b" timestamps="&lt;[1, 2]&gt;"/>'),
        gexf('<edge source="a" target="b"/>', nodes='<node id="a" end="2"/>'),
    ],
    ids=range(5),
)
def test_what_ends_in_a_dynamic_gexf_is_kept_only_on_request(files, content):
    assert "dynamic" in (refusal := files.refusal(content)) and "--op none" in refusal
    assert files.pairs(content, op="none") == [("a", "b")]
    assert "dynamic" in files.notes[0]


def test_gml_keeps_ids_as_they_are_written(files):
    ids = ["9007199254740993", "9007199254740992", '"a b"', "007", "7", "-1", "x"]
    nodes = "".join(f"node [ id {node} ] " for node in ids)
    edges = "".join(f"edge [ source {node} target {ids[0]} id 1{'0' * 20}{i} ] " for i, node in enumerate(ids))
    assert files.pairs(f"graph [ directed 1 {nodes}{edges}]") == [(node.strip('"'), ids[0]) for node in ids]
    assert "second graph" in files.refusal(f"graph [ {nodes} ] graph [ {nodes}{edges} ]")


@pytest.mark.parametrize(
    ("body", "edges"),
    [
        ("a -- {b -- c} -- d", ["bc", "ab", "ac", "bd", "cd"]),
        ("{a b} -- {c d}; a -- c", ["ac", "ad", "bc", "bd", "ac"]),
        ('a:p:n -- "b":q; <c> -- "d"; subgraph cluster { e -- f }', ["ab", "cd", "ef"]),
        ('"node" -- "a:b" -- "x\\"y" -- é', [("node", "a:b"), ("a:b", 'x"y'), ('x"y', "é")]),
    ],
)
def test_dot_statements(files, body, edges):
    assert sorted(files.pairs(f"graph {{ {body} }}")) == sorted(map(tuple, edges))


def test_dot_defaults_hold_from_their_statement_to_the_end_of_their_subgraph(files):
    content = "graph { a -- b; edge [weight=2]; { edge [weight=3]; b -- c } c -- d }"
    assert [row[3] for row in files.read(content, weight="weight")] == [1, 3, 2]
    assert len(files.pairs("strict graph { a -- b; b -- a }")) == 1


def test_dot_is_whole_and_small_or_refused(files, monkeypatch, capsys):
    assert "DOT" in files.refusal("graph { a -- b } c -- d }")
    assert capsys.readouterr().out == ""
    assert "nested over" in files.refusal("graph " + "{" * 40 + "a -- b" + "}" * 40)
    monkeypatch.setattr(libraries, "MAX_DOT_BYTES", 10)
    assert "save the graph as an edge list" in files.refusal("graph { a -- b }")


def test_graphml_nodes_may_follow_their_edges(files):
    graph = nx.Graph([("a", "b")])
    graph.nodes["a"]["name"] = "Oslo"
    lines = list(nx.generate_graphml(graph))
    lines.insert(3, lines.pop(-3))
    assert files.pairs("\n".join(lines), labels=True) == [("Oslo", "b")]


@pytest.mark.parametrize("row", [["#N/A", "#REF!"], ["#DIV/0!", None], [None, "#NAME?"], ["x", "#VALUE!"]])
def test_error_cells_are_counted(files, row):
    rows = [["source", "target"], ["a", "b"], ["# a comment"], row, ["c", "d"]]
    as_csv = "".join(",".join(cell or "" for cell in cells) + "\n" for cells in rows)
    for content in (workbook(Sheet=rows), as_csv):
        assert "line 4" in (refusal := files.refusal(content)) and "missing" in refusal
        assert files.pairs(content, skip_bad=True) == [("a", "b"), ("c", "d")]
        assert "skipped 1 bad row" in files.notes[-1]


def test_long_numbers_in_a_workbook(files):
    assert files.pairs(workbook(Sheet=[[10**15, 1234567890123456]])) == [("1000000000000000", "1234567890123456")]
    files.read(workbook(Sheet=[["from", "to"], [1, 2], [1, 1234567890123456789]]))
    assert "lost digits" in files.notes[0]
    assert files.read(workbook(Sheet=[["from", "to", "w"], [1, 2, 1e17]]), weight="w")[0][3] == 1e17


def write_part(folder, **columns):
    folder.mkdir(parents=True)
    pq.write_table(pa.table(columns), folder / "part-0.parquet")


def test_the_values_in_folder_names_stay_text(tmp_path):
    for source in ("007", "7", "1.0", "a%2Fb"):
        write_part(tmp_path / f"source={source}" / "day=1", target=[9])
    assert [row[0] for row in event_rows(read_events(tmp_path))] == ["007", "1.0", "7", "a/b"]


def test_a_linked_partition_is_read_once(tmp_path):
    write_part(tmp_path / "table" / "day=1", source=[1], target=[2])
    write_part(tmp_path / "elsewhere", source=[2], target=[3])
    (tmp_path / "table" / "day=2").symlink_to(tmp_path / "elsewhere")
    assert [row[:2] for row in event_rows(read_events(tmp_path / "table"))] == PATH[:2]
    for target in ("table/day=1", "table", "gone"):
        (link := tmp_path / "table" / "latest").symlink_to(tmp_path / target)
        with pytest.raises(InputError, match=r"twice|holds 'latest'"):
            event_rows(read_events(tmp_path / "table"))
        link.unlink()


def test_the_weights_of_a_flow_problem(files):
    content = "p min 2 1\nn 1 4\na 1 2 0 8 3\n"
    assert [files.read(content, weight=name)[0][3] for name in ("weight", "capacity", 5, "cost", 6)] == [8, 8, 8, 3, 3]
    for wrong in (3, 4):
        assert "--weight 5 for the capacity" in files.refusal(content, weight=wrong)
    assert "--weight 4" in files.refusal("p sp 2 1\na 1 2 7\n", weight=5)


@pytest.mark.parametrize(
    ("spelled", "iso"),
    [
        ("2024-01-31 10:00 GMT+2", "2024-01-31T08:00Z"),
        ("Wed Jan 31 2024 10:00:00 GMT+0100 (CET)", "2024-01-31T09:00Z"),
        ("2024/01/02 10:00", "2024-01-02T10:00Z"),
        ("02.01.2024", "2024-01-02T00:00Z"),
        ("31/1/70", "1970-01-31T00:00Z"),
        ("31-Jan-68", "2068-01-31T00:00Z"),
        ("28 Jan 2024", "2024-01-28T00:00Z"),
    ],
)
def test_dates_that_dateutil_alone_would_misread(spelled, iso):
    assert parse_time(spelled) == parse_time(iso)


@pytest.mark.parametrize(
    "spelled",
    ["Jan 2024", "2024-01", "Jan 31 10:00", "Monday", "2024/13/01", "2024-01-31 10:00 IST", "1 2 2024", "13.13.24"],
)
def test_no_part_of_a_date_is_made_up(spelled):
    with pytest.raises(InputError):
        parse_time(spelled)


def test_a_given_order_is_never_swapped_to_fit(files):
    assert "is not a date" in files.refusal("a,b,01/31/2024\n", time=3, time_format="dmy")


@pytest.mark.parametrize("encoding", ["cp1250", "cp1251", "cp1253", "gbk", "cp932", "cp949", "mac_roman", "cp850"])
def test_a_wrong_guess_of_the_encoding_is_never_silent(files, encoding):
    names = [
        name
        for name in ("Łódź", "Омск", "Αθήνα", "北京", "서울", "Köln")
        if name.encode(encoding, "ignore").decode(encoding) == name
    ]
    try:
        files.read("".join(f"{name},b\n" for name in names).encode(encoding))
    except InputError as error:
        files.notes.append(str(error))
    assert "--encoding" in files.notes[-1]
