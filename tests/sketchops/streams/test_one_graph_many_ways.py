"""One graph, written in each of the ways that are easily misread. Each is read right, or names the flags that do."""

import io
import json
import re
import shlex
import tarfile
import zipfile

import networkx as nx
import pytest

from tests.support.cli import sketchops_here
from tests.support.inputs import workbook

# Two triangles with a link between them, and a tail.
EDGES = [(1, 2), (2, 3), (1, 3), (3, 4), (4, 5), (5, 6), (4, 6), (6, 7)]
GRAPH = nx.Graph(EDGES)
CITIES = dict(enumerate(["oslo", "bern", "riga", "rome", "kyiv", "lima", "doha"], 1))
NAMED = nx.relabel_nodes(GRAPH, CITIES)
LARGE = nx.gnm_random_graph(1500, 6000, seed=3)


def rows(pattern, graph=GRAPH):
    return "".join(pattern.format(u=u, v=v, i=i, port=i % 3) + "\n" for i, (u, v) in enumerate(graph.edges, 1))


def lists(pattern, mark, graph=GRAPH):
    return "".join(pattern.format(u, mark.join(map(str, graph[u]))) + "\n" for u in graph)


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def tarred(members):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w:bz2") as archive:
        for name, content in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content.encode()))
    return file.getvalue()


def pairs_of(edges):
    numbers = {name: number for number, name in CITIES.items()}
    return sorted(sorted(str(numbers.get(end, end)) for end in edge) for edge in edges)


READ_RIGHT = {
    "dates.csv": "start,end,carrier,partner\n" + rows("2019-04-0{i},2022-11-0{i},{u},{v}", NAMED),
    "mail dates.csv": "x,y,start,end\n" + rows('{u},{v},"Tue, 0{i} Mar 2020","Wed, 0{i} Apr 2021"', NAMED),
    "compact dates.csv": "who,whom,start,end\n" + rows("{u},{v},2020010{i}T0800Z,2021010{i}T0900Z", NAMED),
    "ports.csv": "hostname,local_interface,neighbor,remote_interface\n" + rows("{u},Gi0/{port},{v},Gi1/{i}", NAMED),
    "row names.txt": '"from" "to"\n' + rows('"{i}" {u} {v}'),
    "row names of a subset.txt": "from to\n" + rows("{i}0 {u} {v}"),
    "remarks.csv": rows("{u},{v}  # checked in week {i}", NAMED),
    "two exports.csv": "src;dst\n" + rows("{u};{v}", NAMED).replace("\nrome", "\nSRC;Dst\nrome", 1),
    "zeros.mtx": "%%MatrixMarket matrix coordinate real general\n7 7 17\n1 7 0.0\n" + rows("{u} {v} 2\n{v} {u} 2"),
    "once.adjlist": "\n".join(nx.generate_adjlist(NAMED)),
    "multiline.txt": "# GMT\n" + "\n".join(nx.generate_multiline_adjlist(NAMED)),
    "tab and commas.txt": lists("{}\t{}", ","),
    "tab and blanks.txt": lists("{}\t{}", " ", NAMED),
    "colon.txt": lists("{}:{}", ","),
    "quoted lists.csv": "city,neighbours\n" + lists('{},"[{}]"', ", ", NAMED),
    "lists under a title.csv": "sep=,\nFlights\n\ncity,neighbours\n" + lists('{},"{}"', ",", NAMED),
    "matrix from R.csv": nx.to_pandas_adjacency(GRAPH, dtype=int).add_prefix("X").to_csv(),
    "two marks.csv": "id,friends\n" + lists("{},{}", ";"),
    "matrix.csv": nx.to_pandas_adjacency(NAMED, dtype=int).to_csv(),
    "colouring.col": "c seven cities\np edge 7 8\n" + rows("e {u} {v}"),
    "pajek.net": "*Vertices 7\n"
    + "".join(f'{i} "{name}"\n' for i, name in CITIES.items())
    + "*Edges\n"
    + rows("{u} {v}"),
    "chains.dot": "graph cities { 1 -- 2 -- 3 -- 1; 3 -- 4 -- {5 6}; 5 -- 6 -- 7 [color=red] }",
    "kinds.sif": rows("{u}\tflies to\t{v}", NAMED),
    "labels.tgf": "".join(f"{i} {name}\n" for i, name in CITIES.items()) + "#\n" + rows("{u} {v}"),
    "heads.lgl": rows("# {u}\n{v}", NAMED),
    "gephi.gexf": "\n".join(nx.generate_gexf(NAMED)),
    "d3.json": json.dumps(nx.node_link_data(NAMED, edges="links"), indent=2),
    "tables.zip": zipped({"nodes.csv": "id\n1\n", "edges.csv": rows("{u},{v}"), "gprops.csv": "name,cities\n"}),
    "download.tar.bz2": tarred({"cities/README": "Seven cities.\n", "cities/out.cities": rows("{u} {v}")}),
    "book.xlsx": workbook(Sheet=[("From", "To"), *EDGES]),
}


@pytest.mark.parametrize("name", READ_RIGHT)
def test_read_right_with_no_flag(files, name):
    assert pairs_of(files.pairs(READ_RIGHT[name], name)) == pairs_of(EDGES)


def test_ways_that_rename_the_vertices(files):
    matrix = json.dumps(nx.to_numpy_array(GRAPH, dtype=int).tolist())
    assert pairs_of(files.pairs(matrix, "matrix.json")) == pairs_of((u - 1, v - 1) for u, v in EDGES)
    sides = files.pairs("% bip unweighted\n% 8 6 7\n" + rows("{u} {v}"), "out.sides")
    assert pairs_of(sides) == pairs_of((f"r{u}", f"c{v}") for u, v in EDGES)


def test_lists_of_one_length_and_files_longer_than_the_sample(files):
    for graph in (nx.petersen_graph(), LARGE):
        for content in (lists("{} {}", " ", graph), lists("{}\t{}", ",", graph), lists('{},"{}"', " ", graph)):
            assert pairs_of(files.pairs(content)) == pairs_of(graph.edges)
    vertices = "".join(f"{u} label-of-{u}\n" for u in range(20_000))
    assert pairs_of(files.pairs(vertices + "#\n" + rows("{u} {v}", LARGE))) == pairs_of(LARGE.edges)


@pytest.mark.parametrize(
    "content",
    [
        "ann\tAnn Lee\nbob\tBob Ray\ncy\tCy Young\n",
        "acct:1,dev:7\nacct:2,dev:7\nacct:3,dev:8\n",
        "a b {'weight': 2}\nb c {}\nc d {}\n",
        "1\t2\t0,5\n2\t3\t1,2\n3\t1\t2,3\n",
        "oslo\tNew York\nbern\tSan Jose\nriga\toslo\n",
    ],
)
def test_edge_lists_that_look_a_little_like_lists(files, content):
    assert len(files.pairs(content)) == 3 and "adjacency" not in files.notes[0]


# The file, the flags that its refusal or warning must name, and the values that then give the graph.
NEED_FLAGS = {
    "unknown ports": ("sw,local_link,nbr,remote_link\n" + rows("{u},e{port},{v},e{port}"), "--source sw --target nbr"),
    "ports with no header": (rows("{u} 4{i} {v} 22"), "--source 1 --target 3"),
    "time first": (rows("17000000{i}0 {u} {v}"), "--source 2 --target 3"),
    "row number first": (rows("10{i} {u} {v} 0.{i}"), "--source 2 --target 3"),
    "pandas' index": ("Unnamed: 0,x,y\n" + rows("{i},{u},{v}"), "--source x --target y"),
    "a header of words": ("Exporter,Importer\n" + rows("{u},{v}", NAMED), "--header yes"),
    "a header of numbers": ("0,1\n" + rows("{u},{v}", NAMED), "--header yes"),
    "another header further down": ("source,target\n" + rows("{u},{v}") + "from,to\n", "--missing from"),
    "counts": ("7 8\n" + rows("{u} {v}"), "--skip-rows 1"),
    "two marks": (rows("{u};{v};x,{i}km"), "--delimiter semicolon --source 1 --target 2"),
    **{word: (rows("{u},{v}") + f"1,{word}\n9,{word}\n", f"--missing '{word}'") for word in ("NULL", "\\N", "?", "-")},
}


@pytest.mark.parametrize("kind", NEED_FLAGS)
def test_the_advice_leads_to_the_graph(files, kind):
    content, flags = NEED_FLAGS[kind]
    path, plain = files.write(content), files.write(rows("{u} {v}", NAMED if "oslo" in content else GRAPH), "plain.txt")
    advised = set(re.findall(r"--[a-z-]+", sketchops_here("analyze", path, "--queries", "connectivity").stderr))
    assert flags.split()[0] in advised and not advised & {"--format", "--skip-bad", "--op"}
    found, wanted = (
        sketchops_here("analyze", *arguments, "--queries", "connectivity", "--json").json()["fingerprint"]
        for arguments in ((path, *shlex.split(flags)), (plain,))
    )
    assert found == wanted


@pytest.mark.parametrize(
    ("content", "odd"),
    [
        ("from,to\n" + rows("{u},{v}") + "100000,2e+05\n", "2e+05"),
        ("from,to\n" + rows("{u},{v}", LARGE) + "Total,6000\n", "Total"),
        (rows("{u},{v}", LARGE) + "3,4#spare\n", "4#spare"),
        (rows("{u},{v}", NAMED) + "oslo,rome// planned\noslo,doha // planned\n", "doha // planned"),
        (rows("{u},{v}", NAMED) + "doha,Oslo\n", "Oslo"),
    ],
    ids=range(5),
)
def test_an_id_that_is_likely_none_is_pointed_out(files, content, odd):
    files.read(content)
    assert repr(odd) in files.notes[-1]


def test_lists_that_are_not_read_as_lists_are_refused(files):
    assert "lists of vertices" in files.refusal("from,to,year\n" + lists('{},"{}",2024', ", ", NAMED))


def test_an_item_of_a_list_may_hold_a_blank(files):
    assert ("6", "St Paul") in files.pairs("Flights\n\n" + lists("{}\t{}", ",").replace("7", "St Paul"))


def test_addresses_with_their_ports_are_refused(files):
    assert "--source" in files.refusal(rows("10.0.0.{u} 5000{i} 10.0.0.{v} 443"))
