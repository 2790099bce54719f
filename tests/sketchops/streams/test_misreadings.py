"""Files that are easily read as another graph. Each gives the right one, or says which flag does."""

import itertools
import random
import shlex

import networkx as nx
import pandas as pd
import pytest

from sketchops.streams.in_memory import from_dataframe
from sketchops.streams.source import HEAD_BYTES
from tests.support.cli import sketchops_here
from tests.support.inputs import event_rows
from tests.support.shared import expected_rows, shared_file

SHARED = expected_rows("misread")
TRIANGLE = [("a", "b"), ("b", "c"), ("c", "a")]


@pytest.mark.parametrize("row", SHARED, ids=[row["kind"] for row in SHARED])
def test_the_samples_beside_the_real_inputs(row):
    path = shared_file(f"misread/{row['file']}")
    flags = ["--json", "--queries", "connectivity,min_cut", *shlex.split(row["flags"])]
    outcome = sketchops_here("analyze", path, *flags)
    if "says" in row:
        assert row["says"] in outcome.stderr.replace(str(path), "")
        return
    if "or_says" in row and outcome.status == 2:
        assert row["or_says"] in outcome.stderr.replace(str(path), "")
        return
    results = outcome.json()
    found = results["connectivity"] | {"largest_component_min_cut": results["min_cut"]["of_largest_component"]["value"]}
    wanted = row.keys() - {"file", "flags", "kind", "or_says"}
    assert {key: found[key] for key in wanted} == {key: row[key] for key in wanted}


def table(header, *more_columns):
    return (
        header
        + "\n"
        + "".join(
            ",".join(map(str, [*ends, *more])) + "\n" for ends, *more in zip(TRIANGLE, *more_columns, strict=True)
        )
    )


DAYS = ["2024-01-01", "2024-01-02", "2024-01-03"]


@pytest.mark.parametrize(
    "content",
    [
        table("node1,node2,start,end", DAYS, DAYS[::-1]),
        table("employee,boss,valid_from,valid_to", DAYS, ["", "NULL", DAYS[0]]),
        table("who,whom,from,to", ["1/2/2024 10:00"] * 3, ["3/2/2024 11:00"] * 3),
        table("who,whom,start,end", ["09:00", "09:30", "10:15"], ["09:20", "10:00", "11:00"]),
        table("who,whom,start,end", [1999, 2003, 2010], [2001, 2003, ""]),
        table("who,whom,start,end", [0, 5, 9], [3, 8, 20]),
        table("who,whom,effective_from,effective_to", [4, 5, 6], [1, 2, 3]),
        table("caller,callee,from,to", [1700000000, 1700000500, 1700000900], [1700000100, 1700000600, 1700000950]),
        table("local_device,remote_device,local_interface,remote_interface", ["e0", "e1", "e0"], ["e1", "e0", "e2"]),
        table("host,peer,src_if,dst_if", ["e0", "e1", "e0"], ["e1", "e0", "e2"]),
        table("head,tail,source_type,target_type", ["gene", "drug", "gene"], ["drug", "gene", "gene"]),
    ],
    ids=lambda content: content.partition("\n")[0],
)
def test_periods_and_ports_are_not_the_ends(files, content):
    assert files.pairs(content) == TRIANGLE


def test_nor_are_they_in_a_dataframe():
    frame = pd.DataFrame(TRIANGLE, columns=["node1", "node2"]).assign(start=DAYS, end=DAYS[::-1])
    assert [row[:2] for row in event_rows([from_dataframe(frame)])] == TRIANGLE


@pytest.mark.parametrize(
    ("content", "first"),
    [
        ("start,end,length\n1,2,5\n2,3,4\n", ("1", "2")),
        ("road,kind,start,end\nA1,main,1,2\nB2,side,2,3\n", ("1", "2")),
        ("source,target,who,why\n2024-01-01,2024-01-02,a,b\n", ("2024-01-01", "2024-01-02")),
        (
            "local_interface,remote_interface,speed,vendor\nsw1:e0,sw2:e0,10G,x\nsw2:e1,sw3:e0,1G,y\n",
            ("sw1:e0", "sw2:e0"),
        ),
    ],
)
def test_such_names_are_the_ends_where_nothing_else_can_be(files, content, first):
    assert files.pairs(content)[0] == first


def random_edges(n, m, seed=0, shift=0):
    edges = [(u + shift, v + shift) for u, v in nx.gnm_random_graph(n, m, seed).edges]
    return random.Random(seed).sample(edges, m)


def text(rows, mark=" "):
    return "".join(mark.join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize(
    "rows",
    [
        [(20 * (i // 3), u, v) for i, (u, v) in enumerate(random_edges(40, 300, shift=5000))],
        [(i // 10, u, v) for i, (u, v) in enumerate(random_edges(40, 700))],
        [(i, u, v, 0.5) for i, (u, v) in enumerate(sorted(random_edges(900, 1200)))],
        [(i + 0.25, u, v) for i, (u, v) in enumerate(random_edges(5, 4))],
        [(i, f"10.0.0.{u}", f"10.0.0.{v}") for i, (u, v) in enumerate(random_edges(5, 4))],
        [(t, u, v) for t, (u, v) in zip([900, 500, 700, 800, 600, 550], random_edges(4, 6), strict=True)],
    ],
    ids=["contacts", "steps", "road", "seconds", "addresses", "unsorted"],
)
def test_a_time_or_a_row_number_first_is_refused(files, rows):
    assert "--source" in files.refusal(text(rows))
    assert files.pairs(text(rows), source=2, target=3) == [(str(row[1]), str(row[2])) for row in rows]


def test_where_too_few_vertices_recur_to_tell_the_assumption_is_said(files):
    files.read(text((i // 2, u, v) for i, (u, v) in enumerate(random_edges(100_000, 500))))
    assert "--source 2 --target 3" in files.notes[0]


@pytest.mark.parametrize(("n", "m"), [(8, 14), (30, 200), (100, 2000), (3000, 3500)])
@pytest.mark.parametrize("heaviest", [3, 10, 100, 3000])
def test_ordinary_weighted_lists_are_still_read(files, n, m, heaviest):
    for seed, order in itertools.product(range(3), (sorted, list)):
        rng = random.Random(seed)
        rows = [(u, v, rng.randint(1, heaviest)) for u, v in order(random_edges(n, m, seed, shift=2))]
        assert files.pairs(text(rows)) == [(str(u), str(v)) for u, v, _ in rows]


@pytest.mark.parametrize(
    "content",
    [
        '"from" "to"\n"1" "a" "b"\n"2" "b" "c"\n"3" "c" "a"\n',
        "from\tto\tweight\n4\ta\tb\t1\n9\tb\tc\t2\n7\tc\ta\t3\n",
        '"from","to"\n"x","a","b"\n"y","b","c"\n"z","c","a"\n',
        '"","from","to"\n"1","a","b"\n"2","b","c"\n"3","c","a"\n',
    ],
)
@pytest.mark.parametrize("flags", [{}, {"source": "from", "target": "to"}])
def test_row_names_do_not_shift_the_columns(files, content, flags):
    assert files.pairs(content, **flags) == TRIANGLE


@pytest.mark.parametrize(
    "content",
    [
        "Supplier,Buyer\nacme,bolt\nbolt,core\ncore,acme\n",
        "lender borrower\nann bob\nbob cy\n",
        "Winner\tLoser\t2024\nAnn\tBob\t3\n",
        "col1,col2\nsw1,sw2\nsw2,sw3\n",
        "0,1\n7001,7002\n7002,7003\n",
        "0\t1\t2\n5\t6\t0.5\n1\t0\t0.5\n",
        "0 1\n7 8\n8 9\n",
        pd.DataFrame([(0, 2), (1, 2), (2, 3)]).to_csv(index=False),
    ],
)
def test_a_first_row_that_may_be_a_header_is_pointed_out(files, content):
    assert "--header" in files.said(content)
    assert len(files.read(content, header="yes", source=1, target=2)) == content.count("\n") - 1


@pytest.mark.parametrize("content", ["a,b\nb,c\n", "0 1\n0 2\n1 2\n", "1,2\n1,3\n", "sw1 sw2\nsw3 sw4\n", "5 6\n7 8\n"])
def test_an_ordinary_first_row_is_not(files, content):
    assert "--" not in files.said(content)


@pytest.mark.parametrize("orient", ["records", "columns", "split", "values", "index", "table"])
def test_every_json_that_pandas_writes(files, orient):
    assert files.pairs(pd.DataFrame(TRIANGLE, columns=["source", "target"]).to_json(orient=orient)) == TRIANGLE


def test_columns_are_not_advised_where_none_would_give_the_graph(files):
    refusal = files.refusal("0 0 1 1 2 3 4\n1 2 2 3 4 4 0\n")
    assert "each edge as a row" in refusal and "--source" not in refusal


def test_a_mark_that_sticks_to_the_named_ends_is_pointed_out(files):
    assert "';' sticks" in files.said("a -- b;\nb -- c;\nc -- a;\n", source=1, target=3)


def test_a_sum_below_the_table_is_pointed_out(files):
    content = "source,target\nann,bob\nbob,cy\nGrand Total,2\n"
    assert "--missing 'Grand Total'" in files.said(content)
    assert len(files.read(content, missing="Grand Total")) == 2
    assert "--missing" not in files.said("source,target\nShell,BP\nTotal,BP\n")


def test_pandas_index_and_numbered_columns(files):
    assert files.pairs(pd.DataFrame(TRIANGLE).to_csv()) == TRIANGLE


@pytest.mark.kernels
@pytest.mark.parametrize("again", ["Source,Target", "SOURCE, TARGET", '"source","target"', '"Source","Target"'])
@pytest.mark.parametrize("header", ["source,target", '"source","target"'])
def test_a_header_repeated_in_another_spelling(files, header, again):
    assert files.pairs(f"{header}\na,b\nb,c\n{again}\nc,a\n") == TRIANGLE


def test_but_not_where_its_words_are_vertices(files):
    assert len(files.pairs("source,target\nSource,a\na,Target\nSource,Target\nsource,target\n")) == 3


@pytest.mark.parametrize(
    "content",
    [
        "a,b # spare\nb,c\nc,a\n",
        "a;b  # old, and slow; replace\r\nb;c # new\r\nc;a #spare\r\n",
        "a\tb\t# spare\nb\tc\nc\ta\n",
        'from,to\n"a","b" # spare\nb,c, # 2nd\nc,a # 10G\n',
        "a,b,1.5 # spare\nb,c,2 #3\nc,a,1\n",
    ],
)
def test_remarks_after_a_row(files, content):
    assert files.pairs(content) == TRIANGLE
    assert "--comments none" in files.notes[0]


def test_a_remark_far_down_and_ids_that_hold_a_hash(files):
    assert files.pairs("a,b\n" * HEAD_BYTES + "b,c # spare\n")[-1] == ("b", "c")
    ids = ["Room #5", "Store # 12", "Apt # B", "Team #red", "C#"]
    assert files.pairs("Apt # B,x\n" + "".join(f"x,{name}\n" for name in ids))[1:] == [("x", name) for name in ids]
    assert files.pairs('a,"b # c"\n') == files.pairs("a,b # c\n", comments="none") == [("a", "b # c")]


@pytest.mark.kernels
@pytest.mark.parametrize("word", ["NA", "NULL", "\\N", "None", "nan", "N/A"])
def test_a_word_for_no_value_is_pointed_out_and_can_be_skipped(files, word):
    content = "1,2\n" * (HEAD_BYTES // 2) + f"2,{word}\n{word},3\nNAN,4\n"
    assert len(files.read(content)) == HEAD_BYTES // 2 + 3
    assert f"--missing {shlex.quote(word)}" in files.notes[-1]
    assert files.pairs(content, missing=f"x,{word}")[-2:] == [("1", "2"), ("NAN", "4")]
    assert "skipped 2 rows with a missing end" in files.notes[-1]


def test_a_number_may_stand_for_no_value(files):
    assert files.pairs("1 -1\n2 1\n", missing="-1") == [("2", "1")]
    assert files.pairs("1 -1\n", missing="-1") == []


@pytest.mark.parametrize("number", ["1e+05", "1.1e+07"])
def test_an_id_that_r_wrote_with_an_exponent(files, number):
    files.read("from,to\n" + "1,2\n" * HEAD_BYTES + f"3,{number}\n")
    assert number in files.notes[-1]


@pytest.mark.parametrize("flags", [{}, {"source": 1, "target": 2}])
def test_the_sides_of_a_konect_file_stay_apart(files, flags):
    assert files.pairs("% bip posweighted\r\n% 2 2 12\r\n1 1\t5\r\n2 12\t3\r\n", **flags) == [
        ("r1", "c1"),
        ("r2", "c12"),
    ]


MATRIX = "%%MatrixMarket matrix coordinate {} general\n4 4 {}\n"


@pytest.mark.kernels
def test_matrix_market_zeros_are_not_edges(files):
    content = MATRIX.format("real", 4) + "1 2 -0.000000000000000000e+00\n2 3 0.0D0\n3 4 0.001\n1 3 0\n"
    assert files.read(content, weight=3) == [("3", "4", 1, 0.001)]
    assert files.pairs(MATRIX.format("complex", 2) + "1 2 0 0\n2 3 0 1\n") == [("2", "3")]
    assert files.pairs(MATRIX.format("real", 2) + "1 2 0\n2 1 5\n") == [("2", "1")]


def test_matrix_market_mirrors_are_one_edge(files):
    content = MATRIX.format("real", 5) + "2 1 2\n1 2 2.0\n4 3 1\n2 3 1\n3 2 5\n"
    assert files.pairs(content) == [("1", "2"), ("4", "3"), ("2", "3")]
    assert [row[3] for row in files.read(content, weight=3)] == [2, 1, 1, 5]
    assert "add up" in files.notes[0]


def test_attributes_that_differ_in_case_stay_apart(files):
    keys = '<key id="a" for="edge" attr.name="weight"/><key id="b" for="edge" attr.name="Weight"/>'
    edge = '<edge source="x" target="y"><data key="a">2</data><data key="b">7</data></edge>'
    graphml = f"<graphml>{keys}<graph>{edge}</graph></graphml>"
    for content in (graphml, "graph [ node [ id 1 ] node [ id 2 ] edge [ Source 1 target 2 weight 2 Weight 7 ] ]"):
        assert [files.read(content, weight=name)[0][3] for name in ("weight", "Weight")] == [2, 7]
        assert "two attributes" in files.refusal(content, weight="WEIGHT")
    assert "the weight is missing" in files.refusal(graphml.replace('<data key="a">2</data>', ""), weight="weight")


@pytest.mark.parametrize(
    ("counts", "edges", "skip"),
    [
        ("5\n", "0 1 3\n1 2 4\n", 1),
        ("3\n2\n", "0 1\n1 2\n", 2),
        ("3 2\n", "1 2 9\n2 3 8\n", 1),
        ("3 3 2\n", "1 2 9\n2 3 8\n", 1),
        ("13 12\n", text((i, i + 1) for i in range(12)), 1),
        ("20000 30000\n", text(random_edges(20_000, 30_000)), 1),
    ],
    ids=range(6),
)
@pytest.mark.parametrize("flags", [{}, {"source": 1, "target": 2}])
def test_a_line_of_counts_is_not_an_edge(files, counts, edges, skip, flags):
    assert f"--skip-rows {skip}" in files.refusal(counts + edges, **flags)
    assert len(files.read(counts + edges, skip_rows=skip)) == edges.count("\n")


def test_commas_in_ids_between_blanks(files):
    assert files.pairs("0,0 0,1\n0,1 1,1\n1,1 0,0\n") == [("0,0", "0,1"), ("0,1", "1,1"), ("1,1", "0,0")]
    assert "--delimiter" in files.refusal("Oslo,NO Bern,CH\nRiga,LV Rome,IT\n")
    assert files.pairs("Ann,Bob Lee\nCy,Di Ray\n")[0] == ("Ann", "Bob Lee")


def test_skipping_is_not_advised_where_most_rows_are_bad(files):
    assert "--skip-bad" not in files.refusal("a b x\nb c y\nc d z\nd e 1\n", weight=3)
