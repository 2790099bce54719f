"""A loader that is stopped anywhere, and run again, publishes each event once."""

import signal
import subprocess
import threading
import time
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from producers import PublishError, loader, transactions
from producers.loader import load_file
from producers.publisher import Publisher
from sketchops.core.batch import EventBatch
from sketchops.errors import InputError
from sketchops.kafka.cluster import Cluster
from sketchops.local.processes import spawn, stop
from sketchops.settings.load import with_values
from sketchops.streams.reading import read_events
from tests.support.cli import COMMAND, sketchops_here
from tests.support.events import graph_flags, java_partition, logged_events, rows

ROWS = 3000
START = 1_700_000_000


@pytest.fixture
def contacts(tmp_path):
    """A contact every second. At 50 times real time, it takes a minute to load."""
    ends = np.random.default_rng(1).integers(0, 40, (ROWS, 2))
    path = tmp_path / "contacts.txt"
    path.write_text("".join(f"p{u} q{v} {START + second}\n" for second, (u, v) in enumerate(ends.tolist())))
    return path


def in_log_order(path, settings):
    events = rows(*read_events(str(path), settings.input))
    return sorted(events, key=lambda event: java_partition(*event[:2], settings.kafka.partitions))


@contextmanager
def running(settings, *arguments, **pipes):
    command = [*COMMAND, "produce", *map(str, arguments), *graph_flags(settings)]
    process = spawn(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, **pipes)
    try:
        yield process
    finally:
        stop([process], 0)


def wait_for_records(settings, process, records):
    cluster, topic = Cluster(settings), f"{settings.graph}.edges"
    while cluster.partitions(topic) is None or sum(cluster.end_offsets(topic, committed=True).values()) < records:
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.02)
    return sum(cluster.end_offsets(topic).values())


@pytest.mark.parametrize("window", [None, "100s"])
def test_killed_twice_halfway_and_run_again(settings, contacts, window):
    flags = ["--time", 3] + (["--window", window] if window else [])
    records = 0
    for _ in range(2):
        with running(settings, contacts, *flags, "--speed", 50) as process:
            records = wait_for_records(settings, process, records + 60)
            process.kill()
    report = sketchops_here("produce", contacts, *flags, *graph_flags(settings), "--json").json()
    assert report["published"] > 0 and report["skipped"] > 0
    expected = in_log_order(contacts, with_values(settings, {"input.time": 3, "input.window": window}))
    assert len(expected) == (2 * ROWS - 100 if window else ROWS)
    assert logged_events(settings) == expected


class Crash(BaseException):
    """Nothing catches this, so the transaction stays open, as after a kill."""


@pytest.mark.parametrize("step", ["events sent", "position sent", "committed"])
def test_a_crash_at_each_step_of_a_transaction(settings, contacts, monkeypatch, step):
    settings = with_values(settings, {"input.time": 3, "kafka.partitions": 2})
    writers, put, commit = [], Publisher.put, transactions.LoadWriter.commit

    def crashing_put(publisher, record, topic=None):
        last = topic is not None and len(writers) == 3
        if not last or step != "events sent":
            put(publisher, record, topic)
        if last and step != "committed":
            publisher.drain(30)
            raise Crash

    def crashing_commit(writer, chunk):
        writers.append(writer)
        try:
            commit(writer, chunk)
        except Crash:
            raise RuntimeError("crashed") from None
        if len(writers) == 3:
            raise RuntimeError("crashed")

    with monkeypatch.context() as patch:
        patch.setitem(loader._CHUNK_EVENTS, "auto", 400)
        patch.setattr(Publisher, "put", crashing_put)
        patch.setattr(transactions.LoadWriter, "commit", crashing_commit)
        patch.setattr(transactions.LoadWriter, "close", lambda writer: None)
        with pytest.raises(RuntimeError, match="crashed"):
            load_file(contacts, settings)
    assert load_file(contacts, settings).skipped == (1200 if step == "committed" else 800)
    assert logged_events(settings) == in_log_order(contacts, settings)


def test_a_second_run_takes_over_from_a_frozen_one(settings, contacts):
    with running(settings, contacts, "--time", 3, "--speed", 50) as first:
        wait_for_records(settings, first, 20)
        first.send_signal(signal.SIGSTOP)
        settings = with_values(settings, {"input.time": 3})
        assert load_file(contacts, settings).skipped > 0
        first.send_signal(signal.SIGCONT)
        assert first.wait() == 1
        assert "another run" in first.stderr.read()
    assert logged_events(settings) == in_log_order(contacts, settings)


def test_an_interrupt_finishes_the_open_transaction_and_begins_no_other():
    begun, finished = threading.Event(), []

    def commit(chunk):
        begun.set()
        with queue._changed:
            queue._changed.wait_for(lambda: queue._closed)
        time.sleep(0.05)
        finished.append(len(chunk.batch))

    chunk = transactions.Portion(EventBatch.of([1], [2]), np.zeros(1, np.int32), None)
    with pytest.raises(KeyboardInterrupt), transactions.CommitQueue(commit, 10) as queue:
        queue.put(chunk)
        begun.wait()
        queue.put(chunk)
        raise KeyboardInterrupt
    assert finished == [1]


def test_after_sigterm_a_changed_file_is_refused(settings, contacts):
    with running(settings, contacts, "--time", 3, "--speed", 50) as process:
        wait_for_records(settings, process, 20)
        process.terminate()
        assert process.wait() == 1
    settings = with_values(settings, {"input.time": 3})
    published = logged_events(settings)
    assert all(event[2] == 1 for event in published) and 0 < len(published) < ROWS
    contacts.write_text(f"900001 900002 {START}\n" + contacts.read_text())
    with pytest.raises(InputError, match=f"stopped after {len(published):,} events"):
        load_file(contacts, settings)
    assert logged_events(settings) == published


def test_standard_input_is_published_as_it_comes_up_to_a_bad_row(settings):
    settings = with_values(settings, {"kafka.partitions": 1})
    with running(settings, "-", "--partitions", 1, stdin=subprocess.PIPE) as process:
        for line, records in (("+ a b\n", 2), ("- a b\n", 4)):
            process.stdin.write(line)
            process.stdin.flush()
            wait_for_records(settings, process, records)
        _, errors = process.communicate("? a b\n")
    assert process.returncode == 2
    assert "line 3" in errors and "first 2 events" in errors
    assert logged_events(settings) == [("a", "b", 1, 1.0), ("a", "b", -1, 1.0)]


def test_a_transaction_that_the_broker_refuses_leaves_nothing(settings, tmp_path):
    Cluster(settings).create(f"{settings.graph}.edges", 1, {"max.message.bytes": "3000"})
    (tmp_path / "long.txt").write_text("a b\n" + "x" * 4000 + " y\n")
    with pytest.raises(PublishError, match=r"max\.message\.bytes"):
        load_file(tmp_path / "long.txt", settings)
    assert logged_events(settings) == []


def test_a_file_that_an_earlier_release_read_otherwise_is_not_published_again(settings, tmp_path, monkeypatch):
    path = tmp_path / "out.sides"
    path.write_text("% bip unweighted\n1 1\n1 2\n")
    with monkeypatch.context() as released:
        released.setattr(loader, "read_graph_events", lambda *_, **__: iter([EventBatch.of([1, 1], [1, 2])]))
        assert load_file(path, settings).published == 2
    assert load_file(path, settings).published == 0
    path.write_text(path.read_text() + "2 2\n")
    with pytest.raises(InputError, match="now read as other events"):
        load_file(path, settings)
    assert len(logged_events(settings)) == 2


def test_a_folder_of_parts_is_loaded_once_and_may_grow(settings, tmp_path):
    for part in range(2):
        pq.write_table(pa.table({"u": [part], "v": [7]}), tmp_path / f"part-{part}.parquet")
        assert [load_file(tmp_path, settings).published for _ in range(2)] == [1, 0]
