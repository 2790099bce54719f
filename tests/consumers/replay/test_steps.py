import io
import time

import numpy as np
import pytest

from consumers.replay import spool
from consumers.replay.clock import Logged
from consumers.replay.output import write_csv_rows
from consumers.replay.times import format_instant, names_partitions, parse_instant, parse_offsets, series_steps
from sketchops.core.batch import EventBatch
from sketchops.errors import SettingsError


@pytest.mark.parametrize("text", ["0:120,1:88", "1=88, 0=120", "120,88", '{"0": 120, "1": 88}'])
def test_offsets_in_each_spelling(text):
    assert parse_offsets(text) == {0: 120, 1: 88}


@pytest.mark.parametrize("text", ["", "0:1,0:2", "0:-1", "0:1,5", "{", "{}", '{"0": 1.5}', '{"0": null}', "9" * 5000])
def test_offsets_that_make_no_sense_are_refused(text):
    with pytest.raises(SettingsError, match="one offset for each partition"):
        parse_offsets(text)


def test_times():
    assert parse_instant("2023-11-14T22:13:20Z") == parse_instant("1700000000") == 1_700_000_000_000
    before, found, after = time.time(), parse_instant("2h ago") / 1000 + 7200, time.time()
    assert before - 0.001 <= found <= after + 0.001
    assert format_instant(1_700_000_000_250) == "2023-11-14T22:13:20.250Z"
    assert not names_partitions("2023-11-14 22:13")


def test_steps_fall_on_multiples_and_reach_the_last_event():
    assert series_steps(10, 13, 41, None, None) == [20, 30, 40, 50]
    assert series_steps(10, 20, 40, None, None) == [20, 30, 40]
    assert series_steps(10, 13, 41, 5, None) == [5, 15, 25, 35, 45]
    assert series_steps(10, 13, 41, None, 33) == [20, 30, 33]
    assert series_steps(10, 13, 14, None, 15) == [15]
    assert series_steps(10, 13, 14, 99, None) == [99]
    with pytest.raises(SettingsError, match="limit is 100,000"):
        series_steps(1, 0, 2**62, None, None)


def test_the_spool_gives_each_event_once_at_its_step(monkeypatch):
    monkeypatch.setattr(spool, "_SORTED_EVENTS", 700)
    monkeypatch.setattr(spool, "_RUN_BYTES", 1000)
    times = np.random.default_rng(1).integers(0, 1000, 6000)
    events = EventBatch.of(np.arange(6000), np.arange(6000) // 2000, times=times)
    logged = Logged(events, np.column_stack((events.us, -times)))
    steps = [-1, 0, 10, 11, 500, 999, 2000]
    with spool.TimeSpool() as kept:
        for partition in range(3):
            kept.add(partition, [logged[at : at + 250] for at in range(2000 * partition, 2000 * partition + 2000, 250)])
        assert kept.span == (times.min(), times.max())
        seen = []
        for until, step in zip(steps, kept.steps(steps), strict=True):
            for partition, batch in step:
                assert set(batch.events.vs.tolist()) == {partition}
                assert np.array_equal(batch.ranking, np.column_stack((batch.events.us, -batch.times)))
                seen += batch.events.us.tolist()
            assert sorted(seen) == np.flatnonzero(times <= until).tolist()


def test_the_table_has_every_field_of_any_row_and_no_formula():
    file = io.StringIO()
    first = {"time": "t0", "mst": {"unavailable": "=why"}, "cut": {"exact": True, "side": ["a"], "cause": None}}
    write_csv_rows(file, [first, {"time": "t1", "mst": {"weight": 2.5}, "cut": {"exact": False}}])
    assert file.getvalue() == """time,mst.unavailable,mst.weight,cut.exact\nt0,"'=why",,true\nt1,,2.5,false\n"""
