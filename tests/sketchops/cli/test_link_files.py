"""Files of link states, through `analyze` and the library."""

import json
import random

import networkx as nx
import numpy as np
import pytest

from sketchops import GraphSketch, InputError
from sketchops.settings.input import InputSettings
from sketchops.streams.in_memory import from_dataframe
from sketchops.streams.reading import read_events
from tests.support.cli import sketchops_here
from tests.support.links import links_of
from tests.support.shared import shared_file

CIRCUITS = """op,a,b,circuit,gbps,seen
up,fra,ams,c1,100,1700000000
up,ams,fra,c2,100,1700000001
up,ams,lon,,100,1700000002
up,ams,fra,c1,80,1700000060
up,lon,dub,,10,1700000061
down,dub,lon,,0,1700000062
up,lon,par,,10,1700000100
down,lon,par,,,1700000099
"""
COLUMNS = {"source": "a", "target": "b", "weight": "gbps", "time": "seen", "op": "op", "ops": "up,down"}
LIVE = {("ams", "fra", 80): 1, ("ams", "fra", 100): 1, ("ams", "lon", 100): 1, ("lon", "par", 10): 1}


def write(folder, name, content):
    (folder / name).write_text(content)
    return folder / name


def test_edge_ids_times_and_deletes_without_a_weight(tmp_path):
    path = write(tmp_path, "links.csv", CIRCUITS)
    sketch = GraphSketch.from_file(path, InputSettings(**COLUMNS), edge_id="circuit", repeats="replace")
    assert links_of(sketch) == LIVE
    flags = [f"--{name}={value}" for name, value in COLUMNS.items()]
    assert sketchops_here("analyze", path, *flags, "--edge-id=circuit", "--repeats=replace", "--json").json()[
        "fingerprint"
    ] == (sketch.fingerprint())
    assert sketchops_here("analyze", path, *flags, "--edge-id=4", "--ttl=90s", "--json").json()["connectivity"][
        "edges"
    ] == (2)


def test_a_capacity_of_zero_ends_a_link_as_it_does_on_a_topic(tmp_path):
    path = write(tmp_path, "links.csv", "source,target,gbps\na,b,10\nb,c,10\nb,a,0\n")
    assert links_of(GraphSketch.from_file(path, InputSettings(weight="gbps"), repeats="replace")) == {("b", "c", 10): 1}
    notes = []
    for file in (path, write(tmp_path, "free.gr", "p sp 3 2\na 1 2 0\na 2 3 5\n")):
        list(read_events(file, InputSettings(weight=3 + (file != path)), repeats="replace", notify=notes.append))
        assert "a weight of 0 ends its link" in notes.pop()


@pytest.mark.parametrize("times", [lambda seen: seen, lambda seen: seen * 10**6, lambda seen: seen.astype("M8[s]")])
def test_a_dataframe_reads_as_its_file_does(times):
    header, *rows = (line.split(",") for line in CIRCUITS.splitlines())
    frame = dict(zip(header, map(list, zip(*rows, strict=True)), strict=True))
    frame |= {"gbps": [float(cell or "nan") for cell in frame["gbps"]], "seen": times(np.array(frame["seen"], int))}
    assert links_of(GraphSketch.from_dataframe(frame, **COLUMNS, edge_id="circuit", repeats="replace")) == LIVE
    assert len(links_of(GraphSketch.from_dataframe(frame, **COLUMNS, edge_id="circuit", ttl=90))) == 2


@pytest.mark.parametrize(
    "times",
    [
        [1_706_691_600, 1_706_691_600_000, 1_706_691_600_000_000],
        [1_706_691_600.0, 1_706_691_600_000.0],
        [20240131090000, 20240131090000],
        ["2024-01-31T10:00+01:00", "31 Jan 2024 09:00", "1706691600"],
    ],
)
def test_each_time_of_a_dataframe_is_read_by_itself(times):
    frame = {"u": [0] * len(times), "v": [1] * len(times), "seen": np.array(times)}
    assert from_dataframe(frame, time="seen").times.tolist() == [1_706_691_600_000] * len(times)


def test_a_dataframe_s_numbers_that_may_be_dates_are_refused():
    with pytest.raises(InputError, match="20240101 may be a date or seconds"):
        from_dataframe({"u": [0, 0], "v": [1, 2], "t": np.array([20240101, 20240301])}, time="t")
    counted = from_dataframe({"u": [0, 0], "v": [1, 2], "t": np.array([20240101, 20240199])}, time="t")
    assert counted.times.tolist() == [20240101_000, 20240199_000]


def test_a_multigraph_keeps_its_parallel_edges():
    graph = nx.MultiGraph([(1, 2), (2, 1), (2, 3)])
    assert [GraphSketch.from_networkx(graph, repeats=mode).bridges().count for mode in ("replace", "parallel")] == [
        1,
        1,
    ]


def test_our_own_json_events_have_ids_and_removals(tmp_path):
    events = [{"op": "insert", "u": "a", "v": "b", "id": name} for name in (1, "x")]
    events += [{"op": "insert", "u": u, "v": v} for u, v in ("bc", "cd", "de")]
    events += [{"op": "remove", "u": "c"}, {"op": "remove", "u": "d", "v": "e"}, {"op": "insert", "u": "c", "v": "a"}]
    path = write(tmp_path, "events.jsonl", "\n".join(map(json.dumps, events)))
    assert links_of(GraphSketch.from_file(path, repeats="replace")) == {("a", "b", 1): 2, ("a", "c", 1): 1}
    with pytest.raises(InputError, match="line 6: the target is missing"):
        GraphSketch.from_file(path)
    timed = write(tmp_path, "timed.csv", "op,u,v,time\ninsert,a,b,1700000000\nremove,a,,\n")
    with pytest.raises(InputError, match="line 3: the time is missing"):
        GraphSketch.from_file(timed, ttl="1h")
    only = write(tmp_path, "removal.jsonl", json.dumps({"op": "remove", "u": "c"}))
    assert [batch.kinds.tolist() for batch in read_events(only, repeats="replace")] == [[1]]


@pytest.mark.parametrize("seed", range(5))
def test_the_difference_of_two_dumps_leads_from_one_to_the_other(tmp_path, seed):
    rng, chosen = random.Random(seed), {"weight": "w", "edge_id": "circuit"}

    def rows():
        return (f"{rng.randrange(5)},{rng.randrange(5)},{rng.choice(['', 3])},{rng.randint(1, 2)}" for _ in range(15))

    old, new = (write(tmp_path, name, "\n".join(["source,target,circuit,w", *rows()])) for name in ("0.csv", "1.csv"))
    sketch, wanted = (GraphSketch.from_file(path, InputSettings(**chosen), repeats="replace") for path in (old, new))
    for batch in read_events(new, InputSettings(**chosen, previous=str(old)), repeats="replace"):
        sketch.apply(batch)
    assert links_of(sketch) == links_of(wanted)
    assert not list(read_events(new, InputSettings(**chosen, previous=str(new)), repeats="replace"))


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--ttl", "1h"], "--ttl needs the events' times"),
        (["--edge-id", "1"], "only under --repeats replace"),
        (["--repeats", "replace", "--edge-id", "circuit"], "--edge-id names 'circuit'"),
        (["--repeats", "replace", "--window", "1h"], "use --ttl"),
        (["--ttl", "1h", "--previous", "old.csv"], "would lapse"),
    ],
)
def test_what_cannot_work_is_refused(tmp_path, flags, said):
    outcome = sketchops_here("analyze", write(tmp_path, "pairs.csv", "source,target\na,b\n"), *flags)
    assert outcome.status == 2 and said in outcome.stderr


@pytest.mark.parametrize(
    ("rows", "repeats", "hint"),
    [
        ("a,b,100\nb,a,90", "ignore", "different weights"),
        ("a,b,1\nb,a,90", "count", "different weights"),
        ("a,b,5\nb,a,5", "count", "'a' and 'b' has an edge that was inserted more than once"),
        ("a,b,5\nb,a,5", "ignore", None),
        ("a,b,5\nb,c,6", "count", None),
        ("a,b,5\nb,a,5\na,b,6", "parallel", None),
    ],
)
def test_a_feed_that_wants_another_mode_is_told_so_once(tmp_path, rows, repeats, hint):
    path = write(tmp_path, "feed.csv", "source,target,w\n" + rows)
    said = sketchops_here("analyze", path, "--weight", "w", "--repeats", repeats).stderr
    assert said.count("--repeats replace") == (hint is not None) and (hint or "") in said


@pytest.mark.parametrize("span", ["1h", "7d", "30d"])
@pytest.mark.parametrize("limit", [5000, 30_000, None])
def test_a_ttl_keeps_the_pairs_that_a_window_keeps(span, limit):
    path = shared_file("data/CollegeMsg.txt")
    lapsing = GraphSketch.from_file(path, InputSettings(limit=limit), ttl=span)
    assert links_of(lapsing) == links_of(GraphSketch.from_file(path, InputSettings(limit=limit, window=span))) != {}


def test_a_backbone_that_is_announced_again_at_lower_capacities():
    path = shared_file("data/Cogentco.gml")
    (batch,), sketch = read_events(path), GraphSketch(repeats="replace")
    for capacity in (100, 90, 80):
        sketch.update(batch.us, batch.vs, weights=capacity)
        sketch.update(batch.vs, batch.us, weights=capacity)
    assert (sketch.connectivity().edges, sketch.min_cut().value) == (243, 80) and sketch.bridges().count
    assert GraphSketch.from_file(path, repeats="parallel").connectivity().edges == 245


def test_a_removal_under_another_mode_names_the_one_that_it_needs(tmp_path):
    refused = sketchops_here("analyze", write(tmp_path, "feed.csv", "op,u,v\ninsert,a,b\nremove,a,\n"))
    assert refused.status == 2 and "line 3" in refused.stderr and "needs --repeats replace" in refused.stderr
