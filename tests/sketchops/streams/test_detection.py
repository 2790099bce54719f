"""What is detected without flags, and where the reader stops and names one."""

import pytest

from sketchops.errors import SettingsError
from sketchops.settings.input import InputSettings
from sketchops.streams.source import HEAD_BYTES

AB_BC = [("a", "b", 1), ("b", "c", 1)]


@pytest.mark.parametrize(
    "header",
    [
        "source,target",
        "Src,Dst",
        "from,to",
        "u,v",
        "FromNodeId,ToNodeId",
        "FROMNODEID,TONODEID",
        "node1,node2",
        "Node A,Node B",
        "id_1,id_2",
        "src_ip,dst_ip",
        "Source airport,Destination airport",
        "sender,recipient",
        "person,friend",
        "Von,Nach",
    ],
)
def test_usual_headers(files, header):
    assert files.read(f"{header}\na,b\nb,c\n") == AB_BC


@pytest.mark.parametrize(
    "content",
    [
        "u v\nv w\n",
        "node1 node2\nnode3 node4\n",
        "user_a,user_b\nuser_c,user_d\n",
        "NAN null\n007 7\n1 2\n3 4\n",
        "left right\nright up\n",
        "alice,bob\ncarol,dave\n",
        "DEL ADD\nADD BOM\n",
        "a b\n",
        "3 2\n1 2\n2 3\n",
    ],
)
def test_a_first_edge_is_not_taken_for_a_header(files, content):
    assert files.pairs(content) == [tuple(line.replace(",", " ").split()) for line in content.splitlines()]


@pytest.mark.parametrize(
    ("content", "events"),
    [
        ("# Directed graph\n# FromNodeId\tToNodeId\n1\t2\n", [("1", "2", 1)]),
        ("% sym unweighted\n% 2 3 3\n1 2\t1 1082040961\n2 3\t1 1082040999\n", [("1", "2", 1), ("2", "3", 1)]),
        ("a b\nb\tc\n", AB_BC),
        ("a\t\tb\nb\tc\n", AB_BC),
        ("a b {'x': 1, 'y': 2}\nb c {}\n", AB_BC),
        ("a b # first\nb c\n", AB_BC),
        ("a b 1,5\nb c 2,5\n", AB_BC),
        ("a;b;1,5\nb;c;2,5\n", AB_BC),
        ("My links,\n\na,b\nb,c\n", AB_BC),
        ("+ a b\n- b a\n", [("a", "b", 1), ("b", "a", -1)]),
        ("a,b,ADD\nb,a,Del\n", [("a", "b", 1), ("b", "a", -1)]),
        ("source,target,event\na,b,remove\n", [("a", "b", -1)]),
        ("source,target,action\na,b,like\nb,c,share\n", AB_BC),
        ("source,target,deleted\na,b,false\nb,c,false\n", AB_BC),
        ("(555) 01,ann\n(555) 02,bob\n", [("(555) 01", "ann", 1), ("(555) 02", "bob", 1)]),
        ("0,1\n1,2\n2,3\n", [("0", "1", 1), ("1", "2", 1), ("2", "3", 1)]),
        ("source,target,note\na,b,-\nb,c,-\n", AB_BC),
        ("start,end,from,to\n1,2,a,b\n3,4,b,c\n", AB_BC),
        ("0 1 5\n1 2 7\n", [("0", "1", 1), ("1", "2", 1)]),
        ("who,whom\n1,2\n2,3\n3,4\n", [("1", "2", 1), ("2", "3", 1), ("3", "4", 1)]),
        ("New York\tLos Angeles, CA\n", [("New York", "Los Angeles, CA", 1)]),
        ("#py,#go\n#go,#c\n", [("#py", "#go", 1), ("#go", "#c", 1)]),
        ("#generated here\n1 2\n", [("1", "2", 1)]),
        ("// links\na b\nb c\n", AB_BC),
        ("1 2 1\n1 3 1\n", [("1", "2", 1), ("1", "3", 1)]),
        ('[\n {"u": 1, "v": 2}\n]\n', [("1", "2", 1)]),
        ('{"nodes": [{"id": 1}], "links": [{"source": 1, "target": 2}]}', [("1", "2", 1)]),
        ("", []),
        ("source,target\n", []),
    ],
)
def test_layouts_that_need_no_flag(files, content, events):
    assert files.read(content) == events


@pytest.mark.parametrize(
    ("content", "flag", "settings", "last"),
    [
        ("a b 1\nb c -1\n", "--op 3 --ops 1,-1", {"op": 3, "ops": "1,-1"}, ("b", "c", -1)),
        ("a b 1\nb c -1\n", "--op none", {"op": "none"}, ("b", "c", 1)),
        ("source,target,sign\na,b,1\nb,c,-1\n", "--op", {"source": 1, "target": 2}, ("b", "c", 1)),
        ("a b +\nb c -\n", "--op 3", {"op": 3}, ("b", "c", -1)),
        ("from,to,state\na,b,up\nb,c,down\n", "--ops", {"ops": "UP,down"}, ("b", "c", -1)),
        ("1 5 6\n1 6 7\n0 5 6\n", "--op 1", {"op": 1, "ops": "1,0"}, ("5", "6", -1)),
        ("op,u,v\n0,a,b\n1,a,b\n", "--ops 0,1", {"ops": "0,1"}, ("a", "b", -1)),
        ("XY,41,AAA,29,BBB\n", "--source", {"source": 3, "target": 5}, ("AAA", "BBB", 1)),
        ("+a b\n-a b\n", "--source", {"source": 1, "target": 2}, ("-a", "b", 1)),
        ("Our links\n\na b\n", "--header", {"header": "yes", "limit": 1}, ("a", "b", 1)),
        ("A,B\nann,bob\n", "--header", {"header": "no", "limit": 1}, ("A", "B", 1)),
        ("a knows b\n", "--source", {"source": 1, "target": 3}, ("a", "b", 1)),
        ("1700000000 1 2\n", "--source", {"time": 1}, ("1", "2", 1, 1_700_000_000_000)),
        ("src_id,src_ip,dst_id,dst_ip\n1,a,2,b\n", "--source", {"source": "SRC IP"}, ("a", "b", 1)),
        ("a,1;b,2\nc,3;d,4\n", "--delimiter", {"delimiter": "semicolon"}, ("c,3", "d,4", 1)),
        ("a b\n#c d\n", "--comments none", {"comments": "none"}, ("#c", "d", 1)),
        ("a b\n#c d\n", "--comments '#%'", {"comments": "#%"}, ("a", "b", 1)),
        ("here,there\nFRA,AMS\nLHR,CDG\n", "--header", {"header": "yes", "limit": 1}, ("FRA", "AMS", 1)),
        ("3 4\n1 2\n2 3\n1 3\n2 1\n", "--skip-rows 1", {"skip_rows": 1, "limit": 1}, ("1", "2", 1)),
        ("3 3\n2 3\n1 3\n1 2\n", "--format metis", {"format": "metis"}, ("2", "3", 1)),
        ("(1, 2)\n(2, 3)\n", "sticks to the ids", {"source": 1, "target": 2}, ("(2", "3)", 1)),
        ("[1, 2],\n[2, 3],\n[3, 1]\n", "--source", {"source": 1, "target": 2}, ("[3", "1]", 1)),
        ("1 2;\n2 3;\n", "--source", {"source": 1, "target": 2}, ("2", "3;", 1)),
        ("1 2,\n2 3,\n3 1\n", "--source", {"source": 1, "target": 2}, ("3", "1", 1)),
        ("1: 2\n2: 3\n", "--source", {"source": 1, "target": 2}, ("2:", "3", 1)),
        ("0,1\na,b\nb,c\n", "--header", {"header": "yes", "limit": 1}, ("a", "b", 1)),
        ("u,v,action\na,b,follow\na,b,unfollow\n", "--op 3", {"ops": "follow,unfollow"}, ("a", "b", -1)),
        ("u,v,type\na,b,LINK_UP\na,b,LINK_DOWN\n", "--op 3", {"ops": "link_up,link_down"}, ("a", "b", -1)),
        ("u,v,is_deleted\na,b,false\na,b,true\n", "--op 3", {"op": 3, "ops": "false,true"}, ("a", "b", -1)),
        ("u,v,status\na,b,up\na,b,down\nb,c,flap\n", "--op none", {"op": "none"}, ("b", "c", 1)),
        ("u,v,status\na,b,down\n", "--op 3", {"op": 3, "ops": "up,down"}, ("a", "b", -1)),
        ("a b\nb c 2\na c\n", "--source and --target", {"source": 1, "target": 2}, ("a", "c", 1)),
    ],
)
def test_an_ambiguous_file_stops_and_the_named_flag_settles_it(files, content, flag, settings, last):
    assert flag in files.refusal(content)
    assert files.read(content, **settings)[-1] == last


@pytest.mark.parametrize(("usual", "rare"), [("1", "-1"), ("up", "DOWN")])
def test_a_possible_delete_far_below_the_sample_still_stops_even_when_skipping(files, usual, rare):
    message = files.refusal("from to state\n" + f"a b {usual}\n" * HEAD_BYTES + f"a b {rare}\n", skip_bad=True)
    assert f"line {HEAD_BYTES + 2}" in message
    assert "--op none" in message


def test_comments_longer_than_the_sample_are_looked_past(files):
    comments = "# a line of licence text\n" * (HEAD_BYTES // 10)
    assert files.read(comments + "from;to\na;b\nb;c\n") == AB_BC
    assert files.read(comments + '{"u": "a", "v": "b"}\n', format="jsonl") == AB_BC[:1]


def test_weights_and_times_are_read_only_when_asked_for(files):
    content = "source,target,weight,time\na,b,heavy,soon\n"
    assert files.read(content) == [("a", "b", 1)]
    assert files.notes[0].endswith("not used: 'weight', 'time'")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"weight": "wieght"}, "did you mean 'weight'"),
        ({"weight": 9}, "--weight 9 is past the last of 3 columns"),
        ({"source": 1, "target": "source"}, "--source and --target both name"),
        ({"window": "1h"}, "name their column with --time"),
        ({"ops": "up,down"}, "name it with --op"),
    ],
)
def test_flags_that_do_not_fit_the_file(files, settings, message):
    assert message in files.refusal("source,target,weight\na,b,2\n", **settings)


@pytest.mark.parametrize(
    "settings",
    [
        {"format": "xlsx"},
        {"limit": -1},
        {"source": "0"},
        {"ops": "up"},
        {"ops": "up,UP"},
        {"ops": "a,b,c"},
        {"window": "0s"},
        {"speed": 0},
        {"previous": "old.csv", "window": "1d"},
        {"delimiter": "::"},
        {"header": "maybe"},
        {"comments": "x"},
        {"encoding": "base64"},
        {"time_format": "iso"},
    ],
)
def test_wrong_settings_name_their_flag(settings):
    with pytest.raises(SettingsError, match="--" + next(iter(settings)).replace("_", "-")):
        InputSettings(**settings)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"PK\x03\x04 a workbook", "save the sheet as CSV"),
        (bytes(range(1, 256)), "not text"),
        ("version https://git-lfs.example/spec/v1\noid sha256:0\n", "git lfs pull"),
        ("<!DOCTYPE html>\n<html><body>Not found</body></html>", "not GraphML"),
        ('{\n "calls": 1\n}\n', "jq -c"),
        ('[{"nodes": [{"id": 1}], "links": [{"source": 1, "target": 2}]}]', "several graphs"),
        ("a\nb\n", "two columns"),
    ],
)
def test_other_kinds_of_file_are_named(files, content, message):
    assert message in files.refusal(content)
