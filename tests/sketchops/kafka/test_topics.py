import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from sketchops.errors import SettingsError
from sketchops.kafka.clients import ClusterError, UnreachableError, new_producer
from sketchops.kafka.cluster import Cluster, MissingTopicError
from sketchops.kafka.reading import OffsetGoneError, read_partition
from sketchops.kafka.topics import Topics, ensure_topics, require_topic
from sketchops.settings.load import with_values
from sketchops.settings.root import Settings
from tests.support.pipeline import wait_until


@pytest.fixture
def cluster(settings):
    return Cluster(settings)


@pytest.fixture
def topic(settings, cluster):
    cluster.create(f"{settings.graph}.log", 1, {})
    return f"{settings.graph}.log"


def values(lists):
    return [record.value() for records in lists for record in records]


def test_processes_that_start_together_agree_on_the_topics(settings, cluster):
    settings = with_values(settings, {"kafka.partitions": 3})
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(ensure_topics, [settings] * 3)) == [3, 3, 3]
    topics = Topics.of(settings)
    assert [cluster.partitions(topic) for topic in topics.all()] == [3, 3, 1, 1, 1, 1, 1]
    for topic in (topics.edges, topics.snapshots):
        config = cluster.config(topic)
        assert (config["cleanup.policy"], config["retention.ms"], config["retention.bytes"]) == ("delete", "-1", "-1")

    cluster.grow(topics.edges, 5)
    assert ensure_topics(settings, cluster) == cluster.partitions(topics.snapshots) == 5


@pytest.mark.parametrize(
    ("role", "config", "message"),
    [
        ("edges", {"cleanup.policy": "compact,delete"}, "is compacted"),
        ("snapshots", {"cleanup.policy": "compact"}, "is compacted"),
        ("snapshots", {"retention.ms": "3600000"}, "retention of 1 h"),
        ("snapshots", {"retention.ms": "-1", "retention.bytes": "5000000"}, "retention of 5 MB"),
        ("loads", {}, "loaded a second time"),
    ],
)
def test_a_topic_that_would_lose_records_is_refused(settings, cluster, role, config, message):
    cluster.create(getattr(Topics.of(settings), role), 1, config)
    with pytest.raises(ClusterError, match=message):
        ensure_topics(settings, cluster, [role])


def test_another_party_s_topic_is_never_created_and_may_expire(settings, cluster, topic, caplog):
    with pytest.raises(MissingTopicError, match="has no such topic"):
        ensure_topics(with_values(settings, {"topic.name": f"{topic}s"}), cluster)
    with pytest.raises(MissingTopicError, match="has no such topic"):
        require_topic(with_values(settings, {"topic.name": f"{topic}s"}), cluster, f"{topic}s")
    with pytest.raises(MissingTopicError, match="Check --graph"):
        require_topic(settings, cluster, f"{topic}s")
    assert ensure_topics(with_values(settings, {"topic.name": topic}), cluster, []) == 1
    assert "keeps only 7 d" in caplog.text


def test_a_mapping_that_names_no_topic_says_what_it_reads(settings, cluster, caplog):
    ensure_topics(with_values(settings, {"topic.source": "account"}), cluster, [])
    assert f"topic.name is not set, so the mapping reads {settings.graph}.edges" in caplog.text


def test_the_input_cannot_be_one_of_the_outputs():
    with pytest.raises(SettingsError, match="which this graph writes to"):
        Topics.of(with_values(Settings(), {"topic.name": "graph.results"}))


def test_a_topic_that_is_made_again_has_another_id(cluster, topic):
    first = cluster.topic_id(topic)
    cluster.delete(topic)
    assert cluster.partitions(topic) is None
    cluster.create(topic, 1, {})
    assert cluster.topic_id(topic) != first


def test_reading_waits_out_an_open_transaction_and_passes_over_an_aborted_one(settings, cluster, topic):
    assert values(read_partition(settings, topic, 0, cluster=cluster)) == []
    producer = new_producer(settings, {"transactional.id": topic})
    producer.init_transactions(60)
    for value, finish in (
        (b"aborted", producer.abort_transaction),
        (b"", producer.commit_transaction),
        (b"late", None),
    ):
        producer.begin_transaction()
        producer.produce(topic, value)
        producer.flush()
        if finish:
            finish()
    assert cluster.end_offsets(topic)[0] == 5 > cluster.end_offsets(topic, committed=True)[0]

    commit = threading.Timer(0.5, producer.commit_transaction)
    commit.start()
    assert values(read_partition(settings, topic, 0, cluster=cluster)) == [b"", b"late"]
    commit.join()
    assert values(read_partition(settings, topic, 0, 0, 4, cluster=cluster)) == [b""]


def test_reading_from_a_trimmed_offset_fails_and_skips_nothing(settings, cluster, topic):
    producer = new_producer(settings)
    for value in b"a", b"b", b"c":
        producer.produce(topic, value)
    producer.flush()
    cluster.trim(topic, 0, 2)
    assert values(read_partition(settings, topic, 0, cluster=cluster)) == [b"c"]
    with pytest.raises(OffsetGoneError, match="no longer has offset 1"):
        values(read_partition(settings, topic, 0, 1, cluster=cluster))


def test_a_broker_that_is_not_there_is_named():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unused.getsockname()[1]}"
        settings = with_values(Settings(), {"kafka.bootstrap": address, "kafka.timeout": 0.5})
        with pytest.raises(UnreachableError, match=f"Kafka at {address} did not answer.*sketchops broker"):
            ensure_topics(settings)


def test_an_unknown_client_property_is_a_settings_error():
    with pytest.raises(SettingsError, match="pasword"):
        new_producer(with_values(Settings(), {"kafka.client": {"sasl.pasword": "x"}}))


def test_a_topic_of_many_partitions_may_take_longer_than_the_timeout_to_serve(settings, monkeypatch):
    cluster, now = Cluster(settings), time.monotonic()
    serves_at = now + settings.kafka.timeout + 1

    def end_offsets(_):
        nonlocal now
        now += 0.5
        if now < serves_at:
            raise UnreachableError("a partition's leader did not answer")

    monkeypatch.setattr(cluster, "end_offsets", end_offsets)
    monkeypatch.setattr("sketchops.kafka.cluster.time", SimpleNamespace(monotonic=lambda: now, sleep=time.sleep))
    cluster.create(f"{settings.graph}.wide", 8, {})
    serves_at = now + settings.kafka.timeout + 1
    with pytest.raises(UnreachableError):
        cluster.create(f"{settings.graph}.narrow", 1, {})


def test_partition_counts_stay_apart_on_a_broker_without_topic_ids(settings, cluster, monkeypatch):
    identify = cluster.identify
    monkeypatch.setattr(cluster, "identify", lambda topic: ("AAAAAAAAAAAAAAAAAAAAAA", identify(topic)[1]))
    wide, narrow = f"{settings.graph}.wide", f"{settings.graph}.narrow"
    cluster.create(wide, 4, {})
    cluster.create(narrow, 2, {})
    assert [cluster.partitions(wide), cluster.partitions(narrow)] == [4, 2]
    cluster.delete(wide)
    cluster.create(wide, 1, {})
    assert cluster.partitions(wide) == 1


WEEK_OR_GIB = {"retention.ms": "604800000", "retention.bytes": str(2**30)}


@pytest.mark.parametrize("existing", [None, WEEK_OR_GIB])
def test_the_groups_topic_never_expires(settings, cluster, existing):
    topic = Topics.of(settings).groups
    if existing:
        cluster.create(topic, 1, existing | {"max.message.bytes": "50000"})
    ensure_topics(settings, cluster, ["groups"])
    wait_until(lambda: [cluster.config(topic)[name] for name in WEEK_OR_GIB] == ["-1", "-1"], "no expiry")
    assert (cluster.max_message_bytes(topic) == 50000) == bool(existing)


def test_a_groups_topic_whose_expiry_cannot_be_lifted_is_refused_until_its_limit_is_named(
    settings, cluster, monkeypatch
):
    def forbidden(topic, config):
        raise ClusterError(f"cannot configure {topic}: Topic authorization failed")

    cluster.create(Topics.of(settings).groups, 1, WEEK_OR_GIB)
    monkeypatch.setattr(cluster, "configure", forbidden)
    with pytest.raises(ClusterError, match=r"lose its id.*authorization failed.*retention\.ms"):
        ensure_topics(settings, cluster, ["groups"])
    accepted = {f"groups.{name}": limit for name, limit in WEEK_OR_GIB.items()}
    assert ensure_topics(with_values(settings, {"kafka.topic_config": accepted}), cluster, ["groups"])
