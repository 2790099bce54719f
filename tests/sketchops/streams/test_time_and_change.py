"""Windows, pacing and dump differences."""

import random

import numpy as np
import pytest

from sketchops.core.batch import EventBatch
from sketchops.errors import InputError, SettingsError
from sketchops.streams import dumps
from sketchops.streams.pacing import paced
from sketchops.streams.windows import Window
from tests.support.inputs import event_rows, net_counts


def contacts(seed, size=400):
    """Mostly in order, with ties, gaps, late rows and a few deletes."""
    rng, now, rows = random.Random(seed), 0, []
    for _ in range(size):
        now += rng.choice([0, 0, 1, 2, 5, 40])
        names = [rng.choice(["a", "b", "é", "1", "2"]) for _ in range(2)]
        rows.append((*names, rng.choice([1, 1, 1, -1]), now - rng.choice([0, 0, 0, 3, 29, 30, 80])))
    return rows


def in_batches(rows, size):
    for start in range(0, len(rows), size):
        us, vs, deltas, times = zip(*rows[start : start + size], strict=True)
        yield EventBatch.of(us, vs, deltas, times=times)


@pytest.mark.parametrize("seed", range(3))
def test_after_every_event_the_window_holds_what_its_definition_says(seed):
    rows, window, output = contacts(seed), Window(30), []
    for seen, batch in enumerate(in_batches(rows, 1), 1):
        output += event_rows(window.advance(batch))
        newest = max(row[3] for row in rows[:seen])
        assert net_counts(output) == net_counts(row for row in rows[:seen] if row[3] > newest - 30)
    for size in (7, len(rows)):
        other = Window(30)
        assert event_rows(out for batch in in_batches(rows, size) for out in other.advance(batch)) == output
        assert other.too_late == window.too_late > 0


def test_a_window_on_a_file_with_late_rows(files):
    content = "src dst weight time\na b 2 100\nb c 3 150\nc d 4 120\nd e 5 90\ne f 6 180\n"
    assert files.read(content, window="60s", weight="weight") == [
        ("a", "b", 1, 2, 100_000),
        ("b", "c", 1, 3, 150_000),
        ("c", "d", 1, 4, 120_000),
        ("a", "b", -1, 2, 160_000),
        ("c", "d", -1, 4, 180_000),
        ("e", "f", 1, 6, 180_000),
    ]
    assert "dropped 1 row that came too late" in files.notes[-1]


def test_the_limit_counts_rows_and_not_expiries(files):
    assert [row[2] for row in files.read("a b 1\nb c 5\nc d 9\n", time=3, window="2s", limit=2)] == [1, -1, 1]


def test_a_window_refuses_to_ignore_repeats(files):
    with pytest.raises(SettingsError, match="repeats: ignore"):
        files.read("a b 1\n", time=3, window="2s", repeats="ignore")


def test_pacing_gives_each_event_at_its_turn():
    now = [50.0]
    rows = [("a", "b", 1, 1000 * second) for second in (100, 100, 110, 105, 400, 700)]

    def sleep(seconds):
        now[0] += seconds

    played = [(now[0], batch) for batch in paced(in_batches(rows, 3), 10, clock=lambda: now[0], sleep=sleep)]
    assert event_rows(batch for _, batch in played) == rows
    assert [moment for moment, batch in played for _ in range(len(batch))] == [50, 50, 51, 51, 80, 110]


def test_a_removal_with_no_time_is_not_waited_for():
    batches = [EventBatch.of([1, 2], [2, 3], times=[None, 5000]), EventBatch.of([3], [4], times=[None])]
    assert sum(map(len, paced(batches, 1, sleep=pytest.fail))) == 3


def test_pacing_needs_times_only_with_a_speed():
    batch = EventBatch.of([1], [2])
    assert list(paced([batch], None)) == [batch]
    with pytest.raises(InputError, match="--time"):
        list(paced([batch], 2))


@pytest.mark.parametrize("seed", range(3))
def test_the_older_dump_and_the_difference_add_up_to_the_newer(seed, monkeypatch):
    monkeypatch.setattr(dumps, "_MIN_PENDING", 10)
    older, newer = contacts(seed, 60), contacts(seed + 10, 60)
    changes = event_rows([dumps.difference(in_batches(older, 7), in_batches(newer, 7))])
    assert net_counts(older + changes) == net_counts(newer)
    assert len(changes) == sum(map(abs, net_counts(changes).values()))
    assert np.all(np.diff([delta for _, _, delta in changes]) <= 0)
    assert changes == event_rows([dumps.difference(in_batches(older, 60), in_batches(newer, 1))])


def test_dumps_may_differ_in_format_order_and_direction(files):
    older = str(files.write('{"u": 1, "v": 2}\n{"u": 2, "v": "c"}\n{"u": "c", "v": "d"}\n', "old.jsonl"))
    rows = files.read("target,source\nd,e\nc,2\n1,2\n", previous=older)
    assert [({u, v}, delta) for u, v, delta in rows] == [({"d", "e"}, 1), ({"c", "d"}, -1)]
    assert "1 insert and 1 delete since" in files.notes[-1]
    assert files.read("2 1\n2 c\nd c\n", previous=older) == []


def test_a_changed_weight_is_an_insert_and_a_delete(files):
    older = str(files.write("a b 1.5\nb c 2\n", "old.txt"))
    assert [row[2:] for row in files.read("a b 2.5\nb c 2.0\n", previous=older, weight=3)] == [(1, 2.5), (-1, 1.5)]


def test_with_repeats_ignored_an_edge_that_stays_ends_on_no_delete(files):
    older = str(files.write("a b 1\na b 1\nb c 2\n", "old.txt"))
    rows = files.read("a b 1\nb c 2.01\n", previous=older, weight=3, repeats="ignore")
    assert [row[2:] for row in rows] == [(-1, 2), (1, 2.01)]


def test_an_empty_dump_does_not_delete_the_graph(files):
    older = str(files.write("a b\n", "old.txt"))
    assert "failed export" in files.refusal("", previous=older)
    assert [row[2] for row in files.read("source,target\n", previous=older)] == [-1]
