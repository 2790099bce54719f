"""`from_dask` and the joining of parts, against plain models of each `repeats` mode. No cluster is needed."""

import doctest
import sys

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from sketchops import GraphSketch, InputError, SettingsError
from sketchops.bulk.history import History
from sketchops.core.batch import LINK
from tests.support.links import batch_of, links_of, modelled, random_events
from tests.support.paths import ROOT

MODES = [("count", None), ("parallel", None), ("ignore", None), ("replace", None), ("replace", 0.06)]


@pytest.fixture(autouse=True)
def in_this_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def partitioned(*frames):
    return dd.from_delayed([dask.delayed(pd.DataFrame(frame)) for frame in frames], pd.DataFrame(frames[0])[:0])


@pytest.mark.parametrize(("repeats", "ttl"), MODES)
def test_parts_join_in_any_bracketing_as_if_read_in_turn(repeats, ttl):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        events = random_events(rng, 200, repeats, vertices=7, jitter=40)
        events = [event._replace(time=event.time // 8 * 8) for event in events]  # So that the order breaks ties.
        whole, parts = GraphSketch(repeats=repeats, ttl=ttl), []
        whole.apply(batch_of(events) if repeats == "replace" else batch_of([event[:4] for event in events]))
        for rows in np.array_split(np.arange(200), 7):
            parts.append(History(whole.settings))
            parts[-1].apply(batch_of([events[row] if repeats == "replace" else events[row][:4] for row in rows]))
        while len(parts) > 1:
            at = rng.integers(len(parts) - 1)
            pair = [History.from_sections(whole.settings, part.to_sections()) for part in parts[at : at + 2]]
            pair[0].merge(pair[1])
            parts[at : at + 2] = pair[:1]
        clock = max(event.time for event in events)
        assert links_of(parts[0].state) == modelled(repeats, events, clock, ttl and 1000 * ttl)
        assert (parts[0].state.fingerprint(), parts[0].state.self_loops) == (whole.fingerprint(), whole.self_loops)


@pytest.mark.parametrize(("repeats", "ttl"), MODES)
def test_a_dask_frame_gives_the_sketch_of_its_rows(repeats, ttl):
    events = random_events(np.random.default_rng(1), 300, repeats, jitter=40, kinds=(LINK,))
    frame = pd.DataFrame(events).rename(columns={"delta": "op"}).astype({"time": "datetime64[ms]"})
    options = {"weight": "weight", "repeats": repeats, "ttl": ttl, "seed": 5}
    options |= {"time": "time", "edge_id": "edge_id"} if repeats == "replace" else {}
    sketch = GraphSketch.from_dask(dd.from_pandas(frame, npartitions=18), "u", "v", **options)
    whole = GraphSketch.from_dataframe(frame, "u", "v", **options)
    assert links_of(sketch) == modelled(repeats, events, max(event.time for event in events), ttl and 1000 * ttl)
    assert (sketch.fingerprint(), sketch.settings) == (whole.fingerprint(), whole.settings)


@pytest.mark.parametrize("settings", [{"repeats": "ignore", "weight_ratio": 2}, {"repeats": "replace"}, {"ttl": "1h"}])
def test_the_later_partition_wins_across_an_empty_one(settings):
    first = pd.DataFrame({"source": ["a", "b", "c"], "target": ["b", "c", "d"], "op": [1, 1, -1], "w": 3.0})
    frame = partitioned(first, first[:0], first.assign(op=[1, -1, 1], w=3.5))
    links = links_of(GraphSketch.from_dask(frame, weight="w", **settings))
    assert sorted(link[:2] for link in links.elements()) == [("a", "b"), ("c", "d")]


def test_times_mean_the_same_however_the_rows_are_partitioned():
    frame = partitioned({"u": [1], "v": [2], "t": [1_700_000_000]}, {"u": [1], "v": [3], "t": [1_700_000_001_000]})
    for sketch in (
        GraphSketch.from_dask(frame, time="t", ttl=5),
        GraphSketch.from_dataframe(frame.compute(), time="t", ttl=5),
    ):
        assert sketch.connectivity().edges == 2


def test_partitions_that_would_be_read_differently_are_refused():
    first, blank, other = (History(GraphSketch().settings) for _ in range(3))
    first.facts.ends, other.facts.ends = "('u', 'v')", "('from', 'to')"
    blank.merge(first)
    with pytest.raises(InputError, match=r"in one partition and .* in another; pass source and target"):
        blank.merge(other)
    timed, untimed = (History(GraphSketch(repeats="replace").settings) for _ in range(2))
    timed.apply(batch_of([("a", "b", 1, 1.0, 5000)]))
    untimed.apply(batch_of([("a", "b", -1)]))
    with pytest.raises(InputError, match="give every event a time, or none"):
        timed.merge(untimed)


def test_bad_arguments_name_their_cause(monkeypatch):
    frame = partitioned({"u": [1], "v": [2]})
    with pytest.raises(InputError, match="there is no column 'w'"):
        GraphSketch.from_dask(frame, weight="w")
    with pytest.raises(InputError, match="a time needs repeats='replace'"):
        GraphSketch.from_dask(frame, time="u")
    with pytest.raises(InputError, match="an edge id needs repeats='replace'"):
        GraphSketch.from_dask(frame, edge_id="u")
    with pytest.raises(InputError, match="use from_dataframe"):
        GraphSketch.from_dask(frame.compute())
    monkeypatch.setitem(sys.modules, "dask.dataframe", None)
    with pytest.raises(SettingsError, match=r"pip install '\.\[dask\]'"):
        GraphSketch.from_dask(frame)


def test_the_page_s_example_runs():
    outcome = doctest.testfile(str(ROOT / "docs" / "dask.md"), module_relative=False)
    assert outcome.attempted and not outcome.failed


def test_a_dask_frame_takes_a_mapping_as_one_in_memory_does():
    frame = partitioned({"who": ["a", "b"], "ip": ["1", "1"]}, {"who": ["a", "c"], "ip": ["1", "2"]})
    mapping = {"ids": {"user": "who", "ip": "ip"}}
    sketch = GraphSketch.from_dask(frame, mapping=mapping)
    assert sorted(map(sorted, sketch.edges())) == [["ip:1", "user:a"], ["ip:1", "user:b"], ["ip:2", "user:c"]]
    assert sketch.fingerprint() == GraphSketch.from_dataframe(frame.compute(), mapping=mapping).fingerprint()


@pytest.mark.parametrize("ids", [["1", "2", "3"], [1, 2, 3]], ids=["text", "integers"])
def test_ids_come_back_in_the_type_that_a_frame_or_a_matrix_gave_them(ids):
    frame = partitioned({"u": ids[:1], "v": ids[1:2]}, {"u": ids[1:2], "v": ids[2:]})
    for sketch in (GraphSketch.from_dask(frame), GraphSketch.from_scipy(np.eye(3, k=1), ids)):
        assert sketch.degree() == dict(zip(ids, [1, 2, 1], strict=True))
        assert sketch.connectivity().labels()[0].tolist() == ids
