"""Crashes and rivals at chosen steps of a partition's real thread, on Apache Kafka."""

import json
import threading

from confluent_kafka import TopicPartition

from consumers.runtime.steps import Commit, Fence, StaleGenerationError
from consumers.worker import fencing, steps
from sketchops.kafka.clients import new_consumer
from sketchops.kafka.snapshots import read_snapshots
from sketchops.settings.load import with_values
from sketchops.wire.snapshots import encode_snapshot
from tests.support.feeds import Feed
from tests.support.pipeline import PATIENCE, wait_until
from tests.support.tasks import Crash, assert_snapshots_join, committed, snapshot_results


def crash_after(kind, when=lambda step: True):
    def hook(task, step, perform):
        outcome = perform(step)
        if isinstance(step, kind) and when(step):
            task._writer.flush()
            raise Crash
        return outcome

    return hook


def crash_between_chunks(task, step, perform):
    if isinstance(step, steps.Send) and step.snapshots[0][1]:
        for value in list(encode_snapshot(*step.snapshots[0], 100))[:2]:
            task._writer.send(task._topics.snapshots, 0, task._id.encode(), value)
        task._writer.flush()
        raise Crash
    return perform(step)


def test_01_killed_at_any_step_of_publishing(single, feed, keep, monkeypatch):
    monkeypatch.setattr(fencing, "_PATIENCE_SECONDS", 0.1)
    single = with_values(single, {"worker.grace": 0, "worker.heartbeat": 0.05})
    hooks = [
        crash_after(steps.Send, lambda step: step.snapshots[-1][0].is_base),
        crash_after(Commit),
        crash_after(steps.Fetch),
        crash_between_chunks,
        crash_after(steps.Send, lambda step: not step.snapshots[-1][0].is_base),
        crash_after(steps.SendRejects),
        crash_after(steps.Send, lambda step: step.snapshots[-1][0].is_base),
        crash_after(steps.Trim),
        crash_after(Fence),
    ]
    for hook in hooks:
        feed.send_raw(b"not json")
        feed.send_random(100)
        assert isinstance(keep(single, hook=hook).failure(), Crash)
    keep(single).catch_up().stop()

    feed.assert_counted_once(snapshot_results(single))
    assert_snapshots_join(single, 0)
    offsets = [json.loads(record.value())["offset"] for record in committed(single, feed.topics.rejected)]
    assert offsets == [101 * round_ for round_ in range(len(hooks))]


def test_02_restarted_with_no_new_input(single, feed, keep):
    feed.send_random(50)
    keep(single).catch_up().stop()
    for _ in range(2):
        again = keep(single).catch_up()
        again.stop()
        assert again.metric("sketchops_events_total") == 0
    feed.assert_counted_once(snapshot_results(single))


def test_04_an_owner_that_stalls_with_its_transaction_open_cannot_commit_it(single, feed, keep):
    stalled, woken = threading.Event(), threading.Event()

    def stall(_, step, perform):
        if isinstance(step, Commit):
            stalled.set()
            woken.wait(PATIENCE)
        if isinstance(step, Fence) and stalled.is_set():
            raise Crash  # By now it would have heard from the group.
        return perform(step)

    feed.send_random(50)
    stale = keep(single, hook=stall)
    assert stalled.wait(PATIENCE)
    feed.send_random(50)
    owner = keep(single).catch_up()
    woken.set()
    assert isinstance(stale.failure(), Crash)
    assert stale.published_offset is None
    owner.stop()
    feed.assert_counted_once(snapshot_results(single))
    assert_snapshots_join(single, 0)


def test_05_a_partition_that_was_empty_at_its_snapshot(single, feed, keep):
    keep(single).catch_up().stop()
    assert {(snapshot.header.start, snapshot.header.end) for snapshot in read_snapshots(single, 0)} == {(0, 0)}
    feed.send_random(50)
    keep(single).catch_up().stop()
    feed.assert_counted_once(snapshot_results(single))


def test_06_a_log_that_ends_in_a_marker_or_holds_aborted_events(single, feed, keep):
    producer = feed.new_producer(**{"transactional.id": single.graph})
    producer.init_transactions(60)

    def transact(commit, name):
        end = feed.ends()[0]
        producer.begin_transaction()
        for number in range(5):
            feed.send("insert", name, number, producer=producer, counted=commit)
        producer.flush()
        producer.commit_transaction() if commit else producer.abort_transaction()
        wait_until(lambda: feed.ends()[0] == end + 6, "the marker")

    for number, commit in enumerate([False, True, False]):
        transact(commit, f"restarted{number}")
        keep(single).catch_up().stop()
    task = keep(single)
    for number, commit in enumerate([True, False, False, True]):
        transact(commit, f"running{number}")
        task.catch_up()
    task.stop()
    feed.assert_counted_once(snapshot_results(single))


def test_11_an_insert_and_its_delete_on_different_partitions(single, tmp_path, keep):
    settings = with_values(single, {"kafka.partitions": 2, "sketch.fold": "always"})
    feed = Feed(settings, tmp_path)
    for number in range(40):
        feed.send("insert", "hub", number, partition=0)
        feed.send("delete" if number % 2 else "insert", number, "hub", partition=1)
    feed.flush()
    tasks = [keep(settings, partition) for partition in (0, 1)]
    for task in tasks:
        task.catch_up().stop()
    feed.assert_counted_once(snapshot_results(settings))
    assert sum(task.metric("sketchops_misrouted_total") for task in tasks) == 40


def test_18_a_stale_worker_fences_the_rightful_owner(single, feed, keep):
    feed.send_random(50)
    owner = keep(single).catch_up()
    feed.new_producer(**{"transactional.id": owner._id}).init_transactions(PATIENCE)
    feed.send_random(50)
    owner.catch_up()
    assert owner.metric("sketchops_partition_restarts_total") == 1
    owner.stop()
    feed.assert_counted_once(snapshot_results(single))
    assert_snapshots_join(single, 0)


def test_18_a_worker_of_a_past_generation_cannot_commit(single, feed, keep):
    def join():
        consumer = new_consumer(single, {"group.id": f"{single.graph}.workers"}, {"session.timeout.ms": 30_000})
        consumer.subscribe([feed.topics.edges], on_assign=lambda *_: joined.append(consumer.consumer_group_metadata()))
        count = len(joined)
        wait_until(lambda: [consumer.poll(0.05)] and len(joined) > count, "the group")
        return consumer

    def count_refusals(_, step, perform):
        try:
            return perform(step)
        except StaleGenerationError:
            refusals.append(step)
            raise

    joined, refusals = [], []
    join().close()
    member = join()
    feed.send_random(50)
    stale = keep(single, hook=count_refusals, generation=joined[0])
    wait_until(lambda: len(refusals) > 1, "two refusals")
    assert stale.published_offset is None and not list(read_snapshots(single, 0))

    stale.renew(joined[1])  # It kept the partition after all, and needs no restore.
    stale.catch_up().stop()
    assert stale.metric("sketchops_partition_restarts_total") == 0
    assert member.committed([TopicPartition(feed.topics.edges, 0)], PATIENCE)[0].offset == 50
    member.close()
    feed.assert_counted_once(snapshot_results(single))
    assert_snapshots_join(single, 0)
