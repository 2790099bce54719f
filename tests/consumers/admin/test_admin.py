import io

import pytest
from confluent_kafka import KafkaError, KafkaException

from consumers.admin.group import running_workers
from producers import EdgeProducer
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.topics import Topics, ensure_topics
from sketchops.settings.load import with_values
from tests.support.cli import sketchops_here
from tests.support.events import graph_flags, send_raw
from tests.support.pipeline import Pipeline


@pytest.fixture
def settings(settings):
    return with_values(settings, {"kafka.partitions": 2})


@pytest.fixture
def command(settings):
    return lambda *arguments: sketchops_here(*arguments, *graph_flags(settings))


def topics_of(settings):
    return {topic for topic in Cluster(settings).topics() if topic.startswith(settings.graph)}


def test_status_follows_a_graph_and_reset_lets_it_rebuild_with_other_settings(settings, command, tmp_path):
    with EdgeProducer(settings=settings) as edges:
        edges.update(range(30), range(1, 31))
    send_raw(settings, [{"value": b"junk", "partition": 1}])
    unread = command("status", "--json").json()
    assert (unread["lag"], unread["workers"], unread["results"]) == (31, [], None)
    assert [(each["owner"], each["snapshot_age"]) for each in unread["partitions"]] == [(None, None)] * 2
    assert "no worker is running" in command("status").stdout

    with Pipeline(settings, tmp_path) as pipeline:
        worker, aggregator = pipeline.worker(), pipeline.aggregator()
        first = pipeline.results()
        live = command("status", "--json").json()
        assert (live["lag"], live["problems"], live["results"]["lag"]) == (0, [], 0)
        for each in live["partitions"]:
            assert each["owner"].endswith(str(worker.process.pid))
            assert each["snapshot_bytes"] > 0 and each["snapshot_age"] >= 0
        assert [sum(each[count] for each in live["partitions"]) for count in ("events", "rejected")] == [30, 1]

        refused = command("reset", "--yes")
        assert refused.status == 1 and live["workers"][0] in refused.stderr
        assert worker.terminate() == aggregator.terminate() == 0
        assert set(command("reset", "--yes", "--json").json()["deleted"]) == set(Topics.of(settings).derived) & set(
            Topics.of(settings).all()
        )
        assert command("status", "--json").json()["lag"] == 31

        pipeline.worker("--seed", 2), pipeline.aggregator("--seed", 2)
        second = pipeline.results()
    assert second["connectivity"]["edges"] == 30 and second["fingerprint"] != first["fingerprint"]


def test_reset_asks_first(settings, command, monkeypatch):
    ensure_topics(settings)
    topics = Topics.of(settings)
    for answer, status, left in (
        ("", 2, topics.all()),
        ("n\n", 1, topics.all()),
        ("y\n", 0, (topics.edges, topics.loads)),
    ):
        monkeypatch.setattr("sys.stdin", io.StringIO(answer))
        done = command("reset")
        assert (done.status, topics_of(settings)) == (status, set(left))
        assert topics.snapshots in done.stderr
    assert command("reset", "--yes", "--with-input", "--set", "topic.name=theirs").status == 2
    ensure_topics(settings, roles=["members", "skips", "loads"])
    assert command("reset", "--yes", "--with-input").status == 0
    assert topics_of(settings) == set()
    for name in ("status", "reset"):
        done = command(name)
        assert done.status == 1 and "has no topic" in done.stderr


def test_reset_keeps_the_only_copy_of_trimmed_events(settings, command):
    ensure_topics(settings, roles=["snapshots"])
    topics = Topics.of(settings)
    for topic in (topics.edges, topics.snapshots):
        send_raw(with_values(settings, {"graph": "other", "topic.name": topic}), [{"value": b"x", "partition": 0}])
    Cluster(settings).trim(topics.edges, 0, 1)
    assert "trimmed from partitions [0]" in command("status").stdout
    refused = command("reset", "--yes")
    assert refused.status == 1 and "--force" in refused.stderr and topics.snapshots in topics_of(settings)
    assert command("reset", "--yes", "--force", "--json").json()["deleted"] == [topics.snapshots]


def test_a_broker_that_has_never_had_a_group_is_given_time_to_elect_a_coordinator(settings, monkeypatch):
    cluster, refusals = Cluster(settings), [KafkaError.COORDINATOR_NOT_AVAILABLE, KafkaError.NOT_COORDINATOR]
    describe = cluster.admin.describe_consumer_groups

    def refusing_at_first(*arguments, **options):
        if refusals:
            raise KafkaException(KafkaError(refusals.pop()))
        return describe(*arguments, **options)

    monkeypatch.setattr(cluster.admin, "describe_consumer_groups", refusing_at_first)
    assert running_workers(settings, cluster) == [] == refusals


def test_results_before_any_consumer_has_run_say_what_to_start(settings, command):
    with EdgeProducer(settings=settings) as edges:
        edges.insert(1, 2)
    outcome = command("results")
    assert outcome.status == 1 and "Start `sketchops worker`" in outcome.stderr and "--graph" not in outcome.stderr
