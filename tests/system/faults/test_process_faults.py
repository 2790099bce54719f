"""Real workers, aggregators and brokers that are killed, frozen and doubled while events flow."""

import itertools
import json
import os
import signal

import pytest

from sketchops.kafka.results import latest_results
from sketchops.settings.kafka import KafkaSettings
from sketchops.settings.root import Settings
from sketchops.wire.results import reaches
from tests.support.broker import private_broker
from tests.support.feeds import Feed
from tests.support.pipeline import Pipeline, wait_until
from tests.support.tasks import assert_snapshots_join, committed

_SLOW_RESTORE = """
import sys, time
from consumers.worker.thread import TaskThread
from sketchops.cli.root import main
restore = TaskThread._restore
def slowly(self, *arguments):
    print("restoring slowly", file=sys.stderr, flush=True)
    time.sleep({seconds})
    return restore(self, *arguments)
TaskThread._restore = slowly
main()
"""


def slow_worker(pipeline, seconds, *flags):
    return pipeline.worker(*flags, launcher=("-c", _SLOW_RESTORE.format(seconds=seconds)))


def wait_for_share(worker, partitions):
    worker.wait_until(lambda: worker.metric("sketchops_assigned_partitions") == partitions, f"{partitions} partitions")
    worker.wait_until(lambda: worker.metric("sketchops_snapshots_total"), "a snapshot")


def test_03_workers_join_leave_and_are_killed_under_load_and_in_a_restore(pipeline, tmp_path):
    feed = Feed(pipeline.settings, tmp_path)
    pipeline.aggregator()
    with feed.flowing():
        first = pipeline.worker()
        wait_for_share(first, 4)
        second, restoring = pipeline.worker(), slow_worker(pipeline, 1000)
        restoring.wait_until(lambda: "restoring slowly" in restoring.log, "a restore")
        restoring.kill()
        wait_for_share(second, 2)
        assert first.terminate() == 0
        wait_for_share(second, 4)
        pipeline.worker()
        second.kill()
        pipeline.results()
    feed.assert_counted_once(pipeline.results())
    for partition in range(4):
        assert_snapshots_join(pipeline.settings, partition)


def test_04_a_frozen_worker_wakes_after_its_partitions_moved_on(pipeline, tmp_path):
    feed = Feed(pipeline.settings, tmp_path)
    pipeline.aggregator()
    with feed.flowing():
        frozen, other = pipeline.worker(), pipeline.worker()
        wait_for_share(frozen, 2)
        frozen.freeze()
        wait_for_share(other, 4)
        pipeline.results()
        frozen.thaw()
        frozen.wait_until(lambda: "lost partitions" in frozen.log, "the loss")
        wait_for_share(frozen, 2)
    feed.assert_counted_once(pipeline.results())
    for partition in range(4):
        assert_snapshots_join(pipeline.settings, partition)


def test_07_a_restore_that_outlasts_the_poll_interval(pipeline, tmp_path):
    feed = Feed(pipeline.settings, tmp_path)
    feed.send_random(200)
    pipeline.aggregator()
    worker = slow_worker(pipeline, 4.5, "--set", "kafka.client.max.poll.interval.ms=3000")
    worker.wait_until(lambda: "restoring slowly" in worker.log, "a restore")
    assert worker.get("/healthz")[0] == 200
    feed.assert_counted_once(pipeline.results())
    assert "poll interval" not in worker.log


def test_10_partitions_added_while_running(pipeline, tmp_path):
    feed = Feed(pipeline.settings, tmp_path)
    feed.send_random(200)
    pipeline.worker(), pipeline.aggregator()
    pipeline.results()
    feed.cluster.grow(feed.topics.edges, 6)
    feed.producer = feed.new_producer()
    feed.send_random(400)
    assert feed.ends()[5] > 0
    results = pipeline.results()
    feed.assert_counted_once(results)
    assert len(results["offsets"]) == 6


@pytest.mark.kafka
def test_15_the_broker_killed_under_load_and_then_frozen_at_sigterm(tmp_path):
    with private_broker(tmp_path / "kafka") as broker:
        settings = Settings(queries=("connectivity",), kafka=KafkaSettings(bootstrap=broker.bootstrap, partitions=2))
        limits = {"worker.shutdown_timeout": 1, "aggregator.shutdown_timeout": 1}
        with Pipeline(settings, tmp_path, limits) as pipeline:
            feed = Feed(pipeline.settings, tmp_path)
            worker, aggregator = pipeline.worker(), pipeline.aggregator()
            with feed.flowing():
                wait_for_share(worker, 2)
                pipeline.results()
                broker.kill()
                broker.start()
                pipeline.results()
            feed.assert_counted_once(pipeline.results())

            os.kill(broker.pid, signal.SIGSTOP)
            try:
                for member in (worker, aggregator):
                    member.process.terminate()
                for member in (worker, aggregator):
                    assert member.wait_for_exit(timeout=30) == 0 or "No event is lost" in member.log
            finally:
                broker.kill()


def test_17_the_aggregator_restarted_or_started_twice(settings, tmp_path):
    with Pipeline(settings, tmp_path, {"queries": ("connectivity",), "aggregator.takeover": 1}) as pipeline:
        feed = Feed(pipeline.settings, tmp_path)
        pipeline.worker()
        first = pipeline.aggregator()
        with feed.flowing():
            pipeline.results()
            second = pipeline.leading_aggregator()
            first.wait_until(lambda: "stands by" in first.log, "standing by")
            second.freeze()
            first.wait_until(lambda: first.metric("sketchops_standby") == 0, "taking over")
            assert "taking over" in first.log
            pipeline.results()
            second.thaw()
            second.wait_until(lambda: "stands by" in second.log, "standing by")
            first.kill()
            pipeline.results()
            second.kill()
            pipeline.aggregator()
        feed.assert_counted_once(pipeline.results())

    rounds = [json.loads(record.value()) for record in committed(pipeline.settings, feed.topics.results)]
    assert [each["round"]["number"] for each in rounds] == list(range(1, len(rounds) + 1))
    assert all(reaches(after["offsets"], before["offsets"]) for before, after in itertools.pairwise(rounds))


def test_17_results_are_held_back_while_the_snapshots_are_rebuilt(pipeline, tmp_path):
    feed = Feed(pipeline.settings, tmp_path)
    feed.send_random(400)
    members = [pipeline.worker(), pipeline.aggregator()]
    before = pipeline.results()
    assert [member.terminate() for member in members] == [0, 0]
    feed.cluster.delete(feed.topics.snapshots)

    aggregator = pipeline.aggregator()
    aggregator.wait_until(lambda: "holding results back" in aggregator.log, "the warning")
    assert aggregator.get("/readyz")[0] == 503
    assert latest_results(pipeline.settings) == before
    pipeline.worker()
    wait_until(lambda: latest_results(pipeline.settings)["time"] > before["time"], "a new round")
    feed.assert_counted_once(pipeline.results())
    assert all(
        json.loads(record.value())["complete"]
        for record in committed(pipeline.settings, feed.topics.results)
        if json.loads(record.value())["round"]["time"] >= before["time"]
    )


def test_19_of_two_workers_with_one_instance_id_the_older_stops_and_says_why(settings, tmp_path):
    with Pipeline(settings, tmp_path, {"kafka.client": {"group.instance.id": "same"}}) as pipeline:
        first = pipeline.worker().wait_ready()
        second = pipeline.worker()
        assert first.wait_for_exit() == 1
        assert "Give each worker a group.instance.id of its own" in first.log and "Traceback" not in first.log
        wait_for_share(second, 4)
