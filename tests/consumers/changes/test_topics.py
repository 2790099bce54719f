"""The feed and its command on Apache Kafka."""

import json
import subprocess

import pytest

from consumers.changes.checkpoints import decode_checkpoints
from consumers.changes.feed import ChangeFeed, StoredFeed
from consumers.changes.reading import read_stored_feed
from consumers.changes.records import decode_change
from sketchops.kafka.clients import new_producer
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.topics import Topics, ensure_topics
from sketchops.local.processes import spawn, stop
from tests.support.cli import COMMAND, sketchops_here
from tests.support.moments import feed_records, moment_of, ring, settings_with
from tests.support.paths import GOLDEN

RINGS = ring("a", 9) + ring("b", 8) + ring("c", 3)
AB, BC = ("a0", "b0"), ("b1", "c0")


class Publisher:
    def __init__(self, settings):
        self.settings = settings_with(base=settings)
        ensure_topics(settings, roles=("changes", "groups"))
        self.producer = new_producer(settings, required={"transactional.id": settings.graph, "batch.num.messages": 1})
        self.producer.init_transactions(60)
        self.flags = ("--bootstrap", settings.kafka.bootstrap, "--graph", settings.graph)
        self.restart()

    def restart(self):
        self.feed = ChangeFeed(self.settings, read_stored_feed(self.settings, Cluster(self.settings)))

    def send(self, records, commit=True):
        self.producer.begin_transaction()
        for topic, key, value in records:
            self.producer.produce(topic, value, key, 0)
        self.producer.flush(60)
        (self.producer.commit_transaction if commit else self.producer.abort_transaction)(60)

    def step(self, links, offset, commit=True):
        self.send(feed_records(self.feed, moment_of(self.settings, RINGS + links, offset)), commit)

    def changes(self, *flags):
        done = sketchops_here("changes", "--json", *self.flags, *flags)
        assert done.status == 0, done.stderr
        return [json.loads(line) for line in done.stdout.splitlines()]


@pytest.fixture
def publisher(settings):
    return Publisher(settings)


def test_a_restart_neither_repeats_nor_loses_a_change(publisher):
    publisher.step([AB, BC], 1)
    publisher.step([AB], 2)
    publisher.step([], 3, commit=False)
    publisher.restart()
    publisher.step([AB], 2)
    publisher.restart()
    publisher.step([], 4)
    got = [(change["number"], change["kind"], change["offsets"]["0"]) for change in publisher.changes()]
    assert got == [(1, "split", 2), (2, "min_cut_fell", 2), (3, "split", 4), (4, "min_cut_rose", 4)]
    assert [change["number"] for change in publisher.changes("--last", 1)] == [4]
    assert [change["number"] for change in publisher.changes("--kind", "split", "--all")] == [1, 3]
    assert [change["number"] for change in publisher.changes("--vertex", "c2")] == [1]
    assert [change["number"] for change in publisher.changes("--vertex", "b5")] == [1, 2, 3]
    assert "split         20 -> 17 (" in sketchops_here("changes", *publisher.flags).stdout


def test_a_damaged_last_checkpoint_is_not_mended_from_an_older_state(publisher):
    publisher.step([AB, BC], 1)
    *changes, (topic, key, value) = feed_records(publisher.feed, moment_of(publisher.settings, [*RINGS, AB], 2))
    publisher.send([*changes, (topic, key, value[:-1]), (Topics.of(publisher.settings).changes, b"", b"not json")])
    publisher.restart()
    publisher.step([AB], 2)
    assert [change["number"] for change in publisher.changes()] == [1, 2]


def test_a_large_graph_fits_a_small_message_limit(settings):
    cluster, topics = Cluster(settings), Topics.of(settings)
    for topic in (topics.changes, topics.groups):
        cluster.create(topic, 1, {"max.message.bytes": "4000"}, None)
    publisher, large = Publisher(settings), ring("x" * 900, 2000)
    publisher.step([*large, (large[0][0], "a0")], 1)
    publisher.restart()
    publisher.step(large, 2)
    assert [(change["kind"], change["size"]) for change in publisher.changes("--kind", "split")] == [("split", 2009)]


def test_follow_prints_changes_as_they_are_committed(publisher):
    publisher.step([AB], 1)
    following = spawn(
        [*COMMAND, "changes", "--follow", "--vertex", "c1", "--json", *publisher.flags],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    )
    try:
        assert any(b"waiting for changes" in line for line in following.stderr)
        publisher.step([], 2)
        publisher.step([BC], 3)
        change = json.loads(following.stdout.readline())
    finally:
        stop([following])
    assert (change["kind"], change["size"], change["offsets"]) == ("merge", 11, {"0": 3})


def test_an_unknown_graph_is_named(settings):
    done = sketchops_here("changes", "--bootstrap", settings.kafka.bootstrap, "--graph", settings.graph)
    assert done.status == 1
    assert f"no topic {settings.graph}.changes" in done.stderr


def test_stored_messages_of_version_1_stay_readable():
    checkpoints = list(decode_checkpoints([(GOLDEN / "groups-v1.bin").read_bytes()]))
    feed = ChangeFeed(settings_with(), StoredFeed(checkpoints))
    records = feed_records(feed, moment_of(settings_with(), [*RINGS, AB], 2, time=checkpoints[0].mark.time))
    stored = [decode_change(line) for line in (GOLDEN / "changes-v1.jsonl").read_bytes().splitlines()]
    assert [change.kind for change in stored] == ["split", "min_cut_fell"]
    written = [json.loads(value) for topic, _, value in records if topic.endswith(".changes")]
    released = [json.loads(line) for line in (GOLDEN / "changes-v1.jsonl").read_bytes().splitlines()]
    assert list(map(fields_of, written, released)) == released
    assert written[0]["group"] == written[0]["parts"][0]["group"] == released[0]["component"]


def fields_of(value, model):
    """Only the fields that the model has."""
    if isinstance(model, dict):
        return {name: fields_of(value[name], field) for name, field in model.items()}
    return list(map(fields_of, value, model)) + value[len(model) :] if isinstance(model, list) else value


def test_stored_groups_keep_their_ids():
    checkpoints = list(decode_checkpoints([(GOLDEN / "groups-v1-grouped.bin").read_bytes()]))
    feed = ChangeFeed(settings_with(), StoredFeed(checkpoints))
    [(topic, _, _)] = feed_records(feed, moment_of(settings_with(), [*RINGS, AB], 2, time=checkpoints[0].mark.time))
    assert topic.endswith(".groups")  # No change, and a checkpoint with what the stored one lacks.
    assert [feed.groups.of_id(vertex) for vertex in ("a0", "b0", "c0")] == ["00000000000000ab"] * 2 + [
        "000000000000000c"
    ]
