"""Tables that pass for a list of edges, and are something else: matrices, numbered rows, lists, two sets of ids."""

import json
import random
import re

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from sketchops.errors import InputError
from sketchops.streams.in_memory import from_dataframe
from tests.support.inputs import parquet, workbook


def text(rows, mark=","):
    return "".join(mark.join(map(str, row)) + "\n" for row in rows)


def edge_set(pairs):
    return {frozenset(map(str, pair)) for pair in pairs}


@pytest.mark.parametrize("size", [3, 4, 5, 12])
@pytest.mark.parametrize("diagonal", [0, 1])
@pytest.mark.parametrize("write", [text, lambda rows: text(rows, " "), json.dumps], ids=["csv", "blanks", "json"])
def test_the_first_row_of_a_symmetric_matrix_is_not_its_labels(files, size, diagonal, write):
    rng = np.random.default_rng(size)
    whole = np.triu(rng.permutation(size * size).reshape(size, size) + 5, 1)
    for upper in (whole / 1000, whole)[: 2 - (diagonal and size < 5)]:
        matrix = upper + upper.T + diagonal * np.eye(size, dtype=int)
        found = files.read(write(matrix.tolist()), weight="value")
        assert {(int(u), int(v)): w for u, v, _, w in found} == {
            (u, v): matrix[u, v] for u, v in zip(*np.triu(matrix).nonzero(), strict=True)
        }


def test_a_matrix_below_a_title_whose_mirrored_entries_are_spelled_differently(files):
    content = "Distances,,,\n\n,a,b,c\na,0,1.5E+00,n/a\nb,1.50,0,2\nc,n/a,2.0,0\n"
    assert files.read(content, weight="value") == [("a", "b", 1, 1.5), ("b", "c", 1, 2)]


def test_numbers_that_may_be_labels_or_entries_need_the_flag(files):
    content = "0,1,2,3\n1,0,1,0\n2,1,0,1\n3,0,1,0\n"
    assert "--format matrix, and --header" in files.refusal(content)
    assert edge_set(files.pairs(content, format="matrix", header="yes")) == edge_set(["12", "23"])
    assert len(files.pairs(content, format="matrix", header="no")) == 5


@pytest.mark.parametrize("shape", [(3, 4), (4, 3), (2, 5), (9, 3), (6, 2), (40, 4), (7, 12), (600, 20)])
@pytest.mark.parametrize("entries", [(0, 1), (0, 0, 0, 1, 2, 5), (0.0, 0.0, 0.25, 0.5)], ids=str)
def test_a_rectangular_matrix_is_refused_until_it_is_asked_for(files, shape, entries):
    rng = random.Random(1)
    rows = [[rng.choice(entries) for _ in range(shape[1])] for _ in range(shape[0])]
    rows[0][0] = entries[-1] if shape[1] > 2 or entries[-1] <= 1 else 0.5  # Pairs of integers are edges.
    assert "--format matrix" in files.refusal(text(rows))
    wanted = [(f"r{i}", f"c{j}") for i, row in enumerate(rows, 1) for j, entry in enumerate(row, 1) if entry]
    assert files.pairs(text(rows), format="matrix") == wanted


SIDES = [(300 + i % 7, 400 + i // 7) for i in range(14)]
RING = [(i, (i + 1) % 12) for i in range(12)]
SCATTERED = list(nx.gnm_random_graph(5000, 1500, seed=1).edges)


@pytest.mark.parametrize("edges", [SIDES, SIDES[:4], RING, SCATTERED, [(u, 1) for u in range(50, 70)]], ids=len)
@pytest.mark.parametrize("start", [0, 1, 1000])
@pytest.mark.parametrize("more", [(), (0.5,), (7,)])
def test_a_row_number_is_never_silently_the_source(files, edges, start, more):
    content = text((i, u, v, *more) for i, (u, v) in enumerate(edges, start))
    assert "--source 2 --target 3" in files.refusal(content)
    assert files.pairs(content, source=2, target=3) == [(str(u), str(v)) for u, v in edges]


@pytest.mark.parametrize("numbers", [range(14, 0, -1), range(0, 42, 3), random.Random(0).sample(range(14), 14)])
def test_nor_is_one_that_counts_down_has_gaps_or_is_shuffled(files, numbers):
    assert "--source 2" in files.refusal(text((i, *edge) for i, edge in zip(numbers, SIDES, strict=True)))


@pytest.mark.parametrize("rows", [1, 2, 3, 5, 9])
@pytest.mark.parametrize("more", [(), (0.5,), (7,)])
def test_nor_is_it_in_a_tiny_table(files, rows, more):
    rng = random.Random(rows)
    for start in [0, 1] * 20:
        content = text((i, *rng.sample(range(1, 7), 2), *more) for i in range(start, start + rows))
        assert re.search("--source|--skip-rows|--format", files.said(content)), content


@pytest.mark.parametrize("header", ["no,person,value", "Nr;Kunde;Score", "row,account,amount,comment"])
@pytest.mark.parametrize("people", [["ann", "bo", "cy", "ann"], [701, 355, 900, 701], [2, 1, 1, 3], ["ann", "bo"]])
@pytest.mark.parametrize("step", [1, 3])
def test_nor_is_it_under_a_header(files, header, people, step):
    rows = text(((1 + step * i, person, 5 + i) for i, person in enumerate(people)), ";" if ";" in header else ",")
    assert re.search("row number, name the two ends with --source|--header", files.said(f"{header}\n{rows}"))


def test_a_counter_beside_names_is_refused_and_a_numbered_tree_is_read(files):
    assert "'no' is a row number" in files.refusal("no,person,value\n1,ann,5\n2,bo,7\n3,cy,2\n")
    assert len(files.pairs("employee,manager,weight\n" + text((i, i // 2, 1) for i in range(2, 30)))) == 28


@pytest.mark.parametrize("shape", [(2, 3), (3, 3), (2, 4), (4, 3), (3, 4)])
@pytest.mark.parametrize("entries", [(0, 1, 2, 3, 4), (2, 3, 5, 8), (1, 2, 0.5)], ids=str)
def test_a_tiny_matrix_is_never_silently_an_edge_list(files, shape, entries):
    rng = random.Random(2)
    for _ in range(30):
        content = text([rng.choice(entries) for _ in range(shape[1])] for _ in range(shape[0]))
        assert "--" in (said := files.said(content)), content
        assert "no header" not in said or "--format matrix" in said, content


@pytest.mark.parametrize("content", ["0,1\n1,0\n", "0 5\n3 0\n", "2,0\n0,3\n1,0\n", "1 1\n1 2\n"])
def test_nor_is_one_of_two_columns(files, content):
    assert "--format matrix" in files.said(content)


@pytest.mark.parametrize(
    "content", ["source,target\nann,bo cy\ndi,eve\n", "ann\tbo cy di\nbo\tfay\n", "u,v\nAnn,Bo Cy\n"]
)
def test_words_in_a_cell_are_never_silently_one_id(files, content):
    assert "--format adjlist" in files.said(content)


LISTS = {"ann": ["bo", "cy"], "bo": ["cy"], "cy": ["di"]}
SPELLINGS = [str, json.dumps, ",".join, "; ".join, "|".join, " ".join, lambda items: "{" + ",".join(items) + "}"]


@pytest.mark.parametrize("spell", SPELLINGS, ids=range(len(SPELLINGS)))
@pytest.mark.parametrize("rows", [2, 3])
@pytest.mark.parametrize("names", [("source", "target"), ("target", "source"), ("user", "friend")])
def test_a_list_in_a_cell_is_not_one_id(files, spell, rows, names):
    lists = list(LISTS.items())[:rows]
    frame = pd.DataFrame([(u, spell(vs)) for u, vs in lists], columns=names)
    for content in (frame.to_csv(index=False), frame.assign(year=2024).to_csv(sep="\t"), parquet(**frame)):
        try:
            assert edge_set(files.pairs(content)) == edge_set((u, v) for u, vs in lists for v in vs)
        except InputError as error:
            assert "lists" in str(error) or "--source" in str(error)
        files.read(content, source=names[0], target=names[1])
        assert "lists of vertices" in files.notes[0]


@pytest.mark.parametrize("cell", ["4 5", "4,5", "4; 5", "sw4 sw5", "bo;cy;di", "bo,cy,di", "bo|cy|di"])
def test_nor_is_a_list_whose_items_occur_nowhere_else(files, cell):
    assert "lists of vertices" in files.refusal(f'source,target\n1,"{cell}"\nsw2,x\n')


def test_ports_that_may_be_the_ends_are_pointed_out(files):
    files.read("local_if,remote_if,x,y\ne1,e2,hub,a\ne2,e2,hub,b\n")
    assert "'local_if' only describes the edge" in files.notes[0]
    files.read(text((u, 1 + i % 2, v, 3) for i, (u, v) in enumerate(nx.petersen_graph().edges)))
    assert "if column 2 is a port" in files.notes[0]


def test_a_star_as_lists_is_no_matrix_and_long_numbers_may_label_one(files):
    assert files.pairs("hub,a,b,c\na\nb\nc\n", "star.adjlist") == [("hub", leaf) for leaf in "abc"]
    assert "cannot tell which columns" in files.refusal("hub,a,b,c\na\nb\nc\n")
    assert files.pairs("701,355,900\n0,1,0\n1,0,1\n0,1,0\n") == [("701", "355"), ("355", "900")]


def test_lists_in_json_and_parquet(files):
    records = [{"source": u, "target": vs} for u, vs in LISTS.items()]
    for content in (json.dumps(records), json.dumps(records[1]), json.dumps(nx.node_link_data(nx.grid_2d_graph(2, 3)))):
        assert "holds lists" in files.refusal(content)
    assert "is a list" in files.refusal('{"u": 1, "v": 2}\n' * 20_000 + '{"u": 1, "v": [2]}\n')
    assert "list" in files.refusal(parquet(source=list(LISTS), target=list(LISTS.values())))
    assert files.pairs('{"ends": ["a", "b"]}\n') == [("a", "b")]


@pytest.mark.parametrize(
    "content",
    [
        'source,target\n"Paris, TX","Rome, GA"\nRome,Paris\n',
        'source,target\n"(0, 0)","(0, 1)"\n"(0, 1)","(1, 1)"\n',
        'author,city\nann,"Paris, TX"\nbob,"Rome, GA"\n',
        "source,target\na,[::1]\nb,{6F9619FF-8B86}\n",
    ],
)
def test_ids_that_hold_marks_are_still_ids(files, content):
    assert len(files.pairs(content)) == 2


RATINGS = pd.DataFrame({"userId": [1, 2, 3], "movieId": [2, 3, 1], "rating": [4.5, 3, 5]})


@pytest.mark.parametrize("flags", [{}, {"source": "userId", "target": "movieId"}, {"source": 1, "target": 2}])
def test_two_kinds_of_things_that_share_numbers_are_pointed_out(files, flags):
    sheet = workbook(Sheet=[list(RATINGS), *RATINGS.values.tolist()])
    late = "userId,movieId\n" + text((1, 100 + i) for i in range(2000)) + "100,1\n"
    for content in (RATINGS.to_csv(index=False), RATINGS.to_json(orient="records"), parquet(**RATINGS), sheet, late):
        files.read(content, **flags)
        assert "--prefix userId=" in files.notes[0]


@pytest.mark.parametrize("header", ["source,target", "user_a,user_b", "col1,col2", "follower_id,followee_id"])
def test_one_kind_of_thing_is_not(files, header):
    files.read(f"{header}\n1,2\n2,3\n3,1\n")
    assert "--prefix" not in files.notes[0]


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"u": [1, 2, 3], "v": [2, None, 1]}),
        pd.DataFrame({"u": [1, 2, 3], "v": pd.array([2, None, 1], "Int64")}),
        pd.DataFrame({"u": [1, 2, 3], "v": pd.array([2, None, 1], "int64[pyarrow]")}),
        pd.DataFrame({"u": [1, 2, 3], "v": pd.Categorical([2, None, 1])}),
        pa.table({"u": [1, 2, 3], "v": [2, None, 1]}),
        {"u": [1, 2, 3], "v": [2, None, 1]},
        {"u": [1, 2, 3], "v": np.array([2, np.nan, 1])},
    ],
    ids=range(7),
)
def test_a_null_in_a_frame_is_a_missing_id(frame):
    with pytest.raises(InputError, match="target id is missing in 1 row of the column 'v', first at position 1"):
        from_dataframe(frame)
