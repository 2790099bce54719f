"""A file, and above all a dump's difference, is one change of the graph, whatever happens to its loader."""

import itertools
import os

import msgspec
import pytest

from consumers.replay.rebuild import replay_once
from producers import EdgeProducer, loader, transactions
from producers.loader import load_file
from sketchops.errors import InputError
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.inputs import Inputs
from sketchops.kafka.loads import LoadWatch
from sketchops.kafka.topics import Topics, ensure_topics
from sketchops.settings.load import with_values
from sketchops.wire.loads import Span, decode_load
from tests.support.cli import sketchops_here
from tests.support.events import graph_flags, logged_events, logged_records
from tests.support.paths import GOLDEN


@pytest.fixture
def settings(settings):
    return with_values(settings, {"kafka.partitions": 2})


@pytest.fixture
def graph(settings, monkeypatch):
    monkeypatch.setitem(loader._CHUNK_EVENTS, "auto", 10)
    return Graph(settings)


class Graph:
    def __init__(self, settings):
        self.settings, self.cluster, self.topic = settings, Cluster(settings), Topics.of(settings).edges
        ensure_topics(settings, self.cluster, ["loads"])

    def ends(self):
        return self.cluster.end_offsets(self.topic)

    def half_applied(self, *moments):
        """For each of the rising offsets, whether a new aggregator would hold back there."""
        watch = LoadWatch(self.settings, self.cluster, Inputs(self.settings, self.cluster))
        try:
            return [watch.half_applied(offsets) is not None for offsets in moments]
        finally:
            watch.close()

    def load_and_die(self, path, transactions_left, monkeypatch, values=None):
        commit, count = transactions.LoadWriter.commit, itertools.count()

        def dying_commit(writer, chunk):
            if next(count) >= transactions_left:
                raise RuntimeError("killed")
            commit(writer, chunk)

        with monkeypatch.context() as patch, pytest.raises(RuntimeError, match="killed"):
            patch.setattr(transactions.LoadWriter, "commit", dying_commit)
            load_file(path, with_values(self.settings, values or {}))


def write_path(path, edges, first=0):
    path.write_text("".join(f"{n} {n + 1} {1_700_000_000 + n}\n" for n in range(first, first + edges)))
    return path


def test_every_point_inside_a_load_is_half_applied_and_none_outside(graph, settings, tmp_path):
    load_file(write_path(tmp_path / "first.txt", 5, 100), settings)
    before = graph.ends()
    load_file(write_path(tmp_path / "second.txt", 30), settings)
    logged = [[record.offset() for record in records] for records in logged_records(settings)]
    after = {partition: offsets[-1] + 1 for partition, offsets in enumerate(logged)}
    inside = [before | {0: before[0] + 2}, before | {0: after[0]}, after | {1: after[1] - 1}]
    assert graph.half_applied(before, *inside, graph.ends()) == [False, True, True, True, False]


def test_a_killed_load_holds_back_from_its_first_run_until_it_is_finished(graph, settings, tmp_path, monkeypatch):
    path = write_path(tmp_path / "dump.txt", 40)
    graph.load_and_die(path, 1, monkeypatch)
    first_stop = graph.ends()
    graph.load_and_die(path, 1, monkeypatch)
    assert graph.half_applied(first_stop, graph.ends()) == [True, True]
    assert load_file(path, settings).skipped == 20
    assert graph.half_applied({0: 0, 1: 0}, first_stop, graph.ends()) == [False, True, False]


def test_loading_a_changed_file_again_ends_the_hold_of_the_unfinished_one(graph, settings, tmp_path, monkeypatch):
    graph.load_and_die(write_path(tmp_path / "dump.txt", 40), 1, monkeypatch)
    stopped = graph.ends()
    load_file(write_path(tmp_path / "dump.txt", 25, 500), settings, again=True)
    assert graph.half_applied(stopped, graph.ends()) == [True, False]


def test_status_names_an_unfinished_load_and_skip_lets_it_go(graph, settings, tmp_path, monkeypatch):
    graph.load_and_die(write_path(tmp_path / "dump.txt", 40), 1, monkeypatch)
    (problem,) = (
        p for p in sketchops_here("status", "--json", *graph_flags(settings)).json()["problems"] if "dump" in p
    )
    cure = problem.split("`")[1].split()[1:]
    assert sketchops_here(*cure, "--json", *graph_flags(settings)).json()["events"] == 10
    assert graph.half_applied(graph.ends()) == [False]
    again = sketchops_here(*cure, *graph_flags(settings))
    assert again.status == 2 and "no unfinished load" in again.stderr
    assert load_file(tmp_path / "dump.txt", settings).published == 30


def test_a_file_that_is_played_holds_nothing_back(graph, tmp_path, monkeypatch):
    graph.load_and_die(write_path(tmp_path / "calls.txt", 40), 2, monkeypatch, {"input.time": 3, "input.speed": 100})
    assert logged_events(graph.settings) and graph.half_applied(graph.ends()) == [False]


def test_a_piped_difference_is_one_change_and_a_bad_row_in_it_leaves_nothing(graph, settings, tmp_path):
    settings = with_values(settings, {"input.previous": str(write_path(tmp_path / "old.txt", 12))})

    def pipe(text):
        reading, writing = os.pipe()
        os.write(writing, text.encode())
        os.close(writing)
        with open(reading):
            return load_file(f"/dev/fd/{reading}", settings)

    with pytest.raises(InputError):
        pipe("a b\nlonely\n")
    assert logged_events(graph.settings) == []
    assert pipe("a b\n").published == 13
    assert graph.half_applied({0: 1, 1: 0}, graph.ends()) == [True, False]


def test_deleting_the_positions_forgets_a_hold(graph, settings, tmp_path, monkeypatch):
    graph.load_and_die(write_path(tmp_path / "dump.txt", 40), 1, monkeypatch)
    watch = LoadWatch(settings, graph.cluster, Inputs(settings, graph.cluster))
    assert watch.half_applied(graph.ends()) == str(tmp_path / "dump.txt")
    graph.cluster.delete(Topics.of(settings).loads)
    assert watch.half_applied(graph.ends()) is None


@pytest.mark.parametrize("encoding", ["json", "packed"])
@pytest.mark.parametrize(
    "config", [{"message.timestamp.type": "LogAppendTime"}, {"message.timestamp.before.max.ms": "3600000"}]
)
def test_old_times_survive_a_topic_that_replaces_or_refuses_old_stamps(settings, tmp_path, config, encoding):
    Cluster(settings).create(Topics.of(settings).edges, 2, {"retention.ms": "-1"} | config)
    load_file(write_path(tmp_path / "calls.txt", 10), with_values(settings, {"input.time": 3}), encoding=encoding)
    with EdgeProducer(settings=settings, encoding=encoding) as edges:
        edges.update(["a", "b"], ["b", "c"], times=[1_700_000_001_000, 1_700_000_009_000])
    assert replay_once(with_values(settings, {"queries": ("connectivity",)}), 1_700_000_003_000)["events"] == 4 + 1


def test_a_stored_span_still_opens():
    stored = (GOLDEN / "load-v1-span.json").read_bytes().strip()
    assert decode_load(stored, "the file").span == Span((0, 7), (3, 9))
    assert msgspec.json.encode(decode_load(stored, "the file")) == stored
