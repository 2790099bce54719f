"""The leading aggregator's sign of life, on a real broker."""

from confluent_kafka import TopicPartition
from confluent_kafka.admin import AdminClient

from consumers.aggregator.heartbeat import Heartbeat
from consumers.runtime.transactions import TransactionalWriter
from sketchops.kafka.clients import new_producer
from sketchops.kafka.cluster import Cluster
from sketchops.kafka.topics import Topics, ensure_topics
from tests.support.pipeline import wait_until


def test_each_beat_is_seen_and_one_that_a_dead_leader_left_open_holds_no_standby_up(settings, monkeypatch):
    # This request ends the process with a segmentation fault when a broker answers that it is not the coordinator.
    monkeypatch.delattr(AdminClient, "list_consumer_group_offsets")
    cluster, topic = Cluster(settings), Topics.of(settings).results
    ensure_topics(settings, cluster, ["results"])
    heartbeat, writer = (
        Heartbeat(settings, cluster),
        TransactionalWriter(settings, cluster, settings.graph, 60, [topic]),
    )
    beats = [heartbeat.read()]
    for _ in range(2):
        heartbeat.send(writer, 7)
        beats.append(wait_until(lambda: (beat := heartbeat.read()) not in beats and beat, "a new beat"))

    dead = new_producer(settings, {"transactional.id": settings.graph})
    dead.init_transactions(60)
    dead.begin_transaction()
    dead.send_offsets_to_transaction([TopicPartition(topic, 0, 0, "never committed")], heartbeat._no_member, 60)
    assert heartbeat.read() == beats[-1] and beats[-1].reach == 7
    dead.abort_transaction(60)
